"""JSON and tables whose rows may hold a reference, a hypothesis or both.

NeMo's output repeats the reference under `text` and has the hypothesis under `pred_text`, and most
evaluation scripts save such a table. Reading the wrong column would report no errors at all. So the
column is chosen by the side that is being read, and a file that leaves it in doubt is refused.
"""

import csv
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ....core.corpus.utterances import id_from_name
from ....core.errors import InputError, StrPath, warn
from ....core.io.tables import items_of_cell, table_rows
from ....core.io.text import Lines
from ....core.io.transcripts import ID_HEADINGS
from ....core.word_forms import canonical, fold_case

_REFERENCE = [
    "reference",
    "references",
    "ref",
    "ref_text",
    "reference_text",
    "target",
    "target_text",
    "ground_truth",
    "groundtruth",
    "truth",
    "gold",
    "gt",
    "true_text",
]
_HYPOTHESIS = [
    "pred_text",
    "hypothesis",
    "hypotheses",
    "hyp",
    "hyp_text",
    "prediction",
    "predictions",
    "pred",
    "predicted",
    "predicted_text",
]
_EITHER = ["text", "sentence", "transcript", "transcription", "txt", "wrd", "words"]
_SIDES = {"reference": _REFERENCE, "hypothesis": _HYPOTHESIS}
_PARTS = {"segments", "chunks", "words", "result"}
_HYPOTHESIS_LIKE = re.compile(r"(?:^|_)(?:pred|hyp|asr|stt|recogni|decod|generated|output|whisper)")
_AUDIO = re.compile(
    r"audio(_file|_path|_filepath)?|wav(_file|_path|_filename)?|file(_?name|path)?|path"
)
_SEGLST_FIELDS = {"session_id", "start_time", "end_time"}
_TERMS = ["hot_words", "hotwords"]
_MAX_TITLE_LINES = 10
_SAMPLED_ROWS = 50


