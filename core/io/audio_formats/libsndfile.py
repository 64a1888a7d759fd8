"""Decoding with libsndfile, which reads WAV, FLAC, Ogg, AIFF and SPHERE and seeks exactly.

Samples come in blocks, so memory does not grow with the recording. MPEG audio is left to FFmpeg,
because libsndfile guesses its length and stops there. A file that ends before its stated length is
refused.
"""

import os
from collections.abc import Iterator

import soundfile

from ...arrays import F32
from .lengths import end_of_id3_tag, is_joined_ogg
from .source import AudioFile

_BLOCK_SIZE = 1 << 16
_UNKNOWN_LENGTH = 1 << 62


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after each read, which corrupts Opus and fails on FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class SndfileDecoder:
    """One open file. Its samples can be read once."""

    def __init__(self, audio: AudioFile, file: _SequentialFile) -> None:
        self._audio = audio
        self._file = file
        self.rate: int = file.samplerate
        self.channels: int = file.channels

    @classmethod
    def open(cls, audio: AudioFile) -> "SndfileDecoder | None":
        """A decoder, or None if libsndfile lacks the file's format or reads it badly."""
        # It guesses the length of MPEG audio and stops there. Such a file starts with a tag or a
        # frame, and is not even opened, since that prints warnings.
        if audio.head.startswith((b"ID3", b"\xff")) and not _is_tagged_flac(audio):
            return None
        name = os.fsencode(audio.name) if os.name == "posix" else os.fspath(audio.name)
        try:
            file = _SequentialFile(name if audio.is_on_disk else audio.rewound())
        except (soundfile.LibsndfileError, TypeError):
            return None
        # The format RAW is a guess from the file's name alone.
        if file.format == "RAW" or file.subtype.startswith("MPEG"):
            file.close()
            return None
        return cls(audio, file)

    def close(self) -> None:
        self._file.close()

    def blocks(self, first: int, last: int) -> Iterator[F32]:
        """The samples from number `first` up to `last` or the end, as (samples, channels)."""
        file = self._file
        if file.format == "OGG":
            self._refuse_joined_ogg()
        # Reading past the stated end would take a tag that follows a FLAC stream for damage.
        last = min(last, file.frames)
        position = first
        try:
            if 0 < first < last:
                file.seek(first)
            while position < last:
                block = file.read(min(_BLOCK_SIZE, last - position), "float32", always_2d=True)
                if not len(block):
                    break
                position += len(block)
                yield block
        except soundfile.LibsndfileError as error:
            raise self._audio.damaged(error.error_string) from None
        if position < last and file.frames < _UNKNOWN_LENGTH:
            raise self._audio.truncated(f"{position:,} of {file.frames:,} samples are there")

    def _refuse_joined_ogg(self) -> None:
        position = self._audio.file.tell()
        is_joined = is_joined_ogg(self._audio)
        self._audio.file.seek(position)  # libsndfile may be reading from the same object
        if is_joined:
            cause = "several Ogg streams are joined in this file; split it, or convert it to WAV"
            raise self._audio.error(cause)


def _is_tagged_flac(audio: AudioFile) -> bool:
    return audio.read_at(end_of_id3_tag(audio.head), 4) == b"fLaC"
