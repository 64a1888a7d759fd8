"""What holds for every `lm` command: its help, its output's name, and options with no effect."""

import re
from pathlib import Path

import pytest
from plain_lm import write

from relattice import lm


@pytest.fixture
def command(run, tmp_path, monkeypatch, text, dev):
    monkeypatch.chdir(tmp_path)
    write(Path("text"), text)
    write(Path("dev"), dev)
    lm.save(lm.train_ngram(text, 2), "ngram")
    lm.save(lm.train_skip(text), "skip")
    lm.save(lm.train_distant(text, dev=dev), "distant")
    return lambda line: run("lm", *line.split())


@pytest.mark.parametrize(("group", "count"), [("", 11), ("train", 18)])
def test_every_command_has_a_summary_and_an_example(command, group, count):
    listing = command(f"{group} --help").out
    rows = dict(re.findall(r"^\W ([a-z][a-z-]+) +(\S)", listing, re.MULTILINE))
    assert len(rows) == count
    assert all(first_letter.isupper() for first_letter in rows.values())
    for name in rows.keys() - {"train"}:
        whole_name = f"{group} {name}".strip()
        assert f"Example: relattice lm {whole_name} " in command(f"{whole_name} --help").out


@pytest.mark.parametrize("name", ["G.fst", "G.carpa", "lm.binary", "model.json.gz", "ark:model"])
@pytest.mark.parametrize(
    "line",
    [
        "convert absent",
        "prune absent --size 9",
        "mix absent absent --weights 1 1",
        "adapt absent absent",
        "anneal absent --dev absent",
        "classes absent",
        "phrases absent",
        "train ngram absent",
        "train stack absent --dev absent",
        "train unk-class absent --base absent",
        "train synbi absent",
    ],
)
def test_a_name_that_promises_another_format_is_refused_before_any_input_is_read(run, line, name):
    done = run("lm", *line.split(), "-o", name)
    assert done.status == 2
    assert "this name promises" in done.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train ngram absent --compact", "cannot be compact"),
        ("convert absent --compact", "cannot be compact"),
        ("mix absent absent --dev absent --adaptive", "only back-off n-grams"),
        ("adapt absent --unsupervised", "only back-off n-grams"),
        ("train unk-class absent --base absent", "only back-off n-grams"),
        ("anneal distant --dev absent", "only back-off n-grams"),
        ("mix ngram skip --weights 1", "only back-off n-grams"),
        ("adapt skip dev --beta 9", "only back-off n-grams"),
        ("classes absent", "this name promises"),
    ],
)
def test_what_cannot_become_arpa_is_refused_before_the_work(command, line, message):
    done = command(f"{line} -o out.arpa")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("train cache text --size 9 --dev dev -o out", "dev text is not used"),
        ("train cache text --compact -o out", "--compact has no effect"),
        ("train wa text --delta 0.1 --dev dev -o out", "dev text is not used"),
        (
            "train wa text --base ngram --gain 1 --delta 0.1 --dev dev -o out",
            "dev text is not used",
        ),
        ("train improved-trigram text --weights 1 1 1 --similar 1 --uniform -o out", "no effect"),
        ("adapt ngram dev --beta 0.3 --dev dev -o out", "dev text is not used"),
        ("adapt ngram --unsupervised --normalise -o out", "--normalise has no effect"),
        ("mix ngram skip --weights 1 1 --case lower -o out", "--case has no effect"),
        ("mix ngram ngram --weights 1 1 --json -o -", "--json has no effect"),
        ("anneal distant --dev dev --lm-scale 10 -o out", "have no effect"),
        ("ppl ngram dev --device cuda", "--device has no effect"),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(command, line, warning):
    done = command(line)
    assert done.status == 0
    assert warning in done.err


@pytest.mark.parametrize(
    "line",
    [
        "train cache text --dev dev --beside ngram",
        "train wa text --base ngram --gain 1 --dev dev",
        "train wa text --base ngram --delta 0.1 --dev dev",
        "train broadcast-news text --in-domain dev --dev dev --order 3 --window 50",
        "anneal distant --dev dev --compact",
    ],
)
def test_options_that_all_count_get_none(command, line):
    done = command(f"{line} -o out")
    assert done.status == 0
    assert not re.search("no effect|not used", done.err)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("convert ngram one", "convert ngram -o other"),
        ("train skip text --cutoff 2 -o one", "train skip text --cutoffs 2 -o other"),
    ],
)
def test_two_spellings_of_an_option_agree(command, one, other):
    assert command(one).status == command(other).status == 0
    assert Path("one").read_bytes() == Path("other").read_bytes()


def test_classes_take_a_vocabulary_size_as_training_does(command):
    assert len(command("classes text --count 3 --vocab-size 7").out.splitlines()) == 7
