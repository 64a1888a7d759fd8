"""Training back-off n-grams: interpolated modified Kneser-Ney, Witten-Bell and Jelinek-Mercer.

All three give a seen n-gram a share of its history's mass, and spread the rest as the order below does:

    P(w | h) = share(h, w) + (1 - sum over v of share(h, v)) P(w | h without its oldest word)
    share(h, w) = weight x (count(h, w) - discount) / (count(h) + novelty x distinct successors of h)
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np

from ...core.arrays import F64, Bools
from ...core.errors import InputError, some, warn
from ...core.runtime.kernels import kernel, prefetch, step
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS, EPSILON, MARKERS, Vocabulary
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace
from .building import Builder, select
from .counting import count_ngrams
from .model import NgramModel
from .trie import U32, Records, Trie

Smoothing = Literal["kneser-ney", "witten-bell", "jelinek-mercer"]
_FIXED_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)
_LEAST_MASS = 1e-30
_AHEAD = 24
_PIECE = 1 << 20


class _Rule(NamedTuple):
    discounts: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    """For counts of 0, 1, 2, and 3 or more."""
    novelty: float = 0.0
    weight: float = 1.0


def train_ngram(
    text: TextSource,
    order: int = 3,
    vocabulary: VocabularySource = None,
    cutoffs: Sequence[int] | None = None,
    *,
    smoothing: Smoothing = "kneser-ney",
    dev: TextSource | None = None,
    memory: int | str | None = None,
    jobs: int | None = None,
) -> NgramModel:
    """Train a back-off model. With Kneser-Ney it is the one that KenLM's `lmplz` makes.

    N-grams seen no more often than their order's cut-off are dropped; the last cut-off serves all higher orders.
    Jelinek-Mercer fits its weights on `dev`. Tables that need more than `memory`, such as "2G", go to temporary files.
    """
    if not 1 <= order <= 64:
        raise InputError(f"the order must be at least 1 and at most 64, not {order}")
    if smoothing not in get_args(Smoothing):
        raise InputError(
            f'no smoothing is called "{smoothing}"; choose from {some(get_args(Smoothing))}'
        )
    if (smoothing == "jelinek-mercer") != (dev is not None):
        raise InputError(
            "Jelinek-Mercer smoothing needs dev text to fit its weights, and no other takes any"
        )
    limits = checked_cutoffs(cutoffs, order)
    if limits != sorted(limits):
        raise InputError("a higher order cannot have a lower cut-off")
    held_out = None if dev is None else as_text(dev)
    workspace = Workspace(memory)
    text = as_text(text, vocabulary, workspace)
    words = text.vocabulary
    builder, counts = _count(text, order, workspace, jobs)
    del text
    trie = builder.trie

    kept = workspace.zeros(len(counts), np.bool_)
    for n, limit in enumerate(limits, 1):
        np.greater(counts[trie.level(n)], limit or -1, out=kept[trie.level(n)])
    kept[: len(MARKERS)] = True

    if held_out is not None:
        rules = [
            _Rule(weight=weight) for weight in _fit_weights(trie, counts, held_out.over(words))
        ]
    elif smoothing == "witten-bell":
        rules = [_Rule(novelty=1.0)] * order
    else:
        _count_contexts(trie, counts)
        rules = _discounts(trie, counts)
    _estimate(builder, counts, kept, rules)
    del counts
    if any(limits):
        builder = select(trie, kept, workspace, jobs)
    if limits[0]:
        words = Vocabulary(words[id] for id in np.flatnonzero(kept[: len(words)]).tolist())
    return NgramModel(words, builder.finish())


def checked_cutoffs(cutoffs: Sequence[int] | None, length: int) -> list[int]:
    """`length` cut-offs, the last given one repeated."""
    limits = list(cutoffs or [0])
    if len(limits) > length or min(limits) < 0:
        raise InputError(f"expected up to {length} cut-offs of 0 or more, found {some(limits, 10)}")
    return limits + limits[-1:] * (length - len(limits))


def _count(text: Text, order: int, workspace: Workspace, jobs: int | None) -> tuple[Builder, U32]:
    """A linked trie of the text's n-grams, and the count of each."""
    levels = count_ngrams(text, range(1, order), workspace, jobs)
    builder = Builder([len(level.words) for level in levels], workspace, jobs)
    counts = workspace.zeros(len(builder.ngrams), np.uint32)
    for n in track(range(1, order + 1), "Indexing"):
        level = levels.pop(0)
        counts[builder.trie.level(n)] = level.counts
        if n > 1:
            builder.branch(n, level.fanouts)
            builder.ngrams["word"][builder.trie.level(n)] = level.words
            builder.link(n)
    counts[BOS] = 0
    return builder, counts


def _count_contexts(trie: Trie, counts: U32) -> None:
    """Below the highest order, count the distinct words before an n-gram, unless it starts with `<s>`."""
    low, high = BOS, BOS + 1
    for order in range(1, trie.order):
        counts[trie.bounds[order - 1] : low] = counts[high : trie.bounds[order]] = 0
        low, high = trie.histories["first"][[low, high]]
    _count_suffixes(trie.ngrams[trie.bounds[1] :], counts)


