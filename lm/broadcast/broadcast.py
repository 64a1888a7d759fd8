"""Klakow et al.'s Broadcast News model: several corpora, each adapted to the target domain, mixed adaptively."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...core.errors import InputError
from ...core.runtime.progress import announce
from ...core.vocabulary import MARKERS, Vocabulary
from ..combination.mixture import Mixture, mix
from ..distant.skip import train_skip
from ..ngram.pruning import prune
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel
from ..text.text import Text, TextSource, VocabularySource, as_text
from .adaptive_mixture import AdaptiveMixture, adaptive_mixture
from .fma import adapt

_PRUNING = 0.3  # over the corpus's words, this is the threshold to which its fourgram is pruned


def train_corpus_model(
    text: TextSource,
    in_domain: TextSource,
    dev: TextSource,
    order: Literal[3, 4] = 4,
    *,
    jobs: int | None = None,
) -> Mixture:
    """The six-part model of one remote corpus, over its vocabulary, with each beta and the weights fitted on `dev`.

    Its parts are a pruned fourgram and a trigram, each plain and adapted, and adapted bigrams at distances 2 and 3.
    With order 3, it has the three of those that look two words back.
    """
    if order not in (3, 4):
        raise InputError(f"the order must be 3 or 4, not {order}")
    text, in_domain, dev = map(as_text, (text, in_domain, dev))

    def adapted(model: LanguageModel) -> LanguageModel:
        return adapt(model, in_domain, dev, background=text, jobs=jobs)

    ngrams = (
        [prune(train_ngram(text, 4, jobs=jobs), _PRUNING / len(text.words), jobs=jobs)]
        if order == 4
        else []
    )
    ngrams.append(train_ngram(text, 3, jobs=jobs))
    distant = [adapted(train_skip(text, distance, jobs=jobs)) for distance in range(2, order)]
    return mix(
        [*(each for ngram in ngrams for each in (ngram, adapted(ngram))), *distant], dev, jobs=jobs
    )


def train_broadcast(
    remote: Sequence[TextSource],
    in_domain: TextSource,
    dev: TextSource,
    order: Literal[3, 4] = 4,
    vocabulary: VocabularySource = None,
    *,
    window: int | None = None,
    jobs: int | None = None,
) -> AdaptiveMixture:
    """An adaptive mixture of the in-domain n-gram and of `train_corpus_model` for each remote corpus.

    A number as the vocabulary keeps the words that are commonest when each corpus counts the same.
    """
    if not remote or isinstance(remote, str):
        raise InputError("give a list of at least one remote corpus")
    dev, texts = as_text(dev), [as_text(each) for each in (in_domain, *remote)]
    if vocabulary is None or isinstance(vocabulary, int):
        vocabulary = shared_vocabulary(texts, vocabulary)
    own, *others = (text.over(vocabulary) for text in texts)
    parts: list[LanguageModel] = [train_ngram(own, order, jobs=jobs)]
    for number, text in enumerate(others, 1):
        announce(f"Remote corpus {number} of {len(others)}")
        parts.append(train_corpus_model(text, own, dev, order, jobs=jobs))
    return adaptive_mixture(mix(parts, dev, jobs=jobs), window, dev, jobs=jobs)


def shared_vocabulary(texts: Sequence[Text], size: int | None) -> Vocabulary:
    words = Vocabulary(word for text in texts for word in text.vocabulary)
    if size is None:
        return words
    if size < 1:
        raise InputError(f"a vocabulary needs at least 1 word, not {size}")
    shares = np.sum(
        [np.bincount(words.ids(text.vocabulary), text.frequencies(), len(words)) for text in texts],
        axis=0,
    )
    return Vocabulary(
        words[id] for id in len(MARKERS) + np.argsort(-shares[len(MARKERS) :], kind="stable")[:size]
    )
