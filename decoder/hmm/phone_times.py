"""Where the phones inside each word of a lattice begin, for the duration model.

The search keeps only where words end, so each distinct word is aligned again, between its own two
frames. That takes time in proportion to the frames and phones of those words.
"""

from typing import NamedTuple

import numpy as np

from ...acoustic.hmm.durations import SaidWords
from ...acoustic.hmm.topology import ALONE, FIRST, INSIDE, LAST, Topology
from ...acoustic.pronunciation.lexicon import SILENCE, Lexicon
from ...core.arrays import F32, F64, I32, I64, offsets_of, ragged
from ...core.runtime.kernels import kernel, step
from ..search.backpointers import NO_LEAF
from ..search.search import Links


def said_words(
    links: Links, entries: I32, lexicon: Lexicon, topology: Topology, costs: F32
) -> tuple[SaidWords, I64]:
    """The links' distinct words with their phones' lengths, and which of them each link is.

    A link that is no word has -1. `entries` has the lexicon's entry for each leaf, and `costs` has
    the costs of [frame, density] that were searched.
    """
    frames = links.ends["frame"]
    is_word = links.ends["leaf"] != NO_LEAF
    entry = entries[links.ends["leaf"]]
    phone_count = len(lexicon.phones)
    first_phone = np.where(is_word, lexicon.spellings[lexicon.offsets[entry]], SILENCE)
    last_phone = np.where(is_word, lexicon.spellings[lexicon.offsets[entry + 1] - 1], SILENCE)

    # All phones after one word end give its last phone the same model, so any of them will do.
    next_phone = np.full(len(frames), phone_count)
    np.minimum.at(next_phone, links.sources, first_phone[links.targets])
    next_phone[next_phone == phone_count] = SILENCE

    # Links align alike if they have the same end, and start at the same frame after the same phone.
    word_links = np.flatnonzero(is_word[links.targets])
    sources = links.sources[word_links]
    targets = links.targets[word_links]
    spans = targets.astype(np.int64) * (len(costs) + 1) + frames[sources]
    keys = spans * phone_count + last_phone[sources]
    _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
    word_of_link = np.full(len(links.targets), -1)
    word_of_link[word_links] = numbers
    sources = sources[examples]
    targets = targets[examples]

    owners, places = ragged(lexicon.offsets, entry[targets])
    offsets = offsets_of(np.bincount(owners))
    phones = lexicon.spellings[places]
    neighbours = np.column_stack([last_phone[sources], next_phone[targets]]).astype(np.int32)
    lengths = _align(topology, costs, offsets, phones, neighbours, frames[sources], frames[targets])
    return SaidWords(offsets, phones, lengths, neighbours), word_of_link


class _Tokens(NamedTuple):
    """The best way to each state of one phone."""

    costs: F64
    entered: I32
    """The frame at which it entered the phone."""


@kernel
def _align(
    topology: Topology,
    costs: F32,
    offsets: I64,
    phones: I32,
    neighbours: I32,
    begins: I32,
    ends: I32,
) -> I32:
    """The length of each phone in frames, by Viterbi inside each word."""
    lengths = np.empty(len(phones), np.int32)
    contexts = topology.models.shape[2]
    states = topology.densities.shape[1]
    tokens = _Tokens(np.empty(states), np.empty(states, np.int32))
    for word in range(len(begins)):
        first = offsets[word]
        count = offsets[word + 1] - first
        span = costs[begins[word] : ends[word]]
        reached = np.full((count + 1, len(span) + 1), np.inf)  # the cost of [phone, its start]
        reached[0, 0] = 0
        starts = np.zeros((count, len(span) + 1), np.int32)  # the best start of [phone, its end]
        for index in range(count):
            phone = phones[first + index]
            left = phones[first + index - 1] if index else neighbours[word, 0]
            right = phones[first + index + 1] if index < count - 1 else neighbours[word, 1]
            position = _position(index, count)
            model = topology.models[phone, position, left % contexts, right % contexts]
            transitions = topology.transitions[phone]
            densities = topology.densities[model]
            _cross_phone(transitions, densities, span, reached, starts, index, tokens)
        end = len(span)
        for index in range(count - 1, -1, -1):
            lengths[first + index] = end - starts[index, end]
            end = starts[index, end]
    return lengths


@step
def _position(index: int, count: int) -> int:
    if index == 0:
        return ALONE if count == 1 else FIRST
    return LAST if index == count - 1 else INSIDE


@step
def _cross_phone(
    transitions: F32,
    densities: I32,
    costs: F32,
    reached: F64,
    starts: I32,
    phone: int,
    tokens: _Tokens,
) -> None:
    """From the cost of reaching a phone at each frame, find that of leaving it, and its start."""
    states = len(tokens.costs)
    for state in range(states):
        tokens.costs[state] = np.inf
        tokens.entered[state] = 0
    for frame in range(len(costs)):
        for state in range(states - 1, -1, -1):
            best = reached[phone, frame] if state == 0 else np.inf
            entered = frame if state == 0 else 0
            for back in range(min(state, 2) + 1):
                cost = tokens.costs[state - back] + transitions[state, back]
                if cost < best:
                    best = cost
                    entered = int(tokens.entered[state - back])
            tokens.costs[state] = best + costs[frame, densities[state]]
            tokens.entered[state] = entered
        for back in range(1, 3):
            cost = tokens.costs[states - back] + transitions[states, back]
            if cost < reached[phone + 1, frame + 1]:
                reached[phone + 1, frame + 1] = cost
                starts[phone, frame + 1] = tokens.entered[states - back]
