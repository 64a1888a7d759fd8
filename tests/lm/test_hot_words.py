import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relattice import core, lattices, lm
from relattice.core import InputError
from relattice.lm.combination.hot_words import as_boosts

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")
PHRASES = st.lists(st.sampled_from("abc"), min_size=1, max_size=4).map(" ".join)


@pytest.fixture(scope="module")
def base():
    return lm.train_ngram(lm.Text.of(["a b c", "c a b b", "b a"]), 2)


def cost(model, sentence):
    words = sentence.split()
    vocabulary, count = core.Vocabulary(words), len(words)
    lattice = lattices.Lattice.from_arcs(
        "u", vocabulary, range(count), range(1, count + 1), vocabulary.ids(words), 0
    )
    return next(lattices.rescore([lattice], model, quiet=True)).best_path().lm


@given(
    st.dictionaries(PHRASES, st.integers(-3, 9), max_size=6),
    st.lists(PHRASES, min_size=1, max_size=3),
)
def test_each_occurrence_of_a_phrase_earns_its_boost(base, boosts, said):
    text = " ".join(said)
    earned = sum(
        boost * text.startswith(phrase, at)
        for phrase, boost in boosts.items()
        for at in range(len(text))
    )
    assert cost(lm.with_hot_words(base, boosts), text) == pytest.approx(
        cost(base, text) - earned, abs=1e-3
    )


def test_a_word_that_the_model_lacks_is_boosted_in_the_models_case(base):
    model = lm.with_hot_words(base, {"Zed": 5})
    assert "zed" in model.vocabulary
    assert cost(model, "a zed") == pytest.approx(cost(base, "a zed") - 5, abs=1e-3)


def test_a_stack_keeps_its_settings(base, tmp_path):
    stack = lm.Stack([base], [0.5], offset=1, lm_scale=7, mbr=True)
    lm.save(lm.with_hot_words(stack, ["a b"], boost=2), tmp_path / "hot.lm")
    model = lm.load(tmp_path / "hot.lm")
    assert (model.lm_scale, model.mbr) == (7, True)
    assert cost(model, "a b") == pytest.approx(cost(stack, "a b") - 2)


@pytest.mark.parametrize(
    "text",
    [
        "a b 2.5\nc\n",
        "a b\t2.5\r\n\r\nC\r\n",
        "\ufeffa b;2,5\nc;\n",
        "a b,2.5\nc,\n",
        "a b :2.5\nc\n",
        'My words\n\nBoost,Phrase\n2.5,"a b"\n,c\n',
    ],
)
def test_lists_as_people_save_them(base, tmp_path, text):
    (tmp_path / "hot.txt").write_bytes(text.encode())
    assert lm.with_hot_words(base, tmp_path / "hot.txt", boost=4).boosts == {
        ("a", "b"): 2.5,
        ("c",): 4,
    }


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("- Inge Thulin\n  * EMEA\n", ["Inge Thulin", "EMEA"]),
        ("\u2022\tInge Thulin\r\n\u2022EMEA\r\n", ["Inge Thulin", "EMEA"]),
        ("1. Inge Thulin\n2)\tEMEA\n", ["Inge Thulin", "EMEA"]),
        ("1. FC Bonn\n-ism\n", ["1. FC Bonn", "-ism"]),
    ],
)
def test_bullets_and_the_numbers_of_a_list_are_no_part_of_its_entries(tmp_path, text, entries):
    (tmp_path / "hot.txt").write_bytes(text.encode())
    assert list(as_boosts(tmp_path / "hot.txt")) == entries


def test_a_bad_boost_is_refused(base, tmp_path):
    (tmp_path / "hot.txt").write_text("a\t1\nb\tnan\n")
    with pytest.raises(InputError, match=r'hot\.txt:2: expected a boost .* found "nan"'):
        lm.with_hot_words(base, tmp_path / "hot.txt")
    with pytest.raises(InputError, match="a boost must be"):
        lm.with_hot_words(base, {"a": math.inf})


def test_numbers_and_commas_in_a_list(base, tmp_path):
    (tmp_path / "hot.txt").write_text("boeing 747\nwindows 11\t3\nann, bob\n")
    expected = {("boeing", "747"): 4, ("windows", "11"): 3, ("ann",): 4, ("bob",): 4}
    assert lm.with_hot_words(base, tmp_path / "hot.txt", boost=4).boosts == expected


def every_cut(text):
    for gaps in itertools.product(("", " "), repeat=len(text) - 1):
        yield "".join(map("".join, zip(text, (*gaps, ""), strict=True)))


