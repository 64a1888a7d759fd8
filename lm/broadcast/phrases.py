"""Phrases: runs of words that a model takes as one unit, found by joining adjacent units again and again."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, get_args

import numpy as np

from ...core.arrays import F64, I32, I64, Bools, frozen
from ...core.errors import InputError, StrPath, counted, warn
from ...core.io.tables import listed_words, read_list
from ...core.io.text import write_lines
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, UNKNOWN, Vocabulary
from ..ngram.count_tables import PairTable
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace

Criterion = Literal["count", "likelihood"]
Words = tuple[str, ...]
Join = tuple[Words, Words]
JOINER = "_"
_LEAST_PER_PASS, _SENTENCES_AT_ONCE = 64, 1 << 16
_MOST_WORDS = 100


class Phrases:
    """Joins of two units, in the order in which they were learned and are applied. A unit is its words."""

    def __init__(self, joins: Iterable[tuple[Sequence[str], Sequence[str]]]) -> None:
        self.joins: list[Join] = [(tuple(left), tuple(right)) for left, right in joins]
        made: set[Words] = set()
        for number, (left, right) in enumerate(self.joins, 1):
            if not all(len(unit) == 1 or unit in made for unit in (left, right)):
                raise InputError(
                    f'a part of "{_line(left, right)}" is no word, and no earlier phrase',
                    place=number,
                )
            made.add(left + right)

    @classmethod
    def read(cls, path: StrPath) -> "Phrases":
        """From lines such as `going to + be`. Without the plus, words are joined from the left."""
        joins: dict[Join, None] = {}
        made: set[Words] = set()
        for number, line in read_list(path):
            words = line.split() if " + " in line else listed_words(line)
            cut = next((place for place in range(1, len(words) - 1) if words[place] == "+"), 0)
            if len(words) == 1 or (
                words.count("+") > 1 and len(words) > 4 and "+" not in (words[0], words[-1])
            ):
                raise InputError(
                    f'expected two or more words apart, with at most one plus; found "{line[:60]}"',
                    path,
                    number,
                )
            parts = [tuple(words[:cut]), tuple(words[cut + 1 :])] if cut else [tuple(words)]
            if any(len(part) > _MOST_WORDS and part not in made for part in parts):
                raise InputError(
                    f"a phrase has {len(words):,} words, and the limit is {_MOST_WORDS}",
                    path,
                    number,
                )
            steps = [
                (part[:end], part[end : end + 1])
                for part in parts
                for end in range(1, len(part))
                if part not in made
            ]
            for left, right in [*steps, *([(parts[0], parts[1])] if cut else [])]:
                joins[left, right] = None
                made.add(left + right)
        return cls(joins)

    def write(self, path: StrPath) -> None:
        write_lines(path, (_line(*join) for join in self.joins))

    @cached_property
    def units(self) -> dict[str, Words]:
        """Each phrase's name, such as `going_to_be`, and its words."""
        return {name_of(left + right): left + right for left, right in self.joins}

    def first(self, count: int) -> "Phrases":
        """The phrases that were learned first."""
        made: set[Words] = set()
        for length, (left, right) in enumerate(self.joins):
            made.add(left + right)
            if len(made) > count:
                return Phrases(self.joins[:length])
        return self

    def over(self, vocabulary: Vocabulary) -> "Phrases":
        """Those whose words the vocabulary has, in its letter case."""
        spelled = (
            [[vocabulary.spelled(word) or "" for word in unit] for unit in join]
            for join in self.joins
        )
        return Phrases((left, right) for left, right in spelled if all(left + right))

    def segment(self, text: TextSource, *, jobs: int | None = None) -> Text:
        """The text with phrases as words, over its vocabulary and their names."""
        text = as_text(text)
        text = replace(text, vocabulary=Vocabulary([*text.vocabulary, *self.units]))
        for joins in self._passes():
            text = _joined(text, joins, jobs)
        return text

    def _passes(self) -> Iterator[list[Join]]:
        """Runs of joins whose order does not matter, so that one pass over the text can make them all."""
        taken = _Pass()
        for join in self.joins:
            if not taken.admit(join):
                yield taken.joins
                (taken := _Pass()).admit(join)
        yield from [taken.joins] if taken.joins else []

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'phrase')}>"


def name_of(words: Words) -> str:
    return JOINER.join(words)


def _line(left: Words, right: Words) -> str:
    return " ".join([*left, "+", *right])


class _Pass:
    """Joins that compete for no word: no unit is the left of one and the right of another, or is made by one."""

    def __init__(self) -> None:
        self.joins: list[Join] = []
        self._no_left: set[Words] = set()
        self._no_right: set[Words] = set()

    def admit(self, join: Join) -> bool:
        left, right = join
        if left in self._no_left or right in self._no_right:
            return False
        self.joins.append(join)
        self._no_left.update((right, left + right))
        self._no_right.update((left, left + right))
        return True


