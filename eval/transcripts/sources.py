"""What can be scored: files of four formats, told from their content, corpora, mappings and lists."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath, warn
from ...core.io.files import plain_suffix
from ...core.io.text import Lines, read_text
from ...core.io.transcripts import (
    content_lines,
    id_first_lines,
    is_trn,
    parse_transcripts,
)
from .timed import Channel, Declaration, Mark, Segment, parse_ctm, parse_declarations, parse_stm

Sentence = str | Sequence[str]

_TIME = r"-?(\d++[.,]?\d*+|\.\d+)(e[-+]?\d+)?"
_CTM_LINE = re.compile(rf"\S+\s+\S+\s+(({_TIME}|\*)\s+){{2}}\S+(\s+({_TIME}|NA)(\s+\S+){{0,2}})?")
_STM_LINE = re.compile(rf"(\S+\s+){{3}}{_TIME}\s+{_TIME}(\s.*)?")
_ID_LIKE = re.compile(r"(?>\S*(\d|\w[-_./]\w))")
_ID_LIKE_LAST = re.compile(rf".*\((?=[^(]*+$){_ID_LIKE.pattern}.*")
_CORPUS_SUFFIXES = (".jsonl", ".json", ".ndjson", ".csv", ".tsv", ".fileids")
_SAMPLED_LETTERS = 600


@dataclass(frozen=True)
class Source:
    """One side of a scoring. It has texts, segments or timed words."""

    name: str
    format: str
    """One of "trn", "text" (ids first, or given), "lines" (no ids), "unsure" (either of those), "stm" and "ctm"."""
    texts: dict[str, str] = field(default_factory=dict)
    segments: dict[Channel, list[Segment]] = field(default_factory=dict)
    marks: dict[Channel, list[Mark]] = field(default_factory=dict)
    declarations: Sequence[Declaration] = ()
    groupings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The speaker or the sex of each utterance, where known."""
    unparsed: Lines = ()
    """The lines, while the format is unsure."""


Scorable = StrPath | Corpus | Mapping[str, Sentence] | Sequence[Sentence] | Source


def read_sources(
    reference: Scorable, hypothesis: Scorable, lines: bool | None
) -> tuple[Source, Source]:
    """Lines whose first field may be an id or a word are refused, unless the other side has ids."""
    if any(
        isinstance(side, Sequence) and not isinstance(side, str) for side in (reference, hypothesis)
    ):
        lines = True
    sides = (
        read_source(reference, "the reference", lines),
        read_source(hypothesis, "the hypothesis", lines),
    )
    unsure = [side for side in sides if side.unparsed]
    if unsure and not any(side.texts or side.marks or side.segments for side in sides):
        number, line = unsure[0].unparsed[0]
        doubt = f'cannot tell whether "{line.split()[0][:40]}" is an id or a word'
        hint = (
            "Use --lines to pair the files line by line, or --ids if each line starts with its id"
        )
        raise InputError(f"{doubt}. {hint}", unsure[0].name, number)
    first, second = (
        parse("", "text", side.name, side.unparsed) if side.unparsed else side for side in sides
    )
    return first, second


def parse(text: str, format: str, path: StrPath, lines: Lines) -> Source:
    """`text` is searched for the comments that declare labels."""
    name = os.fspath(path)
    if format == "stm":
        return Source(
            name, format, segments=parse_stm(lines, path), declarations=parse_declarations(text)
        )
    if format == "ctm":
        return Source(name, format, marks=parse_ctm(lines, path))
    return Source(
        name,
        format,
        parse_transcripts(lines, path, format == "trn"),
        declarations=parse_declarations(text),
    )


def read_source(given: Scorable, name: str, by_line: bool | None) -> Source:
    """`by_line` says whether a file has no ids; if it is None, that is told from the content."""
    if isinstance(given, Source):
        return given
    if isinstance(given, Corpus):
        return _from_corpus(given, name)
    if isinstance(given, Mapping):
        return Source(
            name, "text", dict(zip(map(str, given), _texts(given.values(), name), strict=True))
        )
    if not isinstance(given, str | os.PathLike):
        return _numbered(_texts(given, name), name)
    if corpus := corpus_at(given):
        return _from_corpus(corpus, name)
    if " " in os.fspath(given) and os.sep not in os.fspath(given) and not os.path.exists(given):  # noqa: PTH110
        raise InputError(
            "no such file or folder. To score sentences from Python, put them in lists", given
        )
    return _from_file(given, by_line)


