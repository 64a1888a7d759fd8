import math
from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_lm import costs, sentences, write

from relattice import lm
from relattice.core import InputError, InputWarning


def joined(line, left, right):
    units = []
    for unit in line:
        if units and (units[-1], unit) == (left, right):
            units[-1] = f"{left}_{right}"
        else:
            units.append(unit)
    return units


def segmented(line, phrases):
    for left, right in phrases.joins:
        line = joined(line, "_".join(left), "_".join(right))
    return line


@pytest.mark.filterwarnings("ignore:the text has only")
@given(
    st.lists(st.text("abc", min_size=1, max_size=12), min_size=1, max_size=20),
    st.integers(0, 15),
    st.booleans(),
)
def test_segmenting_applies_the_joins_one_after_another(lines, count, by_count):
    lines = list(map(list, lines))
    phrases = lm.find_phrases(lm.Text.of(lines), count, "count" if by_count else "likelihood")
    others = [*lines, list("aaaaabababccabcd")]
    assert len(phrases) <= count
    assert list(phrases.segment(lm.Text.of(others))) == [
        segmented(line, phrases) for line in others
    ]


def test_the_first_join_is_the_commonest_pair_or_the_one_that_raises_the_likelihood_most():
    lines = [*sentences(200), *[["new", "york"]] * 18]
    pairs = Counter(pair for line in lines for pair in pairwise(line))

    def likelihood(pair):
        uses = Counter(unit for line in lines for unit in (*joined(line, *pair), "</s>"))
        return sum(count * math.log(count / uses.total()) for count in uses.values())

    best = [
        next(iter(lm.find_phrases(lm.Text.of(lines), 1, by).units.values()))
        for by in ("count", "likelihood")
    ]
    assert best == [pairs.most_common(1)[0][0], max(pairs, key=likelihood)] and best[0] != best[1]


def test_phrases_join_further_and_stop_where_the_text_does():
    with pytest.warns(InputWarning, match="only 2 phrases"):
        phrases = lm.find_phrases(lm.Text.of(["a b c"] * 3), 10)
    assert ("a", "b", "c") in phrases.units.values() and len(phrases.first(1)) == 1


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_sentences_probability_is_the_sum_over_all_ways_to_cut_it(text, order):
    model = lm.train_phrase_model(text, 40, order)

    def cuts(line):
        starts = [
            name
            for length in range(1, len(line) + 1)
            if (name := "_".join(line[:length])) in model.units.vocabulary
        ]
        return (
            [[name, *rest] for name in starts for rest in cuts(line[name.count("_") + 1 :])]
            if line
            else [[]]
        )

    lines = sentences(30, seed=3)
    assert max(len(cuts(line)) for line in lines) > 4
    for line in lines:
        wanted = sum(math.exp(-costs(model.units, [units]).sum()) for units in cuts(line))
        assert costs(model, [line]).sum() == pytest.approx(-math.log(wanted), 1e-5)


def test_a_list_of_phrases_survives_its_file_and_may_be_written_plainly(text, tmp_path):
    phrases = lm.find_phrases(text, 40)
    phrases.write(tmp_path / "phrases")
    assert lm.Phrases.read(tmp_path / "phrases").joins == phrases.joins
    plain = lm.Phrases.read(write(tmp_path / "plain", [["going", "to", "be"], [], ["going", "to"]]))
    assert list(plain.units) == ["going_to", "going_to_be"]
    with pytest.raises(InputError, match=":1: expected two or more words"):
        lm.Phrases.read(write(tmp_path / "plain", [["going_to"]]))


def test_a_word_spelled_like_a_phrase_stays_a_word():
    text = lm.Text.of(["new york", "new york", "new york", "new_york", "a b", "a b"])
    assert list(lm.train_phrase_model(text, 1).phrases.units) == ["a_b"]
    with pytest.raises(InputError, match="already has the names of phrases as words: new_york"):
        lm.train_phrase_model(text, lm.Phrases([(["new"], ["york"])]))