def find_phrases(
    text: TextSource,
    count: int,
    by: Criterion = "likelihood",
    vocabulary: VocabularySource = None,
    *,
    jobs: int | None = None,
) -> Phrases:
    """Join the pairs that are commonest, or that raise the unigram likelihood most, until there are `count` phrases."""
    if count < 0 or by not in get_args(Criterion):
        raise InputError(
            f"expected 0 or more phrases, by {' or '.join(get_args(Criterion))}; found {count}, {by}"
        )
    text = as_text(text, vocabulary)
    units: list[Words] = [(word,) for word in text.vocabulary]
    words, joins = len(units), list[Join]()
    for _ in track(range(count), "Passes"):
        taken, room = _Pass(), count - (len(units) - words)
        if not room:
            break
        for left, right in _best_pairs(
            text, by, min(room, max(_LEAST_PER_PASS, len(joins) // 2)), words, jobs
        ):
            taken.admit((units[left], units[right]))
        if not taken.joins:
            warn(f"the text has only {counted(len(units) - words, 'phrase')}")
            break
        joins += taken.joins
        units = list(dict.fromkeys([*units, *(left + right for left, right in taken.joins)]))
        text = _joined(replace(text, vocabulary=Vocabulary(map(name_of, units))), taken.joins, jobs)
    return Phrases(joins)


def _best_pairs(
    text: Text, by: Criterion, most: int, words: int, jobs: int | None
) -> list[list[int]]:
    """Among those seen more than once, best first."""
    pairs, counts = PairTable.count(text, 1, 1, Workspace(), jobs), text.counts().astype(np.float64)
    lefts, rights = np.repeat(np.arange(len(counts)), np.diff(pairs.offsets)), pairs.successors
    counts[BOS], joinable = 0, np.arange(len(counts)) > UNKNOWN
    joinable[:words] &= [JOINER not in word for word in text.vocabulary.words[:words]]
    gains = (
        pairs.counts.astype(np.float64)
        if by == "count"
        else _gains(pairs.counts, lefts, rights, counts)
    )
    gains[~(joinable[lefts] & joinable[rights])] = 0
    for word in text.vocabulary.words[
        :words
    ]:  # one that is spelled like a phrase keeps that from being made
        for cut in (place for place, letter in enumerate(word) if letter == JOINER):
            place = pairs.places(
                text.vocabulary.ids([word[:cut]]), text.vocabulary.ids([word[cut + 1 :]])
            )
            gains[place[place >= 0]] = 0
    best = np.flatnonzero(
        gains >= max(np.partition(gains, -most)[-most] if most < len(gains) else 0, 1e-9)
    )
    best = best[np.argsort(-gains[best], kind="stable")[:most]]
    return np.column_stack([lefts[best], rights[best]]).tolist()  # type: ignore[no-any-return]


def _gains(seen: I32, lefts: I64, rights: I32, counts: F64) -> F64:
    """The rise in the text's unigram log likelihood if a pair becomes a unit; 0 for one rarer than chance."""

    def f(values: F64) -> F64:
        return values * np.log(np.maximum(values, 1))

    same, total = lefts == rights, counts.sum()
    joined = np.where(same, np.minimum(seen, counts[lefts] // 2), seen)
    left = f(counts[lefts] - joined * (1 + same)) - f(counts[lefts])
    right = np.where(same, 0, f(counts[rights] - joined) - f(counts[rights]))
    gains = f(joined) + left + right - f(total - joined) + f(total)
    return np.where(joined * total > counts[lefts] * counts[rights], gains, 0)


def _joined(text: Text, units: Sequence[Join], jobs: int | None) -> Text:
    """The text after one pass. Its vocabulary has the phrases already; one with an unknown part is not made."""
    joins = np.array(
        [text.vocabulary.ids(map(name_of, (left, right, left + right))) for left, right in units]
    )
    size, joins = len(text.vocabulary), joins[(joins > UNKNOWN).all(axis=1)]
    joins = joins[np.lexsort(joins.T[::-1])]
    starts, is_right = (
        np.searchsorted(joins[:, 0], np.arange(size + 1)),
        np.bincount(joins[:, 1], minlength=size) > 0,
    )
    bounds = [*text.offsets[:-1:_SENTENCES_AT_ONCE], len(text.words)]
    pieces = (text.words[start:end] for start, end in pairwise(bounds))
    words = np.concatenate(
        list(parallel_map(lambda piece: _join(piece, starts, is_right, joins), pieces, jobs))
    )
    offsets = np.append(np.flatnonzero(words == BOS), len(words))
    return replace(text, words=frozen(words, np.int32), offsets=frozen(offsets, np.int64))


@kernel
def _join(words: I32, starts: I64, is_right: Bools, joins: I32) -> I32:
    joined, filled, last = np.empty(len(words), np.int32), 0, 0
    for word in words:
        low, high = starts[last], starts[last + 1]
        if is_right[word] & (low < high):
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if joins[middle, 1] <= word else (low, middle)
            if joins[low, 1] == word:
                joined[filled - 1], last = joins[low, 2], 0
                continue
        joined[filled] = last = word
        filled += 1
    return joined[:filled]
