"""`eval.score` and `relattice score`: what they read, what they count, and what they refuse."""

import codecs
import csv
import gzip
import json
import math
import subprocess
import sys

import pytest

from relattice import eval
from relattice.core import Corpus, InputError, InputWarning, Utterance, read_transcripts

REFERENCE = {"ann-1": "the cat sat down", "ann-2": "on the mat", "bob-1": "hello"}
HYPOTHESIS = {"bob-1": "hello there", "ann-1": "the hat sat", "ann-2": "ON the mat"}
STM = """\
;; LABEL "F" "Women" "Read by women"
talk A ann 0 2 <F> the cat sat down
talk A ann 4 6 <F> on the mat
talk A nobody 2 4 IGNORE_TIME_SEGMENT_IN_SCORING
talk B bob 0 2 <M> hello
"""
CTM = """\
talk B 0.1 0.5 hello 0.9
talk B 9.0 0.5 there 0.2
talk A 4.0 0.3 on 0.9
talk A 4.5 0.3 the 0.9
talk A 5.0 0.3 mat 0.9
talk A 0.1 0.3 the 0.9
talk A 0.5 0.3 hat 0.2
talk A 1.7 0.4 sat 0.9
talk A 2.5 0.4 cough 0.1
"""


def counts(score):
    return score.correct, score.substitutions, score.deletions, score.insertions


def kaldi_text(transcripts):
    return "".join(f"{id} {words}\n" for id, words in transcripts.items())


def test_counts_rates_and_groups():
    score = eval.score(REFERENCE, HYPOTHESIS)
    assert (counts(score), score.words, score.errors, score.wer, score.accuracy) == (
        (6, 1, 1, 1),
        8,
        3,
        37.5,
        62.5,
    )
    assert {name: group.errors for name, group in score.by("speaker").items()} == {
        "ann": 2,
        "bob": 1,
    }
    assert counts(score.by({"ann-2": "x", "bob-1": "x"})["x"]) == (4, 0, 0, 1)
    assert score.confusions() == {
        ("S", "cat", "hat"): 1,
        ("D", "down", None): 1,
        ("I", None, "there"): 1,
    }
    assert str(score) == "WER 37.50%: 3 errors in 8 words (1 substituted, 1 deleted, 1 inserted)"


def test_every_kind_of_input_gives_the_same_counts(write):
    corpus = Corpus(
        tuple(
            Utterance(id, None, "x", "r", tuple(text.split()), "f")
            for id, text in REFERENCE.items()
        )
    )
    words = "".join(
        f"{id} 1 {place}.0 0.5 {word}\n"
        for id, text in HYPOTHESIS.items()
        for place, word in enumerate(text.split())
    )
    for reference in corpus, write("r1", REFERENCE), write("r2", kaldi_text(REFERENCE)):
        for hypothesis in (
            {id: text.split() for id, text in HYPOTHESIS.items()},
            write("h1", HYPOTHESIS),
            write("h2", words),
        ):
            assert counts(eval.score(reference, hypothesis)) == (6, 1, 1, 1)
    assert counts(eval.score(list(REFERENCE.values()), [HYPOTHESIS[id] for id in REFERENCE])) == (
        6,
        1,
        1,
        1,
    )
    assert eval.score(corpus, HYPOTHESIS).by("sex")["f"].words == 8


def test_ctm_and_stm_in_different_orders_are_joined_by_file_channel_and_time(write):
    score = eval.score(write("ref", STM), write("hyp", CTM.lower()))
    assert counts(score) == (6, 1, 1, 1)
    assert {label: group.words for label, group in score.by("label1").items()} == {
        "Women": 7,
        "M": 1,
    }
    believed, prior = (
        6 * math.log(0.9) + 2 * math.log(0.8),
        6 * math.log(6 / 8) + 2 * math.log(2 / 8),
    )
    assert score.nce == pytest.approx(1 - believed / prior)


