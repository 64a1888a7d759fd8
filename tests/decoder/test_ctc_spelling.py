"""Words in every kind of token: marks, bytes, phones, Unicode forms, cases and unspaced scripts."""

import math
import unicodedata

import numpy as np
import pytest

from relattice import acoustic, lm
from relattice.core import InputError, InputWarning
from relattice.decoder import CtcDecoder

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")


def probabilities(said, tokens):
    """A frame for each token and a blank after it. Of a pair, the first is a little likelier."""
    frames = np.full((2 * len(said), len(tokens)), 1e-6)
    frames[1::2, 0] = 1
    for frame, token in zip(frames[::2], said, strict=True):
        shares = zip(token, (0.55, 0.45), strict=True) if isinstance(token, tuple) else [(token, 1)]
        for name, share in shares:
            frame[tokens.index(name)] = share
    return frames / frames.sum(axis=1, keepdims=True)


def bigram(*sentences):
    return lm.train_ngram(lm.Text.of(list(sentences) * 3), 2)


def text(tokens, said, model=None, **options):
    return CtcDecoder(tokens, model, **options).decode(probabilities(said, tokens)).text


def letters_of(*texts):
    return ["<blank>", "|", *sorted(set("".join(texts)) - set(" |"))]


def byte_pieces(string):
    return [f"<0x{byte:02X}>" for byte in string.encode()]


def test_at_at_pieces_with_each_kind_of_model():
    tokens = ["<blank>", "我", "用", "wi@@", "fi", "fe", "la@@", "n", "ok"]
    said = ["我", "用", "wi@@", ("fe", "fi"), "la@@", "n"]
    assert text(tokens, said) == "我 用 wife lan"
    assert text(tokens, said, bigram("我 用 wifi ok")) == "我 用 wifi lan"
    assert text(tokens, said, bigram("我 用 wi@@ fi la@@ n ok", "fe")) == "我 用 wifi lan"
    timed = CtcDecoder(tokens).align(probabilities(said, tokens), "我用 wifi lan")
    assert [word.start for word in timed] == [0, 0.08, 0.16]


def test_byte_pieces_spell_what_no_other_piece_does():
    tokens = ["<blk>", *(f"<0x{byte:02X}>" for byte in range(256)), "▁", "▁se", *"nor", "▁el"]
    said = ["▁el", "▁se", *byte_pieces("ñ"), "o", "r", "▁", *byte_pieces("中文")]
    assert text(tokens, said) == "el señor 中 文"
    assert text(tokens, said, bigram("el señor 中文")) == "el señor 中文"
    assert text(tokens, said, bigram("el 中文")) == "el señor 中文"
    doubtful = ["▁se", "<0xC3>", ("<0xB2>", "<0xB1>"), "o", "r"]
    assert text(tokens, doubtful, bigram("señor")) == "señor"


def test_byte_level_pieces_that_split_a_character():
    tokens = ["<pad>", "Ġna", "Ã", "¯", "®", "ve", "ĠÃ", "ł"]
    said = ["Ġna", "Ã", ("®", "¯"), "ve", "ĠÃ", "ł"]
    assert text(tokens, said) == "naîve à"
    assert text(tokens, said, bigram("naïve à")) == "naïve à"


def test_either_of_two_space_tokens_parts_words():
    tokens = ["<pad>", " ", "|", *"ab"]
    assert text(tokens, "a|b a") == text(tokens, "a|b a", bigram("a b ab")) == "a b a"


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize("sentence", ["tiếng việt", "하늘 닭", "ज़रा फ़ोन", "мой ёж"])
def test_tokens_in_either_unicode_form(sentence, form):
    sentence = unicodedata.normalize("NFC", sentence)
    said = [*unicodedata.normalize(form, sentence).replace(" ", "|")]
    tokens = letters_of(*said, "x")
    assert text(tokens, said) == sentence
    said[-1] = ("x", said[-1])
    assert text(tokens, said, bigram(sentence)) == sentence


def test_a_token_that_unicode_takes_apart():
    tokens = ["<pad>", "|", *"बरड", "\u093c", "\u095c", "ा"]
    said = ["ब", ("र", "\u095c"), "ा"]
    assert text(tokens, said, bigram("बड\u093cा")) == "बड\u093cा"


def test_korean_as_a_keyboard_types_it():
    said = [*"ㅎㅏㄴㅡㄹ|ㅂㅏ", ("ㄹ", "ㅁ")]
    tokens = letters_of("ㅎㅏㄴㅡㄹㅂㅁ")
    assert (text(tokens, said), text(tokens, said, bigram("하늘 밤"))) == ("하늘 발", "하늘 밤")


def test_turkish_and_german_capitals_meet_small_tokens():
    small = "s\u0131cak izin"
    said = [*small[:-1].replace(" ", "|"), ("k", "n")]
    said[3] = ("i", "a")
    assert text(letters_of(small), said, bigram("SICAK İZİN", "İKİ")) == small
    said = [*"gro", "ß", ("o", "e")]
    assert text(letters_of("großes"), said, bigram("GROSSE")) == "grosse"
    assert text(letters_of("GROSE"), [*"GROSS", ("O", "E")], bigram("große")) == "GROSSE"


