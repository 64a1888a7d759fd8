"""A user's own prose and hot words in CTC decoding, on made-up outputs of a network."""

import pickle
import string

import numpy as np
import pytest

from relattice import lattices, lm
from relattice.core import InputError, InputWarning
from relattice.decoder import CtcDecoder, bundled
from relattice.decoder.ctc.tokens.segmenting import Segmenter
from relattice.decoder.ctc.tokens.token_set import Tokens

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

LETTERS = ["<blank>", "|", *string.ascii_lowercase]
PIECES = ["<blank>", "▁t", "he", "▁the", "at", "▁c", "▁s", "▁m", "▁", *string.ascii_lowercase]
PROSE = "The cat sat, at 2 mats.\nThe cat sat!\n" * 20


def said(tokens, *names):
    """A frame for each token and a blank after it. In (best, rival, gap), the rival loses `gap`."""
    scores = np.full((2 * len(names), len(tokens)), -30.0, np.float32)
    scores[1::2, 0] = 0
    for frame, name in zip(scores[::2], names, strict=True):
        best, rival, gap = name if isinstance(name, tuple) else (name, name, 0)
        frame[tokens.index(rival)] = -gap
        frame[tokens.index(best)] = 0
    return scores


@pytest.fixture
def prose(tmp_path):
    (tmp_path / "prose.txt").write_text(PROSE)
    return tmp_path / "prose.txt"


def test_a_text_overrules_a_network_that_doubts_but_not_one_that_is_sure(prose):
    clear = said(LETTERS, *"the|", ("b", "c", 5), *"at|sat")
    doubtful = np.maximum(clear, -5.5)
    ctc = CtcDecoder(LETTERS, text=prose)
    texts = [each.text for each in ctc.decode_batch([clear, doubtful, clear])]
    assert texts == ["the bat sat", "the cat sat", "the bat sat"]


def test_text_for_pieces_is_read_aloud_and_its_file_does_the_same(prose, tmp_path, run):
    scores = said(PIECES, "▁the", "▁c", "at", "▁s", "at", "▁", "at", "▁t", ("o", "w", 0.2), "o")
    assert CtcDecoder(PIECES).decode(scores).text == "the cat sat at too"
    assert CtcDecoder(PIECES, text=prose).decode(scores).text == "the cat sat at two"

    (tmp_path / "tokens.txt").write_text("\n".join(PIECES))
    np.save(tmp_path / "one.npy", scores)
    tokens = "--tokens", tmp_path / "tokens.txt"
    assert run("lm", "train", "domain", prose, *tokens, "-o", tmp_path / "prose.lm").status == 0
    for model in ("--text", prose), ("--lm", tmp_path / "prose.lm"):
        done = run("decode", tmp_path / "one.npy", *tokens, *model)
        assert done.out == "one the cat sat at two\n"


def test_more_text_weighs_more(prose, tmp_path):
    (tmp_path / "more.txt").write_text(PROSE * 500)
    scores = said(PIECES, "▁the")
    little, much = (
        CtcDecoder(PIECES, text=text).decode(scores).lattice.scales.lm_scale
        for text in (prose, tmp_path / "more.txt")
    )
    assert little < much


@pytest.mark.slow
def test_text_for_english_letters_brings_its_words_and_keeps_general_english(tmp_path):
    (tmp_path / "prose.txt").write_text("Zorblat is here.\n" * 20)
    scores = said(LETTERS, *"zorbl", ("e", "a", 3), *"t|is|beautif", ("o", "u", 3), "l")
    decoder = CtcDecoder(LETTERS, text=tmp_path / "prose.txt")
    assert decoder.decode(scores).text == "zorblat is beautiful"


def test_text_in_another_language(tmp_path):
    tokens = [*LETTERS, "ü"]
    (tmp_path / "prose.txt").write_text("Es sind 5 Hunde.\n" * 20)
    scores = said(tokens, *"es|sind|f", ("u", "ü", 0.2), *"nf|katzen")
    for language in ("de", "deu"):
        decoder = CtcDecoder(tokens, text=tmp_path / "prose.txt", language=language)
        assert decoder.decode(scores).text == "es sind fünf katzen"
    with pytest.warns(InputWarning, match="name its language with --language"):
        CtcDecoder(tokens, text=tmp_path / "prose.txt")


@pytest.mark.filterwarnings("error:.*no spaces")
def test_text_for_chinese_characters(tmp_path):
    tokens = ["<blank>", *"我们门是学生好"]
    (tmp_path / "prose.txt").write_text("我们是学生。\n" * 20)
    decoder = CtcDecoder(tokens, text=tmp_path / "prose.txt", language="zh")
    assert decoder.decode(said(tokens, "我", ("门", "们", 0.2), *"是好")).text == "我 们 是 好"


def test_text_for_a_network_that_writes_prose(prose):
    tokens = [*PIECES, "▁T", ",", "!"]
    scores = said(tokens, ("▁t", "▁T", 0.2), "he", "▁c", "at", "▁s", "at", "!")
    assert CtcDecoder(tokens, text=prose).decode(scores).text == "The cat sat!"


