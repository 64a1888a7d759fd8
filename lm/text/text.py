"""Text as one flat array of word ids, which is read once and serves any number of models.

Reading is one pass through a compiled hash table, and a word then takes four bytes.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import F64, I32, I64, frozen, offsets_of
from ...core.errors import InputError, StrPath
from ...core.io.text import read_blocks
from ...core.runtime.kernels import kernel
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN, Vocabulary
from ...core.word_forms import canonical
from . import word_breaks
from .normalisation import Case, Characters, Preparation
from .other_formats import check_is_text
from .word_table import WordTable
from .workspace import Workspace

_PIECE = 1 << 20
"""How many words are worked on at once, so that no second array of the text's size is needed."""
VocabularySource = Vocabulary | StrPath | int | None
"""A vocabulary, a file of words, a number of commonest words, or None for all the text's words."""


@dataclass(frozen=True, eq=False, repr=False)
class Text:
    """Sentences of word ids, in documents. `read_text` and `Text.of` make one.

    Its length is the number of sentences, and iterating gives each as a list of words.

    Example:
        >>> from relattice import lm
        >>> text = lm.Text.of(["a b a", "c"], vocabulary=2)
        >>> list(text)
        [['a', 'b', 'a'], ['<unk>']]
    """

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
        """Make a text from sentences in memory.

        Args:
            sentences: Lines or lists of words. An empty one ends a document.
            vocabulary: As in `read_text`.
        """
        lines = (each if isinstance(each, str) else " ".join(each) for each in sentences)
        block = canonical("".join(f"{line.strip()}\n" for line in lines)).encode()
        return _parse([block], Workspace()).over(vocabulary)

    def over(self, vocabulary: VocabularySource, workspace: Workspace | None = None) -> "Text":
        """The same text in another vocabulary's ids, with `<unk>` for the words that it lacks.

        Args:
            vocabulary: As in `read_text`.
            workspace: Where the new ids are kept, if memory is limited.
        """
        if isinstance(vocabulary, str | os.PathLike):
            vocabulary = Vocabulary.read(vocabulary)
        if vocabulary is None or vocabulary is self.vocabulary:
            return self
        if isinstance(vocabulary, Vocabulary) and vocabulary == self.vocabulary:
            is_same = vocabulary.unknown_spelling == self.vocabulary.unknown_spelling
            return self if is_same else replace(self, vocabulary=vocabulary)
        workspace = workspace or Workspace()
        if isinstance(vocabulary, int):
            return self._renumbered(self._commonest(vocabulary), workspace)
        return cut_for(self, vocabulary, workspace)._renumbered(vocabulary, workspace)

    def _renumbered(self, vocabulary: Vocabulary, workspace: Workspace) -> "Text":
        ids = vocabulary.ids(self.vocabulary)
        is_lost = (ids == UNKNOWN) & (self.counts() > 0)
        unknown_types = self.unknown_types + int(np.count_nonzero(is_lost[len(MARKERS) :]))
        words = workspace.zeros(len(self.words), np.int32)
        for start in range(0, len(words), _PIECE):
            ids.take(self.words[start : start + _PIECE], out=words[start : start + _PIECE])
        return replace(
            self, vocabulary=vocabulary, words=frozen(words, np.int32), unknown_types=unknown_types
        )

    def part(self, start: int, stop: int) -> "Text":
        """The sentences from number `start` up to, but without, number `stop`."""
        offsets = self.offsets[start : stop + 1]
        inside = (start < self.documents) & (self.documents < stop)
        return replace(
            self,
            words=self.words[offsets[0] : offsets[-1]],
            offsets=frozen(offsets - offsets[0], np.int64),
            documents=np.append(0, self.documents[inside] - start),
        )

    def counts(self) -> I64:
        """How often each word occurs, by id."""
        counts = np.zeros(len(self.vocabulary), np.int64)
        for start in range(0, len(self.words), _PIECE):
            counts += np.bincount(self.words[start : start + _PIECE], minlength=len(counts))
        return counts

    def frequencies(self) -> F64:
        """Each word's share of the words and sentence ends. An unseen word has a count of 0.5."""
        counts = np.maximum(self.counts(), 0.5)
        counts[:EOS] = 0
        return np.asarray(counts / counts.sum(), np.float64)

    def sentence(self, number: int) -> list[str]:
        """The words of sentence `number`, counted from 0, without `<s>` and `</s>`."""
        ids = self.words[self.offsets[number] + 1 : self.offsets[number + 1] - 1]
        spellings = self.vocabulary.words
        return [spellings[id] for id in ids.tolist()]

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
        size = min(size, int(np.count_nonzero(counts)))
        ids = np.argsort(-counts, kind="stable")[:size] + len(MARKERS)
        words = [self.vocabulary[id] for id in ids.tolist()]
        return Vocabulary([self.vocabulary.unknown_spelling, *words])


