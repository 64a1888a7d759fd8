"""Matching spelled letters against a list of names, with the recogniser's own confusions.

What was heard becomes a confusion network: a row of slots, each with the posteriors of its letters.
One search of the tree of all spellings then weighs every alternative at once.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import frozen
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import NAMES, listed_entries
from ...core.io.text import read_text
from ...core.vocabulary import EPSILON, Vocabulary
from ...lattices.algorithms.sausages import confusion_network
from ...lattices.lattice import Lattice
from ...lm.grammar.grammars import Templates
from .confusions import NOTHING, Confusions
from .spelling import SIGN_WORDS, Spelling, spellings
from .tree_search import NO_NAME, SpellingTree, build_tree, nearest_names

_COLUMNS = {
    **NAMES,
    "region": "region state province county",
    "area_code": "area_code code",
    "region_code": "region_code state_code",
    "postcode": "postcode postal_code zip zip_code",
    "extension": "extension",
}
_LONGEST_NAME = 200
_LEAST_SLOT_POSTERIOR = 0.002  # a slot whose letters have less is dropped

Heard = Lattice | str | Iterable[str] | Mapping[str, float]
"""A lattice, letters with spaces between, or the N best such strings, perhaps with their costs."""

_Row = dict[str, str]


class Candidate(NamedTuple):
    """A name of the list, and how well it fits what was heard."""

    name: str
    cost: float
    """The negative log probability of hearing these letters if this name was spelled."""
    details: Mapping[str, str]
    """The rest of its row, such as its region and area code."""


class NameList:
    """A list of names in which to look up what somebody spelled.

    Args:
        names: The names, or rows with a "name" and other details. It may also be a file with a
            name on each line, or a table with a column "name".
        can_say: Whether the recogniser knows a word, as for `spellings`.

    >>> from relattice import decoder
    >>> names = decoder.NameList(["Smith", "Smyth", "Jones"])
    >>> [candidate.name for candidate in names.match("S N I T H", 2)]
    ['Smith', 'Smyth']
    """

    def __init__(
        self,
        names: StrPath | Iterable[str | Mapping[str, str]],
        can_say: Callable[[str], object] | None = None,
    ) -> None:
        path = None
        if isinstance(names, str | os.PathLike):
            path = names
            names = [row for _, row in listed_entries(read_text(path), path, _COLUMNS)]
        self._given_rows = [{"name": row} if isinstance(row, str) else dict(row) for row in names]
        self._rows = _merge_codes(self._given_rows)
        self._can_say = can_say

        if too_long := [name[:40] for name in self.names if len(name) > _LONGEST_NAME]:
            cause = f"a name has at most {_LONGEST_NAME} letters, unlike: {some(too_long, 1)}"
            raise InputError(cause, path)
        self._spellings = [spellings(name, can_say) for name in self.names]
        silent = [name for name, own in zip(self.names, self._spellings, strict=True) if not own]
        if len(silent) == len(self):
            raise InputError("the list has no name with a letter in it", path)
        if silent:
            warn(f"nothing can be spelled of {counted(len(silent), 'name')}: {some(silent)}")
        self.words = tuple(sorted({word for spelling in self.spellings() for word in spelling}))
        """The letters, and words such as DOUBLE, that its names are spelled with."""

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def names(self) -> list[str]:
        """The names, in the order of the list."""
        return [row["name"] for row in self._rows]

    def spellings(self) -> list[Spelling]:
        """Every way to spell every name, each as a tuple of words."""
        return [spelling for own in self._spellings for spelling in own]

    def templates(self) -> Templates:
        """All spellings, to make a language model from. Each name is equally likely."""
        weights = [1 / len(own) for own in self._spellings for _ in own]
        return Templates.of(self.spellings(), weights)

    def within(self, region: str | None = None, area_code: str | None = None) -> "NameList":
        """Narrow the list.

        Args:
            region: Keep the names of this region, given by its name or its code, in any case.
            area_code: Keep the names whose area code begins with these digits.
        """
        rows = self._given_rows
        conditions = []
        if region is not None:
            rows = [row for row in rows if _is_in_region(row, region)]
            conditions.append(f"the region {region}")
        if area_code is not None:
            rows = [row for row in rows if _has_area_code(row, area_code)]
            conditions.append(f"the area_code {area_code}")
        if not rows:
            raise InputError(f"no name has {' and '.join(conditions)}")
        return NameList(rows, self._can_say)

    def match(
        self,
        heard: Heard,
        n: int = 5,
        *,
        confusions: Confusions | None = None,
        partial: bool = False,
    ) -> list[Candidate]:
        """Find the names that fit a spelling best.

        Args:
            heard: A lattice of letters, a string such as "S M I T H", or the N best such strings.
                A mapping gives their costs; otherwise each costs 1 more than the one before.
            n: How many candidates to return.
            confusions: Those of the recogniser. By default, all letters are alike.
            partial: Only the first letters of the name were spelled.

        Returns:
            The likeliest names, best first. Of equals, the earlier in the list comes first.
        """
        if n < 1:
            raise InputError(f"the number of candidates must be at least 1, not {n}")
        slots = _slots(heard if isinstance(heard, Lattice) else _lattice_of(heard))
        letters = [NOTHING, *sorted({letter for slot in slots for letter in slot} - {NOTHING})]
        posteriors = np.array([[slot.get(letter, 0) for slot in slots] for letter in letters])
        probabilities = (confusions or Confusions()).chances([NOTHING, *self.words], letters)

        # The likelihood of each slot given each letter said. An empty slot needs no insertion.
        likelihoods = probabilities[:, 1:] @ posteriors[1:]
        likelihoods[0] += posteriors[0]
        # Each slot's least cost is taken out, so that the search can compare rows early.
        least_costs = -np.log(likelihoods.max(axis=0, initial=0))
        slot_costs = frozen(-np.log(likelihoods) - least_costs, np.float32)
        deletion_costs = frozen(-np.log(probabilities[:, 0]), np.float32)

        count = min(n, len(self))
        indexes, costs = nearest_names(self._tree, slot_costs, deletion_costs, count, partial)
        return [
            _candidate(self._rows[index], cost + float(least_costs.sum()))
            for index, cost in zip(indexes.tolist(), costs.tolist(), strict=True)
            if index != NO_NAME
        ]

    @cached_property
    def _tree(self) -> SpellingTree:
        return build_tree(self._spellings, self.words)


def _candidate(row: _Row, cost: float) -> Candidate:
    details = {column: cell for column, cell in row.items() if column != "name"}
    return Candidate(row["name"], cost, details)


def _merge_codes(rows: Sequence[_Row]) -> list[_Row]:
    """Rows that differ only in their codes become one, with the codes that they all have."""
    merged: dict[tuple[str | None, ...], _Row] = {}
    for row in rows:
        key = (row.get("name"), row.get("region"), row.get("extension"))
        earlier = merged.get(key, row)
        merged[key] = {column: cell for column, cell in earlier.items() if row.get(column) == cell}
    return list(merged.values())


def _is_in_region(row: _Row, region: str) -> bool:
    own = (row.get("region", "").casefold(), row.get("region_code", "").casefold())
    return region.strip().casefold() in own


def _has_area_code(row: _Row, area_code: str) -> bool:
    wanted = _digits(area_code)
    return bool(wanted) and _digits(row.get("area_code", "")).startswith(wanted)


def _digits(code: str) -> str:
    """A code's digits without leading zeros, which spreadsheets drop."""
    return "".join(filter(str.isdecimal, code)).lstrip("0")


