from collections import Counter
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from lattice_graphs import (
    WORDS,
    all_paths,
    assert_same_paths,
    chain,
    cost_of,
    random_lattice,
    words_of,
)

from relattice import lattices
from relattice.core import InputError, InputWarning, Vocabulary
from relattice.lattices import Lattice, Scales

FEW_WORDS = Vocabulary(["a", "b", "[noise]"])
LATTICES = [(seed, FEW_WORDS if seed % 2 else WORDS, 10) for seed in range(40)]


def best_of_each_string(lattice, unknown=False):
    best = {}
    for arcs in sorted(all_paths(lattice), key=lambda arcs: cost_of(lattice, arcs)):
        best.setdefault(words_of(lattice, arcs, unknown), arcs)
    return best


def test_nbest_equals_brute_force():
    for lattice in (random_lattice(*each) for each in LATTICES):
        expected = list(best_of_each_string(lattice).items())
        for n in (3, 10**6):
            paths = lattices.nbest(lattice, n)
            assert [(path.words, path.arcs.tolist()) for path in paths] == expected[:n]
            assert [path.lm for path in paths] == pytest.approx(
                [lattice.lm[arcs].sum() for _, arcs in expected[:n]]
            )


def test_nbest_of_a_huge_lattice_of_ties_and_duplicates():
    sources = np.repeat(np.arange(200), 4)
    lattice = Lattice.from_arcs("u", WORDS, sources, sources + 1, np.tile([4, 4, 5, 5], 200), 0.1)
    assert len({path.words for path in lattices.nbest(lattice, 500)}) == 500


@pytest.mark.parametrize("beam", [None, 3.0])
def test_deduplicating_leaves_each_string_its_best_path(beam):
    for lattice in (random_lattice(*each) for each in LATTICES):
        result = lattices.deduplicate(lattice, beam)
        assert (
            max(Counter(words_of(result, arcs, True) for arcs in all_paths(result)).values()) == 1
        )
        found, limit = (
            best_of_each_string(result, True),
            lattice.best_path().cost + 2 * (beam or np.inf),
        )
        for words, arcs in best_of_each_string(lattice, True).items():
            if cost_of(lattice, arcs) < limit:
                assert result.acoustic[found[words]].tolist() == lattice.acoustic[arcs].tolist()
                assert (
                    result.times[result.targets[found[words]]].tolist()
                    == lattice.times[lattice.targets[arcs]].tolist()
                )


def test_deduplicating_narrows_the_beam_before_it_runs_out_of_room(monkeypatch):
    monkeypatch.setattr("relattice.lattices.algorithms.deduplication.MIN_ARC_LIMIT", 0)
    random, sources = np.random.default_rng(0), np.repeat(np.arange(60), 6)
    targets = np.minimum(sources + np.tile([1, 2, 3], 120), 60)
    lattice = Lattice.from_arcs(
        "u", WORDS, sources, targets, random.integers(4, 6, 360), random.random(360)
    )
    with pytest.warns(InputWarning, match="within a beam of"):
        result = lattices.deduplicate(lattice)
    assert result.arc_count < 25 * lattice.arc_count
    assert result.best_path().cost == pytest.approx(lattice.best_path().cost)


def sentences(id, chances, **properties):
    """A lattice with a separate path for each sentence, of the given probability."""
    vocabulary, arcs, times = Vocabulary("".join(chances)), [], [0]
    end = 1 + sum(map(len, chances))
    for words, chance in chances.items():
        nodes = [0, *range(len(times), len(times) + len(words))]
        arcs += [
            (*pair, vocabulary.id(word), 0)
            for *pair, word in zip(nodes, nodes[1:], words, strict=False)
        ]
        arcs.append((nodes[-1], end, 0, -np.log(chance)))
        times += range(10, 10 * len(words) + 1, 10)
    return Lattice.from_arcs(
        id, vocabulary, *zip(*arcs, strict=True), times=[*times, max(times)], **properties
    )


