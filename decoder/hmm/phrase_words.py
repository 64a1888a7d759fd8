"""From a lattice of phrases to one of plain words, in time linear in the arcs.

Each arc of a phrase becomes a chain of arcs, so that rescoring and scoring never see a phrase.
"""

import numpy as np

from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.arrays import offsets_of, ragged
from ...lattices.arcs import PATH_COLUMNS
from ...lattices.lattice import Lattice
from ...lm.broadcast.phrase_model import PhraseModel


class PhraseSplitter:
    """Cuts a lattice's phrases into words.

    A phrase's costs stay on its first word, and its words share its time by their phones.
    """

    def __init__(self, model: PhraseModel, lexicon: Lexicon) -> None:
        units = [model.phrases.units.get(name, (name,)) for name in model.units.vocabulary]
        self._vocabulary = model.vocabulary
        self._offsets = offsets_of([len(unit) for unit in units])
        self._words = model.vocabulary.ids(word for unit in units for word in unit)
        self._elapsed = np.ones(len(self._words))
        """The share of its unit's time that has passed when each word ends."""
        for first, unit in zip(self._offsets, units, strict=False):
            if len(unit) > 1:
                ends = np.cumsum([_length_of(word, lexicon) for word in unit])
                self._elapsed[first : first + len(unit)] = ends / ends[-1]

    def __call__(self, lattice: Lattice) -> Lattice:
        assert lattice.times is not None
        old_arcs, places = ragged(self._offsets, lattice.words)
        is_first = np.diff(old_arcs, prepend=-1) > 0
        inner = np.flatnonzero(~np.roll(is_first, -1))  # the new arcs that end inside a phrase

        # Each of those gets a new node. They go before the end node, which must stay the last.
        new_nodes = lattice.node_count - 1 + np.arange(len(inner))
        renumbered = np.arange(lattice.node_count)
        renumbered[-1] += len(inner)
        sources = renumbered[lattice.sources[old_arcs]]
        targets = renumbered[lattice.targets[old_arcs]]
        targets[inner] = new_nodes
        sources[inner + 1] = new_nodes

        begins = lattice.times[lattice.sources[old_arcs[inner]]]
        ends = lattice.times[lattice.targets[old_arcs[inner]]]
        new_times = np.rint(begins + (ends - begins) * self._elapsed[places[inner]])

        columns = {
            name: np.where(is_first, costs[old_arcs], np.float32(0))
            for name, costs in lattice.columns.items()
        }
        acoustic, lm, other = (columns.pop(name) for name in PATH_COLUMNS)
        return Lattice.from_arcs(
            lattice.id,
            self._vocabulary,
            sources,
            targets,
            self._words[places],
            acoustic,
            lm,
            other,
            times=np.insert(lattice.times, -1, new_times),
            extra_columns=columns,
            frame_shift=lattice.frame_shift,
            scales=lattice.scales,
            word_aligned=True,
            recording=lattice.recording,
            start_time=lattice.start_time,
        )


def _length_of(word: str, lexicon: Lexicon) -> int:
    """The phones of its first pronunciation, or its letters if it has none."""
    pronunciations = lexicon.pronunciations(word)
    return len(pronunciations[0] if pronunciations else word)
