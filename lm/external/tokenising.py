"""From a recogniser's words to the tokens of a network that was trained on written text.

A recogniser's words often have no case and no punctuation, so a word has several written forms, and
a sentence several endings. A word is tokenised once for each place that it has in a sentence.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any

from ...core.errors import InputError, StrPath
from ...core.vocabulary import MARKERS
from ...core.word_forms import has_unspaced, to_lower

Form = tuple[int, ...]
"""The tokens of one way to write a word."""

_STOPS = ".?!,;"
_WIDE_STOPS = "\u3002\uff1f\uff01\uff0c\u3001"
_ANCHOR = "a"
"""Text is tokenised after this and then cut off from it, since a text's start is special."""
_FORMS_REMEMBERED = 1 << 17


class Place(IntEnum):
    """What comes before a word."""

    FIRST = 0
    AFTER_CONTEXT = 1
    INSIDE = 2
    AFTER_STOP = 3
    AFTER_UNSPACED = 4


def place_after(word: str) -> Place:
    """The place of the word that follows this one."""
    last = word.rstrip("\"')")[-1:]
    if last in _STOPS + _WIDE_STOPS:
        return Place.AFTER_STOP
    return Place.AFTER_UNSPACED if has_unspaced(last) else Place.INSIDE


class WordTokeniser:
    """A tokeniser of transformers, for words.

    Args:
        tokeniser: The network's tokeniser.
        size: The number of tokens that the network has.
        longest_form: A word is cut off after so many tokens.
        name: The network's name, for messages.
    """

    def __init__(self, tokeniser: Any, size: int, longest_form: int, name: StrPath) -> None:
        self._tokeniser = tokeniser
        self._size = size
        self._longest_form = longest_form
        self._name = name
        self._check_fits(tokeniser.vocab_size - 1)
        self._anchor = self._encoded(_ANCHOR)
        self.forms = lru_cache(_FORMS_REMEMBERED)(self._forms)

        markers = self._existing(tokeniser.bos_token_id, tokeniser.eos_token_id)
        markers = markers or self._existing(tokeniser.cls_token_id, tokeniser.sep_token_id)
        self._full_stop = self._sign(".")[-1:]
        newline = self._existing(*self._encoded("\n"))
        self.start: Form = (*markers, *newline, *self._full_stop)[:1]
        """The token before a text. Without a marker, that is the end of an earlier line."""
        if not self.start:
            cause = "its tokeniser has no token to start a text: no BOS, EOS, newline or full stop"
            raise InputError(cause, name)
        self._endings = self._distinct([markers[-1:], *(self._sign(stop)[-1:] for stop in _STOPS)])
        self._wide_endings = self._distinct([*self._endings, *map(self._sign, _WIDE_STOPS)])

    def endings(self, place: int) -> list[Form]:
        """The ways in which a sentence may end. There are none if its last word had a stop."""
        if place == Place.AFTER_STOP:
            return []
        return self._wide_endings if place == Place.AFTER_UNSPACED else self._endings

    def context(self, sentences: Sequence[Sequence[str]], length: int) -> Form:
        """The last `length` tokens of earlier sentences, as they would be written."""
        tokens: Form = ()
        for sentence in reversed(sentences):
            tokens = self._sentence([word for word in sentence if word not in MARKERS]) + tokens
            if len(tokens) >= length:
                break
        return tokens[-length:]

    def _sentence(self, words: Sequence[str]) -> Form:
        tokens: Form = ()
        place = Place.AFTER_CONTEXT
        for word in words:
            is_pronoun_i = word.lower().partition("'")[0] == "i"
            forms = self.forms(word, Place.AFTER_CONTEXT if is_pronoun_i else place)
            tokens += min(forms, key=len, default=())
            place = place_after(word)
        needs_stop = words and words[-1][-1].isalnum()
        return tokens + self._full_stop if needs_stop else tokens

    def _forms(self, word: str, place: int) -> list[Form]:
        """The ways to write a word that are worth running.

        A word all in one case is tried in lower case, except at a sentence's start, and with a
        capital if that takes no more tokens. A word in capitals is also tried as it is, if that
        takes fewer.
        """
        if not (word.isupper() or word.islower()):
            spellings = [word]
        elif place in (Place.FIRST, Place.AFTER_CONTEXT):
            spellings = [word.capitalize()]
        else:
            spellings = [to_lower(word), word.capitalize()]
        forms = [self._at(spelling, place) for spelling in spellings]
        forms = [form for form in forms if len(form) <= len(forms[0])]
        if word.isupper():
            as_it_is = self._at(word, place)
            if len(as_it_is) < min(map(len, forms)):
                forms.append(as_it_is)
        return [form[: self._longest_form] for form in self._distinct(forms)]

    def _at(self, word: str, place: int) -> Form:
        """A word's tokens, with the space before it where people write one."""
        if place == Place.FIRST or not self._anchor:
            return self._encoded(word)
        if has_unspaced(word[0]) and place != Place.INSIDE:
            joined = self._encoded(_ANCHOR + word)
            if joined[: len(self._anchor)] == self._anchor and joined != self._anchor:
                return joined[len(self._anchor) :]
        return self._encoded(f"{_ANCHOR} {word}")[len(self._anchor) :]

    def _sign(self, sign: str) -> Form:
        """The tokens of a sign after a word, or none if the tokeniser does not know it."""
        tokens = self._encoded(_ANCHOR + sign)[len(self._anchor) :]
        return () if self._tokeniser.unk_token_id in tokens else tokens

    def _encoded(self, text: str) -> Form:
        options = {"add_special_tokens": False, "split_special_tokens": True, "verbose": False}
        tokens = tuple(self._tokeniser.encode(text, **options))
        self._check_fits(max(tokens, default=0))
        return tokens

    def _existing(self, *ids: int | None) -> Form:
        """A tokeniser may name markers that it lacks, or that the network was not trained with."""
        return tuple(id for id in ids if id is not None and id < self._size)

    def _check_fits(self, id: int) -> None:
        if id >= self._size:
            raise InputError(
                f"the tokeniser does not belong to this network: it has token {id:,}, "
                f"and the network has only {self._size:,} tokens",
                self._name,
            )

    @staticmethod
    def _distinct(forms: Sequence[Form]) -> list[Form]:
        return [form for form in dict.fromkeys(forms) if form]
