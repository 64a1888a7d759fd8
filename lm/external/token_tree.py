"""A causal network's costs over a tree of token prefixes.

`TokenTree` runs each prefix whole, which any causal network can, in time quadratic in a sentence's
length. `SharingTree` runs each node once: a few hundred new nodes are packed into one sequence,
with a mask that shows each its own ancestors, and keys and values stay in a pool of bounded size.
Any node can be run again, so a full pool costs time and never changes the result.
"""

import inspect
import weakref
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import F32, Bools
from ...core.extras import require
from ...core.runtime.jobs import batches

NO_PARENT = -1
LONGEST = 512
"""The most tokens in a prefix."""
# The sizes below are in tokens. A pack is run once it sees or adds more than its share.
_SEEN_AT_ONCE = 1536
_NEW_AT_ONCE = 320
_POOL = 6144
_PLAIN_AT_ONCE = 512
_QUERIES_AT_ONCE = 4096
_TOKEN_AXIS = 2
"""The axis of keys and values, which are laid out by batch, head, token and feature."""
_spare_pools = weakref.WeakKeyDictionary[Any, list[dict[object, Any]]]()
"""A tree takes over an earlier one's pools, since the allocator does not give freed ones back."""

Query = tuple[int, int]
"""A node, and a token to follow it."""


def widest_pack() -> int:
    """The most tokens that a `SharingTree` ever packs into one sequence."""
    return min(_SEEN_AT_ONCE + LONGEST, _POOL)


