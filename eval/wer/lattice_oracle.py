"""The oracle error rate of a set of lattices: the best that any rescoring of them could reach.

Lattices are taken one at a time, each at the cost of `lattices.oracle`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache

from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.vocabulary import EPSILON, Vocabulary
from ...core.word_forms import split_units
from ...lattices.algorithms.oracle import closest_path
from ...lattices.formats.fst.symbols import NEEDS_WORDS, is_numbered
from ...lattices.lattice import Lattice
from .normalisers import text_normaliser
from .words import is_punctuated, lacks_common_words, without_punctuation

References = Mapping[str, Sequence[str]]
_Splitter = Callable[[str], list[str]]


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
        normaliser: Pass both sides through this one of `text_normaliser`. The path is chosen word
            by word, and its errors are then counted on the whole sentence, since the rules can
            span words. So the result may be a little above the least that is possible.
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
        reference = split(texts[lattice.id]) if split else references[lattice.id]
        closest = closest_path(lattice, reference, None, split_word)
        result.transcripts.append((lattice.id, closest.words))
        result.words += len(reference)
        if split and normaliser:
            result.errors += _errors_of_sentence(split(" ".join(closest.words)), reference)
        else:
            result.errors += closest.errors
    if not result.transcripts:
        raise InputError("has none of the lattices' utterances", path)
    return result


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


def _errors_of_sentence(words: Sequence[str], reference: Sequence[str]) -> int:
    """The oracle of a lattice with only one path is the edit distance."""
    vocabulary = Vocabulary(words)
    nodes = range(len(words) + 2)
    ids = [*vocabulary.ids(words), EPSILON]
    sentence = Lattice.from_arcs("", vocabulary, nodes[:-1], nodes[1:], ids, 0.0, skip_words=())
    return closest_path(sentence, reference).errors
