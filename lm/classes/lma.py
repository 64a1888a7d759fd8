"""LMA and LMA', the two rivals of the d-n-gram in Langlois and Smaïli's paper.

Each is made of a trigram and a class trigram. LMA mixes the two. In LMA' the class trigram only
picks the likely classes. The paper gives no rule for that; ours takes the fewest classes that cover
a mass m. Their words share 1 - e in proportion to the trigram, and the other words share e. That
takes a sum over the vocabulary for each history, so LMA' is far slower than its parts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import Vocabulary
from ..combination.mixture import mix
from ..composite import CompositeModel
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel, Scorer
from ..sampling import Cuts
from ..states import JointScorer
from ..text.text import TextSource, VocabularySource, as_text
from ..vocabulary_map import word_ids
from .class_ngram import ClassModel, ClassScorer, train_classes

_MASSES_TO_TRY = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
_DEV_SAMPLE_WORDS = 5000
_HISTORIES_PER_BATCH = 16


@dataclass(eq=False, repr=False)
class LmaPrime(CompositeModel):
    """Langlois and Smaïli's LMA': a word model whose mass moves to the likely word classes.

    See `train_lma`. A history takes a sum over the vocabulary, so it is far slower than its parts.
    """

    kind = "lma prime"
    normalised = True

    words: LanguageModel
    """The model that shares a set of classes' mass among their words."""
    classes: ClassModel
    """The model that picks the likely classes."""
    mass: float
    """m: the likely classes are the fewest that have this much probability."""
    rest: float
    """e: what all words outside them share."""

    def __post_init__(self) -> None:
        in_range = 0 < self.mass < 1 and 0 < self.rest < 1
        if self.words.vocabulary != self.classes.vocabulary or not in_range:
            raise ValueError("the parts of LMA' do not fit together")
        self.vocabulary = self.words.vocabulary

    @property
    def _submodels(self) -> Sequence[LanguageModel]:
        return self.words, self.classes

    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> LanguageModel:
        words, _ = submodels
        return replace(self, words=words) if words.vocabulary == self.vocabulary else words

    @classmethod
    def fit(
        cls, words: LanguageModel, classes: ClassModel, dev: TextSource, jobs: int | None = None
    ) -> "LmaPrime":
        """The model with the m and the e under which a sample of dev text is likeliest.

        Args:
            words: A model over words, such as a trigram.
            classes: A class n-gram with the same vocabulary.
            dev: Text to fit on.
            jobs: How many cores to use. By default, all.
        """
        class_count = len(classes.ngram.vocabulary)

        def observe(distributions: list[F32], true_words: I32) -> F64:
            """For each m: whether each word's class is likely, and the log mass of its side."""
            word_model_masses, class_model_masses = (
                _class_masses(np.exp(-costs), classes.classes, class_count)
                for costs in distributions
            )
            observations = []
            for mass in _MASSES_TO_TRY:
                likely = _likely_classes(class_model_masses, mass)
                is_likely = likely[np.arange(len(true_words)), classes.classes[true_words]]
                on_same_side = likely == is_likely[:, None]
                side_masses = np.where(on_same_side, word_model_masses, 0).sum(axis=1)
                observations.append([is_likely, np.log(side_masses)])
            return np.array(observations)

        sample = Cuts.anywhere(words, dev, _DEV_SAMPLE_WORDS)
        observed = np.concatenate(list(sample.ask([words, classes], observe, jobs)), axis=2)
        is_likely, log_side_masses = observed.swapaxes(0, 1)
        misses = np.count_nonzero(is_likely == 0, axis=1)
        rests = (misses + 0.5) / (is_likely.shape[1] + 1)
        side_log_likelihoods = rests * np.log(rests) + (1 - rests) * np.log1p(-rests)
        best = int((side_log_likelihoods - log_side_masses.mean(axis=1)).argmax())
        return cls(words, classes, _MASSES_TO_TRY[best], float(rests[best]))

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _LmaScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        parts = [self.words.describe(), self.classes.describe()]
        return super().describe() | {"m": self.mass, "e": self.rest, "parts": parts}

    def content(self, compact: bool) -> Content:
        return {"words": self.words, "classes": self.classes, "mass": self.mass, "rest": self.rest}

    @classmethod
    def from_content(cls, content: Content) -> "LmaPrime":
        return cls(
            content["words"], content["classes"], float(content["mass"]), float(content["rest"])
        )

    def __repr__(self) -> str:
        return f"<LMA' with m = {self.mass:g} and e = {self.rest:.3g}>"


