"""The first pass: from a matrix of frame costs to a word lattice."""

import copy
import math
import threading
from dataclasses import dataclass

import numpy as np

from ..acoustic.durations import Durations
from ..acoustic.hmm import Topology
from ..acoustic.lexicon import Lexicon
from ..core.arrays import F32, I32, I64, frozen
from ..core.errors import InputError, counted, some, warn
from ..core.vocabulary import EOS, EPSILON, UNKNOWN, Vocabulary
from ..lattices.lattice import Lattice, Scales
from ..lattices.rescoring import rescore
from ..lm.protocol import LanguageModel
from .beam import Graph, Models, Pruning
from .bigrams import bigram_costs, bigram_like, is_bigram
from .histories import Histories
from .network import Lookahead, cheapest_below, first_states, quantised, successors_by_leaf
from .phone_times import said_words
from .prefix_tree import PrefixTree, build_tree
from .search import Links, Search
from .trail import NO_LEAF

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
        if not (self.beam > 0 and self.lattice_beam >= 0 and self.max_active > 0 and 0 < self.density < math.inf):
            raise InputError(f"beams and limits must be positive; found {self}")


class FirstPass:
    """A beam search over the words of a language model. It knows nothing of audio, and threads may share it."""

    def __init__(
        self,
        topology: Topology,
        lexicon: Lexicon,
        model: LanguageModel,
        scales: Scales,
        beams: Beams | None = None,
        durations: Durations | None = None,
    ) -> None:
        self.vocabulary, self.scales, self.beams = model.vocabulary, scales, beams or Beams()
        self._model, self._bigram = model, bigram_like(model)
        self.densities = int(topology.densities.max()) + 1
        words, entries = _pronounceable(self.vocabulary, self._bigram.unigram, lexicon)
        tree, order = build_tree(lexicon, entries, topology)
        self._topology, self._lexicon, self._durations, self._entries = topology, lexicon, durations, entries[order]
        pauses = lexicon.pauses[entries[order]]
        # One more at the end of each, where NO_LEAF finds it.
        self._pronunciation, self._pause, self._no_pause = (
            np.append(costs, np.float32(0))
            for costs in (lexicon.costs[entries[order]], -np.log(pauses), -np.log1p(-pauses))
        )
        lookahead, offsets = self._lookahead(tree, frozen(words[order], np.int32))
        self._first_states = first_states(tree, lookahead.unigram, offsets, self._scaled(self._bigram.backoff))
        self._graph = Graph(tree, lookahead, _models(topology), self._pruning(), _fan_out(tree), not is_bigram(model))
        self._threads = threading.local()

    def with_beams(self, beams: Beams) -> "FirstPass":
        other = copy.copy(self)
        other.beams, other._threads = beams, threading.local()
        other._graph = self._graph._replace(pruning=other._pruning())
        return other

    def decode(self, costs: F32, id: str = "", frame_shift: float = 0.01) -> Lattice:
        """The lattice for the negative log likelihoods of [frame, density]."""
        search = self.own_search()
        search.advance(costs)
        return self.lattice(search, id, frame_shift, costs=costs)

    def new_search(self) -> Search:
        return self._restarted(Search(self._graph, self._first_states, self.densities))

    def own_search(self) -> Search:
        """This thread's search, restarted. It keeps the network that earlier utterances built."""
        if not hasattr(self._threads, "search"):
            self._threads.search = self.new_search()
        return self._restarted(self._threads.search)

    def _restarted(self, search: Search) -> Search:
        search.restart(
            Histories(self._model, self._bigram, self.scales.lm_scale) if self._graph.has_histories else None
        )
        return search

    def lattice(
        self, search: Search, id: str, frame_shift: float, *, finished: bool = True, costs: F32 | None = None
    ) -> Lattice:
        """What a search has found. Unless it has `finished`, that is only the best words so far.

        Given all the `costs` that were searched, the arcs also get the cost of their phones' durations.
        """
        links = search.links(int(self.beams.density * search.frames) + 2, finished=finished)
        words, lm, other = self._labels(links, search)
        scaled = self.scales.lm_scale * (lm + other.astype(np.float64)) + self.scales.word_penalty * (words != EPSILON)
        lattice = Lattice.from_arcs(
            id,
            self.vocabulary,
            links.sources,
            links.targets,
            words,
            links.costs - scaled,
            lm,
            other,
            times=links.ends["frame"],
            durations=None if costs is None else self._duration_costs(links, costs),
            frame_shift=frame_shift,
            scales=self.scales,
            word_aligned=True,
        )
        if search.histories and finished:  # the last word and `</s>` still have the look-ahead's costs
            (lattice,) = rescore([lattice], self._model, jobs=1)
        return lattice

    def _duration_costs(self, links: Links, costs: F32) -> F32 | None:
        if self._durations is None:
            return None
        said, which = said_words(links, self._entries, self._lexicon, self._topology, frozen(costs, np.float32))
        return np.append(self._durations.costs(said), np.float32(0))[which]

    def _labels(self, links: Links, search: Search) -> tuple[I32, F32, F32]:
        """Each link's word, LM cost and other cost. A link is a word, a silence or the last step to the end."""
        before, after = links.ends[links.sources], links.ends[links.targets]
        is_word, is_last = after["leaf"] != NO_LEAF, links.targets == len(links.ends) - 1
        words = np.where(is_word, after["word"], EPSILON).astype(np.int32)
        lm = bigram_costs(self._bigram, before["word"].copy(), np.where(is_last, EOS, words).astype(np.int32))
        if search.histories:
            asked = np.flatnonzero(after["frame"] < search.frames)
            lm[asked] = search.histories.costs(before["history"][asked], words[asked])[0]
        gap = np.where(is_word | is_last, self._no_pause[before["leaf"]], self._pause[before["leaf"]])
        return words, lm, gap + self._pronunciation[after["leaf"]]

    def _scaled(self, costs: F32) -> I32:
        return quantised(np.minimum(costs, 1e6) * np.float32(self.scales.lm_scale))

    def _lookahead(self, tree: PrefixTree, words: I32) -> tuple[Lookahead, I64]:
        bigram = self._bigram
        extra = quantised(self._pronunciation[:-1] * self.scales.lm_scale + self.scales.word_penalty)
        offsets, leaves, costs = successors_by_leaf(
            frozen(bigram.offsets, np.int64),
            frozen(bigram.successors, np.int32),
            self._scaled(bigram.costs),
            words,
            extra,
        )
        everyone = np.arange(len(self.vocabulary), dtype=np.int32)
        lookahead = Lookahead(
            unigram=cheapest_below(tree, self._scaled(bigram.unigram)[words] + extra),
            leaves=leaves,
            costs=costs,
            words=words,
            pause=self._scaled(self._pause),
            no_pause=self._scaled(self._no_pause),
            ending=self._scaled(bigram_costs(bigram, everyone, np.full_like(everyone, EOS))),
        )
        return lookahead, offsets

    def _pruning(self) -> Pruning:
        beams = np.array([self.beams.beam, self.beams.beam * _WORD_BEAM_SHARE, self.beams.lattice_beam], np.float32)
        beam, word_beam, lattice_beam = quantised(beams * self.scales.unit).tolist()
        return Pruning(beam, word_beam, lattice_beam, int(min(self.beams.max_active, 1 << 30)))


