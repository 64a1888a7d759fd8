"""Rescoring where lattices and model write words differently, and options that do nothing."""

import json
from dataclasses import replace

import pytest
from lattice_graphs import Scrambled, chain, sentence_cost

from relattice import lattices, lm
from relattice.core import InputWarning, Vocabulary
from relattice.lm.protocol import Context


def bigram(*sentences):
    text = lm.Text.of([sentence.split() for sentence in sentences] * 3)
    return lm.train_ngram(text, 2, smoothing="witten-bell")


def lm_cost(words, model):
    (lattice,) = lattices.rescore([chain("u", *({word: 0} for word in words.split()))], model)
    assert lattice.best_path().words == Vocabulary(words.split()).words[4:]
    return lattice.best_path().lm


pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")


@pytest.mark.parametrize(
    ("in_the_model", "in_the_lattice"),
    [
        ("große straße heißt", "GROSSE STRASSE HEISST"),
        ("GROSSE STRASSE HEISST", "große Straße heißt"),
        ("ışık izmir ılık", "IŞIK İZMİR ILIK"),
        ("IŞIK İZMİR ILIK", "ışık izmir ılık"),
        ("οδός προς", "ΟΔΌΣ ΠΡΟΣ"),
    ],
)
def test_words_in_another_case_cost_what_the_models_own_do(in_the_model, in_the_lattice):
    model = bigram(in_the_model)
    with pytest.warns(InputWarning, match="case is ignored"):
        cost = lm_cost(in_the_lattice, model)
    assert cost == pytest.approx(sentence_cost(model, in_the_model.split()), abs=1e-4)


@pytest.mark.filterwarnings("error::relattice.core.InputWarning", "ignore:the text is too small")
def test_a_lattice_file_with_accents_apart_meets_a_model_with_them_joined(tmp_path):
    model = bigram("caf\u00e9 \ud55c\uad6d")
    apart = "cafe\u0301 \u1112\u1161\u11ab\u1100\u116e\u11a8"
    (tmp_path / "a.nbest").write_text(json.dumps({"id": "u", "words": apart, "cost": 0}))
    (lattice,) = lattices.rescore(lattices.read(tmp_path / "a.nbest"), model)
    expected = sentence_cost(model, ["caf\u00e9", "\ud55c\uad6d"])
    assert lattice.best_path().lm == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("in_the_model", "in_the_lattice"),
    [("我 们 用 wifi 上 网", "我们 用wifi 上 网"), ("ฉัน กิน ข้าว", "ฉัน กินข้าว")],
)
def test_an_unspaced_word_costs_what_the_models_words_inside_it_do(in_the_model, in_the_lattice):
    model = bigram(in_the_model)
    with pytest.warns(InputWarning, match="scored each as the words that it is made of"):
        cost = lm_cost(in_the_lattice, model)
    assert cost == pytest.approx(sentence_cost(model, in_the_model.split()), abs=1e-4)


def test_a_written_word_costs_what_the_models_bare_word_does():
    model = bigram("the boat isn't red")
    with pytest.warns(InputWarning, match="scored each as the words that it is made of"):
        cost = lm_cost('The "boat," isn\'t red.', model)
    assert cost == pytest.approx(sentence_cost(model, ["the", "boat", "isn't", "red"]), abs=1e-4)


def test_an_initial_is_not_the_word_without_its_stop():
    model = bigram("a boat")
    with pytest.warns(InputWarning, match="scored them as <unk>: a."):
        assert lm_cost("a.", model) == pytest.approx(sentence_cost(model, ["<unk>"]) + 10)


def test_an_unspaced_word_with_an_unknown_character_is_one_unknown_word():
    model = bigram("我 们")
    with pytest.warns(InputWarning, match="scored them as <unk>: 他们"):
        assert lm_cost("他们", model) == pytest.approx(sentence_cost(model, ["<unk>"]) + 10)


@pytest.mark.parametrize("name", ["[unk]", "[UNK]", "<oov>", "<OOV>"])
def test_another_tools_name_for_an_unknown_word_is_not_free(name):
    model = bigram("a b")
    (lattice,) = lattices.rescore([chain("u", {name: 0})], model)
    assert lattice.best_path().lm == pytest.approx(sentence_cost(model, ["<unk>"]))


def test_utterances_of_a_recording_are_in_the_order_of_their_start_times():
    seen = []

    class Listening(Scrambled):
        contextual = True

        def scorer(self, vocabulary):
            scorer = super().scorer(vocabulary)
            start = scorer.start
            scorer.start = lambda contexts: seen.extend(contexts) or start(contexts)
            return scorer

    words = Vocabulary("abc")
    given = [
        chain(word, {word: 0}, vocabulary=words, recording="talk", start_time=time)
        for word, time in [("c", 20.0), ("a", 0.5), ("b", 7.0)]
    ]
    list(lattices.rescore(given, Listening(1), jobs=1))
    assert all(isinstance(context, Context) for context in seen)
    assert [list(context.sentences) for context in seen] == [[["a"], ["b"]], [], [["a"]]]


@pytest.mark.parametrize("lm_apart", [True, False])
def test_a_costly_stack_adds_to_the_old_costs_as_a_cheap_one_does(lm_apart):
    costly = Scrambled(2)
    costly.is_costly = True
    lattice = replace(chain("u", {"a": 0}, {"b": 0}, lm_apart=lm_apart), lm=[3, 4, 0])
    costs = []
    for second in (Scrambled(2), costly):
        stack = lm.Stack([Scrambled(1), second], [0.5, 0.5])
        (rescored,) = lattices.rescore([lattice], stack, graph_cost="add")
        assert list(rescored.columns) == ["acoustic", "lm", "other"]
        costs.append(rescored.best_path().lm)
    assert costs[0] > 7
    assert costs[1] == pytest.approx(costs[0])


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lattices.write("a.lat", [chain("u", {"a": 0, "b": 1})])
    lm.save(bigram("a b"), "model")
    (tmp_path / "recordings").write_text("u talk\n")
    (tmp_path / "text").write_text("u a\n")


@pytest.mark.parametrize(
    "command",
    [
        "rescore a.lat --lm model --duration-weight 0.4",
        "rescore a.lat --lm model --recordings recordings",
        "rescore a.lat --lm model --no-context",
        "rescore a.lat --lm model --graph-cost replace",
        "rescore a.lat --lm model --mbr -o b.lat",
        "tune a.lat --ref text --lm model --recordings recordings",
        "tune a.lat --ref text --device cpu",
        "rescore a.lat --lm model --device cpu",
    ],
)
def test_an_option_that_does_nothing_is_pointed_out(files, run, command):
    outcome = run(*command.split())
    assert (outcome.status, "no effect" in outcome.err) == (0, True)


@pytest.mark.parametrize(
    "command",
    [
        "rescore a.lat --lm model -o out.png",
        "rescore a.lat --lm model --hyp out.docx",
        "tune a.lat --ref text --lm model -o out.arpa",
        "tune a.lat --ref text --lm model -o out.json",
    ],
)
def test_an_output_whose_name_promises_another_format_is_refused(files, run, tmp_path, command):
    outcome = run(*command.split())
    assert (outcome.status, "promises" in outcome.err) == (2, True)
    assert not list(tmp_path.glob("out.*"))
