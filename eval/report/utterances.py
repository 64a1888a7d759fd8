"""The alignments, in the small form from which the page's script draws those that are in view."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ...core.arrays import Bools
from ...core.edit_distance import ABSENT, CORRECT, INSERTION, SUBSTITUTION
from ..wer.alignment import KINDS, Alignments
from ..wer.scoring import Score


def utterance_data(systems: Mapping[str, Score], speakers: Mapping[str, str]) -> dict[str, object]:
    """Lists with an item for each utterance: ids, speakers, references, and each system's steps and wrong words."""
    first = next(iter(systems.values()))
    reference, words = first._alignments.reference, first._alignments.words
    used = np.zeros(len(reference.words), bool)  # an alternative that no system takes is not shown
    for score in systems.values():
        entries = score._alignments.edits.reference
        used[entries[entries != ABSENT]] = True
    texts = [words[word].text for word in reference.words[used].tolist()]
    bounds = np.append(0, np.cumsum(used))[reference.offsets].tolist()
    return {
        "ids": first.ids,
        "speakers": [speakers.get(id, "") for id in first.ids],
        "references": [" ".join(texts[start:end]) for start, end in pairwise(bounds)],
        "systems": [
            {"name": name, **_steps(score._alignments, used, bounds)}
            for name, score in systems.items()
        ],
    }


def _steps(alignments: Alignments, used: Bools, bounds: list[int]) -> dict[str, list[str]]:
    """A letter for each step, with "-" for each word of an alternative not taken, and the words of "S" and "I"."""
    edits = alignments.edits
    columns = np.append(np.cumsum(used) - 1, ABSENT)[edits.reference].tolist()
    kinds, heard = edits.kinds.tolist(), alignments.step_words[1].tolist()
    all_letters, all_wrong = [], []
    for utterance, next_column in enumerate(bounds[:-1]):
        letters, wrong = [], []
        for step in range(*edits.offsets[utterance : utterance + 2]):
            if columns[step] != ABSENT:
                letters.append("-" * (columns[step] - next_column))
                next_column = columns[step] + 1
            elif kinds[step] == CORRECT:  # an optional word that only the hypothesis has
                continue
            letters.append(KINDS[kinds[step]])
            if kinds[step] in (SUBSTITUTION, INSERTION):
                wrong.append(alignments.words[heard[step]].text)
        all_letters.append("".join(letters) + "-" * (bounds[utterance + 1] - next_column))
        all_wrong.append(" ".join(wrong))
    return {"steps": all_letters, "wrong": all_wrong}
