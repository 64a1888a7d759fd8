"""What is to be decoded, from the names that a user gives: speech, or stored frame scores."""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from ..acoustic.score_files import holds_scores, read_scores
from ..core.corpus.layouts import gather_audio, read_corpus
from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped, some
from ..core.io.files import STANDARD_STREAM
from ..core.results import Results


def are_scores(names: Sequence[str]) -> bool:
    """Whether the names are of frame scores. It is an error if only some are."""
    scores = [name for name in names if holds_scores(name)]
    if scores and len(scores) < len(names):
        raise InputError(f"frame scores cannot be decoded together with audio: {some(scores)}")
    return bool(scores)


def read_speech(names: Sequence[str], channel: str | None) -> Corpus:
    """One corpus, or several corpora and audio files as one."""
    _check_some(names)
    if len(names) == 1 and names[0] != STANDARD_STREAM:
        return read_corpus(names[0], channel=channel)
    return gather_audio(names, channel=channel)


def read_all_scores(names: Sequence[str]) -> Results[tuple[str, NDArray[Any]]]:
    """Each id of these files with its matrix. One that cannot be read is skipped."""
    _check_some(names)
    skipped: list[Skipped] = []

    def matrices() -> Iterator[tuple[str, NDArray[Any]]]:
        file_of: dict[str, str] = {}
        for name in dict.fromkeys(names):
            for id, matrix in read_scores(name, skipped.append):
                if file_of.setdefault(id, name) != name:
                    raise InputError(f'the id "{id}" is also in {file_of[id]}', name)
                yield id, matrix

    return Results(matrices(), skipped)


def _check_some(names: Sequence[str]) -> None:
    if not names:
        raise InputError("name the corpus, the audio files or the frame scores to decode")
