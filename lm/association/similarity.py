"""Sets of similar words, for the improved trigram's smoothing."""

from collections import defaultdict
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

_LARGEST_GROUP, _MOST_CLASSES = 1000, 2000


def similar_words(
    text: TextSource, size: int = 8, vocabulary: VocabularySource = None, *, jobs: int | None = None
) -> list[list[str]]:
    """Groups of up to `size` words that share a class of `cluster_words`, and are about as frequent."""
    if not 1 <= size <= _LARGEST_GROUP:
        raise InputError(
            f"a group of similar words has from 1 to {_LARGEST_GROUP:,} words, not {size}"
        )
    text = as_text(text, vocabulary)
    members = defaultdict(list)
    for word, name in cluster_words(
        text, min(len(text.vocabulary) // size + 1, _MOST_CLASSES), passes=5, jobs=jobs
    ).items():
        members[name].append(word)
    return [
        words[start : start + size]
        for words in members.values()
        for start in range(0, len(words), size)
    ]


def read_groups(path: StrPath) -> list[list[str]]:
    """From a file in which each line lists words that are similar to each other."""
    groups = []
    for number, line in read_lines(path):
        groups.append(listed_words(line))
        if len(groups[-1]) > _LARGEST_GROUP:
            raise InputError(
                f"a line may list {_LARGEST_GROUP:,} similar words, not {len(groups[-1]):,}",
                path,
                number,
            )
    if max(map(len, groups), default=0) < 2:
        raise InputError("no line lists two similar words", path)
    return groups


def similarity_table(groups: Iterable[Sequence[str]], vocabulary: Vocabulary) -> PairTable:
    """A row for each word, with itself and all that share a group with it."""
    size = len(vocabulary)
    keys = [np.arange(size) * (size + 1)]
    for group in groups:
        ids = vocabulary.ids(vocabulary.spelled(word) or "<unk>" for word in group).astype(np.int64)
        keys.append(np.add.outer(ids[ids > UNKNOWN] * size, ids[ids > UNKNOWN]).ravel())
    if len(keys) > 1 and not any(map(len, keys[1:])):
        raise InputError("none of the similar words is in the vocabulary")
    words, similar = np.divmod(np.unique(np.concatenate(keys)), size)
    return PairTable.of(
        offsets_of(np.bincount(words, minlength=size)), similar, np.ones(len(similar), np.int32)
    )
