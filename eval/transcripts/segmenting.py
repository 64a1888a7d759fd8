"""Cutting a channel's timed words into utterances, at the places where sclite cuts.

The cuts decide which words can be aligned with which, so equal counts need equal cuts. Both methods
make one pass over the words.
"""

from collections.abc import Iterator, Sequence

from .timed import CtmWord, Segment, units

_WORDS_IN_A_PIECE = 50
_END_OF_TIME = 999999.99  # as in sclite


def by_segment(segments: Sequence[Segment], words: Sequence[CtmWord]) -> list[list[CtmWord]]:
    """The words of each segment.

    A word goes to the first segment that ends after its midpoint, and the last takes the rest.
    """
    shares: list[list[CtmWord]] = [[] for _ in segments]
    place = 0
    for unit in units(words):
        midpoint = max([word.start + word.duration / 2 for word in unit])
        while place < len(segments) - 1 and midpoint >= segments[place].end:
            place += 1
        shares[place] += unit
    return shares


def at_common_pauses(
    reference: list[CtmWord], hypothesis: list[CtmWord]
) -> Iterator[tuple[list[CtmWord], list[CtmWord]]]:
    """Pieces of about 50 words, each ending where both sides are between words."""
    ref_cursor = _Cursor(reference)
    hyp_cursor = _Cursor(hypothesis)
    while ref_cursor.remaining or hyp_cursor.remaining:
        size = _WORDS_IN_A_PIECE
        if not (reference and hypothesis):
            size = ref_cursor.remaining + hyp_cursor.remaining
        while not _find_cut(ref_cursor, hyp_cursor, size):
            size *= 2
        yield ref_cursor.take(), hyp_cursor.take()


class _Cursor:
    """The first and last words of a piece. The last moves back in search of a place to cut."""

    def __init__(self, words: list[CtmWord]) -> None:
        self.words = words
        self.in_alternation = [len(unit) > 1 for unit in units(words) for _ in unit]
        self.first = 0
        self.last = 0

    @property
    def remaining(self) -> int:
        return len(self.words) - self.first

    @property
    def word(self) -> CtmWord:
        return self.words[self.last]

    @property
    def next_start(self) -> float:
        """When the pause after the last word ends."""
        has_next = self.last + 1 < len(self.words)
        return self.words[self.last + 1].start if has_next else _END_OF_TIME

    def move_to(self, last: int) -> bool:
        """Go to that word, or to the one before its alternation. True if it is in one."""
        self.last = last
        while self.last >= self.first and self.in_alternation[self.last]:
            self.last -= 1
        return self.last != last

    def fall_back_to(self, other: "_Cursor") -> bool:
        """Go back until the word is not wholly after the other's. True at an alternation."""
        while self.last >= self.first and self.word.start > max(other.word.start, other.word.end):
            if self.move_to(self.last - 1):
                return True
        return False

    def take(self) -> list[CtmWord]:
        piece = self.words[self.first : self.last + 1]
        self.first += len(piece)
        return piece


def _find_cut(reference: _Cursor, hypothesis: _Cursor, size: int) -> bool:
    """Move both cursors to the last common pause within `size` words. False if there is none."""
    if max(reference.remaining, hypothesis.remaining) <= size:
        for side in reference, hypothesis:
            side.last = len(side.words) - 1
        return True
    for side in reference, hypothesis:
        side.move_to(min(side.first + size, len(side.words) - 1))
    passed_alternation = True
    while passed_alternation:
        earlier, later = _by_start(reference, hypothesis)
        passed_alternation = later.fall_back_to(earlier)
    while reference.last > reference.first and hypothesis.last > hypothesis.first:
        pause_start = max(reference.word.end, hypothesis.word.end)
        if pause_start <= min(reference.next_start, hypothesis.next_start):
            break
        _step_back(reference, hypothesis)
    return reference.last > reference.first or hypothesis.last > hypothesis.first


def _step_back(reference: _Cursor, hypothesis: _Cursor) -> None:
    """Move the later cursor back a word, and the other along with it.

    Passing an alternation may change which is later, so the step is then made again.
    """
    while True:
        earlier, later = _by_start(reference, hypothesis)
        if later.last > later.first and later.move_to(later.last - 1):
            continue
        if not earlier.fall_back_to(later):
            return


def _by_start(reference: _Cursor, hypothesis: _Cursor) -> tuple[_Cursor, _Cursor]:
    """The earlier cursor and the later. In a tie, the hypothesis is the later."""
    if reference.word.start > hypothesis.word.start:
        return hypothesis, reference
    return reference, hypothesis
