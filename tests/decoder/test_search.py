"""The beam search against exhaustive Viterbi over every sentence of a tiny task."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from plain_lm import sentence_cost

from relattice import core, lattices, lm
from relattice.acoustic import Lexicon
from relattice.acoustic.hmm.topology import ALONE, STATES, Hmms, position
from relattice.acoustic.pronunciation.lexicon import SILENCE
from relattice.core import InputError, InputWarning
from relattice.decoder import Beams
from relattice.decoder.hmm.hmm_pass import HmmPass
from relattice.decoder.search import search as search_module

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

ENTRIES = [("a", "x"), ("a", "y", 0.4), ("bee", "xy"), ("be", "xy"), ("bead", "xyz"), ("do", "zx")]
TEXT = ["a bee", "be a bead", "do be do", "a a", "bee do a", "do"] * 2 + [
    "bead bead other",
    "a be a",
]
SCALES = lattices.Scales(2.5, 0.7)
WIDE = Beams(beam=1000, lattice_beam=6, max_active=10**6, density=1000)


def make_task(seed, order, triphones):
    random = np.random.default_rng(seed)
    lexicon = Lexicon.of(ENTRIES)
    lexicon.pauses[:] = random.uniform(0.2, 0.8, len(lexicon.pauses))
    hmms = Hmms.untied(len(lexicon.phones), order)
    tying = hmms.tying
    if triphones:
        tying = (
            6
            + random.integers(3, size=hmms.label_shape)
            + 2 * np.broadcast_to(tying, hmms.label_shape)
        ).astype(np.int32)
        tying[:2] = hmms.tying[:2]
    stay = random.uniform(0.1, 0.9, hmms.stay.shape).astype(np.float32)
    if order == 1:
        stay[..., 1] = stay[..., 0]
    return (
        lexicon,
        Hmms(tying, stay, order),
        random.uniform(0, 6, (14, tying.max() + 1)).astype(np.float32),
    )


def language_model(kind):
    text = lm.Text.of(TEXT, core.Vocabulary(word for word, *_ in ENTRIES))
    return {
        "bigram": lambda: lm.train_ngram(text, 2),
        "trigram": lambda: lm.train_ngram(text, 3),
        "distant": lambda: lm.train_distant(text, 3, weights=[0.05, 0.15, 0.5, 0.3]),
    }[kind]()


def hmm_cost(hmms, phones, costs):
    """Viterbi over how long each state lasts, which is how a second-order model is defined."""
    tying = np.broadcast_to(hmms.tying, hmms.label_shape)
    names = [SILENCE, *(phone for phone, _ in phones), SILENCE]
    best = {0: 0.0}
    for index, (phone, place) in enumerate(phones):
        for state in range(STATES):
            column = costs[:, tying[phone, place, names[index], names[index + 2], state]]
            first, later = hmms.stay[phone, state].tolist()
            reached = {}
            for start, cost in best.items():
                for end in range(start + 1, len(costs) + 1):
                    chance = (
                        1 - first
                        if end == start + 1
                        else first * later ** (end - start - 2) * (1 - later)
                    )
                    total = cost + column[start:end].sum() - math.log(chance)
                    reached[end] = min(total, reached.get(end, math.inf))
            best = reached
    return best.get(len(costs), math.inf)


def exhaustive(lexicon, hmms, model, costs):
    """The best cost of each word string, over all its pronunciations and silences."""
    best = {}
    for length in range(1, len(costs) // STATES + 1):
        for items in itertools.product([None, *range(len(lexicon.words))], repeat=length):
            phones, other = [], 0.0
            for item, following in zip(items, [*items[1:], "end"], strict=True):
                if item is None:
                    phones.append((SILENCE, ALONE))
                    other += math.inf if following is None else 0
                else:
                    spelling, pause = lexicon.spelling(item), lexicon.pauses[item]
                    phones += [
                        (phone, position(i, len(spelling))) for i, phone in enumerate(spelling)
                    ]
                    other += lexicon.costs[item] - math.log(
                        pause if following is None else 1 - pause
                    )
            if len(phones) * STATES <= len(costs) and other < math.inf:
                words = tuple(
                    lexicon.vocabulary[lexicon.words[item]] for item in items if item is not None
                )
                cost = (
                    hmm_cost(hmms, phones, costs)
                    + SCALES.lm_scale * other
                    + SCALES.word_penalty * len(words)
                )
                best[words] = min(cost, best.get(words, math.inf))
    return {
        words: cost + SCALES.lm_scale * sentence_cost(model, words) for words, cost in best.items()
    }


def strings_of(lattice):
    graph, costs = nx.MultiDiGraph(), lattice.scales.combine(lattice)
    graph.add_edges_from(zip(lattice.sources.tolist(), lattice.targets.tolist(), itertools.count()))
    best = {}
    for path in nx.all_simple_edge_paths(graph, 0, lattice.node_count - 1):
        arcs = [arc for *_, arc in path]
        words = tuple(lattice.vocabulary[id] for id in lattice.words[arcs] if id)
        best[words] = min(costs[arcs].sum(), best.get(words, math.inf))
    return best


@pytest.mark.parametrize("kind", ["bigram", "trigram", "distant"])
@pytest.mark.parametrize("triphones", [False, True])
@pytest.mark.parametrize(("order", "seed"), [(1, 0), (1, 1), (2, 2), (2, 3)])
def test_a_wide_beam_equals_exhaustive_viterbi(seed, order, triphones, kind):
    (lexicon, hmms, costs), model = make_task(seed, order, triphones), language_model(kind)
    lattice = HmmPass(hmms.topology, lexicon, model, SCALES, WIDE).decode(costs)
    truth, found = exhaustive(lexicon, hmms, model, costs), strings_of(lattice)
    assert min(found, key=found.get) == min(truth, key=truth.get)
    assert lattice.best_path().cost == pytest.approx(min(truth.values()), abs=0.03)
    assert len(found) > 3
    assert all(cost > truth[words] - 0.03 for words, cost in found.items())
    assert (lattice.times[0], lattice.times[-1]) == (0, len(costs))


@pytest.mark.parametrize("kind", ["bigram", "distant"])
def test_rescoring_with_the_first_pass_model_changes_nothing(kind):
    (lexicon, hmms, costs), model = make_task(5, 2, True), language_model(kind)
    lattice = HmmPass(hmms.topology, lexicon, model, SCALES, WIDE).decode(costs)
    (rescored,) = lattices.rescore([lattice], model)
    assert strings_of(rescored) == pytest.approx(strings_of(lattice), abs=1e-3)


def test_neither_chunks_nor_sweeps_nor_earlier_utterances_change_a_lattice(monkeypatch):
    lexicon, hmms, _ = make_task(6, 1, True)
    costs = np.random.default_rng(6).uniform(0, 6, (400, hmms.densities)).astype(np.float32)
    first_pass = HmmPass(hmms.topology, lexicon, language_model("bigram"), SCALES, Beams(8, 3))
    whole = first_pass.decode(costs)
    first_pass.decode(costs[::-1])
    monkeypatch.setattr(search_module, "_RECORDS_BEFORE_SWEEP", 10)
    search = first_pass.new_search()
    for chunk in np.array_split(costs, 37):
        search.advance(chunk)
        first_pass.lattice(search, "", 0.01, finished=False)
    pieces = first_pass.lattice(search, "", 0.01)
    assert whole.arc_count > 100
    assert sorted(zip(pieces.words, pieces.acoustic, strict=True)) == sorted(
        zip(whole.words, whole.acoustic, strict=True)
    )


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_arcs_are_bounded_where_everything_fits_equally(noise):
    lexicon, hmms, _ = make_task(7, 1, False)
    costs = np.random.default_rng(7).uniform(0, noise, (2000, hmms.densities)).astype(np.float32)
    beams = Beams(beam=50, lattice_beam=40, density=2)
    lattice = HmmPass(
        hmms.topology, lexicon, language_model("bigram"), lattices.Scales(0.1), beams
    ).decode(costs)
    assert lattice.arc_count <= 2 * len(costs) + 2


@pytest.mark.parametrize("frames", [0, 1, 2])
def test_speech_too_short_for_any_word_gives_an_empty_result(frames):
    lexicon, hmms, costs = make_task(8, 1, False)
    lattice = HmmPass(hmms.topology, lexicon, language_model("bigram"), SCALES).decode(
        costs[:frames]
    )
    assert (lattice.best_path().words, lattice.frames) == ((), frames)


def test_words_without_a_pronunciation_are_named():
    lexicon, hmms, _ = make_task(9, 1, False)
    with pytest.warns(InputWarning, match="1 word .* no pronunciation: other"):
        HmmPass(hmms.topology, lexicon, lm.train_ngram(lm.Text.of(TEXT), 2), SCALES)
    with pytest.raises(InputError, match="no word of the language model has a pronunciation"):
        HmmPass(hmms.topology, lexicon, lm.train_ngram(lm.Text.of(["other words"]), 2), SCALES)


def test_scores_that_do_not_fit_are_refused():
    lexicon, hmms, costs = make_task(10, 1, False)
    first_pass = HmmPass(hmms.topology, lexicon, language_model("bigram"), SCALES)
    with pytest.raises(InputError, match=r"15 densities, found the shape \(14, 30\)"):
        first_pass.decode(np.tile(costs, 2))
    costs[3, 2] = np.nan
    with pytest.raises(InputError, match="frame 3 has a score that is NaN"):
        first_pass.decode(costs)


def test_with_few_active_hmms_a_huge_beam_finds_what_a_fair_one_does():
    lexicon, hmms, _ = make_task(11, 1, True)
    costs = np.random.default_rng(11).uniform(0, 6, (300, hmms.densities)).astype(np.float32)
    fair, huge = (
        HmmPass(hmms.topology, lexicon, language_model("bigram"), SCALES, Beams(beam, 1, 25))
        .decode(costs)
        .best_path()
        for beam in (20, math.inf)
    )
    assert huge.cost == pytest.approx(fair.cost, rel=0.01)
