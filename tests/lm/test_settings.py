"""Decoding settings, which any model may carry, and what a wrapper takes over from its parts."""

import copy
import dataclasses
import math
import pickle

import pytest

from relattice import lm
from relattice.core import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")
TEXT = ["a b c", "c a b b", "b a"]
WRAPPERS = {
    "itself": lambda model: model,
    "mixture": lambda model: lm.Mixture([model, model], [1, 1]),
    "stack": lambda model: lm.Stack([model], [0.5]),
    "hot words": lambda model: lm.with_hot_words(model, ["a b"]),
    "unknown class": lambda model: lm.with_unknown_class(model, lm.Text.of(["x y z"])),
}


@pytest.fixture(scope="module")
def bigram():
    return lm.train_ngram(lm.Text.of(TEXT), 2)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_settings_survive_files_and_pickles(bigram, wrapper, tmp_path):
    plain = WRAPPERS[wrapper](bigram)
    tuned = plain.with_settings(lm_scale=7, word_penalty=0, mbr=True)
    assert not plain.settings.changed()
    lm.save(tuned, tmp_path / "tuned.lm")
    for model in (lm.load(tmp_path / "tuned.lm"), pickle.loads(pickle.dumps(tuned))):
        assert type(model) is type(plain)
        assert model.settings.changed() == {"lm_scale": 7, "word_penalty": 0, "mbr": True}
        assert model.describe()["lm_scale"] == 7


def test_a_stacks_attributes_are_views_of_its_settings(bigram):
    stack = lm.Stack.of(bigram.with_settings(lm_scale=7))
    assert stack.lm_scale == 7
    assert stack.with_settings(mbr=True).mbr
    changed = dataclasses.replace(stack, duration_weight=0.5)
    assert changed.settings.changed() == {"lm_scale": 7, "duration_weight": 0.5}
    with pytest.raises(InputError, match="lm_scale must be a finite number"):
        stack.with_settings(lm_scale=math.nan)


def test_arpa_says_that_it_drops_settings(bigram, tmp_path):
    with pytest.warns(InputWarning, match="cannot hold the model's lm_scale"):
        lm.save(bigram.with_settings(lm_scale=7), tmp_path / "tuned.arpa")


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapper_is_as_costly_as_its_part(bigram, wrapper):
    costly = copy.copy(bigram)
    costly.is_costly = True
    assert WRAPPERS[wrapper](costly).is_costly
    assert WRAPPERS[wrapper](costly).guide is None
    wrapped = WRAPPERS[wrapper](lm.Mixture([bigram, costly], [1, 1])).with_settings(lm_scale=3)
    assert not wrapped.guide.is_costly
    assert wrapped.guide.settings == wrapped.settings


def test_a_summary_is_one_short_line_with_closed_brackets(bigram):
    small = lm.Mixture([bigram, bigram], [3, 1])
    large = lm.Mixture([lm.Stack([small] * 12, [0.1] * 12), small], [1, 1])
    assert "0.750 x <2-gram" in repr(small)
    for model in (small, large, large.parts[0], lm.with_hot_words(small, ["a"])):
        assert len(repr(model)) < 140
        assert repr(model).count("<") == repr(model).count(">")
