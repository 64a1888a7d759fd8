"""The HTML report: what the file holds."""

import base64
import gzip
import json
import re
from xml.etree import ElementTree

import pytest
from lattice_graphs import chain
from report_samples import ATTACKS, FIRST, REFERENCE, SECOND, lattice, small_report

from relattice import eval
from relattice.core import Corpus, InputError, InputWarning, Utterance


@pytest.fixture
def report(tmp_path):
    return small_report(tmp_path)


pytestmark = pytest.mark.filterwarnings("ignore:.*flatter the result")


def test_the_page_holds_every_part_and_no_markup_of_the_users(report):
    page = report.read_text("utf-8")
    assert re.findall('<section id="(\\w+)"', page) == [
        "results",
        "errors",
        "tuning",
        "groups",
        "confusions",
        "utterances",
    ]
    assert "WER by sex" in page
    assert not [attack for attack in ATTACKS if attack in page]
    assert not re.search("https?:", page)


def media_in(path):
    """By the utterance's place."""
    found = re.findall(r'id="media-(\d+)"[^>]*>(.*?)</script>', path.read_text("utf-8"))
    return {int(place): json.loads(text) for place, text in found}


def pictures_in(path):
    """For each picture of the first utterance, the words on top and the caption."""
    pictures = {}
    packed = base64.b64decode(media_in(path)[0]["lattice"])
    for name, svg, caption in json.loads(gzip.decompress(packed)):
        arcs = ElementTree.fromstring(svg).findall(".//*[@class='best']/{*}text")
        pictures[name] = {arc.text for arc in arcs} - {None}, caption
    return pictures


def test_each_picture_has_its_path_on_top(report):
    assert {name: words for name, (words, _) in pictures_in(report).items()} == {
        "first": {"the", "hat", "mat"},
        ATTACKS[0]: {"the", "cat", "mat"},
        "oracle": {"the", "cat", "sat"},
    }


@pytest.mark.parametrize("characters", [False, True])
@pytest.mark.parametrize(
    ("transcript", "on_top", "caption"),
    [
        ("The hat mat", {"the", "hat", "mat"}, "also the best path"),
        ("the hat sat", {"the", "hat", "sat"}, "The best path, at these scales, is another"),
        ("the cat sat on", {"the", "cat", "sat"}, "no path of this lattice"),
    ],
)
def test_the_path_on_top_is_the_transcript(tmp_path, transcript, on_top, caption, characters):
    score = eval.score({"ann-1": "a cat"}, {"ann-1": transcript}, characters=characters)
    eval.write_report(tmp_path / "r.html", {"mbr": score}, title="", lattices={"mbr": [lattice(2)]})
    words, said = pictures_in(tmp_path / "r.html")["mbr"]
    assert words == on_top
    assert caption in said


def test_examples_go_to_the_worst_utterances_and_to_where_systems_differ(tmp_path):
    reference = {f"u-{number}": "a b c d e f" for number in range(30)} | {"u-29": "a"}
    first = dict.fromkeys(reference, "x x c d e f") | {"u-20": "x x x x x x", "u-29": "x x"}
    second = first | {f"u-{number}": "a b c d e f" for number in range(10)}
    systems = {"first": eval.score(reference, first), "second": eval.score(reference, second)}
    given = [chain(id, {"a": 0}) for id in reference]
    eval.write_report(tmp_path / "r.html", systems, title="", lattices={"first": given}, examples=4)
    assert set(media_in(tmp_path / "r.html")) == {20, 29, 0, 1}
    assert re.search(r"for only 4\s+of the 30 utterances", (tmp_path / "r.html").read_text("utf-8"))


def test_bad_audio_is_only_a_warning(tmp_path, write):
    audio = write("talk.wav", "no audio")
    corpus = Corpus(tuple(Utterance(id, audio, id, id) for id in REFERENCE))
    systems = {"first": eval.score(REFERENCE, FIRST), "second": eval.score(REFERENCE, SECOND)}
    with pytest.warns(InputWarning, match=r"lacks the audio of 2 utterances: .*talk\.wav"):
        eval.write_report(tmp_path / "report.html", systems, title="", corpus=corpus, examples=2)


