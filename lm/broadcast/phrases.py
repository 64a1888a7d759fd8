"""Phrases, from Klakow et al.'s Broadcast News paper: runs of words that a model takes as one unit.

They are found by joining adjacent units again and again, as in byte-pair encoding. Joins that
compete for no word are made in one pass over the text, so a few hundred phrases take few passes.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Literal, get_args

import numpy as np

from ...core.arrays import F64, I32, I64, Bools, frozen
from ...core.errors import InputError, StrPath, counted, warn
from ...core.io.output_names import check_output_name
from ...core.io.tables import listed_words, read_list
from ...core.io.text import write_lines
from ...core.runtime.jobs import parallel_map
from ...core.runtime.kernels import kernel
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EPSILON, UNKNOWN, Vocabulary
from ...core.word_forms import split_words
from ..ngram.count_tables import PairTable
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace

Criterion = Literal["count", "likelihood"]
Words = tuple[str, ...]
Join = tuple[Words, Words]
JOINER = "_"
_MIN_CANDIDATES_PER_PASS = 64
_SENTENCES_PER_PIECE = 1 << 16
_MAX_PHRASE_WORDS = 100
# The columns of a pass's table of joins.
_LEFT, _RIGHT, _PHRASE = range(3)


class Phrases:
    """A list of phrases, as the joins that make them. Get one from `find_phrases` or `read`.

    Args:
        joins: Pairs of units, in the order in which they are applied. A unit is a sequence of
            words: one word, or the phrase of an earlier join.

    >>> from relattice import lm
    >>> phrases = lm.Phrases([(["going"], ["to"]), (["going", "to"], ["be"])])
    >>> list(phrases.segment(lm.Text.of(["it is going to be fine"])))
    [['it', 'is', 'going_to_be', 'fine']]
    """

    def __init__(self, joins: Iterable[tuple[Sequence[str], Sequence[str]]]) -> None:
        self.joins: list[Join] = [(tuple(left), tuple(right)) for left, right in joins]
        made: set[Words] = set()
        for number, (left, right) in enumerate(self.joins, 1):
            if not all(len(unit) == 1 or unit in made for unit in (left, right)):
                cause = f'a part of "{_line(left, right)}" is no word, and no earlier phrase'
                raise InputError(cause, place=number)
            made.add(left + right)

    @classmethod
    def read(cls, path: StrPath) -> "Phrases":
        """Read lines such as `going to + be` from `path`. With no plus, words join in order."""
        joins: dict[Join, None] = {}
        made: set[Words] = set()
        for number, line in read_list(path):
            try:
                new_joins = _joins_of_line(line, made)
            except InputError as error:
                raise InputError(error.cause, path, number) from None
            joins.update(dict.fromkeys(new_joins))
            made.update(left + right for left, right in new_joins)
        return cls(joins)

    def write(self, path: StrPath) -> None:
        """Write a line for each join to `path`, or to standard output for "-"."""
        check_phrases_name(path)
        write_lines(path, (_line(*join) for join in self.joins))

    @cached_property
    def units(self) -> dict[str, Words]:
        """Each phrase's name, such as `going_to_be`, and its words."""
        return {name_of(left + right): left + right for left, right in self.joins}

    def first(self, count: int) -> "Phrases":
        """The `count` phrases that were learned first."""
        made: set[Words] = set()
        for length, (left, right) in enumerate(self.joins):
            made.add(left + right)
            if len(made) > count:
                return Phrases(self.joins[:length])
        return self

    def over(self, vocabulary: Vocabulary) -> "Phrases":
        """The phrases whose words `vocabulary` has, in its letter case."""

        def spelled(unit: Words) -> list[str]:
            return [vocabulary.spelled(word) or "" for word in unit]

        joins = ((spelled(left), spelled(right)) for left, right in self.joins)
        return Phrases((left, right) for left, right in joins if all(left + right))

    def segment(self, text: TextSource, *, jobs: int | None = None) -> Text:
        """Apply the joins to a text, in their order.

        Args:
            text: A file or files with a sentence on each line, or a `Text`.
            jobs: How many cores to use. By default, all.

        Returns:
            The text with phrases as words, over its vocabulary and then the phrases' names.
        """
        text = as_text(text)
        text = replace(text, vocabulary=Vocabulary([*text.vocabulary, *self.units]))
        for joins in self._passes():
            text = _apply_joins(text, joins, jobs)
        return text

    def _passes(self) -> Iterator[list[Join]]:
        """Runs of joins whose order does not matter, so that one pass can make them all."""
        current = _Pass()
        for join in self.joins:
            if current.conflicts_with(join):
                yield current.joins
                current = _Pass()
            current.add(join)
        if current.joins:
            yield current.joins

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'phrase')}>"


