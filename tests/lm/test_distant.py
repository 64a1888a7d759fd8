from collections import Counter

import numpy as np
import pytest
from plain_lm import costs, costs_by

from relattice import lm

TRAIN = ["a b c", "a b d", "b c"]


@pytest.mark.parametrize(("order", "cutoff"), [(2, 0), (3, 0), (5, 0), (3, 2)])
def test_equals_the_formula(text, held_out, order, cutoff):
    weights = np.arange(1, order + 2) / np.arange(1, order + 2).sum()
    unigram, pairs = Counter(), Counter()
    for line in text:
        words = [*["<s>"] * order, *line, "</s>"]
        unigram.update(words[order:])
        pairs.update(
            (d, words[i - d], words[i]) for i in range(order, len(words)) for d in range(1, order)
        )

    def probability(word, history):
        history, plain = ("<s>",) * order + history, unigram[word] / unigram.total()
        parts = [1 / (len(unigram) + 1), plain]
        for d in range(1, order):
            after = {w: pairs[d, history[-d], w] for w in unigram}
            kept = {w: count / sum(after.values()) for w, count in after.items() if count > cutoff}
            parts.append(kept.get(word, 0) + (1 - sum(kept.values())) * plain)
        return weights @ parts

    model = lm.train_distant(text, order, weights=weights, cutoffs=[cutoff])
    assert costs(model, held_out) == pytest.approx(costs_by(probability, held_out), abs=1e-5)


@pytest.mark.parametrize(("method", "votes"), [("A", [1, 1, 3, 4]), ("B", [1, 1, 2, 3])])
def test_votes_worked_by_hand(method, votes):
    """P_1 and P_2 of each word:

    a 2/3, 2/6; c 0, 1/6; </s> 1, 0
    b 1/3, 3/6; a 0, 2/6; z zerogram; </s> unigram
    """
    dev = lm.Text.of(["a c", "b a z"])
    model = lm.train_distant(lm.Text.of(TRAIN), 3, dev=dev, weights=method)
    assert model.weights == pytest.approx(np.array(votes) / sum(votes))


def test_em_beats_the_votes_on_dev_and_shares_their_counts(text, dev):
    model = lm.train_distant(text, 3, dev=dev, weights="A")
    a, b, em = (lm.perplexity(model.refitted(dev, way), dev).ppl for way in ("A", "B", "EM"))
    assert em < min(a, b)
    assert model.refitted(dev, "B").pairs is model.pairs


def test_a_component_with_no_vote_leaves_every_word_possible():
    text = lm.Text.of(TRAIN)
    assert np.isfinite(costs(lm.train_distant(text, dev=text), ["d z a"])).all()


def test_the_compact_form_loses_nothing(text, dev, tmp_path):
    model = lm.train_distant(text, dev=dev, cutoffs=[0, 3])
    lm.save(model, tmp_path / "small", compact=True)
    np.testing.assert_array_equal(costs(lm.load(tmp_path / "small"), dev), costs(model, dev))


def test_dev_text_in_another_case_gives_the_same_weights():
    model = lm.train_distant(lm.Text.of(["a b c", "a c b", "b a c"]), weights=[0.25] * 4)
    dev = ["a b b", "c c", "a c"]
    with pytest.warns(UserWarning, match="case"):
        shouted = model.refitted(lm.Text.of(line.upper() for line in dev))
    assert shouted.weights.tolist() == model.refitted(lm.Text.of(dev)).weights.tolist()
