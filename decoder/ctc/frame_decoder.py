"""The CTC front end's search: from matrices of scores to first-pass lattices.

One utterance takes only a millisecond or two, so utterances are searched in groups, and each group
becomes one batch of lattices.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import length_hint
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...core.arrays import F32
from ...core.errors import InputError, Skipped
from ...core.runtime.cluster import distributed_map
from ...core.vocabulary import MARKERS, Vocabulary
from ...lattices.batch import Batch, Stream, batches_of
from ...lattices.lattice import Lattice
from ..front_end import FrameDecoder, Piece, Segment
from ..search.rejection import Verifier
from ..search.search import Search
from .clarity import weighed_by_clarity
from .frames import GAP, costs_with_margins, token_costs
from .greedy import sentences
from .hot_words.spotting import Spotter
from .summing import sum_alignments
from .token_search import TokenSearch
from .tokens.token_set import Tokens
from .word_search import WordSearch

_FRAMES_IN_A_GROUP = 16_000


class Matrix(NamedTuple):
    """One utterance's scores, as the user gave them."""

    id: str
    scores: ArrayLike
    recording: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class CtcFrameDecoder(FrameDecoder):
    """A search over words or tokens, with what it needs to know of the network."""

    tokens: Tokens
    search: WordSearch | TokenSearch
    frame_shift: float
    recase: Callable[[str], str] | None
    """What puts the language model's words in the case in which they are written out."""
    has_phones: bool
    verifier: Verifier | None
    """What judges the sentences of a grammar, if there is one."""
    weighs_by_clarity: bool
    """Whether clear speech counts for more against the language model."""
    spotter: Spotter | None = None
    """What adds hot words to the search's lattices."""

    shipped_once = True

    def split(self, frames: ArrayLike) -> list[Segment]:
        """Cut at pauses, unless a grammar makes the whole recording one sentence."""
        costs = token_costs(frames, self.tokens)
        if self.verifier:
            pieces = [slice(0, None)]
        else:
            pieces = sentences(costs, self.tokens, self.frame_shift, anywhere=self.has_phones)
        return [Segment(piece.start, -costs[piece, :GAP]) for piece in pieces]

    def lattices(self, pieces: Iterable[Piece], jobs: int | None) -> Iterator[Lattice]:
        """One first-pass lattice for each piece that `split` made."""

        def refuse(skipped: Skipped) -> None:
            raise InputError(skipped.reason, place=skipped.id)

        matrices = (Matrix(piece.id, piece.frames, piece.recording) for piece in pieces)
        return self.search_all(matrices, jobs, refuse)

    def search_all(
        self, matrices: Iterable[Matrix], jobs: int | None, on_skip: Callable[[Skipped], None]
    ) -> Iterator[Lattice]:
        """A first-pass lattice for each matrix. One that cannot be used goes to `on_skip`."""

        def batches() -> Iterator[Batch]:
            for batch, skipped in distributed_map(self._search_group, _groups(matrices), jobs):
                for each in skipped:
                    on_skip(each)
                if batch:
                    yield batch

        return Stream(batches())

    def as_written(self, lattices: Iterator[Lattice]) -> Iterator[Lattice]:
        """The lattices with their words in the tokens' case."""
        return Stream(map(self.recased, batches_of(lattices)))

    def recased(self, batch: Batch) -> Batch:
        """A batch with its words in the tokens' case."""
        if self.recase is None:
            return batch
        words = batch.graph.vocabulary.words[len(MARKERS) :]
        recased = tuple(map(self.recase, words))
        if recased == words:
            return batch
        vocabulary = Vocabulary(recased)
        new_ids = vocabulary.ids((*MARKERS, *recased))
        return batch.with_fields(vocabulary=vocabulary, words=new_ids[batch.graph.words])

    def _search_group(self, group: list[Matrix]) -> tuple[Batch | None, list[Skipped]]:
        first_pass = self.search.first_pass
        ids = []
        found = []
        searched: list[F32] = []
        skipped = []
        for matrix in group:
            try:
                costs = costs_with_margins(matrix.scores, self.tokens)
            except InputError as error:
                skipped.append(Skipped(matrix.id, str(error)))
                continue
            self.search.prepare(costs)
            with first_pass.searched(partial(Search.advance, costs=costs), matrix.id) as search:
                found.append(first_pass.found(search))
            ids.append(matrix.id)
            searched.append(costs)
        if not ids:
            return None, skipped
        batch = self.search.batch(
            ids,
            found,
            searched,
            frame_shift=self.frame_shift,
            word_aligned=True,
            recording=group[0].recording,
        )
        if self.spotter is not None:
            batch = self.spotter.added_to(batch, searched)
        batch = sum_alignments(batch, searched, self.tokens, self.search.gap, first_pass.beams)
        if self.weighs_by_clarity:
            batch = weighed_by_clarity(batch, searched, self.tokens.blank)
        if verifier := self.verifier:
            baselines = (verifier.baselines(costs[1:-1, :GAP]) for costs in searched)
            batch = Batch.of(*map(verifier.judged, batch, baselines))
        return batch, skipped


def _groups(matrices: Iterable[Matrix]) -> Iterator[list[Matrix]]:
    """Runs of matrices of one recording, each with enough frames to be worth a batch."""
    group: list[Matrix] = []
    frames = 0
    for matrix in matrices:
        if group and (frames > _FRAMES_IN_A_GROUP or matrix.recording != group[0].recording):
            yield group
            group = []
            frames = 0
        group.append(matrix)
        frames += length_hint(matrix.scores)
    if group:
        yield group
