"""Words in classes, from a file or from tagged text. `exchange.py` finds classes in plain text."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import I32
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.io.tables import listed_words, read_list
from ...core.io.text import read_lines, write_lines
from ...core.vocabulary import MARKERS, Vocabulary

_UNLISTED = "<other>"
_COLUMNS = {"word": "word words token", "class": "class tag pos category cluster"}


@dataclass(frozen=True, repr=False)
class WordClasses(Mapping[str, str]):
    """The name of each word's class."""

    names: Mapping[str, str]

    @classmethod
    def read(cls, path: StrPath) -> "WordClasses":
        """From `word class` lines."""
        names: dict[str, str] = {}
        for number, line in read_list(path, _COLUMNS):
            fields = line.split()
            if len(fields := fields if len(fields) == 2 else listed_words(line)) not in (0, 2):
                raise InputError(f'expected "word class", found "{line[:60]}"', path, number)
            if fields and names.setdefault(fields[0], fields[1]) != fields[1]:
                raise InputError(
                    f'"{fields[0]}" is already in the class "{names[fields[0]]}"', path, number
                )
        if not names:
            raise InputError("the file lists no words", path)
        return cls(names)

    @classmethod
    def from_tagged(cls, path: StrPath) -> "WordClasses":
        """From text written as `word/TAG`. A word's class is its commonest tag."""
        tags: defaultdict[str, Counter[str]] = defaultdict(Counter)
        untagged, first = 0, ""
        for number, line in read_lines(path):
            for token in line.split():
                word, _, tag = token.rpartition("/")
                if word and tag:
                    tags[word][tag] += 1
                else:
                    untagged, first = untagged + 1, first or f'"{token[:40]}" on line {number}'
        if untagged >= sum(map(Counter.total, tags.values())):
            raise InputError(f"expected word/TAG, found {first or 'no words'}", path)
        if untagged:
            warn(f"{path}: passed over {counted(untagged, 'token')} with no tag, such as {first}")
        ranked = sorted(tags, key=lambda word: -tags[word].total())
        return cls({word: tags[word].most_common(1)[0][0] for word in ranked})

    def write(self, path: StrPath) -> None:
        write_lines(path, (f"{word} {name}" for word, name in self.items()))

    def names_for(self, vocabulary: Vocabulary) -> list[str | None]:
        """Each word's class, or None. A word that is listed only in another case takes that one's class."""
        folded = {word.casefold(): name for word, name in reversed(list(self.items()))}
        words = vocabulary.words[len(MARKERS) :]
        return [None] * len(MARKERS) + [
            self.names.get(word) or folded.get(word.casefold()) for word in words
        ]

    def numbered(self, vocabulary: Vocabulary) -> tuple[Vocabulary, I32]:
        """The classes as a vocabulary, and each word's id in it. Markers are their own; unlisted words share one."""
        names = self.names_for(vocabulary)[len(MARKERS) :]
        if unlisted := [
            vocabulary[id] for id, name in enumerate(names, len(MARKERS)) if name is None
        ]:
            if len(unlisted) == len(names):
                raise InputError(f"no word of the text has a class: {some(unlisted)}")
            warn(
                f"no class is given for {counted(len(unlisted), 'word')}, so they share one: {some(unlisted)}"
            )
        labels = [f"[{name or _UNLISTED}]" for name in names]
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