TextSource = Text | StrPath | Sequence[StrPath]


def read_text(
    paths: StrPath | Sequence[StrPath],
    vocabulary: VocabularySource = None,
    *,
    split_sentences: bool = False,
    normalise: bool = False,
    case: Case = "keep",
    characters: Characters = "none",
    spoken: bool = False,
    language: str = "en",
    memory: int | str | Workspace | None = None,
) -> Text:
    """Read text for training or testing language models.

    A line is a sentence. A blank line, or the end of a file, ends a document. `<s>` and `</s>` in
    the files are passed over. A file of another kind, such as ARPA or JSON, is refused.

    Args:
        paths: A file or several, perhaps compressed. "-" is standard input.
        vocabulary: A `Vocabulary`, a file of words, or a number of commonest words to keep. Other
            words become `<unk>`, and text without spaces is cut into the given words. By default,
            every word is kept.
        split_sentences: The text is running prose, so find its sentences. Each file is a document.
        normalise: Drop punctuation and symbols, and unify apostrophes, ligatures and wide letters.
        case: "lower" or "upper" changes every word. A Turkish file keeps its two kinds of i apart.
        characters: "cjk" makes a word of each Chinese or Japanese character, and "all" of every
            character, with "|" for a space. "chinese-words" cuts Chinese into words with jieba.
        spoken: Turn prose into what is said, in small letters unless `case` is "upper": "$30
            million" becomes "thirty million dollars". Markup is dropped, and a mask is `<unk>`.
            A file may then also be a web page, Markdown or subtitles.
        language: The language of the spoken forms, such as "de". Beyond English, only numbers and
            a few signs are spelled out.
        memory: A limit such as "2G". Ids that need more go to temporary files.

    Returns:
        The text, which any number of trainers can share.

    Example:
        >>> from relattice import lm
        >>> text = lm.read_text("dev.txt", case="lower")
        >>> len(text)
        4
    """
    preparation = Preparation(split_sentences, normalise, case, characters, spoken, language)
    if isinstance(vocabulary, str | os.PathLike):
        vocabulary = Vocabulary.read(vocabulary)  # a fault in it should not wait for the text
    workspace = memory if isinstance(memory, Workspace) else Workspace(memory)
    text = _read(paths, preparation, workspace)
    if not isinstance(vocabulary, Vocabulary) and word_breaks.may_need_cutting(text.vocabulary):
        word_breaks.warn_of_uncut_words(text.vocabulary, text.counts(), _name_of(paths))
    return text.over(vocabulary, workspace)


def as_text(
    source: TextSource, vocabulary: VocabularySource = None, workspace: Workspace | None = None
) -> Text:
    """What every trainer does with its argument: read it if need be, and apply `vocabulary`."""
    if not isinstance(source, Text):
        return read_text(source, vocabulary, memory=workspace)
    if not len(source):
        raise InputError("the text has no words")
    if workspace:
        workspace.charge(source.words)
    return source.over(vocabulary, workspace)


def cut_for(source: TextSource, known: Vocabulary, workspace: Workspace | None = None) -> Text:
    """A text with its words cut where a model's end, but in ids of its own: see `word_breaks`."""
    workspace = workspace or Workspace()
    text = as_text(source) if isinstance(source, Text) else _read(source, Preparation(), workspace)
    if text.vocabulary == known or not word_breaks.may_need_cutting(text.vocabulary):
        return text
    cuts = word_breaks.cuts_into_known(text.vocabulary, text.counts(), known)
    return _with_cuts(text, cuts, workspace) if cuts else text


