"""Words that workers choose without making lattices must be those of the lattices."""

import gzip
import warnings
from dataclasses import replace

import numpy as np
import pytest
from lattice_graphs import (
    WORDS,
    Scrambled,
    all_paths,
    chain,
    random_lattice,
    sentence_cost,
    words_of,
    write_text,
)

from relattice import core, lattices, lm
from relattice.core import InputError, InputWarning
from relattice.lattices.rescoring import ngram_search
from relattice.lm.heard import Heard, Recording, heard_by_neighbours


@pytest.fixture(scope="module")
def ngrams(tmp_path_factory):
    text = write_text(tmp_path_factory.mktemp("lm") / "text")
    return {order: lm.train_ngram(text, order, smoothing="witten-bell") for order in (1, 2, 3, 4)}


@pytest.fixture
def searches(monkeypatch):
    """For each call of the n-gram search, whether it gave paths."""
    outcomes = []
    best_paths = ngram_search.best_paths

    def watched(*arguments):
        paths = best_paths(*arguments)
        outcomes.append(paths is not None)
        return paths

    monkeypatch.setattr(ngram_search, "best_paths", watched)
    return outcomes


def written(tmp_path, rescored, **options):
    """The words by id, and the warnings."""
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        lattices.write_hypotheses(tmp_path / "words.txt", rescored(), **options)
    lines = (tmp_path / "words.txt").read_text().splitlines()
    return lines, [str(each.message) for each in given]


def assert_both_ways_agree(tmp_path, given, model, mbr=False, **options):
    at_once = written(tmp_path, lambda: lattices.rescore(given, model, **options), mbr=mbr)
    in_turn = written(tmp_path, lambda: list(lattices.rescore(given, model, **options)), mbr=mbr)
    assert at_once == in_turn
    assert len(at_once[0]) == len(given)
    return at_once[1]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_search_finds_the_path_that_brute_force_does(tmp_path, ngrams, searches, order):
    model = ngrams[order]
    given = [random_lattice(seed) for seed in range(60)]

    def cost(lattice, arcs):
        graph = lattice.other[arcs].sum() + sentence_cost(model, words_of(lattice, arcs, True))
        return (
            lattice.acoustic[arcs].sum() + 2 * graph + 0.5 * np.count_nonzero(lattice.words[arcs])
        )

    best = [min(all_paths(each), key=lambda arcs, each=each: cost(each, arcs)) for each in given]
    lines, _ = written(tmp_path, lambda: lattices.rescore(given, model))
    assert [tuple(line.split()[1:]) for line in lines] == [
        tuple(words_of(lattice, arcs)) for lattice, arcs in zip(given, best, strict=True)
    ]
    assert searches == [True]


@pytest.mark.parametrize(
    ("old_order", "options", "is_searched"),
    [
        (2, {}, True),
        (2, {"exact_old_lm": True}, False),
        (3, {}, False),
        (2, {"beam": 1.0}, False),
        (None, {"graph_cost": "add"}, True),
        (None, {"graph_cost": "replace"}, True),
    ],
)
def test_kaldis_graph_costs(tmp_path, ngrams, searches, old_order, options, is_searched):
    given = [random_lattice(seed, most_nodes=30, lm_apart=False) for seed in range(80)]
    told = assert_both_ways_agree(
        tmp_path, given, ngrams[4], old_lm=ngrams.get(old_order), **options
    )
    assert any(searches) == is_searched
    assert any("old LM" in message for message in told) == bool(old_order)


@pytest.mark.parametrize("words", [[*WORDS, "zebra", "yak"], [word.upper() for word in WORDS]])
def test_unknown_words_and_other_case(tmp_path, ngrams, searches, words):
    vocabulary = core.Vocabulary(words)
    given = [random_lattice(seed, vocabulary, most_nodes=20) for seed in range(60)]
    assert assert_both_ways_agree(tmp_path, given, ngrams[3], unk_penalty=1.5)
    assert searches == [True]


def test_equal_paths_are_chosen_alike(tmp_path, ngrams):
    given = [chain("tie", {"a": 1.0}, {"yak": 1.0, "zebra": 1.0, "gnu": 1.0}, {"b": 1.0})]
    assert_both_ways_agree(tmp_path, given, ngrams[3])


def test_a_search_that_outgrows_its_room_starts_again(tmp_path, ngrams, searches):
    groups = np.random.default_rng(0).uniform(0, 3, (2000, 4))
    given = [chain("dense", *(dict(zip("abcd", costs, strict=True)) for costs in groups))]
    assert_both_ways_agree(tmp_path, given, ngrams[4])
    assert searches == [True]


