"""Class n-grams: P(w | h) = P(w | w's class) P(w's class | the classes before)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import F32, I32, I64, frozen
from ...core.errors import InputError
from ...core.io.store import Content
from ...core.vocabulary import EOS, MARKERS, Vocabulary
from ..ngram.model import NgramModel
from ..ngram.smoothing import train_ngram
from ..protocol import DelegatingScorer, LanguageModel, Scorer
from ..text.text import TextSource, VocabularySource, as_text
from ..unigram import costs_of
from ..vocabulary_map import word_ids
from .exchange import cluster_words
from .word_classes import WordClasses


@dataclass(eq=False, repr=False)
class ClassModel(LanguageModel):
    kind = "class"

    vocabulary: Vocabulary
    classes: I32
    """Each word's id in the vocabulary of `ngram`."""
    membership: F32
    """The cost of each word, given its class."""
    ngram: NgramModel

    def __post_init__(self) -> None:
        self.history = self.ngram.history

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return ClassScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        classes = len(self.ngram.vocabulary) - len(MARKERS)
        return super().describe() | {
            "classes": classes,
            "order": self.ngram.order,
            "ngrams": self.ngram.counts,
        }

    def content(self, compact: bool) -> Content:
        words = {
            "vocabulary": self.vocabulary.to_array(),
            "classes": self.classes,
            "membership": self.membership,
        }
        return {**words, "ngram": self.ngram}

    @classmethod
    def from_content(cls, content: Content) -> "ClassModel":
        vocabulary, ngram = Vocabulary.from_array(content["vocabulary"]), content["ngram"]
        classes = frozen(content["classes"], np.int32).reshape(len(vocabulary))
        if (
            not isinstance(ngram, NgramModel)
            or classes.min() < 0
            or classes.max() >= len(ngram.vocabulary)
        ):
            raise ValueError("a word's class is out of range")
        return cls(
            vocabulary,
            classes,
            frozen(content["membership"], np.float32).reshape(len(vocabulary)),
            ngram,
        )

    def __repr__(self) -> str:
        classes = len(self.ngram.vocabulary) - len(MARKERS)
        return f"<{self.ngram.order}-gram over {classes:,} classes, of {sum(self.ngram.counts):,} n-grams>"


def train_classes(
    text: TextSource,
    classes: int | Mapping[str, str] = 300,
    order: int = 3,
    vocabulary: VocabularySource = None,
    cutoffs: Sequence[int] | None = None,
    *,
    jobs: int | None = None,
) -> ClassModel:
    """A Kneser-Ney n-gram over each word's class, or over so many classes found by `cluster_words`."""
    if cutoffs and cutoffs[0]:
        raise InputError("every class must stay, so the first cut-off must be 0")
    text = as_text(text, vocabulary)
    found = (
        cluster_words(text, classes, jobs=jobs)
        if isinstance(classes, int)
        else WordClasses(classes)
    )
    names, ids = found.numbered(text.vocabulary)
    frequencies = text.frequencies()
    frequencies[:EOS] = 1
    membership = costs_of(frequencies / np.bincount(ids, frequencies)[ids])
    ngram = train_ngram(
        replace(text, vocabulary=names, words=frozen(ids[text.words], np.int32)),
        order,
        None,
        cutoffs,
        jobs=jobs,
    )
    return ClassModel(text.vocabulary, frozen(ids, np.int32), membership, ngram)


class ClassScorer(DelegatingScorer):
    def __init__(self, model: ClassModel, vocabulary: Vocabulary) -> None:
        ids = word_ids(model.vocabulary, vocabulary)
        self.vocabulary, self._classes, self._membership = (
            vocabulary,
            model.classes[ids],
            model.membership[ids],
        )
        self.of_classes = model.ngram.scorer(model.ngram.vocabulary)
        super().__init__(self.of_classes)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.of_classes.advance(states, self._classes.take(words))
        return costs + self._membership.take(words), after

    def peek(self, states: I64, words: I32) -> F32:
        return self.of_classes.peek(states, self._classes.take(words)) + self._membership.take(
            words
        )

    def distribution(self, states: I64) -> F32:
        return self.of_classes.distribution(states).take(self._classes, axis=1) + self._membership

    def finish(self, states: I64) -> F32:
        return Scorer.finish(self, states)
