"""FMA, adaptive weights, similar documents and the models made of them."""

import math
from collections import Counter

import numpy as np
import pytest
from plain_lm import LN10, costs, scores, sentences, states_along

from relattice import lm
from relattice.core import InputError
from relattice.lm.broadcast.fma_unsupervised import SelfAdaptingModel

OTHER = [[f"w{29 - int(word[1:])}" for word in line] for line in sentences(200, seed=4)]
"""A domain with the same words, in which the rare ones are common."""
CONTEXT = lm.Context(
    OTHER[:6], [[0.5 + 0.05 * place for place in range(len(line))] for line in OTHER[:6]]
)


def chances(model, lines, context=lm.Context()):  # noqa: B008
    scorer = model.scorer(model.vocabulary)
    return np.exp(-scorer.distribution(states_along(scorer, lines, context))[:, 2:].astype(float))


def normalised(rows):
    return rows / rows.sum(axis=1, keepdims=True)


BACKGROUNDS = {
    "unigram": lambda text: lm.train_ngram(text, 1),
    "trigram": lambda text: lm.train_ngram(text, 3),
    "pruned 4-gram": lambda text: lm.prune(lm.train_ngram(text, 4), size=400),
    "distant bigram": lambda text: lm.train_skip(text, 3),
}


@pytest.mark.parametrize("kind", BACKGROUNDS)
def test_fma_is_the_background_times_the_factors_and_normalised(text, held_out, kind):
    model, own = (
        BACKGROUNDS[kind](text),
        Counter(word for line in OTHER for word in (*line, "</s>")),
    )
    usual = text.frequencies()[2:]
    smoothed = (np.array([own[word] for word in text.vocabulary.words[2:]]) + len(own) * usual) / (
        own.total() + len(own)
    )
    wanted = normalised(chances(model, held_out) * (smoothed / usual) ** 0.7)
    for in_domain in (lm.Text.of(OTHER), own):
        assert chances(
            lm.adapt(model, in_domain, beta=0.7, background=text), held_out
        ) == pytest.approx(wanted, 1e-4)


def test_beta_is_the_best_on_dev_and_the_marginal_can_be_derived(text):
    model, own, dev = lm.train_ngram(text), lm.Text.of(OTHER[:150]), lm.Text.of(OTHER[150:])
    fitted = lm.perplexity(lm.adapt(model, own, dev, background=text), dev).ppl
    rivals = [
        lm.perplexity(lm.adapt(model, own, beta=beta, background=text), dev).ppl
        for beta in (0, 0.3, 0.6, 1.2)
    ]
    assert fitted <= min(rivals) < 0.8 * rivals[0]
    assert lm.perplexity(lm.adapt(model, own, dev), dev).ppl == pytest.approx(fitted, 0.05)


def test_an_adapted_model_scores_the_same_in_kenlm(text, tmp_path):
    kenlm = pytest.importorskip("kenlm", reason="needs the kenlm module")
    model = lm.adapt(lm.train_ngram(text, 4), lm.Text.of(OTHER), beta=0.8)
    lm.save(model, tmp_path / "adapted.arpa")
    theirs = kenlm.Model(str(tmp_path / "adapted.arpa"))
    wanted = [
        -LN10 * score for line in OTHER[:30] for score, _, _ in theirs.full_scores(" ".join(line))
    ]
    assert costs(model, OTHER[:30]) == pytest.approx(wanted, abs=1e-4)


def test_only_back_off_models_can_be_adapted(text):
    with pytest.raises(InputError, match='not a "class" model'):
        lm.adapt(lm.train_classes(text, 3), text)


def test_unsupervised_fma_takes_its_factors_from_what_was_heard(text, held_out):
    base, heard = lm.train_ngram(text), {"w20": 2.5, "w9": 0.4, "stranger": 3.0}
    model = SelfAdaptingModel(base, text.frequencies(), beta=0.6, prior=50)
    counts = np.array([heard.get(word, 0) for word in text.vocabulary.words[2:]])
    wanted = normalised(
        chances(base, held_out) * (1 + counts / (50 * text.frequencies()[2:])) ** 0.6
    )
    assert chances(model, held_out, lm.Context(heard=heard)) == pytest.approx(wanted, 1e-4)
    assert chances(model, held_out) == pytest.approx(chances(base, held_out), 1e-5)


