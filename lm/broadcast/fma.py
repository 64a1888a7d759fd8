"""Fast marginal adaptation (FMA), equation 3 of Klakow et al.'s Broadcast News paper.

It moves a background model towards the word frequencies of another domain:

    P(w | h) = s(w) P_bg(w | h) / Z(h),   s(w) = (P_in(w) / P_bg(w)) ^ beta

Z(h) follows from h's listed successors and the Z of the shorter history, so adapting takes one
pass over the n-grams, and the result is a back-off model again.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError, warn
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import announce, track
from ...core.vocabulary import EOS, Vocabulary
from ..combination.mixture import Mixture
from ..distant.skip import SkipModel
from ..evaluation import text_for
from ..ngram.model import NgramModel
from ..ngram.normalising import MIN_PROBABILITY, Successors, word_frequencies
from ..ngram.trie import Piece
from ..protocol import LanguageModel
from ..sampling import Cuts
from ..text.text import Text, TextSource, as_text
from ..vocabulary_map import VocabularyMap

DEFAULT_BETA = 0.5
_BETAS_TO_TRY = np.arange(0, 1.21, 0.05).round(2)
_DEV_SAMPLE_WORDS = 5000


def adapt(
    model: LanguageModel,
    in_domain: TextSource | Mapping[str, float],
    dev: TextSource | None = None,
    *,
    beta: float | None = None,
    background: TextSource | None = None,
    jobs: int | None = None,
) -> LanguageModel:
    """Adapt a model to another domain's word frequencies, by Klakow et al.'s FMA.

    Each word's probability is multiplied by (P_in(w) / P_bg(w)) ^ beta after every history, and
    the model is normalised again.

    Args:
        model: An n-gram, a distant bigram, or a mixture of them, whose parts are each adapted.
        in_domain: Text of the target domain, or the counts of its words.
        dev: Other text of that domain, to fit beta on.
        beta: How far to go, from 0 to 2. By default the value with the lowest perplexity on a
            sample of `dev`, or else 0.5.
        background: The text that the model was trained on, which gives P_bg. Without it, P_bg is
            derived from the model's bigrams.
        jobs: How many cores to use. By default, all.

    Returns:
        A model of the same kind and size, so an adapted n-gram can be saved as ARPA.

    >>> from relattice import lm
    >>> model = lm.train_ngram("books.txt")
    >>> lm.adapt(model, "dev.txt", beta=0.5).counts == model.counts
    True
    """
    if beta is not None and not 0 <= beta <= 2:
        raise InputError(f"beta must be from 0 to 2, not {beta}")
    if beta is not None and dev is not None:
        warn("beta is given, so the dev text is not used")
    dev_text = None if dev is None else as_text(dev)
    background_text = None if background is None else as_text(background)
    if not isinstance(in_domain, Mapping):
        text = as_text(in_domain)
        in_domain = dict(zip(text.vocabulary, text.counts().tolist(), strict=True))
    return _adapted(model, in_domain, dev_text, beta, background_text, jobs)


def _adapted(
    model: LanguageModel,
    counts: Mapping[str, float],
    dev: Text | None,
    beta: float | None,
    background: Text | None,
    jobs: int | None,
) -> LanguageModel:
    if isinstance(model, Mixture):
        parts = [_adapted(part, counts, dev, beta, background, jobs) for part in model.parts]
        return Mixture(parts, model.weights)
    ngram = model.bigram if isinstance(model, SkipModel) and model.order == 2 else model
    if not isinstance(ngram, NgramModel):
        kind = model.describe()["kind"]
        raise InputError(f'only n-grams and distant bigrams can be adapted, not a "{kind}" model')

    if background is None:
        frequencies = word_frequencies(ngram.checked_trie)
    else:
        frequencies = text_for(model, background).frequencies()
    log_ratios = _log_ratios(_counts_by_id(model, counts), frequencies)
    if beta is None and dev is not None:
        beta = _best_beta(model, log_ratios, dev, jobs)
        announce(f"The best beta on dev is {beta:g}")
    if beta is None:
        beta = DEFAULT_BETA
    scaled = scale(ngram, beta * log_ratios, jobs)
    return replace(model, bigram=scaled) if isinstance(model, SkipModel) else scaled


def _counts_by_id(model: LanguageModel, counts: Mapping[str, float]) -> F64:
    respelled = VocabularyMap(model, Vocabulary(counts)).respelled
    ids = model.vocabulary.ids(respelled.get(word, word) for word in counts)
    return np.bincount(ids, list(counts.values()), len(model.vocabulary)).astype(np.float64)


def _log_ratios(counts: F64, background: F64) -> F64:
    """log(P_in / P_bg) by word id, where P_in is smoothed towards P_bg as Witten and Bell do."""
    counts = counts[EOS:]
    background = np.maximum(background[EOS:], MIN_PROBABILITY)
    distinct = np.count_nonzero(counts)
    if not distinct or not (counts >= 0).all():
        raise InputError("the counts of the in-domain words must not be negative, or all 0")
    ratios = (counts / background + distinct) / (counts.sum() + distinct)
    return np.append(np.zeros(EOS), np.log(ratios))


def _best_beta(model: LanguageModel, log_ratios: F64, dev: Text, jobs: int | None) -> float:
    """All betas are tried at once, on the model's whole distribution before a sample of words."""
    factors = np.exp(np.outer(log_ratios, _BETAS_TO_TRY)).astype(np.float32)

    def added_costs(distributions: list[F32], words: I32) -> F64:
        log_normalisers = np.log(np.exp(-distributions[0]) @ factors).sum(axis=0)
        costs: F64 = log_normalisers - log_ratios[words].sum() * _BETAS_TO_TRY
        return costs

    sample = Cuts.anywhere(model, dev, _DEV_SAMPLE_WORDS)
    totals = np.sum(list(sample.ask([model], added_costs, jobs)), axis=0)
    return float(_BETAS_TO_TRY[totals.argmin()])