def test_least_risk_is_not_the_likeliest_sentence():
    lattice = sentences("u", {"abc": 0.4, "adx": 0.3, "ady": 0.3})
    network = lattices.confusion_network(lattice)
    assert (lattice.best_path().words, network.words) == (tuple("abc"), tuple("adc"))
    assert network.slots[1] == [
        ("d", 0.1, 0.1, pytest.approx(0.6)),
        ("b", 0.1, 0.1, pytest.approx(0.4)),
    ]
    assert network.expected_errors == pytest.approx(1.0, abs=1e-4)


def test_least_risk_can_drop_and_add_words():
    assert lattices.confusion_network(
        sentences("u", {"axc": 0.4, "ac": 0.35, "ab": 0.25})
    ).words == tuple("ac")
    assert lattices.confusion_network(
        sentences("u", {"ac": 0.4, "abc": 0.35, "abd": 0.25})
    ).words == tuple("abc")


def test_each_slot_sums_to_one():
    for lattice in (random_lattice(*each) for each in LATTICES):
        for slot in lattices.confusion_network(lattice).slots:
            assert sum(word.confidence for word in slot) == pytest.approx(1)


def test_combined_systems_have_their_weights_whatever_their_scales():
    one = chain("u", {"a": 500, "b": 500 + 10 * np.log(3)}, scales=Scales(10, 7))
    other = chain("u", {"c": np.log(4), "b": 0}, frame_shift=0.03)
    (joined,) = lattices.combine([[one], [other]], [1, 3])
    (slot,) = lattices.confusion_network(joined).slots
    expected = {"b": 0.25 * 0.25 + 0.75 * 0.8, "a": 0.25 * 0.75, "c": 0.75 * 0.2}
    assert {word.word: word.confidence for word in slot} == pytest.approx(expected, abs=1e-4)
    assert joined.frames == 30


def test_systems_are_matched_by_id_and_no_utterance_is_lost():
    one, other = (
        [chain(id, {word: 0}) for id in ids] for ids, word in (("xyz", "a"), ("zwx", "b"))
    )
    with pytest.warns(InputWarning, match="2 utterances: y, w"):
        joined = list(lattices.combine([one, other]))
    assert [(each.id, len(all_paths(each))) for each in joined] == [
        ("x", 2),
        ("y", 1),
        ("z", 2),
        ("w", 1),
    ]


def test_statistics_worked_by_hand():
    figures = lattices.statistics(
        [chain("u", {"a": 0, "b": 0}, dict.fromkeys("abcde", 0)), chain("v", {"f": 0})]
    )
    assert (figures.lattices, figures.nodes, figures.arcs, figures.distinct_words) == (2, 7, 10, 6)
    assert (figures.log10_paths, figures.seconds, figures.density, figures.depth) == pytest.approx(
        (0.5, 0.3, 1 / 3, 8 / 3)
    )


def test_a_drawing_is_svg_in_which_words_stay_text():
    picture = ElementTree.fromstring(
        lattices.draw(chain("<u>", {"<b>&\x01": 0, "no": 9, "maybe": 1}), max_arcs=3)
    )
    texts = [element.text for element in picture.findall(".//{*}text") if element.text]
    assert sorted(texts) == ["<b>&\ufffd", "<u>: 3 of 4 arcs, LM scale 1", "maybe"]


def test_networkx_agrees_and_comes_back():
    for lattice in map(random_lattice, range(10)):
        graph = lattice.to_networkx()
        shortest = nx.shortest_path_length(graph, 0, lattice.node_count - 1, "weight")
        assert shortest == pytest.approx(lattice.best_path().cost)
        back = Lattice.from_networkx(graph)
        assert_same_paths(back, lattice)
        assert (back.id, back.scales, back.times.tolist()) == (
            lattice.id,
            lattice.scales,
            lattice.times.tolist(),
        )


def test_any_graph_with_one_start_and_one_end_is_a_lattice():
    graph = nx.DiGraph([("y", "z", {"word": "day"}), ("x", "y", {"word": "good", "weight": 2})])
    path = Lattice.from_networkx(graph).best_path()
    assert (path.words, path.cost) == (("good", "day"), 2)
    graph.add_edge("x", "w")
    with pytest.raises(InputError, match="one start and one end"):
        Lattice.from_networkx(graph)
