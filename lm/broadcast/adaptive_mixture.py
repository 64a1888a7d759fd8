"""Adaptive interpolation: a mixture whose weights follow the last words of the document or the recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import Vocabulary
from ..combination.mixture import Mixture, either
from ..evaluation import perplexity, word_costs
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..states import ContextNumbers, JointScorer
from ..text.text import Text, TextSource, as_text
from ..unigram import costs_of
from ..vocabulary_map import word_ids

_WINDOWS, _USUAL_WINDOW, _DEV_SENTENCES = (100, 300, 1000), 300, 1000
_STEPS, _PRIOR_WORDS = 5, 20


@dataclass(eq=False, repr=False)
class AdaptiveMixture(LanguageModel):
    """Before each sentence, five steps of EM on the last `window` words, from the mixture's own weights.

    Those weights also count as 20 words, so that the first few of a recording cannot throw a part out.
    """

    kind = "adaptive"

    mixture: Mixture
    window: int = _USUAL_WINDOW

    def __post_init__(self) -> None:
        if not (isinstance(self.mixture, Mixture) and self.mixture.normalised and self.window >= 1):
            raise InputError(
                "adaptive weights need a mixture of models that sum to 1, and a window of at least 1 word"
            )
        self.vocabulary, self.history, self.contextual = (
            self.mixture.vocabulary,
            self.mixture.history,
            True,
        )

    def weights_in(self, contexts: Sequence[Context]) -> F64:
        """A row of weights for each context. A sentence that several of them share is scored once."""
        numbers: dict[tuple[str, ...], int] = {}
        windows = [self._window(context, numbers) for context in contexts]
        weights = np.tile(self.mixture.weights, (len(windows), 1))
        if not numbers:
            return weights
        chances, offsets = (
            self._chances(list(numbers)),
            offsets_of([len(words) + 1 for words in numbers]),
        )
        for row, (sentences, sureness) in zip(weights, windows, strict=True):
            if sentences:
                seen = np.hstack(
                    [chances[:, offsets[each] : offsets[each + 1]] for each in sentences]
                )[:, -self.window :]
                counts = np.array(sureness[-self.window :])
                for _ in range(_STEPS):
                    shares = row[:, None] * seen
                    votes = (shares * (counts / np.maximum(shares.sum(axis=0), 1e-300))).sum(axis=1)
                    row[:] = (votes + _PRIOR_WORDS * self.mixture.weights) / (
                        votes.sum() + _PRIOR_WORDS
                    )
        return weights

    def _window(
        self, context: Context, numbers: dict[tuple[str, ...], int]
    ) -> tuple[list[int], list[float]]:
        """The numbers of the sentences that cover the window, oldest first, and the confidences of their words."""
        sentences: list[int] = []
        sureness: list[float] = []
        for index in reversed(range(len(context.sentences))):
            sentences.append(numbers.setdefault(tuple(context.sentences[index]), len(numbers)))
            sureness[:0] = context.sureness(index)
            if len(sureness) >= self.window:
                break
        return sentences[::-1], sureness

    def _chances(self, sentences: Sequence[Sequence[str]]) -> F64:
        """Each part's probability of each word, with each sentence on its own."""
        words = self.vocabulary.ids(
            word for sentence in sentences for word in ("<s>", *sentence, "</s>")
        )
        offsets = offsets_of([len(sentence) + 2 for sentence in sentences])
        text = Text(self.vocabulary, frozen(words, np.int32), offsets, np.arange(len(sentences)))
        costs = np.array(
            [word_costs(part, text, jobs=1) for part in self.mixture.parts], np.float64
        )
        return np.exp(-costs - self.mixture.sharing_costs[:, np.delete(words, offsets[:-1])])

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _AdaptiveScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        return self.mixture.bigram_table()

    def describe(self) -> dict[str, object]:
        return self.mixture.describe() | {"kind": self.kind, "window": self.window}

    def content(self, compact: bool) -> Content:
        return {"mixture": self.mixture, "window": self.window}

    @classmethod
    def from_content(cls, content: Content) -> "AdaptiveMixture":
        return cls(content["mixture"], int(content["window"]))

    def __repr__(self) -> str:
        return f"<adaptive mixture over {self.window:,} words, from {self.mixture}>"


def adaptive_mixture(
    mixture: Mixture,
    window: int | None = None,
    dev: TextSource | None = None,
    *,
    jobs: int | None = None,
) -> AdaptiveMixture:
    """Without a `window` it gets the best of 100, 300 and 1,000 words on the start of `dev`, or else 300."""
    if window is not None or dev is None:
        return AdaptiveMixture(mixture, _USUAL_WINDOW if window is None else window)
    text = as_text(dev).part(0, _DEV_SENTENCES)
    rivals = (AdaptiveMixture(mixture, window) for window in _WINDOWS)
    return min(rivals, key=lambda model: perplexity(model, text, jobs=jobs).ppl)


class _AdaptiveScorer(JointScorer):
    """The first part of a state is the number of its context."""

    def __init__(self, model: AdaptiveMixture, vocabulary: Vocabulary) -> None:
        super().__init__(
            [ContextNumbers(), *(part.scorer(vocabulary) for part in model.mixture.parts)]
        )
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )
        self._weight_costs = np.empty((len(model.mixture.parts), 0), np.float32)

    def start(self, contexts: Sequence[Context]) -> I64:
        self._weight_costs = np.hstack(
            [self._weight_costs, costs_of(self._model.weights_in(contexts).T)]
        )
        return super().start(contexts)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.advance_parts(states, words)
        sharing = self._model.mixture.sharing_costs.take(self._ids.take(words), axis=1)
        return either(
            costs[1:] + sharing + self._weight_costs.take(self._table[states][:, 0], axis=1)
        ), after

    def distribution(self, states: I64) -> F32:
        (_, contexts), *parts = self.parts(states)
        costs = (
            np.array([scorer.distribution(own) for scorer, own in parts])
            + self._weight_costs[:, contexts, None]
        )
        return either(costs + self._model.mixture.sharing_costs[:, None, self._ids])
