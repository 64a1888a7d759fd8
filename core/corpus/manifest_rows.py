"""The rows of a manifest, whichever way it is written: as a table, as JSON, or as LJSpeech's.

Each toolkit has its own syntax and its own names for the same few columns. This module brings them
all to rows of strings under one set of names, so that `manifests.py` can interpret them in one way.
Each row keeps a line number for error messages.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.overwriting import AUDIO_SUFFIXES
from ..io.tables import Row, named_cells, split_records, table_rows
from ..io.text import Lines

Record = tuple[int, dict[str, Any]]
"""A JSON object, and the number of the line on which it starts."""

_COLUMNS = {
    "audio": (
        "audio_filepath audio audio_path audio_file path wav wav_filename file file_name filename "
        "filepath wav_path wav_file"
    ),
    "text": "text sentence transcript transcription wrd words txt normalized_text",
    "id": "id utt_id utterance_id utterance key",
    "speaker": "speaker speaker_id spk_id spk client_id",
    "sex": "sex gender",
    "start": "start offset",
    "end": "end",
    "stop": "stop",
    "options": "wav_opts",
    "duration": "duration",
    "channel": "channel",
    "channel_selector": "channel_selector",
    "hot_words": "hot_words hotwords",
}
_FOLDER_PLACEHOLDER = re.compile(r"^[{$]\w+_(?:root|folder|dir)\}?[/\\]+")
_SPAN_OPTION = re.compile(r"\b(start|stop):(\d+)")


def json_records(lines: Lines, path: Path) -> list[Record] | None:
    """The objects of JSON Lines, of an array, or of an object by id. None if it is not JSON."""
    if not lines or not lines[0][1].lstrip().startswith(("{", "[")):
        return None
    if len(lines) == 1 or not lines[0][1].rstrip().endswith("}"):
        records = _document_records(lines, path)
        if records is not None:
            return records
    return [(number, _json_object(line, path, number)) for number, line in lines]


def json_rows(records: list[Record]) -> list[Row]:
    """The wanted fields of each object."""
    return [_plain_row(Row(number, _json_cells(record))) for number, record in records]


def text_rows(lines: Lines, path: Path) -> list[Row]:
    """The rows of a table with headings, or of a list with "|" between a name and its text."""
    rows = table_rows(lines, _COLUMNS, path)
    if rows is not None:
        return [_plain_row(row) for row in rows]
    if lines and "|" in lines[0][1]:
        return list(_ljspeech_rows(lines, path))
    forms = 'JSON Lines, a table with the headings "audio" and "text", or lines of "name|text"'
    raise InputError(f"expected a manifest: {forms}", path)


def _document_records(lines: Lines, path: Path) -> list[Record] | None:
    """The objects of a file that is one JSON value. None if it has one on each line."""
    try:
        document = json.loads("\n".join(line for _, line in lines))
    except json.JSONDecodeError as error:
        if lines[0][1].strip() not in ("{", "["):
            return None
        line = lines[error.lineno - 1][0]
        raise InputError(f"the JSON is damaged or cut short ({error.msg})", path, line) from None
    except (RecursionError, ValueError):
        return None
    first_line = lines[0][0]
    if isinstance(document, list):
        is_of_objects = all(isinstance(record, dict) for record in document)
        return [(first_line, record) for record in document] if is_of_objects else None
    if "audio" not in document and all(isinstance(each, dict) for each in document.values()):
        return [(first_line, {"id": id} | record) for id, record in document.items()]
    return [(first_line, document)]


def _json_object(line: str, path: Path, number: int) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (RecursionError, ValueError):
        record = None
    if not isinstance(record, dict):
        example = '{"audio": "a.wav", "text": "good day"}'
        raise InputError(f"expected one JSON object on each line, such as {example}", path, number)
    return record


def _json_cells(record: dict[str, Any]) -> dict[str, str]:
    """SpeechBrain and Hugging Face describe the audio by an object, whose fields count too."""
    for key in ("audio", "wav"):
        if isinstance(record.get(key), dict):
            record = record | record[key]
    scalars = {key: value for key, value in record.items() if isinstance(value, str | int | float)}
    cells = named_cells({key: str(value) for key, value in scalars.items()}, _COLUMNS)
    lists = {key: key for key, value in record.items() if isinstance(value, list | dict)}
    if heading := named_cells(lists, _COLUMNS).get("hot_words"):
        cells["hot_words"] = json.dumps(record[heading], ensure_ascii=False)
    return cells


def _plain_row(row: Row) -> Row:
    """Without SpeechBrain's `{data_root}/`, and with the times that its older tables hide."""
    if "audio" in row.cells:
        row.cells["audio"] = _FOLDER_PLACEHOLDER.sub("", row.cells["audio"])
    if "options" in row.cells:
        row.cells.update(_SPAN_OPTION.findall(row.cells["options"]))
    return row


def _ljspeech_rows(lines: Lines, path: Path) -> Iterator[Row]:
    """From `name|text`, `name|text|normalised text` or `name|speaker|text`."""
    records = [record for record in split_records(lines, "|", path) if any(record[1])]
    has_speakers = all(_may_name_a_speaker(record) for _, record in records)
    for number, record in records:
        name, *texts = record[:3]
        if not name or not texts or any(record[3:]):
            expected = '"name|text" or "name|text|normalised text"'
            found = "|".join(record)[:60]
            raise InputError(f'expected {expected}, found "{found}"', path, number)
        has_suffix = Path(name).suffix.lower() in AUDIO_SUFFIXES
        cells = {"audio": name if has_suffix else f"{name}.wav"}
        if has_speakers:
            cells["speaker"] = texts.pop(0)
        cells["text"] = texts[-1] or texts[0]
        yield Row(number, cells)


def _may_name_a_speaker(record: list[str]) -> bool:
    """Whether the middle of three cells is one word, and is no other form of the last."""
    if len(record) < 3 or len(record[1].split()) != 1 or not record[2]:
        return False
    return record[1].strip(".!?").casefold() != record[2].strip(".!?").casefold()
