"""The first pass over an acoustic model's HMMs: a lexicon and an LM in, word lattices out.

A bigram or a grammar is searched as it is. Any other model gives a bigram to look ahead with, and
itself scores the word ends, which is slower.
"""

import numpy as np

from ...acoustic.hmm.durations import Durations
from ...acoustic.hmm.topology import Topology
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.arrays import F32, I32, frozen
from ...core.errors import InputError, counted, some, warn
from ...core.vocabulary import UNKNOWN
from ...lattices.lattice import Lattice, Scales
from ...lattices.rescoring.api import rescore
from ...lm.combination.hot_words import HotWordModel
from ...lm.lookahead import BigramTable
from ...lm.protocol import LanguageModel
from ..search.first_pass import Beams, FirstPass, Leaves, leaves_of, models_of
from ..search.prefix_tree import build_tree
from ..search.rejection import OTHER_SPEECH, allows_other_speech
from ..search.search import Links, Search
from .phone_times import said_words


class HmmPass(FirstPass):
    """A search for the words of a language model that have a pronunciation.

    A row of costs may stand for several frames, its `subsampling`. Lattices count single frames.
    """

    def __init__(
        self,
        topology: Topology,
        lexicon: Lexicon,
        model: LanguageModel,
        scales: Scales,
        beams: Beams | None = None,
        durations: Durations | None = None,
        subsampling: int = 1,
    ) -> None:
        self.subsampling = subsampling
        self._topology = topology
        self._lexicon = lexicon
        self._model = model
        self._durations = durations

        bigram = model.bigram_table()
        units, entries = _pronounceable(model, bigram, lexicon)
        tree, order = build_tree(lexicon, entries, topology)
        self._entries = entries[order]
        """The lexicon's entry for each leaf."""
        pauses = lexicon.pauses[self._entries]
        leaves = Leaves(
            units[order], lexicon.costs[self._entries], -np.log(pauses), -np.log1p(-pauses)
        )
        models = models_of(topology.densities, topology.phones, topology.transitions)

        unboosted = model.base if isinstance(model, HotWordModel) else model
        bigram_suffices = bigram.is_closed or unboosted.is_bigram
        full_lm = None if bigram_suffices else model
        super().__init__(tree, models, leaves, bigram, scales, beams or Beams(), full_lm=full_lm)

    def decode(self, costs: F32, id: str = "", frame_shift: float = 0.01) -> Lattice:
        """The lattice for the negative log likelihoods of [frame, density]."""
        with self.searched(lambda search: search.advance(costs), id) as search:
            return self.lattice(search, id, frame_shift, costs=costs)

    def lattice(
        self,
        search: Search,
        id: str,
        frame_shift: float,
        *,
        finished: bool = True,
        costs: F32 | None = None,
    ) -> Lattice:
        """What a search has found. Given all the `costs` that it searched, arcs get durations."""
        found = self.found(search, finished=finished)
        links = found.links
        lattice = Lattice.from_arcs(
            id,
            self._model.vocabulary,
            links.sources,
            links.targets,
            found.words,
            found.acoustic,
            found.lm,
            found.other,
            times=links.ends["frame"] * self.subsampling,
            durations=None if costs is None else self._duration_costs(links, costs),
            frame_shift=frame_shift,
            scales=self.scales,
            word_aligned=True,
        )
        if finished and not self._model.is_bigram:  # some arcs still have the look-ahead's costs
            (lattice,) = rescore([lattice], self._model, jobs=1)
        return lattice

    def _duration_costs(self, links: Links, costs: F32) -> F32 | None:
        if self._durations is None:
            return None
        words, word_of_link = said_words(
            links, self._entries, self._lexicon, self._topology, frozen(costs, np.float32)
        )
        # A link that is no word has -1, and so the 0 at the end.
        return np.append(self._durations.costs(words), np.float32(0))[word_of_link]


def _pronounceable(model: LanguageModel, bigram: BigramTable, lexicon: Lexicon) -> tuple[I32, I32]:
    """Pairs of a unit that the language model can predict and an entry of the lexicon for it."""
    vocabulary = model.vocabulary
    is_possible = np.zeros(len(vocabulary), np.bool_)
    is_possible[bigram.words[bigram.possible_units()]] = True
    is_possible[:UNKNOWN] = False
    firsts, counts = lexicon._entry_ranges(vocabulary.words)
    missing = [vocabulary[id] for id in np.flatnonzero(is_possible & (counts == 0)).tolist()]
    if len(missing) == np.count_nonzero(is_possible[UNKNOWN + 1 :]):
        raise InputError(
            f"no word of the language model has a pronunciation in the lexicon: {some(missing)}"
        )
    if OTHER_SPEECH in missing and bigram.is_closed and allows_other_speech(model):
        missing.remove(OTHER_SPEECH)
    if missing:
        count = counted(len(missing), "word")
        warn(f"cannot recognise {count} of the LM with no pronunciation: {some(missing)}")
    return leaves_of(bigram, firsts, counts * is_possible)
