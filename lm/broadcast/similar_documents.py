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
from ...core.runtime.kernels import kernel
from ...core.vocabulary import BOS, EOS, Vocabulary
from ..protocol import Context, LanguageModel, Scorer
from ..states import ContextNumbers
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import checked_frequencies, costs_of, heard_in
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

    def start(self, contexts: Sequence[Context]) -> I64:
        states = super().start(contexts)
        document_weights = [self._document_weights]
        background_weights = []
        cache_keys = [self._cache_keys]
        cache_probabilities = [self._cache_probabilities]
        for state, context in zip(states, contexts, strict=True):
            ids, counts = heard_in(context, self._model.vocabulary)
            total = counts.sum()
            cache_share = min(total / (total + _CACHE_PRIOR_WORDS), _MAX_CACHE_SHARE)
            full_topic_share = (1 - cache_share) * (1 - _BACKGROUND_SHARE)
            topic_share = full_topic_share * total / (total + _TOPIC_PRIOR_WORDS)
            weights = topic_share * _document_weights(self._model.lifts, ids, counts)
            document_weights.append(weights[None])
            background_weights.append(1 - cache_share - weights.sum())
            cache_keys.append(state * self._size + ids)
            cache_probabilities.append(cache_share * counts / max(total, 1e-9))
        self._document_weights = np.vstack(document_weights, dtype=np.float32)
        self._background_weights = np.append(self._background_weights, background_weights)
        self._cache_keys = np.concatenate(cache_keys)
        self._cache_probabilities = np.concatenate(cache_probabilities)
        return states

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """Each distinct pair of a context and a word is scored once."""
        all_keys = states * self._size + self._ids.take(words)
        keys, key_numbers = np.unique(all_keys, return_inverse=True)
        contexts, ids = np.divmod(keys, self._size)
        topic_lifts = _weighted_lifts(self._model.lifts, self._document_weights, contexts, ids)
        lifts = self._background_weights[contexts] + topic_lifts
        places = np.searchsorted(self._cache_keys, keys, "right") - 1
        cached = np.where(self._cache_keys[places] == keys, self._cache_probabilities[places], 0)
        costs = costs_of(self._model.unigram[ids] * lifts + cached)
        return costs[key_numbers], states.copy()

    def distribution(self, states: I64) -> F32:
        topic_lifts = self._document_weights[states] @ self._model.lifts.T
        rows = (topic_lifts + self._background_weights[states, None]) * self._model.unigram
        for row, state in zip(rows, states, strict=True):
            first_key = state * self._size
            start, end = np.searchsorted(self._cache_keys, [first_key, first_key + self._size])
            row[self._cache_keys[start:end] - first_key] += self._cache_probabilities[start:end]
        return costs_of(rows).take(self._ids, axis=1)


@kernel(reorder_sums=True)
def _document_weights(lifts: F32, words: I32, counts: F64) -> F32:
    """EM, beside the whole text's fixed share. All are 0 if no document has any of the words."""
    size = lifts.shape[1]
    weights = np.full(size, 1 / max(size, 1), np.float32)
    gradients = np.empty(size, np.float32)
    for _ in range(_EM_STEPS):
        gradients[:] = 0
        for index in range(len(words)):
            row = lifts[words[index]]
            lift = np.float32(0)
            for document in range(size):
                lift += weights[document] * row[document]
            scale = np.float32(counts[index] / (_BACKGROUND_SHARE + (1 - _BACKGROUND_SHARE) * lift))
            for document in range(size):
                gradients[document] += scale * row[document]
        weights *= gradients
        weights /= max(weights.sum(), np.float32(1e-30))
        for document in range(size):
            if weights[document] <= 1e-9:  # it would become denormal, which is slow
                weights[document] = 0
    return weights


@kernel(reorder_sums=True)
def _weighted_lifts(lifts: F32, weights: F32, contexts: I64, words: I64) -> F32:
    """For each query, the dot product of its word's lifts and its context's weights."""
    sums = np.empty(len(words), np.float32)
    for query in range(len(words)):
        word_lifts = lifts[words[query]]
        context_weights = weights[contexts[query]]
        total = np.float32(0)
        for document in range(len(word_lifts)):
            total += context_weights[document] * word_lifts[document]
        sums[query] = total
    return sums
