"""The one place where a user's bytes become text: charset-normalizer names their encoding.

ASCII needs no decoding, so a file streams through untouched until its first other byte. The library
then sees one sample of 64 KB, however long the file is.
"""

import codecs
import math
import re
from collections.abc import Iterable, Iterator
from itertools import chain

from ..errors import InputError, StrPath, warn

# In order of preference. Left to choose among all encodings, the library misreads short texts.
_ENCODINGS = ("utf_8", "utf_32", "utf_16", "cp1252")
# UTF-16 without a byte-order mark would fit almost any bytes, so it is offered only for a file
# that has a zero among its first two. The key is the position of that zero.
_WITH_A_ZERO = {0: ("utf_32", "utf_16_be"), 1: ("utf_16_le",)}
_SAMPLE_SIZE = 1 << 16
_NOT_PLAIN_ASCII = re.compile(rb"[^\x01-\x7f]")
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xf4][\x80-\xbf]{2}")


def as_utf8(chunks: Iterable[bytes], path: StrPath) -> Iterator[bytes]:
    """A file's chunks, converted to UTF-8.

    Bytes that fit no encoding are handed on as they are, for the caller to refuse by their line.
    """
    remaining = iter(chunks)
    for chunk in remaining:
        if chunk.isascii() and b"\0" not in chunk[:2]:
            yield chunk
        else:
            yield from _converted(chunk, remaining, path)


def _converted(head: bytes, remaining: Iterator[bytes], path: StrPath) -> Iterator[bytes]:
    """The rest of a file, from its first chunk that is not ASCII."""
    first = _NOT_PLAIN_ASCII.search(head)
    start = first.start() // 4 * 4 if first else 0
    while len(head) <= start + _SAMPLE_SIZE and (chunk := next(remaining, b"")):
        head += chunk
    chunks = chain([head], remaining)
    if first and start and first[0] == b"\0":
        return chunks  # a stray zero, since UTF-16 would have had one sooner
    encoding = _encoding_of(_sample(head, start))
    if encoding is None or encoding == "utf_8":
        return chunks
    if encoding != "cp1252":
        return _recoded(chunks, encoding, path)
    if b"\0" in head or _UTF8_SEQUENCE.search(head):
        return chunks  # binary data and damaged UTF-8 fit Windows-1252 too
    warn(f"{path}: not UTF-8, so read as Western European text (Windows-1252)")
    return (_from_windows_1252(chunk) for chunk in chunks)


def _sample(head: bytes, start: int) -> bytes:
    """The bytes from `start` on, cut where a character ends in each of the encodings."""
    if len(head) <= start + _SAMPLE_SIZE:
        return head[start:]
    ends = range(start + _SAMPLE_SIZE, start, -4)
    end = next((end for end in ends if head[end - 2 : end].isascii()), ends[0])
    return head[start:end]


def _encoding_of(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    candidates = _WITH_A_ZERO.get(sample.find(b"\0", 0, 2), _ENCODINGS)
    # A list of tokens or phones looks nothing like prose, so no text is too odd to count.
    matches = from_bytes(
        sample, cp_isolation=list(candidates), threshold=math.inf, preemptive_behaviour=False
    )
    fitting = {name for match in matches for name in match.could_be_from_charset}
    return next((name for name in candidates if name in fitting), None)


def _from_windows_1252(chunk: bytes) -> bytes:
    """The five bytes that the code page lacks stay as they are."""
    return chunk.decode("cp1252", "surrogateescape").encode("utf-8", "surrogateescape")


def _recoded(chunks: Iterable[bytes], encoding: str, path: StrPath) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
        decoder.decode(b"", final=True)
    except UnicodeError:
        name = encoding.upper().replace("_", "-")
        cause = f"the file starts as {name} text, but is cut short or damaged"
        raise InputError(cause, path) from None
