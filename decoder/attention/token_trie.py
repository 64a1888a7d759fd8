"""Hot words as a trie of a network's tokens.

Each token that continues an entry earns a bonus at once, which keeps the entry in the beam while
the network still doubts it. The bonus is taken back if the entry is left unfinished, or turns out
to be the start of a longer word. Building takes time linear in the entries' tokens.
"""

from collections.abc import Iterable, Sequence

ROOT = 0


class TokenTrie:
    """A trie whose states are its nodes. A state follows one entry at a time.

    Args:
        entries: Each spelling's tokens, with the bonus for each of them.
        continues_word: For every token, whether it makes the word before it a longer word.
    """

    def __init__(
        self, entries: Iterable[tuple[Sequence[int], float]], continues_word: Sequence[bool]
    ) -> None:
        self._continues_word = continues_word
        self._children: list[dict[int, int]] = [{}]
        self._parents = [(ROOT, 0)]  # of each node, with the token that leads from there
        self._earned = [0.0]  # on the way to each node, if the best entry below it is finished
        self._totals: dict[int, float] = {}  # of the entry that ends at a node
        for tokens, bonus in entries:
            self._add(tokens, bonus)

    def expected(self, state: int) -> Iterable[int]:
        """The tokens that would continue an entry that has been begun."""
        return () if state == ROOT else self._children[state]

    def advance(self, state: int, token: int) -> tuple[float, int]:
        """The change of cost that a token brings, and the state after it."""
        if (child := self._children[state].get(token)) is not None:
            return self._earned[state] - self._earned[child], child
        if state == ROOT:
            return 0.0, ROOT
        taken_back = self._earned[state] - self._kept(state, token)
        cost, state = self.advance(ROOT, token)
        return taken_back + cost, state

    def _kept(self, state: int, next_token: int) -> float:
        """The bonus of the longest entry that was finished, as a whole word, on the way here."""
        while state != ROOT:
            if state in self._totals and not self._continues_word[next_token]:
                return self._totals[state]
            state, next_token = self._parents[state]
        return 0.0

    def _add(self, tokens: Sequence[int], bonus: float) -> None:
        node = ROOT
        for length, token in enumerate(tokens, 1):
            if token not in self._children[node]:
                self._children[node][token] = len(self._children)
                self._children.append({})
                self._parents.append((node, token))
                self._earned.append(length * bonus)
            node = self._children[node][token]
            self._earned[node] = max(self._earned[node], length * bonus)
        self._totals[node] = len(tokens) * bonus
