"""The aligner, against a search of every reading of both sides, and in each way that it runs."""

import re
import subprocess
import sys
from functools import cache, partial

import numpy as np
import pytest

from relattice import eval
from relattice.core import edit_distance
from relattice.eval.wer import alignment
from relattice.eval.wer import word_networks as networks


def readings(text):
    """Every sequence of words that a text with alternations stands for."""
    innermost = re.search(r"\{([^{}]*)\}", text)
    if not innermost:
        return {tuple(word for word in text.lower().split() if word != "@")}
    before, after = text[: innermost.start()], text[innermost.end() :]
    return set().union(*(readings(before + choice + after) for choice in innermost[1].split("/")))


@cache
def least_cost(said, heard, substitution, gap, optional_gap):
    def rest(first, second):
        return least_cost(said[first:], heard[second:], substitution, gap, optional_gap)

    ways = [
        rest(*move) + (optional_gap if "(" in words[0] else gap)
        for words, move in ((said, (1, 0)), (heard, (0, 1)))
        if words
    ]
    if said and heard:
        ways.append(rest(1, 1) + substitution * (said[0].strip("()") != heard[0].strip("()")))
    return min(ways, default=0)


@pytest.mark.parametrize(("unit_costs", "costs"), [(False, (4, 3, 2)), (True, (1, 1, 0))])
def test_no_reading_has_a_cheaper_alignment(unit_costs, costs, transcriber):
    random = transcriber(1)
    references, hypotheses = (
        [random.sentence(4, 0.2, optional=0.2) for _ in range(200)] for _ in "12"
    )
    score = eval.score(references, hypotheses, optional_words=True, unit_costs=unit_costs)
    for id, reference, hypothesis in zip(score.ids, references, hypotheses, strict=True):
        steps = score.alignment(id)
        assert tuple(step.reference.lower() for step in steps if step.reference) in readings(
            reference
        )
        assert tuple(step.hypothesis.lower() for step in steps if step.hypothesis) in readings(
            hypothesis
        )
        cost = sum(
            {"S": costs[0], "C": costs[2] * (None in step)}.get(step.kind, costs[1])
            for step in steps
        )
        assert cost == min(
            least_cost(a, b, *costs) for a in readings(reference) for b in readings(hypothesis)
        )


def all_steps(references, hypotheses, **options):
    score = eval.score(references, hypotheses, optional_words=True, fragments=True, **options)
    return [score.alignment(id) for id in score.ids]


@pytest.fixture
def texts(transcriber):
    """Pairs that are unrelated and pairs that are alike, with and without alternations."""
    random = transcriber(2)
    references = [random.sentence(150, rate, optional=0.1, fragments=0.1) for rate in (0, 0.1) * 4]
    hypotheses = [
        random.sentence(150, rate, optional=0.1, fragments=0.1) for rate in (0, 0, 0.1, 0.1) * 2
    ]
    plain = [random.sentence(300) for _ in range(4)]
    return [*references, *plain, "", plain[0]], [
        *hypotheses,
        *(random.garbled(text, 0.3) for text in plain),
        plain[0],
        "",
    ]


def test_interpreted_and_compiled_agree(texts, monkeypatch):
    results = []
    for interpreted in True, False:
        monkeypatch.setattr(
            alignment, "align", partial(edit_distance.align, interpreted=interpreted)
        )
        results.append(all_steps(*texts))
    assert results[0] == results[1]


@pytest.mark.parametrize("unit_costs", [False, True])
def test_blocks_batches_and_workers_change_nothing(unit_costs, texts, monkeypatch):
    monkeypatch.setattr(alignment, "align", partial(edit_distance.align, interpreted=False))
    whole = all_steps(*texts, unit_costs=unit_costs, jobs=1)
    monkeypatch.setattr(edit_distance, "_CELLS_IN_A_BATCH", 5000)
    assert all_steps(*texts, unit_costs=unit_costs, jobs=3) == whole
    monkeypatch.setattr(edit_distance, "LARGEST_TABLE", 50)
    assert all_steps(*texts, unit_costs=unit_costs, jobs=2) == whole


@pytest.mark.parametrize(
    "odd", ["", "<unk> <s>", "<UNK> <unk>", "a\tb", "a\xa0b\u3000c", "été 语音", "a\nb", "a\x01b"]
)
def test_words_are_numbered_alike_with_and_without_the_kernel(odd, monkeypatch):
    texts = [f"a {odd} b", "", "b  c "], ["a b", f"c {odd.lower()}", " b c"]
    plain = all_steps(*texts, case_sensitive=True)
    monkeypatch.setattr(networks, "_LETTERS_WORTH_A_KERNEL", 0)
    assert all_steps(*texts, case_sensitive=True) == plain


def test_sclite_costs_are_not_levenshtein():
    pair = ["a b c d e"], ["d e x y z"]
    assert (eval.score(*pair).errors, eval.score(*pair, unit_costs=True).errors) == (6, 5)


def test_ties_go_to_the_diagonal_from_the_end_and_to_the_first_alternative():
    assert eval.score(["a b"], ["x"]).alignment("1") == [("D", "a", None), ("S", "b", "x")]
    assert eval.score(["{ a / b }"], ["x"]).alignment("1") == [("S", "a", "x")]


def test_a_long_pair_keeps_its_known_errors():
    words = np.arange(4000).astype(str)
    heard = np.where(np.arange(4000) % 10 == 5, "x", words)[np.arange(4000) % 10 != 0]
    score = eval.score([words], [heard])
    assert (score.substitutions, score.deletions, score.insertions) == (400, 400, 0)


def test_small_inputs_do_not_start_numba(write):
    reference = write("ref.trn", {f"s-{number}": "a b c d e " * 5 for number in range(100)})
    script = f"""
import sys
from relattice.cli import main
assert main(["score", r"{reference}", r"{reference}"]) == 0
assert main(["sclite", "-r", r"{reference}", "-h", r"{reference}", "-i", "rm"]) == 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
