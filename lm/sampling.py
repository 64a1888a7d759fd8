"""Places in a text at which a model is asked about every word of its vocabulary.

The Shannon game needs that, and so does fitting the weights of a score. Each place costs as much as
scoring the whole vocabulary, which is why only a sample is taken.
"""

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
_CUTS_AT_ONCE = 512
_COSTS_AT_ONCE = 1 << 18


@dataclass(frozen=True, eq=False)
class Cuts:
    """Sentences of a text, each cut off before a word that is to be guessed."""

    text: Text
    """The text, in the ids of the models that will be asked."""
    places: I64
    """Where the words to guess are in `text.words`."""

    @classmethod
    def in_sentences(
        cls, model: LanguageModel, source: TextSource, count: int, seed: int = 0
    ) -> "Cuts":
        """One random word of each of `count` sentences, or of all if there are fewer."""
        text = text_for(model, source)
        random = np.random.default_rng(seed)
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
        """The words to guess."""
        return self.text.words[self.places]

    def ask(
        self,
        models: Sequence[LanguageModel],
        use: Callable[[list[F32], I32], _Result],
        jobs: int | None = None,
    ) -> Iterator[_Result]:
        """Ask the models about a few cuts at a time, and yield what `use` makes of the answers.

        Args:
            models: The models to ask.
            use: It gets each model's costs, with a row for each cut, and then the true words.
            jobs: The number of threads.
        """
        vocabulary = self.text.vocabulary
        step = max(_COSTS_AT_ONCE // len(vocabulary), 1)

        def work(places: I64) -> list[_Result]:
            scorers = [model.scorer(vocabulary) for model in models]
            opened = [(scorer, self.states(scorer, places)) for scorer in scorers]
            results = []
            for start in range(0, len(places), step):
                few = slice(start, start + step)
                rows = [scorer.distribution(states[few]) for scorer, states in opened]
                results.append(use(rows, self.text.words[places[few]]))
            return results

        starts = range(0, len(self.places), _CUTS_AT_ONCE)
        pieces = [self.places[start : start + _CUTS_AT_ONCE] for start in starts]
        answers = parallel_map(work, pieces, jobs, blas=True)
        for results in track(answers, "Guessing words", len(pieces)):
            yield from results

    def states(self, scorer: Scorer, places: I64) -> I64:
        """The state before the word at each place."""
        sentences = np.searchsorted(self.text.offsets, places, "right") - 1
        contexts = Computed(len(places), lambda index: context_of(self.text, sentences[index]))
        states = np.array(scorer.start(contexts))
        reached = self.text.offsets[sentences] + 1
        while (reached < places).any():
            running = np.flatnonzero(reached < places)
            _, states[running] = scorer.advance(states[running], self.text.words[reached[running]])
            reached += 1
        return states


def true_costs(rows: F32, words: I32) -> F32:
    """From each row of costs, that of the true word."""
    return rows[np.arange(len(words)), words]


def log_masses(rows: F32) -> F64:
    """The log of what each row's probabilities or scores sum to."""
    least = np.minimum(rows.min(axis=1), np.finfo(np.float32).max)
    with np.errstate(divide="ignore"):
        sums = np.exp(least[:, None] - rows).sum(axis=1)
        return np.asarray(np.log(sums, dtype=np.float64) - least)
