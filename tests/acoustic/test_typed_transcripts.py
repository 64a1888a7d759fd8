"""Transcripts as people type them: with punctuation and digits, left empty, or in the wrong row."""

from dataclasses import replace
from pathlib import Path

import pytest

from relattice import acoustic, core, decoder, recipes

SPEECH = core.read_corpus(Path(recipes.__file__).with_name("demo_speech")).utterances


@pytest.fixture(scope="module")
def model():
    return acoustic.AcousticModel.load(decoder.bundled("acoustic"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("typed", "meant"),
    [("said,", "SAID"), ("“To", "TO"), ("20th", "TWENTIETH"), ("ice-cold!", "ICE COLD")],
)
def test_a_typed_word_is_said_as_the_words_it_stands_for(model, typed, meant):
    phones = [phone for word in meant.split() for phone in model.lexicon.pronunciations(word)[0]]
    assert model.lexicon_with(covering=[typed]).pronunciations(typed)[0] == tuple(phones)


def test_a_flat_start_reads_punctuation_and_warns_of_empty_transcripts(tones, tmp_path):
    first, *others = tones.corpus("train")
    typed = [replace(each, words=tuple(f"{word}," for word in each.words)) for each in others]
    corpus = core.Corpus((replace(first, words=()), *typed))
    with pytest.warns(core.InputWarning) as heard:
        acoustic.train(corpus, tones.model("mono").lexicon, tmp_path, stage="mono")
    (message,) = [str(each.message) for each in heard if "discounts" not in str(each.message)]
    assert message.endswith(f"trained as silence: {first.id}")


def test_adapting_skips_wrong_transcripts_and_adds_a_lexicon_to_its_own(model, tmp_path):
    pytest.importorskip("torch")
    right, blank, wrong = SPEECH[:3]
    corpus = core.Corpus((right, replace(blank, words=()), replace(wrong, words=("YES",))))
    own = acoustic.Lexicon.of([("THE", ["DH", "IY"]), ("ZYX", ["Z", "IH", "K", "S"])])
    training = acoustic.train(corpus, own, tmp_path, init=model, epochs=1)
    assert [(each.id, each.reason) for each in training.skipped] == [
        (blank.id, "its transcript is empty"),
        (wrong.id, "its transcript does not fit the speech"),
    ]
    assert training.utterances == 1
    lexicon = training.model.lexicon
    assert lexicon.pronunciations("THE") == [("DH", "IY")] and lexicon.entries("ZYX")
    assert lexicon.pronunciations("WAS") == model.lexicon.pronunciations("WAS")
