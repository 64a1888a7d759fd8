from dataclasses import replace

import numpy as np
import pytest
from lattice_graphs import (
    Scrambled,
    all_paths,
    assert_same_paths,
    chain,
    cost_of,
    random_lattice,
    sentence_cost,
    words_of,
    write_text,
)

from relattice import lattices, lm
from relattice.core import InputError, InputWarning


def assert_rescored(before, after, model, old=None):
    """Each path of `before` is in `after` once, with the model's cost and its other costs."""
    expected = []
    for arcs in all_paths(before):
        words = words_of(before, arcs, unknown=True)
        other = before.other[arcs].sum() + (
            before.lm[arcs].sum() - sentence_cost(old, words) if old else 0
        )
        expected.append((words, before.acoustic[arcs].sum(), sentence_cost(model, words), other))
    found = [
        (
            words_of(after, arcs, unknown=True),
            *(costs[arcs].sum() for costs in (after.acoustic, after.lm, after.other)),
        )
        for arcs in all_paths(after)
    ]
    assert after.id == before.id
    assert [row[0] for row in sorted(found)] == [row[0] for row in sorted(expected)]
    np.testing.assert_allclose(
        [row[1:] for row in sorted(found)], [row[1:] for row in sorted(expected)], atol=1e-3
    )


@pytest.mark.parametrize("history", [1, 2, 3, None])
def test_rescoring_equals_brute_force(history):
    model, given = Scrambled(history), [random_lattice(seed) for seed in range(30)]
    for before, after in zip(
        given, lattices.rescore(given, model, beam=np.inf, max_states=10**6), strict=True
    ):
        assert_rescored(before, after, model)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    text = write_text(tmp_path_factory.mktemp("lm") / "text")
    trigram, distant = (
        lm.train_ngram(text, 3, smoothing="witten-bell"),
        lm.train_distant(text, 3, dev=text),
    )
    return {
        "n-gram": lm.train_ngram(text, 4, cutoffs=[0, 0, 3, 3], smoothing="witten-bell"),
        "d-n-gram": distant,
        "mixture": lm.mix([trigram, distant], weights=[0.6, 0.4]),
        "cache": lm.mix([trigram, lm.train_cache(text, size=4)], weights=[0.7, 0.3]),
    }


@pytest.mark.parametrize("kind", ["n-gram", "d-n-gram", "mixture", "cache"])
def test_each_kind_of_model_equals_brute_force(trained, kind):
    given = [random_lattice(seed) for seed in range(30)]
    for before, after in zip(
        given, lattices.rescore(given, trained[kind], merge=False), strict=True
    ):
        assert_rescored(before, after, trained[kind])


def test_a_cache_sees_the_context_of_its_own_utterance(trained):
    model, contexts = (
        trained["cache"],
        {"one": lm.Context([["d", "d"]]), "two": lm.Context([["a"]])},
    )
    given = [
        chain(id, {"d": 0}, {"a": 0}, vocabulary=model.vocabulary) for id in ("one", "two", "three")
    ]
    costs = [
        lattice.best_path().lm for lattice in lattices.rescore(given, model, contexts=contexts)
    ]
    assert costs == pytest.approx(
        [sentence_cost(model, "da", contexts.get(each.id)) for each in given]
    )
    assert len(set(costs)) == 3


def test_merging_and_the_beam_find_the_true_best_path_of_a_cache(trained):
    given = [random_lattice(seed) for seed in range(30)]
    exact, quick = (
        lattices.rescore(given, trained["cache"], merge=merge) for merge in (False, True)
    )
    assert [each.best_path().words for each in quick] == [each.best_path().words for each in exact]


@pytest.mark.filterwarnings("ignore:the old LM")
def test_the_old_model_is_subtracted():
    new, old = Scrambled(1), Scrambled(2)
    given = [random_lattice(seed, lm_apart=False) for seed in range(20)]
    for before, after in zip(given, lattices.rescore(given, new, old_lm=old), strict=True):
        assert_rescored(before, after, new, old)
        assert after.lm_apart


