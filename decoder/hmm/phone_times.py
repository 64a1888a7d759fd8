"""Where the phones inside each word of a lattice begin. The search keeps only where words end, so it is found again."""

import numpy as np

from ...acoustic.hmm.durations import SaidWords
from ...acoustic.hmm.topology import FIRST, LAST, Topology
from ...acoustic.pronunciation.lexicon import SILENCE, Lexicon
from ...core.arrays import F32, F64, I32, I64, offsets_of, ragged
from ...core.runtime.kernels import kernel, step
from ..search.backpointers import NO_LEAF
from ..search.search import Links


def said_words(
    links: Links, entries: I32, lexicon: Lexicon, topology: Topology, costs: F32
) -> tuple[SaidWords, I64]:
    """The links' distinct words with their phones' lengths, and which of them each link is; -1 if it is no word.

    `entries` has the lexicon's entry for each leaf, and `costs` the costs of [frame, density] that were searched.
    """
    ends = links.ends
    is_word, entry = ends["leaf"] != NO_LEAF, entries[ends["leaf"]]
    first = np.where(is_word, lexicon.spellings[lexicon.offsets[entry]], SILENCE)
    last = np.where(is_word, lexicon.spellings[lexicon.offsets[entry + 1] - 1], SILENCE)
    following = np.full(
        len(ends), len(lexicon.phones)
    )  # all phones after one end give its last the same model
    np.minimum.at(following, links.sources, first[links.targets])

    spoken = np.flatnonzero(is_word[links.targets])
    sources, targets = links.sources[spoken], links.targets[spoken]
    keys = (targets.astype(np.int64) * (len(costs) + 1) + ends["frame"][sources]) * len(
        lexicon.phones
    )
    _, examples, numbers = np.unique(keys + last[sources], return_index=True, return_inverse=True)
    sources, targets, which = sources[examples], targets[examples], np.full(len(links.targets), -1)
    which[spoken] = numbers

    owners, places = ragged(lexicon.offsets, entry[targets])
    offsets, phones = offsets_of(np.bincount(owners)), lexicon.spellings[places]
    neighbours = np.column_stack([last[sources], following[targets] % len(lexicon.phones)]).astype(
        np.int32
    )
    frames = _align(
        topology, costs, offsets, phones, neighbours, ends["frame"][sources], ends["frame"][targets]
    )
    return SaidWords(offsets, phones, frames, neighbours), which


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
    """The frames of each phone, by Viterbi inside each word."""
    frames, contexts = np.empty(len(phones), np.int32), topology.models.shape[2]
    scores, entered = (
        np.empty(topology.densities.shape[1]),
        np.empty(topology.densities.shape[1], np.int32),
    )
    for word in range(len(begins)):
        first, count, span = (
            offsets[word],
            offsets[word + 1] - offsets[word],
            costs[begins[word] : ends[word]],
        )
        reached, origins = (
            np.full((count + 1, len(span) + 1), np.inf),
            np.zeros((count, len(span) + 1), np.int32),
        )
        reached[0, 0] = 0
        for index in range(count):
            phone, position = (
                phones[first + index],
                FIRST * (index == 0) + LAST * (index == count - 1),
            )
            left = phones[first + index - 1] if index else neighbours[word, 0]
            right = phones[first + index + 1] if index < count - 1 else neighbours[word, 1]
            densities = topology.densities[
                topology.models[phone, position, left % contexts, right % contexts]
            ]
            _cross(
                topology.transitions[phone],
                densities,
                span,
                reached,
                origins,
                index,
                scores,
                entered,
            )
        frame = len(span)
        for index in range(count - 1, -1, -1):
            frames[first + index], frame = frame - origins[index, frame], origins[index, frame]
    return frames


@step
def _cross(
    transitions: F32,
    densities: I32,
    costs: F32,
    reached: F64,
    origins: I32,
    phone: int,
    scores: F64,
    entered: I32,
) -> None:
    """From the cost of reaching a phone at each frame: that of leaving it, and when it was then entered."""
    states = len(scores)
    for state in range(states):
        scores[state], entered[state] = np.inf, 0
    for frame in range(len(costs)):
        for state in range(states - 1, -1, -1):
            best, origin = (reached[phone, frame], frame) if state == 0 else (np.inf, 0)
            for back in range(min(state, 2) + 1):
                if scores[state - back] + transitions[state, back] < best:
                    best, origin = (
                        scores[state - back] + transitions[state, back],
                        int(entered[state - back]),
                    )
            scores[state], entered[state] = best + costs[frame, densities[state]], origin
        for back in range(1, 3):
            if scores[states - back] + transitions[states, back] < reached[phone + 1, frame + 1]:
                reached[phone + 1, frame + 1] = scores[states - back] + transitions[states, back]
                origins[phone, frame + 1] = entered[states - back]
