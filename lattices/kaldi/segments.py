"""Where each utterance lies in its recording, for a ctm that can be scored against an stm.

Kaldi's `segments` gives an utterance's recording and start. `reco2file_and_channel`, if it lies
beside that, gives the names under which NIST's files know the recording.
"""

from pathlib import Path
from typing import NamedTuple

from ...core.corpus.kaldi import read_segments
from ...core.corpus.listing import read_entries
from ...core.errors import InputError, StrPath

_CHANNELS = "reco2file_and_channel"


class Place(NamedTuple):
    file: str
    channel: str = "1"
    start: float = 0.0


class Segments:
    """The places in a `segments` file, or in the data folder that holds it."""

    def __init__(self, path: StrPath) -> None:
        listing = Path(path, "segments") if Path(path).is_dir() else Path(path)
        self._channel_list = listing.with_name(_CHANNELS)
        self._channels = _read_channels(self._channel_list)
        # In a data folder without segments, each recording is an utterance.
        has_whole_recordings = Path(path).is_dir() and self._channels and not listing.exists()
        if not has_whole_recordings and not listing.exists():
            raise InputError("no such file or folder", listing)
        self._listing = listing
        self._segments = None if has_whole_recordings else read_segments(listing)

    def place_of(self, id: str) -> Place:
        """Raises InputError if the utterance or its recording is not listed."""
        if self._segments is None:
            return self._channel_of(id)
        if id not in self._segments:
            raise InputError(f'has no utterance "{id}"', self._listing)
        segment = self._segments[id]
        if self._channels:
            return self._channel_of(segment.recording)._replace(start=segment.start)
        return Place(segment.recording, str(segment.channel or 1), segment.start)

    def _channel_of(self, recording: str) -> Place:
        if recording not in self._channels:
            raise InputError(f'has no recording "{recording}"', self._channel_list)
        return self._channels[recording]


def _read_channels(path: Path) -> dict[str, Place]:
    channels = {}
    for recording, entry in read_entries(path).items():
        fields = entry.value.split()
        if len(fields) != 2:
            raise InputError('expected "recording file channel"', path, entry.line)
        channels[recording] = Place(fields[0], fields[1])
    return channels
