import unicodedata
import warnings

import pytest

from relattice import acoustic, core, decoder, eval
from relattice.acoustic.pronunciation.graphemes import graphemic_lexicon, letters_of


@pytest.mark.parametrize(
    ("word", "letters"),
    [
        ("Don't", "dont"),
        ("ÉTÉ", "été"),
        (unicodedata.normalize("NFD", "ÉTÉ"), "été"),
        ("Привет,", "привет"),
        ("हिंदी", "हिंदी"),
        ("한글", unicodedata.normalize("NFD", "한글")),
        ("B52", ""),
        ("[noise]", ""),
    ],
)
def test_a_word_is_said_as_its_letters(word, letters):
    assert letters_of(word) == tuple(letters)


def test_a_script_of_thousands_of_signs_is_refused():
    with pytest.raises(core.InputError, match=r"text: .*200 different letters.*--lexicon"):
        graphemic_lexicon((chr(0x4E00 + number) for number in range(200)), "text")


def test_either_a_lexicon_or_graphemes(tones, tmp_path):
    for lexicon, graphemes in [(None, False), (tones.data / "lexicon.txt", True)]:
        with pytest.raises(core.InputError, match="either a lexicon or --graphemes"):
            acoustic.train(tones.corpus("train"), lexicon, tmp_path, graphemes=graphemes)


def test_audio_and_text_alone_make_a_recogniser(tones, tmp_path, run):
    corpus = tones.data / "LibriSpeech" / "train"
    assert run("am", "train", corpus, "--graphemes", "--stage", "tri", "-o", tmp_path).status == 0
    test = tones.corpus("test")
    found = decoder.Recogniser(tmp_path, tones.bigram).decode(test)
    assert eval.score(test, {lattice.id: lattice.best_path().words for lattice in found}).wer < 20

    with warnings.catch_warnings(action="error"):
        lexicon = acoustic.AcousticModel.load(tmp_path).lexicon_with(covering=["Stack", "quiz"])
    assert lexicon.pronunciations("STACK") == [tuple("stack")]
    assert lexicon.pronunciations("quiz") == []  # the transcripts had no q
