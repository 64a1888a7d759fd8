"""A network's tokens as some toolkit listed them, before their names are interpreted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ....core.errors import InputError, StrPath


@dataclass(frozen=True)
class TokenList:
    """A name for each column of the scores, and what the toolkit's files say beyond the names."""

    names: tuple[str, ...]
    blank: int | None = None
    """The blank's column, if the files give it. It may be the one after the last name."""
    space: int | None = None
    """The column of the token between words, if the files give it."""
    special: frozenset[str] = frozenset()
    """Names that stand for no text, though they may not look it."""
    optional: int = 0
    """How many of the last names were added to the tokeniser, and may have no column."""
    remark: str = ""
    """How the file was understood, for a message if the scores have another width."""


def names_in_order(source: Iterable[str] | Mapping[str, int], path: StrPath | None) -> TokenList:
    """From names in the order of their columns, or from a mapping of names to columns."""
    if isinstance(source, Mapping):
        return names_by_id(source.items(), path)
    names = tuple(source)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("expected a list of tokens, one for each column of the scores", path)
    return TokenList(names)


def names_by_id(pairs: Iterable[tuple[object, object]], path: StrPath | None) -> TokenList:
    """From pairs of a name and its column. Two columns may have the same name."""
    by_id = {}
    pairs = list(pairs)
    rule = f"the ids of {len(pairs):,} tokens must be the numbers from 0 on, each once"
    for name, id in pairs:
        if type(id) is not int:
            raise InputError(f'{rule}, but "{str(name)[:40]}" has no number', path)
        by_id[id] = name
    for id in range(len(pairs)):
        if id not in by_id:
            advice = "; if that column is the blank, list it as <blank>" if id == 0 else ""
            raise InputError(f"{rule}, but none has the id {id}{advice}", path)
    return names_in_order([by_id[id] for id in range(len(pairs))], path)  # type: ignore[misc]
