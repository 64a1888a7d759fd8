"""Training the network by cross-entropy, on the alignments of a speaker-adapted GMM.

Half of the excerpts are adapted to their speaker, so one network serves both passes of decoding.
A batch is a fixed number of shards, each with its own seed, so the result depends neither on the
number of workers nor on whether training was resumed.
"""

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
from .optimiser import Optimiser
from .trainer import Trainer

_BLOCKS = 8
_WIDTH = 256
_SHARDS = 4  # in a batch
_EXCERPTS = 16  # in a shard
_STEPS = 64  # of the network, in an excerpt
_PEAK_RATE = 4e-3
_WARM_UP_UPDATES = 50
_CHECKPOINT_KIND = "network checkpoint"
_CHECKPOINT_VERSION = 1
_UPDATES_PER_CHECKPOINT = 100


def train_network(trainer: Trainer, epochs: float, checkpoint: Path, jobs: int | None) -> Network:
    """Train a network on the trainer's alignments.

    Args:
        trainer: Holds the aligned speech and the speakers' transforms.
        epochs: How long to train. An epoch is as much speech as the corpus has.
        checkpoint: Where progress is saved. Training resumes from it if it is of the same job.
        jobs: The number of workers.
    """
    occupancy = trainer.occupancy() + 1
    log_priors = np.log(occupancy / occupancy.sum()).astype(np.float32)
    dimension = trainer.model.projection.shape[1]
    weights = Weights.random(dimension, len(occupancy), _BLOCKS, _WIDTH, np.random.default_rng(0))
    weights.output_biases[:] = log_priors
    optimiser = Optimiser(weights, jobs)
    sampler = _Sampler(trainer)
    batch_steps = _SHARDS * _EXCERPTS * _STEPS
    updates = int(np.ceil(epochs * occupancy.sum() / (batch_steps * STRIDE)))
    job = key_of(updates, occupancy, trainer.model.projection)

    def shard_gradient(update: int, shard: int) -> tuple[float, Weights]:
        random = np.random.default_rng([update, shard])
        return gradient(weights, *sampler.shard(random), random)

    losses = []
    updates_done = _resume(checkpoint, job, optimiser.state)
    for update in track(range(updates_done + 1, updates + 1), "network"):
        shards = parallel_map(partial(shard_gradient, update), range(_SHARDS), jobs)
        shard_losses, gradients = zip(*shards, strict=True)
        optimiser.step(gradients, update, _learning_rate(update, updates))
        losses.append(sum(shard_losses) / batch_steps)
        if update % _UPDATES_PER_CHECKPOINT == 0:
            loss = np.mean(losses)
            announce(f"network: update {update:,} of {updates:,}, cross-entropy {loss:.3f}")
            content = {"job": job, "update": update, "state": optimiser.state}
            store.save(checkpoint, _CHECKPOINT_KIND, _CHECKPOINT_VERSION, content)
            losses.clear()
    return Network(weights, log_priors)


def _learning_rate(update: int, updates: int) -> float:
    """A linear warm-up, a plateau, and a linear fall over the last four fifths."""
    rising = update / _WARM_UP_UPDATES
    falling = 1.25 * (1 - (update - 1) / updates)
    return _PEAK_RATE * min(rising, 1.0, falling)


class _Sampler:
    """Draws augmented excerpts with their densities. Every frame of the corpus is as likely."""

    def __init__(self, trainer: Trainer) -> None:
        self._trainer = trainer
        self._examples = trainer.aligned
        self._ends = np.cumsum([len(example.cepstra) for example in self._examples])

    def shard(self, random: np.random.Generator) -> tuple[F32, I32]:
        """Excerpts laid end to end. The false joins between them are only a little more noise."""
        excerpts = [self._excerpt(random) for _ in range(_EXCERPTS)]
        inputs, densities = zip(*excerpts, strict=True)
        return np.concatenate(inputs), np.concatenate(densities)

    def _excerpt(self, random: np.random.Generator) -> tuple[F32, I32]:
        frame = random.integers(self._ends[-1])
        example = self._examples[np.searchsorted(self._ends, frame, side="right")]
        if random.random() < 0.5:
            transform = self._trainer.transforms[example.speaker]
            cepstra = distort(example.cepstra, random, warp=0.04)
        else:
            transform = None
            cepstra = distort(example.cepstra, random, warp=0.1)
            if random.random() < 0.5:
                cepstra -= cepstra.mean(axis=0)  # as when this is all there is of the speaker

        model = self._trainer.model
        margin = CONTEXT + 1
        cepstra, frames = excerpt(cepstra, _STEPS * STRIDE + 2 * margin, random)
        features = transforms.adapt(model.features(cepstra), transform)
        steps = slice(margin, -margin, STRIDE)
        inputs = splice(features, STRIDE // 2)[steps]
        return inputs, model.hmms.densities_of(example.labels[frames[steps]])


def _resume(checkpoint: Path, job: str, state: list[F32]) -> int:
    """Fill `state` from the checkpoint, if it can be used, and return how many updates are done."""
    try:
        _, content = store.load(checkpoint, _CHECKPOINT_KIND, _CHECKPOINT_VERSION)
    except InputError:
        return 0
    if content["job"] != job:
        return 0
    for array, stored in zip(state, content["state"], strict=True):
        array[:] = stored
    return int(content["update"])
