"""What holds for every model."""

import math
from dataclasses import replace

import numpy as np
import pytest
from plain_lm import costs, sentences, states_along

from relattice import core, lm
from relattice.core import InputError, InputWarning
from relattice.lm.vocabulary_map import VocabularyMap


class Repeater:
    """Favours the first word of the sentence."""

    def __init__(self, words, shift=0.0):
        self.size, self.shift = len(words) + 2, shift

    def logprob(self, histories, words):
        return [
            self.shift
            + math.log(
                1 / self.size if len(history) < 2 else 0.5 / self.size + 0.5 * (word == history[1])
            )
            for history, word in zip(histories, words, strict=True)
        ]


def compacted(model, path):
    lm.save(model, path, compact=True)
    return lm.load(path)


def other_trigram():
    return lm.train_ngram(lm.Text.of(sentences(100, 40, seed=5)).over(25), 3)


def improved_trigram(text, dev):
    special = lm.SpecialClasses(
        {f"w{n}": "abc"[n % 3] for n in range(3, 12)}, {"a": "left", "b": "both"}, divided=True
    )
    return lm.train_improved_trigram(text, dev, similar=lm.similar_words(text, 3), special=special)


CONTEXT = lm.Context([["w7", "w3", "w7"], ["w20", "stranger"]], [[0.9, 0.5, 1.0], [0.3, 1.0]])
MODELS = {
    "unigram": lambda text, dev, path: lm.train_ngram(text, 1),
    "4-gram": lambda text, dev, path: lm.train_ngram(text, 4),
    "pruned": lambda text, dev, path: lm.prune(lm.train_ngram(text, 4), size=300),
    "compact": lambda text, dev, path: compacted(lm.train_ngram(text, 4, cutoffs=[0, 2]), path),
    "distant": lambda text, dev, path: lm.train_distant(text, 3, dev=dev),
    "distant with cut-offs": lambda text, dev, path: lm.train_distant(
        text, 4, 20, dev, "EM", [1, 3, 10_000]
    ),
    "distant with a wide state": lambda text, dev, path: lm.train_distant(text, 13, weights="A"),
    "cache": lambda text, dev, path: lm.train_cache(text, 4),
    "mixture": lambda text, dev, path: lm.mix([lm.train_distant(text), other_trigram()], dev),
    "nested": lambda text, dev, path: lm.mix(
        [lm.mix([other_trigram()], dev), lm.train_cache(text, 9)], dev
    ),
    "merged": lambda text, dev, path: lm.merge(
        lm.mix([lm.train_ngram(text, 2), other_trigram()], dev)
    ),
    "frequencies": lambda text, dev, path: lm.Unigram(text.vocabulary, text.frequencies()),
    "distant bigram": lambda text, dev, path: lm.train_skip(text, 3, cutoff=1),
    "distant trigram": lambda text, dev, path: lm.train_skip(text, 2, 3),
    "classes": lambda text, dev, path: lm.train_classes(text, 6, 4),
    "compact classes": lambda text, dev, path: compacted(lm.train_classes(text, 3, 2), path),
    "LMA": lambda text, dev, path: lm.train_lma(text, dev, 5),
    "LMA'": lambda text, dev, path: lm.train_lma(text, dev, 8, prime=True),
    "UNK class": lambda text, dev, path: lm.with_unknown_class(lm.train_ngram(text, 2, 20), text),
    "association": lambda text, dev, path: lm.train_association(text, dev=dev, least_count=3),
    "integrated": lambda text, dev, path: lm.integrate(
        lm.train_ngram(text), lm.train_association(text), gain=0.3
    ),
    "mutual information": lambda text, dev, path: lm.train_pmi(text, lm.train_ngram(text)),
    "log-linear": lambda text, dev, path: lm.train_log_linear_distant(text, 3, dev=dev),
    "improved trigram": lambda text, dev, path: improved_trigram(text, dev),
    "phrases": lambda text, dev, path: lm.train_phrase_model(text, 25),
    "adapted": lambda text, dev, path: lm.adapt(
        lm.prune(lm.train_ngram(text, 4), size=300), dev, beta=0.9
    ),
    "adapted distant bigram": lambda text, dev, path: lm.adapt(
        lm.train_skip(text), dev, dev, background=text
    ),
    "self-adapting": lambda text, dev, path: replace(
        lm.self_adapting(lm.train_ngram(text), text), prior=9, words=3
    ),
    "documents": lambda text, dev, path: lm.train_documents(text, documents=4),
    "adaptive": lambda text, dev, path: lm.adaptive_mixture(
        lm.mix([lm.train_skip(text), other_trigram()], dev), 9
    ),
    "broadcast news": lambda text, dev, path: lm.train_broadcast(
        [text], lm.Text.of(sentences(50, seed=7)), dev
    ),
    "flat broadcast news": lambda text, dev, path: lm.train_broadcast(
        [text], lm.Text.of(sentences(50, seed=7)), dev, form="flat", phrases=9
    ),
    "own class": lambda text, dev, path: lm.from_logprob(
        Repeater(text.vocabulary.words[4:]), text.vocabulary
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:the vocabularies differ")


@pytest.fixture(params=MODELS)
def model(request, text, dev, tmp_path):
    return MODELS[request.param](text, dev, tmp_path / "made.lm")


def test_sums_to_one(model, held_out):
    scorer = model.scorer(model.vocabulary)
    states = np.append(states_along(scorer, held_out), states_along(scorer, held_out[:5], CONTEXT))
    chances = np.exp(-lm.Scorer.distribution(scorer, states).astype(float))
    totals = chances.sum(axis=1) + (model.unknown_types - 1) * chances[:, 3]
    assert (totals == pytest.approx(1, abs=1e-4)) == model.normalised


def test_distribution_is_what_advance_gives_in_any_vocabulary(model, held_out):
    scorer = model.scorer(core.Vocabulary(["w7", "stranger", "w0", "w29", "w1"]))
    states = np.append(
        states_along(scorer, held_out[:6]), states_along(scorer, held_out[:3], CONTEXT)
    )
    rows = scorer.distribution(states)
    assert np.isinf(rows[:, :2]).all()
    assert rows[:, 5] == pytest.approx(rows[:, 3])
    for word in range(2, 9):
        assert rows[:, word] == pytest.approx(
            scorer.advance(states, np.full(len(states), word, np.int32))[0], abs=1e-5
        )


def test_a_batch_scores_as_its_sentences_do_alone(model, held_out):
    together = costs(model, [line for sentence in held_out for line in (sentence, [])])
    assert together == pytest.approx(
        np.concatenate([costs(model, [line]) for line in held_out]), abs=1e-6
    )


def test_equal_keys_have_equal_futures_if_the_history_is_bounded(model, held_out):
    scorer = model.scorer(model.vocabulary)
    states = states_along(scorer, held_out * 2)
    _, firsts, groups = np.unique(scorer.merge_keys(states), return_index=True, return_inverse=True)
    assert len(firsts) <= len(states) / 2 or model.history is None or model.contextual
    if model.history is not None:
        np.testing.assert_allclose(
            scorer.distribution(states), scorer.distribution(states[firsts][groups]), atol=1e-5
        )


def test_kept_states_outlive_much_other_work(model, held_out):
    scorer = model.scorer(model.vocabulary)
    states = states_along(scorer, held_out[:3])
    before = scorer.distribution(states)
    for word in range(4, 12):
        scorer.advance(np.repeat(states, 200), np.full(200 * len(states), word, np.int32))
        scorer.keep(states)
    np.testing.assert_array_equal(scorer.distribution(states), before)


def test_empty_batches(model):
    scorer = model.scorer(model.vocabulary)
    states = scorer.start([])
    found, after = scorer.advance(states, np.zeros(0, np.int32))
    assert (found.dtype, after.dtype) == (np.float32, np.int64)
    assert len(found) == len(scorer.finish(states)) == len(scorer.merge_keys(states)) == 0


@pytest.mark.parametrize("name", ["model.lm", "model.lm.xz"])
def test_saving_changes_nothing(model, held_out, tmp_path, name):
    if not model.kind:
        with pytest.raises(InputError, match="cannot be saved"):
            lm.save(model, tmp_path / name)
        return
    lm.save(model, tmp_path / name)
    assert costs(lm.load(tmp_path / name), held_out) == pytest.approx(
        costs(model, held_out), abs=1e-6
    )


def test_an_ngram_state_is_the_longest_history_that_can_be_extended():
    model = lm.train_ngram(lm.Text.of(["a b c", "a b c", "x b y", "b z"]), 3, cutoffs=[0, 0, 1])
    scorer = model.scorer(model.vocabulary)
    ab, xb, cb = (states_along(scorer, [line])[-1] for line in ("ab", "xb", "cb"))
    assert ab != xb == cb


def test_a_score_is_normalised_for_perplexity(text, dev):
    words = text.vocabulary.words[4:]
    score = lm.from_logprob(Repeater(words, shift=3), words, normalised=False)
    assert lm.perplexity(score, dev).ppl == pytest.approx(
        lm.perplexity(lm.from_logprob(Repeater(words), words), dev).ppl
    )


def test_a_users_model_sees_only_the_history_that_it_asks_for():
    class Listener(list):
        def logprob(self, histories, words):
            self.extend(zip(histories, words, strict=True))
            return np.zeros(len(words))

    costs(lm.from_logprob(heard := Listener(), "ab", history=2), ["a x b", "a x b"])
    assert heard == [
        (("<s>",), "a"),
        (("<s>", "a"), "<unk>"),
        (("a", "<unk>"), "b"),
        (("<unk>", "b"), "</s>"),
    ]


def test_a_users_model_that_answers_wrongly_is_named():
    class Mute:
        def logprob(self, histories, words):
            return None

    with pytest.raises(
        InputError, match=r"Mute\.logprob must return one log probability for each word"
    ):
        costs(lm.from_logprob(Mute(), "ab"), ["a"])


def test_perplexity_counts_sentence_ends_and_unknown_words():
    class Fixed:
        def logprob(self, histories, words):
            return np.log([{"a": 1 / 2, "</s>": 1 / 8, "<unk>": 3 / 8}[word] for word in words])

    result = lm.perplexity(lm.from_logprob(Fixed(), "a"), lm.Text.of(["a x", "a"]))
    assert (result.words, result.oov, result.sentences) == (3, 1, 2)
    assert (result.ppl, result.ppl_no_oov) == pytest.approx(((256 * 8 / 3) ** (1 / 5), 4))


def test_text_in_another_case_is_folded_with_a_warning(text, dev):
    model = lm.train_ngram(text)
    with pytest.warns(InputWarning, match="case is ignored"):
        shouted = lm.perplexity(model, lm.Text.of(" ".join(line).upper() for line in dev))
    assert shouted == lm.perplexity(model, dev)


def test_coverage_folds_case_and_charges_for_missing_words(text):
    model, words = lm.train_ngram(text), core.Vocabulary(["W0", "W1", "W2", "stranger"])
    coverage = VocabularyMap(model, words, fold_case=True)
    assert coverage.missing.tolist() == [False] * 7 + [True]
    scorer = coverage.scorer(unk_penalty=2)
    found = scorer.advance(scorer.start([lm.Context()] * 2), words.ids(["W1", "stranger"]))[0]
    assert found == pytest.approx([costs(model, ["w1"])[0], costs(model, ["<unk>"])[0] + 2])


def test_case_is_folded_for_a_small_model_that_lacks_most_words_in_any_case(text):
    model, strangers = lm.train_ngram(text), [f"STRANGER{index}" for index in range(20)]
    with pytest.warns(UserWarning, match="2 words only in another case"):
        assert VocabularyMap(model, core.Vocabulary(["W0", "W1", *strangers])).respelled == {
            "W0": "w0",
            "W1": "w1",
        }
    assert not VocabularyMap(model, core.Vocabulary(["W0", "w1", "w2", *strangers])).respelled
