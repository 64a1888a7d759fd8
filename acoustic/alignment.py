"""Forced alignment of a corpus: when each word and phone of the transcripts was said.

It uses the model's Gaussians, also where the model has a network, since only the densities near the
path need computing. Its time is linear in the frames.
"""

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
from .frontend.speakers import UtteranceFeatures, read_speaker_features
from .frontend.transforms import adapt
from .hmm.transcript_graph import NO_ENTRY, transcript_graph
from .hmm.viterbi import force
from .model import AcousticModel
from .pronunciation.lexicon import Lexicon

_NO_LABEL = -1


class Interval(NamedTuple):
    """A word or a phone in time."""

    label: str
    start: float
    """In seconds from the start of the utterance."""
    duration: float


@dataclass(frozen=True, eq=False)
class Alignment:
    """When each word and phone of one utterance was said. `align` makes these."""

    id: str
    words: tuple[Interval, ...]
    """Each has a `label`, and a `start` and a `duration` in seconds."""
    phones: tuple[Interval, ...]
    """Likewise, with silences."""
    densities: I32 = field(repr=False)
    """The model's density at each frame, which is what Kaldi calls a pdf alignment."""

    def ctm(self, *, phones: bool = False) -> list[str]:
        """The lines of a ctm file: one for each word, or with `phones` for each phone."""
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
    """Align each utterance with its transcript, adapting to the speaker if the model can.

    Args:
        corpus: Utterances with transcripts, as from `core.read_corpus`.
        model: The acoustic model.
        lexicon: Pronunciations in place of the model's own. Missing ones are guessed.
        jobs: How many cores to use; by default, all.

    Returns:
        The alignments, by speaker, each made when it is asked for. An utterance that lacks audio or
        a transcript, or does not fit it, is left out, and listed in `skipped`.

    Example:
        >>> from relattice import acoustic, core, decoder
        >>> model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
        >>> corpus = core.read_corpus("speech.csv")
        >>> first = next(acoustic.align(corpus, model))
        >>> tuple(word.label for word in first.words) == corpus.transcripts[first.id]
        True
    """
    skipped: list[Skipped] = []
    corpus = corpus.transcribed(skipped)
    spoken = [word for words in corpus.transcripts.values() for word in words]
    covering = model.lexicon_with(lexicon, covering=spoken)
    covering.check_covers(spoken, "aligned as <unk>", corpus.path)

    def align_speaker(speech: list[UtteranceFeatures]) -> list[Alignment | Skipped]:
        with_words = [(cepstra, utterance.words or ()) for utterance, cepstra in speech]
        transform = adapt_to(model, covering, with_words) if model.adapted else None
        return [_align_one(each, model, covering, transform) for each in speech]

    speakers = read_speaker_features(corpus, skipped, jobs)
    outcomes = chain.from_iterable(distributed_map(align_speaker, speakers, jobs, blas=True))
    return Results.sorting(track(outcomes, "aligning", len(corpus)), skipped)


def _align_one(
    speech: UtteranceFeatures, model: AcousticModel, lexicon: Lexicon, transform: F32 | None
) -> Alignment | Skipped:
    id = speech.utterance.id
    words = speech.utterance.words or ()
    graph = transcript_graph(words, lexicon)
    features = adapt(model.features(speech.cepstra), transform)
    try:
        path = force(graph, features, model.hmms, model.densities(transform))
    except InputError as error:
        return Skipped(id, str(error))
    word_of_arc = np.where(graph.entries == NO_ENTRY, _NO_LABEL, graph.places)
    phone_of_arc = [lexicon.phones[phone] for phone in graph.contexts[:, 0]]
    return Alignment(
        id,
        words=_intervals(word_of_arc[path.arcs], words),
        phones=_intervals(path.arcs, phone_of_arc),
        densities=model.hmms.densities_of(path.labels),
    )


def _intervals(indices: I32, labels: Sequence[str]) -> tuple[Interval, ...]:
    """An interval for each run of frames that have the same index into `labels`."""
    outside = _NO_LABEL - 1
    bounds = np.flatnonzero(np.diff(indices, prepend=outside, append=outside)).tolist()
    return tuple(
        Interval(labels[indices[start]], _seconds(start), _seconds(end - start))
        for start, end in pairwise(bounds)
        if indices[start] != _NO_LABEL
    )


def _seconds(frames: int) -> float:
    return round(frames * FRAME_SHIFT, 3)
