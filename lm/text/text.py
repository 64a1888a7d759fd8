"""Text as one flat array of word ids, which is read once and serves any number of models."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import F64, I32, I64, frozen
from ...core.errors import InputError, StrPath
from ...core.io.text import read_blocks
from ...core.runtime.kernels import kernel
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN, Vocabulary
from .normalisation import Case, Characters, Preparation
from .word_table import WordTable
from .workspace import Workspace

_PIECE = 1 << 20
_OTHER_SPACES = re.compile(
    rb"\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80"
)
"""What else `str.split` takes for a space, such as the no-break space, in UTF-8."""
VocabularySource = Vocabulary | StrPath | int | None
"""A vocabulary, a file of words, a number of commonest words, or None for every word of the text."""


@dataclass(frozen=True, eq=False, repr=False)
class Text:
    """Sentences of word ids, in documents."""

    vocabulary: Vocabulary
    words: I32
    """Every sentence, with `<s>` before it and `</s>` after it."""
    offsets: I64
    """Where each sentence starts in `words`, and then where the last one ends."""
    documents: I64
    """The number of each document's first sentence."""
    unknown_types: int = 0
    """How many distinct words became `<unk>`."""

    shipped_once = True

    @classmethod
    def of(
        cls, sentences: Iterable[str | Sequence[str]], vocabulary: VocabularySource = None
    ) -> "Text":
        """From lines or lists of words. An empty one ends a document."""
        lines = (
            sentence if isinstance(sentence, str) else " ".join(sentence) for sentence in sentences
        )
        return _parse(["".join(f"{line.strip()}\n" for line in lines).encode()], Workspace()).over(
            vocabulary
        )

    def over(self, vocabulary: VocabularySource, workspace: Workspace | None = None) -> "Text":
        """The same text in another vocabulary's ids."""
        if isinstance(vocabulary, int):
            vocabulary = self._commonest(vocabulary)
        elif isinstance(vocabulary, str | os.PathLike):
            vocabulary = Vocabulary.read(vocabulary)
        if vocabulary is None or vocabulary == self.vocabulary:
            return self
        ids = vocabulary.ids(self.vocabulary)
        lost = np.count_nonzero(((ids == UNKNOWN) & (self.counts() > 0))[len(MARKERS) :])
        words = (workspace or Workspace()).zeros(len(self.words), np.int32)
        for start in range(0, len(words), _PIECE):
            ids.take(self.words[start : start + _PIECE], out=words[start : start + _PIECE])
        unknown_types = self.unknown_types + int(lost)
        return replace(
            self, vocabulary=vocabulary, words=frozen(words, np.int32), unknown_types=unknown_types
        )

    def part(self, start: int, stop: int) -> "Text":
        """The sentences from `start` up to `stop`."""
        offsets = self.offsets[start : stop + 1]
        documents = np.append(
            0, self.documents[(start < self.documents) & (self.documents < stop)] - start
        )
        words = self.words[offsets[0] : offsets[-1]]
        return replace(
            self, words=words, offsets=frozen(offsets - offsets[0], np.int64), documents=documents
        )

    def counts(self) -> I64:
        """How often each word occurs."""
        counts = np.zeros(len(self.vocabulary), np.int64)
        for start in range(0, len(self.words), _PIECE):
            counts += np.bincount(self.words[start : start + _PIECE], minlength=len(counts))
        return counts

    def frequencies(self) -> F64:
        """Each word's share of the words and sentence ends. One that does not occur counts as half an occurrence."""
        counts = np.maximum(self.counts(), 0.5)
        counts[:EOS] = 0
        return counts / counts.sum()  # type: ignore[no-any-return]

    def sentence(self, number: int) -> list[str]:
        spellings = self.vocabulary.words
        return [
            spellings[id]
            for id in self.words[self.offsets[number] + 1 : self.offsets[number + 1] - 1].tolist()
        ]

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.sentence, range(len(self)))

    def __repr__(self) -> str:
        return f"<Text of {len(self):,} sentences and {len(self.words) - 2 * len(self):,} words>"

    def _commonest(self, size: int) -> Vocabulary:
        if size < 1:
            raise InputError(f"a vocabulary needs at least 1 word, not {size}")
        counts = self.counts()[len(MARKERS) :]
        ranked = np.argsort(-counts, kind="stable")[: min(size, np.count_nonzero(counts))] + len(
            MARKERS
        )
        return Vocabulary(self.vocabulary[id] for id in ranked.tolist())


