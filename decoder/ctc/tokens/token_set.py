"""What each token of a CTC network means: the blank, a space, or text, and where words part.

Tokenisers mark words in one of these ways, which is told from the tokens' names:

| style | "the boat" |
|---|---|
| letters and a space | `t h e <space> b o a t` |
| a mark on a word's first piece: SentencePiece, byte-level BPE | `▁the ▁bo at`, `Ġthe Ġbo at` |
| a mark on the later pieces: WordPiece | `the bo ##at` |
| a mark on all but the last piece: subword-nmt | `the bo@@ at` |
| a mark on the last piece | `the</w> bo at</w>` |

Scripts without spaces come on top of any of them. The result is a few boolean arrays over the
tokens, so that the searches need not know the style.
"""

import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ....core.arrays import Bools
from ....core.errors import InputError, StrPath, some
from ....core.word_forms import canonical, from_pieces, has_cjk, has_unspaced
from .reading import TokenSource, read_tokens
from .token_list import TokenList

SPACE_NAMES = ("|", " ", "<space>", "▁", "<sp>", "<spc>", "[space]", "<0x20>")
_BLANK_NAMES = ("<blk>", "<blank>", "<ctc_blank>", "[blank]", "<b>", "")
_PADDING_NAMES = ("<pad>", "[pad]")
_EPSILON_NAMES = ("<eps>", "<epsilon>", "ε")
_SENTENCE_MARKERS = ("<s>", "</s>")
_SPECIAL = re.compile(r"▁?(<.+>|\[.+\]|⁇)▁?|#\d+|")
_DISAMBIGUATION_SYMBOL = re.compile(r"#\d+")
_BYTE_PIECE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_PUNCTUATION = re.compile(
    '[.,;:!?"\u00a1\u00bf\u060c\u061b\u061f\u0964\u0965\u2026\u3001\u3002\uff01\uff0c\uff1a\uff1b'
    "\uff1f]+"
)
_KANA = re.compile("[\u3040-\u30ff]")
_LEAST_KANA_IN_JAPANESE = 0.03
"""Their share of the Chinese and Japanese tokens. Lists for Chinese can have a few by accident."""

_ESCAPED_BYTES = dict(enumerate([*range(33), *range(127, 161), 173], 256))
"""Byte-level BPE writes these bytes as the characters from "Ā" on, and the others as Latin-1."""
# A byte that is only part of a character is held in a text as Python's "surrogateescape" has it.
_LOOSE_BYTE = re.compile("[\udc80-\udcff]")
_FIRST_BYTE_OF_CJK = re.compile("[\udce3-\udce9]")
_FIRST_BYTE_OF_UNSPACED = re.compile("[\udce0\udce1\udce3-\udce9]")


class Mark(NamedTuple):
    """How word pieces show their place in a word."""

    sign: str
    is_suffix: bool
    is_at_edge: bool
    """Whether a marked piece is at that edge of its word. If not, the unmarked ones are."""

    def is_on(self, name: str) -> bool:
        """Whether a token has the mark."""
        return name.endswith(self.sign) if self.is_suffix else name.startswith(self.sign)

    def removed_from(self, name: str) -> str:
        """A token without the mark."""
        return name.removesuffix(self.sign) if self.is_suffix else name.removeprefix(self.sign)


_BYTE_LEVEL = Mark("Ġ", is_suffix=False, is_at_edge=True)
_MARKS = (
    Mark("▁", is_suffix=False, is_at_edge=True),
    _BYTE_LEVEL,
    Mark("##", is_suffix=False, is_at_edge=False),
    Mark("@@", is_suffix=True, is_at_edge=False),
    Mark("</w>", is_suffix=True, is_at_edge=True),
)