def test_a_hidden_old_model_needs_a_choice():
    lattice, model = replace(chain("u", {"a": 1}, lm_apart=False), other=[5, 0]), Scrambled(1)
    with pytest.raises(InputError, match="--old-lm"):
        next(lattices.rescore([lattice], model))
    for choice, kept in (("add", 5), ("replace", 0)):
        (result,) = lattices.rescore([lattice], model, graph_cost=choice)
        assert result.best_path().cost == pytest.approx(1 + kept + sentence_cost(model, "a"))


def test_rescoring_with_the_same_model_changes_nothing():
    once = list(lattices.rescore(map(random_lattice, range(10)), Scrambled(2)))
    for before, after in zip(once, lattices.rescore(once, Scrambled(2)), strict=True):
        assert after.arc_count == before.arc_count
        assert_same_paths(before, after)


def test_times_and_alignments_follow_their_arcs():
    def labels(lattice):
        return sorted(
            np.concatenate([lattice.alignments.of(arc) for arc in arcs]).tolist()
            for arcs in all_paths(lattice)
        )

    given = [random_lattice(seed) for seed in range(10)]
    for before, after in zip(given, lattices.rescore(given, Scrambled(2)), strict=True):
        assert labels(after) == labels(before)
        assert (
            after.times[after.targets] - after.times[after.sources] == after.alignments.lengths
        ).all()


def test_a_beam_loses_no_path_and_the_best_one_has_its_true_cost():
    model, given = Scrambled(None), [random_lattice(seed) for seed in range(30)]
    for before, after in zip(given, lattices.rescore(given, model, beam=1.0), strict=True):
        assert len(all_paths(after)) == len(all_paths(before))
        best = after.best_path()
        assert best.lm == pytest.approx(
            sentence_cost(model, words_of(after, best.arcs, unknown=True)), abs=1e-4
        )


def test_a_dense_lattice_stays_bounded_and_the_real_beam_is_reported():
    lattice = chain("dense", *[dict.fromkeys("abcd", 0.0)] * 30)
    with pytest.warns(InputWarning, match=r"1 lattice \(dense\).*histories.*beam really used"):
        (result,) = lattices.rescore([lattice], Scrambled(None), max_states=20)
    assert result.arc_count <= 20 * lattice.arc_count


def test_batches_and_lattices_are_cut_down_to_fit_in_memory(monkeypatch):
    monkeypatch.setattr("relattice.lattices.rescoring.schedule.PIECE_ARCS", 500)
    monkeypatch.setattr("relattice.lattices.rescoring.schedule.MOST_ARCS", 1000)
    given = [chain(f"u-{n}", *[dict.fromkeys("abcd", 0.0)] * n) for n in (2, 2, 4, 4, 20, 2)]
    with pytest.warns(InputWarning, match=r"1 lattice \(u-20\)"):
        batches = list(lattices.rescore(given, Scrambled(3)).batches())
    assert [batch.ids for batch in batches] == [["u-2", "u-2", "u-4"], ["u-4"], ["u-20"], ["u-2"]]
    assert batches[2].graph.arc_count < 1100


def test_an_hour_long_lattice_loses_no_precision(trained):
    model, groups = trained["n-gram"], [{"a": 3000.0, "b": 3000.0}] * 10_000
    (result,) = lattices.rescore([chain("hour", *groups)], model)
    path = result.best_path()
    assert path.lm == pytest.approx(sentence_cost(model, path.words), abs=1e-3)
    assert path.cost == pytest.approx(3e7 + path.lm, abs=1e-6)


def test_results_depend_neither_on_workers_nor_on_neighbours(monkeypatch):
    model, given = Scrambled(None), [random_lattice(seed) for seed in range(20)]
    together = list(lattices.rescore(given, model, beam=2.0, jobs=1))
    monkeypatch.setattr("relattice.lattices.batch.BATCH_ARCS", 1)
    for one, other in zip(together, lattices.rescore(given, model, beam=2.0, jobs=3), strict=True):
        assert (one.targets.tolist(), one.lm.tolist()) == (
            other.targets.tolist(),
            other.lm.tolist(),
        )


