"""Weighted finite automata over words, in which grammars and lists meet before they become models.

Determinisation is the weighted subset construction, with epsilons removed on the way. It can take
exponential time, so it is given up after a fixed number of steps. All else here is linear.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ...core.errors import InputError
from ...core.vocabulary import EOS, MARKERS

END = MARKERS[EOS]
FINAL_STATE = 0
MOST_STATES = 5_000_000
MOST_STEPS = 30_000_000
"""The limit for making one automaton deterministic, or for counting its trigrams."""
_MOST_VARIANTS = 16
_NEGLIGIBLE = 1e-12
_LEAST_PROBABILITY = 1e-200

Row = dict[str, tuple[float, int]]
"""For each word that may come next, its probability and the state after it, which is 0 for END."""
Deterministic = list[Row]
"""A row for each state. State 0 is the start, and each row sums to 1."""
_Subset = dict[int, float]
"""States of an `Automaton`, with their probabilities."""


@dataclass
class Automaton:
    """An automaton with epsilons, whose words are on its states.

    A state either has a word and one arc, or has no word and makes a weighted choice between its
    arcs. State 0 is the final one, and its word is END.
    """

    words: list[str | None] = field(default_factory=lambda: [END])
    arcs: list[list[tuple[float, int]]] = field(default_factory=lambda: [[(1.0, FINAL_STATE)]])
    """For each state, the weight and the target of each arc."""

    def add(self, word: str | None, arcs: Iterable[tuple[float, int]] = ()) -> int:
        """Add a state, and give its number."""
        if len(self.words) >= MOST_STATES:
            raise InputError(f"the grammar expands to more than {MOST_STATES:,} states")
        self.words.append(word)
        self.arcs.append(list(arcs))
        return len(self.words) - 1

    def deterministic(self, start: int) -> Deterministic:
        """The same sentences. A new state is a distribution over ours, given the words so far."""
        self._trim()
        if not self.arcs[start]:
            raise InputError("the grammar allows no sentence")
        table = _SubsetTable(start)
        rows = []
        steps = 0
        for subset in table.subsets:  # the list grows as subsets are found
            closure, closure_steps = self._epsilon_closure(subset)
            steps += closure_steps
            if steps > MOST_STEPS:
                raise InputError(
                    "the grammar is too ambiguous to compile; write its repeats more simply"
                )
            total = sum(closure.values())
            row: Row = {}
            for word, targets in self._targets_by_word(closure).items():
                mass = sum(targets.values())
                following = {state: share / mass for state, share in targets.items()}
                row[word] = (mass / total, 0 if word == END else table.number(following))
            rows.append(row)
        return rows

    def _trim(self) -> None:
        """Drop the arcs that never lead to the final state, and make the others probabilities."""
        sources: list[list[int]] = [[] for _ in self.words]
        for state, arcs in enumerate(self.arcs):
            for weight, target in arcs:
                if weight > 0:
                    sources[target].append(state)
        coaccessible = {FINAL_STATE}
        waiting = [FINAL_STATE]
        while waiting:
            new = set(sources[waiting.pop()]) - coaccessible
            waiting += new
            coaccessible |= new
        for state, arcs in enumerate(self.arcs):
            kept = [
                (weight, target) for weight, target in arcs if weight and target in coaccessible
            ]
            total = sum(weight for weight, _ in kept)
            self.arcs[state] = [(weight / total, target) for weight, target in kept]

    def _epsilon_closure(self, subset: _Subset) -> tuple[_Subset, int]:
        """The states with words that a subset reaches first, and the steps that finding them took.

        A loop of epsilons is followed until what goes round it is negligible.
        """
        closure: _Subset = defaultdict(float)
        seen = set()
        steps = 0
        while subset and steps <= MOST_STEPS:
            following: _Subset = defaultdict(float)
            for state, share in subset.items():
                if self.words[state] is not None:
                    closure[state] += max(share, _LEAST_PROBABILITY)
                elif share > _NEGLIGIBLE or state not in seen:
                    seen.add(state)
                    for weight, target in self.arcs[state]:
                        following[target] += share * weight
                    steps += len(self.arcs[state])
            steps += len(subset)
            subset = following
        return closure, steps

    def _targets_by_word(self, closure: _Subset) -> dict[str, _Subset]:
        by_word: dict[str, _Subset] = defaultdict(lambda: defaultdict(float))
        for state, share in closure.items():
            _, target = self.arcs[state][0]
            by_word[self.words[state] or ""][target] += share
        return by_word


class _SubsetTable:
    """Numbers the subsets of a determinisation.

    Ambiguous repeats can make endlessly many distributions over one set of states. Past 16, the
    last one serves, which changes the probabilities a little and never the sentences.
    """

    def __init__(self, start: int) -> None:
        self.subsets = [{start: 1.0}]
        self._numbers: dict[tuple[int, ...], dict[tuple[float, ...], int]] = defaultdict(dict)

    def number(self, subset: _Subset) -> int:
        states = tuple(sorted(subset))
        shares = tuple(round(subset[state], 9) for state in states)
        variants = self._numbers[states]
        if shares not in variants:
            if len(variants) == _MOST_VARIANTS:
                return next(reversed(variants.values()))
            variants[shares] = len(self.subsets)
            self.subsets.append(subset)
        return variants[shares]


def prefix_tree(sentences: Iterable[tuple[Sequence[str], float]]) -> Deterministic:
    """The tree of some sentences, each of which comes with its weight."""
    rows: Deterministic = [{}]
    for words, weight in sentences:
        state = 0
        for word in (*words, END):
            mass, target = rows[state].get(word) or (0.0, 0 if word == END else len(rows))
            rows[state][word] = (mass + weight, target)
            if target == len(rows):
                rows.append({})
            state = target
    if not rows[0]:
        raise InputError("there is no sentence")
    return [normalised(row) for row in rows]


def normalised(row: Row) -> Row:
    """The row with its weights scaled to sum to 1."""
    total = sum(mass for mass, _ in row.values())
    return {word: (mass / total, target) for word, (mass, target) in row.items()}


def with_shared_endings(rows: Deterministic) -> Deterministic:
    """Merge states with equal rows, from the last to the first. This minimises a prefix tree."""
    representatives = list(range(len(rows)))
    by_row: dict[object, int] = {}
    for state in range(len(rows) - 1, 0, -1):
        key = frozenset(
            (word, round(share, 12), representatives[target])
            for word, (share, target) in rows[state].items()
        )
        representatives[state] = by_row.setdefault(key, state)
    numbers = {state: number for number, state in enumerate(sorted(set(representatives)))}

    def renumbered(row: Row) -> Row:
        return {
            word: (share, numbers[representatives[target]]) for word, (share, target) in row.items()
        }

    return [renumbered(rows[state]) for state in numbers]


def is_finite(rows: Deterministic) -> bool:
    """Whether it has finitely many sentences, which is so if a topological sort reaches all."""
    targets = [[target for word, (_, target) in row.items() if word != END] for row in rows]
    in_degrees = [0] * len(rows)
    for own_targets in targets:
        for target in own_targets:
            in_degrees[target] += 1
    ready = [state for state, degree in enumerate(in_degrees) if not degree]
    for state in ready:  # the list grows as states become ready
        for target in targets[state]:
            in_degrees[target] -= 1
            if not in_degrees[target]:
                ready.append(target)
    return len(ready) == len(rows)
