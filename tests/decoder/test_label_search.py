"""The search over labels, on made-up networks small enough to be searched exhaustively."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relattice import core, lattices, lm
from relattice.acoustic.network.whisper_decoder import Step
from relattice.decoder.attention.fusion import Fusion
from relattice.decoder.attention.label_search import SearchLimits, search
from relattice.decoder.attention.text_lm import text_lm
from relattice.decoder.attention.token_table import TokenTable
from relattice.decoder.attention.token_trie import ROOT, TokenTrie
from relattice.decoder.attention.windows import cut_into_windows
from relattice.decoder.attention.word_lattice import LatticeBuilder

TABLE = TokenTable(["Ġa", "Ġb", "c"])
END = TABLE.end
LONGEST = 5
FRAMES = 200


class Network:
    """`costs(tokens, with_audio)` scores the next token, which is heard at `place(tokens)`."""

    def __init__(self, costs, place):
        self.costs, self.place, self.beam = costs, place, [()]

    def start(self):
        attention = np.zeros((len(self.beam), 1, FRAMES), np.float32)
        for row, tokens in enumerate(self.beam):
            attention[row, 0, self.place(tokens)] = 1
        with_audio, without = (
            np.array([self.costs(tokens, audio) for tokens in self.beam], np.float32)
            for audio in (True, False)
        )
        return Step(with_audio, without, attention)

    def advance(self, parents, tokens):
        pairs = zip(parents.tolist(), tokens.tolist(), strict=True)
        self.beam = [(*self.beam[parent], token) for parent, token in pairs]
        return self.start()


def random_network(seed, memory):
    def costs(tokens, with_audio):
        random = np.random.default_rng([seed, with_audio, len(tokens), *tokens[-memory:]])
        probabilities = random.dirichlet([2, 2, 2, 50 if len(tokens) == LONGEST else 1])
        return -np.log(probabilities)

    return Network(costs, lambda tokens: 30 * len(tokens))


def searched(network, model=None, hot_words=None, **limits):
    fusion = Fusion(TABLE, model, hot_words, 0.3)
    limits = SearchLimits(**{"most_tokens": LONGEST + 1, "jump_cost": 0.0, **limits})
    return search(network, TABLE, fusion, np.ones(FRAMES, bool), limits)


def every_path(network, tokens=(), cost=0.0):
    """Each token string that may end, with the network's cost."""
    costs = network.costs(tokens, True)
    if costs.argmin() == END:
        yield tokens, cost + costs[END]
    for token in range(END) if len(tokens) < LONGEST else ():
        yield from every_path(network, (*tokens, token), cost + costs[token])


def fused_cost(network, model, tokens):
    """What the formula in the manual adds to the network's cost."""
    scorer = model.scorer(model.vocabulary)
    internal = [network.costs(tokens[:place], False)[each] for place, each in enumerate(tokens)]
    starts = [place for place, token in enumerate(tokens) if token != 2 or not place]
    states, total = scorer.start([lm.Context()]), 0.0
    for start, end in pairwise([*starts, len(tokens)]):
        word = TABLE.text(tokens[start:end]).upper()
        cost, states = scorer.advance(states, model.vocabulary.ids([word]))
        ours = np.exp(-cost[0]) if word in model.vocabulary else 0.0
        own = sum(internal[start:end])
        total += -0.3 * np.log((ours + np.exp(-own)) / 2) - 0.18 * own
    return total


WIDE = {"hypotheses": 1000, "beam": 1000, "finishing_beam": 1000}


@pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")
@pytest.mark.parametrize(("memory", "has_lm"), [(2, False), (LONGEST, False), (LONGEST, True)])
@pytest.mark.parametrize("seed", range(3))
def test_a_wide_search_finds_every_path_with_its_cost(seed, memory, has_lm):
    network = random_network(seed, memory)
    plain = expected = dict(every_path(network))
    model = None
    if has_lm:
        model = lm.train_ngram(lm.Text.of(["A BC A", "B AC AC", "A A BCC"]), 3)
        expected = {each: expected[each] + fused_cost(network, model, each) for each in expected}
    graph = searched(network, model, merge_tokens=memory, **WIDE)
    bonus, path = graph.balance
    cheapest = min(expected, key=lambda tokens: expected[tokens] / (len(tokens) + 1))
    counted = 0.6 * expected[cheapest] + 0.4 * plain[cheapest]
    assert bonus == pytest.approx(counted / (len(cheapest) + 1), abs=1e-4)
    best = min(expected, key=lambda tokens: expected[tokens] - bonus * len(tokens))
    assert tuple(arc.token for arc in path) == (*best, END)

    builder = LatticeBuilder(TABLE)
    builder.add_window(graph, 0, np.ones(FRAMES, bool))
    lattice = builder.finish("u", FRAMES, scales=lattices.Scales(0.3))
    assert " ".join(lattice.best_path().words) == TABLE.text(best)
    assert (lattice.times[lattice.sources] <= lattice.times[lattice.targets]).all()
    by_text = {}
    for tokens, cost in expected.items():
        text = TABLE.text(tokens)
        by_text[text] = min(by_text.get(text, np.inf), cost - bonus * (len(tokens) + 1))
    for found in lattices.nbest(lattice, 10):
        assert found.cost == pytest.approx(by_text[" ".join(found.words)], abs=1e-4)


