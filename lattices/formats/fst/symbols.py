"""Kaldi's and OpenFst's numbers for words, as listed in a `words.txt`."""

from collections.abc import Iterator

import numpy as np

from ....core.arrays import I32
from ....core.errors import InputError, StrPath, some
from ....core.io.text import read_blocks
from ....core.vocabulary import EPSILON, MARKERS, UNKNOWN, Vocabulary
from ...lattice import Lattice

LARGEST_LABEL = 1 << 27
UNLISTED = -1
NEEDS_WORDS = (
    "the lattices hold numbers for words; give Kaldi's words.txt with --words. "
    "If they were converted from Kaldi's format, convert them again with it"
)


class Symbols:
    """A word list. Label 0 is epsilon, whatever it is called."""

    def __init__(self, path: StrPath) -> None:
        self.path = path
        words, labels = _columns(b"".join(read_blocks(path)).decode(), path)
        if (labels == 0).any():
            words[int((labels == 0).argmax())] = MARKERS[EPSILON]
        self.vocabulary = Vocabulary(words)
        ids = self.vocabulary.ids(words)
        self._ids = np.full(labels.max() + 2, UNLISTED, np.int32)
        self._ids[labels], self._ids[0] = ids, EPSILON
        if (clashes := self._ids[labels] != ids).any():
            raise InputError(f"the number {labels[clashes.argmax()]} is given to two words", path)
        self._labels = np.full(len(self.vocabulary), UNLISTED, np.int32)
        self._labels[ids[::-1]], self._labels[EPSILON] = labels[::-1], 0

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
        """The label of each word, or UNLISTED."""
        ids = self.vocabulary.ids(vocabulary)
        labels = self._labels[ids]
        labels[(ids == UNKNOWN) & (np.arange(len(ids)) != UNKNOWN)] = UNLISTED
        return labels


def numbered(labels: I32) -> tuple[Vocabulary, I32]:
    """For want of a word list: the labels' digits as words, and the id of each label."""
    distinct, places = np.unique(labels, return_inverse=True)
    words = [str(label) if label else MARKERS[EPSILON] for label in distinct.tolist()]
    vocabulary = Vocabulary(words)
    return vocabulary, vocabulary.ids(words)[places]


def is_numbered(vocabulary: Vocabulary) -> bool:
    words = vocabulary.words[len(MARKERS) :]
    return bool(words) and all(
        word.isdecimal() and word[0] != "0" and len(word) < 10 for word in words
    )


class Labeller:
    """Numbers the words of lattices that are being written: by a word list, or else as they come."""

    def __init__(self, symbols: Symbols | None) -> None:
        self.symbols = symbols
        self.invented: dict[str, int] = {}
        self._kept_numbers = False
        self._vocabulary: Vocabulary | None = None
        self._labels = np.zeros(0, np.int32)

    def __call__(self, lattice: Lattice) -> I32:
        """The label of each arc."""
        if lattice.vocabulary != self._vocabulary:
            self._vocabulary, self._labels = lattice.vocabulary, self._table(lattice.vocabulary)
        labels = self._labels.take(lattice.words)
        if self.symbols and labels.min(initial=0) == UNLISTED:
            words = (lattice.vocabulary[id] for id in np.unique(lattice.words[labels == UNLISTED]))
            raise InputError(
                f"the word list lacks words of the lattices: {some(words)}", self.symbols.path
            )
        return labels

    def _table(self, vocabulary: Vocabulary) -> I32:
        if self.symbols:
            return self.symbols.labels(vocabulary)
        if is_numbered(vocabulary) and not self.invented:
            self._kept_numbers = True
            return np.array(
                [0] * len(MARKERS) + list(map(int, vocabulary.words[len(MARKERS) :])), np.int32
            )
        if self._kept_numbers:
            if len(vocabulary) > len(MARKERS):
                raise InputError(
                    "some lattices hold numbers and others words; give a word list with --words"
                )
            return np.zeros(len(MARKERS), np.int32)
        return np.array(
            [self.invented.setdefault(word, len(self.invented)) for word in vocabulary], np.int32
        )

    def word_list(self) -> Iterator[str]:
        return (f"{word} {label}" for word, label in self.invented.items())


def _columns(text: str, path: StrPath) -> tuple[list[str], I32]:
    fields = text.split()
    words, numbers = fields[::2], fields[1::2]
    if not (len(words) == len(numbers) == text.count("\n") and "".join(numbers).isdecimal()):
        words, numbers = _columns_by_line(text, path)
    if not words:
        raise InputError("the word list is empty", path)
    labels = list(map(int, numbers)) if max(map(len, numbers)) < 20 else [LARGEST_LABEL + 1]
    if max(labels) > LARGEST_LABEL:
        raise InputError(f"a word's number is above {LARGEST_LABEL:,}", path)
    return words, np.array(labels, np.int32)


def _columns_by_line(text: str, path: StrPath) -> tuple[list[str], list[str]]:
    """The slow way, which allows blank lines and wide spaces inside words, and finds the line at fault."""
    words, numbers = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if fields := [field.decode() for field in line.encode().split()]:
            if len(fields) != 2 or not fields[1].isdecimal():
                raise InputError(
                    f'expected "word number" as in Kaldi\'s words.txt, found "{line[:60]}"',
                    path,
                    number,
                )
            words.append(fields[0])
            numbers.append(fields[1])
    return words, numbers
