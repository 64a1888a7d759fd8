"""Training back-off n-grams: interpolated modified Kneser-Ney, Witten-Bell and Jelinek-Mercer.

All three give a seen n-gram a share of its history's mass, and spread the rest as the order below
does. With h' for h without its oldest word:

    P(w | h) = share(h, w) + (1 - sum over v of share(h, v)) P(w | h')
    share(h, w) = weight x (count(h, w) - discount) / (count(h) + novelty x successors of h)

Kneser-Ney sets the discounts, Witten-Bell the novelty, and Jelinek-Mercer the weight. After
counting, the time is linear in the n-grams.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple, get_args

import numpy as np

from ...core.arrays import F64, I64, Bools
from ...core.errors import InputError, some, warn
from ...core.runtime.kernels import kernel, prefetch, step
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS, EPSILON, MARKERS, Vocabulary
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..text.workspace import Workspace
from .building import Builder, select
from .counting import count_ngrams
from .model import NgramModel
from .normalising import MIN_PROBABILITY
from .trie import U32, Piece, Records, Trie

Smoothing = Literal["kneser-ney", "witten-bell", "jelinek-mercer"]
_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)
_PREFETCH_DISTANCE = 24
_PIECE_SIZE = 1 << 20
_MAX_EM_ITERATIONS = 200
_MIN_WEIGHT = 1e-4


class _Parameters(NamedTuple):
    """The constants of one order in the formula above."""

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
    """Train a back-off n-gram model. With Kneser-Ney it is the one that KenLM's `lmplz` makes.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        order: The length of the longest n-grams.
        vocabulary: A `Vocabulary`, a file of words, or a number of commonest words. Other words
            become `<unk>`. By default, every word of the text.
        cutoffs: For each order from 1, drop n-grams seen no more often than this. The last one
            serves all higher orders.
        smoothing: "kneser-ney" (modified and interpolated), "witten-bell" or "jelinek-mercer".
        dev: Text on which Jelinek-Mercer fits its weights. The others take none.
        memory: Tables that need more than this, such as "2G", go to temporary files.
        jobs: How many cores to use. By default, all.

    Returns:
        A model to score with, or to `save` in our format or as ARPA.

    >>> from relattice import lm
    >>> model = lm.train_ngram("books.txt", order=3)
    >>> lm.perplexity(model, "dev.txt").oov
    0
    >>> lm.save(model, "books.arpa")
    """
    _check_settings(order, smoothing, dev)
    limits = checked_cutoffs(cutoffs, order)
    if limits != sorted(limits):
        raise InputError("a higher order cannot have a lower cut-off")
    dev_text = None if dev is None else as_text(dev)
    workspace = Workspace(memory)
    text = as_text(text, vocabulary, workspace)
    words = text.vocabulary
    builder, counts = _count(text, order, workspace, jobs)
    del text
    trie = builder.trie
    kept = _above_cutoffs(trie, counts, limits, workspace)

    if dev_text is not None:
        weights = _jelinek_mercer_weights(trie, counts, dev_text.over(words))
        parameters = [_Parameters(weight=weight) for weight in weights]
    elif smoothing == "witten-bell":
        parameters = [_Parameters(novelty=1.0)] * order
    else:
        _use_continuation_counts(trie, counts)
        parameters = _kneser_ney_parameters(trie, counts)
    _estimate(builder, counts, kept, parameters)
    del counts

    if any(limits):
        builder = select(trie, kept, workspace, jobs)
    if limits[0]:
        kept_words = [words[id] for id in np.flatnonzero(kept[: len(words)]).tolist()]
        words = Vocabulary([words.unknown_spelling, *kept_words])
    return NgramModel(words, builder.finish())


def checked_cutoffs(cutoffs: Sequence[int] | None, length: int) -> list[int]:
    """`length` cut-offs, with the last given one repeated."""
    limits = list(cutoffs or [0])
    if len(limits) > length or min(limits) < 0:
        raise InputError(f"expected up to {length} cut-offs of 0 or more, found {some(limits, 10)}")
    return limits + limits[-1:] * (length - len(limits))


def _check_settings(order: int, smoothing: Smoothing, dev: TextSource | None) -> None:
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


def _count(text: Text, order: int, workspace: Workspace, jobs: int | None) -> tuple[Builder, U32]:
    """A linked trie of the text's n-grams, and the count of each."""
    levels = count_ngrams(text, range(1, order), workspace, jobs)
    builder = Builder([len(level.words) for level in levels], workspace, jobs)
    counts = workspace.zeros(len(builder.ngrams), np.uint32)
    for n in track(range(1, order + 1), "Indexing"):
        level = levels.pop(0)  # frees each order once it is copied
        counts[builder.trie.level(n)] = level.counts
        if n > 1:
            builder.set_fanouts(n, level.fanouts)
            builder.ngrams["word"][builder.trie.level(n)] = level.words
            builder.link(n)
    counts[BOS] = 0
    return builder, counts


