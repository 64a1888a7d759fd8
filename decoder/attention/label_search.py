"""Beam search over labels, for any model that gives the next token's costs and its attention.

Each step extends every hypothesis by one token. Hypotheses that end in the same few tokens, heard
at the same place, have nearly the same future, so they merge: the better goes on, and the other
stays as an arc. That frees the beam from variants of punctuation, and gives a lattice.

Nothing makes such a model cover the audio, so three rules use its attention. A hypothesis pays for
speech that it jumps over or leaves at the end. It may not repeat itself, or talk on, at one
place. And it ends only where the network itself finds the end likeliest.

A step costs one call of the network for the whole beam, which outweighs all that is done here.
"""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...acoustic.network.whisper_decoder import Step
from ...core.arrays import F32, F64, I64, Bools, offsets_of
from .fusion import Fusion, History
from .token_graph import END, START, TokenArc, TokenGraph
from .token_table import TokenTable
from .token_times import peak

_SHORTEST_LONG_LOOP = 8  # tokens; a shorter phrase may be said twice in a moment
_STALLED_TOKENS = 16  # so many in a row, heard on so few frames, are made up
_STALLED_PLACES = 3


class StepFunction(Protocol):
    """An attention decoder at work on one stretch of audio."""

    def start(self) -> Step:
        """The costs of the first token, for one empty hypothesis."""

    def advance(self, parents: I64, tokens: I64) -> Step:
        """Extend hypothesis `parents[i]` of the last step by `tokens[i]`, and drop all others."""


@dataclass(frozen=True, kw_only=True)
class SearchLimits:
    """How wide the search is, and how it judges places. Lengths of time are in frames."""

    most_tokens: int
    hypotheses: int = 5
    candidates: int = 24
    """Of each hypothesis, so many of the network's likeliest tokens are scored."""
    beam: float = 10.0
    """A hypothesis that costs so much more than the best is dropped."""
    finishing_beam: float = 4.0
    """The same, against a finished hypothesis's cost per token."""
    merge_tokens: int = 3
    same_place: int = 20
    """Hypotheses merge if so many last tokens are equal, and were heard no further apart."""
    free_jump: int = 60
    """So much speech may lie between two tokens at no cost."""
    jump_cost: float = 0.1
    """For each further frame of speech."""


@dataclass(eq=False)
class _Hypothesis:
    node: int
    tokens: tuple[int, ...]
    cost: float
    history: History
    frames: tuple[int, ...]
    """Where it starts, and where each token was heard. Punctuation stays with the token before."""
    ancestors: frozenset[int]
    """The nodes on any path to it, with its own."""


class _Candidate(NamedTuple):
    """A hypothesis of the beam with one more token."""

    parent: _Hypothesis
    arc: TokenArc
    """Its target is not yet known."""
    arc_cost: float
    history: History
    ending: tuple[int, ...]
    """Its last tokens and its state among the hot words, which must be equal for a merge."""

    @property
    def cost(self) -> float:
        return self.parent.cost + self.arc_cost

    @property
    def length(self) -> int:
        return len(self.parent.tokens) + 1


def search(
    network: StepFunction,
    table: TokenTable,
    fusion: Fusion,
    is_speech: Bools,
    limits: SearchLimits,
) -> TokenGraph:
    """The graph of the likeliest token strings. `is_speech` says which frames are loud enough."""
    return _Search(table, fusion, is_speech, limits).run(network)


