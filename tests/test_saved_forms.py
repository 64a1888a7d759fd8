"""Every reader of text, on files as people, Windows and spreadsheets save them."""

import json
import unicodedata

import pytest

from relattice import acoustic, core, decoder, eval, lattices, lm
from relattice.core import InputError, InputWarning
from relattice.eval.systems import read_groups
from relattice.lattices.formats.fst.symbols import Symbols
from relattice.lm.combination.hot_words import as_boosts

pytestmark = pytest.mark.filterwarnings("error::relattice.core.InputWarning")


def pronunciations(path):
    lexicon = acoustic.Lexicon.read(path)
    return {word: lexicon.pronunciations(word) for word in lexicon.vocabulary.words[4:]}


def errors(reference, hypothesis):
    score = eval.score(reference, hypothesis)
    return score.words, score.errors


def against_stm(path):
    path.with_name("ref.stm").write_text("f A s 0 2.5 été là\n", encoding="utf-8")
    return errors(path.with_name("ref.stm"), path)


def against_ctm(path):
    path.with_name("hyp.ctm").write_text("f A 0.1 0.5 été\n", encoding="utf-8")
    return errors(path, path.with_name("hyp.ctm"))


def best_words(path):
    return [lattice.best_path().words for lattice in lattices.read(path)]


def kaldi_folder(path):
    path.with_name("wav.scp").write_text("u1 a b.wav\n")
    path.rename(path.with_name("text"))
    return core.read_corpus(path.parent).transcripts


# The reader, its headings, its rows with "|" between cells, and what it reads.
LISTS = {
    "transcripts": (
        core.read_transcripts,
        "ID|Text",
        "u1|été là\nu2|non",
        {"u1": ("été", "là"), "u2": ("non",)},
    ),
    "references": (
        lambda path: errors(path, {"a": "ÉTÉ", "b-2": "non"}),
        "utt_id|sentence",
        "a|été là\nb-2|non",
        (3, 1),
    ),
    "lexicon": (
        pronunciations,
        "Word|Pronunciation",
        "été|e t e\nà|a",
        {"été": [("e", "t", "e")], "à": [("a",)]},
    ),
    "vocabulary": (
        lambda path: core.Vocabulary.read(path).words[4:],
        "word|count",
        "été|12\nlà|3",
        ("été", "là"),
    ),
    "classes": (
        lambda path: dict(lm.WordClasses.read(path)),
        "word|class",
        "été|N\nlà|A",
        {"été": "N", "là": "A"},
    ),
    "groups": (
        lambda path: read_groups(path, []),
        "id|speaker",
        "u1|Zoé B\nu2|Al",
        {"u1": "Zoé B", "u2": "Al"},
    ),
    "special classes": (
        lambda path: lm.SpecialClasses.read(path).classes,
        "class|side|words",
        "N|left|été là\nM|both|non",
        {"été": "N", "là": "N", "non": "M"},
    ),
}
ARPA = "\\data\\\nngram 1=2\n\\1-grams:\n-1 </s>\n-0.5 été\n\\end\\"
TEXTS = {
    name: (read, rows.replace("|", " "), expected)
    for name, (read, _, rows, expected) in LISTS.items()
} | {
    "trn": (core.read_transcripts, "été là (u1)\nnon (u2)", {"u1": ("été", "là"), "u2": ("non",)}),
    "stm": (against_ctm, "f A s 0 2.5 été là\nf A s 3 4 non", (3, 2)),
    "ctm": (against_stm, "f A 0.1 0.5 été\nf A 1.0 0.5 non", (2, 1)),
    "kaldi folder": (kaldi_folder, "u1 été là", {"u1": ("été", "là")}),
    "words.txt": (lambda path: Symbols(path).vocabulary.words[4:], "<eps> 0\nété 1", ("été",)),
    "recordings": (lattices.read_recordings, "u1 été\nu2 été", {"u1": "été", "u2": "été"}),
    "phrases": (
        lambda path: list(lm.Phrases.read(path).units),
        "été là\nété là + non",
        ["été_là", "été_là_non"],
    ),
    "text": (lambda path: list(lm.read_text(path)), "été là\nnon", [["été", "là"], ["non"]]),
    "arpa": (lambda path: lm.load(path).vocabulary.words[4:], ARPA, ("été",)),
    "slf": (best_words, "N=2 L=1\nJ=0 S=0 E=1 W=été a=-1", [("été",)]),
    "fst": (best_words, "0 1 été 1.5\n1 0.5", [("été",)]),
    "n-best": (best_words, '{"id": "u", "text": "été là", "cost": 1}', [("été", "là")]),
}
SAVED = {
    "as it is": lambda text: text.encode(),
    "Notepad": lambda text: f"{text}\n".replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: f"{text}\n".replace("\n", "\r\n").encode("utf-16"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "DOS": lambda text: f"{text}\r\n\x1a".encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "blank lines": lambda text: f"\n \n{text}\n\n\t\n".replace("\n", " \n").encode(),
    "tabs": lambda text: (text if "{" in text else text.replace(" ", "\t")).encode(),
}


def table(rows, separator, form="{}"):
    return "".join(separator.join(map(form.format, row)) + "\n" for row in rows)


TABLES = {
    "semicolons": lambda _, rows: table(rows, ";"),
    "commas and empty cells": lambda _, rows: table([*([*row, ""] for row in rows), [""] * 3], ","),
    "quoted": lambda _, rows: table(rows, "\t", '"{}"'),
    "copied from a page": lambda _, rows: (
        "```text\n# made by hand\n" + table(rows, "\xa0") + "```\n"
    ),
    "headings and spaces": lambda headings, rows: table([headings, *rows], " "),
    "headings and tabs": lambda headings, rows: table([headings, *rows], "\t"),
    "headings, quoted": lambda headings, rows: "sep=,\n" + table([headings, *rows], ",", '"{}"'),
    "other columns": lambda headings, rows: table(
        [["note", *headings[::-1]], *(["ok", *r[::-1]] for r in rows)], ";"
    ),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="a file"):
        path = tmp_path / "My files (é 2)" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("kind", TEXTS)
def test_encodings_and_spacing_change_nothing(save, kind):
    read, text, expected = TEXTS[kind]
    assert {form: read(save(encode(text))) for form, encode in SAVED.items()} == dict.fromkeys(
        SAVED, expected
    )
    with pytest.warns(InputWarning, match="not UTF-8"):
        assert read(save(text.encode("latin-1"))) == expected


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    ("start", "cause"), [(b"PK\3\4\x14\0", "Excel or Word"), (rb"{\rtf1\ansi a b}", "rich text")]
)
def test_office_files_are_named(save, kind, start, cause):
    with pytest.raises(InputError, match=f"{cause}.*save it as plain text"):
        TEXTS[kind][0](save(start))


