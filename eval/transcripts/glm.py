"""NIST's global mapping rules (GLM), which rewrite both sides so that equivalent spellings match."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from ...core.errors import InputError, StrPath
from ...core.io.text import read_lines
from ..wer.word_networks import CLOSE, EMPTY, OPEN, OR, mark_alternations
from .sources import Source
from .timed import Mark

_SETTING = re.compile(r"""\*\s*(copy_no_hit|case_sensitive)\W+?["'](\w+)["']""", re.IGNORECASE)
_SECTION = re.compile(r'INPUT_DEPENDENT_APPLICATION\s*=\s*"([^"]*)"')
_RULE = re.compile(r"(.*?)=>(.*?)(?:/([^/]*)__(.*))?")


class _Rule(NamedTuple):
    old: str
    new: str
    before: str
    after: str


def rewritten(source: Source, path: StrPath, role: str) -> Source:
    """`source` after the rules for its format and its role, "ref" or "hyp"."""
    rules = Rules(path, ("trn" if source.format in ("text", "lines") else source.format, role))
    rewrite_word = cache(rules.rewrite)
    return replace(
        source,
        texts={id: rules.rewrite(text) for id, text in source.texts.items()},
        segments={
            channel: [segment._replace(text=rules.rewrite(segment.text)) for segment in segments]
            for channel, segments in source.segments.items()
        },
        marks={
            channel: [part for mark in marks for part in _shared_out(mark, rewrite_word(mark.word))]
            for channel, marks in source.marks.items()
        },
    )


class Rules:
    """At each place in a text, the first rule that fits replaces its stretch, and the search goes on after it."""

    def __init__(self, path: StrPath, purposes: tuple[str, ...]) -> None:
        self._settings = {"copy_no_hit": True, "case_sensitive": False}
        rules = list(self._read(path, purposes))
        if not rules:
            raise InputError('has no rules of the form "A => B"', path)
        self._by_start: dict[str, list[_Rule]] = defaultdict(list)
        self._reach = min(3, *(len(rule.old) for rule in rules))
        for old, new, before, after in rules:
            old, before, after = map(self._folded, (old, before, after))
            self._by_start[old[: self._reach]].append(_Rule(old, new, before, after))

    def rewrite(self, text: str) -> str:
        text = " " + " ".join(text.replace("(", "( ").replace(")", " )").split()) + " "
        folded, pieces, place = self._folded(text), [], 0
        while place < len(text):
            for old, new, before, after in self._by_start.get(
                folded[place : place + self._reach], ()
            ):
                if folded.startswith(old + after, place) and folded.endswith(before, 0, place):
                    pieces.append(new)
                    place += len(old)
                    break
            else:
                pieces.append(text[place] if self._settings["copy_no_hit"] else "")
                place += 1
        return " ".join(re.sub(r"\(\s([^()]*)\s\)", _each_optional, "".join(pieces)).split())

    def _folded(self, text: str) -> str:
        if self._settings["case_sensitive"]:
            return text
        upper = text.upper()
        return (
            upper
            if len(upper) == len(text)
            else "".join(character.upper()[0] for character in text)
        )

    def _read(self, path: StrPath, purposes: tuple[str, ...]) -> Iterator[_Rule]:
        applies = True
        for number, line in read_lines(path):
            if section := _SECTION.search(line):
                try:
                    applies = any(
                        re.search(section[1], purpose, re.IGNORECASE) for purpose in purposes
                    )
                except re.error as error:
                    raise InputError(
                        f'"{section[1]}" is no regular expression: {error}', path, number
                    ) from None
            line = line.partition(";;")[0].strip()
            if setting := _SETTING.match(line):
                self._settings[setting[1].lower()] = setting[2].upper() in ("T", "YES", "TRUE")
            elif line and not line.startswith("*") and applies:
                match = _RULE.fullmatch(line)
                if not match or not _unquoted(match[1]):
                    raise InputError('expected a rule: "A => B" or "A => B / C __ D"', path, number)
                yield _Rule(*map(_unquoted, match.groups("")))


def _unquoted(field: str) -> str:
    field = field.strip()
    return field[1:-1] if len(field) > 1 and field[0] + field[-1] in ("[]", "''") else field


def _each_optional(match: re.Match[str]) -> str:
    """An optional word that became several leaves each of them optional."""
    return re.sub(r"[^\s{/}@]+", r"(\g<0>)", match[1])


def _shared_out(mark: Mark, text: str) -> Iterator[Mark]:
    """The words of each alternative share the time of the word that they replace."""
    if mark.word in (OPEN, OR, CLOSE, EMPTY):
        yield mark
        return
    for run in re.split(f"({OPEN}|{OR}|{CLOSE})", mark_alternations(text)):
        words = run.split()
        for place, word in enumerate(words):
            share = mark.duration / len(words)
            if word in (OPEN, OR, CLOSE):
                yield Mark(word)
            else:
                yield Mark(
                    word, round(mark.start + place * share, 3), round(share, 3), mark.confidence
                )
