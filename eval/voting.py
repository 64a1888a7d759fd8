"""ROVER: several recognisers vote on each word of their ctm files (Fiscus, 1997).

A recording is cut at pauses. In each piece, one system after another is aligned with a row of slots
that holds the words of those before it, at the costs of SCTK's rover. Each slot then elects a word
or none. The time goes with the square of a piece's words.
"""

import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import I32, U8
from ..core.errors import InputError, StrPath, counted, some, warn
from ..core.io.text import read_text
from ..core.io.transcripts import content_lines
from ..core.runtime.kernels import kernel
from ..core.word_forms import (
    case_keys,
    is_turkish,
    scoring_words,
    to_lower,
    to_upper,
    without_variant_mark,
)
from ..lattices.fillers import looks_like_filler
from ..lattices.lattice import TimedWord
from .transcripts.timed import Channel, CtmWord, in_time_order, parse_ctm
from .wer.word_networks import EMPTY, OPEN

Method = Literal["meth1", "maxconf", "avgconf"]

_PAUSE_SECONDS = 1.0
_MOST_WORDS_IN_A_PIECE = 5000
_CHANNEL_NUMBERS = {"a": "1", "b": "2"}
_MAX_CONFIDENCE = 1.01
"""Recognisers round their posteriors to a little over 1."""

_NO_WORD = -1
_GAP = 3000
_SUBSTITUTION = 4000
_WORD_ON_NO_WORD = 1000
_GAP_ON_NO_WORD = 1
_PAIRED, _SKIPPED, _INSERTED = range(3)


class _System(NamedTuple):
    """One ctm file. Its keys are the files' names and the channels' numbers, in small letters."""

    path: str
    channels: dict[Channel, Channel]
    """Each channel as the file names it."""
    words: dict[Channel, list[CtmWord]]

    def all_words(self) -> Iterator[CtmWord]:
        for words in self.words.values():
            yield from words


class _Election(NamedTuple):
    """How a slot is decided."""

    method: Method
    alpha: float
    null_confidence: float
    has_confidences: bool
    keys: dict[str, int]
    """A number for each spelling, which is the same for those that count as one word."""


def rover(
    systems: Sequence[StrPath],
    *,
    method: Method = "meth1",
    alpha: float = 1.0,
    null_confidence: float = 0.0,
) -> dict[tuple[str, str], list[TimedWord]]:
    """Combine the ctm files of several recognisers by voting, as SCTK's rover does.

    Case and punctuation are ignored, and the channels A and B are 1 and 2. Fillers and `<unk>` are
    left out. A system that lacks a recording votes for no word in it.

    Args:
        systems: Two or more ctm files, the best first, since the earlier word wins a tie.
        method: Which confidence a word has in the vote: the mean of its systems' ("meth1"), their
            highest ("maxconf"), or their share of all in its slot ("avgconf").
        alpha: The weight of a word's share of the votes. Its confidence has the rest.
        null_confidence: The confidence of a vote for no word.

    Returns:
        The words of each file and channel, in order. Each has the mean times and confidence of
        those that voted for it. If some words came without confidences, it has its share of votes.
    """
    if len(systems) < 2:
        raise InputError("voting needs the ctm files of at least two systems")
    if not (0 <= alpha <= 1 and 0 <= null_confidence <= 1):
        raise InputError("alpha and the confidence of no word must be between 0 and 1")
    if method not in ("meth1", "maxconf", "avgconf"):
        raise InputError(f'the method is meth1, maxconf or avgconf, not "{method}"')
    if alpha == 1 and (method != "meth1" or null_confidence):
        warn("confidences have no effect unless --alpha is below 1")
    read = [_read(path) for path in systems]
    channels = _all_channels(read)
    lacking = [system.path for system in read if not _has_confidences(system)]
    if lacking and alpha < 1:
        cause = "needs a confidence from 0 to 1 for every word; or leave out --alpha"
        raise InputError(cause, lacking[0])
    election = _Election(method, alpha, null_confidence, not lacking, _word_keys(read))
    combined = {}
    for key, name in sorted(channels.items(), key=lambda item: item[1]):
        pieces = _pieces([system.words.get(key, []) for system in read])
        combined[name.file, name.name] = [
            word for piece in pieces for word in _elected(piece, election)
        ]
    return _in_case_of(read[0], combined)


