"""The one rule for a word's form."""

import itertools
import random
import unicodedata

import pytest

from relattice.core import word_forms as forms

SAME = [
    ("İzmir", "izmir"),
    ("İzmir".lower(), "İZMİR"),
    ("Ilık", "ılık"),
    ("ILIK", "Ilık"),
    ("ILIK", "ilik"),
    ("FUSSBALL", "Fußball"),
    ("GROẞ", "groß"),
    ("ΟΔΟΣ", "οδος"),
    ("E\u0301TE\u0301", "été"),
]
DIFFERENT = [("Buße", "Busse"), ("sıra", "sira"), ("İLİK", "ılık"), ("ete", "été")]


@pytest.mark.parametrize(("first", "second"), SAME + DIFFERENT)
def test_case_is_ignored_and_nothing_else(first, second):
    expected = (first, second) in SAME
    for one, other in itertools.permutations((first, second)):
        assert forms.same_but_for_case(one, other) == expected
        assert (len(set(forms.case_keys([one, other]))) == 1) == expected
        assert forms.CaseIndex([one]).find(other) == (one if expected else None)


def test_a_word_in_capitals_does_not_join_two_different_words():
    _, sharp, plain = forms.case_keys(["BUSSE", "Buße", "Busse"])
    assert sharp != plain


def test_turkish_text_keeps_its_two_kinds_of_i():
    text = "Irmak kıyısında İki kişi"
    assert forms.is_turkish(text)
    assert forms.to_lower(text, turkish=True) == "ırmak kıyısında iki kişi"
    assert forms.to_upper(text, turkish=True) == "IRMAK KIYISINDA İKİ KİŞİ"
    english = "I think it is in İstanbul, which I will visit in spring with Aydın"
    assert not forms.is_turkish(english)
    assert forms.to_lower("I saw İstanbul") == "i saw istanbul"


def test_a_no_break_space_is_part_of_a_word_unless_the_model_lacks_it():
    line = "10\u00a0000 yen\u3000desu \u00a0ne"
    assert forms.split_fields(line) == [field.decode() for field in line.encode().split()]
    assert forms.split_words(line) == ["10\u00a0000", "yen", "desu", "ne"]
    assert forms.split_words(line, {"yen\u3000desu"}) == ["10", "000", "yen\u3000desu", "ne"]


def test_every_spelling_of_a_word_joins_back_into_it():
    generator = random.Random(0)
    korean = [
        "".join(chr(generator.randrange(0xAC00, 0xD7A4)) for _ in range(3)) for _ in range(500)
    ]
    for word in [*korean, "việt", "\u09b8\u09ae\u09df"]:
        for variant in forms.spelling_variants(word):
            assert forms.from_pieces(variant) == unicodedata.normalize("NFC", word)
    assert "ㅂㅏㅂ" in forms.spelling_variants("밥")


def test_punctuation_goes_and_letters_stay_whole():
    text = "“Well-known”, it\u2019s 1,000.5%! ﬁn น้ำ"
    assert forms.without_punctuation(text).split() == ["Well-known", "it's", "1,000.5", "fin", "น้ำ"]
    assert forms.scoring_words(text) == ["Well", "known", "it's", "1000.5%", "fin", "น้ำ"]


def test_units_do_not_depend_on_spacing():
    assert forms.split_units("打开wifi吧 ok") == ["打", "开", "wifi", "吧", "ok"]
    assert forms.split_units("กินข้าว") == ["กิ", "น", "ข้", "า", "ว"]
    assert forms.split_units("한국 사람") == ["한국", "사람"]
    assert forms.join_words(["打", "开", "wifi", "ok"]) == "打开 wifi ok"


def test_segmentation_is_the_best_of_all_cuts():
    generator = random.Random(1)

    def cost(words, known):
        return sum(len(word) for word in words if word not in known), len(words)

    for _ in range(200):
        text = "".join(generator.choices("天地人", k=7))
        known = {"".join(generator.choices("天地人", k=generator.randint(1, 3))) for _ in range(8)}
        costs = []
        for gaps in itertools.product(("", " "), repeat=6):
            words = "".join(map("".join, zip(text, (*gaps, ""), strict=True))).split()
            if all(word in known or len(word) == 1 for word in words):
                costs.append(cost(words, known))
        found = forms.segment(text, known)
        assert "".join(found) == text
        assert cost(found, known) == min(costs)
