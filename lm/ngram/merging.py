"""Merging a mixture of back-off models into one, which can be written as ARPA.

This is static interpolation, as in SRILM's `ngram -mix-lm`. Every n-gram of every part is scored
by all the parts, and the back-off weights are then worked out again.
"""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import F32, I32, Bools
from ...core.errors import InputError
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import EOS
from ..combination.mixture import Mixture
from ..protocol import LanguageModel
from ..vocabulary_map import word_ids
from .listing import Rows, build_trie, list_ngrams
from .model import NgramModel
from .normalising import set_backoffs


def merge(mixture: Mixture, *, jobs: int | None = None) -> NgramModel:
    """Turn a linear mixture of back-off models into one back-off model.

    Args:
        mixture: A result of `mix`, whose parts are n-gram models or mixtures of them.
        jobs: How many cores to use. By default, all.

    Returns:
        A model that lists every n-gram of the parts, with exactly the mixture's probability. Other
        words back off, so their probabilities are close to the mixture's but not the same.

    >>> from relattice import lm
    >>> parts = [lm.train_ngram("books.txt", 3), lm.train_ngram("dev.txt", 2)]
    >>> lm.merge(lm.mix(parts, weights=[0.7, 0.3])).order
    3
    """
    parts = [as_ngram(part, jobs) for part in mixture.parts]
    vocabulary = mixture.vocabulary
    to_part_ids = [word_ids(part.vocabulary, vocabulary) for part in parts]
    to_mixture_ids = [word_ids(vocabulary, part.vocabulary) for part in parts]

    def ngrams_of_parts(order: int) -> Iterator[tuple[int, I32]]:
        """Pieces of n-grams in the mixture's ids, each with the index of the part that lists it."""
        for index, part in enumerate(parts):
            if order <= part.order:
                for rows in list_ngrams(part.checked_trie, order):
                    yield index, to_mixture_ids[index][rows.words]

    def score_new(piece: tuple[int, I32]) -> Rows:
        """The n-grams that no earlier part lists, with the mixture's costs."""
        source, words = piece
        probabilities = np.zeros(len(words))
        is_new = np.ones(len(words), np.bool_)
        for index, part in enumerate(parts):
            part_words = to_part_ids[index][words]
            costs, is_listed = _last_word_costs(part, part_words)
            costs = costs + mixture.sharing_costs[index][words[:, -1]]
            probabilities += mixture.weights[index] * np.exp(-costs, dtype=float)
            if index < source:
                knows_every_word = (to_mixture_ids[index][part_words] == words).all(axis=1)
                is_new &= ~(is_listed & knows_every_word)
        with np.errstate(divide="ignore"):
            costs = -np.log(probabilities[is_new]).astype(np.float32)
        return Rows(words[is_new], costs, np.zeros(len(costs), np.float32))

    unigrams = score_new((0, np.arange(len(vocabulary), dtype=np.int32)[:, None]))
    unigrams.costs[:EOS] = np.inf
    orders = [[unigrams]]
    for order in track(range(2, max(part.order for part in parts) + 1), "Merging"):
        orders.append(list(parallel_map(score_new, ngrams_of_parts(order), jobs)))
    builder, _ = build_trie(orders, jobs)
    set_backoffs(builder)
    return NgramModel(vocabulary, builder.finish())


def is_backoff_model(model: LanguageModel) -> bool:
    """Whether `as_ngram` takes it, and so whether it can be written as ARPA."""
    if isinstance(model, Mixture):
        return all(map(is_backoff_model, model.parts))
    return isinstance(model, NgramModel)


def as_ngram(model: LanguageModel, jobs: int | None = None) -> NgramModel:
    """The model itself, or a mixture of n-grams merged. Any other kind is an InputError."""
    if isinstance(model, Mixture):
        return merge(model, jobs=jobs)
    if not isinstance(model, NgramModel):
        kind = model.describe()["kind"]
        raise InputError(
            f'only back-off n-grams can be pruned, merged or written as ARPA, not a "{kind}" model'
        )
    return model


def _last_word_costs(model: NgramModel, words: I32) -> tuple[F32, Bools]:
    """The cost of each row's last word after its others, and whether the whole row is listed."""
    trie = model.trie
    order = words.shape[1]
    states = np.zeros(len(words), np.int64)
    for column in range(order - 1):
        _, states = trie.advance(states, words[:, column])
    costs, found = trie.match(states, words[:, -1])
    return costs, found >= trie.bounds[min(order - 1, trie.order)]
