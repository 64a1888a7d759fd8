"""Pronunciations of words."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import F32, I32, I64, offsets_of
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.store import Content
from ...core.io.tables import list_lines
from ...core.io.text import read_lines
from ...core.vocabulary import MARKERS, UNKNOWN, Vocabulary

SILENCE, GARBAGE = 0, 1
"""Every phone set starts with silence, and with the phone that stands for any unknown word."""

Entry = tuple[str, Sequence[str]] | tuple[str, Sequence[str], float]

_SPECIAL_PHONES = ("SIL", "SPN")
_MOST_PHONES, _MOST_IN_A_WORD = 500, 1000
_COMMENTS = (";;", "##", "# ")
_COLUMNS = {
    "word": "word words",
    "probability": "probability prob",
    "phones": "phones phonemes pronunciation pron",
}
_NUMBER = re.compile(r"(?:\d*+[.,]\d++|1\.?|\d(?=e))(?:e-\d+)?", re.IGNORECASE)
_VARIANT_MARK = re.compile(r"(?<=.)\(\d+\)$")
_STRESSED_VOWEL = re.compile(r"(AA|AE|AH|AO|AW|AY|EH|ER|EY|IH|IY|OW|OY|UH|UW)[012]")


@dataclass(frozen=True, eq=False)
class Lexicon:
    """Entries, each a word and one way to say it, sorted by word. The first is `<unk>`, said as one garbage phone."""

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
        """From (word, phones) or (word, phones, probability). A word may come several times."""
        said = {(word, tuple(phones)): rest[0] if rest else 1.0 for word, phones, *rest in entries}
        if silent := [word for word, phones in said if not phones]:
            raise InputError(f"no phones are given for {some(silent)}")
        vocabulary = Vocabulary(word for word, _ in said)
        ids = {entry: id for entry in said if (id := vocabulary.id(entry[0])) > UNKNOWN}
        kept = sorted(ids, key=ids.__getitem__)
        used = {phone for _, phones in kept for phone in phones}
        phones = (
            *_SPECIAL_PHONES,
            *sorted(phone for phone in used if phone.upper() not in _SPECIAL_PHONES),
        )
        if len(phones) > _MOST_PHONES:
            raise InputError(
                f"the lexicon has {len(phones):,} phones, and the limit is {_MOST_PHONES}"
            )
        numbers = {
            phone: phones.index(phone if phone in phones else phone.upper()) for phone in used
        }
        return cls(
            vocabulary,
            phones,
            np.array([UNKNOWN, *(ids[entry] for entry in kept)], np.int32),
            offsets_of([1, *(len(phones) for _, phones in kept)]),
            np.array(
                [GARBAGE, *(numbers[phone] for _, phones in kept for phone in phones)], np.int32
            ),
            np.array([0.0, *(-math.log(said[entry]) for entry in kept)], np.float32),
            np.full(len(kept) + 1, 0.5, np.float32),
        )

    @classmethod
    def read(cls, path: StrPath) -> "Lexicon":
        """From `word phone...` lines in the style of CMUdict, Sphinx or Kaldi (also with probabilities).

        ARPAbet's stress marks are dropped.
        """
        lines = [(number, line.strip()) for number, line in read_lines(path) if line.strip()]
        rows = list_lines(
            [each for each in lines if not each[1].startswith(_COMMENTS)], path, _COLUMNS
        )
        entries = [entry for number, line in rows if (entry := _parse(line, path, number))]
        if not entries:
            raise InputError("the lexicon has no words", path)
        used = {phone for _, phones, _ in entries for phone in phones}
        marked = {phone for phone in used if phone[-1].isdigit()}
        if marked and all(_STRESSED_VOWEL.fullmatch(phone) for phone in marked):
            entries = [
                (word, [phone.rstrip("012") for phone in phones], share)
                for word, phones, share in entries
            ]
        try:
            return cls.of(entries)
        except InputError as error:
            raise InputError(error.cause, path) from None

    def entries(self, word: str) -> range:
        """The entries of a word, found in any letter case; none if it is not in the lexicon."""
        if (found := word if word in self.vocabulary else self.vocabulary.spelled(word)) is None:
            return range(0)
        id = self.vocabulary.id(found)
        return range(self._first_entries[id], self._first_entries[id + 1])

    def spelling(self, entry: int) -> list[int]:
        return self.spellings[self.offsets[entry] : self.offsets[entry + 1]].tolist()  # type: ignore[no-any-return]

    def pronunciations(self, word: str) -> list[tuple[str, ...]]:
        return [
            tuple(self.phones[phone] for phone in self.spelling(entry))
            for entry in self.entries(word)
        ]

    def check_covers(self, spoken: Sequence[str], fate: str, path: StrPath | None) -> None:
        """Warn of the words of some transcripts that have no pronunciation, and refuse if that is most of them."""
        unknown = Counter(
            {word: count for word, count in Counter(spoken).items() if not self.entries(word)}
        )
        names, share = (
            some(word for word, _ in unknown.most_common()),
            unknown.total() / max(len(spoken), 1),
        )
        if share > 0.5:
            raise InputError(
                f"most words of the transcripts have no pronunciation in the lexicon: {names}", path
            )
        if unknown:
            warn(
                f"no pronunciation for {counted(len(unknown), 'word')} ({share:.1%} of the speech), {fate}: {names}"
            )

    def extended(self, entries: Iterable[Entry]) -> "Lexicon":
        """With pronunciations, in its own phones, for words that it lacks."""
        more = Lexicon.of(entries).with_phones(self.phones)
        new = slice(1, None)  # without `<unk>`
        return Lexicon(
            Vocabulary((*self.vocabulary, *more.vocabulary)),
            self.phones,
            np.append(self.words, more.words[new] + np.int32(len(self.vocabulary) - len(MARKERS))),
            np.append(self.offsets, more.offsets[2:] + len(self.spellings) - 1),
            np.append(self.spellings, more.spellings[new]),
            np.append(self.costs, more.costs[new]),
            np.append(self.pauses, np.full_like(more.pauses[new], np.median(self.pauses))),
        )

    def with_phones(self, phones: tuple[str, ...]) -> "Lexicon":
        """The same lexicon in the numbering of an acoustic model's phones."""
        if missing := [phone for phone in self.phones if phone not in phones]:
            raise InputError(
                f"the lexicon uses phones that the acoustic model lacks: {some(missing)}"
            )
        numbers = np.array([phones.index(phone) for phone in self.phones], np.int32)
        spellings = numbers[self.spellings]
        return Lexicon(
            self.vocabulary, phones, self.words, self.offsets, spellings, self.costs, self.pauses
        )

    @cached_property
    def _first_entries(self) -> list[int]:
        return np.searchsorted(self.words, np.arange(len(self.vocabulary) + 1)).tolist()  # type: ignore[no-any-return]

    def content(self) -> Content:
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
        vocabulary, phones = Vocabulary.from_array(content["vocabulary"]), tuple(content["phones"])
        lengths, spellings = content["lengths"], content["spellings"].astype(np.int32)
        costs, pauses = content["costs"].astype(np.float32), content["pauses"].astype(np.float32)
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


def _parse(line: str, path: StrPath, number: int) -> tuple[str, list[str], float] | None:
    fields = line.replace("\t", " ").partition(" #")[0].split()
    if not fields or fields[0].lower() in MARKERS:
        return None
    word, phones, probability = _VARIANT_MARK.sub("", fields[0]), fields[1:], 1.0
    if len(phones) > 1 and _NUMBER.fullmatch(phones[0]):
        probability = float(phones.pop(0).replace(",", "."))
        if len(phones) > 3 and all(
            map(_NUMBER.fullmatch, phones[:3])
        ):  # Kaldi's and MFA's figures for silence
            del phones[:3]
        if not 0 < probability <= 1:
            raise InputError(
                f'the probability of "{word}" must be above 0 and at most 1', path, number
            )
    if not phones:
        raise InputError(
            f'the word "{word[:60]}" has no pronunciation: expected "word phone..."', path, number
        )
    if len(phones) > _MOST_IN_A_WORD:
        raise InputError(
            f"a word has {len(phones):,} phones, and the limit is {_MOST_IN_A_WORD:,}", path, number
        )
    return word, phones, probability
