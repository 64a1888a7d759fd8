import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relattice import lm
from relattice.core import InputError, InputWarning


def read(tmp_path, content, **options):
    (tmp_path / "text").write_text(content, encoding="utf-8")
    return [" ".join(words) for words in lm.read_text(tmp_path / "text", **options)]


@given(
    st.lists(
        st.lists(st.text("ab!é語", min_size=1, max_size=20), min_size=1, max_size=5), min_size=1
    )
)
def test_words_of_any_length_come_back(lines):
    text = lm.Text.of(lines)
    assert list(text) == lines
    assert text.vocabulary.words[4:] == tuple(
        dict.fromkeys(word for line in lines for word in line)
    )


def test_the_table_of_words_grows():
    lines = [[f"{'x' * (index % 30)}{index}", "x" * 9000] for index in range(3000)]
    assert list(lm.Text.of(lines)) == lines


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: lzma.compress(text.encode()),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(" ", "\u00a0", 1).replace(" ", "\u3000").encode(),
        lambda text: text.replace("\n", " \r\n").encode("utf-8-sig"),
        lambda text: text.replace("é", "e\u0301").replace(" ", "\t ").rstrip().encode(),
        lambda text: text.replace("un thé", "<s> un thé </s>").encode(),
    ],
)
def test_text_as_people_save_it(tmp_path, saved):
    (tmp_path / "text").write_bytes(saved("un thé\n\ndeux cafés\n"))
    text = lm.read_text(tmp_path / "text")
    assert list(text) == [["un", "thé"], ["deux", "cafés"]]
    assert text.documents.tolist() == [0, 1]


def test_files_and_blank_lines_end_documents(tmp_path):
    (tmp_path / "a").write_text("\n\na\nb\n\n\nc\n")
    (tmp_path / "b").write_text("d\n\n")
    text = lm.read_text([tmp_path / "a", tmp_path / "b"])
    assert text.documents.tolist() == [0, 2, 3]
    assert text.part(1, 3).documents.tolist() == [0, 1]
    assert list(text.part(1, 3)) == [["b"], ["c"]]


def test_words_outside_the_vocabulary_become_unk():
    text = lm.Text.of(["c a b a <UNK> b a d"], 2)
    assert list(text) == [["<unk>", "a", "b", "a", "<unk>", "b", "a", "<unk>"]]
    assert text.unknown_types == 2


def test_empty_text_is_refused(tmp_path):
    with pytest.raises(InputError, match="text: the text has no words"):
        read(tmp_path, " \n\n")


@pytest.mark.parametrize(
    "expected",
    [
        [
            "Mr. J. Smith paid 3.50 for it, e.g. Today.",
            '"Why?" he asked.',
            "So did I.",
            "Then... nothing!",
            "Go.",
        ],
        ["« Où est-il ? »", "M. Dupont l'ignore."],
        ["Он ушёл.", "Она осталась."],
        ["他说「好。」", "我们走吧！", "好"],  # noqa: RUF001
        ["यह घर है।", "वह पेड़ है।"],
    ],
)
def test_sentences_are_found_across_line_breaks(tmp_path, expected):
    prose = " ".join(expected).replace(" ", "\n", 2)
    assert read(tmp_path, f"A title\n\n{prose}", split_sentences=True) == ["A title", *expected]


def test_normalising_keeps_what_is_inside_words(tmp_path):
    raw = "“Don\u2019t”—the well-known ﬁsh, 'tis 3.50 -- <unk> हिन्दी.\n* * *\nÉté_x\n"
    expected = ["DON'T THE WELL-KNOWN FISH TIS 3.50 <unk> हिन्दी", "ÉTÉ X"]
    assert read(tmp_path, raw, normalise=True, case="upper") == expected
    assert len(lm.read_text(tmp_path / "text", normalise=True).documents) == 1


def test_characters(tmp_path):
    assert read(tmp_path, "我用Python写 ab\n", characters="cjk") == ["我 用 Python 写 ab"]
    assert read(tmp_path, "ab <unk> c\n", characters="all") == ["a b | <unk> | c"]


def test_turkish_text_changes_case_by_its_own_rules(tmp_path):
    assert read(tmp_path, "Irmak İzmir kıyısı\n", case="lower") == ["ırmak izmir kıyısı"]
    assert read(tmp_path, "ılık bir kış\n", case="upper") == ["ILIK BİR KIŞ"]
    assert read(tmp_path, "I live in İzmir\n", case="lower") == ["i live in izmir"]


