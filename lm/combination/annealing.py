"""Simulated annealing of linear weights.

Perplexity has one minimum over such weights, so there it can only tie EM. It earns its place on rough objectives:
word errors, and the normalised perplexity of a score.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError
from ...core.runtime.progress import track
from ..evaluation import text_for, word_costs
from ..protocol import LanguageModel
from ..sampling import Cuts, log_masses, true_costs
from ..text.text import TextSource, as_text
from .weights import LinearModel, floored

_FIRST_STEP, _FIRST_TEMPERATURE = 0.5, 0.02  # the temperature is a share of the first energy
_COOLING, _COOLINGS = 0.5, 16
_PATIENCE, _LONGEST = 10, 100  # moves at one temperature, for each weight
_DEV_WORDS = 5000


@dataclass(frozen=True, eq=False)
class Annealing:
    weights: F64
    energy: float
    """The lowest that was met, which is that of `weights`."""
    course: F64 = field(repr=False)
    """For the start and each move: the temperature, and the energy of the state after it."""
    measure: str = "energy"


def anneal(
    energy: Callable[[F64], float], size: int, *, seed: int = 0, measure: str = "energy"
) -> Annealing:
    """Find `size` weights that sum to 1 and have a low energy, from equal ones.

    A move gives a random amount of one weight to another, and is taken with probability exp(-rise / temperature).
    When the energy has stopped falling, the temperature is halved and the steps shrink.
    """
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    random, weights = np.random.default_rng(seed), floored(np.ones(size))
    best, lowest = weights, energy(weights)
    if not math.isfinite(lowest):
        raise InputError(f"the {measure} is {lowest} with equal weights, so it cannot be lowered")
    current, temperature = lowest, _FIRST_TEMPERATURE * abs(lowest)
    course = [(temperature, current)]
    for cooling in track(range(_COOLINGS if size > 1 else 0), "Annealing"):
        step, level_best, idle = _FIRST_STEP * _COOLING ** (cooling / 2), current, 0
        for _ in range(_LONGEST * size):
            giver, taker = random.choice(size, 2, replace=False)
            moved, amount = weights.copy(), min(step * random.random(), weights[giver])
            moved[giver] -= amount
            moved[taker] += amount
            tried = energy(moved := floored(moved))
            if tried - current <= -temperature * math.log(1 - random.random()):
                weights, current = moved, tried
            if current < lowest:
                best, lowest = weights, current
            course.append((temperature, current))
            level_best, idle = (current, 0) if current < level_best else (level_best, idle + 1)
            if idle >= _PATIENCE * size:
                break
        temperature *= _COOLING
    return Annealing(best, lowest, np.array(course), measure)


def anneal_perplexity(
    model: LanguageModel, dev: TextSource, *, seed: int = 0, jobs: int | None = None
) -> Annealing:
    """The weights of a mixture, a d-n-gram or an improved trigram that give `dev` the lowest perplexity.

    A score must be summed over the vocabulary at each word, so it is fitted on a sample.
    """
    parts, dev = components(model), as_text(dev)
    if model.normalised:
        text = text_for(model, dev)
        chances, masses = (
            np.exp(-np.array([word_costs(part, text, jobs=jobs) for part in parts], np.float64)),
            None,
        )
    else:

        def observe(rows: list[F32], words: I32) -> F64:
            return np.exp(np.array([[-true_costs(each, words), log_masses(each)] for each in rows]))  # type: ignore[no-any-return]

        seen = np.concatenate(
            list(Cuts.anywhere(model, dev, _DEV_WORDS).ask(parts, observe, jobs)), axis=2
        )
        chances, masses = seen[:, 0], seen[:, 1]
    possible = chances.any(axis=0)
    chances, masses = chances[:, possible], None if masses is None else masses[:, possible]

    def perplexity(weights: F64) -> float:
        mixed = np.einsum("c,cw->w", weights, chances)
        return math.exp(
            -np.log(
                mixed if masses is None else mixed / np.einsum("c,cw->w", weights, masses)
            ).mean()
        )

    return anneal(perplexity, len(parts), seed=seed, measure="perplexity")


def components(model: LanguageModel) -> list[LanguageModel]:
    if not isinstance(model, LinearModel):
        kind = model.describe()["kind"]
        raise InputError(
            f'a "{kind}" model has no weights to fit; a mixture, a d-n-gram or an improved trigram has'
        )
    return model.alone()
