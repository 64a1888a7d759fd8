"""Lattices made ready for fitting weights on word errors: the models are asked once, and paths are then cheap."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.errors import InputWarning
from ...lattices.batch import batches_of
from ...lattices.lattice import Lattice
from ...lattices.rescoring.api import rescore
from ...lattices.rescoring.context import with_contexts
from ...lm.protocol import Context, LanguageModel
from ..transcripts.pairing import pair
from ..transcripts.sources import Scorable, read_source
from ..wer.alignment import SCLITE_COSTS, align_texts
from ..wer.word_networks import mark_alternations
from ..wer.words import Reading
from .tuning import lattice_places


def contexts_of(
    first_pass: Iterable[Lattice], recordings: Mapping[str, str] | None
) -> dict[str, Context]:
    """What `rescore` would give each lattice."""
    found = with_contexts(batches_of(first_pass), recordings)
    return {
        id: context
        for batch, contexts in found
        for id, context in zip(batch.ids, contexts, strict=True)
    }


@dataclass
class Rivals:
    """Rescored lattices that have a reference. Their nodes already tell apart the histories that matter."""

    lattices: list[Lattice]
    references: list[str]
    _errors: dict[tuple[int, bytes], int] = field(default_factory=dict)

    @classmethod
    def of(cls, rescored: Iterable[Lattice], reference: Scorable) -> "Rivals":
        found = list(rescored)
        places = lattice_places(found)
        pairs = pair(
            read_source(reference, "the reference", by_line=False), places, keep_missing=False
        )
        return cls(
            [found[int(place)] for place in pairs.hypotheses],
            list(map(mark_alternations, pairs.references)),
        )

    def column(
        self, model: LanguageModel, contexts: Mapping[str, Context], jobs: int | None
    ) -> F32:
        """The model's cost on each arc of each lattice in turn, with no penalty for unknown words."""
        with warnings.catch_warnings(
            action="ignore", category=InputWarning
        ):  # the first rescoring has said it all
            limits: dict[str, Any] = {
                "beam": np.inf if model.is_costly else 0,
                "max_states": 1,
            }  # no arc may go
            again = rescore(
                self.lattices, model, unk_penalty=0, contexts=contexts, jobs=jobs, **limits
            )
            return np.concatenate([batch.graph.lm for batch in batches_of(again)])

    def with_lm(self, costs: F32) -> list[Lattice]:
        ends = np.cumsum([lattice.arc_count for lattice in self.lattices])
        return [
            replace(each, lm=own)
            for each, own in zip(self.lattices, np.split(costs, ends[:-1]), strict=True)
        ]

    def errors(self, paths: Sequence[tuple[int, I32]]) -> I64:
        """Of each pair of a lattice's number and a path's word ids. Each distinct one is aligned only once."""
        keys = [(number, ids.tobytes()) for number, ids in paths]
        if new := {
            key: ids for key, (_, ids) in zip(keys, paths, strict=True) if key not in self._errors
        }:
            texts = [
                " ".join(map(self.lattices[number].vocabulary.words.__getitem__, ids.tolist()))
                for (number, _), ids in new.items()
            ]
            counts = align_texts(
                [self.references[number] for number, _ in new], texts, Reading(), SCLITE_COSTS, 1
            ).counts
            self._errors.update(zip(new, counts[:, 1:].sum(axis=1).tolist(), strict=True))
        return np.array([self._errors[key] for key in keys], np.int64)
