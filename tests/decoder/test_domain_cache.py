"""Models of a user's prose, and their cache."""

import gzip
import os
import textwrap

import pytest

from relattice import lm
from relattice.core import InputError
from relattice.decoder.domain import cache, prose

SENTENCES = [
    "Sales rose 4% to $30 million, and the board was glad to hear of it.",
    "Mr. Smith will take your questions after a short break for the slides.",
    "We thank you all for joining us on the call this morning.",
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The cache of models, apart from that of kernels, which must stay warm."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache/text-models"


@pytest.fixture
def text(tmp_path):
    path = tmp_path / "prose.txt"
    path.write_text("\n".join(SENTENCES) + "\n")
    return path


def counting(path, calls):
    def build():
        calls.append(path)
        return lm.train_ngram(path, 2)

    return build


def test_the_model_has_spoken_words(folder, text):
    for _ in range(2):
        words = set(prose.spoken_lm(text).vocabulary)
        assert {"THIRTY", "DOLLARS", "PERCENT", "MISTER"} <= words
        assert "30" not in words
    assert "thirty" in prose.spoken_lm([text], case="lower").vocabulary
    assert len(list(folder.iterdir())) == 2


def test_wrapped_prose_gives_the_same_sentences(tmp_path, text):
    wrapped = tmp_path / "wrapped.txt.gz"
    lines = textwrap.fill(" ".join(SENTENCES), 30).replace("\n", "\r\n")
    wrapped.write_bytes(gzip.compress(lines.encode("utf-8-sig")))
    assert list(prose.read_spoken(wrapped)) == list(prose.read_spoken(text))


def test_lines_without_stops_stay_sentences(tmp_path):
    path = tmp_path / "plain.txt"
    path.write_text("call home\nplay the news\n")
    assert list(prose.read_spoken(path)) == [["CALL", "HOME"], ["PLAY", "THE", "NEWS"]]


def test_a_model_is_built_again_only_if_text_or_settings_change(folder, text):
    calls = []
    build = counting(text, calls)
    cache.cached(text, build, 1)
    cache.cached(text, build, 1)
    assert len(calls) == 1
    cache.cached(text, build, 2)
    assert len(calls) == 2

    before = text.stat()
    text.write_text(text.read_text().replace("Smith", "Jones"))
    os.utime(text, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "Jones" in cache.cached(text, build, 1).vocabulary


def test_a_change_of_the_builders_source_is_noticed(folder, text, tmp_path):
    source = tmp_path / "builder.py"
    for order in (2, 3):
        source.write_text(f"def build(): return lm.train_ngram(text, {order})")
        names = {"lm": lm, "text": text}
        exec(compile(source.read_text(), source, "exec"), names)
        assert cache.cached(text, names["build"]).order == order


def test_a_damaged_or_unwritable_cache_only_costs_time(folder, text):
    calls = []
    build = counting(text, calls)
    cache.cached(text, build)
    (stored,) = folder.iterdir()
    stored.write_bytes(stored.read_bytes()[:-70])
    assert "board" in cache.cached(text, build).vocabulary
    stored.unlink()
    folder.rmdir()
    folder.write_text("a file in the folder's place")
    assert "board" in cache.cached(text, build).vocabulary
    assert len(calls) == 3


def test_a_text_that_changes_while_it_is_read_is_not_kept(folder, text):
    def build():
        text.write_text("something else\n")
        return lm.train_ngram(text, 2)

    cache.cached(text, build)
    assert not folder.exists()


def test_the_models_used_longest_ago_make_room(folder, text, monkeypatch):
    calls = []
    build = counting(text, calls)
    cache.cached(text, build, "first")
    (first,) = folder.iterdir()
    cache.cached(text, build, "second")
    for stored in folder.iterdir():
        os.utime(stored, (1, 1) if stored == first else (2, 2))
    cache.cached(text, build, "first")
    monkeypatch.setattr(cache, "_MAX_BYTES", 2 * first.stat().st_size)
    cache.cached(text, build, "third")
    assert first.exists()
    assert len(list(folder.iterdir())) == 2


def test_a_missing_file_is_named(folder, tmp_path):
    with pytest.raises(InputError, match=r"absent\.txt: no such file"):
        prose.spoken_lm(tmp_path / "absent.txt")
