"""Grammars against regular expressions and plain counting."""

import itertools
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from relattice import core, lm
from relattice.core import InputError, InputWarning

WORDS = "abc"


def chances(model, sentences):
    scorer, found = (
        model.scorer(vocabulary := core.Vocabulary(word for each in sentences for word in each)),
        [],
    )
    for sentence in sentences:
        state, cost = scorer.start([lm.Context()]), 0.0
        for word in sentence:
            step, state = scorer.advance(state, vocabulary.ids([word]))
            cost += step[0]
        found.append(math.exp(-cost - scorer.finish(state)[0]))
    return found


def chance(model, sentence):
    return chances(model, [sentence.split()])[0]


def compiled(jsgf, form=lm.synbi, **options):
    return form(lm.Templates.parse(jsgf), **options)


def joined(parts, jsgf, regex):
    return (
        f"({jsgf.join(part[0] for part in parts)})",
        f"(?:{regex.join(part[1] for part in parts)})",
    )


# Each is JSGF, and the same as a regular expression.
EXPANSIONS = st.recursive(
    st.sampled_from(
        [
            *((word, word) for word in WORDS),
            ("<NULL>", "(?:)"),
            ("<VOID>", "(?!)"),
            ("<ab>", "(?:a+b)"),
        ]
    ),
    lambda inner: st.one_of(
        st.lists(inner, min_size=2, max_size=3).map(lambda parts: joined(parts, " ", "")),
        st.lists(inner, min_size=2, max_size=3).map(lambda parts: joined(parts, " | ", "|")),
        st.tuples(inner, inner).map(
            lambda two: (f"(/3/ {two[0][0]} | /.5/ {two[1][0]})", joined(two, "", "|")[1])
        ),
        inner.map(lambda part: (f"[{part[0]}]", f"(?:{part[1]})?")),
        st.tuples(inner, st.sampled_from("*+")).map(
            lambda x: (f"({x[0][0]}){x[1]}", f"(?:{x[0][1]}){x[1]}")
        ),
    ),
    max_leaves=7,
)
SHORT = [each for length in range(5) for each in itertools.product(WORDS, repeat=length)]


@given(EXPANSIONS)
def test_a_synbi_accepts_exactly_its_grammars_sentences(expansion):
    allowed = [bool(re.fullmatch(expansion[1], "".join(each))) for each in SHORT]
    assume(any(allowed))
    templates = lm.Templates.parse(f"public <s> = {expansion[0]}; <ab> = a (<ab> | b);")
    found = np.array(chances(model := lm.synbi(templates), SHORT))
    assert (found > 0).tolist() == allowed
    for each in (model, lm.synbitri(templates, 1)):
        scorer = each.scorer(each.vocabulary)
        rows = np.exp(-scorer.distribution(np.arange(1, len(each.offsets) - 1)))
        assert rows.sum(axis=1) == pytest.approx(1, abs=1e-5) and not rows[:, 3].any()
        assert np.array(chances(each, SHORT))[allowed].all()


def test_weights_are_exact_where_sentences_begin_alike():
    model = compiled("public <s> = /3/ call ann | /1/ call [old] bob | /0/ stop;")
    found = [
        chance(model, each) for each in ("call ann", "call bob", "call old bob", "stop", "call")
    ]
    assert found == pytest.approx([0.75, 0.125, 0.125, 0, 0])


