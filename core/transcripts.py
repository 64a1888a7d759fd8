"""Transcript files: sclite's trn (`words (id)`) and Kaldi's text (`id words`)."""

from collections.abc import Iterable, Mapping, Sequence

from .errors import InputError, StrPath
from .files import plain_suffix
from .text import read_blocks, write_lines

Transcripts = dict[str, tuple[str, ...]]
"""The words of each utterance, by its id."""

Lines = Sequence[tuple[int, str]]
"""The lines of a file that are neither blank nor comments, with their numbers."""


def read_transcripts(path: StrPath) -> Transcripts:
    """Read trn or Kaldi text, whichever most lines look like."""
    lines = content_lines(read_text(path))
    return {id: tuple(text.split()) for id, text in parse_transcripts(lines, path, is_trn(lines)).items()}


def read_text(path: StrPath) -> str:
    return b"".join(read_blocks(path)).decode()


def content_lines(text: str) -> Lines:
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return [numbered for numbered in lines if numbered[1] and not numbered[1].startswith(";;")]


def is_trn(lines: Lines) -> bool:
    return 2 * sum([line[-1] == ")" for _, line in lines]) > len(lines)


def parse_transcripts(lines: Lines, path: StrPath, trn: bool) -> dict[str, str]:
    """The text of each utterance, by its id."""
    texts: dict[str, str] = {}
    for number, line in lines:
        if trn:
            text, bracket, id = line.rpartition("(")
            id = id[:-1].strip() if bracket and id.endswith(")") else ""
            if not id:
                raise InputError('expected "words (id)", found no id. For Kaldi text, put the id first.', path, number)
        else:
            fields = line.split(None, 1)
            id, text = fields if len(fields) == 2 else (line, "")
        if id in texts:
            raise InputError(f'the id "{id}" is already on line {lines[list(texts).index(id)][0]}', path, number)
        texts[id] = text
    return texts


def write_transcripts(
    path: StrPath, transcripts: Mapping[str, Sequence[str]] | Iterable[tuple[str, Sequence[str]]]
) -> None:
    """Write trn if the file is named .trn, and else Kaldi text."""
    is_trn = plain_suffix(path) == ".trn"
    pairs = transcripts.items() if isinstance(transcripts, Mapping) else transcripts
    write_lines(path, (" ".join([*words, f"({id})"] if is_trn else [id, *words]) for id, words in pairs))
