"""Similar documents: word frequencies from the training documents that are most like the context.

This topic model is ours, built on Klakow et al.'s adaptation. P(w) mixes a unigram for each
document, with weights by EM on the words of the context, and beside them the context's own words
and the whole text's. With no context it is the whole text's unigram. In a stack, that unigram's
negative weight leaves the ratio of the two. The table is dense, with four bytes for each word in
each document, and a word costs one dot product over the documents.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.runtime.jobs import single_threaded_blas
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import BOS, EOS, Vocabulary
from ..heard import heard_by_neighbours
from ..protocol import Context, LanguageModel, Scorer
from ..states import ContextNumbers
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import checked_frequencies, costs_of
from ..vocabulary_map import word_ids

_EM_STEPS = 6
_BACKGROUND_SHARE = 0.2
"""What the whole text's unigram always keeps, beside the documents."""
_TOPIC_PRIOR_WORDS = 100.0
"""With so many words of context, the documents get half of their full share."""
_CACHE_PRIOR_WORDS = 30_000.0
"""The same for the context's own word frequencies, whose share is at most the next constant."""
_MAX_CACHE_SHARE = 0.1
_MIN_DOCUMENT_WORDS = 200
_RECENT_PAIRS = 16381
"""A scorer remembers the costs of so many pairs of a context and a word. It is a prime."""


@dataclass(eq=False, repr=False)
class SimilarDocuments(LanguageModel):
    """A unigram that follows the documents most like its context. See `train_documents`."""

    kind = "similar documents"
    contextual = True

    vocabulary: Vocabulary
    unigram: F64
    """Each word's frequency in the whole text."""
    lifts: F32
    """For [word, document], the word's frequency there over its frequency in the whole text."""

    def __post_init__(self) -> None:
        self.history = 0

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _TopicScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"documents": self.lifts.shape[1]}

    def content(self, compact: bool) -> Content:
        lifts = self.lifts.astype(np.float16) if compact else self.lifts
        return {"vocabulary": self.vocabulary.to_array(), "unigram": self.unigram, "lifts": lifts}

    @classmethod
    def from_content(cls, content: Content) -> "SimilarDocuments":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        documents = content["lifts"].shape[-1]
        lifts = frozen(content["lifts"], np.float32).reshape(len(vocabulary), documents)
        return cls(vocabulary, checked_frequencies(content["unigram"], vocabulary), lifts)

    def __repr__(self) -> str:
        return f"<word frequencies of {self.lifts.shape[1]:,} documents>"


def train_documents(
    text: TextSource, vocabulary: VocabularySource = None, *, documents: int = 1000
) -> SimilarDocuments:
    """Keep each document's word frequencies, to favour those that are most like a recording.

    Args:
        text: A file or files with a sentence on each line and a blank line between documents, or
            a `Text`.
        vocabulary: As for `train_ngram`.
        documents: About how many to keep apart, up to 10,000. Longer ones are cut, and shorter
            ones joined to their neighbours. With 0, the model has only the context's own words
            beside the whole text's.

    Returns:
        A unigram that reads its `Context`. It is a part for a stack, as in `train_stack`.
    """
    if not 0 <= documents <= 10_000:
        raise InputError(f"the number of documents must be from 0 to 10,000, not {documents}")
    text = as_text(text, vocabulary)
    unigram = text.frequencies()
    spans = list(pairwise(_document_bounds(text, documents))) if documents else []
    lifts = np.zeros((len(spans), len(unigram)), np.float32)
    for row, (start, end) in zip(lifts, spans, strict=True):
        counts = np.bincount(text.words[start:end], minlength=len(unigram))
        row[EOS:] = counts[EOS:] / (end - start - counts[BOS]) / unigram[EOS:]
    return SimilarDocuments(text.vocabulary, unigram, frozen(lifts.T, np.float32))


def _document_bounds(text: Text, documents: int) -> list[int]:
    """Places between sentences that cut the text into about so many parts of like length."""
    target_length = max(len(text.words) / documents, _MIN_DOCUMENT_WORDS)
    bounds = [0]
    for end in [*text.offsets[text.documents[1:]].tolist(), len(text.words)]:
        length = end - bounds[-1]
        if length >= target_length / 2 or end == len(text.words):
            parts = max(round(length / target_length), 1)
            cuts = np.linspace(bounds[-1], end, parts + 1)[1:]
            bounds += text.offsets[np.searchsorted(text.offsets, cuts)].tolist()
    return sorted(set(bounds))


