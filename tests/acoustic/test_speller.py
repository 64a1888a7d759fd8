import itertools
import random
import string
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relattice.acoustic.pronunciation import g2p_alignment as speller_alignment
from relattice.acoustic.pronunciation import g2p_search as speller_search
from relattice.acoustic.pronunciation.g2p import Speller
from relattice.acoustic.pronunciation.g2p_letters import nearest
from relattice.acoustic.pronunciation.lexicon import Lexicon
from relattice.core import InputError, InputWarning
from relattice.core.io import store
from relattice.lm import Context

STORED = Path(__file__).with_name("speller-v1.xz")
SOUNDS = {
    "b": "B",
    "t": "T",
    "n": "N",
    "s": "S",
    "l": "L",
    "x": "K S",
    "sh": "SH",
    "a": "AA",
    "o": "OW",
    "i": "IY",
}
ONSETS, VOWELS = ["b", "t", "n", "s", "l", "x", "sh", "c"], ["a", "o", "i"]
SMALL = """cat K AE T, bat B AE T, hat HH AE T, mat M AE T, man M AE N, can K AE N, pan P AE N,
    pin P IH N, tin T IH N, sit S IH T, hit HH IH T, ship SH IH P, shop SH AA P, top T AA P,
    hot HH AA T, box B AA K S, six S IH K S, back B AE K, sick S IH K, cat's K AE T S"""


def regular_words(count):
    """An invented language: c is CH before i and K elsewhere, and a last e is silent."""
    chance, words = random.Random(1), {}
    while len(words) < count:
        syllables = [
            (chance.choice(ONSETS), chance.choice(VOWELS)) for _ in range(chance.randint(1, 4))
        ]
        said = [
            f"{SOUNDS.get(onset, 'CH' if vowel == 'i' else 'K')} {SOUNDS[vowel]}"
            for onset, vowel in syllables
        ]
        words["".join(map("".join, syllables)) + chance.choice(["", "e"])] = tuple(
            " ".join(said).split()
        )
    return list(words.items())


def lexicon_of(text):
    return Lexicon.of((word, phones) for word, *phones in map(str.split, text.split(",")))


def first(speller, word):
    return " ".join(speller.pronounce([word])[word][0])


@pytest.fixture(scope="module")
def regular():
    return Speller.train(Lexicon.of(regular_words(600)))


@pytest.fixture(scope="module")
def small():
    return Speller.train(lexicon_of(SMALL))


@pytest.fixture(scope="module")
def erratic():
    """Letters with many readings, so that the search has much to choose from."""
    chance = random.Random(2)
    entries = [
        (
            "".join(chance.choices("abc", k=chance.randint(1, 5))),
            chance.choices("PQR", k=chance.randint(1, 4)),
        )
        for _ in range(150)
    ]
    return Speller.train(Lexicon.of(entries), order=3)


def test_learns_the_rules_of_a_regular_language(regular):
    held_out = dict(regular_words(800)[600:])
    assert regular.pronounce(held_out) == {word: [phones] for word, phones in held_out.items()}


@pytest.mark.filterwarnings("error")
def test_twenty_words_are_enough():
    speller = Speller.train(lexicon_of(SMALL))
    assert [first(speller, word) for word in ("map", "shin", "mix", "pack")] == [
        "M AE P",
        "SH IH N",
        "M IH K S",
        "P AE K",
    ]
    assert speller.phones == lexicon_of(SMALL).phones


@pytest.mark.parametrize(
    ("entries", "word", "phones"),
    [
        ("a EY", "aa", "EY EY"),
        ("w D AH B AH L Y UW, at AE T", "w", "D AH B AH L Y UW"),
        ("ДОМ d o m, КОТ k o t, МАК m a k", "ток", "t o k"),  # noqa: RUF001
        ("σοφός s o f o s, φως f o s", "ΣΩΣ", "s o s"),
        ("한 h a n, 국 k u k, 말 m a l", "만", "m a n"),
        (
            "中 zh o ng, 国 g u o, 人 r e n, 中国 zh o ng g u o, 光 g u a ng",
            "国人光",
            "g u o r e n g u a ng",
        ),
        ("año a J o, ano a n o, ña J a, no n o", "N\u0303O", "J o"),
    ],
)
def test_any_script(entries, word, phones):
    assert first(Speller.train(lexicon_of(entries)), word) == phones


