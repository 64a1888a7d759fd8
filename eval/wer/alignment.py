"""Aligning texts: the one way to the aligner, behind every count and every report."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import I32, I64, offsets_of
from ...core.edit_distance import (
    ABSENT,
    CORRECT,
    NOTHING,
    Edits,
    Matching,
    Networks,
    align,
    too_large,
)
from ...core.errors import InputError, StrPath
from .word_networks import DEEPEST, Lexicon, ReadToken, Side, Word, too_deep

KINDS = "CSDI"


class Costs(NamedTuple):
    substitution: float
    gap: float
    optional_gap: float
    empty_gap: float
    pairing_wins_ties: bool


SCLITE_COSTS = Costs(4, 3, 2, 0.001, True)
UNIT_COSTS = Costs(1, 1, 0, 0, False)


class Step(NamedTuple):
    """A column of an alignment. A skipped optional word is correct, and has None across from it."""

    kind: str
    """"C" (correct), "S" (substituted), "D" (deleted) or "I" (inserted)."""
    reference: str | None
    hypothesis: str | None


@dataclass(frozen=True)
class Alignments:
    lexicon: Lexicon
    reference: Side
    hypothesis: Side
    edits: Edits

    @cached_property
    def words(self) -> list[Word]:
        return self.lexicon.words

    @cached_property
    def counts(self) -> I64:
        """A row for each utterance: correct, substituted, deleted, inserted."""
        lengths = np.diff(self.edits.offsets)
        errors = np.flatnonzero(self.edits.kinds)
        utterances = np.searchsorted(self.edits.offsets, errors, "right") - 1
        counts = np.bincount(
            4 * utterances + self.edits.kinds[errors], minlength=4 * len(lengths)
        ).reshape(-1, 4)
        counts[:, CORRECT] = lengths - counts.sum(axis=1)
        return counts

    @cached_property
    def step_words(self) -> tuple[I32, I32]:
        """The reference's and the hypothesis's word at each step, or ABSENT."""
        reference = np.append(self.reference.words, np.int32(ABSENT))[self.edits.reference]
        return reference, np.append(self.hypothesis.words, np.int32(ABSENT))[self.edits.hypothesis]

    def span(self, utterance: int) -> slice:
        return slice(*self.edits.offsets[utterance : utterance + 2].tolist())

    def steps(self, utterance: int) -> list[Step]:
        span = self.span(utterance)
        kinds = (KINDS[kind] for kind in self.edits.kinds[span].tolist())
        texts = (
            [None if id == ABSENT else self.words[id].text for id in ids[span].tolist()]
            for ids in self.step_words
        )
        return list(map(Step, kinds, *texts))

    def origins(self, side: Side) -> I64:
        """For each entry, the token that it came from, counted through all the texts."""
        lengths = self.lexicon.lengths(side.tokens[side.tokens > 0])
        return np.repeat(np.arange(len(lengths)), lengths)


def align_texts(
    references: Sequence[str],
    hypotheses: Sequence[str],
    read_token: ReadToken,
    costs: Costs = SCLITE_COSTS,
    jobs: int | None = None,
    *,
    ids: Sequence[str] = (),
    files: tuple[StrPath | None, StrPath | None] = (None, None),
) -> Alignments:
    """Align texts whose alternations are marked. `ids` and `files` name what is refused."""
    lexicon = Lexicon(read_token)
    sides = lexicon.read(references), lexicon.read(hypotheses)

    def refusal(cause: str, file: StrPath | None, pair: int) -> InputError:
        return InputError(cause, file, f"utterance {ids[pair] if ids else pair + 1}")

    for side, file in zip(sides, files, strict=True):
        if (pair := too_deep(side)) is not None:
            raise refusal(f"alternations are nested more than {DEEPEST} deep", file, pair)
    keys, names = lexicon.keys()
    optional = np.array([word.optional for word in lexicon.words])
    gaps = np.select(
        [keys == NOTHING, optional], [costs.empty_gap, costs.optional_gap], costs.gap
    ).astype(np.float32)
    reference, hypothesis = (
        Networks(side.offsets, keys.take(side.words), gaps.take(side.words), side.links)
        for side in sides
    )
    if (pair := too_large(reference, hypothesis)) is not None:
        lengths = " by ".join(f"{np.diff(side.offsets)[pair]:,}" for side in sides)
        raise refusal(
            f"{lengths} units are too many to align; split the utterance or its alternations",
            files[0],
            pair,
        )
    akin = _completions(reference, hypothesis, names)
    matching = Matching(
        np.array([costs.substitution], np.float32),
        costs.pairing_wins_ties,
        offsets_of([len(akin.get(key, ())) for key in range(len(names))]),
        np.array([other for key in sorted(akin) for other in akin[key]], np.int32),
    )
    alignments = Alignments(lexicon, *sides, align(reference, hypothesis, matching, jobs))
    if optional.any():
        said, heard = alignments.step_words
        alignments.edits.kinds[
            (np.minimum(said, heard) == ABSENT) & optional[np.maximum(said, heard)]
        ] = CORRECT
    return alignments


def _completions(
    reference: Networks, hypothesis: Networks, names: list[tuple[str, bool]]
) -> dict[int, set[int]]:
    """For each reference key, the other keys that it meets in some utterance and matches by way of a fragment."""
    fragments = {key for key, (_, is_fragment) in enumerate(names) if is_fragment}
    if not fragments:
        return {}
    entries = (
        (side, np.flatnonzero(np.isin(side.keys, list(fragments))))
        for side in (reference, hypothesis)
    )
    utterances = np.union1d(
        *(np.searchsorted(side.offsets, found, "right") - 1 for side, found in entries)
    )
    akin = defaultdict(set)
    for utterance in utterances:
        said, heard = (
            {
                key
                for key in side.keys[side.offsets[utterance] : side.offsets[utterance + 1]].tolist()
                if key >= 0
            }
            for side in (reference, hypothesis)
        )
        for key in said:
            for other in heard if key in fragments else heard & fragments:
                if _completes(names[key][0], names[other][0]):
                    akin[key].add(other)
    return akin


def _completes(said: str, heard: str) -> bool:
    """If both are fragments, the reference's decides."""
    for fragment, word in (said, heard), (heard, said):
        if len(fragment) > 1 and "-" in (fragment[0], fragment[-1]):
            return (
                word.endswith(fragment[1:])
                if fragment[0] == "-"
                else word.startswith(fragment[:-1])
            )
    return said == heard
