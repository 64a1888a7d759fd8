"""The Shannon game."""

import math

import numpy as np
import pytest
from plain_lm import sentences, states_along

from relattice import core, eval, lm
from relattice.lm.sampling import Cuts

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


def test_a_game_worked_by_hand():
    """The list of two is a, then </s>, which ties with b and comes first.

    The other 0.4 is shared by three words.
    """
    model = lm.Unigram(core.Vocabulary("abc"), np.array([0, 0, 0.2, 0.05, 0.4, 0.2, 0.15]))
    game = eval.shannon(model, lm.Text.of(["a", "a", "b", "stranger"]), listed=2)
    known = game.without_unknown
    assert (
        game.unknown,
        known.words,
        known.in_list,
        known.mean_rank,
        known.first,
        known.first_five,
    ) == (
        1,
        3,
        2,
        1,
        2,
        2,
    )
    assert (known.shannon_ppl, known.ppl) == pytest.approx(
        ((0.4**3 / 3) ** (-1 / 3), (0.4 * 0.4 * 0.2) ** (-1 / 3))
    )
    assert game.with_unknown.shannon_ppl == pytest.approx((0.4**4 / 9) ** (-1 / 4))


@pytest.mark.parametrize("kind", ["distant", "score", "unk class"])
def test_the_game_equals_sorting_the_whole_vocabulary(kind):
    whole, test = lm.Text.of(sentences()), lm.Text.of(sentences(150, seed=3))
    model = lm.train_association(whole, 24) if kind == "score" else lm.train_distant(whole, 3, 24)
    model = lm.with_unknown_class(model, whole) if kind == "unk class" else model
    cuts, scorer, ranks, bets = (
        Cuts.in_sentences(model, test, 100, seed=5),
        model.scorer(model.vocabulary),
        [],
        [],
    )
    for place, word in zip(cuts.places, cuts.words, strict=True):
        number = np.searchsorted(test.offsets, place) - 1
        state = states_along(scorer, [test.sentence(number)[: place - test.offsets[number] - 1]])[
            -1:
        ]
        chances = np.exp(-scorer.distribution(state)[0].astype(float))
        chances /= 1 if model.normalised else chances.sum()
        listed = sorted(range(len(chances)), key=lambda id: -chances[id])[:7]
        ranks += [listed.index(word) + 1] if word in listed else []
        others = 26 + model.unknown_types - 1 - 7
        bets.append(chances[word] if word in listed else (1 - chances[listed].sum()) / others)
    game = eval.shannon(model, test, sentences=100, listed=7, seed=5, jobs=2).with_unknown
    assert (game.words, game.in_list, game.first, game.first_five) == (
        100,
        len(ranks),
        ranks.count(1),
        sum(rank < 6 for rank in ranks),
    )
    assert (game.mean_rank, game.shannon_ppl) == pytest.approx(
        (np.mean(ranks), math.exp(-np.log(bets).mean())), 1e-4
    )
