"""Weights fitted on word errors: by annealing, and as a stack."""

import copy
import json
import random
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from lattice_graphs import chain
from plain_lm import sentences

from relattice import core, eval, lattices, lm

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")
TEXT = lm.Text.of(sentences(1500))
GOOD = lm.train_ngram(TEXT, 2, smoothing="witten-bell")
MISLEADING = lm.train_ngram(
    lm.Text.of(line[::-1] for line in TEXT), 2, TEXT.vocabulary, smoothing="witten-bell"
)


def heard(seed, count=120):
    """References, and lattices whose acoustic costs are noisy and ten times too large."""
    rng, references = (
        random.Random(seed),
        {f"u{n}": line for n, line in enumerate(sentences(count, seed=seed))},
    )

    def rivals(word):
        return {
            other: 10 * (rng.gauss(0, 1.3) + (other != word))
            for other in (*rng.sample(TEXT.vocabulary.words[4:], 2), word)
        }

    options = {"vocabulary": TEXT.vocabulary, "scales": lattices.Scales(10)}
    return references, [
        chain(id, *map(rivals, words), **options) for id, words in references.items()
    ]


def errors(references, found, model):
    return eval.score(
        references, {each.id: each.best_path().words for each in lattices.rescore(found, model)}
    ).wer


def test_annealing_on_errors_reports_the_true_error_rate_and_finds_the_useful_part():
    (references, found), model = heard(1), lm.Mixture([MISLEADING, GOOD], [1, 0])
    result = eval.anneal_errors(found, references, model)
    assert result.energy == pytest.approx(
        errors(references, found, model.reweighted(result.weights))
    )
    assert result.course[0, 1] == pytest.approx(errors(references, found, model.reweighted([1, 1])))
    grid = [
        errors(references, found, model.reweighted([1 - share, share]))
        for share in np.linspace(0, 1, 11)
    ]
    assert result.energy <= min(grid) and result.weights[1] > 0.5


def test_a_tuned_stack_finds_the_useful_model_and_the_scale_and_serves_other_lattices():
    references, found = heard(1, 400)
    stack = eval.tune_stack(found, references, [MISLEADING, GOOD])
    assert (
        abs(stack.weights[0]) < 0.3
        and 0.7 < stack.weights[1] < 2
        and 8 < stack.lm_scale < 25
        and stack.mbr
    )
    assert (
        errors(*heard(2), stack) < errors(*heard(2), GOOD) + 1 < errors(*heard(2), MISLEADING) - 5
    )


def test_the_weights_inside_a_mixture_are_tuned_too_and_workers_change_nothing():
    references, found = heard(1, 400)
    one, two = (
        eval.tune_stack(found, references, [lm.Mixture([MISLEADING, GOOD], [7, 3])], jobs=jobs)
        for jobs in (1, 2)
    )
    assert one.parts[0].weights[1] > 0.7 and one.describe() == two.describe()


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    references, found = heard(1)
    lattices.write("dev.lat", found)
    core.write_transcripts("ref", references)
    for name, model in {
        "good": GOOD,
        "bad": MISLEADING,
        "mixed": lm.Mixture([MISLEADING, GOOD], [1, 1]),
    }.items():
        lm.save(model, name)


def test_tune_saves_one_thing_that_rescore_takes(files, run):
    figures = json.loads(
        run(
            "tune", "dev.lat", "--ref", "ref", "--lm", "bad", "good", "-o", "both.stack", "--json"
        ).out
    )
    assert (
        run("rescore", "dev.lat", "--lm", "both.stack", "--hyp", "hyp", "-o", "new.lat").status == 0
    )
    assert eval.score("ref", "hyp").errors == figures["errors"]
    assert next(lattices.read("new.lat")).scales.lm_scale == figures["lm_scale"]
    assert (
        run("lattice", "mbr", "new.lat").out == run("rescore", "dev.lat", "--lm", "both.stack").out
    )
    assert (
        run("lattice", "best", "new.lat").out
        == run("rescore", "dev.lat", "--lm", "both.stack", "--no-mbr").out
    )
    assert (
        run("lattice", "best", "dev.lat").out
        == run("rescore", "dev.lat", "--lm", "both.stack", "--no-mbr", "--lm-scale", 0).out
    )
    assert (
        "LM scale"
        in run(
            "tune", "dev.lat", "--ref", "ref", "--lm", "both.stack", "-o", "again.stack", "--no-mbr"
        ).out
    )
    assert not lm.load("again.stack").mbr
    assert run("tune", "dev.lat", "--ref", "ref", "--lm", "good", "-o", "good").status == 2


def test_the_anneal_command_saves_the_model_and_draws_its_course(files, run):
    done = run(
        "lm",
        "anneal",
        "mixed",
        "--lattices",
        "dev.lat",
        "--ref",
        "ref",
        "-o",
        "new",
        "--plot",
        "course.svg",
        "--json",
    )
    figures = json.loads(done.out)
    assert (
        lm.load("new").weights.tolist() == figures["weights"]
        and figures["lowest"] < figures["first"]
    )
    curve = ElementTree.parse("course.svg").find("{*}polyline").get("points")
    assert len(curve.split()) == figures["moves"] + 1
    assert (
        "either --dev, or --lattices and --ref"
        in run("lm", "anneal", "mixed", "--ref", "ref", "-o", "new").err
    )


def test_a_stack_can_be_tuned_on_top_of_a_graph_cost():
    references, found = heard(1)
    from_kaldi = [replace(lattice, lm_apart=False) for lattice in found]
    added = eval.tune_stack(from_kaldi, references, [MISLEADING, GOOD], graph_cost="add")
    plain = eval.tune_stack(found, references, [MISLEADING, GOOD])
    assert added.weights == pytest.approx(plain.weights)


def test_a_costly_part_is_tuned_on_the_pruned_lattices():
    costly = copy.copy(GOOD)
    costly.is_costly = True
    cheap = lm.train_ngram(lm.Text.of(line[::-1] for line in TEXT), 4, smoothing="witten-bell")
    references, found = heard(1)
    stack = eval.tune_stack(found, references, [cheap, costly])
    assert stack.weights[1] > max(0.5, stack.weights[0])
    assert stack.guide_weights == pytest.approx([1, 0])