def scripted(script, otherwise):
    """`script` maps tokens to the next token's probabilities and the frame where it is heard."""
    return Network(
        lambda tokens, _: -np.log(np.array(script.get(tokens, otherwise)[0]) + 1e-9),
        lambda tokens: script.get(tokens, otherwise)[1],
    )


def test_a_path_pays_for_the_speech_that_it_leaves_out():
    script = {
        (): ([0.9, 0.1, 0, 0], 40),
        (0,): ([0, 0, 0, 1], 50),
        (1,): ([0, 1, 0, 0], 95),
        (1, 1): ([1, 0, 0, 0], 150),
    }
    for jump_cost, text in [(0.0, "a"), (0.1, "b b a")]:
        _, path = searched(scripted(script, ([0, 0, 0, 1], 190)), jump_cost=jump_cost).balance
        assert TABLE.text(arc.token for arc in path) == text


def test_a_word_may_be_repeated_in_new_places_but_not_in_one():
    def repeating(place):
        def costs(tokens, _):
            return -np.log([0.999, 1e-9, 1e-9, 1e-3] if len(tokens) < 8 else [1e-9, 1e-9, 1e-9, 1])

        return len(searched(Network(costs, place), most_tokens=99).balance[1]) - 1

    assert repeating(lambda tokens: 22 * len(tokens)) == 8
    assert repeating(lambda tokens: 100) < 6


@pytest.mark.parametrize(
    ("tokens", "bonus"),
    [
        ([0, 2], 4),  # the entry "ac"
        ([1, 0, 2, 1], 4),
        ([0, 0, 2], 4),  # after a false start
        ([0, 1], 0),
        ([0, 2, 2], 0),  # "acc" is another word
        ([0, 2, 0, 1], 12),  # the phrase "ac a b"
        ([0, 2, 0], 4),  # only its first word is an entry
    ],
)
def test_only_whole_hot_words_keep_their_bonus(tokens, bonus):
    trie = TokenTrie([([0, 2], 2.0), ([0, 2, 0, 1], 3.0)], TABLE.continues_word)
    state, total = ROOT, 0.0
    for token in [*tokens, END]:
        cost, state = trie.advance(state, token)
        total += cost
    assert (total, state) == (-bonus, ROOT)


def test_bytes_join_into_characters_and_chinese_characters_are_words():
    table = TokenTable(["Ġcaf", "Ã", "©", "ä\u00b8", "Ń", ","])
    assert table.text([0, 1, 2, 5]) == "café,"
    assert table.text([3, 4]) == "中"
    assert table.starts_word == [True, False, False, True, False, False, True]


@pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")
@pytest.mark.parametrize(
    "prose",
    [
        "Year-on-year, sales rose $4.50.\nMr. <UNK>, of AT&T, agreed.\n我们好。\n",
        "Year-on-year, sales\nrose $4.50. Mr.\n[NAME], of\nAT&T,\nagreed. 我们好。\n",
        "<html><script>x</script><p>Year-on-year, <b>sales</b> rose $4.50. Mr. [NAME], of "
        "AT&amp;T, agreed.<p>我们好。",
    ],
)
def test_the_model_of_a_text_has_its_bare_words_however_it_is_laid_out(
    prose, tmp_path, monkeypatch
):
    monkeypatch.setattr("relattice.decoder.domain.cache.cache_folder", lambda: tmp_path / "cache")
    (tmp_path / "prose.txt").write_text(prose, encoding="utf-8")
    bare = lm.Text.of(["year on year sales rose 4.50", "mr <unk> of at t agreed", "我 们 好"])
    expected = lm.perplexity(lm.train_ngram(bare, 4), bare)
    assert lm.perplexity(text_lm(tmp_path / "prose.txt"), bare) == expected


def test_a_text_without_words_is_refused(tmp_path):
    (tmp_path / "empty.html").write_text("<html><script>x = 1</script></html>")
    with pytest.raises(core.InputError, match=r"empty\.html: the text has no words"):
        text_lm(tmp_path / "empty.html")


@given(st.integers(1, 700), st.integers(0, 99))
def test_windows_cover_a_recording_and_end_in_its_pauses(frames, seed):
    levels = np.random.default_rng(seed).uniform(-25, -20, frames)
    levels[np.arange(frames) % 40 < 16] = -60
    windows = cut_into_windows(levels, 150)
    assert (windows[0].start, windows[-1].stop) == (0, frames)
    assert all(0 < window.stop - window.start <= 150 for window in windows)
    for before, after in pairwise(windows):
        assert before.stop == after.start
        assert levels[after.start] == -60
