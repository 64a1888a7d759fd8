"""Encodings, and tables that lack their key column."""

import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relattice import core, decoder
from relattice.core import InputError, InputWarning
from relattice.core.io.text import clean_blocks
from relattice.lm.combination.hot_words import as_boosts

LINES = st.lists(st.text("aZ1 éßÿÀ▁Ġ§你😀ж", max_size=12), max_size=6)


def cleaned(data, size=1 << 22):
    chunks = (data[start : start + size] for start in range(0, len(data), size))
    return b"".join(clean_blocks(chunks, "text")).decode()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"]
)
@given(lines=LINES, size=st.integers(4, 99))
def test_any_short_text_in_unicode_reads_back(encoding, lines, size):
    text = "".join(f"{line}\n" for line in ["u", *lines])
    with warnings.catch_warnings(action="error"):
        assert cleaned(text.encode(encoding), size) == text


@pytest.mark.parametrize("text", ["é\n", "Zoé B\n", "ÀÉÎÕÜ ÿ\n", "“a” b\n", "a\xa0b\n"])
def test_short_texts_in_windows_1252(text):
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert cleaned(text.encode("cp1252")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("shift", range(4))
def test_the_sample_may_end_inside_a_character(encoding, shift):
    text = "a" * shift + "😀你😀é\n" * 20_000
    assert cleaned(text.encode(encoding), 50_000) == text


def test_the_first_accent_may_come_late():
    text = "plain line\n" * 30_000 + "café\n"
    with pytest.warns(InputWarning, match="Windows-1252"):
        assert cleaned(text.encode("cp1252"), 1000) == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\n\x81\x8d\n", "text:2: byte 0x81 .* no other encoding"),
        ("été\n".encode("utf-16")[:-1], "cut short"),
        (("été\n" * 30_000).encode("utf-16")[:-1], "cut short"),
        (b"one\n\0two\n\n", "text:2: .*binary"),
    ],
    ids=["unknown code page", "cut UTF-16", "long cut UTF-16", "a stray zero"],
)
def test_bytes_in_no_encoding_are_refused_with_the_cause(data, message):
    with pytest.raises(InputError, match=message):
        cleaned(data)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (core.Vocabulary.read, "count\n12\n3\n"),
        (core.Vocabulary.read, "rank,count\n1,12\n2,3\n"),
        (as_boosts, "boost\n3\n2.5\n"),
        (as_boosts, "category,boost\ncity,3\nfirm,2\n"),
        (decoder.NameList, "mayor;region\nAnn;NY\nBob;CA\n"),
        (core.read_transcripts, "speaker,text\nann,good day\nbob,good night\n"),
    ],
)
def test_a_table_without_its_key_column_is_refused(tmp_path, read, text):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=r"list\.csv:1: the table has no column headed"):
        read(tmp_path / "list.csv")


def test_a_first_word_may_be_a_heading_of_another_column(tmp_path):
    (tmp_path / "list").write_text("count\nduke\n12\n")
    assert core.Vocabulary.read(tmp_path / "list").words[4:] == ("count", "duke", "12")
    (tmp_path / "list").write_text("score\t3\ngoal\t2\n")
    assert as_boosts(tmp_path / "list") == {"score": 3, "goal": 2}


def test_a_word_may_hold_a_no_break_space_and_its_count_any_notation(tmp_path):
    text = "New\xa0York 7\nSan\xa0Jose\nthe\t1,000\nof 1.2E+03\nand\xa05\n"
    (tmp_path / "list").write_text(text, "utf-8")
    expected = ("New\xa0York", "San\xa0Jose", "the", "of", "and")
    assert core.Vocabulary.read(tmp_path / "list").words[4:] == expected
