"""Cutting a channel's timed words into utterances, at the places where sclite cuts."""

from collections.abc import Iterator, Sequence

from .timed import Mark, Segment, units

_WORDS_IN_A_PIECE = 50
_LATEST = 999999.99


def by_segment(segments: Sequence[Segment], marks: Sequence[Mark]) -> list[list[Mark]]:
    """A word goes to the first segment that ends after its midpoint, and the last segment takes the rest."""
    shares: list[list[Mark]] = [[] for _ in segments]
    place = 0
    for unit in units(marks):
        midpoint = max([mark.start + mark.duration / 2 for mark in unit])
        while place < len(segments) - 1 and midpoint >= segments[place].end:
            place += 1
        shares[place] += unit
    return shares


def at_common_pauses(
    reference: list[Mark], hypothesis: list[Mark]
) -> Iterator[tuple[list[Mark], list[Mark]]]:
    """Pieces of about 50 words, each ending where both sides are between words."""
    said, heard = _Cursor(reference), _Cursor(hypothesis)
    while said.left or heard.left:
        size = _WORDS_IN_A_PIECE if reference and hypothesis else said.left + heard.left
        while not _find_cut(said, heard, size):
            size *= 2
        yield said.take(), heard.take()


class _Cursor:
    """The last word of a piece, which moves back in search of a place to cut."""

    def __init__(self, marks: list[Mark]) -> None:
        self.marks = marks
        self.in_alternation = [len(unit) > 1 for unit in units(marks) for _ in unit]
        self.first = self.last = 0

    @property
    def left(self) -> int:
        return len(self.marks) - self.first

    @property
    def word(self) -> Mark:
        return self.marks[self.last]

    @property
    def pause(self) -> tuple[float, float]:
        return self.word.end, self.marks[self.last + 1].start if self.last + 1 < len(
            self.marks
        ) else _LATEST

    def move_to(self, last: int) -> bool:
        """Go to that word or, if it is in an alternation, to the word before that. Says which."""
        self.last = last
        while self.last >= self.first and self.in_alternation[self.last]:
            self.last -= 1
        return self.last != last

    def fall_back_to(self, other: "_Cursor") -> bool:
        """Go back until the word is not wholly after the other's, or until an alternation has been passed."""
        while self.last >= self.first and self.word.start > max(other.word.start, other.word.end):
            if self.move_to(self.last - 1):
                return True
        return False

    def take(self) -> list[Mark]:
        piece = self.marks[self.first : self.last + 1]
        self.first += len(piece)
        return piece


def _find_cut(said: _Cursor, heard: _Cursor, size: int) -> bool:
    if max(said.left, heard.left) <= size:
        said.last, heard.last = len(said.marks) - 1, len(heard.marks) - 1
        return True
    for side in said, heard:
        side.move_to(min(side.first + size, len(side.marks) - 1))
    while _later(said, heard).fall_back_to(_earlier(said, heard)):
        pass
    while said.last > said.first and heard.last > heard.first:
        starts, ends = zip(said.pause, heard.pause, strict=True)
        if max(starts) <= min(ends):
            break
        while _step_back(_later(said, heard), _earlier(said, heard)):
            pass
    return said.last > said.first or heard.last > heard.first


def _step_back(later: _Cursor, earlier: _Cursor) -> bool:
    """Says whether an alternation was passed, after which the two have to be compared again."""
    return (later.last > later.first and later.move_to(later.last - 1)) or earlier.fall_back_to(
        later
    )


def _later(said: _Cursor, heard: _Cursor) -> _Cursor:
    return said if said.word.start > heard.word.start else heard


def _earlier(said: _Cursor, heard: _Cursor) -> _Cursor:
    return heard if _later(said, heard) is said else said
