"""Kaldi's data folder: `wav.scp`, and if present `text`, `segments`, `utt2spk` and `spk2gender`.

The lists are joined by id, and no audio is opened here. A command in `wav.scp` is never run: only
the file and the channel that it names are taken from it.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..io.channels import channel_number
from .listing import MAX_SECONDS, Entry, find_file, read_entries, read_values
from .pipes import named_audio
from .utterances import Utterance


class _Recording(NamedTuple):
    file: Path | None = None
    channel: int | None = None


class _Segment(NamedTuple):
    recording: str
    start: float = 0.0
    end: float | None = None
    channel: int | None = None


def is_kaldi_data(path: Path, find_audio: bool) -> bool:
    """Whether it is a data folder or its `wav.scp`. Without the audio, `text` is enough."""
    if path.name == "wav.scp" or (path / "wav.scp").is_file():
        return True
    return not find_audio and (path / "text").is_file()


def read_kaldi_data(path: Path, find_audio: bool) -> Iterator[Utterance]:
    """The utterances that have a segment, a transcript or both."""
    folder = path if path.is_dir() else path.parent
    recordings = _recordings(folder / "wav.scp", find_audio)
    texts = read_values(folder / "text")
    speakers = read_values(folder / "utt2spk")
    sexes = read_values(folder / "spk2gender")
    if (folder / "segments").exists():
        segments = read_segments(folder / "segments")
    else:
        segments = {id: _Segment(id) for id in recordings}
    no_audio = _Recording()
    for id in segments | texts:
        segment = segments.get(id) or _Segment(id)
        audio = recordings.get(segment.recording, no_audio) if id in segments else no_audio
        speaker = speakers.get(id) or segment.recording
        if segment.channel and id not in speakers:
            speaker = f"{speaker}-{segment.channel}"
        yield Utterance(
            id,
            audio.file,
            speaker,
            segment.recording,
            words=tuple(texts[id].split()) if id in texts else None,
            sex=sexes.get(speaker, "").lower() or None,
            start=segment.start,
            end=segment.end,
            channel=audio.channel or segment.channel,
        )


def read_segments(listing: Path) -> dict[str, _Segment]:
    """The recording, times and channel of each utterance in a `segments` file."""
    return {id: _segment(entry, listing) for id, entry in read_entries(listing).items()}


def _recordings(listing: Path, find_audio: bool) -> dict[str, _Recording]:
    entries = read_entries(listing)
    if not find_audio:
        return dict.fromkeys(entries, _Recording())
    # Kaldi resolves a path from the working folder. That is usually the recipe's, two levels above
    # data/train.
    folders = [*listing.resolve().parents[:3], Path()]
    recordings = {}
    for id, entry in entries.items():
        try:
            name, channel = named_audio(entry.value)
        except InputError as error:
            raise InputError(error.cause, listing, entry.line) from None
        recordings[id] = _Recording(find_file(name, folders) or Path(name), channel)
    return recordings


def _segment(entry: Entry, listing: Path) -> _Segment:
    """From `recording start end`, where an end of -1 is the recording's. A channel may follow."""
    try:
        recording, start_field, end_field, *rest = entry.value.split()
        start = float(start_field)
        end = None if float(end_field) == -1 else float(end_field)
        channel = channel_number(rest[0], first=0) if rest else None
        if 0 <= start < MAX_SECONDS and (end is None or start < end < MAX_SECONDS):
            return _Segment(recording, start, end, channel)
    except ValueError:
        pass
    expected = '"id recording start end" with start before end, and perhaps a channel'
    raise InputError(f'expected {expected}, found "{entry.value}"', listing, entry.line)
