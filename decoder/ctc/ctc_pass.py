"""CTC as a topology for the same search that HMMs use.

A token is an HMM of two states: itself, and then the blank, which it may skip unless the next token
is the same. What lies between words is the search's silence. Building the prefix tree takes a sort
of all spellings.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...acoustic.pronunciation.lexicon import SILENCE
from ...core.arrays import I32, I64, Bools, frozen, offsets_of, ragged
from ...core.vocabulary import UNKNOWN
from ...lattices.arcs import Alignments
from ...lattices.lattice import Scales
from ...lm.lookahead import BigramTable
from ...lm.protocol import LanguageModel
from ..search.backpointers import NO_LEAF
from ..search.beam import Models
from ..search.first_pass import Beams, FirstPass, Leaves, leaves_of, models_of
from ..search.prefix_tree import ANY_FOLLOWER, NOTHING, VARIANT, PrefixTree, tree_of
from .frames import ADDED_COLUMNS, GAP, UNKNOWN_FIRST, UNKNOWN_LATER
from .tokens.spelling import Spelling
from .tokens.token_set import Tokens


class Gap(Enum):
    """What lies between two words."""

    SPACE = auto()
    """The space token must, with any blanks."""
    OPTIONAL_SPACE = auto()
    """Blanks and spaces may, as in a script that needs no spaces."""
    BLANKS = auto()
    """Only blanks may."""


# The kinds of HMM. The first three are also a token's roles: inside a word, before the same token,
# and at the end of a word.
OPTIONAL_BLANK = 0
REQUIRED_BLANK = 1
NO_BLANK = 2
UNKNOWN_WORD = 3
_ROLES = 3

_NO = np.inf
TRANSITIONS = np.array(
    [  # Rows lead into the token, into the blank and out. Columns come from 0, 1 or 2 states back.
        [[0, _NO, _NO], [0, 0, _NO], [_NO, 0, 0]],
        [[0, _NO, _NO], [0, 0, _NO], [_NO, 0, _NO]],
        [[0, _NO, _NO], [_NO, _NO, _NO], [_NO, _NO, 0]],
        [[_NO, _NO, _NO], [0, 0, _NO], [_NO, 0, 0]],
    ],
    np.float32,
)
_ANY_START = SILENCE + 1
"""The class of the first tokens that may follow any word."""
_ONLY_SILENCE = _ANY_START
"""The set of followers that holds silence alone."""


class _LeafTokens(NamedTuple):
    """The spellings of all leaves, end to end. Each array has an entry for each token in them."""

    ids: I64
    leaves: I64
    depths: I64
    """The token's place in its spelling."""
    is_last: Bools


class _Boundaries(NamedTuple):
    """Which words may follow which, with no silence between."""

    starts: I64
    """The class of the words that begin with each token."""
    endings: I64
    """The set of followers of the words that end with each token."""
    followers: Bools
    """Whether [set of followers] holds [class]."""


class CtcPass(FirstPass):
    """A first pass that knows the tokens of its leaves."""

    spellings: Alignments
    """Those of each leaf, and last of all none for NO_LEAF."""


def ctc_pass(
    tokens: Tokens,
    spellings: Mapping[int, Mapping[Spelling, float]],
    bigram: BigramTable,
    scales: Scales,
    beams: Beams,
    *,
    gap: Gap,
    unknown_cost: float | None = None,
    full_lm: LanguageModel | None = None,
) -> CtcPass:
    """Build a search over a CTC network's frame costs.

    Args:
        tokens: The network's tokens.
        spellings: For each word's id, its spellings with their costs.
        bigram: The language model of the search.
        scales: The LM scale and the word penalty.
        beams: How much the search keeps.
        gap: What lies between words.
        unknown_cost: What an unknown word costs beyond `<unk>`, or None to allow none.
        full_lm: A model that scores each word as it ends, so that the bigram only looks ahead.
    """
    unknown_token = len(tokens)
    by_word = dict(spellings)
    by_word[UNKNOWN] = {} if unknown_cost is None else {(unknown_token,): unknown_cost}
    firsts, counts = np.zeros((2, int(bigram.words.max()) + 1), np.int64)
    counts[list(by_word)] = [len(own) for own in by_word.values()]
    firsts[list(by_word)] = offsets_of(counts[list(by_word)])[:-1]
    units, entries = leaves_of(bigram, firsts, counts)

    leaf_tokens = _leaf_tokens(list(chain.from_iterable(by_word.values())), entries)
    tree, order = _prefix_tree(leaf_tokens, len(entries), unknown_token, gap)
    costs = np.array([cost for own in by_word.values() for cost in own.values()], np.float32)
    no_costs = np.zeros(len(units), np.float32)
    first_pass = CtcPass(
        tree,
        _models(tokens, gap),
        Leaves(units[order], costs[entries][order], no_costs, no_costs),
        bigram,
        scales,
        beams,
        full_lm=full_lm,
        peaked=True,
        any_start=bool(leaf_tokens.is_last.all()),
    )
    lengths = np.append(np.bincount(leaf_tokens.leaves), 0)
    first_pass.spellings = end_to_end(lengths, leaf_tokens.ids).taken(np.append(order, NO_LEAF))
    return first_pass