class Tokens:
    """A network's tokens. Each array has an entry for each column of its scores."""

    names: list[str]
    blank: int
    space: int | None
    """The token between words, if there is one."""
    mark: Mark | None
    """How word pieces are marked, if the tokens are such."""
    texts: list[str]
    """What each token adds to a word, in canonical form."""
    silent: Bools
    """The blank, and tokens such as `<s>` that count as it."""
    letters: Bools
    """The tokens that are part of a word: all but the silent ones and the space."""
    unspaced: Bools
    """Those of a script that puts no spaces between words, so that one may begin or end there."""
    can_be_first: Bools
    can_be_later: Bools
    can_be_last: Bools
    can_be_earlier: Bools
    """Where in a language model's word each token may stand."""
    opens_word: Bools
    closes_word: Bools
    """Where a string of tokens is cut into words if there is no vocabulary to say otherwise."""
    merged: dict[int, list[int]]
    """For some tokens, the columns of others that mean the same, and are counted as them."""

    def __init__(
        self, source: TokenSource, blank: int | None = None, language: str | None = None
    ) -> None:
        """`blank` is its column. By default the files or its name tell, or else it is the last."""
        path = source if isinstance(source, str | os.PathLike) else None
        listed = read_tokens(source, language)
        self.remark = listed.remark
        self.names = [canonical(name) for name in listed.names]
        while len(self.names) > 1 and _DISAMBIGUATION_SYMBOL.fullmatch(self.names[-1]):
            self.names.pop()  # k2 lists these, but they have no column
        self._find_blank(listed.blank if blank is None else blank, path)
        self._find_optional_columns(listed)
        self.mark = _mark_of(self.names)
        self._find_letters(listed)
        if not any(self.texts):
            cause = f"none of the tokens is a letter or a word piece: {some(self.names)}"
            raise InputError(cause, path)
        self.has_loose_bytes = bool(_LOOSE_BYTE.search("".join(self.texts)))
        self._find_word_edges()

    def __len__(self) -> int:
        return len(self.names)

    def word_of(self, text: str) -> str:
        """The word that some tokens' joined texts spell. An unfinished character is dropped."""
        if self.has_loose_bytes:
            text = text.encode(errors="surrogateescape").decode(errors="ignore")
        return from_pieces([text])

    def text_of(self, ids: Iterable[int]) -> str:
        """The word that these tokens spell."""
        return self.word_of("".join([self.texts[id] for id in ids]))

    def is_one_word(self, ids: Sequence[int]) -> bool:
        """Whether no mark among these tokens parts them."""
        later = all(self.can_be_later[id] for id in ids[1:])
        return later and all(self.can_be_earlier[id] for id in ids[:-1])

    def mute_punctuation(self) -> None:
        """Have stops and commas count as the blank. Do this before anything is spelled."""
        self.mute([id for id, text in enumerate(self.texts) if _PUNCTUATION.fullmatch(text)])

    def mute(self, ids: list[int]) -> None:
        """Have these tokens count as the blank."""
        self.silent[ids] = True
        self.letters[ids] = False
        for flags in (self.can_be_first, self.can_be_later, self.opens_word, self.closes_word):
            flags[ids] = False

    def merge(self, ids: list[int]) -> None:
        """Have these tokens all count as the first of them."""
        if len(ids) > 1:
            self.merged[ids[0]] = ids[1:]
        self.mute(ids[1:])

    def _find_blank(self, given: int | None, path: StrPath | None) -> None:
        count = len(self.names)
        if given is None:
            self.blank = _blank_among(self.names)
        else:
            self.blank = given + count if given < 0 else given
        if not 0 <= self.blank <= count:
            cause = f"the blank cannot be column {given} if there are {count:,} tokens"
            raise InputError(cause, path)
        self.is_blank_guessed = given is None and self.blank == count
        """Whether nothing but the want of a name says that the blank is the last column."""
        if self.blank == count:
            self.names.append("<blank>")

        # NeMo's lists can have a padding token before the letters, and yet an unlisted blank.
        is_padding = given is None and self.names[self.blank].lower() in _PADDING_NAMES
        letters_follow = not all(map(_SPECIAL.fullmatch, self.names[self.blank :]))
        self.may_lack_blank = is_padding and letters_follow
        """Whether scores with one more column may have their blank there."""

    def _find_optional_columns(self, listed: TokenList) -> None:
        """Tokenisers add tokens at the end, such as `<s>`, that the network may not have."""
        fewest = min(len(listed.names) - listed.optional, len(self.names))
        while fewest > 1 and self.names[fewest - 1] in _SENTENCE_MARKERS:
            fewest -= 1
        self.fewest_columns = max(fewest, self.blank + 1)

    def _find_letters(self, listed: TokenList) -> None:
        names = self.names
        spaces = [] if listed.space is None else [listed.space]
        if self.mark is None and listed.space is None:
            spaces = [id for id, name in enumerate(names) if name.lower() in SPACE_NAMES]
        spaces = [id for id in spaces if id != self.blank]
        self.space = spaces[0] if spaces else None
        self.merged = {spaces[0]: spaces[1:]} if len(spaces) > 1 else {}

        special = [name in listed.special or _is_special(name) for name in names]
        self.silent = np.array(special)
        self.silent[[self.blank, *spaces]] = True
        self.letters = ~self.silent
        self.silent[spaces[:1]] = False
        self.texts = [
            _text_of(name, self.mark) if is_letter else ""
            for name, is_letter in zip(names, self.letters, strict=True)
        ]

    def _find_word_edges(self) -> None:
        letters = self.letters
        self.unspaced = np.array([_starts_unspaced(text) for text in self.texts])
        at_start, at_end = self._marked_edges()
        marks_starts = self.mark is not None and not self.mark.is_suffix
        marks_ends = self.mark is not None and self.mark.is_suffix

        # A mark that sets a piece at an edge of its word binds, but for one case: in WordPiece and
        # with "@@", the unmarked characters of an unspaced script also stand inside words.
        is_free = self.unspaced & (self.mark is None or not self.mark.is_at_edge)
        self.can_be_first = letters & (at_start | self.unspaced | (not marks_starts))
        self.can_be_later = letters & (~at_start | is_free)
        self.can_be_last = letters & (at_end | self.unspaced | (not marks_ends))
        self.can_be_earlier = letters & (~at_end | is_free)

        self.opens_word = letters & at_start
        self.closes_word = letters & at_end
        if self.mark is None and self.space is None and not self.unspaced.any():
            self.opens_word = letters.copy()  # nothing joins them, so each token is a word
        elif not (self.space is not None and _is_japanese(self.texts)):
            # Each Chinese character is a word, as error rates count it. A Japanese network that
            # has a space was taught where its words end.
            self.opens_word |= np.array([_starts_cjk(text) for text in self.texts])
            self.closes_word |= np.array([has_cjk(text[-1:]) for text in self.texts])

    def _marked_edges(self) -> tuple[Bools, Bools]:
        """The tokens that their marks put at the start of a word, and those at its end."""
        nowhere = np.zeros(len(self), np.bool_)
        if self.mark is None:
            return nowhere, nowhere
        is_marked = np.array([self.mark.is_on(name) for name in self.names])
        at_edge = is_marked if self.mark.is_at_edge else ~is_marked
        if self.mark.is_suffix:
            return nowhere, at_edge
        return at_edge | np.array([name == "<0x20>" for name in self.names]), nowhere


