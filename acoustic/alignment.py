"""Forced alignment of a corpus: when each word and phone of the transcripts was said.

It uses the model's Gaussians, also where the model has a network, since only the densities near the
path need computing. A forced alignment places any words on any speech, so a quick search that may
leave the text first judges the fit, and finds the speech that the text lacks. The time is linear in
the frames.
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
from .frontend.speakers import UtteranceFeatures, read_sessions, without_mean
from .frontend.transforms import adapt
from .hmm.gmm import Mixtures
from .hmm.topology import ALONE, STATES
from .hmm.transcript_graph import NO_ENTRY, transcript_graph
from .hmm.viterbi import force
from .matching.fit import Fit, warning_of_poor_fits
from .matching.hmm_matcher import HmmMatcher, prepared
from .matching.matcher import Match
from .model import AcousticModel
from .pronunciation.lexicon import GARBAGE, SILENCE, Lexicon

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
    fit: Fit = field(default=Fit("", 1.0, (), ()), kw_only=True)
    """How well the transcript agrees with the speech."""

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
        a transcript, or is too short for it, is left out, and listed in `skipped`. Those with a
        poor `fit` are named in a warning at the end.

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
    matcher = HmmMatcher(model, covering)

    def align_speaker(session: list[UtteranceFeatures]) -> list[Alignment | Skipped]:
        speech = without_mean(session)
        with_words = [(cepstra, utterance.words or ()) for utterance, cepstra in speech]
        transform = adapt_to(model, covering, with_words) if model.adapted else None
        heard = prepared([each.cepstra for each in session])
        matches = map(matcher.match_words, heard, [words for _, words in with_words])
        pairs = zip(speech, matches, strict=True)
        return [_align_one(each, match, model, covering, transform) for each, match in pairs]

    speakers = read_sessions(corpus, skipped, jobs)
    outcomes = chain.from_iterable(distributed_map(align_speaker, speakers, jobs, blas=True))
    alignments = Results.sorting(track(outcomes, "aligning", len(corpus)), skipped)
    return Results(warning_of_poor_fits(alignments), skipped)


def _align_one(
    speech: UtteranceFeatures,
    match: Match,
    model: AcousticModel,
    lexicon: Lexicon,
    transform: F32 | None,
) -> Alignment | Skipped:
    id = speech.utterance.id
    words = speech.utterance.words or ()
    graph = transcript_graph(words, lexicon)
    features = adapt(model.features(speech.cepstra), transform)
    mixtures = model.densities(transform)
    is_extra = np.zeros(len(features), np.bool_)
    for start, end in match.extra_speech():
        is_extra[start:end] = True
    features[is_extra] = _typical_silence(model, mixtures)
    try:
        path = force(graph, features, model.hmms, mixtures)
    except InputError as error:
        return Skipped(id, str(error))

    word_of_arc = np.where(graph.entries == NO_ENTRY, _NO_LABEL, graph.places)
    word_of_frame = word_of_arc[path.arcs]
    # The extra speech was aligned as silence, and is labelled as an unknown word.
    is_extra &= word_of_frame == _NO_LABEL
    phone_of_arc = [lexicon.phones[phone] for phone in (*graph.contexts[:, 0], GARBAGE)]
    arcs = np.where(is_extra, len(phone_of_arc) - 1, path.arcs)
    densities = model.hmms.densities_of(path.labels)
    densities[is_extra] = _middle_density(model, GARBAGE)
    return Alignment(
        id,
        words=_intervals(word_of_frame, words),
        phones=_intervals(arcs, phone_of_arc),
        densities=densities,
        fit=match.fit_of_words(id, words),
    )


def _typical_silence(model: AcousticModel, mixtures: Mixtures) -> F32:
    """The mean of the silence's heaviest Gaussian."""
    density = _middle_density(model, SILENCE)
    own = slice(*mixtures.offsets[density : density + 2])
    return np.asarray(mixtures.means[own][mixtures.weights[own].argmax()])


def _middle_density(model: AcousticModel, phone: int) -> int:
    """That of the middle state of a phone that stands alone."""
    tying = np.broadcast_to(model.hmms.tying, model.hmms.label_shape)
    return int(tying[phone, ALONE, SILENCE, SILENCE, STATES // 2])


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
