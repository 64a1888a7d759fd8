"""Phrases as words of the lexicon and of transcripts, so that a phrase model can be searched.

A phrase is said as its words in a row. The ways to do so multiply, so only the likeliest are kept.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath, some
from ...core.vocabulary import MARKERS
from ...core.word_forms import fold_case
from ...lm.broadcast.phrases import Phrases
from ...lm.text.text import Text
from .lexicon import Entry, Lexicon

_MAX_PRONUNCIATIONS = 8


def lexicon_with_phrases(
    lexicon: Lexicon, phrases: Phrases, variants: Lexicon | StrPath | None = None
) -> Lexicon:
    """Add phrases to a lexicon, each with the likeliest ways to say its words in a row.

    Args:
        lexicon: The pronunciations of the plain words.
        phrases: The phrases to add. One that the lexicon has already stays as it is.
        variants: A lexicon or its file, with further pronunciations under names such as `GOING_TO`.

    Returns:
        A lexicon of the words and the phrases.
    """
    extra = None if variants is None else _checked_variants(variants, phrases)
    entries: list[Entry] = []
    for name, words in phrases.units.items():
        if lexicon.entries(name):
            continue
        entries += [(name, phones, math.exp(-cost)) for cost, phones in _in_a_row(words, lexicon)]
        if extra is not None:
            entries += [(name, phones, 1.0) for phones in extra.pronunciations(name)]
    return lexicon.extended(entries) if entries else lexicon


def _checked_variants(variants: Lexicon | StrPath, phrases: Phrases) -> Lexicon:
    lexicon = variants if isinstance(variants, Lexicon) else Lexicon.read(variants)
    names = {fold_case(name) for name in phrases.units}
    listed = lexicon.vocabulary.words[len(MARKERS) :]
    if unknown := [word for word in listed if fold_case(word) not in names]:
        path = None if isinstance(variants, Lexicon) else variants
        raise InputError(f"these variants are of no phrase: {some(unknown)}", path)
    return lexicon


def _in_a_row(words: Sequence[str], lexicon: Lexicon) -> list[tuple[float, tuple[str, ...]]]:
    """The cost and the phones of the likeliest ways to say these words."""
    ways: list[tuple[float, tuple[str, ...]]] = [(0.0, ())]
    for word in words:
        costs = lexicon.costs[lexicon.entries(word)].tolist()
        choices = list(zip(costs, lexicon.pronunciations(word), strict=True))
        longer = ((cost + extra, phones + more) for cost, phones in ways for extra, more in choices)
        ways = heapq.nsmallest(_MAX_PRONUNCIATIONS, longer)
    return ways


def corpus_with_phrases(corpus: Corpus, phrases: Phrases) -> Corpus:
    """Join the phrases in a corpus's transcripts, to train an acoustic model with them.

    Args:
        corpus: Utterances with transcripts of plain words.
        phrases: The phrases to join.

    Returns:
        The same corpus, with each phrase as one word.
    """
    spoken = [utterance for utterance in corpus if utterance.words]
    # A word in front keeps a transcript of markers alone from being dropped as an empty sentence.
    text = Text.of(["<unk>", *(utterance.words or ())] for utterance in spoken)
    joined = phrases.over(text.vocabulary).segment(text) if spoken else ()
    words = {each.id: tuple(units[1:]) for each, units in zip(spoken, joined, strict=True)}
    utterances = tuple(replace(each, words=words.get(each.id, each.words)) for each in corpus)
    return replace(corpus, utterances=utterances)
