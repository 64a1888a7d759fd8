"""Finding out by experiment what a network can do, since its configuration may not say.

A masked model loads as a causal one. Packed prefixes give wrong costs if attention is local: a
window over the pack's positions hides ancestors, and our mask would replace a sliding window over a
prefix's own. The probes at loading run about a hundred tokens. A longer prefix is probed only when
one is first met, at twice the length that is known to be safe.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import F32
from ...core.extras import require
from .token_tree import NO_PARENT, SharingTree, TokenTree, widest_pack

_FIRST_TOKEN = 3  # lower ids are often padding and markers
_TOKENS_ASKED = 8
_NARROWEST_PACK = 16
_FIRST_LENGTH = 4


def looks_ahead(network: Any) -> bool:
    """Whether the network's outputs for a text's first tokens depend on its later ones."""
    torch = require("torch", "neural")
    tokens = _some_tokens(network, 10)
    texts = torch.tensor([tokens[:6], tokens[:2] + tokens[6:]], device=network.device)
    with torch.inference_mode():
        logits = network(input_ids=texts, use_cache=False).logits.float()
    changes = (logits[0] - logits[1]).abs()
    rounding = 1e-4 if _is_precise(network) else 0.05
    return bool(changes[:2].max() > rounding * changes[2:].max())


class TreeMaker:
    """Makes the fastest tree that gives what the network itself does.

    Args:
        network: A causal model of transformers.
        longest: The most tokens that a prefix will have.
    """

    def __init__(self, network: Any, longest: int) -> None:
        self._network = network
        self.width = self._widest_safe_pack()
        """The most tokens in a pack, or 0 if prefixes cannot be shared at all."""
        self._safe_length = _FIRST_LENGTH
        self._length_limit = min(longest, self.width)

    def __call__(self) -> TokenTree:
        if not self.width:
            return TokenTree(self._network)
        return SharingTree(self._network, self.width, self._can_share)

    def _widest_safe_pack(self) -> int:
        """Each try runs a small branching tree in two steps, spread over the whole width."""
        a, b, c, d, e, f, g = _some_tokens(self._network, 7)
        rounds = [[(a, b), (c,)], [(a, b, d, e), (a, f), (c, g)]]
        expected = self._answers(TokenTree(self._network), rounds)
        if not self._agrees(_SpreadTree(self._network, 0), rounds, expected):
            return 0
        width = widest_pack()
        while width >= _NARROWEST_PACK:
            if self._agrees(_SpreadTree(self._network, width), rounds, expected):
                return width
            width //= 2
        return 0

    def _can_share(self, length: int) -> bool:
        while self._safe_length < length <= self._length_limit:
            tried = min(2 * self._safe_length, self._length_limit)
            rounds = [[_some_tokens(self._network, tried)]]
            expected = self._answers(TokenTree(self._network), rounds)
            if self._agrees(_SpreadTree(self._network, 0), rounds, expected):
                self._safe_length = tried
            else:
                self._length_limit = self._safe_length
        return length <= self._safe_length

    def _answers(self, tree: TokenTree, rounds: Sequence[Sequence[Sequence[int]]]) -> F32:
        """The costs of a few tokens after each prefix. A round of prefixes is asked at once."""
        asked = _some_tokens(self._network, _TOKENS_ASKED)
        costs = []
        for prefixes in rounds:
            nodes = [tree.extended(NO_PARENT, prefix) for prefix in prefixes]
            costs.append(tree.costs([(node, token) for node in nodes for token in asked]))
        return np.concatenate(costs)

    def _agrees(
        self, tree: TokenTree, rounds: Sequence[Sequence[Sequence[int]]], expected: F32
    ) -> bool:
        try:
            found = self._answers(tree, rounds)
        except Exception:  # each architecture that cannot do it fails in its own way
            return False
        tolerance = 1e-3 if _is_precise(self._network) else 0.25
        return bool(np.abs(found - expected).max() < tolerance)


class _SpreadTree(SharingTree):
    """A tree that pads each pack to `width`, with hidden copies of its first node.

    Ancestors are then as far from their descendants as in a full pack, at little cost.
    """

    def __init__(self, network: Any, width: int) -> None:
        super().__init__(network, widest_pack(), lambda length: True)
        self._padded_width = width

    def _laid_out(self, seen: set[int]) -> list[int]:
        first, *others = super()._laid_out(seen)
        return [first] * max(self._padded_width - len(others), 1) + others


def _some_tokens(network: Any, count: int) -> list[int]:
    """Ordinary token ids, always the same ones, that differ as far as the vocabulary allows."""
    size = min(network.get_input_embeddings().num_embeddings, 1000)
    ids = np.random.default_rng(0).permutation(np.arange(min(_FIRST_TOKEN, size - 1), size))
    return [int(id) for id in np.resize(ids, count)]


def _is_precise(network: Any) -> bool:
    return bool(network.dtype.itemsize >= 4)
