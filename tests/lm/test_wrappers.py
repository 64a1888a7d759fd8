"""The papers' models that wrap others pass on what rescoring must know of their parts."""

import math
import pickle
from dataclasses import replace

import pytest
from plain_lm import costs, masses

from relattice import lm
from relattice.core import InputError

WRAPPERS = {
    "adaptive": lambda model, text: lm.adaptive_mixture(model, 20),
    "self-adapting": lm.self_adapting,
    "lma prime": lambda model, text: lm.LmaPrime(model, lm.train_classes(text, 4), 0.9, 0.1),
}


@pytest.fixture
def quick(text):
    return [lm.train_ngram(text, order) for order in (1, 3)]


@pytest.fixture
def costly(text):
    model = lm.train_ngram(text, 4)
    model.is_costly = True
    return model


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_costly_part_is_noticed_and_left_out_of_the_guide(wrap, text, held_out, quick, costly):
    model = wrap(lm.mix([*quick, costly], weights=[1, 2, 3]), text).with_settings(lm_scale=9)
    without = wrap(lm.mix(quick, weights=[1, 2]), text)
    assert model.is_costly
    assert model.history == 3
    assert not model.guide.is_costly
    assert model.guide.settings.lm_scale == 9
    assert costs(model.guide, held_out) == pytest.approx(costs(without, held_out), abs=1e-5)
    assert not without.is_costly
    assert without.guide is without
    assert pickle.loads(pickle.dumps(model)).is_costly


def test_with_only_costly_parts_there_is_no_guide(costly):
    assert lm.adaptive_mixture(lm.mix([costly, costly], weights=[1, 1])).guide is None


def test_a_guide_with_fewer_words_still_adapts(text, held_out, costly):
    small = lm.train_ngram(text, 2, 10)
    with pytest.warns(UserWarning, match="vocabularies differ"):
        guide = lm.self_adapting(lm.mix([costly, small], weights=[1, 1]), text).guide
    assert guide.vocabulary == small.vocabulary
    assert masses(guide, held_out[:3]) == pytest.approx(1, abs=1e-4)


def test_a_model_with_no_list_of_words_cannot_adapt_itself(text, costly):
    costly.knows_all_words = True
    with pytest.raises(InputError, match="mix this one with an n-gram"):
        lm.self_adapting(costly, text)


def test_association_joins_a_stack_that_has_guide_weights(text, quick, costly):
    stack = replace(lm.Stack([quick[1], costly], [0.4, 0.6], mbr=True), guide_weights=[0.9, 0])
    joined = lm.integrate(stack, lm.train_association(text), gain=0.25)
    assert joined.settings.mbr
    assert math.isclose(joined.guide.weights[0], 0.9)
    assert joined.guide.weights[1:] == [0.25, -0.25]
