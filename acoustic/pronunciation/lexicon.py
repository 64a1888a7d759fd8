"""Pronunciations of words, as flat arrays from which the search's prefix tree is built."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, I64, offsets_of
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.store import Content
from ...core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ...core.word_forms import canonical
from .lexicon_files import read_pronunciations, without_stress

SILENCE, GARBAGE = 0, 1
"""Every phone set starts with silence, and with the phone that stands for any unknown word."""
UNKNOWN_ENTRY = 0
"""Every lexicon starts with `<unk>`, said as one garbage phone."""

TAG = re.compile(r"<.*>|\[.*\]|![A-Za-z_]+|#\d+")
"""Markers and fillers, which are not said as they are spelled."""

Entry = tuple[str, Sequence[str]] | tuple[str, Sequence[str], float]

_SPECIAL_PHONES = ("SIL", "SPN")
_MAX_PHONES = 500
_INITIAL_PAUSE_PROBABILITY = 0.5


@dataclass(frozen=True, eq=False)
class Lexicon:
    """A pronunciation dictionary. Make one with `read` or `of`.

    An entry is a word and one way to say it. Entries are sorted by word, and the first is `<unk>`,
    said as one garbage phone.

    Example:
        >>> from relattice import acoustic
        >>> lexicon = acoustic.Lexicon.of([("read", ["R", "IY", "D"]), ("read", ["R", "EH", "D"])])
        >>> lexicon.pronunciations("READ")
        [('R', 'IY', 'D'), ('R', 'EH', 'D')]
    """

    vocabulary: Vocabulary
    phones: tuple[str, ...]
    words: I32
    """Each entry's word."""
    offsets: I64
    spellings: I32
    """Entry e has the phones spellings[offsets[e] : offsets[e + 1]]."""
    costs: F32
    """How much less likely each entry is than its word's likeliest, as a negative log."""
    pauses: F32
    """The probability of silence after each entry."""

    shipped_once = True

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "Lexicon":
        """Make a lexicon in Python.

        Args:
            entries: Tuples of (word, phones) or (word, phones, probability). A word may come
                several times.
        """
        probabilities = {
            (canonical(word), tuple(phones)): rest[0] if rest else 1.0
            for word, phones, *rest in entries
        }
        if silent := [word for word, phones in probabilities if not phones]:
            raise InputError(f"no phones are given for {some(silent)}")
        if impossible := [word for (word, _), value in probabilities.items() if not value > 0]:
            raise InputError(f"a probability must be above 0, unlike that of {some(impossible)}")

        vocabulary = Vocabulary(word for word, _ in probabilities)
        ids = {entry: vocabulary.id(entry[0]) for entry in probabilities}
        kept = sorted((entry for entry, id in ids.items() if id > UNKNOWN), key=ids.__getitem__)
        phone_set, numbers = _number_phones({phone for _, phones in kept for phone in phones})
        spellings = [numbers[phone] for _, phones in kept for phone in phones]
        costs = [-math.log(probabilities[entry]) for entry in kept]
        return cls(
            vocabulary,
            phone_set,
            words=np.array([UNKNOWN, *(ids[entry] for entry in kept)], np.int32),
            offsets=offsets_of([1, *(len(phones) for _, phones in kept)]),
            spellings=np.array([GARBAGE, *spellings], np.int32),
            costs=np.array([0.0, *costs], np.float32),
            pauses=np.full(len(kept) + 1, _INITIAL_PAUSE_PROBABILITY, np.float32),
        )

    @classmethod
    def read(cls, path: StrPath) -> "Lexicon":
        """Read a lexicon file. ARPAbet's stress marks are dropped.

        Args:
            path: Lines of `word phone...` in the style of CMUdict, Sphinx, Kaldi, MFA or HTK, with
                or without probabilities; or a table with the headings `word` and `phones`.
        """
        entries = without_stress(read_pronunciations(path))
        try:
            return cls.of(entries)
        except InputError as error:
            raise InputError(error.cause, path) from None

    def entries(self, word: str) -> range:
        """The numbers of a `word`'s entries, found in any letter case; none if it has none."""
        found = word if word in self.vocabulary else self.vocabulary.spelled(canonical(word))
        if found is None:
            return range(0)
        id = self.vocabulary.id(found)
        return range(self._first_entries[id], self._first_entries[id + 1])

    def _entry_ranges(self, words: Sequence[str]) -> tuple[I64, I64]:
        """The `entries` of many words: where each one's begin, and how many they are."""
        ids = self.vocabulary.ids(words)
        bounds = np.array(self._first_entries)
        firsts = bounds[ids]
        counts = bounds[ids + 1] - firsts
        for place in np.flatnonzero(ids == UNKNOWN).tolist():
            entries = self.entries(words[place])
            firsts[place] = entries.start
            counts[place] = len(entries)
        return firsts, counts

    def spelling(self, entry: int) -> list[int]:
        """The phones of an `entry`, as their places in `phones`."""
        numbers: list[int] = self.spellings[self.offsets[entry] : self.offsets[entry + 1]].tolist()
        return numbers

    def pronunciations(self, word: str) -> list[tuple[str, ...]]:
        """The phones of each way to say a `word`, found in any letter case."""
        return [
            tuple(self.phones[phone] for phone in self.spelling(entry))
            for entry in self.entries(word)
        ]

    def check_covers(self, spoken: Sequence[str], fate: str, path: StrPath | None) -> None:
        """Warn of words that have no pronunciation, and raise InputError if they are most.

        Args:
            spoken: All the words of some transcripts, with repeats.
            fate: What becomes of such words, for the warning: "aligned as <unk>".
            path: The transcripts' file or folder, for the error.
        """
        counts = Counter(spoken)
        unknown = Counter({word: count for word, count in counts.items() if not self.entries(word)})
        names = some(word for word, _ in unknown.most_common())
        share = unknown.total() / max(len(spoken), 1)
        if share > 0.5:
            raise InputError(
                f"most words of the transcripts have no pronunciation in the lexicon: {names}", path
            )
        if unknown:
            count = counted(len(unknown), "word")
            warn(f"no pronunciation for {count} ({share:.1%} of the speech), {fate}: {names}")

    def extended(self, entries: Iterable[Entry]) -> "Lexicon":
        """A copy with more words.

        Args:
            entries: As in `of`, for words that it lacks and in its own phones.
        """
        more = Lexicon.of(entries).with_phones(self.phones)
        new = slice(UNKNOWN_ENTRY + 1, None)
        new_words = more.words[new] + np.int32(len(self.vocabulary) - len(MARKERS))
        new_ends = more.offsets[2:] - 1 + len(self.spellings)
        new_pauses = np.full_like(more.pauses[new], np.median(self.pauses))
        return Lexicon(
            Vocabulary((*self.vocabulary, *more.vocabulary)),
            self.phones,
            words=np.append(self.words, new_words),
            offsets=np.append(self.offsets, new_ends),
            spellings=np.append(self.spellings, more.spellings[new]),
            costs=np.append(self.costs, more.costs[new]),
            pauses=np.append(self.pauses, new_pauses),
        )

    def with_phones(self, phones: tuple[str, ...]) -> "Lexicon":
        """The same lexicon in the numbering of an acoustic model's `phones`."""
        if phones == self.phones:
            return self
        if missing := [phone for phone in self.phones if phone not in phones]:
            raise InputError(
                f"the lexicon uses phones that the acoustic model lacks: {some(missing)}"
            )
        numbers = np.array([phones.index(phone) for phone in self.phones], np.int32)
        return replace(self, phones=phones, spellings=numbers[self.spellings])

    @cached_property
    def _first_entries(self) -> list[int]:
        word_ids = np.arange(len(self.vocabulary) + 1)
        firsts: list[int] = np.searchsorted(self.words, word_ids).tolist()
        return firsts

    def content(self) -> Content:
        """The arrays that a stored acoustic model holds of it."""
        return {
            "vocabulary": self.vocabulary.to_array(),
            "phones": self.phones,
            "entries": np.bincount(self.words, minlength=len(self.vocabulary)).astype(np.int32),
            "lengths": np.diff(self.offsets).astype(np.int32),
            "spellings": self.spellings.astype(np.uint16),
            "costs": self.costs,
            "pauses": self.pauses,
        }

    @classmethod
    def from_content(cls, content: Content) -> "Lexicon":
        """The reverse of `content`. Raises ValueError if the arrays do not fit together."""
        vocabulary = Vocabulary.from_array(content["vocabulary"])
        phones = tuple(content["phones"])
        lengths = content["lengths"]
        spellings = content["spellings"].astype(np.int32)
        costs = content["costs"].astype(np.float32)
        pauses = content["pauses"].astype(np.float32)
        if not (
            content["entries"].sum() == len(lengths) == len(costs) == len(pauses)
            and lengths.min() > 0
            and lengths.sum() == len(spellings)
            and 0 <= spellings.min() <= spellings.max() < len(phones)
            and np.isfinite(costs).all()
            and 0 < pauses.min() <= pauses.max() < 1
        ):
            raise ValueError("the parts of the lexicon do not fit together")
        words = np.repeat(np.arange(len(vocabulary), dtype=np.int32), content["entries"])
        return cls(vocabulary, phones, words, offsets_of(lengths), spellings, costs, pauses)


def _number_phones(used: set[str]) -> tuple[tuple[str, ...], dict[str, int]]:
    """The phone set, and each used phone's place in it. `sil` and `spn` count in either case."""
    ordinary = sorted(phone for phone in used if phone.upper() not in _SPECIAL_PHONES)
    phones = (*_SPECIAL_PHONES, *ordinary)
    if len(phones) > _MAX_PHONES:
        raise InputError(f"the lexicon has {len(phones):,} phones, and the limit is {_MAX_PHONES}")
    numbers = {phone: phones.index(phone if phone in phones else phone.upper()) for phone in used}
    return phones, numbers
