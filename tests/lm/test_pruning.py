import math

import numpy as np
import pytest
from plain_lm import backed_off, costs, parse_arpa

from relattice import lm
from relattice.core import InputError


def table_of(model, tmp_path):
    lm.save(model, tmp_path / "model.arpa")
    return parse_arpa((tmp_path / "model.arpa").read_text())


def test_drops_the_ngrams_of_least_relative_entropy(text, tmp_path):
    """Each loss is summed over all words, with histories weighed by the stationary distribution."""
    model, threshold = lm.train_ngram(text, 3), 4e-4
    table, words = table_of(model, tmp_path), model.vocabulary.words[2:]

    def row(history):
        return np.array([10 ** backed_off(table, history, word) for word in words])

    steps = np.array([row(("<s>",) if word == "</s>" else (word,)) for word in words])
    frequency = dict(zip(("<s>", *words[1:]), np.linalg.matrix_power(steps, 200)[0], strict=True))
    expected = {ngram for ngram in table if len(ngram) == 1}
    for ngram in table.keys() - expected:
        history = ngram[:-1]
        before, lower = row(history), row(history[1:])
        listed = np.array([(*history, word) in table and word != ngram[-1] for word in words])
        after = np.where(listed, before, lower * before[~listed].sum() / lower[~listed].sum())
        chance = frequency[history[0]] * (10 ** table[history][0] if len(history) == 2 else 1)
        if math.expm1(chance * (before * np.log(before / after)).sum()) >= threshold:
            expected |= {ngram, history}
    assert len(words) + 50 < len(expected) < len(table) / 2
    assert table_of(lm.prune(model, threshold), tmp_path).keys() == expected


def test_a_size_is_met_closely_and_costs_less_the_larger_it_is(text):
    model, perplexities = lm.train_ngram(text, 4), []
    for size in (33, 100, 400, 1500):
        pruned = lm.prune(model, size=size)
        assert size - 20 <= sum(pruned.counts) <= size
        perplexities.append(lm.perplexity(pruned, text).ppl)
    assert perplexities == sorted(perplexities, reverse=True)


@pytest.mark.parametrize("options", [{"threshold": 0}, {"size": 10**9}])
@pytest.mark.parametrize("order", [1, 3])
def test_pruning_nothing_changes_nothing(text, held_out, options, order):
    model = lm.train_ngram(text, order)
    assert costs(lm.prune(model, **options), held_out) == pytest.approx(
        costs(model, held_out), abs=1e-4
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "either a threshold"), ({"size": 5}, "33 unigrams"), ({"threshold": -1}, "0 or more")],
)
def test_bad_settings_are_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        lm.prune(lm.train_ngram(text), **options)
