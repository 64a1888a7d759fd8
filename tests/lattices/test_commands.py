import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from lattice_graphs import WORDS, chain, random_lattice, write_text, write_words

from relattice import lattices, lm


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    choices = {"a": 0, "b": np.log(3)}, {"[noise]": 0}, {"c": 0, "<eps>": 5}
    lattices.write("x.lat", [chain("u-1", *choices, vocabulary=WORDS, word_aligned=True)])
    lattices.write(
        "x.ark", map(random_lattice, range(5)), words=write_words(tmp_path / "words.txt")
    )
    lm.save(lm.train_ngram(write_text(tmp_path / "text"), 3, smoothing="witten-bell"), "new.arpa")


def test_best_in_each_format(run, tmp_path):
    assert run("lattice", "best", "x.lat").out == "u-1 a c\n"
    assert run("lattice", "best", "x.lat", "--word-penalty", "9", "--hyp", "-").out == "u-1 a\n"
    assert (
        run("lattice", "best", "x.lat", "--word-penalty", "-9", "--skip-words", "c").out
        == "u-1 a [noise]\n"
    )
    assert run("lattice", "mbr", "x.lat", "--hyp", "x.trn").status == 0
    assert (tmp_path / "x.trn").read_text() == "a c (u-1)\n"
    for flags in ([], ["--mbr"]):
        result = run("lattice", "ctm", "x.lat", *flags)
        assert (result.out, result.err) == (
            "u-1 1 0.000 0.100 a 0.750\nu-1 1 0.200 0.100 c 0.993\n",
            "",
        )


@pytest.mark.parametrize(
    "command", ["best --hyp", "ctm -o", "posteriors -o", "oracle --ref ref.txt --hyp"]
)
def test_any_output_may_be_a_kaldi_specifier(run, tmp_path, command):
    (tmp_path / "ref.txt").write_text("u-1 a c\n")
    assert run("lattice", *command.split(), "ark,t:y.txt", "x.lat").status == 0
    assert (tmp_path / "y.txt").read_text().startswith("u-1 ")
    assert run("lattice", *command.split(), "ark,t:-", "x.lat").out.startswith(
        (tmp_path / "y.txt").read_text()
    )


def test_lattices_in_a_folder_are_not_overwritten(run, tmp_path):
    run("lattice", "convert", "x.lat", "slf/")
    before = (tmp_path / "slf/u-1.slf").read_bytes()
    assert "also an input" in run("rescore", "slf/u-1.slf", "--lm", "new.arpa", "-o", "slf/").err
    assert (tmp_path / "slf/u-1.slf").read_bytes() == before


def test_a_folder_may_have_a_dot_in_its_name(run, tmp_path):
    assert run("lattice", "convert", "x.lat", "decode.4g/").status == 0
    assert (tmp_path / "decode.4g/u-1.slf").is_file()


def test_a_ctm_warns_unless_lattices_are_word_aligned(run):
    assert (
        "not known to be word-aligned" in run("lattice", "ctm", "x.ark", "--words", "words.txt").err
    )
    assert (
        run(
            "lattice", "ctm", "x.ark", "--words", "words.txt", "--word-aligned", "--lm-scale", "10"
        ).err
        == ""
    )


@pytest.mark.parametrize(
    "command", ["best", "nbest", "posteriors", "draw", "prune --beam 1 -o y.lat"]
)
def test_kaldis_lattices_without_an_lm_scale_get_one_warning(run, command):
    assert (
        run("lattice", *command.split(), "x.ark", "x.lat", "x.ark").err.count("give --lm-scale")
        == 1
    )
    assert run("lattice", *command.split(), "x.ark", "--lm-scale", "1").err == ""
    assert run("lattice", *command.split(), "x.lat").err == ""


def test_rescore_writes_lattices_and_words_in_one_pass(run, tmp_path):
    options = (
        "--words",
        "words.txt",
        "--lm",
        "new.arpa",
        "--graph-cost",
        "replace",
        "--lm-scale",
        "3",
    )
    assert run("rescore", "ark:x.ark", *options, "-o", "y.lat", "--hyp", "y.txt").status == 0
    given = lattices.read("x.ark", words="words.txt", lm_scale=3)
    rescored = lattices.rescore(given, lm.load("new.arpa"), graph_cost="replace")
    expected = "".join(" ".join([each.id, *each.best_path().words]) + "\n" for each in rescored)
    assert (tmp_path / "y.txt").read_text() == run("lattice", "best", "y.lat").out == expected
    assert run("rescore", "x.ark", *options).out == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("rescore x.ark --words words.txt --lm new.arpa -o out", "--old-lm"),
        ("rescore x.ark --lm new.arpa --old-lm new.arpa -o out", "--words"),
        ("rescore x.lat --lm new.arpa --hyp new.arpa", "also an input"),
        ("rescore x.lat --lm new.arpa -o - --hyp -", "only one output"),
        ("lattice convert ark:x.ark ark:x.ark", "also an input"),
        ("rescore x.lat --lm new.arpa --to slf", "--output"),
        ("rescore x.lat --lm new.arpa --exact-old-lm -o out", "name that with --old-lm"),
        ("lattice convert x.lat out.scp", "with its archive"),
        ("lattice convert x.lat out/ --to kaldi", "name a file"),
        ("lattice best missing --hyp out", "missing: no such file"),
        ("lattice best x.lat --lm-scale nan --hyp out", "LM scale"),
        ("lattice best x.lat --lm-scal 5", "--lm-scal: no such option"),
        ("lattice prune x.lat -o out", "--beam"),
        ("lattice draw x.lat --id nobody -o out", "nobody"),
        ("lattice draw x.lat -o out.png", "out.png: this name promises an image"),
        ("lattice combine x.lat x.lat --weights 1 -o out", "weight for each"),
    ],
)
def test_bad_input_leaves_no_output(run, tmp_path, command, message):
    result = run(*command.split())
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert not list(tmp_path.glob("*out*"))


