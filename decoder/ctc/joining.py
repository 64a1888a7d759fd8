"""Joining a lattice of tokens into a lattice of words.

The nodes are visited in order. Each holds the unfinished words that reach it, which its arcs either
extend or end. A word's spellings multiply with its length, so only the likeliest few go on from a
node, and the time is linear in the arcs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import I64
from ...core.vocabulary import EPSILON, MARKERS, Vocabulary
from ...lattices.algorithms.forward_backward import reduced_costs
from ...lattices.lattice import Lattice
from .ctc_pass import with_more
from .tokens.spelling import Spelling
from .tokens.token_set import Tokens

_MOST_UNFINISHED = 24
_NO_WORD = MARKERS[EPSILON]

# One node of the tokens can become several of the words, which follow each other in this order.
_AFTER_WORD = 0
_BEFORE_WORD = 1
_BETWEEN_WORDS = 2

_WordNode = tuple[int, int, int]
"""A node of the tokens' lattice, one of those three kinds, and a frame. These sort topologically.
It is a plain tuple because very many are made."""


class WordArc(NamedTuple):
    """An arc of the lattice of words."""

    source: _WordNode
    target: _WordNode
    word: str
    acoustic: float = 0.0
    lm: float = 0.0
    tokens: Spelling = ()


class _Unfinished(NamedTuple):
    """The tokens of a word so far."""

    loss: float
    """How much more the best path through them costs than the best of all."""
    start: _WordNode
    text: str
    end_frame: int
    acoustic: float
    lm: float
    tokens: Spelling


def join_tokens(lattice: Lattice, arc_tokens: I64, tokens: Tokens) -> list[WordArc]:
    """The arcs of the words that a lattice spells. `arc_tokens` has the token of each arc."""
    return _Joiner(lattice, arc_tokens, tokens).run()


def word_lattice(
    id: str, arcs: Sequence[WordArc], vocabulary: Vocabulary, **properties: Any
) -> Lattice:
    """The lattice with these arcs."""
    sources, targets, words, acoustic, lm, tokens = zip(*arcs, strict=True)
    nodes = sorted({*sources, *targets})
    numbers = {node: number for number, node in enumerate(nodes)}
    return Lattice.from_arcs(
        id,
        vocabulary,
        [numbers[node] for node in sources],
        [numbers[node] for node in targets],
        vocabulary.ids(words),
        acoustic,
        lm,
        times=[frame for _, _, frame in nodes],
        alignments=with_more(None, tokens),
        **properties,
    )


class _Joiner:
    """The state of one pass over a lattice. Arrays are held as lists, which index faster."""

    def __init__(self, lattice: Lattice, arc_tokens: I64, tokens: Tokens) -> None:
        assert lattice.times is not None
        self._word_of = tokens.word_of
        self._times = lattice.times.tolist()
        self._offsets = lattice.offsets.tolist()
        self._targets = lattice.targets.tolist()
        self._acoustic = lattice.acoustic.tolist()
        self._lm = lattice.lm.tolist()
        self._losses = reduced_costs(lattice).tolist()
        self._texts = [tokens.texts[id] for id in arc_tokens.tolist()]
        self._tokens = arc_tokens.tolist()
        self._is_letter = tokens.letters[arc_tokens].tolist()
        self._closes_word = tokens.closes_word[arc_tokens].tolist()
        is_final = lattice.targets == lattice.node_count - 1
        is_space = arc_tokens == tokens.space
        self._ends_word_before = (tokens.opens_word[arc_tokens] | is_space | is_final).tolist()

        self._arcs: list[WordArc] = []
        self._unfinished: list[list[_Unfinished]] = [[] for _ in self._times]
        self._closed: list[list[_Unfinished]] = [[] for _ in self._times]
        self._loss_between_words = {0: 0.0}
        """The least loss with which each node is reached outside a word."""

    def run(self) -> list[WordArc]:
        for node in range(len(self._times) - 1):
            self._visit(node)
        return self._arcs

    def _visit(self, node: int) -> None:
        between = (node, _BETWEEN_WORDS, self._times[node])
        boundary = (node, _BEFORE_WORD, self._times[node])
        for word in _likeliest(self._closed[node]):
            self._add_word(word, between)
            self._reach_between_words(node, word.loss)

        words = _likeliest(self._unfinished[node])
        leaving = range(self._offsets[node], self._offsets[node + 1])
        if words and any(self._ends_word_before[leaving.start : leaving.stop]):
            self._end_words(node, words, boundary)
        for arc in leaving:
            if node in self._loss_between_words:
                self._start_word(arc, between, self._loss_between_words[node])
            if not self._ends_word_before[arc]:
                self._extend_words(arc, words)
            elif words:
                self._start_word(arc, boundary, words[0].loss)

    def _end_words(self, node: int, words: list[_Unfinished], boundary: _WordNode) -> None:
        """Each word ends with its last letter, and an empty arc takes the blanks after that."""
        for word in words:
            self._add_word(word, (node, _AFTER_WORD, word.end_frame))
        for frame in {word.end_frame for word in words}:
            self._arcs.append(WordArc((node, _AFTER_WORD, frame), boundary, _NO_WORD))

    def _add_word(self, word: _Unfinished, target: _WordNode) -> None:
        text = self._word_of(word.text) or _NO_WORD
        self._arcs.append(WordArc(word.start, target, text, word.acoustic, word.lm, word.tokens))

    def _start_word(self, arc: int, start: _WordNode, loss_before: float) -> None:
        """Follow an arc from outside a word. A letter starts one, and anything else does not."""
        target = self._targets[arc]
        frame = self._times[target]
        loss = loss_before + self._losses[arc]
        acoustic = self._acoustic[arc]
        if self._is_letter[arc]:
            ids = (self._tokens[arc],)
            word = _Unfinished(loss, start, self._texts[arc], frame, acoustic, self._lm[arc], ids)
            self._words_after(arc).append(word)
        else:
            self._reach_between_words(target, loss)
            between = (target, _BETWEEN_WORDS, frame)
            self._arcs.append(WordArc(start, between, _NO_WORD, acoustic, self._lm[arc]))

    def _extend_words(self, arc: int, words: list[_Unfinished]) -> None:
        text = self._texts[arc]
        frame = self._times[self._targets[arc]]
        loss = self._losses[arc]
        acoustic = self._acoustic[arc]
        lm = self._lm[arc]
        ids = (self._tokens[arc],) if self._is_letter[arc] else ()
        moves_end = text or self._closes_word[arc]
        extended = self._words_after(arc)
        for word in words:
            extended.append(
                _Unfinished(
                    word.loss + loss,
                    word.start,
                    word.text + text,
                    frame if moves_end else word.end_frame,
                    word.acoustic + acoustic,
                    word.lm + lm,
                    word.tokens + ids,
                )
            )

    def _words_after(self, arc: int) -> list[_Unfinished]:
        lists = self._closed if self._closes_word[arc] else self._unfinished
        words: list[_Unfinished] = lists[self._targets[arc]]
        return words

    def _reach_between_words(self, node: int, loss: float) -> None:
        self._loss_between_words[node] = min(self._loss_between_words.get(node, np.inf), loss)


def _likeliest(words: list[_Unfinished]) -> list[_Unfinished]:
    """The best few, best first. Of those with the same start and text, only the best stays."""
    if len(words) < 2:
        return words
    distinct = {(word.start, word.text): word for word in sorted(words, reverse=True)}
    return sorted(distinct.values())[:_MOST_UNFINISHED]
