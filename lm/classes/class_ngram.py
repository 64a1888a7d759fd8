"""Class n-grams: P(w | h) = P(w | w's class) P(w's class | the classes before).

A word costs one look-up in an n-gram over classes, which is far smaller than one over words.
"""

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
from .word_classes import as_classes


@dataclass(eq=False, repr=False)
class ClassModel(LanguageModel):
    """An n-gram over word classes, times each word's share of its class. See `train_classes`."""

    kind = "class"

    vocabulary: Vocabulary
    classes: I32
    """Each word's id in the vocabulary of `ngram`."""
    membership: F32
    """The cost of each word, given its class."""
    ngram: NgramModel
    """The model of the classes."""

    def __post_init__(self) -> None:
        self.history = self.ngram.history

    @property
    def _class_count(self) -> int:
        return len(self.ngram.vocabulary) - len(MARKERS)

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return ClassScorer(self, vocabulary)

    def describe(self) -> dict[str, object]:
        return super().describe() | {
            "classes": self._class_count,
            "order": self.ngram.order,
            "ngrams": self.ngram.counts,
        }

    def content(self, compact: bool) -> Content:
        return {
            "vocabulary": self.vocabulary.to_array(),
            "classes": self.classes,
            "membership": self.membership,
            "ngram": self.ngram,
        }

    @classmethod
    def from_content(cls, content: Content) -> "ClassModel":
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        classes = frozen(content["classes"], np.int32).reshape(len(vocabulary))
        membership = frozen(content["membership"], np.float32).reshape(len(vocabulary))
        ngram = content["ngram"]
        class_ids = len(ngram.vocabulary) if isinstance(ngram, NgramModel) else 0
        if classes.min() < 0 or classes.max() >= class_ids:
            raise ValueError("a word's class is out of range")
        return cls(vocabulary, classes, membership, ngram)

    def __repr__(self) -> str:
        ngrams = sum(self.ngram.counts)
        return (
            f"<{self.ngram.order}-gram over {self._class_count:,} classes, of {ngrams:,} n-grams>"
        )


def train_classes(
    text: TextSource,
    classes: int | Mapping[str, str] = 300,
    order: int = 3,
    vocabulary: VocabularySource = None,
    cutoffs: Sequence[int] | None = None,
    *,
    jobs: int | None = None,
) -> ClassModel:
    """Train a class n-gram: P(w | w's class) P(w's class | the classes before).

    The first factor is a relative frequency, and the second a Kneser-Ney n-gram.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        classes: How many to find with `cluster_words`, or each word's class, as in a
            `WordClasses`. Words that have none share one.
        order: The length of the longest n-grams of classes.
        vocabulary: As for `train_ngram`.
        cutoffs: As for `train_ngram`, but the first must be 0.
        jobs: How many cores to use. By default, all.

    Returns:
        A model that sums to 1. It does best mixed or stacked with an n-gram over words.

    >>> from relattice import lm
    >>> lm.train_classes("books.txt", classes=10, order=4).describe()["classes"]
    10
    """
    if cutoffs and cutoffs[0]:
        raise InputError("every class must stay, so the first cut-off must be 0")
    text = as_text(text, vocabulary)
    if isinstance(classes, int):
        classes = cluster_words(text, classes, jobs=jobs)
    class_names, class_ids = as_classes(classes).numbered(text.vocabulary)
    frequencies = text.frequencies()
    frequencies[:EOS] = 1  # `<eps>` and `<s>` are alone in their classes, and 0 / 0 is no share
    membership = costs_of(frequencies / np.bincount(class_ids, frequencies)[class_ids])
    class_text = replace(
        text, vocabulary=class_names, words=frozen(class_ids[text.words], np.int32)
    )
    ngram = train_ngram(class_text, order, cutoffs=cutoffs, jobs=jobs)
    return ClassModel(text.vocabulary, frozen(class_ids, np.int32), membership, ngram)


class ClassScorer(DelegatingScorer):
    """Its states are those of `class_scorer`, which scores classes."""

    def __init__(self, model: ClassModel, vocabulary: Vocabulary) -> None:
        self.class_scorer = model.ngram.scorer(model.ngram.vocabulary)
        super().__init__(self.class_scorer)
        self.vocabulary = vocabulary
        ids = word_ids(model.vocabulary, vocabulary)
        self._classes = model.classes[ids]
        self._membership = model.membership[ids]

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        costs, after = self.class_scorer.advance(states, self._classes.take(words))
        return costs + self._membership.take(words), after

    def peek(self, states: I64, words: I32) -> F32:
        costs = self.class_scorer.peek(states, self._classes.take(words))
        return costs + self._membership.take(words)

    def distribution(self, states: I64) -> F32:
        return self.class_scorer.distribution(states).take(self._classes, axis=1) + self._membership

    def finish(self, states: I64) -> F32:
        return Scorer.finish(self, states)
