"""One side of each call in a corpus, or all sides apart. The latter opens each file's header."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from ..errors import InputError, collected_warnings, counted, warn
from ..io.channels import EACH_CHANNEL, channel_number
from .utterances import Corpus, Utterance


def on_channel(corpus: Corpus, channel: int | str | None) -> Corpus:
    """The corpus with one channel of each utterance, or with an utterance for each channel.

    An utterance whose channel the corpus names keeps it.
    """
    if channel is None:
        return corpus
    if str(channel).lower() == EACH_CHANNEL:
        return replace(corpus, utterances=tuple(_sides_apart(corpus)))
    number = channel_number(channel)
    if others := [each for each in corpus if each.channel not in (None, number)]:
        kept = counted(len(others), "utterance")
        warn(f"channel {number} is not used for {kept}, for which the corpus names another")
    utterances = (replace(each, channel=each.channel or number) for each in corpus)
    return replace(corpus, utterances=tuple(utterances))


def rate_and_channels(file: Path | None) -> tuple[int, int] | None:
    """None for a file that cannot be read. Whatever is wrong is reported when it is decoded."""
    from ..io.audio import audio_format

    try:
        with collected_warnings():
            return audio_format(file) if file else None
    except InputError:
        return None


def channel_count(file: Path | None) -> int | None:
    """A file's channels, or None if it cannot be read."""
    header = rate_and_channels(file)
    return header[1] if header else None


def _sides_apart(corpus: Corpus) -> Iterator[Utterance]:
    """Each side is a speaker and a recording of its own, named with its channel's number."""
    count_of = cache(channel_count)
    ids = {utterance.id for utterance in corpus}
    for utterance in corpus:
        count = 1 if utterance.channel else count_of(utterance.audio) or 1
        if count == 1:
            yield utterance
            continue
        for number in range(1, count + 1):
            id = f"{utterance.id}-{number}"
            if id in ids:
                cause = f"channel {number} of {utterance.id} would get the id of {id}; rename one"
                raise InputError(cause, corpus.path)
            yield replace(
                utterance,
                id=id,
                speaker=f"{utterance.speaker}-{number}",
                recording=f"{utterance.recording}-{number}",
                channel=number,
            )
