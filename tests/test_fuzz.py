"""A small file of each format, damaged at random, is used or refused by a message that names it.

RELATTICE_FUZZ sets the number of damaged files for each format. With NUMBA_BOUNDSCHECK=1, kernels
check their indices.
"""

import io
import os
import random
import re
import struct
import warnings

import numpy as np
import pytest
import soundfile
from lattice_graphs import random_lattice, write_words
from plain_lm import costs
from test_saved_forms import LISTS, TEXTS

from relattice import acoustic, core, decoder, eval, lattices, lm
from relattice.core import InputError
from relattice.core.io import store
from relattice.lattices.formats.fst import grammar, openfst

ROUNDS = int(os.environ.get("RELATTICE_FUZZ", 100))
ODD_FIELDS = [
    *[
        "nan",
        "inf",
        "-inf",
        "-1",
        "0",
        "-0",
        "1e38",
        "-1e38",
        "1e999",
        "2147483647",
        "4294967296",
        "0,5",
        "²",
        "٣",
    ],
    *"\\{}/@()*=;,|#\"'+[",
    *[
        "",
        " ",
        "\n",
        "\n\n",
        "\t",
        "\xa0",
        "\x1c",
        "<s>",
        "<eps>",
        "<ALT>",
        "<ALT_END>",
        "9" * 5000,
        "x" * 140_000,
    ],
]
ODD_CELLS = [
    struct.pack("<i", number) for number in (-1, 0, 1, 7, 1 << 30, -(1 << 31), (1 << 31) - 1)
]
ODD_CELLS += [struct.pack("<f", number) for number in (np.nan, np.inf, -np.inf, 3e38)]

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::relattice.core.InputWarning"
)


