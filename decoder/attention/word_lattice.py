"""Joining the token graphs of an utterance's windows into one word lattice.

A word is a run of tokens from one that starts a word up to the next such token, so it keeps its
capitals and its punctuation. The runs from each node are found best first, and only so many are
kept, since in a script without spaces they can multiply.
"""

import heapq
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...core.arrays import Bools
from ...core.vocabulary import EPSILON, MARKERS, Vocabulary
from ...lattices.lattice import Lattice
from .token_graph import END, START, TokenArc, TokenGraph
from .token_table import TokenTable
from .token_times import node_frames
from .windows import pause_around

_MOST_WORDS_FROM_A_NODE = 32
_NO_WORD = MARKERS[EPSILON]


class LatticeBuilder:
    """Collects the words of windows that follow each other."""

    def __init__(self, table: TokenTable) -> None:
        self._table = table
        self._times = [0]
        self._last_node = 0
        self._arcs: list[tuple[int, int, str, float, float, float]] = []

    def add_window(self, graph: TokenGraph, first_frame: int, is_speech: Bools) -> None:
        """Append the paths of a window that starts at `first_frame` of the utterance."""
        bonus, best_path = graph.balance
        to_end = graph.costs_to_end(bonus)
        frames = node_frames(graph, best_path)
        incoming: dict[int, list[tuple[int, list[TokenArc]]]] = {START: [(self._last_node, [])]}
        for node in graph.useful_nodes:
            if node not in incoming:
                continue
            # Words end where a pause begins, and the next ones start where it ends.
            pause_start, pause_end = pause_around(is_speech, frames[node])
            not_before = max(self._times[source] for source, _ in incoming[node])
            word_end = self._add_node(max(first_frame + pause_start, not_before))
            for source, tokens in incoming[node]:
                self._add_arc(source, word_end, tokens, bonus)
            self._last_node = word_end
            if first_frame + pause_end > self._times[word_end]:
                self._advance_to(first_frame + pause_end)
            words = self._words_from(graph, node, bonus, to_end)
            for tokens in islice(words, _MOST_WORDS_FROM_A_NODE):
                incoming.setdefault(tokens[-1].target, []).append((self._last_node, tokens))

    def finish(self, id: str, frames: int, **properties: Any) -> Lattice:
        """The lattice of an utterance of so many frames. `properties` are its other fields."""
        self._advance_to(frames)
        sources, targets, words, *costs = zip(*self._arcs, strict=True)
        vocabulary = Vocabulary(words)
        return Lattice.from_arcs(
            id,
            vocabulary,
            sources,
            targets,
            vocabulary.ids(words),
            *costs,
            times=np.array(self._times),
            word_aligned=True,
            skip_words=(),
            **properties,
        )

    def _words_from(
        self, graph: TokenGraph, node: int, bonus: float, to_end: dict[int, float]
    ) -> Iterator[list[TokenArc]]:
        """The tokens of each word that starts at a node, in order of the best path through it."""
        starts_word = self._table.starts_word
        # Entries are the cost of the best completion, the cost so far, whether the word is
        # unfinished, and its tokens.
        queue: list[tuple[float, float, bool, list[TokenArc]]] = [(0.0, 0.0, True, [])]
        while queue:
            _, cost, is_open, tokens = heapq.heappop(queue)
            if not is_open:
                yield tokens
                continue
            last_node = tokens[-1].target if tokens else node
            if tokens and last_node == END:
                yield tokens
            after_word = []
            for arc in graph.arcs[last_node]:
                if arc.target not in to_end:
                    continue
                longer = cost + graph.cost(arc) - bonus
                best = longer + to_end[arc.target]
                if tokens and starts_word[arc.token]:
                    after_word.append(best)
                elif tokens or starts_word[arc.token] or node == START:
                    heapq.heappush(queue, (best, longer, True, [*tokens, arc]))
            if after_word:
                heapq.heappush(queue, (min(after_word), cost, False, tokens))

    def _add_node(self, frame: int) -> int:
        self._times.append(frame)
        return len(self._times) - 1

    def _advance_to(self, frame: int) -> None:
        """Go on from the last node by an arc without a word."""
        node = self._add_node(frame)
        self._add_arc(self._last_node, node, [], 0.0)
        self._last_node = node

    def _add_arc(self, source: int, target: int, tokens: list[TokenArc], bonus: float) -> None:
        word = "".join(self._table.text(arc.token for arc in tokens).split()) or _NO_WORD
        acoustic = sum(arc.acoustic - bonus for arc in tokens)
        lm = sum(arc.lm for arc in tokens)
        other = sum(arc.other for arc in tokens)
        self._arcs.append((source, target, word, acoustic, lm, other))
