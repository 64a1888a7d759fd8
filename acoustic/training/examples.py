"""Utterances as training sees them: cepstra, the graph of the transcript, and an alignment.

The cepstra and graphs never change, so they are kept in bundles that stay on a cluster's workers.
Only the alignments travel in each pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ...core.arrays import F32, I32
from ...core.corpus.utterances import Utterance
from ...core.runtime.jobs import batches
from ...core.runtime.worker_side import Resident
from ..hmm.transcript_graph import TranscriptGraph
from ..hmm.viterbi import ForcedPath

BUNDLE_SIZE = 128


@dataclass(eq=False)
class Example:
    """One utterance of the training speech."""

    id: str
    speaker: str
    bundle: Resident[list[tuple[F32, TranscriptGraph]]]
    index: int
    """Where its cepstra and graph are in the bundle."""
    path: ForcedPath | None = None
    """The newest alignment, or None if it could not be aligned."""

    @property
    def cepstra(self) -> F32:
        return self.bundle.value[self.index][0]

    @property
    def graph(self) -> TranscriptGraph:
        return self.bundle.value[self.index][1]

    @property
    def labels(self) -> I32:
        """The triphone state of each frame."""
        assert self.path is not None
        return self.path.labels


def examples_of(
    utterances: Sequence[Utterance], cepstra: Sequence[F32], graphs: Sequence[TranscriptGraph]
) -> list[Example]:
    """An example for each utterance, not yet aligned."""
    examples = []
    for indexes in batches(range(len(utterances)), BUNDLE_SIZE):
        bundle = Resident([(cepstra[index], graphs[index]) for index in indexes])
        for index_in_bundle, index in enumerate(indexes):
            utterance = utterances[index]
            examples.append(Example(utterance.id, utterance.session, bundle, index_in_bundle))
    return examples