def scale(model: NgramModel, log_factors: F64, jobs: int | None = None) -> NgramModel:
    """The model with each word's probabilities multiplied by its factor, and summing to 1 again."""
    trie = model.checked_trie
    factors = np.exp(log_factors)
    ngrams = trie.ngrams.copy()
    histories = trie.histories.copy()
    normalisers = np.ones(len(histories))  # Z(h)
    unigram_normaliser = np.exp(log_factors - trie.ngrams["cost"][trie.level(1)]).sum()
    ngrams["cost"][trie.level(1)] += np.log(unigram_normaliser) - log_factors

    def rescale(piece: Piece) -> None:
        span = piece.histories
        successors = Successors(trie, piece)
        words = trie.ngrams["word"][piece.ngrams]

        def scaled_sums(probabilities: F64) -> F64:
            scaled = factors[words] * probabilities
            return np.bincount(successors.owners, scaled, span.stop - span.start).astype(np.float64)

        shorter = trie.histories["shorter"][span]
        lower_normalisers = np.where(shorter, normalisers[shorter], unigram_normaliser)
        unlisted = lower_normalisers - scaled_sums(successors.lower_probabilities)
        backoffs = np.exp(-trie.histories["backoff"][span], dtype=np.float64)
        listed = scaled_sums(successors.probabilities)
        normalisers[span] = listed + backoffs * np.maximum(unlisted, MIN_PROBABILITY)

        histories["backoff"][span] += np.log(normalisers[span] / lower_normalisers)
        log_normalisers = np.log(normalisers[span])[successors.owners]
        ngrams["cost"][piece.ngrams] += log_normalisers - log_factors[words]

    for order in track(range(2, trie.order + 1), "Adapting"):
        list(parallel_map(rescale, trie.pieces(order), jobs))
    ngrams.flags.writeable = False
    histories.flags.writeable = False
    return NgramModel(model.vocabulary, replace(trie, ngrams=ngrams, histories=histories))