def _above_cutoffs(trie: Trie, counts: U32, limits: Sequence[int], workspace: Workspace) -> Bools:
    """Which n-grams stay. Without a cut-off, so do the vocabulary's words that were never seen."""
    kept = workspace.zeros(len(counts), np.bool_)
    for order, limit in enumerate(limits, 1):
        level = trie.level(order)
        if limit:
            np.greater(counts[level], limit, out=kept[level])
        else:
            kept[level] = True
    kept[: len(MARKERS)] = True
    return kept


def _use_continuation_counts(trie: Trie, counts: U32) -> None:
    """Below the highest order, count the distinct words before each n-gram.

    Nothing comes before `<s>`, so the n-grams that start with it, which are one range of each
    order, keep their own counts.
    """
    low, high = BOS, BOS + 1
    for order in range(1, trie.order):
        counts[trie.bounds[order - 1] : low] = 0
        counts[high : trie.bounds[order]] = 0
        low, high = trie.histories["first"][[low, high]]
    _count_suffixes(trie.ngrams[trie.bounds[1] :], counts)


def _kneser_ney_parameters(trie: Trie, counts: U32) -> list[_Parameters]:
    """Each order's discounts, or fixed ones with a warning where they cannot be estimated."""
    parameters = []
    failed_orders = []
    for order in range(1, trie.order + 1):
        counts_of_counts = _counts_of_counts(counts[trie.level(order)])
        discounts = _estimated_discounts(counts_of_counts)
        parameters.append(_Parameters(discounts or _FALLBACK_DISCOUNTS))
        # Where most counts are high, as those of letters and classes are, discounts hardly matter.
        is_dense = order < trie.order and counts_of_counts[5] > counts_of_counts[1:5].sum()
        if discounts is None and not is_dense:
            failed_orders.append(order)
    if failed_orders:
        warn(
            "the text is too small or too regular to estimate discounts "
            f"for order {some(failed_orders, 10)}; using 0.5, 1 and 1.5"
        )
    return parameters


def _counts_of_counts(counts: U32) -> I64:
    """How many n-grams have counts of 0, 1, 2, 3, 4, and 5 or more."""
    histogram = np.zeros(6, np.int64)
    for start in range(0, len(counts), _PIECE_SIZE):
        histogram += np.bincount(np.minimum(counts[start : start + _PIECE_SIZE], 5), minlength=6)
    return histogram


def _estimated_discounts(n: I64) -> tuple[float, ...] | None:
    """Chen and Goodman's estimates from the counts of counts, if all three are positive."""
    if not n[1:4].all():
        return None
    y = n[1] / (n[1] + 2 * n[2])
    discounts = [float(count - (count + 1) * y * n[count + 1] / n[count]) for count in (1, 2, 3)]
    return (0.0, *discounts) if min(discounts) > 0 else None


def _relative_frequencies(trie: Trie, counts: U32, dev: Text) -> F64:
    """For each order and dev word, count(h, w) / count(h), or NaN if h was never seen."""
    targets = np.flatnonzero(dev.words != BOS)
    frequencies = np.full((trie.order, len(targets)), np.nan)
    frequencies[0] = counts[dev.words[targets]] / counts[trie.level(1)].sum()
    # At each position, the n-gram of the order reached that ends there, or 0 if it is not listed.
    ending = dev.words.astype(np.int64)
    for order in range(2, trie.order + 1):
        histories = ending[targets - 1]
        _, found = trie.match(histories, dev.words[targets])
        ending[:] = 0
        ending[targets] = np.where(found >= trie.bounds[order - 1], found, 0)
        totals = _history_counts(trie.histories, counts, histories)
        np.divide(counts[ending[targets]], totals, out=frequencies[order - 1], where=totals > 0)
    return frequencies


