"""Phrases as words of the lexicon and of transcripts."""

import heapq
import math
from dataclasses import replace

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath, some
from ...core.vocabulary import MARKERS
from ...lm.broadcast.phrases import Phrases
from ...lm.text.text import Text
from .lexicon import Lexicon

_MOST_PRONUNCIATIONS = 8


def lexicon_with_phrases(
    lexicon: Lexicon, phrases: Phrases, variants: Lexicon | StrPath | None = None
) -> Lexicon:
    """With the likeliest ways to say each phrase's words in a row, unless the phrase is there already.

    `variants` is a lexicon of further pronunciations, under names such as `GOING_TO`.
    """
    more = variants if variants is None or isinstance(variants, Lexicon) else Lexicon.read(variants)
    names = {name.casefold() for name in phrases.units}
    if more and (
        strangers := [
            word for word in more.vocabulary.words[len(MARKERS) :] if word.casefold() not in names
        ]
    ):
        raise InputError(
            f"these variants are of no phrase: {some(strangers)}",
            None if more is variants else str(variants),
        )
    entries: list[tuple[str, tuple[str, ...], float]] = []
    for name, words in phrases.units.items():
        if not lexicon.entries(name):
            ways: list[tuple[float, tuple[str, ...]]] = [(0.0, ())]
            for word in words:
                said = list(
                    zip(
                        lexicon.costs[lexicon.entries(word)].tolist(),
                        lexicon.pronunciations(word),
                        strict=True,
                    )
                )
                longer = (
                    (cost + extra, phones + rest) for cost, phones in ways for extra, rest in said
                )
                ways = heapq.nsmallest(_MOST_PRONUNCIATIONS, longer)
            entries += [(name, phones, math.exp(-cost)) for cost, phones in ways]
            entries += [
                (name, phones, 1.0) for phones in (more.pronunciations(name) if more else ())
            ]
    return lexicon.extended(entries) if entries else lexicon


def corpus_with_phrases(corpus: Corpus, phrases: Phrases) -> Corpus:
    """With each phrase of the transcripts as one word."""
    spoken = [utterance for utterance in corpus if utterance.words]
    text = Text.of(["<unk>", *(utterance.words or ())] for utterance in spoken)
    joined = phrases.over(text.vocabulary).segment(text) if spoken else ()
    words = {
        utterance.id: tuple(units[1:]) for utterance, units in zip(spoken, joined, strict=True)
    }
    return replace(
        corpus,
        utterances=tuple(replace(each, words=words.get(each.id, each.words)) for each in corpus),
    )
