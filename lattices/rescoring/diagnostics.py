"""What rescoring warns of: words that a model lacks, and nodes that had too many histories.

Workers count these for each batch, so that the user gets each warning once, with its true extent.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import F64, I64, Bools
from ...core.errors import counted, some, warn
from ...core.vocabulary import Vocabulary
from ..batch import Batch
from .vocabulary_fit import VocabularyFit


@dataclass
class Diagnostics:
    """The counts of one batch, or the sum of many. A word is counted once for each of its arcs."""

    word_arcs: int = 0
    unknown: Counter[str] = field(default_factory=Counter)
    unknown_to_old_lm: Counter[str] = field(default_factory=Counter)
    split: Counter[str] = field(default_factory=Counter)
    """The words that the new model scored as several of its own."""
    narrowed_beams: dict[str, float] = field(default_factory=dict)
    """The beam really used, for each utterance in which a node reached the limit on histories."""
    misfit: str | None = None
    """What is wrong with the old LM. `warn` leaves it out, since it is told at once."""

    def count_words(
        self,
        vocabulary: Vocabulary,
        arc_counts: I64,
        new: VocabularyFit,
        old: VocabularyFit | None,
    ) -> None:
        """Add a batch in which each word id is on so many scored arcs."""
        is_present = arc_counts > 0

        def counts_of(marked: Bools) -> dict[str, int]:
            ids = np.flatnonzero(marked & is_present).tolist()
            return {vocabulary[id]: int(arc_counts[id]) for id in ids}

        self.word_arcs += int(arc_counts.sum())
        self.unknown.update(counts_of(new.unknown))
        self.split.update(counts_of(new.is_split))
        if old is not None:
            self.unknown_to_old_lm.update(counts_of(old.unknown))

    def note_beams(self, batch: Batch, node_beams: F64) -> None:
        """Add a batch, given the beam that the limit left each node: infinity if it did nothing."""
        beams = np.minimum.reduceat(node_beams, batch.starts[:-1])
        for index in np.flatnonzero(beams < np.inf).tolist():
            self.narrowed_beams[batch.ids[index]] = beams[index]

    def add(self, other: "Diagnostics") -> None:
        """Add the counts of other batches."""
        self.word_arcs += other.word_arcs
        self.misfit = self.misfit or other.misfit
        self.unknown.update(other.unknown)
        self.unknown_to_old_lm.update(other.unknown_to_old_lm)
        self.split.update(other.split)
        self.narrowed_beams.update(other.narrowed_beams)

    def warn(self) -> None:
        """Give a warning for each kind of thing that was counted."""
        new_model = "the language model"
        self._warn_of(self.unknown, new_model, "and scored them as <unk>")
        self._warn_of(self.split, new_model, "and scored each as the words that it is made of")
        verdict = "so it is not the lattices' own, or --words is not"
        self._warn_of(self.unknown_to_old_lm, "the old LM", verdict)
        if self.narrowed_beams:
            lattices = counted(len(self.narrowed_beams), "lattice")
            warn(
                f"in {lattices} ({some(self.narrowed_beams, 3)}) a node had more histories than "
                "are kept, so the beam really used was as low as "
                f"{min(self.narrowed_beams.values()):.1f}; raise --max-states to widen it"
            )

    def _warn_of(self, words: Counter[str], model: str, consequence: str) -> None:
        if words:
            share = words.total() / self.word_arcs
            extent = f"{counted(len(words), 'word')}, on {share:.2%} of the word arcs"
            commonest = some(word for word, _ in words.most_common())
            warn(f"{model} lacks {extent}, {consequence}: {commonest}")
