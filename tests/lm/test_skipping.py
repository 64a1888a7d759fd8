"""Distant bigrams and trigrams, UNK as a class, and annealing."""

import math
from collections import Counter

import numpy as np
import pytest
from plain_lm import costs, costs_by, sentences

from relattice import lm
from relattice.core import InputError


def test_a_distant_bigram_on_a_text_worked_by_hand():
    """At distance 2 the pairs are <s> a (twice), <s> b, <s> c, a c, a </s> and b </s>."""
    model = lm.train_skip(lm.Text.of(["a b c", "a c"]), 2)
    # Distinct words before: a 1, b 1, c 2, </s> 2 (b and a), of 6.
    # Discounts of 0.5 and 1 leave half to five words.
    unigram = {"c": 1 / 6 + 0.1, "b": 0.5 / 6 + 0.1}
    after_a = {"c": 0.5 / 2 + 0.5 * unigram["c"], "b": 0.5 * unigram["b"]}
    assert [math.exp(-costs(model, [f"a b {word}"])[2]) for word in after_a] == pytest.approx(
        list(after_a.values())
    )


@pytest.mark.parametrize("distance", [1, 2, 4])
def test_a_distant_trigram_discounts_towards_the_distant_bigram(text, distance):
    def events(line):
        words = ["<s>"] * (distance + 1) + [*line, "</s>"]
        return [
            (*words[place - distance - 1 : place - distance + 1], words[place])
            for place in range(distance + 1, len(words))
        ]

    seen, held_out = (
        Counter(event for line in text for event in events(line)),
        sentences(20, seed=3),
    )
    spectrum = Counter(seen.values())
    discount, wanted = spectrum[1] / (spectrum[1] + 2 * spectrum[2]), []
    lower = iter(np.exp(-costs(lm.train_skip(text, distance), held_out)))
    for event in (event for line in held_out for event in events(line)):
        after = [count for other, count in seen.items() if other[:2] == event[:2]]
        share = max(seen[event] - discount, 0) + discount * len(after) * (below := next(lower))
        wanted.append(-math.log(share / sum(after) if after else below))
    assert costs(lm.train_skip(text, distance, 3), held_out) == pytest.approx(wanted, 1e-5)


def test_distance_1_is_the_kneser_ney_bigram(text, held_out):
    assert costs(lm.train_skip(text, 1), held_out) == pytest.approx(
        costs(lm.train_ngram(text, 2), held_out)
    )


def test_unknown_words_share_unk():
    text = lm.Text.of(["a a x", "a y z x"])
    plain = lm.train_distant(text, 2, 1, weights=[0, 1, 0])
    model = lm.with_unknown_class(plain, text)
    shares = {"a": 3 / 9, "</s>": 2 / 9, "q": 4 / 9 / 3}
    assert costs(model, ["a q"]) == pytest.approx(
        costs_by(lambda word, _: shares[word], [["a", "q"]])
    )
    with pytest.raises(InputError, match="only once"):
        lm.with_unknown_class(model, text)


def test_annealing_ties_em_and_beats_the_votes(text, dev):
    ppl = {
        way: lm.perplexity(lm.train_distant(text, 4, dev=dev, weights=way), dev).ppl
        for way in ("A", "B", "EM", "annealing")
    }
    assert ppl["annealing"] == pytest.approx(ppl["EM"], 1e-3) and ppl["annealing"] < min(
        ppl["A"], ppl["B"]
    )


def test_annealing_is_seeded_and_climbs_on_its_way_to_the_lowest_step():
    def stairs(weights):
        return 10 + float(np.floor(20 * np.abs(weights - [0.7, 0.1, 0.2])).sum())

    found, again, other = (lm.anneal(stairs, 3, seed=seed) for seed in (1, 1, 2))
    temperatures, energies = found.course.T
    assert found.energy == stairs(
        found.weights
    ) == energies.min() == 10 and found.weights.sum() == pytest.approx(1)
    assert (np.diff(temperatures) <= 0).all() and np.array_equal(found.course, again.course)
    assert not np.array_equal(found.weights, other.weights)
    assert (np.diff(lm.anneal(lambda weights: 1 + weights[0], 3).course[:, 1]) > 0).any()


def test_a_model_without_weights_cannot_be_annealed(text, dev):
    with pytest.raises(InputError, match='a "ngram" model has no weights'):
        lm.anneal_perplexity(lm.train_ngram(text), dev)
