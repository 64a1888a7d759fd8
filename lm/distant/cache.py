"""The cache model of Langlois and Smaïli's second paper, which is made to be mixed.

A word is as likely as it was frequent among the last few hundred. Each query scans that window,
so its cost grows with the cache's size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError, warn
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import BOS, EOS, Vocabulary
from ..combination.weights import fit_weights
from ..evaluation import text_for, word_costs
from ..protocol import Context, LanguageModel, Scorer
from ..states import Prefixes
from ..text.text import TextSource, VocabularySource, as_text
from ..unigram import costs_of
from ..vocabulary_map import word_ids

_SIZES_TO_TRY = (50, 100, 200, 500, 1000, 2000, 5000)
_DEFAULT_SIZE = 500
# The columns of `Prefixes.nodes`.
_PARENT, _WORD = range(2)


@dataclass(eq=False, repr=False)
class CacheModel(LanguageModel):
    """P(w) is w's share of the document's last `size` words and sentence ends.

    An empty cache gives the unigram. A word from a recogniser counts for as much as its confidence.
    """

    kind = "cache"
    contextual = True

    vocabulary: Vocabulary
    unigram: F64
    size: int

    def __post_init__(self) -> None:
        self.history = None
        if not 1 <= self.size <= 10**9:
            raise InputError(
                f"a cache must hold at least 1 word and at most a billion, not {self.size}"
            )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _CacheScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"size": self.size}

    def content(self, compact: bool) -> Content:
        return {
            "vocabulary": self.vocabulary.to_array(),
            "unigram": self.unigram,
            "size": self.size,
        }

    @classmethod
    def from_content(cls, content: Content) -> "CacheModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        return cls(vocabulary, content["unigram"].reshape(len(vocabulary)), int(content["size"]))

    def __repr__(self) -> str:
        return f"<cache of {self.size:,} words>"


def train_cache(
    text: TextSource,
    size: int | None = None,
    vocabulary: VocabularySource = None,
    dev: TextSource | None = None,
    *,
    beside: LanguageModel | None = None,
    jobs: int | None = None,
) -> CacheModel:
    """Make a cache model: P(w) is w's share of the last words of the document or the recording.

    It gives any other word a probability of 0, so `mix` it with another model.

    Args:
        text: Text whose word frequencies serve while the cache is empty.
        size: How many words it holds. By default the best number on `dev`, or else 500.
        vocabulary: As for `train_ngram`. By default that of `beside`, or else the text's.
        dev: Text, with a blank line between documents, to fit the size on.
        beside: The model that it will be mixed with. The size is fitted for that mixture, or else
            for one with the text's unigram.
        jobs: How many cores to use. By default, all.

    Returns:
        The cache alone.

    >>> from relattice import lm
    >>> trigram = lm.train_ngram("books.txt")
    >>> cache = lm.train_cache("books.txt", 200, beside=trigram)
    >>> lm.mix([trigram, cache], weights=[0.9, 0.1]).contextual
    True
    """
    if size is not None and dev is not None:
        warn("the cache's size is given, so the dev text is not used")
    if beside and vocabulary is not None and dev is None:
        warn("with a vocabulary and no dev text, the model beside the cache is not used")
    text = text_for(beside, text) if beside and vocabulary is None else as_text(text, vocabulary)
    counts = text.counts() + 0.5
    counts[:EOS] = 0
    unigram = counts / counts.sum()
    if size is not None or dev is None:
        return CacheModel(text.vocabulary, unigram, _DEFAULT_SIZE if size is None else size)

    candidates = [CacheModel(text.vocabulary, unigram, size) for size in _SIZES_TO_TRY]
    dev = text_for(candidates[0], dev)
    if beside:
        base = np.exp(-word_costs(beside, dev, jobs=jobs))
    else:
        base = unigram[dev.words[dev.words != BOS]]

    def log_likelihood(cache: CacheModel) -> float:
        probabilities = np.array([base, np.exp(-word_costs(cache, dev, jobs=jobs))], np.float64)
        mixed = (fit_weights(probabilities)[:, None] * probabilities).sum(axis=0)
        return float(np.log(mixed).sum())

    return max(candidates, key=log_likelihood)


class _CacheScorer(Scorer):
    """A state is the sentence so far. The label of its root is the number of its context."""

    def __init__(self, model: CacheModel, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._prefixes = Prefixes()
        # For each context in turn, the words before the sentence, latest first.
        self._earlier_words = np.empty(0, np.int32)
        self._confidences = np.empty(0, np.float32)
        self._offsets = np.zeros(1, np.int64)

    def start(self, contexts: Sequence[Context]) -> I64:
        windows = [self._window(context) for context in contexts]
        words = [window[0] for window in windows]
        confidences = [window[1] for window in windows]
        labels = np.arange(len(windows)) + len(self._offsets) - 1
        ends = len(self._earlier_words) + np.cumsum(list(map(len, words)), dtype=np.int64)
        self._offsets = np.append(self._offsets, ends)
        self._earlier_words = np.concatenate([self._earlier_words, *words])
        self._confidences = np.concatenate([self._confidences, *confidences])
        return self._prefixes.roots(labels)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self.peek(states, words), self._prefixes.extended(states, self._ids.take(words))

    def peek(self, states: I64, words: I32) -> F32:
        words = self._ids.take(words)
        shares = _window_shares(
            self._prefixes.nodes,
            self._earlier_words,
            self._confidences,
            self._offsets,
            self._model.size,
            self._prefixes.checked(states),
            words,
        )
        return costs_of(np.where(np.isnan(shares), self._model.unigram[words], shares))

    def merge_keys(self, states: I64) -> I64:
        return self._prefixes.merge_keys(states)

    def _window(self, context: Context) -> tuple[I32, F32]:
        """The last words of a context, latest first, and their confidences."""
        size = self._model.size
        words: list[str] = []
        confidences: list[float] = []
        for index in reversed(range(len(context.sentences))):
            words += ["</s>", *reversed(context.sentences[index])]
            confidences += reversed(context.sureness(index))
            if len(words) >= size:
                break
        return self._model.vocabulary.ids(words[:size]), np.array(confidences[:size], np.float32)


@kernel(reorder_sums=True)
def _window_shares(
    nodes: I32, earlier: I32, confidences: F32, offsets: I64, size: int, states: I64, words: I32
) -> F64:
    """Each word's share of the window in its state, or NaN if that is empty.

    The window is the sentence so far, and then as many of the context's words as still fit.
    """
    shares = np.empty(len(words))
    for query in range(len(words)):
        word = words[query]
        node = states[query]
        seen = 0
        hits = np.float32(0)
        while seen < size and nodes[node, _PARENT] != node:
            if nodes[node, _WORD] == word:
                hits += np.float32(1)
            seen += 1
            node = nodes[node, _PARENT]
        total = np.float32(seen)
        if seen < size:
            context = nodes[node, _WORD]
            start = offsets[context]
            end = min(start + size - seen, offsets[context + 1])
            window = earlier[start:end]
            weights = confidences[start:end]
            for index in range(len(window)):
                weight = weights[index]
                hits += weight if window[index] == word else np.float32(0)
                total += weight
        shares[query] = hits / total if total else np.nan
    return shares
