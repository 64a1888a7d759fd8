"""The `dtl` and `spk` reports: totals, and every confusion with its count."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.edit_distance import DELETION, INSERTION, SUBSTITUTION
from ..wer.counts import total
from .boxes import rounded, share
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
    heading = f"DETAILED OVERALL REPORT FOR THE SYSTEM: {system.title}"
    return _details(system, heading, range(len(system.pairs.ids)))


def speaker_details(system: System, speaker: str) -> str:
    return _details(
        system, f"SCORING FOR SPEAKER: {speaker}\n     of {system.title}", system.speakers[speaker]
    )


def _details(system: System, heading: str, utterances: Sequence[int]) -> str:
    rows = system.alignments.counts[utterances]
    counts = total(rows)

    def of_sentences(label: str, number: int) -> str:
        return f"{label:40}{rounded(share(number, len(rows)), 1):5.1f}%   ({number:4d})"

    def of_words(label: str, number: int) -> str:
        return f"Percent {label:18}=  {rate(share(number, counts.words))}%   ({number:4d})"

    def rate(value: float) -> str:
        return f"{rounded(value, 1):5.1f}" if counts.words else "UNDEF"

    with_errors = np.count_nonzero(rows, axis=0).tolist()
    text = f"""{heading}

SENTENCE RECOGNITION PERFORMANCE

 sentences{"":40}{len(rows):4d}
{of_sentences(" with errors", counts.wrong_utterances)}

{of_sentences("   with substitions", with_errors[SUBSTITUTION])}
{of_sentences("   with deletions", with_errors[DELETION])}
{of_sentences("   with insertions", with_errors[INSERTION])}


WORD RECOGNITION PERFORMANCE

{of_words("Total Error", counts.errors)}

{of_words("Correct", counts.correct)}

{of_words("Substitution", counts.substitutions)}
{of_words("Deletions", counts.deletions)}
{of_words("Insertions", counts.insertions)}
Percent Word Accuracy     =  {rate(100 - share(counts.errors, counts.words))}%


Ref. words                =           ({counts.words:4d})
Hyp. words                =           ({counts.words - counts.deletions + counts.insertions:4d})
Aligned words             =           ({counts.words + counts.insertions:4d})
"""
    return text + "".join(
        f"{line}\n" for named in _errors(system, utterances).items() for line in _listing(*named)
    )


def _errors(system: System, utterances: Sequence[int]) -> dict[str, list[str]]:
    alignments, steps = system.alignments, system.steps_of(utterances)

    def texts(kind: int, side: int) -> list[str]:
        chosen = alignments.step_words[side][steps[alignments.edits.kinds[steps] == kind]]
        return [alignments.words[word].text for word in chosen.tolist()]

    said, heard = texts(SUBSTITUTION, 0), texts(SUBSTITUTION, 1)
    return {
        "CONFUSION PAIRS": list(map("{} ==> {}".format, said, heard)),
        "INSERTIONS": texts(INSERTION, 1),
        "DELETIONS": texts(DELETION, 0),
        "SUBSTITUTIONS": said,
        "FALSELY RECOGNIZED": heard,
    }


def _listing(title: str, items: list[str]) -> Iterator[str]:
    ranked = sorted(Counter(items).items(), key=lambda item: (-item[1], item[0]))
    yield f"\n{title:33}Total                 ({len(ranked)})\n{'':33}With >=  1 occurrences ({len(ranked)})\n"
    yield from (
        f"{rank:4d}: {count:4d}  ->  {item}" for rank, (item, count) in enumerate(ranked, 1)
    )
    yield f"     -------\n{len(items):10d}\n\n"
    if title in _NOTES:
        yield _NOTES[title]
