"""Words and their ids."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from .arrays import I32, U8
from .errors import InputError, StrPath
from .io.tables import read_list
from .word_forms import CaseIndex

EPSILON, BOS, EOS, UNKNOWN = range(4)
MARKERS = ("<eps>", "<s>", "</s>", "<unk>")
_MARKER_IDS = {form: id for id, marker in enumerate(MARKERS) for form in (marker, marker.upper())}
_COLUMNS = {"word": "word words token", "number": "count frequency freq id index number"}


class Vocabulary:
    """An immutable list of words. Ids 0 to 3 are always `<eps>`, `<s>`, `</s>` and `<unk>`, in either case."""

    def __init__(self, words: Iterable[str] = ()) -> None:
        """Number `words` in their order from 4 on, passing over repeats and markers."""
        distinct = dict.fromkeys(words)
        for marker in _MARKER_IDS:
            distinct.pop(marker, None)
        self.words: tuple[str, ...] = (*MARKERS, *distinct)

    @classmethod
    def read(cls, path: StrPath) -> "Vocabulary":
        """From a file with a word on each line. A number after the word, a count or an id, is ignored."""
        words = []
        for number, line in read_list(path, _COLUMNS):
            fields = line.split()
            if len(fields) > 2 or (
                len(fields) == 2 and not fields[1].replace(".", "", 1).isdigit()
            ):
                raise InputError(
                    f'expected one word on the line, found "{line[:60]}"', path, number
                )
            words += fields[:1]
        if not words:
            raise InputError("the vocabulary has no words", path)
        return cls(words)

    @classmethod
    def from_array(cls, array: U8) -> "Vocabulary":
        return cls(array.tobytes().decode(errors="replace").split("\n"))

    def to_array(self) -> U8:
        """The form in which a vocabulary is stored."""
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
        """Each word's id, or that of `<unk>`. Given another vocabulary, this maps its ids to ours."""
        find = self._ids.get
        return np.array([find(word, UNKNOWN) for word in words], np.int32)

    def spelled(self, word: str) -> str | None:
        """The word as it is here, if need be in another letter case; None for a marker or an unknown word."""
        found = word if word in self else self._folded.find(word)
        return found if found and self.id(found) > UNKNOWN else None

    @cached_property
    def _folded(self) -> CaseIndex:
        return CaseIndex(self.words)

    @property
    def shipped_once(self) -> bool:
        """A cluster's workers keep a large one: see `shipping.py`."""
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