def test_a_model_in_one_case_with_tokens_in_both():
    tokens = ["<blk>", "▁", "▁The", "▁s", "ea", "ee", *"THESA"]
    assert text(tokens, ["▁The", "▁s", ("ee", "ea")], bigram("THE SEA")) == "THE SEA"


def test_chinese_with_english_between_spaces():
    tokens = letters_of("打开蓝牙和设置手机应用", "usbap")
    said = [*"打开usb|app设置"]
    assert text(tokens, said) == "打 开 usb app 设 置"
    assert text(tokens, said, bigram("打开 usb app 设置")) == "打开 usb app 设置"
    assert text(tokens, said, bigram("打开 设置")) == "打开 usb app 设置"
    without_space = [name for name in tokens if name != "|"]
    assert text(without_space, [*"打开usb设置"]) == "打 开 usb 设 置"


def test_japanese_keeps_the_networks_spaces_and_needs_none():
    tokens = letters_of("猫がすきです")
    assert text(tokens, [*"猫|が|すき|です"]) == "猫 が すき です"
    for said in ("猫がすきです", "猫|が|すきです"):
        assert text(tokens, [*said], bigram("猫 が すき です")) == "猫 が すき です"


THAI = letters_of("แมวชอบปลาหมานอน")


@pytest.mark.parametrize("space", [[], ["|"]])
def test_thai_with_or_without_spaces(space):
    model = bigram("แมว ชอบ ปลา", "ปลา ชอบ แมว")
    said = [*"แมว", *space, *"ชอบ", *space, ("บ", "ป"), *"ลา"]
    assert text(THAI, said, model) == "แมว ชอบ ปลา"
    assert text(THAI, [*"หมา", *space, *"ชอบปลา"], model) == "หมา ชอบ ปลา"
    timed = CtcDecoder(THAI).align(probabilities(said, THAI), "แมว ชอบ ปลา")
    assert timed[1].start == pytest.approx(0.04 * (3 + len(space)))


def test_long_and_streamed_speech_without_spaces():
    decoder = CtcDecoder(THAI, bigram("แมว ชอบ ปลา แมว"))
    frames = np.vstack([probabilities([*"แมวชอบปลา"], THAI), np.eye(len(THAI))[[0] * 9]])
    recording = np.tile(frames, (200, 1))
    assert len(decoder._frame_decoder.split(recording)) > 3
    assert decoder.transcribe(recording).text == " ".join(["แมว ชอบ ปลา"] * 200)
    stream = decoder.stream()
    so_far = [stream.accept(frames) for _ in range(4)]
    assert so_far[-1][:6] == ("แมว", "ชอบ", "ปลา") * 2


@pytest.mark.parametrize("has_lm", [True, False])
def test_hot_words_as_people_write_them(has_lm):
    tokens = letters_of("去背北京玩")
    model = bigram("去 背 京 玩", "北") if has_lm else None
    said = ["去", ("背", "北"), "京", "玩"]
    assert text(tokens, said, model, hot_words=["北京"]).replace(" ", "") == "去北京玩"
    model = bigram("แมว ชอบ ปลา") if has_lm else None
    said = [("น", "ห"), *"มาชอบปลา"]
    assert text(THAI, said, model, hot_words=["หมา"]).replace(" ", "") == "หมาชอบปลา"


def test_nemos_ngrams_over_token_ids():
    pieces = ["<unk>", "▁we", "▁sail", "▁sale", "ed"]
    model = bigram(" ".join(chr(100 + id) for id in (1, 2, 4)), chr(100 + 3))
    scores = probabilities(["▁we", ("▁sale", "▁sail"), "ed"], ["", *pieces])
    blank_last = np.roll(scores, -1, axis=1)
    assert CtcDecoder(pieces, model).decode(blank_last).text == "we sailed"


def test_a_model_of_letters_that_has_no_space():
    model = bigram("s h i p", "h o p", "i s")
    tokens = letters_of("shipo")
    with pytest.warns(InputWarning, match="taken as a model of letters"):
        assert text(tokens, [("p", "s"), *"hip", ("|", "<blank>"), *"is"], model) == "ship is"
    assert text(tokens, [*"s|h|i|p"], model, closed_vocabulary=True) == "s h i p"


PHONES = ["<blk>", "SIL", "N", "OW0", "OW1", "T", "UW1", "IY1"]
LEXICON = "no N OW1\nknow N OW1\nto T UW1\nto(2) T OW0\nnote N OW1 T\ntea T IY1\n"


