"""Whether a file holds as much audio as its container states.

Decoders return what they can of a file that was cut short, stop at a stale length, and say nothing
in either case. These checks read only a file's headers and its last page.
"""

import re
import struct
from typing import NamedTuple

from ...errors import warn
from .source import AudioFile

# Programs that write to a pipe claim this many bytes, or more.
_UNKNOWN_LENGTH_32 = 0x7FFF0000
_UNKNOWN_LENGTH_64 = 1 << 62
# Some programs count their headers as audio, or lose their last buffer.
_MAX_MISSING_BYTES = 2048
_MAX_MISSING_SHARE = 0.05
_MAX_STRAY_BYTES = 128
_MAX_CHUNKS = 1000
_TAGS = (b"LIST", b"ID3", b"id3 ", b"TAG", b"APETAGEX")
_CHUNK_NAME = re.compile(rb"[A-Za-z_][ -~]{3}")
_ID3_TAG_SIZE = re.compile(rb"ID3[\2-\4]\0.([\0-\x7f]{4})", re.DOTALL)
_LARGEST_OGG_PAGE = 1 << 16
_OGG_HEADER_SIZE = 27
_OGG_END_OF_STREAM = 4
_OGG_SERIAL_NUMBER = slice(14, 18)


class _Layout(NamedTuple):
    """How a container arranges its chunks."""

    first_chunk: int
    header: struct.Struct
    """A chunk's name and size."""
    audio_chunk: bytes = b"data"
    alignment: int = 2
    counted_header: int = 0
    """The bytes of its header that a chunk's size includes."""


_LAYOUTS = {
    b"RIFF": _Layout(12, struct.Struct("<4sI")),
    b"RF64": _Layout(12, struct.Struct("<4sI")),
    b"RIFX": _Layout(12, struct.Struct(">4sI")),
    b"FORM": _Layout(12, struct.Struct(">4sI"), audio_chunk=b"SSND"),
    b"riff": _Layout(40, struct.Struct("<4s12xQ"), alignment=8, counted_header=24),  # Wave64
}


class _Extent(NamedTuple):
    """Where the audio starts, and how many bytes of it are stated."""

    start: int
    size: int
    is_unknown: bool


def check_length(audio: AudioFile) -> bool:
    """Refuse a file that was cut short, and tell whether a WAV goes on past its stated length."""
    if audio.head.startswith(b"OggS"):
        _last_ogg_page(audio)
        return False
    extent = _audio_extent(audio)
    if extent is None:
        return False
    present = max(audio.size - extent.start, 0)
    if present < extent.size:
        if not extent.is_unknown:
            _check_missing(audio, present, extent.size)
        return False
    if not _is_followed_by_audio(audio, extent):
        return False
    if not extent.is_unknown:
        stale = f"the header states {extent.size:,} bytes of audio, but {present:,} are there"
        if audio.head.startswith(b"FORM"):
            raise audio.error(f"{stale}; mend the header, or convert the file to WAV")
        warn(f"{audio.name}: {stale}; all of them are read")
    return audio.head.startswith((b"RIFF", b"RIFX", b"RF64"))


def is_joined_ogg(audio: AudioFile) -> bool:
    """Whether the last page of an Ogg file belongs to another stream than the first."""
    return _last_ogg_page(audio)[_OGG_SERIAL_NUMBER] != audio.head[_OGG_SERIAL_NUMBER]


def stated_sphere_samples(audio: AudioFile) -> int:
    """The samples in each channel that a SPHERE header states, or 0."""
    count = re.match(rb"NIST_1A.*?sample_count -i (\d{1,18})", audio.head, re.DOTALL)
    return int(count[1]) if count else 0


def end_of_id3_tag(data: bytes) -> int:
    """The offset after the first ID3v2 tag that starts in `data`, or 0 if none does."""
    tag = _ID3_TAG_SIZE.search(data)
    if not tag:
        return 0
    return tag.end() + sum(byte << 7 * power for power, byte in enumerate(reversed(tag[1])))


def _audio_extent(audio: AudioFile) -> _Extent | None:
    if audio.head.startswith(b".snd") and len(audio.head) >= 12:
        start, size = struct.unpack_from(">II", audio.head, 4)
        return _Extent(start, size, size >= _UNKNOWN_LENGTH_32)
    layout = _LAYOUTS.get(audio.head[:4])
    if layout is None:
        return None
    unknown_from = _UNKNOWN_LENGTH_64 if layout.counted_header else _UNKNOWN_LENGTH_32
    offset = layout.first_chunk
    long_size = None
    for _ in range(_MAX_CHUNKS):
        header = audio.read_at(offset, layout.header.size)
        if len(header) < layout.header.size:
            break
        name, size = layout.header.unpack(header)
        size = max(size - layout.counted_header, 0)
        offset += layout.header.size
        if name == b"ds64":  # RF64 keeps the true size here
            long_size = int.from_bytes(audio.read_at(offset + 8, 8), "little")
        elif name == layout.audio_chunk and long_size is not None:
            return _Extent(offset, long_size, long_size >= _UNKNOWN_LENGTH_64)
        elif name == layout.audio_chunk:
            return _Extent(offset, size, size >= unknown_from)
        offset += size + -size % layout.alignment
    return None


def _check_missing(audio: AudioFile, present: int, stated: int) -> None:
    missing = stated - present
    if missing > min(_MAX_MISSING_BYTES, _MAX_MISSING_SHARE * stated):
        raise audio.truncated(f"{present:,} of {stated:,} bytes are there")
    warn(f"{audio.name}: the audio is {missing:,} bytes shorter than its header states")


def _is_followed_by_audio(audio: AudioFile, extent: _Extent) -> bool:
    """Whether what follows the stated audio is neither a chunk nor a tag, as after a crash."""
    end = extent.start + extent.size
    layout = _LAYOUTS.get(audio.head[:4])
    if layout is None or audio.size - end <= _MAX_STRAY_BYTES:
        return False
    # Not every program pads a chunk as it should.
    for offset in (end + -extent.size % layout.alignment, end):
        header = audio.read_at(offset, layout.header.size)
        name, size = layout.header.unpack(header)
        if name == audio.head[:4]:
            raise audio.error("several audio files are joined end to end in this one; split it")
        if header.startswith(_TAGS) or (_CHUNK_NAME.fullmatch(name) and size <= audio.size - end):
            return False
    return True


def _last_ogg_page(audio: AudioFile) -> bytes:
    """The last whole page that ends a stream. Without one, the file was cut short."""
    tail = audio.read_at(max(audio.size - _LARGEST_OGG_PAGE, 0), _LARGEST_OGG_PAGE)
    for capture in reversed(list(re.finditer(b"OggS\0", tail))):
        page = tail[capture.start() :]
        if len(page) <= _OGG_HEADER_SIZE or not page[5] & _OGG_END_OF_STREAM:
            continue
        body_start = _OGG_HEADER_SIZE + page[_OGG_HEADER_SIZE - 1]
        if len(page) >= body_start + sum(page[_OGG_HEADER_SIZE:body_start]):
            return page
    raise audio.truncated("its Ogg stream has no end")
