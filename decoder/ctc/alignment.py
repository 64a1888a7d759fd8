"""Forced alignment with a CTC network: the usual search, over a grammar of just the transcript."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import F32, I32
from ...core.errors import InputError
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN
from ...core.word_forms import canonical, without_punctuation
from ...lattices.lattice import Scales, TimedWord
from ...lm.lookahead import BigramTable
from ..search.first_pass import Beams, Found
from .ctc_pass import ctc_pass
from .frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER
from .tokens.spelling import Speller, Spelling
from .tokens.token_set import Tokens
from .word_search import gap_between

_BEAMS = (60.0, 600.0, 6000.0)  # each is tried if the one before loses the path
_MAX_ACTIVE = 20_000
_WILDCARD_COST = 0.5
"""What each frame of a word that cannot be spelled costs beyond its best token."""


def align_words(
    tokens: Tokens, speller: Speller, costs: F32, words: Sequence[str], frame_shift: float
) -> tuple[TimedWord, ...]:
    """Each word with its time. One that cannot be spelled, such as a number, takes any tokens.

    `costs` have their margins, and are changed.
    """
    if not words:
        return ()
    spellings = {}
    word_ids = {}
    for id, word in enumerate(dict.fromkeys(words), len(MARKERS)):
        found = _spellings(speller, word)
        word_ids[word] = id if found else UNKNOWN
        if found:
            spellings[id] = found

    frames = costs[1:-1, :GAP]
    costs[1:-1, UNKNOWN_FIRST] = frames[:, tokens.letters].min(axis=1) + _WILDCARD_COST
    costs[1:-1, UNKNOWN_LATER] = frames.min(axis=1) + _WILDCARD_COST
    sentence = _one_sentence([word_ids[word] for word in words])
    gap = gap_between(words, tokens, speller)
    first_pass = ctc_pass(tokens, spellings, sentence, Scales(), Beams(), gap=gap, unknown_cost=0.0)

    for beam in _BEAMS:
        wider = first_pass.with_beams(Beams(beam, lattice_beam=0.0, max_active=_MAX_ACTIVE))
        search = wider.new_search()
        search.advance(costs)
        path = wider.found(search)
        if path.is_whole:
            spans = np.clip(_word_spans(path) - 1, 0, len(frames)) * frame_shift
            return tuple(
                TimedWord(word, round(start, 6), round(end - start, 6))
                for word, (start, end) in zip(words, spans.tolist(), strict=True)
            )
    raise InputError(
        "the scores do not fit the transcript: they are too short for it, or say something else"
    )


def _spellings(speller: Speller, word: str) -> dict[Spelling, float]:
    """Those of the word as it is written, or else without its punctuation."""
    word = canonical(word)
    bare = without_punctuation(word).replace(" ", "")
    letters_only = bare.translate(dict.fromkeys(map(ord, "-.,:")))
    return speller.spellings(word) or speller.spellings(bare) or speller.spellings(letters_only)


def _one_sentence(words: Sequence[int]) -> BigramTable:
    """A bigram that allows only these words. Each place has a unit, and a history after it."""
    units = np.arange(len(words)) + len(MARKERS)
    impossible = np.full(len(words) + len(MARKERS), np.inf)
    offsets = np.append(0, np.arange(len(words) + 2))
    successors = np.append(units, EOS)
    labels = [*range(len(MARKERS)), *words]
    histories = np.append([0] * len(MARKERS), np.arange(len(words)) + BOS + 1)
    costs = np.zeros(len(successors))
    return BigramTable.of(impossible, impossible[2:], offsets, successors, costs, labels, histories)


def _word_spans(found: Found) -> I32:
    """The first and the end frame of each word. With a lattice beam of 0, any path is the best."""
    links = found.links
    entering = {target: link for link, target in enumerate(links.targets.tolist())}
    spans = []
    node = len(links.ends) - 1
    while node:
        link = entering[node]
        source = int(links.sources[link])
        if found.words[link]:
            spans.append(links.ends["frame"][[source, node]])
        node = source
    return np.array(spans[::-1])
