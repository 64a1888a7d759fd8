"""The HTML report: what the file holds, and how it behaves in Chromium."""

import base64
import gzip
import json
import re
import subprocess
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile

from relattice import eval
from relattice.core import Corpus, InputError, InputWarning, Utterance, Vocabulary
from relattice.lattices import Lattice

ATTACKS = [
    "<script>window.attacked=1</script>",
    "<img/src=x/onerror=window.attacked=1>",
    "<!--",
    "\"'&amp;{{7*7}}",
]
REFERENCE = {
    "ann-1": "the cat sat",
    "ann-2": "on { the / a } mat",
    "bob-1": "hello",
    "<b>-1": " ".join(ATTACKS),
}
FIRST = {
    "ann-1": "the hat mat",
    "ann-2": "on a mat",
    "bob-1": "hello there you",
    "<b>-1": ATTACKS[1],
}
SECOND = {
    "ann-1": "the cat mat",
    "ann-2": "on the",
    "bob-1": "hello there you",
    "<b>-1": ATTACKS[1],
}


def lattice(cat):
    """With this LM cost for "cat". Only the oracle takes "sat"."""
    words = ["the", "hat", "cat", "mat", "sat", ATTACKS[0]]
    vocabulary = Vocabulary(words)
    arcs = [0, 1, 1, 2, 2, 2], [1, 2, 2, 3, 3, 3], vocabulary.ids(words)
    return Lattice.from_arcs("ann-1", vocabulary, *arcs, [0, 0, 1, 0, 9, 10], [0, 2, cat, 0, 0, 0])


@pytest.fixture
def report(tmp_path):
    soundfile.write(tmp_path / "tone.wav", 0.3 * np.sin(np.arange(16000) / 4), 8000)
    utterances = (
        Utterance(id, tmp_path / "tone.wav", id[:3], id, sex="fm"[id[0] != "a"], end=1.5)
        for id in REFERENCE
    )
    lattices = {"first": [lattice(2)], ATTACKS[0]: [lattice(0)]}
    eval.write_report(
        tmp_path / "report.html",
        {"first": eval.score(REFERENCE, FIRST), ATTACKS[0]: eval.score(REFERENCE, SECOND)},
        title=ATTACKS[0],
        table=eval.Table(["system", ATTACKS[1]], [[ATTACKS[0], "55.4"]], [ATTACKS[1]]),
        tunings={
            name: eval.tune(given, REFERENCE, only_present=True) for name, given in lattices.items()
        },
        lattices=lattices,
        corpus=Corpus(tuple(utterances)),
    )
    return tmp_path / "report.html"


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


def test_each_picture_has_its_path_on_top(report):
    media = json.loads(re.search('id="media-0"[^>]*>(.*?)</script>', report.read_text("utf-8"))[1])
    tops = {}
    for name, picture in json.loads(gzip.decompress(base64.b64decode(media["lattice"]))):
        arcs = ElementTree.fromstring(picture).findall(".//*[@class='best']/{*}text")
        tops[name] = {arc.text for arc in arcs} - {None}
    assert tops == {
        "first": {"the", "hat", "mat"},
        ATTACKS[0]: {"the", "cat", "mat"},
        "oracle": {"the", "cat", "sat"},
    }


def test_examples_go_to_where_systems_differ_and_bad_audio_is_only_a_warning(tmp_path, write):
    systems = {"first": eval.score(REFERENCE, FIRST), "second": eval.score(REFERENCE, SECOND)}
    corpus = Corpus(
        tuple(
            Utterance(id, write(f"{place}.wav", "no audio"), id, id)
            for place, id in enumerate(REFERENCE)
        )
    )
    with pytest.warns(InputWarning, match="lacks the audio of 2 utterances: .*0.wav.*1.wav"):
        eval.write_report(tmp_path / "report.html", systems, title="", corpus=corpus, examples=2)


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


