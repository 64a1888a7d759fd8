"""The first pass: from a matrix of frame costs to the arcs of a word lattice.

It joins a prefix tree and a bigram into what the kernels read, lends out searches, and turns their
integer costs back into acoustic, LM and other costs. HMMs and CTC differ only in the tree and the
models that they give it. Setting it up takes time linear in the size of the bigram.
"""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.arrays import F32, I32, I64, frozen, offsets_of, ragged
from ...core.errors import InputError, warn
from ...core.vocabulary import EOS, EPSILON
from ...lattices.lattice import Scales
from ...lattices.rescoring.state_merging import IMPOSSIBLE
from ...lm.lookahead import BigramTable, bigram_costs
from ...lm.protocol import LanguageModel
from .backpointers import NO_LEAF
from .beam import Graph, Models, Pruning
from .lazy_graph import (
    LARGEST_COST,
    Lookahead,
    cheapest_below,
    first_states,
    quantised,
    successors_by_leaf,
)
from .lm_states import LmStates
from .prefix_tree import PrefixTree
from .search import Links, Search

_FORBIDDEN = 1 << 28
"""The cost of a transition that does not exist, in search units."""
_WORD_BEAM_SHARE = 0.7
FEWEST_PEAKED_FRAMES = 50
"""A shorter CTC utterance may have as many arcs as one of this length."""


@dataclass(frozen=True)
class Beams:
    """How much a search keeps. Wider is slower, and makes fewer search errors.

    Beams are costs divided by the LM scale, as in Kaldi.

    Example:
        >>> from relattice import decoder
        >>> decoder.Beams(beam=12, max_active=2000).lattice_beam
        7.0
    """

    beam: float = 15.0
    """How far behind the best a token may be."""
    lattice_beam: float = 7.0
    """How far behind the best a path of the lattice may be."""
    max_active: int = 6000
    """The most HMMs that are alive at one frame."""
    density: float = 50.0
    """The most lattice arcs for each frame. Where noise gives more, the lattice beam narrows."""

    def __post_init__(self) -> None:
        beams_are_valid = self.beam > 0 and self.lattice_beam >= 0
        limits_are_valid = self.max_active > 0 and 0 < self.density < math.inf
        if not (beams_are_valid and limits_are_valid):
            raise InputError(f"beams and limits must be positive; found {self}")


class Leaves(NamedTuple):
    """What belongs to each leaf of the prefix tree."""

    units: I32
    """Its unit of the bigram."""
    spelling: F32
    """The cost of its pronunciation."""
    pause: F32
    """The cost of silence after it."""
    no_pause: F32
    """The cost of no silence after it."""


class Found(NamedTuple):
    """A search's links as arcs. Each is a word, a silence or the last step to the end."""

    links: Links
    words: I32
    acoustic: F32
    lm: F32
    other: F32

    @property
    def is_whole(self) -> bool:
        """Whether some path ends where the bigram allows a sentence to."""
        is_last = self.links.targets == len(self.links.ends) - 1
        return bool(self.lm[is_last].min() < IMPOSSIBLE)


