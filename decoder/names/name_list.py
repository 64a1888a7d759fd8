"""Matching spelled letters against a list of names, by edit distance with the recogniser's own confusions.

What was heard becomes a row of slots, each with the chances of its letters, so that one pass weighs all alternatives.
All spellings form a tree, in which a branch is left as soon as it cannot beat the candidates found so far.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32, I32, frozen, offsets_of, ragged
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import NAMES, listed_entries
from ...core.io.text import read_text
from ...core.runtime.kernels import kernel, step
from ...core.vocabulary import MARKERS, Vocabulary
from ...lattices.algorithms.sausages import confusion_network
from ...lattices.lattice import Lattice
from ...lm.grammar.grammars import Templates
from .confusions import NOTHING, Confusions
from .spelling import SIGN_WORDS, Said, spellings

_COLUMNS = {
    **NAMES,
    "region": "region state province county",
    "area_code": "area_code code",
    "region_code": "region_code state_code",
    "postcode": "postcode postal_code zip zip_code",
    "extension": "extension",
}
_LONGEST_NAME, _FAINTEST_SLOT = 200, 0.002

Heard = Lattice | str | Iterable[str] | Mapping[str, float]
"""A lattice, a string of letters with spaces between, or the N best such strings, perhaps with their costs."""


class Candidate(NamedTuple):
    name: str
    cost: float
    """The negative log of the chance of hearing these letters if this name was spelled."""
    details: Mapping[str, str]
    """The rest of its row, such as its region and area code."""


class _Tree(NamedTuple):
    """Nodes in depth-first order."""

    letters: I32
    depths: I32
    after: I32
    """The first node that is not below each."""
    offsets: I32
    entries: I32
    """Those that end at node n are entries[offsets[n] : offsets[n + 1]]."""


class NameList:
    """Names, or a file with one on each line or in a column "name". `can_say` is as for `spellings`."""

    def __init__(
        self,
        names: StrPath | Iterable[str | Mapping[str, str]],
        can_say: Callable[[str], object] | None = None,
    ) -> None:
        path = names if isinstance(names, str | os.PathLike) else None
        if isinstance(names, str | os.PathLike):
            names = [row for _, row in listed_entries(read_text(names), names, _COLUMNS)]
        rows = [{"name": each} if isinstance(each, str) else dict(each) for each in names]
        self._listed, rows = rows, _one_for_each_place(rows)
        if long := [row["name"][:40] for row in rows if len(row["name"]) > _LONGEST_NAME]:
            raise InputError(
                f"a name has at most {_LONGEST_NAME} letters, unlike: {some(long, 1)}", path
            )
        said = [spellings(row["name"], can_say) for row in rows]
        if not any(said):
            raise InputError("the list has no name with a letter in it", path)
        if silent := [row["name"] for row, ways in zip(rows, said, strict=True) if not ways]:
            warn(f"nothing can be spelled of {counted(len(silent), 'name')}: {some(silent)}")
        self._rows, self._said, self._can_say = rows, said, can_say
        self.words = tuple(sorted({word for ways in said for way in ways for word in way}))
        """The letters, and words such as DOUBLE, that its names are spelled with."""

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def names(self) -> list[str]:
        return [row["name"] for row in self._rows]

    def spellings(self) -> list[Said]:
        return [way for ways in self._said for way in ways]

    def templates(self) -> Templates:
        """All spellings, for a language model. Each name is equally likely."""
        weights = [1 / len(ways) for ways in self._said for _ in ways]
        return Templates.of(self.spellings(), weights)

    def within(self, region: str | None = None, area_code: str | None = None) -> "NameList":
        """The names of one region, or whose area code begins with these digits."""
        rows = self._listed
        if region is not None:
            wanted = region.strip().casefold()
            rows = [
                row
                for row in rows
                if wanted in (row.get(key, "").casefold() for key in ("region", "region_code"))
            ]
        if area_code is not None:
            rows = [
                row
                for row in rows
                if _digits(row.get("area_code", "")).startswith(_digits(area_code) or "-")
            ]
        if not rows:
            asked = {"region": region, "area_code": area_code}
            raise InputError(
                f"no name has {' and '.join(f'the {k} {v}' for k, v in asked.items() if v is not None)}"
            )
        return NameList(rows, self._can_say)

    def match(
        self,
        heard: Heard,
        n: int = 5,
        *,
        confusions: Confusions | None = None,
        partial: bool = False,
    ) -> list[Candidate]:
        """The `n` likeliest names; of equals, the earlier. If `partial`, only a name's first letters were spelled."""
        if n < 1:
            raise InputError(f"the number of candidates must be at least 1, not {n}")
        slots = [
            {word.word: word.confidence or 0 for word in slot}
            for slot in confusion_network(
                heard if isinstance(heard, Lattice) else _lattice_of(heard)
            ).slots
        ]
        slots = [slot for slot in slots if slot.get(NOTHING, 0) < 1 - _FAINTEST_SLOT]
        letters = sorted({word for slot in slots for word in slot} - {NOTHING})
        chances = (confusions or Confusions()).chances([NOTHING, *self.words], [NOTHING, *letters])
        shares = np.array([[slot.get(word, 0) for slot in slots] for word in [NOTHING, *letters]])
        fitting = chances[:, 1:] @ shares[1:]
        fitting[0] += shares[0]
        least = -np.log(fitting.max(axis=0, initial=0))
        costs, missed = (
            frozen(-np.log(fitting) - least, np.float32),
            frozen(-np.log(chances[:, 0]), np.float32),
        )
        entries, totals = _search(self._tree, costs, missed, min(n, len(self)), partial)
        found = (
            (self._rows[entry], total)
            for entry, total in zip(entries.tolist(), totals.tolist(), strict=True)
            if entry >= 0
        )
        return [
            Candidate(
                row["name"],
                total + float(least.sum()),
                {key: row[key] for key in row if key != "name"},
            )
            for row, total in found
        ]

    @cached_property
    def _tree(self) -> _Tree:
        numbers = {word: number for number, word in enumerate(self.words, 1)}
        ways = sorted((way, entry) for entry, own in enumerate(self._said) for way in own)
        shared = [0, *(_common_start(one, other) for (one, _), (other, _) in pairwise(ways))]
        letters = [
            numbers[word]
            for (way, _), start in zip(ways, shared, strict=True)
            for word in way[start:]
        ]
        firsts = offsets_of(
            [len(way) - start for (way, _), start in zip(ways, shared, strict=True)]
        )
        owners, nodes = ragged(firsts, np.arange(len(ways)))
        depths = frozen(nodes - firsts[owners] + np.take(shared, owners) + 1, np.int32)
        offsets = offsets_of(np.bincount(firsts[1:] - 1, minlength=len(letters)))
        columns = letters, depths, _after(depths), offsets, [entry for _, entry in ways]
        return _Tree._make(frozen(column, np.int32) for column in columns)


