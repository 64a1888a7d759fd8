"""Transcript files: sclite's trn (`words (id)`) and Kaldi's text (`id words`)."""

import re
from collections.abc import Iterable, Mapping, Sequence

from .errors import InputError, StrPath
from .files import plain_suffix
from .text import read_lines, write_lines

Transcripts = dict[str, tuple[str, ...]]
"""The words of each utterance, by its id."""

_TRN_LINE = re.compile(r"(.*)\(([^()]+)\)\s*")


def read_transcripts(path: StrPath) -> Transcripts:
    """Read trn or Kaldi text, whichever most lines look like."""
    lines = [(number, line) for number, line in read_lines(path) if line.strip() and not line.startswith(";;")]
    is_trn = 2 * sum(line.rstrip().endswith(")") for _, line in lines) > len(lines)
    transcripts: Transcripts = {}
    first_seen: dict[str, int] = {}
    for number, line in lines:
        if not is_trn:
            id, *words = line.split()
        elif match := _TRN_LINE.fullmatch(line):
            id, words = match[2].strip(), match[1].split()
        else:
            raise InputError('expected "words (id)", found no id. For Kaldi text, put the id first.', path, number)
        if first_seen.setdefault(id, number) != number:
            raise InputError(f'the id "{id}" is already on line {first_seen[id]}', path, number)
        transcripts[id] = tuple(words)
    return transcripts


def write_transcripts(
    path: StrPath, transcripts: Mapping[str, Sequence[str]] | Iterable[tuple[str, Sequence[str]]]
) -> None:
    """Write trn if the file is named .trn, and else Kaldi text."""
    is_trn = plain_suffix(path) == ".trn"
    pairs = transcripts.items() if isinstance(transcripts, Mapping) else transcripts
    write_lines(path, (" ".join([*words, f"({id})"] if is_trn else [id, *words]) for id, words in pairs))
