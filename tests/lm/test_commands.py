import io
import json
import re
from pathlib import Path

import pytest
from plain_lm import sentences, write

from relattice import lm


@pytest.fixture
def command(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "train.txt", sentences())
    write(tmp_path / "dev.txt", sentences(50, seed=1))

    def command(line, status=0):
        outcome = run("lm", *line.split())
        assert outcome.status == status, outcome.err
        return outcome

    return command


def test_from_text_to_a_pruned_mixture(command):
    command(
        "train ngram train.txt --order 4 --cutoffs 0 0 1 --vocab-size 25 --memory 1K -j 2 "
        "-o a.arpa.gz"
    )
    command("train ngram train.txt --smoothing jelinek-mercer --dev dev.txt -o b.lm --compact")
    mixed = json.loads(command("mix a.arpa.gz b.lm --dev dev.txt -o mixed.lm --json").out)
    with pytest.warns(UserWarning, match="vocabularies differ"):
        assert (
            mixed["weights"]
            == lm.mix([lm.load("a.arpa.gz"), lm.load("b.lm")], "dev.txt").weights.tolist()
        )
    command("prune mixed.lm --size 200 -o small.arpa")
    command("convert small.arpa small.lm")
    facts = json.loads(command("info small.lm --json").out)
    assert 190 <= sum(facts["ngrams"]) <= 200
    figures = json.loads(command("ppl small.lm dev.txt --json").out)
    assert figures == vars(lm.perplexity(lm.load("small.arpa"), "dev.txt"))
    assert f"{figures['ppl']:.2f}" in command("ppl small.lm dev.txt").out


def test_distant_and_cache(command):
    command("train distant train.txt --order 4 --weights EM --dev dev.txt -o d.lm")
    command("train cache train.txt --beside d.lm --dev dev.txt -o c.lm")
    assert command("mix d.lm c.lm --weights 3 1 -o m.lm").out == "0.7500  d.lm\n0.2500  c.lm\n"
    assert "part 2\n  kind        cache\n" in command("info m.lm").out
    assert "only back-off n-grams" in command("convert m.lm m.arpa", 2).err
    assert not Path("m.arpa").exists()


def test_raw_text_to_standard_output(command):
    Path("raw.txt").write_text("Hello, world. Hello\nagain!")
    written = command("train ngram raw.txt --split-sentences --normalise --case lower -o -").out
    assert [line.split("\t")[1] for line in written.split("\\3-grams:\n")[1].splitlines()[:2]] == [
        "<s> hello world",
        "<s> hello again",
    ]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("train ngram {} -o -", "train.txt"),
        ("ppl a.arpa {} --json", "dev.txt"),
        ("ppl {} dev.txt", "a.arpa"),
        ("convert {} -", "a.arpa"),
        ("prune {} --size 200 -o -", "a.arpa"),
        ("info {}", "a.arpa"),
    ],
)
def test_standard_input(command, monkeypatch, line, name):
    command("train ngram train.txt -o a.arpa")
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(Path(name).read_bytes())))
    )
    assert command(line.format("-")).out == command(line.format(name)).out != ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train ngram absent.txt -o out", "absent.txt: no such file"),
        ("train ngram train.txt --ordr 3 -o out", "error: --ordr: no such option"),
        ("convert train.txt --compat", "--compat: no such option"),
        ("train ngram train.txt -o train.txt", "is also an input"),
        ("train ngram train.txt --vocab dev.txt -o out", "dev.txt:1: expected one word"),
        ("train distant train.txt --order 1 -o out", "at least 2"),
        ("train distant train.txt -o out.arpa", "out.arpa: only back-off n-grams"),
        ("ppl train.txt dev.txt", "train.txt: not a language model"),
    ],
)
def test_bad_input(command, line, message):
    assert message in command(line, 2).err
    assert not Path("out").exists()


def test_the_manuals_own_model_runs(capsys):
    manual = (Path(__file__).parents[2] / "docs/language-models.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(import math.*?)```", manual, re.DOTALL)[1], {})
    assert float(capsys.readouterr().out) == pytest.approx(
        (1 / 4 * 5 / 8 * 5 / 8 * 1 / 8) ** (-1 / 4)
    )
