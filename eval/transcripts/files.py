"""Reading a file, folder or Kaldi specifier of transcripts, in whichever format it has.

A file is held in memory. No audio is looked for, and the readers of rarer formats are imported on
use, so that they cost nothing at start-up.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.corpus.utterances import Corpus, id_from_name
from ...core.errors import InputError, StrPath, warn
from ...core.io.files import plain_suffix
from ...core.io.specifiers import is_specifier, split_specifier
from ...core.io.text import Lines, read_text
from ...core.io.transcripts import content_lines, id_first_lines, parse_transcripts
from .contents import Role, Source, from_corpus, numbered
from .formats.detection import ends_with_ids, headed_format, line_format, starts_with_ids
from .matching import without_audio_suffix
from .timed import in_time_order, parse_ctm, parse_declarations, parse_stm

if TYPE_CHECKING:
    from .formats.records import Records

_CORPUS_SUFFIXES = (
    ".jsonl",
    ".json",
    ".ndjson",
    ".csv",
    ".tsv",
    ".psv",
    ".list",
    ".lst",
    ".fileids",
)
_RECORDING_SUFFIXES = (".lab", ".nlp", ".txt", ".srt", ".vtt")  # in order of preference


def read_path(path: str, by_line: bool | None, role: Role) -> Source:
    """The transcripts at a path. The arguments are as for `read_source`."""
    if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises for a name that is too long
        return _from_folder(Path(path))
    if not os.path.lexists(path):
        if is_specifier(path):
            return _from_kaldi_table(path)
        if " " in path and os.sep not in path:
            cause = "no such file or folder. To score sentences from Python, put them in lists"
            raise InputError(cause, path)
    text = read_text(path)
    lines = content_lines(text)
    format = headed_format(lines, path)
    if format in ("subtitles", "nlp"):
        return _recording(path, _recording_text(text, lines, path))
    if format == "mlf":
        from .formats.mlf import parse_mlf

        return Source(path, "text", parse_mlf(lines, path))
    if format == "recogs":
        from .formats.recogs import parse_recogs

        return Source(path, format, parse_recogs(lines, path, role[:3]), holds_both_sides=True)
    if records := _records(text, lines, path, is_json=format == "json"):
        return _from_records(records, path, by_line, role)
    if corpus := corpus_at(path):
        return from_corpus(corpus, path)
    return _without_ids(text, lines, path) if by_line else _from_lines(text, lines, path, by_line)


def parse(format: str, lines: Lines, path: StrPath) -> Source:
    """The lines of an "stm", "ctm", "trn" or "text" file."""
    name = os.fspath(path)
    if format == "stm":
        return Source(name, format, segments=parse_stm(lines, path))
    if format == "ctm":
        channels = parse_ctm(lines, path)
        ordered = {
            channel: in_time_order(words, as_sclite=True) for channel, words in channels.items()
        }
        return Source(name, format, ctm_words=ordered)
    return Source(name, format, parse_transcripts(lines, path, format == "trn"))


def corpus_at(path: StrPath, *, audio: bool = False) -> Corpus | None:
    """The corpus in a folder or a manifest. None for other files, such as plain tables."""
    is_folder = os.path.isdir(path)  # noqa: PTH112  Path.is_dir raises for a name that is too long
    if not is_folder and plain_suffix(path) not in _CORPUS_SUFFIXES:
        return None
    from ...core.corpus.layouts import read_corpus

    try:
        corpus = read_corpus(path, audio=audio)
    except InputError as error:
        if is_folder or error.place is not None:
            raise
        return None
    return corpus if is_folder or corpus.transcripts else None


def _from_lines(text: str, lines: Lines, path: str, by_line: bool | None) -> Source:
    format = line_format(lines, path)
    if format == "text" and lines:
        first_number = lines[0][0]
        lines = id_first_lines(lines, path)
        had_headings = bool(lines) and lines[0][0] != first_number
        has_ids = had_headings or Path(path).name == "text" or starts_with_ids(lines)
        if by_line is None and not has_ids:
            return Source(path, "unsure", unparsed=lines)
    return replace(parse(format, lines, path), declarations=parse_declarations(text))


def _without_ids(text: str, lines: Lines, path: str) -> Source:
    if ends_with_ids(lines):
        warn(f'{path} looks like trn, but it is paired by line, so each "(id)" counts as a word')
    elif len(lines) > 2 and starts_with_ids(lines):
        warn(f"{path} seems to start its lines with ids, but --lines counts them as words")
    return numbered(text.split("\n")[:-1], path)


def _from_kaldi_table(specifier: str) -> Source:
    from ...lattices.formats.places import input_files

    if "scp" in split_specifier(specifier).options:
        raise InputError('transcripts are read from "ark:FILE", and not from "scp:"', specifier)
    files = input_files(specifier)
    lines = content_lines("".join(map(read_text, files)))
    return parse("text", lines, files[0] if len(files) == 1 else specifier)


def _records(text: str, lines: Lines, path: str, is_json: bool) -> "Records | None":
    """The rows of JSON, or of a table in which a column has to be chosen."""
    may_be_table = any(sign in line for _, line in lines[:10] for sign in "\t;,|")
    if not (is_json or may_be_table):
        return None
    from .formats.records import json_records, table_records

    if not is_json:
        return table_records(text, lines, path)
    records = json_records(lines, path)
    if not records.has_texts and plain_suffix(path) not in _CORPUS_SUFFIXES:
        raise InputError('looks like JSON, but has no "text" or "pred_text"', path)
    is_lhotse = any("recording_id" in row and "id" in row for _, row in records.rows[:1])
    return records if records.has_texts and not is_lhotse else None


def _from_records(records: "Records", path: str, by_line: bool | None, role: Role) -> Source:
    """The ids are a column's, or those that the rows have as a corpus, or else their positions."""
    heading = records.heading(role)
    if records.is_segment_list:
        return parse("stm", records.stm_lines(heading), path)
    terms = records.terms()
    corpus = None
    if records.names_audio and Path(path).is_file():
        from ...core.corpus.manifests import read_manifest

        if records.is_plain(heading) and terms is None and (corpus := corpus_at(path)):
            return from_corpus(corpus, path)
        corpus = Corpus(tuple(read_manifest(Path(path), find_audio=False)), Path(path))
    ids = records.ids([utterance.id for utterance in corpus] if corpus else None)
    texts = records.texts(heading)
    if ids is not None:
        source = Source(path, "text", dict(zip(ids, texts, strict=True)), corpus=corpus)
    elif records.is_one_recording:
        source = _recording(path, texts[0])
    elif by_line or records.holds_both_sides:
        source = numbered(texts, path)
    else:
        raise InputError('has no column "id"; use --lines to pair its rows by position', path)
    terms_by_id = None if terms is None else dict(zip(source.texts, terms, strict=True))
    return replace(source, terms=terms_by_id, holds_both_sides=records.holds_both_sides)


