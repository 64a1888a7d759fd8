"""Adding hot words to lattices that were made without them, so that a new list needs no new search.

A hot word is looked for from wherever a word of the lattice ends. If it stops where another can
begin, it becomes an arc, and rescoring then gives it its boost.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ....core.arrays import F32, F64, I32, I64
from ....core.runtime.kernels import kernel
from ....core.vocabulary import EPSILON, Vocabulary
from ....lattices.arcs import Arcs
from ....lattices.batch import Batch
from ....lattices.building import build_one
from ....lattices.lattice import Lattice, times_of
from ..ctc_pass import Gap, with_more
from ..frames import GAP
from ..token_search import TokenSearch
from ..tokens.token_set import Tokens
from ..word_search import WordSearch
from .word_trie import Spot, WordTrie

_LM_GAIN = 8.0
"""What a hot word is taken to gain at most beyond its boost, where it replaces unlikely words."""
_MAX_GAP_LOSS = 6.0
_NO_SPACE = -1


class Spotter:
    """Finds words in a network's scores. `boosts` are in the units of the language model."""

    def __init__(
        self, tokens: Tokens, search: WordSearch | TokenSearch, boosts: Mapping[str, float]
    ) -> None:
        self._search = search
        self._space = _NO_SPACE
        if tokens.space is not None and search.gap is Gap.SPACE:
            self._space = tokens.space
        unit = search.first_pass.scales.unit
        limits = {word: unit * (boost + _LM_GAIN) for word, boost in boosts.items()}
        self._trie = WordTrie(tokens, limits)

    def added_to(self, batch: Batch, costs: Sequence[F32]) -> Batch:
        """The lattices with arcs for the hot words. `costs` are their frames', with the margins."""
        spots = list(map(self._spots, batch, costs))
        words = {spot.tokens: self._search.word_of(spot.tokens) for spot in chain(*spots)}
        if not words:
            return batch
        vocabulary = Vocabulary([*batch.graph.vocabulary, *words.values()])
        lattices = []
        widened = batch.with_fields(vocabulary=vocabulary)
        for lattice, own_spots, own_costs in zip(widened, spots, costs, strict=True):
            ids = vocabulary.ids(words[spot.tokens] for spot in own_spots)
            lattices.append(self._with_spots(lattice, own_spots, ids, own_costs))
        return Batch.of(*lattices)

    def _spots(self, lattice: Lattice, costs: F32) -> list[Spot]:
        least = costs[:, :GAP].min(axis=1)
        frames = _frames_of(lattice, len(costs))
        word_ends, word_starts = _word_edges(lattice)
        before = _gap_losses(costs, least, frames[word_ends], self._space)
        mirrored = np.ascontiguousarray(costs[::-1]), least[::-1].copy()
        after = _gap_losses(*mirrored, len(costs) - frames[word_starts], self._space)[::-1].copy()
        return self._trie.spots(costs, least, before, after)

    def _with_spots(self, lattice: Lattice, spots: list[Spot], words: I32, costs: F32) -> Lattice:
        """Each spot is an arc between two new nodes, which empty arcs join to the others.

        Its LM cost is that of the best path's words in its frames, so a model over tokens, which
        does not score it later, is neither for it nor against it.
        """
        if not spots:
            return lattice
        spellings, starts, stops, spot_costs = zip(*spots, strict=True)
        firsts = lattice.node_count + np.arange(len(spots))
        lasts = firsts + len(spots)
        frames = np.concatenate([_frames_of(lattice, len(costs)), starts, stops])
        word_ends, word_starts = _word_edges(lattice)
        least = costs[:, :GAP].min(axis=1)
        ends = np.append(word_ends, lasts)
        entering = _links(costs, least, frames, ends, firsts, self._space)
        leaving = _links(costs, least, frames, lasts, word_starts, self._space)
        new = np.vstack([np.column_stack([firsts, lasts, spot_costs]), entering, leaving])
        sources, targets = new[:, :2].astype(np.int32).T
        lm_so_far = _lm_costs_so_far(lattice, frames)

        arcs = Arcs.checked(
            np.append(lattice.sources, sources),
            np.append(lattice.targets, targets),
            np.concatenate([lattice.words, words, np.full(len(new) - len(spots), EPSILON)]),
            np.append(lattice.acoustic, new[:, 2]),
            np.append(lattice.lm, lm_so_far[targets] - lm_so_far[sources]),
            np.append(lattice.other, np.zeros(len(new))),
            with_more(lattice.alignments, [*spellings, *[()] * (len(new) - len(spots))]),
        )
        times = np.clip(frames - 1, 0, len(costs) - 2)
        shape = build_one(lattice.id, lattice.vocabulary, arcs, times, end=lattice.node_count - 1)
        return replace(
            shape,
            scales=lattice.scales,
            frame_shift=lattice.frame_shift,
            word_aligned=lattice.word_aligned,
            recording=lattice.recording,
        )


