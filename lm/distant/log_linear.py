"""The d-n-gram in log-linear form, which is ours:

    log s(w | h) = sum over d = 1..n-1 of a_d log P_d(w | the word d places back) + a_uni log P(w)

The paper's linear mixture lets a distant word raise a probability, but never lower it. In a product
each distance can veto a word. Every P_d is a Kneser-Ney bigram, and each counts w's frequency
again, so a_uni comes out negative. The tables and the time for a word grow linearly with the order.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...core.errors import InputError
from ..combination.log_linear import fit_stack
from ..combination.stack import Stack
from ..ngram.smoothing import checked_cutoffs, train_ngram
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import Unigram
from .distant import hold_out
from .skip import MAX_DISTANCE, train_skip

_FIRST_BIGRAM_WEIGHT = 0.9
"""Where the fit starts. The bigram at distance d starts with this over d."""


def train_log_linear_distant(
    text: TextSource,
    order: int = 3,
    vocabulary: VocabularySource = None,
    dev: TextSource | None = None,
    *,
    cutoffs: Sequence[int] | None = None,
    jobs: int | None = None,
) -> Stack:
    """Train a log-linear d-n-gram: a weighted product of one smoothed bigram for each distance.

    It makes fewer word errors than the linear form of `train_distant`, from the same counts.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        order: One more than the longest distance.
        vocabulary: As for `train_ngram`.
        dev: Text to fit the weights on. By default, the last twentieth of the text.
        cutoffs: For each distance from 1, drop pairs seen no more often than this. The last one
            serves all longer distances.
        jobs: How many cores to use. By default, all.

    Returns:
        A stack of each distance's bigram and then the unigram, counted on all of the text. It is a
        score, and does not sum to 1.

    >>> from relattice import lm
    >>> model = lm.train_log_linear_distant("books.txt", order=3, dev="dev.txt")
    >>> [part.kind for part in model.parts]
    ['ngram', 'skip', 'unigram']
    """
    if not 2 <= order <= MAX_DISTANCE + 1:
        raise InputError(f"the order must be from 2 to {MAX_DISTANCE + 1}, not {order}")
    limits = checked_cutoffs(cutoffs, order - 1)
    dev = None if dev is None else as_text(dev)
    text = as_text(text, vocabulary)
    if dev is not None:
        return fit_stack(_count(text, limits, jobs), dev, jobs=jobs)
    rest, held_out = hold_out(text)
    fitted = fit_stack(_count(rest, limits, jobs), held_out, jobs=jobs)
    return replace(fitted, parts=_count(text, limits, jobs).parts)


def _count(text: Text, cutoffs: Sequence[int], jobs: int | None) -> Stack:
    """The model with the weights that the fit starts from, which sum to 1."""
    bigram = train_ngram(text, 2, cutoffs=[0, cutoffs[0]], jobs=jobs)
    distant = [
        train_skip(text, distance, cutoff=cutoff, jobs=jobs)
        for distance, cutoff in enumerate(cutoffs[1:], 2)
    ]
    unigram = Unigram(text.vocabulary, text.frequencies())
    weights = [_FIRST_BIGRAM_WEIGHT / distance for distance in range(1, len(cutoffs) + 1)]
    return Stack([bigram, *distant, unigram], [*weights, 1 - sum(weights)])
