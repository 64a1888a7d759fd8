"""Context across utterances, and stacks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from lattice_graphs import (
    all_paths,
    chain,
    cost_of,
    random_lattice,
    sentence_cost,
    words_of,
    write_text,
)

from relattice import lattices, lm
from relattice.core import InputError, Vocabulary
from relattice.lattices import Scales, batch
from relattice.lm.states import ContextNumbers

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")
WORDS = Vocabulary("abcdefgh")


class Listener(lm.LanguageModel):
    vocabulary, history, contextual = WORDS, 0, True

    def __init__(self):
        self.contexts = []

    def scorer(self, vocabulary):
        scorer = ContextNumbers()
        start = scorer.start
        scorer.start = lambda contexts: self.contexts.extend(contexts) or start(contexts)
        return scorer


def heard(ids, recording=None, **options):
    """For utterances that say a, b, c and so on: the sentences and words in each one's context."""
    given = [
        chain(id, {word: 0, "h": np.log(3)}, vocabulary=WORDS, recording=recording)
        for id, word in zip(ids, "abcdefg", strict=False)
    ]
    found = list(lattices.rescore(given, model := Listener(), jobs=1, **options))
    assert [each.id for each in found] == ids
    assert all(
        each == pytest.approx(0.75)
        for context in model.contexts
        for each in (context.heard or {}).values()
    )
    return [
        ("".join(words[0] for words in each.sentences), "".join(sorted(each.word_counts())))
        for each in model.contexts
    ]


@pytest.mark.parametrize("arcs", [1, 7, 1000])
def test_an_utterance_hears_the_rest_of_its_recording_and_never_itself(monkeypatch, arcs):
    monkeypatch.setattr(batch, "BATCH_ARCS", arcs)
    ids = ["1-1-0000", "1-1-0001", "1-1-0002", "1-2-0000", "1-2-0001", "other"]
    assert heard(ids) == [("", "bc"), ("a", "ac"), ("ab", "ab"), ("", "e"), ("d", "d"), ("", "")]
    listed = {
        "other": "x",
        "1-2-0000": "x",
        "1-1-0001": "y",
        "absent": "y",
        "1-1-0000": "x",
        "1-2-0001": "y",
    }
    with pytest.warns(UserWarning, match="no recording is listed for 1 lattice: 1-1-0002"):
        assert heard(ids, recordings=listed) == [
            ("fd", "df"),
            ("", "e"),
            ("", ""),
            ("f", "af"),
            ("b", "b"),
            ("", "ad"),
        ]
    assert heard(ids, contexts={}) == [("", "")] * 6
    assert (
        heard(["2024-01-05", "2024-01-06"])
        == heard(["1-1-0000", "1-1-0001"], recording="")
        == [("", "")] * 2
    )
    with pytest.warns(UserWarning, match="repeated or not adjacent"):
        assert heard(["1-1-0000", "1-1-0000"]) == [("", "")] * 2
    assert heard(["x", "y"], recording="one") == [("", "b"), ("a", "a")]


def test_recordings_from_a_list_from_segments_and_from_a_corpus(tmp_path, tones):
    for text in (
        "u1 r1\n\nu2\tr2\r\n",
        "u1 r1 0.0 1.5\nu2 r2 0 3\n",
        "\ufeffu1,r1\nu2;r2\n",
        '"u1","r1"\nu2, r2',
    ):
        (tmp_path / "list").write_text(text, encoding="utf-8")
        assert lattices.read_recordings(tmp_path / "list") == {"u1": "r1", "u2": "r2"}
    assert lattices.read_recordings(tones.data / "LibriSpeech/dev")["7-1-0002"] == "7-1"
    (tmp_path / "list").write_text("late r 20 30\nearly r 0 9\nother\tmy talk.wav\n")
    assert list(lattices.read_recordings(tmp_path / "list").items()) == [
        ("early", "r"),
        ("other", "my talk.wav"),
        ("late", "r"),
    ]
    (tmp_path / "list").write_text("u1 r1\nu2\n")
    with pytest.raises(InputError, match=':2: expected "utterance recording"'):
        lattices.read_recordings(tmp_path / "list")


