"""Measuring a grammar's sentence against free speech, to doubt it or to reject it.

A search within a grammar always finds one of its sentences, and with no rival that one looks
certain. Free speech is here the best sound at every frame, which needs no second search and suits
any language. A sentence is doubted by its word or pause that falls furthest behind that, so neither
a long silence nor a loop of digits can hide one wrong word.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...acoustic.hmm.topology import Topology
from ...acoustic.pronunciation.lexicon import SILENCE
from ...core.arrays import F32, F64, I32
from ...core.errors import warn
from ...core.vocabulary import EPSILON
from ...lattices.arcs import DOUBT
from ...lattices.lattice import Lattice, column_fields, times_of
from ...lattices.rescoring.state_merging import IMPOSSIBLE
from ...lm.protocol import Context, LanguageModel

OTHER_SPEECH = "[unk]"
"""In Vosk's grammars, the sentence that stands for all speech outside them."""

# Costs for each second, chosen on the dev tasks of `benchmarks/commands.py`.
_HMM_TOLERANCE_PER_LM_SCALE = 30.0
_HMM_LEAST_GAIN = 200.0
_CHAIN_TOLERANCE_PER_LM_SCALE = 35.5
_CHAIN_LEAST_GAIN = 150.0
_CTC_TOLERANCE = 25.0
_CTC_LEAST_GAIN = 10.0

_CTC_WORD_SECONDS = 0.5
_ADDED_SECONDS = 0.2
"""Every length counts as so much longer, since a few frames prove little."""
_STEEPNESS = 6
"""The odds against a sentence are its misfit to this power."""
_MAX_MISFIT = 100.0


@dataclass(frozen=True)
class Verifier:
    """Judges the lattices of a search within a grammar."""

    rejects: bool
    """Whether a sentence that is more likely wrong than right is taken out."""
    tolerance: float
    """How far a word may fall behind free speech in a second."""
    silence: I32
    """The columns of frame costs that stand for silence."""
    least_gain: float
    """How far the words must get ahead of silence in a second, to be more than a noise."""
    max_seconds: float = math.inf
    """No word counts as longer than this."""

    @classmethod
    def for_hmms(cls, topology: Topology, lm_scale: float, rejects: bool) -> Self:
        """The usual LM scale tells how sharp a model's frame costs are."""
        silence = np.unique(topology.densities[topology.phones == SILENCE])
        return cls(rejects, _HMM_TOLERANCE_PER_LM_SCALE * lm_scale, silence, _HMM_LEAST_GAIN)

    @classmethod
    def for_chain(cls, topology: Topology, lm_scale: float, rejects: bool) -> Self:
        """A chain is trained on whole paths, so even right words stray further from free speech."""
        tolerance = _CHAIN_TOLERANCE_PER_LM_SCALE * lm_scale
        usual = cls.for_hmms(topology, lm_scale, rejects)
        return replace(usual, tolerance=tolerance, least_gain=_CHAIN_LEAST_GAIN)

    @classmethod
    def for_ctc(cls, blank: int, rejects: bool) -> Self:
        """Blanks cost nothing, so a word could hide its letters in a long pause."""
        silence = np.array([blank], np.int32)
        return cls(rejects, _CTC_TOLERANCE, silence, _CTC_LEAST_GAIN, _CTC_WORD_SECONDS)

    def baselines(self, costs: F32) -> F32:
        """All that `judged` needs of some frames: their costs as free speech and as silence."""
        return np.column_stack([costs.min(axis=1), costs[:, self.silence].min(axis=1)])

    def judged(self, lattice: Lattice, *baselines: F32) -> Lattice:
        """The lattice with a column DOUBT, and without its words if they are rejected.

        Together the `baselines` cover all its frames.
        """
        totals = np.vstack([[0, 0], *baselines]).cumsum(axis=0, dtype=np.float64)
        misfit = self._misfit(lattice, totals)
        if self.rejects and misfit > 1:
            lattice = _without_words(lattice, acoustic=totals[-1, 0])
        doubt = math.log1p(misfit**_STEEPNESS)
        return lattice.with_columns({DOUBT: np.where(lattice.sources == 0, doubt, 0.0)})

    def _misfit(self, lattice: Lattice, totals: F64) -> float:
        """Above 1 if the best path is more likely other speech, or a noise, than what it says.

        `totals` has the sums of the baselines before each frame.
        """
        path = lattice.best_path()
        if not path.words and not self.rejects:
            return 0.0
        if not path.words or path.lm >= IMPOSSIBLE:
            return _MAX_MISFIT
        begins = times_of(lattice)[lattice.sources[path.arcs]]
        ends = times_of(lattice)[lattice.targets[path.arcs]]
        seconds = np.minimum((ends - begins) * lattice.frame_shift, self.max_seconds)
        free, silent = (totals[ends] - totals[begins]).T
        acoustic = lattice.acoustic[path.arcs]

        worst_loss = ((acoustic - free) / (seconds + _ADDED_SECONDS)).max()
        is_word = lattice.words[path.arcs] != EPSILON
        gain = (silent - acoustic)[is_word].sum() / (seconds[is_word].sum() + _ADDED_SECONDS)
        if gain <= 0:
            return _MAX_MISFIT
        return float(min(max(worst_loss / self.tolerance, self.least_gain / gain), _MAX_MISFIT))


def wants_rejection(model: LanguageModel | None, is_grammar: bool, reject: bool) -> bool:
    """Whether the user asked for it, by the option or in the grammar, and it can be done."""
    if model is None or not is_grammar:
        if reject:
            warn("--reject has no effect without a grammar as --lm")
        return False
    return reject or allows_other_speech(model)


def allows_other_speech(model: LanguageModel) -> bool:
    """Whether OTHER_SPEECH is one of a grammar's sentences."""
    if OTHER_SPEECH not in model.vocabulary:
        return False
    scorer = model.scorer(model.vocabulary)
    cost, state = scorer.advance(scorer.start([Context()]), model.vocabulary.ids([OTHER_SPEECH]))
    return bool(cost[0] + scorer.finish(state)[0] < math.inf)


def is_rejected(lattice: Lattice) -> bool:
    """Whether a `Verifier` took its words out."""
    doubt = lattice.extra_columns.get(DOUBT)
    return doubt is not None and bool(doubt.any()) and not lattice.words.any()


def _without_words(lattice: Lattice, acoustic: float) -> Lattice:
    """A lattice of the same utterance with one empty arc."""
    columns = {name: np.zeros(1, np.float32) for name in lattice.columns}
    columns["acoustic"][0] = acoustic
    return replace(
        lattice,
        offsets=np.array([0, 1, 1], np.int32),
        targets=np.array([1], np.int32),
        words=np.array([EPSILON], np.int32),
        times=times_of(lattice)[[0, -1]],
        **column_fields(columns),
    )
