"""Prose becomes what is said."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relattice import core, lm
from relattice.lm.written.readings import readings
from relattice.lm.written.spoken import Speaker


def said(tmp_path, lines, **options):
    core.write_lines(tmp_path / "prose.txt", lines)
    text = lm.read_text(tmp_path / "prose.txt", spoken=True, **options)
    return [" ".join(words) for words in text]


@pytest.mark.parametrize(
    ("token", "reading"),
    [
        ("4.5%", "four point five percent"),
        ("$30 million", "thirty million dollars"),
        ("$1.05", "one dollar and five cents"),
        ("£0.01", "one penny"),
        ("$5-10 million", "five to ten million dollars"),
        ("1905", "nineteen oh five"),
        ("1,500", "fifteen hundred"),
        ("112", "a hundred and twelve"),
        ("1990s", "nineteen nineties"),
        ("22nd", "twenty second"),
        ("2017-03-04", "march fourth twenty seventeen"),
        ("May 15", "may fifteenth"),
        ("9:05 p.m.", "nine oh five p m"),
        ("2 1/2", "two and a half"),
        ("1 kg", "one kilogram"),
        ("-3°C", "minus three degrees celsius"),
        ("AT&T's", "a t and t's"),
        ("Q3", "q three"),
        ("NASA", "nasa"),
        ("Mr.", "mister"),
    ],
)
def test_readings(token, reading):
    assert reading in readings(token)
    assert sum(readings(token).values()) == pytest.approx(1)


def test_readings_share_the_count(tmp_path):
    counts = Counter(said(tmp_path, ["2017."] * 1000))
    assert counts.keys() == readings("2017").keys()
    for words, share in readings("2017").items():
        assert counts[words] == pytest.approx(1000 * share, abs=4)


def test_sentences_markup_and_masks(tmp_path):
    lines = ["Dr. Lee met <UNK>'s <b>son</b> &amp; [me](http://a.b/c). (Applause.) Why?", "<br>"]
    expected = ["DOCTOR LEE MET <unk> SON AND ME", "WHY"]
    assert said(tmp_path, lines, case="upper") == expected


def test_unheard_words_are_masks(tmp_path):
    assert said(tmp_path, ["A [inaudible] b (Inaudible) 2\u202f000"]) == [
        "a <unk> b <unk> two thousand"
    ]


def test_only_blank_lines_end_documents():
    assert Speaker().lines("One.\n***\nTwo.\n\nThree.\n") == "one\ntwo\n\nthree\n"


def test_other_languages(tmp_path):
    german = said(tmp_path, ["Nur 1.500 oder 3,5."], language="de")
    assert german == ["nur eintausendfünfhundert oder drei komma fünf"]
    assert said(tmp_path, ["2,5"], language="fr-FR") == ["deux virgule cinq"]
    with pytest.raises(core.InputError, match="no number words"):
        said(tmp_path, ["1"], language="xx")
    with pytest.raises(core.InputError, match="--spoken"):
        lm.read_text(tmp_path / "prose.txt", language="de")


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.text("0123456789$%.,:/-' sxmAK#&°½٣<>", max_size=14))
def test_no_digit_or_sign_is_left(line):
    words = Speaker().lines(f"{line}\n").replace("<unk>", "")
    assert all(letter.isalpha() or letter in " '\n" for letter in words)
