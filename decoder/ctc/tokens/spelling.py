"""Spelling words in a network's tokens, by their letters or from a lexicon.

A word can be cut into pieces in many ways, and the network may have learned any of them. Dynamic
programming over the word's characters keeps the few shortest, in time linear in its length. Words
and tokens are compared with their accents apart and Korean syllables as jamo, so that it does not
matter which of them is composed.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ....acoustic.pronunciation.lexicon import Lexicon
from ....acoustic.pronunciation.lexicon_files import Pronunciation, read_pronunciations
from ....core.arrays import Bools
from ....core.errors import InputError, StrPath, some, warn
from ....core.vocabulary import MARKERS, Vocabulary
from ....core.word_forms import decomposed, is_turkish, spelling_variants, to_lower, to_upper
from ....lm.vocabulary_map import recasing
from .token_set import SPACE_NAMES, Tokens, is_byte_piece

Spelling = tuple[int, ...]
_PieceTable = dict[str, list[int]]

_MOST_SPELLINGS = 6
_MOST_IN_A_FURTHER_CASE = 2
_LONGEST_WORD = 200
_TURKISH_I = frozenset("\u0131\u0130")
_TURKISH_LETTER = re.compile("[\u011e\u011f\u0130\u0131\u015e\u015f]")
_LEAST_TURKISH_WORDS = 0.05
_COMPATIBILITY_JAMO = re.compile("[\u3131-\u3163]")
_STRESS_MARKS = ("0", "1", "2")
_SILENCE_PHONES = ("sil", "sp", "spn", "nsn", "pau", "h#")


class Speller(Protocol):
    """Anything that gives the token strings of a word."""

    def spellings(self, word: str) -> dict[Spelling, float]:
        """Each way to spell the word, with its cost. It is empty if there is none."""
        ...


class _PieceTables(NamedTuple):
    """For each place in a word, the tokens that may stand there, by their texts' keys."""

    whole: _PieceTable
    first: _PieceTable
    inner: _PieceTable
    last: _PieceTable


