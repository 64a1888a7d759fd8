"""Training the network on the alignments of a speaker-adapted GMM, by cross-entropy.

Half of the excerpts are adapted to their speaker, so one network serves both passes of decoding. The blocks'
matrices move by Muon (Jordan et al., 2024), which makes each update orthogonal; the rest move by Adam. A batch is
a fixed number of shards, each with its own seed, so the result depends neither on the workers nor on a resumption.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...core.arrays import F32, I32
from ...core.errors import InputError
from ...core.io import store
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import announce, track
from ...core.runtime.stages import key_of
from ..frontend import transforms
from ..frontend.features import CONTEXT, splice
from ..network.convolutional import STRIDE, Network, Weights, gradient
from .augmentation import distort, excerpt
from .trainer import Trainer

_BLOCKS, _WIDTH = 8, 256
_SHARDS, _EXCERPTS, _STEPS = 4, 16, 64  # in a batch, in a shard, in an excerpt
_RATE, _WARM_UP, _DECAY = 4e-3, 50, 0.15
_ORTHOGONAL = ("up", "down")
_CHECKPOINT, _CHECKPOINT_EVERY = ("network checkpoint", 1), 100


def train_network(trainer: Trainer, epochs: float, checkpoint: Path, jobs: int | None) -> Network:
    """An epoch is as much speech as the corpus has. Training resumes from `checkpoint` if that is of the same job."""
    material, occupancy = _Material(trainer), trainer.occupancy() + 1
    log_priors = np.log(occupancy / occupancy.sum()).astype(np.float32)
    weights = Weights.random(
        trainer.model.projection.shape[1], len(occupancy), _BLOCKS, _WIDTH, np.random.default_rng(0)
    )
    weights.output_biases[:] = log_priors
    means, squares = (Weights(*map(np.zeros_like, weights)) for _ in range(2))
    updates = int(np.ceil(epochs * occupancy.sum() / (_SHARDS * _EXCERPTS * _STEPS * STRIDE)))
    job = key_of(updates, occupancy, trainer.model.projection)
    state = [*weights, *means, *squares]

    def shard(update: int, number: int) -> tuple[float, Weights]:
        random = np.random.default_rng([update, number])
        return gradient(weights, *material.shard(random), random)

    losses = []
    for update in track(range(_resume(checkpoint, job, state) + 1, updates + 1), "network"):
        shard_losses, slopes = zip(
            *parallel_map(partial(shard, update), range(_SHARDS), jobs), strict=True
        )
        rate = _RATE * min(update / _WARM_UP, 1.0, 1.25 * (1 - (update - 1) / updates))
        _update(weights, slopes, means, squares, update, rate, jobs)
        losses.append(sum(shard_losses) / (_SHARDS * _EXCERPTS * _STEPS))
        if update % _CHECKPOINT_EVERY == 0:
            announce(
                f"network: update {update:,} of {updates:,}, cross-entropy {np.mean(losses):.3f}"
            )
            store.save(checkpoint, *_CHECKPOINT, {"job": job, "update": update, "state": state})
            losses.clear()
    return Network(weights, log_priors)


class _Material:
    def __init__(self, trainer: Trainer) -> None:
        self._trainer, self._examples = trainer, trainer.aligned
        self._ends = np.cumsum([len(example.cepstra) for example in self._examples])

    def shard(self, random: np.random.Generator) -> tuple[F32, I32]:
        """Excerpts laid end to end. The false joins between them are only a little more noise."""
        inputs, densities = zip(*(self._excerpt(random) for _ in range(_EXCERPTS)), strict=True)
        return np.concatenate(inputs), np.concatenate(densities)

    def _excerpt(self, random: np.random.Generator) -> tuple[F32, I32]:
        example = self._examples[
            np.searchsorted(self._ends, random.integers(self._ends[-1]), side="right")
        ]
        model, margin = self._trainer.model, CONTEXT + 1
        transform = self._trainer.transforms[example.speaker] if random.random() < 0.5 else None
        cepstra = distort(example.cepstra, random, warp=0.1 if transform is None else 0.04)
        if transform is None and random.random() < 0.5:
            cepstra -= cepstra.mean(axis=0)  # as when this is all there is of the speaker
        cepstra, frames = excerpt(cepstra, _STEPS * STRIDE + 2 * margin, random)
        steps = slice(margin, -margin, STRIDE)
        inputs = splice(transforms.adapt(model.features(cepstra), transform), STRIDE // 2)[steps]
        return inputs, model.hmms.densities_of(example.labels[frames[steps]])


def _update(
    weights: Weights,
    slopes: Sequence[Weights],
    means: Weights,
    squares: Weights,
    update: int,
    rate: float,
    jobs: int | None,
) -> None:
    def move(name: str) -> None:
        value, mean, square = (getattr(arrays, name) for arrays in (weights, means, squares))
        slope = getattr(slopes[0], name)
        for more in slopes[1:]:
            slope += getattr(more, name)
        if name in _ORTHOGONAL:
            mean += 0.05 * (slope - mean)
            direction = np.stack(
                [_orthogonalised(matrix) for matrix in mean + 0.05 * (slope - mean)]
            )
        else:
            mean += 0.1 * (slope - mean)
            square += 0.02 * (slope * slope - square)
            direction = (
                mean / (np.sqrt(square) + 1e-4) * ((1 - 0.98**update) ** 0.5 / (1 - 0.9**update))
            )
        value *= 1 - rate * _DECAY * (name in ("input", "output", *_ORTHOGONAL))
        value -= rate * direction

    list(parallel_map(move, Weights._fields, jobs))


def _orthogonalised(matrix: F32) -> F32:
    """Newton-Schulz steps that bring all singular values near 1, and then the size of an update by Adam."""
    is_tall = matrix.shape[0] > matrix.shape[1]
    wide = (matrix.T if is_tall else matrix) / np.float32(np.linalg.norm(matrix) + 1e-12)
    for _ in range(4):
        gram = wide @ wide.T
        polynomial = 2.0315 * (gram @ gram.T) - 4.7750 * gram
        polynomial.flat[:: len(gram) + 1] += 3.4445
        wide = polynomial @ wide
    return np.asarray((wide.T if is_tall else wide) * (0.2 * max(matrix.shape) ** 0.5), np.float32)


def _resume(checkpoint: Path, job: str, state: list[F32]) -> int:
    """Fill `state` from the checkpoint, if it can be used, and return how many updates are done."""
    try:
        _, content = store.load(checkpoint, *_CHECKPOINT)
    except InputError:
        return 0
    if content["job"] != job:
        return 0
    for array, stored in zip(state, content["state"], strict=True):
        array[:] = stored
    return int(content["update"])