def test_too_many_histories_are_left_to_the_walk_and_its_warning(tmp_path, ngrams, searches):
    given = [chain("dense", *[{"a": 0.1, "b": 0.2, "c": 0.4, "d": 0.8}] * 6)]
    told = assert_both_ways_agree(tmp_path, given, ngrams[4], max_states=3)
    assert searches == [False]
    assert "--max-states" in told[0]


@pytest.mark.parametrize("mbr", [False, True])
@pytest.mark.parametrize("most_arcs", [100, 1 << 22])
def test_any_model_in_one_piece_or_many(tmp_path, monkeypatch, mbr, most_arcs):
    monkeypatch.setattr("relattice.lattices.rescoring.schedule.PIECE_ARCS", most_arcs)
    given = [random_lattice(seed, most_nodes=15) for seed in range(40)]
    assert_both_ways_agree(tmp_path, given, Scrambled(2), mbr=mbr)


def test_lattices_that_were_taken_are_not_written_and_no_other_is_lost(tmp_path, ngrams):
    given = [replace(random_lattice(seed), id=f"id {seed}") for seed in range(5)]
    rescored = lattices.rescore(given, ngrams[2])
    next(rescored)
    lines, _ = written(tmp_path, lambda: rescored)
    assert [line.split()[0] for line in lines] == ["id_1", "id_2", "id_3", "id_4"]


def test_least_risk_of_a_batch_is_that_of_each_lattice(tmp_path):
    flat = lattices.Scales(2.0, -12.0)  # long paths are cheap, so that many compete
    given = [random_lattice(seed, most_nodes=25, scales=flat) for seed in range(60)]
    lines, _ = written(tmp_path, lambda: given, mbr=True)
    expected = [lattices.confusion_network(each).words for each in given]
    assert [tuple(line.split()[1:]) for line in lines] == expected
    assert expected != [each.best_path().words for each in given]


@pytest.mark.parametrize("name", ["x.ark", "x.ark.gz"])
@pytest.mark.parametrize("jobs", [1, 3])
def test_blocks_of_an_archive_come_in_order_up_to_a_fault(tmp_path, monkeypatch, name, jobs):
    monkeypatch.setattr("relattice.lattices.formats.fst.kaldi.BUFFER_BYTES", 5000)
    given = [random_lattice(seed, most_nodes=200 if seed == 20 else 8) for seed in range(90)]
    with pytest.warns(InputWarning, match="words.txt"):
        lattices.write(tmp_path / "whole.ark", given)
    data = (tmp_path / "whole.ark").read_bytes()[:-9]
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    ids = []
    with pytest.raises(InputError, match=r"x\.ark.*utt-89.*truncated"):
        ids.extend(each.id for each in lattices.read(tmp_path / name, jobs=jobs))
    assert ids == [each.id for each in given[:-1]]


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_later_file_that_cannot_be_read_loses_no_earlier_lattice(tmp_path, jobs):
    with pytest.warns(InputWarning, match="words.txt"):
        lattices.write(tmp_path / "1.ark", [random_lattice(seed) for seed in range(9)])
    (tmp_path / "2.gz").write_bytes(gzip.compress((tmp_path / "1.ark").read_bytes())[:-30])
    found = []
    with pytest.raises(InputError, match=r"2\.gz.*truncated"):
        found.extend(lattices.read([tmp_path / "1.ark", tmp_path / "2.gz"], jobs=jobs))
    assert len(found) == 9


def test_the_words_around_an_utterance_are_counted_for_one_or_for_many():
    random = np.random.default_rng(0)
    sentences = [random.choice([*"abc", f"w{place}"], 3).tolist() for place in range(260)]
    confidences = random.uniform(0.1, 1, (260, 3)).tolist()
    recording = Recording(sentences, confidences)
    vocabulary = core.Vocabulary(["w7", "c", "w250", "a"])
    contexts = [lm.Context(heard=Heard(recording, place)) for place in range(260)]
    rows = [
        (ids, row) for ids, counts in heard_by_neighbours(contexts, vocabulary) for row in counts
    ]
    for place, (context, (ids, row)) in enumerate(zip(contexts, rows, strict=True)):
        expected = {}
        for other in {*range(max(place - 100, 0), min(place + 101, 260))} - {place}:
            for word, confidence in zip(sentences[other], confidences[other], strict=True):
                expected[word] = expected.get(word, 0) + confidence
        assert dict(context.heard) == pytest.approx(expected)
        found = {vocabulary[id]: count for id, count in zip(ids, row, strict=True) if count}
        assert found == pytest.approx({w: n for w, n in expected.items() if w in vocabulary})
