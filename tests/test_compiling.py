"""Compiling ahead of time, and saying so when a command has to."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from relattice import core, recipes
from relattice.cli.common import compiling, rehearsals

CLIP = Path(recipes.__file__).with_name("demo_speech") / "ljspeech-2.opus"


def command(cache, *arguments):
    return subprocess.run(
        [sys.executable, "-m", "relattice.cli", *map(str, arguments)],
        env=os.environ | {"RELATTICE_CACHE": str(cache)},
        capture_output=True,
        text=True,
        check=False,
    )


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    core.write_lines(tmp_path / "a.fst", ["0 1 good 0.5", "0 1 could 2.0", "1 2 day", "2"])
    first, second = (command(tmp_path, "lattice", "best", tmp_path / "a.fst") for _ in range(2))
    assert first.stdout == second.stdout == "a good day\n"
    assert first.stderr.count("Compiling") == 1 and "Compiling" not in second.stderr


def test_the_steps_that_helpers_rehearse_all_run(capfd):
    for name in {name for steps in compiling._LATER_STEPS.values() for name in steps}:
        rehearsals.REHEARSALS[name]()
    assert "a GOOD DAY" in capfd.readouterr().out


def test_a_helper_fills_a_cache_that_is_named_by_a_relative_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RELATTICE_CACHE", "cache")
    assert compiling.rehearsing(["best-paths"], subprocess.DEVNULL).wait() == 0
    assert list(tmp_path.glob("cache/kernels/*viterbi*/*"))


def test_a_cache_that_cannot_be_written_is_named(run, monkeypatch):
    monkeypatch.setenv("RELATTICE_CACHE", str(CLIP / "cache"))
    done = run("compile")
    assert done.status == 2 and "RELATTICE_CACHE" in done.err and str(CLIP) in done.err


@pytest.mark.slow
def test_after_compile_no_usual_command_compiles(shared, tmp_path):
    cache = tmp_path / "cache"
    assert command(cache, "compile").returncode == 0
    kaldi = shared / "peers/kaldi"
    models = "--old-lm", kaldi / "bigram.arpa.xz", "--lm", tmp_path / "3.lm"
    lattices = kaldi / "dev.ark.xz", "--words", kaldi / "words.txt"
    text = shared / "data/text/books-dev.txt.xz"
    for arguments in (
        ("transcribe", CLIP, "--format", "json"),
        ("decode", CLIP, "-o", tmp_path / "a.lat"),
        ("lm", "train", "ngram", text, "-o", tmp_path / "3.lm"),
        ("rescore", *lattices, *models, "--lm-scale", 15, "--hyp", tmp_path / "hyp.txt"),
        ("score", shared / "data/librispeech/dev", tmp_path / "hyp.txt"),
    ):
        done = command(cache, *arguments)
        assert done.returncode == 0 and "Compiling" not in done.stderr, arguments
