import numpy as np
import pytest
from lattice_graphs import WORDS, chain, random_lattice

from relattice import lattices
from relattice.core import InputError, Vocabulary
from relattice.lattices import Scales


def assert_identical(one, other):
    for name in (
        "id",
        "vocabulary",
        "frame_shift",
        "scales",
        "word_aligned",
        "lm_apart",
        "skip_words",
    ):
        assert getattr(one, name) == getattr(other, name)
    for name in ("offsets", "targets", "words", "acoustic", "lm", "other", "times"):
        assert np.array_equal(getattr(one, name), getattr(other, name))
    assert (one.alignments is None) == (other.alignments is None)
    for arc in range(one.arc_count if one.alignments else 0):
        assert np.array_equal(one.alignments.of(arc), other.alignments.of(arc))


@pytest.mark.parametrize("name", ["x.lat", "x.lat.gz"])
def test_an_archive_keeps_everything(tmp_path, name):
    given = [random_lattice(seed) for seed in range(5)]
    given += [
        random_lattice(
            5, Vocabulary([*WORDS, "é"]), word_aligned=True, frame_shift=0.03, skip_words=("a",)
        )
    ]
    given += [
        chain("with space", {"z": 1}, lm_apart=False, scales=Scales(12, -1)),
        random_lattice(6),
    ]
    lattices.write(tmp_path / name, given)
    for one, other in zip(given, lattices.read(tmp_path / name), strict=True):
        assert_identical(one, other)


def test_a_vocabulary_is_stored_once(tmp_path, monkeypatch):
    monkeypatch.setattr("relattice.lattices.batch.BATCH_ARCS", 1)
    vocabulary = Vocabulary([*WORDS, "rare-word"])
    lattices.write(tmp_path / "x", (random_lattice(seed, vocabulary) for seed in range(4)))
    assert (tmp_path / "x").read_bytes().count(b"rare-word") == 1
    assert len(list(lattices.read(tmp_path / "x"))) == 4


def test_any_cut_or_changed_byte_is_noticed(tmp_path):
    lattices.write(tmp_path / "x", [random_lattice(1)])
    whole = (tmp_path / "x").read_bytes()
    for place in range(64, len(whole), 32):
        for damaged in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :],
        ):
            (tmp_path / "y").write_bytes(damaged)
            with pytest.raises(InputError, match=r"y: .*(truncated|damaged|not a)"):
                list(lattices.read(tmp_path / "y"))


def test_a_stream_can_be_handed_on_after_its_first_lattices(tmp_path):
    lattices.write(tmp_path / "x", map(random_lattice, range(5)))
    stream = lattices.read(tmp_path / "x")
    next(stream)
    lattices.write(tmp_path / "y", stream)
    assert [lattice.id for lattice in lattices.read(tmp_path / "y")] == [
        "utt-1",
        "utt-2",
        "utt-3",
        "utt-4",
    ]
