"""Kaldi's transition model, which says what the transition ids on a lattice's frames mean.

Every `final.mdl` starts with one, whether Gaussians or a network follow, so only that start is
read. It holds each phone's topology and a list of transition states. The ids count through the
arcs that leave those states, from 1.
"""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, Bools, frozen
from ...core.errors import InputError, StrPath
from ...core.io.files import open_input
from ...core.runtime.kernels import kernel, step
from ..arcs import Alignments

BETWEEN_PHONES = -1
INSIDE_PHONE = 0
"""These two, or the transition state by which a phone was left, say how far a phone has come."""

_BINARY_MARK = b"\0B"
_OPENING = b"<TransitionModel>"
_MOST_ITEMS = 1 << 24

_Topology = list[list[int]]
"""For each state of a phone's HMM, the states that it leads to. The last is the exit."""


class Transitions(NamedTuple):
    """What each transition id stands for. Entry 0 is unused."""

    phones: I32
    states: I32
    """Its transition state, counted from 1."""
    is_loop: Bools
    is_exit: Bools


class TransitionModel(NamedTuple):
    transitions: Transitions
    is_chain: bool
    """Whether self-loops have densities of their own, as in the topology of chain models."""


class Phones(NamedTuple):
    """The phones of several runs of frames, in order."""

    runs: I32
    """The run that each phone is in."""
    phones: I32
    frames: I32
    """How long each phone lasts."""


def read_transition_model(path: StrPath) -> TransitionModel:
    """The transition model at the start of a Kaldi model, in binary or as text."""
    with open_input(path) as file:
        is_binary = file.peek(2).startswith(_BINARY_MARK)
        start = file.read(len(_OPENING) + (len(_BINARY_MARK) + 1 if is_binary else 0))
        if _OPENING not in start:
            cause = "expected a Kaldi model that starts with a transition model, such as final.mdl"
            raise InputError(cause, path)
        try:
            fields = _BinaryFields(file) if is_binary else _TextFields(file)
            return _with_states(fields.topologies(), fields)
        except InputError:
            raise
        except (ValueError, LookupError, StopIteration, struct.error):
            raise InputError("the transition model is truncated or damaged", path) from None


def split_phones(transitions: Transitions, runs: Alignments) -> Phones | None:
    """The phones of runs of frames that each start with one. None if the ids do not fit."""
    if not are_listed(transitions, runs.labels):
        return None
    phones = np.empty((3, int(runs.lengths.sum())), np.int32)
    count = _split_phones(transitions, runs, phones)
    return None if count < 0 else Phones(*phones[:, :count].copy())


def one_run(labels: I32) -> Alignments:
    """The frames of a whole utterance, for `split_phones`."""
    return Alignments(np.zeros(1, np.int32), np.array([len(labels)], np.int32), labels)


def are_listed(transitions: Transitions, labels: I32) -> bool:
    """Whether all of them are transition ids of this model."""
    return bool(labels.min(initial=1) >= 1 and labels.max(initial=1) < len(transitions.phones))


@step
def starts_phone(transitions: Transitions, progress: int, label: int) -> bool:
    """Whether a frame with this transition id begins another phone.

    Kaldi's graphs usually put a state's self-loops after the arc that leaves it, so the last
    state's loops still belong to a phone that has been left.
    """
    if progress == INSIDE_PHONE:
        return False
    return not (transitions.is_loop[label] and transitions.states[label] == progress)


@kernel(allocates=False)
def _split_phones(transitions: Transitions, runs: Alignments, found: I32) -> int:
    """Fill the rows of `found` as in `Phones`. Returns their count, or -1 for a broken phone."""
    count = 0
    for run in range(len(runs.begins)):
        progress = BETWEEN_PHONES
        for place in range(runs.begins[run], runs.begins[run] + runs.lengths[run]):
            label = runs.labels[place]
            if starts_phone(transitions, progress, label):
                found[0, count] = run
                found[1, count] = transitions.phones[label]
                found[2, count] = 0
                count += 1
                progress = INSIDE_PHONE
            elif transitions.phones[label] != found[1, count - 1]:
                return -1
            found[2, count - 1] += 1
            if transitions.is_exit[label]:
                progress = transitions.states[label]
    return count


