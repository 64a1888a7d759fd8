"""Named cost columns and the start time follow a lattice through all that rebuilds it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from lattice_graphs import (
    WORDS,
    Scrambled,
    all_paths,
    assert_same_paths,
    random_lattice,
    sentence_cost,
    words_of,
)

from relattice import lattices
from relattice.core import InputError
from relattice.lattices import Lattice


def marked(seed):
    """A lattice whose further columns can be told from each arc's acoustic cost."""
    lattice = random_lattice(seed)
    columns = {"durations": 2 * lattice.acoustic, "$array": -lattice.acoustic}
    return replace(lattice.with_columns(columns), start_time=1.5 * seed)


def through_an_archive(given, folder):
    lattices.write(folder / "x.lat", given)
    return lattices.read(folder / "x.lat")


REBUILDERS = {
    "archive": through_an_archive,
    "pickle": lambda given, _: pickle.loads(pickle.dumps(given)),
    "networkx": lambda given, _: [Lattice.from_networkx(each.to_networkx()) for each in given],
    "prune": lambda given, _: [lattices.prune(each, beam=2) for each in given],
    "deduplicate": lambda given, _: [lattices.deduplicate(each) for each in given],
    "rescore": lambda given, _: lattices.rescore(given, Scrambled(2)),
}


@pytest.mark.parametrize("name", REBUILDERS)
def test_columns_and_start_times_are_kept(name, tmp_path):
    given = [marked(seed) for seed in range(5)]
    for before, after in zip(given, REBUILDERS[name](given, tmp_path), strict=True):
        assert after.start_time == before.start_time
        assert list(after.columns) == ["acoustic", "lm", "other", "durations", "$array"]
        assert np.array_equal(after.durations, 2 * after.acoustic)
        assert np.array_equal(after.columns["$array"], -after.acoustic)


def test_lattices_with_different_columns_share_an_archive(tmp_path):
    given = [random_lattice(0), marked(1), random_lattice(2).with_columns({"pitch": 3})]
    found = list(through_an_archive(given, tmp_path))
    assert [list(each.columns)[3:] for each in found] == [[], ["durations", "$array"], ["pitch"]]
    assert set(found[2].columns["pitch"]) == {3}


def test_from_arcs_sorts_extra_columns_with_their_arcs():
    lattice = Lattice.from_arcs(
        "u", WORDS, [1, 0], [2, 1], [5, 4], [20, 10], extra_columns={"pitch": [2, 1]}
    )
    assert lattice.acoustic.tolist() == [10, 20, 0]
    assert lattice.columns["pitch"].tolist() == [1, 2, 0]


def test_a_column_can_be_replaced_or_removed():
    lattice = marked(1).with_columns({"lm": 7, "durations": None, "$array": None})
    assert list(lattice.columns) == ["acoustic", "lm", "other"]
    assert set(lattice.lm) == {7}
    assert lattice.durations is None


@pytest.mark.parametrize(
    "columns", [{"x": [1.0]}, {"x": np.nan}, {"": 1}, {3: 1}, {"lm": None}], ids=str
)
def test_a_faulty_column_is_refused(columns):
    with pytest.raises(InputError, match=r"column|cost for each arc"):
        random_lattice(1).with_columns(columns)


def test_rescoring_gives_each_further_model_a_column_with_its_true_costs():
    given = [random_lattice(seed) for seed in range(12)]
    main = Scrambled(1)
    others = {"longer": Scrambled(3), "small": Scrambled(2, "ab")}
    alone = lattices.rescore(given, main)
    for plain, lattice in zip(alone, lattices.rescore(given, main, columns=others), strict=True):
        assert_same_paths(plain, lattice)
        for arcs in all_paths(lattice):
            words = words_of(lattice, arcs, unknown=True)
            for name, model in others.items():
                expected = sentence_cost(model, words)
                assert lattice.columns[name][arcs].sum() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["lm", "durations", ""])
def test_a_models_column_cannot_take_the_place_of_a_lattices_own(name):
    with pytest.raises(InputError, match="a name of its own"):
        lattices.rescore([], Scrambled(1), columns={name: Scrambled(1)})