def _one_for_each_place(rows: Sequence[dict[str, str]]) -> list[dict[str, str]]:
    """Rows that differ only in their codes become one, with the codes that they all have."""
    merged: dict[tuple[str | None, ...], dict[str, str]] = {}
    for row in rows:
        first = merged.setdefault(key := tuple(map(row.get, ("name", "region", "extension"))), row)
        merged[key] = {column: cell for column, cell in first.items() if row.get(column) == cell}
    return list(merged.values())


def _common_start(one: Said, other: Said) -> int:
    return next((place for place, word in enumerate(one) if word != other[place]), len(one))


def _plain(word: str) -> Said:
    return (word.upper(),) if word.upper() in SIGN_WORDS else next(iter(spellings(word)), ())


def _digits(code: str) -> str:
    """Without the first zero, which spreadsheets drop."""
    return "".join(filter(str.isdecimal, code)).lstrip("0")


def _lattice_of(heard: str | Iterable[str] | Mapping[str, float]) -> Lattice:
    """Strings without costs each cost 1 more than the one before. A word such as SMITH is taken as letters."""
    listed = [heard] if isinstance(heard, str) else heard
    costs = (
        listed
        if isinstance(listed, Mapping)
        else {text: rank for rank, text in enumerate(dict.fromkeys(listed))}
    )
    if not costs:
        raise InputError("there is no string of letters to match")
    strings = [[each for word in text.split() for each in _plain(word)] for text in costs]
    vocabulary, arcs, end = (
        Vocabulary(word for words in strings for word in words),
        list[Any](),
        sum(map(len, strings)) + 1,
    )
    for first, words, cost in zip(
        offsets_of(list(map(len, strings))).tolist(), strings, costs.values(), strict=False
    ):
        nodes = [0, *range(first + 1, first + len(words) + 1), end]
        arcs += zip(
            nodes,
            nodes[1:],
            vocabulary.ids([*words, MARKERS[0]]),
            [0] * len(words) + [cost],
            strict=False,
        )
    return Lattice.from_arcs("", vocabulary, *zip(*arcs, strict=True))


