"""`relattice sclite` without the real one: NIST's counts, file names, warnings and refusals."""

import re

import pytest


def totals(report):
    return [int(number) for number in re.findall(r"\d+", re.search(r"\| Sum .*", report)[0])[:6]]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("-r csrnab.ref -h csrnab.hyp -i wsj", [51, 1406, 1263, 131, 12, 26]),
        ("-r lvc_ref.stm stm -h lvc_hyp.ctm ctm", [61, 1779, 1013, 540, 226, 171]),
        ("-r lvc_refe.stm stm -h lvc_hyp.ctm ctm", [58, 1672, 957, 503, 212, 165]),
        ("-r tests.ref -h tests.hyp -i spu_id -F -D", [58, 266, 178, 75, 13, 33]),
        ("-r csrnab1.ref -h csrnab1.hyp -i wsj -c", [2, 348, 329, 9, 10, 3]),
        ("-r tima_ref.ctm ctm -h tima_hyp.ctm ctm", [22, 923, 563, 255, 105, 50]),
    ],
)
def test_nist_counts(command, expected, shared, run, monkeypatch):
    monkeypatch.chdir(shared / "formats/sctk")
    assert totals(run("sclite", *command.split(), "-o", "rsum", "stdout").out) == expected


@pytest.fixture
def sclite(run, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("ref", {"a-1": "the cat { sat / sit } down", "../b-1": "(uh) yes"})
    write("hyp", {"a-1": "the hat sit down now", "../b-1": "yes"})
    return lambda command: run("sclite", *command.split())


def test_every_report_has_the_same_counts(sclite):
    out = sclite("-r ref -h hyp -i rm -D -o all dtl prf sgml stdout").out
    assert totals(out) == [2, 6, 5, 1, 0, 1]
    assert "| Sum/Avg|    2      6 | 83.3   16.7    0.0   16.7   33.3   50.0 |" in out
    assert "Percent Total Error       =   33.3%   (   2)" in out
    assert (
        out.count(
            "(#C #S #D #I) 3 1 0 1\nREF:  the CAT sit down *** \nHYP:  the HAT sit down NOW \n"
        )
        == 2
    )
    assert '\nC,"(uh)","":C,"yes","yes"\n' in out


def test_reports_get_sclites_names_and_stay_in_their_folder(sclite, write, tmp_path):
    write("other", {"a-1": "", "../b-1": ""})
    assert "Writing 'hyp.sys'" in sclite("-r ref -h hyp -i rm -o all").out
    assert sclite("-r ref -h hyp -h other -i rm -o spk dtl -O out -n run -f 0").out == ""
    names = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    in_folder = {
        f"out/run.{name}.{end}" for name in ("hyp", "other") for end in ("dtl", "spk.a", "spk..._b")
    }
    assert names == {"hyp.sys", "hyp.raw", "hyp.pra"} | in_folder


def test_a_reference_with_no_hypothesis_is_left_out_with_a_warning(sclite, write):
    write("hyp", {"a-1": "the cat sat down"})
    outcome = sclite("-r ref -h hyp -i rm -o rsum stdout")
    assert (outcome.status, totals(outcome.out)) == (0, [1, 4, 4, 0, 0, 0])
    assert "flatter the result: ../b-1" in outcome.err


def test_what_looks_alike_but_differs_in_bytes_gets_a_warning(sclite, write):
    write("ref", {"a-1": "été"}), write("hyp", {"a-1": "e\u0301te\u0301"})
    outcome = sclite("-r ref -h hyp -i rm -o rsum stdout")
    assert totals(outcome.out) == [1, 1, 0, 1, 0, 0]
    assert outcome.err.startswith("warning: hyp has no-break spaces or decomposed accents")


def test_a_channel_with_no_hypothesis_is_deleted_with_a_warning(sclite, write):
    write("ref", "f A s 0 1 a b\ng A s 0 1 c\n"), write("hyp", "g A 0.1 0.2 c\n")
    outcome = sclite("-r ref stm -h hyp ctm -o rsum stdout")
    assert totals(outcome.out) == [2, 3, 1, 0, 2, 0]
    assert "counted as deleted: f a" in outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *(
            (f"-i rm {flag}", f"sclite's {flag} (")
            for flag in ("-T", "-d", "-L", "-m", "-P", "-S", "-w")
        ),
        ("-i rm -x", "no flag -x"),
        ("-i rm -o wws", "-o wws is not supported"),
        ("-i rm -C pie", "-C pie is not supported"),
        ("-i rm -e klingon", "-e klingon is not supported"),
        ("-i rm -l wide", "-l takes a whole number"),
        ("-i rm -s yes", 'expected a flag, found "yes"'),
        ("-i", "-i needs a value"),
        ("", "trn files need -i"),
        ("-i rm -h hyp txt", "txt against trn is not supported"),
        ("-i rm -p -o stdout", "give one of them"),
        ("-i rm -o sum -h absent", "absent: no such file"),
        ("-i rm -o sum -h hyp", "named for two outputs"),
        ("-i rm -o sum -h stranger", "stranger: ref has no reference for é-1"),
        ("-i rm -o sum -h unclosed", 'unclosed: utterance a-1: a "{" is never closed'),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(flags, message, sclite, write, tmp_path):
    (
        write("stranger", {"a-1": "", "../b-1": "", "é-1": ""}),
        write("unclosed", {"a-1": "{ a / b", "../b-1": ""}),
    )
    outcome = sclite(f"-r ref -h hyp {flags}")
    assert (outcome.status, outcome.out, list(tmp_path.glob("*.*"))) == (2, "", [])
    assert message in outcome.err


def test_hubscr_may_ask_for_plots_and_is_told_that_none_are_written(sclite, write, tmp_path):
    write("ref", "f A s 0 1 a b\n"), write("hyp", "f A 0.1 0.2 a 0.9\n")
    outcome = sclite(
        "-r ref stm -h hyp ctm title -F -D -o sum rsum sgml lur dtl pra prf "
        "-C det sbhist hist -n out"
    )
    assert (outcome.status, totals((tmp_path / "out.raw").read_text())) == (0, [1, 2, 1, 0, 1, 0])
    assert "-C det sbhist hist: plots of confidences are not written" in outcome.err
    assert sclite("-r ref stm -h hyp ctm -C none").err == ""
