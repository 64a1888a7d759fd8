"""UNK as a class: the words outside the vocabulary share the probability of `<unk>` equally."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import UNKNOWN, Vocabulary
from ..evaluation import text_for
from ..lookahead import BigramTable
from ..protocol import DelegatingScorer, LanguageModel, Scorer
from ..text.text import TextSource
from ..vocabulary_map import word_ids


@dataclass(eq=False, repr=False)
class UnknownClassModel(LanguageModel):
    """It sums to 1 over its vocabulary and the class's other members."""

    kind = "unknown class"

    base: LanguageModel
    unknown_types: int

    def __post_init__(self) -> None:
        if self.unknown_types < 1 or self.base.unknown_types > 1 or not self.base.normalised:
            raise InputError(
                "UNK can become a class only once, of at least 1 word, in a model that sums to 1"
            )
        self.vocabulary, self.history, self.contextual = (
            self.base.vocabulary,
            self.base.history,
            self.base.contextual,
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        unknown = word_ids(self.vocabulary, vocabulary) == UNKNOWN
        return _Sharing(
            self.base.scorer(vocabulary), unknown * np.float32(math.log(self.unknown_types))
        )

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
        return f"<{repr(self.base).strip('<>')}, with <unk> as a class of {self.unknown_types:,} words>"


def with_unknown_class(model: LanguageModel, text: TextSource) -> UnknownClassModel:
    """An unknown word gets P(`<unk>` | h) over the number of distinct words of `text` that the model lacks."""
    return UnknownClassModel(model, max(text_for(model, text).unknown_types, 1))


class _Sharing(DelegatingScorer):
    def __init__(self, inner: Scorer, extra: F32) -> None:
        super().__init__(inner)
        self.vocabulary, self._extra = inner.vocabulary, extra

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self._inner.advance(states, words)
        return costs + self._extra.take(words), after

    def distribution(self, states: I64) -> F32:
        return self._inner.distribution(states) + self._extra
