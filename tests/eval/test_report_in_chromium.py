"""The HTML report in Chromium, at a phone's width and a laptop's, and by keyboard alone."""

import json
import random
import shutil

import numpy as np
import pytest
import soundfile
from browser import chromium_tab
from lattice_graphs import chain
from report_samples import ATTACKS, REFERENCE, small_report

from relattice import eval
from relattice.core import Corpus, Utterance

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*flatter the result")]
at_both_widths = pytest.mark.parametrize("width", [390, 1280])
NAMES = [
    f"exp/chain_cleaned/tdnn1d_sp/decode_dev_{lm}/scoring/hyp.txt" for lm in ("tg", "fg", "rnn")
]
WORDS = ["art", "part", "start", "arts", "heart", "the", "of", "and", "extraordinarily", "in"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or pytest.skip("needs chromium on PATH")
    with chromium_tab(program, tmp_path_factory.mktemp("profile")) as tab:
        yield tab


@pytest.fixture
def page(browser):
    yield browser
    faults = browser.faults.copy()
    browser.faults.clear()
    assert not faults


def listed(page):
    return page.texts("article .id")


def choose(page, **controls):
    """Set controls, and return the ids of the utterances that are then shown."""
    for name, value in controls.items():
        control = f"byId({name.replace('_', '-')!r})"
        field = "checked" if isinstance(value, bool) else "value"
        page(
            f"{control}.{field} = {json.dumps(value)}; {control}.dispatchEvent(new Event('input'))"
        )
    return listed(page)


def all_matches(page):
    return page("view.matches.map((place) => data.ids[place])")


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """The path of a report on 300 utterances and three systems with long names, and the scores."""
    folder = tmp_path_factory.mktemp("large")
    rng = random.Random(0)
    reference = {f"s{n % 30}-{n}": rng.choices(WORDS, k=rng.randint(4, 24)) for n in range(300)}
    systems = {}
    for name, share in zip(NAMES, [0.2, 0.15, 0.1], strict=True):
        hypotheses = {
            id: [rng.choice(WORDS) if rng.random() < share else word for word in words]
            for id, words in reference.items()
        }
        systems[name] = eval.score(reference, hypotheses | {"s7-277": ["oh"] * 30})
    soundfile.write(folder / "tone.wav", 0.3 * np.sin(np.arange(8000 * 30) / 4), 8000)
    utterances = (Utterance(id, folder / "tone.wav", id.split("-")[0], id) for id in reference)
    rows = [[name, *["1,234,567"] * 6, f"{score.wer:.2f}"] for name, score in systems.items()]
    headings = ["system", "perplexity", "parameters", "substitutions", "a", "b", "c", "WER %"]
    eval.write_report(
        folder / "report.html",
        systems,
        title="Errors against data/dev_clean_2_hires/text",
        table=eval.Table(headings, rows),
        lattices={NAMES[0]: [chain(id, {"oh": 0, "art": 1}) for id in reference]},
        corpus=Corpus(tuple(utterances)),
        examples=4,
    )
    return folder / "report.html", systems


def report_on(folder, reference, *hypotheses, **options):
    systems = {
        f"system {number}": eval.score(reference, {**reference, **own}, **options)
        for number, own in enumerate(hypotheses or [{}])
    }
    eval.write_report(folder / "report.html", systems, title="Test")
    return folder / "report.html"


def test_searching_sorting_and_playing(page, tmp_path):
    page.open(small_report(tmp_path))
    assert listed(page) == list(REFERENCE)
    assert page.texts("article:nth-child(1) td.S") == ["hat", "mat", "mat"]
    cells = "on,the,a,mat,on,,a,mat,on,the,,mat"
    assert ",".join(page.texts("article:nth-child(2) td")) == cells
    assert page.texts("article:nth-child(4) tr:first-child td") == ATTACKS
    assert choose(page, order="errors") == ["<b>-1", "bob-1", "ann-1", "ann-2"]
    assert choose(page, filter="mended") == ["ann-1"]
    assert choose(page, filter="broken") == ["ann-2"]
    assert choose(page, filter="all", search="THERE you") == ["bob-1"]
    for attack in ATTACKS:
        assert choose(page, search=attack) == ["<b>-1"]
    page.click(".confusions:not([hidden]) button")
    assert (page("byId('search').value"), listed(page)) == ("sat>mat", ["ann-1"])
    page.click(".speakers thead th:nth-child(3)")
    assert page.texts(".speakers tbody th") == ["bob", "<b>", "ann", "all"]
    page.click(".speakers tr:nth-child(3) button")
    assert listed(page) == ["ann-1", "ann-2"]

    page.click("article button")
    audio = "document.querySelector('audio')"
    assert page(f"{audio}.play().then(() => {audio}.duration)") == pytest.approx(1.5, abs=0.2)
    page.wait_for("document.images[0]?.width > 100")
    assert page.texts(".tabs button") == ["first", ATTACKS[0], "oracle"]
    assert (page("window.attacked"), page("document.title")) == (None, ATTACKS[0])


def test_search_lists_where_a_whole_word_is_and_where_it_is_wrong(page, large):
    path, systems = large

    def having(names, kinds):
        return [
            id
            for id in systems[NAMES[0]].ids
            for steps in [[step for name in names for step in systems[name].alignment(id)]]
            if any(step.kind in kinds and "art" in step[1:] for step in steps)
        ]

    choose(page.open(path), search="Art")
    assert all_matches(page) == having(NAMES, "CSDI")
    choose(page, only_wrong=True)
    assert all_matches(page) == having(NAMES, "SDI")
    assert set(page.texts("tr:first-child .found")) == {"art"}
    choose(page, scope="0")
    assert all_matches(page) == having(NAMES[:1], "SDI")
    confusions = systems[NAMES[0]].confusions()
    missed = sum(count for step, count in confusions.items() if step.reference == "art")
    assert f"wrong {missed} of" in page.texts("#summary li")[0]


@pytest.mark.filterwarnings("ignore:this script has no spaces")
@pytest.mark.parametrize("options", [{}, {"characters": True}], ids=["words", "characters"])
def test_search_reads_words_as_people_type_them(page, tmp_path, options):
    reference = {
        "german": "DIE STRASSE",
        "french": "un café, merci",
        "turkish": "IŞIK İZMİR",
        "greek": "ΟΔΟΣ",
        "chinese": "我们 用wifi 上网",
        "thai": "ฉันกินข้าว",
        "arts-1": "the arts depart",
        "last-2": "modern art. (c++)",
    }
    page.open(report_on(tmp_path, reference, {}, {"french": "un café, mercy"}, **options))
    expected = {
        "straße": "german",
        "cafe\u0301 merci": "french",
        "mercy": "french",
        "ışık izmir": "turkish",
        "οδος": "greek",
        "上网": "chinese",
        "们用": "chinese",
        "wifi": "chinese",
        "กิน": "thai",
        "art": "last-2",
        "(c++)": "last-2",
        "art*": "arts-1 last-2",
        "*part": "arts-1",
        "ts-1": "arts-1",
        "id:art": "arts-1",
        "caf": "",
    }
    assert {text: " ".join(choose(page, search=text)) for text in expected} == expected


def test_a_word_is_wrong_in_characters_if_any_is_changed_or_added(page, tmp_path):
    reference = dict.fromkeys(["right", "changed", "longer", "beside"], "an art form")
    hypotheses = {"changed": "an ant form", "longer": "an arts form", "beside": "an art so form"}
    page.open(report_on(tmp_path, reference, hypotheses, characters=True))
    assert choose(page, search="art", only_wrong=True) == ["changed", "longer"]


def test_arabic_runs_from_right_to_left(page, tmp_path):
    page.open(report_on(tmp_path, {"arabic": "ذهب الولد إلى المدرسة", "english": "he went"}))
    for place, is_reversed in [(1, True), (2, False)]:
        lefts = [box["left"] for box in page.boxes(f"article:nth-child({place}) tr:first-child td")]
        assert lefts == sorted(lefts, reverse=is_reversed)


BROKEN_WORDS = """[...node.querySelectorAll("bdi"), node].flatMap((part) => [...part.childNodes])
  .filter((text) => text.nodeType === Node.TEXT_NODE)
  .flatMap((text) => [...text.data.matchAll(/\\p{L}+/gu)].filter((word) => {
    const range = new Range();
    range.setStart(text, word.index);
    range.setEnd(text, word.index + word[0].length);
    return range.getClientRects().length > 1;
  }).map((word) => word[0]))"""


@at_both_widths
def test_names_and_rates_are_in_view_together(page, large, width):
    page.open(large[0], width)
    assert page("document.documentElement.scrollWidth") <= width
    rates = ".bars b, [data-heading='WER %'], .speakers tbody td:nth-child(2)"
    for box in page.boxes(f"tbody th, {rates}"):
        assert 0 <= box["left"] < box["right"] <= width
    page("document.querySelector('.speakers').scrollLeft = 9999")
    assert all(box["left"] >= 0 for box in page.boxes(".speakers tbody th"))
    assert not any(page.each("h1, h2, th", BROKEN_WORDS))
    assert page.each(".lines", "node.scrollWidth - node.clientWidth") == [0] * 40
    labels = "article:first-child table:first-child th bdi"
    assert page.texts(labels) == ["reference", "…tg…", "…fg…", "…rnn…"]
    assert page.each(labels, "node.scrollWidth <= node.clientWidth") == [True] * 4
    assert page.texts(".bars span:has(.best) bdi") == [NAMES[2]]


def test_names_that_would_be_cut_to_one_label_get_numbers(page, tmp_path):
    names = ["conformer_large_streaming_a", "conformer_large_streaming_b", "x" * 70]
    systems = {name: eval.score(["a b"], ["a"]) for name in names}
    eval.write_report(tmp_path / "report.html", systems, title="Test")
    page.open(tmp_path / "report.html", 390)
    assert [label[:2] for label in page.texts("article th")] == ["re", "1.", "2.", "3."]
    assert page.texts("#legend:not([hidden]) li") == names
    assert page("document.documentElement.scrollWidth") <= 390


def test_a_change_of_width_keeps_the_player_the_list_and_the_place(page, large):
    page.open(large[0]).click("#worst")
    page.click("#more")
    page("window.player = document.querySelector('audio'); player.play()")
    page("byId('list').children[50].scrollIntoView()")
    page.settle()
    top = page.boxes("article")[50]["top"]
    page.resize(390)
    assert page("player.isConnected && !player.paused")
    assert len(listed(page)) == 80
    assert abs(page.boxes("article")[50]["top"] - top) < 150
    assert page.each(".lines", "node.scrollWidth - node.clientWidth") == [0] * 80


@at_both_widths
def test_sorting_goes_to_the_top_of_the_list(page, large, width):
    page.open(large[0], width)("byId('list').children[30].scrollIntoView()")
    assert choose(page, order="errors")[0] == "s7-277"
    assert page.boxes(".controls")[0]["bottom"] - 1 <= page.boxes("article")[0]["top"] < 400
    page("document.querySelector('.speakers').scrollTop = 300")
    page.click(".speakers thead th:nth-child(2)")
    assert page("document.querySelector('.speakers').scrollTop") == 0


def test_back_reload_and_a_copied_address_keep_the_search(page, large):
    found = choose(page.open(large[0]), search="art", order="errors")
    address = page("location.hash")
    page.click("#more")
    page("byId('list').children[45].scrollIntoView()")
    scroll = page("scrollY")
    page.reload()
    assert (listed(page)[:40], page("scrollY")) == (found, scroll)
    page.click("nav a[href='#confusions']")
    page.click(".confusions:not([hidden]) button")
    assert listed(page)[:40] != found
    page.back()
    assert (page("byId('search').value"), listed(page)[:40]) == ("art", found)
    assert 0 < page.boxes("#confusions")[0]["top"] < 100
    assert listed(page.open(large[0], fragment=address)) == found
    assert len(listed(page.open(large[0], fragment="#1]?order=nonsense&focus=9"))) == 40


def assert_focus_is_in_view(page):
    page.settle()
    (box,) = page.boxes(":focus")
    point = box["left"] + 2, box["top"] + 4
    assert page(f"document.activeElement.contains(document.elementFromPoint{point})")


@at_both_widths
def test_the_keyboard_alone_finds_a_word_and_plays_the_worst_utterance(page, large, width):
    page.open(large[0], width).tab_to("nav a[href='#errors']")
    page.press("Enter")
    assert page.has_focus("#errors h2")
    page.tab_to("#worst", most=1)
    page.press("Enter")
    assert page.texts(":focus .id") == ["s7-277"]
    assert_focus_is_in_view(page)
    page.tab_to("audio", most=2)
    page.wait_for("document.activeElement.readyState && document.images[0]?.width")
    page.press(" ")
    page.wait_for("!document.querySelector('audio').paused")
    page.tab_to(".picture")
    assert_focus_is_in_view(page)

    page.open(large[0], width).tab_to("nav a[href='#confusions']")
    page.press("Enter")
    page.tab_to(".confusions button", most=2)
    page.press("Enter")
    assert page.has_focus("#utterances h2")
    page.tab_to("#search", most=1)
    page.type("heart")
    page.tab_to("#only-wrong", most=2)
    page.press(" ")
    page.tab_to("#order")
    page.press("ArrowDown")
    assert_focus_is_in_view(page)
    assert page("location.hash") == "#utterances?search=heart&only-wrong=true&scope=2&order=errors"
    page.tab_to("#more")
    page.press("Enter")
    assert page.has_focus("article:nth-child(41) h3")


def test_ten_thousand_utterances_draw_only_a_page(page, transcriber, tmp_path):
    writer = transcriber(0)
    reference = {f"s{number % 50}-{number}": writer.sentence(50) for number in range(10_000)}
    hypotheses = {id: writer.garbled(text, 0.2) for id, text in reference.items()}
    page.open(report_on(tmp_path, reference, hypotheses | {"s49-9999": "needle"}))
    assert (len(listed(page)), page.texts("#count")) == (40, ["10,000 of 10,000"])
    page.click("#more")
    assert len(listed(page)) == 80
    assert choose(page, search="needle") == ["s49-9999"]
