"""Forced alignment with a CTC network: the same search, with the transcript as its only sentence."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import F32, I32
from ...core.errors import InputError
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN
from ...lattices.lattice import Scales
from ...lattices.paths import TimedWord
from ...lm.lookahead import BigramTable
from ..search.first_pass import Beams, Found
from .ctc_pass import ctc_pass
from .frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER
from .tokens import Spelling, Tokens

_BEAMS = (60.0, 600.0, 6000.0)  # each is tried if the one before loses the path
_STRANGE_FRAME = 0.5


def align_words(
    tokens: Tokens, costs: F32, words: Sequence[str], frame_shift: float
) -> tuple[TimedWord, ...]:
    """`costs` have their margins. A word with nothing to spell, such as a number, takes any tokens."""
    if not words:
        return ()
    numbers = {word: number for number, word in enumerate(dict.fromkeys(words), len(MARKERS))}
    spellings = {number: _spellings(tokens, word) for word, number in numbers.items()}
    ids = [numbers[word] if spellings[numbers[word]] else UNKNOWN for word in words]
    spellings = {number: found for number, found in spellings.items() if found}
    costs[1:-1, UNKNOWN_FIRST] = costs[1:-1, :GAP][:, tokens.letters].min(axis=1) + _STRANGE_FRAME
    costs[1:-1, UNKNOWN_LATER] = costs[1:-1, :GAP].min(axis=1) + _STRANGE_FRAME
    first_pass = ctc_pass(
        tokens,
        spellings,
        _one_sentence(ids),
        Scales(),
        Beams(),
        spaced=tokens.space is not None,
        unknown_cost=0.0,
    )
    for beam in _BEAMS:
        wider = first_pass.with_beams(Beams(beam, 0.0, 20_000))
        (search := wider.new_search()).advance(costs)
        if (found := wider.found(search)).is_whole:
            spans = np.clip(_spans(found) - 1, 0, len(costs) - 2) * frame_shift
            return tuple(
                TimedWord(word, round(start, 6), round(end - start, 6))
                for word, (start, end) in zip(words, spans.tolist(), strict=True)
            )
    raise InputError(
        "the scores do not fit the transcript: they are too short for it, or say something else"
    )


def _spellings(tokens: Tokens, word: str) -> list[Spelling]:
    """If need be without the signs that no token has."""
    return tokens.spellings(word) or tokens.spellings(
        "".join(sign for sign in word if sign.isalnum() or sign == "'")
    )


def _one_sentence(words: Sequence[int]) -> BigramTable:
    """Each place has a unit, and a history after it."""
    units = np.arange(len(words)) + len(MARKERS)
    offsets, never = (
        np.append(0, np.arange(len(words) + 2)),
        np.full(len(words) + len(MARKERS), np.inf),
    )
    labels, histories = (
        [*range(len(MARKERS)), *words],
        np.append([0] * len(MARKERS), np.arange(len(words)) + BOS + 1),
    )
    successors = np.append(units, EOS)
    return BigramTable.of(
        never, never[2:], offsets, successors, np.zeros(len(successors)), labels, histories
    )


def _spans(found: Found) -> I32:
    """The first and the end frame of each word. With a lattice beam of 0, any path is a best one."""
    links = found.links
    entering, node, spans = (
        dict(zip(links.targets.tolist(), range(len(found.words)), strict=True)),
        len(links.ends) - 1,
        [],
    )
    while node:
        source = int(links.sources[entering[node]])
        spans += [links.ends["frame"][[source, node]]] * bool(found.words[entering[node]])
        node = source
    return np.array(spans[::-1])
