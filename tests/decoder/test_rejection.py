"""Grammars that can say no: with the bundled model on the demo's speech, and with CTC scores."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from relattice import core, decoder, lattices, lm

DEMO = Path(__file__).parents[2] / "recipes/demo_speech"
TOKENS = ["<blank>", "|", *"abcdefghijklmnopqrstuvwxyz"]
COMMANDS = lm.synbi(lm.Templates.parse("public <c> = stop | go | dial (one | two)+;"))


@pytest.fixture(scope="module")
def speech():
    """The demo's two shortest utterances. The first is the command."""
    return sorted(core.read_corpus(DEMO), key=lambda each: len(each.words))[:2]


@pytest.fixture
def grammar(speech, tmp_path):
    core.write_lines(tmp_path / "commands.txt", [" ".join(speech[0].words), "OPEN THE DOOR", "GO"])
    lm.save(lm.synbi(tmp_path / "commands.txt"), tmp_path / "commands.lm")
    return tmp_path / "commands.lm"


def test_a_wrong_command_has_a_low_confidence(speech, grammar):
    command, other = decoder.Recogniser(lm=grammar).transcribe_all(speech)
    assert min(word.confidence for word in command.words) > 0.9
    assert max(word.confidence for word in other.words) < 0.1


@pytest.mark.parametrize("mbr", [[], ["--mbr"]])
def test_stored_lattices_keep_the_doubt(speech, grammar, run, tmp_path, mbr):
    run("decode", speech[1].audio, "--lm", grammar, "-o", tmp_path / "x.lat")
    lines = run("lattice", "ctm", tmp_path / "x.lat", *mbr).out.splitlines()
    assert max(float(line.split()[5]) for line in lines) < 0.1


@pytest.mark.parametrize("command", ["transcribe", "decode"])
def test_other_speech_is_no_command_and_no_fault(speech, grammar, run, command):
    done = run(command, *(each.audio for each in speech), "--lm", grammar, "--reject")
    assert (done.status, done.err) == (0, "")
    found = {id: tuple(words) for id, *words in map(str.split, done.out.splitlines())}
    assert found == {speech[0].id: speech[0].words, speech[1].id: ()}


def test_vosks_unk_asks_for_rejection(speech, run, tmp_path):
    core.write_lines(tmp_path / "g.jsgf", ['public <c> = open the door | stop | "[unk]";'])
    done = run("transcribe", speech[1].audio, "--lm", tmp_path / "g.jsgf", "--format", "ctm")
    assert (done.status, done.out, done.err) == (0, "", "")


@pytest.mark.parametrize("knock", [0, 300, 3000])
def test_a_noise_is_no_command(grammar, knock):
    samples = np.random.default_rng(0).normal(0, 0.002, 16000)
    samples[6000 : 6000 + knock] *= 1 + 20 * np.hanning(knock)
    recogniser = decoder.Recogniser(contexts={"step": grammar}, reject=True).context("step")
    assert recogniser.transcribe(samples).words == ()


def test_without_a_grammar_there_is_a_warning(run, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(1600), 16000)
    text = lm.Text.of(["yes no", "no"])
    lm.save(lm.train_ngram(text, 2, smoothing="witten-bell"), tmp_path / "lm")
    done = run("transcribe", tmp_path / "a.wav", "--lm", tmp_path / "lm", "--reject")
    assert "--reject has no effect without a grammar" in done.err


def scores(text, pause=5):
    ids = [id for letter in text.replace(" ", "|") for id in (TOKENS.index(letter), 0)]
    return 12 * np.eye(len(TOKENS))[[0] * pause + ids + [0] * pause]


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ("stop", "stop"),
        ("dial two one", "dial two one"),
        ("what a day", ""),
        ("it", ""),
        ("dial two one two one seven two one two one two", ""),
        ("", ""),
    ],
)
@pytest.mark.parametrize("pause", [5, 500])
def test_ctc_rejects_by_the_worst_word(said, expected, pause):
    ctc = decoder.CtcDecoder(TOKENS, COMMANDS, reject=True)
    assert ctc.decode(scores(said, pause)).text == expected


def test_ctc_confidences_in_a_batch_and_after_rescoring():
    ctc = decoder.CtcDecoder(TOKENS, COMMANDS)
    right, wrong = ctc.decode_batch([scores("stop"), scores("stamps")])
    assert (right.text, wrong.text) == ("stop", "stop")
    assert right.words[0].confidence > 0.99 and wrong.words[0].confidence < 0.1
    (rescored,) = lattices.rescore([wrong.lattice], lm.word_loop(["stop", "go"]), quiet=True)
    assert lattices.timed_words(rescored)[0].confidence < 0.1
