"""A stack: models whose costs are added with weights, and all else that tuning on word errors finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import EOS, Vocabulary
from ..lookahead import BigramTable
from ..protocol import LanguageModel, Scorer
from ..settings import DecodingSettings
from ..states import JointScorer
from ..vocabulary_map import VocabularyMap

MAX_COST = 100.0
"""What a part charges at most, so that no one part can forbid a word, or with a negative weight force it."""
_SETTINGS = ("offset", "other_weight", "duration_weight", "lm_scale", "word_penalty", "mbr")


@dataclass(eq=False, repr=False, init=False)
class Stack(LanguageModel):
    """A log-linear combination, over the first vocabulary among its parts. It is a score, and does not sum to 1."""

    kind = "stack"

    parts: tuple[LanguageModel, ...]
    weights: Sequence[float]
    offset: float
    """Added to each word's cost, in place of the sum over the vocabulary that would make it a probability."""
    other_weight: float
    """Of a lattice's `other` costs: pronunciations, silences, and in Kaldi's lattices the HMM transitions."""
    duration_weight: float
    """Of the cost of phone durations, in lattices that have it."""
    lm_scale: float | None
    word_penalty: float | None
    """Rescored lattices take these two as their scales, and keep their own in place of None."""
    mbr: bool
    """Whether the commands write the words of least expected errors, and not the best path's."""
    guide_weights: Sequence[float] | None
    """Beside a neural part: the weights that suit the other parts alone, with which they prune for it."""

    def __init__(
        self,
        parts: Sequence[LanguageModel],
        weights: ArrayLike,
        offset: float = 0.0,
        other_weight: float = 1.0,
        duration_weight: float = 0.0,
        lm_scale: float | None = None,
        word_penalty: float | None = None,
        mbr: bool = False,
        guide_weights: Sequence[float] | None = None,
    ) -> None:
        given = np.array(weights, np.float64)
        numbers = [
            *given.ravel(),
            offset,
            other_weight,
            duration_weight,
            lm_scale or 0,
            word_penalty or 0,
        ]
        if not parts or given.shape != (len(parts),) or not all(map(math.isfinite, numbers)):
            raise InputError(
                f"a stack needs at least one model, and a finite weight for each; found {given.tolist()}"
            )
        if guide_weights is not None and not (
            len(guide_weights) == len(parts) and np.isfinite(guide_weights).all()
        ):
            raise InputError(f"expected a finite guide weight for each part; found {guide_weights}")
        self.guide_weights = None if guide_weights is None else list(map(float, guide_weights))
        self._leader = next((part for part in parts if not part.knows_all_words), parts[0])
        self.parts, self.weights, self.vocabulary = (
            tuple(parts),
            given.tolist(),
            self._leader.vocabulary,
        )
        self.knows_all_words = self._leader.knows_all_words
        self.offset, self.other_weight, self.duration_weight = map(
            float, (offset, other_weight, duration_weight)
        )
        self.lm_scale, self.word_penalty, self.mbr = lm_scale, word_penalty, bool(mbr)
        self.settings = DecodingSettings(
            self.other_weight, self.duration_weight, lm_scale, word_penalty, self.mbr
        )
        self.look_as_far_as([part for part, _ in self.used])
        others = (part for part in parts if part.vocabulary != self.vocabulary)
        self.folded = [part for part in others if VocabularyMap(part, self.vocabulary).respelled]
        """The parts whose words are in another letter case."""
        self.normalised = self.weights == [1] and not offset and parts[0].normalised

    @property
    def used(self) -> list[tuple[LanguageModel, float]]:
        weighted = list(zip(self.parts, self.weights, strict=True))
        return [(part, weight) for part, weight in weighted if weight] or weighted[:1]

    @staticmethod
    def of(model: LanguageModel) -> "Stack":
        return model if isinstance(model, Stack) else Stack([model], [1])

    def with_settings(self, **changes: Any) -> "Stack":
        return replace(self, **changes)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _StackScorer(self, vocabulary)

    @cached_property
    def guide(self) -> LanguageModel | None:
        """Without `guide_weights`, the first of the other parts takes over the weight of those that are left out."""
        given = self.guide_weights or self.weights
        if not (
            quick := [
                (part.guide, weight)
                for part, weight in zip(self.parts, given, strict=True)
                if part.guide
            ]
        ):
            return None
        parts, (_, *others) = zip(*quick, strict=True)
        return replace(
            self, parts=parts, weights=[sum(given) - sum(others), *others], guide_weights=None
        )

    def bigram_table(self) -> BigramTable:
        return self._leader.bigram_table()

    def describe(self) -> dict[str, object]:
        settings = {name: value for name in _SETTINGS if (value := getattr(self, name)) is not None}
        return (
            super().describe()
            | settings
            | {"weights": self.weights, "parts": [p.describe() for p in self.parts]}
        )

    def content(self, compact: bool) -> Content:
        return {
            name: getattr(self, name) for name in ("parts", "weights", *_SETTINGS, "guide_weights")
        }

    @classmethod
    def from_content(cls, content: Content) -> "Stack":
        settings = {name: content[name] for name in ("parts", "weights", *_SETTINGS)}
        return cls(**settings, guide_weights=content.get("guide_weights"))

    def __repr__(self) -> str:
        return f"<stack of {', '.join(f'{weight:.2f} x {part}' for part, weight in self.used)}>"


def wants_mbr(model: LanguageModel | None) -> bool:
    return isinstance(model, Stack) and model.mbr


def with_scales(
    model: LanguageModel, lm_scale: float | None, word_penalty: float | None
) -> LanguageModel:
    """Scales that a user gives take the place of a stack's own."""
    given = {"lm_scale": lm_scale, "word_penalty": word_penalty}
    chosen: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return replace(model, **chosen) if isinstance(model, Stack) else model


class _StackScorer(JointScorer):
    def __init__(self, model: Stack, vocabulary: Vocabulary) -> None:
        super().__init__(
            [
                VocabularyMap(part, vocabulary, fold_case=True).scorer()
                if part in model.folded
                else part.scorer(vocabulary)
                for part, _ in model.used
            ]
        )
        self.vocabulary, self._offset = vocabulary, model.offset
        self._weights = [np.float32(weight) for _, weight in model.used]

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.advance_parts(states, words)
        return self._added(list(costs)), after

    def peek(self, states: I64, words: I32) -> F32:
        return self._added([scorer.peek(own, words) for scorer, own in self.parts(states)])

    def distribution(self, states: I64) -> F32:
        rows = self._added([scorer.distribution(own) for scorer, own in self.parts(states)])
        rows[:, :EOS] = np.inf
        return rows

    def _added(self, costs: Sequence[F32]) -> F32:
        total = np.full_like(costs[0], self._offset)
        for weight, part in zip(self._weights, costs, strict=True):
            total += weight * np.minimum(part, np.float32(MAX_COST))
        return total
