"""NIST's global mapping rules (GLM), which rewrite both sides so that equivalent spellings match.

The rules work on characters, as in NIST's csrfilt.sh. They are indexed by their first few
characters, so time grows with the text and hardly with the number of rules.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ...core.errors import InputError, StrPath
from ...core.io.text import read_lines
from ..wer.word_networks import CLOSE, EMPTY, OPEN, OR, mark_alternations
from .contents import Source
from .timed import CtmWord

_SETTING = re.compile(r"""\*\s*(copy_no_hit|case_sensitive)\W+?["'](\w+)["']""", re.IGNORECASE)
_SECTION = re.compile(r'INPUT_DEPENDENT_APPLICATION\s*=\s*"([^"]*)"')
_RULE = re.compile(r"(.*?)=>(.*?)(?:/([^/]*)__(.*))?")
_SPACED_PARENTHESES = re.compile(r"\(\s([^()]*)\s\)")
_ALTERNATION_MARK = re.compile(f"({OPEN}|{OR}|{CLOSE})")
_MAX_INDEX_LENGTH = 3


class _Rule(NamedTuple):
    """`old => new / before __ after`."""

    old: str
    new: str
    before: str
    after: str


def rewritten(source: Source, path: StrPath, role: str) -> Source:
    """`source` after the rules for its format and its role, "ref" or "hyp"."""
    format = source.format if source.format in ("stm", "ctm") else "trn"
    rules = Rules(path, (format, role))
    rewrite_word = cache(rules.rewrite)

    def rewritten_words(words: list[CtmWord]) -> list[CtmWord]:
        return [part for word in words for part in _with_times(word, rewrite_word(word.word))]

    ctm_words = {channel: rewritten_words(words) for channel, words in source.ctm_words.items()}
    return replace(source.with_texts(rules.rewrite), ctm_words=ctm_words)


class Rules:
    """The rules of a GLM file whose sections apply to one of the `purposes`."""

    def __init__(self, path: StrPath, purposes: tuple[str, ...]) -> None:
        self._settings = {"copy_no_hit": True, "case_sensitive": False}
        rules = list(self._read(path, purposes))
        if not rules:
            raise InputError('has no rules of the form "A => B"', path)
        self._index_length = min(_MAX_INDEX_LENGTH, *(len(rule.old) for rule in rules))
        self._index: dict[str, list[_Rule]] = defaultdict(list)
        for old, new, before, after in rules:
            rule = _Rule(self._folded(old), new, self._folded(before), self._folded(after))
            self._index[rule.old[: self._index_length]].append(rule)

    def rewrite(self, text: str) -> str:
        """At each place the first rule that fits is applied, and the search goes on after it."""
        tokens = text.replace("(", "( ").replace(")", " )").split()
        text = f" {' '.join(tokens)} "
        folded = self._folded(text)
        pieces = []
        place = 0
        while place < len(text):
            candidates = self._index.get(folded[place : place + self._index_length], ())
            for old, new, before, after in candidates:
                if folded.startswith(old + after, place) and folded.endswith(before, 0, place):
                    pieces.append(new)
                    place += len(old)
                    break
            else:
                if self._settings["copy_no_hit"]:
                    pieces.append(text[place])
                place += 1
        result = _SPACED_PARENTHESES.sub(_each_optional, "".join(pieces))
        return " ".join(result.split())

    def _folded(self, text: str) -> str:
        """In capitals unless case counts, with every character in its place."""
        if self._settings["case_sensitive"]:
            return text
        upper = text.upper()
        if len(upper) == len(text):
            return upper
        return "".join(character.upper()[0] for character in text)

    def _read(self, path: StrPath, purposes: tuple[str, ...]) -> Iterator[_Rule]:
        applies = True
        for number, line in read_lines(path):
            if section := _SECTION.search(line):
                applies = _section_applies(section[1], purposes, path, number)
            line = line.partition(";;")[0].strip()
            if setting := _SETTING.match(line):
                self._settings[setting[1].lower()] = setting[2].upper() in ("T", "YES", "TRUE")
            elif line and not line.startswith("*") and applies:
                match = _RULE.fullmatch(line)
                if not match or not _unquoted(match[1]):
                    raise InputError('expected a rule: "A => B" or "A => B / C __ D"', path, number)
                yield _Rule(*map(_unquoted, match.groups("")))


def _section_applies(pattern: str, purposes: tuple[str, ...], path: StrPath, line: int) -> bool:
    try:
        return any(re.search(pattern, purpose, re.IGNORECASE) for purpose in purposes)
    except re.error as error:
        raise InputError(f'"{pattern}" is no regular expression: {error}', path, line) from None


def _unquoted(field: str) -> str:
    field = field.strip()
    is_quoted = len(field) > 1 and field[0] + field[-1] in ("[]", "''")
    return field[1:-1] if is_quoted else field


def _each_optional(match: re.Match[str]) -> str:
    """An optional word that became several leaves each of them optional."""
    return re.sub(r"[^\s{/}@]+", r"(\g<0>)", match[1])


def _with_times(original: CtmWord, text: str) -> Iterator[CtmWord]:
    """The words of each alternative in `text` share the time of the word that they replace."""
    if original.word in (OPEN, OR, CLOSE, EMPTY):
        yield original
        return
    for run in _ALTERNATION_MARK.split(mark_alternations(text)):
        if run in (OPEN, OR, CLOSE):
            yield CtmWord(run)
            continue
        words = run.split()
        for place, word in enumerate(words):
            duration = original.duration / len(words)
            start = original.start + place * duration
            yield CtmWord(word, round(start, 3), round(duration, 3), original.confidence)
