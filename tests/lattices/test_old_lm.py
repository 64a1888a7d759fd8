import math
import os
import struct
import subprocess
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from lattice_graphs import (
    all_paths,
    chain,
    random_lattice,
    sentence_cost,
    words_of,
    write_text,
    write_words,
)

from relattice import lattices, lm
from relattice.core import InputError, InputWarning, Vocabulary

pytestmark = pytest.mark.filterwarnings("ignore:the old LM")


def random_ngrams(order, seed):
    """Each n-gram's cost and back-off cost. They do not sum to 1; backing off is often cheaper."""
    random = np.random.default_rng(seed)
    listed = dict.fromkeys((word,) for word in ("<s>", "</s>", "<unk>", *"abcd"))
    for length in range(1, order):
        for history, word in product(
            [h for h in listed if len(h) == length and h[-1] != "</s>"], [*"abcd", "</s>"]
        ):
            if (*history[1:], word) in listed and random.random() < 0.6:
                listed[*history, word] = None
    return {
        ngram: (random.uniform(0.1, 4), random.uniform(-0.3, 2) * (len(ngram) < order))
        for ngram in listed
    }


def write_arpa(path, ngrams):
    lines, orders = ["\\data\\"], range(1, max(map(len, ngrams)) + 1)
    lines += [f"ngram {n}={sum(len(ngram) == n for ngram in ngrams)}" for n in orders]
    for n in orders:
        lines.append(f"\n\\{n}-grams:")
        for ngram, costs in ngrams.items():
            if len(ngram) == n:
                cost, backoff = (-cost / math.log(10) for cost in costs)
                lines.append(
                    f"{cost}\t{' '.join(ngram)}"
                    + f"\t{backoff}" * (n < orders[-1] and ngram[-1] != "</s>")
                )
    path.write_text("\n".join([*lines, "\n\\end\\\n"]))
    return path


def cheapest(ngrams, words):
    graph, order, words = nx.DiGraph(), max(map(len, ngrams)), ("<s>", *words, "</s>")
    for place, length in product(range(1, len(words)), range(min(order, len(words)))):
        history = words[max(place - length, 0) : place]
        if history:
            graph.add_edge(
                (place, history), (place, history[1:]), weight=ngrams.get(history, (0, 0))[1]
            )
        if (ngram := (*history, words[place])) in ngrams:
            target = "end" if ngram[-1] == "</s>" else (place + 1, ngram[1 - order :])
            known = graph.get_edge_data((place, history), target, {"weight": np.inf})["weight"]
            graph.add_edge((place, history), target, weight=min(known, ngrams[ngram][0]))
    return nx.bellman_ford_path_length(graph, (1, ("<s>",)), "end")


def assert_cheapest_path_subtracted(old, ngrams, new):
    given = [random_lattice(seed, lm_apart=False, most_nodes=7) for seed in range(12)]
    for before, after in zip(given, lattices.rescore(given, new, old_lm=old), strict=True):
        expected = [
            (before.lm[arcs] + before.other[arcs]).sum()
            - cheapest(ngrams, words_of(before, arcs, unknown=True))
            for arcs in all_paths(before)
        ]
        assert sorted(after.other[arcs].sum() for arcs in all_paths(after)) == pytest.approx(
            sorted(expected), abs=1e-3
        )


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    return lm.train_ngram(
        write_text(tmp_path_factory.mktemp("lm") / "text"), 2, smoothing="witten-bell"
    )


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_cheapest_back_off_path_is_subtracted(tmp_path, new, order):
    ngrams = random_ngrams(order, seed=order + 1)
    old = lattices.load_old_lm(write_arpa(tmp_path / "old.arpa", ngrams))
    assert any(
        sentence_cost(old, words) > cheapest(ngrams, words) + 0.1
        for words in product("abcd", repeat=2)
    )
    assert_cheapest_path_subtracted(old, ngrams, new)


