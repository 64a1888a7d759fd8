import itertools
import lzma
import subprocess
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_lm import costs, costs_by, interpolated, masses, parse_arpa, sentences, write

from relattice import core, lm
from relattice.core import InputError, InputWarning

tiny_texts = st.lists(
    st.lists(st.sampled_from("abcd"), min_size=1, max_size=6), min_size=1, max_size=8
)


@pytest.mark.parametrize("smoothing", ["kneser-ney", "witten-bell"])
@pytest.mark.parametrize("order", range(1, 8))
def test_equals_the_textbook(text, held_out, order, smoothing):
    expected = costs_by(interpolated(list(text), order, smoothing), held_out)
    assert costs(lm.train_ngram(text, order, smoothing=smoothing), held_out) == pytest.approx(
        expected, abs=1e-5
    )


@given(tiny_texts, tiny_texts, st.integers(1, 6))
def test_equals_the_textbook_on_any_tiny_text(lines, other, order):
    expected = costs_by(interpolated(lines, order, "kneser-ney"), lines + other)
    assert costs(lm.train_ngram(lm.Text.of(lines), order), lines + other) == pytest.approx(
        expected, abs=1e-5
    )


@given(
    tiny_texts,
    st.integers(1, 5),
    st.lists(st.integers(0, 2), min_size=5, max_size=5),
    st.integers(0, 2),
)
def test_sums_to_one(lines, order, cutoffs, choice):
    text, smoothing = lm.Text.of(lines), ["kneser-ney", "witten-bell", "jelinek-mercer"][choice]
    dev = lm.Text.of(["a b c a b"]) if choice == 2 else None
    model = lm.train_ngram(
        text, order, core.Vocabulary("abcz"), sorted(cutoffs[:order]), smoothing=smoothing, dev=dev
    )
    assert masses(model, [*lines, "dzba"]) == pytest.approx(1, abs=1e-5)


def test_jelinek_mercer_beats_every_grid_point(text, dev):
    fitted = costs(lm.train_ngram(text, 2, smoothing="jelinek-mercer", dev=dev), dev).mean()
    grid = itertools.product([0.5, 0.8, 0.99], [0.6, 0.7, 0.8, 0.9])
    best = min(
        np.mean(costs_by(interpolated(list(text), 2, "jelinek-mercer", at), list(dev)))
        for at in grid
    )
    assert best - 0.01 < fitted <= best + 1e-5


@pytest.mark.parametrize(
    ("order", "cutoffs"),
    [(1, []), (2, []), (3, [0, 1]), (4, [0, 0, 1, 2]), (3, [1, 1, 2]), (5, []), (6, [])],
)
def test_equals_lmplz(shared, peer, tmp_path, order, cutoffs):
    with lzma.open(shared / "data/text/speeches-dev.txt.xz", "rt") as file:
        path = write(tmp_path / "text", [line.split() for line in file if line.strip()][:1200])
    pruning = ["--prune", *map(str, cutoffs)] if cutoffs else []
    command = [
        peer("lmplz"),
        "-o",
        str(order),
        "-S",
        "50M",
        "--discount_fallback",
        "--text",
        path,
        *pruning,
    ]
    theirs = parse_arpa(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    lm.save(lm.train_ngram(path, order, cutoffs=cutoffs), tmp_path / "ours.arpa")
    ours = parse_arpa((tmp_path / "ours.arpa").read_text())
    ours["<s>",] = 0, ours["<s>",][1]
    assert ours.keys() == theirs.keys()
    assert (
        np.abs(np.array([ours[key] for key in theirs]) - np.array(list(theirs.values()))).max()
        < 1e-5
    )


@pytest.mark.parametrize("lines", [["a"], ["a b c"] * 50, [" ".join("the cat sat on the mat")] * 2])
def test_text_too_regular_for_discounts_trains_with_a_warning(lines):
    with pytest.warns(InputWarning, match="using 0.5, 1 and 1.5"):
        model = lm.train_ngram(lm.Text.of(lines), 3)
    assert masses(model, [lines[0].split()]) == pytest.approx(1, abs=1e-5)


def test_workers_and_spilling_change_no_byte(tmp_path):
    words = np.random.default_rng(0).zipf(1.3, (40_000, 12)) % 2000
    path = write(tmp_path / "text", words.astype(str).tolist())
    for name, options in {
        "one": {"jobs": 1},
        "three": {"jobs": 3},
        "spilled": {"memory": "1M"},
    }.items():
        lm.save(lm.train_ngram(path, 4, 1500, [0, 0, 1], **options), tmp_path / name)
    assert len({(tmp_path / name).read_bytes() for name in ("one", "three", "spilled")}) == 1


def test_a_memory_limit_keeps_the_tables_off_the_heap():
    text, held = lm.Text.of(sentences(8000, 500)), []
    lm.train_ngram(text, 5)
    for memory in (None, "100K"):
        tracemalloc.start()
        model = lm.train_ngram(text, 5, memory=memory)
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        del model
    assert held[1] < 200_000 < 1_000_000 < held[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "at least 1"),
        ({"cutoffs": [0, 2, 1]}, "lower cut-off"),
        ({"cutoffs": [0, 0, 0, 0]}, "up to 3 cut-offs"),
        ({"smoothing": "katz"}, "choose from"),
        ({"smoothing": "jelinek-mercer"}, "needs dev text"),
        ({"memory": "plenty"}, "such as 500M"),
    ],
)
def test_bad_settings_are_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        lm.train_ngram(text, **options)
