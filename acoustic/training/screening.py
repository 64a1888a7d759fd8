"""Finding the transcripts that would teach a model something false.

A forced alignment succeeds with nearly any text, and takes speech without text for silence. A flat
start has no model to tell that with, but adapting has.
"""

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, Skipped, collected_warnings, counted, some, warn
from ..alignment import align
from ..model import AcousticModel

_LEAST_SCORE = 0.2
"""Far below that of a poor fit, since adapting is for speech that the model finds hard."""


def misfits(corpus: Corpus, model: AcousticModel, jobs: int | None) -> list[Skipped]:
    """The utterances whose transcripts are missing, or have next to nothing to do with the speech.

    If most transcripts fit that badly, the model may be at fault, so they only get a warning.
    """
    with collected_warnings():
        fits = [alignment.fit for alignment in align(corpus, model, jobs=jobs)]
    transcripts = corpus.transcripts
    unfitting = [fit.id for fit in fits if fit.score < _LEAST_SCORE]
    empty = [Skipped(id, "its transcript is empty") for id in unfitting if not transcripts[id]]
    wrong = [id for id in unfitting if transcripts[id]]
    if len(empty) == len(fits):
        raise InputError("no utterance has both speech and a transcript", corpus.path)
    if 2 * len(wrong) > len(fits) - len(empty):
        warn(
            f"the model hardly hears the transcripts' words in {counted(len(wrong), 'utterance')}, "
            f"which are kept all the same; check that they are in the right rows: {some(wrong)}"
        )
        return empty
    return empty + [Skipped(id, "its transcript does not fit the speech") for id in wrong]


def warn_of_empty_transcripts(corpus: Corpus) -> None:
    if empty := [id for id, words in corpus.transcripts.items() if not words]:
        utterances = counted(len(empty), "utterance")
        warn(f"the transcript is empty for {utterances}, trained as silence: {some(empty)}")
