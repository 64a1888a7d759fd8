"""Tuning, on small lattices whose right scales are known."""

import json
from dataclasses import replace
from itertools import chain

import numpy as np
import pytest

from relattice import eval, lattices, lm
from relattice.core import InputError, InputWarning, Vocabulary
from relattice.lattices import Lattice, Scales

VOCABULARY = Vocabulary(["right", "wrong"])


def choice(id, *arcs):
    """A lattice of one word. Each arc is (word, acoustic cost, LM cost)."""
    words, acoustic, costs = zip(*arcs, strict=True)
    ones = np.ones(len(arcs), int)
    return Lattice.from_arcs(
        id, VOCABULARY, 0 * ones, ones, VOCABULARY.ids(words), acoustic, costs, 0.0 * ones
    )


def demanding(scales, penalties):
    """Lattices that are all right only for an LM scale and a word penalty between these bounds."""
    return [
        choice("u-1", ("right", scales[0], 0), ("wrong", 0, 1)),
        choice("u-2", ("right", 0, 1), ("wrong", scales[1], 0)),
        choice("u-3", ("right", 0, 0), ("<eps>", penalties[1], 0)),
        choice("u-4", ("wrong", 0, 0), ("<eps>", penalties[0], 0)),
    ]


REFERENCE = {"u-1": "right", "u-2": "right", "u-3": "right", "u-4": ""}


@pytest.mark.parametrize(
    ("scales", "penalties"),
    [((0.2, 0.3), (-0.15, -0.01)), ((11.5, 17), (3, 9)), ((50, 70), (-45, -15))],
)
def test_the_grid_finds_the_scales_of_any_front_end(scales, penalties):
    tuning = eval.tune(demanding(scales, penalties), REFERENCE)
    assert tuning.score.errors == 0
    assert scales[0] < tuning.scales.lm_scale < scales[1]
    assert penalties[0] < tuning.scales.word_penalty < penalties[1]


def test_the_grid_widens_while_its_edge_is_best():
    staircase = [
        choice(f"v-{step}", ("wrong", 0, 0), ("<eps>", step + 0.5, 0)) for step in range(30)
    ]
    reference = REFERENCE | {lattice.id: "" for lattice in staircase}
    tuning = eval.tune(demanding((7, 9), (0, 40)) + staircase, reference)
    assert tuning.score.errors == 0
    assert 29.5 < tuning.scales.word_penalty < tuning.word_penalties[-1]


def test_every_point_has_the_errors_that_scoring_its_best_paths_gives():
    given = demanding((3, 5), (-1, 1))
    tuning = eval.tune(given, REFERENCE, lm_scales=[8, 2, 4], word_penalties=[-2, 0, 2], jobs=2)
    assert tuning.scales == Scales(4, 0)
    for (row, column), errors in np.ndenumerate(tuning.errors):
        scales = Scales(tuning.lm_scales[row], tuning.word_penalties[column])
        assert (
            errors
            == eval.score(REFERENCE, {one.id: one.best_path(scales).words for one in given}).errors
        )


def test_a_best_point_on_the_edge_of_a_given_grid_is_reported():
    with pytest.warns(InputWarning, match="best LM scale, 4, is the last one tried"):
        eval.tune(demanding((3, 5), (-1, 1)), REFERENCE, lm_scales=[1, 2, 4])


def test_a_reference_with_no_lattice_is_counted_as_deleted():
    with pytest.warns(InputWarning, match="counted as deleted: u-5"):
        tuning = eval.tune(demanding((3, 5), (-1, 1)), REFERENCE | {"u-5": "a b"})
    assert tuning.errors.min() == tuning.score.deletions == 2


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ([], {}, "no lattices"),
        (demanding((3, 5), (-1, 1)) * 2, {}, "id of another"),
        ([choice("x", ("right", 0, 0))], {}, "no id in common"),
        (demanding((3, 5), (-1, 1)), {"lm_scales": [-1]}, "not negative"),
        (demanding((3, 5), (-1, 1)), {"word_penalties": [float("nan")]}, "finite"),
    ],
)
def test_bad_input_is_refused(given, options, message):
    with pytest.raises(InputError, match=message):
        eval.tune(given, REFERENCE, **options)


@pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")
def test_the_command_gives_a_result_for_each_model(tmp_path, run):
    lattices.write(tmp_path / "dev.lat", [choice("u-1", ("right", 5, 0), ("wrong", 0, 0))])
    (tmp_path / "ref.trn").write_text("right (u-1)\n")
    for word, other in (("right", "wrong"), ("wrong", "right")):
        (tmp_path / "text.txt").write_text(f"{word}\n" * 20 + f"{other}\n")
        lm.save(lm.train_ngram(tmp_path / "text.txt", order=2), tmp_path / f"{word}.lm")
    models = [tmp_path / "right.lm", tmp_path / "wrong.lm"]
    command = "tune", tmp_path / "dev.lat", "--ref", tmp_path / "ref.trn"
    systems = json.loads(run(*command, "--lm", *models, "--json").out)["systems"]
    assert [systems[str(model)]["errors"] for model in models] == [0, 1]
    assert run(*command, "--grid", "--word-penalties", "-1", "0").out.split()[-3:] == [
        "1",
        "1",
        "100.00",
    ]


@pytest.mark.parametrize(
    "flags", ["--lm-scale 3 --lm-scales 4 5", "--word-penalty 0 --word-penalties 1 2"]
)
def test_a_value_cannot_be_both_fixed_and_searched(flags, run):
    outcome = run("tune", "dev.lat", "--ref", "ref.trn", *flags.split())
    assert (outcome.status, "give either" in outcome.err) == (2, True)


@pytest.mark.parametrize("command", [["tune"], ["lattice", "oracle"]])
def test_a_reference_with_punctuation_is_pointed_out(tmp_path, run, command):
    (tmp_path / "a.nbest").write_text('{"id": "u", "words": "WELL GOOD DAY", "cost": 1}')
    (tmp_path / "text").write_text("u Well, good day.")
    plain, normalised = (
        run(*command, tmp_path / "a.nbest", "--ref", tmp_path / "text", "--json", *flag)
        for flag in ([], ["--normalise"])
    )
    assert "try --normalise" in plain.err and not normalised.err and '"wer": 0.0' in normalised.out


def nbest_file(path, *hypotheses):
    """Each hypothesis is its words, its acoustic cost and its LM cost."""
    rows = [{"id": "u", "words": words, "acoustic": a, "lm": lm} for words, a, lm in hypotheses]
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


@pytest.mark.parametrize(
    ("reference", "right", "wrong", "flag"),
    [
        ("A well-known man.", "a well-known man,", "a well known ban", "--normalise"),
        ("我们上网", "我们 上网", "我们上往", "--cer"),
        ("我们用wifi", "我 们用 wifi", "我们用 why", "--mixed"),
    ],
)
def test_both_sides_are_read_as_score_reads_them(tmp_path, run, reference, right, wrong, flag):
    listed = nbest_file(tmp_path / "a.nbest", (right, 8, 1), (wrong, 0, 2))
    (tmp_path / "text").write_text(f"u {reference}\n")
    grid = "--lm-scales", 5, 10, "--word-penalty", 0
    outcome = run("tune", listed, "--ref", tmp_path / "text", flag, *grid, "--json")
    figures = json.loads(outcome.out)
    assert (figures["lm_scale"], figures["errors"]) == (10, 0)
    assert figures["grid"]["errors"] == [[1], [0]]


def test_a_corpus_serves_as_the_reference_without_its_audio(tmp_path, run):
    listed = nbest_file(tmp_path / "a.nbest", ("good day", 0, 0))
    (tmp_path / "data").mkdir()
    (tmp_path / "data/text").write_text("u good day\n")
    (tmp_path / "data/wav.scp").write_text("u some-decoder /elsewhere/u.xyz |\n")
    outcome = run("tune", listed, "--ref", tmp_path / "data", "--json")
    assert (outcome.status, json.loads(outcome.out)["errors"]) == (0, 0)


def test_smoothing_prefers_a_broad_valley_to_a_lucky_point():
    """Two errors go at the scale 3 alone, and one at all scales from 7 to 11."""
    bounds = [(2.5, 3.5), (2.5, 3.5), (6.5, 11.5)]
    pairs = [demanding(scales, (-1, 1))[:2] for scales in bounds]
    given = [replace(each, id=str(number)) for number, each in enumerate(chain(*pairs))]
    reference = {each.id: "right" for each in given}
    grid = {"lm_scales": range(1, 14), "word_penalties": [0]}
    assert eval.tune(given, reference, **grid).scales.lm_scale == 3
    smoothed = eval.tune(given, reference, smooth=True, **grid)
    assert (smoothed.scales.lm_scale, smoothed.score.errors) == (9, 2)
