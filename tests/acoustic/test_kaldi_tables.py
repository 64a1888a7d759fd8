import os
import subprocess

import numpy as np
import pytest

from relattice.acoustic import read_table, write_table
from relattice.core import InputError

MATRICES = {"a": np.arange(60, dtype=np.float32).reshape(20, 3), "é-2": np.ones((9, 3), np.float32)}
FLOAT_VECTORS = {"a": np.array([0.25, -1.5, 3], np.float32), "b": np.array([2.0**-4])}
VECTORS = {
    "a": np.array([5, 0, 7], np.int32),
    "b": np.array([], np.int32),
    "c": np.array([1], np.int32),
}


def assert_same(name, expected, atol=0):
    found = dict(read_table(name))
    assert list(found) == list(expected)
    for id in found:
        np.testing.assert_allclose(found[id], expected[id], atol=atol)


@pytest.mark.parametrize("arrays", [MATRICES, VECTORS])
def test_an_archive_and_its_index_read_back(tmp_path, arrays, capfd):
    path = os.environ["PATH"]
    write_table(tmp_path / "an archive.ark", arrays.items(), tmp_path / "a.scp")
    for name in (tmp_path / "an archive.ark", tmp_path / "a.scp", f"scp,p:{tmp_path / 'a.scp'}"):
        assert_same(name, arrays)
    assert (os.environ["PATH"], capfd.readouterr().err) == (path, "")


@pytest.mark.parametrize(
    ("command", "form", "arrays"),
    [
        ("copy-feats", "ark,t", MATRICES),
        ("copy-feats --compress=true", "ark", MATRICES),
        ("copy-feats --compress=true --compression-method=3", "ark", MATRICES),
        ("copy-feats --compress=true --compression-method=5", "ark", MATRICES),
        ("copy-int-vector", "ark,t", VECTORS),
        ("copy-int-vector", "ark", VECTORS),
    ],
)
def test_kaldi_reads_ours_and_we_read_kaldis(tmp_path, peer, command, form, arrays):
    write_table(tmp_path / "ours.ark", arrays.items(), tmp_path / "ours.scp")
    program, *options = command.split()
    subprocess.run(
        [peer(program), *options, "scp:ours.scp", f"{form}:theirs.ark"], cwd=tmp_path, check=True
    )
    assert_same(tmp_path / "theirs.ark", arrays, atol=0.3 if options else 0)


@pytest.mark.parametrize("arrays", [MATRICES, VECTORS])
def test_every_cut_inside_an_entry_is_noticed(tmp_path, arrays):
    write_table(tmp_path / "a.ark", list(arrays.items())[:1])
    whole = (tmp_path / "a.ark").read_bytes()
    for size in range(1, len(whole)):
        (tmp_path / "cut.ark").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut\.ark"):
            list(read_table(tmp_path / "cut.ark"))


def test_commands_in_an_index_are_not_run(tmp_path):
    (tmp_path / "a.scp").write_text(f"a touch {tmp_path / 'ran'} |\n")
    with pytest.raises(InputError, match=r"a\.scp:1: .*commands are not run"):
        list(read_table(tmp_path / "a.scp"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("text", [b"u  [\n  1 2 \n  3 4 ]\n", b"u [\r\n1\t2\r\n3 4 ]\r\n\r\n"])
def test_a_matrix_as_text_may_have_any_spacing(tmp_path, text):
    (tmp_path / "x.ark").write_bytes(text)
    assert [(id, matrix.tolist()) for id, matrix in read_table(tmp_path / "x.ark")] == [
        ("u", [[1, 2], [3, 4]])
    ]


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize("arrays", [MATRICES, VECTORS, FLOAT_VECTORS])
def test_a_specifier_names_the_files_and_the_form(tmp_path, monkeypatch, form, arrays):
    monkeypatch.chdir(tmp_path)
    write_table(f"{form},scp:x.ark,x.scp", arrays.items())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.ark", "x.scp"]
    assert (b"\0B" in (tmp_path / "x.ark").read_bytes()) == (form == "ark")
    for name in ("ark:x.ark", "scp:x.scp"):
        assert_same(name, arrays)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize(
    ("command", "arrays"),
    [("copy-feats", MATRICES), ("copy-int-vector", VECTORS), ("copy-vector", FLOAT_VECTORS)],
)
def test_kaldi_copies_each_form_of_ours(tmp_path, peer, form, command, arrays):
    write_table(f"{form}:{tmp_path / 'ours.ark'}", arrays.items())
    subprocess.run([peer(command), "ark:ours.ark", f"{form}:theirs.ark"], cwd=tmp_path, check=True)
    assert_same(tmp_path / "theirs.ark", arrays)


@pytest.mark.parametrize(
    ("name", "array", "message"),
    [
        ("x.ark", np.array([2**40]), "utterance a: .*32 bits"),
        ("x.ark", np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        ("x.ark", np.array([1j]), "complex"),
        ("x.npy", np.zeros(2), "promises NumPy arrays"),
        ("scp:x.scp", np.zeros(2), "with its archive"),
        ("ark:| copy-feats ark:- ark:x", np.zeros(2), "commands are not run"),
    ],
)
def test_what_an_archive_cannot_hold_is_refused(tmp_path, monkeypatch, name, array, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        write_table(name, [("a", array)])
    assert not list(tmp_path.iterdir())
