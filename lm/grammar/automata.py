"""Weighted finite automata over words, in which grammars and lists meet before they become models."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ...core.errors import InputError
from ...core.vocabulary import EOS, MARKERS

END = MARKERS[EOS]
MOST_STATES = 5_000_000
MOST_STEPS = 30_000_000
"""Of making one automaton deterministic, or of counting its trigrams."""
_MOST_VARIANTS = 16
_NEGLIGIBLE, _LEAST = 1e-12, 1e-200

Row = dict[str, tuple[float, int]]
"""For each word that may come next, its probability and the state after it. After END, the state means nothing."""
Deterministic = list[Row]
"""State 0 is the start, and each row sums to 1."""


@dataclass
class Automaton:
    """State 0 is the end. Any other either says a word and goes on to one state, or makes a weighted choice."""

    words: list[str | None] = field(default_factory=lambda: [END])
    onward: list[list[tuple[float, int]]] = field(default_factory=lambda: [[(1.0, 0)]])

    def add(self, word: str | None, onward: Iterable[tuple[float, int]] = ()) -> int:
        if len(self.words) >= MOST_STATES:
            raise InputError(f"the grammar expands to more than {MOST_STATES:,} states")
        self.words.append(word)
        self.onward.append(list(onward))
        return len(self.words) - 1

    def deterministic(self, start: int) -> Deterministic:
        """The same sentences. A state is a distribution over our states, given the words so far.

        Ambiguous repeats can make endlessly many distributions over one set. Past 16 the last one serves, which
        changes probabilities a little, and never the sentences.
        """
        self._trim()
        if not self.onward[start]:
            raise InputError("the grammar allows no sentence")
        waiting, rows, steps = [{start: 1.0}], list[Row](), 0
        known: defaultdict[tuple[int, ...], dict[tuple[float, ...], int]] = defaultdict(dict)

        def number(shares: dict[int, float]) -> int:
            members = tuple(sorted(shares))
            variants, rounded = known[members], tuple(round(shares[each], 9) for each in members)
            if rounded not in variants and len(variants) < _MOST_VARIANTS:
                variants[rounded] = len(waiting)
                waiting.append(shares)
            return variants.get(rounded) or next(reversed(variants.values()))

        for shares in waiting:
            by_word: defaultdict[str, defaultdict[int, float]] = defaultdict(
                lambda: defaultdict(float)
            )
            speaking, work = self._next_words(shares)
            if (steps := steps + work) > MOST_STEPS:
                raise InputError(
                    "the grammar is too ambiguous to compile; write its repeats more simply"
                )
            for state, share in speaking.items():
                by_word[self.words[state] or ""][self.onward[state][0][1]] += share
            total, row = sum(speaking.values()), Row()
            for word, targets in by_word.items():
                mass = sum(targets.values())
                after = (
                    0
                    if word == END
                    else number({state: share / mass for state, share in targets.items()})
                )
                row[word] = mass / total, after
            rows.append(row)
        return rows

    def _trim(self) -> None:
        """Drop the choices that never lead to the end, and make the others probabilities."""
        before: list[list[int]] = [[] for _ in self.words]
        for state, onward in enumerate(self.onward):
            for weight, target in onward:
                before[target] += [state] * (weight > 0)
        alive, waiting = {0}, [0]
        while waiting:
            waiting += (new := set(before[waiting.pop()]) - alive)
            alive |= new
        for state, onward in enumerate(self.onward):
            kept = [(weight, target) for weight, target in onward if weight > 0 and target in alive]
            total = sum(weight for weight, _ in kept)
            self.onward[state] = [(weight / total, target) for weight, target in kept]

    def _next_words(self, shares: dict[int, float]) -> tuple[dict[int, float], int]:
        """The probability of each state that speaks next, and the steps that finding them took."""
        speaking: defaultdict[int, float] = defaultdict(float)
        seen, steps = set[int](), 0
        while shares and steps <= MOST_STEPS:
            following: defaultdict[int, float] = defaultdict(float)
            for state, share in shares.items():
                if self.words[state] is not None:
                    speaking[state] += max(share, _LEAST)
                elif share > _NEGLIGIBLE or state not in seen:
                    seen.add(state)
                    for weight, target in self.onward[state]:
                        following[target] += share * weight
                    steps += len(self.onward[state])
            shares, steps = following, steps + len(shares)
        return speaking, steps


def prefix_tree(sentences: Iterable[tuple[Sequence[str], float]]) -> Deterministic:
    """Of sentences with their weights."""
    rows: Deterministic = [{}]
    for words, weight in sentences:
        state = 0
        for word in (*words, END):
            mass, after = rows[state].get(word) or (0.0, 0 if word == END else len(rows))
            rows[state][word], state = (mass + weight, after), after
            rows += [{}] * (after == len(rows))
    if not rows[0]:
        raise InputError("there is no sentence")
    return list(map(normalised, rows))


def normalised(row: Row) -> Row:
    total = sum(mass for mass, _ in row.values())
    return {word: (mass / total, after) for word, (mass, after) in row.items()}


def with_shared_endings(rows: Deterministic) -> Deterministic:
    """States with equal rows become one, the last first, which makes a prefix tree minimal."""
    standing, seen = list(range(len(rows))), dict[object, int]()
    for state in range(len(rows) - 1, 0, -1):
        key = frozenset(
            (word, round(share, 12), standing[after])
            for word, (share, after) in rows[state].items()
        )
        standing[state] = seen.setdefault(key, state)
    numbers = {state: number for number, state in enumerate(sorted(set(standing)))}
    return [
        {word: (share, numbers[standing[after]]) for word, (share, after) in rows[state].items()}
        for state in numbers
    ]


def is_finite(rows: Deterministic) -> bool:
    """Whether no cycle makes the sentences endlessly many."""
    targets = [[after for word, (_, after) in row.items() if word != END] for row in rows]
    entering = [0] * len(rows)
    for after in (after for each in targets for after in each):
        entering[after] += 1
    ready = [state for state, count in enumerate(entering) if not count]
    for state in ready:
        for after in targets[state]:
            entering[after] -= 1
            ready += [after] * (not entering[after])
    return len(ready) == len(rows)