class Page:
    """A tab of Chromium, driven through its debugging pipe."""

    def __init__(self, browser, path):
        self.browser, self.session, self.faults = browser, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in "Page", "Runtime", "Log":
            self.call(f"{domain}.enable")
        self.call("Page.navigate", url=path.as_uri())
        while not self("location.protocol === 'file:' && document.readyState === 'complete'"):
            pass

    def call(self, method, **params):
        self.browser.stdin.write(
            json.dumps({"id": 1, "method": method, "params": params, **self.session}).encode()
            + b"\0"
        )
        self.browser.stdin.flush()
        while "id" not in (
            message := json.loads(
                b"".join(iter(lambda: self.browser.stdout.read(1) or b"\0", b"\0"))
            )
        ):
            if message["method"] in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.faults.append(message)
        return message["result"]

    def __call__(self, script):
        answer = self.call(
            "Runtime.evaluate",
            expression=script,
            awaitPromise=True,
            returnByValue=True,
            userGesture=True,
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def texts(self, selector):
        return self(f"[...document.querySelectorAll({selector!r})].map((node) => node.textContent)")

    def click(self, selector):
        self(f"document.querySelector({selector!r}).click()")

    def choose(self, **controls):
        """Set controls, and return the ids of the utterances that are then shown."""
        for id, value in controls.items():
            self(f"byId({id!r}).value = {value!r}; byId({id!r}).dispatchEvent(new Event('input'))")
        return self(
            "[...document.querySelectorAll('article h3')].map((node) => node.firstChild.data)"
        )


@contextmanager
def as_model(chromium, path):
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--remote-debugging-pipe",
        "--window-size=1280,900",
    ]
    flags += [
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={path}.profile",
    ]
    command = [
        "timeout",
        "120",
        "sh",
        "-c",
        'exec "$@" 3<&0 4>&1 >/dev/null',
        "sh",
        chromium,
        *flags,
    ]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as browser:
        page = Page(browser, path)
        yield page
        assert not page.faults


@pytest.mark.slow
def test_searching_sorting_and_playing_in_chromium(report, peer):
    with as_model(peer("chromium"), report) as page:
        assert page.choose() == list(REFERENCE)
        assert page.texts("article:nth-child(1) td.S") == ["hat", "mat", "mat"]
        assert page.texts("article:nth-child(2) td") == [
            "on",
            "the",
            "a",
            "mat",
            "on",
            "",
            "a",
            "mat",
            "on",
            "the",
            "",
            "mat",
        ]
        assert page.texts("article:nth-child(4) tr:first-child td") == ATTACKS
        assert page.choose(order="errors") == ["<b>-1", "bob-1", "ann-1", "ann-2"]
        assert (page.choose(filter="mended"), page.choose(filter="broken")) == (
            ["ann-1"],
            ["ann-2"],
        )
        assert page.choose(filter="all", search="THERE you") == ["bob-1"]
        page.click(".confusions:not([hidden]) button")
        assert (page("byId('search').value"), page.choose()) == ("sat>mat", ["ann-1"])
        page.click(".speakers th:last-child")
        assert page.texts(".speakers td:first-child") == ["bob", "<b>", "ann", "all"]
        page.click(".speakers tr:nth-child(3) button")
        assert page.choose() == ["ann-1", "ann-2"]

        page.click("article button")
        audio = "document.querySelector('audio')"
        assert page(f"{audio}.play().then(() => {audio}.duration)") == pytest.approx(1.5, abs=0.2)
        while not page.texts(".tabs button"):
            pass
        assert page.texts(".tabs button") == ["first", ATTACKS[0], "oracle"]
        assert (
            page(
                "document.querySelector('.picture img').decode().then(() => document.images[0].width)"
            )
            > 100
        )
        assert (page("window.attacked"), page("document.title")) == (None, ATTACKS[0])


@pytest.mark.slow
def test_ten_thousand_utterances_draw_only_a_page(transcriber, peer, tmp_path):
    random = transcriber(0)
    reference = {f"s{number % 50}-{number}": random.sentence(50) for number in range(10_000)}
    hypothesis = {id: random.garbled(text, 0.2) for id, text in reference.items()} | {
        "s49-9999": "needle"
    }
    eval.write_report(
        tmp_path / "report.html", {"only": eval.score(reference, hypothesis)}, title="Large"
    )
    with as_model(peer("chromium"), tmp_path / "report.html") as page:
        assert (len(page.choose()), page.texts("#count")) == (40, ["10,000 of 10,000"])
        page.click("#more")
        assert len(page.choose()) == 80
        assert page.choose(search="needle") == ["s49-9999"]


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
