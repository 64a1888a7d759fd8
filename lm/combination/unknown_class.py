"""UNK as a class: the words outside the vocabulary share the probability of `<unk>` equally.

This makes the perplexities of models with different vocabularies comparable. It adds one constant
to the cost of each unknown word.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import UNKNOWN, Vocabulary
from ..composite import CompositeModel
from ..evaluation import text_for
from ..lookahead import BigramTable
from ..protocol import DelegatingScorer, LanguageModel, Scorer, summary
from ..text.text import TextSource
from ..vocabulary_map import word_ids


class UnknownClassModel(CompositeModel):
    """A model that sums to 1 over its vocabulary and `unknown_types` other words."""

    kind = "unknown class"

    def __init__(self, base: LanguageModel, unknown_types: int) -> None:
        if unknown_types < 1 or base.unknown_types > 1 or not base.normalised:
            raise InputError(
                "UNK can become a class only once, of at least 1 word, in a model that sums to 1"
            )
        self.base = base
        self.unknown_types = unknown_types
        self.vocabulary = base.vocabulary
        self.settings = base.settings

    @property
    def _submodels(self) -> Sequence[LanguageModel]:
        return [self.base]

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> "UnknownClassModel":
        return UnknownClassModel(submodels[0], self.unknown_types)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        is_unknown = word_ids(self.vocabulary, vocabulary) == UNKNOWN
        if self.knows_all_words:
            is_unknown[UNKNOWN + 1 :] = False
        extra_costs = np.where(is_unknown, math.log(self.unknown_types), 0).astype(np.float32)
        return _UnknownClassScorer(self.base.scorer(vocabulary), extra_costs)

    def bigram_table(self) -> BigramTable:
        return self.base.bigram_table()

    def describe(self) -> dict[str, object]:
        return super().describe() | {"unknown": self.unknown_types, "parts": [self.base.describe()]}

    def content(self, compact: bool) -> Content:
        return {"base": self.base, "unknown types": self.unknown_types}

    @classmethod
    def from_content(cls, content: Content) -> "UnknownClassModel":
        return cls(content["base"], int(content["unknown types"]))

    def __repr__(self) -> str:
        return f"<{summary(self.base)}, with <unk> as a class of {self.unknown_types:,} words>"


def with_unknown_class(model: LanguageModel, text: TextSource) -> UnknownClassModel:
    """Share a model's probability of `<unk>` between the words that it stands for.

    Args:
        model: A model that sums to 1.
        text: The text whose unknown words make up the class, usually the training text.

    Returns:
        A model in which an unknown word has P(`<unk>` | history), divided by the number of distinct
        words of the text that the model lacks.
    """
    return UnknownClassModel(model, max(text_for(model, text).unknown_types, 1))


class _UnknownClassScorer(DelegatingScorer):
    def __init__(self, inner: Scorer, extra_costs: F32) -> None:
        super().__init__(inner)
        self.vocabulary = inner.vocabulary
        self._extra_costs = extra_costs

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._inner.advance(states, words)
        return costs + self._extra_costs.take(words), after

    def distribution(self, states: I64) -> F32:
        return self._inner.distribution(states) + self._extra_costs
