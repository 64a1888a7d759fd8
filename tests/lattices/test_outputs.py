"""The lattice commands: outputs' names, options that are alike, and options with no effect."""

import json
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
from lattice_graphs import chain, random_lattice, write_words

from relattice import lattices
from relattice.lattices.formats import table
from relattice.lattices.formats.reading import Draft, id_of


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lattices.write("x.lat", [chain(id, {"a": 0, "b": 1}, word_aligned=True) for id in "uv"])
    write_words(tmp_path / "words.txt")
    (tmp_path / "ref.txt").write_text("u b\nv a\n")


@pytest.mark.parametrize(
    "command",
    [
        "best x.lat -o out.srt",
        "mbr x.lat --hyp out.json.gz",
        "ctm x.lat -o out.trn",
        "nbest x.lat -o out.csv",
        "sausages x.lat -o out.slf",
        "posteriors x.lat -o out.npy",
        "oracle x.lat --ref ref.txt --hyp out.ctm",
        "convert x.lat out.dot",
        "prune x.lat --beam 1 -o out.trn",
        "combine x.lat x.lat -o out.lat --hyp out.docx",
        "draw x.lat -o out.pdf",
    ],
)
def test_a_name_that_promises_another_format_is_refused(run, tmp_path, command):
    result = run("lattice", *command.split())
    assert (result.status, "this name promises" in " ".join(result.err.split())) == (2, True)
    assert not list(tmp_path.glob("*out*"))


def test_a_named_format_wins_over_the_name(run, tmp_path):
    assert run("lattice", "convert", "x.lat", "out.dot", "--to", "slf").status == 0
    assert (tmp_path / "out.dot").read_text().startswith("VERSION=")


@pytest.mark.parametrize("command", ["nbest x.lat -o", "sausages x.lat -o", "convert x.lat"])
def test_a_json_file_holds_one_value(run, tmp_path, command):
    for name in ("out.json", "out.jsonl"):
        assert run("lattice", *command.split(), name).status == 0
    records = list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))
    assert json.loads((tmp_path / "out.json").read_text()) == records
    assert {record["id"] for record in records} == {"u", "v"}


@pytest.mark.parametrize("command", ["best", "best --mbr", "mbr", "ctm", "oracle --ref ref.txt"])
def test_words_go_to_either_option(run, tmp_path, command):
    for flag, name in (("-o", "one"), ("--output", "two"), ("--hyp", "three")):
        assert run("lattice", *command.split(), "x.lat", flag, name).status == 0
        assert (tmp_path / name).read_text().startswith("u ")
    assert "also an input" in run("lattice", *command.split(), "ref.txt", "-o", "ref.txt").err


def test_convert_takes_its_output_as_the_others_do(run):
    assert run("lattice", "convert", "x.lat", "-o", "y.slf").status == 0
    assert run("lattice", "best", "y.slf").out == "u a\nv a\n"


def test_combine_writes_lattices_and_words_together(run):
    assert run("lattice", "combine", "x.lat", "x.lat", "-o", "y.lat", "--hyp", "-").out == (
        run("lattice", "mbr", "y.lat").out
    )
    assert "--output" in run("lattice", "combine", "x.lat", "x.lat", "--to", "slf").err


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("best x.lat --words words.txt", "--words"),
        ("convert x.lat y.slf --words words.txt", "--words"),
        ("info x.lat --slf-dialect htk", "--slf-dialect"),
        ("best x.nbest --frame-shift 0.03", "--frame-shift"),
        ("convert x.lat y.ark --words words.txt --lm-scale 9", "--lm-scale"),
        ("convert x.lat y.ark --words words.txt --frame-shift 0.01", None),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(run, command, option):
    lattices.write("x.nbest", lattices.read("x.lat"))
    result = run("lattice", *command.split())
    assert result.status == 0
    assert (option in result.err and "no effect" in result.err) if option else not result.err


@pytest.mark.parametrize(
    ("said", "reference", "flags", "counts"),
    [
        ("Well, it's well-known.", "well it's well known", ["--normalise"], (4, 0)),
        ("twenty five colours", "25 Colors!", ["--normaliser", "whisper"], (2, 0)),
        ("so { - yes", "So... yes!", ["--normalise"], (2, 0)),
        ("今天 天气 很 坏", "今天天气很好", [], (6, 1)),
        ("今天 天气 很 坏", "今天 天气 很 好", [], (4, 1)),
    ],
)
def test_the_oracle_treats_both_sides_alike(run, tmp_path, said, reference, flags, counts):
    lattices.write("y.lat", [chain("u", *({word: 0} for word in said.split()))])
    (tmp_path / "ref.txt").write_text(f"u {reference}\n", "utf-8")
    figures = json.loads(
        run("lattice", "oracle", "y.lat", "--ref", "ref.txt", "--json", *flags).out
    )
    assert (figures["words"], figures["errors"]) == counts


def test_the_oracle_needs_no_audio(run, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/text").write_text("u b\nv c\n")
    (tmp_path / "data/wav.scp").write_text("u decode-call u.enc |\nv missing.wav\n")
    assert json.loads(run("lattice", "oracle", "x.lat", "--ref", "data", "--json").out)["wer"] == 50


@pytest.mark.parametrize("name", ["y.lat", "y.slf", "y.nbest", "y.json"])
def test_columns_and_the_start_time_come_back(name):
    lattice = replace(random_lattice(4), start_time=61.25)
    lattice = lattice.with_columns({"durations": lattice.lm + 1, "my #1 cost": -lattice.acoustic})
    lattices.write(name, [lattice])
    (back,) = lattices.read(name)

    def sums(each):
        arcs = each.best_path().arcs
        return {name: costs[arcs].sum() for name, costs in each.columns.items()}

    assert (back.start_time, sums(back)) == (61.25, pytest.approx(sums(lattice), abs=1e-3))
    assert back.best_path().cost == pytest.approx(lattice.best_path().cost, abs=1e-3)


def test_a_format_is_one_module_and_one_row(tmp_path, monkeypatch):
    def read(source):
        words = source.first_line.split()[1:]
        draft = Draft(id_of(source.path), source.path, start=0, end=len(words))
        for node, word in enumerate(words):
            draft.add_arc(node, node + 1, word)
        yield draft

    def write(target, batches):
        ((lattice,),) = batches
        target.file.write(" ".join(["said:", *lattice.best_path().words]).encode())

    module = SimpleNamespace(
        matches=lambda source: source.first_line.startswith("said:"), read=read, write=write
    )
    row = table.Format("said", "said", "sayings", (".said",), file_per_lattice=True)
    monkeypatch.setitem(sys.modules, "relattice.lattices.formats.said", module)
    monkeypatch.setattr(table, "FORMATS", (*table.FORMATS, row))
    lattices.write("folder/", lattices.read("x.lat"), to="said")
    lattices.write("w.said.gz", [chain("w", {"c": 0})])
    found = lattices.read(["folder", "w.said.gz"])
    assert {each.id: each.best_path().words for each in found} == {
        "u": ("a",),
        "v": ("a",),
        "w": ("c",),
    }
    assert "sayings" in table.readable_formats()