def name_of(words: Words) -> str:
    """A phrase's spelling in a vocabulary or a lexicon."""
    return JOINER.join(words)


def check_phrases_name(path: StrPath) -> None:
    """Refuse a name that promises something other than a list of phrases."""
    check_output_name(path, what="phrases")


def _line(left: Words, right: Words) -> str:
    return " ".join([*left, "+", *right])


def _joins_of_line(line: str, made: set[Words]) -> list[Join]:
    """The joins that make a line's phrase. A plus at either end of the line is a word."""
    words = tuple(split_words(line) if " + " in line else listed_words(line))
    is_ambiguous = words.count("+") > 1 and len(words) > 4 and "+" not in (words[0], words[-1])
    if len(words) == 1 or is_ambiguous:
        raise InputError(
            f'expected two or more words apart, with at most one plus; found "{line[:60]}"'
        )
    parts = [words]
    if "+" in words[1:-1]:
        plus = words.index("+", 1)
        parts = [words[:plus], words[plus + 1 :]]
    joins = []
    for part in parts:
        if part in made:
            continue
        if len(part) > _MAX_PHRASE_WORDS:
            raise InputError(
                f"a phrase has {len(words):,} words, and the limit is {_MAX_PHRASE_WORDS}"
            )
        joins += [(part[:end], part[end : end + 1]) for end in range(1, len(part))]
    if len(parts) == 2:
        joins.append((parts[0], parts[1]))
    return joins


class _Pass:
    """Joins that compete for no word.

    No unit is the left of one and the right of another, and none uses what another makes.
    """

    def __init__(self) -> None:
        self.joins: list[Join] = []
        self._barred_as_left: set[Words] = set()
        self._barred_as_right: set[Words] = set()

    def conflicts_with(self, join: Join) -> bool:
        left, right = join
        return left in self._barred_as_left or right in self._barred_as_right

    def add(self, join: Join) -> None:
        left, right = join
        self.joins.append(join)
        self._barred_as_left.update((right, left + right))
        self._barred_as_right.update((left, left + right))


