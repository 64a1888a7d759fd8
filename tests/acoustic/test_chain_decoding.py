"""A stored chain model of format 1, trained on the tone speech. None of this needs torch."""

import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tone_speech import RATE, speak

from relattice import acoustic, core, decoder, lm
from relattice.acoustic.chain import channels
from relattice.acoustic.frontend.features import filterbank
from relattice.core.io import store

WORDS = ("THE", "CAT", "SEES", "KEYS", "SAT", "TEA", "THE", "CAT")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    here = Path(__file__).parent
    folder = shutil.copytree(here / "model-1", tmp_path_factory.mktemp("chain") / "am")
    shutil.copy(here / "chain-v1.xz", folder / "chain.model.xz")
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return acoustic.AcousticModel.load(folder)


@pytest.fixture(scope="module")
def spoken():
    return speak(WORDS, np.random.default_rng(5))


def test_words_come_with_their_times(tones, model, spoken):
    samples, times = spoken
    recogniser = pickle.loads(pickle.dumps(decoder.Recogniser(model, tones.bigram)))
    words = recogniser.transcribe(samples).words
    assert tuple(each.word for each in words) == WORDS
    found = [(each.start, each.start + each.duration) for each in words]
    assert np.abs(np.array(found) - times).mean() < 0.05


def test_lattices_count_frames_of_10_ms(tones, model):
    test = tones.corpus("test")
    chain, plain = (
        list(decoder.Recogniser(each, tones.bigram).decode(test))
        for each in (model, replace(model, chain=None))
    )
    for ours, other in zip(chain, plain, strict=True):
        assert ours.frame_shift == 0.01
        assert 0 <= other.times.max() - ours.times.max() < 3


@pytest.mark.parametrize("frames", [0, 1, 2, 3, 4, 100, 302])
def test_costs_in_blocks_equal_those_of_the_whole(model, frames):
    bands = np.random.default_rng(0).normal(0, 3, (frames, 40)).astype(np.float32)
    whole = model.chain.costs(bands)
    blocks = [model.chain.costs(bands, start, start + 21) for start in range(0, frames + 1, 21)]
    assert len(whole) == frames // 3
    np.testing.assert_allclose(np.concatenate(blocks), whole, atol=1e-3)


@pytest.mark.parametrize("chunk", [333, 4000])
def test_a_stream_gives_the_words_as_they_come(tones, model, spoken, chunk):
    samples, _ = spoken
    stream = decoder.Recogniser(model, tones.bigram).stream(RATE)
    so_far = [stream.accept(samples[at : at + chunk]) for at in range(0, len(samples), chunk)]
    assert so_far[-1][:6] == WORDS[:6]
    assert tuple(each.word for each in stream.finish().words) == WORDS


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(500), np.zeros(RATE)])
def test_no_sound_gives_no_words(tones, model, samples):
    with pytest.warns(core.InputWarning, match="no words were found"):
        assert not decoder.Recogniser(model, tones.bigram).transcribe(samples).words


def test_a_grammar_takes_its_sentence_and_rejects_another(model, spoken, tmp_path):
    def heard(sentence):
        path = tmp_path / "one.jsgf"
        path.write_text(f"#JSGF V1.0; grammar one; public <s> = {sentence};")
        transcript = decoder.Recogniser(model, lm.load(path), reject=True).transcribe(spoken[0])
        return tuple(each.word for each in transcript.words)

    assert heard(" ".join(WORDS)) == WORDS
    assert heard("TEA KEYS A") == ()


def test_frame_scores_stay_those_of_the_models_own_hmms(tones, model):
    scores = list(acoustic.extract(tones.corpus("dev"), model, scores=True))
    assert scores[0][1].shape[1] == model.hmms.densities
    with_chain, without = (
        [each.best_path().words for each in recogniser.decode_scores(scores)]
        for recogniser in (
            decoder.Recogniser(model, tones.bigram),
            decoder.Recogniser(replace(model, chain=None), tones.bigram),
        )
    )
    assert with_chain == without and all(without)


def test_a_chain_of_another_model_is_refused(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "am")
    _, content = store.load(copy / "chain.model.xz", "chain model", 1)
    smaller = {**content, "tying": content["tying"][1:, :, 1:]}
    store.save(copy / "chain.model.xz", "chain model", 1, smaller)
    with pytest.raises(core.InputError, match=r"chain\.model\.xz.*does not fit the acoustic model"):
        acoustic.AcousticModel.load(copy)


def test_no_channel_moves_the_speech_in_time(monkeypatch):
    """The alignment is made once, on the clean audio."""
    monkeypatch.setattr(channels, "_TELEPHONE_SHARE", 0.3)
    monkeypatch.setattr(channels, "_VORBIS_SHARE", 0.4)
    random = np.random.default_rng(0)
    burst = np.zeros(RATE, np.float32)
    burst[8000:9600] = random.normal(0, 0.2, 1600)

    def onset(samples):
        energy = np.exp(filterbank(samples)[:, 5:25]).sum(axis=1)
        return np.flatnonzero(energy[44:] > energy[44:60].max() / 5)[0]

    for _ in range(40):
        changed = channels.through_random_channel(burst, lambda: burst[:100], random)
        assert changed.shape == burst.shape and changed.dtype == np.float32
        assert abs(onset(changed) - onset(burst)) <= 2
