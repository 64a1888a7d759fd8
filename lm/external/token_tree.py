"""A causal network's costs over a tree of token prefixes, in which each prefix is run once.

A call runs a few hundred new nodes as one sequence, with a mask that shows each its own ancestors. Keys and values
stay in a pool of bounded size. Any node can be run again, so a full pool costs time and never the result.
"""

import inspect
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...core.arrays import F32
from ...core.extras import require

NO_PARENT = -1
LONGEST = 512
"""The most tokens in a prefix."""
_SEEN_AT_ONCE, _NEW_AT_ONCE, _POOL = 1536, 320, 6144  # tokens
_PLAIN_AT_ONCE = 512
_spare_pools = weakref.WeakKeyDictionary[Any, list[dict[object, Any]]]()
"""Each tree takes over an earlier one's, since the allocator would keep the memory of freed pools and still grow."""

Query = tuple[int, int]
"""A node, and a token to follow it."""


class TokenTree:
    """This form runs each prefix whole, which any causal network can."""

    def __init__(self, network: Any) -> None:
        self._network, self._torch = network, require("torch", "neural")
        self.parents: list[int] = []
        self.tokens: list[int] = []
        self.depths: list[int] = []
        self._children: dict[Query, int] = {}

    def extended(self, node: int, tokens: Iterable[int]) -> int:
        for token in tokens:
            parent, node = node, self._children.setdefault((node, token), len(self.parents))
            if node == len(self.parents):
                self.parents.append(parent)
                self.tokens.append(token)
                self.depths.append(0 if parent == NO_PARENT else self.depths[parent] + 1)
        return node

    def path(self, node: int, known: Iterable[int] = ()) -> list[int]:
        """The nodes from the root to this one, or from below the last that is `known`."""
        nodes = []
        while node != NO_PARENT and node not in known:
            nodes.append(node)
            node = self.parents[node]
        return nodes[::-1]

    def costs(self, queries: Sequence[Query]) -> F32:
        places: dict[int, list[int]] = {}
        for place, (node, _) in enumerate(queries):
            places.setdefault(node, []).append(place)
        costs = np.empty(len(queries), np.float32)
        with self._torch.inference_mode():
            for nodes in self._ready(list(places)):
                rows, asked = np.array(
                    [(row, place) for row, node in enumerate(nodes) for place in places[node]]
                ).T
                tokens = self._tensor([queries[place][1] for place in asked.tolist()])
                costs[asked] = self._costs(nodes, self._tensor(rows), tokens).float().cpu().numpy()
        return costs

    def keep(self, nodes: Iterable[int]) -> None:
        """Only what follows these is likely to be asked."""

    def _ready(self, nodes: list[int]) -> Iterator[list[int]]:
        """The nodes in groups, each of which `_costs` can take until the next is asked for."""
        nodes.sort(key=self.depths.__getitem__)
        while nodes:
            count = max(_PLAIN_AT_ONCE // (self.depths[nodes[-1]] + 1), 1)
            yield nodes[-count:]
            del nodes[-count:]

    def _costs(self, nodes: list[int], rows: Any, tokens: Any) -> Any:
        depths = [self.depths[node] for node in nodes]
        padded = [
            [self.tokens[each] for each in self.path(node)]
            + [0] * (max(depths) - self.depths[node])
            for node in nodes
        ]
        logits = self._network(input_ids=self._tensor(padded), use_cache=False).logits
        return -logits[range(len(nodes)), depths].float().log_softmax(-1)[rows, tokens]

    def _tensor(self, values: Any) -> Any:
        return self._torch.as_tensor(values, dtype=self._torch.long, device=self._network.device)


class SharingTree(TokenTree):
    """For networks that take any attention mask, and whose logits are a linear map of their last layer."""

    def __init__(self, network: Any) -> None:
        super().__init__(network)
        self._head, self._slots = network.get_output_embeddings(), dict[int, int]()
        self._free, self._alive = list(range(_POOL))[::-1], 0
        spare = _spare_pools.setdefault(network, [])
        try:
            self._pools = spare.pop()
        except IndexError:
            self._pools = {}
        weakref.finalize(self, spare.append, self._pools)

    def keep(self, nodes: Iterable[int]) -> None:
        if len(self._slots) > min(2 * self._alive, _POOL // 2):
            alive: set[int] = set()
            for node in nodes:
                alive.update(self.path(node, alive))
            self._free_all_but(alive)
            self._alive = len(self._slots)

    def _free_all_but(self, kept: set[int]) -> None:
        self._free += (self._slots.pop(node) for node in self._slots.keys() - kept)
        self._free.sort(
            reverse=True
        )  # the pool's far end is then never touched, and takes no memory

    def _ready(self, nodes: list[int]) -> Iterator[list[int]]:
        yield from [known] if (known := [node for node in nodes if node in self._slots]) else []
        group, seen, new = list[int](), set[int](), 0
        for node in sorted(set(nodes).difference(known), key=self.path):
            if group and (len(seen) > _SEEN_AT_ONCE or new > _NEW_AT_ONCE):
                self._run(seen)
                yield group
                group, seen, new = [], set(), 0
            seen.update(path := self.path(node, seen))
            new += sum(each not in self._slots for each in path)
            group.append(node)
        if group:
            self._run(seen)
            yield group

    def _run(self, seen: set[int]) -> None:
        """Run those of some nodes that have no slot. Their ancestors are among them."""
        torch, nodes = self._torch, sorted(seen)
        new = [node for node in nodes if node not in self._slots]
        if len(new) > len(self._free):
            self._free_all_but(seen)
        self._slots.update((node, self._free.pop()) for node in new)
        rows, visible = (
            {node: row for row, node in enumerate(nodes)},
            np.eye(len(nodes), dtype=np.bool_),
        )
        for row, node in enumerate(nodes):
            visible[row] |= visible[rows.get(self.parents[node], row)]
        hidden = torch.from_numpy(~visible[[rows[node] for node in new]]).to(self._network.device)
        mask = hidden.to(self._network.dtype) * torch.finfo(self._network.dtype).min
        written, read = (
            self._tensor([self._slots[node] for node in each]) for each in (new, nodes)
        )

        def update(keys: Any, values: Any, layer: int, *_: Any, **__: Any) -> tuple[Any, ...]:
            pools = (
                self._stored((layer, n), each, written, 2) for n, each in enumerate((keys, values))
            )
            return tuple(pool.index_select(2, read) for pool in pools)

        body, cache = self._network.base_model, require("transformers", "neural").DynamicCache()
        cache.update = update
        last = body(
            input_ids=self._tensor([[self.tokens[node] for node in new]]),
            position_ids=self._tensor([[self.depths[node] for node in new]]),
            attention_mask=mask[None, None],
            use_cache=True,
            **{
                "cache"
                if "cache" in inspect.signature(body.forward).parameters
                else "past_key_values": cache
            },
        ).last_hidden_state[0]
        self._stored("last", last, written, 0)
        logits = self._head(last).float()
        most = logits.amax(-1, keepdim=True)
        self._stored("total", logits.sub_(most).exp_().sum(-1).log_() + most[:, 0], written, 0)

    def _stored(self, name: object, values: Any, slots: Any, axis: int) -> Any:
        if name not in self._pools:
            self._pools[name] = values.new_empty(
                (*values.shape[:axis], _POOL, *values.shape[axis + 1 :])
            )
        return self._pools[name].index_copy_(axis, slots, values)

    def _costs(self, nodes: list[int], rows: Any, tokens: Any) -> Any:
        slots = self._tensor([self._slots[node] for node in nodes])[rows]
        pairs = zip(slots.split(4096), tokens.split(4096), strict=True)
        logits = self._torch.cat(
            [(self._pools["last"][own] * self._head.weight[ids]).sum(-1) for own, ids in pairs]
        )
        return (
            self._pools["total"][slots]
            - logits
            - (0 if self._head.bias is None else self._head.bias[tokens])
        )


def best_tree_for(network: Any) -> type[TokenTree]:
    """`SharingTree`, if on a small tree it gives what the network itself does."""

    def answers(tree: TokenTree) -> F32:
        rounds = [[(3, 4), (5,)], [(3, 4, 6, 7), (3, 8), (5, 9)]]
        return np.concatenate(
            [tree.costs([(tree.extended(NO_PARENT, path), 10) for path in each]) for each in rounds]
        )

    try:
        shared = answers(SharingTree(network))
    except Exception:  # each architecture that cannot do it fails in its own way
        return TokenTree
    tolerance = 1e-3 if network.dtype.itemsize >= 4 else 0.25
    return (
        SharingTree if np.abs(shared - answers(TokenTree(network))).max() < tolerance else TokenTree
    )
