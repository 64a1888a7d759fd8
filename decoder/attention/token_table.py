"""What the tokens of a byte-level BPE vocabulary spell, and where words start among them.

Such a vocabulary writes each byte as one printable character, and a space as "Ġ". A token may hold
only a part of a character, so tokens are joined as bytes before they become text.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ...core import word_forms

_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_OTHER_BYTES = sorted(set(range(0x100)) - set(_PRINTABLE))
_BYTE_OF = dict(enumerate(_OTHER_BYTES, 0x100))  # printable bytes stand for themselves
_HAN_LEAD_BYTES = range(0xE4, 0xEA)


class TokenTable:
    """Facts about each text token, and about the end token, which is numbered after them."""

    def __init__(self, tokens: Sequence[str]) -> None:
        self.end = len(tokens)
        self._bytes = [token.translate(_BYTE_OF).encode("latin-1") for token in tokens] + [b""]
        self.starts_word = [_starts_word(spelling) for spelling in self._bytes]
        """Each Chinese character or run of kana that is one token counts as a word."""
        self.is_spoken = np.array([_is_spoken(spelling) for spelling in self._bytes])
        """Punctuation and spaces are not, so the attention does not tell where they are."""
        self.may_open = np.array([_may_open(spelling) for spelling in self._bytes])
        """After music, Whisper is apt to start with stops and then to write nothing else."""
        self.continues_word: list[bool] = (self.is_spoken & ~np.array(self.starts_word)).tolist()

    def text(self, tokens: Iterable[int]) -> str:
        """What these tokens spell together, without spaces at either end."""
        spelled = b"".join(self._bytes[token] for token in tokens).decode(errors="replace")
        return word_forms.canonical(spelled.strip())


def _starts_word(spelling: bytes) -> bool:
    if not spelling or spelling[:1].isspace() or spelling[0] in _HAN_LEAD_BYTES:
        return True
    if spelling.isascii():
        return False
    first = spelling[:3].decode(errors="ignore")
    return first.isalpha() and word_forms.has_cjk(first)


def _may_open(spelling: bytes) -> bool:
    return not spelling.lstrip().startswith((b".", b",", b"?", b"!"))


def _is_spoken(spelling: bytes) -> bool:
    text = spelling.decode(errors="replace")
    return any(sign.isalnum() or sign in "%$&\ufffd" for sign in text)