def test_comments_tags_quotes_and_imports(tmp_path):
    (tmp_path / "numbers.gram").write_text(
        "grammar x.numbers; public <digit> = one | two; <hidden> = no;"
    )
    text = """#JSGF V1.0 UTF-8 en;
    /** The main one. */ grammar main; import <x.numbers.*>;
    public <go> = fly {action; |} to "new york" <numbers.digit>; // a remark
    public <stop> = Straße;"""
    (tmp_path / "main.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert chance(lm.load(tmp_path / "main.txt"), "fly to new york two") == pytest.approx(0.25)
    assert chance(lm.synbi(lm.Templates.read(tmp_path / "main.txt", "stop")), "Straße") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "public <s> = a\n  | (b c;",
            r'line 2, column 9: expected "\)" for the bracket on line 2, column 5',
        ),
        ("public <s> = a | | b;", "line 1, column 18: expected a word"),
        ("public <s> = a\npublic <t> = b;", 'line 2, column 12: expected ";"'),
        ("public <s> = a;\n<unused> = <t>;", "line 2, column 12: the rule <t> is not defined"),
        ("public <s> = a [<s>] b;", "line 1, column 17: the rule <s> embeds itself"),
        ("public <s> = <t> a; <t> = <s> | b;", "line 1, column 27: the rule <s> embeds itself"),
        ("public <s> = a /2/;", "column 19: expected a word"),
        ("public <x> = <s> a;", "the rule <s> is not defined"),
        ('public <s> = a "<unk>";', "<unk> cannot be a word"),
        ("import <far>; public <s> = a;", "column 8: expected a grammar and its rule"),
        ("#ABNF 1.0;\n$a = b;", "SRGS"),
        ("public <s> = /-1/ a | /1/ b;", "column 14: expected a weight"),
        ("public <s> = a; <s> = b;", "already on line 1"),
        ('public <s> = "a;', "column 14: this quotation is not closed"),
        ("import <far.*>; public <s> = a;", "column 8: no file far.jsgf"),
        ("<s> = a;", "no rule is public"),
        ("public <s> = a <VOID>;", "allows no sentence"),
        pytest.param(
            "public <s> = " + "(" * 5000 + "a" + ")" * 5000 + ";",
            "nested more than 100",
            id="brackets",
        ),
        pytest.param(
            "public " + "".join(f"<r{n}> = <r{n + 1}>;" for n in range(999)) + "<r999> = a;",
            "nested",
            id="rules",
        ),
    ],
)
def test_a_fault_names_its_line_and_column(tmp_path, run, text, message):
    (tmp_path / "g.jsgf").write_text(text)
    done = run("lm", "train", "synbi", tmp_path / "g.jsgf", "-o", tmp_path / "g.lm")
    assert (
        done.status == 2
        and re.search(f"g.jsgf: .*{message}", done.err)
        and not (tmp_path / "g.lm").exists()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "public "
            + "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60))
            + "<r60> = a;",
            "expands to more",
        ),
        ("public <s> = (a | b)* a" + " (a | b)" * 60 + ";", "too ambiguous"),
    ],
    ids=["doubling", "ambiguous"],
)
def test_a_grammar_that_explodes_is_refused(monkeypatch, text, message):
    monkeypatch.setattr("relattice.lm.grammar.automata.MOST_STATES", 20_000)
    monkeypatch.setattr("relattice.lm.grammar.automata.MOST_STEPS", 50_000)
    with pytest.raises(InputError, match=message):
        compiled(text)


CITIES = ["AACHEN", "AALEN", "AMBERG", "BAMBERG", "BERGEN", "A", "ALEN"]


@pytest.mark.parametrize("k", range(9))
def test_synbitri_is_a_prefix_tree_and_then_a_trigram_of_the_later_places(k):
    def steps(name):
        words = ["<s>", *name, "</s>"]
        return [
            ((n < k, *words[0 if n < k else max(n - 1, 0) : n + 1]), words[n + 1])
            for n in range(len(words) - 1)
        ]

    counts = Counter(step for name in CITIES for step in steps(name))
    totals = Counter(history for history, _ in counts.elements())
    tried = [*CITIES, "AMBERGEN", "BAMBERGEN", "AALERG", "CHEN", "BERG"]
    expected = [
        math.prod(counts[step] / max(totals[step[0]], 1) for step in steps(name)) for name in tried
    ]
    assert chances(lm.synbitri(lm.Templates.of(map(list, CITIES)), k), tried) == pytest.approx(
        expected, rel=1e-5
    )


def test_refining_adds_real_utterances_also_after_saving(tmp_path):
    lm.save(compiled("public <s> = call (ann | bob);", lm.synbitri, k=1), tmp_path / "a.lm")
    model = lm.load(tmp_path / "a.lm").refined(lm.Text.of(["CALL ANN", "ring bob"]), prior=2)
    assert [chance(model, each) for each in ("call ann", "call bob", "ring bob")] == pytest.approx(
        [0.5, 0.25, 0.25]
    )


def test_lex_lm_and_the_loop():
    assert chances(lm.lex_lm(lm.Templates.of(map(list, CITIES))), [*CITIES, "AA"]) == pytest.approx(
        [1 / 7] * 7 + [0]
    )
    assert chance(lm.word_loop("ab"), "b a") == pytest.approx(1 / 27)
    with pytest.raises(InputError, match="endlessly many"):
        compiled("public <s> = a+;", lm.lex_lm)