class FirstPass:
    """A beam search over a bigram's units. It knows nothing of audio, and threads may share it.

    If there is a `full_lm`, it scores each word end, and the bigram only looks ahead. `Pruning`
    explains `peaked` and `any_start`.
    """

    def __init__(
        self,
        tree: PrefixTree,
        models: Models,
        leaves: Leaves,
        bigram: BigramTable,
        scales: Scales,
        beams: Beams,
        *,
        full_lm: LanguageModel | None = None,
        peaked: bool = False,
        any_start: bool = False,
    ) -> None:
        self.scales = scales
        self.beams = beams
        self.is_closed = bigram.is_closed
        """Whether the bigram forbids some strings of its words, as a grammar does."""
        self.densities = int(models.densities.max()) + 1
        self._bigram = bigram
        self._full_lm = full_lm
        self._peaked = peaked
        self._any_start = any_start
        # NO_LEAF is -1, so a last row of zeros gives it epsilon and no costs.
        self._leaves = Leaves._make(np.append(column, column.dtype.type(0)) for column in leaves)
        lookahead, offsets = self._lookahead(tree)
        backoff = self._scaled(bigram.backoff)
        self._first_states = first_states(tree, lookahead.unigram, offsets, backoff)
        self._graph = Graph(
            tree, lookahead, models, self._pruning(), _fan_out(tree), full_lm is not None
        )
        self._idle_searches: list[Search] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle_searches": []}

    def with_beams(self, beams: Beams) -> Self:
        """The same pass with other beams. It shares the tree and the look-ahead."""
        other = copy.copy(self)
        other.beams = beams
        other._graph = self._graph._replace(pruning=other._pruning())
        return other

    def new_search(self) -> Search:
        """A search that is the caller's to keep."""
        search = Search(self._graph, self._first_states, self.densities)
        self.restart(search)
        return search

    def restart(self, search: Search) -> None:
        """Have one of this pass's searches begin another utterance."""
        if self._full_lm is None:
            search.restart(None)
        else:
            units = self._leaves.units
            search.restart(LmStates(self._full_lm, self._bigram, units, self.scales.lm_scale))

    @contextmanager
    def searching(self) -> Iterator[Search]:
        """A search on loan. It keeps the lazy graph that earlier utterances built."""
        try:
            search = self._idle_searches.pop()
        except IndexError:
            search = self.new_search()
        else:
            self.restart(search)
        yield search
        self._idle_searches.append(search)

    @contextmanager
    def searched(self, run: Callable[[Search], object], id: str | None = None) -> Iterator[Search]:
        """A search on loan, after `run` has given it an utterance's frames.

        Given the utterance's `id`, it runs again with no beam if no sentence of a grammar is found.
        """
        with self.searching() as search:
            run(search)
            needs_whole_sentence = self.is_closed and search.frames > 0 and id is not None
            if not needs_whole_sentence or self.found(search).is_whole:
                yield search
                return
        wide = replace(self.beams, beam=math.inf, max_active=5 * self.beams.max_active)
        search = self.with_beams(wide).new_search()
        run(search)
        if not self.found(search).is_whole:
            warn(
                f"{id}: no whole sentence of the grammar fits, "
                "so only the beginning of one is given"
            )
        yield search

    def found(self, search: Search, *, finished: bool = True) -> Found:
        """A search's arcs. Unless it has `finished`, they are only the best words so far."""
        max_links = int(self.beams.density * search.frames) + 2
        if self._peaked:
            max_links = max(max_links, int(self.beams.density * FEWEST_PEAKED_FRAMES))
        links = search.links(max_links, finished=finished)
        is_last = links.targets == len(links.ends) - 1
        leaf_before = links.ends["leaf"][links.sources]
        leaf = links.ends["leaf"][links.targets]
        units = self._leaves.units[leaf]
        words = self._bigram.words[units]

        lm = self._lm_costs(search, links, np.where(is_last, np.int32(EOS), units), words)
        is_forbidden = lm == np.inf  # such as an end in the middle of a grammar's sentence
        lm = np.minimum(lm, np.float32(IMPOSSIBLE))

        is_silence = (leaf == NO_LEAF) & ~is_last
        other = np.where(
            is_silence, self._leaves.pause[leaf_before], self._leaves.no_pause[leaf_before]
        )
        other += self._leaves.spelling[leaf]

        # The search kept one sum, so the acoustic cost is what remains of that.
        graph_costs = self.scales.lm_scale * (lm + other.astype(np.float64))
        graph_costs += np.where(words == EPSILON, 0.0, self.scales.word_penalty)
        acoustic = np.where(is_forbidden, 0, links.costs - graph_costs).astype(np.float32)
        return Found(links, words, acoustic, lm, other)

    def _lm_costs(self, search: Search, links: Links, units: I32, words: I32) -> F32:
        """The LM cost that the search gave each link."""
        ends = links.ends
        costs = bigram_costs(self._bigram, ends["word"][links.sources], units)
        if search.lm_states:
            # Words that end with the utterance were never shown to the full LM.
            scored = np.flatnonzero(ends["frame"][links.targets] < search.frames)
            states = ends["history"][links.sources[scored]]
            costs[scored], _ = search.lm_states.advance(states, words[scored])
        return costs

    def _scaled(self, costs: F32) -> I32:
        """The costs times the LM scale, in search units. Infinity stays, even at a scale of 0."""
        scaled = quantised(np.minimum(costs, 1e6) * np.float32(self.scales.lm_scale))
        return frozen(np.where(costs == np.inf, LARGEST_COST, scaled), np.int32)

    def _lookahead(self, tree: PrefixTree) -> tuple[Lookahead, I64]:
        """The look-ahead, and where each history's successors are in it."""
        bigram = self._bigram
        units = frozen(self._leaves.units[:-1], np.int32)
        leaf_costs = quantised(
            self._leaves.spelling[:-1] * self.scales.lm_scale + self.scales.word_penalty
        )
        offsets, leaves, costs = successors_by_leaf(
            bigram.offsets,
            bigram.successors,
            self._scaled(bigram.costs),
            len(bigram.unigram),
            units,
            leaf_costs,
        )
        histories = np.arange(len(bigram.backoff), dtype=np.int32)
        lookahead = Lookahead(
            unigram=cheapest_below(tree, self._scaled(bigram.unigram)[units] + leaf_costs),
            leaves=leaves,
            costs=costs,
            words=frozen(bigram.histories[units], np.int32),
            pause=self._scaled(self._leaves.pause),
            no_pause=self._scaled(self._leaves.no_pause),
            ending=self._scaled(bigram_costs(bigram, histories, np.full_like(histories, EOS))),
        )
        return lookahead, offsets

    def _pruning(self) -> Pruning:
        beams = self.beams
        widths = np.array([beams.beam, beams.beam * _WORD_BEAM_SHARE, beams.lattice_beam], "f4")
        in_search_units = np.minimum(quantised(widths * self.scales.unit), LARGEST_COST // 2)
        beam, word_beam, lattice_beam = in_search_units.tolist()
        max_active = int(min(beams.max_active, 1 << 30))
        return Pruning(beam, word_beam, lattice_beam, max_active, self._peaked, self._any_start)


def leaves_of(bigram: BigramTable, firsts: I64, counts: I64) -> tuple[I32, I32]:
    """Pairs of a unit that can occur and a way to say it, as two arrays.

    Each word id has so many `counts` of pronunciations or spellings, numbered on from its first.
    """
    units = bigram.possible_units()
    words = bigram.words[units]
    offsets = offsets_of(counts)
    owners, places = ragged(offsets, words)
    numbers = places + (firsts - offsets[:-1])[words[owners]]
    return units[owners].astype(np.int32), numbers.astype(np.int32)


def models_of(densities: I32, kinds: I32, transitions: F32) -> Models:
    """Models in search units. `transitions` has the costs of each kind, as in a `Topology`."""
    costs = np.where(transitions < np.inf, quantised(transitions), _FORBIDDEN)
    shifted = costs.astype(np.int64) << 32
    return Models(frozen(densities, np.int32), frozen(kinds, np.int32), shifted)


def _fan_out(tree: PrefixTree) -> int:
    """A bound on what one exit can add.

    A word end can reach all first phones, and any other exit one node's children.
    """
    reached = np.append(0, np.cumsum(tree.slots + 1))[tree.children]
    return int(reached[tree.children[1]] + np.diff(reached).max()) + 1
