"""Dropping what is not said from lines of prose: tags, links, stage directions and citations.

A pattern that starts with one fixed character is searched for many times faster, so several that
could be one are kept apart.
"""

import html
import re

MASK = "<unk>"
"""Stands for something that was said, but is not in the text."""

_HIDDEN = re.compile(r"<!--.*?-->|<(script|style)\b.*?</\1>", re.DOTALL | re.IGNORECASE)
_TAG = re.compile(r"<[/!?]?[A-Za-z|][^<>\n]*>")
_INLINE_TAG = re.compile(r"</?(?:a|b|i|u|em|strong|span)\b", re.IGNORECASE)
_HTML_NAME = re.compile(
    r"<(?:DIV|PRE|SPAN|BODY|HTML|HEAD|TITLE|TABLE|TBODY|STRONG|CENTER|FONT|CODE|SUB|SUP|BLOCKQUOTE)>"
)
_ENTITY = re.compile(r"&#?\w+;")
_LINKS = (
    re.compile(r"""\[([^\[\]\n]*)\]\([^()\s]*[./#][^()\s]*(?: "[^"\n]*")?\)"""),  # Markdown's
    re.compile(r"\[\[(?:[^\[\]|\n]*\|)?([^\[\]\n]*)\]\]"),  # a wiki's
)

_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?"
_LABEL = r"[A-Z][A-Z_\d]{2,}(?:[ -][A-Z\d]+)*"
_MASK_NAME = (
    f"(?i:inaudible|indiscernible|unintelligible|redacted|mask|unk|name|person)(?: {_CLOCK})?"
)
_DIRECTION = (
    "(?i:applause|laughter|laughs|laughing|cheers|cheering|sighs|coughs|music(?: playing)?|noise"
    "|silence|crosstalk|sic|ph|edit|citation needed|multiple speakers|technical difficulty"
    rf"|operator instructions)\.?(?: {_CLOCK})?"
)
_MASK_TAG = re.compile(f"<(?!{_DIRECTION}>)(?:{_MASK_NAME}|{_LABEL})>")
_NOT_SAID = (
    re.compile(rf"\[(?:{_DIRECTION}|{_CLOCK})\]"),
    re.compile(rf"\((?:{_DIRECTION}|\d+:\d\d:\d\d)\)"),
    re.compile(r"\[\d{1,3}(?:(?:, ?|[-\u2013])\d{1,3})*\]"),  # a citation
    re.compile(r"\{(?:\{[^{}\n]*\}|\\[^{}\n]*)\}"),  # a template, or a subtitle's position
    re.compile(r"\\(?:(?:cite\w?|ref|label|begin|end)\{[^{}\n]*\}|[a-z]+\*?(?=\{))"),  # LaTeX
    re.compile(r"\x1b\[[\d;]*m"),  # a terminal's colour
    re.compile(r"Speaker \d+:"),
)
_MASKS = (
    re.compile(rf"\[(?:{_MASK_NAME}|{_LABEL}|\*\*[^\[\]\n]*\*\*)\]"),
    re.compile(rf"\({_MASK_NAME}\)"),
    re.compile(rf"\{{{_LABEL}\}}"),
    re.compile(r"XXX(?<!\wXXX)(?:X|-X)[X\d-]*"),  # as in XXX-XX-1234
)


def without_markup(text: str) -> str:
    """The same number of lines, with `MASK` for each mask."""
    if "<" in text:
        text = _TAG.sub(_without_tag, _HIDDEN.sub(_only_newlines, text))
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]).replace("\n", " "), text)
    for pattern in _LINKS:
        text = pattern.sub(r"\1", text)
    for pattern in _NOT_SAID:
        text = pattern.sub("", text)
    for pattern in _MASKS:
        text = pattern.sub(f" {MASK}", text)
    return text


def _only_newlines(found: re.Match[str]) -> str:
    return "\n" * found[0].count("\n")


def _without_tag(tag: re.Match[str]) -> str:
    if _MASK_TAG.fullmatch(tag[0]) and not _HTML_NAME.fullmatch(tag[0]):
        return f" {MASK}"
    return "" if _INLINE_TAG.match(tag[0]) else " "
