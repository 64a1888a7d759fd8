"""Fitting systems' names, which are often long paths that differ in one place, on a small page."""

import re
from collections.abc import Collection
from itertools import pairwise

_LONGEST_KEPT = 20
_BREAK_AFTER = re.compile(r"[/\\_]+|[^/\\_\s]{20}(?=[^/\\_\s]{4})")
_PART = re.compile(r"[/\\_ .-]|[^/\\_ .-]+")


def pieces(name: str) -> list[str]:
    """A name, cut where a line may break: after a separator, and inside only a very long word."""
    cuts = [match.end() for match in _BREAK_AFTER.finditer(name)]
    return [name[start:end] for start, end in pairwise([0, *cuts, len(name)])]


def short_names(names: Collection[str]) -> dict[str, str]:
    """A label for each name. Long ones have an ellipsis for what they all start or end with."""
    labels = {name: name for name in names}
    parts = {name: _PART.findall(name) for name in names if len(name) > _LONGEST_KEPT}
    if len(parts) < 2:
        return labels
    start = _shared_parts(list(parts.values()))
    from_end = _shared_parts([own[start:][::-1] for own in parts.values()])
    for name, own in parts.items():
        middle = "".join(own[start : len(own) - from_end])
        labels[name] = f"{'…' if start else ''}{middle}{'…' if from_end else ''}"
    return labels


def _shared_parts(names: list[list[str]]) -> int:
    """How many parts all names start with, leaving each at least one."""
    shared = 0
    while all(len(own) > shared + 1 and own[shared] == names[0][shared] for own in names):
        shared += 1
    return shared
