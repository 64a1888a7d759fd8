"""The frames of an MP3 file, counted here because the number that a file states is often missing or wrong."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from ..errors import InputError

SLACK = 4 * 1152  # the decoder's delay and padding, in samples
_FRAME = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")
_MPEG1_BITRATES = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_BITRATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)


def begins(head: bytes) -> bool:
    """Whether a file that starts so may be an MP3."""
    return head.startswith(b"ID3") or bool(_FRAME.match(head))


@lru_cache(maxsize=2)
def recounted(path: str, size: int, changed: int) -> bytes | None:
    """The frames of an MP3 file after one that states their number, or None if the file states as many itself.

    libsndfile stops at the stated length, which for joined files is the first one's, or else at a guess.
    `size` and `changed` keep the cache fresh; it serves the segments of one recording.
    """
    data = Path(path).read_bytes()
    frames = list(_whole_frames(data))
    if not frames:
        return None
    if len({(frame[1] >> 3 & 3, frame[2] >> 2 & 3, frame[3] >> 6 == 3) for frame in frames}) > 1:
        raise InputError(
            "MP3 files of different sample rates or channels are joined in this file; split it",
            path,
        )
    sound = [frame for frame in frames if _stated_frames(frame) is None]
    if sum(_stated_frames(frame) or 0 for frame in frames) > len(sound) + SLACK // 1152:
        raise InputError(
            "the audio file is truncated: it has fewer MP3 frames than it states", path
        )
    if len(sound) <= (_stated_frames(frames[0]) or 0):
        return None
    header = bytes(
        [0xFF, frames[0][1] | 1, 0x90 | frames[0][2] & 0x0C, frames[0][3]]
    )  # no CRC, and room enough
    first = header.ljust(_data_start(header), b"\0") + b"Xing\0\0\0\1" + len(sound).to_bytes(4)
    return b"".join([first.ljust(_frame_size(header), b"\0"), *sound])


def _whole_frames(data: bytes) -> Iterator[bytes]:
    """The whole frames of layer III. After a tag or junk, one counts only if two more follow it."""
    place, in_step = 0, False
    while place < len(data):
        size = _frame_size(data[place : place + 4])
        if size and not in_step:
            second = _frame_size(data[place + size : place + size + 4])
            in_step = bool(
                second and _frame_size(data[place + size + second : place + size + second + 4])
            )
        if in_step := in_step and 0 < size <= len(data) - place:
            yield data[place : place + size]
            place += size
        elif data.startswith(b"ID3", place):
            place += 10 + sum(
                (byte & 127) << 7 * power
                for power, byte in enumerate(data[place + 6 : place + 10][::-1])
            )
        else:
            found = _FRAME.search(data, place + 1)
            place = found.start() if found else len(data)


def _frame_size(header: bytes) -> int:
    """In bytes, or 0 if this is no frame's header."""
    if len(header) < 4 or not _FRAME.match(header) or header[2] >> 2 & 3 == 3:
        return 0
    version = header[1] >> 3 & 3
    rate = (44100, 48000, 32000)[header[2] >> 2 & 3] >> (2, 0, 1, 0)[version]
    samples, bitrates = (1152, _MPEG1_BITRATES) if version == 3 else (576, _MPEG2_BITRATES)
    return bitrates[header[2] >> 4] and samples * 125 * bitrates[header[2] >> 4] // rate + (
        header[2] >> 1 & 1
    )


def _data_start(header: bytes) -> int:
    is_mono = header[3] >> 6 == 3
    return 4 + ((32, 17) if header[1] >> 3 & 3 == 3 else (17, 9))[is_mono]


def _stated_frames(frame: bytes) -> int | None:
    """How many frames the encoder's opening frame announces, or None for a frame of sound."""
    start = _data_start(frame)
    if not frame.startswith((b"Xing", b"Info"), start) or len(frame) < start + 12:
        return None
    return int.from_bytes(frame[start + 8 : start + 12]) * (frame[start + 7] & 1)
