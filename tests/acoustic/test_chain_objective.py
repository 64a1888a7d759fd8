"""Lattice-free MMI against a sum over every path, one by one."""

from itertools import product

import numpy as np
import pytest

from relattice.acoustic.chain.objective import LEAK, PhoneGraph, Supervision, lattice_free_mmi

CHUNKS, STEPS, DENSITIES = 2, 3, 5
PAIRS = np.array([[1, 1, 1], [1, 4, 3], [4, 1, 2], [4, 6, 5], [6, 1, 4]], np.int32)
TYING = np.random.default_rng(0).integers(DENSITIES, size=(8, 2)).astype(np.int32)
GRAPH = PhoneGraph.of(PAIRS, TYING)
ARCS = np.array([[1 / 4, 3 / 4, 0], [2 / 7, 0, 5 / 7], [1, 0, 0]])
EMITS = TYING[[1, 4, 6]]


def supervision(states, begins, ends):
    return Supervision(*(np.array(each, np.int32) for each in (states, begins, ends)))


SAID = supervision(states=[0, 1, 2, 0, 0], begins=[-1, 0, 1, 3, 4], ends=[2, 4, 5, 6, 8])


def any_phones(likelihoods):
    """At each step a path may leak to any state, and then stays or takes an arc."""
    moves = list(product([None, 0, 1, 2], [None, 0, 1, 2]))
    total = 0.0
    for state, path in product(range(3), product(moves, repeat=STEPS)):
        weight = float(GRAPH.initial[state])
        for row, (leak, target) in zip(likelihoods, path, strict=True):
            if leak is not None:
                state = leak
                weight *= LEAK * float(GRAPH.initial[leak])
            if target is None:
                weight *= row[EMITS[state, 1]]
            else:
                weight *= ARCS[state, target] * row[EMITS[target, 0]]
                state = target
        total += weight
    return total


def said_phones(likelihoods, start):
    total = 0.0
    heard = np.flatnonzero((SAID.ends > start) & (SAID.begins < start + STEPS))
    for phone, moves in product(heard, product([False, True], repeat=STEPS)):
        weight = float(GRAPH.initial[SAID.states[phone]])
        for time, moves_on in enumerate(moves):
            phone += moves_on
            if phone not in heard or not SAID.begins[phone] <= start + time < SAID.ends[phone]:
                weight = 0.0
                break
            state = SAID.states[phone]
            weight *= likelihoods[time, EMITS[state, 0 if moves_on else 1]]
            if moves_on:
                weight *= ARCS[SAID.states[phone - 1], state]
        total += weight
    return total


def brute_force(scores, chunk):
    likelihoods = np.exp(scores.astype(np.float64))
    return np.log(said_phones(likelihoods, chunk * STEPS) / any_phones(likelihoods))


@pytest.fixture
def scores():
    return np.random.default_rng(1).normal(0, 2, (CHUNKS, STEPS, DENSITIES)).astype(np.float32)


def test_the_objective_equals_the_sum_over_all_paths(scores):
    expected = [brute_force(scores[chunk], chunk) for chunk in range(CHUNKS)]
    found = lattice_free_mmi(scores, GRAPH, SAID).log_probabilities
    assert found == pytest.approx(expected, abs=1e-5)
    assert max(found) < 0


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_the_gradient_equals_finite_differences_of_that_sum(scores, chunk):
    outcome = lattice_free_mmi(scores, GRAPH, SAID)
    expected = np.zeros((STEPS, DENSITIES))
    here = brute_force(scores[chunk], chunk)
    for place in np.ndindex(expected.shape):
        moved = scores[chunk].astype(np.float64)
        moved[place] += 1e-6
        expected[place] = (brute_force(moved, chunk) - here) / 1e-6
    gradient = outcome.numerator[chunk] - outcome.denominator[chunk]
    np.testing.assert_allclose(gradient, expected, atol=1e-4)
    np.testing.assert_allclose(outcome.numerator.sum(axis=2), 1, atol=1e-5)


def test_a_chunk_whose_phones_do_not_fit_has_no_gradient(scores):
    crowded = supervision([0, 1, 2, 0, 0], begins=[0, 1, 1, 2, 3], ends=[1, 2, 2, 4, 6])
    outcome = lattice_free_mmi(scores, GRAPH, crowded)
    assert outcome.log_probabilities[0] == -np.inf
    assert not outcome.numerator[0].any() and not outcome.denominator[0].any()
    assert outcome.numerator[1].sum() == pytest.approx(STEPS)


def test_extreme_scores_stay_finite(scores):
    outcome = lattice_free_mmi(scores * 1000, GRAPH, SAID)
    assert np.isfinite(outcome.log_probabilities).all()
    np.testing.assert_allclose(outcome.denominator.sum(axis=2), 1, atol=1e-3)
