"""What each stage of GMM training does, and how large its model is.

Each stage begins from the alignments of the one before, as in Kaldi's recipes.

seed   context-independent phones, from a flat start on the shortest utterances
mono   context-independent phones on all the speech; no later stage needs it
tri    cross-word triphones, tied by decision trees
lda    the same on spliced cepstra, projected by LDA and MLLT
sat    the same, trained on features that fMLLR has fitted to each speaker
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.runtime.progress import track
from ..frontend.features import FRAME_SHIFT
from .examples import Example
from .trainer import Trainer

SEED_HOURS = 1.0
_QUICK_TRI_HOURS = 5.0
_LDA_DIMENSION = 40


@dataclass(frozen=True)
class ModelSize:
    """The numbers of tied densities, which is 0 for untied phones, and of Gaussians."""

    densities: int
    gaussians: int


class Schedule(NamedTuple):
    """One stage of training."""

    name: str
    run: Callable[[Trainer, ModelSize], None]
    default_size: Callable[[float], ModelSize]
    """Its size for so many hours of speech."""


def shortest(examples: Sequence[Example], hours: float) -> list[Example]:
    """The shortest utterances, enough to fill so many hours."""
    ordered = sorted(examples, key=lambda example: len(example.cepstra))
    total_hours = np.cumsum([len(example.cepstra) for example in ordered]) * FRAME_SHIFT / 3600
    return ordered[: np.searchsorted(total_hours, hours) + 1]


def _train_seed(trainer: Trainer, size: ModelSize) -> None:
    for _ in track(range(5), "flat start"):
        trainer.align()
        trainer.refit_mixtures(0)
    _grow(trainer, size, "seed", passes=16, steps={trainer.align: range(0, 16, 2)})


def _train_mono(trainer: Trainer, size: ModelSize) -> None:
    _grow(trainer, size, "mono", passes=12, steps={trainer.align: (0, 4, 9)})


def _train_large_mono(trainer: Trainer, size: ModelSize) -> None:
    """With no context to tell a phone's variants apart, its mixtures must hold them all."""
    _grow(trainer, size, "large mono", passes=10, steps={trainer.align: (0,)})


def _train_tri(trainer: Trainer, size: ModelSize) -> None:
    trainer.align()
    trainer.restart_mixtures(size.densities)
    _grow(trainer, size, "tri", passes=14, steps={trainer.align: (4, 9)})


def _train_quick_tri(trainer: Trainer, size: ModelSize) -> None:
    """Triphones that serve only to align for the next stage."""
    trainer.examples = shortest(trainer.examples, _QUICK_TRI_HOURS)
    _train_tri(trainer, size)


def _train_lda(trainer: Trainer, size: ModelSize) -> None:
    trainer.align()
    trainer.project_by_lda(_LDA_DIMENSION)
    trainer.restart_mixtures(size.densities)
    steps = {trainer.rotate_by_mllt: (1, 3, 5, 9), trainer.align: (7, 14)}
    _grow(trainer, size, "lda", passes=20, steps=steps)


def _train_sat(trainer: Trainer, size: ModelSize) -> None:
    trainer.align()
    trainer.adapt_to_speakers()
    trainer.restart_mixtures(size.densities)
    steps = {trainer.adapt_to_speakers: (2, 5, 10), trainer.align: (7, 14)}
    _grow(trainer, size, "sat", passes=20, steps=steps)
    trainer.fit_unadapted_mixtures(passes=3)


def _grow(
    trainer: Trainer,
    size: ModelSize,
    label: str,
    *,
    passes: int,
    steps: Mapping[Callable[[], None], Sequence[int]],
) -> None:
    """Run passes of EM, with each of `steps` before the passes that are listed for it.

    The number of Gaussians grows geometrically, and reaches `size` after three quarters of them.
    """
    growing_passes = passes * 3 // 4
    gaussians = len(trainer.model.mixtures.weights)
    targets = np.geomspace(gaussians, size.gaussians, growing_passes + 1)[1:]
    for number in track(range(passes), label):
        for step, numbers in steps.items():
            if number in numbers:
                step()
        trainer.refit_mixtures(round(targets[number]) if number < growing_passes else 0)


def _seed_size(hours: float) -> ModelSize:
    return ModelSize(densities=0, gaussians=round(1000 * min(hours / SEED_HOURS, 1) ** 0.5))


def _mono_size(hours: float) -> ModelSize:
    return ModelSize(densities=0, gaussians=round(2000 * hours**0.5))


def _large_mono_size(hours: float) -> ModelSize:
    return ModelSize(densities=0, gaussians=round(5000 * hours**0.5))


def _triphone_size(hours: float) -> ModelSize:
    return ModelSize(densities=round(680 * hours**0.5), gaussians=round(4800 * hours**0.7))


def _quick_tri_size(hours: float) -> ModelSize:
    return _triphone_size(min(hours, _QUICK_TRI_HOURS) / 2)


SEED = Schedule("seed", _train_seed, _seed_size)
_MONO = Schedule("mono", _train_mono, _mono_size)
_LARGE_MONO = Schedule("large_mono", _train_large_mono, _large_mono_size)
_TRI = Schedule("tri", _train_tri, _triphone_size)
_QUICK_TRI = Schedule("quick_tri", _train_quick_tri, _quick_tri_size)
_LDA = Schedule("lda", _train_lda, _triphone_size)
_SAT = Schedule("sat", _train_sat, _triphone_size)

SCHEDULES = {
    "mono": (SEED, _MONO, _LARGE_MONO),
    "tri": (SEED, _TRI),
    "lda": (SEED, _QUICK_TRI, _LDA),
    "sat": (SEED, _QUICK_TRI, _LDA, _SAT),
    "net": (SEED, _QUICK_TRI, _LDA, _SAT),
    "chain": (SEED, _QUICK_TRI, _LDA, _SAT),
}
"""The GMM stages that lead to each kind of model."""