def _read(path: StrPath) -> _System:
    system = _System(os.fspath(path), {}, {})
    for channel, words in parse_ctm(content_lines(read_text(path)), path).items():
        if any(word.word == OPEN for word in words):
            raise InputError("has alternatives (<ALT_BEGIN>), on which there is no vote", path)
        name = channel.name.lower()
        key = Channel(channel.file.lower(), _CHANNEL_NUMBERS.get(name, name))
        if system.channels.setdefault(key, channel) != channel:
            names = " and ".join(f'"{" ".join(each)}"' for each in (system.channels[key], channel))
            raise InputError(f"{names} would count as one file and channel", path)
        system.words[key] = in_time_order(list(_spoken(words)))
    return system


def _spoken(words: list[CtmWord]) -> Iterator[CtmWord]:
    """Without what only some recognisers write, which would else win every tie with no word."""
    for word in words:
        is_mark = word.word == EMPTY or not scoring_words(word.word)
        if not is_mark and not looks_like_filler(word.word):
            yield word._replace(word=without_variant_mark(word.word))


def _all_channels(systems: list[_System]) -> dict[Channel, Channel]:
    """Each under the name that the first system to have it gives it."""
    channels: dict[Channel, Channel] = {}
    for system in systems:
        if channels and system.channels and channels.keys().isdisjoint(system.channels):
            ours, theirs = (" ".join(min(each.values())) for each in (system.channels, channels))
            cause = (
                f'has no file and channel in common with the systems before it: "{ours}" against '
                f'"{theirs}". All must be in the times of recordings, or all of utterances'
            )
            raise InputError(cause, system.path)
        channels = system.channels | channels
    for system in systems:
        if missing := sorted(channels[key].file for key in channels.keys() - system.channels):
            count = counted(len(missing), "recording")
            warn(f"{system.path} has no words in {count}, and so votes for none: {some(missing)}")
    return channels


def _has_confidences(system: _System) -> bool:
    confidences = (word.confidence for word in system.all_words())
    return all(each is not None and 0 <= each <= _MAX_CONFIDENCE for each in confidences)


def _word_keys(systems: list[_System]) -> dict[str, int]:
    spellings = list({word.word for system in systems for word in system.all_words()})
    plain = case_keys(["".join(scoring_words(word)) for word in spellings])
    numbers = np.unique(plain, return_inverse=True)[1]
    return dict(zip(spellings, numbers.tolist(), strict=True))


def _pieces(systems: list[list[CtmWord]]) -> Iterator[list[list[CtmWord]]]:
    """The systems' words between one cut and the next."""
    starts = [[word.start for word in words] for words in systems]
    for begin, end in pairwise([-np.inf, *_cuts(systems), np.inf]):
        yield [
            words[bisect_left(times, begin) : bisect_left(times, end)]
            for words, times in zip(systems, starts, strict=True)
        ]


def _cuts(systems: list[list[CtmWord]]) -> Iterator[float]:
    """Times at which all systems are silent, in each long pause of the first.

    If there is none for thousands of words, any time at which no word is being said serves.
    """
    pauses = [
        (before.end, after.start)
        for before, after in pairwise(systems[0])
        if after.start > before.end + _PAUSE_SECONDS
    ]
    pauses.reverse()
    latest_end = -np.inf
    count = 0
    for start, end in sorted((word.start, word.end) for words in systems for word in words):
        while pauses and pauses[-1][1] < start:
            pauses.pop()
        is_in_pause = bool(pauses) and pauses[-1][0] <= latest_end < start
        is_overdue = count > _MOST_WORDS_IN_A_PIECE * len(systems) and latest_end <= start
        if is_in_pause or is_overdue:
            yield start
            count = 0
        if is_in_pause:
            pauses.pop()
        latest_end = max(latest_end, end)
        count += 1


def _elected(piece: list[list[CtmWord]], election: _Election) -> Iterator[TimedWord]:
    """The winners of a piece's slots. None starts before the last, so sorting keeps their order."""
    no_word = CtmWord(EMPTY, confidence=election.null_confidence)
    latest_start = -np.inf
    for slot in _slots(piece, election.keys).tolist():
        pairs = zip(piece, slot, strict=True)
        votes = [no_word if place == _NO_WORD else words[place] for words, place in pairs]
        voters = _winner(votes, election)
        if voters[0] is no_word:
            continue
        latest_start = max(latest_start, fmean([word.start for word in voters]))
        duration = fmean([word.duration for word in voters])
        confidence = len(voters) / len(piece)
        if election.has_confidences:
            confidence = fmean(_confidences(voters))
        yield TimedWord(voters[0].word, latest_start, duration, confidence)


