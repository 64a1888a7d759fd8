"""Cutting the stretches where speech and text agree into a corpus for training.

The speech is first cut at every pause into phrases. A phrase with any doubt in it is dropped whole,
and the others are joined into clips. So no clip begins or ends inside a word.
"""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from ...acoustic.matching.matcher import Match
from ...core.arrays import F32
from ...core.corpus.utterances import Utterance
from ...core.errors import InputError, StrPath
from ...core.io.audio import audio_blocks, audio_format
from ...core.io.files import STANDARD_STREAM
from ...core.io.text import write_lines

# In seconds.
_SHORTEST = 1.0
_USUAL_LONGEST = 15.0
"""Phrases are joined up to this length."""
_LONGEST = 30.0
_LONGEST_GAP = 1.0
_MARGIN = 0.25

_LEAST_CONFIDENCE = 0.85
_NO_SLOT = -1


class Clip(NamedTuple):
    """A stretch between pauses in which speech and text agree. Its times are in seconds."""

    start: float
    end: float
    words: tuple[str, ...]
    """As they were said, with numbers spelled out and no punctuation."""


class _Sound(NamedTuple):
    """A spoken slot of the text, or speech that has no text."""

    start: float
    end: float
    slot: int = _NO_SLOT
    words: tuple[str, ...] = ()
    is_sure: bool = False


def find_clips(match: Match, duration: float, shortest_pause: float) -> tuple[Clip, ...]:
    """The clips of a recording of this `duration`, in order."""
    clips: list[Clip] = []
    next_slot = _NO_SLOT
    for phrase, clip in _phrases(_sounds(match), duration, shortest_pause):
        if not _is_sure(phrase):
            next_slot = _NO_SLOT
            continue
        if phrase[0].slot == next_slot and _can_join(clips[-1], clip):
            clips[-1] = Clip(clips[-1].start, clip.end, clips[-1].words + clip.words)
        else:
            clips.append(clip)
        next_slot = phrase[-1].slot + 1
    return tuple(clip for clip in clips if _SHORTEST <= clip.end - clip.start <= _LONGEST)


def _sounds(match: Match) -> list[_Sound]:
    sounds = [_Sound(*match.seconds(span)) for span in match.unaligned]
    for number, slot in enumerate(match.slots):
        if slot:
            is_sure = slot.confidence >= _LEAST_CONFIDENCE and not slot.is_unknown
            sounds.append(_Sound(*match.seconds(slot.span), number, slot.reading, is_sure))
    return sorted(sounds)


def _phrases(
    sounds: Sequence[_Sound], duration: float, shortest_pause: float
) -> Iterator[tuple[Sequence[_Sound], Clip]]:
    """The sounds between two pauses, and their clip, which has a little of each pause."""
    first = 0
    earliest = 0.0
    for index, sound in enumerate(sounds, 1):
        is_last = index == len(sounds)
        if not is_last and sounds[index].start - sound.end < shortest_pause:
            continue
        latest = duration if is_last else (sound.end + sounds[index].start) / 2
        phrase = sounds[first:index]
        start = max(phrase[0].start - _MARGIN, earliest)
        end = min(sound.end + _MARGIN, latest)
        yield phrase, Clip(start, end, tuple(word for each in phrase for word in each.words))
        first = index
        earliest = latest


def _is_sure(phrase: Sequence[_Sound]) -> bool:
    skips_text = phrase[-1].slot - phrase[0].slot >= len(phrase)
    return all(sound.is_sure for sound in phrase) and not skips_text


def _can_join(first: Clip, second: Clip) -> bool:
    return second.start - first.end <= _LONGEST_GAP and second.end - first.start <= _USUAL_LONGEST


def check_room(folder: StrPath, utterances: Iterable[Utterance], clips: int = 1) -> None:
    """Raise InputError if so many clips of each cannot be written, or would replace any audio."""
    if Path(folder).exists() and not Path(folder).is_dir():
        raise InputError("is a file; give the name of a folder for the clips", folder)
    for utterance in utterances:
        if str(utterance.audio) == STANDARD_STREAM:
            raise InputError("standard input cannot be cut into clips; save the audio to a file")
        if any(file.exists() for file in _files(folder, utterance, clips)):
            cause = f"it has clips of {utterance.id} already; remove them, or name another folder"
            raise InputError(cause, folder)


def write_clips(folder: StrPath, utterance: Utterance, clips: Sequence[Clip]) -> dict[Path, float]:
    """Write each at the recording's sample rate, with its words. Returns each file's seconds."""
    check_room(folder, [utterance], len(clips))
    audio = utterance.audio
    assert audio is not None  # it was aligned
    rate = audio_format(audio).rate
    blocks = audio_blocks(audio, rate, utterance.start, utterance.end, channel=utterance.channel)
    files = dict(zip(_files(folder, utterance, len(clips)), clips, strict=True))
    for file, samples in zip(files, _samples_of(clips, blocks, rate), strict=True):
        write_lines(file.with_suffix(".lab"), [" ".join(files[file].words)])
        encoded = io.BytesIO()
        soundfile.write(encoded, samples.clip(-1, 1), rate, format="FLAC")
        draft = file.with_name(f".{file.name}.partial")  # `open_output` never writes audio
        draft.write_bytes(encoded.getbuffer())
        draft.replace(file)
    return {file: round(clip.end - clip.start, 3) for file, clip in files.items()}


def file_name(id: str) -> str:
    """An id as the name of a file, which cannot be hidden or lead out of its folder."""
    return re.sub(r'^\.|[/\\:*?"<>|\x00-\x1f]', "_", id)


def _files(folder: StrPath, utterance: Utterance, count: int) -> list[Path]:
    speaker = Path(folder, file_name(utterance.speaker))
    return [speaker / f"{file_name(utterance.id)}-{number + 1:04}.flac" for number in range(count)]


def _samples_of(clips: Sequence[Clip], blocks: Iterator[F32], rate: int) -> Iterator[F32]:
    """One pass over the audio, since seeking in a compressed file is slow."""
    held = np.zeros(0, np.float32)
    passed = 0  # the samples before those that are held
    for clip in clips:
        start = round(clip.start * rate)
        end = round(clip.end * rate)
        while passed + len(held) < end and (block := next(blocks, None)) is not None:
            needless = min(start - passed, len(held))
            held = np.concatenate([held[needless:], block])
            passed += needless
        yield held[start - passed : end - passed]
