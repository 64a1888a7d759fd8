"""Other tools' lattices are read rightly, or refused by name."""

import json
import math
import random
import re

import pytest

from relattice import lattices
from relattice.core import InputError, InputWarning


@pytest.fixture
def read(tmp_path):
    (tmp_path / "words.txt").write_text("<eps> 0\nup 1\ndown 2\nstairs 3\n")

    def read(text, **options):
        (tmp_path / "u.txt").write_text(text)
        return list(lattices.read(tmp_path / "u.txt", words=tmp_path / "words.txt", **options))

    return read


def costs(lattice):
    return {" ".join(path.words): path.cost for path in lattices.nbest(lattice, 9)}


@pytest.mark.parametrize(
    "text",
    [
        "0 1 1 -3\n0 1 2 -1\n1 2 3 -0.25\n2 3 -1 -0.25\n3\n",
        "\n   2 3 -1 0\n   0 1 1 -3.5\n   0 1 2 -1.5\n   1 2 3 0\n   3\n",
        "0 1 40 1 -3\n0 1 41 2 -1\n1 2 0 0 -0.5\n2 3 7 3 0\n3 4 -1 -1 0\n4\n",
        "0 1 40 [ 1 3 ] -3\n0 1 41 [ 2 3 ] -1\n1 2 9 [ ] -0.5\n2 3 -1 [ -1 ] 0\n3\n",
    ],
)
def test_k2_has_scores_and_a_last_arc_without_a_word(read, text):
    (lattice,) = read(text)
    assert (lattice.id, costs(lattice)) == ("u", {"down stairs": 1.5, "up stairs": 3.5})


@pytest.mark.parametrize("text", ["0 1 2\n1 2 -1\n2\n", "0 1 7 2\n1 2 -1 -1\n2\n"])
def test_k2_without_scores(read, text):
    assert costs(read(text)[0]) == {"down": 0}


def test_minus_one_among_words_is_a_word(read):
    assert costs(read("0 1 1 0.5\n0 1 -1 2.5\n1 2 degree\n2\n")[0]) == {
        "1 degree": 0.5,
        "-1 degree": 2.5,
    }


def test_an_acceptor_of_words_may_have_whole_weights(read):
    assert costs(read("0 1 up 3\n0 1 down 1\n1 2 <epsilon> 0\n2\n", word_penalty=1)[0]) == {
        "down": 2,
        "up": 4,
    }


LINKS = "N=2 L=2\nJ=0 S=0 E=1 W=up a=-1 {}\nJ=1 S=0 E=1 W=down a=-2 {}\n"


@pytest.mark.parametrize(
    ("header", "up", "down", "expected"),
    [
        ("lmscale=10", "n=-3", "ngram=-1", (31, 12)),
        ("lmscale=10", "l=0 n=-3", "l=0 n=-1", (31, 12)),
        ("ngscale=5", "n=-3", "n=-1", (16, 7)),
        ("lmscale=10 ngscale=2", "l=-1 n=-3", "l=-1 n=-1", (17, 14)),
        ("lmscale=4 duscale=2 x2scale=3", "ds=-1 x1=-50", "x2=-2", (3, 8)),
        ("lmscale=4", "l=-1 # was l=-9", "", (5, 2)),
    ],
)
def test_each_score_of_slf_counts_at_its_scale(read, header, up, down, expected):
    (lattice,) = read(f"{header}\n{LINKS.format(up, down)}")
    assert costs(lattice) == pytest.approx(dict(zip(["up", "down"], expected, strict=True)))


def test_an_ngram_score_is_the_lm_cost_that_rescoring_replaces(read):
    assert read(LINKS.format("n=-3", "n=-1"))[0].best_path().lm == 1
    with pytest.warns(InputWarning, match="only l= counts"):
        assert read(LINKS.format("l=-1 n=-3", "l=-4 n=-1"))[0].best_path().lm == 1


def test_a_link_takes_the_scores_that_it_lacks_from_its_node(read):
    nodes = "I=0\nI=1 W=up acoustic=-9 r=-1\nI=2 W=down a=-5\nI=3 W=stairs a=-1\n"
    links = "J=0 S=0 E=1 l=-1\nJ=1 S=0 E=2 l=-2\nJ=2 S=1 E=3\nJ=3 S=2 E=3 a=-2\n"
    assert costs(read(f"N=4 L=4\n{nodes}{links}")[0]) == {"down stairs": 9, "up stairs": 12}


@pytest.mark.parametrize("zeros", ["", "a=0 l=0"])
def test_posteriors_serve_where_there_are_no_scores(read, zeros):
    links = [(0, 1, "up", 0.3), (0, 2, "down", 0.7), (1, 2, "stairs", 0.1), (1, 2, "up", 0.2)]
    lines = [f"J={n} S={s} E={e} W={w} p={p} {zeros}\n" for n, (s, e, w, p) in enumerate(links)]
    (lattice,) = read("lmscale=12\nN=3 L=4\n" + "".join(lines))
    assert lattices.posteriors(lattice)[:4] == pytest.approx([0.3, 0.7, 0.1, 0.2])


def test_a_no_break_space_stays_inside_a_word(read):
    for text in ("J=0 S=0 E=1 W=10\u00a0000\n", "0 1 10\u00a0000 0.5\n1\n"):
        assert read(text)[0].best_path().words == ("10\u00a0000",)