class TokenTree:
    """A tree of prefixes, each of which is run whole when something is asked after it."""

    def __init__(self, network: Any) -> None:
        self._network = network
        self._torch = require("torch", "neural")
        self.parents: list[int] = []
        self.tokens: list[int] = []
        self.depths: list[int] = []
        self._children: dict[Query, int] = {}

    def extended(self, node: int, tokens: Iterable[int]) -> int:
        """The node that some tokens lead to from another, or from `NO_PARENT`. Nothing is run."""
        for token in tokens:
            parent = node
            node = self._children.setdefault((parent, token), len(self.parents))
            if node == len(self.parents):
                self.parents.append(parent)
                self.tokens.append(token)
                self.depths.append(0 if parent == NO_PARENT else self.depths[parent] + 1)
        return node

    def path(self, node: int, known: Container[int] = ()) -> list[int]:
        """The nodes from the root to this one, or from below the last that is `known`."""
        nodes = []
        while node != NO_PARENT and node not in known:
            nodes.append(node)
            node = self.parents[node]
        return nodes[::-1]

    def costs(self, queries: Sequence[Query]) -> F32:
        """The negative log probability of each token after its node."""
        by_node: dict[int, list[int]] = {}
        for index, (node, _) in enumerate(queries):
            by_node.setdefault(node, []).append(index)
        costs = np.empty(len(queries), np.float32)
        with self._torch.inference_mode():
            for nodes, score in self._groups(list(by_node)):
                rows = [row for row, node in enumerate(nodes) for _ in by_node[node]]
                indices = [index for node in nodes for index in by_node[node]]
                tokens = [queries[index][1] for index in indices]
                found = score(nodes, self._tensor(rows), self._tensor(tokens))
                costs[indices] = found.float().cpu().numpy()
        return costs

    def keep(self, nodes: Iterable[int]) -> None:
        """Tell the tree that only what follows these nodes is likely to be asked."""

    def _groups(self, nodes: list[int]) -> Iterator[tuple[list[int], Callable[..., Any]]]:
        """The nodes in groups, each with the method that scores it until the next is asked for."""
        nodes = sorted(nodes, key=self.depths.__getitem__)
        while nodes:
            count = max(_PLAIN_AT_ONCE // (self.depths[nodes[-1]] + 1), 1)
            yield nodes[-count:], self._costs_of_whole_prefixes
            del nodes[-count:]

    def _costs_of_whole_prefixes(self, nodes: list[int], rows: Any, tokens: Any) -> Any:
        """The cost of each token after the node that its row names."""
        depths = [self.depths[node] for node in nodes]
        padded = []
        for node in nodes:
            prefix = [self.tokens[each] for each in self.path(node)]
            padded.append(prefix + [0] * (max(depths) + 1 - len(prefix)))
        logits = self._network(input_ids=self._tensor(padded), use_cache=False).logits
        return -logits[range(len(nodes)), depths].float().log_softmax(-1)[rows, tokens]

    def _tensor(self, values: Any) -> Any:
        return self._torch.as_tensor(values, dtype=self._torch.long, device=self._network.device)


class SharingTree(TokenTree):
    """A tree for networks that take any mask, and whose logits are linear in their last layer.

    Args:
        network: A causal model of transformers.
        width: The most tokens that may be packed into one sequence.
        can_share: Whether a prefix of so many tokens may be packed. If not, it is run whole.
    """

    def __init__(self, network: Any, width: int, can_share: Callable[[int], bool]) -> None:
        super().__init__(network)
        self._width = width
        self._can_share = can_share
        self._head = network.get_output_embeddings()
        self._slots: dict[int, int] = {}
        """Where in the pools each node that has been run is."""
        self._summed: set[int] = set()
        """The slots that also have their softmax's sum."""
        self._free = list(reversed(range(_POOL)))
        self._last_kept = 0
        spare = _spare_pools.setdefault(network, [])
        try:
            self._pools = spare.pop()
        except IndexError:
            self._pools = {}
        weakref.finalize(self, spare.append, self._pools)

    def keep(self, nodes: Iterable[int]) -> None:
        if len(self._slots) > min(2 * self._last_kept, _POOL // 2):
            alive: set[int] = set()
            for node in nodes:
                alive.update(self.path(node, alive))
            self._free_all_but(alive)
            self._last_kept = len(self._slots)

    def _free_all_but(self, kept: set[int]) -> None:
        self._free += [self._slots.pop(node) for node in self._slots.keys() - kept]
        # Low slots are used first, so the pool's far end is never touched and takes no memory.
        self._free.sort(reverse=True)

    def _groups(self, nodes: list[int]) -> Iterator[tuple[list[int], Callable[..., Any]]]:
        known = [node for node in nodes if node in self._slots]
        if known:
            yield known, self._costs_from_pools
        unknown = set(nodes).difference(known)
        too_deep = [node for node in unknown if not self._can_share(self.depths[node] + 1)]
        yield from super()._groups(too_deep)
        for group, seen in self._packs(unknown.difference(too_deep)):
            self._run(seen)
            yield group, self._costs_from_pools

    def _packs(self, nodes: set[int]) -> Iterator[tuple[list[int], set[int]]]:
        """Groups of neighbouring nodes, each with all the nodes on their paths."""
        group: list[int] = []
        seen: set[int] = set()
        new = 0
        for node in sorted(nodes, key=self.path):
            path = self.path(node, seen)
            is_full = len(seen) > _SEEN_AT_ONCE or new > _NEW_AT_ONCE
            if group and (is_full or len(seen) + len(path) > self._width):
                yield group, seen
                group = []
                seen = set()
                new = 0
                path = self.path(node)
            group.append(node)
            seen.update(path)
            new += len([each for each in path if each not in self._slots])
        if group:
            yield group, seen

    def _run(self, seen: set[int]) -> None:
        """Run those of some nodes that have no slot. Their ancestors are among them."""
        packed = self._laid_out(seen)
        new = sorted(seen - self._slots.keys())
        if len(new) > len(self._free):
            self._free_all_but(seen)
        for node in new:
            self._slots[node] = self._free.pop()
        written = self._tensor([self._slots[node] for node in new])
        read = self._tensor([self._slots[node] for node in packed])

        def update(keys: Any, values: Any, layer: int, *_: Any, **__: Any) -> tuple[Any, Any]:
            """Each layer calls this to add its new keys and values, and to get all it may see."""
            all_keys = self._store((layer, "keys"), keys, written, _TOKEN_AXIS)
            all_values = self._store((layer, "values"), values, written, _TOKEN_AXIS)
            return all_keys.index_select(_TOKEN_AXIS, read), all_values.index_select(
                _TOKEN_AXIS, read
            )

        cache = require("transformers", "neural").DynamicCache()
        cache.update = update
        body = self._network.base_model
        takes_cache = "cache" in inspect.signature(body.forward).parameters
        hidden = self._torch.from_numpy(~self._ancestors(new, packed)).to(self._network.device)
        mask = hidden.to(self._network.dtype) * self._torch.finfo(self._network.dtype).min
        last_layer = body(
            input_ids=self._tensor([[self.tokens[node] for node in new]]),
            position_ids=self._tensor([[self.depths[node] for node in new]]),
            attention_mask=mask[None, None],
            use_cache=True,
            **{"cache" if takes_cache else "past_key_values": cache},
        ).last_hidden_state[0]
        self._store("last layer", last_layer, written, 0)
        self._summed.difference_update(self._slots[node] for node in new)

    def _sum_logits(self, nodes: list[int]) -> None:
        """Store the log of the softmax's sum after each node. A context's tokens never need it."""
        slots = [self._slots[node] for node in nodes if self._slots[node] not in self._summed]
        self._summed.update(slots)
        for some in map(self._tensor, batches(slots, _NEW_AT_ONCE)):
            # This is computed in place, since the logits are large.
            logits = self._head(self._pools["last layer"][some]).float()
            largest = logits.amax(-1, keepdim=True)
            log_sums = logits.sub_(largest).exp_().sum(-1).log_() + largest[:, 0]
            self._store("log sums", log_sums, some, 0)

    def _laid_out(self, seen: set[int]) -> list[int]:
        """The order of a pack, in which a parent comes before its children."""
        return sorted(seen)

    def _ancestors(self, new: list[int], packed: list[int]) -> Bools:
        """For each new node and each packed one, whether that is itself or an ancestor."""
        columns: dict[int, int] = {}
        visible = np.zeros((len(packed), len(packed)), np.bool_)
        for column, node in enumerate(packed):
            if node in columns:
                continue
            columns[node] = column
            if self.parents[node] != NO_PARENT:
                visible[column] = visible[columns[self.parents[node]]]
            visible[column, column] = True
        return visible[[columns[node] for node in new]]

    def _store(self, name: object, values: Any, slots: Any, axis: int) -> Any:
        """Put values into their slots of a pool, and give the pool."""
        if name not in self._pools:
            shape = (*values.shape[:axis], _POOL, *values.shape[axis + 1 :])
            self._pools[name] = values.new_empty(shape)
        return self._pools[name].index_copy_(axis, slots, values)

    def _costs_from_pools(self, nodes: list[int], rows: Any, tokens: Any) -> Any:
        """The cost of each token after the node that its row names. Only its logit is computed."""
        self._sum_logits(nodes)
        slots = self._tensor([self._slots[node] for node in nodes])[rows]
        pieces = zip(slots.split(_QUERIES_AT_ONCE), tokens.split(_QUERIES_AT_ONCE), strict=True)
        last_layer = self._pools["last layer"]
        products = [(last_layer[own] * self._head.weight[ids]).sum(-1) for own, ids in pieces]
        costs = self._pools["log sums"][slots] - self._torch.cat(products)
        return costs if self._head.bias is None else costs - self._head.bias[tokens]
