"""A corpus as cepstra, one speaker's session at a time.

The cepstral mean is taken from all of a session's speech, so that much is in memory at once.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, Skipped
from ...core.results import Results
from ...core.runtime.cluster import distributed_map, located
from .features import MFCC, FeatureKind, mean_of, utterance_features


class UtteranceFeatures(NamedTuple):
    utterance: Utterance
    cepstra: F32
    """Or features of another kind, if that was asked for."""


def read_features(
    corpus: Iterable[Utterance],
    skipped: list[Skipped],
    jobs: int | None = None,
    kind: FeatureKind = MFCC,
) -> Iterator[UtteranceFeatures]:
    """Each utterance's plain cepstra. Those whose audio cannot be used are added to `skipped`."""

    def attempt(utterance: Utterance) -> UtteranceFeatures | Skipped:
        try:
            return UtteranceFeatures(utterance, utterance_features(utterance, kind))
        except InputError as error:
            return Skipped(utterance.id, str(error))

    return Results.sorting(distributed_map(attempt, map(located, corpus), jobs, blas=True), skipped)


def read_sessions(
    corpus: Corpus, skipped: list[Skipped], jobs: int | None = None, kind: FeatureKind = MFCC
) -> Iterator[list[UtteranceFeatures]]:
    """The utterances of each speaker in each recording, with their plain cepstra."""
    features = read_features(corpus.by_session(), skipped, jobs, kind)
    return (list(group) for _, group in groupby(features, key=lambda each: each.utterance.session))


def without_mean(
    session: list[UtteranceFeatures], kind: FeatureKind = MFCC
) -> list[UtteranceFeatures]:
    mean = mean_of((each.cepstra for each in session), kind)
    return [UtteranceFeatures(utterance, cepstra - mean) for utterance, cepstra in session]


def read_speaker_features(
    corpus: Corpus, skipped: list[Skipped], jobs: int | None = None, kind: FeatureKind = MFCC
) -> Iterator[list[UtteranceFeatures]]:
    """`read_sessions`, with cepstra less their mean."""
    return (without_mean(each, kind) for each in read_sessions(corpus, skipped, jobs, kind))
