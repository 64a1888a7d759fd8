"""Kaldi's and OpenFst's numbers for words, as a symbol table such as `words.txt` lists them.

A label is a word's number in a file, and an id is its number in our `Vocabulary`. Each direction
is one array, so a whole batch is translated by one look-up.
"""

from collections.abc import Iterator

import numpy as np

from ....core.arrays import I32
from ....core.errors import InputError, StrPath, some
from ....core.io.text import read_text
from ....core.vocabulary import EPSILON, MARKERS, UNKNOWN, Vocabulary
from ....core.word_forms import split_fields
from ...lattice import Lattice

LARGEST_LABEL = 1 << 27
UNLISTED = -1
NEEDS_WORDS = (
    "the lattices hold numbers for words; give Kaldi's words.txt with --words. "
    "If they were converted from Kaldi's format, convert them again with it"
)


class Symbols:
    """A symbol table. Label 0 is epsilon, whatever it is called."""

    def __init__(self, path: StrPath) -> None:
        self.path = path
        words, labels = _columns(read_text(path), path)
        if (labels == 0).any():
            words[int((labels == 0).argmax())] = MARKERS[EPSILON]
        self.vocabulary = Vocabulary(words)
        ids = self.vocabulary.ids(words)

        # One more entry stays unlisted, and every larger label is clipped to it.
        self._ids = np.full(labels.max() + 2, UNLISTED, np.int32)
        self._ids[labels] = ids
        self._ids[0] = EPSILON
        clashes = self._ids[labels] != ids
        if clashes.any():
            raise InputError(f"the number {labels[clashes.argmax()]} is given to two words", path)

        # Assigning backward gives a word that is listed twice its first label.
        self._labels = np.full(len(self.vocabulary), UNLISTED, np.int32)
        self._labels[ids[::-1]] = labels[::-1]
        self._labels[EPSILON] = 0

    def ids(self, labels: I32) -> I32:
        """The id in `vocabulary` of each label, which must be listed."""
        ids = self._ids.take(labels, mode="clip")
        if labels.min(initial=0) < 0 or ids.min(initial=0) == UNLISTED:
            label = labels[((labels < 0) | (ids == UNLISTED)).argmax()]
            raise InputError(
                f"word number {label} is not in {self.path}; is that the word list of this file?"
            )
        return ids

    def labels(self, vocabulary: Vocabulary) -> I32:
        """The label of each word of any vocabulary, or UNLISTED."""
        ids = self.vocabulary.ids(vocabulary)
        labels = self._labels[ids]
        is_missing = ids == UNKNOWN
        is_missing[UNKNOWN] = False
        labels[is_missing] = UNLISTED
        return labels


def numbered(labels: I32) -> tuple[Vocabulary, I32]:
    """For want of a symbol table: a vocabulary of the labels' digits, and the id of each label."""
    distinct, positions = np.unique(labels, return_inverse=True)
    words = [str(label) if label else MARKERS[EPSILON] for label in distinct.tolist()]
    vocabulary = Vocabulary(words)
    return vocabulary, vocabulary.ids(words)[positions]


def is_numbered(vocabulary: Vocabulary) -> bool:
    """Whether its words are all labels, as `numbered` makes them."""
    words = vocabulary.words[len(MARKERS) :]
    return bool(words) and all(
        word.isdecimal() and word[0] != "0" and len(word) < 10 for word in words
    )


class Labeller:
    """Numbers the words of lattices that are being written.

    It goes by a symbol table if there is one. Otherwise words that are numbers keep them, and other
    words are numbered as they come, in `invented`.
    """

    def __init__(self, symbols: Symbols | None) -> None:
        self.symbols = symbols
        self.invented: dict[str, int] = {}
        self._has_kept_numbers = False
        self._vocabulary: Vocabulary | None = None
        self._labels = np.zeros(0, np.int32)

    def __call__(self, lattice: Lattice) -> I32:
        """The label of each arc."""
        if lattice.vocabulary != self._vocabulary:
            self._labels = self._labels_of(lattice.vocabulary)
            self._vocabulary = lattice.vocabulary
        labels = self._labels.take(lattice.words)
        if self.symbols and labels.min(initial=0) == UNLISTED:
            ids = np.unique(lattice.words[labels == UNLISTED])
            words = some(lattice.vocabulary[id] for id in ids)
            cause = f"the word list lacks words of the lattices: {words}"
            raise InputError(cause, self.symbols.path)
        return labels

    def word_list(self) -> Iterator[str]:
        """The lines of a symbol table for the invented labels."""
        return (f"{word} {label}" for word, label in self.invented.items())

    def _labels_of(self, vocabulary: Vocabulary) -> I32:
        if self.symbols:
            return self.symbols.labels(vocabulary)
        words = vocabulary.words[len(MARKERS) :]
        holds_numbers = is_numbered(vocabulary) and not self.invented
        if holds_numbers or (self._has_kept_numbers and not words):
            self._has_kept_numbers = True
            return np.array([0] * len(MARKERS) + [int(word) for word in words], np.int32)
        if self._has_kept_numbers:
            cause = "some lattices hold numbers and others words; give a word list with --words"
            raise InputError(cause)
        labels = [self.invented.setdefault(word, len(self.invented)) for word in vocabulary]
        return np.array(labels, np.int32)


def _columns(text: str, path: StrPath) -> tuple[list[str], I32]:
    """The words of a symbol table, and their labels."""
    fields = text.split()
    words = fields[::2]
    numbers = fields[1::2]
    is_regular = len(words) == len(numbers) == text.count("\n") and "".join(numbers).isdecimal()
    if not is_regular:
        words, numbers = _columns_by_line(text, path)
    if not words:
        raise InputError("the word list is empty", path)
    labels = list(map(int, numbers)) if max(map(len, numbers)) < 20 else None
    if labels is None or max(labels) > LARGEST_LABEL:
        raise InputError(f"a word's number is above {LARGEST_LABEL:,}", path)
    return words, np.array(labels, np.int32)


def _columns_by_line(text: str, path: StrPath) -> tuple[list[str], list[str]]:
    """The slow way, which allows blank lines and wide spaces in words, and finds a bad line."""
    words = []
    numbers = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = split_fields(line)
        if not fields:
            continue
        if len(fields) != 2 or not fields[1].isdecimal():
            cause = f'expected "word number" as in Kaldi\'s words.txt, found "{line[:60]}"'
            raise InputError(cause, path, number)
        words.append(fields[0])
        numbers.append(fields[1])
    return words, numbers
