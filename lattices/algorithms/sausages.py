"""Confusion networks ("sausages"): the last alignment of `least_risk.py`, as timed words."""

from dataclasses import dataclass, field

import numpy as np

from ...core.vocabulary import EPSILON, MARKERS, UNKNOWN
from ..batch import Batch
from ..lattice import Lattice, Scales, TimedWord
from .confidence import within_grammar
from .least_risk import MASS, Round, decode, least_risk_ids

_MIN_POSTERIOR = 1e-12


@dataclass(frozen=True)
class ConfusionNetwork:
    """A row of slots, each with the words that compete for it. See `confusion_network`."""

    slots: list[list[TimedWord]]
    """Likeliest first, with posteriors that sum to 1 as confidences. `<eps>` is no word."""
    expected_errors: float
    """The word errors of `words`, averaged over the lattice's paths: the Bayes risk."""
    _within_grammar: float = field(default=1.0, repr=False)

    @property
    def timed_words(self) -> list[TimedWord]:
        """The hypothesis of least expected errors, with times and confidences, without `<unk>`."""
        unwritten = (MARKERS[EPSILON], MARKERS[UNKNOWN])
        winners = (slot[0] for slot in self.slots if slot[0].word not in unwritten)
        share = self._within_grammar
        return [word._replace(confidence=share * (word.confidence or 0.0)) for word in winners]

    @property
    def words(self) -> tuple[str, ...]:
        """The words of `timed_words`."""
        return tuple(word.word for word in self.timed_words)


def confusion_network(lattice: Lattice, scales: Scales | None = None) -> ConfusionNetwork:
    """Turn a lattice into a row of choices between words, as Kaldi's lattice-mbr-decode does.

    Args:
        lattice: Any lattice. If it has no times, those of the words are 0.
        scales: The LM scale and word penalty. By default, the lattice's own.

    Returns:
        The network. Its `words` make fewer errors on average than those of the best path.

    Raises:
        InputError: The lattice is so large that the work would take over 4 GB.

    Example:
        >>> from relattice import core, lattices
        >>> words = core.Vocabulary(["good", "could", "day"])
        >>> ids = words.ids(["good", "could", "day"])
        >>> costs = [1.0, 2.0, 0.5]
        >>> lattice = lattices.Lattice.from_arcs("a-1", words, [0, 0, 1], [1, 1, 2], ids, costs)
        >>> network = lattices.confusion_network(lattice)
        >>> [(each.word, round(each.confidence, 2)) for each in network.slots[0]]
        [('good', 0.73), ('could', 0.27)]
    """
    _, _, decoding = decode(Batch.of(lattice), scales or lattice.scales)
    names = [lattice.vocabulary[id] for id in decoding.word_ids.tolist()]
    slots = _slots(decoding, names)
    return ConfusionNetwork(slots, decoding.expected_errors, within_grammar(lattice))


def mbr_words(lattice: Lattice) -> tuple[str, ...]:
    """The `words` of the confusion network, without the cost of building its slots."""
    ids, _ = least_risk_ids(Batch.of(lattice))
    return tuple(lattice.vocabulary[id] for id in ids.tolist())


def _slots(decoding: Round, names: list[str]) -> list[list[TimedWord]]:
    """The slots in which some word competes. The words of the hypothesis do not overlap."""
    positions, words = np.nonzero(decoding.stats[:, :, MASS] > _MIN_POSTERIOR)
    masses, weighted_begins, weighted_ends = decoding.stats[positions, words].T
    is_loser = words != decoding.hypothesis[positions]
    order = np.lexsort((decoding.word_ids[words], -masses, is_loser, positions))
    columns = (positions, words, masses, weighted_begins / masses, weighted_ends / masses)
    rows = zip(*(column[order].tolist() for column in columns), strict=True)
    slots: dict[int, list[TimedWord]] = {}
    previous_end = 0.0
    for position, word, mass, begin, end in rows:
        is_winner = position not in slots
        if is_winner and word != EPSILON:
            begin = max(begin, previous_end)
            end = max(end, begin)
            previous_end = end
        timed = TimedWord(names[word], round(begin, 6), round(end - begin, 6), min(mass, 1.0))
        slots.setdefault(position, []).append(timed)
    return [slot for slot in slots.values() if len(slot) > 1 or slot[0].word != MARKERS[EPSILON]]