def damaged(data, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        place, lines = chance.randrange(len(data) + 1), data.splitlines(keepends=True) or [b""]
        way = chance.choice(["cut", "byte", "lines", *["cell" if b"\0" in data else "field"] * 5])
        if way == "cut":
            data = data[:place] + data[place + chance.choice([1, 9, len(data)]) :]
        elif way == "byte":
            data = data[:place] + chance.randbytes(1) + data[place + 1 :]
        elif way == "lines":
            lines[chance.randrange(len(lines))] = chance.choice(lines) * chance.randrange(3)
            data = b"".join(lines)
        elif way == "cell":
            place = chance.choice([place, place % 64])
            data = data[:place] + chance.choice(ODD_CELLS) + data[place + 4 :]
        else:
            fields = re.split(rb"([\s=,:]+)", data)
            fields[chance.randrange(len(fields))] = chance.choice(
                [chance.choice(fields), chance.choice(ODD_FIELDS).encode()]
            )
            data = b"".join(fields)
    return data


def fuzz(path, use, damage=damaged):
    whole, refused = path.read_bytes(), 0
    use(path)
    for seed in range(ROUNDS):
        path.write_bytes(damage(whole, random.Random(seed)))
        try:
            use(path)
        except InputError as error:
            assert str(path.parent) in str(error), f"seed {seed}"
            refused += 1
        except Exception as error:
            error.add_note(f"seed {seed}: {path.read_bytes()[:2000]!r}")
            raise
    assert refused


def saved(path, text):
    path.write_bytes(text.encode())
    return path


@pytest.mark.parametrize(
    "kind", [*LISTS, "trn", "kaldi folder", "words.txt", "recordings", "phrases", "text"]
)
def test_lists(tmp_path, kind):
    read, text, _ = TEXTS[kind]
    fuzz(saved(tmp_path / "given", f"{text}\n"), read)
    if kind in LISTS:
        fuzz(saved(tmp_path / "given.csv", "\n".join(LISTS[kind][1:3]).replace("|", ",")), read)


MARKS = (
    "0.1 0.2 a 0.9",
    "* * <ALT_BEGIN>",
    "0.4 0.2 uh 0.5",
    "* * <ALT>",
    "0.4 0.2 @",
    "* * <ALT_END>",
    "3.1 0.4 c 0.7",
)
SCORED = {
    "trn": "a { b / c d / @ } (uh) fr- (s-1)\nc (s-2)\n",
    "stm": ';; LABEL "F" "Women" "By women"\nf A s 0 2 <F> a { b / @ }\nf A t 3 4.5 <F> c (uh)\n',
    "ctm": "".join(f"f A {mark}\n" for mark in MARKS),
    "glm": "* case_sensitive = 'F'\nA => B / [ ] __ [ ]\n"
    ';; INPUT_DEPENDENT_APPLICATION = "hyp"\n[C] => [{C / D}]\n',
}


@pytest.mark.parametrize(
    ("reference", "hypothesis", "target"),
    [
        ("trn", "trn", 0),
        ("trn", "trn", 1),
        ("stm", "ctm", 0),
        ("stm", "ctm", 1),
        ("ctm", "ctm", 0),
        ("stm", "ctm", 2),
    ],
)
def test_scoring(tmp_path, reference, hypothesis, target, capfd):
    from relattice.eval.sclite.running import run

    kinds = reference, hypothesis, "glm"
    files = [saved(tmp_path / f"{place}.{kind}", SCORED[kind]) for place, kind in enumerate(kinds)]

    def use(_):
        if target < 2:
            sides = ["-r", str(files[0]), reference, "-h", str(files[1]), hypothesis]
            run([*sides, "-i", "rm", "-D", "-F", "-o", "all", "dtl", "sgml", "stdout"])
        score = eval.score(*files[:2], glm=files[2], optional_words=True, fragments=True, jobs=1)
        assert score.words == score.correct + score.substitutions + score.deletions

    fuzz(files[target], use)


def search(path, **options):
    for lattice in lattices.read(path, **options):
        best = lattice.best_path()
        assert np.isfinite(best.cost)
        assert 0 <= lattices.posteriors(lattice).min() <= lattices.posteriors(lattice).max() <= 1
        " ".join([lattice.id, *best.words]).encode()


@pytest.mark.parametrize(
    "to", ["native", "kaldi", "kaldi-text", "kaldi-plain", "slf", "fst", "nbest"]
)
def test_lattices(tmp_path, to):
    words = write_words(tmp_path / "words.txt")
    lattices.write(tmp_path / "given.lat", map(random_lattice, range(2)), to=to, words=words, n=3)
    fuzz(tmp_path / "given.lat", lambda path: search(path, words=words))


def test_an_index_of_lattices(tmp_path):
    words = write_words(tmp_path / "words.txt")
    lattices.write(
        f"ark,scp:{tmp_path}/x.ark,{tmp_path}/x.scp", map(random_lattice, range(2)), words=words
    )
    fuzz(tmp_path / "x.scp", lambda path: search(path, words=words))


def with_wrong_arrays(kind):
    """Damage under a right checksum, as a large file's is not read."""

    def arrays(value):
        if isinstance(value, np.ndarray):
            return [value] if value.size else []
        items = (
            value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        )
        return [array for item in items for array in arrays(item)]

    def copied(value):
        if isinstance(value, dict):
            return {key: copied(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(copied, value))
        return value.copy() if isinstance(value, np.ndarray) else value

    def damage(data, chance):
        file, out = io.BufferedReader(io.BytesIO(data)), io.BytesIO()
        content = copied(store.read_record(file, "", kind, 1)[1])
        array = chance.choice(arrays(content)).reshape(-1)
        array[chance.randrange(len(array))] = np.int64(
            chance.choice([0, 1, 9, -1, 255, 1 << 30])
        ).astype(array.dtype)
        store.write_record(out, kind, 1, content)
        return out.getvalue() + file.read()

    return damage


def test_the_arrays_of_our_lattices(tmp_path):
    lattices.write(tmp_path / "given", map(random_lattice, range(2)))
    fuzz(tmp_path / "given", search, with_wrong_arrays("lattice archive"))


@pytest.mark.parametrize("form", ["arpa", "ours", "compact", "distant"])
def test_language_models(tmp_path, form):
    text, path = lm.Text.of(["a b c", "a b a", "c b"]), tmp_path / f"given.{form}"
    model = lm.train_distant(text, 3, dev=text) if form == "distant" else lm.train_ngram(text, 3)
    lm.save(model, path, compact=form == "compact")

    def use(path):
        with warnings.catch_warnings(
            action="ignore", category=RuntimeWarning
        ):  # wrong counts give wrong costs
            assert len(costs(lm.load(path, jobs=1), ["a b c a z"])) == 6

    fuzz(path, use, damaged if form == "arpa" else with_wrong_arrays("language model"))


def test_kaldis_grammar(tmp_path):
    states = struct.pack("<fq2ifi2ifi", 9, 2, 1, 1, 5, 0, 0, 0, 1, 1) + struct.pack(
        "<fq2ifi", 2, 1, 1, 1, 3, 0
    )
    (tmp_path / "G.fst").write_bytes(
        openfst.signature(b"standard") + openfst.SIZES.pack(3, 0, 2, 3) + states
    )
    words = write_words(tmp_path / "words.txt")

    def use(path):
        graph, _ = grammar.read_grammar(path.read_bytes(), path, words)
        assert not np.isnan(graph.advance(np.full(5, graph.start), np.arange(5))[0]).any()

    fuzz(tmp_path / "G.fst", use)


@pytest.mark.parametrize("form", ["binary", "text", "compressed"])
def test_kaldis_tables(tmp_path, form):
    path = saved(tmp_path / "given", "u [\n 1 2\n 3 4 ]\nv 1 2 3\n")
    if form == "binary":
        acoustic.write_table(path, [("u", np.ones((2, 3))), ("v", np.arange(3))])
    elif form == "compressed":
        path.write_bytes(
            b"u \0BCM " + struct.pack("<ffii8H", 0, 1, 3, 2, *range(8)) + bytes(range(6))
        )
    fuzz(path, lambda path: list(acoustic.read_table(path)))


@pytest.mark.parametrize("format", ["WAV", "FLAC", "MP3", "OGG", "NIST"])
def test_audio(tmp_path, format):
    soundfile.write(
        tmp_path / "given", np.random.default_rng(0).normal(0, 0.1, 4000), 8000, format=format
    )

    def use(path):
        assert np.isfinite(core.read_audio(path)).all()

    fuzz(tmp_path / "given", use)


GRAMMAR = (
    '#JSGF V1.0;\ngrammar g;\npublic <s> = /2/ call <who>+ {tag} | /1/ [ "go on" ] stop*;\n'
    "<who> = (a | b) [<who>];\n"
)
TABLE = 'name;state;area code\nAalen;BW;07361\n"Bad-Köln";NRW;0221\n'
MANIFEST = (
    '{"audio": "a.wav", "text": "a b", "offset": 1, "duration": 2.5}\n'
    '{"audio": "b.wav", "id": "b"}\n'
)
SMALL_FILES = {
    "g.jsgf": (
        GRAMMAR,
        lambda path: lm.synbitri(path).bigram_table() and lm.load(path).bigram_table(),
    ),
    "names.csv": (TABLE, lambda path: decoder.NameList(path).match("A L")),
    "hot.txt": (
        "a b 2.5\nc\t1\nd\n",
        lambda path: lm.with_hot_words(lm.word_loop("ab"), path).bigram_table(),
    ),
    "confusions.tsv": ("said\theard\tcount\nA\tB\t3\n<eps>\tA\t1\n", decoder.Confusions.read),
    "tokens.txt": ("<blk> 0\n▁a 1\nb 2\n", decoder.CtcDecoder),
    "vocab.json": ('{"<pad>": 0, "|": 1, "a": 2}', decoder.CtcDecoder),
    "corpus.jsonl": (MANIFEST, core.read_corpus),
    "corpus.csv": ('audio,text,start,end\na.wav,"a, b",0,1\n', core.read_corpus),
}


@pytest.mark.parametrize("name", SMALL_FILES)
def test_grammars_lists_tokens_and_manifests(tmp_path, name):
    fuzz(saved(tmp_path / name, SMALL_FILES[name][0]), SMALL_FILES[name][1])


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez_compressed)])
def test_frame_scores(tmp_path, name, save):
    save(tmp_path / name, np.ones((3, 4), np.float32))
    fuzz(tmp_path / name, lambda path: list(acoustic.read_scores(path)))