def verdict_on(folder, wrong_utterances, **options):
    """For systems that each have one error in so many of 60 utterances."""
    reference = {f"u-{number}": "a b" for number in range(60)}
    systems = {
        name: eval.score(reference, reference | {f"u-{number}": "a x" for number in range(count)})
        for name, count in wrong_utterances.items()
    }
    eval.write_report(folder / "r.html", systems, title="", **options)
    found = re.search('<p id="verdict">(.*?)</p>', (folder / "r.html").read_text("utf-8"), re.S)
    return found and " ".join(re.sub("<.*?>", "", found[1]).split())


@pytest.mark.parametrize(
    ("wrong_utterances", "verdict"),
    [
        ({"a": 50, "b": 12, "c": 11}, "c has the lowest WER, 0.83 points below the next, b."),
        ({"a": 6, "b": 42, "oracle": 0}, "a has the lowest WER, 30.00 points below the next, b."),
        ({"a": 42, "b": 6, "lattice upper bound": 0}, "below the next, a. That is more than"),
        ({"a": 12, "b": 11}, "That could be chance"),
        ({"a": 9, "b": 3, "c": 3}, "b and c tie for the lowest WER."),
    ],
)
def test_the_best_system_is_tested_against_the_next(tmp_path, wrong_utterances, verdict):
    assert verdict in verdict_on(tmp_path, wrong_utterances)


def test_bounds_can_be_named(tmp_path):
    assert verdict_on(tmp_path, {"a": 9, "limit": 0}, bounds=["limit"]) is None
    assert verdict_on(tmp_path, {"a": 9, "oracle": 0}, bounds=[]).startswith("oracle has")
    with pytest.raises(InputError, match="among the systems, unlike b"):
        verdict_on(tmp_path, {"a": 9}, bounds=["b"])


def test_a_name_that_promises_another_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="promises"):
        eval.write_report(tmp_path / "r.pdf", {"a": eval.score(["a"], ["a"])}, title="")


def test_systems_on_other_references_are_refused(tmp_path):
    with pytest.raises(InputError, match="b and a were not scored on the same utterances"):
        eval.write_report(
            tmp_path / "r.html",
            {"a": eval.score(["a"], ["a"]), "b": eval.score(["a b"], ["a"])},
            title="",
        )
    assert not list(tmp_path.iterdir())


def test_the_command_writes_a_report_even_on_silence(write, run, tmp_path):
    files = write("ref", {"s-1": ""}), write("a", {"s-1": "uh"}), write("b", {"s-1": ""})
    assert run("score", *files, "--html", tmp_path / "report.html").status == 0
    assert '"steps":["I"],"wrong":["uh"]' in (tmp_path / "report.html").read_text("utf-8")


def test_lattices_of_other_utterances_get_a_warning(tmp_path):
    systems = {"first": eval.score({"eve-1": "a"}, {"eve-1": "b"})}
    with pytest.warns(
        InputWarning, match="lacks the lattices of first: none has an id such as eve-1"
    ):
        eval.write_report(
            tmp_path / "report.html", systems, title="", lattices={"first": [lattice(2)]}
        )


def test_lattices_that_cannot_be_read_leave_no_output(write, run, tmp_path):
    outputs = "--html", tmp_path / "out.html", "--csv", tmp_path / "out.csv"
    outcome = run(
        "score",
        write("ref", REFERENCE),
        write("hyp", FIRST),
        *outputs,
        "--lattices",
        write("bad", "a b\n"),
    )
    assert (outcome.status, list(tmp_path.glob("out.*"))) == (2, [])


def test_listed_terms_get_a_table_and_merged_compounds_count_as_right(tmp_path):
    options = {"terms": ["wifi"], "merge_compounds": True, "mixed": True}
    score = eval.score(["用wifi whitepaper note book"], ["用 white paper notebook"], **options)
    eval.write_report(tmp_path / "r.html", {"a": score}, title="")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert re.search(r'data-heading="recall %">0\.00<', page)
    assert '"steps":["CDCCC"]' in page
