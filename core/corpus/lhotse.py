"""lhotse's manifests: cuts, or supervisions with their recordings in a file beside them.

A supervision is an utterance. A cut or a recording that has none is an utterance without words.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.tables import table_lines
from .listing import MAX_SECONDS, AudioFinder, sex_of
from .manifest_rows import Record, json_records
from .pipes import NamedAudio, named_audio
from .utterances import Utterance, id_from_name

_Object = dict[str, Any]
_PLAIN_CUTS = ("MonoCut", "MultiCut", "Cut")


def is_lhotse(record: _Object) -> bool:
    """Whether an object is a cut, a recording or a supervision."""
    if any(isinstance(record.get(key), list) for key in ("supervisions", "sources", "tracks")):
        return True
    names_audio = any("audio" in key or "path" in key or key in ("wav", "file") for key in record)
    return record.keys() >= {"recording_id", "start", "duration"} and not names_audio


def read_lhotse(records: list[Record], path: Path, finder: AudioFinder) -> list[Utterance]:
    """The utterances of a manifest. A supervision that several cuts share counts once."""
    needs_recordings = finder.enabled and "recording_id" in records[0][1]
    recordings = _recordings_beside(path) if needs_recordings else {}
    utterances: list[Utterance] = []
    for number, record in records:
        try:
            utterances += _utterances(record, recordings, finder)
        except InputError as error:
            raise InputError(error.cause, path, number) from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            cause = f"expected one of lhotse's objects ({type(error).__name__}: {error})"
            raise InputError(cause, path, number) from None
    return list(dict.fromkeys(utterances))


def _recordings_beside(supervisions: Path) -> dict[str, _Object]:
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions or not path.is_file():
        cause = "lhotse's supervisions name no audio; give the cuts, or put the recordings beside"
        raise InputError(f'{cause} them, with "recordings" for "supervisions"', supervisions)
    records = json_records(table_lines(path), path) or []
    return {str(record.get("id")): record for _, record in records}


def _utterances(
    record: _Object, recordings: dict[str, _Object], finder: AudioFinder
) -> Iterator[Utterance]:
    if "sources" in record:
        id = id_from_name(record["id"])
        yield _with_audio(Utterance(id, None, id, id), record, None, finder)
    elif "recording_id" in record:
        recording = recordings.get(record["recording_id"])
        yield _with_audio(_supervised(record, 0.0), recording, record.get("channel"), finder)
    elif record.get("type", "MonoCut") in _PLAIN_CUTS:
        yield from _cut_utterances(record, finder)
    elif finder.enabled:
        raise InputError(f"a {record['type']} cannot be read; save its audio with lhotse first")
    else:
        for track in record.get("tracks", ()):
            if track["cut"].get("supervisions"):
                yield from _cut_utterances(track["cut"], finder)


def _cut_utterances(cut: _Object, finder: AudioFinder) -> Iterator[Utterance]:
    recording = cut.get("recording")
    recording_id = recording["id"] if recording else cut["id"]
    whole_cut = {"id": cut["id"], "start": 0.0, "duration": cut["duration"]}
    for supervision in cut.get("supervisions") or [whole_cut]:
        utterance = _supervised({"recording_id": recording_id} | supervision, cut["start"])
        channel = supervision.get("channel", cut.get("channel"))
        yield _with_audio(utterance, recording, channel, finder)


def _supervised(supervision: _Object, cut_start: float) -> Utterance:
    """A supervision's start is counted from that of its cut."""
    start = round(cut_start + supervision["start"], 6)
    end = round(start + supervision["duration"], 6)
    if not 0 <= start < end < MAX_SECONDS:
        raise InputError(f"expected a start and a duration in seconds, found {start} to {end}")
    recording = id_from_name(supervision["recording_id"])
    text = supervision.get("text")
    return Utterance(
        id_from_name(supervision["id"]),
        audio=None,
        speaker=id_from_name(str(supervision.get("speaker") or recording)),
        recording=recording,
        words=None if text is None else tuple(text.encode().decode().split()),
        sex=sex_of(supervision.get("gender")),
        start=float(start),
        end=float(end),
    )


def _with_audio(
    utterance: Utterance,
    recording: _Object | None,
    channels: int | list[int] | None,
    finder: AudioFinder,
) -> Utterance:
    """With the file that holds these channels of the recording, which lhotse counts from 0."""
    if recording is None or not finder.enabled:
        return utterance
    for transform in recording.get("transforms") or ():
        if transform["name"] != "Resample":
            raise InputError(f'the effect "{transform["name"]}" cannot be applied to the audio')
    present = [channel for source in recording["sources"] for channel in source["channels"]]
    wanted = [channels] if isinstance(channels, int) else channels or present
    for source in recording["sources"]:
        name, piped_channel = _source_audio(source)
        if sorted(wanted) == sorted(source["channels"]):
            return replace(utterance, audio=finder(name), channel=piped_channel)
        if len(wanted) == 1 and wanted[0] in source["channels"]:
            channel = source["channels"].index(wanted[0]) + 1
            speaker = utterance.speaker
            if speaker == utterance.recording:
                speaker = f"{speaker}-{channel}"
            return replace(utterance, audio=finder(name), speaker=speaker, channel=channel)
    raise InputError(f"the channels {wanted} are neither one of a file's nor all; name one channel")


def _source_audio(source: _Object) -> NamedAudio:
    if source["type"] == "file":
        return NamedAudio(source["source"])
    if source["type"] == "command":
        return named_audio(f"{source['source']} |")
    raise InputError(f'audio of the type "{source["type"]}" cannot be read; save it as files')
