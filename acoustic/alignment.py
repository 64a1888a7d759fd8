"""Forced alignment of a corpus: when each word and phone of the transcripts was said."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import F32, I32
from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped, StrPath
from ..core.results import Results
from ..core.runtime.cluster import distributed_map
from ..core.runtime.progress import track
from .adaptation import adapt_to
from .frontend.features import FRAME_SHIFT
from .frontend.speakers import Heard, read_speaker_features
from .frontend.transforms import adapt
from .hmm.transcript_graph import NO_ENTRY, transcript_graph
from .hmm.viterbi import force
from .model import AcousticModel
from .pronunciation.lexicon import Lexicon


class Interval(NamedTuple):
    label: str
    start: float
    """In seconds from the start of the utterance, like the duration."""
    duration: float


@dataclass(frozen=True, eq=False)
class Alignment:
    id: str
    words: tuple[Interval, ...]
    phones: tuple[Interval, ...]
    """With silences."""
    densities: I32 = field(repr=False)
    """The model's density at each frame, which is what Kaldi calls a pdf alignment."""

    def ctm(self, *, phones: bool = False) -> list[str]:
        intervals = self.phones if phones else self.words
        return [
            f"{self.id} 1 {start:.2f} {duration:.2f} {label}"
            for label, start, duration in intervals
        ]


def align(
    corpus: Corpus,
    model: AcousticModel,
    *,
    lexicon: Lexicon | StrPath | None = None,
    jobs: int | None = None,
) -> Results[Alignment]:
    """Align each utterance with its transcript, adapting to the speaker if the model can."""
    skipped: list[Skipped] = []
    corpus = corpus.transcribed(skipped)
    spoken = [word for words in corpus.transcripts.values() for word in words]
    words = model.lexicon_with(lexicon, covering=spoken)
    words.check_covers(spoken, "aligned as <unk>", corpus.path)

    def align_speaker(speech: list[Heard]) -> list[Alignment | Skipped]:
        said = [(cepstra, utterance.words or ()) for utterance, cepstra in speech]
        transform = adapt_to(model, words, said) if model.adapted else None
        return [_aligned(heard, model, words, transform) for heard in speech]

    speakers = distributed_map(
        align_speaker, read_speaker_features(corpus, skipped, jobs), jobs, blas=True
    )
    return Results.sorting(track(chain.from_iterable(speakers), "aligning", len(corpus)), skipped)


def _aligned(
    heard: Heard, model: AcousticModel, lexicon: Lexicon, transform: F32 | None
) -> Alignment | Skipped:
    id, words = heard.utterance.id, heard.utterance.words or ()
    graph, features = (
        transcript_graph(words, lexicon),
        adapt(model.features(heard.cepstra), transform),
    )
    try:
        path = force(graph, features, model.hmms, model.densities(transform))
    except InputError as error:
        return Skipped(id, str(error))
    places = np.where(graph.entries == NO_ENTRY, -1, graph.places)[path.arcs]
    phones = [lexicon.phones[phone] for phone in graph.contexts[:, 0]]
    return Alignment(
        id, _runs(places, words), _runs(path.arcs, phones), model.hmms.densities_of(path.labels)
    )


def _runs(indices: I32, labels: Sequence[str]) -> tuple[Interval, ...]:
    bounds = np.flatnonzero(np.diff(indices, prepend=-2, append=-2)).tolist()
    return tuple(
        Interval(
            labels[indices[start]],
            round(start * FRAME_SHIFT, 3),
            round((end - start) * FRAME_SHIFT, 3),
        )
        for start, end in pairwise(bounds)
        if indices[start] >= 0
    )