@pytest.mark.parametrize(
    "form", ["BOTA", "Bóta", "bo\u0302ta", "bộta", "bøta", "bo-ta", "“bo ta!”", "\uff42ota"]
)
def test_case_accents_and_marks_make_no_difference(regular, form):
    assert first(regular, form) == "B OW T AA"


def test_a_curly_apostrophe_is_an_apostrophe():
    assert first(Speller.train(lexicon_of("a'a a Q a, 'o Q o")), "o\u2019a") == "o Q a"


def test_every_character_has_a_nearest_form():
    assert {nearest(chr(code), {"a"}).strip("a") for code in range(0x20000)} == {""}


def test_words_with_nothing_to_say_get_nothing(small, regular):
    words = ["", "1984", "слово", "--", "'", "80'", "\ud800"]
    assert small.pronounce(words) == {word: [] for word in words}
    assert regular.pronounce(["e"]) == {"e": []}
    assert small.pronounce([]) == {}


def test_punctuation_alone_is_no_word_unless_the_script_uses_it_as_a_letter():
    entries = [*regular_words(600), ("b.", ("B", "IY"))]
    entries += [(f"{word}$", (*phones, "ZH")) for word, phones in regular_words(20)]
    said = Speller.train(Lexicon.of(entries)).pronounce(["...", "3.5", "$"])
    assert said == {"...": [], "3.5": [], "$": [("ZH",)]}


def test_a_full_stop_after_a_word_makes_no_abbreviation():
    speller = Speller.train(Lexicon.of([*regular_words(600), ("b.t.", ("B", "EY", "T", "EY"))]))
    assert [first(speller, word) for word in ("bot.", "bot...", "t.b.")] == [
        "B OW T",
        "B OW T",
        "T EY B EY",
    ]


def test_a_mostly_silent_letter_alone_is_sounded():
    assert (
        first(Speller.train(lexicon_of("ab A, ob O, ub U, ib I, a A, o O, u U, i I, ba B A")), "b")
        == "B"
    )


@given(st.lists(st.text() | st.text(string.ascii_letters + "'-é"), max_size=5), st.integers(1, 4))
def test_any_text_gets_distinct_pronunciations_in_known_phones(small, words, best):
    said = small.pronounce(words, best)
    assert list(said) == list(dict.fromkeys(words))
    for word, readings in said.items():
        assert len(set(readings)) == len(readings) <= best
        assert all(reading and set(reading) <= set(small.phones[2:]) for reading in readings)
        assert readings[:1] == small.pronounce([word])[word]


def test_a_very_long_word(regular):
    assert first(regular, "bota" * 300) == " ".join(["B OW T AA"] * 300)


@pytest.mark.parametrize("word", ["a", "cb", "abc", "bba"])
def test_the_search_finds_what_trying_every_path_does(erratic, word, monkeypatch):
    monkeypatch.setattr(speller_search, "_BEAM", np.inf)
    monkeypatch.setattr(speller_search, "_WIDTH", 10_000)
    firsts, (offsets, phones), model = erratic._firsts, erratic._runs, erratic._model
    choices = [range(*firsts["abc".index(letter) :][:2]) for letter in reversed(word)]
    paths = np.array(list(itertools.product(*choices)), np.int32)
    scorer = model.scorer(model.vocabulary)
    states, totals = scorer.start([Context()] * len(paths)), np.zeros(len(paths))
    for pairs in paths.T:
        costs, states = scorer.advance(states, pairs)
        totals += costs
    cheapest = {}
    for cost, path in sorted(zip(totals + scorer.finish(states), paths.tolist(), strict=True)):
        said = [
            erratic.phones[phone]
            for pair in path
            for phone in phones[offsets[pair] : offsets[pair + 1]]
        ]
        cheapest.setdefault(tuple(reversed(said)), cost)
    cheapest.pop((), None)
    found = [cheapest[reading] for reading in erratic.pronounce([word], 6)[word]]
    assert found == pytest.approx(list(cheapest.values())[:6])


