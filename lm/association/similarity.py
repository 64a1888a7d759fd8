"""Sets of similar words, for the improved trigram's smoothing.

They come from a file, or from exchange clustering of the text. The table of a group is quadratic
in its size, which is why that is limited.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ...core.arrays import offsets_of
from ...core.errors import InputError, StrPath
from ...core.io.tables import listed_words
from ...core.io.text import read_lines
from ...core.vocabulary import UNKNOWN, Vocabulary
from ..classes.exchange import cluster_words
from ..ngram.count_tables import PairTable
from ..text.text import TextSource, VocabularySource, as_text

_MAX_GROUP_SIZE = 1000
_MAX_CLASSES = 2000
_MAX_COUNT_RATIO = 3
"""A group's words get one trigram score, which would overrate a word far rarer than the others."""
_COMMON_COUNT = 100
"""A word that is seen so often has trigrams of its own, which sharing would only blur."""


def similar_words(
    text: TextSource, size: int = 8, vocabulary: VocabularySource = None, *, jobs: int | None = None
) -> list[list[str]]:
    """Find groups of similar words, for `train_improved_trigram`.

    Args:
        text: A file or files with a sentence on each line, or a `Text`.
        size: The most words in a group, up to 1,000.
        vocabulary: As for `train_ngram`.
        jobs: How many cores to use. By default, all.

    Returns:
        Groups whose words share a class of `cluster_words`, and whose counts are within a factor
        of three. A word that is seen 100 times or more is alone. Every word is in one group.
    """
    if not 1 <= size <= _MAX_GROUP_SIZE:
        raise InputError(
            f"a group of similar words has from 1 to {_MAX_GROUP_SIZE:,} words, not {size}"
        )
    text = as_text(text, vocabulary)
    class_count = min(len(text.vocabulary) // size + 1, _MAX_CLASSES)
    counts = dict(zip(text.vocabulary, text.counts().tolist(), strict=True))
    groups: list[list[str]] = []
    last_of_class: dict[str, list[str]] = {}
    # The commonest words come first, so a group's first word has its highest count.
    for word, name in cluster_words(text, class_count, passes=5, jobs=jobs).items():
        group = last_of_class.get(name)
        if not group or len(group) == size or counts[group[0]] > _MAX_COUNT_RATIO * counts[word]:
            group = last_of_class[name] = []
            groups.append(group)
        group.append(word)
    sparse = [group for group in groups if counts[group[0]] < _COMMON_COUNT]
    alone = [[word] for group in groups if counts[group[0]] >= _COMMON_COUNT for word in group]
    return alone + sparse


def read_groups(path: StrPath) -> list[list[str]]:
    """Read a file in which each line lists words that are similar to each other."""
    groups = []
    for number, line in read_lines(path):
        words = listed_words(line)
        if len(words) > _MAX_GROUP_SIZE:
            cause = f"a line may list {_MAX_GROUP_SIZE:,} similar words, not {len(words):,}"
            raise InputError(cause, path, number)
        groups.append(words)
    if max(map(len, groups), default=0) < 2:
        raise InputError("no line lists two similar words", path)
    return groups


def similarity_table(groups: Iterable[Sequence[str]], vocabulary: Vocabulary) -> PairTable:
    """A row for each word, with itself and all that share a group with it."""
    size = len(vocabulary)
    group_keys = []  # a pair's key is its first word times the size, plus its second word
    for group in groups:
        ids = vocabulary.ids(vocabulary.spelled(word) or "<unk>" for word in group)
        known = ids[ids > UNKNOWN].astype(np.int64)
        group_keys.append(np.add.outer(known * size, known).ravel())
    if group_keys and not any(map(len, group_keys)):
        raise InputError("none of the similar words is in the vocabulary")
    own_keys = np.arange(size) * size + np.arange(size)
    words, similar = np.divmod(np.unique(np.concatenate([own_keys, *group_keys])), size)
    offsets = offsets_of(np.bincount(words, minlength=size))
    return PairTable.of(offsets, similar, np.ones(len(similar), np.int32))
