"""Word association, the improved trigram and the two together, against plain formulas."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
from plain_lm import costs_by, scores, sentences, write

from relattice import lm
from relattice.core import InputError
from relattice.lm.association.similarity import read_groups


def frequencies(lines):
    uses = Counter(word for line in lines for word in (*line, "</s>"))
    return {
        word: count / (uses.total() + 0.5) for word, count in uses.items()
    }  # <unk> has half a count


def association(lines, least, delta):
    pairs = Counter(pair for line in lines for pair in combinations([*line, "</s>"], 2))
    pairs, totals, unigram = (
        {pair: count for pair, count in pairs.items() if count >= least},
        Counter(),
        frequencies(lines),
    )
    for (first, _), count in pairs.items():
        totals[first] += count

    def score(word, history):
        shares = [pairs[each, word] / totals[each] for each in history if (each, word) in pairs]
        shares = [share for share in shares if share >= delta]
        binomials = [math.comb(2 * len(shares), m) for m in range(1, len(shares) + 1)]
        return (
            sum(k / sum(binomials) * share for k, share in zip(binomials, shares, strict=True))
            or unigram[word]
        )

    return score


def test_association_on_a_text_worked_by_hand():
    model = lm.train_association(lm.Text.of(["a b c", "a a c"]), least_count=1, delta=0)
    # a is the first of 8 pairs, 3 of them with c; b of 2, one with c.
    # With l = 2 the weights are 4/10 and 6/10.
    assert math.exp(-scores(model, [["a", "b", "c"]])[2]) == pytest.approx(0.4 * 3 / 8 + 0.6 / 2)


@pytest.mark.parametrize(("least", "delta"), [(1, 0), (10, 0.05), (3, 0.2), (10_000, 0)])
def test_association_equals_the_formula_also_where_the_binomials_overflow(text, least, delta):
    held_out = [*sentences(15, seed=3), ["w0", "w1", "w2"] * 50]
    model = lm.train_association(text, least_count=least, delta=delta, jobs=2)
    wanted = costs_by(association(list(text), least, delta), held_out)
    assert scores(model, held_out) == pytest.approx(wanted, 1e-5)
    assert scores(model.trimmed(), held_out) == pytest.approx(wanted, 1e-5)


def test_delta_is_the_best_on_dev(text, dev):
    model = lm.train_association(text, dev=dev, least_count=2)
    rivals = [lm.perplexity(replace(model, delta=delta), dev).ppl for delta in (1e-5, 1e-2, 3e-2)]
    assert lm.perplexity(model, dev).ppl <= min(rivals) + 1e-6 < max(rivals)


def test_the_two_integrated_forms(text, dev):
    lines, base, wa = (
        sentences(15, seed=3),
        lm.train_ngram(text),
        lm.train_association(text, least_count=2),
    )
    plain, associated = scores(base, lines), scores(wa, lines)
    rarity = np.array(costs_by(lambda word, _: frequencies(list(text))[word], lines))
    assert scores(lm.integrate(base, wa, form="paper"), lines) == pytest.approx(
        plain + associated, 1e-5
    )
    assert scores(lm.integrate(base, wa, gain=0.3), lines) == pytest.approx(
        plain + 0.3 * (associated - rarity), abs=1e-5
    )
    fitted = lm.perplexity(lm.integrate(base, wa, dev), dev).ppl
    too_high = lm.perplexity(lm.integrate(base, wa, gain=1.5), dev).ppl
    assert fitted <= lm.perplexity(base, dev).ppl + 1e-4 < too_high


def test_a_text_without_sentence_breaks_is_refused():
    with pytest.raises(InputError, match=r"sentence 2: it has 10,001 words.*--split-sentences"):
        lm.train_association(lm.Text.of(["a", "a " * 10_001]))


@pytest.mark.parametrize(("uniform", "divided"), [(False, False), (True, True)])
def test_the_improved_trigram_equals_the_formulas(text, uniform, divided):
    lines, held_out, unigram = list(text), sentences(40, seed=3), frequencies(list(text))
    groups = [["w1", "w4", "w5"], ["w5", "w2"], ["w9", "stranger"]]
    classes = {"w0": "L", "w3": "L", "w1": "R", "w6": "R", "w2": "B", "w7": "B", "w4": "plain"}
    left, right = (
        {word: name for word, name in classes.items() if name in names} for names in ("LB", "RB")
    )
    pairs = Counter(
        (right.get(u, u), left.get(w, w))
        for line in lines
        for u, w in pairwise(["<s>", *line, "</s>"])
    )
    triples = Counter(
        tuple(("<s>", "<s>", *line, "</s>")[at : at + 3])
        for line in lines
        for at in range(len(line) + 1)
    )

    def score(word, history):
        before = ("<s>", *history)[-2:]
        u = right.get(before[1], before[1])
        bigram = pairs[u, left.get(word, word)] / sum(
            count for pair, count in pairs.items() if pair[0] == u
        )
        if word in left:
            members = [other for other in left if left[other] == left[word]]
            bigram *= (
                1 / len(members) if uniform else unigram[word] / sum(map(unigram.get, members))
            )
        elif divided and before[1] in right:
            bigram /= 2
        similar = {word, *(other for group in groups if word in group for other in group)}
        seen, total = (
            [triples[*before, other] for other in similar],
            sum(n for key, n in triples.items() if key[:2] == before),
        )
        borrowed = sum(count * count / total for count in seen) / sum(seen) if sum(seen) else 0
        return 0.1 * unigram[word] + 0.3 * bigram + 0.6 * borrowed

    special = lm.SpecialClasses(classes, {"L": "left", "R": "right", "B": "both"}, uniform, divided)
    model = lm.train_improved_trigram(
        text, similar=groups, special=special, weights=[0.1, 0.3, 0.6]
    )
    assert scores(model, held_out) == pytest.approx(costs_by(score, held_out), 1e-5)


def test_its_weights_are_the_best_on_normalised_perplexity(text, dev):
    model = lm.train_improved_trigram(text, dev, similar=lm.similar_words(text, 3))
    moved = [model.reweighted(model.weights + 0.1 * np.eye(3)[which]) for which in range(3)]
    assert lm.perplexity(model, dev).ppl < min(lm.perplexity(other, dev).ppl for other in moved)


def test_files_of_special_classes_and_similar_words(tmp_path):
    path = write(
        tmp_path / "file", [["number", "Both", "one", "two"], [], ["number", "both", "six"]]
    )
    assert lm.SpecialClasses.read(path) == lm.SpecialClasses(
        dict.fromkeys(["one", "two", "six"], "number"), {"number": "both"}
    )
    with pytest.raises(InputError, match=":2: expected a class, one side"):
        lm.SpecialClasses.read(write(path, [["number", "both"], ["one", "two"]]))
    with pytest.raises(InputError, match=":1: a line may list 1,000"):
        read_groups(write(path, [map(str, range(1001))]))
