"""Counts of word pairs at one distance, as a sparse table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F64, I32, I64, U8, Bools, frozen, offsets_of
from ...core.io.store import Content
from ...core.runtime.kernels import kernel
from ...core.vocabulary import BOS
from ..text.text import Text
from ..text.workspace import Workspace
from .counting import count_ngrams
from .ranges import find_in_ranges


@dataclass(frozen=True, eq=False)
class PairTable:
    offsets: I64
    """The words seen after v are those from offsets[v] up to offsets[v + 1], in the order of their ids."""
    successors: I32
    counts: I32
    totals: I64
    """For each v, the count of all its pairs, those under the cut-off included."""

    @classmethod
    def count(
        cls, text: Text, distance: int, cutoff: int, workspace: Workspace, jobs: int | None
    ) -> "PairTable":
        """Pairs seen more often than `cutoff`. Sentences are padded on the left with `<s>`."""
        fanouts, successors, counts = count_ngrams(
            padded(text, distance, workspace), [distance], workspace, jobs
        )[1]
        return cls.of(offsets_of(fanouts), successors, counts).keeping(counts > cutoff)

    @classmethod
    def of(cls, offsets: I64, successors: ArrayLike, counts: ArrayLike) -> "PairTable":
        counts = frozen(counts, np.int32)
        return cls._frozen(offsets, successors, counts, np.diff(offsets_of(counts)[offsets]))

    def keeping(self, kept: Bools) -> "PairTable":
        """With fewer pairs, and the same totals."""
        return self._frozen(
            offsets_of(kept)[self.offsets], self.successors[kept], self.counts[kept], self.totals
        )

    def transposed(self) -> "PairTable":
        """With a row for each later word."""
        offsets = offsets_of(np.bincount(self.successors, minlength=len(self.totals)))
        return self.of(offsets, *_turn(self.offsets, self.successors, self.counts, offsets.copy()))

    def within(self, words: int) -> "PairTable":
        """The table, once it is known that it can index arrays of so many words."""
        if len(self.counts) and not (0 <= self.successors.min() <= self.successors.max() < words):
            raise ValueError("a word of a pair is out of range")
        return self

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

    def frequencies(self, earlier: I32 | I64, words: I32) -> F64:
        """The share of each earlier word's pairs that end in the word beside it."""
        return self.counts_of(earlier, words) / np.maximum(self.totals.take(earlier), 1)

    def counts_of(self, earlier: I32 | I64, words: I32) -> I32:
        if not len(self.counts):
            return np.zeros(len(words), np.int32)
        places = self.places(earlier, words)
        return np.where(places < 0, 0, self.counts.take(places))

    def places(self, earlier: I32 | I64, words: I32) -> I64:
        """Where each pair is in the table, or -1."""
        ranges = self.offsets.take(earlier), self.offsets[1:].take(earlier)
        return find_in_ranges(self.successors.view(np.uint8), 4, *ranges, words)

    @cached_property
    def unlisted(self) -> F64:
        """For each word, the share of its pairs that the cut-off dropped; 1 if it has none at all."""
        listed = np.zeros(len(self.totals))
        used = np.diff(self.offsets) > 0
        listed[used] = np.add.reduceat(self.counts, self.offsets[:-1][used]) / self.totals[used]
        return 1 - listed

    def content(self, compact: bool) -> Content:
        """The compact form loses nothing and compresses well, but must be unpacked."""
        sizes = {"fanouts": np.diff(self.offsets).astype(np.int32), "totals": self.totals}
        if not compact:
            return {**sizes, "successors": self.successors, "counts": self.counts}
        gaps, starts = (
            np.diff(self.successors, prepend=0),
            self.offsets[:-1][np.diff(self.offsets) > 0],
        )
        gaps[starts] = self.successors[starts]
        return {**sizes, "gaps": _byte_planes(gaps), "counts": _byte_planes(self.counts)}

    @classmethod
    def from_content(cls, content: Content, words: int) -> "PairTable":
        fanouts, counts = content["fanouts"], content["counts"]
        offsets = offsets_of(fanouts)
        if "gaps" in content:
            sums, counts = offsets_of(_from_byte_planes(content["gaps"])), _from_byte_planes(counts)
            successors = sums[1:] - np.repeat(sums[offsets[:-1]], fanouts)
        else:
            successors = content["successors"]
        table = cls._frozen(offsets, successors, counts, content["totals"])
        sizes_fit = fanouts.shape == table.totals.shape == (words,) and fanouts.min() >= 0
        if not (sizes_fit and table.successors.shape == table.counts.shape == (offsets[-1],)):
            raise ValueError("the tables of word pairs do not fit together")
        return table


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
    return (
        numbers.view(np.uint8)
        .reshape(-1, 4)
        .T[: (int(numbers.max(initial=1)).bit_length() + 7) // 8]
    )


def _from_byte_planes(planes: U8) -> I64:
    return np.sum(
        [plane.astype(np.int64) << 8 * index for index, plane in enumerate(planes)], axis=0
    )  # type: ignore[no-any-return]


@kernel
def _turn(offsets: I64, successors: I32, counts: I32, free: I64) -> tuple[I32, I32]:
    earlier, turned = np.empty(len(counts), np.int32), np.empty(len(counts), np.int32)
    for word in range(len(offsets) - 1):
        for place in range(offsets[word], offsets[word + 1]):
            earlier[free[successors[place]]], turned[free[successors[place]]] = word, counts[place]
            free[successors[place]] += 1
    return earlier, turned


@kernel(allocates=False)
def _pad(words: I32, length: int, longer: I32) -> None:
    place = 0
    for word in words:
        for _ in range(length if word == BOS else 1):
            longer[place] = word
            place += 1
