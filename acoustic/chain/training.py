"""Training a chain network, from random weights or from those of a trained one.

Each update takes two minutes of augmented speech. A few utterances are held out for a dev loss.
Progress is saved as it goes, and a run that resumes makes the updates that an unbroken one would.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.arrays import I32
from ...core.errors import InputError
from ...core.io import store
from ...core.pretrained import torch_threads
from ...core.runtime.jobs import parallel_map, worker_count
from ...core.runtime.progress import announce, track
from ..frontend.features import FRAME_SHIFT
from .batches import BATCH_FRAMES, CHUNK_STEPS, Batch, Sampler, plain_batch
from .model import Chain
from .network import ChainWeights
from .objective import Outcome, PhoneGraph, lattice_free_mmi
from .speech import AlignedUtterance, count_pairs
from .torch_network import TorchNetwork

_BLOCKS = 10
_WIDTH = 256
_INNER = 512
_PEAK_RATE = 4e-3
_LOWEST_PEAK_RATE = 6e-4
_WARM_UP_UPDATES = 100
_DEV_UTTERANCES = 16
_LEAST_UTTERANCES_FOR_EACH_IN_DEV = 25
_CHECKPOINT_KIND = "chain checkpoint"
_CHECKPOINT_VERSION = 1
_UPDATES_PER_CHECKPOINT = 100


def default_densities(hours: float) -> int:
    """How many tied states suit so much speech."""
    return round(220 * math.sqrt(hours))


def default_epochs(hours: float, adapting: bool) -> float:
    """A small corpus gets more passes, so that the network still has enough updates."""
    return 10 if adapting else min(max(12, round(160 / hours)), 40)


def train_chain(
    speech: Sequence[AlignedUtterance],
    tying: I32,
    start: Chain | None,
    *,
    epochs: float,
    checkpoint: Path,
    job: str,
    device: str | None,
    jobs: int | None,
) -> Chain:
    """Train a network on aligned speech.

    Args:
        speech: The utterances.
        tying: The density of each state of each biphone.
        start: A model with that tying to adapt, if any.
        epochs: How long to train. An epoch is as much speech as there is.
        checkpoint: Where progress is saved.
        job: A hash of the inputs. Training resumes only from a checkpoint with the same.
        device: Where torch runs.
        jobs: The number of threads.
    """
    pairs = count_pairs(speech, start.pairs if start else None)
    graph = PhoneGraph.of(pairs, tying)
    train, dev = _split(speech)
    sampler = Sampler(train, graph)
    dev_batch = plain_batch(dev, graph) if dev else None
    frames = sum(int(each.bounds[-1]) for each in train)
    updates = math.ceil(epochs * frames / BATCH_FRAMES)
    peak_rate = _peak_rate_of_adapting(frames * FRAME_SHIFT / 3600) if start else _PEAK_RATE
    densities = int(tying.max()) + 1
    weights = start.weights if start else ChainWeights.random(densities, _BLOCKS, _WIDTH, _INNER)
    network = TorchNetwork(weights, device)

    def outcome_of(batch: Batch, dropout: np.random.Generator | None = None) -> Outcome:
        scores = network.scores(batch.patches, dropout)
        return lattice_free_mmi(scores.reshape(-1, CHUNK_STEPS, densities), graph, batch.said)

    numbers = range(_resume(checkpoint, job, network) + 1, updates + 1)
    batches = parallel_map(sampler.batch, numbers, jobs, blas=True)
    losses = []
    with torch_threads(worker_count(jobs)):
        for number, batch in zip(track(numbers, "chain"), batches, strict=True):
            outcome = outcome_of(batch, np.random.default_rng([number, 1]))
            network.update(
                outcome.numerator.reshape(-1, densities),
                outcome.denominator.reshape(-1, densities),
                number,
                peak_rate * _share_of_peak_rate(number, updates),
            )
            losses.append(_loss(outcome))
            if number % _UPDATES_PER_CHECKPOINT and number < updates:
                continue
            on_dev = f", on dev {_loss(outcome_of(dev_batch)):.3f}" if dev_batch else ""
            announce(f"chain: update {number:,} of {updates:,}, loss {np.mean(losses):.3f}{on_dev}")
            losses.clear()
            content = {"job": job, "update": number, "state": network.state}
            store.save(checkpoint, _CHECKPOINT_KIND, _CHECKPOINT_VERSION, content)
    return Chain(network.weights, tying, pairs)


def _split(
    speech: Sequence[AlignedUtterance],
) -> tuple[list[AlignedUtterance], list[AlignedUtterance]]:
    """The utterances for training, and those for the dev loss. A tiny corpus can spare none."""
    count = min(_DEV_UTTERANCES, len(speech) // _LEAST_UTTERANCES_FOR_EACH_IN_DEV)
    held_out = set(np.random.default_rng(0).choice(len(speech), count, replace=False).tolist())
    train = [each for number, each in enumerate(speech) if number not in held_out]
    return train, [speech[number] for number in sorted(held_out)]


def _loss(outcome: Outcome) -> float:
    """The negative log probability of what was said, for each step of the chunks that fit."""
    fitting = outcome.log_probabilities[outcome.log_probabilities != -np.inf]
    return float(-fitting.sum() / max(len(fitting) * CHUNK_STEPS, 1))


def _peak_rate_of_adapting(hours: float) -> float:
    """The more speech there is, the further the network may move from where it starts."""
    return min(_LOWEST_PEAK_RATE * math.sqrt(max(hours, 1)), _PEAK_RATE / 2)


def _share_of_peak_rate(number: int, updates: int) -> float:
    """A linear warm-up, a plateau, and a linear fall over the last four fifths."""
    rising = number / min(_WARM_UP_UPDATES, updates / 10)
    falling = 1.25 * (1 - (number - 1) / updates)
    return min(rising, 1.0, falling)


def _resume(checkpoint: Path, job: str, network: TorchNetwork) -> int:
    """Restore the network from the checkpoint, if it can be used, and return its updates."""
    try:
        _, content = store.load(checkpoint, _CHECKPOINT_KIND, _CHECKPOINT_VERSION)
    except InputError:
        return 0
    if content["job"] != job:
        return 0
    network.restore(content["state"])
    return int(content["update"])
