"""Telling a JSGF grammar from other files, by its name or its text.

This is apart from the parser so that opening any other model need not import that.
"""

import re

GRAMMAR_SUFFIXES = (".jsgf", ".gram", ".jsg")


def has_jsgf_header(start: bytes) -> bool:
    """Whether a file's first bytes are `#JSGF`, in any Unicode encoding."""
    return re.match(rb"\W{0,9}#JSGF", start[:64].replace(b"\0", b"")) is not None


def is_jsgf(text: str) -> bool:
    """Whether a text has JSGF's header, or a line that defines a rule."""
    header_or_rule = r"\A\s*#JSGF|^\s*(public\s+)?<[^<>\s]+>\s*="
    return re.search(header_or_rule, text, re.IGNORECASE | re.MULTILINE) is not None
