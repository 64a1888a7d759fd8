"""The algorithms compare and show words by the one rule for their form, and keep every column."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from lattice_graphs import all_paths, chain, random_lattice, words_of

from relattice import lattices
from relattice.core import InputWarning
from relattice.lattices.algorithms.oracle import closest_path


@pytest.mark.parametrize(
    ("word", "reference", "errors"),
    [
        ("izmir", "İzmir", 0),
        ("\u0131ş\u0131k", "IŞIK", 0),
        ("straße", "STRASSE", 0),
        ("Masse", "Maße", 1),
        ("café", "CAFE\u0301", 0),
    ],
)
def test_the_oracle_ignores_case_and_unicode_form(word, reference, errors):
    assert lattices.oracle(chain("u", {word: 0}), reference).errors == errors


def distance(one, other):
    row = list(range(len(other) + 1))
    for index, item in enumerate(one, 1):
        above, row = row, [index]
        for place, rival in enumerate(other):
            row.append(min(row[-1] + 1, above[place + 1] + 1, above[place] + (item != rival)))
    return row[-1]


def test_an_oracle_in_other_units_agrees_with_brute_force():
    units = {"a": "xy", "b": "", "c": "y", "d": "zxz"}
    for seed in range(40):
        lattice = random_lattice(seed)
        reference = np.random.default_rng(seed).choice(list("xyz"), seed % 7).tolist()
        errors = {
            tuple(arcs): distance("".join(map(units.get, words_of(lattice, arcs))), reference)
            for arcs in all_paths(lattice)
        }
        path = closest_path(lattice, reference, None, units.get)
        assert path.errors == errors[tuple(path.arcs.tolist())] == min(errors.values())


def test_systems_in_different_cases_vote_together():
    one = chain("u", {"GOOD": 0.1, "COULD": 0}, {"[noise]": 0})
    other = chain("u", {"good": 0.1, "wood": 0})
    with pytest.warns(InputWarning, match="different cases"):
        (joined,) = lattices.combine([[one], [other]])
    (slot,) = lattices.confusion_network(joined).slots
    assert slot[0].word == "GOOD"
    assert {each.word for each in slot} == {"GOOD", "COULD", "WOOD"}


@pytest.mark.parametrize(
    "change",
    [
        lambda lattice: lattices.prune(lattice, beam=1),
        lattices.deduplicate,
        lambda lattice: next(lattices.combine([[lattice], [lattice]])),
    ],
)
def test_columns_and_the_start_time_are_kept(change):
    lattice = replace(random_lattice(3), start_time=12.5, recording="talk")
    changed = change(lattice.with_columns({"durations": 2 * lattice.lm, "mine": -lattice.lm}))
    assert (changed.start_time, changed.recording) == (12.5, "talk")
    np.testing.assert_allclose(changed.durations, 2 * changed.lm)
    np.testing.assert_allclose(changed.columns["mine"], -changed.lm)


@pytest.mark.parametrize(("words", "direction"), [("good day", 1), ("صباح الخير", -1)])
def test_a_drawing_runs_in_the_direction_of_its_script(words, direction):
    first, second = words.split()
    picture = ElementTree.fromstring(lattices.draw(chain("u", {first: 0}, {second: 0})))
    x = {element.text: int(element.get("x")) for element in picture.findall(".//{*}text")}
    assert np.sign(x[second] - x[first]) == direction