@pytest.mark.parametrize(("name", "end"), [("ref", "2.5"), ("stm", "2")])
def test_whole_recordings_that_start_at_0_are_not_taken_for_kaldi_text(name, end, write):
    reference = write(name, f"u1 1 ann 0 {end} a b\nu2 1 ann 0 {end} c\n")
    assert counts(eval.score(reference, write("hyp", "u1 1 0.5 1 a\nu2 1 0.5 1 c\n"))) == (
        2,
        0,
        1,
        0,
    )


def test_kaldi_text_that_ends_in_optional_words_is_not_taken_for_trn(write):
    score = eval.score(
        write("ref", "u1 a b (laugh)\nu2 c (uh)\n"),
        write("hyp", "u1 a b\nu2 c\n"),
        optional_words=True,
    )
    assert (score.ids, counts(score)) == (("u1", "u2"), (5, 0, 0, 0))


def test_trn_paired_by_line_gets_a_warning(write, run):
    assert (
        "counts as a word"
        in run("score", write("ref", REFERENCE), write("hyp", HYPOTHESIS), "--lines").err
    )


def test_an_empty_alternative_with_times_is_no_word(write):
    marks = (
        "0.1 0.2 a",
        "* * <ALT_BEGIN>",
        "0.4 0.2 uh",
        "* * <ALT>",
        "0.4 0.2 @",
        "* * <ALT_END>",
    )
    hypothesis = write("hyp.ctm", "".join(f"f A {mark}\n" for mark in marks))
    assert counts(eval.score(write("ref.stm", "f A s 0 2 a\n"), hypothesis)) == (1, 0, 0, 0)


def test_kaldi_text_of_digits_is_not_taken_for_ctm(write):
    path = write("digits", "u1 1 2 3 4\nu2 5 6 7 8\n")
    assert counts(eval.score(path, path)) == (8, 0, 0, 0)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: ("\n;; a comment\n" + text.replace(" ", " \t").rstrip()).encode(),
    ],
)
def test_files_as_people_save_them(save, write, run):
    reference, hypothesis = (
        write("ref", "été là (a-1)\nnon (a-2)\n"),
        write("hyp", save("été la (a-1)\nnon (a-2)\n")),
    )
    assert counts(eval.score(reference, hypothesis)) == (2, 1, 0, 0)
    assert " 33.3 " in run("sclite", "-r", reference, "-h", hypothesis, "-i", "rm").out


def test_an_empty_reference_makes_insertions_and_the_rate_is_never_clipped():
    score = eval.score(["", "a"], ["x y", "b"])
    assert (counts(score), score.wer) == ((0, 1, 0, 2), 300)
    silence = eval.score([""], ["x"])
    assert (silence.wer, silence.figures()["wer"], eval.score([""], [""]).wer) == (
        math.inf,
        None,
        0,
    )


def test_the_rate_is_of_the_totals_not_the_mean_of_the_utterances():
    assert eval.score(["a", "b " * 9], ["x", "b " * 9]).wer == 10


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "expected"),
    [
        ("Straße ÉTÉ ΟΔΟΣ", "STRASSE e\u0301te\u0301 οδος", {}, (3, 0, 0, 0)),
        ("Bill bill", "bill bill", {"case_sensitive": True}, (1, 1, 0, 0)),
        (
            "It\u2019s well-known, [noise] 1,000.5 <unk> — “so”!",
            "it's well known 1000.5 so",
            {"normalise": True},
            (5, 0, 0, 0),
        ),
        ("cat sat", "cats at x", {"characters": True}, (6, 0, 0, 1)),
        ("语音 识别", "语言识别", {"characters": True}, (3, 1, 0, 0)),
        ("a (uh) b", "a b", {}, (2, 0, 1, 0)),
        ("a (uh) b", "a b", {"optional_words": True}, (3, 0, 0, 0)),
        ("fr- -ing th-", "fruit going fruit", {"fragments": True}, (2, 1, 0, 0)),
        ("{going to/gonna} { uh / @ } go", "gonna go", {}, (2, 0, 0, 0)),
        ("{NOISE} and/or @ { a;", "{NOISE} and/or @ { a", {}, (4, 1, 0, 0)),
    ],
)
def test_ways_of_reading_words(reference, hypothesis, options, expected):
    assert counts(eval.score([reference], [hypothesis], **options)) == expected


