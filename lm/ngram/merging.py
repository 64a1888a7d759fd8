"""Merging a mixture of back-off models into one, which can be written as ARPA."""

from collections.abc import Iterator

import numpy as np

from ...core.arrays import F32, I32
from ...core.errors import InputError
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import EOS
from ..combination.mixture import Mixture
from ..protocol import LanguageModel
from ..vocabulary_map import word_ids
from .listing import Rows, blank_rows, build_trie, list_ngrams
from .model import NgramModel
from .normalising import set_backoffs


def merge(mixture: Mixture, *, jobs: int | None = None) -> NgramModel:
    """One back-off model that lists every n-gram of the parts, with exactly the mixture's probability.

    Other words back off, so their probabilities are close to the mixture's but not the same.
    """
    parts = [as_ngram(part, jobs) for part in mixture.parts]
    vocabulary = mixture.vocabulary
    ids = [word_ids(part.vocabulary, vocabulary) for part in parts]

    def new_ngrams(order: int) -> Iterator[tuple[int, I32]]:
        for index, part in enumerate(parts):
            for rows in list_ngrams(part.checked_trie, order) if order <= part.order else ():
                yield index, word_ids(vocabulary, part.vocabulary)[rows.words]

    def score(piece: tuple[int, I32]) -> Rows:
        """The rows that no earlier part lists, with the mixture's costs."""
        source, words = piece
        total, is_new = np.zeros(len(words)), np.ones(len(words), np.bool_)
        for index, part in enumerate(parts):
            own = ids[index][words]
            costs, listed = _costs(part, own)
            total += mixture.weights[index] * np.exp(
                -(costs + mixture.sharing_costs[index][words[:, -1]]), dtype=float
            )
            if index < source:
                is_new &= ~(
                    listed & (word_ids(vocabulary, part.vocabulary)[own] == words).all(axis=1)
                )
        with np.errstate(divide="ignore"):
            return blank_rows(words[is_new])._replace(
                costs=-np.log(total[is_new]).astype(np.float32)
            )

    orders = [[score((0, np.arange(len(vocabulary), dtype=np.int32)[:, None]))]]
    orders[0][0].costs[:EOS] = np.inf
    for order in track(range(2, max(part.order for part in parts) + 1), "Merging"):
        orders.append(list(parallel_map(score, new_ngrams(order), jobs)))
    builder, _ = build_trie(orders, jobs)
    set_backoffs(builder)
    return NgramModel(vocabulary, builder.finish())


def as_ngram(model: LanguageModel, jobs: int | None = None) -> NgramModel:
    """The model itself, or a mixture of n-grams merged."""
    if isinstance(model, Mixture):
        return merge(model, jobs=jobs)
    if not isinstance(model, NgramModel):
        kind = model.describe()["kind"]
        raise InputError(
            f'only back-off n-grams can be pruned, merged or written as ARPA, not a "{kind}" model'
        )
    return model


def _costs(model: NgramModel, words: I32) -> tuple[F32, np.ndarray]:
    """The cost of each row's last word after its others, and whether the model lists the whole row."""
    trie, order = model.trie, words.shape[1]
    states = np.zeros(len(words), np.int64)
    for column in range(order - 1):
        states = trie.advance(states, words[:, column])[1]
    costs, found = trie.match(states, words[:, -1])
    return costs, found >= trie.bounds[min(order - 1, trie.order)]
