"""System combination: the union of several systems' lattices, in time linear in their arcs.

Each lattice is normalised so that its paths sum to its system's weight, as in Kaldi's
lattice-combine. The confusion network of the union is then the systems' joint decision.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...core.arrays import F64, I32, offsets_of
from ...core.errors import InputError, counted, some, warn
from ...core.vocabulary import EPSILON, MARKERS, Vocabulary
from ...core.word_forms import CaseIndex, is_turkish, to_lower, to_upper
from ..arcs import PATH_COLUMNS
from ..lattice import Lattice, Scales
from .forward_backward import summed_forward, unit_costs


class _JointVocabulary(NamedTuple):
    vocabulary: Vocabulary
    ids: list[I32]
    """For each system, the joint id of each of its words."""
    changes_case: bool


def combine(
    systems: Sequence[Iterable[Lattice]], weights: Sequence[float] | None = None
) -> Iterator[Lattice]:
    """Join several systems' lattices of the same utterances.

    Utterances are matched by id, in little memory if all systems have them in one order. One that
    some systems lack is combined from the others, with a warning. A system that writes all its
    words in another case than the first is given the first's, also with a warning.

    Args:
        systems: Each system's lattices. Each lattice is weighed at its own scales.
        weights: Each system's share of the probability, in any unit. By default they are equal.

    Returns:
        For each utterance the union, at the first system's LM scale. Take its words with
        `confusion_network`: its best path is only the best path of one system.
    """
    weights = [1.0] * len(systems) if weights is None else weights
    if len(weights) != len(systems) or not all(0 < weight < math.inf for weight in weights):
        expected = counted(len(systems), "system")
        raise InputError(f"expected a positive weight for each of {expected}")
    incomplete = []
    changed_case = False
    for found in _matched(systems):
        lattices = list(found.values())
        if len(found) < len(systems):
            incomplete.append(lattices[0].id)
        joint = _joint_vocabulary(tuple(lattice.vocabulary for lattice in lattices))
        changed_case = changed_case or joint.changes_case
        yield _union(lattices, [weights[system] for system in found], joint)
    if changed_case:
        warn("the systems write their words in different cases, so the first system's is used")
    if incomplete:
        warn(f"not every system has {counted(len(incomplete), 'utterance')}: {some(incomplete)}")


def _matched(systems: Sequence[Iterable[Lattice]]) -> Iterator[dict[int, Lattice]]:
    """Each utterance's lattices by the number of their system, led by the first that has it."""
    streams = [iter(system) for system in systems]
    read_ahead: list[dict[str, Lattice]] = [{} for _ in systems]
    for leader, stream in enumerate(streams):
        for lattice in chain(read_ahead[leader].values(), stream):
            found = {leader: lattice}
            for system in range(leader + 1, len(streams)):
                match = _take(lattice.id, streams[system], read_ahead[system])
                if match is not None:
                    found[system] = match
            yield found


def _take(id: str, stream: Iterator[Lattice], read_ahead: dict[str, Lattice]) -> Lattice | None:
    """The lattice with this id. Those that come before it wait in `read_ahead`."""
    if id in read_ahead:
        return read_ahead.pop(id)
    for lattice in stream:
        if lattice.id == id:
            return lattice
        read_ahead[lattice.id] = lattice
    return None


