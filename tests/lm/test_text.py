import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relattice import lm
from relattice.core import InputError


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
