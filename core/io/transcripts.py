"""Transcript files: sclite's trn (`words (id)`) and Kaldi's text (`id words`)."""

from collections.abc import Iterable, Mapping, Sequence

from ..errors import InputError, StrPath
from .files import plain_suffix
from .tables import list_lines
from .text import Lines, read_text, write_lines

Transcripts = dict[str, tuple[str, ...]]
"""The words of each utterance, by its id."""

ID_HEADINGS = "id utt_id utterance_id utterance utt uttid key"
_COLUMNS = {
    "id": ID_HEADINGS,
    "text": "text sentence transcript transcription words reference ref hypothesis hyp",
}


def read_transcripts(path: StrPath) -> Transcripts:
    """Read trn or Kaldi text, whichever most lines look like, or a table of ids and texts."""
    lines = content_lines(read_text(path))
    trn = is_trn(lines)
    texts = parse_transcripts(lines if trn else id_first_lines(lines, path), path, trn)
    return {id: tuple(text.split()) for id, text in texts.items()}


def id_first_lines(lines: Lines, path: StrPath) -> Lines:
    """Kaldi text, from that or from a table."""
    if lines and lines[0][1].startswith(('{"', "{'", "[{")):
        raise InputError(
            'looks like JSON; expected "id words", "words (id)", or a table of ids and texts', path
        )
    rows = list_lines(lines, path, _COLUMNS, "|;,")
    spread = [(number, line) for number, line in rows if line.count("\t") > 1]
    written = dict(lines) if spread else {}
    for number, line in spread:  # tabs may stand between words, but then no cell has several
        if line != written[number] or (
            len(spread) == len(rows) and len(line.split()) > line.count("\t") + 1
        ):
            cause = 'the text is in several cells; head the columns "id" and "text", and quote a text with separators'
            raise InputError(cause, path, number)
    return rows


def content_lines(text: str) -> Lines:
    """Those that are neither blank nor comments."""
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
                raise InputError(
                    'expected "words (id)", found no id. For Kaldi text, put the id first.',
                    path,
                    number,
                )
        else:
            fields = line.split(None, 1)
            id, text = fields if len(fields) == 2 else (line, "")
        if id in texts:
            raise InputError(
                f'the id "{id}" is already on line {lines[list(texts).index(id)][0]}', path, number
            )
        texts[id] = text
    return texts


def write_transcripts(
    path: StrPath, transcripts: Mapping[str, Sequence[str]] | Iterable[tuple[str, Sequence[str]]]
) -> None:
    """Write trn if the file is named .trn, and else Kaldi text."""
    is_trn = plain_suffix(path) == ".trn"
    pairs = transcripts.items() if isinstance(transcripts, Mapping) else transcripts
    write_lines(
        path, (" ".join([*words, f"({id})"] if is_trn else [id, *words]) for id, words in pairs)
    )
