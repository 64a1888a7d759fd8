"""A language model beyond the bigram inside the search, asked once for each frame's word ends.

The bigram still looks ahead inside a word. When the word ends, its token's merges tell which earlier word ends
it can have come from. The model scores the word after each of the best few, in place of the bigram, and those
that it can tell apart become word ends of their own. One token goes on for them all, at the best one's cost.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import F32, I32, I64
from ...core.runtime.kernels import kernel, step
from ...lm.lookahead import BigramTable, bigram_costs
from ...lm.protocol import Context, LanguageModel
from .backpointers import DEAD, Trail, cost_of, end_word, merge, plus, trace_of
from .beam import Beam, Graph, word_ended
from .lazy_graph import Network, quantised

MOST_HISTORIES = 16
"""For one token."""

_QUESTION = np.dtype([(name, np.int32) for name in ("exit", "leaf", "word", "before", "extra")])


class Histories:
    """A model's scorer for one utterance."""

    def __init__(
        self, model: LanguageModel, bigram: BigramTable, units: I32, lm_scale: float
    ) -> None:
        """`units` has each leaf's unit of the bigram, and then epsilon."""
        self._units = units
        self._scorer, self._bigram, self._lm_scale = (
            model.scorer(model.vocabulary),
            bigram,
            np.float32(lm_scale),
        )
        self.start = int(self._scorer.start([Context()])[0])

    def costs(self, histories: I64, words: I32) -> tuple[F32, I64]:
        """As the scorer's `advance`, but epsilon is free and keeps the history, and no cost is infinite."""
        costs, after, asked = (
            np.zeros(len(words), np.float32),
            histories.copy(),
            np.flatnonzero(words),
        )
        if len(asked):
            costs[asked], after[asked] = self._scorer.advance(histories[asked], words[asked])
        return np.minimum(costs, 1000), after

    def end_words(self, graph: Graph, network: Network, beam: Beam, trail: Trail) -> None:
        """Record the word ends among this frame's exits. The trail must have room for all their histories."""
        questions = _questions(graph, network, beam, trail)
        before = trail.ends[questions["before"]]
        units = self._units[questions["leaf"]]
        costs, histories = self.costs(before["history"].copy(), self._bigram.words[units])
        changes = quantised(
            (costs - bigram_costs(self._bigram, before["word"].copy(), units)) * self._lm_scale
        )
        keys = np.array(self._scorer.merge_keys(histories))
        _end_words(beam, trail, questions, changes, histories, keys, graph.pruning.lattice_beam)


@kernel
def _questions(graph: Graph, network: Network, beam: Beam, trail: Trail) -> NDArray[Any]:
    cursor = beam.cursor[0]
    questions, count = np.empty(cursor.exits * MOST_HISTORIES, _QUESTION), 0
    pending = np.empty((4096, 2), np.int64)
    for number in range(cursor.exits):
        leaving = beam.exits[number]
        leaf, word = word_ended(graph, network, leaving.state)
        if word >= 0 and cost_of(leaving.token) <= cursor.word_limit:
            found = _origins(
                trail,
                trace_of(leaving.token),
                graph.pruning.lattice_beam,
                questions[count:],
                pending,
            )
            for question in questions[count : count + found]:
                question.exit, question.leaf, question.word = number, leaf, word
            count += found
    return questions[:count]


@step
def _origins(trail: Trail, trace: int, beam: int, best: NDArray[Any], pending: I64) -> int:
    """Fill `best` with the word ends behind a trace, and what each loses, least first. Returns how many."""
    pending[0, 0], pending[0, 1] = trace, 0
    waiting, count = 1, 0
    while waiting:
        waiting -= 1
        trace, extra = pending[waiting, 0], pending[waiting, 1]
        if extra > (beam if count < MOST_HISTORIES else best[count - 1].extra - 1):
            continue
        while trace & 1:
            record = trail.merges[trace >> 1]
            pending[waiting, 0], pending[waiting, 1] = record.worse, extra + record.gap
            waiting, trace = min(waiting + 1, len(pending) - 1), record.better
        count = _rank(best, count, trace >> 1, extra)
    return count


@step
def _rank(best: NDArray[Any], count: int, end: int, extra: int) -> int:
    place = 0
    while place < count and best[place].before != end:
        place += 1
    if place < count and best[place].extra <= extra:
        return count
    place = min(place, MOST_HISTORIES - 1)
    count = max(count, place + 1)
    while place and best[place - 1].extra > extra:
        best[place] = best[place - 1]
        place -= 1
    best[place].before, best[place].extra = end, extra
    return count


@kernel(allocates=False)
def _end_words(
    beam: Beam,
    trail: Trail,
    questions: NDArray[Any],
    changes: I32,
    histories: I64,
    keys: I64,
    width: int,
) -> None:
    first = 0
    while first < len(questions):
        question, last = questions[first], first
        while last < len(questions) and questions[last].exit == question.exit:
            last += 1
        leaving, joined = beam.exits[question.exit], DEAD
        for one in range(first, last):
            token, history = DEAD, histories[one]
            for other in range(first, last):
                if keys[other] == keys[one]:
                    if other < one:  # it was dealt with then
                        break
                    cost = cost_of(leaving.token) + questions[other].extra + changes[other]
                    history = histories[other] if cost < cost_of(token) else history
                    token = merge(trail, token, plus(2 * questions[other].before, cost), width)
            if token < DEAD:
                token = end_word(trail, token, beam.cursor[0].frame, question.leaf, question.word)
                trail.ends[trace_of(token) >> 1].history = history
                joined = merge(trail, joined, token, width)
        leaving.token, first = joined, last
