"""Audio of any format, rate and channel count, as mono float32 samples in [-1, 1].

libsndfile decodes what it reads well, and FFmpeg the rest. Both work a few seconds at a time, so a
recording on disk may be of any length, and a segment costs little more than its own samples.
"""

import math
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple, Protocol

import numpy as np
import soxr
from numpy.typing import ArrayLike

from ..arrays import F32
from ..errors import InputError, StrPath, counted, warn
from .audio_formats.lengths import check_length, stated_sphere_samples
from .audio_formats.libsndfile import SndfileDecoder
from .audio_formats.source import AudioFile, AudioSource, open_audio
from .channels import MAX_CHANNELS, channel_number

_MIN_RATE = 1000
_MAX_RATE = 1_000_000
_MAX_SAMPLE = 1e10  # allows floats in the range of int32, and keeps their squares finite
# Channels cancel if their mean has under this share of the power that unrelated ones would give.
_CANCELLING_SHARE = 0.15
_MIN_SAMPLES_COMPARED = 1000


class AudioFormat(NamedTuple):
    rate: int
    channels: int


class _Decoder(Protocol):
    rate: int
    channels: int

    def blocks(self, first: int, last: int) -> Iterator[F32]: ...

    def close(self) -> None: ...


def read_audio(
    path: AudioSource,
    rate: int = 16000,
    start: float = 0.0,
    end: float | None = None,
    *,
    channel: int | str | None = None,
) -> F32:
    """Read a recording, or a part of it, as mono samples.

    Args:
        path: An audio or video file: its name, its bytes, or the file open for reading bytes.
            "-" is standard input.
        rate: The samples a second that are wanted.
        start: Where to start, in seconds.
        end: Where to stop, in seconds. By default, at the end.
        channel: The one channel to read: 1, "A" or "left" for the first, and 2, "B" or "right" for
            the second. By default the channels are mixed.

    Returns:
        The samples, as float32 in [-1, 1].

    Raises:
        InputError: If the file is not audio, is empty or was cut short.

    Example:
        >>> from pathlib import Path
        >>> from relattice import core
        >>> core.read_audio("talk.wav", 8000, end=0.5).shape
        (4000,)
        >>> core.read_audio(Path("talk.wav").read_bytes(), end=0.5, channel=1).shape
        (8000,)
    """
    return np.concatenate(list(audio_blocks(path, rate, start, end, channel=channel)))


def audio_blocks(
    source: AudioSource,
    rate: int = 16000,
    start: float = 0.0,
    end: float | None = None,
    *,
    channel: int | str | None = None,
) -> Iterator[F32]:
    """`read_audio` a few seconds at a time, for recordings of any length."""
    checked_rate(rate)
    number = None if channel is None else channel_number(channel)
    with _decoding(source) as (audio, decoder):
        if number is not None and number > decoder.channels:
            found = counted(decoder.channels, "channel")
            raise audio.error(f"channel {number} is asked for, but the audio has {found}")
        blocks = _mono_blocks(_segment(audio, decoder, start, end), number, audio.name)
        if decoder.rate == rate:
            yield from blocks
            return
        resampler = soxr.ResampleStream(decoder.rate, rate, 1)
        yield from map(resampler.resample_chunk, blocks)
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


def audio_format(source: AudioSource) -> AudioFormat:
    """A file's own sample rate and number of channels."""
    with _decoding(source) as (_, decoder):
        return AudioFormat(decoder.rate, decoder.channels)


def as_samples(values: ArrayLike) -> F32:
    """Mono samples from floats in [-1, 1], int16 or int32. Columns are channels."""
    samples = np.asarray(values)
    if samples.dtype in (np.int16, np.int32):
        samples = samples / -float(np.iinfo(samples.dtype).min)
    has_channels = samples.ndim == 2 and 0 < samples.shape[1] <= MAX_CHANNELS
    if samples.dtype.kind != "f" or not (samples.ndim == 1 or has_channels):
        expected = "samples as floats, int16 or int32, of shape (frames,) or (frames, channels)"
        raise InputError(f"expected {expected}; found {samples.dtype} of shape {samples.shape}")
    samples = samples.astype(np.float32, copy=False)
    if has_channels:
        return next(_mono_blocks(iter([samples]), None, None))
    _check_values(samples, None)
    return samples


