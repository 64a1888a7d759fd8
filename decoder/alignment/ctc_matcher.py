"""Matching speech and text with a CTC network's scores.

Any speech costs what the best token of each frame does. A token is an HMM of two states, itself and
the blank, as in `ctc/ctc_pass.py`.
"""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from ...acoustic.hmm.topology import ALONE, LAST
from ...acoustic.matching.anchors import Sounds
from ...acoustic.matching.matcher import Calibration, Matcher
from ...acoustic.matching.search import ArcModels, Detour, Frames, Penalties
from ...acoustic.matching.text_graph import PAUSE, Spelling
from ...core.arrays import F32, I32, frozen
from ...core.word_forms import canonical, without_punctuation
from ..ctc.ctc_pass import NO_BLANK, OPTIONAL_BLANK, REQUIRED_BLANK, TRANSITIONS, UNKNOWN_WORD
from ..ctc.frames import ADDED_COLUMNS, GAP, UNKNOWN_FIRST, UNKNOWN_LATER, token_costs
from ..ctc.tokens.spelling import LetterSpeller, LexiconSpeller, Speller
from ..ctc.tokens.token_set import Tokens

_LETTER_PENALTIES = Penalties((Detour(15.0, 6.0, 4.5), Detour(55.0, 0.0, 3.0)), 0.0)
_PIECE_PENALTIES = Penalties((Detour(5.0, 2.0, 4.5), Detour(20.0, 0.0, 3.5)), 0.0)
_LETTER_CALIBRATION = Calibration(3.0, 0.15)
_PIECE_CALIBRATION = Calibration(3.0, 0.3)
_PAUSE_BETWEEN_LETTERS = 0.3
_PAUSE_BETWEEN_PIECES = 0.5
"""In seconds. A piece has only the frame of its peak, so there are gaps even in fluent speech."""
_CEILING = 10.0
"""The most that a frame costs beyond its best token, which forgives one misheard letter."""
_SILENCE_ON_A_DETOUR = 0.001
"""Enough that a pause wins a tie."""
_BLANK_IN_AN_UNKNOWN_WORD = 0.05
_BLOCK = 4096


def spellings_of(speller: Speller, word: str) -> dict[Spelling, float]:
    """Those of the word as it is written, or else without its punctuation."""
    word = canonical(word)
    bare = without_punctuation(word).replace(" ", "")
    letters_only = bare.translate(dict.fromkeys(map(ord, "-.,:")))
    return speller.spellings(word) or speller.spellings(bare) or speller.spellings(letters_only)


class CtcMatcher(Matcher):
    """A matcher of the matrices of scores that a decoder takes."""

    cross_word = False

    def __init__(self, tokens: Tokens, phones: LexiconSpeller | None, frame_shift: float) -> None:
        self.frame_shift = frame_shift
        self.tokens = copy.deepcopy(tokens)
        self.phones = phones
        """The lexicon, if the tokens are phones."""
        if self.phones is None:
            self.tokens.mute_punctuation()
        self._speller = self.phones or LetterSpeller(self.tokens, caseless=True)
        has_pieces = self.tokens.mark is not None
        self.penalties = _PIECE_PENALTIES if has_pieces else _LETTER_PENALTIES
        self.calibration = _PIECE_CALIBRATION if has_pieces else _LETTER_CALIBRATION
        self.shortest_pause = _PAUSE_BETWEEN_PIECES if has_pieces else _PAUSE_BETWEEN_LETTERS
        self.unknown_unit = len(self.tokens)
        self._letters = [[*map(ord, text.lower())] for text in self.tokens.texts] + [[]]
        self._spellings: dict[str, list[Spelling]] = {}

    def can_spell(self, word: str) -> bool:
        """Whether the tokens can say the word just as it is, in any case."""
        return bool(self._speller.spellings(word))

    def is_unknown(self, word: str) -> bool:
        return self.spell(word) == [(self.unknown_unit,)]

    def spell(self, word: str) -> Sequence[Spelling]:
        if word not in self._spellings:
            self._spellings[word] = list(spellings_of(self._speller, word)) or [
                (self.unknown_unit,)
            ]
        return self._spellings[word]

    def symbols(self, spelling: Spelling) -> Sequence[int]:
        """Letters, since the network may cut a word into other pieces than the spelling has."""
        if self.phones:
            return spelling
        return [letter for token in spelling for letter in self._letters[token]]

    def arc_models(self, contexts: I32) -> ArcModels:
        tokens = self.tokens
        width = len(tokens) + ADDED_COLUMNS
        units, positions, _, rights = contexts.T
        columns = np.column_stack([units, np.full(len(units), tokens.blank)])
        kinds = np.where(units == rights, REQUIRED_BLANK, OPTIONAL_BLANK)
        columns[units == PAUSE] = width + GAP
        kinds[(positions == LAST) | (positions == ALONE)] = NO_BLANK
        columns[units == self.unknown_unit] = width + UNKNOWN_FIRST, width + UNKNOWN_LATER
        kinds[units == self.unknown_unit] = UNKNOWN_WORD
        transitions = frozen(TRANSITIONS, np.float32)
        return ArcModels(frozen(columns, np.int32), frozen(kinds, np.int32), transitions)

    def frame_costs(self, frames: F32, jobs: int | None) -> Iterator[Frames]:
        for costs in self._costs(frames):
            speech = costs[:, :GAP].min(axis=1)
            # An unknown word takes any letters as a short detour does, and blanks between them.
            letters = costs[:, :GAP][:, self.tokens.letters].min(axis=1)
            costs[:, UNKNOWN_FIRST] = letters + self.penalties.detours[0].frame
            between = costs[:, GAP] + _BLANK_IN_AN_UNKNOWN_WORD
            costs[:, UNKNOWN_LATER] = np.minimum(costs[:, UNKNOWN_FIRST], between)
            np.minimum(costs, speech[:, None] + _CEILING, out=costs)
            yield Frames(costs, speech, costs[:, GAP] + np.float32(_SILENCE_ON_A_DETOUR))

    def heard(self, frames: F32, jobs: int | None) -> Sounds:
        best = np.concatenate([costs[:, :GAP].argmin(axis=1) for costs in self._costs(frames)])
        is_new = np.diff(best, prepend=self.tokens.blank) != 0
        symbols: list[int] = []
        places: list[int] = []
        for frame in np.flatnonzero(is_new & self.tokens.letters[best]).tolist():
            symbols += self.symbols((best[frame],))
            places += [frame] * (len(symbols) - len(places))
        return Sounds(np.array(symbols, np.int64), np.array(places, np.int64))

    def _costs(self, frames: F32) -> Iterator[F32]:
        for start in range(0, len(frames), _BLOCK):
            yield token_costs(frames[start : start + _BLOCK], self.tokens)
