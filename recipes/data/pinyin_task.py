"""Pinyin to Chinese text: the sentences to train, fit and test on, and the measure."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from ... import core, decoder, eval, lm
from .material import needed_file

_CHINESE_WORD = re.compile("[\u3400-\u9fff]+")
_OVERLAP = 12
"""A training sentence is dropped if it shares this many characters in a row with dev or test."""


class PinyinTask:
    """The Chinese text of `folder`, laid out as in docs/recipes.md. `work` gets plain copies."""

    def __init__(self, folder: Path, work: Path, tones: bool = False) -> None:
        parts = ("train", "dev", "test")
        self.raw = [needed_file(folder, "wikipedia.txt"), needed_file(folder, "luxun.txt")]
        self.tagged = {part: needed_file(folder, f"tagged-{part}.txt") for part in parts}

        # The tagged text is segmented again, so that its words agree with those of the raw text.
        self._untagged = {part: work / f"{part}.txt" for part in parts}
        for part, path in self.tagged.items():
            sentences = ("".join(word for word, _ in sentence) for sentence in _read_tagged(path))
            core.write_lines(self._untagged[part], (f"{sentence}\n" for sentence in sentences))
        self.dev = lm.Text.of(_chinese_sentences([self._untagged["dev"]]))
        self._test = _chinese_sentences([self._untagged["test"]])
        self._pinyin = [_pinyin(words, tones) for words in self._test]

    @cached_property
    def train(self) -> lm.Text:
        """All other text, without the sentences that overlap with dev or test."""
        held_out = {stretch for words in (*self.dev, *self._test) for stretch in _stretches(words)}
        sentences = _chinese_sentences([*self.raw, self._untagged["train"]])
        return lm.Text.of(words for words in sentences if held_out.isdisjoint(_stretches(words)))

    def special_classes(self) -> lm.SpecialClasses:
        """The improved trigram's classes, from the tags of the training text."""
        return _chinese_classes(self.tagged["train"])

    def converted(self, model: lm.LanguageModel, jobs: int | None) -> list[str]:
        """The characters that the model makes of each test sentence's pinyin."""
        return decoder.PinyinConverter(model).convert(self._pinyin, jobs=jobs)

    def score(self, hypotheses: Sequence[str]) -> eval.Score:
        """The character errors of a result of `converted`."""
        return eval.score(["".join(words) for words in self._test], hypotheses, characters=True)


def _chinese_sentences(paths: list[Path]) -> list[list[str]]:
    """Raw text as sentences of words. Only Chinese words stay, since no others have pinyin."""
    text = lm.read_text(paths, split_sentences=True, characters="chinese-words")
    sentences = (list(filter(_CHINESE_WORD.fullmatch, sentence)) for sentence in text)
    return [words for words in sentences if words]


def _pinyin(words: list[str], tones: bool) -> str:
    return " ".join(syllable for word in words for syllable in decoder.to_pinyin(word, tones=tones))


def _read_tagged(path: Path) -> Iterator[list[tuple[str, str]]]:
    """Each line of `word/TAG` as pairs."""
    for _, line in core.read_lines(path):
        fields = (token.rpartition("/") for token in line.split())
        yield [(word, tag) for word, _, tag in fields]


def _stretches(words: list[str]) -> list[str]:
    """Every run of `_OVERLAP` characters in a sentence."""
    characters = "".join(words)
    return [characters[start : start + _OVERLAP] for start in range(len(characters) - _OVERLAP + 1)]


def _chinese_classes(path: Path) -> lm.SpecialClasses:
    """Names and numbers by their tags, and as measures the nouns that mostly follow a number."""
    tags = dict(lm.WordClasses.from_tagged(path))
    uses = Counter[str]()
    after_a_number = Counter[str]()
    for sentence in _read_tagged(path):
        uses.update(word for word, _ in sentence)
        for (_, tag_before), (word, _) in pairwise(sentence):
            if tag_before == "NUM":
                after_a_number[word] += 1
    for word, count in after_a_number.items():
        if tags.get(word) == "NOUN" and uses[word] > 2 and count > uses[word] / 2:
            tags[word] = "measure"
    return lm.SpecialClasses(tags, {"PROPN": "both", "NUM": "both", "measure": "left"})
