"""Comparing systems, against sc_stats and against plain arithmetic."""

import json
import re
import subprocess

import numpy as np
import pytest

from relattice import eval
from relattice.core import InputError


@pytest.fixture
def systems(transcriber):
    """The reference, and two hypotheses with errors at these rates."""

    def systems(seed, rates=(0.2, 0.17), size=200):
        random = transcriber(seed)
        reference = {f"s{number % 3}-{number}": random.sentence(15) for number in range(size)}
        versions = (
            {id: random.garbled(text or "@", rate) for id, text in reference.items()}
            for rate in rates
        )
        return [
            reference,
            *({id: text.replace("@", "") for id, text in version.items()} for version in versions),
        ]

    return systems


@pytest.fixture
def both(peer, write, run):
    """Our comparison, and sc_stats's report on what `relattice sclite -p` writes."""

    def both(texts, test):
        reference, first, second = map(write, "rab", texts)
        piped = run(
            "sclite",
            "-r",
            reference,
            "-h",
            first,
            "trn",
            "a",
            "-h",
            second,
            "trn",
            "b",
            "-i",
            "rm",
            "-p",
        )
        command = [peer("sc_stats"), "-p", "-v", "-n", "-", "-t", test]
        report = subprocess.run(
            command, input=piped.out, capture_output=True, errors="replace"
        ).stdout
        return eval.compare(eval.score(reference, first), eval.score(reference, second)), report

    return both


@pytest.mark.parametrize("seed", range(4))
def test_matched_pairs_equal_sc_stats(seed, systems, both):
    comparison, report = both(systems(seed), "mapsswe")
    segments, z = re.search(r"# segs: (\d+).*Z Stat: (\S+)\)", report).groups()
    assert (comparison.segments, -comparison.z) == (
        int(segments),
        pytest.approx(float(z), abs=0.0006),
    )


@pytest.mark.parametrize("seed", range(4))
def test_mcnemar_equals_sc_stats(seed, systems, both):
    """On few utterances: sc_stats is wrong when over 20 are right in only one system."""
    comparison, report = both(systems(seed, (0.2, 0.1), size=30), "mcn")
    assert comparison.mcnemar_p == pytest.approx(
        float(re.search(r"occurring is ([\d.]+)", report)[1]), abs=0.0006
    )


def test_a_small_case_by_arithmetic():
    reference = ["a b c d e f", "a b", "a b", "a b", "a b"]
    first = eval.score(reference, ["x b c x e x", "x b", "x x", "a b", "a b"])
    second = eval.score(reference, ["a b c d e x", "a b", "a b", "a b y", "a b"])
    comparison = eval.compare(first, second)
    differences = np.array([-1, -1, -1, -2, 1])
    assert (comparison.segments, comparison.z) == (
        5,
        pytest.approx(differences.mean() / differences.std(ddof=1) * 5**0.5),
    )
    assert comparison.matched_pairs_p == pytest.approx(0.1025, abs=1e-4)
    assert (comparison.mended, comparison.broken) == (("1", "3", "2"), ("4",))
    assert comparison.difference == pytest.approx(-400 / 14)
    assert eval.compare(second, first).z == -comparison.z


def test_mcnemar_is_the_exact_binomial_test():
    first, second = (eval.score(["a"] * 10, list(words)) for words in ("xxxxxxxxxa", "aaaaaaaaax"))
    assert eval.compare(first, second).mcnemar_p == pytest.approx(2 * 11 / 1024)


def test_a_system_does_not_differ_from_itself(systems):
    score = eval.score(*systems(0)[:2])
    comparison = eval.compare(score, score)
    assert (comparison.interval, comparison.matched_pairs_p, comparison.mcnemar_p) == ((0, 0), 1, 1)


def test_intervals_equal_a_plain_bootstrap(systems):
    reference, *hypotheses = systems(0)
    first, second = (eval.score(reference, hypothesis) for hypothesis in hypotheses)
    words = np.array([len(text.split()) for text in reference.values()])
    draws = np.random.default_rng(1).integers(len(words), size=(10_000, len(words)))
    change = second.utterance_errors - first.utterance_errors
    for interval, errors in (
        (first.interval, first.utterance_errors),
        (eval.compare(first, second).interval, change),
    ):
        rates = 100 * errors[draws].sum(axis=1) / words[draws].sum(axis=1)
        assert interval == pytest.approx(np.percentile(rates, [2.5, 97.5]), abs=0.2)


def test_systems_on_other_references_are_refused():
    with pytest.raises(InputError, match="same utterances"):
        eval.compare(eval.score(["a b"], ["a"]), eval.score(["a"], ["a"]))


def test_the_command_compares_each_system_with_the_first(systems, write, run):
    files = [
        write(name, texts)
        for name, texts in zip(("ref", "old", "new"), systems(0, (0.3, 0.1)), strict=True)
    ]
    figures = json.loads(run("score", *files, "--json").out)
    old, new, comparison = *figures["systems"].values(), figures["comparisons"]["new"]
    assert old["interval"][0] < old["wer"] < old["interval"][1]
    assert comparison["difference"] == new["wer"] - old["wer"]
    lines = [line.split() for line in run("score", *files, "--changes").out.splitlines()]
    assert [line[0] for line in lines if line[1:2] == ["mended"]] == comparison["mended"]
    assert lines[-3][-3:] == [
        str(len(comparison["mended"])),
        str(len(comparison["broken"])),
        "better",
    ]
