"""A corpus as cepstra, one speaker's session at a time, since the mean is taken from all of that speech."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, Skipped
from ...core.results import Results
from ...core.runtime.cluster import distributed_map, located
from .features import mean_of, utterance_mfcc


class Heard(NamedTuple):
    utterance: Utterance
    cepstra: F32


def read_features(
    corpus: Iterable[Utterance], skipped: list[Skipped], jobs: int | None = None
) -> Iterator[Heard]:
    """Each utterance's plain cepstra. Those whose audio cannot be used are added to `skipped`."""

    def attempt(utterance: Utterance) -> Heard | Skipped:
        try:
            return Heard(utterance, utterance_mfcc(utterance))
        except InputError as error:
            return Skipped(utterance.id, str(error))

    return Results.sorting(distributed_map(attempt, map(located, corpus), jobs, blas=True), skipped)


def read_speaker_features(
    corpus: Corpus, skipped: list[Skipped], jobs: int | None = None
) -> Iterator[list[Heard]]:
    """The utterances of each speaker in each recording, with cepstra less their mean."""
    for _, group in groupby(
        read_features(corpus.by_session(), skipped, jobs), key=lambda heard: heard.utterance.session
    ):
        speech = list(group)
        mean = mean_of(heard.cepstra for heard in speech)
        yield [Heard(utterance, cepstra - mean) for utterance, cepstra in speech]
