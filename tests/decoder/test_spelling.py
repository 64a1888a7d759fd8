"""Spellings, the list match against plain edit distance, and grammars in the search."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tone_speech import speak

from relattice import core, decoder, lm
from relattice.core import InputError, InputWarning

PLACES = (
    "name\tstate\tarea_code\n"
    "Aalen\tBW\t07361\nAachen\tNRW\t0241\nAhlen\tNRW\t02382\nKöln\tNRW\t0221\n"
)


def spelled(name, **options):
    return [" ".join(way) for way in decoder.spellings(name, **options)]


def test_the_ways_to_spell_a_name():
    ways = ["A L L M A N N", "A DOUBLE L M A N N", "A L L M A DOUBLE N", "A DOUBLE L M A DOUBLE N"]
    assert spelled("Allmann") == ways
    assert spelled("A-b c") == ["A HYPHEN B C", "A B C", "A DASH B C"]
    assert spelled("Ko\u0308ln") == ["K Ö L N", "K O E L N", "K O UMLAUT L N", "K O L N"]
    assert spelled("Éß 1", can_say=str.isascii) == ["E S S ONE", "E DOUBLE S ONE"]
    assert len(spelled("aa-" * 60)) == 64


def plain_cost(said, heard, confusions, partial):
    def cost(one, other):
        return -np.log(confusions.chances([one], [other])[0, 0])

    rows = [np.cumsum([0, *(cost("<eps>", letter) for letter in heard)])]
    for letter in said:
        row = [rows[-1][0] + cost(letter, "<eps>")]
        for at, other in enumerate(heard):
            paired, missed = (
                rows[-1][at] + cost(letter, other),
                rows[-1][at + 1] + cost(letter, "<eps>"),
            )
            row.append(min(paired, missed, row[-1] + cost("<eps>", other)))
        rows.append(row)
    return min(row[-1] for row in rows[1:]) if partial else rows[-1][-1]


NAMES = st.text("ABD", min_size=1, max_size=6)


@given(st.lists(NAMES, min_size=1, max_size=12, unique=True), NAMES, st.booleans())
def test_the_match_equals_edit_distance_to_every_spelling(names, heard, partial):
    confusions = decoder.Confusions(
        {("B", "D"): 30, ("B", "B"): 40, ("A", "<eps>"): 9, ("<eps>", "D"): 20}
    )
    costs = {
        name: min(plain_cost(way, heard, confusions, partial) for way in decoder.spellings(name))
        for name in names
    }
    found = decoder.NameList(names).match(heard, 3, confusions=confusions, partial=partial)
    assert [each.cost for each in found] == pytest.approx(sorted(costs.values())[:3], abs=1e-3)
    assert [each.cost for each in found] == pytest.approx(
        [costs[each.name] for each in found], abs=1e-3
    )


def test_trained_confusions_and_alternatives_decide(tmp_path):
    names = decoder.NameList(["Kale", "Bale"])
    trained = decoder.Confusions.train([("BABX", "DADX"), ("KAB", "XKAD"), ("KEK", "KK")] * 3)
    assert (
        trained.counts["B", "D"],
        trained.counts["<eps>", "X"],
        trained.counts["E", "<eps>"],
    ) == (9, 3, 3)
    trained.write(tmp_path / "c.tsv")
    assert names.match("D A L E")[0].name == "Kale"
    assert (
        names.match("D A L E", confusions=decoder.Confusions.read(tmp_path / "c.tsv"))[0].name
        == "Bale"
    )
    assert names.match(["D A L E", "B A L E"])[0].name == "Bale"
    assert names.match({"B A L E": 9, "K A L E": 7})[0].name == "Kale"


@pytest.mark.parametrize(
    "saved",
    [
        PLACES.encode(),
        PLACES.replace("\t", ";").replace("\n", "\r\n").encode("latin-1"),
        (
            "Places\n\n" + PLACES.replace("\t", ",").replace(",0", ",").replace("name", "Name")
        ).encode("utf-16"),
        PLACES.partition("\n")[2].encode("utf-8-sig"),
    ],
)
def test_proposals_from_the_first_letters(tmp_path, run, saved):
    (tmp_path / "my places.csv").write_bytes(saved)

    def first(letters, *options):
        done = run(
            "spell", "--list", tmp_path / "my places.csv", "--letters", letters, "--json", *options
        )
        return json.loads(done.out)["utterances"][0]["candidates"][0]["name"]

    assert first("k o e l n") == "Köln"
    assert first("DOUBLE A", "--partial") == "Aalen"
    assert first("A A", "--partial", "--region", "nrw") == "Aachen"
    assert first("A", "--partial", "--area-code", "023") == "Ahlen"
    assert (
        "no name has the region X"
        in run("spell", "--list", tmp_path / "my places.csv", "--letters", "A", "--region", "X").err
    )


def said(words):
    return speak(words.split(), np.random.default_rng(1))[0]


def test_each_context_has_its_own_words(tones):
    contexts = {
        "animals": lm.synbi(lm.Templates.parse("public <s> = (the | a) cat [sat];")),
        "things": lm.lex_lm(lm.Templates.of(["THE TEA", "THE KEYS", "A TEA SEES THE KEYS"])),
        "free": tones.bigram,
    }
    recogniser = decoder.Recogniser(tones.model("tri"), contexts=contexts)
    for name, words in [
        ("things", "THE KEYS"),
        ("animals", "a cat sat"),
        ("free", "TEA SAT"),
        ("things", "THE TEA"),
    ]:
        assert recogniser.context(name).transcribe(said(words.upper())).text == words
    assert recogniser.transcribe(said("THE KEYS")).text.startswith("the cat")
    assert recogniser.context("things").transcribe(said("A TEA SEES")).text in (
        "THE TEA",
        "THE KEYS",
        "A TEA SEES THE KEYS",
    )
    with pytest.raises(InputError, match="there are: animals, things, free"):
        recogniser.context("people")


def test_speech_too_short_for_any_sentence_is_said_to_be(tones):
    recogniser = decoder.Recogniser(tones.model("tri"), lm.lex_lm(lm.Templates.of(["CAT " * 40])))
    with pytest.warns(InputWarning, match="no whole sentence of the grammar fits"):
        assert recogniser.transcribe(said("CAT")).text.startswith("CAT")


@pytest.mark.parametrize("order", [2, 3])
def test_a_hot_word_that_the_model_lacks_is_heard(tones, order):
    known = core.Vocabulary(["THE", "CAT", "SEES", "A", "TEA"])
    with pytest.warns(InputWarning, match="discounts"):
        model = lm.train_ngram(lm.Text.of(["THE CAT SEES A TEA"], known), order)
    heard = [
        decoder.Recogniser(tones.model("tri"), model, hot_words=hot).transcribe(said("THE KEYS"))
        for hot in ([], ["keys"])
    ]
    assert "KEYS" not in heard[0].text and heard[1].text == "THE KEYS"


def test_a_real_speaker_spells_a_name(shared, run):
    audio = shared / "data/an4/wav/an4test_clstk/fjlp/cen5-fjlp-b.opus"
    done = run("spell", audio, "--list", shared / "data/spelling/us-cities.tsv", "-n", 2)
    assert (
        done.status == 0
        and done.out.startswith("1\tMcKees Rocks\t")
        and len(done.out.splitlines()) == 2
    )


def test_a_place_with_many_codes_is_one_candidate_however_it_is_typed():
    rows = [{"name": "Bad Ems", "region": "RP", "postcode": code} for code in "12"]
    names = decoder.NameList([*rows, {"name": "Bad Ems", "region": "BW"}, "Au"])
    for typed in ("Bad Ems", "B, A, D. E M S"):
        assert [each.details for each in names.match(typed)] == [
            {"region": "RP"},
            {"region": "BW"},
            {},
        ]


@pytest.mark.parametrize(
    "text", ["Boston\nCity, The\nErie", "Al;Rome\nBo;Oslo\nCy;City", "Al,12\nBo,7\nCy,1"]
)
def test_no_row_is_taken_for_a_heading(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert decoder.NameList(tmp_path / "list").names in (
        ["Boston", "City, The", "Erie"],
        ["Al", "Bo", "Cy"],
    )
