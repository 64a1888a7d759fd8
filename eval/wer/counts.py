"""Error counts, and the rates that follow from them."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import I64


@dataclass(frozen=True)
class Counts:
    """What became of the reference words of some utterances. Rates are in percent."""

    correct: int
    substitutions: int
    deletions: int
    insertions: int
    utterances: int
    wrong_utterances: int
    """The utterances with at least one error."""

    @property
    def words(self) -> int:
        """The reference's words: correct, substituted or deleted."""
        return self.correct + self.substitutions + self.deletions

    @property
    def errors(self) -> int:
        """Substitutions, deletions and insertions together."""
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """Errors over words. It can pass 100, and is infinite if there are errors but no words."""
        return percent(self.errors, self.words)

    @property
    def accuracy(self) -> float:
        """The word accuracy: 100 less the error rate."""
        return 100 - self.wer

    def figures(self) -> dict[str, float | None]:
        """The counts and rates under the names that `--json` gives them."""
        return {
            "words": self.words,
            "correct": self.correct,
            "sub": self.substitutions,
            "del": self.deletions,
            "ins": self.insertions,
            "errors": self.errors,
            "wer": finite(self.wer),
            "accuracy": finite(self.accuracy),
            "utterances": self.utterances,
            "wrong_utterances": self.wrong_utterances,
        }


def total(rows: I64) -> Counts:
    """The sum of utterances' rows of correct, substituted, deleted and inserted words."""
    correct, substitutions, deletions, insertions = rows.sum(axis=0).tolist()
    wrong = int(np.count_nonzero(rows[:, 1:].any(axis=1)))
    return Counts(correct, substitutions, deletions, insertions, len(rows), wrong)


def percent(part: float, whole: float) -> float:
    """Something out of nothing is infinite, and nothing out of nothing is 0."""
    if whole:
        return 100 * part / whole
    return math.inf if part else 0.0


def finite(number: float) -> float | None:
    """None in place of infinity and NaN, which JSON lacks."""
    return number if math.isfinite(number) else None
