"""The oracle error rate of a set of lattices: the best that any rescoring of them could reach.

Lattices are taken one at a time, each at the cost of `lattices.oracle`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.word_forms import has_cjk, has_unspaced, split_units
from ...lattices.algorithms.oracle import closest_path
from ...lattices.formats.fst.symbols import NEEDS_WORDS, is_numbered
from ...lattices.lattice import Lattice
from .words import is_punctuated, without_punctuation

References = Mapping[str, Sequence[str]]

_LONGEST_MEAN_WORD = 3
"""In units of a mixed error rate. Longer "words" of Chinese or Japanese are unspaced phrases."""
_LONGEST_MEAN_THAI_WORD = 7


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


def oracle_score(
    lattices: Iterable[Lattice], references: References, path: StrPath, *, normalise: bool = False
) -> OracleScore:
    """Count the errors of each lattice's closest path.

    Args:
        lattices: They are matched with the references by id.
        references: Each utterance's words.
        path: Where the references came from, for messages.
        normalise: Drop the punctuation of both sides.
    """
    texts = {id: " ".join(words) for id, words in references.items()}
    split = _splitter(list(texts.values()), normalise)
    split_word = split and cache(split)
    has_numbers = any(word.isdecimal() for words in references.values() for word in words)
    result = OracleScore()
    for lattice in lattices:
        if lattice.id not in references:
            result.skipped.append(Skipped(lattice.id, f"it is not in {path}"))
            continue
        if not result.transcripts and not has_numbers and is_numbered(lattice.vocabulary):
            raise InputError(NEEDS_WORDS)
        reference = split(texts[lattice.id]) if split else references[lattice.id]
        closest = closest_path(lattice, reference, None, split_word)
        result.transcripts.append((lattice.id, closest.words))
        result.words += len(reference)
        result.errors += closest.errors
    if not result.transcripts:
        raise InputError("has none of the lattices' utterances", path)
    return result


def _splitter(texts: Sequence[str], normalise: bool) -> Callable[[str], list[str]] | None:
    """What cuts both sides into the units that are counted, unless those are their own words."""
    if not normalise and is_punctuated(texts):
        warn(
            "the reference has punctuation, which counts as errors unless the lattices have it; "
            "try --normalise"
        )
    split: Callable[[str], list[str]] = str.split
    if _lacks_spaces(texts):
        warn("the reference has no spaces between its words, so its characters count as words")
        split = split_units
    elif not normalise:
        return None
    return (lambda text: split(without_punctuation(text))) if normalise else split


def _lacks_spaces(texts: Sequence[str]) -> bool:
    words = [word for text in texts[:100] for word in text.split() if has_unspaced(word)]
    longest = _LONGEST_MEAN_WORD if has_cjk("".join(words)) else _LONGEST_MEAN_THAI_WORD
    return sum(len(split_units(word)) for word in words) > longest * len(words)