def test_recordings_and_durations_survive_our_archive(tmp_path):
    given = [
        replace(
            each := random_lattice(seed), durations=each.acoustic / 2, recording=f"r{seed // 2}"
        )
        for seed in range(5)
    ]
    lattices.write(tmp_path / "some.lat", given)
    for before, after in zip(given, lattices.read(tmp_path / "some.lat"), strict=True):
        assert after.recording == before.recording and np.array_equal(
            after.durations, before.acoustic / 2
        )


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    text = lm.read_text(write_text(tmp_path_factory.mktemp("lm") / "text"))
    trigram, association = (
        lm.train_ngram(text),
        lm.train_association(text, least_count=2, delta=0.2),
    )
    return {
        "integrated": lm.integrate(trigram, association, gain=0.7),
        "classes": lm.train_classes(text, 2, 4),
        "distant trigram": lm.train_skip(text, 2, 3),
        "improved trigram": lm.train_improved_trigram(text, text, similar=["ab"]),
        "LMA'": lm.train_lma(text, text, 3, prime=True),
        "phrases": lm.train_phrase_model(text, 6, by="count"),
        "broadcast news": lm.train_broadcast([text], text.part(0, 20), text.part(20, 40)),
    }


@pytest.mark.parametrize(
    "kind",
    [
        "integrated",
        "classes",
        "distant trigram",
        "improved trigram",
        "LMA'",
        "phrases",
        "broadcast news",
    ],
)
def test_each_model_finds_the_path_that_brute_force_does(models, kind):
    model, given = models[kind], [random_lattice(seed) for seed in range(25)]
    exact, wide = (
        lattices.rescore(given, model, beam=1000, merge=merge) for merge in (False, True)
    )
    for before, *after in zip(given, exact, wide, strict=True):
        bare = replace(before, lm=np.zeros(before.arc_count))
        costs = [
            cost_of(bare, arcs) + 2 * sentence_cost(model, words_of(bare, arcs, True))
            for arcs in all_paths(bare)
        ]
        assert sorted(cost_of(after[0], arcs) for arcs in all_paths(after[0])) == pytest.approx(
            sorted(costs), abs=1e-3
        )
        assert after[1].best_path().cost == pytest.approx(min(costs), abs=1e-2)


def test_a_stack_brings_its_scales_and_weighs_the_other_costs_and_durations(models):
    parts = models["classes"], models["distant trigram"]
    stack = lm.Stack(
        parts, [0.7, -0.2], offset=0.3, other_weight=0.5, duration_weight=2, lm_scale=3
    )
    given = [
        replace(each := random_lattice(seed), durations=each.acoustic[::-1]) for seed in range(10)
    ]
    once = list(lattices.rescore(given, stack))
    for before, *after in zip(given, once, lattices.rescore(once, stack), strict=True):

        def cost(arcs, lattice=before):
            words = words_of(lattice, arcs, True)
            language = (
                0.7 * sentence_cost(parts[0], words)
                - 0.2 * sentence_cost(parts[1], words)
                + 0.3 * (len(words) + 1)
            )
            rest = 0.5 * lattice.other[arcs].sum() + 2 * lattice.durations[arcs].sum()
            return (
                lattice.acoustic[arcs].sum()
                + 3 * (language + rest)
                + 0.5 * np.count_nonzero(lattice.words[arcs])
            )

        assert after[0].scales == Scales(3, 0.5)
        assert [each.best_path().cost for each in after] == pytest.approx(
            [min(map(cost, all_paths(before)))] * 2, abs=1e-3
        )


def test_the_limit_on_histories_holds_where_every_path_is_impossible(models):
    cache = lm.train_cache(lm.Text.of(["a b c d"]), 1)
    for before in map(random_lattice, range(25)):
        with warnings.catch_warnings(action="ignore"):
            assert (
                next(lattices.rescore([before], cache, max_states=1)).arc_count == before.arc_count
            )
