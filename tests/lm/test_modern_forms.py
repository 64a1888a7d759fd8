"""Our forms of the papers' models, against plain formulas."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from plain_lm import costs, costs_by, scores, sentences, write

from relattice import core, decoder, lattices, lm
from relattice.core import InputError, InputWarning


def mutual_information(lines, least, prior, skipped):
    pairs = Counter(pair for line in lines for pair in combinations([*line, "</s>"], 2))
    as_earlier = Counter(earlier for earlier, _ in pairs.elements())
    as_later = Counter(later for _, later in pairs.elements())

    def log_ratio(earlier, word):
        expected = as_earlier[earlier] * as_later[word] / pairs.total()
        count = pairs[earlier, word]
        if count < least:
            count = min(expected, (least - 1) / 2)
        return math.log((count + prior) / (expected + prior))

    def score(word, history):
        terms = [log_ratio(earlier, word) for earlier in history[1:-skipped]]
        return math.exp(sum(terms) / math.sqrt(max(len(terms), 1)))

    return score


@pytest.mark.parametrize(("least", "prior", "skipped"), [(1, 0.3, 1), (3, 3, 2), (10_000, 1, 2)])
def test_mutual_information_equals_the_formula(text, least, prior, skipped):
    held_out = [*sentences(15, seed=3), ["w0", "stranger", "w2"] * 20]
    _, association = lm.train_pmi(text, lm.train_ngram(text), least_count=least).parts
    association = replace(association, prior=prior, skipped=skipped)
    wanted = costs_by(mutual_information(list(text), least, prior, skipped), held_out)
    assert scores(association, held_out) == pytest.approx(wanted, abs=1e-4)


def test_the_perplexity_of_a_score_is_normalised_exactly(text):
    base = lm.train_ngram(text)
    model = lm.train_pmi(text, base, gain=0.7)
    history = ["w0", "w1", "w2", "w3"] * 9
    words = [*text.vocabulary.words[4:], "stranger"]
    last_scores = [scores(model, [[*history, word]])[-2] for word in words]
    total = np.exp(-np.array([*last_scores, scores(model, [history])[-1]])).sum()
    found = lm.word_costs(model, lm.Text.of([[*history, words[0]]]))[-2]
    assert found == pytest.approx(last_scores[0] + math.log(total), abs=1e-4)


def agreeing(count, seed):
    """Sentences whose last word repeats the first, which no trigram can see."""
    rng = np.random.default_rng(seed)
    firsts = rng.integers(8, size=count)
    return lm.Text.of([f"a{first}", *rng.choice(["x", "y"], 2), f"b{first}"] for first in firsts)


def test_far_words_help_in_both_forms():
    text, dev, test = agreeing(500, 0), agreeing(100, 1), agreeing(100, 2)
    trigram = lm.train_ngram(text)
    plain = lm.perplexity(trigram, test).ppl
    # Knowing one of eight words in every five is worth a factor of 1.52.
    assert lm.perplexity(lm.train_pmi(text, trigram, dev), test).ppl < plain / 1.3
    assert lm.perplexity(lm.train_log_linear_distant(text, 4, dev=dev), test).ppl < plain / 1.3


def test_a_log_linear_d_n_gram_is_the_weighted_sum_of_its_bigrams(text, dev, held_out):
    model = lm.train_log_linear_distant(text, 3, dev=dev)
    parts = [
        lm.train_ngram(text, 2),
        lm.train_skip(text, 2),
        lm.Unigram(text.vocabulary, text.frequencies()),
    ]
    wanted = model.offset + np.array(model.weights) @ [costs(part, held_out) for part in parts]
    assert scores(model, held_out) == pytest.approx(wanted, abs=1e-4)


def test_without_dev_text_all_of_the_text_is_still_counted(text, held_out):
    bigram = lm.train_log_linear_distant(text).parts[0]
    assert costs(bigram, held_out) == pytest.approx(costs(lm.train_ngram(text, 2), held_out))


def test_log_linear_weights_are_the_best_on_normalised_perplexity(text):
    dev = lm.Text.of(sentences(700, seed=1))
    model = lm.mix_log_linear([lm.train_ngram(text, 2), lm.train_skip(text, 2)], dev)
    steps = [*np.eye(2) / 10, *np.eye(2) / -10]
    rivals = [lm.Stack(model.parts, model.weights + step) for step in steps]
    assert lm.perplexity(model, dev).ppl < min(lm.perplexity(each, dev).ppl for each in rivals)


@pytest.mark.filterwarnings("ignore:the language model has")
def test_a_part_in_another_case_gets_the_same_weight(text, dev):
    shouted = lm.Text.of(" ".join(line).upper() for line in text)
    plain, folded = (
        lm.mix_log_linear([lm.train_skip(text), lm.train_ngram(each)], dev)
        for each in (text, shouted)
    )
    assert folded.weights == pytest.approx(plain.weights, abs=1e-3)


def test_other_vocabularies_are_reported():
    models = [lm.train_ngram(lm.Text.of([line]), 1) for line in ("a b", "b c d")]
    with pytest.warns(InputWarning, match="model 2 lacks 1 word.* has 2"):
        lm.mix_log_linear(models, weights=[1, -0.5])


def test_a_stored_file_of_mutual_information_still_opens():
    stored = lm.load(Path(__file__).parent / "stored" / "pmi-version-1.lm.xz")
    lines = sentences(5, 6, seed=1)
    wanted = costs_by(mutual_information(sentences(20, 6), 2, 0.3, 1), lines)
    assert scores(stored, lines) == pytest.approx(wanted, abs=1e-4)


def test_the_flat_form_beats_a_plain_mixture_and_drops_a_useless_corpus(text, dev):
    own = lm.Text.of(sentences(50, seed=7), text.vocabulary)
    useless = lm.Text.of([["w29"] * 9] * 50, text.vocabulary)
    model = lm.train_broadcast([text, useless], own, dev, 3, text.vocabulary, form="flat")
    plain = lm.mix([lm.train_ngram(each) for each in (own, text, useless)], dev)
    assert lm.perplexity(model.mixture, dev).ppl < lm.perplexity(plain, dev).ppl
    assert len(model.mixture.parts) < 8


def test_only_the_flat_form_has_phrases(text, dev):
    with pytest.raises(InputError, match="only the flat form"):
        lm.train_broadcast([text], dev, dev, phrases=3)


def test_a_shouted_spelling_does_not_decide_a_common_words_class(tmp_path):
    tagged = [["she/PRP", "saw/VBD", "us/PRP", "Bill/NNP"]] * 20 + [["SHE/NNP", "bill/NN"]]
    classes = lm.WordClasses.from_tagged(write(tmp_path / "tagged", tagged))
    assert classes.names_for(core.Vocabulary(["SHE", "BILL"]))[4:] == ["PRP", "NNP"]
    assert classes.names_for(core.Vocabulary(["she", "Bill", "bill"]))[4:] == ["PRP", "NNP", "NN"]


def test_similar_words_have_similar_counts(text):
    counts = Counter(word for line in text for word in line)
    groups = lm.similar_words(text, 10)
    assert sorted(word for group in groups for word in group) == sorted(counts)
    assert max(map(len, groups)) > 2
    for group in groups:
        highest = max(map(counts.get, group))
        assert highest <= 3 * min(map(counts.get, group))
        assert highest < 100 or len(group) == 1


@pytest.mark.slow
def test_a_log_linear_d_n_gram_guides_the_first_pass():
    corpus = core.read_corpus(Path(__file__).parents[2] / "recipes/demo_speech")
    text = lm.Text.of([*corpus.transcripts.values()] * 3)
    model = lm.train_log_linear_distant(text, dev=text)
    utterance = corpus.utterances[0]
    (lattice,) = decoder.Recogniser(lm=model).decode(corpus.subset([utterance.id])).required()
    assert lattice.best_path().words == utterance.words
    (rescored,) = lattices.rescore([lattice], model)
    assert lattice.best_path().cost == pytest.approx(rescored.best_path().cost, rel=1e-4)


def test_the_stack_of_a_large_text_keeps_its_bigrams_and_loses_long_singletons(
    text, dev, monkeypatch
):
    monkeypatch.setattr("relattice.lm.combination.stack_training._LARGE_TEXT_WORDS", 1000)
    whole = lm.train_ngram(text, 4).counts
    cut = lm.train_stack(text, dev).parts[0].counts
    assert cut[:2] == whole[:2] and cut[3] < whole[3] / 2
