"""Figures on text, such as perplexity, with intervals from a bootstrap over documents.

The sentences of a document share an author and a topic, so they are no independent samples. Both
sides of a comparison are measured on the same draw of documents.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import lm
from .findings import Claim, Findings, verdict_on

_FEWEST_DOCUMENTS = 10
_BLOCKS = 20
"""A text with fewer documents is cut into so many runs of sentences, which stand in for them."""
_RESAMPLES = 4000
_LEAST_CUT = 0.01
"""What a claim is taken to promise if it names no size."""


@dataclass(frozen=True)
class TextFigure:
    """A mean over a text, kept as a sum and a count for each document."""

    sums: list[float]
    counts: list[float]
    is_perplexity: bool = False
    """Whether the sums are of costs, so that the figure is the exponential of their mean."""

    @classmethod
    def mean(cls, text: lm.Text, sentences: ArrayLike, values: ArrayLike) -> "TextFigure":
        """The mean of `values`, each of which belongs to the sentence with the number beside it."""
        starts = _document_starts(text)
        documents = np.searchsorted(starts, sentences, "right") - 1
        sums = np.bincount(documents, np.asarray(values, np.float64), len(starts))
        return cls(sums.tolist(), np.bincount(documents, minlength=len(starts)).tolist())

    @classmethod
    def perplexity(
        cls, model: lm.LanguageModel, text: lm.Text, jobs: int | None, units: lm.Text | None = None
    ) -> "TextFigure":
        """The perplexity per word. A model of phrases scores `units`, the same text in phrases."""
        scored = text if units is None else units
        costs = lm.word_costs(model, scored, jobs=jobs)
        sums = cls.mean(text, _sentence_of_each_cost(scored), costs).sums
        sentences = _sentence_of_each_cost(text)
        return cls(sums, cls.mean(text, sentences, sentences).counts, is_perplexity=True)

    @property
    def value(self) -> float:
        return float(self._weighted(np.ones(len(self.sums))))

    def change_interval(self, after: "TextFigure") -> tuple[float, float]:
        """The 95% interval of the relative change to `after`. The draws are seeded."""
        size = len(self.sums)
        draws = np.random.default_rng(0).multinomial(size, np.full(size, 1 / size), _RESAMPLES)
        before = self._weighted(draws)
        changes = (after._weighted(draws) - before) / np.maximum(before, np.finfo(np.float32).tiny)
        low, high = np.percentile(changes, [2.5, 97.5])
        return float(low), float(high)

    def _weighted(self, uses: ArrayLike) -> NDArray[np.float64]:
        """The figure if each document is used so many times."""
        means = np.dot(uses, self.sums) / np.maximum(np.dot(uses, self.counts), 1)
        return np.asarray(np.exp(means) if self.is_perplexity else means)


def judge_on_text(
    findings: Findings,
    claim: str,
    measure: str,
    before: TextFigure,
    after: TextFigure,
    cut: float = 0.0,
) -> None:
    """Judge a claim that a figure falls by the share `cut`, as word errors are judged."""
    if not before.value:
        findings.claims.append(Claim(claim, "not shown", f"no {measure} to compare"))
        return
    change = after.value / before.value - 1
    low, high = before.change_interval(after)
    evidence = (
        f"{measure} {before.value:,.2f} to {after.value:,.2f} "
        f"(95% interval of the change {low:+.1%} to {high:+.1%})"
    )
    verdict = verdict_on(change, low, high, -(cut or _LEAST_CUT))
    findings.claims.append(Claim(claim, verdict, evidence))


def document_beginnings(text: lm.Text, sentences: int) -> lm.Text:
    """About so many sentences, shared equally among the text's documents."""
    starts = _document_starts(text).tolist()
    share = max(sentences // len(starts), 1)
    parts = (
        text.part(start, min(start + share, stop)) for start, stop in pairwise([*starts, len(text)])
    )
    return lm.Text.of(sentence for part in parts for sentence in (*part, ()))


def _document_starts(text: lm.Text) -> NDArray[np.int64]:
    if len(text.documents) >= _FEWEST_DOCUMENTS:
        return text.documents
    return np.unique(np.arange(_BLOCKS) * len(text) // _BLOCKS)


def _sentence_of_each_cost(text: lm.Text) -> NDArray[np.int64]:
    return np.repeat(np.arange(len(text)), np.diff(text.offsets) - 1)  # `<s>` has no cost