def _slots(lattice: Lattice) -> list[dict[str, float]]:
    """The posterior of each letter in each slot of the confusion network."""
    network = confusion_network(lattice)
    slots = [{word.word: word.confidence or 0 for word in slot} for slot in network.slots]
    return [slot for slot in slots if slot.get(NOTHING, 0) < 1 - _LEAST_SLOT_POSTERIOR]


def _lattice_of(heard: str | Iterable[str] | Mapping[str, float]) -> Lattice:
    """A lattice with one path for each string of letters."""
    texts = [heard] if isinstance(heard, str) else heard
    if isinstance(texts, Mapping):
        costs = dict(texts)
    else:
        costs = {text: rank for rank, text in enumerate(dict.fromkeys(texts))}
    if not costs:
        raise InputError("there is no string of letters to match")
    paths = [_letters_of(text) for text in costs]
    vocabulary = Vocabulary(letter for letters in paths for letter in letters)

    arcs = []
    final_node = sum(map(len, paths)) + 1
    newest_node = 0
    for letters, cost in zip(paths, costs.values(), strict=True):
        source = 0
        for id in vocabulary.ids(letters):
            newest_node += 1
            arcs.append((source, newest_node, id, 0.0))
            source = newest_node
        arcs.append((source, final_node, EPSILON, cost))
    return Lattice.from_arcs("", vocabulary, *zip(*arcs, strict=True))


def _letters_of(text: str) -> list[str]:
    """The words of a spelling. A word such as SMITH is taken as its letters."""
    letters: list[str] = []
    for word in text.split():
        if word.upper() in SIGN_WORDS:
            letters.append(word.upper())
        elif ways := spellings(word):
            letters += ways[0]
    return letters
