"""Fast marginal adaptation (FMA): a back-off model moved towards another domain's word frequencies.

    P(w | h) = s(w) P_bg(w | h) / Z(h),   s(w) = (P_in(w) / P_bg(w)) ^ beta

Z(h) follows from h's listed successors and the Z of the shorter history, and the result is a back-off model again.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import announce, track
from ...core.vocabulary import EOS, Vocabulary
from ..combination.mixture import Mixture
from ..distant.skip import SkipModel
from ..evaluation import text_for
from ..ngram.model import NgramModel
from ..ngram.normalising import LEAST_MASS, Successors, word_frequencies
from ..protocol import LanguageModel
from ..sampling import Cuts
from ..text.text import TextSource, as_text
from ..vocabulary_map import VocabularyMap

_BETAS = np.arange(0, 1.21, 0.05).round(2)
_USUAL_BETA, _DEV_WORDS = 0.5, 5000


def adapt(
    model: LanguageModel,
    in_domain: TextSource | Mapping[str, float],
    dev: TextSource | None = None,
    *,
    beta: float | None = None,
    background: TextSource | None = None,
    jobs: int | None = None,
) -> LanguageModel:
    """Adapt an n-gram, a distant bigram or each part of a mixture of them to a text, or to counts of words.

    Without a `beta` it gets the one with the lowest perplexity on a sample of `dev`, or else 0.5. P_bg is taken from
    the `background` text that the model was trained on, or else derived from the model.
    """
    if beta is not None and not 0 <= beta <= 2:
        raise InputError(f"beta must be from 0 to 2, not {beta}")
    dev, background = (None if each is None else as_text(each) for each in (dev, background))
    if not isinstance(in_domain, Mapping):
        text = as_text(in_domain)
        in_domain = dict(zip(text.vocabulary, text.counts().tolist(), strict=True))
    if isinstance(model, Mixture):
        parts = [
            adapt(part, in_domain, dev, beta=beta, background=background, jobs=jobs)
            for part in model.parts
        ]
        return Mixture(parts, model.weights)
    ngram = model.bigram if isinstance(model, SkipModel) and model.order == 2 else model
    if not isinstance(ngram, NgramModel):
        raise InputError(
            f'only n-grams and distant bigrams can be adapted, not a "{model.describe()["kind"]}" model'
        )
    usual = (
        word_frequencies(ngram.checked_trie)
        if background is None
        else text_for(model, background).frequencies()
    )
    respelled = VocabularyMap(model, Vocabulary(in_domain)).respelled
    ids = model.vocabulary.ids(respelled.get(word, word) for word in in_domain)
    lifts = _lifts(np.bincount(ids, list(in_domain.values()), len(usual)).astype(np.float64), usual)
    if beta is None and dev is not None:
        announce(f"The best beta on dev is {(beta := _best_beta(model, lifts, dev, jobs)):g}")
    scaled = scale(ngram, (_USUAL_BETA if beta is None else beta) * lifts, jobs)
    return replace(model, bigram=scaled) if isinstance(model, SkipModel) else scaled


def _lifts(counts: F64, usual: F64) -> F64:
    """log(P_in / P_bg), where P_in is smoothed towards P_bg as Witten and Bell do."""
    counts, usual = counts[EOS:], np.maximum(usual[EOS:], LEAST_MASS)
    if not (distinct := np.count_nonzero(counts)) or not (counts >= 0).all():
        raise InputError("the counts of the in-domain words must not be negative, or all 0")
    return np.append(np.zeros(EOS), np.log((counts / usual + distinct) / (counts.sum() + distinct)))


def _best_beta(model: LanguageModel, lifts: F64, dev: TextSource, jobs: int | None) -> float:
    factors = np.exp(np.outer(lifts, _BETAS)).astype(np.float32)

    def costs(rows: list[F32], words: I32) -> F64:
        return np.log(np.exp(-rows[0]) @ factors).sum(axis=0) - lifts[words].sum() * _BETAS  # type: ignore[no-any-return]

    return float(
        _BETAS[
            np.sum(
                list(Cuts.anywhere(model, dev, _DEV_WORDS).ask([model], costs, jobs)), axis=0
            ).argmin()
        ]
    )


def scale(model: NgramModel, log_factors: F64, jobs: int | None = None) -> NgramModel:
    """The model with each word's probabilities multiplied by its factor, and summing to 1 again."""
    trie, factors = model.checked_trie, np.exp(log_factors)
    ngrams, histories, sums = (
        trie.ngrams.copy(),
        trie.histories.copy(),
        np.ones(len(trie.histories)),
    )
    sums[0] = np.exp(log_factors - trie.ngrams["cost"][trie.level(1)]).sum()
    ngrams["cost"][trie.level(1)] += np.log(sums[0]) - log_factors
    of_nothing = sums[0]

    def rescale(piece: tuple[slice, slice]) -> None:
        span, successors = piece
        listed, words = Successors(trie, span, successors), trie.ngrams["word"][successors]
        own, lower = (
            np.bincount(listed.owners, factors[words] * each, span.stop - span.start)
            for each in (listed.own, listed.lower)
        )
        shorter = trie.histories["shorter"][span]
        below = np.where(shorter, sums[shorter], of_nothing)
        sums[span] = own + np.exp(-trie.histories["backoff"][span], dtype=np.float64) * np.maximum(
            below - lower, LEAST_MASS
        )
        histories["backoff"][span] += np.log(sums[span] / below)
        ngrams["cost"][successors] += np.log(sums[span])[listed.owners] - log_factors[words]

    for order in track(range(2, trie.order + 1), "Adapting"):
        list(parallel_map(rescale, trie.pieces(order), jobs))
    ngrams.flags.writeable = histories.flags.writeable = False
    return NgramModel(model.vocabulary, replace(trie, ngrams=ngrams, histories=histories))
