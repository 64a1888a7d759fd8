"""Counts of words after pairs of adjacent words, as a sparse table."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import I32, I64, frozen, offsets_of
from ...core.io.store import Content
from ...core.vocabulary import BOS, EPSILON
from ..text.text import Text
from ..text.workspace import Workspace
from .counting import count_ngrams
from .pairs import PairTable, padded


@dataclass(frozen=True, eq=False)
class TripleTable:
    histories: PairTable
    """Its pairs, in which 0 stands for `<s>`, number the rows of `words` from 1."""
    words: PairTable
    """Row 0 is empty, and stands for a history that was never seen."""

    @classmethod
    def count(cls, text: Text, distance: int, jobs: int | None) -> "TripleTable":
        """The later word of a history is `distance` places back. Sentences are padded on the left with `<s>`."""
        longer = padded(text, distance + 1, Workspace())
        tokens = frozen(
            np.where(longer.words == BOS, np.int32(EPSILON), longer.words), np.int32
        )  # `<s>` ends a count
        longer = Text(text.vocabulary, tokens, longer.offsets, longer.documents)
        _, pairs, triples = count_ngrams(longer, [1, 1 + distance], Workspace(), jobs)
        kept = triples.words != EPSILON
        offsets = np.append(0, offsets_of(kept)[offsets_of(triples.fanouts)])
        return cls(
            PairTable.of(offsets_of(pairs.fanouts), pairs.words, pairs.counts),
            PairTable.of(offsets, triples.words[kept], triples.counts[kept]),
        )

    def rows(self, earlier: I64, later: I64) -> I64:
        earlier, later = (np.where(words == BOS, EPSILON, words) for words in (earlier, later))
        return self.histories.places(earlier, later.astype(np.int32)) + 1

    def listed(self, row: int) -> tuple[I32, I32]:
        """The words seen after a history, and their counts."""
        span = slice(*self.words.offsets[row : row + 2])
        return self.words.successors[span], self.words.counts[span]

    def content(self, compact: bool) -> Content:
        return {"histories": self.histories.content(compact), "words": self.words.content(compact)}

    @classmethod
    def from_content(cls, content: Content, words: int) -> "TripleTable":
        histories = PairTable.from_content(content["histories"], words)
        return cls(
            histories,
            PairTable.from_content(content["words"], len(histories.counts) + 1).within(words),
        )
