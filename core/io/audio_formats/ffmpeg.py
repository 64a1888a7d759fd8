"""Decoding with FFmpeg, through PyAV: MP3, m4a, WebM, video and whatever else libsndfile lacks.

Given a name, FFmpeg would also open addresses and follow playlists. So it gets an open file, no
protocol, and only formats that hold their own audio. This module is imported on first use, since
loading FFmpeg takes about a tenth of a second.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any, cast

import av
import numpy as np
from av.container import InputContainer

from ...arrays import F32
from ...errors import InputError, warn
from .lengths import end_of_id3_tag
from .source import AudioFile

_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,nistsphere,ogg,"
    "shn,w64,wav,wv"
)
# Other formats only estimate their duration, and cannot seek to an exact sample.
_STATE_THEIR_DURATION = {"flac", "flv", "matroska", "mov"}
_SEEK_EXACTLY = {"aac", "flac", "matroska", "mov", "mp3", "wav"}
_BLOCK_SIZE = 1 << 16
_WARM_UP_SECONDS = 2  # a frame depends on those before it
_MAX_MISSING_SECONDS = 0.25
# Before version 19, PyAV had to be told not to fail on a tag that is not UTF-8.
_IS_OLD_PYAV = int(av.__version__.split(".")[0]) < 19
_ALLOW_ANY_TAGS: dict[str, Any] = {"metadata_errors": "ignore"} if _IS_OLD_PYAV else {}
_MAX_MISSING_MP3_FRAMES = 4
_LARGEST_MP3_FRAME = 1441
_MP3_FRAME_COUNT = re.compile(rb"(?:Xing|Info)\0\0\0[\1\3\5\7\x09\x0b\x0d\x0f](....)", re.DOTALL)
_SIGNATURES = re.compile(
    rb"RIFF|RF64|fLaC|OggS|FORM|NIST|ID3|caff|\x1aE\xdf\xa3|....ftyp", re.DOTALL
)


class FfmpegDecoder:
    """The first audio track of an open file. Its samples can be read once."""

    def __init__(self, audio: AudioFile, *, ignore_length: bool = False) -> None:
        """With `ignore_length`, a WAV is read to its end, whatever its header states."""
        self._audio = audio
        self._container = _open(audio, ignore_length)
        try:
            self._stream = _first_track(self._container, audio)
        except InputError:
            self.close()
            raise
        self._format = self._container.format.name.partition(",")[0]
        self.rate: int = self._stream.codec_context.sample_rate
        self.channels: int = self._stream.codec_context.channels
        self._layout = self._stream.codec_context.layout
        self._position = 0

    def close(self) -> None:
        self._container.close()

    def blocks(self, first: int, last: int) -> Iterator[F32]:
        """The samples from number `first` up to `last` or the end, as (samples, channels)."""
        try:
            for block in self._converted(self._frames_from(first)):
                start = self._position
                self._position += len(block)
                if self._position > first:
                    yield block[max(first - start, 0) : last - start]
                if self._position >= last:
                    return
        except av.FFmpegError as error:
            raise self._audio.damaged(error.strerror) from None

    def _frames_from(self, first: int) -> Iterator[av.AudioFrame]:
        """The frames from somewhere before sample `first`. Sets the position to their start."""
        seconds = first / self.rate - _WARM_UP_SECONDS
        time_base = self._stream.time_base
        frames = self._frames(from_start=True)
        frame = next(frames, None)
        if frame and seconds > 0 and time_base and self._format in _SEEK_EXACTLY:
            # The stream's own start time may lie a codec's delay from that of its first frame.
            origin = self._time_stamp(frame)
            self._container.seek(origin + int(seconds / time_base), stream=self._stream)
            frames = self._frames(from_start=False)
            frame = next(frames, None)
            if frame:
                self._position = round((self._time_stamp(frame) - origin) * time_base * self.rate)
        if frame:
            yield frame
            yield from frames

    def _time_stamp(self, frame: av.AudioFrame) -> int:
        if frame.pts is None:
            raise self._audio.error("the audio has no time stamps; convert it to WAV or FLAC")
        return frame.pts

    def _frames(self, *, from_start: bool) -> Iterator[av.AudioFrame]:
        """Decode to the end of the file, and then check that it was all there."""
        # A bare stream of MPEG audio may have tags and padding between its frames.
        is_bare = self._format in ("mp3", "wav")
        decoded = 0
        undecodable = 0
        seconds_reached = 0.0
        mp3_count = _Mp3Count()
        for packet in self._container.demux():
            if not is_bare and packet.pts is not None and packet.time_base:
                end = packet.pts + (packet.duration or 0)
                seconds_reached = max(seconds_reached, end * float(packet.time_base))
            if packet.stream is not self._stream:
                continue
            if self._format == "mp3":
                mp3_count.add(bytes(packet), packet.pos)
            if packet.is_corrupt and not is_bare:
                raise self._audio.damaged("a packet is incomplete")
            try:
                yield from self._stream.decode(packet)
                decoded += 1
            except av.FFmpegError:
                if not is_bare:
                    raise
                undecodable += 1
        if undecodable >= max(decoded, 1):
            raise self._audio.damaged("most of its frames cannot be decoded")
        self._check_duration(seconds_reached)
        if self._format == "mp3":
            (mp3_count if from_start else _Mp3Count.of_file(self._audio)).check(self._audio)

    def _check_duration(self, reached: float) -> None:
        stated = (self._container.duration or 0) / av.time_base
        if self._format in _STATE_THEIR_DURATION and reached + _MAX_MISSING_SECONDS < stated:
            raise self._audio.truncated(f"{reached:.1f} of {stated:.1f} seconds are there")

    def _converted(self, frames: Iterator[av.AudioFrame]) -> Iterator[F32]:
        """Blocks of floats. Files that were joined may change their rate or channels midway."""
        for encoding, alike in groupby(frames, _encoding_of):
            if encoding == (self.rate, self._layout.name, "fltp") and self.channels <= 2:
                yield from (np.array(each.to_ndarray().T, np.float32) for each in _gathered(alike))
                continue
            resampler = av.AudioResampler("flt", self._layout, self.rate)
            for frame in _gathered(alike):
                yield from map(self._as_array, resampler.resample(frame))
            yield from map(self._as_array, resampler.resample(None))

    def _as_array(self, frame: av.AudioFrame) -> F32:
        return np.array(frame.to_ndarray(), np.float32).reshape(-1, self.channels)


def _open(audio: AudioFile, ignore_length: bool = False) -> InputContainer:
    options = {"protocol_whitelist": "none", "format_whitelist": _FORMATS}
    if ignore_length:
        options["ignore_length"] = "1"
    try:
        container = av.open(audio.rewound(), "r", container_options=options, **_ALLOW_ANY_TAGS)
        return cast(InputContainer, container)
    except (av.FFmpegError, OSError, ValueError) as error:
        raise _unreadable(audio, getattr(error, "strerror", str(error))) from None


def _first_track(container: InputContainer, audio: AudioFile) -> av.AudioStream:
    tracks = container.streams.audio
    if not tracks and container.streams.video:
        raise audio.error("the video has no audio track")
    codec = tracks[0].codec_context if tracks else None
    if codec is None or not codec.sample_rate or not codec.channels:
        raise _unreadable(audio, "no audio track can be decoded")
    if len(tracks) > 1:
        warn(f"{audio.name}: only the first of its {len(tracks)} audio tracks is read")
    return tracks[0]


def _unreadable(audio: AudioFile, evidence: str) -> InputError:
    if audio.head.startswith(b"NIST") and b"shorten" in audio.head:
        return audio.error("only PCM can be read from shorten; convert it with sph2pipe")
    if _SIGNATURES.match(audio.head):
        return audio.damaged(evidence)
    return audio.error("not an audio file in a known format (WAV, FLAC, Ogg, MP3, m4a, WebM, ...)")


def _encoding_of(frame: av.AudioFrame) -> tuple[int, str, str]:
    return frame.sample_rate, frame.layout.name, frame.format.name


def _gathered(frames: Iterator[av.AudioFrame]) -> Iterator[av.AudioFrame]:
    """Fewer and longer frames, because converting one has a fixed cost."""
    queue = av.AudioFifo()
    for frame in frames:
        frame.pts = None  # or the queue would insist on time stamps without gaps
        queue.write(frame)
        if queue.samples >= _BLOCK_SIZE and (gathered := queue.read()):
            yield gathered
    if gathered := queue.read():
        yield gathered


class _Mp3Count:
    """An MP3 file's frames, and the number that the encoder stated at the start of each part.

    FFmpeg does not tell whether the duration that it gives was stated or is an estimate.
    """

    def __init__(self) -> None:
        self._found = 0
        self._stated = 0
        self._first_offset = 0

    @classmethod
    def of_file(cls, audio: AudioFile) -> "_Mp3Count":
        count = cls()
        with _open(audio) as container:
            for packet in container.demux(audio=0):
                count.add(bytes(packet), packet.pos)
        return count

    def add(self, frame: bytes, offset: int | None) -> None:
        if not self._found:
            self._first_offset = offset or 0
        self._found += 1
        if b"Xing" in frame or b"Info" in frame:
            self._stated += _stated_frames(frame)

    def check(self, audio: AudioFile) -> None:
        # FFmpeg keeps the first part's opening frame to itself.
        size = min(self._first_offset, _LARGEST_MP3_FRAME)
        stated = self._stated + _stated_frames(audio.read_at(self._first_offset - size, size))
        if self._found + _MAX_MISSING_MP3_FRAMES < stated:
            raise audio.truncated(f"{self._found:,} of {stated:,} MP3 frames are there")


def _stated_frames(data: bytes) -> int:
    """The count in an encoder's opening frame, or 0. A tag before the frame may hold anything."""
    counts = _MP3_FRAME_COUNT.findall(data, end_of_id3_tag(data))
    return int.from_bytes(counts[-1]) if counts else 0
