"""Sparse tables of counts, for the models that are not back-off n-grams.

A `PairTable` counts word pairs at one distance, and a `TripleTable` the words after pairs of
adjacent words. Both are compressed sparse rows, in which a look-up is one binary search.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F64, I32, I64, U8, Bools, frozen, offsets_of
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import BOS, EPSILON
from ..text.text import Text
from ..text.workspace import Workspace
from .counting import count_ngrams
from .ranges import find_in_ranges


@dataclass(frozen=True, eq=False)
class PairTable:
    """For each word v, the words that were seen after it and how often."""

    offsets: I64
    """The words after v are those from offsets[v] up to offsets[v + 1], sorted by id."""
    successors: I32
    counts: I32
    totals: I64
    """For each v, the count of all its pairs, those under the cut-off included."""

    @classmethod
    def count(
        cls, text: Text, distance: int, cutoff: int, workspace: Workspace, jobs: int | None
    ) -> "PairTable":
        """Pairs seen more often than `cutoff`. Sentences are padded on the left with `<s>`."""
        _, pairs = count_ngrams(padded(text, distance, workspace), [distance], workspace, jobs)
        table = cls.of(offsets_of(pairs.fanouts), pairs.words, pairs.counts)
        return table.keeping(pairs.counts > cutoff)

    @classmethod
    def of(cls, offsets: I64, successors: ArrayLike, counts: ArrayLike) -> "PairTable":
        """A table whose totals are the sums of its rows."""
        counts = frozen(counts, np.int32)
        totals = np.diff(offsets_of(counts)[offsets])
        return cls._frozen(offsets, successors, counts, totals)

    @classmethod
    def _frozen(
        cls, offsets: ArrayLike, successors: ArrayLike, counts: ArrayLike, totals: ArrayLike
    ) -> "PairTable":
        return cls(
            frozen(offsets, np.int64),
            frozen(successors, np.int32),
            frozen(counts, np.int32),
            frozen(totals, np.int64),
        )

    def keeping(self, kept: Bools) -> "PairTable":
        """The table with only the kept pairs, and the same totals."""
        offsets = offsets_of(kept)[self.offsets]
        return self._frozen(offsets, self.successors[kept], self.counts[kept], self.totals)

    def transposed(self) -> "PairTable":
        """The table with a row for each later word."""
        offsets = offsets_of(np.bincount(self.successors, minlength=len(self.totals)))
        earlier, counts = _transpose(self.offsets, self.successors, self.counts, offsets.copy())
        return self.of(offsets, earlier, counts)

    def checked(self, vocabulary_size: int) -> "PairTable":
        """The table itself, once it is known that its words can index arrays of this size."""
        words = self.successors
        if len(words) and not 0 <= words.min() <= words.max() < vocabulary_size:
            raise ValueError("a word of a pair is out of range")
        return self

    def row(self, earlier: int) -> slice:
        """Where the pairs of one earlier word are in `successors` and `counts`."""
        return slice(self.offsets[earlier], self.offsets[earlier + 1])

    def frequencies(self, earlier: I32 | I64, words: I32) -> F64:
        """The relative frequency of each word after the earlier word beside it."""
        return self.counts_of(earlier, words) / np.maximum(self.totals.take(earlier), 1)

    def counts_of(self, earlier: I32 | I64, words: I32) -> I32:
        """The count of each pair, or 0."""
        if not len(self.counts):
            return np.zeros(len(words), np.int32)
        places = self.places(earlier, words)
        return np.where(places < 0, 0, self.counts.take(places))

    def places(self, earlier: I32 | I64, words: I32) -> I64:
        """Where each pair is in the table, or -1."""
        lows = self.offsets.take(earlier)
        highs = self.offsets[1:].take(earlier)
        return find_in_ranges(self.successors.view(np.uint8), 4, lows, highs, words)

    @cached_property
    def unlisted(self) -> F64:
        """For each word, the share of its pairs that the cut-off dropped; 1 if it has none."""
        listed = np.zeros(len(self.totals))
        has_pairs = np.diff(self.offsets) > 0
        sums = np.add.reduceat(self.counts, self.offsets[:-1][has_pairs])
        listed[has_pairs] = sums / self.totals[has_pairs]
        return 1 - listed

    def content(self, compact: bool) -> Content:
        """What a file holds. The compact form is exact and compresses well, but is not mapped."""
        fanouts = np.diff(self.offsets).astype(np.int32)
        sizes = {"fanouts": fanouts, "totals": self.totals}
        if not compact:
            return {**sizes, "successors": self.successors, "counts": self.counts}
        gaps = np.diff(self.successors, prepend=0)
        row_starts = self.offsets[:-1][fanouts > 0]
        gaps[row_starts] = self.successors[row_starts]
        return {**sizes, "gaps": _byte_planes(gaps), "counts": _byte_planes(self.counts)}

    @classmethod
    def from_content(cls, content: Content, rows: int) -> "PairTable":
        """The reverse of `content`, for a table that should have so many rows."""
        fanouts = content["fanouts"]
        offsets = offsets_of(fanouts)
        if "gaps" in content:
            sums = offsets_of(_from_byte_planes(content["gaps"]))
            successors = sums[1:] - np.repeat(sums[offsets[:-1]], fanouts)
            counts = _from_byte_planes(content["counts"])
        else:
            successors = content["successors"]
            counts = content["counts"]
        table = cls._frozen(offsets, successors, counts, content["totals"])
        rows_fit = fanouts.shape == table.totals.shape == (rows,) and fanouts.min() >= 0
        if not (rows_fit and table.successors.shape == table.counts.shape == (offsets[-1],)):
            raise ValueError("the tables of word pairs do not fit together")
        return table


@dataclass(frozen=True, eq=False)
class TripleTable:
    """For each history of two adjacent words, the words that were seen at one distance after it."""

    histories: PairTable
    """Its pairs, in which 0 stands for `<s>`, number the rows of `words` from 1."""
    words: PairTable
    """Row 0 is empty, and stands for a history that was never seen."""

    @classmethod
    def count(cls, text: Text, distance: int, jobs: int | None) -> "TripleTable":
        """The later word of a history is `distance` places back. Sentences are padded."""
        longer = padded(text, distance + 1, Workspace())
        # Counting stops at `<s>`, so `<eps>` takes its place and is dropped as a last word.
        tokens = np.where(longer.words == BOS, np.int32(EPSILON), longer.words)
        longer = Text(text.vocabulary, frozen(tokens, np.int32), longer.offsets, longer.documents)
        _, pairs, triples = count_ngrams(longer, [1, 1 + distance], Workspace(), jobs)
        kept = triples.words != EPSILON
        offsets = np.append(0, offsets_of(kept)[offsets_of(triples.fanouts)])
        return cls(
            PairTable.of(offsets_of(pairs.fanouts), pairs.words, pairs.counts),
            PairTable.of(offsets, triples.words[kept], triples.counts[kept]),
        )

    def rows(self, earlier: I64, later: I64) -> I64:
        """The row of `words` for each history."""
        earlier = np.where(earlier == BOS, EPSILON, earlier)
        later = np.where(later == BOS, EPSILON, later)
        return self.histories.places(earlier, later.astype(np.int32)) + 1

    def listed(self, row: int) -> tuple[I32, I32]:
        """The words seen after a history, and their counts."""
        span = self.words.row(row)
        return self.words.successors[span], self.words.counts[span]

    def content(self, compact: bool) -> Content:
        """What a file holds."""
        return {"histories": self.histories.content(compact), "words": self.words.content(compact)}

    @classmethod
    def from_content(cls, content: Content, vocabulary_size: int) -> "TripleTable":
        """The reverse of `content`."""
        histories = PairTable.from_content(content["histories"], vocabulary_size)
        words = PairTable.from_content(content["words"], len(histories.counts) + 1)
        return cls(histories, words.checked(vocabulary_size))


def padded(text: Text, length: int, workspace: Workspace) -> Text:
    """The text with `length` times `<s>` before each sentence."""
    if length == 1:
        return text
    words = workspace.zeros(len(text.words) + (length - 1) * len(text), np.int32)
    _pad(text.words, length, words)
    offsets = text.offsets + (length - 1) * np.arange(len(text.offsets))
    return Text(text.vocabulary, frozen(words, np.int32), offsets, text.documents)


def _byte_planes(values: ArrayLike) -> U8:
    """All lowest bytes, then all second bytes, and so on while any is not 0."""
    numbers = np.ascontiguousarray(values, "<u4")
    width = (int(numbers.max(initial=1)).bit_length() + 7) // 8
    return numbers.view(np.uint8).reshape(-1, 4).T[:width]


def _from_byte_planes(planes: U8) -> I64:
    shifted = [plane.astype(np.int64) << 8 * index for index, plane in enumerate(planes)]
    numbers: I64 = np.sum(shifted, axis=0)
    return numbers


@kernel
def _transpose(offsets: I64, successors: I32, counts: I32, next_free: I64) -> tuple[I32, I32]:
    """The earlier word and the count of each pair, sorted by the later word."""
    earlier = np.empty(len(counts), np.int32)
    new_counts = np.empty(len(counts), np.int32)
    for word in range(len(offsets) - 1):
        for place in range(offsets[word], offsets[word + 1]):
            new_place = next_free[successors[place]]
            next_free[successors[place]] += 1
            earlier[new_place] = word
            new_counts[new_place] = counts[place]
    return earlier, new_counts


@kernel(allocates=False)
def _pad(words: I32, length: int, longer: I32) -> None:
    place = 0
    for word in words:
        for _ in range(length if word == BOS else 1):
            longer[place] = word
            place += 1
