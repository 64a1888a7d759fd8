from pathlib import Path

import numpy as np
import pytest
from plain_lm import costs, sentences

from relattice import core, lm
from relattice.core import InputError
from relattice.core.io import store

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("name", ["version-1.lm.xz", "version-1-compact.lm.xz"])
def test_files_of_every_version_still_open(name):
    text = lm.Text.of(["a b c", "a b a", "c b"])
    parts = [lm.train_ngram(text, 3), lm.train_distant(text, 3, dev=text), lm.train_cache(text, 5)]
    expected = costs(lm.mix(parts, weights=[2, 1, 1]), ["a b c a z"])
    assert costs(lm.load(STORED / name), ["a b c a z"]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("words", [200, 3000, 70_000])
def test_the_compact_form_is_small_and_close(tmp_path, words):
    """With words of one to three bytes, and histories with more successors than a byte counts."""
    lines = sentences(6000, min(words, 3000))
    vocabulary = core.Vocabulary(f"w{index}" for index in reversed(range(words)))
    model, held_out = lm.train_ngram(lm.Text.of(lines[200:]), 4, vocabulary), lines[:400]
    lm.save(model, tmp_path / "fast")
    lm.save(model, tmp_path / "compact", compact=True)
    compact = lm.load(tmp_path / "compact")
    assert (tmp_path / "compact").stat().st_size < (tmp_path / "fast").stat().st_size * (
        0.6 if words > 3000 else 0.3
    )
    assert costs(compact, held_out) == pytest.approx(costs(model, held_out), abs=0.15)
    assert costs(compact, held_out).mean() == pytest.approx(costs(model, held_out).mean(), abs=2e-3)
    for ours, exact in zip(compact.bigram_table(), model.bigram_table(), strict=True):
        np.testing.assert_allclose(ours, exact, atol=0.1)
    lm.save(compact, tmp_path / "unpacked")
    assert costs(lm.load(tmp_path / "unpacked"), held_out) == pytest.approx(
        costs(compact, held_out), abs=1e-5
    )


@pytest.mark.parametrize("order", [1, 2])
def test_the_bigram_table_is_the_model(text, held_out, order):
    model = lm.train_ngram(text, order)
    table, found = model.bigram_table(), []
    for line in held_out:
        ids = model.vocabulary.ids(["<s>", *line, "</s>"])
        for before, word in zip(ids, ids[1:], strict=False):  # noqa: RUF007
            span = slice(*table.offsets[before : before + 2])
            listed = dict(zip(table.successors[span], table.costs[span], strict=True))
            found.append(listed.get(word, table.backoff[before] + table.unigram[word]))
    assert found == pytest.approx(costs(model, held_out))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-100], "truncated"),
        (lambda data: data[:-200] + bytes([data[-200] ^ 1]) + data[-199:], "checksum"),
    ],
)
def test_a_damaged_file_is_refused(text, tmp_path, change, message):
    lm.save(lm.train_ngram(text), path := tmp_path / "model")
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=f"model: .*{message}"):
        lm.load(path)


@pytest.mark.parametrize(
    ("version", "content", "message"),
    [
        (2, {}, "upgrade"),
        (1, {"$model": "future"}, "upgrade"),
        (1, {}, "damaged"),
        (1, {"$model": "ngram"}, "damaged"),
    ],
)
def test_a_file_that_this_release_cannot_use(tmp_path, version, content, message):
    store.save(tmp_path / "model", "language model", version, content)
    with pytest.raises(InputError, match=message):
        lm.load(tmp_path / "model")


@pytest.mark.parametrize("table", ["ngrams", "histories", "guide", "shares"])
def test_wild_indices_in_a_mapped_file_are_harmless(text, held_out, tmp_path, table):
    """A large file's checksum is not read when it is opened."""
    content = {"$model": "ngram", **lm.train_ngram(text).content(False)}
    content[table] = np.random.default_rng(0).integers(0, 1 << 30, len(content[table]), np.uint32)
    store.save(tmp_path / "model", "language model", 1, content)
    model = lm.load(tmp_path / "model")
    assert len(costs(model, held_out)) == sum(len(line) + 1 for line in held_out)
    if table in ("ngrams", "histories"):
        with pytest.raises(InputError, match="damaged"):
            lm.save(model, tmp_path / "model.arpa")


def test_a_wild_state_is_refused_before_a_distribution_follows_it(text, tmp_path):
    content = {"$model": "ngram", **lm.train_ngram(text).content(False)}
    content["ngrams"] = content["ngrams"].copy()
    content["ngrams"][2::3] = 1 << 30
    store.save(tmp_path / "model", "language model", 1, content)
    model = lm.load(tmp_path / "model")
    scorer = model.scorer(model.vocabulary)
    with pytest.raises(InputError, match="damaged"):
        scorer.distribution(scorer.start([lm.Context()]))


def test_a_large_files_checksum_is_read_by_lm_info(text, tmp_path, monkeypatch, run):
    monkeypatch.setattr("relattice.core.io.store._ALWAYS_VERIFIED", 0)
    lm.save(lm.train_ngram(text), path := tmp_path / "model")
    path.write_bytes(path.read_bytes()[:-1] + b"\x55")
    assert lm.load(path).order == 3
    assert "checksum is wrong" in run("lm", "info", path, "--verify").err


def test_saving_over_a_mapped_model_leaves_the_open_one_as_it_was(text, held_out, tmp_path):
    lm.save(lm.train_ngram(text, 3), tmp_path / "model")
    model = lm.load(tmp_path / "model")
    before = costs(model, held_out).tolist()
    lm.save(lm.train_ngram(text, 1), tmp_path / "model")
    assert costs(model, held_out).tolist() == before


@pytest.mark.parametrize(
    ("start", "advice"),
    [
        (b"\0B<ConstArpaLm> ", "carpa form is not read"),
        ((2125659606).to_bytes(4, "little") + b"\6\0\0\0vector", "only as the old LM"),
        (b"Trie Language Model\3", "pocketsphinx_lm_convert"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "pocketsphinx_lm_convert"),
    ],
)
def test_other_tools_binary_models_are_named(tmp_path, start, advice):
    (tmp_path / "model").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=advice):
        lm.load(tmp_path / "model")
