"""Zhang and Huang's bigram of words and special classes, such as names, numbers, measures and affixes.

A word whose class binds to the left is predicted as that class, times K(w), its share of the class. A word whose class
binds to the right predicts the next word as that class.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools, frozen, offsets_of
from ...core.errors import InputError, StrPath, some
from ...core.io.store import Content
from ...core.io.tables import listed_words, read_list
from ..classes.word_classes import WordClasses
from ..ngram.count_tables import PairTable
from ..text.text import Text
from ..text.workspace import Workspace

Side = Literal["left", "right", "both"]
_COLUMNS = {"class": "class name", "side": "side", "words": "words word"}


@dataclass(frozen=True)
class SpecialClasses:
    classes: Mapping[str, str] = field(default_factory=dict)
    """Each word's class."""
    sides: Mapping[str, Side] = field(default_factory=dict)
    """Where each special class binds. Other classes are ignored."""
    uniform: bool = False
    """Whether the words of a class share it equally, as in the paper, and not by their frequencies."""
    divided: bool = False
    """Whether P(w | the class before) is also divided by the size of that class, as in the paper."""

    @classmethod
    def read(cls, path: StrPath) -> "SpecialClasses":
        """From lines of a class's name, then "left", "right" or "both", then its words."""
        classes: dict[str, str] = {}
        sides: dict[str, Side] = {}
        for number, line in read_list(path, _COLUMNS):
            if not (fields := listed_words(line)):
                continue
            side = next(
                (side for side in get_args(Side) if fields[1:2] and fields[1].lower() == side), None
            )
            if side is None or sides.setdefault(fields[0], side) != side:
                cause = f"expected a class, one side for it ({some(get_args(Side))}) and its words"
                raise InputError(f'{cause}; found "{line[:60]}"', path, number)
            for word in fields[2:]:
                if classes.setdefault(word, fields[0]) != fields[0]:
                    raise InputError(
                        f'"{word}" is already in the class "{classes[word]}"', path, number
                    )
        return cls(classes, sides)


@dataclass(frozen=True, eq=False)
class BindingBigram:
    """In `pairs`, a class that binds has the id of its first word."""

    pairs: PairTable
    as_earlier: I32
    as_later: I32
    shares: F64
    """K(w), or 1."""
    divisors: F64
    """For each earlier word, what divides the score of a word that does not bind."""
    binds_left: Bools

    @classmethod
    def count(cls, text: Text, special: SpecialClasses, jobs: int | None) -> "BindingBigram":
        names, size = WordClasses(special.classes).names_for(text.vocabulary), len(text.vocabulary)
        firsts: dict[str | None, int] = {}
        homes = np.array([firsts.setdefault(name, id) for id, name in enumerate(names)], np.int32)
        sides = np.array([special.sides.get(name or "", "") for name in names])
        if special.sides and not (sides != "").any():
            raise InputError("no word of the vocabulary is in a special class")
        left, right = np.isin(sides, ("left", "both")), np.isin(sides, ("right", "both"))
        as_later, as_earlier = (
            np.where(binds, homes, np.arange(size, dtype=np.int32)) for binds in (left, right)
        )

        plain = PairTable.count(text, 1, 0, Workspace(), jobs)
        cells = (
            np.repeat(as_earlier.astype(np.int64) * size, np.diff(plain.offsets))
            + as_later[plain.successors]
        )
        cells, which = np.unique(cells, return_inverse=True)
        offsets = offsets_of(np.bincount(cells // size, minlength=size))
        pairs = PairTable.of(offsets, cells % size, np.bincount(which, plain.counts))
        weights = np.ones(size) if special.uniform else np.maximum(text.counts(), 0.5)
        divisors = np.bincount(as_earlier)[as_earlier] if special.divided else np.ones(size)
        shares = weights / np.bincount(as_later, weights)[as_later]
        return cls(pairs, as_earlier, as_later, shares, divisors.astype(np.float64), left)

    def scores(self, earlier: I64, words: I32) -> F64:
        found = (
            self.pairs.frequencies(self.as_earlier[earlier], self.as_later[words])
            * self.shares[words]
        )
        return np.where(self.binds_left[words], found, found / self.divisors[earlier])

    def all_scores(self, earlier: int) -> F32:
        row, seen = self.as_earlier[earlier], np.zeros(len(self.shares))
        listed = slice(*self.pairs.offsets[row : row + 2])
        seen[self.pairs.successors[listed]] = self.pairs.counts[listed] / max(
            self.pairs.totals[row], 1
        )
        found = seen.take(self.as_later) * self.shares
        return np.where(self.binds_left, found, found / self.divisors[earlier]).astype(np.float32)

    def content(self, compact: bool) -> Content:
        return {**vars(self), "pairs": self.pairs.content(compact)}

    @classmethod
    def from_content(cls, content: Content, words: int) -> "BindingBigram":
        earlier, later = (
            frozen(content[name], np.int32).reshape(words) for name in ("as_earlier", "as_later")
        )
        shares, divisors = (
            frozen(content[name], np.float64).reshape(words) for name in ("shares", "divisors")
        )
        if min(earlier.min(), later.min()) < 0 or max(earlier.max(), later.max()) >= words:
            raise ValueError("a word's class is out of range")
        pairs = PairTable.from_content(content["pairs"], words).checked(words)
        return cls(
            pairs,
            earlier,
            later,
            shares,
            divisors,
            frozen(content["binds_left"], np.bool_).reshape(words),
        )
