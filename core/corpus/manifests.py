"""A corpus as a list of its audio files: JSON Lines, CSV or TSV, in the columns of NeMo, Common Voice and their kin."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import InputError
from ..io.tables import Row, named_cells, table_lines, table_rows
from ..io.text import Lines
from .utterances import Utterance, id_from_name

MANIFEST_SUFFIXES = (".jsonl", ".json", ".ndjson", ".csv", ".tsv", ".txt")
_COLUMNS = {
    "audio": "audio_filepath audio audio_path audio_file path wav wav_filename file file_name filename filepath",
    "text": "text sentence transcript transcription wrd words",
    "id": "id utt_id utterance_id utterance key",
    "speaker": "speaker speaker_id spk_id spk client_id",
    "sex": "sex gender",
    "start": "start offset",
    "end": "end",
    "duration": "duration",
}


def read_manifest(path: Path) -> Iterator[Utterance]:
    lines = table_lines(path)
    is_json = any(line.lstrip().startswith(("{", "[")) for _, line in lines[:1])
    rows = list(_json_rows(lines, path)) if is_json else table_rows(lines, _COLUMNS, path)
    if rows is None:
        raise InputError(
            'expected a manifest: JSON Lines, or a table with the headings "audio" and "text"', path
        )
    for number, row in rows:
        if "audio" not in row:
            raise InputError('no audio file is named; expected it under "audio"', path, number)
    names, has_text = (
        _recording_names([row["audio"] for _, row in rows]),
        any("text" in row for _, row in rows),
    )
    for number, row in rows:
        recording, (start, end) = names[row["audio"]], _span(row, path, number)
        is_whole, sex = end is None and not start, row.get("sex", "").lower()[:1]
        id = id_from_name(
            row.get("id") or (recording if is_whole else f"{recording}-{round(start * 100):07}")
        )
        yield Utterance(
            id,
            _audio(row["audio"], path.parent),
            id_from_name(row.get("speaker", id if is_whole else recording)),
            id if is_whole else recording,
            tuple(row.get("text", "").split()) if has_text else None,
            sex if sex in ("f", "m") else None,
            start,
            end,
        )


def _json_rows(lines: Lines, path: Path) -> Iterator[Row]:
    for number, line in lines:
        try:
            cells = {
                key: str(value)
                for key, value in json.loads(line).items()
                if isinstance(value, str | int | float)
            }
            "".join(cells.values()).encode()
        except (AttributeError, RecursionError, ValueError):
            example = '{"audio": "a.wav", "text": "good day"}'
            raise InputError(
                f"expected one JSON object on each line, such as {example}", path, number
            ) from None
        yield Row(number, named_cells(cells, _COLUMNS))


def _recording_names(entries: Sequence[str]) -> dict[str, str]:
    """Each file's stem, or its whole path if the stems do not tell the files apart."""
    paths = {entry: entry.replace("\\", "/") for entry in entries}
    stems = {entry: Path(path).stem for entry, path in paths.items()}
    if len(set(stems.values())) < len(stems):
        stems = {
            entry: (path.rpartition(".")[0] or path).strip("./").replace("/", "-")
            for entry, path in paths.items()
        }
    return {entry: id_from_name(stem) for entry, stem in stems.items()}


def _audio(entry: str, folder: Path) -> Path:
    forms = dict.fromkeys((entry, entry.replace("\\", "/")))
    candidates = [parent / form for parent in (folder, folder / "clips", Path()) for form in forms]
    try:
        return next((file for file in candidates if file.is_file()), candidates[0])
    except OSError:  # such as a name that is too long, which reading it will report
        return candidates[0]


def _span(row: dict[str, str], path: Path, line: int) -> tuple[float, float | None]:
    """A duration without a start is only a fact about the file."""
    if "start" not in row and "end" not in row:
        return 0.0, None
    try:
        times = {
            name: float(row[name].replace(",", "."))
            for name in ("start", "end", "duration")
            if name in row
        }
        start = times.get("start", 0.0)
        end = times.get("end", start + times["duration"] if "duration" in times else None)
        if 0 <= start < 1e9 and (end is None or start < end < 1e9):
            return start, end
    except ValueError:
        pass
    raise InputError(
        "expected a start and an end or duration in seconds, with the start first", path, line
    )