@dataclass(frozen=True)
class Records:
    """The rows of a file, each with its line number and its values by their plain headings."""

    path: StrPath
    rows: list[tuple[int, Mapping[str, Any]]]

    @cached_property
    def headings(self) -> list[str]:
        """Those under which some row has text."""
        found = (key for _, row in self.rows for key, value in row.items() if _is_text(value))
        return list(dict.fromkeys(found))

    @property
    def has_texts(self) -> bool:
        return bool(self._among([*_REFERENCE, *_HYPOTHESIS, *_EITHER]))

    @property
    def names_audio(self) -> bool:
        """Whether it is a manifest, whose ids may come from the names of its audio files."""
        return any(_AUDIO.fullmatch(heading) for _, row in self.rows[:1] for heading in row)

    @property
    def holds_both_sides(self) -> bool:
        has_own_column = bool(self._among([*_REFERENCE, *_HYPOTHESIS]))
        return has_own_column and len(set(map(self._likeliest_heading, _SIDES))) == 2

    @property
    def is_one_recording(self) -> bool:
        """Whether it is one object with the parts of its text, as Whisper and its kin write."""
        return len(self.rows) == 1 and not _PARTS.isdisjoint(self.rows[0][1])

    @property
    def is_segment_list(self) -> bool:
        """Whether it is SegLST, which CHiME and meeteval use: an stm file's fields as JSON."""
        return all(row.keys() >= _SEGLST_FIELDS for _, row in self.rows) and not self.names_audio

    def stm_lines(self, heading: str) -> Lines:
        """A segment list as the lines of an stm file, with the texts in that column."""
        lines = []
        for (number, row), text in zip(self.rows, self.texts(heading), strict=True):
            names = row["session_id"], row.get("channel", 1), row.get("speaker", "all")
            fields = [id_from_name(str(name)) or "_" for name in names]
            fields += [_seconds(row["start_time"]), _seconds(row["end_time"])]
            lines.append((number, f"{' '.join(fields)} <> {text}"))  # no labels
        return lines

    def heading(self, side: str) -> str:
        """The column of one side: "reference" or "hypothesis"."""
        heading = self._likeliest_heading(side)
        if side == "hypothesis" and heading not in _HYPOTHESIS:
            self._refuse_doubt(heading)
            self._warn_of_other_version(heading)
        return heading

    def is_plain(self, heading: str) -> bool:
        """Whether that column is the one that any reader of manifests takes."""
        return heading in _EITHER and not self.holds_both_sides

    def ids(self, known: list[str] | None) -> list[str] | None:
        """Each row's id, from `known` or else from its column. None if there is neither."""
        ids = self._id_cells() if known is None else known
        if ids is None:
            return None
        lines: dict[str, int] = {}
        for (number, _), id in zip(self.rows, ids, strict=True):
            if not id:
                raise InputError("expected one id in its column", self.path, number)
            if id in lines:
                raise InputError(f'the id "{id}" is already on line {lines[id]}', self.path, number)
            lines[id] = number
        return ids

    def texts(self, heading: str) -> list[str]:
        """Each row's text in that column."""
        texts = []
        for number, row in self.rows:
            value = row.get(heading)
            if not _is_text(value):
                cause = f'expected text under "{heading}", found {json.dumps(value)[:40]}'
                raise InputError(cause, self.path, number)
            text = value if isinstance(value, str) else " ".join(row[heading])
            texts.append(self._checked(text, number))
        return texts

    def terms(self) -> list[list[str]] | None:
        """Each row's hot words, or None if the file has no column for them."""
        heading = next((name for name in _TERMS for _, row in self.rows if name in row), None)
        if heading is None:
            return None
        return [self._terms_in(row.get(heading), number) for number, row in self.rows]

    def _among(self, names: list[str]) -> list[str]:
        return [name for name in names if name in self.headings]

    def _likeliest_heading(self, side: str) -> str:
        return self._among([*_SIDES[side], *_EITHER, *_REFERENCE, *_HYPOTHESIS])[0]

    def _id_cells(self) -> list[str] | None:
        present = {heading for _, row in self.rows for heading in row}
        heading = next((name for name in ID_HEADINGS.split() if name in present), None)
        if heading is None:
            return None
        ids = []
        for number, row in self.rows:
            value = row.get(heading)
            is_id = isinstance(value, str | int)
            ids.append(self._checked(str(value), number).strip() if is_id else "")
        return ids

    def _refuse_doubt(self, chosen: str) -> None:
        """Raise if another column is as likely to hold the hypothesis."""
        for heading in self.headings:
            is_candidate = heading in _EITHER or _HYPOTHESIS_LIKE.search(heading)
            if heading != chosen and is_candidate and self._has_other_words(heading, chosen):
                raise InputError(
                    f'cannot tell whether the hypothesis is under "{chosen}" or "{heading}"; '
                    'rename its column to "hypothesis"',
                    self.path,
                )

    def _warn_of_other_version(self, chosen: str) -> None:
        """A column may be named after its system, so that only its words give it away."""
        rows = [row for _, row in self.rows[:_SAMPLED_ROWS]]
        for heading in self.headings:
            if heading in _REFERENCE:
                continue
            if any(_are_versions(row.get(chosen), row.get(heading)) for row in rows):
                warn(
                    f'{self.path}: the hypothesis is read from "{chosen}", but "{heading}" has '
                    'another version of its words; rename the right column to "hypothesis"'
                )
                return

    def _has_other_words(self, heading: str, chosen: str) -> bool:
        """Whether a column holds words, unlike one of times or scores, and not the chosen one's."""
        for _, row in self.rows:
            value = row.get(heading)
            is_words = isinstance(value, str) and re.search(r"[^\W\d] ?[^\W\d]", value)
            if is_words and value != row.get(chosen):
                return True
        return False

    def _terms_in(self, value: Any, number: int) -> list[str]:
        """From a list of strings, or in a table from a cell of JSON or with separators."""
        if value is None:
            return []
        if isinstance(value, str):
            value = items_of_cell(value)
        if not _is_text(value):
            raise InputError('expected a list of strings under "hot_words"', self.path, number)
        return [self._checked(term, number) for term in value]

    def _checked(self, text: str, number: int) -> str:
        if re.search("[\0\ud800-\udfff]", text):
            raise InputError("an escape such as \\ud800 is no character", self.path, number)
        return canonical(text)