def _jelinek_mercer_weights(trie: Trie, counts: U32, dev: Text) -> list[float]:
    """Each order's weight, by EM. An order whose history was never seen passes all its mass on."""
    frequencies = _relative_frequencies(trie, counts, dev)
    has_history = ~np.isnan(frequencies)
    frequencies[~has_history] = 0
    word_count = frequencies.shape[1]
    uniform = np.full(word_count, 1 / (trie.bounds[1] - 2))
    weights = np.full(trie.order, 0.5)
    for _ in range(_MAX_EM_ITERATIONS):
        # Row 0 of the posteriors is the uniform distribution's, and row n that of order n.
        active = np.where(has_history, weights[:, None], 0)
        passed_down = np.vstack([1 - active, np.ones(word_count)])
        reaching = np.cumprod(passed_down[::-1], axis=0)[::-1]
        posteriors = reaching * np.vstack([uniform, active * frequencies])
        posteriors /= posteriors.sum(axis=0)

        taken = posteriors[1:].sum(axis=1)
        offered = np.where(has_history, np.cumsum(posteriors, axis=0)[1:], 0).sum(axis=1)
        previous = weights
        weights = np.clip(taken / np.maximum(offered, 1e-9), _MIN_WEIGHT, 1 - _MIN_WEIGHT)
        if np.abs(weights - previous).max() < 1e-5:
            break
    return [float(weight) for weight in weights]


def _estimate(
    builder: Builder, counts: U32, kept: Bools, parameters: Sequence[_Parameters]
) -> None:
    """Write every cost and back-off cost, lowest order first."""
    _estimate_unigrams(builder, counts, kept, parameters[0])

    def interpolate(constants: _Parameters, piece: Piece) -> None:
        _interpolate(
            builder.ngrams,
            builder.histories,
            piece.histories.start,
            piece.histories.stop,
            counts,
            kept,
            np.array(constants.discounts),
            constants.novelty,
            constants.weight,
        )

    for order in track(range(2, len(parameters) + 1), "Smoothing"):
        builder.for_each_piece(order, partial(interpolate, parameters[order - 1]))


def _estimate_unigrams(builder: Builder, counts: U32, kept: Bools, constants: _Parameters) -> None:
    """Unigrams are interpolated with the uniform distribution."""
    unigrams = builder.trie.level(1)
    counts = counts[unigrams]
    kept = kept[unigrams]
    discounted = counts - np.take(constants.discounts, np.minimum(counts, 3))
    total = counts.sum() + constants.novelty * np.count_nonzero(counts)
    shares = np.where(kept, constants.weight * discounted / total, 0)
    uniform = (1 - shares.sum()) / np.count_nonzero(kept[EOS:])
    builder.ngrams["cost"][unigrams] = -np.log(shares + uniform)
    builder.ngrams["cost"][[EPSILON, BOS]] = np.inf


@kernel(allocates=False)
def _count_suffixes(ngrams: Records, counts: U32) -> None:
    """Add 1 to the count of each n-gram's suffix, which an unfinished trie has in `state`."""
    for index in range(len(ngrams)):
        prefetch(counts, ngrams[min(index + _PREFETCH_DISTANCE, len(ngrams) - 1)]["state"])
        counts[ngrams[index]["state"]] += 1


@step
def _total(counts: U32, low: np.int64, high: np.int64) -> float:
    total = 0
    for ngram in range(low, high):
        total += counts[ngram]
    return float(total)


@kernel
def _history_counts(histories: Records, counts: U32, wanted: I64) -> F64:
    """For each wanted history, the sum of its successors' counts."""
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
    """The module's formula for some histories. N-grams under the cut-off give their share back."""
    for history in range(start, end):
        low = np.int64(histories[history]["first"])
        high = np.int64(histories[history + 1]["first"])
        scale = weight / (_total(counts, low, high) + novelty * (high - low))
        leftover = 1.0
        for ngram in range(low, high):
            share = scale * (counts[ngram] - discounts[min(counts[ngram], 3)])
            leftover -= share if kept[ngram] else 0.0
        histories[history]["backoff"] = -np.log(max(leftover, MIN_PROBABILITY))
        for ngram in range(low, high):
            prefetch(ngrams, ngrams[min(ngram + _PREFETCH_DISTANCE, len(ngrams) - 1)]["state"])
            share = scale * (counts[ngram] - discounts[min(counts[ngram], 3)])
            lower_probability = np.exp(-ngrams[ngrams[ngram]["state"]]["cost"])
            ngrams[ngram]["cost"] = -np.log(share + leftover * lower_probability)
