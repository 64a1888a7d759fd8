"""Adaptive interpolation, from Klakow et al.'s Broadcast News paper.

A mixture's weights follow the last words of the document or the recording. Before each sentence,
every part scores those words again, and a few steps of EM move the weights towards the best parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.errors import InputError, warn
from ...core.io.store import Content
from ...core.vocabulary import Vocabulary
from ..combination.mixture import Mixture, either
from ..composite import CompositeModel
from ..evaluation import perplexity, word_costs
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer, summary
from ..states import ContextNumbers, JointScorer
from ..text.text import Text, TextSource, as_text
from ..unigram import costs_of
from ..vocabulary_map import word_ids

_WINDOWS_TO_TRY = (100, 300, 1000)
_DEFAULT_WINDOW = 300
_DEV_SENTENCES = 1000
_EM_STEPS = 5
_PRIOR_WORDS = 20

_SentenceNumbers = dict[tuple[str, ...], int]


class _Window(NamedTuple):
    """The last sentences of a context, oldest first."""

    sentences: list[int]
    confidences: list[float]
    """Of each of their words and ends."""


@dataclass(eq=False, repr=False)
class AdaptiveMixture(CompositeModel):
    """A mixture whose weights are estimated again before each sentence. See `adaptive_mixture`.

    It takes five steps of EM on the last `window` words, from the mixture's own weights. Those
    also count as 20 words, so that the first few words of a recording cannot throw a part out.
    """

    kind = "adaptive"
    contextual = True

    mixture: Mixture
    """The parts, and the weights at the start of a document."""
    window: int = _DEFAULT_WINDOW
    """How many of the last words the weights follow."""

    def __post_init__(self) -> None:
        if not (isinstance(self.mixture, Mixture) and self.mixture.normalised and self.window >= 1):
            raise InputError(
                "adaptive weights need a mixture of models that sum to 1, "
                "and a window of at least 1 word"
            )
        self.vocabulary = self.mixture.vocabulary

    @property
    def _submodels(self) -> Sequence[LanguageModel]:
        return (self.mixture,)

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> LanguageModel:
        (mixture,) = submodels
        return replace(self, mixture=mixture) if isinstance(mixture, Mixture) else mixture

    def weights_in(self, contexts: Sequence[Context]) -> F64:
        """A row of the parts' weights for each of `contexts`.

        A sentence that several of them share is scored once.
        """
        numbers: _SentenceNumbers = {}
        windows = [self._window(context, numbers) for context in contexts]
        weights = np.tile(self.mixture.weights, (len(windows), 1))
        if not numbers:
            return weights
        ends = offsets_of([len(words) + 1 for words in numbers])[1:-1]
        by_sentence = np.split(self._probabilities(list(numbers)), ends, axis=1)
        for row, window in zip(weights, windows, strict=True):
            if window.sentences:
                probabilities = np.hstack([by_sentence[number] for number in window.sentences])
                confidences = np.array(window.confidences[-self.window :])
                row[:] = self._estimated_weights(probabilities[:, -self.window :], confidences)
        return weights

    def _estimated_weights(self, probabilities: F64, confidences: F64) -> F64:
        prior_counts = _PRIOR_WORDS * self.mixture.weights
        weights = self.mixture.weights
        for _ in range(_EM_STEPS):
            joint = weights[:, None] * probabilities
            word_scales = confidences / np.maximum(joint.sum(axis=0), 1e-300)
            counts = (joint * word_scales).sum(axis=1)
            weights = (counts + prior_counts) / (counts.sum() + _PRIOR_WORDS)
        return weights

    def _window(self, context: Context, numbers: _SentenceNumbers) -> _Window:
        """The sentences that cover the window. Those that `numbers` lacks are added to it."""
        sentences: list[int] = []
        confidences: list[float] = []
        for index in reversed(range(len(context.sentences))):
            sentences.append(numbers.setdefault(tuple(context.sentences[index]), len(numbers)))
            confidences[:0] = context.sureness(index)
            if len(confidences) >= self.window:
                break
        return _Window(sentences[::-1], confidences)

    def _probabilities(self, sentences: Sequence[Sequence[str]]) -> F64:
        """Each part's probability of each word, with each sentence on its own."""
        words = self.vocabulary.ids(
            word for sentence in sentences for word in ("<s>", *sentence, "</s>")
        )
        offsets = offsets_of([len(sentence) + 2 for sentence in sentences])
        text = Text(self.vocabulary, frozen(words, np.int32), offsets, np.arange(len(sentences)))
        costs = [word_costs(part, text, jobs=1) for part in self.mixture.parts]
        predicted = np.delete(words, offsets[:-1])
        return np.exp(-np.array(costs, np.float64) - self.mixture.sharing_costs[:, predicted])

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _AdaptiveScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        return self.mixture.bigram_table()

    def describe(self) -> dict[str, object]:
        return self.mixture.describe() | super().describe() | {"window": self.window}

    def content(self, compact: bool) -> Content:
        return {"mixture": self.mixture, "window": self.window}

    @classmethod
    def from_content(cls, content: Content) -> "AdaptiveMixture":
        return cls(content["mixture"], int(content["window"]))

    def __repr__(self) -> str:
        return f"<adaptive mixture over {self.window:,} words, from a {summary(self.mixture)}>"


