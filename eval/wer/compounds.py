"""Forgiving "white paper" against "whitepaper", as kaldialign's `merge_compounds` does.

Adjacent words of either side match one word of the other for nothing, if they spell it. Such a move
crosses several cells of the table, which the main aligner's vector code cannot do. So the few
utterances that have a possible compound are aligned again here, with a byte for each cell.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import F32, I32, U8, offsets_of
from ...core.edit_distance import (
    ABSENT,
    CORRECT,
    DELETION,
    INSERTION,
    SUBSTITUTION,
    Edits,
    as_memory_views,
    is_better_interpreted,
)
from ...core.errors import InputError
from ...core.runtime.kernels import kernel
from .alignment import Alignments, Costs, forgive_optional_gaps
from .word_networks import Word

_COMPOUND = 4  # a move, beside the four kinds of step
_MAX_CELLS = 1 << 31


class _Compounds(NamedTuple):
    """The free moves of one utterance, in the order of the cells at which they end."""

    rows: I32
    columns: I32
    heights: I32
    widths: I32
    taken: U8
    """Whether the move lowered its cell's cost."""


class _Words(NamedTuple):
    """One side of an utterance, along the alternatives that its first alignment took."""

    entries: I32
    keys: I32
    gaps: F32
    partners: I32
    """The place of the other side's word that the first alignment matched, or ABSENT."""


class _Table(NamedTuple):
    costs: F32
    """The last few rows, as a ring."""
    moves: U8
    substitution: float
    pairing_wins_ties: bool


def merge_compounds(alignments: Alignments, costs: Costs, ids: Sequence[str]) -> Alignments:
    """The alignments with compounds forgiven. Each of the reference's words still counts once."""
    realigner = _Realigner(alignments, costs)
    edits = alignments.edits
    columns = edits.kinds, edits.reference, edits.hypothesis
    steps = np.split(np.stack(columns, axis=1), edits.offsets[1:-1])
    for utterance in np.flatnonzero(alignments.counts[:, 1:].any(axis=1)).tolist():
        steps[utterance] = realigner.realigned(steps[utterance], ids[utterance])
    kinds, reference, hypothesis = np.concatenate(steps).T
    offsets = offsets_of([len(own) for own in steps])
    edits = Edits(offsets, kinds.astype(np.uint8), reference.copy(), hypothesis.copy())
    merged = Alignments(alignments.lexicon, alignments.reference, alignments.hypothesis, edits)
    forgive_optional_gaps(merged)
    return merged


class _Realigner:
    """Steps are rows of a kind, the reference's entry and the hypothesis's entry."""

    def __init__(self, alignments: Alignments, costs: Costs) -> None:
        self._alignments = alignments
        self._costs = costs
        self._words = alignments.words
        self._keys, _ = alignments.lexicon.keys()
        gaps = [costs.optional_gap if word.optional else costs.gap for word in self._words]
        self._gaps = np.array(gaps, np.float32)
        self._cells_so_far = 0

    def realigned(self, steps: I32, id: str) -> I32:
        kinds, ref_column, hyp_column = steps.T
        ref_ids = self._alignments.reference.words[ref_column[ref_column != ABSENT]]
        hyp_ids = self._alignments.hypothesis.words[hyp_column[hyp_column != ABSENT]]
        compounds = _find_compounds(self._spellings(ref_ids), self._spellings(hyp_ids))
        if compounds is None:
            return steps
        reference = self._side(ref_ids, kinds, ref_column, hyp_column)
        hypothesis = self._side(hyp_ids, kinds, hyp_column, ref_column)
        moves = self._best_moves(reference, hypothesis, compounds, id)
        backwards = list(self._backtrace(reference, hypothesis, compounds, moves))
        return np.array(backwards[::-1], np.int32)

    def _spellings(self, ids: I32) -> list[str]:
        return [self._words[id].key for id in ids.tolist()]

    def _side(self, ids: I32, kinds: I32, own: I32, other: I32) -> _Words:
        other_places = np.cumsum(other != ABSENT, dtype=np.int32) - 1
        partners = np.where((kinds == CORRECT) & (other != ABSENT), other_places, np.int32(ABSENT))
        has_word = own != ABSENT
        return _Words(own[has_word], self._keys[ids], self._gaps[ids], partners[has_word])

    def _best_moves(
        self, reference: _Words, hypothesis: _Words, compounds: _Compounds, id: str
    ) -> U8:
        shape = len(reference.keys) + 1, len(hypothesis.keys) + 1
        cells = shape[0] * shape[1]
        if cells > _MAX_CELLS:
            cause = "is too long for --merge-compounds; split it"
            raise InputError(cause, place=f"utterance {id}")
        ring = np.zeros((int(compounds.heights.max()) + 1, shape[1]), np.float32)
        moves = np.empty(shape, np.uint8)
        table = _Table(ring, moves, float(self._costs.substitution), self._costs.pairing_wins_ties)
        self._cells_so_far += cells
        if is_better_interpreted(self._cells_so_far):
            _fill.interpreted(*as_memory_views((reference, hypothesis, compounds, table)))
        else:
            _fill(reference, hypothesis, compounds, table)
        return moves

    def _backtrace(
        self, reference: _Words, hypothesis: _Words, compounds: _Compounds, moves: U8
    ) -> Iterator[tuple[int, int, int]]:
        taken = np.stack(compounds[:4], axis=1)[compounds.taken == 1].tolist()
        sizes = {(row, column): (height, width) for row, column, height, width in taken}
        row = len(reference.keys)
        column = len(hypothesis.keys)
        while row or column:
            move = int(moves[row, column])
            height = 0 if move == INSERTION else 1
            width = 0 if move == DELETION else 1
            if move == _COMPOUND:
                height, width = sizes[row, column]
            ref_entries = reference.entries[row - height : row].tolist()
            hyp_entries = hypothesis.entries[column - width : column].tolist()
            if width > 1:
                self._join(hyp_entries)
            # The later parts of a compound in the reference have nothing across from them.
            for entry in reversed(ref_entries[1:]):
                yield CORRECT, entry, ABSENT
            kind = CORRECT if move == _COMPOUND else move
            yield kind, ref_entries[0] if height else ABSENT, hyp_entries[0] if width else ABSENT
            row -= height
            column -= width

    def _join(self, entries: list[int]) -> None:
        """Make the first of these entries of the hypothesis show all their words."""
        ids = self._alignments.hypothesis.words
        parts = [self._words[id] for id in ids[entries].tolist()]
        text = " ".join(part.text for part in parts)
        key = "".join(part.key for part in parts)
        ids[entries[0]] = self._alignments.lexicon.add(Word(text, key))


