"""Word classes, class n-grams, LMA and LMA'."""

import math
import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from plain_lm import costs, costs_by, interpolated, sentences, states_along, write

from relattice import lm
from relattice.core import InputError, InputWarning

THIRDS = {f"w{number}": "xyz"[number % 3] for number in range(30)}


def likelihood(lines, classes):
    """Of the class bigram, less what no classing changes."""
    pairs = Counter(
        pair for line in lines for pair in pairwise(["<s>", *map(classes.get, line), "</s>"])
    )
    firsts, seconds = Counter(), Counter()
    for (first, second), count in pairs.items():
        firsts[first] += count
        seconds[second] += count
    return sum(
        sign * n * math.log(n)
        for sign, each in ((1, pairs), (-1, firsts), (-1, seconds))
        for n in each.values()
    )


@pytest.mark.parametrize("seed", range(3))
def test_no_single_move_improves_the_classes_that_exchange_finds(seed):
    lines = sentences(200, 14, seed)
    found = dict(lm.cluster_words(lm.Text.of(lines), 4, passes=50, seed=seed))
    moved = (
        likelihood(lines, found | {word: name}) for word in found for name in set(found.values())
    )
    assert max(moved) == pytest.approx(likelihood(lines, found))


def test_exchange_keeps_the_parts_of_speech_of_a_small_grammar_apart():
    rng, kinds = (
        random.Random(0),
        [[f"{kind}{number}" for number in range(9)] for kind in "abcdefgh"],
    )
    lines = [[rng.choice(kind) for kind in kinds[rng.randrange(3) :]] for _ in range(600)]
    found = lm.cluster_words(lm.Text.of(lines), 16)
    assert len({(name, word[0]) for word, name in found.items()}) == len(set(found.values()))


@pytest.mark.parametrize("order", [1, 3, 5])
def test_a_class_ngram_is_the_words_share_times_kneser_ney_over_classes(text, order):
    lines, held_out = list(text), sentences(20, seed=3)
    of_classes = interpolated(
        [[THIRDS[word] for word in line] for line in lines], order, "kneser-ney"
    )
    uses = Counter(word for line in lines for word in line)

    def probability(word, history):
        share = (
            uses[word] / sum(uses[other] for other in uses if THIRDS[other] == THIRDS[word])
            if word in uses
            else 1
        )
        return share * of_classes(
            THIRDS.get(word, word), tuple(THIRDS.get(each, each) for each in history)
        )

    assert costs(lm.train_classes(text, THIRDS, order), held_out) == pytest.approx(
        costs_by(probability, held_out), 1e-5
    )


def test_lma_prime_gives_the_likely_classes_their_share(text, held_out):
    words, classes = lm.train_ngram(text), lm.train_classes(text, THIRDS)
    rows = {}
    for name, model in {
        "words": words,
        "classes": classes,
        "both": lm.LmaPrime(words, classes, 0.6, 0.1),
    }.items():
        scorer = model.scorer(text.vocabulary)
        rows[name] = np.exp(-scorer.distribution(states_along(scorer, held_out))[:, 2:])
    names = np.array([THIRDS.get(word, word) for word in text.vocabulary.words[2:]])
    for by_word, by_class, found in zip(*rows.values(), strict=True):
        likely = []
        for name in sorted(set(names), key=lambda name: -by_class[names == name].sum()):
            likely += [name] * bool(by_class[np.isin(names, likely)].sum() < 0.6)
        inside = np.isin(names, likely)
        wanted = by_word * np.where(
            inside, 0.9 / by_word[inside].sum(), 0.1 / by_word[~inside].sum()
        )
        assert found == pytest.approx(wanted, 1e-4)


def test_lma_beats_both_of_its_parts_on_dev(text, dev):
    model = lm.train_lma(text, dev, THIRDS)
    assert lm.perplexity(model, dev).ppl < min(lm.perplexity(part, dev).ppl for part in model.parts)


def test_classes_from_tags_and_from_files(tmp_path):
    tagged = write(
        tmp_path / "tagged", [["run/VB", "and/or/CC", "run/NN", "run/VB", "The/DT", "oops"]]
    )
    with pytest.warns(InputWarning, match='1 token with no tag, such as "oops" on line 1'):
        classes = lm.WordClasses.from_tagged(tagged)
    classes.write(tmp_path / "classes")
    assert dict(lm.WordClasses.read(tmp_path / "classes")) == {
        "run": "VB",
        "and/or": "CC",
        "The": "DT",
    }
    with pytest.warns(InputWarning, match="no class is given for 2 words"):
        model = lm.train_classes(lm.Text.of(["THE run new", "run other"]), classes)
    assert model.describe()["classes"] == 3


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a x", "b"], r':2: expected "word class"'),
        (["a x", "a y"], ':2: "a" is already in'),
        ([], "no words"),
    ],
)
def test_faults_in_a_file_of_classes(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        lm.WordClasses.read(write(tmp_path / "classes", [[line] for line in lines]))
