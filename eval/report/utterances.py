"""The alignments, in the compact form from which the page's script draws those that are in view.

The reference's words are stored once. A system adds a letter for each step, and only those of its
words that are wrong, so the size grows little with the number of systems.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ...core.arrays import Bools
from ...core.edit_distance import ABSENT, CORRECT, INSERTION, SUBSTITUTION
from ...core.word_forms import UNSPACED
from ..wer.alignment import KINDS, Alignments
from ..wer.scoring import Score
from ..wer.word_networks import Side
from .ranking import Ranking

_NOT_TAKEN = "-"


def utterance_data(ranking: Ranking, speakers: Mapping[str, str]) -> dict[str, object]:
    """What the script needs. Most of it is lists with an item for each utterance.

    Where the units are characters, `joins` has a 1 for each that goes on with the reference's word
    before it, and a 0 for each that starts a word.
    """
    systems = ranking.systems
    first = next(iter(systems.values()))
    alignments = first._alignments
    reference = alignments.reference
    # An alternative in the reference that no system takes is not shown.
    is_shown = np.zeros(len(reference.words), np.bool_)
    for score in systems.values():
        entries = score._alignments.edits.reference
        is_shown[entries[entries != ABSENT]] = True
    words = alignments.words
    texts = [words[word].text for word in reference.words[is_shown].tolist()]
    bounds = np.append(0, np.cumsum(is_shown))[reference.offsets].tolist()
    joins = None
    if first.unit != "word":
        digits = "".join(np.where(_continuing(alignments, reference)[is_shown], "1", "0"))
        joins = [digits[start:end] for start, end in pairwise(bounds)]
    names = list(systems)
    return {
        "ids": first.ids,
        "speakers": [speakers.get(id, "") for id in first.ids],
        "references": [" ".join(texts[start:end]) for start, end in pairwise(bounds)],
        "joins": joins,
        "unspaced": UNSPACED,
        "baseline": names.index(ranking.baseline),
        "featured": names.index(ranking.featured),
        "systems": [
            {
                "name": name,
                "label": ranking.labels[name],
                "isBound": name in ranking.bounds,
                **_steps(score, is_shown, bounds),
            }
            for name, score in systems.items()
        ],
    }


def _continuing(alignments: Alignments, side: Side) -> Bools:
    """For each unit of a side, whether it is from the same written word as the one before."""
    is_continuing: Bools = np.diff(alignments.origins(side), prepend=-1) == 0
    return is_continuing


def _steps(score: Score, is_shown: Bools, bounds: Sequence[int]) -> dict[str, list[str]]:
    """A system's `steps` and its `wrong` words, which are those of its "S" and "I" steps.

    A step's letter is that of its kind, or "-" for a word of an alternative that the system did not
    take. It is a small letter if the system's character goes on with the word before it.
    """
    alignments = score._alignments
    edits = alignments.edits
    columns = np.append(np.cumsum(is_shown) - 1, ABSENT)[edits.reference].tolist()
    kinds = edits.kinds.tolist()
    letters = [KINDS[kind] for kind in kinds]
    if score.unit != "word":
        continues = np.append(_continuing(alignments, alignments.hypothesis), False)
        for step in np.flatnonzero(continues[edits.hypothesis]).tolist():
            letters[step] = letters[step].lower()
    words = alignments.words
    hypothesis_words = alignments.step_words[1].tolist()

    all_steps = []
    all_wrong = []
    for utterance, (first_step, stop) in enumerate(pairwise(edits.offsets.tolist())):
        steps = []
        wrong = []
        next_column = bounds[utterance]
        for step in range(first_step, stop):
            if columns[step] != ABSENT:
                steps.append(_NOT_TAKEN * (columns[step] - next_column))
                next_column = columns[step] + 1
            elif kinds[step] == CORRECT:  # an optional word that only the hypothesis has
                continue
            steps.append(letters[step])
            if kinds[step] in (SUBSTITUTION, INSERTION):
                wrong.append(words[hypothesis_words[step]].text)
        steps.append(_NOT_TAKEN * (bounds[utterance + 1] - next_column))
        all_steps.append("".join(steps))
        all_wrong.append(" ".join(wrong))
    return {"steps": all_steps, "wrong": all_wrong}
