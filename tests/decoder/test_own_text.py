"""`--text` with HMMs, `lm train domain`, and hot words that change with each call or utterance."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plain_lm import costs

from relattice import core, decoder, eval, lattices, lm, recipes
from relattice.core import InputError, InputWarning
from relattice.decoder.domain import cache, mixing
from relattice.decoder.domain.own_lists import Runs
from relattice.lm.combination.domain import DomainModel, OpenMixture
from relattice.lm.combination.hot_words import as_boosts

SPEECH = core.read_corpus(Path(recipes.__file__).with_name("demo_speech"))
pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def prose(tones):
    """The tones' text as people write it. The acoustic model is in "am"."""
    tones.model("lda").save(Path("am"))
    lines = (tones.data / "text.txt").read_text().splitlines()
    core.write_lines("prose.txt", [f"{line.capitalize()}." for line in lines])
    return "prose.txt"


@pytest.fixture(scope="module")
def homophones(tones):
    """A recogniser that writes TEA for TEE and KEYS for QUAYS, and utterances with either."""
    model = tones.model("lda")
    lexicon = model.lexicon.extended([("TEE", ("T", "IY")), ("QUAYS", ("K", "IY", "Z"))])
    recogniser = decoder.Recogniser(model, tones.bigram, lexicon=lexicon)
    spoken = [each for each in tones.corpus("train") if {"TEA", "KEYS"} <= set(each.words)]
    return recogniser, spoken[:5]


def test_text_and_the_saved_model_give_the_same_lattices(run, tones, prose):
    test = tones.corpus("test")
    assert run("lm", "train", "domain", prose, "--model", "am", "-o", "prose.lm").status == 0
    for name, options in {"text": ("--text", prose), "saved": ("--lm", "prose.lm")}.items():
        done = run("decode", test.path, "--model", "am", *options, "-o", f"{name}.lat")
        assert done.status == 0, done.err
    assert len(list(Path("cache/text-models").iterdir())) == 1
    for first, second in zip(lattices.read("text.lat"), lattices.read("saved.lat"), strict=True):
        assert np.array_equal(first.lm, second.lm)
    words = {each.id: each.best_path().words for each in lattices.read("text.lat")}
    assert eval.score(test, words).wer < 10


def test_a_tuned_model_still_searches_with_its_bigram(run, tones, prose):
    dev = tones.corpus("dev").path
    assert run("lm", "train", "domain", prose, "--model", "am", "-o", "prose.lm").status == 0
    assert run("decode", dev, "--model", "am", "--lm", "prose.lm", "-o", "dev.lat").status == 0
    assert run("tune", "dev.lat", "--ref", dev, "--lm", "prose.lm", "-o", "tuned.lm").status == 0
    plan = decoder.Recogniser("am", "tuned.lm")._plan
    assert plan.search_lm.is_bigram
    assert plan.final_lm.settings.lm_scale == lm.load("tuned.lm").settings.lm_scale


def test_a_small_text_adds_its_words_to_general_english():
    utterance = min(SPEECH, key=lambda each: len(each.words))
    core.write_lines("prose.txt", ["Zorblatt sold 3 quibbets for $20.", "Zorblatt is glad."])
    with pytest.warns(InputWarning, match=r"guessed from the spelling: ZORBLATT \(Z"):
        recogniser = decoder.Recogniser(text="prose.txt")
    assert {"QUIBBETS", "TWENTY", "WHEREFORE"} <= set(recogniser._plan.search_lm.vocabulary)
    words = recogniser.transcribe(utterance.audio).text
    assert eval.score([utterance.words], [words]).wer < 20


def test_the_weight_grows_with_the_text_and_leaves_room_for_general_english():
    weights = [mixing.text_weight(10**power) for power in range(10)]
    assert weights == sorted(weights)
    assert 0 < weights[0] < 0.1 and 0.5 <= weights[-1] < 1


def topic_model(text, general):
    parts = [lm.train_ngram(lm.Text.of(sentences), 2) for sentences in (text, general)]
    first_pass = lm.merge(OpenMixture(parts, [0.9, 0.1]))
    return DomainModel(parts, [0.9, 0.1], first_pass, off_topic=[0.02, 0.98])


def test_a_sentence_costs_what_it_would_if_its_topic_were_drawn_first():
    model = topic_model(["a b c", "a b a", "c b x"], ["c a c", "b b a y", "c c"])
    lm.save(model, "topic.lm")
    for sentence in "a b", "c a c", "b x", "y c":
        on_topic, off_topic = (
            np.exp(-sum(costs(OpenMixture(model.parts, weights), [sentence])))
            for weights in (model.weights, model.off_topic)
        )
        expected = -np.log((on_topic + off_topic) / 2)
        assert sum(costs(lm.load("topic.lm"), [sentence])) == pytest.approx(expected, abs=0.1)