def end_to_end(lengths: ArrayLike, tokens: ArrayLike) -> Alignments:
    """Spellings of these lengths, whose tokens follow each other."""
    begins = offsets_of(lengths)[:-1]
    return Alignments(frozen(begins, np.int32), frozen(lengths, np.int32), frozen(tokens, np.int32))


def with_more(spellings: Alignments | None, more: Sequence[Spelling]) -> Alignments:
    """Some spellings, if any, and then `more`."""
    added = end_to_end(list(map(len, more)), list(chain.from_iterable(more)))
    if spellings is None:
        return added
    added = added._replace(begins=added.begins + len(spellings.labels))
    return Alignments(*map(np.append, spellings, added))


def _leaf_tokens(spellings: list[Spelling], entries: I32) -> _LeafTokens:
    """`entries` has the number of each leaf's spelling."""
    offsets = offsets_of(list(map(len, spellings)))
    leaves, places = ragged(offsets, entries)
    ids = np.fromiter(chain.from_iterable(spellings), np.int64)[places]
    depths = places - offsets[entries][leaves]
    return _LeafTokens(ids, leaves, depths, is_last=np.append(depths[1:] == 0, True))


def _boundaries(leaf_tokens: _LeafTokens, unknown_token: int, gap: Gap) -> _Boundaries:
    """With no space, a word that ends with a token needs a blank before one that starts with it.

    So each token that both starts and ends words has a class, and a set of followers without it.
    """
    ids = leaf_tokens.ids
    if gap is Gap.SPACE:
        at_both_ends = ids[:0]
    else:
        last_ids = ids[leaf_tokens.is_last & (ids != unknown_token)]
        at_both_ends = np.intersect1d(ids[leaf_tokens.depths == 0], last_ids)
    starts = np.full(unknown_token + 1, _ANY_START)
    starts[at_both_ends] += 1 + np.arange(len(at_both_ends))

    followers = ~np.eye(_ANY_START + 1 + len(at_both_ends), dtype=np.bool_)
    followers[ANY_FOLLOWER] = True
    followers[_ONLY_SILENCE] = np.arange(len(followers)) == SILENCE
    usual_ending = _ONLY_SILENCE if gap is Gap.SPACE else ANY_FOLLOWER
    return _Boundaries(starts, np.where(starts > _ANY_START, starts, usual_ending), followers)


def _prefix_tree(
    leaf_tokens: _LeafTokens, leaf_count: int, unknown_token: int, gap: Gap
) -> tuple[PrefixTree, I64]:
    """The tree, whose HMMs are numbered as in `_models`, and the order of its leaves."""
    ids = leaf_tokens.ids
    per_role = unknown_token + 1
    boundaries = _boundaries(leaf_tokens, unknown_token, gap)
    roles = np.where(ids == np.roll(ids, -1), REQUIRED_BLANK, OPTIONAL_BLANK)
    roles[leaf_tokens.is_last] = NO_BLANK

    paths = np.full((leaf_count, leaf_tokens.depths.max() + 2), NOTHING)
    paths[:, 0] = boundaries.starts[ids[leaf_tokens.depths == 0]]
    paths[leaf_tokens.leaves, leaf_tokens.depths + 1] = roles * per_role + ids

    # No HMM depends on its neighbours, so each has one variant, and all contexts are the same.
    variants = np.zeros(_ROLES * per_role, VARIANT)
    variants["model"] = np.arange(len(variants))
    variants["followers"][NO_BLANK * per_role :] = boundaries.endings
    ones = np.ones(len(variants), np.int32)
    contexts = np.zeros(len(TRANSITIONS), np.int32)
    silence_model = len(variants)
    return tree_of(
        paths, ones, offsets_of(ones), variants, boundaries.followers, contexts, silence_model
    )


def _models(tokens: Tokens, gap: Gap) -> Models:
    """The HMMs: in each role all tokens and then the unknown word, and last of all the silence."""
    count = len(tokens)
    width = count + ADDED_COLUMNS
    columns = np.column_stack([np.arange(count + 1), np.full(count + 1, tokens.blank)])
    columns[count] = width + UNKNOWN_FIRST, width + UNKNOWN_LATER

    if gap is Gap.SPACE:
        # The silence starts at the space, so the blanks before it belong to the word.
        silence_columns = [tokens.space, width + GAP]
        last_kind = OPTIONAL_BLANK
    else:
        column = width + GAP if gap is Gap.OPTIONAL_SPACE else tokens.blank
        silence_columns = [column, column]
        last_kind = NO_BLANK

    kinds = np.repeat(np.array([OPTIONAL_BLANK, REQUIRED_BLANK, last_kind], np.int32), count + 1)
    kinds[count :: count + 1] = UNKNOWN_WORD
    all_columns = np.vstack([np.tile(columns, (_ROLES, 1)), np.array(silence_columns)])
    return models_of(frozen(all_columns, np.int32), np.append(kinds, last_kind), TRANSITIONS)