def test_duplicate_paths_give_the_same_best_path():
    model, plain = Scrambled(2), chain("u", {"a": 1, "b": 2}, {"c": 1, "d": 0})
    columns = [np.tile(column, 2) for column in (plain.sources, plain.targets, plain.words)]
    doubled = lattices.Lattice.from_arcs(
        "u", plain.vocabulary, *columns, [*plain.acoustic + 3, *plain.acoustic]
    )
    one, other = (lattice.best_path() for lattice in lattices.rescore([plain, doubled], model))
    assert (one.words, one.cost) == (other.words, other.cost)


def test_unknown_words_cost_more_than_unk_and_are_named():
    model = Scrambled(1)
    with pytest.warns(InputWarning, match=r"lacks 1 word, on 50\.00% .*: zebra"):
        (result,) = lattices.rescore([chain("u", {"a": 0}, {"zebra": 0})], model, unk_penalty=3)
    assert result.best_path().words == ("a", "zebra")
    assert result.best_path().lm == pytest.approx(sentence_cost(model, ["a", "<unk>"]) + 3)


def test_a_model_without_unk_still_gives_a_result():
    with pytest.warns(InputWarning, match="zebra"):
        (result,) = lattices.rescore(
            [chain("u", {"a": 0}, {"zebra": 0})], Scrambled(1, unknown=np.inf)
        )
    assert 33 < result.best_path().lm < 41


def test_unk_is_one_word_in_either_case_and_has_no_penalty():
    (result,) = lattices.rescore([chain("u", {"a": 0}, {"<UNK>": 0})], Scrambled(1))
    assert result.best_path().words == ("a",)
    assert result.best_path().lm == pytest.approx(sentence_cost(Scrambled(1), ["a", "<unk>"]))


def test_case_is_folded_if_that_helps():
    with pytest.warns(InputWarning, match="case is ignored") as caught:
        _, result = lattices.rescore(
            [chain("t", {"a": 0}), chain("u", {"a": 0}, {"b": 0})], Scrambled(1, "AB")
        )
    assert len(caught) == 1
    assert result.best_path().words == ("a", "b")
    assert result.best_path().lm == pytest.approx(sentence_cost(Scrambled(1, "AB"), "AB"))


@pytest.mark.parametrize(
    ("filler", "skip_words"), [("!SIL", None), ("++um++", None), ("c", ("c",))]
)
def test_fillers_keep_the_history(filler, skip_words):
    (result,) = lattices.rescore(
        [chain("u", {"a": 0}, {filler: 0}, {"b": 0}, skip_words=skip_words)], Scrambled(1)
    )
    assert result.best_path().words == ("a", "b")
    assert result.best_path().lm == pytest.approx(sentence_cost(Scrambled(1), "ab"))


@pytest.mark.filterwarnings("ignore:the old LM costs more")
def test_a_filler_that_only_the_old_model_knows_is_subtracted():
    new, old = Scrambled(1), Scrambled(1, ["a", "b", "[noise]"])
    (result,) = lattices.rescore(
        [chain("u", {"a": 0}, {"[noise]": 0}, {"b": 0}, lm_apart=False)], new, old_lm=old
    )
    expected = sentence_cost(new, "ab") - sentence_cost(old, ["a", "[noise]", "b"])
    assert cost_of(result, result.best_path().arcs) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("known", "skip_words", "scored"),
    [
        ("ab", None, ["a", "<unk>", "b"]),
        (["a", "b", "[unk]"], None, ["a", "[unk]", "b"]),
        ("ab", ("[unk]",), "ab"),
    ],
)
def test_vosks_unknown_word_is_not_free(known, skip_words, scored):
    model = Scrambled(1, known)
    (result,) = lattices.rescore(
        [chain("u", {"a": 0}, {"[unk]": 0}, {"b": 0}, skip_words=skip_words)], model
    )
    assert result.best_path().words == ("a", "b")
    assert result.best_path().lm == pytest.approx(sentence_cost(model, scored))