def test_text_that_cannot_be_used(prose, tmp_path):
    (tmp_path / "russian.txt").write_text("Кошка сидела дома.\n")
    with pytest.raises(InputError, match=r"russian.txt: .* cannot spell most of the text"):
        CtcDecoder(PIECES, text=tmp_path / "russian.txt")
    (tmp_path / "empty.txt").write_text("\n")
    with pytest.raises(InputError, match=r"empty.txt"):
        CtcDecoder(PIECES, text=tmp_path / "empty.txt")
    with pytest.raises(InputError, match="either --text or --lm"):
        CtcDecoder(PIECES, bundled("bigram"), text=prose)


def test_words_are_cut_as_byte_pair_encoding_cuts_them():
    tokenizers = pytest.importorskip("tokenizers", reason="needs the extra neural")
    random = np.random.default_rng(0)
    words = ["".join(random.choice(list("abcde"), random.integers(1, 9))) for _ in range(600)]
    tokeniser = tokenizers.SentencePieceBPETokenizer()
    tokeniser.train_from_iterator(words[:300], vocab_size=80, show_progress=False)
    tokens = Tokens(tokeniser.get_vocab())
    segmenter = Segmenter(tokens)
    for word in words:
        assert list(segmenter.pieces(word)) == tokeniser.encode(word).ids


def test_a_command_gives_a_network_of_pieces_no_model_unless_one_is_named(tmp_path, run):
    (tmp_path / "tokens.txt").write_text("\n".join(PIECES))
    np.save(tmp_path / "one.npy", said(PIECES, "▁the", "▁c", ("q", "u", 1), "p"))
    command = "decode", tmp_path / "one.npy", "--tokens", tmp_path / "tokens.txt"
    assert run(*command).out == "one the cqp\n"
    assert run(*command, "--lm", bundled("bigram")).out == "one the cup\n"


def words_model():
    return lm.train_ngram(lm.Text.of(["the cat sat", "the mat"] * 3), 3)


@pytest.mark.parametrize("kind", ["none", "words", "text"])
@pytest.mark.parametrize("tokens", [LETTERS, PIECES], ids=["letters", "pieces"])
def test_hot_words_change_with_each_call_and_reach_beyond_the_lattice(tokens, kind, prose):
    name = [*"ze", ("p", "b", 9), *"ra"]
    if tokens is LETTERS:
        scores = said(tokens, *"the|", *name, *"|sat")
    else:
        scores = said(tokens, "▁the", "▁", *name, "▁s", "at")
    if kind == "text":
        plain = CtcDecoder(tokens, text=prose, language="de", lm_scale=0.5)
    else:
        plain = CtcDecoder(tokens, words_model() if kind == "words" else None)
    hot = plain.with_hot_words({"Zebra": 20, "zebras": 20, "cot": 20})
    decoding = pickle.loads(pickle.dumps(hot)).decode(scores)
    assert decoding.text == "the zebra sat"
    unboosted = plain.decode(scores)
    assert unboosted.text == hot.with_hot_words(None).decode(scores).text == "the zepra sat"
    assert [word.start for word in decoding.words] == [word.start for word in unboosted.words]
    assert decoding.lattice.best_path().acoustic == pytest.approx(9, abs=0.01)
    assert hot._frame_decoder.search is plain._frame_decoder.search


def test_a_phrase_of_new_words_in_a_stream_and_a_batch():
    scores = said(LETTERS, *"i", ("m", "n", 8), *"ge|t", ("w", "h", 1), *"ulin|sat|the|")
    decoder = CtcDecoder(LETTERS, words_model(), hot_words={"Inge Thulin": 20})
    other = said(LETTERS, *"the|cat")
    texts = [each.text for each in decoder.decode_batch([other, scores, other[:0]])]
    assert texts == ["the cat", "inge thulin sat the", ""]
    assert decoder.stream().accept(scores)[:2] == ("inge", "thulin")


def test_a_hot_word_is_not_found_inside_a_longer_word():
    decoder = CtcDecoder(LETTERS, hot_words=["cat", "log"])
    assert decoder.decode(said(LETTERS, *"catalog")).text == "catalog"


def test_hot_words_that_the_tokens_cannot_spell_as_they_are():
    scores = said(LETTERS, *"coca|c", ("a", "o", 2), *"la")
    assert CtcDecoder(LETTERS, hot_words=["Coca-Cola"]).decode(scores).text == "coca cola"
    with pytest.warns(InputWarning, match="cannot spell 1 hot word: Москва"):
        CtcDecoder(LETTERS, hot_words=["Москва", "3M", "cat"])


def test_hot_words_in_noise_stay_bounded():
    random = np.random.default_rng(0)
    words = ["".join(random.choice(LETTERS[2:], 5)) for _ in range(1000)]
    noise = random.normal(0, 1, (100, len(LETTERS)))
    lattice = CtcDecoder(LETTERS, hot_words=words).decode(noise).lattice
    assert set(lattice.best_path().words) & set(words)
    assert lattice.arc_count < 100_000


def test_rescoring_warns_of_a_scale_for_hmms(run, tmp_path):
    lattice = CtcDecoder(LETTERS).decode(said(LETTERS, *"cat")).lattice
    lattices.write(tmp_path / "ctc.lat", [lattice])
    model = lm.train_ngram(lm.Text.of(["cat"]), 2).with_settings(lm_scale=12)
    lm.save(model, tmp_path / "hmm.lm")
    command = "rescore", tmp_path / "ctc.lat", "--lm", tmp_path / "hmm.lm"
    assert "12.0 was tuned for HMMs, but these lattices have 0.5" in run(*command).err
    assert "HMMs" not in run(*command, "--lm-scale", 0.3).err
