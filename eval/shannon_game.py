"""The Shannon game: a model bets on the word that follows a sentence cut short."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import F32, F64, I32
from ..core.errors import InputError
from ..core.vocabulary import EOS, UNKNOWN
from ..lm.protocol import LanguageModel
from ..lm.sampling import Cuts, log_masses, true_costs
from ..lm.text.text import TextSource
from .tables import Table


@dataclass(frozen=True)
class Guesses:
    words: int
    in_list: int
    mean_rank: float | None
    """Of the words in the list."""
    first: int
    first_five: int
    shannon_ppl: float | None
    """From the bets: a word outside the list gets an equal share of the mass that the list leaves."""
    ppl: float | None
    """From the model's own probabilities of the same words."""


@dataclass(frozen=True)
class ShannonGame:
    unknown: int
    with_unknown: Guesses
    without_unknown: Guesses

    def figures(self) -> dict[str, object]:
        """As JSON values, in which an infinite perplexity is null."""
        both = {
            "with_unknown": vars(self.with_unknown),
            "without_unknown": vars(self.without_unknown),
        }
        shown = {
            name: {key: None if value == math.inf else value for key, value in each.items()}
            for name, each in both.items()
        }
        return {"unknown": self.unknown, **shown}

    def table(self) -> Table:
        labels = (
            "words",
            "in the list",
            "mean rank there",
            "at rank 1",
            "at ranks 1 to 5",
            "Shannon perplexity",
            "perplexity",
        )
        columns = (vars(each).values() for each in (self.with_unknown, self.without_unknown))
        rows = [
            [
                label,
                *(
                    ""
                    if value is None
                    else format(value, ",d" if isinstance(value, int) else ",.2f")
                    for value in values
                ),
            ]
            for label, *values in zip(labels, *columns, strict=True)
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
    """Cut each of so many sentences before a random word, and have the model list its best next words.

    `</s>` and `<unk>` compete like any word, and words that tie rank in the order of the vocabulary. A score is first
    normalised. A text with fewer sentences gives them all.
    """
    if sentences < 1 or listed < 1 or seed < 0:
        raise InputError(
            "the game needs at least 1 sentence and 1 word in the list, and a seed of 0 or more"
        )
    cuts = Cuts.in_sentences(model, text, sentences, seed)
    others = len(model.vocabulary) - EOS + model.unknown_types - 1 - listed

    def bet(found: list[F32], words: I32) -> F64:
        rows = found[0]
        if not model.normalised:
            rows = rows + np.nan_to_num(log_masses(rows), neginf=0).astype(np.float32)[:, None]
        costs = true_costs(rows, words).astype(np.float64)
        ranks, bets = np.empty(len(words)), costs.copy()
        for index, (row, word) in enumerate(zip(rows, words, strict=True)):
            ranks[index] = (
                1
                + np.count_nonzero(row[EOS:word] <= row[word])
                + np.count_nonzero(row[word:] < row[word])
            )
            if row[word] == np.inf:  # a word that cannot come is never listed
                ranks[index] = np.inf
            if ranks[index] > listed:
                rest = np.exp(
                    -np.partition(row, min(listed, len(row) - 1))[listed:], dtype=np.float64
                ).sum()
                rest += (model.unknown_types - 1) * math.exp(-row[UNKNOWN])
                bets[index] = -math.log(rest / others) if rest else math.inf
        return np.array([ranks, bets, costs])

    results, known = np.hstack(list(cuts.ask([model], bet, jobs))), cuts.words != UNKNOWN
    return ShannonGame(
        int(np.sum(~known)), _summary(results, listed), _summary(results[:, known], listed)
    )


def _summary(results: F64, listed: int) -> Guesses:
    ranks, bets, costs = results
    found = ranks[ranks <= listed]
    with np.errstate(over="ignore"):
        shannon_ppl, ppl = (
            float(np.exp(each.mean())) if len(each) else None for each in (bets, costs)
        )
    first, first_five = (int(np.sum(found <= rank)) for rank in (1, 5))
    return Guesses(
        len(ranks),
        len(found),
        float(found.mean()) if len(found) else None,
        first,
        first_five,
        shannon_ppl,
        ppl,
    )
