"""Which format a file of transcripts has, told from its content.

A format is chosen only on positive evidence: a header, or a shape that most lines have. At most 200
lines are tested, and only the ends of a long one, so the time does not grow with the file.
"""

import re
from collections.abc import Callable
from pathlib import Path

from ....core.errors import InputError, StrPath
from ....core.io.files import plain_suffix
from ....core.io.text import Lines
from ....core.io.transcripts import is_trn

_SAMPLED_LINES = 200
_SAMPLED_LETTERS = 600
_TIME = r"-?(\d++[.,]?\d*+|\.\d+)(e[-+]?\d+)?"
_CTM_LINE = rf"\S+\s+\S+\s+(({_TIME}|\*)\s+){{2}}\S+(\s+({_TIME}|NA)(\s+\S+){{0,2}})?"
_STM_LINE = rf"(\S+\s+){{3}}{_TIME}\s+{_TIME}(\s.*)?"
_FRACTION = re.compile(r"\d*\.\d+")
_ID_LIKE = re.compile(r"(?>\S*(\d|\w[-_./]\w))")
_ENDS_IN_AN_ID = re.compile(rf".*\((?=[^(]*+$){_ID_LIKE.pattern}.*")
_SUBTITLE_TIMES = re.compile(r"\d+:[\d:.,]+\s*-->")
_RECOGS_LINE = re.compile(r"(\S+:\s+)?ref=")
_RTTM_LINE = re.compile(r"(SPEAKER|SPKR-INFO)\s.*\s<NA>(\s|$)")
_JSON_START = re.compile(r'\{\s*("|$)|\[\s*(\{|$)')


def headed_format(lines: Lines, path: StrPath) -> str | None:
    """The format that the first lines announce: "mlf", "subtitles", "recogs", "nlp" or "json"."""
    is_named_subtitles = plain_suffix(path) in (".srt", ".vtt")
    if not lines:
        return "subtitles" if is_named_subtitles else None
    first = lines[0][1]
    if first.startswith("#!MLF!#"):
        return "mlf"
    top = lines[: _SAMPLED_LINES if is_named_subtitles else 2]
    if first.startswith("WEBVTT") or any(_SUBTITLE_TIMES.match(line) for _, line in top):
        return "subtitles"
    if _RECOGS_LINE.match(first):
        return "recogs"
    if first.startswith("token|speaker|"):
        return "nlp"
    if _RTTM_LINE.match(first):
        raise InputError("is an RTTM file, which says who spoke when, but has no words", path)
    if first.startswith('File type = "ooTextFile'):
        raise InputError("is a Praat TextGrid, which is read only beside audio in a folder", path)
    if first == "\\data\\":
        raise InputError("is an ARPA language model, and holds no transcripts", path)
    return "json" if _JSON_START.match(first) else None


def line_format(lines: Lines, path: StrPath) -> str:
    """The format of a file with no header: "ctm", "stm", "trn", or else "text"."""
    named = plain_suffix(path)[1:] or Path(path).name
    if named in ("ctm", "stm"):
        return named
    if _may_have_times(lines):
        for format, shape in ("ctm", _CTM_LINE), ("stm", _STM_LINE):
            if _mostly(re.compile(shape).fullmatch, lines):
                return format
    if not is_trn(lines):
        return "text"
    # Kaldi text may end in words in parentheses, as in "u1 yes (uh)".
    is_kaldi_text = _mostly(_ID_LIKE.match, lines) and not _mostly(_ENDS_IN_AN_ID.fullmatch, lines)
    return "text" if is_kaldi_text and named != "trn" else "trn"


def starts_with_ids(lines: Lines) -> bool:
    """Whether most lines start with what looks like an id, and some have words after it."""
    has_words = any(len(line.split(None, 1)) > 1 for _, line in lines)
    return has_words and _mostly(_ID_LIKE.match, lines)


def ends_with_ids(lines: Lines) -> bool:
    """Whether most lines end with what looks like an id in parentheses."""
    return _mostly(_ENDS_IN_AN_ID.fullmatch, lines) and is_trn(lines)


def _may_have_times(lines: Lines) -> bool:
    """Kaldi text of digits is shaped like ctm, but has no fractions and repeats no first field."""
    sample = [line[:_SAMPLED_LETTERS].split() for _, line in lines[:_SAMPLED_LINES]]
    has_fractions = any(_FRACTION.fullmatch(field) for fields in sample for field in fields[2:5])
    return has_fractions or len({fields[0] for fields in sample}) < len(sample)


def _mostly(test: Callable[[str], object], lines: Lines) -> bool:
    half = _SAMPLED_LETTERS // 2
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    shortened = [line[:half] + line[half:][-half:] for _, line in sample]
    return 2 * len(list(filter(test, shortened))) > len(sample)
