"""Decompressed copies of models in the cache folder."""

import numpy as np
import pytest

from relattice.core.io import store
from relattice.core.runtime.cache import read_unpacked


@pytest.fixture
def packed(tmp_path, monkeypatch):
    monkeypatch.setenv("RELATTICE_CACHE", str(tmp_path / "cache"))
    store.save(tmp_path / "a.xz", "test", 1, {"numbers": np.arange(99)})
    return tmp_path / "a.xz"


def read(path):
    return path.suffix, int(store.load(path, "test", 1).content["numbers"].sum())


def test_the_copy_follows_the_file(packed):
    assert [read_unpacked(read, packed) for _ in range(2)] == [("", 4851)] * 2
    store.save(packed, "test", 1, {"numbers": np.arange(3)})
    assert read_unpacked(read, packed) == ("", 3)


def test_a_damaged_copy_is_made_again(packed, tmp_path):
    read_unpacked(read, packed)
    (copy,) = tmp_path.glob("cache/models/*/a")
    copy.write_bytes(copy.read_bytes()[:-100] + bytes(100))
    assert [read_unpacked(read, packed) for _ in range(2)] == [(".xz", 4851), ("", 4851)]


def test_without_a_cache_the_file_itself_is_read(packed, monkeypatch):
    monkeypatch.setenv("RELATTICE_CACHE", str(packed / "no folder"))
    assert read_unpacked(read, packed) == (".xz", 4851)
