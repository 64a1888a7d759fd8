"""Words in classes, from a file or from tagged text. `exchange.py` finds classes in plain text.

A list of classes is seldom made for the vocabulary that it is used with. So it is kept by spelling,
and is matched to a vocabulary's ids only when a model is trained. A word then takes the class of
another letter case if it must, and the words that are left share one class.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import I32
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.files import plain_suffix
from ...core.io.output_names import check_output_name
from ...core.io.tables import listed_words, read_list
from ...core.io.text import read_lines, write_lines
from ...core.vocabulary import MARKERS, Vocabulary
from ...core.word_forms import CaseIndex, case_keys, split_words
from ..vocabulary_map import recasing

_UNLISTED = "<other>"
_RARE_SHARE = 0.1
"""A spelling in capitals with less than this share of its word's uses is taken to be shouted."""
_COLUMNS = {"word": "word words token", "class": "class tag pos category cluster"}


@dataclass(frozen=True, repr=False)
class WordClasses(Mapping[str, str]):
    """A read-only mapping from each word to the name of its class, for `train_classes`.

    >>> from relattice import lm
    >>> lm.WordClasses({"red": "ADJ", "boat": "NOUN"}).write("classes.txt")
    >>> lm.WordClasses.read("classes.txt")["boat"]
    'NOUN'
    """

    names: Mapping[str, str]
    """The name of each word's class."""
    _caseless: Mapping[str, str] | None = field(default=None, compare=False, kw_only=True)
    """From tagged text: for each spelling, the commonest tag of the word in any letter case."""

    @classmethod
    def read(cls, path: StrPath) -> "WordClasses":
        """Read the file at `path`, which has `word class` lines, as `mkcls` and `write` make."""
        names: dict[str, str] = {}
        for number, line in read_list(path, _COLUMNS):
            fields = split_words(line)
            if len(fields) != 2:
                fields = listed_words(line)
            if not fields:
                continue
            if len(fields) != 2:
                raise InputError(f'expected "word class", found "{line[:60]}"', path, number)
            word, name = fields
            if names.setdefault(word, name) != name:
                raise InputError(f'"{word}" is already in the class "{names[word]}"', path, number)
        if not names:
            raise InputError("the file lists no words", path)
        return cls(names)

    @classmethod
    def from_tagged(cls, path: StrPath) -> "WordClasses":
        """Read text written as `word/TAG` from `path`. A word's class is its commonest tag.

        In a vocabulary of one letter case a word stands for all its spellings, so it takes their
        commonest tag. A rare spelling in capitals, as in a headline, always does.
        """
        tags: defaultdict[str, Counter[str]] = defaultdict(Counter)
        untagged = 0
        example = ""
        for number, line in read_lines(path):
            for token in split_words(line):
                word, _, tag = token.rpartition("/")
                if word and tag:
                    tags[word][tag] += 1
                else:
                    untagged += 1
                    example = example or f'"{token[:40]}" on line {number}'
        if untagged >= sum(map(Counter.total, tags.values())):
            raise InputError(f"expected word/TAG, found {example or 'no words'}", path)
        if untagged:
            warn(f"{path}: passed over {counted(untagged, 'token')} with no tag, such as {example}")
        pooled = _pooled_over_case(tags)
        names = {}
        for word in sorted(tags, key=lambda word: -tags[word].total()):
            is_shouted = word.isupper() and tags[word].total() < _RARE_SHARE * pooled[word].total()
            names[word] = _commonest(pooled[word] if is_shouted else tags[word])
        return cls(names, _caseless={word: _commonest(pooled[word]) for word in names})

    def write(self, path: StrPath) -> None:
        """Write `word class` lines to `path`, or to standard output for "-"."""
        check_classes_name(path)
        separator = "\t" if plain_suffix(path) == ".tsv" else " "
        write_lines(path, (f"{word}{separator}{name}" for word, name in self.items()))

    def names_for(self, vocabulary: Vocabulary) -> list[str | None]:
        """For each id of `vocabulary`, the word's class or None.

        A word that is listed only in another letter case takes that spelling's class.
        """
        words = vocabulary.words[len(MARKERS) :]
        is_in_one_case = recasing(words) is not None
        classes = self._caseless if self._caseless and is_in_one_case else self.names
        spellings = CaseIndex(classes)
        names: list[str | None] = [None] * len(MARKERS)
        for word in words:
            listed = word if word in classes else spellings.find(word)
            names.append(None if listed is None else classes[listed])
        return names

    def numbered(self, vocabulary: Vocabulary) -> tuple[Vocabulary, I32]:
        """The classes as a vocabulary of their own, and the class id of each word of `vocabulary`.

        Each marker is its own class. Words that have no class share one, with a warning.
        """
        words = vocabulary.words[len(MARKERS) :]
        names = self.names_for(vocabulary)[len(MARKERS) :]
        unlisted = [word for word, name in zip(words, names, strict=True) if name is None]
        if unlisted and len(unlisted) == len(words):
            raise InputError(f"no word of the text has a class: {some(unlisted)}")
        if unlisted:
            warn(
                f"no class is given for {counted(len(unlisted), 'word')}, "
                f"so they share one: {some(unlisted)}"
            )
        labels = [f"[{name or _UNLISTED}]" for name in names]  # so that none is taken for a marker
        classes = Vocabulary(labels)
        return classes, np.append(np.arange(len(MARKERS), dtype=np.int32), classes.ids(labels))

    def __getitem__(self, word: str) -> str:
        return self.names[word]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'word')} in {len(set(self.values())):,} classes>"


def as_classes(classes: Mapping[str, str]) -> WordClasses:
    """Any mapping from words to the names of their classes, as a `WordClasses`."""
    return classes if isinstance(classes, WordClasses) else WordClasses(classes)


def _pooled_over_case(tags: Mapping[str, Counter[str]]) -> dict[str, Counter[str]]:
    """For each spelling, the tags of all the spellings that differ from it only in case."""
    keys = dict(zip(tags, case_keys(list(tags)), strict=True))
    by_key: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for word, key in keys.items():
        by_key[key].update(tags[word])
    return {word: by_key[key] for word, key in keys.items()}


def _commonest(tags: Counter[str]) -> str:
    return tags.most_common(1)[0][0]


def check_classes_name(path: StrPath) -> None:
    """Refuse a name that promises something other than `word class` lines."""
    check_output_name(path, [".txt", ".tsv"], what="word classes")