def _union(lattices: list[Lattice], weights: list[float], joint: _JointVocabulary) -> Lattice:
    """The lattices side by side, with an epsilon arc into each and another out of each."""
    first = lattices[0]
    unit = first.scales.unit
    first_nodes = 1 + offsets_of([lattice.node_count for lattice in lattices])
    end = first_nodes[-1]
    names = [name for name in first.columns if all(name in each.columns for each in lattices)]
    sources = []
    targets = []
    words = []
    costs: dict[str, list[F64]] = {name: [] for name in names}
    for index, lattice in enumerate(lattices):
        start = first_nodes[index]
        sources.append(np.append(lattice.sources + start, [0, start + lattice.node_count - 1]))
        targets.append(np.append(lattice.targets + start, [start, end]))
        words.append(np.append(joint.ids[index][lattice.words], [EPSILON, EPSILON]))
        columns = _rescaled_columns(lattice, unit, weights[index] / sum(weights))
        for name in names:
            costs[name].append(columns[name])
    joined = {name: np.concatenate(parts) for name, parts in costs.items()}
    return Lattice.from_arcs(
        first.id,
        joint.vocabulary,
        np.concatenate(sources),
        np.concatenate(targets),
        np.concatenate(words),
        joined["acoustic"],
        joined["lm"],
        joined["other"],
        extra_columns={name: joined[name] for name in names if name not in PATH_COLUMNS},
        times=_joint_times(lattices),
        frame_shift=first.frame_shift,
        scales=Scales(unit),
        word_aligned=all(lattice.word_aligned for lattice in lattices),
        lm_apart=all(lattice.lm_apart for lattice in lattices),
        skip_words=first.skip_words,
        # Most formats keep neither of these, so they come from whichever system has them.
        recording=next((each.recording for each in lattices if each.recording is not None), None),
        start_time=next((each.start_time for each in lattices if each.start_time), 0.0),
    )


def _rescaled_columns(lattice: Lattice, unit: float, probability: float) -> dict[str, F64]:
    """The costs of the lattice's arcs, then of the arc into it and of the arc out of it.

    At the LM scale `unit` and with no word penalty, its paths then sum to `probability`.
    """
    scales = lattice.scales
    columns: dict[str, F64] = {
        name: np.append(costs.astype(np.float64), [0.0, 0.0])
        for name, costs in lattice.columns.items()
    }
    columns["acoustic"][:-2] += np.where(lattice.words == EPSILON, 0.0, scales.word_penalty)
    columns["acoustic"] *= unit / scales.unit
    columns["lm"] *= scales.lm_scale / scales.unit
    columns["other"] *= scales.lm_scale / scales.unit
    total_cost = summed_forward(lattice, unit_costs(lattice))[-1]
    columns["acoustic"][-2] = unit * (-math.log(probability) - total_cost)
    return columns


def _joint_times(lattices: list[Lattice]) -> F64 | None:
    """The time of each node of the union, in the first lattice's frames, if all have times."""
    frames = []
    for lattice in lattices:
        if lattice.times is None:
            return None
        frames.append(np.rint(lattice.times * (lattice.frame_shift / lattices[0].frame_shift)))
    last_frame = max(each.max() for each in frames)
    return np.concatenate([[0], *frames, [last_frame]])


@lru_cache(maxsize=4)
def _joint_vocabulary(vocabularies: tuple[Vocabulary, ...]) -> _JointVocabulary:
    first = vocabularies[0]
    spellings = [_in_case_of(first, vocabulary) for vocabulary in vocabularies]
    joint = Vocabulary(chain.from_iterable(spellings))
    pairs = zip(spellings, vocabularies, strict=True)
    changes_case = any(words != vocabulary.words for words, vocabulary in pairs)
    return _JointVocabulary(joint, [joint.ids(words) for words in spellings], changes_case)


def _in_case_of(model: Vocabulary, vocabulary: Vocabulary) -> tuple[str, ...]:
    """The words of `vocabulary`, in the case of `model` if just one of the two is all capitals."""
    model_text = _spoken_text(model)
    text = _spoken_text(vocabulary)
    has_letters = model_text.swapcase() != model_text and text.swapcase() != text
    if not has_letters or model_text.isupper() == text.isupper():
        return vocabulary.words
    index = CaseIndex(model.words)
    change = to_upper if model_text.isupper() else to_lower
    turkish = is_turkish(text)
    return tuple(
        word if not word[:1].isalnum() else index.find(word) or change(word, turkish=turkish)
        for word in vocabulary.words
    )


def _spoken_text(vocabulary: Vocabulary) -> str:
    """The words, but for those like `[noise]` and `!SIL`, whose case is not the system's."""
    return " ".join(word for word in vocabulary.words[len(MARKERS) :] if word[:1].isalnum())