class _Search:
    def __init__(
        self, table: TokenTable, fusion: Fusion, is_speech: Bools, limits: SearchLimits
    ) -> None:
        self._table = table
        self._fusion = fusion
        self._limits = limits
        self._speech_before = offsets_of(is_speech)
        self._graph = TokenGraph(fusion.lm_scale)
        self._hypotheses: list[_Hypothesis] = []
        self._by_ending: dict[tuple[int, ...], list[_Hypothesis]] = defaultdict(list)
        self._finished: list[_Candidate] = []

    def run(self, network: StepFunction) -> TokenGraph:
        beam = [_Hypothesis(START, (), 0.0, History(), (0,), frozenset([START]))]
        step = network.start()
        while True:
            for hypothesis, attention in zip(beam, step.attention, strict=True):
                self._graph.attention[hypothesis.node] = attention
            candidates = self._candidates(beam, step)
            endings = [each for each in candidates if each.arc.token == self._table.end]
            for ending in endings:
                if step.costs[beam.index(ending.parent)].argmin() == self._table.end:
                    self._finish(ending)
            children = self._extend(beam, self._promising(beam, candidates))
            if not children:
                break
            parents = np.array([beam.index(parent) for parent in children.values()])
            beam = list(children)
            step = network.advance(parents, np.array([each.tokens[-1] for each in beam]))
        if not self._finished:  # every hypothesis looped, or ran into the limit
            for ending in endings:
                self._finish(ending)
        return self._graph

    def _candidates(self, beam: list[_Hypothesis], step: Step) -> list[_Candidate]:
        """The tokens that could follow each hypothesis, with all their costs."""
        choices = [self._choices(*each) for each in zip(beam, step.costs, strict=True)]
        rows = np.repeat(np.arange(len(beam)), [len(each) for each in choices])
        tokens = np.concatenate(choices)
        network = step.costs[rows, tokens].astype(np.float64)
        internal = None
        if step.internal_costs is not None:
            internal = step.internal_costs[rows, tokens].astype(np.float64)
        histories = np.array([hypothesis.history for hypothesis in beam])[rows]
        fused = self._fusion.score(histories, tokens, internal)

        last_frames = np.array([hypothesis.frames[-1] for hypothesis in beam])[rows]
        peaks = np.array([peak(attention) for attention in step.attention])[rows]
        frames = np.where(self._table.is_spoken[tokens], peaks, last_frames)
        frames[tokens == self._table.end] = len(self._speech_before) - 1
        acoustic = network + self._jump_costs(last_frames, frames)

        candidates = []
        columns = (tokens, frames, acoustic, fused.lm, fused.other)
        arc_fields = zip(*(column.tolist() for column in columns), strict=True)
        new_histories = map(History, fused.lm_states.tolist(), fused.hot_word_states.tolist())
        for row, fields, history in zip(rows.tolist(), arc_fields, new_histories, strict=True):
            arc = TokenArc(beam[row].node, END, *fields)
            last_tokens = (*beam[row].tokens, arc.token)[-self._limits.merge_tokens :]
            ending = (*last_tokens, history.hot_word_state)
            candidates.append(_Candidate(beam[row], arc, self._graph.cost(arc), history, ending))
        return candidates

    def _choices(self, hypothesis: _Hypothesis, costs: F32) -> I64:
        """The network's likeliest tokens, those that hot words expect, and the end."""
        if not hypothesis.tokens:
            costs = np.where(self._table.may_open, costs, np.inf)
        likely = np.flatnonzero(costs < costs.min() + self._limits.beam)
        count = self._limits.candidates
        if len(likely) > count:
            likely = likely[np.argpartition(costs[likely], count)[:count]]
        expected = self._fusion.expected(hypothesis.history)
        tokens: I64 = np.unique([*likely.tolist(), *expected, self._table.end])
        return np.compress(np.isfinite(costs[tokens]), tokens)

    def _jump_costs(self, last_frames: I64, frames: I64) -> F64:
        speech_between = self._speech_before[frames] - self._speech_before[last_frames]
        return self._limits.jump_cost * np.maximum(speech_between - self._limits.free_jump, 0)

    def _promising(self, beam: list[_Hypothesis], candidates: list[_Candidate]) -> list[_Candidate]:
        """Those that go on, do not loop, and can still compete with the best and the finished."""
        length = candidates[0].length
        stalled = {hypothesis for hypothesis in beam if _has_stalled(hypothesis)}
        going_on = [each for each in candidates if each.arc.token != self._table.end]
        going_on = [each for each in going_on if not (each.parent in stalled or self._loops(each))]
        if not going_on or length >= self._limits.most_tokens:
            return []
        limit = min(each.cost for each in going_on) + self._limits.beam
        for finished in self._finished:
            at_same_length = finished.cost / finished.length * length
            limit = min(limit, at_same_length + self._limits.finishing_beam)
        return [each for each in going_on if each.cost <= limit]

    def _extend(
        self, beam: list[_Hypothesis], candidates: list[_Candidate]
    ) -> dict[_Hypothesis, _Hypothesis]:
        """The next beam, each hypothesis with its parent."""
        if not candidates:
            return {}
        token_bonus = min(each.cost for each in candidates) / candidates[0].length
        alive = [*beam, *(finished.parent for finished in self._finished)]
        live_nodes = frozenset().union(*(hypothesis.ancestors for hypothesis in alive))
        # Merging into an earlier step can lower the costs of the beam, so it comes first.
        unmerged = [each for each in candidates if not self._merge(each, live_nodes, token_bonus)]
        children: dict[_Hypothesis, _Hypothesis] = {}
        for candidate in sorted(unmerged, key=lambda each: each.cost):
            is_merged = self._merge(candidate, {child.node for child in children}, token_bonus)
            if not is_merged and len(children) < self._limits.hypotheses:
                children[self._add_hypothesis(candidate)] = candidate.parent
        return children

    def _merge(self, candidate: _Candidate, nodes: Container[int], token_bonus: float) -> bool:
        """Make the candidate an arc into its twin among these nodes, if it has one."""
        if candidate.ending not in self._by_ending:
            return False
        ancestors = candidate.parent.ancestors
        twins = (each for each in self._twins(candidate) if each.node in nodes)
        twin = next((each for each in twins if each.node not in ancestors), None)
        if twin is None:
            return False
        self._add_arc(candidate, twin.node)
        extra_tokens = candidate.length - len(twin.tokens)
        saving = max(twin.cost - (candidate.cost - token_bonus * extra_tokens), 0.0)
        for hypothesis in self._hypotheses:
            if twin.node in hypothesis.ancestors:
                hypothesis.ancestors |= ancestors
                hypothesis.cost -= saving
        return True

    def _loops(self, candidate: _Candidate) -> bool:
        """Whether it repeats at one place a long phrase once, or a short one twice."""
        if candidate.ending not in self._by_ending:
            return False
        ancestors = candidate.parent.ancestors
        repeats = [twin for twin in self._twins(candidate) if twin.node in ancestors]
        if not repeats:
            return False
        period = candidate.length - len(repeats[0].tokens)
        return len(repeats) > 1 or period >= _SHORTEST_LONG_LOOP

    def _twins(self, candidate: _Candidate) -> list[_Hypothesis]:
        """The hypotheses so far that end in the same tokens at the same place."""
        return [
            other
            for other in self._by_ending[candidate.ending]
            if abs(other.frames[-1] - candidate.arc.frame) <= self._limits.same_place
        ]

    def _add_hypothesis(self, candidate: _Candidate) -> _Hypothesis:
        node = self._graph.add_node()
        self._add_arc(candidate, node)
        hypothesis = _Hypothesis(
            node=node,
            tokens=(*candidate.parent.tokens, candidate.arc.token),
            cost=candidate.cost,
            history=candidate.history,
            frames=(*candidate.parent.frames, candidate.arc.frame),
            ancestors=candidate.parent.ancestors | {node},
        )
        self._hypotheses.append(hypothesis)
        self._by_ending[candidate.ending].append(hypothesis)
        return hypothesis

    def _finish(self, candidate: _Candidate) -> None:
        self._add_arc(candidate, END)
        self._finished.append(candidate)

    def _add_arc(self, candidate: _Candidate, target: int) -> None:
        self._graph.arcs[candidate.parent.node].append(candidate.arc._replace(target=target))


def _has_stalled(hypothesis: _Hypothesis) -> bool:
    recent = hypothesis.frames[-_STALLED_TOKENS:]
    return len(recent) == _STALLED_TOKENS and len(set(recent)) <= _STALLED_PLACES
