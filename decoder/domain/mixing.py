"""A user's own prose, mixed with the bundled models of general English.

The text is read aloud. Its bigram is merged with the general one for the search, and its 4-gram is
mixed with the others for the lattices, so a small text loses no word and no general English.
"""

from collections.abc import Sequence

import numpy as np

from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.errors import warn
from ...core.vocabulary import MARKERS, Vocabulary
from ...lm.combination.domain import DomainModel, OpenMixture
from ...lm.ngram.merging import merge
from ...lm.ngram.smoothing import train_ngram
from ...lm.protocol import LanguageModel
from ...lm.text.normalisation import Case
from ...lm.text.text import Text
from ..defaults import bundled, is_english, language_model
from . import general
from .cache import TextFiles, cached
from .prose import read_spoken

_ORDER = 4
_MOST_NEW_WORDS = 10_000
"""Rarer words are mostly misprints and names that are said once, and each slows the start."""
_WORDS_FOR_HALF_THE_WEIGHT = 6000
_GROWTH_OF_THE_WEIGHT = 0.7
_LARGEST_WEIGHT = 0.95
"""The bundled model keeps a share, since the speech may stray from the text."""
_LARGEST_WEIGHT_IN_SEARCH = 0.6
"""A bigram cannot follow the topic, so its lattices must hold the words of any."""
_OFF_TOPIC_SHARE = 0.02
"""What is left of the text's weight in a sentence on another topic."""
_GENERAL_SHARES_ON_TOPIC = 0.5, 0.5
"""How the rest is shared between present-day prose and the books."""
_GENERAL_SHARES_OFF_TOPIC = 0.15, 0.85


def mixed_lm(text: TextFiles) -> LanguageModel:
    """The model of English prose and the bundled ones, from the cache if it is there."""
    sources = bundled("bigram"), *general.PARTS
    return cached(text, lambda: with_bundled_models(read_spoken(text)), *sources)


def lm_for_lexicon(text: TextFiles, lexicon: Lexicon, language: str | None) -> LanguageModel:
    """The model for some HMMs. The bundled ones are English, so any other text stands alone."""
    has_english_words = is_english(lexicon.vocabulary)
    if language is None and not has_english_words:
        warn(
            "the lexicon lacks common English words, but the text's numbers are read in English; "
            "name its language with --language"
        )
    code = language or "en"
    if has_english_words and code.lower().startswith("en"):
        return mixed_lm(text)
    case: Case = "upper" if "".join(lexicon.vocabulary.words[len(MARKERS) :]).isupper() else "lower"
    return cached(text, lambda: _alone(read_spoken(text, case=case, language=code)), case, code)


def text_weight(words: int) -> float:
    """The share of a text of so many words, in speech on its topic."""
    odds = (words / _WORDS_FOR_HALF_THE_WEIGHT) ** _GROWTH_OF_THE_WEIGHT
    return float(min(odds / (1 + odds), _LARGEST_WEIGHT))


def with_bundled_models(text: Text) -> LanguageModel:
    """The model of a text in spoken form, mixed with those of general English."""
    bigram = language_model(bundled("bigram"))
    present_day, stack = map(language_model, general.PARTS)
    text = text.over(_known_and_commonest(text, bigram.vocabulary))
    weight = text_weight(len(text.words) - 2 * len(text))
    in_search = _shares(min(weight, _LARGEST_WEIGHT_IN_SEARCH), [1])
    first_pass = merge(OpenMixture([train_ngram(text, 2), bigram], in_search))
    parts = [train_ngram(text, _ORDER), present_day, stack]
    on_topic = _shares(weight, _GENERAL_SHARES_ON_TOPIC)
    off_topic = _shares(_OFF_TOPIC_SHARE * weight, _GENERAL_SHARES_OFF_TOPIC)
    model = DomainModel(parts, on_topic, first_pass, off_topic)
    return model.with_settings(**stack.settings.changed())


def _shares(weight_of_text: float, general_shares: Sequence[float]) -> list[float]:
    return [weight_of_text, *((1 - weight_of_text) * share for share in general_shares)]


def _alone(text: Text) -> LanguageModel:
    return DomainModel([train_ngram(text, _ORDER)], [1], train_ngram(text, 2))


def _known_and_commonest(text: Text, known: Vocabulary) -> Vocabulary:
    """The text's words that are `known`, and the commonest of the others."""
    ids = np.argsort(-text.counts(), kind="stable")
    words = [text.vocabulary[id] for id in ids[ids >= len(MARKERS)].tolist()]
    new = [word for word in words if word not in known]
    return Vocabulary([*(word for word in words if word in known), *new[:_MOST_NEW_WORDS]])
