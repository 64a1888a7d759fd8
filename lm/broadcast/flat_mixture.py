"""The Broadcast News model in one flat mixture, our form of Klakow et al.'s.

The paper fits each corpus's parts and betas for that corpus alone, which is not how they are used.
Here all parts of all corpora share one EM, so each is weighed by what it adds to the others, and
the adaptive weights can move between any two.

A phrase model costs several times an n-gram to score. So the corpora's n-grams over phrases are
merged into one part, and parts that get almost no weight are dropped.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from ...core.runtime.progress import announce
from ..combination.mixture import Mixture, mix
from ..distant.skip import train_skip
from ..evaluation import text_for
from ..ngram.merging import merge
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel
from ..text.text import Text
from .fma import DEFAULT_BETA, adapt
from .phrase_model import PhraseModel
from .phrases import Phrases

_LEAST_WEIGHT = 0.005
_LARGE_CORPUS_WORDS = 10_000_000
_LARGE_CORPUS_CUTOFFS = (0, 0, 1)
"""Merging lists every n-gram, so over phrases a large corpus loses its longer singletons."""


def flat_mixture(
    corpora: Sequence[Text],
    in_domain: Text,
    dev: Text,
    order: Literal[3, 4],
    phrases: Phrases,
    jobs: int | None,
) -> Mixture:
    """The mixture of every part of every corpus. All texts but `dev` share one vocabulary."""
    parts: list[LanguageModel] = [train_ngram(in_domain, order, jobs=jobs)]
    for number, corpus in enumerate(corpora, 1):
        announce(f"Remote corpus {number} of {len(corpora)}")
        parts += _word_parts(corpus, in_domain, order, jobs)
    if len(phrases):
        announce("Phrases")
        parts.append(_phrase_part(corpora, in_domain, dev, order, phrases, jobs))
    weights = mix(parts, dev, jobs=jobs).weights
    kept = np.flatnonzero(weights >= min(_LEAST_WEIGHT, weights.max())).tolist()
    return mix([parts[index] for index in kept], dev, jobs=jobs)


def _word_parts(
    corpus: Text, in_domain: Text, order: int, jobs: int | None
) -> Iterator[LanguageModel]:
    """The n-gram, plain and adapted, and an adapted bigram at each distance within its reach."""
    ngram = train_ngram(corpus, order, jobs=jobs)
    yield ngram
    yield adapt(ngram, in_domain, beta=DEFAULT_BETA, background=corpus, jobs=jobs)
    for distance in range(2, order):
        distant = train_skip(corpus, distance, jobs=jobs)
        yield adapt(distant, in_domain, beta=DEFAULT_BETA, background=corpus, jobs=jobs)


def _phrase_part(
    corpora: Sequence[Text],
    in_domain: Text,
    dev: Text,
    order: int,
    phrases: Phrases,
    jobs: int | None,
) -> PhraseModel:
    """One n-gram over words and phrases, merged from the in-domain one and the adapted others."""
    target = phrases.segment(in_domain, jobs=jobs)
    ngrams: list[LanguageModel] = [train_ngram(target, order, jobs=jobs)]
    for corpus in corpora:
        units = phrases.segment(corpus, jobs=jobs)
        cutoffs = _LARGE_CORPUS_CUTOFFS if len(corpus.words) > _LARGE_CORPUS_WORDS else None
        ngram = train_ngram(units, order, cutoffs=cutoffs, jobs=jobs)
        ngrams.append(adapt(ngram, target, beta=DEFAULT_BETA, background=units, jobs=jobs))
    dev_units = phrases.segment(text_for(ngrams[0], dev), jobs=jobs)
    return PhraseModel(phrases, merge(mix(ngrams, dev_units, jobs=jobs), jobs=jobs))