class _TopicScorer(ContextNumbers):
    """A state is the number of its context."""

    def __init__(self, model: SimilarDocuments, vocabulary: Vocabulary) -> None:
        super().__init__()
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._size = len(model.unigram)
        self._document_weights = np.empty((0, model.lifts.shape[1]), np.float32)
        self._background_weights = np.empty(0)
        # What a word's count in a context adds to its probability. The keys are sorted, and each is
        # the context's number times the vocabulary's size, plus the word. The first is a sentinel.
        self._cache_keys = np.full(1, -1)
        self._cache_probabilities = np.zeros(1)
        self._recent_keys = np.full(_RECENT_PAIRS, -1)
        self._recent_costs = np.empty(_RECENT_PAIRS, np.float32)

    def start(self, contexts: Sequence[Context]) -> I64:
        states = super().start(contexts)
        document_weights = [self._document_weights]
        background_weights = [self._background_weights]
        cache_keys = [self._cache_keys]
        cache_probabilities = [self._cache_probabilities]
        first = int(states[0]) if len(states) else 0
        for ids, counts in heard_by_neighbours(contexts, self._model.vocabulary):
            totals = counts.sum(axis=1, keepdims=True)
            cache_shares = np.minimum(totals / (totals + _CACHE_PRIOR_WORDS), _MAX_CACHE_SHARE)
            full_topic_shares = (1 - cache_shares) * (1 - _BACKGROUND_SHARE)
            topic_shares = full_topic_shares * totals / (totals + _TOPIC_PRIOR_WORDS)
            weights = topic_shares * _document_weights(self._model.lifts.take(ids, axis=0), counts)
            document_weights.append(weights)
            background_weights.append(1 - cache_shares[:, 0] - weights.sum(axis=1))
            numbers = np.arange(first, first + len(counts))
            cache_keys.append((numbers[:, None] * self._size + ids).ravel())
            cache_probabilities.append((cache_shares / np.maximum(totals, 1e-9) * counts).ravel())
            first += len(counts)
        self._document_weights = np.vstack(document_weights, dtype=np.float32)
        self._background_weights = np.concatenate(background_weights)
        self._cache_keys = np.concatenate(cache_keys)
        self._cache_probabilities = np.concatenate(cache_probabilities)
        return states

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        if len(states) and not 0 <= states.min() <= states.max() < self._started:
            raise ValueError("these states are not this scorer's")
        costs = _costs(
            self._model.lifts,
            frozen(self._model.unigram, np.float64),
            self._document_weights,
            self._background_weights,
            self._cache_keys,
            self._cache_probabilities,
            self._recent_keys,
            self._recent_costs,
            frozen(states, np.int64),
            self._ids.take(words),
        )
        return costs, states.copy()

    def distribution(self, states: I64) -> F32:
        topic_lifts = self._document_weights[states] @ self._model.lifts.T
        rows = (topic_lifts + self._background_weights[states, None]) * self._model.unigram
        for row, state in zip(rows, states, strict=True):
            first_key = state * self._size
            start, end = np.searchsorted(self._cache_keys, [first_key, first_key + self._size])
            row[self._cache_keys[start:end] - first_key] += self._cache_probabilities[start:end]
        return costs_of(rows).take(self._ids, axis=1)


def _document_weights(lifts: F32, counts: F64) -> F32:
    """EM, beside the whole text's fixed share. All are 0 if no document has any of the words.

    Args:
        lifts: For each word that was heard and each document.
        counts: For each context and each of those words.
    """
    documents = lifts.shape[1]
    word_weights = counts.astype(np.float32)
    weights: F32 = np.full((1, documents), 1 / max(documents, 1), np.float32)
    with single_threaded_blas():
        for _ in range(_EM_STEPS):
            likelihoods = _BACKGROUND_SHARE + (1 - _BACKGROUND_SHARE) * (weights @ lifts.T)
            gradients = (word_weights / likelihoods) @ lifts
            weights = np.multiply(weights, gradients, dtype=np.float32)
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)
            weights *= weights > 1e-9  # a smaller one would become denormal, which is slow
    return weights


@kernel(reorder_sums=True)
def _costs(
    lifts: F32,
    unigram: F64,
    document_weights: F32,
    background_weights: F64,
    cache_keys: I64,
    cache_probabilities: F64,
    recent_keys: I64,
    recent_costs: F32,
    contexts: I64,
    words: I32,
) -> F32:
    """A word costs a dot product of its lifts and its context's weights, unless it is recent."""
    costs = np.empty(len(words), np.float32)
    for query in range(len(words)):
        context = contexts[query]
        word = words[query]
        key = context * len(unigram) + word
        cell = np.uint64(key) % np.uint64(_RECENT_PAIRS)
        if recent_keys[cell] != key:
            lift = np.float32(0)
            for document in range(lifts.shape[1]):
                lift += document_weights[context, document] * lifts[word, document]
            probability = unigram[word] * (background_weights[context] + lift)
            probability += _cached(cache_keys, cache_probabilities, key)
            recent_keys[cell] = key
            recent_costs[cell] = -np.log(np.float32(probability))
        costs[query] = recent_costs[cell]
    return costs


@step
def _cached(keys: I64, probabilities: F64, key: int) -> float:
    """The probability that is listed for a key, or else 0."""
    low = 0
    size = len(keys)
    while size > 1:
        half = size >> 1
        low += half if keys[low + half] <= key else 0
        size -= half
    return float(probabilities[low]) if keys[low] == key else 0.0