@kernel
def _after(depths: I32) -> I32:
    after = np.empty(len(depths), np.int32)
    for node in range(len(depths) - 1, -1, -1):
        after[node] = node + 1
        while after[node] < len(depths) and depths[after[node]] > depths[node]:
            after[node] = after[after[node]]
    return after


@kernel
def _search(tree: _Tree, costs: F32, missed: F32, count: int, partial: bool) -> tuple[I32, F32]:
    """The best entries and their costs. `costs` has a row for each letter said; row 0 is for a slot that is passed."""
    slots, deepest = costs.shape[1], tree.depths.max()
    rows, finished = (
        np.zeros((deepest + 1, slots + 1), np.float32),
        np.empty(deepest + 1, np.float32),
    )
    for slot in range(slots):
        rows[0, slot + 1] = rows[0, slot] + costs[0, slot]
    finished[0] = np.inf  # the best way to use all slots on a beginning of the name
    entries, totals = np.full(count, -1, np.int32), np.full(count, np.inf, np.float32)
    node = 0
    while node < len(tree.letters):
        depth, letter = tree.depths[node], tree.letters[node]
        least = _next_row(rows, depth, costs, letter, missed[letter])
        finished[depth] = min(finished[depth - 1], rows[depth, slots]) if partial else np.inf
        if min(least, finished[depth]) > totals[-1]:
            node = tree.after[node]
            continue
        for place in range(tree.offsets[node], tree.offsets[node + 1]):
            _offer(entries, totals, tree.entries[place], min(rows[depth, slots], finished[depth]))
        node += 1
    return entries, totals


@step
def _next_row(rows: F32, depth: int, costs: F32, letter: int, missed: float) -> float:
    """One row of edit distance. Returns its least cost."""
    above, row, paired, passed = rows[depth - 1], rows[depth], costs[letter], costs[0]
    least = cost = row[0] = above[0] + missed
    for slot in range(len(passed)):
        cost = min(min(above[slot] + paired[slot], above[slot + 1] + missed), cost + passed[slot])
        row[slot + 1], least = cost, min(least, cost)
    return least  # type: ignore[no-any-return]


@step
def _offer(entries: I32, totals: F32, entry: int, total: float) -> None:
    """Keep the best entries in order, each once."""
    place = len(entries) - 1
    if total > totals[place]:
        return
    for other in range(len(entries)):
        place = other if entries[other] == entry else place
    if (total, entry) >= (totals[place], entries[place]):
        return
    while place and (totals[place - 1], entries[place - 1]) > (total, entry):
        entries[place], totals[place] = entries[place - 1], totals[place - 1]
        place -= 1
    entries[place], totals[place] = entry, total