def find_phrases(
    text: TextSource,
    count: int,
    by: Criterion = "likelihood",
    vocabulary: VocabularySource = None,
    *,
    jobs: int | None = None,
) -> Phrases:
    """Find phrases as Klakow et al. do, by joining the best adjacent units again and again.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        count: How many phrases to find. If the text has fewer, there is a warning.
        by: "likelihood" joins the pairs that raise the unigram likelihood most, and "count" the
            commonest. A pair that was seen only once is never joined.
        vocabulary: The words that may join, as for `train_ngram`.
        jobs: How many cores to use. By default, all.

    Returns:
        The phrases, in the order in which they were learned.

    >>> from relattice import lm
    >>> len(lm.find_phrases("books.txt", 5))
    5
    """
    if count < 0 or by not in get_args(Criterion):
        criteria = " or ".join(get_args(Criterion))
        raise InputError(f"expected 0 or more phrases, by {criteria}; found {count}, {by}")
    text = as_text(text, vocabulary)
    word_count = len(text.vocabulary)
    units: list[Words] = [(word,) for word in text.vocabulary]
    joins: list[Join] = []
    for _ in track(range(count), "Passes"):
        found = len(units) - word_count
        if found == count:
            break
        most = min(count - found, max(_MIN_CANDIDATES_PER_PASS, len(joins) // 2))
        current = _Pass()
        for left, right in _best_pairs(text, by, most, word_count, jobs):
            join = (units[left], units[right])
            if not current.conflicts_with(join):
                current.add(join)
        if not current.joins:
            warn(f"the text has {'only ' if found else ''}{counted(found, 'phrase')}")
            break
        joins += current.joins
        units = list(dict.fromkeys([*units, *(left + right for left, right in current.joins)]))
        text = replace(text, vocabulary=Vocabulary(map(name_of, units)))
        text = _apply_joins(text, current.joins, jobs)
    return Phrases(joins)


def _best_pairs(
    text: Text, by: Criterion, most: int, word_count: int, jobs: int | None
) -> list[tuple[int, int]]:
    """The ids of the best pairs of units, best first. The first `word_count` ids are words."""
    pairs = PairTable.count(text, distance=1, cutoff=1, workspace=Workspace(), jobs=jobs)
    lefts = np.repeat(np.arange(len(text.vocabulary)), np.diff(pairs.offsets))
    rights = pairs.successors
    if by == "count":
        gains = pairs.counts.astype(np.float64)
    else:
        unit_counts = text.counts().astype(np.float64)
        unit_counts[BOS] = 0
        gains = _likelihood_gains(pairs.counts, lefts, rights, unit_counts)

    # A word that is spelled like a phrase joins nothing, and keeps that phrase from being made.
    joinable = np.arange(len(text.vocabulary)) > UNKNOWN
    for id, word in enumerate(text.vocabulary.words[:word_count]):
        if JOINER in word:
            joinable[id] = False
            gains[_pairs_spelled_as(word, pairs, text.vocabulary)] = 0
    gains[~(joinable[lefts] & joinable[rights])] = 0

    threshold = np.partition(gains, -most)[-most] if most < len(gains) else 0
    best = np.flatnonzero(gains >= max(threshold, 1e-9))
    best = best[np.argsort(-gains[best], kind="stable")[:most]]
    return list(zip(lefts[best].tolist(), rights[best].tolist(), strict=True))


def _pairs_spelled_as(word: str, pairs: PairTable, vocabulary: Vocabulary) -> I64:
    """The places in the table of the pairs whose phrase would have this name."""
    cuts = [place for place, letter in enumerate(word) if letter == JOINER]
    lefts = vocabulary.ids(word[:cut] for cut in cuts)
    rights = vocabulary.ids(word[cut + 1 :] for cut in cuts)
    places = pairs.places(lefts, rights)
    return places[places >= 0]


def _likelihood_gains(pair_counts: I32, lefts: I64, rights: I32, counts: F64) -> F64:
    """The rise in unigram log likelihood if a pair becomes a unit; 0 for one rarer than chance."""

    def x_log_x(values: F64) -> F64:
        return values * np.log(np.maximum(values, 1))

    total = counts.sum()
    left_counts = counts[lefts]
    right_counts = counts[rights]
    # A unit that is joined with itself loses two uses to each join.
    is_doubled = lefts == rights
    joined = np.where(is_doubled, np.minimum(pair_counts, left_counts // 2), pair_counts)
    left_loss = np.where(is_doubled, 2 * joined, joined)
    left_change = x_log_x(left_counts - left_loss) - x_log_x(left_counts)
    right_change = np.where(is_doubled, 0, x_log_x(right_counts - joined) - x_log_x(right_counts))
    gains = x_log_x(joined) + left_change + right_change - x_log_x(total - joined) + x_log_x(total)
    return np.where(joined * total > left_counts * right_counts, gains, 0)


def _apply_joins(text: Text, joins: Sequence[Join], jobs: int | None) -> Text:
    """The text after one pass. Its vocabulary has the phrases; none has an unknown part."""
    vocabulary = text.vocabulary
    rows = [vocabulary.ids(map(name_of, (left, right, left + right))) for left, right in joins]
    table = np.array(rows)
    table = table[(table > UNKNOWN).all(axis=1)]
    table = table[np.lexsort((table[:, _RIGHT], table[:, _LEFT]))]
    starts = np.searchsorted(table[:, _LEFT], np.arange(len(vocabulary) + 1))
    is_right = np.bincount(table[:, _RIGHT], minlength=len(vocabulary)) > 0

    bounds = [*text.offsets[:-1:_SENTENCES_PER_PIECE], len(text.words)]
    pieces = (text.words[start:end] for start, end in pairwise(bounds))
    joined = parallel_map(lambda piece: _join_pairs(piece, starts, is_right, table), pieces, jobs)
    words = np.concatenate(list(joined))
    offsets = np.append(np.flatnonzero(words == BOS), len(words))
    return replace(text, words=frozen(words, np.int32), offsets=frozen(offsets, np.int64))


@kernel
def _join_pairs(words: I32, starts: I64, is_right: Bools, table: I32) -> I32:
    """Replace each pair of the table by its phrase, from left to right."""
    joined = np.empty(len(words), np.int32)
    filled = 0
    previous = EPSILON
    for word in words:
        low = starts[previous]
        high = starts[previous + 1]
        if is_right[word] & (low < high):
            while high - low > 1:
                middle = (low + high) >> 1
                if table[middle, _RIGHT] <= word:
                    low = middle
                else:
                    high = middle
            if table[low, _RIGHT] == word:
                joined[filled - 1] = table[low, _PHRASE]
                previous = EPSILON  # a new phrase joins nothing more in this pass
                continue
        joined[filled] = word
        filled += 1
        previous = word
    return joined[:filled]