def train_lma(
    text: TextSource,
    dev: TextSource,
    classes: int | Mapping[str, str] = 300,
    vocabulary: VocabularySource = None,
    *,
    prime: bool = False,
    jobs: int | None = None,
) -> LanguageModel:
    """Train LMA or LMA' of Langlois and Smaïli's paper, from a trigram and a class trigram.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        dev: Text to fit LMA's weights on, or the two constants of LMA'.
        classes: As for `train_classes`.
        vocabulary: As for `train_ngram`.
        prime: Train LMA', in which the class trigram only picks the likely classes.
        jobs: How many cores to use. By default, all.

    Returns:
        A `Mixture` of the two trigrams, or with `prime` an `LmaPrime`.
    """
    dev = as_text(dev)
    text = as_text(text, vocabulary)
    trigram = train_ngram(text, 3, jobs=jobs)
    class_trigram = train_classes(text, classes, 3, jobs=jobs)
    if prime:
        return LmaPrime.fit(trigram, class_trigram, dev, jobs)
    return mix([trigram, class_trigram], dev, jobs=jobs)


def _likely_classes(probabilities: F64, mass: float) -> Bools:
    """For each row, the fewest classes that cover the mass. Of equals, the earlier comes first."""
    order = np.argsort(-probabilities, axis=1, kind="stable")
    ranked = np.take_along_axis(probabilities, order, 1)
    mass_before = np.cumsum(ranked, axis=1) - ranked
    likely = np.empty(probabilities.shape, np.bool_)
    np.put_along_axis(likely, order, mass_before < mass, 1)
    return likely


@kernel
def _class_masses(probabilities: F32, classes: I32, class_count: int) -> F64:
    """Each row of words' probabilities, summed by class."""
    masses = np.zeros((len(probabilities), class_count))
    for row in range(len(probabilities)):
        for word in range(len(classes)):
            masses[row, np.uint32(classes[word])] += probabilities[row, word]
    return masses


class _LmaScorer(JointScorer):
    def __init__(self, model: LmaPrime, vocabulary: Vocabulary) -> None:
        self._words = model.words.scorer(model.vocabulary)
        self._classes = ClassScorer(model.classes, model.vocabulary)
        super().__init__([self._words, self._classes])
        self.vocabulary = vocabulary
        self._model = model
        self._class_of = model.classes.classes
        self._ids = word_ids(model.vocabulary, vocabulary)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        """The sums are taken once for each distinct history, a few histories at a time."""
        words = self._ids.take(words)
        (costs, _), after = self.advance_parts(states, words)
        _, examples, histories = np.unique(
            self.merge_keys(states), return_index=True, return_inverse=True
        )
        by_history = np.argsort(histories)
        starts = np.arange(0, len(examples), _HISTORIES_PER_BATCH)
        batches = np.split(by_history, np.searchsorted(histories[by_history], starts[1:]))
        for start, queries in zip(starts, batches, strict=False):
            batch_states = states[examples[start : start + _HISTORIES_PER_BATCH]]
            _, class_costs = self._costs_and_corrections(batch_states)
            costs[queries] += class_costs[
                histories[queries] - start, self._class_of[words[queries]]
            ]
        return costs, after

    def distribution(self, states: I64) -> F32:
        costs, class_costs = self._costs_and_corrections(states)
        return (costs + class_costs.take(self._class_of, axis=1)).take(self._ids, axis=1)

    def _costs_and_corrections(self, states: I64) -> tuple[F32, F32]:
        """The word model's costs of all words, and what LMA' adds for the words of each class."""
        model = self._model
        (_, word_states), (_, class_states) = self.parts(states)
        costs = self._words.distribution(word_states)
        class_costs = self._classes.class_scorer.distribution(class_states)
        likely = _likely_classes(np.exp(-class_costs, dtype=np.float64), model.mass)
        masses = _class_masses(np.exp(-costs), self._class_of, likely.shape[1])
        inside = np.where(likely, masses, 0).sum(axis=1, keepdims=True)
        outside = np.where(likely, 0, masses).sum(axis=1, keepdims=True)
        divisors = np.where(likely, inside / (1 - model.rest), outside / model.rest)
        has_both_sides = inside * outside > 0
        return costs, np.log(np.where(has_both_sides, divisors, 1.0)).astype(np.float32)
