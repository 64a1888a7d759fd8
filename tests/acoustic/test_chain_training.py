"""Chain training on the tone speech, with a tiny network and small batches."""

import shutil
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
import soundfile
from tone_speech import RATE, speak

from relattice import acoustic, core, decoder, eval
from relattice.acoustic.chain import batches, channels, network, training
from relattice.acoustic.chain.torch_network import TorchNetwork

torch = pytest.importorskip("torch", reason="needs the extra neural")

BATCH_FRAMES = 8 * batches.CHUNK_STEPS * network.SUBSAMPLING


@pytest.fixture(scope="module", autouse=True)
def small():
    """A tone is known by its pitch alone, so the speed must hardly change."""
    sizes = {"_BLOCKS": 2, "_WIDTH": 32, "_INNER": 32, "_WARM_UP_UPDATES": 10}
    with ExitStack() as stack:
        stack.enter_context(patch.multiple(training, BATCH_FRAMES=BATCH_FRAMES, **sizes))
        stack.enter_context(patch.object(batches, "BATCH_FRAMES", BATCH_FRAMES))
        stack.enter_context(patch.object(channels, "_LARGEST_SPEED_CHANGE", 0.02))
        yield


def train(tones, folder, **options):
    options = {"stage": "chain", "epochs": 15, "jobs": 1} | options
    return acoustic.train(tones.corpus("train"), tones.data / "lexicon.txt", folder, **options)


@pytest.fixture(scope="module")
def model(tones, tmp_path_factory, small):
    return train(tones, tmp_path_factory.mktemp("chain")).model


def errors(corpus, model, bigram):
    found = decoder.Recogniser(model, bigram).decode(corpus)
    return eval.score(corpus, {lattice.id: lattice.best_path().words for lattice in found}).wer


def test_it_recognises_new_speakers(tones, model):
    assert errors(tones.corpus("test"), model, tones.bigram) < 6


def test_numpy_gives_the_scores_that_torch_does():
    random = np.random.default_rng(0)
    shapes = network.ChainWeights.shapes(densities=7, blocks=3, width=8, inner=12)
    weights = network.ChainWeights(*(random.normal(0, 0.2, each).astype("f4") for each in shapes))
    bands = random.normal(0, 3, (62, 40)).astype(np.float32)
    in_torch = TorchNetwork(weights, "cpu")
    in_torch.precision = torch.float32
    expected = in_torch.scores(network.patches_of(bands))
    np.testing.assert_allclose(network.scores(weights, bands), expected, atol=1e-4)


def test_an_interrupted_run_resumes_to_the_same_network(tones, model, tmp_path, monkeypatch):
    def interrupt_at_the_third(self, numerator, denominator, number, rate):
        numbers.append(number)
        if numbers == [1, 2, 3]:
            raise KeyboardInterrupt
        update(self, numerator, denominator, number, rate)

    for name in ("whole", "pieces"):
        shutil.copytree(model.folder, tmp_path / name)
    whole = train(tones, tmp_path / "whole", epochs=0.5).model
    numbers, update = [], TorchNetwork.update
    monkeypatch.setattr(training, "_UPDATES_PER_CHECKPOINT", 2)
    monkeypatch.setattr(TorchNetwork, "update", interrupt_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        train(tones, tmp_path / "pieces", epochs=0.5)
    resumed = train(tones, tmp_path / "pieces", epochs=0.5).model
    assert numbers[:5] == [1, 2, 3, 3, 4]
    for found, expected in zip(resumed.chain.weights, whole.chain.weights, strict=True):
        np.testing.assert_array_equal(found, expected)


def higher_voices(folder, seed, count):
    random, lines = np.random.default_rng(seed), []
    folder.mkdir()
    for number in range(count):
        words = [str(word) for word in random.choice(["THE", "CAT", "SEES", "TEA", "KEYS"], 5)]
        soundfile.write(folder / f"{number}.wav", speak(words, random, pitch=1.13)[0], RATE)
        lines.append(f"{number} {' '.join(words)}\n")
    (folder / "text").write_text("".join(lines))
    (folder / "wav.scp").write_text("".join(f"{n} {folder / f'{n}.wav'}\n" for n in range(count)))
    (folder / "utt2spk").write_text("".join(f"{n} high\n" for n in range(count)))
    return folder


def test_init_adapts_to_a_voice_that_the_model_lacks(tones, model, tmp_path, run):
    own = higher_voices(tmp_path / "own", 0, 30)
    test = core.read_corpus(higher_voices(tmp_path / "test", 1, 10))
    done = run("am", "train", own, "--init", model.folder, "-o", tmp_path / "am", "--epochs", 30)
    assert done.status == 0 and "a chain network" in done.out and "on dev" in done.err
    assert "hardly hears the transcripts' words" in done.err
    before = errors(test, model, tones.bigram)
    assert errors(test, tmp_path / "am", tones.bigram) < before / 2


def test_init_refuses_what_it_cannot_keep(tones, model, tmp_path):
    corpus = tones.corpus("train")
    with pytest.raises(core.InputError, match="adapts a chain model, and this is none"):
        acoustic.train(corpus, None, tmp_path, init=replace(model, chain=None))
    with pytest.raises(core.InputError, match="keeps the model's own stage"):
        acoustic.train(corpus, None, tmp_path, init=model, densities=50)
    with pytest.raises(core.InputError, match="would replace the one of --init"):
        acoustic.train(corpus, None, model.folder, init=model.folder)
    assert not list(tmp_path.iterdir())


def test_a_device_that_does_not_exist_is_refused_before_any_work(tones, tmp_path):
    with pytest.raises(core.InputError, match='cannot use the device "cuda:99"'):
        train(tones, tmp_path, device="cuda:99")
    assert not list(tmp_path.iterdir())


def test_an_earlier_stage_in_the_same_folder_leaves_no_chain_behind(tones, model, tmp_path):
    folder = shutil.copytree(model.folder, tmp_path / "am")
    train(tones, folder, stage="sat")
    assert acoustic.AcousticModel.load(folder).chain is None
