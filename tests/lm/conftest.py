import warnings

import pytest
from plain_lm import sentences

from relattice import lm


@pytest.fixture(autouse=True)
def _tiny_texts_are_meant():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the text is too small")
        warnings.filterwarnings("error", category=RuntimeWarning)
        yield


@pytest.fixture
def text():
    return lm.Text.of(sentences())


@pytest.fixture
def dev():
    return lm.Text.of(sentences(80, seed=1))


@pytest.fixture
def held_out():
    return [*sentences(25, seed=2), ["w1", "never-seen", "w2"]]
