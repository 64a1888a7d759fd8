"""The prose of a file, which may be plain text, a web page, Markdown or subtitles.

What spans lines is dealt with here: a page's paragraphs, blocks of code, and the cues' times. Tags,
links and masks inside a line are left to `prose.py`, since plain text has those too.
"""

import re
from collections.abc import Iterator
from html.parser import HTMLParser
from itertools import chain

from ...core.errors import StrPath
from ...core.io.files import plain_suffix
from ...core.io.subtitles import cue_texts
from ...core.io.text import read_blocks
from ..text.other_formats import SUBTITLES, check_is_text
from ..text.sentences import sentences_of

_BYTES_SEEN = 1 << 16
_MOST_WORDS_PER_STOP = 50

_SOUND = re.compile(r"\[[^\[\]]*\]|\([^()a-z\d]*\)")
_SPEAKER = re.compile(r"(?:^|(?<=[.?!] ))[A-Z][A-Z .\d]+:(?!\d)")

_WEB_PAGE = re.compile(
    r"\s*(?:<\?xml[^>]*>\s*)?(?:<!--.*?-->\s*)?<(?:!doctype html|html[\s>])",
    re.IGNORECASE | re.DOTALL,
)
_UNREAD_ELEMENTS = re.compile("script|style|template|noscript|svg|pre|nav")
_BLOCK_ELEMENTS = re.compile(
    "p|div|h[1-6]|li|d[dt]|t[dh]|title|blockquote|section|article|header|footer|(?:fig)?caption"
    "|option|button"
)

_MARKDOWN_SIGN = re.compile(r"^(?:```|~~~\w*$|#{1,6} \w)", re.MULTILINE)
_MARKDOWN_BLOCK = re.compile(
    r"\A---\n(?=[\w-]+:)(?s:.*?)\n---$"  # front matter
    r"|^ *(```|~~~)(?s:.*?)^ *\1.*"  # code
    r"|^ *\[[^\]^]+\]: .*",  # the address of a link
    re.MULTILINE,
)
_MARKDOWN_INLINE = re.compile(
    r"^ *(?:[0-9]{1,3}[.)]|[-+*] \[[ xX]\]|\+) "  # the mark of a list's item
    r"|!\[[^\]\n]*\]\([^)\n]*\)"  # an image
    r"|\[\^[^\]\n]+\]"  # a footnote's mark
    r"|(?<=\])\[[^\]\n]*\]",  # the name of a link's address
    re.MULTILINE,
)
_MARKDOWN_HEADING = re.compile(r"^(#{1,6} .*)\n(?=.)", re.MULTILINE)


def prose_blocks(path: StrPath) -> Iterator[bytes]:
    """The text in blocks of whole lines of UTF-8. A file of any other format is refused."""
    blocks = read_blocks(path)
    first = next(blocks, b"")
    start = first[:_BYTES_SEEN].decode(errors="ignore")
    blocks = chain([first], blocks)
    suffix = plain_suffix(path)
    if re.match(SUBTITLES, start):
        yield _of_subtitles(b"".join(blocks).decode(), path).encode()
    elif suffix in (".html", ".htm") or _WEB_PAGE.match(start):
        yield _of_web_page(b"".join(blocks).decode()).encode()
    else:
        check_is_text(first, path)
        is_markdown = suffix in (".md", ".markdown") or _MARKDOWN_SIGN.search(start)
        for block in blocks:
            yield _of_markdown(block.decode()).encode() if is_markdown else block


def _of_subtitles(text: str, path: StrPath) -> str:
    """Sentences run on from cue to cue. If there are no stops, each cue is a line."""
    cues = list(filter(None, map(_said_in_cue, cue_texts(text, path))))
    flowing = " ".join(cues)
    sentences = sentences_of(flowing)
    has_stops = flowing.count(" ") < _MOST_WORDS_PER_STOP * len(sentences)
    return "".join(f"{line}\n" for line in (sentences if has_stops else cues))


def _said_in_cue(text: str) -> str:
    return _SPEAKER.sub("", " ".join(_SOUND.sub("", text).split())).strip()


def _of_markdown(text: str) -> str:
    text = _MARKDOWN_INLINE.sub("", _MARKDOWN_BLOCK.sub("", text))
    return _MARKDOWN_HEADING.sub("\\1\n\n", text)


def _of_web_page(text: str) -> str:
    """A line for each paragraph, heading, item or cell, and a blank line after it."""
    page = _WebPage()
    page.feed(text)
    page.close()
    paragraphs = (" ".join("".join(pieces).split()) for pieces in page.paragraphs)
    return "".join(f"{paragraph}\n\n" for paragraph in paragraphs if paragraph)


class _WebPage(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.paragraphs: list[list[str]] = [[]]
        self._unread_depth = 0

    def handle_starttag(self, tag: str, attrs: object) -> None:
        if _UNREAD_ELEMENTS.fullmatch(tag):
            self._unread_depth += 1
        self._break_at(tag)

    def handle_endtag(self, tag: str) -> None:
        if _UNREAD_ELEMENTS.fullmatch(tag) and self._unread_depth:
            self._unread_depth -= 1
        self._break_at(tag)

    def handle_data(self, data: str) -> None:
        if not self._unread_depth:
            self.paragraphs[-1].append(data)

    def _break_at(self, tag: str) -> None:
        if _BLOCK_ELEMENTS.fullmatch(tag):
            self.paragraphs.append([])
        elif tag in ("br", "sup", "img"):
            self.paragraphs[-1].append(" ")
