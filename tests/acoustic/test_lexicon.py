import numpy as np
import pytest

from relattice.acoustic import Lexicon
from relattice.core import InputError

STYLES = {
    "plain": "READ R IY D\nREAD R EH D\nA AH\n",
    "cmudict": ";;; a comment\nREAD  R IY1 D\nREAD(1)  R EH1 D\nA  AH0\nA(1)  AH1\n",
    "new cmudict": "read R IY1 D\nread(2) R EH1 D # past\na AH0\n",
    "kaldi": "<UNK> SPN\nREAD\t1.0\tR IY D\nA 1.0 AH\nREAD 0.5 R EH D\n",
    "sphinx": "## a comment\n<s> SIL\nREAD\tR IY D\nREAD(2)\tR EH D\nA\tAH\n",
    "kaldi with silence": (
        "READ 1 0.2 1.1 0.95 R IY D\t#1\nA 1.0 0.01 1.0 1.0 AH\nREAD 5E-1 0.2 1.0 1.0 R EH D\n"
    ),
    "kaldi in a spreadsheet": "Word;Phones;Prob\nREAD;R IY D;1\nA;AH;1\nREAD;R EH D;0,5\n",
    "mixed case": "reaD R IY D\nreaD R EH D\na AH\n",
    "windows": "\ufeffREAD R IY D\r\nREAD R EH D\r\n\r\nA AH",
}


@pytest.mark.parametrize("style", STYLES)
def test_each_style_gives_the_same_pronunciations(tmp_path, style):
    (tmp_path / "lexicon").write_bytes(STYLES[style].encode())
    lexicon = Lexicon.read(tmp_path / "lexicon")
    assert lexicon.pronunciations("Read") == [("R", "IY", "D"), ("R", "EH", "D")]
    assert (lexicon.pronunciations("A"), lexicon.pronunciations("<unk>")) == ([("AH",)], [("SPN",)])
    assert lexicon.costs[lexicon.entries("read")].tolist() == pytest.approx(
        [0, np.log(2) * ("kaldi" in style)]
    )


def test_tones_are_not_taken_for_stress(tmp_path):
    (tmp_path / "lexicon").write_text("妈 m a1\n马 m a3\n", encoding="utf-8")
    assert Lexicon.read(tmp_path / "lexicon").pronunciations("马") == [("m", "a3")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A AH\nB\n", 'lexicon:2: the word "B" has no pronunciation'),
        ("", "no words"),
        ("A 0.0 AH\n", "above 0"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "lexicon").write_text(text)
    with pytest.raises(InputError, match=message):
        Lexicon.read(tmp_path / "lexicon")


def test_more_words_join_in_the_same_phones():
    lexicon = Lexicon.of([("ab", "ab"), ("c", "c")]).extended(
        [("ca", "ca"), ("b", "b"), ("ca", "c")]
    )
    said = [
        ["".join(phones) for phones in lexicon.pronunciations(word)]
        for word in ("ab", "c", "ca", "b")
    ]
    assert said == [["ab"], ["c"], ["ca", "c"], ["b"]]
    with pytest.raises(InputError, match="phones that the acoustic model lacks: x"):
        lexicon.extended([("x", "x")])
