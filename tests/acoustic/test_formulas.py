"""Features, Gaussians and transforms against their definitions."""

import subprocess

import numpy as np
import pytest
import soundfile

from relattice.acoustic import mfcc, read_table
from relattice.acoustic.frontend import features, transforms
from relattice.acoustic.frontend.pauses import speech_segments
from relattice.acoustic.hmm import gmm
from relattice.acoustic.hmm.topology import Hmms
from relattice.acoustic.hmm.tree import tie


@pytest.fixture
def random():
    return np.random.default_rng(0)


def random_mixtures(random, sizes, dimensions):
    weights = np.concatenate([random.dirichlet(np.ones(size)) for size in sizes])
    means, variances = (
        random.normal(0, 2, (len(weights), dimensions)),
        random.uniform(0.3, 2, (len(weights), dimensions)),
    )
    return gmm.Mixtures(
        np.cumsum([0, *sizes]), *(array.astype(np.float32) for array in (weights, means, variances))
    )


def test_mfcc_equals_kaldis(random, tmp_path, peer):
    soundfile.write(
        tmp_path / "a.wav", random.normal(0, 0.1, 8000) * np.linspace(0.2, 1, 8000), 16000
    )
    options = ["--use-energy=false", "--dither=0", "--cepstral-lifter=0"]
    command = [peer("compute-mfcc-feats"), *options, "scp:-", "ark:a.ark"]
    subprocess.run(command, input=b"a a.wav\n", cwd=tmp_path, check=True, capture_output=True)
    ((_, theirs),) = read_table(tmp_path / "a.ark")
    ours = mfcc(soundfile.read(tmp_path / "a.wav", dtype="float32")[0])
    ours[:, 0] /= np.sqrt(2)  # Kaldi scales the first row of the cosine transform
    np.testing.assert_allclose(ours - ours.mean(axis=0), theirs - theirs.mean(axis=0), atol=2e-3)


def test_blocks_of_any_size_give_the_same_cepstra(random):
    samples = random.normal(0, 0.1, 50_000).astype(np.float32)
    blocks = np.split(samples, [0, 1, 399, 400, 7000, 7001])
    np.testing.assert_allclose(
        np.concatenate(list(map(features.FeatureComputer(), blocks))), mfcc(samples), atol=1e-4
    )


def test_deltas_are_the_derivatives_of_a_parabola():
    time = np.arange(20, dtype=np.float32)[:, None]
    found = features.splice(np.tile(time**2, features.CEPSTRA)) @ features.delta_projection()
    np.testing.assert_allclose(
        found[4:-4, :: features.CEPSTRA],
        np.hstack([time**2, 2 * time, 0 * time + 2])[4:-4],
        atol=1e-3,
    )


def test_mixture_costs_equal_the_density(random):
    mixtures, frames = (
        random_mixtures(random, [1, 900, 3, 40], 5),
        random.normal(0, 2, (300, 5)).astype(np.float32),
    )
    squares = (frames[:, None] - mixtures.means.astype(float)) ** 2 / mixtures.variances
    densities = (
        mixtures.weights
        * np.exp(-0.5 * squares.sum(axis=2))
        / np.sqrt(2 * np.pi * mixtures.variances).prod(axis=1)
    )
    expected = -np.log(np.add.reduceat(densities, mixtures.offsets[:-1], axis=1))
    np.testing.assert_allclose(mixtures.costs(frames), expected, atol=2e-3)
    chosen, moments = (
        random.integers(4, size=300).astype(np.int32),
        np.zeros(mixtures.linear.rows.shape),
    )
    cost = gmm.accumulate(mixtures.linear, gmm.expand(frames), chosen, moments)
    assert cost == pytest.approx(expected[np.arange(300), chosen].sum(), rel=1e-3)
    np.testing.assert_allclose(
        np.add.reduceat(moments[:, 0], mixtures.offsets[:-1]), np.bincount(chosen), rtol=0.1
    )


def test_fmllr_undoes_a_known_distortion(random):
    mixtures, gaussians = random_mixtures(random, [50], 4), random.integers(50, size=30_000)
    clean = mixtures.means[gaussians] + random.normal(size=(30_000, 4)) * np.sqrt(
        mixtures.variances[gaussians]
    )
    heard = (clean @ (np.eye(4) + random.normal(0, 0.2, (4, 4))) + 1.5).astype(np.float32)
    transform = transforms.solve(transforms.fmllr_sums(heard, gaussians, mixtures))
    assert np.abs(transforms.adapt(heard, transform) - clean).mean() < 0.03
    np.testing.assert_allclose(
        transforms.solve(transforms.fmllr_prior(mixtures)), np.eye(5, 4), atol=1e-3
    )


def test_lda_finds_the_direction_that_parts_the_classes(random):
    classes = random.integers(2, size=20_000)
    frames = random.normal(size=(20_000, 3)) * [9, 0.5, 1] + classes[:, None] * [0, 2, 0]
    sums = np.stack([frames[classes == each].sum(axis=0) for each in (0, 1)])
    projection = transforms.lda(sums, np.bincount(classes).astype(float), frames.T @ frames, 1)
    np.testing.assert_allclose(np.abs(projection[:, 0]), [0, 2, 0], atol=0.05)


def test_the_tree_splits_on_the_context_that_matters_and_on_no_other(random):
    shape = Hmms.untied(5, 1).label_shape
    labels = random.integers(np.prod(shape), size=200_000)
    phones, _, lefts, _, states = np.unravel_index(labels, shape)
    frames = (random.normal(size=len(labels)) + 3 * ((phones == 3) & (states == 0) & (lefts == 4)))[
        :, None
    ]
    moments = np.zeros((np.prod(shape), 8))
    np.add.at(moments, labels, gmm.expand(frames.astype(np.float32)))
    tying = tie(np.arange(len(moments)), moments, shape, 1, densities=100)
    assert tying.max() + 1 == 5 * 3 + 1
    assert not set(tying[3, :, 4, :, 0].flat) & set(tying[3, :, :4, :, 0].flat)


def test_long_audio_is_cut_in_its_pauses_and_no_speech_is_lost(random):
    loud = np.concatenate(
        [np.repeat([True, False], [700, pause]) for pause in [40] * 9 + [2000, 40]]
    )
    samples = random.normal(size=160 * len(loud)) * np.repeat(np.where(loud, 0.1, 0.0005), 160)
    pieces, kept = speech_segments(mfcc(samples.astype(np.float32))), np.zeros(len(loud), bool)
    for piece in pieces:
        kept[piece] = True
    assert kept[loud].all() and (~kept).sum() > 1800
    assert all(piece.stop - piece.start <= 3000 and not loud[piece.stop] for piece in pieces)
    assert speech_segments(mfcc(random.normal(0, 0.1, 80_000).astype(np.float32))) == []
