import numpy as np
import pytest
from lattice_graphs import WORDS, all_paths, chain, cost_of, random_lattice, words_of

from relattice import lattices
from relattice.core import InputError
from relattice.lattices import Lattice, Scales
from relattice.lattices.paths import sweep

SEEDS = range(40)


def test_from_arcs_sorts_and_trims():
    lattice = Lattice.from_arcs(
        "u", WORDS, [2, 0, 1, 0, 4], [1, 2, 5, 3, 1], [5, 4, 0, 6, 7], [1, 2, 3, 4, 5]
    )
    assert lattice.targets.tolist() == [1, 2, 3]
    assert lattice.acoustic.tolist() == [2, 1, 3]
    assert lattice.best_path().words == ("a", "b")


def test_only_epsilon_enters_the_end_and_markers_are_on_no_arc():
    lattice = Lattice.from_arcs("u", WORDS, [0, 1, 2], [1, 2, 3], [1, 2, 4], 1.0)
    assert lattice.words.tolist() == [0, 0, 4, 0]


def test_huge_node_numbers_take_no_memory():
    assert Lattice.from_arcs(
        "u", WORDS, [0, 10**9], [10**9, 2 * 10**9], [4, 5], 0
    ).best_path().words == ("a", "b")


@pytest.mark.parametrize(
    ("arcs", "cause"),
    [
        (([0, 1, 2, 2], [1, 2, 1, 3], [4, 4, 4, 0], 0), "cycle"),
        (([0, 2], [1, 3], [4, 0], 0), "no path"),
        (([0], [1], [4], np.inf), "no path"),
        (([0], [1], [4], np.nan), "NaN"),
        (([0], [1], [99], 0), "not in the vocabulary"),
        (([0], [-1], [4], 0), "whole numbers"),
        (([0, 1], [1], [4], 0), "differ in length"),
    ],
)
def test_bad_arcs_are_refused(arcs, cause):
    with pytest.raises(InputError, match=cause):
        Lattice.from_arcs("u", WORDS, *arcs)


def test_best_path_and_sweep_equal_brute_force():
    grid = [Scales(scale, penalty) for scale in (0, 0.3, 5) for penalty in (-9, 0, 9)]
    for lattice in map(random_lattice, SEEDS):
        for scales, ids in zip(grid, sweep(lattice, grid), strict=True):
            best = min(all_paths(lattice), key=lambda arcs: cost_of(lattice, arcs, scales))
            path = lattice.best_path(scales)
            assert path.cost == pytest.approx(cost_of(lattice, best, scales))
            assert path.words == words_of(lattice, best) == tuple(WORDS[id] for id in ids)


def test_posteriors_equal_brute_force():
    for lattice in map(random_lattice, SEEDS):
        expected, total = np.zeros(lattice.arc_count), 0
        for arcs in all_paths(lattice):
            weight = np.exp(-cost_of(lattice, arcs) / 2)
            expected[arcs] += weight
            total += weight
        np.testing.assert_allclose(lattices.posteriors(lattice), expected / total, atol=1e-9)


def distance(one, other):
    row = list(range(len(other) + 1))
    for index, word in enumerate(one, 1):
        before, row = row, [index]
        for place, rival in enumerate(other):
            row.append(min(before[place] + (word != rival), before[place + 1] + 1, row[place] + 1))
    return row[-1]


def test_oracle_equals_brute_force():
    for seed, lattice in enumerate(map(random_lattice, SEEDS)):
        reference = list(np.random.default_rng(seed).choice(list("abcdz"), seed % 6))
        ranks = [
            (distance(words_of(lattice, arcs), reference), cost_of(lattice, arcs))
            for arcs in all_paths(lattice)
        ]
        path = lattices.oracle(lattice, [word.upper() for word in reference])
        assert (path.errors, path.cost) == pytest.approx(min(ranks))
        assert distance(path.words, reference) == path.errors


def test_beam_keeps_exactly_the_arcs_of_good_paths():
    for lattice in map(random_lattice, SEEDS):
        limit = lattice.best_path().cost + 2 * 3.0
        good = {
            arc for arcs in all_paths(lattice) if cost_of(lattice, arcs) <= limit for arc in arcs
        }
        assert sorted(lattices.prune(lattice, beam=3.0).acoustic) == sorted(
            lattice.acoustic[list(good)]
        )


def test_density_bounds_the_arcs_and_keeps_the_best_path():
    for lattice in map(random_lattice, SEEDS):
        best = lattice.best_path()
        for density in (0, 0.3):
            pruned = lattices.prune(lattice, density=density)
            assert pruned.arc_count <= max(density * lattice.frames, len(best.arcs))
            assert pruned.best_path().cost == pytest.approx(best.cost)


def test_timed_words_have_posteriors_as_confidences():
    lattice = chain("u", {"a": 0, "b": np.log(3)}, {"[noise]": 0}, {"a": 0}, frame_shift=0.03)
    assert lattices.timed_words(lattice) == [
        ("a", 0.0, 0.3, pytest.approx(0.75)),
        ("a", 0.6, 0.3, pytest.approx(1)),
    ]


def test_a_word_is_supported_by_its_copies_at_nearby_times():
    lattice = Lattice.from_arcs(
        "u", WORDS, [0, 0, 1, 2], [1, 2, 3, 3], [4, 4, 5, 6], [0, 0, 0, 1e-4], times=[0, 9, 11, 20]
    )
    assert [word.confidence for word in lattices.timed_words(lattice)] == pytest.approx(
        [1, 0.5], abs=1e-3
    )
