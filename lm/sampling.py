"""Places in a text at which a model is asked about every word: for the Shannon game, and for fitting scores."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..core.arrays import F32, F64, I32, I64
from ..core.runtime.jobs import parallel_map
from ..core.runtime.progress import track
from .evaluation import context_of, text_for
from .protocol import Computed, LanguageModel, Scorer
from .text.text import Text, TextSource

_Result = TypeVar("_Result")
_CUTS_AT_ONCE, _CELLS_AT_ONCE = 512, 1 << 18


@dataclass(frozen=True, eq=False)
class Cuts:
    text: Text
    """In the ids of the models that will be asked."""
    places: I64
    """Of the words to guess, in `text.words`."""

    @classmethod
    def in_sentences(
        cls, model: LanguageModel, source: TextSource, count: int, seed: int = 0
    ) -> "Cuts":
        """One random word of each of `count` sentences, or of all if there are fewer."""
        text, random = text_for(model, source), np.random.default_rng(seed)
        chosen = np.sort(random.permutation(len(text))[:count])
        return cls(text, random.integers(text.offsets[chosen] + 1, text.offsets[chosen + 1] - 1))

    @classmethod
    def anywhere(cls, model: LanguageModel, source: TextSource, count: int) -> "Cuts":
        """A fair sample of the words and sentence ends over which perplexity is taken."""
        text = text_for(model, source)
        places = np.delete(np.arange(len(text.words)), text.offsets[:-1])
        return cls(text, np.sort(np.random.default_rng(0).permutation(places)[:count]))

    @property
    def words(self) -> I32:
        return self.text.words[self.places]

    def ask(
        self,
        models: Sequence[LanguageModel],
        use: Callable[[list[F32], I32], _Result],
        jobs: int | None = None,
    ) -> Iterator[_Result]:
        """`use(each model's rows of costs, the true words)` for a few cuts at a time, in order."""

        def work(places: I64) -> list[_Result]:
            scorers = [model.scorer(self.text.vocabulary) for model in models]
            opened = [(scorer, self.states(scorer, places)) for scorer in scorers]
            step = max(_CELLS_AT_ONCE // len(self.text.vocabulary), 1)
            return [
                use(
                    [scorer.distribution(states[few]) for scorer, states in opened],
                    self.text.words[places[few]],
                )
                for few in (slice(start, start + step) for start in range(0, len(places), step))
            ]

        pieces = [
            self.places[start : start + _CUTS_AT_ONCE]
            for start in range(0, len(self.places), _CUTS_AT_ONCE)
        ]
        for results in track(
            parallel_map(work, pieces, jobs, blas=True), "Guessing words", len(pieces)
        ):
            yield from results

    def states(self, scorer: Scorer, places: I64) -> I64:
        """The state before the word at each place."""
        sentences = np.searchsorted(self.text.offsets, places, "right") - 1
        states = np.array(
            scorer.start(
                Computed(len(places), lambda index: context_of(self.text, sentences[index]))
            )
        )
        reached = self.text.offsets[sentences] + 1
        while len(running := np.flatnonzero(reached < places)):
            states[running] = scorer.advance(states[running], self.text.words[reached[running]])[1]
            reached += 1
        return states


def true_costs(rows: F32, words: I32) -> F32:
    return rows[np.arange(len(words)), words]


def log_masses(rows: F32) -> F64:
    """The log of what each row's probabilities or scores sum to."""
    least = np.minimum(rows.min(axis=1), np.finfo(np.float32).max)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(least[:, None] - rows).sum(axis=1), dtype=np.float64) - least  # type: ignore[no-any-return]
