"""The bundled recogniser on the demo's synthetic speech, and the commands around it."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from relattice import core, decoder, eval, lattices, lm, recipes
from relattice.lattices import TimedWord

SPEECH = core.read_corpus(Path(recipes.__file__).with_name("demo_speech"))
FIRST = SPEECH.utterances[0]


@pytest.fixture(scope="module")
def recogniser():
    return decoder.Recogniser()


@pytest.fixture
def tone_options(tones, tmp_path):
    tones.model("lda").save(tmp_path / "am")
    lm.save(tones.bigram, tmp_path / "bigram.arpa")
    return "--model", tmp_path / "am", "--lm", tmp_path / "bigram.arpa"


def errors(reference, words):
    return eval.score({"a": reference}, {"a": words}).wer


def test_all_bundled_files_are_under_45_mb():
    files = {*decoder.bundled("acoustic").iterdir(), *SPEECH.path.iterdir()}
    assert sum(file.stat().st_size for file in files) < 45e6


def test_the_default_vocabulary_has_present_day_words_and_those_of_the_books(recogniser):
    (lattice,) = recogniser.decode(core.Corpus((FIRST,)))
    assert all(word in lattice.vocabulary for word in ("INTERNET", "SOFTWARE", "TRILLION"))
    assert set(lm.load(decoder.bundled("stack")).vocabulary) < set(lattice.vocabulary)
    assert lattice.vocabulary == lm.load(decoder.bundled("bigram")).vocabulary


def test_any_rate_and_channel_count_is_transcribed(tmp_path, run):
    samples = soxr.resample(core.read_audio(FIRST.audio), 16000, 44100)
    soundfile.write(tmp_path / "any.wav", np.column_stack([samples, samples / 2]), 44100)
    done = run("transcribe", tmp_path / "any.wav")
    assert (done.status, done.err) == (0, "")
    assert errors(FIRST.words, done.out) < 20


def test_a_long_recording_keeps_its_words_and_their_times(recogniser):
    utterances = SPEECH.by_speaker()["john"] * 2
    gaps = [np.zeros(16000 * 40 * (number == 3), np.float32) for number in range(len(utterances))]
    parts = [
        np.concatenate([gap, core.read_audio(each.audio)])
        for gap, each in zip(gaps, utterances, strict=True)
    ]
    transcript = recogniser.transcribe(np.concatenate(parts))
    ends = np.cumsum([len(part) for part in parts]) / 16000
    heard = {number: [] for number in range(len(parts))}
    for word in transcript.words:
        heard[int(np.searchsorted(ends, word.start + word.duration / 2))].append(word.word)
    assert eval.score([each.words for each in utterances], list(heard.values())).wer < 20
    assert all(0 <= word.confidence <= 1 for word in transcript.words)
    assert transcript.duration == pytest.approx(ends[-1], abs=0.03)


@pytest.mark.parametrize(
    "samples", [np.zeros(48000), np.random.default_rng(0).normal(0, 0.1, 48000), np.zeros(9)]
)
def test_silence_and_steady_noise_have_no_words(recogniser, samples):
    with pytest.warns(core.InputWarning, match="no words were found"):
        assert recogniser.transcribe(samples).words == ()


def test_a_stream_gives_words_on_the_way_and_ends_as_transcribe_does(recogniser):
    samples = (soxr.resample(core.read_audio(FIRST.audio), 16000, 48000) * 32767).astype(np.int16)
    stream = recogniser.stream(48000)
    partial = [stream.accept(chunk) for chunk in np.array_split(samples, 23)]
    assert partial[0] == () and 2 < len(partial[14]) < len(partial[-1])
    assert errors(FIRST.words, partial[-1]) < 50
    assert stream.finish().text == recogniser.transcribe(samples, 48000).text
    with pytest.raises(core.InputError, match="finished"):
        stream.accept(samples)


def test_words_outside_the_lexicon_are_spelled_out_and_recognised():
    words = ["Kaptin" if word == "CAPTAIN" else word.lower() for word in FIRST.words]
    with pytest.warns(core.InputWarning) as heard:
        recogniser = decoder.Recogniser(lm=lm.train_ngram(lm.Text.of(words), 1))
    assert any(
        re.search(r"guessed from the spelling: Kaptin \(K AE P T", str(each.message))
        for each in heard
    )
    assert "Kaptin" in recogniser.transcribe(FIRST.audio).text.split()


def test_subtitles_break_at_pauses_and_keep_words_as_text():
    words = (
        TimedWord("<b>", 3599.5, 0.25, 1.0),
        TimedWord("R&D", 3599.75, 0.5, 0.5),
        TimedWord("x", 3602, 0.1, 0.25),
    )
    transcript = decoder.Transcript("a", words, 3603)
    cues = (
        "00:59:59.500 --> 01:00:00.300\n&lt;b&gt; R&amp;D\n\n",
        "01:00:02.000 --> 01:00:02.800\nx\n\n",
    )
    assert transcript.vtt() == "WEBVTT\n\n" + "".join(cues)
    assert transcript.srt() == html.unescape(f"1\n{cues[0]}2\n{cues[1]}".replace(".", ","))
    assert transcript.ctm().splitlines()[1] == "a 1 3599.75 0.50 R&D 0.500"


def test_one_bad_file_does_not_stop_the_others(tones, tone_options, tmp_path, run):
    good = tones.corpus("test").utterances[0]
    (tmp_path / "empty.wav").touch()
    done = run(
        "transcribe",
        tmp_path / "empty.wav",
        good.audio,
        tmp_path / "gone.wav",
        "--format",
        "json",
        *tone_options,
    )
    assert (done.status, json.loads(done.out)["text"]) == (3, " ".join(good.words))
    assert re.search(
        r"2 utterances skipped:\n.*empty.wav: the audio file is empty\n.*gone.wav: no such file",
        done.err,
    )
    alone = run("transcribe", tmp_path / "empty.wav", "-o", tmp_path / "out.txt", *tone_options)
    assert alone.status == 2 and "is empty" in alone.err and not (tmp_path / "out.txt").exists()


def test_decoding_does_not_depend_on_the_workers(tones, tone_options, tmp_path, run):
    tones.model("sat").save(tmp_path / "am")
    for jobs in (1, 3):
        assert (
            run(
                "decode",
                tones.corpus("test").path,
                "-o",
                tmp_path / f"{jobs}.lat",
                "-j",
                jobs,
                *tone_options,
            ).status
            == 0
        )
    assert (tmp_path / "1.lat").read_bytes() == (tmp_path / "3.lat").read_bytes()


def test_an_archive_of_log_likelihoods_decodes_as_its_audio_does(
    tones, tone_options, tmp_path, run
):
    corpus = tones.corpus("test").path
    run(
        "am",
        "features",
        corpus,
        "--kind",
        "loglikes",
        *tone_options[:2],
        "-o",
        tmp_path / "a.ark",
        "--scp",
        tmp_path / "a.scp",
    )
    run("decode", corpus, "-o", tmp_path / "audio.lat", *tone_options)
    run("decode", tmp_path / "a.scp", "-o", tmp_path / "scores.lat", *tone_options)
    from_audio, from_scores = (
        [each.best_path() for each in lattices.read(tmp_path / name)]
        for name in ("audio.lat", "scores.lat")
    )
    assert [path.words for path in from_scores] == [path.words for path in from_audio]
    assert [path.cost for path in from_scores] == pytest.approx(
        [path.cost for path in from_audio], abs=0.1
    )
    assert (
        "also an input"
        in run("decode", tmp_path / "a.scp", "-o", tmp_path / "a.ark", *tone_options).err
    )
    (tmp_path / "a.scp").write_text(
        f"lost {tmp_path / 'gone.ark'}:5\n" + (tmp_path / "a.scp").read_text()
    )
    partly = run("decode", tmp_path / "a.scp", *tone_options)
    assert (partly.status, len(partly.out.splitlines())) == (
        3,
        8,
    ) and "gone.ark: no such file" in partly.err
    run("am", "features", corpus, "-o", tmp_path / "mfcc.ark")
    wrong = run("decode", tmp_path / "mfcc.ark", *tone_options)
    assert wrong.status == 2 and "a column for each of the model's" in wrong.err


def test_align_writes_a_ctm_and_spares_its_inputs(tones, tone_options, run):
    corpus = tones.corpus("test")
    lines = [
        line.split() for line in run("am", "align", corpus.path, *tone_options[:2]).out.splitlines()
    ]
    assert [(line[0], line[4]) for line in lines] == [
        (each.id, word) for each in corpus for word in each.words
    ]
    for output in (next(corpus.path.rglob("*.trans.txt")), tone_options[1] / "acoustic.model"):
        refused = run("am", "align", corpus.path, *tone_options[:2], "-o", output)
        assert refused.status == 2 and "also an input" in refused.err
