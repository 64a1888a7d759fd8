import numpy as np
import pytest
from plain_lm import LN10, costs, parse_arpa, sentences

from relattice import lm
from relattice.core import InputError, InputWarning


def test_a_mixture_is_the_weighted_mean(text, held_out):
    parts = [lm.train_ngram(text, 3), lm.train_distant(text), lm.train_cache(text, 20)]
    expected = np.array([0.5, 0.25, 0.25]) @ [np.exp(-costs(part, held_out)) for part in parts]
    assert costs(lm.mix(parts, weights=[2, 1, 1]), held_out) == pytest.approx(
        -np.log(expected), abs=1e-5
    )


def test_fitted_weights_beat_all_others(text, dev):
    parts = [lm.train_ngram(text, 4), lm.train_distant(text)]
    best = min(
        lm.perplexity(lm.mix(parts, weights=[w, 1 - w]), dev).ppl for w in np.linspace(0, 1, 21)
    )
    assert lm.perplexity(lm.mix(parts, dev), dev).ppl <= best * (1 + 1e-5)


def test_different_vocabularies_are_reconciled_and_reported():
    first, second = (lm.train_ngram(lm.Text.of([line]), 1) for line in ("a b", "b c d"))
    with pytest.warns(InputWarning, match="of 4 words in all, the models lack 2 and 1"):
        mixture = lm.mix([first, second], weights=[1, 1])
    expected = (np.exp(-costs(first, ["<unk>"])[0]) / 3 + np.exp(-costs(second, ["c"])[0])) / 2
    assert np.exp(-costs(mixture, ["c"])[0]) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:the vocabularies differ")
def test_merging_lists_every_ngram_with_the_mixtures_probability(text, dev, tmp_path):
    parts = [lm.train_ngram(text, 2, 20), lm.train_ngram(lm.Text.of(sentences(60, 40, seed=4)), 3)]
    mixture, tables = lm.mix(parts, dev), []
    for model in (*parts, mixture):
        lm.save(model, tmp_path / "model.arpa")
        tables.append(parse_arpa((tmp_path / "model.arpa").read_text()))
    assert tables[2].keys() == tables[0].keys() | tables[1].keys()
    for ngram, (log, _) in tables[2].items():
        if ngram[-1] != "<s>" and (len(ngram) == 3 or ngram[0] == "<s>"):
            words = [word for word in ngram if word not in ("<s>", "</s>")]
            assert costs(mixture, [words])[
                -1 if ngram[-1] == "</s>" else -2
            ] / -LN10 == pytest.approx(log, abs=1e-5)
    merged = lm.perplexity(lm.load(tmp_path / "model.arpa"), dev)
    assert merged.ppl == pytest.approx(lm.perplexity(mixture, dev).ppl, rel=0.05)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, float("nan")]])
def test_bad_weights_are_refused(text, weights):
    with pytest.raises(InputError, match="expected 2 weights"):
        lm.mix([lm.train_ngram(text)] * 2, weights=weights)


def test_the_cache_runs_across_sentences_but_not_documents():
    cache = lm.train_cache(lm.Text.of(["a b"]), 4)
    unigram = 1.5 / 5
    expected = [unigram, 0, 1 / 2, 0, 2 / 4, 1 / 4, 1 / 4, unigram, 0]
    assert np.exp(-costs(cache, ["a b a", "a b", "", "b"])) == pytest.approx(expected)


def test_the_caches_size_is_fitted_to_the_length_of_a_topic():
    rng = np.random.default_rng(0)
    topics = [rng.choice(2000, 10) for _ in range(60)]
    text = lm.Text.of(rng.choice(topic, 9).astype(str) for topic in topics for _ in range(10))
    assert lm.train_cache(text, dev=text).size == 50
