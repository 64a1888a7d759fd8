"""The recommended stack, from one text, with weights that serve before any tuning on lattices.

Most of the time goes into finding word classes. `log_linear.py` fits the weights.
"""

from collections.abc import Iterator

from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import announce, track
from ..association.pmi import count_pmi
from ..broadcast.similar_documents import train_documents
from ..classes.class_ngram import train_classes
from ..classes.exchange import cluster_words
from ..distant.skip import train_skip
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel
from ..text.text import Text, TextSource, VocabularySource, as_text
from ..unigram import Unigram
from .log_linear import fit_stack
from .stack import Stack

_CLASS_ORDERS = {32: 5, 100: 5, 300: 4, 500: 4, 1000: 3}
"""For each number of classes, the order of the n-gram over them."""
_WORDS_PER_CLASS = 3  # a smaller vocabulary goes without the larger numbers of classes
_DURATION_WEIGHT = 0.4
_WORD_ORDER = 4
_DOCUMENTS = 400
_LARGE_TEXT_WORDS = 10_000_000
"""From this size on, long n-grams and distant pairs that are seen once are dropped. They take most
of the room, and beside the other parts they do not lower word errors."""


def train_stack(
    text: TextSource,
    dev: TextSource,
    vocabulary: VocabularySource = None,
    *,
    jobs: int | None = None,
) -> Stack:
    """Train the recommended model for rescoring.

    It is a 4-gram, class n-grams, bigrams at distances 2 and 3, word association by mutual
    information, and similar documents. Its settings ask for MBR decoding and for phone durations.
    From ten million words on, long n-grams that are seen once are left out.

    Args:
        text: The training text, with a blank line between documents.
        dev: Held-out text, on which the weights are fitted.
        vocabulary: A `Vocabulary`, a file of words, or a number of commonest words to keep. By
            default, every word of the text.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The stack. `eval.tune_stack` improves its weights further, on lattices.
    """
    dev = as_text(dev)  # a fault in it should not wait for the training
    parts, weights = zip(*_parts(as_text(text, vocabulary), jobs), strict=True)
    announce("Fitting the weights")
    stack = Stack(parts, weights, duration_weight=_DURATION_WEIGHT, mbr=True)
    return fit_stack(stack, dev, jobs=jobs)


def _parts(text: Text, jobs: int | None) -> Iterator[tuple[LanguageModel, float]]:
    """Each part with its weight before fitting."""
    sizes = [size for size in _CLASS_ORDERS if size * _WORDS_PER_CLASS <= len(text.vocabulary)]
    # The largest clustering takes longest, so it starts first.
    found = parallel_map(
        lambda size: cluster_words(text, size, seed=size, jobs=1), sizes[::-1], jobs
    )
    clusterings = list(track(found, "Finding classes", len(sizes)))[::-1]
    cutoff = 1 if len(text.words) >= _LARGE_TEXT_WORDS else 0

    def cutoffs(order: int) -> list[int]:
        """Only the two longest orders are cut, and never the bigrams."""
        return [0] * max(order - 2, 2) + [cutoff]

    ngram = train_ngram(text, _WORD_ORDER, cutoffs=cutoffs(_WORD_ORDER), jobs=jobs)
    yield ngram, 0.4 if sizes else 1.0
    for size, classes in zip(sizes, clusterings, strict=True):
        order = _CLASS_ORDERS[size]
        model = train_classes(text, classes, order, cutoffs=cutoffs(order), jobs=jobs)
        yield model, 0.65 / len(sizes)
    for distance in (2, 3):
        yield train_skip(text, distance, cutoff=cutoff, jobs=jobs), 0.1
    yield count_pmi(text, ngram.history, least_count=None, jobs=jobs), 1.0
    yield train_documents(text, documents=_DOCUMENTS), 0.7
    # Most other parts count a word's frequency again, so a negative weight takes that back.
    yield Unigram(text.vocabulary, text.frequencies()), -1.0
