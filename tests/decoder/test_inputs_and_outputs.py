"""The forms in which audio comes and results go, and what the commands say of doubtful options."""

import io
import json
import warnings
from string import ascii_lowercase

import numpy as np
import pytest
import soundfile

from relattice import acoustic, core, decoder, lm
from relattice.decoder.defaults import check_suits_lexicon


@pytest.fixture(scope="module")
def folder(tones, tmp_path_factory):
    """The models, two recordings, and a call that has one of them on each side."""
    folder = tmp_path_factory.mktemp("inputs")
    tones.model("lda").save(folder / "am")
    lm.save(tones.bigram, folder / "bigram.arpa")
    sides = [core.read_audio(each.audio) for each in tones.corpus("test").utterances[:2]]
    call = np.random.default_rng(0).normal(0, 0.003, (max(map(len, sides)), 2))
    for column, (name, samples) in enumerate(zip("ab", sides, strict=True)):
        soundfile.write(folder / f"{name}.wav", samples, 16000)
        call[: len(samples), column] = samples
    soundfile.write(folder / "call.wav", call, 16000)
    return folder


@pytest.fixture
def said(tones):
    return [" ".join(each.words) for each in tones.corpus("test").utterances[:2]]


@pytest.fixture
def command(run, folder, tmp_path, monkeypatch):
    """Runs `transcribe` or `decode` with the models, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: run(*words, "--model", folder / "am", "--lm", folder / "bigram.arpa")


def test_a_side_of_a_call_is_picked_or_the_sides_are_kept_apart(command, folder, said):
    call = folder / "call.wav"
    assert command("transcribe", call, "--channel", "right").out == f"{said[1]}\n"
    assert command("decode", call, "--channel", "1").out == f"call {said[0]}\n"
    apart = f"call-1 {said[0]}\ncall-2 {said[1]}\n"
    assert command("transcribe", call, "--channel", "each").out == apart


def test_audio_may_be_bytes_an_open_file_or_a_column(folder, said):
    recogniser = decoder.Recogniser(folder / "am", folder / "bigram.arpa")
    call = folder / "call.wav"
    samples, _ = soundfile.read(call)
    with call.open("rb") as file:
        for audio in (call, call.read_bytes(), file, samples):
            assert recogniser.transcribe(audio, channel="B").text == said[1]
    with pytest.raises(core.InputError, match="channel 3 is asked for, but the audio has 2"):
        recogniser.transcribe(samples, channel=3)


@pytest.mark.parametrize(("name", "id"), [("transcribe", ""), ("decode", "stdin ")])
def test_audio_may_come_from_standard_input(command, folder, said, monkeypatch, name, id):
    with (folder / "a.wav").open("rb") as file:
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(file))
        assert command(name, "-").out == f"{id}{said[0]}\n"
    mistyped = command(name, folder / "a.wav", "--chanel", "1")
    assert mistyped.status == 2 and 'unknown option "--chanel"' in mistyped.err


def test_decode_takes_several_files(command, folder, said, tmp_path):
    assert command("decode", folder / "a.wav", folder / "b.wav").out == "a {}\nb {}\n".format(*said)
    np.save("scores.npy", np.zeros((3, 3)))
    mixed = command("decode", folder / "a.wav", "scores.npy")
    assert mixed.status == 2 and "together with audio" in mixed.err


@pytest.mark.parametrize("name", ["transcribe", "decode"])
def test_speech_that_yields_no_words_gets_a_warning(command, folder, name):
    soundfile.write("faint.wav", core.read_audio(folder / "a.wav") * 1e-7, 16000, "FLOAT")
    done = command(name, "faint.wav", folder / "b.wav")
    assert done.status == 0 and "no words were found in 1 utterance: faint." in done.err


def test_the_name_of_a_transcript_decides_its_format(command, folder, said, tmp_path):
    for name in ("x.trn", "x.jsonl", "x.out"):
        assert command("transcribe", folder / "a.wav", "-o", name).status == 0
    assert (tmp_path / "x.trn").read_text() == f"{said[0]} (a)\n"
    assert json.loads((tmp_path / "x.jsonl").read_text())["text"] == said[0]
    assert (tmp_path / "x.out").read_text() == f"{said[0]}\n"
    refused = command("transcribe", folder / "a.wav", "-o", "x.docx")
    assert refused.status == 2 and not (tmp_path / "x.docx").exists()
    assert command("transcribe", folder / "a.wav", "-o", "x.csv", "--format", "txt").status == 0


@pytest.mark.parametrize(
    "arguments",
    [("align", "-o", "a.TextGrid"), ("align", "-o", "a.srt"), ("features", "-o", "a.npz")],
)
def test_a_name_that_promises_another_format_is_refused(
    run, tones, tmp_path, monkeypatch, arguments
):
    monkeypatch.chdir(tmp_path)
    refused = run("am", *arguments, tones.corpus("dev").path)
    assert refused.status == 2 and "this name promises" in refused.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["features", "align"])
def test_archives_may_be_named_as_in_kaldi(run, tones, folder, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    corpus = tones.corpus("dev")
    run("am", name, corpus.path, "--model", folder / "am", "-o", "ark,t,scp:x.txt,x.scp")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.scp", "x.txt"]
    assert [id for id, _ in acoustic.read_table("x.scp")] == [each.id for each in corpus]


@pytest.mark.parametrize(
    "option", [("--no-adapt",), ("--device", "cpu"), ("--to", "slf"), ("--words", "words.txt")]
)
def test_an_option_without_effect_gets_a_warning(command, folder, option):
    done = command("decode", folder / "a.wav", *option)
    assert done.status == 0 and option[0] in done.err and "no effect" in done.err


@pytest.mark.parametrize(
    ("letters", "word", "warning"),
    [
        (ascii_lowercase + "äß", "bär", "is English, but the tokens have ß, ä"),
        ("щюяж", "ящ", "English, so none is used"),
    ],
)
def test_the_english_model_is_not_used_for_other_tokens_in_silence(
    run, tmp_path, letters, word, warning
):
    tokens = ["<pad>", "|", "'", *letters]
    core.write_lines(tmp_path / "tokens.txt", tokens)
    np.save(tmp_path / "u.npy", 60 * np.eye(len(tokens))[[tokens.index(each) for each in word]])
    done = run("decode", tmp_path / "u.npy", "--tokens", tmp_path / "tokens.txt")
    assert done.out == f"u {word}\n" and warning in done.err


def test_nor_for_another_lexicon():
    model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
    welsh = acoustic.Lexicon.of([("bore", ["B", "AO", "R", "EH"]), ("da", ["D", "AA"])])
    with pytest.warns(core.InputWarning, match="is English, but the lexicon lacks"):
        check_suits_lexicon(decoder.bundled("bigram"), welsh)
    with warnings.catch_warnings(action="error"):
        check_suits_lexicon(decoder.bundled("bigram"), model.lexicon)
        check_suits_lexicon("own.arpa", welsh)