def test_adaptive_weights_are_em_on_the_last_words_by_their_confidence(text, held_out):
    parts, first = (
        [lm.train_ngram(text), lm.train_ngram(lm.Text.of(OTHER), 2, text.vocabulary)],
        np.array([0.8, 0.2]),
    )
    model = lm.AdaptiveMixture(lm.Mixture(parts, first), window=17)
    seen = np.exp(-np.array([costs(part, CONTEXT.sentences) for part in parts], float))[:, -17:]
    sureness, weights = (
        np.array([each for line in CONTEXT.confidences for each in (*line, 1)])[-17:],
        first,
    )
    for _ in range(5):
        votes = normalised(weights * seen.T).T @ sureness + 20 * first
        weights = votes / votes.sum()
    assert weights[1] > 0.3
    assert chances(model, held_out, CONTEXT) == pytest.approx(
        chances(lm.Mixture(parts, weights), held_out), 1e-4
    )
    assert chances(model, held_out) == pytest.approx(chances(model.mixture, held_out), 1e-5)


def test_a_cache_counts_a_heard_word_by_its_confidence(text):
    context = lm.Context([["w1", "w2", "w1"]], [[0.5, 1.0, 0.25]])
    assert math.exp(-scores(lm.train_cache(text, 50), [["w2", "w1"]], context)[1]) == pytest.approx(
        0.75 / 3.75
    )


def test_similar_documents_favour_the_unheard_words_of_the_document_that_fits():
    text = lm.Text.of([*["sail the ship to sea"] * 60, "", *["ride the horse to town"] * 60])
    model, words = lm.train_documents(text, documents=2), text.vocabulary.words[2:]
    at_sea = dict(
        zip(
            words, chances(model, [[]], lm.Context(heard={"ship": 300, "the": 300}))[0], strict=True
        )
    )
    assert (
        model.lifts.shape[1] == 2
        and at_sea["sea"] > 4 * at_sea["town"]
        and at_sea["ship"] > at_sea["sea"]
    )
    assert chances(model, [[]])[0] == pytest.approx(text.frequencies()[2:])


def test_the_broadcast_news_model_has_the_papers_parts_and_beats_the_domains_own(text):
    own, dev, test = (
        lm.Text.of(sentences(count, seed=seed)) for count, seed in ((30, 5), (80, 6), (80, 7))
    )
    model = lm.train_broadcast([text, lm.Text.of(OTHER)], own, dev)
    alone, near, far = model.mixture.parts
    facts = [
        (part["kind"], part["order"], part.get("distance")) for part in near.describe()["parts"]
    ]
    assert facts == [
        *[("ngram", 4, None)] * 2,
        *[("ngram", 3, None)] * 2,
        ("skip", 2, 2),
        ("skip", 2, 3),
    ]
    assert model.mixture.weights[1] > 5 * model.mixture.weights[2] and len(far.parts) == 6
    assert lm.perplexity(model, test).ppl < 0.8 * lm.perplexity(alone, test).ppl
    assert lm.train_broadcast([text], own, dev, 3, 12).history == 2


def test_the_recommended_stack_beats_its_4_gram_and_its_scores_nearly_sum_to_one():
    train, dev, test = (
        lm.Text.of(sentences(count, 120, seed)) for count, seed in ((1500, 0), (300, 1), (200, 2))
    )
    stack = lm.train_stack(train, dev)
    assert {part.kind for part in stack.parts} == {
        "ngram",
        "class",
        "skip",
        "pmi",
        "similar documents",
        "unigram",
    }
    assert lm.perplexity(stack, test).ppl < lm.perplexity(stack.parts[0], test).ppl
    assert abs(np.log(chances(stack, list(test)[:40]).sum(axis=1)).mean()) < 0.15
