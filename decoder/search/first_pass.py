"""The first pass: from a matrix of frame costs to a word lattice, whatever the models of the frames are."""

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
from .lm_states import Histories
from .prefix_tree import PrefixTree
from .search import Links, Search

_FORBIDDEN = 1 << 28  # a transition that does not exist, in search units
_WORD_BEAM_SHARE = 0.7


@dataclass(frozen=True)
class Beams:
    """How much the search keeps. Beams are costs divided by the LM scale, as in Kaldi."""

    beam: float = 15.0
    lattice_beam: float = 7.0
    max_active: int = 6000
    """HMMs at one frame."""
    density: float = 50.0
    """The most lattice arcs for each frame. Where noise or music would give more, the lattice beam narrows."""

    def __post_init__(self) -> None:
        if not (
            self.beam > 0
            and self.lattice_beam >= 0
            and self.max_active > 0
            and 0 < self.density < math.inf
        ):
            raise InputError(f"beams and limits must be positive; found {self}")


class Leaves(NamedTuple):
    """For each leaf: its unit of the bigram, and the costs of its spelling, of silence after it and of none."""

    units: I32
    spelling: F32
    pause: F32
    no_pause: F32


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
        return bool(self.lm[self.links.targets == len(self.links.ends) - 1].min() < IMPOSSIBLE)


class FirstPass:
    """A beam search over the units of a bigram. It knows nothing of audio, and threads may share it."""

    def __init__(
        self,
        tree: PrefixTree,
        models: Models,
        leaves: Leaves,
        bigram: BigramTable,
        scales: Scales,
        beams: Beams,
        *,
        asked: LanguageModel | None = None,
        peaked: bool = False,
        any_start: bool = False,
    ) -> None:
        """If a model is `asked`, it scores each word end, and the bigram looks ahead. See `Pruning` for the rest."""
        self.scales, self.beams, self._bigram, self._asked = scales, beams, bigram, asked
        self._manner = peaked, any_start
        self.is_closed = bigram.is_closed
        self.densities = int(models.densities.max()) + 1
        self._leaves = Leaves._make(
            np.append(column, column.dtype.type(0)) for column in leaves
        )  # 0 is for NO_LEAF
        lookahead, offsets = self._lookahead(tree)
        self._first_states = first_states(
            tree, lookahead.unigram, offsets, self._scaled(bigram.backoff)
        )
        self._graph = Graph(
            tree, lookahead, models, self._pruning(), _fan_out(tree), asked is not None
        )
        self._idle: list[Search] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def with_beams(self, beams: Beams) -> Self:
        other = copy.copy(self)
        other.beams = beams
        other._graph = self._graph._replace(pruning=other._pruning())
        return other

    @contextmanager
    def searched(self, run: Callable[[Search], object], id: str | None = None) -> Iterator[Search]:
        """A search after `run`. Given the utterance's `id`, it tries again with no beam if a grammar is not met."""
        with self.searching() as search:
            run(search)
            if (
                not (self.is_closed and search.frames and id is not None)
                or self.found(search).is_whole
            ):
                yield search
                return
        wide = replace(self.beams, beam=math.inf, max_active=5 * self.beams.max_active)
        run(search := self.with_beams(wide).new_search())
        if not self.found(search).is_whole:
            warn(
                f"{id}: no whole sentence of the grammar fits, so only the beginning of one is given"
            )
        yield search

    def new_search(self) -> Search:
        return self._restarted(Search(self._graph, self._first_states, self.densities))

    @contextmanager
    def searching(self) -> Iterator[Search]:
        """A search on loan. It keeps the network that earlier utterances built."""
        try:
            search = self._restarted(self._idle.pop())
        except IndexError:
            search = self.new_search()
        yield search
        self._idle.append(search)

    def _restarted(self, search: Search) -> Search:
        asked, units = self._asked, self._leaves.units
        search.restart(
            Histories(asked, self._bigram, units, self.scales.lm_scale) if asked else None
        )
        return search

    def found(self, search: Search, *, finished: bool = True) -> Found:
        """Unless the search has `finished`, it gives only the best words so far."""
        links, leaves = (
            search.links(int(self.beams.density * search.frames) + 2, finished=finished),
            self._leaves,
        )
        ends, is_last = links.ends, links.targets == len(links.ends) - 1
        before, after = ends["leaf"][links.sources], ends["leaf"][links.targets]
        units = leaves.units[after]
        words = self._bigram.words[units]
        lm = bigram_costs(
            self._bigram, ends["word"][links.sources], np.where(is_last, np.int32(EOS), units)
        )
        if search.histories:
            asked = np.flatnonzero(ends["frame"][links.targets] < search.frames)
            lm[asked] = search.histories.costs(ends["history"][links.sources[asked]], words[asked])[
                0
            ]
        other = np.where(
            (after != NO_LEAF) | is_last, leaves.no_pause[before], leaves.pause[before]
        )
        other += leaves.spelling[after]
        forbidden, lm = (
            lm == np.inf,
            np.minimum(lm, np.float32(IMPOSSIBLE)),
        )  # such as an end in mid-sentence
        scaled = self.scales.lm_scale * (
            lm + other.astype(np.float64)
        ) + self.scales.word_penalty * (words != EPSILON)
        return Found(
            links, words, np.where(forbidden, 0, links.costs - scaled).astype(np.float32), lm, other
        )

    def _scaled(self, costs: F32) -> I32:
        scaled = quantised(np.minimum(costs, 1e6) * np.float32(self.scales.lm_scale))
        return frozen(np.where(costs == np.inf, LARGEST_COST, scaled), np.int32)

    def _lookahead(self, tree: PrefixTree) -> tuple[Lookahead, I64]:
        bigram, units = self._bigram, frozen(self._leaves.units[:-1], np.int32)
        extra = quantised(
            self._leaves.spelling[:-1] * self.scales.lm_scale + self.scales.word_penalty
        )
        offsets, leaves, costs = successors_by_leaf(
            bigram.offsets,
            bigram.successors,
            self._scaled(bigram.costs),
            len(bigram.unigram),
            units,
            extra,
        )
        everyone = np.arange(len(bigram.backoff), dtype=np.int32)
        lookahead = Lookahead(
            unigram=cheapest_below(tree, self._scaled(bigram.unigram)[units] + extra),
            leaves=leaves,
            costs=costs,
            words=frozen(bigram.histories[units], np.int32),
            pause=self._scaled(self._leaves.pause),
            no_pause=self._scaled(self._leaves.no_pause),
            ending=self._scaled(bigram_costs(bigram, everyone, np.full_like(everyone, EOS))),
        )
        return lookahead, offsets

    def _pruning(self) -> Pruning:
        beams = np.array(
            [self.beams.beam, self.beams.beam * _WORD_BEAM_SHARE, self.beams.lattice_beam],
            np.float32,
        )
        beam, word_beam, lattice_beam = np.minimum(
            quantised(beams * self.scales.unit), LARGEST_COST // 2
        ).tolist()
        return Pruning(
            beam, word_beam, lattice_beam, int(min(self.beams.max_active, 1 << 30)), *self._manner
        )


