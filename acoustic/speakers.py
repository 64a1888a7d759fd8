"""A corpus as cepstra, one speaker at a time, since a speaker's mean is taken from all of their speech."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from ..core.arrays import F32
from ..core.corpus import Corpus, Utterance
from ..core.errors import InputError, Skipped
from ..core.jobs import parallel_map
from .features import mean_of, utterance_mfcc


class Heard(NamedTuple):
    utterance: Utterance
    cepstra: F32
    """Less the speaker's mean."""


def hear_speakers(corpus: Corpus, skipped: list[Skipped], jobs: int | None = None) -> Iterator[list[Heard]]:
    """Each speaker's utterances. Those whose audio cannot be used are added to `skipped`."""

    def hear(utterance: Utterance) -> Heard | Skipped:
        try:
            return Heard(utterance, utterance_mfcc(utterance))
        except InputError as error:
            return Skipped(utterance.id, str(error))

    def usable() -> Iterator[Heard]:
        utterances = (utterance for group in corpus.by_speaker().values() for utterance in group)
        for result in parallel_map(hear, utterances, jobs, blas=True):
            if isinstance(result, Skipped):
                skipped.append(result)
            else:
                yield result

    for _, group in groupby(usable(), key=lambda heard: heard.utterance.speaker):
        speech = list(group)
        mean = mean_of(heard.cepstra for heard in speech)
        yield [Heard(utterance, cepstra - mean) for utterance, cepstra in speech]
