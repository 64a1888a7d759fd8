"""The recommended stack, from one text, with weights that serve before any tuning on lattices.

Most of the time goes into finding word classes. `log_linear.py` fits the weights.
"""

from collections.abc import Iterator

from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import announce, track
from ..association.association import train_association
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

_CLASS_ORDERS = {32: 6, 100: 5, 300: 4, 500: 4, 1000: 4}
"""For each number of classes, the order of the n-gram over them."""
_WORDS_PER_CLASS = 3  # a smaller vocabulary goes without the larger numbers of classes
_DURATION_WEIGHT = 0.4


def train_stack(
    text: TextSource,
    dev: TextSource,
    vocabulary: VocabularySource = None,
    *,
    jobs: int | None = None,
) -> Stack:
    """Train the recommended model for rescoring.

    It is a 4-gram, class n-grams, bigrams at distances 1 to 3, word association and similar
    documents. Its settings ask for MBR decoding and for phone durations.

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
    yield train_ngram(text, 4, jobs=jobs), 0.35 if sizes else 1.0
    for size, classes in zip(sizes, clusterings, strict=True):
        yield train_classes(text, classes, _CLASS_ORDERS[size], jobs=jobs), 0.65 / len(sizes)
    for distance in (1, 2, 3):
        yield train_skip(text, distance, jobs=jobs), 0.1
    yield train_association(text, jobs=jobs).trimmed(), 0.2
    yield train_documents(text), 0.7
    # Every other part counts a word's frequency again, so a negative weight takes that back.
    yield Unigram(text.vocabulary, text.frequencies()), -1.2