def test_new_words_stay_rare_off_the_topic_and_all_sum_to_1():
    model = topic_model(["a b x"], ["c a c", "b b a y", "c c"])
    general = model.reweighted([0, 1])
    assert costs(general, ["x"])[0] > costs(general, ["unheard"])[0] + 9
    for each in model, model.first_pass:
        scorer = each.scorer(model.vocabulary)
        _, states = scorer.advance(scorer.start([lm.Context()]), model.vocabulary.ids(["a"]))
        assert np.exp(-scorer.distribution(states)).sum() == pytest.approx(1, abs=1e-4)


def test_another_language_is_read_in_it_and_stands_alone(prose):
    core.write_lines("de.txt", ["The cat sat 3."])
    model = decoder.train_domain("de.txt", "am", language="de")
    assert set(model.vocabulary.words[4:]) == {"THE", "CAT", "SAT", "DREI"}
    with pytest.warns(InputWarning, match="name its language with --language"):
        decoder.train_domain(prose, "am")


def test_a_stored_domain_model_of_version_1_opens():
    model = lm.load(Path(__file__).parents[1] / "lm/stored/version-1-domain.lm.xz")
    text = lm.Text.of(["a b c", "a b a", "c b"])
    parts = [lm.train_ngram(text, 3), lm.train_ngram(text, 1)]
    expected = DomainModel(parts, [3, 1], lm.train_ngram(text, 2), off_topic=[1, 9])
    assert lm.perplexity(model, text).ppl == pytest.approx(lm.perplexity(expected, text).ppl)
    assert model.first_pass.order == 2
    with pytest.raises(ValueError, match="needs a bigram"):
        DomainModel(model.parts, model.weights, model.parts[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--text prose.txt --lm pieces.lm", "either --text or --lm"),
        ("--text absent.txt", "absent.txt: no such file"),
        ("--text empty.txt", "empty.txt"),
        ("--text prose.txt -o prose.txt", "is also an input"),
        ("--lm pieces.lm", "over a network's tokens"),
    ],
)
def test_what_cannot_work_is_refused(run, tones, prose, options, message):
    Path("empty.txt").touch()
    lm.save(lm.train_ngram(lm.Text.of(["\u0120the \u0120c at"]), 2), "pieces.lm")
    done = run("transcribe", tones.corpus("test").path, "--model", "am", *options.split())
    assert done.status == 2
    assert message in done.err


def test_hmms_do_not_take_the_scale_of_a_network(tones, prose):
    model = decoder.train_domain(prose, "am").with_settings(lm_scale=0.8)
    with pytest.warns(InputWarning, match="0.8 suits a CTC network"):
        recogniser = decoder.Recogniser("am", model)
    lattice = next(iter(recogniser.decode(tones.corpus("test"))))
    assert lattice.scales.lm_scale == recogniser.model.lm_scale


@pytest.mark.parametrize("text", ["\u0120the \u0120c at", "\u2581the \u2581c a t \u2581 a t"])
def test_ctc_refuses_another_networks_tokens(text):
    pieces = lm.train_ngram(lm.Text.of([text]), 2)
    with pytest.raises(InputError, match="lm train domain"):
        decoder.CtcDecoder(["<blank>", "|", *"aceht"], pieces)


def test_a_saved_model_serves_a_ctc_networks_scores_as_its_text_does(run):
    tokens = ["<blank>", "\u2581the", "\u2581c", "\u2581s", *"aiot"]
    core.write_lines("tokens.txt", tokens)
    core.write_lines("prose.txt", ["The cot sat.", "The cot."] * 50)
    scores = 9.0 * np.eye(len(tokens))[[1, 2, 4, 7]]
    scores[2, tokens.index("o")] = 8.8
    np.save("a.npy", scores)
    done = run("lm", "train", "domain", "prose.txt", "--tokens", "tokens.txt", "-o", "prose.lm")
    assert done.status == 0, done.err
    heard = [
        run("decode", "a.npy", "--tokens", "tokens.txt", *options.split()).out
        for options in ("--lm none", "--text prose.txt", "--lm prose.lm")
    ]
    assert heard == ["a the cat\n", "a the cot\n", "a the cot\n"]


