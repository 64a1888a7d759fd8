"""An output's name decides its format, or is refused."""

from pathlib import Path

import pytest

from relattice.core import InputError
from relattice.core.io.output_names import check_output_name, output_format

FORMATS = {".txt": "text", ".trn": "trn", ".ctm": "ctm"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dev.trn", "trn"),
        ("DEV.CTM.gz", "ctm"),
        (Path("a.png/dev.trn"), "trn"),
        ("-", "default"),
        ("text", "default"),
        ("dev.gz", "default"),
        ("dev.14.0", "default"),
        ("dev.hyp", "default"),
        ("C:dev", "default"),
        ("park:dev", "default"),
    ],
)
def test_a_name_gives_its_format_or_the_default(name, expected):
    assert output_format(name, FORMATS, "default", what="transcripts") == expected


@pytest.mark.parametrize(
    "name", ["x.png", "G.fst", "G.carpa.gz", "a.TextGrid", "x.docx", "x.trn.zst", "ark,t:x.txt"]
)
def test_a_name_that_promises_another_format_is_refused(name):
    with pytest.raises(InputError, match=r"promises .* transcripts .* \.txt, \.trn or \.ctm$"):
        output_format(name, FORMATS, "default", what="transcripts")


def test_a_writer_of_one_format_takes_only_its_own_suffixes():
    check_output_name("x.svg", [".svg"], what="a drawing")
    with pytest.raises(InputError, match=r"x\.png: this name promises an image.*end it in \.svg"):
        check_output_name("x.png", [".svg"], what="a drawing")
    with pytest.raises(InputError, match="choose another"):
        check_output_name("x.svg", what="a model")
