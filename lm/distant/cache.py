"""The cache: a word is as likely as it was frequent among the last few hundred. It is made to be mixed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import F32, F64, I32, I64
from ...core.errors import InputError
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

_SIZES = (50, 100, 200, 500, 1000, 2000, 5000)
_USUAL_SIZE = 500


@dataclass(eq=False, repr=False)
class CacheModel(LanguageModel):
    """P(w) is w's share of the last `size` words and sentence ends of the document; with none, its unigram.

    A word that a recogniser heard counts for as much as its confidence.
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
    """A cache, with the text's unigram for when it is empty.

    Without a `size`, it gets the one that does best on `dev` when mixed with `beside`, or else with that unigram.
    Without either, it holds 500 words.
    """
    text = text_for(beside, text) if beside and vocabulary is None else as_text(text, vocabulary)
    counts = text.counts() + 0.5
    counts[:EOS] = 0
    unigram = counts / counts.sum()
    if size is not None or dev is None:
        return CacheModel(text.vocabulary, unigram, _USUAL_SIZE if size is None else size)
    held_out = text_for(CacheModel(text.vocabulary, unigram, 1), dev)
    base = (
        np.exp(-word_costs(beside, held_out, jobs=jobs))
        if beside
        else unigram[held_out.words[held_out.words != BOS]]
    )

    def likelihood(cache: CacheModel) -> float:
        both = np.array([base, np.exp(-word_costs(cache, held_out, jobs=jobs))], np.float64)
        return float(np.log((fit_weights(both)[:, None] * both).sum(axis=0)).sum())

    return max((CacheModel(text.vocabulary, unigram, size) for size in _SIZES), key=likelihood)


class _CacheScorer(Scorer):
    """A root of the states stands for the words before the sentence, and its label is their number."""

    def __init__(self, model: CacheModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )
        self._prefixes = Prefixes()
        self._earlier, self._sureness = np.empty(0, np.int32), np.empty(0, np.float32)
        """For each root, the words before the sentence, latest first, and what each counts for."""
        self._offsets = np.zeros(1, np.int64)

    def start(self, contexts: Sequence[Context]) -> I64:
        windows = [self._window(context) for context in contexts]
        labels, sizes = (
            np.arange(len(windows)) + len(self._offsets) - 1,
            [len(words) for words, _ in windows],
        )
        self._offsets = np.append(
            self._offsets, len(self._earlier) + np.cumsum(sizes, dtype=np.int64)
        )
        self._earlier = np.concatenate([self._earlier, *(words for words, _ in windows)])
        self._sureness = np.concatenate([self._sureness, *(sureness for _, sureness in windows)])
        return self._prefixes.roots(labels)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return self.peek(states, words), self._prefixes.extended(states, self._ids.take(words))

    def peek(self, states: I64, words: I32) -> F32:
        states, words = self._prefixes.checked(states), self._ids.take(words)
        earlier = self._earlier, self._sureness, self._offsets
        shares = _shares(self._prefixes.nodes, *earlier, self._model.size, states, words)
        return costs_of(np.where(np.isnan(shares), self._model.unigram[words], shares))

    def merge_keys(self, states: I64) -> I64:
        return self._prefixes.merge_keys(states)

    def _window(self, context: Context) -> tuple[I32, F32]:
        words: list[str] = []
        sureness: list[float] = []
        for index in reversed(range(len(context.sentences))):
            words += ["</s>", *reversed(context.sentences[index])]
            sureness += reversed(context.sureness(index))
            if len(words) >= self._model.size:
                break
        return self._model.vocabulary.ids(words[: self._model.size]), np.array(
            sureness[: self._model.size], np.float32
        )


@kernel(reorder_sums=True)
def _shares(
    nodes: I32, earlier: I32, sureness: F32, offsets: I64, size: int, states: I64, words: I32
) -> F64:
    """Each word's share of the window in its state, or NaN if that is empty."""
    shares = np.empty(len(words))
    for query in range(len(words)):
        node, word, seen, hits = states[query], words[query], 0, np.float32(0)
        while seen < size and nodes[node, 0] != node:
            hits += np.float32(nodes[node, 1] == word)
            seen += 1
            node = nodes[node, 0]
        total = np.float32(seen)
        if seen < size:
            start = offsets[nodes[node, 1]]
            span = slice(start, min(start + size - seen, offsets[nodes[node, 1] + 1]))
            window, weights = earlier[span], sureness[span]
            for index in range(len(window)):
                hits += weights[index] * np.float32(window[index] == word)
                total += weights[index]
        shares[query] = hits / total if total else np.nan
    return shares