def _from_folder(folder: Path) -> Source:
    """A corpus, or else a file of text or subtitles for each recording."""
    files = _recording_files(folder)
    try:
        corpus = corpus_at(folder)
    except InputError as error:
        if error.place is not None or not files:
            raise
        corpus = None
    if corpus and (corpus.transcripts or not files):
        return from_corpus(corpus, os.fspath(folder))
    texts = {}
    for file in files:
        id = _recording_id(file)
        if id in texts:
            raise InputError(f'another file has the id "{id}" too', file)
        text = read_text(file)
        texts[id] = _recording_text(text, content_lines(text), file)
    return Source(os.fspath(folder), "text", texts)


def _recording_files(folder: Path) -> list[Path]:
    """Whisper writes each recording in several formats, of which one is read."""
    visible = [file for file in sorted(folder.iterdir()) if not file.name.startswith(".")]
    for suffix in _RECORDING_SUFFIXES:
        if files := [file for file in visible if plain_suffix(file) == suffix]:
            return files
    return []


def _recording_text(text: str, lines: Lines, path: StrPath) -> str:
    format = headed_format(lines, path)
    if format == "nlp":  # Rev's table, with a heading and then a token on each line
        return " ".join([line.partition("|")[0] for _, line in lines[1:]])
    if format != "subtitles":
        return " ".join(text.split())
    from ...core.io.subtitles import subtitle_text

    return subtitle_text(text, path)


def _recording(path: str, text: str) -> Source:
    return Source(path, "recording", {_recording_id(path): text})


def _recording_id(path: StrPath) -> str:
    """`talk` for `talk.srt`, `talk.srt.gz` and `talk.wav.srt`."""
    name = Path(path)
    if name.suffix.lower() != plain_suffix(name):
        name = Path(name.stem)
    return id_from_name(without_audio_suffix(name.stem))
