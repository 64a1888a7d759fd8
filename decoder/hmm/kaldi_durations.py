"""The model of phone durations, for the lattices of a Kaldi experiment.

It is learned from the experiment's own training alignments, so it has that model's phones and frame
rate, in any language. Learning takes a few seconds at most, and nothing is stored.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...acoustic.frontend.features import FRAME_SHIFT
from ...acoustic.hmm.durations import Durations, SaidWords
from ...acoustic.kaldi_tables import read_table
from ...acoustic.pronunciation.lexicon import GARBAGE, SILENCE
from ...core.arrays import I32, I64
from ...core.errors import InputError, StrPath
from ...lattices.batch import Batch, Stream, batches_of
from ...lattices.kaldi.experiment import alignment_files
from ...lattices.kaldi.model import KaldiModel
from ...lattices.kaldi.transitions import one_run
from ...lattices.kaldi.word_shapes import phones_that_start
from ...lattices.lattice import Lattice

_POSITION_MARK = re.compile(r"_[BIES]$")
_ENOUGH_PHONES = 1_000_000


def with_kaldi_durations(
    lattices: Iterable[Lattice], model: KaldiModel, alignments: StrPath
) -> Iterator[Lattice]:
    """Give Kaldi's lattices the cost of their phones' durations, for rescoring to weigh.

    Args:
        lattices: Word-aligned lattices, as `lattices.read` gives them with a `kaldi_model`.
        model: The model that made them. Its phones must have marks of their position in the word.
        alignments: A folder with `ali.1.gz` and so on, made with the same transition model.

    Returns:
        The lattices in order, with a column `durations` if they have transition ids.
    """
    phones = _PhoneSet(model)
    durations = Durations.fit(phones.training_words(Path(alignments)))

    def with_durations(batch: Batch) -> Batch:
        if batch.graph.alignments is None:
            return batch
        words, arcs = phones.words_on_arcs(batch)
        costs = np.zeros(batch.graph.arc_count, np.float32)
        costs[arcs] = durations.costs(words)
        return batch.with_fields(durations=costs)

    return Stream(map(with_durations, batches_of(lattices)))


class _PhoneSet:
    """Turns runs of transition ids into words of the duration model's phones and frames."""

    def __init__(self, model: KaldiModel) -> None:
        shapes = model._shapes
        if shapes.is_lexicon:
            cause = "phone durations are learned only with a word_boundary.int"
            raise InputError(cause, model.word_boundary)
        self._model = model
        self._first_phones = phones_that_start(shapes, silence=False)
        self._stretch = max(1, round((model.frame_shift or FRAME_SHIFT) / FRAME_SHIFT))
        used = np.unique(model._transitions.phones[1:])
        names = [_POSITION_MARK.sub("", name) for name in model._phone_names(used)]
        self._ids = np.zeros(used.max() + 1, np.int32)
        self._ids[used] = np.unique(names, return_inverse=True)[1] + GARBAGE + 1
        self._ids[np.intersect1d(used, phones_that_start(shapes, silence=True))] = SILENCE

    def training_words(self, folder: Path) -> list[SaidWords]:
        """The words of each alignment, until there are enough."""
        utterances = []
        phone_count = 0
        for file in alignment_files(folder):
            for id, labels in read_table(file):
                if labels.dtype.kind != "i":
                    raise InputError("expected transition ids", file, f"utterance {id}")
                utterances.append(self._words_of_alignment(labels, f"{id} of {file}"))
                phone_count += len(utterances[-1].phones)
            if phone_count >= _ENOUGH_PHONES:
                break
        if not phone_count:
            raise InputError("holds no alignments of words, such as Kaldi's ali.1.gz", folder)
        return utterances

    def words_on_arcs(self, batch: Batch) -> tuple[SaidWords, I32]:
        """The word of each arc that has one, and those arcs."""
        graph = batch.graph
        if graph.alignments is None or not graph.word_aligned:
            cause = "phone durations need Kaldi's transition ids, and words that are aligned"
            raise InputError(cause, place=f"utterance {batch.ids[0]}")
        arcs, kaldi_phones, frames = self._model._phones(graph.alignments, batch.ids[0])
        phones = self._ids[kaldi_phones]

        # Paths that meet in a node mostly agree on the phones around it, so any of them will do.
        is_first = np.diff(arcs, prepend=-1) != 0
        is_last = np.diff(arcs, append=-1) != 0
        before = np.full(graph.node_count, SILENCE, np.int32)
        before[graph.targets[arcs[is_last]]] = phones[is_last]
        after = np.full(graph.node_count, SILENCE, np.int32)
        after[graph.sources[arcs[is_first]]] = phones[is_first]

        firsts = np.flatnonzero(is_first & (phones != SILENCE))
        word_arcs = arcs[firsts]
        neighbours = (before[graph.sources[word_arcs]], after[graph.targets[word_arcs]])
        return self._said(phones, frames, firsts, neighbours), word_arcs

    def _words_of_alignment(self, labels: I32, id: str) -> SaidWords:
        _, kaldi_phones, frames = self._model._phones(one_run(labels), id)
        phones = self._ids[kaldi_phones]
        firsts = np.flatnonzero(np.isin(kaldi_phones, self._first_phones))
        padded = np.append(phones, np.int32(SILENCE))  # index -1 finds it too
        breaks = np.union1d(firsts, np.flatnonzero(padded == SILENCE))
        ends = breaks[np.searchsorted(breaks, firsts, "right")]
        return self._said(phones, frames, firsts, (padded[firsts - 1], padded[ends]))

    def _said(
        self, phones: I32, frames: I32, firsts: I64, neighbours: tuple[I32, I32]
    ) -> SaidWords:
        """The words that begin at the phones `firsts`, without the silences between them."""
        spoken = np.flatnonzero(phones != SILENCE)
        offsets = np.append(np.searchsorted(spoken, firsts), len(spoken))
        lengths = (frames[spoken] * self._stretch).astype(np.int32)
        return SaidWords(offsets, phones[spoken], lengths, np.column_stack(neighbours))