TextSource = Text | StrPath | Sequence[StrPath]


def read_text(
    paths: StrPath | Sequence[StrPath],
    vocabulary: VocabularySource = None,
    *,
    split_sentences: bool = False,
    normalise: bool = False,
    case: Case = "keep",
    characters: Characters = "none",
    memory: int | str | Workspace | None = None,
) -> Text:
    """Read files with a sentence on each line. A blank line, or the end of a file, ends a document.

    `vocabulary` is a `Vocabulary`, a file of words, or a number of commonest words to keep; other words become
    `<unk>`. `<s>` and `</s>` in the files are passed over. Ids that need more than `memory` go to temporary files.

    For running prose, `split_sentences` finds the sentences, and each file is one document. `normalise` drops
    punctuation and symbols, and unifies apostrophes, ligatures and wide letters. `characters` makes a word of each
    Chinese or Japanese character ("cjk"), or of every character, with "|" for a space ("all"); or it cuts Chinese
    into words with jieba ("chinese-words").
    """
    preparation = Preparation(split_sentences, normalise, case, characters)
    names = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if isinstance(vocabulary, str | os.PathLike):
        vocabulary = Vocabulary.read(vocabulary)  # a fault in it should not wait for the text

    def blocks() -> Iterator[bytes]:
        for name in names:
            yield from preparation.apply(read_blocks(name))
            yield b"\n"

    workspace = memory if isinstance(memory, Workspace) else Workspace(memory)
    text = _parse(track(blocks(), "Reading text"), workspace)
    if not len(text):
        raise InputError("the text has no words", ", ".join(map(str, names)) or None)
    return text.over(vocabulary, workspace)


def as_text(
    source: TextSource, vocabulary: VocabularySource = None, workspace: Workspace | None = None
) -> Text:
    """What every trainer does with its argument."""
    if not isinstance(source, Text):
        return read_text(source, vocabulary, memory=workspace)
    if not len(source):
        raise InputError("the text has no words")
    if workspace:
        workspace.charge(source.words)
    return source.over(vocabulary, workspace)


def _parse(blocks: Iterable[bytes], workspace: Workspace) -> Text:
    spellings = WordTable()
    offsets, documents = [np.zeros(1, np.int64)], [np.zeros(1, np.int64)]

    def pieces() -> Iterator[I32]:
        length = sentences = 0
        for block in blocks:
            words, breaks = _mark_sentences(
                spellings.number(block if block.isascii() else _OTHER_SPACES.sub(b" ", block))
            )
            offsets.append(np.flatnonzero(words == EOS) + length + 1)
            documents.append(breaks + sentences)
            length += len(words)
            sentences += len(offsets[-1])
            yield words

    words = frozen(workspace.joined(pieces(), np.int32), np.int32)
    ends = frozen(np.concatenate(offsets), np.int64)
    firsts = np.unique(np.concatenate(documents))
    return Text(
        Vocabulary(spellings.words()), words, ends, frozen(firsts[firsts < len(ends) - 1], np.int64)
    )


@kernel
def _mark_sentences(ids: I32) -> tuple[I32, I64]:
    """The words between `<s>` and `</s>`, and how many sentences come before each blank line."""
    lines = 0
    for id in ids:
        lines += id < 0
    words, breaks = np.empty(len(ids) + lines, np.int32), np.empty(lines, np.int64)
    filled = start = sentences = blanks = 0
    for id in ids:
        if id >= UNKNOWN:
            if filled == start:
                words[filled] = BOS
                filled += 1
            words[filled] = id
            filled += 1
        elif id < 0 and filled == start:
            breaks[blanks] = sentences
            blanks += 1
        elif id < 0:
            words[filled] = EOS
            start = filled = filled + 1
            sentences += 1
    return words[:filled], breaks[:blanks]
