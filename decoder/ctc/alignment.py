"""Forced alignment with a CTC network: the usual search, over a grammar of just the transcript.

That places any words on any speech, so a search that may leave the text first judges the fit, and
finds the speech that the text lacks.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...acoustic.matching.fit import Fit
from ...core.arrays import F32, I32
from ...core.errors import InputError
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN
from ...lattices.lattice import Scales, TimedWord
from ...lm.lookahead import BigramTable
from ..alignment.ctc_matcher import CtcMatcher, spellings_of
from ..search.first_pass import Beams, Found
from ..transcript import Transcript
from .ctc_pass import ctc_pass
from .frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER, costs_with_margins, margin
from .tokens.spelling import LetterSpeller, LexiconSpeller, Speller
from .tokens.token_set import Tokens
from .word_search import gap_between

_BEAMS = (60.0, 600.0, 6000.0)  # each is tried if the one before loses the path
_MAX_ACTIVE = 20_000
_WILDCARD_COST = 0.5
"""What each frame of a word that cannot be spelled costs beyond its best token."""


@dataclass(frozen=True)
class ForcedTranscript(Transcript):
    """A given transcript with its words' times."""

    fit: Fit
    """How well it agrees with the speech."""


class ForcedAligner:
    """Gives every word of a transcript a time in the scores of one network."""

    def __init__(self, tokens: Tokens, phones: LexiconSpeller | None, frame_shift: float) -> None:
        self.matcher = CtcMatcher(tokens, phones, frame_shift)
        self._tokens = tokens
        self._speller = phones or LetterSpeller(tokens, caseless=True)

    def align(self, id: str, scores: ArrayLike, words: Sequence[str]) -> ForcedTranscript:
        """Raises InputError if the scores cannot be used, or are too short for the words."""
        costs = costs_with_margins(scores, self._tokens)
        frames = costs[1:-1]
        match = self.matcher.match_words(-frames[:, :GAP], words)
        for start, end in match.extra_speech():
            frames[start:end] = margin(self._tokens)
        frame_shift = self.matcher.frame_shift
        timed = _align_words(self._tokens, self._speller, costs, words, frame_shift)
        duration = round(len(frames) * frame_shift, 3)
        return ForcedTranscript(id, timed, duration, match.fit_of_words(id, words))


def _align_words(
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
        found = spellings_of(speller, word)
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
