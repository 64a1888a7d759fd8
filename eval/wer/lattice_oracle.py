"""The oracle error rate of a set of lattices: the best that any rescoring of them could reach.

Lattices are taken one at a time, each at the cost of `lattices.oracle`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.word_forms import split_units
from ...lattices.algorithms.nbest import nbest
from ...lattices.algorithms.oracle import closest_path
from ...lattices.formats.fst.symbols import NEEDS_WORDS, is_numbered
from ...lattices.lattice import Lattice
from .alignment import UNIT_COSTS, Alignments, align_texts
from .normalisers import text_normaliser
from .word_networks import ALTERNATION_MARK, mark_alternations
from .words import Reading, is_punctuated, lacks_common_words, without_punctuation

References = Mapping[str, Sequence[str]]
_Splitter = Callable[[str], list[str]]

_CANDIDATES = 100


@dataclass
class OracleScore:
    """The errors of the paths that are closest to their references."""

    words: int = 0
    errors: int = 0
    transcripts: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)
    """Each lattice's id, and the words of its closest path."""
    skipped: list[Skipped] = field(default_factory=list)
    """The lattices that have no reference."""

    def figures(self) -> dict[str, object]:
        return {
            "lattices": len(self.transcripts),
            "words": self.words,
            "errors": self.errors,
            "wer": 100 * self.errors / self.words if self.words else None,
        }


class _Closest(NamedTuple):
    words: tuple[str, ...]
    errors: int
    reference_length: int


def oracle_score(
    lattices: Iterable[Lattice],
    references: References,
    path: StrPath,
    *,
    normalise: bool = False,
    normaliser: str | None = None,
) -> OracleScore:
    """Count the errors of each lattice's closest path.

    Args:
        lattices: They are matched with the references by id.
        references: Each utterance's words.
        path: Where the references came from, for messages.
        normalise: Drop the punctuation of both sides.
        normaliser: Pass both sides through this one of Whisper's normalisers.
    """
    texts = {id: " ".join(words) for id, words in references.items()}
    split = _splitter(list(texts.values()), normalise, normaliser)
    split_word = split and cache(split)
    has_numbers = any(word.isdecimal() for words in references.values() for word in words)
    result = OracleScore()
    for lattice in lattices:
        if lattice.id not in references:
            result.skipped.append(Skipped(lattice.id, f"it is not in {path}"))
            continue
        if not result.transcripts and not has_numbers and is_numbered(lattice.vocabulary):
            raise InputError(NEEDS_WORDS)
        text = texts[lattice.id]
        if normaliser or mark_alternations(text) != text:
            closest = _closest_candidate(lattice, text, split or str.split)
        else:
            reference = split(text) if split else references[lattice.id]
            found = closest_path(lattice, reference, None, split_word)
            closest = _Closest(found.words, found.errors, len(reference))
        result.transcripts.append((lattice.id, closest.words))
        result.words += closest.reference_length
        result.errors += closest.errors
    if not result.transcripts:
        raise InputError("has none of the lattices' utterances", path)
    return result


def _closest_candidate(lattice: Lattice, text: str, split: _Splitter) -> _Closest:
    """The best of some likely paths, where errors cannot be counted arc by arc.

    A normaliser turns "twenty one" into "21", and a reference with alternations is no one string.
    So the errors are exact for the path that is found, but a better path may exist.
    """

    def units_of_text(text: str) -> str:
        pieces = ALTERNATION_MARK.split(mark_alternations(text))  # marks are at the odd places
        pieces[::2] = (" ".join(split(piece)) for piece in pieces[::2])
        return " ".join(pieces)

    def aligned(reference: str, hypotheses: list[str]) -> Alignments:
        return align_texts([reference] * len(hypotheses), hypotheses, Reading(), UNIT_COSTS, 1)

    def word_by_word(text: str) -> str:
        tokens = mark_alternations(text).split()
        return " ".join(map(units_of_text, tokens))

    candidates = [path.words for path in nbest(lattice, _CANDIDATES)]
    for reference in dict.fromkeys([units_of_text(text), word_by_word(text)]):
        steps = aligned(reference, [word_by_word(" ".join(candidates[0]))]).steps(0)
        one_reading = [step.reference for step in steps if step.reference]
        candidates.append(closest_path(lattice, one_reading, None, split).words)
    hypotheses = [" ".join(split(" ".join(words))) for words in candidates]
    alignments = aligned(units_of_text(text), hypotheses)
    errors = alignments.counts[:, 1:].sum(axis=1)
    best = int(errors.argmin())
    return _Closest(candidates[best], int(errors[best]), int(alignments.reference_lengths[best]))


def _splitter(texts: Sequence[str], normalise: bool, normaliser: str | None) -> _Splitter | None:
    """What cuts both sides into the units that are counted, unless those are their own words."""
    steps: list[Callable[[str], str]] = []
    if normaliser:
        steps.append(text_normaliser(normaliser))
    if normalise:
        steps.append(without_punctuation)
    if not steps and is_punctuated(texts):
        warn(
            "the reference has punctuation, which counts as errors unless the lattices have it; "
            "try --normalise"
        )
    lacks_spaces = lacks_common_words(texts, [])
    if lacks_spaces:
        warn("the reference has no spaces between its words, so its characters count as words")

    def split(text: str) -> list[str]:
        for step in steps:
            text = step(text)
        return split_units(text) if lacks_spaces else text.split()

    return split if steps or lacks_spaces else None
