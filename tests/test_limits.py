"""What is within the limits of docs/formats.md works. The rest is refused in little memory."""

import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from lattice_graphs import WORDS, chain, write_words
from test_saved_forms import TEXTS

from relattice import acoustic, eval, lattices, lm
from relattice.core import InputError
from relattice.core.io import store
from relattice.lattices.formats.fst import openfst

BILLION = 10**9
KALDI_START = b"u " + openfst.signature(b"compactlattice44")


@pytest.fixture
def file(tmp_path):
    def file(content, name="given"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return file


def read_lattices(path):
    return list(lattices.read(path))


def read_table(path):
    return list(acoustic.read_table(path))


@pytest.mark.parametrize(
    ("read", "content"),
    [
        (read_lattices, f"N={BILLION} L={BILLION}\nJ=0 S=0 E=1 W=a\n"),
        (read_lattices, KALDI_START + openfst.SIZES.pack(3, 0, BILLION, BILLION) + bytes(100)),
        (
            read_lattices,
            KALDI_START + openfst.SIZES.pack(3, 0, 1, 1) + struct.pack("<ffiq", 0, 0, 0, BILLION),
        ),
        (read_lattices, store.MAGIC + struct.pack("<QI", 1 << 27, 0)),
        (read_table, b"u \0BFM " + struct.pack("<bibi", 4, BILLION, 4, 1) + bytes(100)),
        (read_table, b"u \0BCM " + struct.pack("<ffii", 0, 1, BILLION, BILLION) + bytes(100)),
        (read_table, b"u \0B" + struct.pack("<bi", 4, BILLION) + bytes(100)),
        (lm.load, f"\\data\\\nngram 1={BILLION}\n\\1-grams:\n-1 a\n"),
    ],
    ids=[
        "slf",
        "kaldi states",
        "kaldi arcs",
        "ours",
        "matrix",
        "compressed matrix",
        "vector",
        "arpa",
    ],
)
def test_a_header_that_claims_a_billion_takes_no_memory(file, read, content):
    with pytest.raises(InputError, match=r"given.*truncated"):
        read(file(content))
    tracemalloc.start()  # only now, when the kernels are loaded
    try:
        with suppress(InputError):
            read(file(content))
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", TEXTS)
def test_an_endless_line_is_refused(file, monkeypatch, kind):
    monkeypatch.setattr("relattice.core.io.text.LONGEST_LINE", 1 << 20)
    with pytest.raises(InputError, match="a line is longer than 1 MB"):
        TEXTS[kind][0](file(b"a " * (1 << 20)))


def test_sclite_and_kaldis_tables_refuse_an_endless_line(file, monkeypatch, run):
    for module in "core.io.text", "acoustic.kaldi_values":
        monkeypatch.setattr(f"relattice.{module}.LONGEST_LINE", 1 << 20)
    path = file(b"1 " * (1 << 20))
    assert (
        "given: a line is longer"
        in run("sclite", "-r", path, "-h", path, "-i", "rm", "-o", "stdout").err
    )
    with pytest.raises(InputError, match="given: utterance 1: expected a Kaldi matrix"):
        read_table(path)


def nested(depth):
    return "{ a / " * depth + "b" + " }" * depth


def test_alternations_nest_100_deep(file, run):
    assert eval.score([nested(100)], ["b"]).errors == 0
    files = file(f"a (s-1)\n{nested(5000)} (s-2)\n", "ref"), file("a (s-1)\nb (s-2)\n", "hyp")
    for outcome in (
        run("score", *files),
        run("sclite", "-r", files[0], "-h", files[1], "-i", "rm", "-o", "stdout"),
    ):
        assert outcome.status == 2
        assert "ref: utterance s-2: alternations are nested more than 100 deep" in outcome.err


@pytest.mark.parametrize(("form", "words"), [("{}", 500_001), ("{{ {} / b }}", 30_000)])
def test_a_pair_too_large_to_align_is_refused(form, words):
    with pytest.raises(InputError, match=r"the reference: utterance u: .* too many to align"):
        eval.score({"u": form.format("a " * words)}, {"u": "a " * words})


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (
            lm.load,
            "\\data\\\n" + "".join(f"\\{n}-grams:\n" for n in range(1, 999)),
            ":66: orders above 64",
        ),
        (lm.Phrases.read, "a b\n" + "c " * 101, ":2: a phrase has 101 words, and the limit is 100"),
        (acoustic.Lexicon.read, "a" + " AH" * 1001, ":1: a word has 1,001 phones"),
        (
            acoustic.Lexicon.read,
            "".join(f"w{n} p{n}\n" for n in range(600)),
            ": the lexicon has 602 phones",
        ),
    ],
    ids=["order", "phrase", "pronunciation", "phones"],
)
def test_other_limits_are_named(file, read, content, message):
    with pytest.raises(InputError, match=f"given{message}"):
        read(file(content))


@pytest.mark.parametrize("to", ["native", "kaldi", "kaldi-text", "slf"])
def test_a_lattice_of_an_hour_keeps_its_costs_times_and_posteriors(tmp_path, to):
    """The paths cost about 1e8, where 32 bits could not tell the two words of a slot apart."""
    slots = 36_000 if to in ("native", "kaldi") else 9000
    step = 360_000 // slots
    hour = chain("hour", *[{"a": 3000.25, "b": 3000.0}] * slots, vocabulary=WORDS)
    columns = hour.sources, hour.targets, hour.words, hour.acoustic
    hour = lattices.Lattice.from_arcs("hour", WORDS, *columns, times=hour.times // 10 * step)
    words = write_words(tmp_path / "words.txt")
    lattices.write(tmp_path / "hour.lat", [hour], to=to, words=words)
    (read,) = lattices.read(tmp_path / "hour.lat", words=words)
    assert (read.best_path().words, read.best_path().cost) == (("b",) * slots, 3000.0 * slots)
    timed = lattices.timed_words(read)
    assert timed[-1][1:3] == pytest.approx((3600 - step / 100, step / 100), abs=1e-6)
    np.testing.assert_allclose(
        [word.confidence for word in timed], 1 / (1 + np.exp(-0.25)), atol=1e-3
    )