def _winner(votes: list[CtmWord], election: _Election) -> list[CtmWord]:
    """The votes for the best candidate. The first word wins a tie, even with an earlier no word."""
    first_word = next(vote.word for vote in votes if vote.word != EMPTY)
    candidates: dict[int, list[CtmWord]] = {election.keys[first_word]: []}
    for vote in votes:
        candidates.setdefault(election.keys.get(vote.word, _NO_WORD), []).append(vote)
    if election.alpha == 1:
        return max(candidates.values(), key=len)
    total = sum(_confidences(votes))

    def score(voters: list[CtmWord]) -> float:
        confidences = _confidences(voters)
        match election.method:
            case "meth1":
                confidence = fmean(confidences)
            case "maxconf":
                confidence = max(confidences)
            case "avgconf":
                confidence = sum(confidences) / (total or 1)
        return election.alpha * len(voters) / len(votes) + (1 - election.alpha) * confidence

    return max(candidates.values(), key=score)


def _confidences(votes: list[CtmWord]) -> list[float]:
    return [word.confidence or 0.0 for word in votes]


def _slots(piece: list[list[CtmWord]], keys: dict[str, int]) -> I32:
    """For [slot, system], the number of the system's word there, or _NO_WORD."""
    slots = np.empty((0, 0), np.int32)
    slot_keys = slots
    for words in piece:
        word_keys = np.array([keys[word.word] for word in words], np.int32)
        old_slots, places = _aligned(slot_keys, word_keys).T
        slots = _with_column(slots, old_slots, places)
        slot_keys = _with_column(slot_keys, old_slots, np.append(word_keys, _NO_WORD)[places])
    return slots


def _with_column(table: I32, rows: I32, column: I32) -> I32:
    """Some rows of a table, with a new one for each _NO_WORD, and one more column."""
    longer = np.full((len(rows), table.shape[1] + 1), _NO_WORD, np.int32)
    longer[rows != _NO_WORD, :-1] = table
    longer[:, -1] = column
    return longer


@kernel
def _aligned(slots: I32, words: I32) -> I32:
    """The cheapest alignment, as rows of a slot's and a word's number. Either may be _NO_WORD."""
    moves = np.full((len(slots) + 1, len(words) + 1), _INSERTED, np.uint8)
    costs = np.arange(len(words) + 1) * _GAP
    for row, slot in enumerate(slots):
        may_be_empty = _NO_WORD in slot
        gap = _GAP_ON_NO_WORD if may_be_empty else _GAP
        mismatch = _WORD_ON_NO_WORD if may_be_empty else _SUBSTITUTION
        diagonal = costs[0]
        costs[0] += gap
        moves[row + 1, 0] = _SKIPPED
        for column, word in enumerate(words):
            paired = diagonal if word in slot else diagonal + mismatch
            diagonal = costs[column + 1]
            skipped = diagonal + gap
            inserted = costs[column] + _GAP
            costs[column + 1] = min(paired, skipped, inserted)
            if paired == costs[column + 1]:
                moves[row + 1, column + 1] = _PAIRED
            elif skipped < inserted:
                moves[row + 1, column + 1] = _SKIPPED
    return _backtrace(moves)


@kernel
def _backtrace(moves: U8) -> I32:
    row = moves.shape[0] - 1
    column = moves.shape[1] - 1
    first = row + column
    steps = np.full((first, 2), _NO_WORD, np.int32)
    while row or column:
        first -= 1
        move = moves[row, column]
        if move != _INSERTED:
            row -= 1
            steps[first, 0] = row
        if move != _SKIPPED:
            column -= 1
            steps[first, 1] = column
    return steps[first:]


def _in_case_of(
    first: _System, combined: dict[tuple[str, str], list[TimedWord]]
) -> dict[tuple[str, str], list[TimedWord]]:
    """The words in capitals or small letters, if the first system has only those."""
    text = " ".join({word.word for word in first.all_words() if word.word[0].isalpha()})
    if not (text.isupper() or text.islower()):
        return combined
    change = to_upper if text.isupper() else to_lower
    turkish = is_turkish(text)

    def recased(word: TimedWord) -> TimedWord:
        return word._replace(word=change(word.word, turkish=turkish))

    return {channel: list(map(recased, words)) for channel, words in combined.items()}