def test_alignment_keeps_every_letter_and_phone():
    chance = np.random.default_rng(3)
    letters, phones = (
        speller_alignment.Rows(offsets, chance.integers(0, 5, offsets[-1], np.int32))
        for offsets in np.pad(chance.integers(1, 12, (2, 300)).cumsum(axis=1), ((0, 0), (1, 0)))
    )
    alignment = speller_alignment.align(letters, phones)
    said = alignment.runs.take(alignment.pairs)
    assert alignment.letters[alignment.pairs].tolist() == letters.items.tolist()
    assert said.items.tolist() == phones.items.tolist()
    assert said.offsets[letters.offsets].tolist() == phones.offsets.tolist()


def test_workers_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(speller_alignment, "_PIECE", 50)
    for jobs in 1, 3:
        Speller.train(Lexicon.of(regular_words(300)), jobs=jobs).save(tmp_path / str(jobs))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


def test_pruning_keeps_to_the_size_and_keeps_the_rules():
    speller = Speller.train(Lexicon.of(regular_words(600)), size=200)
    assert 150 < sum(speller._model.counts) <= 200
    assert first(speller, "cicoshaxie") == "CH IY K OW SH AA K S IY"


def test_noise_and_overlong_entries_are_not_learned_from():
    with pytest.warns(InputWarning, match="more than 100 letters or phones: zzz"):
        speller = Speller.train(lexicon_of(f"at AE T, [noise] SPN, !sil SIL, {'z' * 101} Z"))
    assert speller.pronounce(["noise", "z", "at"]) == {"noise": [], "z": [], "at": [("AE", "T")]}


def test_bad_arguments(small):
    with pytest.raises(InputError, match="no words"):
        Speller.train(Lexicon.of([]))
    with pytest.raises(InputError, match="order must be at least 1"):
        Speller.train(lexicon_of(SMALL), order=0)
    with pytest.raises(InputError, match="choose a size"):
        Speller.train(lexicon_of(SMALL), size=3)
    with pytest.raises(InputError, match="at least 1, not 0"):
        small.pronounce(["cat"], best=0)


@pytest.mark.parametrize("order", [1, 2, 30])
@pytest.mark.parametrize(("name", "compact"), [("speller", False), ("speller.xz", True)])
def test_a_saved_speller_says_the_same(tmp_path, order, name, compact):
    speller = Speller.train(lexicon_of(SMALL), order=order)
    speller.save(tmp_path / name, compact)
    loaded, words = Speller.load(tmp_path / name), ["mash", "tick's", "'", "pox"]
    assert (loaded.phones, loaded.pronounce(words)) == (speller.phones, speller.pronounce(words))
    assert (tmp_path / name).read_bytes().startswith(b"\xfd7zXZ") == compact


def test_the_first_format_still_loads():
    assert first(Speller.load(STORED), "shin") == "SH IH N"


@pytest.mark.parametrize(
    "change",
    [
        lambda content: {"runs": content["runs"] + 500},
        lambda content: {"runs": content["runs"][1:]},
        lambda content: {"choices": content["choices"] + 1},
        lambda content: {"lengths": content["lengths"][1:]},
        lambda content: {"letters": "abc"},
        lambda content: {"marks": 1},
        lambda content: {"model": {}},
    ],
)
def test_a_file_whose_parts_do_not_fit_is_refused(tmp_path, change):
    _, content = store.load(STORED, "speller", 1)
    store.save(tmp_path / "bad", "speller", 1, content | change(content))
    with pytest.raises(InputError, match="bad: the file is damaged"):
        Speller.load(tmp_path / "bad")


def test_other_files_are_refused(small, tmp_path):
    small.save(path := tmp_path / "speller")
    whole = path.read_bytes()
    for data, cause in (
        (whole[:-70], "truncated"),
        (whole[:-1] + b"x", "checksum"),
        (b"CAT K AE T\n", "not a"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=cause):
            Speller.load(path)
    store.save(path, "speller", 2, {})
    with pytest.raises(InputError, match="upgrade"):
        Speller.load(path)


@pytest.mark.slow
def test_most_unseen_english_words_are_right(shared):
    lexicon = Lexicon.read(shared / "data" / "lexicon.txt.xz")
    words = lexicon.vocabulary.words[4:]
    held_out = set(words[::100])
    entries = (
        (word, phones)
        for word in words
        if word not in held_out
        for phones in lexicon.pronunciations(word)
    )
    said = Speller.train(Lexicon.of(entries)).pronounce(held_out)
    assert np.mean([said[word][0] in lexicon.pronunciations(word) for word in held_out]) > 0.72