def is_byte_piece(name: str) -> bool:
    """Whether it is one of the pieces such as `<0xC3>` on which SentencePiece falls back."""
    return _BYTE_PIECE.fullmatch(name) is not None


def _blank_among(names: list[str]) -> int:
    """The column whose name says that it is the blank, or else one past the last."""
    lower = [name.lower() for name in names]
    for name in (*_BLANK_NAMES, *_PADDING_NAMES, *_EPSILON_NAMES):
        if name in lower:
            return lower.index(name)
    if names[0] in ("_", "-"):
        return 0
    return len(names) - 1 if names[-1] == "_" else len(names)


def _mark_of(names: list[str]) -> Mark | None:
    for mark in _MARKS:
        if any(mark.is_on(name) and name != mark.sign for name in names):
            return mark
    return None


def _is_special(name: str) -> bool:
    byte_piece = _BYTE_PIECE.fullmatch(name)
    if byte_piece:
        return int(byte_piece[1], 16) < ord(" ")
    return _SPECIAL.fullmatch(name) is not None


def _text_of(name: str, mark: Mark | None) -> str:
    byte_piece = _BYTE_PIECE.fullmatch(name)
    if byte_piece:
        text = bytes.fromhex(byte_piece[1]).decode(errors="surrogateescape")
    elif mark is None:
        text = name
    elif mark is _BYTE_LEVEL:
        text = _unescaped(mark.removed_from(name))
    else:
        text = mark.removed_from(name).replace("▁", "")
    return "".join(text.split())


def _unescaped(piece: str) -> str:
    """Byte-level BPE writes each byte of UTF-8 as a character, so that "é" is "Ã©"."""
    try:
        return piece.translate(_ESCAPED_BYTES).encode("latin-1").decode(errors="surrogateescape")
    except UnicodeEncodeError:  # an added token, which is written as it is
        return piece


def _starts_cjk(text: str) -> bool:
    return has_cjk(text[:1]) or _FIRST_BYTE_OF_CJK.match(text) is not None


def _starts_unspaced(text: str) -> bool:
    return has_unspaced(text[:1]) or _FIRST_BYTE_OF_UNSPACED.match(text) is not None


def _is_japanese(texts: list[str]) -> bool:
    cjk = [text for text in texts if has_cjk(text)]
    kana = [text for text in cjk if _KANA.match(text)]
    return len(kana) > _LEAST_KANA_IN_JAPANESE * len(cjk)