def leaves_of(bigram: BigramTable, ways: dict[int, range]) -> tuple[I32, I32]:
    """Pairs of a unit that can occur and a way to say it, given the numbers of the ways of each such word."""
    units, counts, firsts = (
        bigram.possible_units(),
        *np.zeros((2, int(bigram.words.max()) + 1), np.int64),
    )
    counts[list(ways)], firsts[list(ways)] = (
        list(map(len, ways.values())),
        [each.start for each in ways.values()],
    )
    offsets, words = offsets_of(counts), bigram.words[units]
    owners, places = ragged(offsets, words)
    return units[owners].astype(np.int32), (places + (firsts - offsets[:-1])[words[owners]]).astype(
        np.int32
    )


def models_of(densities: I32, kinds: I32, transitions: F32) -> Models:
    """`transitions` has the costs of each kind of model, as in a `Topology`."""
    units = np.where(transitions < np.inf, quantised(transitions), _FORBIDDEN)
    return Models(
        frozen(densities, np.int32), frozen(kinds, np.int32), units.astype(np.int64) << 32
    )


def _fan_out(tree: PrefixTree) -> int:
    """A word end can reach all first phones, and any other exit one node's children."""
    reached = np.append(0, np.cumsum(tree.slots + 1))[tree.children]
    return int(reached[tree.children[1]] + np.diff(reached).max()) + 1
