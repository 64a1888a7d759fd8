"""A corpus as a list of its audio files, in the columns of NeMo, Common Voice, WeNet and their kin.

The manifest is held in memory. An audio file's header is opened only if the manifest counts in
samples or names a channel.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, counted, some, warn
from ..io.channels import channel_number
from ..io.tables import Row, items_of_cell, table_lines
from ..word_forms import canonical
from .lhotse import is_lhotse, read_lhotse
from .listing import MAX_SECONDS, AudioFinder, sex_of
from .manifest_rows import json_records, json_rows, text_rows
from .sides import channel_count, rate_and_channels
from .utterances import Utterance, id_from_name

MANIFEST_SUFFIXES = (".jsonl", ".json", ".ndjson", ".csv", ".tsv", ".txt", ".list", ".lst", ".psv")
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
# SpeechBrain counts in samples. No utterance lasts this many seconds, or so few samples.
_MIN_SPAN_IN_SAMPLES = 1000
_USUAL_RATE = 16000


class _Span(NamedTuple):
    start: float = 0.0
    end: float | None = None


def read_manifest(path: Path, find_audio: bool = True) -> list[Utterance]:
    """The utterances of a manifest, in its order."""
    lines = table_lines(path)
    finder = AudioFinder(path, find_audio)
    records = json_records(lines, path)
    if records and is_lhotse(records[0][1]):
        return read_lhotse(records, path, finder)
    rows = text_rows(lines, path) if records is None else json_rows(records)
    for row in rows:
        if "audio" not in row.cells:
            raise InputError('no audio file is named; expected it under "audio"', path, row.number)
        if _LONE_SURROGATE.search("".join(row.cells.values())):
            raise InputError("an escape such as \\ud800 is no character", path, row.number)
    return _utterances(rows, path, finder)


def _utterances(rows: list[Row], path: Path, finder: AudioFinder) -> list[Utterance]:
    entries = [row.cells["audio"] for row in rows]
    files = {entry: finder(entry) for entry in dict.fromkeys(entries)}
    found_files = [files[entry] if finder.enabled else None for entry in entries]
    channels = _named_channels(rows, found_files, path)
    recordings = _recording_names(entries, channels)
    channels = _without_mono_files(channels, found_files, path)
    spans = _spans(rows, found_files, path)
    has_text = any("text" in row.cells for row in rows)
    utterances = []
    for row, recording, span, channel in zip(rows, recordings, spans, channels, strict=True):
        cells = row.cells
        is_whole = span == _Span()
        usual_id = recording if is_whole else f"{recording}-{round(span.start * 100):07}"
        id = id_from_name(cells.get("id", usual_id))
        if is_whole:
            recording = id
        utterance = Utterance(
            id,
            files[cells["audio"]],
            speaker=id_from_name(cells.get("speaker", recording)),
            recording=recording,
            words=tuple(cells.get("text", "").split()) if has_text else None,
            sex=sex_of(cells.get("sex")),
            start=span.start,
            end=span.end,
            channel=channel,
            hot_words=_hot_words(row, path),
        )
        utterances.append(utterance)
    return utterances


def _hot_words(row: Row, path: Path) -> tuple[str, ...]:
    if "hot_words" not in row.cells:
        return ()
    entries = items_of_cell(row.cells["hot_words"])
    if entries is None or _LONE_SURROGATE.search("".join(entries)):
        raise InputError('expected a list of strings under "hot_words"', path, row.number)
    return tuple(canonical(entry.strip()) for entry in entries if entry.strip())


def _recording_names(entries: Sequence[str], channels: Sequence[int | None]) -> list[str]:
    """Each file's stem, or its whole path if the stems do not tell the files apart.

    If several channels of a file are listed, each is a recording, named with its number.
    """
    paths = {entry: entry.replace("\\", "/") for entry in entries}
    names = {entry: Path(path).stem for entry, path in paths.items()}
    if len(set(names.values())) < len(names):
        for entry, path in paths.items():
            without_suffix = path.rpartition(".")[0] or path
            names[entry] = without_suffix.strip("./").replace("/", "-")
    listed_channels = defaultdict(set)
    for entry, channel in zip(entries, channels, strict=True):
        listed_channels[entry].add(channel)
    recordings = []
    for entry, channel in zip(entries, channels, strict=True):
        suffix = f"-{channel}" if channel and len(listed_channels[entry]) > 1 else ""
        recordings.append(id_from_name(names[entry]) + suffix)
    return recordings


def _named_channels(rows: list[Row], files: list[Path | None], path: Path) -> list[int | None]:
    """Each row's channel. Numbers are counted from 0 if any is 0, as NeMo's always are."""
    is_nemo = any("channel_selector" in row.cells for row in rows)
    names = [row.cells.get("channel_selector" if is_nemo else "channel") for row in rows]
    names = [None if name == "average" else name and name.removesuffix(".0") for name in names]
    first = 0 if is_nemo or "0" in names else 1
    try:
        channels = [channel_number(name, first=first) if name else None for name in names]
    except InputError as error:
        warn(f'{path}: the column "channel" is ignored, and channels are mixed: {error}')
        return [None] * len(rows)
    is_ambiguous = not is_nemo and set(names) - {None} == {"1"}
    if is_ambiguous and (channel_count(files[names.index("1")]) or 1) > 1:
        warn(f'{path}: channel 1 is taken to be the first; write "A" or "B" to leave no doubt')
    return channels


def _without_mono_files(
    channels: list[int | None], files: list[Path | None], path: Path
) -> list[int | None]:
    """A file with one channel may be a side of a call that was already split off."""
    later_sides = {
        file for file, channel in zip(files, channels, strict=True) if file and (channel or 1) > 1
    }
    mono = {file for file in later_sides if channel_count(file) == 1}
    if mono:
        found = f"{counted(len(mono), 'file')} with only one: {some(sorted(mono), 3)}"
        warn(f"{path}: the channel is ignored for {found}")
    return [None if file in mono else each for file, each in zip(files, channels, strict=True)]


def _spans(rows: list[Row], files: list[Path | None], path: Path) -> list[_Span]:
    in_samples = any(_counts_samples(row.cells) for row in rows)
    header_of = cache(rate_and_channels)
    spans = []
    for row, file in zip(rows, files, strict=True):
        units_per_second = 1
        if in_samples and "stop" in row.cells:
            header = header_of(file)
            units_per_second = header[0] if header else _USUAL_RATE
        try:
            spans.append(_span(row.cells, units_per_second))
        except ValueError:
            cause = "expected a start and an end or duration in seconds, with the start first"
            raise InputError(cause, path, row.number) from None
    return spans


def _counts_samples(cells: dict[str, str]) -> bool:
    """Whether `start` and `stop` are too far apart for seconds, and the duration does not agree."""
    if "stop" not in cells:
        return False
    try:
        length = _number(cells["stop"]) - _number(cells.get("start", "0"))
        duration = _number(cells.get("duration", "0"))
    except ValueError:
        return False
    return length >= _MIN_SPAN_IN_SAMPLES and length.is_integer() and abs(length - duration) > 1


def _span(cells: dict[str, str], units_per_second: int) -> _Span:
    """A duration without a start is only a fact about the file."""
    if not cells.keys() & {"start", "end", "stop"}:
        return _Span()
    start = _number(cells.get("start", "0")) / units_per_second
    end = None
    if "end" in cells or "stop" in cells:
        end = _number(cells.get("stop") or cells["end"]) / units_per_second
    elif "duration" in cells:
        end = start + _number(cells["duration"])
    if not 0 <= start < MAX_SECONDS or not (end is None or start < end < MAX_SECONDS):
        raise ValueError(start, end)
    return _Span(start, end)


def _number(cell: str) -> float:
    return float(cell.replace(",", "."))
