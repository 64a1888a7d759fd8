"""The Shannon game: a model bets on the word that follows a sentence cut short.

It compares models by their ranked lists of next words, so it also suits those whose scores are not
probabilities. Each cut costs one score for every word of the vocabulary.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..core.arrays import F32, F64, I32
from ..core.errors import InputError
from ..core.vocabulary import EOS, UNKNOWN
from ..lm.protocol import LanguageModel
from ..lm.sampling import Cuts, log_masses, true_costs
from ..lm.text.text import TextSource
from .tables import Table

_ROW_LABELS = {
    "words": "words",
    "in_list": "in the list",
    "mean_rank": "mean rank there",
    "first": "at rank 1",
    "first_five": "at ranks 1 to 5",
    "shannon_ppl": "Shannon perplexity",
    "ppl": "perplexity",
}


@dataclass(frozen=True)
class Guesses:
    """How well a model guessed some words. A figure is None if no word counts towards it."""

    words: int
    """How many words were to be guessed."""
    in_list: int
    """How many of them were in the model's list."""
    mean_rank: float | None
    """Of the words in the list."""
    first: int
    """How many were the model's first choice."""
    first_five: int
    """How many were among its first five."""
    shannon_ppl: float | None
    """From the bets: the words outside the list share equally the mass that it leaves."""
    ppl: float | None
    """From the model's own probabilities of the same words."""


class Guess(NamedTuple):
    """How well a model guessed one word."""

    sentence: int
    """The number of its sentence in the text, from 0."""
    rank: int | None
    """Its place in the list from 1, or None if it is not in the list."""
    is_known: bool


@dataclass(frozen=True)
class ShannonGame:
    """The result of `shannon`, with and without the words that the model does not know."""

    unknown: int
    """How many of the words to be guessed are outside the model's vocabulary."""
    with_unknown: Guesses
    without_unknown: Guesses
    each: tuple[Guess, ...] = field(default=(), repr=False)
    """For each word to guess, the number of its `sentence`, its `rank` and `is_known`."""

    def figures(self) -> dict[str, object]:
        """The fields as JSON values, in which an infinite perplexity is null."""
        return {
            "unknown": self.unknown,
            "with_unknown": _json_values(self.with_unknown),
            "without_unknown": _json_values(self.without_unknown),
        }

    def table(self) -> Table:
        """A row for each figure, with a column for all words and one for the known words."""
        columns = self.with_unknown, self.without_unknown
        rows = [
            [label, *(_cell(getattr(guesses, name)) for guesses in columns)]
            for name, label in _ROW_LABELS.items()
        ]
        return Table(("", "all words", "known words"), rows, [f"Unknown words: {self.unknown:,}."])


def shannon(
    model: LanguageModel,
    text: TextSource,
    *,
    sentences: int = 10_000,
    listed: int = 5000,
    seed: int = 0,
    jobs: int | None = None,
) -> ShannonGame:
    """Cut sentences before a random word, and have the model list its best next words.

    `</s>` and `<unk>` compete like any word, and words that tie rank in the order of the
    vocabulary. Scores that are not probabilities are normalised first.

    Args:
        model: The model that plays.
        text: Held-out text, a sentence to a line.
        sentences: How many sentences to cut. A text with fewer gives them all.
        listed: The length of each list.
        seed: Chooses the sentences and the cuts.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The ranks of the true words, and the perplexity of the bets.
    """
    if sentences < 1 or listed < 1 or seed < 0:
        raise InputError(
            "the game needs at least 1 sentence and 1 word in the list, and a seed of 0 or more"
        )
    cuts = Cuts.in_sentences(model, text, sentences, seed)

    def play(costs_by_model: list[F32], words: I32) -> F64:
        return _play(model, costs_by_model[0], words, listed)

    results = np.hstack(list(cuts.ask([model], play, jobs)))
    is_known = cuts.words != UNKNOWN
    numbers = np.searchsorted(cuts.text.offsets, cuts.places, "right") - 1
    ranks = [int(rank) if rank <= listed else None for rank in results[0]]
    return ShannonGame(
        unknown=int(np.count_nonzero(~is_known)),
        with_unknown=_summary(results, listed),
        without_unknown=_summary(results[:, is_known], listed),
        each=tuple(map(Guess, numbers.tolist(), ranks, is_known.tolist())),
    )


def _play(model: LanguageModel, rows: F32, words: I32, listed: int) -> F64:
    """The rank of each true word, the cost of the bet on it, and the model's own cost for it.

    Each of the `rows` has the cost of every word of the vocabulary after one cut.
    """
    if not model.normalised:
        log_totals = np.nan_to_num(log_masses(rows), neginf=0).astype(np.float32)
        rows = rows + log_totals[:, None]
    costs = true_costs(rows, words).astype(np.float64)
    ranks = np.array([_rank(row, word) for row, word in zip(rows, words, strict=True)])
    bets = costs.copy()
    for cut in np.flatnonzero(ranks > listed):
        bets[cut] = _unlisted_cost(model, rows[cut], listed)
    return np.array([ranks, bets, costs])


def _rank(row: F32, word: int) -> float:
    """A word's place in the list, from 1. A word that cannot come is never listed."""
    if row[word] == np.inf:
        return math.inf
    earlier_rivals = np.count_nonzero(row[EOS:word] <= row[word])
    later_rivals = np.count_nonzero(row[word:] < row[word])
    return float(1 + earlier_rivals + later_rivals)


def _unlisted_cost(model: LanguageModel, row: F32, listed: int) -> float:
    """The cost of an equal share in the mass that the list leaves."""
    further_unknown_types = model.unknown_types - 1
    unlisted_words = len(model.vocabulary) - EOS + further_unknown_types - listed
    unlisted_costs = np.partition(row, min(listed, len(row) - 1))[listed:]
    mass = np.exp(-unlisted_costs, dtype=np.float64).sum()
    mass += further_unknown_types * math.exp(-row[UNKNOWN])
    return -math.log(mass / unlisted_words) if mass else math.inf


def _summary(results: F64, listed: int) -> Guesses:
    ranks, bets, costs = results
    listed_ranks = ranks[ranks <= listed]
    return Guesses(
        words=len(ranks),
        in_list=len(listed_ranks),
        mean_rank=float(listed_ranks.mean()) if len(listed_ranks) else None,
        first=int(np.count_nonzero(listed_ranks <= 1)),
        first_five=int(np.count_nonzero(listed_ranks <= 5)),
        shannon_ppl=_perplexity(bets),
        ppl=_perplexity(costs),
    )


def _perplexity(costs: F64) -> float | None:
    if not len(costs):
        return None
    with np.errstate(over="ignore"):
        return float(np.exp(costs.mean()))


def _json_values(guesses: Guesses) -> dict[str, float | None]:
    return {name: None if value == math.inf else value for name, value in vars(guesses).items()}


def _cell(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,d}" if isinstance(value, int) else f"{value:,.2f}"
