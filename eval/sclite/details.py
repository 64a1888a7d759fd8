"""The `dtl` and `spk` reports: totals, and every confusion with its count."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.arrays import I32
from ...core.edit_distance import DELETION, INSERTION, SUBSTITUTION
from ..wer.counts import total
from .arithmetic import percent_or_zero, rounded
from .system import System

_NOTES = {
    "SUBSTITUTIONS": """* NOTE: The 'Substitution' words are those reference words
        for which the recognizer supplied an incorrect word.
""",
    "FALSELY RECOGNIZED": """* NOTE: The 'Falsely Recognized' words are those hypothesis words
        which the recognizer incorrectly substituted for a reference word.
""",
}


def overall_details(system: System) -> str:
    """The `dtl` report."""
    heading = f"DETAILED OVERALL REPORT FOR THE SYSTEM: {system.title}"
    return _details(system, heading, range(len(system.pairs.ids)))


def speaker_details(system: System, speaker: str) -> str:
    """One speaker's `spk` report."""
    heading = f"SCORING FOR SPEAKER: {speaker}\n     of {system.title}"
    return _details(system, heading, system.speakers[speaker])


def _details(system: System, heading: str, utterances: Sequence[int]) -> str:
    lines = [heading, "", _totals(system, utterances)]
    for title, errors in _errors_by_title(system, utterances).items():
        lines += _ranked_list(title, errors)
    return "\n".join(lines) + "\n"


def _totals(system: System, utterances: Sequence[int]) -> str:
    rows = system.alignments.counts[utterances]
    counts = total(rows)

    def of_sentences(label: str, number: int) -> str:
        return f"{label:40}{rounded(percent_or_zero(number, len(rows)), 1):5.1f}%   ({number:4d})"

    def of_words(label: str, number: int) -> str:
        share = rate(percent_or_zero(number, counts.words))
        return f"Percent {label:18}=  {share}%   ({number:4d})"

    def rate(value: float) -> str:
        return f"{rounded(value, 1):5.1f}" if counts.words else "UNDEF"

    sentences_with = np.count_nonzero(rows, axis=0).tolist()
    # "substitions" is sclite's spelling.
    return f"""SENTENCE RECOGNITION PERFORMANCE

 sentences{"":40}{len(rows):4d}
{of_sentences(" with errors", counts.wrong_utterances)}

{of_sentences("   with substitions", sentences_with[SUBSTITUTION])}
{of_sentences("   with deletions", sentences_with[DELETION])}
{of_sentences("   with insertions", sentences_with[INSERTION])}


WORD RECOGNITION PERFORMANCE

{of_words("Total Error", counts.errors)}

{of_words("Correct", counts.correct)}

{of_words("Substitution", counts.substitutions)}
{of_words("Deletions", counts.deletions)}
{of_words("Insertions", counts.insertions)}
Percent Word Accuracy     =  {rate(100 - percent_or_zero(counts.errors, counts.words))}%


Ref. words                =           ({counts.words:4d})
Hyp. words                =           ({counts.words - counts.deletions + counts.insertions:4d})
Aligned words             =           ({counts.words + counts.insertions:4d})"""


def _errors_by_title(system: System, utterances: Sequence[int]) -> dict[str, list[str]]:
    """The entries of each of the report's lists, with one for each occurrence."""
    alignments = system.alignments
    steps = system.steps_of(utterances)
    kinds = alignments.edits.kinds[steps]
    reference, hypothesis = alignments.step_words

    def texts(kind: int, step_words: I32) -> list[str]:
        return [alignments.words[id].text for id in step_words[steps[kinds == kind]].tolist()]

    replaced = texts(SUBSTITUTION, reference)
    replacements = texts(SUBSTITUTION, hypothesis)
    return {
        "CONFUSION PAIRS": list(map("{} ==> {}".format, replaced, replacements)),
        "INSERTIONS": texts(INSERTION, hypothesis),
        "DELETIONS": texts(DELETION, reference),
        "SUBSTITUTIONS": replaced,
        "FALSELY RECOGNIZED": replacements,
    }


def _ranked_list(title: str, errors: list[str]) -> Iterator[str]:
    ranked = sorted(Counter(errors).items(), key=lambda item: (-item[1], item[0]))
    yield f"\n{title:33}Total                 ({len(ranked)})"
    yield f"{'':33}With >=  1 occurrences ({len(ranked)})\n"
    for rank, (error, count) in enumerate(ranked, 1):
        yield f"{rank:4d}: {count:4d}  ->  {error}"
    yield f"     -------\n{len(errors):10d}\n\n"
    if title in _NOTES:
        yield _NOTES[title]