RULES = """\
;; rules
* case_sensitive = 'F'
COLOUR => COLOR / [ ] __ [ ] ;; only the whole word
VIDEOTAPE => VIDEO TAPE
;; INPUT_DEPENDENT_APPLICATION = "hyp"
[HE'S] => [{HE IS / HE HAS}] / [ ] __ [ ]
"""


def test_glm_rules(write):
    reference = write("ref.stm", "f A s 0 9 he has colour (videotape) colours he's\n")
    words = ("he's", "color", "tape", "colors", "x")
    hypothesis = write(
        "hyp.ctm", "".join(f"f A {place} 1 {word}\n" for place, word in enumerate(words))
    )
    steps = eval.score(
        reference, hypothesis, glm=write("glm", RULES), optional_words=True
    ).alignment("s-000")
    assert [step.reference for step in steps] == [
        "he",
        "has",
        "COLOR",
        "(VIDEO)",
        "(TAPE)",
        "colours",
        "he's",
    ]
    assert "".join(step.kind for step in steps) == "CCCCCSS"
    with pytest.raises(InputError, match="glm:2: expected a rule"):
        eval.score(["a"], ["a"], glm=write("glm", "A => B\nC -> D\n"))


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "expected"),
    [
        ("csrnab.ref", "csrnab.hyp", {}, (1263, 131, 12, 26)),
        ("csrnab1.ref", "csrnab1.hyp", {"characters": True}, (329, 9, 10, 3)),
        ("lvc_ref.stm", "lvc_hypc.ctm", {}, (1013, 540, 226, 171)),
        ("lvc_refe.stm", "lvc_hyp.ctm", {}, (957, 503, 212, 165)),
        ("glm/lvc_refe.stm", "glm/lvc_hyp.ctm", {"glm": "glm/example.glm"}, (955, 504, 213, 167)),
        (
            "glm/lvc_refe.stm",
            "glm/lvc_hyp.ctm",
            {"glm": "glm/en20030506.glm"},
            (952, 516, 205, 197),
        ),
        ("tima_ref.ctm", "tima_hyp.ctm", {}, (563, 255, 105, 50)),
    ],
)
def test_nist_files_give_nist_counts(reference, hypothesis, options, expected, shared, monkeypatch):
    """The counts with GLM rules are those of csrfilt.sh and sclite."""
    monkeypatch.chdir(shared / "formats/sctk")
    assert counts(eval.score(reference, hypothesis, **options)) == expected


def test_missing_and_extra_ids_are_reported(write, run):
    hypothesis = {"ANN-1": "the cat sat down", "ann-2": "on the mat", "eve-1": "hi"}
    with pytest.warns(InputWarning) as caught:
        score = eval.score(REFERENCE, hypothesis)
    assert (counts(score), score.missing, score.extra) == ((7, 0, 1, 0), ("bob-1",), ("eve-1",))
    assert [str(warning.message).split(", ")[-1] for warning in caught] == [
        "counted as deleted: bob-1",
        "not scored: eve-1",
    ]
    outcome = run(
        "score", write("ref", REFERENCE), write("hyp", hypothesis), "--only-present", "--json"
    )
    assert (outcome.status, json.loads(outcome.out)["errors"]) == (3, 0)
    assert "flatter the result: bob-1" in outcome.err