def _find_compounds(reference: list[str], hypothesis: list[str]) -> _Compounds | None:
    moves = []
    for end, length, column in _runs_that_spell(reference, hypothesis):
        moves.append((end, column, length, 1))
    for end, length, row in _runs_that_spell(hypothesis, reference):
        moves.append((row, end, 1, length))
    if not moves:
        return None
    moves.sort(key=lambda move: move[:2])
    rows, columns, heights, widths = np.array(moves, np.int32).T.copy()
    return _Compounds(rows, columns, heights, widths, np.zeros(len(moves), np.uint8))


def _runs_that_spell(parts: list[str], wholes: list[str]) -> Iterator[tuple[int, int, int]]:
    """For each run of parts that spells a whole: its end, its length, and the whole's end."""
    ends = defaultdict(list)
    for end, whole in enumerate(wholes, 1):
        ends[whole].append(end)
    longest = max(map(len, wholes), default=0)
    for end, spelled in enumerate(parts, 1):
        for length in range(2, end + 1):
            spelled = parts[end - length] + spelled
            if len(spelled) > longest:
                break
            for whole_end in ends.get(spelled, ()):
                yield end, length, whole_end


@kernel(allocates=False)
def _fill(reference: _Words, hypothesis: _Words, compounds: _Compounds, table: _Table) -> None:
    """Note the best move into each cell. Ties go as in the main aligner, and against compounds."""
    costs = table.costs
    depth = len(costs)
    for column in range(1, len(hypothesis.keys) + 1):
        costs[0, column] = costs[0, column - 1] + hypothesis.gaps[column - 1]
        table.moves[0, column] = INSERTION
    compound = 0
    for row in range(1, len(reference.keys) + 1):
        here = row % depth
        above = (row - 1) % depth
        gap = reference.gaps[row - 1]
        costs[here, 0] = costs[above, 0] + gap
        table.moves[row, 0] = DELETION
        for column in range(1, len(hypothesis.keys) + 1):
            deleted = costs[above, column] + gap
            inserted = costs[here, column - 1] + hypothesis.gaps[column - 1]
            cost = min(deleted, inserted)
            move = DELETION if deleted < inserted else INSERTION
            is_match = reference.keys[row - 1] == hypothesis.keys[column - 1]
            is_match |= reference.partners[row - 1] == column - 1
            paired = costs[above, column - 1] + (0.0 if is_match else table.substitution)
            if paired < cost or (table.pairing_wins_ties and paired == cost):
                cost = paired
                move = CORRECT if is_match else SUBSTITUTION
            while compound < len(compounds.rows):
                if compounds.rows[compound] != row or compounds.columns[compound] != column:
                    break
                start_row = (row - compounds.heights[compound]) % depth
                merged = costs[start_row, column - compounds.widths[compound]]
                if merged < cost:
                    cost = merged
                    move = _COMPOUND
                    compounds.taken[compound] = 1
                compound += 1
            costs[here, column] = cost
            table.moves[row, column] = move
