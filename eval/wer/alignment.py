"""Aligning texts: the one way to the aligner, behind every count and every report.

All utterances go to `core.edit_distance` at once, as flat arrays. Python objects are made only for
the alignments that are shown.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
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
from ...core.word_forms import fold_case, has_ambiguous_capitals, loose_key, same_but_for_case
from .word_networks import MAX_NESTING, Key, Lexicon, ReadToken, Side, Word, too_deep

KINDS = "CSDI"
"""The letter of each kind of step: correct, substituted, deleted, inserted."""


class Costs(NamedTuple):
    """What the aligner minimises. A gap is a deletion or an insertion."""

    substitution: float
    gap: float
    optional_gap: float
    empty_gap: float
    """The cost of taking an empty alternative."""
    pairing_wins_ties: bool


SCLITE_COSTS = Costs(substitution=4, gap=3, optional_gap=2, empty_gap=0.001, pairing_wins_ties=True)
UNIT_COSTS = Costs(substitution=1, gap=1, optional_gap=0, empty_gap=0, pairing_wins_ties=False)


class Step(NamedTuple):
    """A column of an alignment. A skipped optional word is correct, and has None across from it."""

    kind: str
    """One of "C" (correct), "S" (substituted), "D" (deleted) and "I" (inserted)."""
    reference: str | None
    hypothesis: str | None


class StepWords(NamedTuple):
    """The id of each side's word at each step, or ABSENT."""

    reference: I32
    hypothesis: I32


@dataclass(frozen=True)
class Alignments:
    """The alignments of many utterances, as flat arrays."""

    lexicon: Lexicon
    reference: Side
    hypothesis: Side
    edits: Edits

    @cached_property
    def words(self) -> list[Word]:
        """By their ids."""
        return self.lexicon.words

    @cached_property
    def counts(self) -> I64:
        """A row for each utterance: correct, substituted, deleted, inserted."""
        lengths = np.diff(self.edits.offsets)
        errors = np.flatnonzero(self.edits.kinds)
        cells = len(KINDS) * self.utterances_at(errors) + self.edits.kinds[errors]
        counts = np.bincount(cells, minlength=len(KINDS) * len(lengths)).reshape(-1, len(KINDS))
        counts[:, CORRECT] = lengths - counts.sum(axis=1)
        return counts

    @property
    def reference_lengths(self) -> I64:
        """The reference words of each utterance."""
        return np.asarray(self.counts[:, :3].sum(axis=1))

    @cached_property
    def step_words(self) -> StepWords:
        # An entry of ABSENT, which is -1, picks the value that is appended.
        absent = np.int32(ABSENT)
        return StepWords(
            np.append(self.reference.words, absent)[self.edits.reference],
            np.append(self.hypothesis.words, absent)[self.edits.hypothesis],
        )

    def step_entries(self, side: Side) -> I32:
        """That side's entry at each step, or ABSENT."""
        return self.edits.reference if side is self.reference else self.edits.hypothesis

    def utterances_at(self, steps: I64) -> I64:
        """The utterance that each of these steps belongs to."""
        return np.searchsorted(self.edits.offsets, steps, "right") - 1

    def span(self, utterance: int) -> slice:
        """Where an utterance's steps are."""
        return slice(*self.edits.offsets[utterance : utterance + 2].tolist())

    def steps(self, utterance: int) -> list[Step]:
        span = self.span(utterance)
        kinds = [KINDS[kind] for kind in self.edits.kinds[span].tolist()]
        reference = self._texts(self.step_words.reference[span])
        hypothesis = self._texts(self.step_words.hypothesis[span])
        return list(map(Step, kinds, reference, hypothesis))

    def origins(self, side: Side) -> I64:
        """For each entry, the token that it came from, counted through all the texts."""
        lengths = self.lexicon.lengths(side.tokens[side.tokens > 0])
        return np.repeat(np.arange(len(lengths)), lengths)

    def _texts(self, ids: I32) -> list[str | None]:
        return [None if id == ABSENT else self.words[id].text for id in ids.tolist()]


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

    def refusal(cause: str, file: StrPath | None, pair: int) -> InputError:
        return InputError(cause, file, f"utterance {ids[pair] if ids else pair + 1}")

    lexicon = Lexicon(read_token)
    sides = lexicon.read(references), lexicon.read(hypotheses)
    for side, file in zip(sides, files, strict=True):
        pair = too_deep(side)
        if pair is not None:
            raise refusal(f"alternations are nested more than {MAX_NESTING} deep", file, pair)

    word_keys, keys = lexicon.keys()
    equivalents = _split_ambiguous_capitals(lexicon.words, word_keys, keys)
    is_optional = np.array([word.optional for word in lexicon.words])
    gaps = np.full(len(word_keys), costs.gap, np.float32)
    gaps[is_optional] = costs.optional_gap
    gaps[word_keys == NOTHING] = costs.empty_gap
    reference, hypothesis = (
        Networks(side.offsets, word_keys.take(side.words), gaps.take(side.words), side.links)
        for side in sides
    )
    pair = too_large(reference, hypothesis)
    if pair is not None:
        lengths = " by ".join(f"{np.diff(side.offsets)[pair]:,}" for side in sides)
        cause = f"{lengths} units are too many to align; split the utterance or its alternations"
        raise refusal(cause, files[0], pair)

    for key, others in _fragment_matches(reference, hypothesis, keys).items():
        equivalents[key] |= others
    matching = _matching(costs, equivalents, len(keys))
    alignments = Alignments(lexicon, *sides, align(reference, hypothesis, matching, jobs))
    if is_optional.any():
        forgive_optional_gaps(alignments)
    return alignments


