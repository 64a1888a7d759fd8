import gzip
import random
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_lm import LN10, arpa_costs, costs, parse_arpa, write

from relattice import lm
from relattice.core import InputError, InputWarning

ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-2\t<unk>\t-0.25
-0.5\ta\t-0.125
-0.75\tcafé

\\2-grams:
-0.1\t<s> a
-0.2\ta café
-0.3\t<unk> a

\\end\\
"""
LINES = [["a", "café"], ["x", "a", "a"]]
LOGS = [-0.1, -0.2, -1, -2.5, -0.3, -0.625, -1.125]
FILES = [
    "100.lm.gz",
    "104.lm.gz",
    "csrnab-wb3.arpa",
    "missing_backoffs.arpa",
    "missing_bos.arpa",
    "test.arpa",
    "test_nounk.arpa",
    "toy0.arpa",
    "turtle.lm",
    "unused_backoffs.arpa",
]


def load(tmp_path, text):
    (tmp_path / "model").write_bytes(text if isinstance(text, bytes) else text.encode())
    return lm.load(tmp_path / "model")


def as_arpa(table):
    orders = range(1, max(map(len, table)) + 1)
    lines = [
        [f"{p} {' '.join(g)} {b}\n" for g, (p, b) in table.items() if len(g) == n] for n in orders
    ]
    header = "".join(f"ngram {n}={len(lines[n - 1])}\n" for n in orders)
    return (
        f"\\data\\\n{header}"
        + "".join(f"\n\\{n}-grams:\n{''.join(lines[n - 1])}" for n in orders)
        + "\\end\\\n"
    )


def probes(table, count=300):
    """Sentences that run through listed n-grams and out of them."""
    rng, ngrams = random.Random(0), [*table, ("never-seen",)]
    lines = (
        [w for g in rng.choices(ngrams, k=3) for w in g if w not in ("<s>", "</s>")]
        for _ in range(count)
    )
    return [line for line in lines if line]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "written",
    [
        ARPA,
        "Made by some tool.\nThe mark is \\data\\\n\\1-grams:\n" + ARPA + "and more prose",
        ARPA.replace("ngram 1=5", "ngram  1=   5").replace("\n\n", "\n").rstrip(),
        ARPA.replace("\t", "  ").replace("\n", " \r\n\r\n"),
        ARPA.replace("2=3", "2=3\nngram 3=0").replace("\\end", "\\3-grams:\n\n\\end"),
        ARPA.replace("<unk>", "<UNK>").replace("-99", "-inf"),
        ARPA.replace("-0.125", "-1.25E-01")
        .replace("-0.2\t", "-.2\t")
        .replace("-1\t", "-1.000000000000000000000\t"),
        ARPA.encode("utf-16"),
        gzip.compress(ARPA.replace("é", "e\u0301").encode("utf-8-sig")),
    ],
    ids=range(9),
)
def test_dialects(tmp_path, written):
    model = load(tmp_path, written)
    assert costs(model, LINES) / -LN10 == pytest.approx(LOGS)
    assert model.counts == [5, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2=3", "2=4", "promises 4 2-grams, but the file lists 3"),
        ("-0.2\ta café", "-3\ta café\n-0.2\ta café", "1 n-gram listed again"),
        ("-2\t<unk>", "-7\t<unk>\n-2\t<UNK>", "1 n-gram listed again"),
        ("-0.2\ta café", "-0.2\ta café\n-1\ta stray", "left out 1 n-gram"),
    ],
)
def test_small_faults_are_read_with_a_warning(tmp_path, old, new, message):
    with pytest.warns(InputWarning) as caught:
        model = load(tmp_path, ARPA.replace(old, new))
    assert any(message in str(warning.message) for warning in caught)
    assert costs(model, LINES) / -LN10 == pytest.approx(LOGS)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("", "not a language model"),
        ("just some text\n", "not a language model"),
        ("\\data\\\n\\end\\\n", "lists no unigrams"),
        (
            ARPA.replace("-0.2\ta café", "-0.2\ta"),
            'model:14: expected a log probability, 2 words .* found "-0.2\ta"',
        ),
        (ARPA.replace("-0.75", "nan"), "model:10: expected a log probability"),
        (ARPA.replace("-0.75", "-0,75"), "model:10: expected a log probability"),
        (
            ARPA.replace("café\n\n", "café au lait\n\n"),
            "model:10: expected a log probability, 1 word",
        ),
        (ARPA.replace("\\2-", "\\3-"), "model:12: expected .2-grams"),
    ],
    ids=range(8),
)
def test_faults_name_their_line(tmp_path, written, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, written)


def test_a_file_cut_anywhere_is_refused_as_truncated(tmp_path):
    for end in range(ARPA.index("ngram"), ARPA.index("\\end") + 5):
        with pytest.raises(InputError, match="truncated"):
            load(tmp_path, ARPA[:end])


def test_a_model_without_unk_has_a_floor_and_is_written_without(tmp_path):
    model = load(tmp_path, as_arpa({("a",): (-0.3, 0), ("</s>",): (-0.3, 0), ("<s>",): (-99, 0)}))
    assert costs(model, ["x"]) / -LN10 == pytest.approx([-10, -0.3])
    lm.save(model, tmp_path / "out.arpa")
    assert set(parse_arpa((tmp_path / "out.arpa").read_text())) == {("a",), ("<s>",), ("</s>",)}


logs = st.integers(-300, 0).map(lambda value: value / 100)
ngrams = st.lists(st.sampled_from(["a", "b", "c", "<unk>"]), min_size=2, max_size=7).map(tuple)


@pytest.mark.filterwarnings("ignore:.*a probability above 1")
@given(st.dictionaries(ngrams, st.tuples(logs, logs.map(lambda value: value + 1)), max_size=25))
def test_any_listing_in_any_order_backs_off_rightly(tmp_path, listed):
    """With histories and suffixes missing, and through every form of file."""
    table = {(word,): (-1.5, -0.25) for word in ("c", "</s>", "a", "<s>", "<unk>", "b")} | listed
    model, lines = load(tmp_path, as_arpa(table)), probes(table, 40)
    expected = pytest.approx(arpa_costs(table, lines), abs=1e-4)
    assert costs(model, lines) == expected
    for name, compact in (("again.arpa", False), ("fast.lm", False), ("compact.lm", True)):
        lm.save(model, tmp_path / name, compact=compact)
        assert costs(lm.load(tmp_path / name), lines) == expected


@pytest.mark.parametrize("order", [7, 64])
def test_high_orders_are_read(tmp_path, order):
    table = {(word,): (-2, 0) for word in ("<s>", "</s>", "<unk>")} | {
        ("a",) * n: (-1 / n, 0) for n in range(1, order + 1)
    }
    logs = costs(load(tmp_path, as_arpa(table)), [["a"] * (order + 1)]) / -LN10
    assert logs == pytest.approx([*(-1 / n for n in range(1, order + 1)), -1 / order, -2])


@pytest.mark.parametrize("name", FILES)
def test_other_tools_files(shared, name):
    path = shared / "formats/arpa" / name
    table = parse_arpa(
        (gzip.decompress if name.endswith(".gz") else bytes)(path.read_bytes()).decode()
    )
    assert costs(lm.load(path), probes(table)) == pytest.approx(
        arpa_costs(table, probes(table)), abs=1e-4
    )


def test_kenlm_scores_what_we_write_as_we_do(peer, tmp_path, text, held_out):
    model = lm.prune(lm.train_ngram(text, 4), 1e-4)
    lm.save(model, tmp_path / "model.arpa")
    with write(tmp_path / "text", held_out).open() as file:
        output = subprocess.check_output(
            [peer("query"), tmp_path / "model.arpa"], stdin=file, text=True
        )
    theirs = np.array(re.findall(r"=\d+ \d+ (\S+)\t", output), float)
    assert costs(model, held_out) / -LN10 == pytest.approx(theirs, abs=1e-5)


def test_a_kenlm_binary_without_the_module_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "kenlm", None)
    with pytest.raises(InputError, match=r"model: this is a KenLM binary.*pip install kenlm"):
        load(tmp_path, b"mmap lm http://kheafield.com/code format version 5\n\0")


@pytest.mark.parametrize("form", ["probing", "trie"])
@pytest.mark.parametrize("has_unknown", [True, False])
def test_a_kenlm_binary_scores_as_its_arpa_file(peer, tmp_path, form, has_unknown):
    pytest.importorskip("kenlm")
    without = re.sub(".*<unk>.*\n", "", ARPA).replace("=5", "=4").replace("=3", "=2")
    model = load(tmp_path, ARPA if has_unknown else without)
    subprocess.run([peer("build_binary"), form, tmp_path / "model", tmp_path / "bin"], check=True)
    binary = lm.load(tmp_path / "bin")
    assert set(binary.vocabulary) == set(model.vocabulary)
    assert costs(binary, LINES) == pytest.approx(costs(model, LINES), abs=1e-4)
