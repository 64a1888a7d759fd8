"""What the search over labels leaves behind: an acyclic graph of tokens with their costs.

An attention model need not explain every frame, so a path of fewer tokens tends to cost less. Paths
are therefore ranked by their cost per token. That is the same as giving each token a bonus equal to
the best path's mean cost, which `balance` finds, so the graph's costs stay additive.

A language model that suits the speech badly raises that mean, and so large a bonus would buy words
that were not said. So the bonus counts only a part of the language model's costs.
"""

from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

from ...core.arrays import F32

START = 0
END = 1
_MOST_ROUNDS = 10
_LM_SHARE_OF_THE_BONUS = 0.6


class TokenArc(NamedTuple):
    """One token. Its whole cost is acoustic + lm_scale x (lm + other), as in a word lattice."""

    source: int
    target: int
    token: int
    frame: int
    """Where the attention peaked when the token was predicted."""
    acoustic: float
    lm: float
    other: float


@dataclass
class TokenGraph:
    """Paths of tokens from the node START to the node END. Some nodes lead nowhere.

    Its properties are computed once, so they must wait until the search is over.
    """

    lm_scale: float
    arcs: list[list[TokenArc]] = field(default_factory=lambda: [[], []])
    """Those that leave each node."""
    attention: dict[int, F32] = field(default_factory=dict)
    """For each node that was expanded, where its next token is heard: (heads, frames)."""

    def add_node(self) -> int:
        self.arcs.append([])
        return len(self.arcs) - 1

    def cost(self, arc: TokenArc) -> float:
        return arc.acoustic + self.lm_scale * (arc.lm + arc.other)

    @cached_property
    def useful_nodes(self) -> list[int]:
        """The nodes from which END can be reached, each before those that its arcs enter."""
        successors = {node: [arc.target for arc in arcs] for node, arcs in enumerate(self.arcs)}
        useful = {END: None}
        for node in TopologicalSorter(successors).static_order():
            if any(target in useful for target in successors[node]):
                useful[node] = None
        return list(reversed(useful))

    @cached_property
    def balance(self) -> tuple[float, list[TokenArc]]:
        """The bonus for each token, and the best path with it."""
        mean_cost, path = self._cheapest_per_token()
        mean_lm_cost = self.lm_scale * sum(arc.lm for arc in path) / len(path)
        bonus = mean_cost - (1 - _LM_SHARE_OF_THE_BONUS) * mean_lm_cost
        return bonus, self._best_path(bonus)

    def _cheapest_per_token(self) -> tuple[float, list[TokenArc]]:
        """The least cost per token, and the path that has it, by Dinkelbach's iteration."""
        bonus = 0.0
        path: list[TokenArc] = []
        for _ in range(_MOST_ROUNDS):
            better = self._best_path(bonus)
            if better == path:
                break
            path = better
            bonus = sum(map(self.cost, path)) / len(path)
        return bonus, path

    def costs_to_end(self, bonus: float) -> dict[int, float]:
        """The least cost from each useful node, with a `bonus` for each token."""
        to_end = {END: 0.0}
        for node in reversed(self.useful_nodes[:-1]):
            arcs = [arc for arc in self.arcs[node] if arc.target in to_end]
            to_end[node] = min(self.cost(arc) - bonus + to_end[arc.target] for arc in arcs)
        return to_end

    def _best_path(self, bonus: float) -> list[TokenArc]:
        to_end = self.costs_to_end(bonus)
        path = []
        node = START
        while node != END:
            arcs = [arc for arc in self.arcs[node] if arc.target in to_end]
            path.append(min(arcs, key=lambda arc: self.cost(arc) + to_end[arc.target]))
            node = path[-1].target
        return path