class LetterSpeller:
    """Spells words in letters, word pieces or bytes."""

    def __init__(self, tokens: Tokens, *, caseless: bool = False) -> None:
        """If the words are `caseless`, tokens that have both cases spell them in the usual ones."""
        self._key: Callable[[str], str] = _utf8_key if tokens.has_loose_bytes else decomposed
        keys = [self._key(text) for text in tokens.texts]
        usable = tokens.letters & ~_needless_bytes(tokens)

        def table(allowed: Bools) -> _PieceTable:
            ids = defaultdict(list)
            for id in np.flatnonzero(allowed & usable).tolist():
                ids[keys[id]].append(id)
            return dict(ids)

        self._tables = _PieceTables(
            whole=table(tokens.can_be_first & tokens.can_be_last),
            first=table(tokens.can_be_first & tokens.can_be_earlier),
            inner=table(tokens.can_be_later & tokens.can_be_earlier),
            last=table(tokens.can_be_later & tokens.can_be_last),
        )
        bare_mark: list[Spelling] = [(id,) for id in self._tables.first.get("", ())[:1]]
        self._prefixes = {"": bare_mark}
        """The spellings of the starts of words, which many words share."""
        self._longest = max(map(len, keys))
        self._has_pieces = tokens.mark is not None
        self._ambiguous = _ambiguous_characters(self._tables.inner)
        self._letter_ids = {key: ids[0] for key, ids in self._tables.inner.items()}

        alphabet = "".join(tokens.texts)
        self._has_variants = tokens.has_loose_bytes or bool(_COMPATIBILITY_JAMO.search(alphabet))
        self._has_turkish_i = not _TURKISH_I.isdisjoint(alphabet)
        self._has_dot_above = "\u0307" in alphabet
        self._has_sharp_s = "ß" in alphabet
        has_both_cases = alphabet != alphabet.lower() and alphabet != alphabet.upper()
        self._tries_every_case = caseless and has_both_cases

    def spellings(self, word: str) -> dict[Spelling, float]:
        """The shortest few ways to spell a word, if need be in another letter case."""
        if not 0 < len(word) <= _LONGEST_WORD:
            return {}
        if self._tries_every_case:
            return dict.fromkeys(self._in_every_case(word), 0.0)
        return dict.fromkeys(self._spell(word) or self._in_another_case(word), 0.0)

    def _in_another_case(self, word: str) -> list[Spelling]:
        for forms in self._other_cases(word):
            found = [spelling for form in forms for spelling in self._spell(form)]
            if found:
                return found
        return []

    def _other_cases(self, word: str) -> Iterator[Sequence[str]]:
        """Groups of forms, each to be tried only if none before it can be spelled."""
        yield self._small_forms(word)
        capitals = [to_upper(word)]
        if self._has_turkish_i:
            capitals.append(to_upper(word, turkish=True))
        yield capitals
        plain = to_lower(word).replace("ß", "ss").replace("\u2019", "'")
        yield [plain, plain.upper()]

    def _small_forms(self, word: str) -> list[str]:
        """A capital `I` or `SS` can stand for two small forms, where the tokens have both."""
        forms = [to_lower(word)]
        if self._has_turkish_i and "I" in word:
            forms.append(to_lower(word, turkish=True))
        if self._has_dot_above and "\u0130" in word:
            forms.append(word.lower())  # Python keeps the dot apart, and some networks learned that
        if self._has_sharp_s and "SS" in word:
            forms.append(to_lower(word.replace("SS", "ß")))
        return forms

    def _in_every_case(self, word: str) -> list[Spelling]:
        small = self._small_forms(word)
        found = [spelling for form in small for spelling in self._spell(form)]
        found += self._spell(small[0].capitalize())[:_MOST_IN_A_FURTHER_CASE]
        return found + self._spell(to_upper(word))[:1]

    def _spell(self, word: str) -> list[Spelling]:
        if not self._has_variants:
            return self._spell_key(self._key(word))
        keys = dict.fromkeys(map(self._key, spelling_variants(word)))
        return _shortest([spelling for key in keys for spelling in self._spell_key(key)])

    def _spell_key(self, key: str) -> list[Spelling]:
        if not self._has_pieces and self._ambiguous.isdisjoint(key):
            try:
                return [tuple(map(self._letter_ids.__getitem__, key))]
            except KeyError:
                return []

        tables = self._tables
        prefixes = [self._prefixes[""]]
        for end in range(1, len(key)):
            prefix = key[:end]
            found = self._prefixes.get(prefix)
            if found is None:
                found = self._extended(prefixes, prefix, tables.first, tables.inner)
                self._prefixes[prefix] = found
            prefixes.append(found)
        return self._extended(prefixes, key, tables.whole, tables.last)

    def _extended(
        self, prefixes: list[list[Spelling]], key: str, alone: _PieceTable, following: _PieceTable
    ) -> list[Spelling]:
        """The spellings of a key: one piece alone, or a piece after those of a shorter prefix."""
        found: list[Spelling] = [(id,) for id in alone.get(key, ())]
        for start in range(max(len(key) - self._longest, 0), len(key)):
            for id in following.get(key[start:], ()):
                found += [(*prefix, id) for prefix in prefixes[start]]
        return _shortest(found)


def _shortest(spellings: list[Spelling]) -> list[Spelling]:
    """Of equally long ones the lower ids win, since tokenisers number common pieces first."""
    if len(spellings) < 2:
        return spellings
    return sorted(spellings, key=lambda ids: (len(ids), sum(ids)))[:_MOST_SPELLINGS]


def _utf8_key(text: str) -> str:
    """A character for each byte."""
    return text.encode(errors="surrogateescape").decode("latin-1")


def _needless_bytes(tokens: Tokens) -> Bools:
    """The byte pieces for characters that have pieces of their own, which a tokeniser would use."""
    is_byte = np.array([is_byte_piece(name) for name in tokens.names])
    own_texts = {tokens.texts[id] for id in np.flatnonzero(tokens.can_be_later & ~is_byte).tolist()}
    own_texts.add("")
    has_own_piece = np.array([text in own_texts for text in tokens.texts])
    return np.asarray(is_byte & has_own_piece, np.bool_)


def _ambiguous_characters(table: _PieceTable) -> frozenset[str]:
    """A word with none of these has one spelling at most, with a token for each character."""
    return frozenset(key[-1] for key, ids in table.items() if key and max(len(key), len(ids)) > 1)


