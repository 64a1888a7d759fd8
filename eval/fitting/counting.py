"""Counting the errors of many paths of the same lattices, exactly as `score` counts them.

Tuning tries each utterance under many weights, most of which give the same words. So each distinct
hypothesis of an utterance is aligned only once.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import I32, I64
from ...core.errors import InputError, collected_warnings, counted
from ...lattices.lattice import Lattice
from ..transcripts.pairing import pair
from ..transcripts.sources import Scorable, Source, read_source
from ..wer.scoring import score

ScoreOptions = Mapping[str, Any]
"""Keyword arguments for `score` that say how words are compared, such as `normalise`."""


class DevUtterance(NamedTuple):
    """A reference with its lattice, if it has one."""

    id: str
    reference: str
    lattice: Lattice | None


def read_reference(reference: Scorable) -> Source:
    """A reference in any form that `score` takes. Lattices have ids, so its lines must too."""
    name = os.fspath(reference) if isinstance(reference, str | os.PathLike) else "the reference"
    return read_source(reference, name, by_line=False)


def paired(
    lattices: Sequence[Lattice], reference: Source, *, keep_missing: bool
) -> list[DevUtterance]:
    """The reference's utterances with their lattices, matched by id as `score` matches them."""
    if not lattices:
        raise InputError("there are no lattices to tune on")
    # Each lattice's place in the list stands in for its text.
    places = {lattice.id: str(place) for place, lattice in enumerate(lattices)}
    if len(places) < len(lattices):
        repeated = counted(len(lattices) - len(places), "lattice")
        raise InputError(f"{repeated} with the id of another")
    pairs = pair(reference, Source("the set of lattices", "text", places), keep_missing)
    return [
        DevUtterance(id, text, lattices[int(place)] if place else None)
        for id, text, place in zip(pairs.ids, pairs.references, pairs.hypotheses, strict=True)
    ]


def count_errors(
    utterances: Sequence[DevUtterance], paths: Sequence[tuple[int, I32]], options: ScoreOptions
) -> I64:
    """The errors of each path, which is given as its utterance's place and its word ids."""
    distinct: dict[tuple[int, bytes], int] = {}
    references: dict[str, str] = {}
    hypotheses = {}
    places = []
    for number, ids in paths:
        place = distinct.setdefault((number, ids.tobytes()), len(distinct))
        places.append(place)
        if place == len(references):
            utterance = utterances[number]
            name = f"{utterance.id}/{place}"
            references[name] = utterance.reference
            hypotheses[name] = text_of(utterance.lattice, ids)
    if not places:
        return np.zeros(0, np.int64)
    # The scoring of the tuned result gives any warnings, once.
    with collected_warnings():
        result = score(
            Source("the reference", "text", references),
            Source("the lattices", "text", hypotheses),
            jobs=1,
            **options,
        )
    return np.asarray(result.utterance_errors, np.int64)[places]


def text_of(lattice: Lattice | None, ids: I32) -> str:
    """The words with these ids. An utterance with no lattice has none."""
    spellings = () if lattice is None else lattice.vocabulary.words
    return " ".join([spellings[id] for id in ids.tolist()])
