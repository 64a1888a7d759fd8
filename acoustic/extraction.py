"""A corpus's features and frame scores, for other tools. One speaker is in memory at a time."""

from itertools import chain

from ..core.arrays import F32
from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped
from ..core.results import Results
from ..core.runtime.cluster import distributed_map
from ..core.runtime.progress import track
from .frontend.speakers import UtteranceFeatures, read_speaker_features
from .model import AcousticModel


def extract(
    corpus: Corpus,
    model: AcousticModel | None = None,
    *,
    scores: bool = False,
    jobs: int | None = None,
) -> Results[tuple[str, F32]]:
    """Compute a matrix for each utterance, with a row for every 10 ms.

    Args:
        corpus: The utterances, as from `core.read_corpus`.
        model: Without one, the rows are 13 cepstra less the speaker's mean. With one, they are its
            features: those cepstra with deltas, or after LDA.
        scores: Whether to give the model's log likelihoods in place of features, without adapting.
        jobs: How many cores to use; by default, all.

    Returns:
        Each id with its matrix, as `write_table` takes them. An utterance whose audio cannot be
        used is left out, and listed in `skipped`.

    Example:
        >>> from relattice import acoustic, core
        >>> [matrix.shape[1] for id, matrix in acoustic.extract(core.read_corpus("speech.csv"))]
        [13, 13]
    """
    if scores and model is None:
        raise InputError("frame scores need an acoustic model")

    def matrix_of(speech: UtteranceFeatures) -> tuple[str, F32]:
        utterance, cepstra = speech
        if model is None:
            return utterance.id, cepstra
        if scores:
            return utterance.id, -model.frame_costs(cepstra)
        return utterance.id, model.features(cepstra)

    skipped: list[Skipped] = []
    utterances = chain.from_iterable(read_speaker_features(corpus, skipped, jobs))
    matrices = distributed_map(matrix_of, utterances, jobs, blas=True)
    return Results(track(matrices, "features", len(corpus)), skipped)
