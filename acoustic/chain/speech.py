"""What chain training learns from: samples with aligned phones, and the tying of their biphones.

The network hears other audio in each pass, so it needs the samples and not their features. They lie
in one file, at 115 MB an hour, which is mapped into memory.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, I32, I64, offsets_of
from ...core.corpus.utterances import Utterance
from ...core.io import store
from ...core.io.files import open_output
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ..frontend.features import SHIFT, WINDOW, utterance_blocks
from ..hmm.topology import STATES
from ..hmm.tree import tie
from ..training.trainer import Trainer
from .model import FIRST_STEP, LATER_STEP
from .network import SUBSAMPLING

_PHONES_KIND = "aligned phones"
_PHONES_VERSION = 1
_FULL_SCALE = 32767


class AlignedUtterance(NamedTuple):
    """The samples of an utterance, and its phones."""

    samples: NDArray[np.int16]
    biphones: I32
    bounds: I32
    """The frame at which each phone begins, and then the number of frames."""

    def audio(self, first: int, end: int) -> F32:
        """The samples of the phones from `first` up to `end`, in [-1, 1]."""
        span = slice(self.bounds[first] * SHIFT, (self.bounds[end] - 1) * SHIFT + WINDOW)
        return np.asarray(self.samples[span] * np.float32(1 / _FULL_SCALE))


def store_speech(
    folder: Path, trainer: Trainer, utterances: Sequence[Utterance], tying: I32, jobs: int | None
) -> None:
    """Write the samples and phones of the trainer's aligned examples, which are `utterances`."""
    folder.mkdir(parents=True, exist_ok=True)
    lengths = []
    with open_output(folder / "samples") as file:
        for samples in track(parallel_map(_samples, utterances, jobs), "audio", len(utterances)):
            file.write(samples.tobytes())
            lengths.append(len(samples))
    phones = [_phones(example.labels, len(tying)) for example in trainer.aligned]
    content = {
        "sample_offsets": offsets_of(lengths),
        "phone_offsets": offsets_of([len(biphones) for biphones, _ in phones]),
        "biphones": np.concatenate([biphones for biphones, _ in phones]),
        "lengths": np.concatenate([frames for _, frames in phones]),
        "tying": tying,
    }
    store.save(folder / "phones", _PHONES_KIND, _PHONES_VERSION, content)


def load_speech(folder: Path) -> tuple[list[AlignedUtterance], I32]:
    """The utterances and the tying that `store_speech` wrote."""
    _, content = store.load(folder / "phones", _PHONES_KIND, _PHONES_VERSION)
    all_samples = np.asarray(np.memmap(folder / "samples", np.int16, "r"))
    samples = np.split(all_samples, content["sample_offsets"][1:-1])
    biphones = np.split(content["biphones"], content["phone_offsets"][1:-1])
    lengths = np.split(content["lengths"], content["phone_offsets"][1:-1])
    bounds = [offsets_of(each).astype(np.int32) for each in lengths]
    return list(map(AlignedUtterance, samples, biphones, bounds)), content["tying"]


def tie_biphones(trainer: Trainer, densities: int) -> I32:
    """At most so many densities for [phone, position, left phone, state], by decision trees."""
    *context_shape, _ = trainer.model.hmms.label_shape
    phone_count = context_shape[0]
    shape = (*context_shape, 2)

    def chain_labels(labels: I32) -> I32:
        """Labels of this shape, in which every right phone is the first one."""
        biphones, lengths = _phones(labels, phone_count)
        frames_into_phone = np.arange(len(labels)) - np.repeat(offsets_of(lengths)[:-1], lengths)
        states = np.where(frames_into_phone < SUBSAMPLING, FIRST_STEP, LATER_STEP)
        return (np.repeat(biphones, lengths) * phone_count * 2 + states).astype(np.int32)

    labels = [chain_labels(example.labels) for example in trainer.aligned]
    distinct, moments = trainer.moments_by_label(labels)
    tying = tie(distinct, moments, shape, trainer.model.projection.shape[1], densities)
    return np.ascontiguousarray(tying[:, :, :, 0])


def count_pairs(speech: Sequence[AlignedUtterance], earlier: I32 | None) -> I32:
    """Sorted rows of a biphone, the next one and their count, with any `earlier` rows added.

    An utterance counts as a loop, so that even one of a single phone has a pair.
    """
    sources = np.concatenate([each.biphones for each in speech])
    targets = np.concatenate([np.roll(each.biphones, -1) for each in speech])
    rows = np.column_stack([sources, targets, np.ones_like(sources)])
    if earlier is not None:
        rows = np.concatenate([rows, earlier])
    pairs, numbers = np.unique(rows[:, :2], axis=0, return_inverse=True)
    counts = np.bincount(numbers.reshape(-1), rows[:, 2])
    return np.column_stack([pairs, counts]).astype(np.int32)


def _phones(labels: I32, phone_count: int) -> tuple[I32, I64]:
    """The biphones of a forced alignment, and their lengths in frames."""
    starts = np.flatnonzero((np.diff(labels, prepend=-1) != 0) & (labels % STATES == 0))
    return labels[starts] // (phone_count * STATES), np.diff(starts, append=len(labels))


def _samples(utterance: Utterance) -> NDArray[np.int16]:
    """At full scale, so that 16 bits lose nothing of a quiet recording."""
    samples = np.concatenate(list(utterance_blocks(utterance)))
    peak = float(np.abs(samples).max()) or 1.0
    return np.asarray(np.rint(samples * (_FULL_SCALE / peak)), np.int16)