def resampled(values: ArrayLike, rate: int, wanted: int) -> F32:
    """`as_samples`, converted from `rate` to the `wanted` one."""
    samples = as_samples(values)
    if checked_rate(rate) == wanted:
        return samples
    return np.asarray(soxr.resample(samples, rate, wanted))


def checked_rate(rate: int) -> int:
    """The same sample rate, if it can be one."""
    if not _MIN_RATE <= rate <= _MAX_RATE:
        expected = f"a sample rate in hertz, from {_MIN_RATE:,} to {_MAX_RATE:,}"
        raise InputError(f"expected {expected}; found {rate}")
    return rate


@contextmanager
def _decoding(source: AudioSource) -> Iterator[tuple[AudioFile, _Decoder]]:
    with open_audio(source) as audio, closing(_decoder_for(audio)) as decoder:
        if not _MIN_RATE <= decoder.rate <= _MAX_RATE:
            claim = f"it claims a sample rate of {decoder.rate:,} Hz"
            raise audio.error(f"the audio file is damaged: {claim}")
        yield audio, decoder


def _decoder_for(audio: AudioFile) -> _Decoder:
    if not audio.size:
        raise audio.error("the audio file is empty")
    is_stale = check_length(audio)
    decoder = None if is_stale else SndfileDecoder.open(audio)
    if decoder is not None:
        return decoder
    from .audio_formats.ffmpeg import FfmpegDecoder

    return FfmpegDecoder(audio, ignore_length=is_stale)


def _segment(audio: AudioFile, decoder: _Decoder, start: float, end: float | None) -> Iterator[F32]:
    """The blocks from `start` to `end` seconds, of which there must be some."""
    if not 0 <= start < math.inf or not (end is None or start < end):
        raise audio.error(f"expected a start before the end, found {start} s and {end} s")
    first = round(start * decoder.rate)
    last = sys.maxsize if end in (None, math.inf) else round((end or 0) * decoder.rate)
    position = first
    for block in decoder.blocks(first, last):
        position += len(block)
        yield block
    stated = stated_sphere_samples(audio)
    if position < min(last, stated):
        raise audio.truncated(f"it has fewer than the {stated:,} samples that it states")
    if position == first and first:
        raise audio.error(f"a segment starts at {start} s, after the end of the audio")
    if position == first:
        raise audio.error("the audio has no samples")


def _mono_blocks(blocks: Iterator[F32], channel: int | None, name: StrPath | None) -> Iterator[F32]:
    """One channel of each block, or the mean of all of them unless they cancel."""
    has_warned = False
    for block in blocks:
        _check_values(block, name)
        if channel is not None or block.shape[1] == 1:
            yield np.ascontiguousarray(block[:, (channel or 1) - 1])
            continue
        column = _channel_if_cancelling(block)
        if column is None:
            yield block.mean(axis=1, dtype=np.float32)
            continue
        if not has_warned:
            cause = "the channels cancel each other, as if one were inverted"
            warn(f"{name or 'audio'}: {cause}; where they do, channel {column + 1} is read alone")
            has_warned = True
        yield np.ascontiguousarray(block[:, column])


def _channel_if_cancelling(block: F32) -> int | None:
    """The first loud column, if mixing the columns would lose most of the sound."""
    if len(block) < _MIN_SAMPLES_COMPARED:
        return None
    channels = np.array(block[:: len(block) // _MIN_SAMPLES_COMPARED].T, np.float64, order="C")
    powers = channels.var(axis=1)
    if channels.sum(axis=0).var() >= _CANCELLING_SHARE * powers.sum():
        return None
    return int(np.argmax(powers >= powers.max() / 2))


def _check_values(samples: F32, name: StrPath | None) -> None:
    if not np.abs(samples).max(initial=0) < _MAX_SAMPLE:
        raise InputError("the audio holds samples that are NaN, infinite or absurdly large", name)
