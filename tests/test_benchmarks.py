"""The benchmarks fail only where a result is wrong, or worse than the recorded one."""

import runpy
import sys
from pathlib import Path

import pytest

# The benchmarks are not installed with the package.
harness = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/harness.py"))
Result = harness["Result"]


@pytest.mark.parametrize(
    ("unit", "judged_by", "acceptable", "worse"),
    [
        ("%", {"recorded": 11.52}, 11.8, 11.9),
        ("%", {"recorded": 2}, 2.4, 2.6),
        ("%", {"recorded": 98.1, "higher_is_better": True}, 98.05, 97.9),
        ("", {"recorded": 100, "higher_is_better": True}, 97, 96),
        ("MB", {"recorded": 1000}, 1090, 1110),
        (harness["TIME_RATIO"], {"recorded": 8.0}, 9.9, 10.1),
        ("s", {"theirs": 400, "recorded_ratio": 40}, 13, 14),
        ("MB", {"theirs": 1000, "recorded_ratio": 2.0}, 560, 580),
        ("MB", {"theirs": 1000, "recorded_ratio": 2.0, "recorded": 400}, 430, 500),
        ("million words/s", {"theirs": 1, "recorded_ratio": 4.0, "higher_is_better": True}, 3, 2.9),
    ],
)
def test_noise_and_rounding_are_allowed_for(unit, judged_by, acceptable, worse):
    assert Result("job", acceptable, unit, **judged_by).verdict == "ok"
    assert Result("job", worse, unit, **judged_by).verdict == "WORSE"


def test_a_better_result_passes():
    assert Result("job", 1, "%", "peer", 50, recorded=20, recorded_ratio=2).verdict == "ok"


def test_a_result_that_is_no_number_fails():
    assert Result("job", float("nan"), "%", recorded=20).failed
    assert Result("job", float("nan"), "", required=1e-4).failed


def test_seconds_and_unrecorded_ratios_are_printed_but_not_judged():
    result = Result("job", 100, "s", "peer", 50, recorded=1)
    assert result.cells() == ["job", "100 s", "peer", "50 s", "0.50x", "1 s", ""]
    assert not result.failed


def test_correctness_has_no_allowance():
    assert Result("job", 0, "errors", required=0).verdict == "ok"
    assert Result("job", 99.89, "%", required=99.9, higher_is_better=True).verdict == "WRONG"


def lacks_a_peer(bench):
    yield Result("job", bench.run(bench.peer("no-such-peer")).clock, "s")


def crashes(bench):
    yield Result("job", bench.run(sys.executable, "-c", "raise SystemExit(1)").clock, "s")


@pytest.mark.parametrize(
    ("row", "passes", "printed"),
    [
        (lambda bench: [Result("job", 10, "%", recorded=10)], True, "ok"),
        (lambda bench: [Result("job", 20, "%", recorded=10)], False, "WORSE"),
        (lacks_a_peer, True, "no-such-peer is not on PATH"),
        (crashes, False, "FAILED"),
    ],
)
def test_a_report_says_whether_it_passed(tmp_path, capsys, row, passes, printed):
    rows = {"first": row, "second": lambda bench: [Result("the next row", 1, "s")]}
    assert harness["Bench"](tmp_path, tmp_path).report("title", rows) == passes
    table = capsys.readouterr().out
    assert printed in table
    assert "the next row" in table
