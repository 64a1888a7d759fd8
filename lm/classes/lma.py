"""The two rivals of the d-n-gram in Langlois and Smaïli's paper, each made of a trigram and a class trigram.

LMA mixes the two. In LMA' the class trigram only picks the likely classes. The paper gives no rule for that; ours
takes the fewest classes that cover a mass m. Their words share 1 - e in proportion to the trigram, and the others e.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import Vocabulary
from ..combination.mixture import mix
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel, Scorer
from ..sampling import Cuts
from ..states import JointScorer
from ..text.text import TextSource, VocabularySource, as_text
from ..vocabulary_map import word_ids
from .class_ngram import ClassModel, ClassScorer, train_classes

_MASSES = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
_DEV_WORDS, _STATES_AT_ONCE = 5000, 16


@dataclass(eq=False, repr=False)
class LmaPrime(LanguageModel):
    """A word's cost takes a sum over the vocabulary, so this is far slower than its parts."""

    kind = "lma prime"

    words: LanguageModel
    classes: ClassModel
    mass: float
    rest: float

    def __post_init__(self) -> None:
        if self.words.vocabulary != self.classes.vocabulary or not (
            0 < self.mass < 1 and 0 < self.rest < 1
        ):
            raise ValueError("the parts of LMA' do not fit together")
        self.vocabulary = self.words.vocabulary
        self.history = max(self.words.history or 0, self.classes.history or 0)

    @classmethod
    def fit(
        cls, words: LanguageModel, classes: ClassModel, dev: TextSource, jobs: int | None = None
    ) -> "LmaPrime":
        """With the m and the e under which a sample of `dev` is likeliest."""

        def observe(rows: list[F32], true: I32) -> F64:
            by_word, by_class = (
                _class_masses(np.exp(-each), classes.classes, len(classes.ngram.vocabulary))
                for each in rows
            )
            found = []
            for mass in _MASSES:
                likely = _likely(by_class, mass)
                inside = likely[np.arange(len(true)), classes.classes[true]]
                found.append([inside, np.log((by_word * (likely == inside[:, None])).sum(axis=1))])
            return np.array(found)

        seen = np.concatenate(
            list(Cuts.anywhere(words, dev, _DEV_WORDS).ask([words, classes], observe, jobs)), axis=2
        )
        rests = (np.sum(1 - seen[:, 0], axis=1) + 0.5) / (seen.shape[2] + 1)
        likelihoods = (
            rests * np.log(rests) + (1 - rests) * np.log1p(-rests) - seen[:, 1].mean(axis=1)
        )
        return cls(
            words, classes, _MASSES[likelihoods.argmax()], float(rests[likelihoods.argmax()])
        )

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
    """LMA, or LMA' if `prime`, fitted on `dev`. `classes` are as for `train_classes`."""
    dev, text = as_text(dev), as_text(text, vocabulary)
    trigram, class_trigram = (
        train_ngram(text, 3, jobs=jobs),
        train_classes(text, classes, 3, jobs=jobs),
    )
    return (
        LmaPrime.fit(trigram, class_trigram, dev, jobs)
        if prime
        else mix([trigram, class_trigram], dev, jobs=jobs)
    )


def _likely(probabilities: F64, mass: float) -> Bools:
    """For each row, the fewest classes that cover the mass. Of equals, the earlier comes first."""
    order = np.argsort(-probabilities, axis=1, kind="stable")
    ranked, likely = (
        np.take_along_axis(probabilities, order, 1),
        np.empty(probabilities.shape, np.bool_),
    )
    np.put_along_axis(likely, order, np.cumsum(ranked, axis=1) - ranked < mass, 1)
    return likely


@kernel
def _class_masses(probabilities: F32, classes: I32, size: int) -> F64:
    masses = np.zeros((len(probabilities), size))
    for row in range(len(probabilities)):
        for word in range(len(classes)):
            masses[row, np.uint32(classes[word])] += probabilities[row, word]
    return masses


class _LmaScorer(JointScorer):
    def __init__(self, model: LmaPrime, vocabulary: Vocabulary) -> None:
        self._words, self._classes = (
            model.words.scorer(model.vocabulary),
            ClassScorer(model.classes, model.vocabulary),
        )
        super().__init__([self._words, self._classes])
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        words = self._ids.take(words)
        (costs, _), after = self.advance_parts(states, words)
        _, examples, which = np.unique(
            self.merge_keys(states), return_index=True, return_inverse=True
        )
        order = np.argsort(which)
        starts = np.arange(0, len(examples), _STATES_AT_ONCE)
        for start, queries in zip(
            starts, np.split(order, np.searchsorted(which[order], starts[1:])), strict=False
        ):
            changes = self._changes(states[examples[start : start + _STATES_AT_ONCE]])[1]
            costs[queries] += changes[
                which[queries] - start, self._model.classes.classes[words[queries]]
            ]
        return costs, after

    def distribution(self, states: I64) -> F32:
        rows, changes = self._changes(states)
        return (rows + changes.take(self._model.classes.classes, axis=1)).take(self._ids, axis=1)

    def _changes(self, states: I64) -> tuple[F32, F32]:
        """The trigram's costs of all words, and what the words of each class cost more."""
        model, ((_, word_states), (_, class_states)) = self._model, self.parts(states)
        rows = self._words.distribution(word_states)
        likely = _likely(
            np.exp(-self._classes.of_classes.distribution(class_states), dtype=np.float64),
            model.mass,
        )
        masses = _class_masses(np.exp(-rows), model.classes.classes, likely.shape[1])
        inside, outside = (
            (masses * chosen).sum(axis=1, keepdims=True) for chosen in (likely, ~likely)
        )
        factors = np.where(likely, inside / (1 - model.rest), outside / model.rest)
        return rows, np.log(np.where(inside * outside > 0, factors, 1.0)).astype(np.float32)