def test_hot_words_change_with_each_call(homophones):
    recogniser, (utterance, *_) = homophones

    def heard(recogniser, **arguments):
        words = recogniser.transcribe(utterance.audio, **arguments).text.split()
        return set(words) & {"TEE", "QUAYS"}

    tee = recogniser.with_hot_words({"tee": 30})
    assert heard(tee) == {"TEE"}
    assert heard(tee, hot_words={"quays": 30}) == {"TEE", "QUAYS"}
    assert heard(pickle.loads(pickle.dumps(tee))) == {"TEE"}
    assert heard(tee.with_hot_words({"quays": 30})) == {"QUAYS"}
    assert heard(tee.with_hot_words(None)) == heard(recogniser) == set()


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_utterance_gets_its_own_list_and_no_other(homophones, jobs):
    recogniser, spoken = homophones
    lists = [("tee",), ("quays",), ("tee", "quays"), (), ("tee",)]
    listed = [replace(each, hot_words=own) for each, own in zip(spoken, lists, strict=True)]
    lost = replace(listed[0], id="lost", audio=Path("absent.wav"))
    corpus = core.Corpus((*listed, lost))

    transcripts = recogniser.transcribe_all(corpus, jobs)
    for transcript, each in zip(transcripts, listed, strict=True):
        assert transcript == recogniser.transcribe(each.audio, hot_words=each.hot_words)
    found = recogniser.decode(corpus, jobs)
    by_id = {lattice.id: lattice for lattice in found}
    for each in listed:
        same_speakers = core.Corpus(tuple(spoken))
        expected = recogniser.with_hot_words(each.hot_words).decode(same_speakers, 1)
        (twin,) = (lattice for lattice in expected if lattice.id == each.id)
        assert np.array_equal(by_id[each.id].lm, twin.lm)
        known = set(by_id[each.id].vocabulary) & {"TEE", "QUAYS"}
        assert known == {entry.upper() for entry in each.hot_words}
    assert [each.id for each in transcripts.skipped + found.skipped] == ["lost", "lost"]


@pytest.mark.parametrize("jobs", [1, 3])
def test_runs_keep_their_order_and_sum_up_their_warnings(jobs):
    def recogniser_with(entries):
        if entries:
            core.errors.warn(f"about {entries[0]}")
        return entries

    lists = [(name,) if name != "-" else () for name in "aaaab-cdefg--hhi" * 4]
    runs = Runs(recogniser_with, jobs, is_multithreaded=False)

    def work(entries, run, jobs):
        return [(number, entries) for number in run]

    with pytest.warns(InputWarning) as caught:
        assert list(runs.map(work, range(len(lists)), lists.__getitem__)) == list(enumerate(lists))
    assert [str(each.message)[:7] for each in caught] == [
        "about a",
        "about b",
        "about c",
        "the utt",
    ]
    assert "6 more warnings" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl", json.dumps({"audio": "a.wav", "hot_words": ["Inge Thulin", " EMEA", ""]})),
        ("a.jsonl", json.dumps({"audio": "a.wav", "Hotwords": "Inge Thulin, EMEA"})),
        ("a.csv", 'audio,hot_words\na.wav,"Inge Thulin, EMEA"'),
        ("a.csv", "audio,Hot Words\na.wav,Inge Thulin;EMEA;"),
        ("a.csv", "audio,hot_words\na.wav,Inge Thulin\uff0cEMEA"),
        ("a.csv", 'audio,hot_words\na.wav,"Inge Thulin\nEMEA"'),
        ("a.csv", "audio,hot_words\na.wav,\"['Inge Thulin', 'EMEA']\""),
        ("a.tsv", "audio\thot_words\na.wav\tInge Thulin|EMEA"),
        ("a.tsv", 'audio\thot_words\na.wav\t["Inge Thulin", "EMEA"]'),
    ],
)
def test_a_manifest_lists_hot_words_in_many_ways(name, content):
    Path(name).write_text(content, "utf-8")
    (utterance,) = core.read_corpus(name)
    assert utterance.hot_words == ("Inge Thulin", "EMEA")


@pytest.mark.parametrize("value", [{"EMEA": 3}, [["EMEA", 3]], ["\ud800"]])
def test_other_values_under_hot_words_are_refused(value):
    rows = [{"audio": "a.wav", "hot_words": None}, {"audio": "b.wav", "hot_words": value}]
    Path("a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    with pytest.raises(InputError, match=r"a\.jsonl:2: "):
        core.read_corpus("a.jsonl")


def test_a_recogniser_with_other_hot_words_shares_its_models(homophones):
    recogniser, _ = homophones
    assert recogniser.with_hot_words(["tee"]).model is recogniser.model


@pytest.mark.parametrize("command", ["transcribe --format trn -o", "decode -o all.lat --hyp"])
def test_the_commands_write_an_utterances_own_sounds_in_it_alone(run, prose, homophones, command):
    first, second, *_ = homophones[1]
    rows = [f"a,{first.audio},T&Co = tea", f"b,{second.audio},"]
    core.write_lines("speech.csv", ["id,audio,hot_words", *rows])
    done = run(*command.split(), "out.trn", "speech.csv", "--model", "am", "--text", prose)
    assert done.status == 0, done.err
    words = core.read_transcripts("out.trn")
    assert "T&Co" in words["a"] and "TEA" not in words["a"]
    assert "TEA" in words["b"] and "T&Co" not in words["b"]


def test_a_name_that_may_have_lost_its_number_gets_a_warning():
    core.write_lines("hot.txt", ["Dowson", "Windows 11", "Boeing 747", "iPhone 15: 8", "uh -3"])
    with pytest.warns(InputWarning, match="a boost in 'Windows 11'. Write \"Windows:11\""):
        assert set(as_boosts("hot.txt")) == {"Dowson", "Windows", "Boeing 747", "iPhone 15", "uh"}