def test_a_lattice_with_no_path_is_listed_and_the_rest_written(run, tmp_path):
    (tmp_path / "y.txt").write_text("empty \n\nfull \n0 1 5\n1\n\n")
    result = run("lattice", "best", "y.txt", "--words", "words.txt")
    assert (result.status, result.out) == (3, "full a\n")
    assert "empty: no path" in result.err


def test_an_empty_job_is_listed_and_the_other_jobs_are_read(run, tmp_path):
    run("lattice", "convert", "x.lat", "decode/lat.2.gz", "--words", "words.txt")
    (tmp_path / "decode/lat.1.gz").write_bytes(gzip.compress(b""))
    result = run("lattice", "best", "decode", "--words", "words.txt")
    assert (result.status, result.out) == (3, "u-1 a c\n")
    assert "lat.1.gz: the file is empty" in result.err


def test_pipes(run, tmp_path):
    command = [
        sys.executable,
        "-m",
        "relattice.cli",
        "lattice",
        "convert",
        "-",
        "ark:-",
        "--words",
        "words.txt",
    ]
    whole = (tmp_path / "x.ark").read_bytes()
    assert subprocess.run(command, input=whole, capture_output=True, check=True).stdout == whole


def test_oracle(run, tmp_path):
    (tmp_path / "ref.trn").write_text("b c d (u-1)\n")
    figures = json.loads(
        run("lattice", "oracle", "x.lat", "--ref", "ref.trn", "--hyp", "y.txt", "--json").out
    )
    assert figures == {"lattices": 1, "words": 3, "errors": 1, "wer": pytest.approx(100 / 3)}
    assert (tmp_path / "y.txt").read_text() == "u-1 b c\n"


def test_an_oracle_does_not_compare_numbers_with_words(run, tmp_path):
    (tmp_path / "words.ref").write_text("utt-0 a\n")
    (tmp_path / "numbers.ref").write_text("utt-0 4\n")
    assert "--words" in run("lattice", "oracle", "x.ark", "--ref", "words.ref").err
    assert (
        json.loads(run("lattice", "oracle", "x.ark", "--ref", "numbers.ref", "--json").out)["words"]
        == 1
    )


def test_prune_and_info(run):
    assert json.loads(run("lattice", "info", "x.lat", "--json").out)["arcs"] == 6
    assert run("lattice", "prune", "x.lat", "--beam", "2", "--unique", "-o", "y.slf").status == 0
    assert ["arcs", "5"] in map(str.split, run("lattice", "info", "y.slf").out.splitlines())


def test_lists_networks_and_pictures(run):
    rows = map(json.loads, run("lattice", "nbest", "x.lat", "-n", "3").out.splitlines())
    assert [(row["words"], row["cost"]) for row in rows] == [("a c", 0), ("b c", 1.0986), ("a", 5)]
    slots = json.loads(run("lattice", "sausages", "x.lat").out)["slots"]
    assert [[word["word"] for word in slot] for slot in slots] == [["a", "b"], ["c", "<eps>"]]
    assert run("lattice", "posteriors", "x.lat").out.startswith(
        "u-1 0 10 0.75 a\nu-1 0 10 0.25 b\n"
    )
    assert run("lattice", "draw", "x.lat").out.startswith("<svg")


def test_combine(run):
    lattices.write("y.lat", [chain("u-1", {"b": 0}, {"c": 0})])
    assert run("lattice", "combine", "x.lat", "y.lat").out == "u-1 b c\n"
    assert run("lattice", "combine", "x.lat", "y.lat", "--weights", "9", "1").out == "u-1 a c\n"


def test_ctrl_c_gives_status_130_and_leaves_no_output(run, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("relattice.lattices.transcripts.best_ids", interrupt)
    with pytest.raises(SystemExit, match="130"):
        sys.exit(run("lattice", "best", "x.lat", "--hyp", "out").status)
    assert not list(tmp_path.glob("*out*"))