def adaptive_mixture(
    mixture: Mixture,
    window: int | None = None,
    dev: TextSource | None = None,
    *,
    jobs: int | None = None,
) -> AdaptiveMixture:
    """Let a mixture's weights follow the last words of the document or the recording.

    This is Klakow et al.'s adaptive interpolation. In rescoring, those words are the first pass's,
    weighted by their confidences.

    Args:
        mixture: A result of `mix`, whose parts sum to 1.
        window: How many words the weights follow. By default the best of 100, 300 and 1,000 on the
            first 1,000 sentences of `dev`, or else 300.
        dev: Text, with a blank line between documents, to choose the window on.
        jobs: How many cores to use. By default, all.

    Returns:
        A model that sums to 1 and reads its `Context`.

    >>> from relattice import lm
    >>> parts = [lm.train_ngram("books.txt", order) for order in (1, 3)]
    >>> lm.adaptive_mixture(lm.mix(parts, weights=[0.5, 0.5])).window
    300
    """
    if window is not None and dev is not None:
        warn("the window is given, so the dev text is not used")
    if window is not None or dev is None:
        return AdaptiveMixture(mixture, _DEFAULT_WINDOW if window is None else window)
    text = as_text(dev).part(0, _DEV_SENTENCES)
    candidates = (AdaptiveMixture(mixture, window) for window in _WINDOWS_TO_TRY)
    return min(candidates, key=lambda model: perplexity(model, text, jobs=jobs).ppl)


class _AdaptiveScorer(JointScorer):
    """The first part of a state is the number of its context, which picks the weights."""

    def __init__(self, model: AdaptiveMixture, vocabulary: Vocabulary) -> None:
        scorers = [part.scorer(vocabulary) for part in model.mixture.parts]
        super().__init__([ContextNumbers(), *scorers])
        self.vocabulary = vocabulary
        self._model = model
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._weight_costs = np.empty((len(scorers), 0), np.float32)
        """[part, context]."""

    def start(self, contexts: Sequence[Context]) -> I64:
        new_costs = costs_of(self._model.weights_in(contexts).T)
        self._weight_costs = np.hstack([self._weight_costs, new_costs])
        return super().start(contexts)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.advance_parts(states, words)
        contexts = self._table[states][:, 0]
        sharing_costs = self._model.mixture.sharing_costs.take(self._ids.take(words), axis=1)
        return either(costs[1:] + sharing_costs + self._weight_costs.take(contexts, axis=1)), after

    def distribution(self, states: I64) -> F32:
        (_, contexts), *parts = self.parts(states)
        costs = np.array([scorer.distribution(part_states) for scorer, part_states in parts])
        costs += self._weight_costs[:, contexts, None]
        return either(costs + self._model.mixture.sharing_costs[:, None, self._ids])
