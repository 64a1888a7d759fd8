"""FMA with no in-domain text, our extension of Klakow et al.'s method.

P_in comes from the first pass's words for the rest of the recording, or from the document so far.
Only the words that stand out most there get a factor other than 1. So Z(h) is a short sum, which
is exact for any model, and each distinct history costs one query of the base model for each word.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import EOS, UNKNOWN, Vocabulary
from ..composite import CompositeModel
from ..evaluation import text_for
from ..lookahead import BigramTable
from ..ngram.model import NgramModel
from ..ngram.normalising import word_frequencies
from ..protocol import Context, LanguageModel, Scorer, summary
from ..states import StateTable, joint_keys
from ..text.text import TextSource
from ..unigram import checked_frequencies, heard_in
from ..vocabulary_map import word_ids

_HISTORIES_PER_BATCH = 1 << 12


@dataclass(eq=False, repr=False)
class SelfAdaptingModel(CompositeModel):
    """FMA with s(w) = (1 + count of w in the context / (prior x P_bg(w))) ^ beta."""

    kind = "self-adapting"
    contextual = True

    base: LanguageModel
    background: F64
    """P_bg, by word id."""
    beta: float = 0.5
    prior: float = 5000.0
    """How many words of context it takes to weigh as much as the background."""
    words: int = 64
    """How many words get a factor: those that gain most by it."""

    def __post_init__(self) -> None:
        if not self.base.normalised:
            raise InputError(
                "only a model that sums to 1 can adapt to its context, and this one is a score"
            )
        if self.base.knows_all_words:
            raise InputError(
                "only a model with a list of words can adapt to its context; "
                "mix this one with an n-gram first"
            )
        if not (0 <= self.beta <= 2 and 0 < self.prior < np.inf and 1 <= self.words <= 10_000):
            raise InputError("expected a beta from 0 to 2, and a positive prior and word limit")
        self.vocabulary = self.base.vocabulary

    @property
    def _submodels(self) -> Sequence[LanguageModel]:
        return (self.base,)

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> LanguageModel:
        (base,) = submodels
        background = self.background[word_ids(self.vocabulary, base.vocabulary)]
        return replace(self, base=base, background=background)

    def factors(self, context: Context) -> tuple[I32, F64]:
        """`words` ids and their factors. If there are too few, `<unk>` fills up with factor 1."""
        ids, counts = heard_in(context, self.vocabulary)
        factors = (1 + counts / (self.prior * self.background[ids])) ** self.beta
        best = np.argsort(-counts * np.log(factors), kind="stable")[: self.words]
        padding = (0, self.words - len(best))
        return (
            np.pad(ids[best], padding, constant_values=UNKNOWN),
            np.pad(factors[best], padding, constant_values=1),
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
            "base": self.base,
            "background": self.background,
            "beta": self.beta,
            "prior": self.prior,
            "words": self.words,
        }

    @classmethod
    def from_content(cls, content: Content) -> "SelfAdaptingModel":
        return cls(
            content["base"],
            checked_frequencies(content["background"], content["base"].vocabulary),
            float(content["beta"]),
            float(content["prior"]),
            int(content["words"]),
        )

    def __repr__(self) -> str:
        return f"<{summary(self.base)}, adapting to its context>"


def self_adapting(
    model: LanguageModel, background: TextSource | None = None, *, beta: float = 0.5
) -> SelfAdaptingModel:
    """Make a model adapt itself to each sentence's context by FMA, with no in-domain text.

    In rescoring, the context is the first pass's words for the other utterances of the recording.
    In perplexity, it is the document so far. The 64 words that stand out most there are boosted.

    Args:
        model: Any model that sums to 1 over a list of words.
        background: The text that it was trained on. Only an n-gram can do without.
        beta: How far to go, from 0 to 2.

    Returns:
        A model that sums to 1 and reads its `Context`.
    """
    if background is not None:
        return SelfAdaptingModel(model, text_for(model, background).frequencies(), beta)
    if not isinstance(model, NgramModel):
        raise InputError(
            "word frequencies can be derived only from an n-gram; give the background text"
        )
    frequencies = word_frequencies(model.checked_trie)
    frequencies[EOS:] = frequencies[EOS:].clip(1e-12, 1)
    return SelfAdaptingModel(model, frequencies, beta)


class _SelfAdaptingScorer(Scorer):
    """A state's row has the number of its context and the base model's state."""

    def __init__(self, model: SelfAdaptingModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._base = model.base.scorer(model.vocabulary)
        self._table = StateTable(2)
        # A row for each context.
        self._boosted_words = np.empty((0, model.words), np.int32)
        self._factors = np.empty((0, model.words))

    def start(self, contexts: Sequence[Context]) -> I64:
        numbers = np.arange(len(contexts)) + len(self._factors)
        boosts = [self._model.factors(context) for context in contexts]
        self._boosted_words = np.vstack([self._boosted_words, *(words for words, _ in boosts)])
        self._factors = np.vstack([self._factors, *(factors for _, factors in boosts)])
        return self._table.add(np.column_stack([numbers, self._base.start(contexts)]))

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        contexts, base_states = self._table.columns(states)
        words = self._ids.take(words)
        costs, after = self._base.advance(base_states, words)
        is_this_word = self._boosted_words[contexts] == words[:, None]
        factors = np.where(is_this_word, self._factors[contexts], 1).max(axis=1, initial=1)
        added_costs = np.log(self._normalisers(contexts, base_states) / factors)
        after = self._table.add(np.column_stack([contexts, after]))
        return costs + added_costs.astype(np.float32), after

    def distribution(self, states: I64) -> F32:
        contexts, base_states = self._table.columns(states)
        log_normalisers = np.log(self._normalisers(contexts, base_states), dtype=np.float32)
        costs = self._base.distribution(base_states) + log_normalisers[:, None]
        rows = np.arange(len(costs))[:, None]
        costs[rows, self._boosted_words[contexts]] -= np.log(self._factors[contexts])
        return costs.take(self._ids, axis=1)

    def merge_keys(self, states: I64) -> I64:
        contexts, base_states = self._table.columns(states)
        return joint_keys([contexts, self._base.merge_keys(base_states)], len(states))

    def keep(self, states: I64) -> None:
        _, base_states = self._table.columns(states)
        self._base.keep(base_states)
        self._table.keep(states)

    def _normalisers(self, contexts: I64, base_states: I64) -> F64:
        """Z(h) = 1 + the sum over the boosted words of (s(w) - 1) P(w | h), for each state."""
        # Without a bound on the history, states with equal merge keys may still differ.
        is_bounded = self._model.history is not None
        histories = self._base.merge_keys(base_states) if is_bounded else base_states
        keys = joint_keys([contexts, histories], len(base_states))
        _, examples, distinct_numbers = np.unique(keys, return_index=True, return_inverse=True)
        normalisers = np.ones(len(examples))
        for start in range(0, len(examples), _HISTORIES_PER_BATCH):
            batch = slice(start, start + _HISTORIES_PER_BATCH)
            chosen = examples[batch]
            words = self._boosted_words[contexts[chosen]]
            costs = self._base.peek(np.repeat(base_states[chosen], words.shape[1]), words.ravel())
            probabilities = np.exp(-costs).reshape(words.shape)
            normalisers[batch] += ((self._factors[contexts[chosen]] - 1) * probabilities).sum(
                axis=1
            )
        return normalisers[distinct_numbers]