def _from_file(given: StrPath, by_line: bool | None) -> Source:
    text = read_text(given)
    lines = content_lines(text)
    if by_line:
        if _mostly(_ID_LIKE_LAST.fullmatch, lines) and is_trn(lines):
            warn(
                f'{given} looks like trn, but it is paired by line, so each "(id)" counts as a word'
            )
        return _numbered(text.split("\n")[:-1], os.fspath(given))
    format = _format(lines, given)
    if format == "text":
        first, lines = lines[:1], id_first_lines(lines, given)
        has_headings = bool(lines) and lines[0][0] != first[0][0]
        has_ids = _mostly(_ID_LIKE.match, lines) and any(
            len(line.split(None, 1)) > 1 for _, line in lines
        )
        if by_line is None and not (has_ids or has_headings or Path(given).name == "text"):
            return Source(os.fspath(given), "unsure", unparsed=lines)
    return parse(text, format, given, lines)


def _format(lines: Lines, path: StrPath) -> str:
    if (named := plain_suffix(path)[1:] or Path(path).name) in ("ctm", "stm"):
        return named
    # Kaldi text of digit strings has the same shape, but neither fractions nor the same first field twice.
    sample = [line[:_SAMPLED_LETTERS].split() for _, line in lines[:200]]
    has_fractions = any(
        re.fullmatch(r"\d*\.\d+", field) for fields in sample for field in fields[2:5]
    )
    if has_fractions or len({fields[0] for fields in sample}) < len(sample):
        for format, shape in (("ctm", _CTM_LINE), ("stm", _STM_LINE)):
            if _mostly(shape.fullmatch, lines):
                return format
    ends_in_words = _mostly(_ID_LIKE.match, lines) and not _mostly(
        _ID_LIKE_LAST.fullmatch, lines
    )  # "u1 yes (uh)"
    return "trn" if is_trn(lines) and (named == "trn" or not ends_in_words) else "text"


def _mostly(test: Callable[[str], object], lines: Lines) -> bool:
    """Only the ends of a long line are tested, which bounds the time that a pattern takes."""
    sample, half = [line for _, line in lines[:: len(lines) // 200 + 1]], _SAMPLED_LETTERS // 2
    return 2 * sum(bool(test(line[:half] + line[half:][-half:])) for line in sample) > len(sample)


def _texts(sentences: Iterable[Sentence], name: str) -> list[str]:
    texts: list[str] = []
    for number, sentence in enumerate(sentences, 1):
        try:
            texts.append(sentence if isinstance(sentence, str) else " ".join(sentence))
        except TypeError:
            cause = f"expected a string or a sequence of strings, found {sentence!r:.40}"
            raise InputError(cause, name, f"sentence {number}") from None
    if any("\0" in text for text in texts):
        raise InputError("expected text, found a NUL character", name)
    return texts


def _numbered(texts: list[str], name: str) -> Source:
    return Source(name, "lines", {str(number): text for number, text in enumerate(texts, 1)})


def corpus_at(path: StrPath) -> Corpus | None:
    """The corpus in a folder or a manifest, or None for any other file, such as a table that names no audio."""
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises on a sentence too long for a name)
    if not is_folder and plain_suffix(path) not in _CORPUS_SUFFIXES:
        return None
    from ...core.corpus.layouts import read_corpus

    try:
        corpus = read_corpus(path)
    except InputError as error:
        if is_folder or error.place is not None:
            raise
        return None
    return corpus if is_folder or corpus.transcripts else None


def _from_corpus(corpus: Corpus, name: str) -> Source:
    name = os.fspath(corpus.path or name)
    if not (texts := {id: " ".join(words) for id, words in corpus.transcripts.items()}):
        raise InputError("the corpus has no transcripts", name)
    return Source(name, "text", texts, groupings=groupings_of(corpus))


def groupings_of(corpus: Corpus) -> dict[str, dict[str, str]]:
    groupings = {
        "speaker": {utterance.id: utterance.speaker for utterance in corpus},
        "sex": {utterance.id: utterance.sex for utterance in corpus if utterance.sex},
    }
    return {name: groups for name, groups in groupings.items() if groups}
