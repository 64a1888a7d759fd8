"""Noticing a file that is given as plain text or a list, but is in some other format.

Almost anything parses as lines of words, and would give a useless model in silence. Only the start
of a file is looked at, and only a positive match counts.
"""

import re

from ...core.errors import InputError, StrPath, warn

_BYTES_SEEN = 1 << 16
_LINES_SEEN = 200
_FEWEST_LINES_WITH_IDS = 5
_TEXT_HEADING = r"(?:text|sentence|transcript|transcription|wrd)"
_OTHER_HEADING = r"(?:id|client_id|audio\w*|wav\w*|path|file\w*|duration|speaker\w*)"
SUBTITLES = r"\A\s*(?:WEBVTT\s|(?:\d+\s+)?\d+:[\d:,.]+ *--> *\d)"
_FORMATS = {
    "an ARPA language model": r"(?m)^\\data\\\s*\n\s*ngram\s+\d+\s*=",
    "a JSGF grammar": r"\A\s*#JSGF",
    "an SRGS grammar": r"\A\s*#ABNF",
    "a Sphinx FSG file": r"(?m)^FSG_BEGIN\b.*\nNUM_STATES",
    "JSON": r'\A\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:',
    "an HTML or XML file": r"(?i)\A\s*<(?:\?xml |!doctype |html[ >])",
    "an HTK lattice": r"(?m)^(?:N|NODES)=\d+\s+(?:L|LINKS)=\d+",
    "an HTK label file": r"\A#!MLF!#",
    "a Praat TextGrid": r'\AFile type = "ooTextFile',
    "subtitles": SUBTITLES,
    "a ctm or stm file": r"\A(?:;;.*\n)*(?:\S+ +\S+ +(?:\S+ +)?\d+\.\d+ +\d+\.\d+ +\S.*\n){2}",
    "Kaldi's text lattices": r"\A\S+ *\n\d+\s+\d+\s+\S+\s+[-\d.e]+,[-\d.e]+,",
}
_TABLE = (
    rf'(?i)(?=(?:.*[,;\t|])?"?{_OTHER_HEADING}"?[,;\t|\n])'
    rf'(?:.*[,;\t|])?"?{_TEXT_HEADING}"?[,;\t|\n]'
)


def refuse_other_formats(text: str, path: StrPath, expected: str) -> None:
    """Raise if a text starts as a format that programs write. `expected` is for the message."""
    start = text[:_BYTES_SEEN]
    for name, pattern in _FORMATS.items():
        if re.search(pattern, start):
            raise InputError(f"expected {expected}, found {name}", path)


def check_is_text(block: bytes, path: StrPath) -> None:
    """Refuse a file of sentences whose first block is something else, and warn of ids."""
    start = block[:_BYTES_SEEN].decode(errors="ignore")
    expected = "text with a sentence on each line"
    refuse_other_formats(start, path, expected)
    if re.match(_TABLE, start):
        raise InputError(f"expected {expected}, found a table; give its column of text alone", path)
    lines = [line.split() for line in start.split("\n")[:-1][:_LINES_SEEN] if line.strip()]
    if len(lines) < _FEWEST_LINES_WITH_IDS or max(map(len, lines)) < 2:
        return
    firsts = [words[0] for words in lines]
    lasts = [words[-1] for words in lines]
    if _are_ids(firsts):
        warn(
            f'{path}: each line starts with an id such as "{firsts[0]}", which is read as a word; '
            "`cut -d' ' -f2-` drops them"
        )
    elif _are_ids(lasts) and all(word[0] + word[-1] == "()" for word in lasts):
        warn(f'{path}: each line ends with an id such as "{lasts[0]}", which is read as a word')


def _are_ids(words: list[str]) -> bool:
    """Whether they all differ, and are all ASCII with a digit."""
    have_digits = all(word.isascii() and re.search(r"\d", word) for word in words)
    return have_digits and len(set(words)) == len(words)
