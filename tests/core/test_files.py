"""Text, atomic output, stored records and stages."""

import bz2
import gzip
import lzma
import os
import unicodedata

import numpy as np
import pytest

from relattice.core import InputError, InputWarning, Stages, Vocabulary, read_lines, write_lines
from relattice.core.io import store
from relattice.core.io.files import open_output
from relattice.core.io.text import read_blocks

TEXT = "première ligne\n\nœuf à la coque\n"
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "no last ending": TEXT.rstrip().encode(),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "decomposed": unicodedata.normalize("NFD", TEXT).encode(),
    **{module.__name__: module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("form", SAVED)
def test_text_is_the_same_however_it_was_saved(tmp_path, form):
    (tmp_path / "text").write_bytes(SAVED[form])
    assert list(read_lines(tmp_path / "text")) == [
        (1, "première ligne"),
        (2, ""),
        (3, "œuf à la coque"),
    ]
    for size in range(8, 20):
        assert b"".join(read_blocks(tmp_path / "text", size)) == TEXT.encode()


def test_windows_text_is_read_with_a_warning(tmp_path):
    (tmp_path / "text").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(InputWarning, match="not UTF-8"):
        assert b"".join(read_blocks(tmp_path / "text")) == TEXT.encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode() + b"caf\xe9\n", "text:4: byte 0xe9 is not UTF-8"),
        (b"abc\nd\0\1\2", "text:2: .*binary"),
        (gzip.compress(os.urandom(999).hex().encode())[:500], "truncated"),
    ],
    ids=["mixed encodings", "binary", "cut gzip"],
)
def test_what_is_not_text_is_refused(tmp_path, content, message):
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(InputError, match=message):
        list(read_lines(tmp_path / "text"))


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    write_lines(tmp_path / "out", ["earlier"])
    with pytest.raises(KeyboardInterrupt), open_output(tmp_path / "out") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "earlier\n")]


@pytest.mark.parametrize("name", ["model", "model.xz"])
def test_a_record_reads_back_read_only(tmp_path, name):
    store.save(
        tmp_path / name, "toy", 1, {"parts": [np.arange(6).reshape(2, 3), np.zeros(0)], "name": "é"}
    )
    version, content = store.load(tmp_path / name, "toy", newest=2)
    assert (version, content["name"], content["parts"][0].tolist()) == (
        1,
        "é",
        [[0, 1, 2], [3, 4, 5]],
    )
    assert not content["parts"][0].flags.writeable


def test_any_cut_or_changed_byte_of_a_record_is_noticed(tmp_path):
    store.save(tmp_path / "model", "toy", 1, {"array": np.arange(8)})
    whole = (tmp_path / "model").read_bytes()
    for place in range(len(whole)):
        for damaged in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :],
        ):
            (tmp_path / "damaged").write_bytes(damaged)
            with pytest.raises(InputError, match="damaged: "):
                store.load(tmp_path / "damaged", "toy", 1)


def test_a_newer_record_or_another_kind_is_refused(tmp_path):
    store.save(tmp_path / "model", "toy", 2, {})
    with pytest.raises(InputError, match="upgrade relattice"):
        store.load(tmp_path / "model", "toy", 1)
    with pytest.raises(InputError, match="a relattice toy file; expected: lattice"):
        store.load(tmp_path / "model", "lattice", 2)


def test_a_stage_is_made_again_only_when_something_changed(tmp_path):
    made = []

    def run(setting):
        def make(path):
            made.append(setting)
            write_lines(path, ["result"])
            return {"setting": setting}

        return Stages(tmp_path).run("out", make, tmp_path / "in", setting).notes["setting"]

    write_lines(tmp_path / "in", ["one"])
    assert ([run(1), run(1), run(2), run(2)], made) == ([1, 1, 2, 2], [1, 2])
    for changed in ("in", "out"):
        write_lines(tmp_path / changed, ["something else"])
        run(2)
    assert made == [1, 2, 2, 2]


def test_markers_have_fixed_ids_in_either_case(tmp_path):
    write_lines(tmp_path / "words.txt", ["<eps> 0", "b 1", "<UNK> 2", "a 3", "b 4"])
    vocabulary = Vocabulary.read(tmp_path / "words.txt")
    assert vocabulary.ids(["<S>", "</s>", "<UNK>", "b", "a", "other"]).tolist() == [
        1,
        2,
        3,
        4,
        5,
        3,
    ]
    assert Vocabulary.from_array(vocabulary.to_array()) == vocabulary
