"""Rescored lattices made ready for fitting weights on word errors.

One rescoring gives each model's costs a column of their own. Trying other weights then asks no
model anything: it costs a weighted sum of the columns and a search for the best paths.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import F32, I32, I64
from ...core.errors import collected_warnings
from ...lattices.batch import batches_of
from ...lattices.lattice import Lattice
from ...lattices.rescoring.api import rescore
from ...lattices.rescoring.context import with_contexts
from ...lm.protocol import Context, LanguageModel
from ..transcripts.sources import Scorable
from .counting import ScoreOptions, count_errors, paired, read_reference


def contexts_of(
    first_pass: Iterable[Lattice], recordings: Mapping[str, str] | None
) -> dict[str, Context]:
    """By id, the context that `rescore` would give each lattice."""
    contexts: dict[str, Context] = {}
    for batch, own in with_contexts(batches_of(first_pass), recordings):
        contexts.update(zip(batch.ids, own, strict=True))
    return contexts


def as_columns(models: Sequence[LanguageModel], prefix: str) -> dict[str, LanguageModel]:
    """The models under names for `rescore`'s `columns`."""
    return {f"{prefix} {number}": model for number, model in enumerate(models)}


class Rivals:
    """Rescored lattices that have a reference, and the errors of the paths seen so far.

    An array with a value for each arc has those of all the lattices, one after another.
    """

    def __init__(
        self, rescored: Iterable[Lattice], reference: Scorable, scoring: ScoreOptions | None
    ) -> None:
        self._utterances = paired(list(rescored), read_reference(reference), keep_missing=False)
        self.lattices = [each.lattice for each in self._utterances if each.lattice is not None]
        self._scoring = scoring or {}
        self._known_errors: dict[tuple[int, bytes], int] = {}

    def add_costly_columns(
        self, models: Mapping[str, LanguageModel], contexts: Mapping[str, Context], jobs: int | None
    ) -> None:
        """Add the columns of models that were too slow for the lattices before they were pruned.

        The nodes already tell apart the histories that matter, so none is split and no arc goes.
        """
        replaceable = [replace(lattice, lm_apart=True) for lattice in self.lattices]
        for name, model in models.items():
            plain = model.with_settings(other_weight=1, duration_weight=0)
            with collected_warnings():  # The first rescoring has given them all.
                scored = rescore(
                    replaceable,
                    plain,
                    unk_penalty=0,
                    beam=np.inf,
                    max_states=1,
                    contexts=contexts,
                    jobs=jobs,
                )
                self.lattices = [
                    lattice.with_columns({name: new.lm})
                    for lattice, new in zip(self.lattices, scored, strict=True)
                ]

    def column(self, name: str) -> F32:
        """A cost column for each arc. It is 0 in a lattice that lacks it."""
        return np.concatenate(
            [
                lattice.columns.get(name, np.zeros(lattice.arc_count, np.float32))
                for lattice in self.lattices
            ]
        )

    def split(self, costs: F32) -> list[F32]:
        """Each lattice's part of a value for each arc."""
        ends = np.cumsum([lattice.arc_count for lattice in self.lattices])
        return np.split(costs, ends[:-1])

    def errors(self, paths: Sequence[tuple[int, I32]]) -> I64:
        """The errors of each path, which is given as its lattice's place and its word ids."""
        keys = [(number, ids.tobytes()) for number, ids in paths]
        by_key = dict(zip(keys, paths, strict=True))
        new = {key: path for key, path in by_key.items() if key not in self._known_errors}
        counts = count_errors(self._utterances, list(new.values()), self._scoring)
        self._known_errors.update(zip(new, counts.tolist(), strict=True))
        return np.array([self._known_errors[key] for key in keys], np.int64)
