"""Finding listed words in a CTC network's frames, with a small beam search through their trie.

The trie is over the bytes of the words' letters, so it serves every way to cut them into pieces,
and no word need be spelled in advance. A hypothesis pays what each of its tokens loses against the
best of that frame, so it may start anywhere, and nearly all die within a few frames.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import F32, F64, I32, I64, U8, Bools, offsets_of
from ....core.runtime.kernels import kernel, step
from ....core.word_forms import decomposed, loose_key, spelling_variants, to_lower
from ..frames import GAP
from ..tokens.spelling import Spelling
from ..tokens.token_set import Tokens

_MAX_ACTIVE = 200
_MAX_TOKENS_IN_A_FRAME = 32
_MAX_SPOTS_IN_A_FRAME = 8
_ROOT = 0
_NONE = -1

_HYPOTHESIS = np.dtype(
    [
        ("loss", np.float64),  # against the best token of each frame, with the gap before the word
        ("cost", np.float64),  # of the word's own frames
        ("node", np.int64),
        ("token", np.int64),  # that of the last frame, which may be the blank
        ("start", np.int64),
        ("before", np.int64),  # the hypothesis of the frame before that it continues
    ]
)


class _Trie(NamedTuple):
    """The children of a node are a linked list."""

    first_children: I32
    siblings: I32
    labels: U8
    limits: F32
    """The largest loss that the word of a node may have, or -inf if none ends there."""
    limits_below: F32
    """The largest of the limits at a node and below it."""


class _Alphabet(NamedTuple):
    """The keys of a network's tokens end to end, and their places in a word."""

    offsets: I64
    keys: U8
    can_be_first: Bools
    can_be_later: Bools
    can_be_last: Bools
    can_be_earlier: Bools
    blank: int


class Spot(NamedTuple):
    """A hot word in some frames."""

    tokens: Spelling
    start: int
    stop: int
    cost: float


class WordTrie:
    """Some words for one network. `limits` has the largest loss with which each may be found."""

    def __init__(self, tokens: Tokens, limits: Mapping[str, float]) -> None:
        self._alphabet = _alphabet_of(tokens)
        by_key: dict[bytes, float] = {}
        for word, limit in limits.items():
            for form in _forms(word):
                key = _key(form, tokens.has_loose_bytes)
                by_key[key] = max(by_key.get(key, 0), limit)
        self._trie = _build_trie(*_joined(list(by_key)), np.array(list(by_key.values()), float))

    def spots(self, costs: F32, least: F32, before: F64, after: F64) -> list[Spot]:
        """The best way in which each word is said from each frame on.

        Args:
            costs: Of [frame, token].
            least: The least cost of each frame.
            before: For each frame, what a word loses by starting there.
            after: For each frame, what a word loses by stopping before it.
        """
        hypotheses, finished = _walk(self._trie, self._alphabet, costs, least, before, after)

        spots: dict[tuple[int, int], Spot] = {}
        losses = hypotheses["loss"][finished[:, 0]] + after[finished[:, 1]]
        for number, stop in finished[np.argsort(losses, kind="stable")].tolist():
            _, cost, node, _, start, _ = hypotheses[number].item()
            if (node, start) not in spots:
                ids = tuple(_tokens_of(hypotheses, number, self._alphabet.blank).tolist())
                spots[node, start] = Spot(ids, start, stop, cost)
        return list(spots.values())


def can_spell(tokens: Tokens, phrase: str) -> bool:
    """Whether the tokens have all the letters of a phrase, in some case."""
    known = _known_bytes(tokens)
    return any(not _key(form, tokens.has_loose_bytes).strip(known) for form in _forms(phrase))


def _forms(word: str) -> set[str]:
    """As the tokens may have a word: some have jamo for syllables, and bytes have no case."""
    if word.isascii():
        return {word}
    return {*spelling_variants(word), *spelling_variants(to_lower(word))}


def _key(text: str, has_loose_bytes: bool) -> bytes:
    """The same for every letter case, and the keys of a word's pieces add up to its own."""
    if has_loose_bytes:
        return text.encode(errors="surrogateescape").lower()
    return decomposed(loose_key(text)).replace("\u03c2", "\u03c3").encode()


def _joined(keys: Sequence[bytes]) -> tuple[I64, U8]:
    return offsets_of(list(map(len, keys))), np.frombuffer(b"".join(keys), np.uint8)


@lru_cache(maxsize=4)
def _known_bytes(tokens: Tokens) -> bytes:
    return bytes({*_alphabet_of(tokens).keys.tolist(), ord(" ")})


@lru_cache(maxsize=4)
def _alphabet_of(tokens: Tokens) -> _Alphabet:
    offsets, keys = _joined([_key(text, tokens.has_loose_bytes) for text in tokens.texts])
    places = tokens.can_be_first, tokens.can_be_later, tokens.can_be_last, tokens.can_be_earlier
    return _Alphabet(offsets, keys, *places, tokens.blank)


@kernel
def _build_trie(offsets: I64, keys: U8, word_limits: F64) -> _Trie:
    size = len(keys) + 1
    trie = _Trie(
        np.full(size, _NONE, np.int32),
        np.full(size, _NONE, np.int32),
        np.zeros(size, np.uint8),
        np.full(size, -np.inf, np.float32),
        np.zeros(size, np.float32),
    )
    count = 1
    for word, limit in enumerate(word_limits):
        node = _ROOT
        trie.limits_below[node] = max(trie.limits_below[node], limit)
        for label in keys[offsets[word] : offsets[word + 1]]:
            child = _child(trie, node, label)
            if child == _NONE:
                child = count
                count += 1
                trie.labels[child] = label
                trie.siblings[child] = trie.first_children[node]
                trie.first_children[node] = child
            node = child
            trie.limits_below[node] = max(trie.limits_below[node], limit)
        if node != _ROOT:
            trie.limits[node] = limit
    return trie


