"""CTC decoding against the sum over every alignment of a few frames."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from plain_lm import sentence_cost

from relattice import lm
from relattice.decoder import Beams, CtcDecoder

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

WIDE = Beams(1000, 30, 10**6, 10**4)
STYLES = {
    "letters": (["|", "a", "b"], lambda said: "".join(said).replace("|", " ")),
    "pieces": (["▁a", "▁b", "a", "b"], lambda said: "".join(said).replace("▁", " ")),
    "wordpiece": (["a", "b", "##a", "##b"], lambda said: " ".join(said).replace(" ##", "")),
    "at-at": (["a@@", "b@@", "a", "b"], lambda said: " ".join([*said, ""]).replace("@@ ", "")),
    "ends": (["a", "b", "a</w>", "b</w>"], lambda said: "".join(said).replace("</w>", " ")),
}
UNFINISHED = {"at-at": ("a@@", "b@@"), "ends": ("a", "b")}
UNBEGUN = {"pieces": ("a", "b"), "wordpiece": ("##a", "##b")}


def random_scores(seed, frames, tokens):
    logits = np.random.default_rng(seed).normal(0, 1.5, (frames, len(tokens)))
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def token_strings(scores, tokens):
    """The probability of each string of tokens. The blank is the first."""
    summed = Counter()
    for path in itertools.product(range(len(tokens)), repeat=len(scores)):
        said = tuple(tokens[id] for id, _ in itertools.groupby(path) if id)
        summed[said] += math.exp(scores[range(len(scores)), path].sum())
    return summed


def is_whole(said, style):
    starts_inside = said and said[0] in UNBEGUN.get(style, ())
    return not (starts_inside or (said and said[-1] in UNFINISHED.get(style, ())))


def assert_the_best_are_true(decoding, truth):
    """A lattice can lack a string's best alignment, and that string then costs too much."""
    found = decoding.nbest(3)
    assert found[0].words == min(truth, key=truth.get)
    assert found[0].cost == pytest.approx(min(truth.values()), abs=0.01)
    assert len(found) == 3
    assert all(path.cost > truth[path.words] - 0.01 for path in found)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("style", STYLES)
def test_with_a_model_of_words(style, seed):
    pieces, joined = STYLES[style]
    tokens = ["<blank>", *pieces]
    model = lm.train_ngram(lm.Text.of(["a ab", "bb a a", "aab b", "a", "b bb ab a"]), 2)
    scores = random_scores(seed, 6 if style == "letters" else 5, tokens)
    probabilities = Counter()
    for said, probability in token_strings(scores, tokens).items():
        if is_whole(said, style):
            probabilities[tuple(joined(said).split())] += probability
    truth = {
        words: -math.log(probability) + 0.7 * sentence_cost(model, words) - 2 * len(words)
        for words, probability in probabilities.items()
        if all(word in model.vocabulary for word in words)
    }
    settings = {"lm_scale": 0.7, "word_penalty": -2, "closed_vocabulary": True, "beams": WIDE}
    assert_the_best_are_true(CtcDecoder(tokens, model, **settings).decode(scores), truth)


@pytest.mark.parametrize("seed", range(4))
def test_letters_with_no_model(seed):
    pieces, joined = STYLES["letters"]
    tokens = ["<blank>", *pieces]
    scores = random_scores(seed, 6, tokens)
    probabilities = Counter()
    for said, probability in token_strings(scores, tokens).items():
        probabilities[tuple(joined(said).split())] += probability
    truth = {words: -math.log(probability) for words, probability in probabilities.items()}
    assert_the_best_are_true(CtcDecoder(tokens, beams=WIDE).decode(scores), truth)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("order", [None, 2, 4])
@pytest.mark.parametrize("style", ["pieces", "ends"])
def test_pieces_with_a_model_of_them_or_none(style, order, seed):
    pieces, joined = STYLES[style]
    tokens = ["<blank>", *pieces]
    sentences = np.random.default_rng(seed).choice(pieces, (6, 5)).tolist()
    model = order and lm.train_ngram(lm.Text.of(sentences), order)
    scores = random_scores(seed, 5, tokens)
    truth = {}
    for said, probability in token_strings(scores, tokens).items():
        words = tuple(joined(said).split())
        cost = -math.log(probability) + (0.3 * sentence_cost(model, said) if model else 0)
        truth[words] = min(truth.get(words, math.inf), cost)
    decoder = CtcDecoder(tokens, model, lm_scale=0.3, beams=WIDE)
    assert_the_best_are_true(decoder.decode(scores), truth)


def test_many_poor_alignments_beat_one_good_one():
    probabilities = np.array([[0.6, 0, 0.4]] * 2)
    tokens = ["<blank>", "|", "a"]
    best, second = CtcDecoder(tokens).decode(probabilities).nbest(2)
    assert (best.words, second.words) == (("a",), ())
    assert math.exp(-best.cost) == pytest.approx(0.64, abs=0.001)
    assert math.exp(-second.cost) == pytest.approx(0.36, abs=0.001)


@pytest.mark.parametrize("hot_word", ["b a", "c a"])
def test_hot_words_do_not_each_gain_all_the_places_in_a_pause(hot_word):
    tokens = ["<blank>", "|", *"abcdefgh"]
    scores = np.log(np.tile([0.6, 0.05, *[0.04375] * 8], (150, 1)))
    decoding = CtcDecoder(tokens, hot_words={hot_word: 4}).decode(scores)
    path = decoding.lattice.best_path()
    assert decoding.lattice.acoustic[path.arcs].sum() > 0


def test_a_long_utterance_in_a_batch_costs_what_the_forward_algorithm_says():
    tokens = ["<blank>", "▁a", "▁b", "c", "d"]
    random = np.random.default_rng(0)
    peaks = np.column_stack([random.integers(1, 5, 60), np.zeros((60, 3), int)]).ravel()
    logits = random.normal(0, 1, (len(peaks), len(tokens))) + 6 * np.eye(len(tokens))[peaks]
    logits[0, 1] += 20
    scores = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    _, decoding = CtcDecoder(tokens).decode_batch([scores[:30], scores])
    path = decoding.lattice.best_path()

    said = [name for word in path.words for name in [f"▁{word[0]}", *word[1:]]]
    states = np.insert(np.zeros(len(said) + 1, int), range(1, len(said) + 1), 0)
    states[1::2] = [tokens.index(name) for name in said]
    can_skip = states != np.roll(states, 2)
    forward = np.eye(len(states))[0]
    for frame in np.exp(scores):
        padded = np.pad(forward, (2, 0))
        forward = (forward + padded[1:-1] + can_skip * padded[:-2]) * frame[states]
    assert path.acoustic == pytest.approx(-math.log(forward[-2:].sum()), abs=0.05)


def test_the_whole_ngram_over_pieces_works_inside_the_search():
    """After "b" a bigram prefers "d", and the lattice is too narrow to hold anything else."""
    tokens = ["<blank>", "▁a", "▁b", "▁c", "▁d"]
    sentences = ["▁a ▁b ▁c ▁a"] * 5 + ["▁d ▁b ▁d ▁a"] * 50
    model = lm.train_ngram(lm.Text.of(sentences), 3, smoothing="witten-bell")
    probabilities = np.eye(5)[[1, 0, 2, 0, 3, 0, 1, 0]]
    probabilities[4, 3:] = 0.5
    decoder = CtcDecoder(tokens, model, beams=Beams(24, 0, 300, 10))
    assert decoder.decode(probabilities).text == "a b c a"
