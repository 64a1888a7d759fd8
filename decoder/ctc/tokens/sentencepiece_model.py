"""The pieces of a SentencePiece `.model` file.

The file is a protocol buffer. Its field 1 is repeated for each piece, and holds the text in its own
field 1 and the piece's type in field 3. Nothing else is needed to name the columns of scores.
"""

import re
from collections.abc import Iterator

from ....core.errors import InputError, StrPath
from .token_list import TokenList

_PIECE_FIELD = 1
_TEXT_FIELD = 1
_TYPE_FIELD = 3
_TYPES_WITHOUT_TEXT = (2, 3, 5)  # unknown, control and unused

_VARINT = 0
_LENGTH_DELIMITED = 2
_FIXED_SIZES = {1: 8, 5: 4}

_FIRST_PIECE = re.compile(rb"\n[\x08-\x7f]\n[\x01-\x7f].{1,127}?\x15....[\x18\n]", re.DOTALL)


def is_sentencepiece_model(start: bytes) -> bool:
    """Whether a file starts with a piece and its score."""
    return _FIRST_PIECE.match(start) is not None


def parse_sentencepiece_model(data: bytes, path: StrPath) -> TokenList:
    """The pieces in the order of their ids."""
    names = []
    special = set()
    has_settings = False
    try:
        for number, value in _fields(data):
            if number != _PIECE_FIELD or not isinstance(value, bytes):
                has_settings = True
                continue
            piece = dict(_fields(value))
            text = piece[_TEXT_FIELD]
            if not isinstance(text, bytes):
                raise ValueError("a piece has no text")
            names.append(text.decode())
            if piece.get(_TYPE_FIELD) in _TYPES_WITHOUT_TEXT:
                special.add(names[-1])
        if not has_settings:  # they follow the last piece
            raise ValueError("the file ends among the pieces")
    except (LookupError, ValueError):
        raise InputError("this SentencePiece model is truncated or damaged", path) from None
    return TokenList(tuple(names), special=frozenset(special))


def _fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    """The number and the value of each field of one message."""
    place = 0
    while place < len(data):
        tag, place = _varint(data, place)
        number, wire_type = divmod(tag, 8)
        if wire_type == _VARINT:
            value, place = _varint(data, place)
            yield number, value
            continue
        if wire_type == _LENGTH_DELIMITED:
            size, place = _varint(data, place)
        else:
            size = _FIXED_SIZES[wire_type]
        if place + size > len(data):
            raise ValueError("a field is cut short")
        yield number, data[place : place + size]
        place += size


def _varint(data: bytes, place: int) -> tuple[int, int]:
    """The number at `place`, seven bits to a byte, and the place after it."""
    value = 0
    for shift in range(0, 70, 7):
        byte = data[place]
        place += 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value, place
    raise ValueError("a number is too long")
