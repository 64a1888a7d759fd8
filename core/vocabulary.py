"""Words and their ids. Models and lattices hold ids, so that kernels never see a string.

The dictionary from words to ids is built on first use, since many vocabularies are only indexed.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import repeat

import numpy as np

from .arrays import I32, U8
from .errors import InputError, StrPath
from .io.tables import read_list
from .word_forms import CaseIndex, split_fields

EPSILON, BOS, EOS, UNKNOWN = range(4)
MARKERS = ("<eps>", "<s>", "</s>", "<unk>")
_MARKER_IDS = {form: id for id, marker in enumerate(MARKERS) for form in (marker, marker.upper())}
_COLUMNS = {"word": "word words token", "number": "count frequency freq id index number"}
_DISAMBIGUATION_SYMBOL = re.compile(r"#\d+")
_LAST_NUMBER = re.compile(r"\s[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?$")


class Vocabulary:
    """An immutable list of words, in which a word's id is its position.

    Ids 0 to 3 are always `<eps>`, `<s>`, `</s>` and `<unk>`, which are also found in capitals.

    Args:
        words: These get the ids from 4 on, in their order. Repeats and markers are passed over.

    Example:
        >>> from relattice import core
        >>> vocabulary = core.Vocabulary(["good", "day"])
        >>> vocabulary.ids(["day", "night"]).tolist(), vocabulary[4]
        ([5, 3], 'good')
    """

    def __init__(self, words: Iterable[str] = ()) -> None:
        distinct = dict.fromkeys(words)
        self.unknown_spelling = "<UNK>" if "<UNK>" in distinct else "<unk>"
        """How the given words spelled `<unk>`. An ARPA file keeps it, so that Kaldi finds it."""
        for marker in _MARKER_IDS:
            distinct.pop(marker, None)
        self.words: tuple[str, ...] = (*MARKERS, *distinct)

    @classmethod
    def read(cls, path: StrPath) -> "Vocabulary":
        """Read a list of words.

        Args:
            path: A file with a word on each line, or a table with a column "word". A number after
                the word, such as a count or an id, is ignored. In a symbol table, such as Kaldi's
                `words.txt`, the disambiguation symbols `#0`, `#1` and so on are no words.
        """
        words = []
        for number, line in read_list(path, _COLUMNS):
            fields = line.split()
            if len(fields) < 2 or (len(fields) == 2 and fields[1].isdigit()):
                words += fields[:1]
            else:
                words.append(_word_of(line, path, number))
        if "<eps>" in words:
            words = [word for word in words if not _DISAMBIGUATION_SYMBOL.fullmatch(word)]
        if not words:
            raise InputError("the vocabulary has no words", path)
        return cls(words)

    @classmethod
    def from_array(cls, array: U8) -> "Vocabulary":
        """The vocabulary whose `to_array` gave this `array`."""
        return _from_bytes(array.tobytes())

    def to_array(self) -> U8:
        """The form in which a vocabulary is stored: its words in UTF-8, with newlines between."""
        return np.frombuffer(self._text.encode(), np.uint8)

    @cached_property
    def _text(self) -> str:
        """Two of these compare far faster than two tuples of words."""
        return "\n".join(self.words)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return dict(zip(self.words, range(len(self.words)), strict=True)) | _MARKER_IDS

    def id(self, word: str) -> int:
        """The word's id, or that of `<unk>`."""
        return self._ids.get(word, UNKNOWN)

    def ids(self, words: Iterable[str]) -> I32:
        """An array of each word's id, or that of `<unk>`.

        Args:
            words: Any words. Given another vocabulary, the result maps its ids to these.
        """
        return np.fromiter(map(self._ids.get, words, repeat(UNKNOWN)), np.int32)

    def spelled(self, word: str) -> str | None:
        """The word as it is spelled here, if need be in another letter case.

        The result is None for a marker, and for a word that is here in no case.
        """
        found = word if word in self else self._folded.find(word)
        return found if found and self.id(found) > UNKNOWN else None

    @cached_property
    def _folded(self) -> CaseIndex:
        return CaseIndex(self.words)

    @property
    def shipped_once(self) -> bool:
        """Whether it is large enough for a cluster's workers to keep, as they do a model."""
        return len(self.words) > 10_000

    def __getitem__(self, id: int) -> str:
        return self.words[id]

    def __len__(self) -> int:
        return len(self.words)

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Vocabulary) and self._text == other._text)

    def __hash__(self) -> int:
        return hash((len(self.words), self.words[-1]))

    def __repr__(self) -> str:
        return f"<Vocabulary of {len(self) - len(MARKERS):,} words>"


@lru_cache(maxsize=4)
def _from_bytes(stored: bytes) -> Vocabulary:
    """The parts of a stack store the same words, and then share one index of them."""
    return Vocabulary(stored.decode(errors="replace").split("\n"))


def _word_of(line: str, path: StrPath, number: int) -> str:
    """A no-break space may stand before the line's number, and elsewhere is a part of the word."""
    fields = split_fields(_LAST_NUMBER.sub("", line).rstrip())
    if len(fields) != 1:
        raise InputError(f'expected one word on the line, found "{line[:60]}"', path, number)
    return fields[0]