def forgive_optional_gaps(alignments: Alignments) -> None:
    """Count an optional word with nothing across from it as correct, as sclite does."""
    is_optional = np.array([word.optional for word in alignments.words])
    is_gap = np.minimum(*alignments.step_words) == ABSENT
    present_words = np.maximum(*alignments.step_words)
    alignments.edits.kinds[is_gap & is_optional[present_words]] = CORRECT


def _matching(costs: Costs, equivalents: dict[int, set[int]], key_count: int) -> Matching:
    row_lengths = [len(equivalents.get(key, ())) for key in range(key_count)]
    rows = [other for key in sorted(equivalents) for other in equivalents[key]]
    return Matching(
        substitution=np.array([costs.substitution], np.float32),
        wins_ties=costs.pairing_wins_ties,
        equivalent_offsets=offsets_of(row_lengths),
        equivalents=np.array(rows, np.int32),
    )


def _split_ambiguous_capitals(
    words: list[Word], word_keys: I32, keys: list[Key]
) -> dict[int, set[int]]:
    """Give keys of their own to words whose match depends on the pair, and say which match.

    `MASSE` matches both `Maße` and `Masse`, which differ, so no key can serve all three. The same
    holds for a capital I in Turkish. `word_keys` and `keys` are changed in place.
    """
    equivalents: dict[int, set[int]] = defaultdict(set)
    if not has_ambiguous_capitals("".join([word.key for word in words])):
        return equivalents
    spellings = [word.text[1:-1] if word.optional else word.text for word in words]
    groups = defaultdict(list)
    for id, word in enumerate(words):
        is_folded = word.key == fold_case(spellings[id])  # if case counts, capitals are left out
        if is_folded and not word.fragment:
            groups[loose_key(word.key)].append(id)
    for group in groups.values():
        if len({words[id].key for id in group}) == 1:
            continue
        for id in group:
            word_keys[id] = len(keys)
            keys.append(Key(words[id].key, is_fragment=False))
        for one, other in permutations(group, 2):
            if same_but_for_case(spellings[one], spellings[other]):
                equivalents[int(word_keys[one])].add(int(word_keys[other]))
    return equivalents


def _fragment_matches(
    reference: Networks, hypothesis: Networks, keys: list[Key]
) -> dict[int, set[int]]:
    """For each reference key, the keys that it meets in an utterance and matches as a fragment."""
    fragments = {number for number, key in enumerate(keys) if key.is_fragment}
    if not fragments:
        return {}
    utterances = np.union1d(
        _utterances_with(reference, fragments), _utterances_with(hypothesis, fragments)
    )
    matches = defaultdict(set)
    for utterance in utterances:
        hyp_keys = _word_keys(hypothesis, utterance)
        hyp_fragments = hyp_keys & fragments
        for ref_key in _word_keys(reference, utterance):
            candidates = hyp_keys if ref_key in fragments else hyp_fragments
            for hyp_key in candidates:
                if _fragment_fits(keys[ref_key].text, keys[hyp_key].text):
                    matches[ref_key].add(hyp_key)
    return matches


def _utterances_with(networks: Networks, keys: set[int]) -> I64:
    entries = np.flatnonzero(np.isin(networks.keys, list(keys)))
    return np.searchsorted(networks.offsets, entries, "right") - 1


def _word_keys(networks: Networks, utterance: int) -> set[int]:
    start, end = networks.offsets[utterance : utterance + 2]
    return {key for key in networks.keys[start:end].tolist() if key >= 0}


def _fragment_fits(reference: str, hypothesis: str) -> bool:
    """Whether one is a fragment of the other. If both are fragments, the reference's decides."""
    for fragment, word in (reference, hypothesis), (hypothesis, reference):
        if len(fragment) > 1 and fragment.startswith("-"):
            return word.endswith(fragment[1:])
        if len(fragment) > 1 and fragment.endswith("-"):
            return word.startswith(fragment[:-1])
    return reference == hypothesis
