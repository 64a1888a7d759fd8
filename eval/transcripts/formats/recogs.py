"""icefall's `recogs` files, which have a line of `id:<tab>ref=[...]` and one of `hyp=[...]`."""

import ast
import re
import warnings

from ....core.errors import InputError, StrPath
from ....core.io.text import Lines

_LINE = re.compile(r"(?:(\S+):\s+)?(ref|hyp|timestamp_ref|timestamp_hyp)=(.*)")


def parse_recogs(lines: Lines, path: StrPath, side: str) -> dict[str, str]:
    """The texts of one side, "ref" or "hyp". Old files have no ids, and theirs are numbered."""
    texts: dict[str, dict[str, str]] = {"ref": {}, "hyp": {}}
    for number, line in lines:
        match = _LINE.fullmatch(line)
        if not match:
            raise InputError('expected "id: ref=..." or "id: hyp=...", as in icefall', path, number)
        id, name, value = match.groups()
        if name not in texts:
            continue
        id = id or str(len(texts[name]) + 1)
        if id in texts[name]:
            raise InputError(f'the id "{id}" has a second "{name}="', path, number)
        texts[name][id] = _text(value, path, number) if name == side else ""
    if unpaired := texts["ref"].keys() ^ texts["hyp"].keys():
        cause = f'"{min(unpaired)}" lacks its "ref=" or its "hyp="; is the file cut short?'
        raise InputError(cause, path)
    return texts[side]


def _text(value: str, path: StrPath, number: int) -> str:
    """The value is a list of words as Python prints it, or in some recipes plain text."""
    if value != "[]" and not value.startswith(("['", '["')):
        return value
    try:
        with warnings.catch_warnings(action="ignore"):
            text = " ".join(ast.literal_eval(value))
        text.encode()
    except (SyntaxError, TypeError, ValueError, RecursionError, MemoryError):
        raise InputError("expected a list of words, such as ['a', 'b']", path, number) from None
    return text.replace("\0", "")
