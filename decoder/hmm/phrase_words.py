"""From a lattice of phrases to one of plain words."""

import numpy as np

from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.arrays import offsets_of, ragged
from ...lattices.lattice import Lattice
from ...lm.broadcast.phrase_model import PhraseModel


class PhraseSplitter:
    """A phrase's costs stay on its first word, and its words share its time by their numbers of phones."""

    def __init__(self, model: PhraseModel, lexicon: Lexicon) -> None:
        units = [model.phrases.units.get(name, (name,)) for name in model.units.vocabulary]
        self._vocabulary, self._offsets = model.vocabulary, offsets_of(list(map(len, units)))
        self._words = model.vocabulary.ids(word for unit in units for word in unit)
        self._shares = np.ones(len(self._words))
        """Of its unit's time that has passed when each word ends."""
        for first, unit in zip(self._offsets, units, strict=False):
            if len(unit) > 1:
                ends = np.cumsum(
                    [len(next(iter(lexicon.pronunciations(word)), word)) for word in unit]
                )
                self._shares[first : first + len(unit)] = ends / ends[-1]

    def __call__(self, lattice: Lattice) -> Lattice:
        assert lattice.times is not None
        arcs, places = ragged(self._offsets, lattice.words)
        is_first = np.diff(arcs, prepend=-1) > 0
        inner, old = np.flatnonzero(~np.roll(is_first, -1)), np.arange(lattice.node_count)
        old[-1] += len(inner)  # the end node stays the last
        sources, targets = old[lattice.sources[arcs]], old[lattice.targets[arcs]]
        targets[inner] = sources[inner + 1] = lattice.node_count - 1 + np.arange(len(inner))
        begins, ends = (
            lattice.times[nodes[arcs[inner]]] for nodes in (lattice.sources, lattice.targets)
        )
        times = np.insert(
            lattice.times, -1, np.rint(begins + (ends - begins) * self._shares[places[inner]])
        )
        acoustic, lm, other = (
            column[arcs] * is_first for column in (lattice.acoustic, lattice.lm, lattice.other)
        )
        return Lattice.from_arcs(
            lattice.id,
            self._vocabulary,
            sources,
            targets,
            self._words[places],
            acoustic,
            lm,
            other,
            times=times,
            durations=None if lattice.durations is None else lattice.durations[arcs] * is_first,
            frame_shift=lattice.frame_shift,
            scales=lattice.scales,
            word_aligned=True,
            recording=lattice.recording,
        )
