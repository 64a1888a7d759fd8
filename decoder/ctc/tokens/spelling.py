"""Spelling words in a network's tokens, by their letters or from a lexicon.

A word can be cut into pieces in many ways, and the network may have learned any of them. Dynamic
programming over the word's characters keeps the few shortest, in time linear in its length. Words
and tokens are compared with their accents apart and Korean syllables as jamo, so that it does not
matter which of them is composed.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ....acoustic.pronunciation.lexicon import Lexicon
from ....core.arrays import Bools
from ....core.errors import InputError, StrPath, some, warn
from ....core.word_forms import decomposed, is_turkish, spelling_variants, to_lower, to_upper
from ....lm.vocabulary_map import recasing
from .token_set import Tokens, is_byte_piece

Spelling = tuple[int, ...]

_MOST_SPELLINGS = 6
_MOST_IN_A_FURTHER_CASE = 2
_LONGEST_WORD = 200
_TURKISH_I = frozenset("\u0131\u0130")
_TURKISH_LETTER = re.compile("[\u011e\u011f\u0130\u0131\u015e\u015f]")
_LEAST_TURKISH_WORDS = 0.05
_COMPATIBILITY_JAMO = re.compile("[\u3131-\u3163]")
_SILENCE_PHONES = ("sil", "sp", "spn", "nsn", "pau", "h#")


class Speller(Protocol):
    """Anything that gives the token strings of a word."""

    def spellings(self, word: str) -> dict[Spelling, float]:
        """Each way to spell the word, with its cost. It is empty if there is none."""
        ...


class _PieceTables(NamedTuple):
    """For each place in a word, the tokens that may stand there, by their texts' keys."""

    whole: dict[str, list[int]]
    first: dict[str, list[int]]
    inner: dict[str, list[int]]
    last: dict[str, list[int]]


class LetterSpeller:
    """Spells words in letters, word pieces or bytes."""

    def __init__(self, tokens: Tokens, *, caseless: bool = False) -> None:
        """If the words are `caseless`, tokens that have both cases spell them in the usual ones."""
        self._key: Callable[[str], str] = _utf8_key if tokens.has_loose_bytes else decomposed
        keys = [self._key(text) for text in tokens.texts]
        usable = tokens.letters & ~_needless_bytes(tokens)

        def table(allowed: Bools) -> dict[str, list[int]]:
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
        self._longest = max(map(len, keys))
        self._has_pieces = tokens.mark is not None
        self._ambiguous = _ambiguous_characters(self._tables.inner)
        self._letter_ids = {key: ids[0] for key, ids in self._tables.inner.items()}

        alphabet = "".join(tokens.texts)
        self._has_variants = tokens.has_loose_bytes or bool(_COMPATIBILITY_JAMO.search(alphabet))
        self._has_turkish_i = not _TURKISH_I.isdisjoint(alphabet)
        self._has_sharp_s = "ß" in alphabet
        has_both_cases = alphabet != alphabet.lower() and alphabet != alphabet.upper()
        self._tries_every_case = caseless and has_both_cases

    def spellings(self, word: str) -> dict[Spelling, float]:
        """The shortest few ways to spell a word, if need be in another letter case."""
        if not 0 < len(word) <= _LONGEST_WORD:
            return {}
        if self._tries_every_case:
            return dict.fromkeys(self._in_every_case(word), 0.0)
        for forms in self._case_forms(word):
            found = [spelling for form in forms for spelling in self._spell(form)]
            if found:
                return dict.fromkeys(found, 0.0)
        return {}

    def _case_forms(self, word: str) -> Iterator[Sequence[str]]:
        """Groups of forms, each to be tried only if none before it can be spelled."""
        yield [word]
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
                return [tuple([self._letter_ids[letter] for letter in key])]
            except KeyError:
                return []

        tables = self._tables
        # prefixes[n] has the spellings of the first n characters. A bare mark spells none.
        prefixes: list[list[Spelling]] = [[(id,) for id in tables.first.get("", ())[:1]]]
        for end in range(1, len(key) + 1):
            is_last = end == len(key)
            opening = tables.whole if is_last else tables.first
            following = tables.last if is_last else tables.inner
            found: list[Spelling] = [(id,) for id in opening.get(key[:end], ())]
            for start in range(max(end - self._longest, 0), end):
                for id in following.get(key[start:end], ()):
                    found += [(*prefix, id) for prefix in prefixes[start]]
            prefixes.append(_shortest(found))
        return prefixes[-1]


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


def _ambiguous_characters(table: dict[str, list[int]]) -> frozenset[str]:
    """A word with none of these has one spelling at most, with a token for each character."""
    return frozenset(key[-1] for key, ids in table.items() if key and max(len(key), len(ids)) > 1)


def output_case(tokens: Tokens, words: Sequence[str]) -> Callable[[str], str] | None:
    """What puts a model's words in the tokens' case, if each side has only one case."""
    alphabet = "".join(tokens.texts)
    if recasing(words) is None or not (alphabet.islower() or alphabet.isupper()):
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
        self.lexicon = lexicon if isinstance(lexicon, Lexicon) else Lexicon.read(lexicon)
        tokens.mute([id for id, name in enumerate(tokens.names) if name.lower() in _SILENCE_PHONES])
        self._ids = {phone: _token_of_phone(tokens, phone) for phone in self.lexicon.phones}
        self._is_skipped = tokens.silent.copy()
        if tokens.space is not None:
            self._is_skipped[tokens.space] = True

        phones = [phone for phone in self._ids if phone.lower() not in _SILENCE_PHONES]
        missing = [phone for phone in phones if self._ids[phone] is None]
        if 2 * len(missing) > len(phones):
            raise InputError(f"most of its phones are not among the tokens: {some(missing)}", path)
        if missing:
            warn(f"the lexicon has phones that are not among the tokens: {some(missing)}")

    def spellings(self, word: str) -> dict[Spelling, float]:
        """The pronunciations that the tokens can say, without any space or silence in them."""
        found: dict[Spelling, float] = {}
        entries = self.lexicon.entries(word)
        for entry, phones in zip(entries, self.lexicon.pronunciations(word), strict=True):
            ids = [id for id in map(self._ids.get, phones) if id is not None]
            spelling = tuple(id for id in ids if not self._is_skipped[id])
            if spelling and len(ids) == len(phones):
                found.setdefault(spelling, float(self.lexicon.costs[entry]))
        return found


def _token_of_phone(tokens: Tokens, phone: str) -> int | None:
    """The token of that name, or in any case. A vowel without stress takes all its stresses."""
    if phone in tokens.names:
        return tokens.names.index(phone)
    if phone.lower() in _SILENCE_PHONES:
        return tokens.blank
    # In SAMPA, case tells phones apart. It is ignored only if the tokens have just one.
    flags = re.IGNORECASE if recasing(tokens.texts) else re.NOFLAG
    pattern = re.compile(f"{re.escape(phone)}[012]?", flags)
    ids = [id for id, name in enumerate(tokens.names) if pattern.fullmatch(name)]
    if len(ids) > 1:
        tokens.merge(ids)
    return ids[0] if ids else None