def output_case(tokens: Tokens, words: Sequence[str]) -> Callable[[str], str] | None:
    """What puts a model's words in the tokens' case, if each side has only one case."""
    alphabet = "".join(tokens.texts)
    if not (alphabet.islower() or alphabet.isupper()) or recasing(words) is None:
        return None
    turkish = not _TURKISH_I.isdisjoint(alphabet) and _are_turkish(words)
    return partial(to_lower if alphabet.islower() else to_upper, turkish=turkish)


def _are_turkish(words: Sequence[str]) -> bool:
    """A multilingual network has the Turkish letters too, so the words must decide."""
    with_turkish_letters = [word for word in words if _TURKISH_LETTER.search(word)]
    are_many = len(with_turkish_letters) > _LEAST_TURKISH_WORDS * len(words)
    return are_many or is_turkish("".join(words))


class LexiconSpeller:
    """Spells words as a lexicon does, for a network whose tokens are phones."""

    def __init__(self, tokens: Tokens, lexicon: Lexicon | StrPath) -> None:
        """This changes the tokens: silence phones count as the blank, and stress may be ignored."""
        path = None if isinstance(lexicon, Lexicon) else lexicon
        entries = _entries_of(lexicon)
        tokens.mute([id for id, name in enumerate(tokens.names) if name.lower() in _SILENCE_PHONES])
        phones = sorted({phone for entry in entries for phone in entry.phones})
        ids = _tokens_of_phones(tokens, phones)
        missing = [phone for phone in phones if phone not in ids]
        if 2 * len(missing) > len(phones):
            raise InputError(f"most of its phones are not among the tokens: {some(missing)}", path)
        if missing:
            warn(f"the lexicon has phones that are not among the tokens: {some(missing)}")

        # Spaces and silences are dropped, since the search allows those between any two words.
        is_letter = tokens.letters.tolist()
        self._spellings: dict[str, dict[Spelling, float]] = {}
        for word, said, probability in entries:
            if all(phone in ids for phone in said):
                spelling = tuple(ids[phone] for phone in said if is_letter[ids[phone]])
                if spelling:
                    own = self._spellings.setdefault(word, {})
                    own[spelling] = min(own.get(spelling, math.inf), -math.log(probability))
        self.vocabulary = Vocabulary(self._spellings)
        """The words that the tokens can say."""

    def spellings(self, word: str) -> dict[Spelling, float]:
        """The word's pronunciations, if need be of the word in another letter case."""
        found = self.vocabulary.spelled(word)
        return {} if found is None else self._spellings[found]


def _entries_of(lexicon: Lexicon | StrPath) -> list[Pronunciation]:
    """A file is not read as a `Lexicon`, which drops stress and has room for only 500 phones."""
    if not isinstance(lexicon, Lexicon):
        return read_pronunciations(lexicon)
    entries = []
    for word in lexicon.vocabulary.words[len(MARKERS) :]:
        for entry, phones in zip(lexicon.entries(word), lexicon.pronunciations(word), strict=True):
            entries.append(Pronunciation(word, list(phones), math.exp(-lexicon.costs[entry])))
    return entries


def _tokens_of_phones(tokens: Tokens, phones: Sequence[str]) -> dict[str, int]:
    """The token of each phone that has one. Only one side need mark stress."""
    exact = {name: id for id, name in reversed(list(enumerate(tokens.names)))}
    # In SAMPA, case tells phones apart. It is ignored only if the tokens have just one.
    recase = recasing(tokens.texts) or str
    ids = {}
    for phone in phones:
        name = phone if phone in exact else recase(phone)
        stressed = [exact[name + stress] for stress in _STRESS_MARKS if name + stress in exact]
        if name in exact:
            ids[phone] = exact[name]
        elif phone.lower() in (*_SILENCE_PHONES, *SPACE_NAMES) or phone.startswith("#"):
            ids[phone] = tokens.blank
        elif stressed:
            tokens.merge(stressed)
            ids[phone] = stressed[0]
        elif name.endswith(_STRESS_MARKS) and name[:-1] in exact:
            ids[phone] = exact[name[:-1]]
    return ids
