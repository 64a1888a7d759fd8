"""Simulated annealing of linear weights.

Perplexity has one minimum over such weights, so there annealing can only tie EM. It earns its place
on rough objectives: word errors, and the normalised perplexity of a score. It takes from 160 to
1,600 evaluations of the objective for each weight.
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
from ..text.text import TextSource
from .weights import LinearModel, floored

_FIRST_STEP = 0.5
_FIRST_TEMPERATURE = 0.02  # as a share of the first energy
_COOLING = 0.5
_TEMPERATURES = 16
# Moves at one temperature, for each weight: how many may fail in a row, and how many in all.
_PATIENCE = 10
_MOST_MOVES = 100
_DEV_WORDS = 5000


@dataclass(frozen=True, eq=False)
class Annealing:
    """The result of simulated annealing, and the course that it took."""

    weights: F64
    energy: float
    """The lowest energy that was met, which is that of `weights`."""
    course: F64 = field(repr=False)
    """A row for the start and for each move: the temperature, and the energy after it."""
    measure: str = "energy"
    """What the energy is, such as "perplexity"."""


def anneal(
    energy: Callable[[F64], float], size: int, *, seed: int = 0, measure: str = "energy"
) -> Annealing:
    """Find weights that sum to 1 and have a low energy, starting from equal ones.

    A move gives a random amount of one weight to another, and is taken with the probability
    exp(-rise / temperature). When the energy has stopped falling, the temperature is halved and
    the steps shrink.

    Args:
        energy: The function to lower. It is given an array of weights.
        size: The number of weights.
        seed: The seed of the random moves.
        measure: What to call the energy in messages and plots.

    Returns:
        The best weights that were met, with their energy.

    Example:
        >>> from relattice import lm
        >>> lm.anneal(lambda weights: abs(weights[0] - 0.8), 2).weights.round(2).tolist()
        [0.8, 0.2]
    """
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    random = np.random.default_rng(seed)
    weights = floored(np.ones(size))
    current = energy(weights)
    if not math.isfinite(current):
        raise InputError(f"the {measure} is {current} with equal weights, so it cannot be lowered")
    best_weights = weights
    lowest = current
    temperature = _FIRST_TEMPERATURE * abs(current)
    course = [(temperature, current)]
    for level in track(range(_TEMPERATURES if size > 1 else 0), "Annealing"):
        step = _FIRST_STEP * _COOLING ** (level / 2)
        lowest_at_level = current
        failures = 0
        for _ in range(_MOST_MOVES * size):
            moved = _random_move(weights, step, random)
            tried = energy(moved)
            if tried - current <= -temperature * math.log(1 - random.random()):
                weights = moved
                current = tried
            course.append((temperature, current))
            if current < lowest:
                best_weights = weights
                lowest = current
            failures = 0 if current < lowest_at_level else failures + 1
            lowest_at_level = min(lowest_at_level, current)
            if failures >= _PATIENCE * size:
                break
        temperature *= _COOLING
    return Annealing(best_weights, lowest, np.array(course), measure)


def _random_move(weights: F64, step: float, random: np.random.Generator) -> F64:
    giver, taker = random.choice(len(weights), 2, replace=False)
    amount = min(step * random.random(), weights[giver])
    moved = weights.copy()
    moved[giver] -= amount
    moved[taker] += amount
    return floored(moved)


def anneal_perplexity(
    model: LanguageModel, dev: TextSource, *, seed: int = 0, jobs: int | None = None
) -> Annealing:
    """Find the weights of a model's components that give a text the lowest perplexity.

    Args:
        model: A mixture, a d-n-gram or an improved trigram.
        dev: Held-out text. A score must be summed over the vocabulary at each word, so it is
            fitted on a sample of 5,000 words.
        seed: The seed of the random moves.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The weights, for the model's `reweighted`, with the perplexity as the energy.
    """
    parts = components(model)
    text = text_for(model, dev)
    if model.normalised:
        costs = np.array([word_costs(part, text, jobs=jobs) for part in parts], np.float64)
        scores = np.exp(-costs)
        sums = None
    else:
        cuts = Cuts.anywhere(model, text, _DEV_WORDS)
        observed = np.concatenate(list(cuts.ask(parts, _scores_and_sums, jobs)), axis=2)
        scores = observed[:, 0]
        sums = observed[:, 1]
    possible = scores.any(axis=0)
    scores = scores[:, possible]
    if sums is not None:
        sums = sums[:, possible]

    def perplexity(weights: F64) -> float:
        probabilities = np.einsum("c,cw->w", weights, scores)
        if sums is not None:
            probabilities /= np.einsum("c,cw->w", weights, sums)
        return math.exp(-np.log(probabilities).mean())

    return anneal(perplexity, len(parts), seed=seed, measure="perplexity")


def _scores_and_sums(costs: list[F32], words: I32) -> F64:
    """For each component, a row of its scores of the true words and a row of its sums over all."""
    logs = np.array([[-true_costs(rows, words), log_masses(rows)] for rows in costs])
    return np.asarray(np.exp(logs))


def components(model: LanguageModel) -> list[LanguageModel]:
    """The models whose weights can be annealed. A model that has none is refused."""
    if not isinstance(model, LinearModel):
        kind = model.describe()["kind"]
        raise InputError(
            f'a "{kind}" model has no weights to fit; '
            "a mixture, a d-n-gram or an improved trigram has"
        )
    return model.alone()
