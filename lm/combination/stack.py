"""A stack: a log-linear combination of models, whose costs are added with weights.

Nothing is summed over the vocabulary, so a word costs one look-up in each part, and the result is a
score and not a probability. Weights may be negative.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import EOS, MARKERS, Vocabulary
from ..composite import CompositeModel, weighted_summary
from ..lookahead import BigramTable
from ..protocol import LanguageModel, Scorer
from ..settings import DecodingSettings
from ..states import JointScorer
from ..vocabulary_map import VocabularyMap

MAX_COST = 100.0
"""The most that a part charges, so that it can neither forbid a word nor, if negated, force one."""

_Value = TypeVar("_Value")


class _SettingView(Generic[_Value]):
    """An attribute that stands for the field of the same name in the model's `settings`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: LanguageModel | None, owner: type | None = None) -> _Value:
        value: _Value = getattr(model.settings if model else DecodingSettings(), self._name)
        return value

    def __set__(self, model: LanguageModel, value: _Value) -> None:
        changes: dict[str, Any] = {self._name: value}
        model.settings = replace(model.settings, **changes)


@dataclass(eq=False, repr=False, init=False)
class Stack(CompositeModel):
    """Models whose costs are added with weights. It is a score, and does not sum to 1.

    Its vocabulary is that of the first part that has one. `train_stack` makes the recommended
    stack, and `eval.tune_stack` fits one to word errors. `dataclasses.replace` changes any field.

    Example:
        >>> from relattice import lm
        >>> parts = [lm.train_ngram("books.txt", 3), lm.train_skip("books.txt", 1)]
        >>> stack = lm.Stack(parts, [0.8, 0.2], lm_scale=12)
        >>> stack.settings.lm_scale
        12.0
    """

    kind = "stack"

    parts: tuple[LanguageModel, ...]
    weights: Sequence[float]
    offset: float
    """Added to each word's cost, in place of the log of the sum over the vocabulary."""
    other_weight: _SettingView[float] = _SettingView()
    """This and the next four are views of `settings`, which describes them."""
    duration_weight: _SettingView[float] = _SettingView()
    lm_scale: _SettingView[float | None] = _SettingView()
    word_penalty: _SettingView[float | None] = _SettingView()
    mbr: _SettingView[bool] = _SettingView()
    guide_weights: Sequence[float] | None = None
    """Beside a neural part, the weights with which the other parts alone prune for it."""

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
        if not parts or given.shape != (len(parts),) or not np.isfinite([*given, offset]).all():
            raise InputError(
                "a stack needs at least one model, and a finite weight for each; "
                f"found {given.tolist()}"
            )
        self.parts = tuple(parts)
        self.weights = given.tolist()
        self.offset = float(offset)
        self.guide_weights = _checked_guide_weights(guide_weights, len(parts))
        self.settings = DecodingSettings(other_weight, duration_weight, lm_scale, word_penalty, mbr)

        self._leader = next((part for part in parts if not part.knows_all_words), parts[0])
        self.vocabulary = self._leader.vocabulary
        self.knows_all_words = self._leader.knows_all_words
        self.normalised = self.weights == [1] and not offset and parts[0].normalised
        self.folded = [part for part in parts if _is_in_another_case(part, self.vocabulary)]
        """The parts whose words are in another letter case."""

    @property
    def used(self) -> list[tuple[LanguageModel, float]]:
        """The parts whose weight is not 0, with their weights. If all are 0, the first."""
        weighted = list(zip(self.parts, self.weights, strict=True))
        return [(part, weight) for part, weight in weighted if weight] or weighted[:1]

    @staticmethod
    def of(model: LanguageModel) -> "Stack":
        """The `model` itself if it is a stack, or else a stack of it alone, with its settings."""
        if isinstance(model, Stack):
            return model
        return Stack([model], [1], **asdict(model.settings))

    @property
    def _submodels(self) -> list[LanguageModel]:
        return [part for part, _ in self.used]

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> "Stack":
        return Stack(submodels, [weight for _, weight in self.used], self.offset)

    def _build_guide(self) -> LanguageModel | None:
        """The first part that stays takes over whatever weight the costly ones have."""
        given = self.guide_weights or self.weights
        guides = []
        weights = []
        for part, weight in zip(self.parts, given, strict=True):
            if part.guide is not None:
                guides.append(part.guide)
                weights.append(weight)
        if not guides:
            return None
        weights[0] = sum(given) - sum(weights[1:])
        return replace(self, parts=tuple(guides), weights=weights, guide_weights=None)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _StackScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        return self._leader.bigram_table()

    def describe(self) -> dict[str, object]:
        settings = asdict(self.settings)
        return {
            "kind": self.kind,
            "vocabulary": len(self.vocabulary) - len(MARKERS),
            "offset": self.offset,
            **{name: value for name, value in settings.items() if value is not None},
            "weights": self.weights,
            "parts": [part.describe() for part in self.parts],
        }

    def content(self, compact: bool) -> Content:
        return {
            "parts": self.parts,
            "weights": self.weights,
            "offset": self.offset,
            **asdict(self.settings),
            "guide_weights": self.guide_weights,
        }

    @classmethod
    def from_content(cls, content: Content) -> "Stack":
        settings = {name: content[name] for name in asdict(DecodingSettings())}
        return cls(
            content["parts"],
            content["weights"],
            content["offset"],
            guide_weights=content.get("guide_weights"),
            **settings,
        )

    def __repr__(self) -> str:
        return weighted_summary("stack", [weight for _, weight in self.used], self._submodels)


def _checked_guide_weights(weights: Sequence[float] | None, count: int) -> list[float] | None:
    if weights is None:
        return None
    if len(weights) != count or not np.isfinite(weights).all():
        raise InputError(f"expected a finite guide weight for each part; found {weights}")
    return [float(weight) for weight in weights]


def _is_in_another_case(part: LanguageModel, vocabulary: Vocabulary) -> bool:
    return part.vocabulary != vocabulary and bool(VocabularyMap(part, vocabulary).respelled)


class _StackScorer(JointScorer):
    def __init__(self, model: Stack, vocabulary: Vocabulary) -> None:
        scorers = []
        for part, _ in model.used:
            if part in model.folded:
                scorers.append(VocabularyMap(part, vocabulary, fold_case=True).scorer())
            else:
                scorers.append(part.scorer(vocabulary))
        super().__init__(scorers)
        self.vocabulary = vocabulary
        self._offset = model.offset
        self._weights = np.array([weight for _, weight in model.used], np.float32)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.advance_parts(states, words)
        return self._weighted_sum(costs), after

    def peek(self, states: I64, words: I32) -> F32:
        return self._weighted_sum([scorer.peek(own, words) for scorer, own in self.parts(states)])

    def distribution(self, states: I64) -> F32:
        rows = self._weighted_sum([scorer.distribution(own) for scorer, own in self.parts(states)])
        rows[:, :EOS] = np.inf
        return rows

    def _weighted_sum(self, costs: F32 | Sequence[F32]) -> F32:
        parts = np.ascontiguousarray(costs, np.float32)
        total = np.full(parts.shape[1:], self._offset, np.float32)
        _add_weighted(self._weights, parts.reshape(len(parts), total.size), total.reshape(-1))
        return total


@kernel(allocates=False)
def _add_weighted(weights: F32, costs: F32, total: F32) -> None:
    ceiling = np.float32(MAX_COST)
    for part in range(len(weights)):
        for index in range(len(total)):
            cost = costs[part, index]
            total[index] += weights[part] * (ceiling if cost > ceiling else cost)
