"""The tokens of a CTC network: which is the blank, how they mark words, and how they spell one."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from ...core.errors import InputError, StrPath, some, warn
from ...core.io.text import read_text
from ...core.vocabulary import Vocabulary
from ...lm.vocabulary_map import recasing

TokenSource = Iterable[str] | Mapping[str, int] | StrPath
Spelling = tuple[int, ...]

_BLANKS = (
    "<blk>",
    "<blank>",
    "<ctc_blank>",
    "<b>",
    "",
    "<pad>",
    "[pad]",
    "<eps>",
    "<epsilon>",
    "ε",
)
_SPACES = ("|", " ", "<space>", "▁", "<sp>")
_SPECIAL = re.compile(r"<.+>|\[.+\]|#\d+|⁇|")
_UNSPACED = re.compile("[\u3040-\u30ff\u3400-\u9fff]")  # Chinese and Japanese
_MOST_SPELLINGS, _LONGEST_WORD = 6, 200
_ESCAPED_BYTES = dict(
    enumerate([*range(33), *range(127, 161), 173], 256)
)  # from "Ā" on; the others are Latin-1
_BROKEN = "\ufffd"


class Tokens:
    """Words are set apart by a token of their own, by a mark on word pieces ("▁", "Ġ" or "##"), or not at all."""

    def __init__(self, source: TokenSource, blank: int | None = None) -> None:
        """`blank` is its column. By default it is told from its name, and is a last column if it has none."""
        path = source if isinstance(source, str | os.PathLike) else None
        self.names = names = (
            _read(source) if isinstance(source, str | os.PathLike) else _in_order(source, None)
        )
        while len(names) > 1 and re.fullmatch(
            r"#\d+", names[-1]
        ):  # k2's symbols for disambiguation have no column
            names.pop()
        self.blank = _blank_among(names) if blank is None else blank + len(names) * (blank < 0)
        if not 0 <= self.blank <= len(names):
            raise InputError(
                f"the blank cannot be column {blank} if there are {len(names):,} tokens", path
            )
        names += ["<blank>"] * (self.blank == len(names))
        mark = next(
            (
                mark
                for mark in ("▁", "Ġ", "##")
                if any(re.match(f"{mark}.", name) for name in names)
            ),
            "",
        )
        texts = [
            _unescaped(name.removeprefix(mark)) if mark == "Ġ" else name.removeprefix(mark)
            for name in names
        ]
        if any(re.fullmatch(r"<0x\w\w>|.+@@", name) for name in names) or _BROKEN in texts:
            warn(
                "tokens for parts of a character count as the blank, and pieces that end in @@ are not joined"
            )
        pairs = list(zip(names, texts, strict=True))
        spaces = [
            id
            for id, name in enumerate(names)
            if name.lower() in _SPACES and id != self.blank and not mark
        ]
        unspaced = np.array(
            [bool(_UNSPACED.match(text if mark == "Ġ" else name)) for name, text in pairs]
        )
        self.space, self._mark = (spaces[0] if spaces and unspaced.mean() < 0.5 else None), mark
        self.silent = np.array(
            [bool(_SPECIAL.fullmatch(name)) or text == _BROKEN for name, text in pairs]
        )
        """The blank, and tokens such as `<s>` that count as it."""
        self.silent[[self.blank, *spaces]] = True
        self.letters = ~self.silent
        self.silent[[] if self.space is None else self.space] = False
        marked = np.array([name.startswith(mark) for name in names])
        opening = ~marked if mark == "##" else marked
        self.begins = self.letters & (opening | unspaced)
        """Whether a word may begin with each token."""
        self.continues = self.letters & (~opening | unspaced if mark else True)
        self.parts = self.begins & (self.space is None)
        """Whether each token ends the word before it, unless the vocabulary says otherwise."""
        self.texts = [
            "".join(text.split()) * bool(on) for text, on in zip(texts, self.letters, strict=True)
        ]
        if not any(self.texts):
            raise InputError(f"none of the tokens is a letter or a word piece: {some(names)}", path)
        self.recase = recasing(self.texts)

    def __len__(self) -> int:
        return len(self.names)

    def mute_punctuation(self) -> None:
        """Have stops and commas count as the blank. It must be done before anything is spelled."""
        signs = [
            id
            for id, text in enumerate(self.texts)
            if re.fullmatch('[.,;:!?"\u3002\uff0c\uff01\uff1f]+', text)
        ]
        self.silent[signs] = True
        self.letters[signs] = self.begins[signs] = self.continues[signs] = self.parts[signs] = False

    def text_of(self, ids: Iterable[int]) -> str:
        return "".join([self.texts[id] for id in ids])

    def spellings(self, word: str) -> list[Spelling]:
        """The shortest few ways to spell a word, if need be in another letter case."""
        for form in (
            dict.fromkeys((word, word.lower(), word.upper()))
            if 0 < len(word) <= _LONGEST_WORD
            else ()
        ):
            if found := self._spelled(form):
                return found
        return []

    def _spelled(self, word: str) -> list[Spelling]:
        """Of equally long spellings those with the lower ids win, since tokenisers number common pieces first."""
        first, later, longest = self._pieces
        if longest == 1 and not self._mark:
            return (
                [tuple([first[letter] for letter in word])]
                if all(letter in first for letter in word)
                else []
            )
        ways: list[list[Spelling]] = [[(first[""],)] if "" in first else []]
        for end in range(1, len(word) + 1):
            found = [(first[word[:end]],)] if word[:end] in first else list[Spelling]()
            for start in range(max(end - longest, 0), end):
                if (piece := later.get(word[start:end])) is not None:
                    found += [(*way, piece) for way in ways[start]]
            ways.append(sorted(found, key=lambda way: (len(way), sum(way)))[:_MOST_SPELLINGS])
        return ways[-1]

    @cached_property
    def _pieces(self) -> tuple[dict[str, int], dict[str, int], int]:
        first, later = (
            {self.texts[id]: id for id in np.flatnonzero(allowed).tolist()[::-1]}
            for allowed in (self.begins, self.continues)
        )
        return first, later, max(map(len, self.texts))

    def as_words_of(self, vocabulary: Vocabulary) -> dict[int, str] | None:
        """If a language model with this vocabulary is over the tokens themselves: its word for each that it has."""
        found = {
            id: word for id, name in enumerate(self.names) if (word := vocabulary.spelled(name))
        }
        if self.space is not None:
            found.update(
                (self.space, word) for name in _SPACES if (word := vocabulary.spelled(name))
            )
        found = {id: word for id, word in found.items() if not self.silent[id]}
        marks_words = self.space in found or (
            self._mark and any(word.startswith(self._mark) for word in found.values())
        )
        return found if marks_words else None


def _unescaped(piece: str) -> str:
    """Tokenisers that mark words with "Ġ" write each byte of UTF-8 as a character, so that "é" is "Ã©"."""
    try:
        return piece.translate(_ESCAPED_BYTES).encode("latin-1").decode()
    except UnicodeEncodeError:  # an added token, which is written as it is
        return piece
    except UnicodeDecodeError:
        return _BROKEN


def _blank_among(names: list[str]) -> int:
    lower = [name.lower() for name in names]
    named = (lower.index(name) for name in _BLANKS if name in lower)
    return next(named, 0 if names[0] in ("_", "-") else len(names) - (names[-1] == "_"))


def _in_order(source: Iterable[str] | Mapping[str, int], path: StrPath | None) -> list[str]:
    if isinstance(source, Mapping):
        if set(map(type, source.values())) - {int} or sorted(source.values()) != list(
            range(len(source))
        ):
            raise InputError(
                f"the ids of {len(source):,} tokens must be the numbers from 0 on, each once", path
            )
        source = sorted(source, key=source.__getitem__)
    names = list(source)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("expected a list of tokens, one for each column of the scores", path)
    return names


def _read(path: StrPath) -> list[str]:
    """A token on each line, perhaps with its id or SentencePiece's score; or JSON, as in vocab.json."""
    text = read_text(path)
    if re.match(r'\s*[\[{]\s*"', text):
        try:
            content = json.loads(text)
        except (RecursionError, ValueError) as error:
            raise InputError(f"this is not valid JSON: {error}", path) from None
        return _in_order(content, path)
    lines = text.rstrip("\n").split("\n")
    if not (filled := [line for line in lines if line.strip()]):
        raise InputError("the list of tokens is empty", path)
    forms = (
        [re.fullmatch(rf"(.*?){gap}(-?\d[\d.e-]*)\s*", line) for line in filled]
        for gap in (r"[ \t]+", "[;,]")
    )
    rows = next((found for found in forms if all(found)), [])
    if not rows:
        names = [line.strip() or line[:1] for line in lines]
        return _in_order([name for name in names if name] if names.count("") > 1 else names, path)
    pairs = [(row[1] or " ", row[2]) for row in rows if row]
    if not all(id.isdecimal() for _, id in pairs):
        return [name for name, _ in pairs]
    return _in_order({name: int(id) for name, id in pairs}, path)
