"""Klakow et al.'s Broadcast News model: several corpora, each adapted to the target, then mixed.

This module only assembles it. It trains up to four models on each remote corpus, and a word then
costs a look-up in each of up to six parts for each corpus.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ...core.errors import InputError, warn
from ...core.runtime.progress import announce
from ...core.vocabulary import MARKERS, Vocabulary
from ..combination.mixture import Mixture, mix
from ..distant.skip import train_skip
from ..ngram.pruning import prune
from ..ngram.smoothing import train_ngram
from ..protocol import LanguageModel
from ..text.text import Text, TextSource, VocabularySource, as_text
from .adaptive_mixture import AdaptiveMixture, adaptive_mixture
from .flat_mixture import flat_mixture
from .fma import adapt
from .phrase_model import phrases_for
from .phrases import Phrases

_PRUNING_SCALE = 0.3
"""A corpus's fourgram is pruned to a threshold of this over its number of words."""
_DEFAULT_PHRASES = 330


def train_corpus_model(
    text: TextSource,
    in_domain: TextSource,
    dev: TextSource,
    order: Literal[3, 4] = 4,
    *,
    jobs: int | None = None,
) -> Mixture:
    """Train the model of one remote corpus, as in table 6 of Klakow et al.'s paper.

    Its six parts are a pruned fourgram and a trigram, each plain and adapted by FMA, and adapted
    bigrams at distances 2 and 3.

    Args:
        text: The remote corpus, whose vocabulary the model has.
        in_domain: Text of the target domain, to adapt to.
        dev: Other text of that domain, to fit each beta and the weights on.
        order: 4, or 3 for only the three parts that look no more than two words back.
        jobs: How many cores to use. By default, all.

    Returns:
        The mixture of the parts.
    """
    _check_order(order)
    text, in_domain, dev = map(as_text, (text, in_domain, dev))

    def adapted(model: LanguageModel) -> LanguageModel:
        return adapt(model, in_domain, dev, background=text, jobs=jobs)

    parts: list[LanguageModel] = []
    if order == 4:
        threshold = _PRUNING_SCALE / len(text.words)
        fourgram = prune(train_ngram(text, 4, jobs=jobs), threshold, jobs=jobs)
        parts += [fourgram, adapted(fourgram)]
    trigram = train_ngram(text, 3, jobs=jobs)
    parts += [trigram, adapted(trigram)]
    parts += [adapted(train_skip(text, distance, jobs=jobs)) for distance in range(2, order)]
    return mix(parts, dev, jobs=jobs)


def train_broadcast(
    remote: Sequence[TextSource],
    in_domain: TextSource,
    dev: TextSource,
    order: Literal[3, 4] = 4,
    vocabulary: VocabularySource = None,
    *,
    window: int | None = None,
    form: Literal["paper", "flat"] = "paper",
    phrases: int | Phrases | None = None,
    jobs: int | None = None,
) -> AdaptiveMixture:
    """Train the model of all corpora, as in table 7 of Klakow et al.'s Broadcast News paper.

    Args:
        remote: The corpora from other domains.
        in_domain: The text nearest the target. The others are adapted to it, and it also gets a
            plain n-gram.
        dev: Other text of that domain, to fit on.
        order: 3 for the paper's trigram model, 4 for its fourgram one.
        vocabulary: As for `train_ngram`. A number keeps the words that are commonest when each
            corpus counts the same. By default, every word of every corpus.
        window: As for `adaptive_mixture`.
        form: With "paper", each remote corpus is one part, a `train_corpus_model`. With "flat",
            their n-grams and distant bigrams and a model over phrases are all weighed together,
            which gives a lower perplexity.
        phrases: In the flat form, how many to find in the in-domain text, or the phrases
            themselves. By default, 330.
        jobs: How many cores to use. By default, all.

    Returns:
        An adaptive mixture of the in-domain n-gram and the models of the remote corpora.
    """
    if not remote or isinstance(remote, str):
        raise InputError("give a list of at least one remote corpus")
    _check_order(order)
    if form not in ("paper", "flat"):
        raise InputError(f'the form is "paper" or "flat", not "{form}"')
    if form == "paper" and phrases is not None:
        raise InputError("only the flat form has phrases")
    dev = as_text(dev)
    texts = [as_text(source) for source in (in_domain, *remote)]
    _warn_of_other_case(*texts)
    if vocabulary is None or isinstance(vocabulary, int):
        vocabulary = _shared_vocabulary(texts, vocabulary)
    target, *corpora = (text.over(vocabulary) for text in texts)
    if form == "flat":
        wanted = _DEFAULT_PHRASES if phrases is None else phrases
        usable = phrases_for(target, wanted, "likelihood", jobs)
        mixture = flat_mixture(corpora, target, dev, order, usable, jobs)
    else:
        parts: list[LanguageModel] = [train_ngram(target, order, jobs=jobs)]
        for number, corpus in enumerate(corpora, 1):
            announce(f"Remote corpus {number} of {len(corpora)}")
            parts.append(train_corpus_model(corpus, target, dev, order, jobs=jobs))
        mixture = mix(parts, dev, jobs=jobs)
    return adaptive_mixture(mixture, window, dev if window is None else None, jobs=jobs)


def _check_order(order: int) -> None:
    if order not in (3, 4):
        raise InputError(f"the order must be 3 or 4, not {order}")


def _warn_of_other_case(target: Text, *remote: Text) -> None:
    words = target.vocabulary.words[len(MARKERS) :]
    for number, corpus in enumerate(remote, 1):
        found = [word for word in words if corpus.vocabulary.spelled(word)]
        if 2 * sum(word in corpus.vocabulary for word in found) < len(found):
            warn(
                f"remote corpus {number} has the in-domain text's words in another letter case, "
                "so it cannot help; give --case"
            )


def _shared_vocabulary(texts: Sequence[Text], size: int | None) -> Vocabulary:
    """All words of the texts, or the `size` with the highest sum of frequencies."""
    words = Vocabulary(word for text in texts for word in text.vocabulary)
    if size is None:
        return words
    if size < 1:
        raise InputError(f"a vocabulary needs at least 1 word, not {size}")
    frequencies = np.zeros(len(words))
    for text in texts:
        frequencies += np.bincount(words.ids(text.vocabulary), text.frequencies(), len(words))
    ranks = np.argsort(-frequencies[len(MARKERS) :], kind="stable")
    return Vocabulary(words[id] for id in ranks[:size] + len(MARKERS))