def _frames_of(lattice: Lattice, frame_count: int) -> I64:
    """Each node's frame, counting the margins."""
    frames = times_of(lattice).astype(np.int64) + 1
    frames[0] = 0
    frames[-1] = frame_count
    return frames


def _word_edges(lattice: Lattice) -> tuple[I64, I64]:
    """The nodes at which words end, with the start; and those at which they start, with the end."""
    is_word = lattice.words != EPSILON
    ends = np.union1d([0], lattice.targets[is_word])
    return ends, np.union1d(lattice.sources[is_word], [lattice.node_count - 1])


def _lm_costs_so_far(lattice: Lattice, frames: I64) -> F64:
    """For each of the nodes' `frames`, the LM cost that the best path has paid by then."""
    arcs = lattice.best_path().arcs
    paid = np.cumsum(np.append(0, lattice.lm[arcs]))
    return np.asarray(np.interp(frames, np.append(0, frames[lattice.targets[arcs]]), paid))


@kernel
def _gap_losses(costs: F32, least: F32, origins: I64, space: int) -> F64:
    """For each frame, the least loss of a gap up to it from one of the `origins`, or infinity."""
    losses = np.full(len(costs) + 1, np.inf)
    is_origin = np.zeros(len(costs) + 1, np.bool_)
    for origin in origins:
        is_origin[origin] = True
    lacking = np.inf  # the loss of a gap that has had no space yet
    complete = np.inf
    for frame in range(len(costs)):
        if is_origin[frame]:
            lacking = 0.0
        if space == _NO_SPACE:
            complete = lacking
        if complete <= _MAX_GAP_LOSS:
            losses[frame] = complete
        loss = costs[frame, GAP] - least[frame]
        complete += loss
        if space != _NO_SPACE:
            complete = min(complete, lacking + costs[frame, space] - least[frame])
        lacking += loss
    return losses


@kernel
def _links(costs: F32, least: F32, frames: I64, sources: I64, targets: I64, space: int) -> F64:
    """A row of source, target and cost for each pair of nodes with only a gap between them."""
    targets = targets[np.argsort(frames[targets], kind="mergesort")]
    target_frames = frames[targets]
    rows = [(0.0, 0.0, 0.0)][:0]
    for source in sources:
        frame = frames[source]
        cost = 0.0
        loss = 0.0
        for_space = 0.0 if space == _NO_SPACE else np.inf  # what the cheapest space adds
        for target in targets[np.searchsorted(target_frames, frame) :]:
            while frame < frames[target] and loss <= _MAX_GAP_LOSS:
                cost += costs[frame, GAP]
                loss += costs[frame, GAP] - least[frame]
                if space != _NO_SPACE:
                    for_space = min(for_space, costs[frame, space] - costs[frame, GAP])
                frame += 1
            if loss > _MAX_GAP_LOSS:
                break
            if loss + for_space <= _MAX_GAP_LOSS:
                rows.append((float(source), float(target), cost + for_space))
    links = np.empty((len(rows), 3))
    for number, row in enumerate(rows):
        links[number, 0], links[number, 1], links[number, 2] = row
    return links