def _with_cuts(text: Text, cuts: Mapping[int, Sequence[str]], workspace: Workspace) -> Text:
    """The text with the words of some ids replaced by several words each."""
    replacements = [cuts.get(id, [word]) for id, word in enumerate(text.vocabulary)]
    spellings = [word for words in replacements for word in words]
    vocabulary = Vocabulary(spellings)
    new_ids = vocabulary.ids(spellings)
    lengths = np.array([len(words) for words in replacements])
    firsts = offsets_of(lengths)

    def pieces() -> Iterator[I32]:
        for start in range(0, len(text.words), _PIECE):
            old = text.words[start : start + _PIECE]
            places = offsets_of(lengths[old])
            shifts = np.repeat(firsts[old] - places[:-1], lengths[old])
            yield new_ids[shifts + np.arange(places[-1])]

    words = frozen(workspace.joined(pieces(), np.int32), np.int32)
    offsets = frozen(np.append(0, np.flatnonzero(words == EOS) + 1), np.int64)
    return replace(text, vocabulary=vocabulary, words=words, offsets=offsets)


def _listed(paths: StrPath | Sequence[StrPath]) -> list[StrPath]:
    return [paths] if isinstance(paths, str | os.PathLike) else list(paths)


def _name_of(paths: StrPath | Sequence[StrPath]) -> str:
    return ", ".join(map(str, _listed(paths)))


def _read(
    paths: StrPath | Sequence[StrPath], preparation: Preparation, workspace: Workspace
) -> Text:
    read = _checked_blocks
    if preparation.spoken:
        from ..written.documents import prose_blocks

        read = prose_blocks

    def blocks() -> Iterator[bytes]:
        for path in _listed(paths):
            yield from preparation.apply(read(path))
            yield b"\n"

    text = _parse(track(blocks(), "Reading text"), workspace)
    if not len(text):
        raise InputError("the text has no words", _name_of(paths) or None)
    return text


def _checked_blocks(path: StrPath) -> Iterator[bytes]:
    for index, block in enumerate(read_blocks(path)):
        if index == 0:
            check_is_text(block, path)
        yield block


def _parse(blocks: Iterable[bytes], workspace: Workspace) -> Text:
    """From blocks of whole lines of UTF-8."""
    table = WordTable()
    offsets = [np.zeros(1, np.int64)]
    documents = [np.zeros(1, np.int64)]
    capital_markers = set()

    def pieces() -> Iterator[I32]:
        words_before = 0
        sentences_before = 0
        for block in blocks:
            if b"<" in block and b"<UNK>" in block:  # one byte is far faster to look for
                capital_markers.add("<UNK>")
            words, breaks = _mark_sentences(table.number(word_breaks.with_plain_spaces(block)))
            offsets.append(np.flatnonzero(words == EOS) + words_before + 1)
            documents.append(breaks + sentences_before)
            words_before += len(words)
            sentences_before += len(offsets[-1])
            yield words

    words = frozen(workspace.joined(pieces(), np.int32), np.int32)
    all_offsets = frozen(np.concatenate(offsets), np.int64)
    firsts = np.unique(np.concatenate(documents))
    firsts = firsts[firsts < len(all_offsets) - 1]  # blank lines at the end start no document
    vocabulary = Vocabulary([*capital_markers, *table.words()])
    return Text(vocabulary, words, all_offsets, frozen(firsts, np.int64))


@kernel
def _mark_sentences(ids: I32) -> tuple[I32, I64]:
    """Put `<s>` and `</s>` around each line of `ids`, in which a negative id is a newline.

    Returns:
        The words, and for each blank line how many sentences come before it.
    """
    lines = 0
    for id in ids:
        if id < 0:
            lines += 1
    words = np.empty(len(ids) + lines, np.int32)
    breaks = np.empty(lines, np.int64)
    filled = 0
    sentence_start = 0
    sentences = 0
    blanks = 0
    for id in ids:
        if id >= UNKNOWN:
            if filled == sentence_start:
                words[filled] = BOS
                filled += 1
            words[filled] = id
            filled += 1
        elif id < 0 and filled == sentence_start:
            breaks[blanks] = sentences
            blanks += 1
        elif id < 0:
            words[filled] = EOS
            filled += 1
            sentence_start = filled
            sentences += 1
    return words[:filled], breaks[:blanks]
