"""Transcripts that hold numbers for words, as Kaldi's `scoring/10.tra` files do."""

from collections.abc import Iterable

from ....core.errors import InputError, StrPath
from ....core.io.tables import read_list

_COLUMNS = {"word": "word words symbol token", "id": "id index label number"}
_EPSILON = "0"


def are_numbers(texts: Iterable[str]) -> bool:
    """Whether there are words, and all are whole numbers."""
    found = False
    for text in texts:
        digits = "".join(text.split())
        if digits and not (digits.isascii() and digits.isdecimal()):
            return False
        found = found or bool(digits)
    return found


class WordList:
    """Kaldi's `words.txt`: a word and its number on each line."""

    def __init__(self, path: StrPath) -> None:
        self._path = path
        self._words: dict[str, str] = {}
        for number, line in read_list(path, _COLUMNS):
            fields = line.split()
            if len(fields) != 2 or not fields[1].isdecimal():
                raise InputError('expected "word number", as in Kaldi\'s words.txt', path, number)
            word, label = fields
            if self._words.setdefault(label, word) != word:
                raise InputError(f"the number {label} is given to two words", path, number)

    def has_as_words(self, texts: Iterable[str]) -> bool:
        """Whether all these numbers are words of the list themselves, as in a task on digits."""
        words = set(self._words.values())
        return all(token in words for text in texts for token in text.split())

    def spelled(self, text: str, source: StrPath) -> str:
        """The words that a text's numbers stand for. `source` is the text's file."""
        try:
            return " ".join([self._words[label] for label in text.split() if label != _EPSILON])
        except KeyError as error:
            cause = f"word number {error.args[0]} is not in {self._path}; is that its word list?"
            raise InputError(cause, source) from None
