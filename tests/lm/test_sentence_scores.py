import json
import math
import subprocess

import pytest

from relattice import core, lm

pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = lm.Text.of(["a b c", "a b b", "c a"])
    lm.save(lm.train_ngram(text, 2, smoothing="witten-bell"), "lm.arpa")
    core.write_lines("test.txt", ["a b", "", "c zebra a"])


def rows(run, *options):
    done = run("lm", "ppl", "lm.arpa", "test.txt", *options)
    assert done.status == 0
    return [line.split("\t") for line in done.out.splitlines()]


def test_sentences_keep_their_words_and_add_up_to_the_whole(run):
    found = rows(run, "--by", "sentence")
    assert [row[2:] for row in found] == [["2", "0", "a b"], ["3", "1", "c zebra a"]]
    whole = lm.perplexity(lm.load("lm.arpa"), "test.txt").ppl
    assert 10 ** (-sum(float(row[1]) for row in found) / 7) == pytest.approx(whole, rel=1e-3)
    assert float(found[0][0]) == pytest.approx(10 ** (-float(found[0][1]) / 3), rel=1e-3)


def test_words_have_kenlms_figures(run, peer):
    command = [peer("query"), "-v", "word", "lm.arpa"]
    done = subprocess.run(command, input="a b\nc zebra a\n", capture_output=True, text=True)
    theirs = [cell.split() for cell in done.stdout.split("\t") if "=" in cell]
    ours = rows(run, "--by", "word")
    assert [row[3] for row in ours] == [cell[0].split("=")[0] for cell in theirs]
    for row, cell in zip(ours, theirs, strict=True):
        assert float(row[1]) == pytest.approx(float(cell[2]), abs=1e-3)
    assert [row[0] + row[2] for row in ours] == ["10", "10", "10", "20", "21", "20", "20"]


def test_json_has_null_for_what_a_grammar_forbids(run):
    lm.save(lm.synbi(lm.Templates.of(["a b", "c"])), "grammar.lm")
    done = run("lm", "ppl", "grammar.lm", "test.txt", "--by", "sentence", "--json")
    allowed, forbidden = map(json.loads, done.out.splitlines())
    assert allowed["log10_prob"] == pytest.approx(math.log10(0.5), abs=1e-4)
    assert (forbidden["ppl"], forbidden["log10_prob"]) == (None, None)


def test_a_sum_with_a_costly_model_has_no_perplexity():
    costly = lm.load("lm.arpa")
    costly.is_costly = True
    with pytest.raises(core.InputError, match="has no perplexity"):
        lm.perplexity(lm.Stack([lm.load("lm.arpa"), costly], [0.5, 0.5]), "test.txt")