def _pronounceable(vocabulary: Vocabulary, unigram: F32, lexicon: Lexicon) -> tuple[I32, I32]:
    """Pairs of a word that the language model can predict and an entry of the lexicon for it."""
    found = {id: lexicon.entries(vocabulary[id]) for id in np.flatnonzero(unigram < np.inf).tolist() if id >= UNKNOWN}
    missing = [vocabulary[id] for id, entries in found.items() if not entries]
    if len(missing) == len(found.keys() - {UNKNOWN}):
        raise InputError(f"no word of the language model has a pronunciation in the lexicon: {some(missing)}")
    if missing:
        warn(f"cannot recognise {counted(len(missing), 'word')} of the LM with no pronunciation: {some(missing)}")
    pairs = np.array([(id, entry) for id, entries in found.items() for entry in entries], np.int32)
    return pairs[:, 0], pairs[:, 1]


def _models(topology: Topology) -> Models:
    transitions = np.where(topology.transitions < np.inf, quantised(topology.transitions), _FORBIDDEN)
    return Models(topology.densities, topology.phones, transitions.astype(np.int64) << 32)


def _fan_out(tree: PrefixTree) -> int:
    """A word end can reach all first phones, and any other exit one node's children."""
    reached = np.append(0, np.cumsum(tree.slots + 1))[tree.children]
    return int(reached[tree.children[1]] + np.diff(reached).max())