@pytest.mark.parametrize("kind", LISTS)
def test_a_list_may_be_a_table(save, kind):
    read, headings, text, expected = LISTS[kind]
    headings, rows = headings.split("|"), [row.split("|") for row in text.split("\n")]
    found = {form: read(save(write(headings, rows), "list.CSV")) for form, write in TABLES.items()}
    assert found == dict.fromkeys(TABLES, expected)
    with pytest.warns(InputWarning, match="passed over 1 line above the headings on line 3"):
        assert read(save("Exported on Monday\n\n" + table([headings, *rows], ";"))) == expected


@pytest.mark.parametrize("kind", ["transcripts", "lexicon", "groups", "phrases"])
def test_a_title_that_could_be_an_entry_gets_a_warning(save, kind):
    read, text, _ = TEXTS[kind]
    with pytest.warns(InputWarning, match='file:1: "My own list" stands apart like a title'):
        read(save(f"My own list\n\n{text}"))


@pytest.mark.parametrize(
    ("read", "text", "expected"),
    [
        (as_boosts, "été\t3\nNew York\t2\n", {"été": 3, "New York": 2}),
        (
            lambda path: [each.name for each in decoder.NameList(path).match("A B", 9)],
            "name,region\nAb,NY\n",
            ["Ab"],
        ),
        (
            lambda path: core.read_corpus(path).transcripts,
            "audio,text\nu1.wav,été\n",
            {"u1": ("été",)},
        ),
        (
            lambda path: decoder.Confusions.read(path).counts,
            "said,heard,count\nB,D,2\n",
            {("B", "D"): 2},
        ),
    ],
)
def test_remarks_and_fences_are_no_entries(save, read, text, expected):
    for form in "```csv\n{}```\n", "# Exported: 2021-12-15\n# by a script\n{}":
        assert read(save(form.format(text), "list.csv")) == expected


def test_a_title_above_hot_words_gets_a_warning(save):
    with pytest.warns(InputWarning, match='file:1: "My own list" stands apart like a title'):
        as_boosts(save("My own list\n\nété\nNew York\n"))


@pytest.mark.parametrize("kind", ["trn", "stm", "ctm", "words.txt", "slf"])
def test_any_other_title_is_refused_by_its_line(save, kind):
    read, text, _ = TEXTS[kind]
    with pytest.raises(InputError, match="file:1: expected"):
        read(save(f"My own list\n\n{text}"))


@pytest.mark.parametrize(
    "words",
    [
        ["word", "count", "id"],
        ["#", "a", "b"],
        ["1,000", "2,500", "a"],
        ["a,", ",", ";", '"b"', "c"],
        ["a|DT", "b|NN"],
    ],
)
def test_words_that_look_like_a_table_stay_words(save, words):
    for form in "{}\n", "{} 7\n":
        assert core.Vocabulary.read(save("".join(map(form.format, words)))).words[4:] == tuple(
            words
        )


def test_punctuation_in_transcripts_stays(save):
    expected = {"u1": ("Well,", '"no";', "yes"), "u2": ()}
    for text in (
        'u1 Well, "no"; yes\nu2',
        'u1\t"Well, ""no""; yes"\nu2',
        'id,text\nu1,"Well,\n""no""; yes"\nu2,',
    ):
        assert core.read_transcripts(save(text)) == expected


def test_a_row_without_an_id_is_refused(save):
    with pytest.raises(InputError, match="file:3: expected one id"):
        core.read_transcripts(save("id,text\nu1,a\n,b c\n"))


def test_headings_settle_that_words_are_ids(save):
    assert errors(save("id,text\nann,a b\n", "ref"), save("id,text\nann,a c\n", "hyp")) == (2, 1)


def test_a_manifest_is_a_reference(save, run):
    rows = '{"audio": "u1.wav", "text": "a b", "speaker": "ann"}\n'
    figures = json.loads(run("score", save(rows, "test.jsonl"), save("u1 a c\n"), "--json").out)
    assert (figures["words"], figures["errors"], list(figures["by"]["speaker"])) == (2, 1, ["ann"])
