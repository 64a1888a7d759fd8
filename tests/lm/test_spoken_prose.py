"""Prose of many kinds, and files as people save them, become what is said."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unicode_rbnf import RbnfEngine

from relattice import core, lm
from relattice.lm.written import prose
from relattice.lm.written.readings import readings
from relattice.lm.written.shares import joined
from relattice.lm.written.spoken import Speaker


def all_readings(line):
    tokens = [token for chunk in prose.prepared(line).split() for token in prose.tokens_of(chunk)]
    return joined(*(readings(token.text) for token in tokens))


def said(path, text, **options):
    path.write_bytes(text.encode())
    return [" ".join(words) for words in lm.read_text(path, spoken=True, **options)]


@pytest.mark.parametrize(
    ("line", "reading"),
    [
        ("0.25 mg/kg", "zero point two five milligrams per kilogram"),
        ("120/80 mmHg", "one hundred twenty over eighty millimeters of mercury"),
        ("500-1000 mg", "five hundred to one thousand milligrams"),
        ("p < 0.05", "p less than zero point zero five"),
        ("1 ½ tsp", "one and a half teaspoons"),
        ("1⅓ cups", "one and a third cups"),
        ("½ lb", "a half pound"),
        ("a 9x13-inch pan", "a nine by thirteen inch pan"),
        ("1/2-inch cubes", "one half inch cubes"),
        ("5 m²", "five square meters"),
        ("§ 12 and Art. 5", "section twelve and article five"),
        ("Henry VIII's wives", "henry the eighth's wives"),
        ("Phase I and Chapter XIV", "phase one and chapter fourteen"),
        ("John I think", "john i think"),
        ("(555) 123-4567", "five five five one two three four five six seven"),
        ("+44 20 7946 0958", "plus four four two oh seven nine four six oh nine five eight"),
        ("+5 10 times", "plus five ten times"),
        ("9am-5:30pm", "nine a m to five thirty p m"),
        ("14:00", "fourteen hundred"),
        ("2:1", "two to one"),
        ("4 July 1776", "the fourth of july seventeen seventy six"),
        ("Mar. 3-5", "march third to five"),
        ("20 €", "twenty euros"),
        ("$ 5", "five dollars"),
        ("EUR 40 million", "forty million euros"),
        ("C$4", "four canadian dollars"),
        ("$5 Million", "five million dollars"),
        ("$5 million-$7 million", "five million dollars to seven million dollars"),
        ("a $5 million-a-year job", "a five million dollars a year job"),
        ("$5/month", "five dollars per month"),
        ("1 000 000", "one million"),
        ("-.5", "minus point five"),
        ("2.0.1", "two point zero point one"),
        ("5 W-2 forms", "five w two forms"),
        ("Jan met Jo on Jan 5", "jan met jo on january fifth"),
        ("$(1.2) million", "negative one point two million dollars"),
        ("+/-3%", "plus or minus three percent"),
        ("10² and 10⁻³", "ten to the power of two and ten to the power of minus three"),
        ("a Widget™ claim² in 1990.¹", "a widget claim in nineteen ninety"),
        ("10k users", "ten thousand users"),
        ("$1T", "one trillion dollars"),
        ("100s or 1,000s", "hundreds or thousands"),
        ("1,00,000", "one hundred thousand"),
        ("<UNK> 5 <UNK>--and", "<unk> five <unk> and"),
        ("8 \u2103 at \u2116 5, 2 \u00b5g", "eight degrees celsius at number five two micrograms"),
        ("call 911", "call nine one one"),
        ("76102-1234", "seven six one oh two one two three four"),
        ("C# w/ Ms Lee, PhD", "c sharp with miz lee p h d"),
    ],
)
def test_readings(line, reading):
    assert reading in all_readings(line)


@pytest.mark.parametrize(
    "mask",
    ["[ADDRESS]", "[PERSON_1]", "{PII}", "<Unk>", "<FIRST NAME>", "[**Jo 12**]", "XXX-XX-12"],
)
def test_masks(mask):
    assert all_readings(f"It is {mask}, then") == {"it is <unk> then": 1}


@pytest.mark.parametrize(
    "line",
    [
        "[00:01:23] Speaker 2: big [crosstalk 00:03:12] day <NOISE>",
        "<TABLE><B>big</B> <FONT color=red>day</FONT>",
        r"\textbf{big} day \cite{lee}",
        "\x1b[32mbig day\x1b[0m",
        "[[Large|big]] [[day]][3]",
    ],
)
def test_markup(line):
    assert all_readings(line) == {"big day": 1}


def test_a_saint_is_no_street():
    assert all_readings("St. Louis and Elm St. meet") == {"saint louis and elm street meet": 1}


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("Add 2 tbsp. oil and 8 oz. cheese.", 1),
        ("See Roe v. Wade, pp. 3-5, Fig. 2, and so on.", 1),
        ("It is in Springfield, Ill., I think.", 1),
        ("The U.S. Army met J. K. Rowling.", 1),
        ("We left at 5 p.m. We slept.", 2),
        ("Pens, ink, etc. The rest is in the U.S. It is safe.", 3),
        ("WE MET MR. LEE.", 1),
        ("Apt. 4 in Ft. Worth.", 1),
        ("It weighs 5 kg. The box is red.", 2),
    ],
)
def test_sentence_ends(line, count):
    assert Speaker().lines(f"{line}\n").count("\n") == count


def test_a_stray_zero_does_not_make_utf_16(tmp_path):
    with pytest.raises(core.InputError, match="binary data"):
        said(tmp_path / "a.txt", "It rose.\0 So it did\n")


def test_a_web_page(tmp_path):
    page = """<!DOCTYPE html><html><head><style>
    p { color: red }</style><script>var x = 1;</script></head><body><h1>A title</h1>
    <p>It <a
    href="x">cost</a> &#36;5
    to<b>day</b>.<!-- no --></p><table><tr><td>Left<td>Right</table>"""
    expected = ["a title", "it cost five dollars today", "left", "right"]
    assert said(tmp_path / "page", page) == expected
    assert said(tmp_path / "page", page, split_sentences=True) == expected
    with pytest.raises(core.InputError, match="HTML"):
        lm.read_text(tmp_path / "page")


def test_markdown(tmp_path):
    text = (
        "---\ntitle: x\n---\n# Use\n1. Run it[^1] ![logo](a.png) [here][id].\n\nMore\n====\n\n"
        "```python\nx = f(3)\n\ny = 4\n```\n[id]: http://a.b\n"
    )
    for is_wrapped in False, True:
        assert said(tmp_path / "a.md", text, split_sentences=is_wrapped) == [
            "use",
            "run it here",
            "more",
        ]


def test_subtitles(tmp_path):
    cues = "1 \r\n00:00:01,000 --> 00:00:02,500 \r\n{\\an8}<i>It cost</i>\r\n\r\n"
    cues += "2\r\n00:00:03,000 --> 00:00:04,000\r\n$5. [door slams]\r\n- MAN 2: (SOFTLY) Yes.\r\n"
    assert said(tmp_path / "a.srt", cues) == ["it cost five dollars", "yes"]


@pytest.mark.parametrize(
    ("language", "line", "sentences"),
    [
        (
            "de",
            "Am 3. Mai 1990 nur 4 %. Gut.",
            ["am drei mai neunzehnhundertneunzig nur vier prozent", "gut"],
        ),
        ("fr", "La 1re fois, 2 000 €. Oui !", ["la première fois deux mille euros", "oui"]),
        ("es", "Son $20. Vale.", ["son veinte dólares", "vale"]),
        ("zh", "2017年有3.5个。好。", ["二零一七年有三点五个", "好"]),
    ],
)
def test_other_languages(language, line, sentences):
    lines = Speaker(language).lines(f"{line}\n").splitlines()
    assert [" ".join(each.split()) for each in lines] == sentences


@pytest.mark.slow
@pytest.mark.parametrize("language", RbnfEngine.get_supported_languages())
def test_every_language_spells_its_numbers(language):
    words = Speaker(language).lines("0 7 21 1990 3,5 2e 1ª 1.000.000\n")
    assert words.strip()
    assert not set(words) & set("0123456789")


_PIECES = [*"0159$€%.,:/-+' xm<§½()", "000", "May", "kg", "USD", "II", "War", "p.m.", "million"]


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(_PIECES), max_size=9))
def test_every_digit_is_said(pieces):
    line = "".join(pieces)
    words = Speaker().lines(f"{line}\n")
    assert all(letter.isalpha() or letter in " '\n" for letter in words)
    assert words.strip() or not set(line) & set("0159½")
