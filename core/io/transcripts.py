"""Transcript files: sclite's trn (`words (id)`) and Kaldi's text (`id words`).

A file is read whole, because its format is told from the majority of its lines.
"""

from collections.abc import Iterable, Mapping, Sequence

from ..errors import InputError, StrPath
from .output_names import output_format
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
    """Read the words of each utterance.

    Args:
        path: A file of `words (id)` lines, of `id words` lines, or a table of ids and texts.

    Returns:
        Each utterance's words by its id, in the file's order.

    Example:
        >>> from relattice import core
        >>> core.write_transcripts("ref.trn", {"u1": ["good", "day"]})
        >>> core.read_transcripts("ref.trn")
        {'u1': ('good', 'day')}
    """
    lines = content_lines(read_text(path))
    trn = is_trn(lines)
    if not trn:
        lines = id_first_lines(lines, path)
    texts = parse_transcripts(lines, path, trn)
    return {id: tuple(text.split()) for id, text in texts.items()}


def write_transcripts(
    path: StrPath, transcripts: Mapping[str, Sequence[str]] | Iterable[tuple[str, Sequence[str]]]
) -> None:
    """Write the words of each utterance on a line.

    Args:
        path: A name that ends in .trn gets `words (id)` lines, and one that promises no format gets
            Kaldi's `id words`. A name of another format, such as .srt, is refused.
        transcripts: Each utterance's words by its id, or pairs of an id and its words.
    """
    line_of = output_format(path, {".trn": _trn_line}, _kaldi_line, what="transcripts")
    pairs = transcripts.items() if isinstance(transcripts, Mapping) else transcripts
    write_lines(path, (line_of(id, words) for id, words in pairs))


def content_lines(text: str) -> Lines:
    """The stripped lines that are neither blank nor sclite's comments, with their numbers."""
    lines = enumerate(map(str.strip, text.split("\n")), 1)
    return [numbered for numbered in lines if numbered[1] and not numbered[1].startswith(";;")]


def is_trn(lines: Lines) -> bool:
    """Whether most lines end as `words (id)` does."""
    last_characters = [line[-1] for _, line in lines]
    return 2 * last_characters.count(")") > len(lines)


def id_first_lines(lines: Lines, path: StrPath) -> Lines:
    """Lines of Kaldi's text, from such lines or from a table of ids and texts."""
    if lines and lines[0][1].startswith(('{"', "{'", "[{")):
        expected = '"id words", "words (id)", or a table of ids and texts'
        raise InputError(f"looks like JSON; expected {expected}", path)
    rows = list_lines(lines, path, _COLUMNS, "|;,")
    _refuse_text_in_several_cells(rows, lines, path)
    return rows


def parse_transcripts(lines: Lines, path: StrPath, trn: bool) -> dict[str, str]:
    """The text of each utterance by its id, from lines of trn or else of Kaldi's text."""
    texts: dict[str, str] = {}
    for number, line in lines:
        if trn:
            text, bracket, rest = line.rpartition("(")
            id = rest[:-1].strip() if bracket and rest.endswith(")") else ""
            if not id:
                cause = 'expected "words (id)", found no id. For Kaldi text, put the id first.'
                raise InputError(cause, path, number)
        else:
            fields = line.split(None, 1)
            id = fields[0]
            text = fields[1] if len(fields) == 2 else ""
        if id in texts:
            earlier_line, _ = lines[list(texts).index(id)]
            raise InputError(f'the id "{id}" is already on line {earlier_line}', path, number)
        texts[id] = text
    return texts


def _refuse_text_in_several_cells(rows: Lines, lines: Lines, path: StrPath) -> None:
    """A third cell could be a speaker, or the rest of a text that holds the separator.

    Tabs may also simply stand between words, but then no cell has several words.
    """
    wide_rows = [(number, row) for number, row in rows if row.count("\t") > 1]
    if not wide_rows:
        return
    as_written = dict(lines)
    for number, row in wide_rows:
        had_other_separator = row != as_written[number]
        has_cell_of_words = len(row.split()) > row.count("\t") + 1
        if had_other_separator or (has_cell_of_words and len(wide_rows) == len(rows)):
            remedy = 'head the columns "id" and "text", and quote a text with separators'
            raise InputError(f"the text is in several cells; {remedy}", path, number)


def _trn_line(id: str, words: Sequence[str]) -> str:
    return " ".join([*words, f"({id})"])


def _kaldi_line(id: str, words: Sequence[str]) -> str:
    return " ".join([id, *words])