@pytest.mark.parametrize(
    "entry", ["清华大学", "清华 大学", "《清华大学》", "さくら", "มะลิ", "唱K歌"]
)
def test_an_unspaced_entry_is_found_however_it_is_cut(entry):
    text = entry.strip("《》").replace(" ", "")
    cuts = list(every_cut(text))
    plain = lm.train_ngram(lm.Text.of([*cuts, f"去 去{text} {text}去"]), 2)
    model = lm.with_hot_words(plain, {entry: 3})
    for cut in cuts:
        assert cost(model, f"去 {cut} 去") == pytest.approx(
            cost(plain, f"去 {cut} 去") - 3, abs=1e-3
        )
    for other in (f"去{text}", f"{text}去", " ".join(text[:-1])):
        assert cost(model, other) == pytest.approx(cost(plain, other), abs=1e-3)


def test_only_a_model_of_words_gets_an_unspaced_entry_as_a_word():
    characters = lm.train_ngram(lm.Text.of(["我 去 清 华"]), 2)
    assert lm.with_hot_words(characters, ["清华园"]).boosts == {("清", "华", "园"): 8}
    words = lm.train_ngram(lm.Text.of(["我 去 清华 园"]), 2)
    assert lm.with_hot_words(words, ["清华园"]).boosts == {("清华园",): 8, ("清华", "园"): 8}


@pytest.mark.parametrize(
    ("entry", "said", "other"),
    [
        ("Işıl", "ışıl", "isil"),
        ("İpek", "ipek", "ıpek"),
        ("Buße", "buße", "busse"),
        ("FUSSWEG", "fußweg", "weg"),
        ("O\u2019Neil", "o'neil", "neil"),
        ("“Dr. Who”", "dr who", "who"),
        ("Jean-Luc", "jean luc", "jean"),
        ("Rene\u0301e", "renée", "renee"),
        ("\u1109\u1165\u110b\u116e\u11af", "서울", "서"),
        ("\uff2e\uff28\uff2b", "nhk", "n"),
        ("St\u00a0Ives", "st ives", "ives"),
    ],
)
def test_an_entry_meets_the_models_form_of_its_words(entry, said, other):
    plain = lm.train_ngram(lm.Text.of([other, said]), 2)
    model = lm.with_hot_words(plain, {entry: 3})
    assert cost(model, said) == pytest.approx(cost(plain, said) - 3, abs=1e-3)
    assert cost(model, other) == pytest.approx(cost(plain, other), abs=1e-3)


def test_a_list_typed_on_a_chinese_keyboard(tmp_path):
    text = "上海\u3001深圳\uff0c广州\n杭州\uff1a3\n苏州\u3000\uff15\n"
    (tmp_path / "hot.txt").write_text(text, "utf-8")
    assert as_boosts(tmp_path / "hot.txt") == {
        "上海": 8,
        "深圳": 8,
        "广州": 8,
        "杭州": 3,
        "苏州": 5,
    }


@pytest.mark.parametrize(
    "text", ["term,boost\nann,3\nbob,4\n", "boost\n3\n4\n", "id\tweight\n1\t3\n"]
)
def test_a_table_without_its_word_column_is_refused(base, tmp_path, text):
    (tmp_path / "hot.csv").write_text(text)
    with pytest.raises(InputError, match=r"hot\.csv:1: .*no column"):
        lm.with_hot_words(base, tmp_path / "hot.csv")


@pytest.mark.parametrize(
    ("text", "boost"),
    [
        ('{"Ann Lee": 3}', 3),
        ('[\n  "Ann Lee"\n]', 8),
        ('[{"text": "Ann Lee", "weight": 4, "lang": "en"}]', 4),
    ],
)
def test_a_list_in_json(tmp_path, text, boost):
    (tmp_path / "hot.json").write_text(text)
    assert as_boosts(tmp_path / "hot.json") == {"Ann Lee": boost}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('["ann", ', "starts as JSON"),
        ('[{"weight": 3}]', "entry 1: expected a word"),
        ('{"phrases": ["ann"]}', "expected a boost"),
        ("wake up /1e-20/\n", "Sphinx's keyword search"),
        ("#JSGF V1.0;\npublic <a> = b;\n", "found a JSGF grammar"),
    ],
)
def test_other_files_are_no_lists(tmp_path, text, message):
    (tmp_path / "hot.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        as_boosts(tmp_path / "hot.txt")
