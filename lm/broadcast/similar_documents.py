"""Similar documents: word frequencies from those training documents that are most like the context.

P(w) mixes a unigram for each document, with weights by EM on the words of the context, and beside them the context's
own words and the whole text's. With no context it is the whole text's unigram. In a stack, that unigram's negative
weight leaves the ratio of the two.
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

_STEPS = 6
_PLAIN_SHARE = 0.2
_TOPIC_PRIOR, _OWN_PRIOR, _MOST_OWN = 100.0, 30_000.0, 0.1  # priors are in words of context


@dataclass(eq=False, repr=False)
class SimilarDocuments(LanguageModel):
    kind = "similar documents"
    contextual = True

    vocabulary: Vocabulary
    unigram: F64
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
        lifts = frozen(content["lifts"], np.float32).reshape(
            len(vocabulary), content["lifts"].shape[-1]
        )
        return cls(vocabulary, checked_frequencies(content["unigram"], vocabulary), lifts)

    def __repr__(self) -> str:
        return f"<word frequencies of {self.lifts.shape[1]:,} documents>"


def train_documents(
    text: TextSource, vocabulary: VocabularySource = None, *, documents: int = 1000
) -> SimilarDocuments:
    """Long documents are cut and short ones joined to their neighbours, so that there are about `documents`.

    With 0, the model is only the context's own words beside the whole text's.
    """
    if not 0 <= documents <= 10_000:
        raise InputError(f"the number of documents must be from 0 to 10,000, not {documents}")
    text = as_text(text, vocabulary)
    unigram, bounds = text.frequencies(), _bounds(text, documents) if documents else []
    lifts = np.zeros((max(len(bounds) - 1, 0), len(unigram)), np.float32)
    for row, (start, end) in zip(lifts, pairwise(bounds), strict=True):
        counts = np.bincount(text.words[start:end], minlength=len(unigram))
        row[EOS:] = counts[EOS:] / (end - start - counts[BOS]) / unigram[EOS:]
    return SimilarDocuments(text.vocabulary, unigram, frozen(lifts.T, np.float32))


def _bounds(text: Text, documents: int) -> list[int]:
    usual, bounds = max(len(text.words) / documents, 200), [0]
    for end in [*text.offsets[text.documents[1:]].tolist(), len(text.words)]:
        if end - bounds[-1] >= usual / 2 or end == len(text.words):
            cuts = np.linspace(bounds[-1], end, max(round((end - bounds[-1]) / usual), 1) + 1)[1:]
            bounds += text.offsets[np.searchsorted(text.offsets, cuts)].tolist()
    return sorted(set(bounds))


class _TopicScorer(ContextNumbers):
    def __init__(self, model: SimilarDocuments, vocabulary: Vocabulary) -> None:
        super().__init__()
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )
        self._weights, self._plain = np.empty((0, model.lifts.shape[1]), np.float32), np.empty(0)
        self._own_keys, self._own = np.full(1, -1), np.zeros(1)
        """Context and word as one sorted key, and what the context's own count adds to the word's probability."""

    def start(self, contexts: Sequence[Context]) -> I64:
        model, states = self._model, super().start(contexts)
        weights, plain, keys, own = [self._weights], [*self._plain], [self._own_keys], [self._own]
        for state, context in zip(states, contexts, strict=True):
            ids, counts = heard_in(context, model.vocabulary)
            total = counts.sum()
            own_share = min(total / (total + _OWN_PRIOR), _MOST_OWN)
            topic_share = (1 - own_share) * (1 - _PLAIN_SHARE) * total / (total + _TOPIC_PRIOR)
            weights.append(topic_share * _document_weights(model.lifts, ids, counts)[None])
            plain.append(1 - own_share - weights[-1].sum())
            keys.append(state * len(model.unigram) + ids)
            own.append(own_share * counts / max(total, 1e-9))
        self._weights, self._plain = np.vstack(weights, dtype=np.float32), np.array(plain)
        self._own_keys, self._own = np.concatenate(keys), np.concatenate(own)
        return states

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        model, words = self._model, self._ids.take(words)
        keys, which = np.unique(states * len(model.unigram) + words, return_inverse=True)
        contexts, ids = np.divmod(keys, len(model.unigram))
        lifts = self._plain[contexts] + _lifts(model.lifts, self._weights, contexts, ids)
        places = np.searchsorted(self._own_keys, keys, "right") - 1
        own = self._own[places] * (self._own_keys[places] == keys)
        return costs_of(model.unigram[ids] * lifts + own)[which], states.copy()

    def distribution(self, states: I64) -> F32:
        model, size = self._model, len(self._model.unigram)
        rows = (self._weights[states] @ model.lifts.T + self._plain[states, None]) * model.unigram
        for row, state in zip(rows, states, strict=True):
            listed = slice(*np.searchsorted(self._own_keys, [state * size, (state + 1) * size]))
            row[self._own_keys[listed] % size] += self._own[listed]
        return costs_of(rows).take(self._ids, axis=1)


@kernel(reorder_sums=True)
def _document_weights(lifts: F32, words: I32, counts: F64) -> F32:
    """EM, beside the whole text's fixed share. All are 0 if no document has any of the words."""
    size = lifts.shape[1]
    weights, votes = np.full(size, 1 / max(size, 1), np.float32), np.empty(size, np.float32)
    for _ in range(_STEPS):
        votes[:] = 0
        for index in range(len(words)):
            row, lift = lifts[words[index]], np.float32(0)
            for document in range(size):
                lift += weights[document] * row[document]
            worth = np.float32(counts[index] / (_PLAIN_SHARE + (1 - _PLAIN_SHARE) * lift))
            for document in range(size):
                votes[document] += worth * row[document]
        weights *= votes
        weights /= max(weights.sum(), np.float32(1e-30))
        for document in range(size):
            weights[document] *= weights[document] > 1e-9  # or they become denormal, which is slow
    return weights


@kernel(reorder_sums=True)
def _lifts(lifts: F32, weights: F32, contexts: I64, words: I64) -> F32:
    mixed = np.empty(len(words), np.float32)
    for query in range(len(words)):
        row, own, lift = lifts[words[query]], weights[contexts[query]], np.float32(0)
        for document in range(len(row)):
            lift += own[document] * row[document]
        mixed[query] = lift
    return mixed
