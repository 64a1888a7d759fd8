"""A corpus's features and frame scores, for other tools."""

from ..core.arrays import F32
from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped
from ..core.results import Results
from ..core.runtime.cluster import distributed_map
from ..core.runtime.progress import track
from .frontend.speakers import Heard, read_speaker_features
from .model import AcousticModel


def extract(
    corpus: Corpus,
    model: AcousticModel | None = None,
    *,
    scores: bool = False,
    jobs: int | None = None,
) -> Results[tuple[str, F32]]:
    """Each id with its cepstra less the speaker's mean; or the model's features; or its log likelihoods, unadapted."""
    if scores and model is None:
        raise InputError("frame scores need an acoustic model")

    def matrix(heard: Heard) -> tuple[str, F32]:
        if model is None:
            return heard.utterance.id, heard.cepstra
        return heard.utterance.id, -model.frame_costs(heard.cepstra) if scores else model.features(
            heard.cepstra
        )

    skipped: list[Skipped] = []
    speech = (
        heard for speaker in read_speaker_features(corpus, skipped, jobs) for heard in speaker
    )
    return Results(
        track(distributed_map(matrix, speech, jobs, blas=True), "features", len(corpus)), skipped
    )