def test_escaped_bytes_that_are_not_utf8_get_a_warning(read):
    with pytest.warns(InputWarning, match="octal escapes.*Windows-1252"):
        (lattice,) = read("J=0 S=0 E=1 W=\\351t\\351\n")
    assert lattice.best_path().words == ("été",)


RECORDS = [
    {"id": "a", "text": "up", "score": -3},
    {"id": "a", "text": "down stairs", "score": -1},
    {"id": "b", "text": "up", "score": -2},
]
BARE = [{"text": record["text"], "score": record["score"]} for record in RECORDS]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "values",
    [
        RECORDS,
        [RECORDS],
        [{"results": RECORDS}],
        [{"a": BARE[:2], "b": BARE[2:]}],
        [{"id": "a", "nbest": BARE[:2]}, {"id": "b", "hypotheses": BARE[2:]}],
        [{"a": {"ref": "no", "hyp_1": BARE[0], "hyp_2": BARE[1]}, "b": {"hyp_1": BARE[2]}}],
        [each | {"text": "the reference", "pred_text": each["text"]} for each in RECORDS],
    ],
)
def test_nbest_lists_however_the_json_is_laid_out(read, values, indent):
    found = read("\n".join(json.dumps(value, indent=indent) for value in values))
    assert {each.id: costs(each) for each in found} == {
        "a": {"down stairs": 1, "up": 3},
        "b": {"up": 2},
    }


def test_a_whole_cost_holds_the_lm_cost_once(read):
    (lattice,) = read('{"id": "a", "text": "up", "cost": 30, "lm": 2, "lm_scale": 10}')
    assert (lattice.best_path().cost, lattice.best_path().acoustic) == (30, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1 1 0.5\n0 1 2 2\n1 2 -1 0\n2\n", "k2's text.*openfst=True"),
        ("0 1 1 -1\n1 2 -1 0\n", ":2: k2's text ends with its final state"),
        ("0 1 -1 -1.5\n1 2 1 0\n2\n", ":1: in k2's text"),
        ("0 1 5 1 2 -0.5\n1 2 -1 -1 -1 0\n2\n", ":1: .*keep only aux_labels"),
        ("u\n0 1 1 -0.5\n1 2 -1 0\n2\n", "k2's"),
        ("k2.Fsa: 0 1 1 -0.5\n1 2 -1 0\n2\n", r"k2\.to_str"),
        ("dir=b\n" + LINKS.format("", ""), "backward lattices"),
        (LINKS.format("", "").replace("W=up", "W=up stairs"), ":2: expected SLF fields"),
        ("# getcwd: /\n# -logbase 1.0001\nFrames 279\n#\nNodes 2\n", ":3: .*-outlatfmt htk"),
        ("name u\nnodes 2 NULL up\n", "PFSG"),
        ("NBestList1.0\n(-1234) up\n", "SRILM"),
        ("\n\\data\\\nngram 1=3\n", "ARPA"),
        ('#!MLF!#\n"*/u.rec"\n0 100 up\n.\n', "HTK label file"),
        ("u  [\n 1 2 ]\n", "other than lattices"),
        ("slf/a.slf\nslf/b.slf\n", "a list of files"),
        ("<eps> 0\nup 1\n", 'expected lattices .* found "<eps> 0"'),
        ("1\n00:00:01,000 --> 00:00:02,000\nup\n", "expected lattices"),
        (json.dumps(RECORDS, indent=2)[:-9], ":1[0-9]: the file is truncated"),
        ('{\n "id": "a",\n "text" "up"\n}', ":3: this is not valid JSON"),
        ('{"a": ["up", "down"]}', "no score"),
        ('{"id": "a", "text": "up", "acoustic": -9, "lm": -2}', "log probability"),
        (json.dumps([{"id": "a", "text": "up", "cost": math.nan}]), "NaN"),
        ("[\n]\n", "no hypotheses"),
    ],
)
def test_what_is_not_read_is_named(read, text, message):
    with pytest.raises(InputError, match=rf"u\.txt.*{message}"):
        read(text)


@pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")
@pytest.mark.parametrize(
    "text",
    [
        "0 1 40 [ 1 3 ] -3\n0 1 41 [ 2 ] -1\n1 2 -1 [ -1 ] 0\n2\n",
        "0 1 40 1 -3\n0 1 41 2 -1\n1 2 -1 -1 0\n2\n",
        "# relattice: x1=mine start_time=2\nlmscale=2 ngscale=3 x2scale=1\n"
        + LINKS.format("l=-1 n=-2 x1=-1", "x2=-1e3"),
        "N=2 L=1\nI=0 t=0\nI=1 t=1 W=up\nJ=0 S=0 E=1 p=0.5\n",
        json.dumps({"a": [BARE[0] | {"columns": {"x": 1}, "start_time": 2}, BARE[1]]}, indent=1),
    ],
)
def test_a_damaged_dialect_is_read_or_refused(read, text):
    chance = random.Random(0)
    pieces = re.findall(r"[-\w.]+|\W", text)
    odd_pieces = ["", "\n", "-1", "inf", "-inf", "nan", "1e308", "9" * 5000, "null", "[]", "\u00b2"]
    refused = 0
    for _ in range(150):
        damaged = list(pieces)
        damaged[chance.randrange(len(pieces))] = chance.choice([*pieces, *odd_pieces])
        try:
            assert all(math.isfinite(each.best_path().cost) for each in read("".join(damaged)))
        except InputError as error:
            assert "u.txt" in str(error)
            refused += 1
    assert refused
