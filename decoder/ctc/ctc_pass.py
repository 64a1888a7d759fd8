"""The first pass over a CTC network's outputs: CTC as a topology for the same search that HMMs use.

A token is a model of two states, itself and then the blank, which it may skip unless the next token is the same.
The token between words, if there is one, is the silence that must follow each word.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from ...acoustic.pronunciation.lexicon import SILENCE
from ...core.arrays import I32, frozen, offsets_of, ragged
from ...core.vocabulary import UNKNOWN
from ...lattices.lattice import Scales
from ...lm.lookahead import BigramTable
from ..search.beam import Models
from ..search.first_pass import Beams, FirstPass, Leaves, leaves_of, models_of
from ..search.prefix_tree import ANY_FOLLOWER, NOTHING, VARIANT, tree_of
from .frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER
from .tokens import Spelling, Tokens

_FREE, _DOUBLED, _LAST, _UNSPELLED = range(4)
_NO = np.inf
_TRANSITIONS = (
    np.array(  # into the token, into the blank and out; each from 0, 1 or 2 states before
        [
            [[0, _NO, _NO], [0, 0, _NO], [_NO, 0, 0]],
            [[0, _NO, _NO], [0, 0, _NO], [_NO, 0, _NO]],
            [[0, _NO, _NO], [_NO, _NO, _NO], [_NO, _NO, 0]],
            [[_NO, _NO, _NO], [0, 0, _NO], [_NO, 0, 0]],
        ],
        np.float32,
    )
)
_ANY_START = SILENCE + 1


def ctc_pass(
    tokens: Tokens,
    spellings: Mapping[int, Sequence[Spelling]],
    bigram: BigramTable,
    scales: Scales,
    beams: Beams,
    *,
    spaced: bool,
    unknown_cost: float | None = None,
) -> FirstPass:
    """A search for the words that have `spellings`, by id, and for unknown words if they are given a cost.

    If `spaced`, the tokens' space comes between words.
    """
    unspelled = len(tokens)
    ways = {**spellings, UNKNOWN: [(unspelled,)] * (unknown_cost is not None)}
    firsts = offsets_of(list(map(len, ways.values()))).tolist()
    units, entries = leaves_of(
        bigram, {word: range(*firsts[n : n + 2]) for n, word in enumerate(ways)}
    )
    listed = list(chain.from_iterable(ways.values()))
    offsets = offsets_of(list(map(len, listed)))
    owners, places = ragged(offsets, entries)
    ids, depths = (
        np.fromiter(chain.from_iterable(listed), np.int64)[places],
        places - offsets[entries][owners],
    )
    is_first, is_last = depths == 0, np.append(depths[1:] == 0, True)

    # Without a space, a word that ends with some token needs a blank before one that begins with it.
    shared = np.intersect1d(ids[is_first], ids[is_last & (ids != unspelled) & (not spaced)])
    starts = np.full(unspelled + 1, _ANY_START)
    starts[shared] += 1 + np.arange(len(shared))
    followers = ~np.eye(
        _ANY_START + 1 + len(shared), dtype=np.bool_
    )  # set n lacks start n, but for the first two
    followers[ANY_FOLLOWER], followers[_ANY_START] = True, np.arange(len(followers)) == SILENCE
    endings = np.where(starts > _ANY_START, starts, _ANY_START if spaced else ANY_FOLLOWER)

    rows = (
        np.where(is_last, _LAST, np.where(ids == np.roll(ids, -1), _DOUBLED, _FREE))
        * (unspelled + 1)
        + ids
    )
    paths = np.full((len(entries), depths.max() + 2), NOTHING)
    paths[:, 0], paths[owners, depths + 1] = starts[ids[is_first]], rows
    variants = np.zeros(_UNSPELLED * (unspelled + 1), VARIANT)
    variants["model"], variants["followers"][_LAST * (unspelled + 1) :] = (
        np.arange(len(variants)),
        endings,
    )
    ones, contexts = np.ones(len(variants), np.int32), np.zeros(len(_TRANSITIONS), np.int32)
    tree, order = tree_of(
        paths, ones, offsets_of(ones), variants, followers, contexts, len(variants)
    )

    nothing = np.zeros(len(units), np.float32)
    extra = (bigram.words[units] == UNKNOWN) * np.float32(unknown_cost or 0)
    leaves = Leaves(units[order], extra[order], nothing, nothing)
    return FirstPass(
        tree,
        _models(tokens, spaced),
        leaves,
        bigram,
        scales,
        beams,
        peaked=True,
        any_start=bool(is_last.all()),
    )


def _models(tokens: Tokens, spaced: bool) -> Models:
    """Each token, and then the unknown word, in each of three kinds; and last the silence."""
    size, columns = len(tokens), len(tokens) - GAP
    each = np.column_stack([np.arange(size + 1), np.full(size + 1, tokens.blank)])
    each[size] = columns + UNKNOWN_FIRST, columns + UNKNOWN_LATER
    silence = np.array((tokens.space, columns + GAP) if spaced else (tokens.blank, tokens.blank))
    kinds: I32 = np.repeat(
        np.array([_FREE, _DOUBLED, _FREE if spaced else _LAST], np.int32), size + 1
    )
    kinds[size :: size + 1] = _UNSPELLED
    densities = frozen(np.vstack([each, each, each, silence]), np.int32)
    return models_of(densities, np.append(kinds, _FREE if spaced else _LAST), _TRANSITIONS)