def test_phones_with_a_lexicon(tmp_path):
    (tmp_path / "lexicon.txt").write_text(LEXICON)
    lexicon = tmp_path / "lexicon.txt"
    said = ["SIL", "T", "OW0", "N", "OW1", "SIL", "T", "IY1"]
    assert text(PHONES, said, bigram("to know tea", "no"), lexicon=lexicon) == "to know tea"
    assert text(PHONES, ["N", "OW1", "T", "T", "IY1"], lexicon=lexicon) == "note tea"
    timed = CtcDecoder(PHONES, lexicon=lexicon).align(probabilities(said, PHONES), "To know tea.")
    assert [word.start for word in timed] == [0.04, 0.12, 0.24]
    with pytest.warns(InputWarning, match="no pronunciation for 1 word.*coffee"):
        CtcDecoder(PHONES, bigram("no coffee"), lexicon=lexicon)
    with pytest.raises(InputError, match="most of its phones are not among the tokens"):
        CtcDecoder(letters_of("абв"), lexicon=lexicon)


def test_a_lexicon_of_letters_and_its_probabilities():
    entries = [("colour", "color|", 1.0), ("collar", "collar|", 1.0), ("collar", "color|", 0.1)]
    decoder = CtcDecoder(letters_of("colar"), lexicon=acoustic.Lexicon.of(entries))
    first, second = decoder.decode(probabilities([*"color|"], letters_of("colar"))).nbest(2)
    assert (first.words, second.words) == (("colour",), ("collar",))
    assert second.cost - first.cost == pytest.approx(0.5 * math.log(10), abs=0.01)


def test_probabilities_that_are_padded_or_rounded_and_costs():
    tokens = letters_of("abcdefghijklmnopqrstuvwxyz")
    plain = probabilities([*"a|red|hen"], tokens) * 0.89 + 0.11 / len(tokens)
    padding = np.zeros((7, len(tokens)))
    forms = [
        plain,
        plain.round(2),
        plain.astype(np.float16),
        np.vstack([plain, padding]),
        np.vstack([padding - 100, plain]),
        np.vstack([np.log(plain), padding - np.inf]),
        -np.log(plain),
    ]
    decoder = CtcDecoder(tokens, bigram(*["a red pen"] * 5, "a hen"))
    assert [each.text for each in decoder.decode_batch(forms)] == ["a red hen"] * len(forms)


def test_tokens_that_are_one_word_to_the_model_stay_apart():
    assert text(letters_of("aAbB"), [*"Ab|Ba"], bigram("a b | b a")) == "Ab Ba"
    # In Unicode's form NFC, the codes of NeMo's pieces 668 and 732 are the same character.
    pieces = ["<blk>", *(f"▁w{id}" for id in range(1, 800))]
    model = bigram(" ".join(chr(100 + id) for id in (1, 668, 732)))
    with pytest.warns(InputWarning, match="the language model lacks"):
        assert text(pieces, ["▁w1", "▁w732", "▁w668"], model) == "w1 w732 w668"


def test_characters_that_fall_back_on_bytes():
    tokens = ["<blk>", *(f"<0x{byte:02X}>" for byte in range(256)), *"你好"]
    said = ["你", *byte_pieces("们"), "好", *byte_pieces("ok go")]
    assert text(tokens, said) == "你 们 好 ok go"
    assert text(tokens, said, bigram("你们 好 ok")) == "你们 好 ok go"


def test_stress_counts_only_where_both_sides_mark_it(tmp_path):
    lexicon = tmp_path / "lexicon.txt"
    lexicon.write_text("toe T OW1\nto T OW0\n")
    assert text(PHONES, ["T", "OW0", "T", "OW1"], lexicon=lexicon) == "to toe"
    assert text(["<blk>", "t", "ow"], ["t", "ow"], bigram("toe"), lexicon=lexicon) == "toe"
    lexicon.write_text("toe T OW\n")
    assert text(PHONES, ["T", "OW0", "T", "OW1"], lexicon=lexicon) == "toe toe"


def test_a_lexicon_of_many_word_pieces(tmp_path):
    pieces = [f"▁p{number}" for number in range(600)]
    (tmp_path / "lexicon.txt").write_text("".join(f"w{each[2:]} {each} s\n" for each in pieces))
    said = ["▁p599", "s", "▁p7", "s"]
    assert text(["<blk>", "s", *pieces], said, lexicon=tmp_path / "lexicon.txt") == "w599 w7"


def test_the_commands_take_a_lexicon(tmp_path, run):
    (tmp_path / "lexicon.txt").write_text(LEXICON)
    (tmp_path / "tokens.txt").write_text("\n".join(PHONES))
    np.save(tmp_path / "a.npy", probabilities(["N", "OW1", "T", "T", "IY1"], PHONES))
    given = [tmp_path / "a.npy", "--tokens", tmp_path, "--lexicon", tmp_path / "lexicon.txt"]
    assert run("decode", *given, "--lm", "none", "--hyp", tmp_path / "hyp").status == 0
    assert (tmp_path / "hyp").read_text() == "a note tea\n"
    assert "a 1 0.12 0.06 tea" in run("am", "align", *given, "--ref", tmp_path / "hyp").out