def test_text_in_memory_has_the_form_of_text_in_files():
    assert list(lm.Text.of(["the\u0301 \u1107\u1161\u11b8"])) == [["thé", "밥"]]


@pytest.mark.filterwarnings("ignore:.*discounts")
@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2028"])
def test_a_no_break_space_is_read_as_the_model_has_it(tmp_path, space):
    line = f"pay 10{space}000 now"
    with pytest.warns(InputWarning, match=r'inside 1 word, such as "10<U\+\w+>000"'):
        assert read(tmp_path, f"{line}\n") == [line]
    assert read(tmp_path, f"{line}\n", normalise=True) == ["pay 10 000 now"]
    for training, words in ((line, 3), ("pay 10 000 now", 4)):
        lm.save(lm.train_ngram(lm.Text.of([training]), 2), tmp_path / "model.arpa")
        model = lm.load(tmp_path / "model.arpa")
        result = lm.perplexity(model, tmp_path / "text")
        assert result == lm.perplexity(model, lm.Text.of([training]))
        assert (result.words, result.oov) == (words, 0)
        assert len(lm.word_costs(model, tmp_path / "text")) == words + 1


@pytest.mark.filterwarnings("ignore:.*discounts")
@pytest.mark.parametrize(
    "lines",
    [
        ["我们 明天 去 上海", "他们 今天 在 北京 开会"],
        ["私 は 東京 へ 行く", "明日 は 雨 です"],
        ["แมว ชอบ นอน มาก", "วันนี้ ฝน ตก หนัก"],
    ],
)
def test_unspaced_text_is_cut_into_known_words(tmp_path, lines):
    spaced = lm.Text.of(lines)
    assert read(tmp_path, "\n".join(lines)) == lines
    unspaced = "\n".join(lines).replace(" ", "")
    with pytest.warns(InputWarning, match="no spaces between its words.*--characters"):
        read(tmp_path, unspaced)
    model = lm.train_ngram(spaced, 2)
    with pytest.warns(InputWarning, match="cut into the known words"):
        assert read(tmp_path, unspaced, vocabulary=spaced.vocabulary) == lines
        assert lm.perplexity(model, tmp_path / "text") == lm.perplexity(model, spaced)


@pytest.mark.filterwarnings("error")
def test_a_quotation_does_not_make_a_text_unspaced(tmp_path):
    line = "the sign on the old gate by the river said 小心地滑禁止入内 in red"
    assert read(tmp_path, line) == [line]
    known = lm.Text.of(["小 心 地 滑 禁 止 入 内"]).vocabulary
    assert len(lm.Text.of([line], known).sentence(0)) == len(line.split())


def test_an_unknown_word_of_spaced_chinese_stays_whole():
    known = lm.Text.of(["我 去 上 海"]).vocabulary
    assert list(lm.Text.of(["我 去 上海"], known)) == [["我", "去", "<unk>"]]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("Made by hand\n\n\\data\\\nngram 1=1\n\n\\1-grams:\n-1 a\n\n\\end\\\n", "an ARPA"),
        ('{"audio_filepath": "a.wav", "text": "a b"}\n', "JSON"),
        ("#JSGF V1.0;\ngrammar a;\npublic <a> = b;\n", "a JSGF"),
        ("1\n00:00:01,000 --> 00:00:02,000\nhello\n", "subtitles"),
        ("VERSION=1.0\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W=a\n", "an HTK lattice"),
        ("u1 A 0.10 0.20 a\nu1 A 0.30 0.20 b\n", "a ctm"),
        ("client_id\tpath\tsentence\nx\ta.mp3\thello there\n", "a table"),
        ("<!DOCTYPE html>\n<p>Not found\n", "an HTML"),
    ],
)
def test_another_format_is_not_taken_for_text(tmp_path, content, name):
    with pytest.raises(InputError, match=f"text: expected text .* found {name}"):
        read(tmp_path, content)


@pytest.mark.filterwarnings("error")
def test_prose_that_looks_like_another_format_is_read(tmp_path):
    lines = ["text", "the id, the text, and the file", "{ a } 1.5 2.5", "<s> a b", "\\data\\ is"]
    assert len(read(tmp_path, "\n".join(lines))) == len(lines)


@pytest.mark.parametrize("line", ["spk-{} hello there\n", "hello there (spk-{})\n"])
def test_utterance_ids_get_a_warning(tmp_path, line):
    with pytest.warns(InputWarning, match="each line .* with an id such as"):
        read(tmp_path, "".join(line.format(number) for number in range(9)))
