"""Streams of several minutes, whose searches start again every half minute."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from relattice import acoustic, core, decoder, eval, lm, recipes

LETTERS = ["<pad>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ"]
SENTENCE = "THE ZEBRA SAT ON A MAT "
FRAME_SHIFT = 0.02


def spoken(text):
    said = [LETTERS.index(each) for letter in text for each in (letter, letter, "<pad>")]
    return 12 * np.eye(len(LETTERS), dtype=np.float32)[said]


@pytest.mark.filterwarnings("ignore:.*discounts")
@pytest.mark.parametrize("with_lm", [False, True])
@pytest.mark.parametrize("chunk", [37, 1600])
def test_a_ctc_stream_loses_and_repeats_no_word(with_lm, chunk):
    model = lm.train_ngram(lm.Text.of(["THE CAT SAT ON A MAT"] * 3), 2) if with_lm else None
    speech = spoken(SENTENCE.replace(" ", "|") * 40)
    pause = np.tile(speech[-1], (3500, 1))
    scores = np.vstack([speech, pause, speech, spoken("END")])
    stream = decoder.CtcDecoder(LETTERS, model, frame_shift=FRAME_SHIFT).stream()
    for start in range(0, len(scores), chunk):
        so_far = stream.accept(scores[start : start + chunk])
        assert stream._search.frames * FRAME_SHIFT < 31
    assert so_far[:480] == tuple(SENTENCE.split() * 80) and len(so_far) <= 481
    assert stream.finish().text == SENTENCE * 80 + "END"


@pytest.mark.parametrize("with_chain", [True, False])
def test_an_hmm_stream_keeps_its_words_when_it_starts_again(with_chain):
    speech = core.read_corpus(Path(recipes.__file__).with_name("demo_speech"))
    utterances = speech.by_speaker()["john"] * 2
    samples = np.concatenate([*(core.read_audio(each.audio) for each in utterances), [0] * 16000])
    model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
    stream = decoder.Recogniser(model if with_chain else replace(model, chain=None)).stream()
    partial = [stream.accept(chunk) for chunk in np.array_split(samples, 100)]
    said = [word for each in utterances for word in each.words]
    assert stream._settled_words
    assert eval.score({"a": said}, {"a": partial[-1]}).wer < 25
