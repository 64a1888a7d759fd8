"""No column of a lexicon is taken for another in silence."""

import warnings

import numpy as np
import pytest

from relattice.acoustic import Lexicon
from relattice.core import InputError, InputWarning


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "lexicon").write_text(text, encoding="utf-8")
        return Lexicon.read(tmp_path / "lexicon")

    return read


def entries_of(lexicon):
    """Each word with the phones and the probability of each of its pronunciations."""
    return {
        word: [
            (" ".join(phones), round(float(np.exp(-cost)), 3))
            for phones, cost in zip(
                lexicon.pronunciations(word), lexicon.costs[lexicon.entries(word)], strict=True
            )
        ]
        for word in lexicon.vocabulary.words[4:]
    }


SAME_LEXICON = {
    "exponents": "cat 1.000000e+00 k ae t\ndog 2.5E-01 d o g\n",
    "exponents without a point": "cat 1e0 k ae t\ndog 25e-2 d o g\n",
    "no leading zero": "cat 1. k ae t\ndog .25 d o g\n",
    "only some probabilities": "cat k ae t\ndog 0.25 d o g\n",
    "a probability before the tab": "cat 1\tk ae t\ndog 0.25\td o g\n",
    "a probability after the tab": "cat\t1 k ae t\ndog\t0.25 d o g\n",
    "a cell for each phone": "cat\t1\tk\tae\tt\ndog\t0.25\td\to\tg\n",
    "spaces, then tabs": "cat\t1.0  0.4  1.2  0.8 k\tae\tt\ndog\t0.25\td\to\tg\n",
    "MFA": "cat\t1\t0.0\t1.0\t1.0\tk ae t\ndog\t0.25\t0.5\t2.11\t0.84\td o g\n",
    "MFA with one figure for silence": "cat\t1.0\t0.3\tk ae t\ndog\t0.25\t0.1\td o g\n",
    "silence with exponents": "cat 1.0 1.2e-01 1.1e+00 9e-1 k ae t\ndog 0.25 0.5 1 1 d o g\n",
    "HTK": "cat [cat] k ae t\ndog [DOG] 0.25 d o g\n",
    "HTK with tabs": "cat  [cat]\tk ae t\ndog\t[]\t0.25 d o g\n",
    "n/a under a heading": "word,probability,phones\ncat,n/a,k ae t\ndog,0.25,d o g\n",
    "NaN under a heading": "phones\tword\tprob\nk ae t\tcat\tNaN\nd o g\tdog\t0.25\n",
    "n/a under spaced headings": "word probability phones\ncat N/A k ae t\ndog 0.25 d o g\n",
}


@pytest.mark.parametrize("form", SAME_LEXICON)
def test_figures_and_symbols_are_no_phones(read, form):
    with warnings.catch_warnings(action="error"):
        lexicon = read(SAME_LEXICON[form])
    assert entries_of(lexicon) == {"cat": [("k ae t", 1)], "dog": [("d o g", 0.25)]}


@pytest.mark.parametrize(
    "text",
    [
        "un\t1 n\ndu\td 1\n",
        "un 1 n\ndu d 1\n",
        "un\t1.0\t1 n\ndu\t1.0\td 1\n",
        "un 1.0 0.5 1.0 1.0 1 n\ndu 1.0 0.5 1.0 1.0 d 1\n",
        "word\tphones\nun\t1 n\ndu\td 1\n",
    ],
)
def test_digits_may_be_phones(read, text):
    assert entries_of(read(text)) == {"un": [("1 n", 1)], "du": [("d 1", 1)]}


def test_a_one_that_could_be_either_gets_a_warning(read):
    with pytest.warns(InputWarning, match='lexicon:2: the 1 after "un" is read as a probability'):
        read("da\td a\nun\t1 n\n")


def test_a_tab_ends_the_word(read):
    with pytest.warns(InputWarning, match="a space is inside 1 word.*: san jose"):
        lexicon = read("san\ts ae n\nsan jose\ts ae n o z ey\n")
    assert lexicon.pronunciations("san") == [("s", "ae", "n")]
    assert "jose" not in lexicon.phones


def test_a_bracket_alone_is_a_phone_and_another_output_symbol_is_named(read):
    with pytest.warns(InputWarning, match=r"not as their symbols: ok \[okay then\]"):
        lexicon = read("[cough] [noise]\nok [okay then] o k\n\\'em [\\'em] m\n")
    assert entries_of(lexicon) == {
        "[cough]": [("[noise]", 1)],
        "ok": [("o k", 1)],
        "'em": [("m", 1)],
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a 0.5 ah\nb -0.69 b iy\n", "lexicon:2: .*above 0 and at most 1; found -0.69"),
        ("a 1.2e+01 ah\n", "at most 1"),
        ("a 120 ah\nb 31 b iy\nc 7 s iy\n", "lexicon:1: .*found 120"),
        ("word,prob,phones\na,likely,ah\n", "lexicon:2: .*found likely"),
        ("a ah 0.5\n", "has 0.5 as a phone"),
        ("a 1.0\n", "has no pronunciation"),
        ("read\tr iy d\tverb\ncat\tk ae t\tnoun\n", "lexicon:1: .*a column beside its phones"),
    ],
)
def test_what_fits_no_column_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_words_are_found_in_either_unicode_form():
    lexicon = Lexicon.of([("e\u0301te\u0301", ["e", "t", "e"])])
    assert lexicon.pronunciations("ÉTÉ") == lexicon.pronunciations("e\u0301te\u0301") != []


def test_a_transcription_between_slashes_is_not_taken_for_phones(read):
    with pytest.raises(InputError, match="between slashes"):
        read("cat\t/kat/\neither\t/aiDer/, /iDer/\n")