@pytest.mark.parametrize(
    ("reference", "hypothesis", "flags", "message"),
    [
        (
            "a (x-1)\nb (x-2)\n",
            "a (x-1)\n\nb (x-1)\n",
            [],
            'hyp:3: the id "x-1" is already on line 1',
        ),
        ("a (x-1)\nb\nc (x-3)\n", "a (x-1)\n", [], 'ref:2: expected "words (id)", found no id'),
        ("the cat\nsat down\n", "the hat\nsat\n", [], "Use --lines"),
        ("1984 was\n2001 is\n", "nineteen was\ntwo is\n", [], "no id in common"),
        ("我有3个\n今天5号\n", "我有3个\n今天6号\n", ["--cer"], "Use --lines"),
        ("u1,a b\nu2,c, d\n", "u1 a b\n", [], "ref:2: the text is in several cells"),
        ("u1\tann\ta b\n", "u1 a b\n", [], "ref:1: the text is in several cells"),
        ("u1 a b\n", "u1|A, b.|a b\n", [], "hyp:1: the text is in several cells"),
        ('{"id":"u1","said":["a",1]}\n', "u1 a b\n", [], "ref: looks like JSON"),
        ("a (x-1)\n", "a (y-1)\n", [], "where that has x-1\n"),
        ("the cat\nsat down\n", "the hat\n", ["--lines"], "has 1 line, but"),
        ("", "a (x-1)\n", [], "ref: has no utterances"),
        ("a (x-1)\n", b"\x00\x01\x02\x00\x00\x00RIFF", [], "binary data"),
        (STM, "a (x-1)\n", [], "has no times"),
        (CTM, STM, [], "can only be the reference"),
        (STM, CTM + "talk A 3,5 0.1 a\n", [], 'hyp:10: expected a time, found "3,5"'),
        (STM, CTM + "talk A nan 0.1 a\n", [], "hyp:10: expected a time"),
        (STM, CTM + "talk A 3.5\n", [], 'hyp:10: expected "file channel begin'),
        (STM, CTM + "talk A * * <ALT_BEGIN>\n", [], "hyp:10: <ALT_BEGIN> has no <ALT_END>"),
        (STM, CTM + "talk A * * <ALT>\n", [], "hyp:10: <ALT> has no <ALT_BEGIN>"),
        (STM + "talk A ann 9 8 a\n", CTM, [], "ref:6: the segment ends at 8, before it begins"),
        (REFERENCE, HYPOTHESIS, ["--by", "sex"], "--corpus can give the sex"),
        (REFERENCE, HYPOTHESIS, ["--csv", "hyp"], "is also an input"),
        (REFERENCE, HYPOTHESIS, ["--changes"], "two or more"),
    ],
)
def test_bad_input_gets_one_clear_message(
    reference, hypothesis, flags, message, write, run, monkeypatch
):
    monkeypatch.chdir(write("ref", reference).parent)
    outcome = run("score", "ref", write("hyp", hypothesis).name, *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_sentences_that_are_not_in_lists_get_a_hint():
    with pytest.raises(InputError, match="put them in lists"):
        eval.score("the cat sat", "the hat sat")


@pytest.mark.parametrize("sentence", [None, math.nan, [7, 8]])
def test_a_sentence_that_is_not_text_is_named(sentence):
    with pytest.raises(InputError, match="the hypothesis: sentence 2: expected a string"):
        eval.score(["a", "b"], ["a", sentence])


def test_files_without_ids(write, run):
    files = write("ref", "the cat\n\nsat down\n"), write("hyp", "the hat\nuh\nsat down\n")
    assert "2 errors in 4 words" in run("score", *files, "--lines").out
    assert (
        "1 error in 2 words"
        in run("score", files[0], write("other", "sat down\nthe hat\n"), "--ids").out
    )


def test_the_command_prints_tables_alignments_and_json(write, run):
    files = write("ref", REFERENCE), write("hyp", HYPOTHESIS)
    rooms = write("room", "ann-1 hall\nann-2 booth\nbob-1 hall\n")
    assert run("score", *files).out.splitlines()[2].split() == [
        "ann",
        "2",
        "7",
        "5",
        "1",
        "1",
        "0",
        "28.57",
        "50.00",
    ]
    lines = run("score", *files, "--alignments", "--by", rooms).out.splitlines()
    assert lines[:4] == [
        "ann-1: 2 errors",
        "  ref the cat sat down",
        "  hyp the hat sat *",
        "          S       D",
    ]
    assert ["hall", "2", "5", "3", "1", "1", "1", "60.00", "100.00"] in map(str.split, lines)
    figures = json.loads(run("score", *files, "--json").out)
    assert [
        figures[key] for key in ("words", "correct", "sub", "del", "ins", "wer", "accuracy")
    ] == [
        8,
        6,
        1,
        1,
        1,
        37.5,
        62.5,
    ]
    assert figures["by"]["speaker"]["bob"]["ins"] == 1


def test_formulas_stay_text_in_csv(write, run, tmp_path):
    reference = {"=id-1": "=1+1 a", "s-2": '@SUM(1,"2")', "s-3": "-2+3"}
    run(
        "score",
        write("ref", reference),
        write("hyp", reference | {"s-3": "+x"}),
        "--csv",
        tmp_path / "out.csv",
    )
    rows = list(csv.DictReader((tmp_path / "out.csv").open(newline="")))
    assert [row["reference"] for row in rows] == ["'=1+1 a", '\'@SUM(1,"2")', "'-2+3"]
    assert (rows[0]["id"], rows[2]["hypothesis"], rows[2]["sub"]) == ("'=id-1", "'+x", "1")


def test_a_hypothesis_can_be_piped_in_and_csv_out(write):
    command = [
        sys.executable,
        "-m",
        "relattice.cli",
        "score",
        write("ref", {"s-1": "a b"}),
        "-",
        "--csv",
        "-",
    ]
    out = subprocess.run(
        command, input="s-1 a c\n", capture_output=True, text=True, check=True
    ).stdout
    assert out.splitlines()[1:] == ["'-,s-1,s,2,1,1,0,0,1,a b,a c"]


def test_tables_line_up_and_keep_text_as_text():
    table = eval.Table(["name", "n"], [["语音", "5"], ["a|b<i>\x1b", "12.5"]], ["A note."])
    assert str(table).splitlines() == [
        "name        n",
        "-------  ----",
        "语音        5",
        "a|b<i>\ufffd  12.5",
        "",
        "A note.",
    ]
    assert table.markdown().splitlines()[1:4:2] == [
        "| --------- | ---: |",
        "| a\\|b\\<i>\ufffd | 12.5 |",
    ]
    with pytest.raises(ValueError, match="this row has 1"):
        eval.Table(["a", "b"], [["x"]])


def test_kaldi_lines_equal_compute_wer(peer, transcriber, write, run):
    random = transcriber(3)
    reference, hypothesis = (
        {f"u{number}": random.sentence(12) for number in range(size)} for size in (2000, 1998)
    )
    files = (
        write("ref", kaldi_text(reference)),
        write("hyp", kaldi_text(hypothesis).replace("Ba", "ba", 99)),
    )
    command = [peer("compute-wer"), "--text", "--mode=all", *(f"ark:{file}" for file in files)]
    assert (
        run("score", *files, "--kaldi").out
        == subprocess.run(command, capture_output=True, text=True).stdout
    )


def test_read_transcripts_tells_trn_from_kaldi_text(write):
    expected = {id: tuple(text.split()) for id, text in REFERENCE.items()} | {"quiet-1": ()}
    for text in REFERENCE | {"quiet-1": ""}, kaldi_text(REFERENCE) + "quiet-1\n":
        assert read_transcripts(write("text", text)) == expected


def test_systems_on_different_utterances_are_refused_before_anything_is_written(
    write, run, tmp_path
):
    files = write("ref", REFERENCE), write("whole", HYPOTHESIS), write("part", {"bob-1": "hello"})
    outcome = run("score", *files, "--only-present", "--csv", tmp_path / "out.csv")
    assert (outcome.status, (tmp_path / "out.csv").exists()) == (2, False)
    assert "only without --only-present" in outcome.err