def test_the_commands(tmp_path, run):
    (tmp_path / "names.txt").write_text("Aalen\nUlm\n")
    (tmp_path / "real.txt").write_text("U L M\n")
    given = tmp_path / "names.txt", "--spell", "-o", tmp_path / "a.lm"
    assert run("lm", "train", "lex-lm", *given).status == 0
    assert chance(lm.load(tmp_path / "a.lm"), "DOUBLE A L E N") == pytest.approx(0.25)
    assert (
        run(
            "lm",
            "train",
            "synbitri",
            *given,
            "-k",
            1,
            "--refine",
            tmp_path / "real.txt",
            "--prior",
            1,
        ).status
        == 0
    )
    assert chance(lm.load(tmp_path / "a.lm"), "U L M") == pytest.approx(0.75)


def test_stored_files_of_version_1_open():
    stack = lm.load(Path(__file__).with_name("stored") / "version-1-grammars.lm.xz")
    found = [chance(part, "call ann") for part in stack.parts]
    assert found == pytest.approx([0.75, 0.75, 0.75 * math.e**2])


def test_a_list_of_sentences_keeps_its_signs(tmp_path):
    lines = ["text, please", "yes; please", '"go home" now', "no", "stop"]
    (tmp_path / "list.txt").write_text("\n".join(lines))
    assert [chance(lm.synbi(tmp_path / "list.txt"), line) for line in lines] == pytest.approx(
        [0.2] * 5
    )


def test_weights_where_sphinx_takes_them():
    model = compiled("public <s> = turn /3/ left | turn right | go /0/ back;")
    assert chances(model, [["turn", "left"], ["go", "back"]]) == pytest.approx([0.75, 0])
    with pytest.warns(InputWarning, match="column 23: only some alternatives have a weight"):
        assert chance(compiled("public <s> = /4/ on | off;"), "off") == pytest.approx(0.2)


@pytest.mark.parametrize(
    "body", ['"<s>" go on "</s>"', '"<S> go on </S>"', "<s> go on </s>", "go <sil> on"]
)
def test_sentence_markers_and_silence_are_passed_over(body):
    assert chance(compiled(f"public <x> = {body};"), "go on") == 1


def test_a_grammar_in_memory_has_the_canonical_form():
    text = "grammar g; public <a> = the\u0301; public <b> = no;"
    assert chance(lm.synbi(lm.Templates.parse(text, "g.a")), "thé") == 1
    assert chance(lm.synbi(lm.Templates.of(["the\u0301"])), "thé") == 1


@pytest.fixture
def in_a_package(tmp_path):
    """Compiles the text of the grammar `org.shop.main`, which has others around it."""
    grammars = {
        "org.shop.sizes": "public <item> = large; <secret> = tiny;",
        "org.shop.colours": "public <item> = red;",
        "org.paint.colours": "public <item> = ochre;",
        "org.paint.tools": "import <org.shop.sizes.*>; public <tool> = <item> brush;",
    }

    def compile_main(text):
        for name, rules in (grammars | {"org.shop.main": text}).items():
            file = tmp_path / f"{name.replace('.', '/')}.gram"
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(f"#JSGF V1.0;\ngrammar {name};\n{rules}")
        return lm.load(file)

    return compile_main


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("import <org.paint.colours.*>; public <a> = <item>;", "ochre"),
        ("import <org.paint.tools.tool>; public <a> = <tool>;", "large brush"),
        ("public <a> = <org.paint.colours.item> <org.shop.colours.item>;", "ochre red"),
        ("import <sizes.*>; import <colours.*>; public <a> = <colours.item>;", "red"),
        ("import <sizes.*>; import <sizes.item>; public <a> = <item>;", "large"),
        ("import <sizes.*>; import <colours.*>; public <a> = <item>; <item> = own;", "own"),
    ],
)
def test_a_reference_finds_the_rule_that_the_standard_says(in_a_package, text, sentence):
    assert chance(in_a_package(text), sentence) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "import <sizes.*>; import <colours.item>; public <a> = <item>;",
            "<item> is ambiguous; write one of <sizes.item>, <colours.item>",
        ),
        (
            "import <org.shop.colours.*>; import <org.paint.colours.*>; "
            "public <a> = <colours.item>;",
            "ambiguous",
        ),
        ("import <sizes.*>; public <a> = <secret>;", "not public in .*sizes.gram"),
        ("public <a> = <org.shop.sizes.secret>;", "not public"),
    ],
)
def test_a_doubtful_reference_is_refused(in_a_package, text, message):
    with pytest.raises(InputError, match=f"main.gram: line 3.*{message}"):
        in_a_package(text)


def test_another_format_is_no_list_of_sentences(tmp_path):
    (tmp_path / "g.grxml").write_text('<?xml version="1.0"?>\n<grammar root="a">\n</grammar>\n')
    with pytest.raises(InputError, match="found an HTML or XML file"):
        lm.synbi(tmp_path / "g.grxml")
