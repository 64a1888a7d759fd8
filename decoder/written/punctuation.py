"""A small network that tells from the spoken words on both sides which mark follows each word.

An n-gram sees three words back, and a sentence's end often shows only further off. This is the
acoustic model's convolutional network, with a vector for each word in place of its features.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...acoustic.network.convolutional import Weights, gradient, logits
from ...acoustic.training.optimiser import Optimiser
from ...core.arrays import F32, I32
from ...core.io.store import Content
from ...core.runtime.jobs import parallel_map, single_threaded_blas
from ...core.runtime.progress import track
from ...lm.written.prose import COMMA, QUESTION, SENTENCE_ENDS, STOP
from ...lm.written.readings import readings

MARKS = (COMMA, STOP, QUESTION)

OUTCOMES = ("", *MARKS)
"""What may follow a word."""

_EDGE = "<s>"
"""Stands before and after an utterance."""
_UNKNOWN = "<unk>"
_MOST_WORDS = 6000
_LEAST_COUNT = 5
_SENTENCES_IN_AN_UTTERANCE = 10  # on average, in training

_BLOCKS = 6
_WIDTH = 48
_SHARDS = 2  # in a batch
_EXCERPTS = 8  # in a shard
_STEPS = 128  # in an excerpt
_MOST_EPOCHS = 2
_MOST_UPDATES = 6000
_PEAK_RATE = 1.5e-2
_WARM_UP_UPDATES = 30


class _Examples(NamedTuple):
    """Words' ids, and the place in `OUTCOMES` of what follows each."""

    words: I32
    outcomes: I32


class PunctuationNetwork:
    """The words that have a vector, in the order of `weights.input`, and the weights."""

    def __init__(self, words: Sequence[str], weights: Weights) -> None:
        self._ids = {word: id for id, word in enumerate(words)}
        self._weights = weights

    def costs(self, words: Sequence[str]) -> F32:
        """The cost of [word, mark] for an utterance in small letters, less that of no mark."""
        ids = np.array([self._id(word) for word in (_EDGE, *words, _EDGE)], np.int32)
        scores = logits(self._weights, ids)[1:-1]
        return scores[:, :1] - scores[:, 1:]

    def _id(self, word: str) -> int:
        return self._ids.get(word) or self._ids.get(_ending(word), 0)

    def content(self) -> Content:
        weights = [array.astype(np.float16) for array in self._weights]
        return {"words": list(self._ids), "weights": weights}

    @classmethod
    def from_content(cls, content: Content) -> "PunctuationNetwork":
        words = content["words"]
        weights = Weights(*(array.astype(np.float32) for array in content["weights"]))
        blocks, width = weights.up.shape[:2]
        _, *shapes = Weights.shapes(0, len(OUTCOMES), blocks, width)
        fits = [array.shape for array in weights] == [(len(set(words)), width), *shapes]
        if not fits or not all(np.isfinite(array).all() for array in weights):
            raise ValueError("the parts of the network do not fit together")
        return cls(words, weights)

    @classmethod
    def train(cls, tokens: Sequence[str], jobs: int | None) -> "PunctuationNetwork":
        """Learn from written tokens and marks. The result does not depend on `jobs`."""
        counts = Counter(tokens)
        said = {token: _likeliest_reading(token) for token in counts if token not in OUTCOMES}
        words = _vocabulary(said, counts)
        random = np.random.default_rng(0)
        weights = Weights.random(1, len(OUTCOMES), _BLOCKS, _WIDTH, random)
        vectors = random.normal(0, 0.1, (len(words), _WIDTH)).astype(np.float32)
        network = cls(words, weights._replace(input=vectors))
        ids = {token: list(map(network._id, reading)) for token, reading in said.items()}
        with single_threaded_blas():
            _fit(network._weights, _examples(tokens, ids, network._id(_EDGE), random), random, jobs)
        return network


def _ending(word: str) -> str:
    """What stands for a rare word. Its last letters tell something of its part of speech."""
    return f"-{word[-2:]}"


def _likeliest_reading(token: str) -> list[str]:
    shares = readings(token)
    return max(shares, key=shares.__getitem__).split()


def _vocabulary(said: dict[str, list[str]], token_counts: Counter[str]) -> list[str]:
    """The commonest words, and the commonest endings of the others."""
    counts = Counter[str]()
    for token, words in said.items():
        for word in words:
            counts[word] += token_counts[token]
    del counts[_UNKNOWN]
    for rank, (word, count) in enumerate(counts.most_common()):
        if rank >= _MOST_WORDS or count < _LEAST_COUNT:
            counts[_ending(word)] += counts.pop(word)
    common = [word for word, count in counts.most_common(_MOST_WORDS) if count >= _LEAST_COUNT]
    return [_UNKNOWN, _EDGE, *common]


def _examples(
    tokens: Sequence[str], ids: dict[str, list[int]], edge: int, random: np.random.Generator
) -> _Examples:
    """The whole text as it is said, cut into utterances at some of its sentences' ends."""
    words = [edge]
    outcomes = bytearray(1)
    for token in tokens:
        if token in ids:
            words += ids[token]
            outcomes += bytes(len(ids[token]))
            continue
        outcomes[-1] = OUTCOMES.index(token)
        if token in SENTENCE_ENDS and random.random() < 1 / _SENTENCES_IN_AN_UTTERANCE:
            words.append(edge)
            outcomes.append(0)
    return _Examples(np.array(words, np.int32), np.array(outcomes, np.int32))


def _fit(
    weights: Weights, examples: _Examples, random: np.random.Generator, jobs: int | None
) -> None:
    batch_steps = _SHARDS * _EXCERPTS * _STEPS
    updates = min(_MOST_EPOCHS * len(examples.words) // batch_steps, _MOST_UPDATES)
    optimiser = Optimiser(weights, jobs=1)
    shards = _shards(len(examples.words), random)

    def shard_gradient(places: I32) -> Weights:
        return gradient(weights, examples.words[places], examples.outcomes[places], None)[1]

    for update in track(range(1, updates + 1), "Learning punctuation"):
        gradients = list(parallel_map(shard_gradient, islice(shards, _SHARDS), jobs))
        rate = _PEAK_RATE * min(update / _WARM_UP_UPDATES, 1 - (update - 1) / updates)
        optimiser.step(gradients, update, rate)


def _shards(length: int, random: np.random.Generator) -> Iterator[I32]:
    """The places of some excerpts laid end to end, without end. Each epoch cuts the text anew."""
    while True:
        starts = random.permutation(np.arange(random.integers(_STEPS), length - _STEPS, _STEPS))
        for first in range(0, len(starts), _EXCERPTS):
            yield (starts[first : first + _EXCERPTS, None] + np.arange(_STEPS)).ravel()
