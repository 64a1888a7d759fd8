"""Audio files of any rate and channel count, as mono float32 in [-1, 1].

libsndfile returns what it can of most damaged files and says nothing, so each container is checked here.
"""

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import ArrayLike

from ..arrays import F32
from ..errors import InputError, StrPath
from . import mp3
from .files import describe

_BLOCK = 1 << 16
_LOUDEST = 1e10  # allows floats in the range of int32, and keeps their squares finite
_SHORT_CHUNK = re.compile(
    r"^\s*(?:data|SSND|Data Size)\s*:\s*(\d+) \(should be (\d+)\)", re.MULTILINE
)
_UNKNOWN_LENGTH = 0x7FFF0000  # programs that write to a pipe claim this many bytes, or more
_LOWEST_RATE, _HIGHEST_RATE = 1000, 1_000_000


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    """Keeps soundfile from seeking after each read, which corrupts Opus and fails on FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


def read_audio(
    path: StrPath, rate: int = 16000, start: float = 0.0, end: float | None = None
) -> F32:
    """The samples from `start` to `end` seconds, at `rate` samples a second."""
    return np.concatenate(list(audio_blocks(path, rate, start, end)))


def audio_blocks(
    path: StrPath, rate: int = 16000, start: float = 0.0, end: float | None = None
) -> Iterator[F32]:
    """`read_audio` a few seconds at a time, for recordings of any length."""
    with _open(path) as file:
        resampler = (
            soxr.ResampleStream(file.samplerate, rate, 1) if file.samplerate != rate else None
        )
        for block in _mono_blocks(file, path, start, end):
            yield resampler.resample_chunk(block) if resampler else block
        if resampler:
            yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def as_samples(values: ArrayLike) -> F32:
    """Mono samples from floats in [-1, 1], or from int16 or int32, of shape (frames,) or (frames, channels)."""
    samples = np.asarray(values)
    if samples.dtype in (np.int16, np.int32):
        samples = samples / -float(np.iinfo(samples.dtype).min)
    if (
        samples.dtype.kind != "f"
        or samples.ndim not in (1, 2)
        or (samples.ndim == 2 and not 0 < samples.shape[1] <= 64)
    ):
        expected = "samples as floats, int16 or int32, of shape (frames,) or (frames, channels)"
        raise InputError(f"expected {expected}; found {samples.dtype} of shape {samples.shape}")
    samples = samples.astype(np.float32, copy=False)
    if not np.abs(samples).max(initial=0) < _LOUDEST:
        raise InputError("the audio holds samples that are NaN, infinite or absurdly large")
    return samples if samples.ndim == 1 else samples.mean(axis=1, dtype=np.float32)


def resampled(values: ArrayLike, rate: int, wanted: int) -> F32:
    """`as_samples`, from `rate` to the `wanted` one."""
    samples = as_samples(values)
    return (
        samples
        if checked_rate(rate) == wanted
        else np.asarray(soxr.resample(samples, rate, wanted))
    )


def checked_rate(rate: int) -> int:
    if not _LOWEST_RATE <= rate <= _HIGHEST_RATE:
        raise InputError(
            f"expected a sample rate in hertz, from {_LOWEST_RATE:,} to {_HIGHEST_RATE:,}; found {rate}"
        )
    return rate


def _open(path: StrPath) -> _Sequential:
    try:
        with Path(path).open("rb") as raw:
            if not raw.seekable():
                raise InputError("audio cannot be read from a pipe; save it to a file first", path)
            head = raw.read(1024)
            size = raw.seek(0, os.SEEK_END)
            raw.seek(max(0, size - (1 << 16)))
            tail = raw.read()
    except OSError as error:
        raise InputError(describe(error, path), path) from None
    if not head:
        raise InputError("the audio file is empty", path)
    try:
        name = os.fsencode(path) if os.name == "posix" else os.fspath(path)
        recounted = (
            mp3.recounted(os.fspath(path), size, Path(path).stat().st_mtime_ns)
            if mp3.begins(head)
            else None
        )
        file = _Sequential(io.BytesIO(recounted) if recounted else name)
    except (soundfile.LibsndfileError, TypeError) as error:
        raise InputError(_why_unreadable(head, error), path) from None
    if fault := _container_fault(file, head, tail):
        file.close()
        raise InputError(fault, path)
    return file


def _why_unreadable(head: bytes, error: Exception) -> str:
    if head[4:8] == b"ftyp" or head.startswith(b"\x1a\x45\xdf\xa3") or b"shorten" in head:
        return "m4a, WebM and shorten audio cannot be read; convert it to WAV or FLAC, as with `ffmpeg -i IN OUT.wav`"
    if head.startswith((b"RIFF", b"fLaC", b"OggS", b"FORM", b"NIST", b"ID3")):
        return f"the audio file is truncated or damaged ({getattr(error, 'error_string', error)})"
    return "not an audio file in a known format (WAV, FLAC, Ogg, MP3, AIFF, SPHERE, ...)"


def _container_fault(file: _Sequential, head: bytes, tail: bytes) -> str | None:
    if file.format == "RAW":  # guessed from the file's name alone
        return _why_unreadable(b"", ValueError())
    if not _LOWEST_RATE <= file.samplerate <= _HIGHEST_RATE:
        return f"the audio file is damaged: it claims a sample rate of {file.samplerate:,} Hz"
    for claimed, found in _SHORT_CHUNK.findall(file.extra_info):
        if int(found) < int(claimed) < _UNKNOWN_LENGTH:
            return (
                f"the audio file is truncated: {int(found):,} of {int(claimed):,} bytes are there"
            )
    if (
        file.format == "NIST"
        and (count := re.search(rb"sample_count -i (\d+)", head))
        and int(count[1]) > file.frames
    ):
        return (
            f"the audio file is truncated: {file.frames:,} of {int(count[1]):,} samples are there"
        )
    if file.format == "OGG":
        return _ogg_fault(head, tail)
    return None


def _ogg_fault(head: bytes, tail: bytes) -> str | None:
    """The last page must be whole, end its stream, and belong to the stream of the first page."""
    end = len(tail)
    while (end := tail.rfind(b"OggS\0", 0, end)) >= 0:
        page = tail[end:]
        if (
            len(page) > 27
            and page[5] & 4
            and len(page) >= 27 + page[26] + sum(page[27 : 27 + page[26]])
        ):
            joined = page[14:18] != head[14:18]
            return (
                "several Ogg streams are joined in this file; split it, or convert it to WAV"
                if joined
                else None
            )
    return "the audio file is truncated: its Ogg stream has no end"


def _mono_blocks(
    file: _Sequential, path: StrPath, start: float, end: float | None
) -> Iterator[F32]:
    position = first = round(start * file.samplerate)
    last = np.inf if end is None else round(end * file.samplerate)
    if first and first >= file.frames:
        raise InputError(f"a segment starts at {start} s, after the end of the audio", path)
    try:
        if first:
            file.seek(first)
        while position < last and len(
            block := file.read(int(min(_BLOCK, last - position)), "float32")
        ):
            position += len(block)
            yield as_samples(block)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"the audio file is truncated or damaged ({error.error_string})", path
        ) from None
    except InputError as error:
        raise InputError(error.cause, path) from None
    if position == first:
        raise InputError("the audio has no samples", path)
    if position < last and _stopped_early(file, position):
        raise InputError(
            f"the audio file is truncated: {position:,} of {file.frames:,} samples are there", path
        )


def _stopped_early(file: _Sequential, position: int) -> bool:
    if file.format != "MP3":
        return bool(position < file.frames < 1 << 62)  # the larger number means "length unknown"
    return bool(
        file.subtype == "MPEG_LAYER_III" and position + mp3.SLACK < file.frames
    )  # others' is an estimate