def json_records(lines: Lines, path: StrPath) -> Records:
    """The objects of a JSON file. An object of only ids and texts gives a row for each."""
    from ....core.corpus import manifest_rows

    objects = manifest_rows.json_records(lines, Path(path)) or []
    records = Records(path, [(number, _with_plain_keys(row)) for number, row in objects])
    if len(objects) != 1 or records.has_texts or records.names_audio:
        return records
    number, texts = objects[0]
    if not all(isinstance(text, str) for text in texts.values()):
        return records
    return Records(path, [(number, {"id": id, "text": text}) for id, text in texts.items()])


def table_records(text: str, lines: Lines, path: StrPath) -> Records | None:
    """The rows of a table that has two columns of text, a hypothesis or hot words; else None.

    `lines` are stripped, and a row's first cell may be empty, so the rows come from `text`.
    """
    for _, line in lines[:_MAX_TITLE_LINES]:
        separator = max("\t;,|", key=line.count)
        headings = [_plain(title.strip().strip('"')) for title in line[:10_000].split(separator)]
        texts = [name for name in (*_HYPOTHESIS, *_REFERENCE, *_EITHER) if name in headings]
        if not texts:
            continue
        has_key = any(name in ID_HEADINGS.split() or _AUDIO.fullmatch(name) for name in headings)
        is_special = any(name in _TERMS or _HYPOTHESIS_LIKE.search(name) for name in headings)
        if has_key and not is_special and len(headings) > 2:
            is_special = _has_two_versions(lines, separator, headings.index(texts[0]))
        if len(texts) > 1 or (has_key and is_special):
            columns = {name: name for name in (texts[0], *headings) if name}
            unstripped = text.split("\n")
            whole_lines = [(number, unstripped[number - 1]) for number, _ in lines]
            rows = list(table_rows(whole_lines, columns, path, min_columns=2) or ())
            if not rows:
                raise InputError("has no utterances", path)
            empty_row = dict.fromkeys(columns, "")
            return Records(path, [(number, empty_row | cells) for number, cells in rows])
    return None


def _has_two_versions(lines: Lines, separator: str, column: int) -> bool:
    """Whether one of the first rows has another version of the sentence in that column."""
    rows = csv.reader([line[:1000] for _, line in lines[:_SAMPLED_ROWS]], delimiter=separator)
    return any(
        _are_versions(cells[column], cell)
        for cells in rows
        if len(cells) > column
        for cell in cells
    )


def _are_versions(first: object, second: object) -> bool:
    """Whether two sentences share at least half of their words, and two, but not all."""
    if not (isinstance(first, str) and isinstance(second, str)) or " " not in second:
        return False
    ours = set(re.findall(r"\w+", fold_case(first)))
    theirs = set(re.findall(r"\w+", fold_case(second)))
    return ours != theirs and len(ours & theirs) >= max(2, len(ours) / 2, len(theirs) / 2)


def _seconds(time: object) -> str:
    """CHiME-6 writes "0:01:02.50". Any other time is left for the reader of stm to check."""
    clock = re.fullmatch(r"(\d{1,4}):(\d\d):(\d\d(?:\.\d*)?)", str(time))
    if clock:
        return str(3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]))
    return id_from_name(str(time)) or "_"


def _with_plain_keys(row: Mapping[str, Any]) -> dict[str, Any]:
    return {_plain(key): value for key, value in row.items()}


def _plain(heading: str) -> str:
    return re.sub(r"[\s-]+", "_", heading.strip().lower())


def _is_text(value: object) -> bool:
    """Whether it is a string or a list of strings."""
    if isinstance(value, list):
        return all(isinstance(word, str) for word in value)
    return isinstance(value, str)