class _BinaryFields:
    """Kaldi's binary form, in which a byte with its size stands before each number."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file

    def token(self) -> bytes:
        token = b""
        while (letter := self._file.read(1)) != b" ":
            if not letter or len(token) > len(_OPENING):
                raise ValueError(token)
            token += letter
        return token

    def integer(self) -> int:
        size, value = struct.unpack("<bi", self._file.read(5))
        if size != 4:
            raise ValueError(size)
        return int(value)

    def topologies(self) -> dict[int, _Topology]:
        """The topology of each phone."""
        _expect(self.token(), b"<Topology>")
        phones = self._vector()
        entry_of_phone = self._vector()
        entry_count = self.integer()
        densities_per_state = 1
        if entry_count == -1:
            densities_per_state = 2
            entry_count = self.integer()
        entries = [
            [self._state(densities_per_state) for _ in range(self.integer())]
            for _ in range(entry_count)
        ]
        _expect(self.token(), b"</Topology>")
        return {phone: entries[entry_of_phone[phone]] for phone in phones}

    def _state(self, densities: int) -> list[int]:
        for _ in range(densities):
            self.integer()
        targets = []
        for _ in range(self.integer()):
            targets.append(self.integer())
            probability_bytes = self._file.read(1)[0]
            self._file.read(probability_bytes)
        return targets

    def _vector(self) -> tuple[int, ...]:
        count = self.integer()
        if not 0 <= count < _MOST_ITEMS:
            raise ValueError(count)
        return struct.unpack(f"<{count}i", self._file.read(4 * count))


class _TextFields:
    """The form that `--binary=false` writes."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._tokens: Iterator[bytes] = (token for line in file for token in line.split())

    def token(self) -> bytes:
        return next(self._tokens)

    def integer(self) -> int:
        return int(self.token())

    def topologies(self) -> dict[int, _Topology]:
        """The topology of each phone."""
        _expect(self.token(), b"<Topology>")
        topologies: dict[int, _Topology] = {}
        entry: _Topology = []
        for token in iter(self.token, b"</Topology>"):
            if token == b"<ForPhones>":
                entry = []
                phones = map(int, iter(self.token, b"</ForPhones>"))
                topologies.update(dict.fromkeys(phones, entry))
            elif token == b"<State>":
                entry.append([])
            elif token == b"<Transition>":
                entry[-1].append(self.integer())
        return topologies


def _with_states(
    topologies: dict[int, _Topology], fields: _BinaryFields | _TextFields
) -> TransitionModel:
    """Read the list of transition states, and number the arcs that leave them."""
    opening = fields.token()
    densities_per_state = {b"<Triples>": 1, b"<Tuples>": 2}[opening]
    rows = [(0, 0, False, False)]
    for number in range(1, fields.integer() + 1):
        phone = fields.integer()
        state = fields.integer()
        for _ in range(densities_per_state):
            fields.integer()
        if not (0 < phone < _MOST_ITEMS and state >= 0):
            raise ValueError(phone, state)
        topology = topologies[phone]
        last = len(topology) - 1
        rows += [(phone, number, target == state, target == last) for target in topology[state]]
    _expect(fields.token(), opening.replace(b"<", b"</"))
    phones, states, is_loop, is_exit = zip(*rows, strict=True)
    transitions = Transitions(
        frozen(phones, np.int32),
        frozen(states, np.int32),
        frozen(is_loop, np.bool_),
        frozen(is_exit, np.bool_),
    )
    return TransitionModel(transitions, is_chain=densities_per_state == 2)


def _expect(found: bytes, wanted: bytes) -> None:
    if found != wanted:
        raise ValueError(found)