def _discounts(trie: Trie, counts: U32) -> list[_Rule]:
    """Chen and Goodman's estimates, from how many n-grams have counts of 1 to 4."""
    rules, failed = [], []
    for order in range(1, trie.order + 1):
        level, seen = counts[trie.level(order)], np.zeros(6, np.int64)
        for start in range(0, len(level), _PIECE):
            seen += np.bincount(np.minimum(level[start : start + _PIECE], 5), minlength=6)
        discounts = [0.0]
        if seen[1:4].all():
            scale = seen[1] / (seen[1] + 2 * seen[2])
            discounts += [
                float(count - (count + 1) * scale * seen[count + 1] / seen[count])
                for count in (1, 2, 3)
            ]
        usable = min(discounts[1:], default=0) > 0
        rules.append(_Rule(tuple(discounts) if usable else _FIXED_DISCOUNTS))
        is_dense = (
            order < trie.order and seen[5] > seen[1:5].sum()
        )  # as words and classes are: discounts hardly matter
        failed += [] if usable or is_dense else [order]
    if failed:
        warn(f"the text is too small or too regular to estimate discounts for order {some(failed, 10)}; "
             "using 0.5, 1 and 1.5")  # fmt: skip
    return rules


def _fit_weights(trie: Trie, counts: U32, dev: Text) -> list[float]:
    """Jelinek-Mercer's weight for each order, by EM. An order whose history was never seen has no say."""
    targets = np.flatnonzero(dev.words != BOS)
    frequencies = np.full((trie.order, len(targets)), np.nan)
    frequencies[0] = counts[dev.words[targets]] / counts[trie.level(1)].sum()
    ending = dev.words.astype(
        np.int64
    )  # at each position, the n-gram of the order reached, or 0 if it is not listed
    for order in range(2, trie.order + 1):
        histories = ending[targets - 1]
        found = trie.match(histories, dev.words[targets])[1]
        ending[:] = 0
        ending[targets] = np.where(found >= trie.bounds[order - 1], found, 0)
        totals = _totals(trie.histories, counts, histories)
        np.divide(counts[ending[targets]], totals, out=frequencies[order - 1], where=totals > 0)
    heard = ~np.isnan(frequencies)
    frequencies[~heard] = 0
    weights = np.full(trie.order, 0.5)
    for _ in range(200):
        active = heard * weights[:, None]
        reached = np.cumprod(np.vstack([1 - active, np.ones(len(targets))])[::-1], axis=0)[::-1]
        terms = reached * np.vstack(
            [np.full(len(targets), 1 / (trie.bounds[1] - 2)), active * frequencies]
        )
        terms /= terms.sum(axis=0)
        offered = (np.cumsum(terms, axis=0)[1:] * heard).sum(axis=1)
        before, weights = (
            weights,
            np.clip(terms[1:].sum(axis=1) / np.maximum(offered, 1e-9), 1e-4, 1 - 1e-4),
        )
        if np.abs(weights - before).max() < 1e-5:
            break
    return [float(weight) for weight in weights]


def _estimate(builder: Builder, counts: U32, kept: Bools, rules: Sequence[_Rule]) -> None:
    unigrams = builder.trie.level(1)
    seen, (discounts, novelty, weight) = counts[unigrams], rules[0]
    shares = (
        weight
        * (seen - np.take(discounts, np.minimum(seen, 3)))
        / (seen.sum() + novelty * np.count_nonzero(seen))
    )
    shares *= kept[unigrams]
    builder.ngrams["cost"][unigrams] = -np.log(
        shares + (1 - shares.sum()) / np.count_nonzero(kept[unigrams][EOS:])
    )
    builder.ngrams["cost"][[EPSILON, BOS]] = np.inf

    def interpolate(rule: _Rule, histories: slice, _: slice) -> None:
        _interpolate(builder.ngrams, builder.histories, histories.start, histories.stop, counts, kept,
                     np.array(rule.discounts), rule.novelty, rule.weight)  # fmt: skip

    for order in track(range(2, len(rules) + 1), "Smoothing"):
        builder.for_each_piece(order, partial(interpolate, rules[order - 1]))


@kernel(allocates=False)
def _count_suffixes(ngrams: Records, counts: U32) -> None:
    for index in range(len(ngrams)):
        prefetch(counts, ngrams[min(index + _AHEAD, len(ngrams) - 1)]["state"])
        counts[ngrams[index]["state"]] += 1


@step
def _total(counts: U32, low: np.int64, high: np.int64) -> float:
    total = 0
    for ngram in range(low, high):
        total += counts[ngram]
    return float(total)


@kernel
def _totals(histories: Records, counts: U32, wanted: np.ndarray) -> F64:
    """The counts of the successors of each wanted history."""
    totals = np.empty(len(wanted))
    for index, history in enumerate(wanted):
        totals[index] = _total(counts, histories[history]["first"], histories[history + 1]["first"])
    return totals


@kernel(allocates=False)
def _interpolate(
    ngrams: Records,
    histories: Records,
    start: int,
    end: int,
    counts: U32,
    kept: Bools,
    discounts: F64,
    novelty: float,
    weight: float,
) -> None:
    for history in range(start, end):
        low, high = np.int64(histories[history]["first"]), np.int64(histories[history + 1]["first"])
        scale = weight / (_total(counts, low, high) + novelty * (high - low))
        rest = 1.0
        for ngram in range(low, high):
            rest -= kept[ngram] * scale * (counts[ngram] - discounts[min(counts[ngram], 3)])
        histories[history]["backoff"] = -np.log(max(rest, _LEAST_MASS))
        for ngram in range(low, high):
            prefetch(ngrams, ngrams[min(ngram + _AHEAD, len(ngrams) - 1)]["state"])
            share = scale * (counts[ngram] - discounts[min(counts[ngram], 3)])
            ngrams[ngram]["cost"] = -np.log(
                share + rest * np.exp(-ngrams[ngrams[ngram]["state"]]["cost"])
            )