@step
def _child(trie: _Trie, node: int, label: int) -> int:
    child: int = trie.first_children[node]
    while child != _NONE and trie.labels[child] != label:
        child = trie.siblings[child]
    return child


@kernel
def _walk(
    trie: _Trie, alphabet: _Alphabet, costs: F32, least: F32, before: F64, after: F64
) -> tuple[NDArray[Any], I64]:
    """All hypotheses that were kept, and the number and the stop of each that finishes a word.

    `before` and `after` have the loss of starting and of stopping at each frame.
    """
    room = (_MAX_ACTIVE + 1) * (_MAX_TOKENS_IN_A_FRAME + 1)
    new = np.empty(room, _HYPOTHESIS)
    kept = np.empty(len(costs) + room, _HYPOTHESIS)
    places = np.zeros((len(trie.labels), 2), np.int32)
    finished = np.empty((len(costs) * _MAX_SPOTS_IN_A_FRAME, 2), np.int64)
    candidates = np.empty(_MAX_TOKENS_IN_A_FRAME, np.int64)
    finished_count = 0
    first = 0
    count = 0
    for frame in range(len(costs)):
        if count + _MAX_ACTIVE + 1 > len(kept):
            kept = np.concatenate((kept, kept))
        if before[frame] < np.inf:
            _set(kept[count], before[frame], 0.0, _ROOT, alphabet.blank, frame, _NONE)
            count += 1
        if first == count:
            continue
        limit = least[frame] + trie.limits_below[_ROOT]
        tokens = candidates[: _likeliest_tokens(costs[frame, :GAP], limit, candidates)]
        size = 0
        for number in range(first, count):
            size = _extend(
                trie, alphabet, kept, number, tokens, costs[frame], least[frame], new, size, places
            )

        first = count
        most_finished = finished_count + _MAX_SPOTS_IN_A_FRAME
        for place in np.argsort(new["loss"][:size], kind="mergesort")[:_MAX_ACTIVE]:
            hypothesis = new[place]
            is_spot = hypothesis.loss + after[frame + 1] <= trie.limits[hypothesis.node]
            if (
                is_spot
                and alphabet.can_be_last[hypothesis.token]
                and finished_count < most_finished
            ):
                finished[finished_count, 0] = count
                finished[finished_count, 1] = frame + 1
                finished_count += 1
            kept[count] = hypothesis
            count += 1
    return kept[:count], finished[:finished_count]


@step
def _likeliest_tokens(costs: F32, limit: float, tokens: I64) -> int:
    """Fill `tokens` with the cheapest within the limit, cheapest first. Returns their number."""
    count = 0
    for token in range(len(costs)):
        if costs[token] > limit:
            continue
        count = min(count + 1, len(tokens))
        place = count - 1
        while place and costs[tokens[place - 1]] > costs[token]:
            tokens[place] = tokens[place - 1]
            place -= 1
        tokens[place] = token
        if count == len(tokens):
            limit = costs[tokens[count - 1]]
    return count


@kernel(allocates=False)
def _extend(
    trie: _Trie,
    alphabet: _Alphabet,
    kept: NDArray[Any],
    number: int,
    tokens: I64,
    costs: F32,
    least: float,
    new: NDArray[Any],
    size: int,
    places: I32,
) -> int:
    """Put what follows a hypothesis among the first `size` of `new`, and return their new size.

    Of those in one node, the best in a blank and the best in a token stay. `places` finds them.
    """
    old = kept[number]
    for token in tokens:
        loss = old.loss + costs[token] - least
        if loss > trie.limits_below[old.node]:
            break
        node = _node_after(trie, alphabet, old, token)
        if node == _NONE or loss > trie.limits_below[node]:
            continue
        is_blank = token == alphabet.blank
        place = places[node, int(is_blank)]
        rival = new[place]
        if not (
            place < size and rival.node == node and (rival.token == alphabet.blank) == is_blank
        ):
            place = places[node, int(is_blank)] = size
            size += 1
        elif rival.loss <= loss:
            continue
        _set(new[place], loss, old.cost + costs[token], node, token, old.start, number)
    return size


@step
def _node_after(trie: _Trie, alphabet: _Alphabet, hypothesis: Any, token: int) -> int:
    node: int = hypothesis.node
    is_first = hypothesis.before == _NONE
    if not is_first and token in (alphabet.blank, hypothesis.token):
        return node
    if not (alphabet.can_be_first[token] if is_first else alphabet.can_be_later[token]):
        return _NONE
    for place in range(alphabet.offsets[token], alphabet.offsets[token + 1]):
        node = _child(trie, node, alphabet.keys[place])
        if node == _NONE:
            return _NONE
    is_whole_word = trie.limits[node] > -np.inf
    return node if alphabet.can_be_earlier[token] or is_whole_word else _NONE


@step
def _set(
    hypothesis: Any, loss: float, cost: float, node: int, token: int, start: int, before: int
) -> None:
    hypothesis.loss = loss
    hypothesis.cost = cost
    hypothesis.node = node
    hypothesis.token = token
    hypothesis.start = start
    hypothesis.before = before


@kernel
def _tokens_of(hypotheses: NDArray[Any], number: int, blank: int) -> I64:
    """The tokens that a hypothesis has spelled."""
    tokens = [blank][:0]
    while hypotheses[number].before != _NONE:
        token = hypotheses[number].token
        number = hypotheses[number].before
        if token not in (blank, hypotheses[number].token):
            tokens.append(token)
    return np.array(tokens[::-1])