@pytest.mark.parametrize("flags", [[], ["--keep-symbols=true"]])
def test_kaldis_grammar_gives_the_same(tmp_path, peer, new, flags):
    ngrams, words = random_ngrams(3, seed=3), write_words(tmp_path / "words.txt")
    arpa, grammar = write_arpa(tmp_path / "old.arpa", ngrams), tmp_path / "G.fst"
    options = ["--disambig-symbol=#0", f"--read-symbol-table={words}", *flags]
    subprocess.run([peer("arpa2fst"), *options, arpa, grammar], check=True, capture_output=True)
    assert_cheapest_path_subtracted(lattices.load_old_lm(grammar, words), ngrams, new)


def test_the_true_score_is_subtracted_on_request(tmp_path, new):
    old = lm.load(write_arpa(tmp_path / "old.arpa", random_ngrams(3, seed=3)))
    given = [
        chain("u", *({word: 0} for word in words), lm_apart=False)
        for words in product("abcd", repeat=2)
    ]
    for lattice in lattices.rescore(given, new, old_lm=old, exact_old_lm=True):
        assert lattice.best_path().other == pytest.approx(
            -sentence_cost(old, lattice.best_path().words)
        )


def write_fst(path, *states):
    """Each state is its final weight and then arcs of label, weight and target."""
    data = struct.pack(
        "<ii6si8siiQqqq", 2125659606, 6, b"vector", 8, b"standard", 2, 0, 3, 0, len(states), 0
    )
    for final, *arcs in states:
        data += struct.pack("<fq", final, len(arcs))
        data += b"".join(
            struct.pack("<iifi", label, label, weight, target) for label, weight, target in arcs
        )
    path.write_bytes(data)
    return path


def test_a_grammar_worked_by_hand(tmp_path, new):
    words = write_words(tmp_path / "words.txt", Vocabulary("a"))  # a is 1 and #0 is 3
    old = lattices.load_old_lm(
        write_fst(tmp_path / "G.fst", (9, (1, 5, 0), (3, 1, 1)), (2, (1, 3, 0))), words
    )
    (lattice,) = lattices.rescore([chain("u", {"a": 0}, lm_apart=False)], new, old_lm=old)
    assert lattice.best_path().other == pytest.approx(-(1 + 3) - (1 + 2))


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ([(0, (0, 1, 1)), (0, (0, 1, 0))], "cycle"),
        ([(0, (1, 1, 0), (1, 2, 0))], "two arcs for one word"),
        ([(0, (1, 1, 7))], "damaged"),
        ([(0, (99, 1, 0))], "word number 99"),
    ],
)
def test_other_graphs_are_refused(tmp_path, states, cause):
    with pytest.raises(InputError, match=f"G.fst: .*{cause}"):
        lattices.load_old_lm(
            write_fst(tmp_path / "G.fst", *states), write_words(tmp_path / "words.txt")
        )


def test_an_old_model_that_cannot_be_the_right_one_is_noticed(new):
    with pytest.warns(InputWarning) as caught:
        list(
            lattices.rescore([chain("u", {"a": 0}, {"zebra": 0}, lm_apart=False)], new, old_lm=new)
        )
    messages = " ".join(str(warning.message) for warning in caught)
    assert "old LM lacks 1 word" in messages
    assert "costs more than the lattices' whole graph cost" in messages


def test_an_old_model_from_a_pipe_is_opened_once():
    if not Path("/dev/fd").is_dir():
        pytest.skip("needs pipes that have names")
    reader, writer = os.pipe()
    os.write(writer, b"\\data\\\nngram 1=2\n\\1-grams:\n-1 a\n-2 </s>\n\\end\\\n")
    os.close(writer)
    with os.fdopen(reader):
        assert sentence_cost(lattices.load_old_lm(f"/dev/fd/{reader}"), "a") == pytest.approx(
            3 * math.log(10)
        )
