"""Zhang and Huang's bigram of words and special classes, such as names, numbers and affixes.

It is the term B of their equation 6. A word whose class binds to the left is predicted as that
class, times K(w), its share of the class. A word whose class binds to the right predicts the next
word as that class. All four cases are one table of pairs, so a word costs one binary search.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from ...core.arrays import F32, F64, I32, I64, Bools, frozen, offsets_of
from ...core.errors import InputError, StrPath, some, warn
from ...core.io.store import Content
from ...core.io.tables import listed_words, read_list
from ..classes.word_classes import as_classes
from ..ngram.count_tables import PairTable
from ..text.text import Text
from ..text.workspace import Workspace

Side = Literal["left", "right", "both"]
_SIDES: dict[str, Side] = {side: side for side in get_args(Side)}
_COLUMNS = {"class": "class name", "side": "side", "words": "words word"}


@dataclass(frozen=True)
class SpecialClasses:
    """The word classes that the improved trigram's bigram uses in place of their words.

    A class that binds to the left stands for its word when that is predicted. One that binds to
    the right stands for it in the history.
    """

    classes: Mapping[str, str] = field(default_factory=dict)
    """Each word's class."""
    sides: Mapping[str, Side] = field(default_factory=dict)
    """Where each special class binds. Other classes are ignored."""
    uniform: bool = False
    """Whether the words of a class share it equally, as in the paper, and not by frequency."""
    divided: bool = False
    """Whether P(w | the class before) is also divided by that class's size, as in the paper."""

    @classmethod
    def read(cls, path: StrPath) -> "SpecialClasses":
        """Read `path`, whose lines have a class's name, "left", "right" or "both", and words."""
        classes: dict[str, str] = {}
        sides: dict[str, Side] = {}
        for number, line in read_list(path, _COLUMNS):
            fields = listed_words(line)
            if not fields:
                continue
            name = fields[0]
            side = _SIDES.get(fields[1].lower()) if len(fields) > 1 else None
            if side is None or sides.setdefault(name, side) != side:
                cause = f"expected a class, one side for it ({some(_SIDES)}) and its words"
                raise InputError(f'{cause}; found "{line[:60]}"', path, number)
            for word in fields[2:]:
                if classes.setdefault(word, name) != name:
                    cause = f'"{word}" is already in the class "{classes[word]}"'
                    raise InputError(cause, path, number)
        return cls(classes, sides)


@dataclass(frozen=True, eq=False)
class BindingBigram:
    """Relative frequencies of pairs of words or classes. A class has the id of its first word."""

    pairs: PairTable
    as_earlier: I32
    """For each word, its id in `pairs` as the history."""
    as_later: I32
    """For each word, its id in `pairs` as the predicted word."""
    shares: F64
    """K(w), or 1."""
    divisors: F64
    """For each earlier word, what divides the score of a word that does not bind."""
    binds_left: Bools

    @classmethod
    def count(cls, text: Text, special: SpecialClasses, jobs: int | None) -> "BindingBigram":
        """Count the text's bigrams, with each class that binds in place of its words."""
        size = len(text.vocabulary)
        names = as_classes(special.classes).names_for(text.vocabulary)
        sides = np.array([special.sides.get(name or "", "") for name in names])
        if special.sides and (sides == "").all():
            raise InputError("no word of the vocabulary is in a special class")
        if not special.sides and (special.uniform or special.divided):
            warn("there are no special classes, so uniform and divided have no effect")
        binds_left = np.isin(sides, ("left", "both"))
        binds_right = np.isin(sides, ("right", "both"))

        first_words: dict[str | None, int] = {}
        class_ids = [first_words.setdefault(name, id) for id, name in enumerate(names)]
        as_later = np.where(binds_left, class_ids, np.arange(size)).astype(np.int32)
        as_earlier = np.where(binds_right, class_ids, np.arange(size)).astype(np.int32)
        pairs = _merged(PairTable.count(text, 1, 0, Workspace(), jobs), as_earlier, as_later)

        weights = np.ones(size) if special.uniform else np.maximum(text.counts(), 0.5)
        shares = weights / np.bincount(as_later, weights)[as_later]
        divisors = np.bincount(as_earlier)[as_earlier] if special.divided else np.ones(size)
        return cls(pairs, as_earlier, as_later, shares, divisors.astype(np.float64), binds_left)

    def scores(self, earlier: I64, words: I32) -> F64:
        """B for each word after the earlier word beside it."""
        frequencies = self.pairs.frequencies(self.as_earlier[earlier], self.as_later[words])
        scores = frequencies * self.shares[words]
        return np.where(self.binds_left[words], scores, scores / self.divisors[earlier])

    def all_scores(self, earlier: int) -> F32:
        """B for every word after one earlier word."""
        history = self.as_earlier[earlier]
        row = self.pairs.row(history)
        total = max(self.pairs.totals[history], 1)
        frequencies = np.zeros(len(self.shares))
        frequencies[self.pairs.successors[row]] = self.pairs.counts[row] / total
        scores = frequencies.take(self.as_later) * self.shares
        return np.where(self.binds_left, scores, scores / self.divisors[earlier]).astype(np.float32)

    def content(self, compact: bool) -> Content:
        """What a file holds."""
        return {**vars(self), "pairs": self.pairs.content(compact)}

    @classmethod
    def from_content(cls, content: Content, size: int) -> "BindingBigram":
        """The reverse of `content`, for a vocabulary of this size."""

        def column(name: str, dtype: type[np.generic]) -> Any:
            return frozen(content[name], dtype).reshape(size)

        bigram = cls(
            pairs=PairTable.from_content(content["pairs"], size).checked(size),
            as_earlier=column("as_earlier", np.int32),
            as_later=column("as_later", np.int32),
            shares=column("shares", np.float64),
            divisors=column("divisors", np.float64),
            binds_left=column("binds_left", np.bool_),
        )
        if any(ids.min() < 0 or ids.max() >= size for ids in (bigram.as_earlier, bigram.as_later)):
            raise ValueError("a word's class is out of range")
        return bigram


def _merged(pairs: PairTable, as_earlier: I32, as_later: I32) -> PairTable:
    """The table with its words mapped to new ids, and the counts of equal pairs added up."""
    size = len(as_earlier)
    earlier = np.repeat(as_earlier.astype(np.int64), np.diff(pairs.offsets))
    keys, merged_places = np.unique(
        earlier * size + as_later[pairs.successors], return_inverse=True
    )
    earlier, later = np.divmod(keys, size)
    offsets = offsets_of(np.bincount(earlier, minlength=size))
    return PairTable.of(offsets, later, np.bincount(merged_places, pairs.counts))
