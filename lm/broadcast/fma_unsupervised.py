"""FMA with no in-domain text: P_in comes from the rest of the recording, or from the document so far.

Only the words that stand out most there get a factor other than 1. So Z(h) is a short sum, and exact for any model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import EOS, UNKNOWN, Vocabulary
from ..evaluation import text_for
from ..lookahead import BigramTable
from ..ngram.model import NgramModel
from ..ngram.normalising import word_frequencies
from ..protocol import Context, LanguageModel, Scorer
from ..states import StateTable, joint_keys
from ..text.text import TextSource
from ..unigram import checked_frequencies, heard_in
from ..vocabulary_map import word_ids

_STATES_AT_ONCE = 1 << 12


@dataclass(eq=False, repr=False)
class SelfAdaptingModel(LanguageModel):
    """s(w) = (1 + count of w in the context / (prior x P_bg(w))) ^ beta, for the `words` that gain most by it."""

    kind = "self-adapting"

    base: LanguageModel
    background: F64
    beta: float = 0.5
    prior: float = 5000.0
    """How many words of context it takes to weigh as much as the background."""
    words: int = 64

    def __post_init__(self) -> None:
        if not self.base.normalised:
            raise InputError(
                "only a model that sums to 1 can adapt to its context, and this one is a score"
            )
        if not (0 <= self.beta <= 2 and 0 < self.prior < np.inf and 1 <= self.words <= 10_000):
            raise InputError("expected a beta from 0 to 2, and a positive prior and word limit")
        self.vocabulary, self.history, self.contextual = (
            self.base.vocabulary,
            self.base.history,
            True,
        )

    def factors(self, context: Context) -> tuple[I32, F64]:
        """`words` ids and their factors. Where there are too few, `<unk>` fills up with a factor of 1."""
        ids, counts = heard_in(context, self.vocabulary)
        factors = (1 + counts / (self.prior * self.background[ids])) ** self.beta
        best = np.argsort(-counts * np.log(factors), kind="stable")[: self.words]
        spare = (0, self.words - len(best))
        return np.pad(ids[best], spare, constant_values=UNKNOWN), np.pad(
            factors[best], spare, constant_values=1
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _SelfAdaptingScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        return self.base.bigram_table()

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "beta": self.beta,
            "prior": self.prior,
            "parts": [self.base.describe()],
        }

    def content(self, compact: bool) -> Content:
        return {
            name: getattr(self, name) for name in ("base", "background", "beta", "prior", "words")
        }

    @classmethod
    def from_content(cls, content: Content) -> "SelfAdaptingModel":
        background = checked_frequencies(content["background"], content["base"].vocabulary)
        return cls(
            content["base"],
            background,
            float(content["beta"]),
            float(content["prior"]),
            int(content["words"]),
        )

    def __repr__(self) -> str:
        return f"<{repr(self.base).strip('<>')}, adapting to its context>"


def self_adapting(
    model: LanguageModel, background: TextSource | None = None, *, beta: float = 0.5
) -> SelfAdaptingModel:
    """The model with FMA to each sentence's context. Any but an n-gram needs the text that it was trained on."""
    if background is not None:
        return SelfAdaptingModel(model, text_for(model, background).frequencies(), beta)
    if not isinstance(model, NgramModel):
        raise InputError(
            "word frequencies can be derived only from an n-gram; give the background text"
        )
    derived = word_frequencies(model.checked_trie)
    derived[EOS:] = derived[EOS:].clip(1e-12, 1)
    return SelfAdaptingModel(model, derived, beta)


class _SelfAdaptingScorer(Scorer):
    """A state's row has the number of its context and the base model's state."""

    def __init__(self, model: SelfAdaptingModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )
        self._base, self._table = model.base.scorer(model.vocabulary), StateTable(2)
        self._words, self._factors = (
            np.empty((0, model.words), np.int32),
            np.empty((0, model.words)),
        )

    def start(self, contexts: Sequence[Context]) -> I64:
        found, numbers = (
            list(map(self._model.factors, contexts)),
            np.arange(len(contexts)) + len(self._words),
        )
        self._words = np.vstack([self._words, *(words for words, _ in found)])
        self._factors = np.vstack([self._factors, *(factors for _, factors in found)])
        return self._table.add(np.column_stack([numbers, self._base.start(contexts)]))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        (contexts, own), words = self._columns(states), self._ids.take(words)
        costs, after = self._base.advance(own, words)
        factors = np.where(self._words[contexts] == words[:, None], self._factors[contexts], 1).max(
            axis=1, initial=1
        )
        costs = costs + np.log(self._sums(contexts, own) / factors).astype(np.float32)
        return costs, self._table.add(np.column_stack([contexts, after]))

    def distribution(self, states: I64) -> F32:
        contexts, own = self._columns(states)
        rows = (
            self._base.distribution(own)
            + np.log(self._sums(contexts, own), dtype=np.float32)[:, None]
        )
        rows[np.arange(len(rows))[:, None], self._words[contexts]] -= np.log(
            self._factors[contexts]
        )
        return rows.take(self._ids, axis=1)

    def merge_keys(self, states: I64) -> I64:
        contexts, own = self._columns(states)
        return joint_keys([contexts, self._base.merge_keys(own)], len(states))

    def keep(self, states: I64) -> None:
        self._base.keep(self._columns(states)[1])
        self._table.keep(states)

    def _columns(self, states: I64) -> I64:
        return np.ascontiguousarray(self._table[states].T)

    def _sums(self, contexts: I64, own: I64) -> F64:
        """Z(h) for each."""
        keys = own if self._model.history is None else self._base.merge_keys(own)
        _, examples, which = np.unique(
            joint_keys([contexts, keys], len(own)), return_index=True, return_inverse=True
        )
        sums = np.ones(len(examples))
        for start in range(0, len(examples), _STATES_AT_ONCE):
            few = examples[start : start + _STATES_AT_ONCE]
            words, factors = self._words[contexts[few]], self._factors[contexts[few]]
            costs = self._base.peek(np.repeat(own[few], self._model.words), words.ravel()).reshape(
                words.shape
            )
            sums[start : start + len(few)] += ((factors - 1) * np.exp(-costs)).sum(axis=1)
        return sums[which]
