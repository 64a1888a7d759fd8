"""`relattice align` on the demo's synthetic speech joined into a chapter, and on made-up scores."""

import csv
import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from relattice import acoustic, core, decoder
from relattice.core.corpus.textgrids import read_tiers
from relattice.core.io.subtitles import subtitle_cues
from relattice.decoder.alignment.subtitles import subtitles
from relattice.decoder.alignment.texts import AlignedWord, Language, read_written, slots_of

DEMO = core.read_corpus(Path(__file__).parents[2] / "recipes/demo_speech")
FOREIGN = "Purple zebras seldom juggle, whatever Professor Quigley's 12 textbooks claim."
LETTERS = ["<pad>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


@pytest.fixture(scope="module")
def aligner():
    return decoder.Aligner()


@pytest.fixture(scope="module")
def chapter(tmp_path_factory, aligner):
    """Five sentences. The text lacks the second, and has a foreign one before the last."""
    folder = tmp_path_factory.mktemp("chapter")
    said = DEMO.utterances[:5]
    samples = [np.pad(core.read_audio(each.audio), 4000) for each in said]
    soundfile.write(folder / "chapter.wav", np.concatenate(samples), 16000)
    prose = [f'"{" ".join(each.words).capitalize()}."' for each in said]
    lines = [prose[0], prose[2], "—", prose[3], FOREIGN, prose[4]]
    core.write_lines(folder / "chapter.txt", lines)
    return SimpleNamespace(
        audio=folder / "chapter.wav",
        text=folder / "chapter.txt",
        said=said,
        prose=prose,
        lines=lines,
        starts=np.cumsum([0, *map(len, samples)]) / 16000,
        aligned=aligner.align(folder / "chapter.wav", folder / "chapter.txt"),
    )


def test_spoken_words_have_the_times_of_a_forced_alignment_of_each_sentence(chapter):
    model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
    forced = list(acoustic.align(core.Corpus(chapter.said), model))
    expected = [
        chapter.starts[index] + 0.25 + word.start
        for index in (0, 2, 3, 4)
        for word in forced[index].words
    ]
    words = chapter.aligned.words
    assert [word.word for word in words] == " ".join(chapter.lines).split()
    assert [word.word for word in words if word.start is None] == ["—", *FOREIGN.split()]
    starts = [word.start for word in words if word.start is not None]
    assert starts == pytest.approx(expected, abs=0.1)


def test_text_and_speech_without_a_match_are_listed(chapter):
    fit = chapter.aligned.fit
    assert fit.unspoken == tuple(FOREIGN.split())
    ((start, end),) = fit.unaligned
    assert 0 < start - chapter.starts[1] < 0.7 and 0 < chapter.starts[2] - end < 0.9


def test_the_command_writes_json_and_warns(chapter, run, tmp_path):
    done = run("align", chapter.audio, chapter.text, "-o", tmp_path / "a.json", "-j", 2)
    assert done.status == 0
    assert 'no speech was found for 10 words: "Purple zebras' in done.err
    assert "of speech have no text" in done.err
    figures = json.loads((tmp_path / "a.json").read_text("utf-8"))
    assert figures == chapter.aligned.figures()
    nothing = dict.fromkeys(["start", "end", "duration"])
    assert {"word": "12", **nothing, "confidence": 0} in figures["words"]


def test_a_chapter_is_found_in_a_long_book(chapter, aligner):
    found = aligner.align(chapter.audio, [FOREIGN] * 90 + chapter.lines + [FOREIGN] * 90)
    spoken = [word for word in found.words if word.timed]
    alone = [word for word in chapter.aligned.words if word.timed]
    assert [word.word for word in spoken] == [word.word for word in alone]
    assert [word.start for word in spoken] == pytest.approx(
        [word.start for word in alone], abs=0.03
    )


@pytest.mark.parametrize("name", ["a.ctm", "a.srt", "a.vtt", "a.TextGrid"])
def test_each_format_holds_the_spoken_words_as_written(chapter, tmp_path, name):
    path = tmp_path / name
    chapter.aligned.write(path)
    if name == "a.ctm":
        found = [line.split()[4] for _, line in core.read_lines(path)]
    elif name == "a.TextGrid":
        words, phones, unaligned = read_tiers(path)
        found = [interval.text for interval in words.intervals]
        assert {each.start for each in words.intervals} < {each.start for each in phones.intervals}
        assert [each[:2] for each in unaligned.intervals] == list(chapter.aligned.fit.unaligned)
    else:
        found = [word for word in read_written(path).words if word != "—"]
    assert found == [word.word for word in chapter.aligned.words if word.timed]


def test_subtitles_keep_their_cues_and_markup_and_get_new_times(chapter, aligner, tmp_path):
    given = [f"<i>{chapter.prose[0]}</i>", "[door slams]", FOREIGN, *chapter.prose[1:]]
    cues = [
        f"{n}\n00:01:{8 * n:02},000 --> 00:01:{8 * n:02},900\n{cue}\n"
        for n, cue in enumerate(given)
    ]
    core.write_lines(tmp_path / "late.srt", cues)
    aligner.align(chapter.audio, tmp_path / "late.srt").write(tmp_path / "new.srt")
    found = {
        cue.lines[0]: cue.start
        for cue in subtitle_cues((tmp_path / "new.srt").read_text("utf-8"), "new.srt")
    }
    assert set(found) == set(given) - {FOREIGN}
    assert found.pop("[door slams]") == pytest.approx(found[given[0]] + 8)
    assert list(found.values()) == pytest.approx(chapter.starts[:5] + 0.3, abs=0.3)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("We *all went home.", "We all went home."),
        ("We went *home. *The end came.", "We went home. The end came."),
        ("We went. *Yes. It ended.", "We went. It ended."),
        ("We *very *much *later went.", "We went."),
        ("*Chapter *One We went.", "We went."),
        (
            "We went.\n*Chapter *Two\nIt rained.\n*00:01:05\nIt ended.",
            "We went. It rained. It ended.",
        ),
        ("We *. *. *. went *— *all *— home.", "We . . . went — all — home."),
        ("We went.\n** ** **\nIt ended.", "We went. It ended."),
    ],
)
def test_subtitles_show_a_slip_inside_a_sentence_but_no_unspoken_passage(text, shown):
    words = [
        AlignedWord(word[1:], None, None, None, 0.0)
        if word[0] == "*"
        else AlignedWord(word, index / 4, index / 4 + 0.2, 0.2, 1.0)
        for index, word in enumerate(text.split())
    ]
    written = subtitles(read_written([text]), words, 9.0, "srt")
    assert " ".join(cue.text for cue in subtitle_cues(written, "a.srt")) == shown


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("— We went.", "— Did you?"),
        ("« We went. »", "« Did you ? »"),
        ('" We went . "', '" No . "'),
    ],
)
def test_a_lone_mark_stays_in_the_cue_of_its_own_word(first, second):
    words = [
        AlignedWord(word, start + index / 4, start + index / 4 + 0.2, 0.2, 1.0)
        if word[0].isalpha()
        else AlignedWord(word, None, None, None, 0.0)
        for start, line in [(0, first), (3, second)]
        for index, word in enumerate(line.split())
    ]
    written = subtitles(read_written([first, second]), words, 9.0, "srt")
    one, other = subtitle_cues(written, "a.srt")
    assert (one.lines, other.lines) == ([first], [second])
    assert one.end < 1.5 and other.start == 3.25


def test_a_sound_outside_the_recording_loses_its_cue(tmp_path):
    given = {0: "[music]", 20: "Hello.", 22: "[door slams]", 50: "[applause]"}
    cues = [f"00:00:{at:02},000 --> 00:00:{at + 2:02},000\n{cue}\n" for at, cue in given.items()]
    core.write_lines(tmp_path / "film.srt", cues)
    text = read_written(tmp_path / "film.srt")
    words = [AlignedWord(word, None, None, None, 0.0) for word in text.words]
    words[1] = AlignedWord("Hello.", 1.0, 2.0, 1.0, 1.0)
    found = subtitle_cues(subtitles(text, words, 4.0, "srt"), "a.srt")
    assert found == [(1.0, 2.0, ["Hello."]), (3.0, 4.0, ["[door slams]"])]


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("In 1905,", ["in", "nineteen oh five"]),
        ("$25 million", ["twenty five", "million dollars"]),
        ("5 May", ["the fifth of", "may"]),
        ("In CHAPTER I.", ["in", "chapter", "one"]),
        ("the part I read", ["the", "part", "i", "read"]),
        ("Henry V", ["henry", "the fifth"]),
        ("St. John St.", ["saint", "john", "street"]),
        ("25 km", ["twenty five", "kilometers"]),
        ("“Mr. Well-Known”", ["mister", "well known"]),
    ],
)
def test_each_written_word_has_its_own_part_of_a_reading(written, said):
    english = Language(True, lambda word: False, str.split)
    for (slot,), words in zip(slots_of(written.split(), english), said, strict=True):
        assert tuple(words.split()) in slot


def test_split_makes_a_corpus_of_what_agrees(chapter, aligner, run, tmp_path):
    done = run("align", chapter.audio, chapter.text, "--split", tmp_path / "clips")
    assert (done.status, done.out) == (0, "")
    corpus = core.read_corpus(tmp_path / "clips")
    kept = [word.upper() for each in corpus for word in each.words]
    assert kept == [word for index in (0, 2, 3, 4) for word in chapter.said[index].words]
    assert all(each.fit.score > 0.95 for each in aligner.align_all(corpus))
    again = run("align", chapter.audio, chapter.text, "--split", tmp_path / "clips")
    assert again.status == 2 and "has clips of chapter already" in again.err


def write_manifest(path, utterances):
    rows = [f"{each.id},{each.audio},{' '.join(each.words)}" for each in utterances]
    core.write_lines(path, ["id,audio,text", *rows])
    return path


@pytest.mark.parametrize("command", [["align"], ["am", "align"]])
def test_a_report_lists_the_worst_transcripts_first(run, tmp_path, command):
    good, half, wrong = DEMO.utterances[6:9]
    half = replace(half, words=half.words[len(half.words) // 2 :])
    wrong = replace(wrong, id="=1+1", words=DEMO.utterances[0].words)
    manifest = write_manifest(tmp_path / "speech.csv", [good, half, wrong])
    done = run(*command, manifest, "-o", "-", "--report", tmp_path / "fits.csv")
    assert done.status == 0 and "poor fit to the speech in 2 utterances: =1+1" in done.err
    rows = list(csv.DictReader((tmp_path / "fits.csv").read_text().splitlines()))
    verdicts = [(row["id"], row["fit"]) for row in rows]
    assert verdicts == [("'=1+1", "poor"), (half.id, "poor"), (good.id, "good")]

    whole = run(*command, write_manifest(tmp_path / "whole.csv", DEMO.utterances[7:8])).out
    expected = [float(line.split()[2]) for line in whole.splitlines()[-len(half.words) :]]
    found = [float(line.split()[2]) for line in done.out.splitlines() if line.startswith(half.id)]
    assert found == pytest.approx(expected, abs=0.12)


def test_a_corpus_gets_a_file_each_and_bad_audio_is_skipped(run, tmp_path):
    first, second = DEMO.utterances[3:5]
    utterances = [replace(first, id="../up"), replace(second, audio=tmp_path / "gone.wav")]
    manifest = write_manifest(tmp_path / "speech.csv", utterances)
    refused = run("align", manifest, "-o", tmp_path / "all.TextGrid")
    assert refused.status == 2 and "name a folder" in refused.err
    done = run("align", manifest, "-o", f"{tmp_path}/grids/")
    assert done.status == 3 and "gone.wav" in done.err
    assert [path.name for path in (tmp_path / "grids").iterdir()] == ["_._up.TextGrid"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.wav", "name the file of its text"),
        ("a.txt a.wav", "name the recording, and then its text"),
        ("a.wav empty.txt", "the text has no words"),
        ("a.wav a.json", "found JSON"),
        ("a.wav ru.txt", "ru.txt: most words"),
        ("gone.wav a.txt", "no such file"),
        ("a.wav a.txt -o a.docx", "this name promises"),
        ("a.wav a.txt -o a.txt", "also an input"),
        ("a.wav a.txt --report a.html", "this name promises"),
        ("a.wav a.txt --split empty.txt", "is a file"),
        ("a.wav a.txt --channel each", "one recording or channel"),
    ],
)
def test_bad_input_is_refused(run, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", np.zeros((8000, 2)), 16000)
    texts = {"a.txt": "Hello.", "empty.txt": " ", "a.json": '{"text": "a"}', "ru.txt": "Привет."}
    for name, text in texts.items():
        core.write_lines(name, [text])
    done = run("align", *arguments.split())
    assert done.status == 2 and cause in done.err
    assert len(list(tmp_path.iterdir())) == 5


def test_silence_has_no_words(aligner, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(48000), 16000)
    found = aligner.align(tmp_path / "a.wav", ["a", "few", "words"])
    assert found.fit[1:] == (0.0, ("a", "few", "words"), ())


def spoken(text):
    """A network's scores with two frames for each letter, of which the second is a blank."""
    ids = [id for letter in text.replace(" ", "|") for id in (LETTERS.index(letter), 0)]
    return 12 * np.eye(len(LETTERS), dtype=np.float32)[ids]


def test_ctc_passes_over_speech_that_the_transcript_lacks():
    ctc = decoder.CtcDecoder(LETTERS)
    before = "DAD DREAMT ABOUT DRESSES UNTIL HE "
    with pytest.warns(core.InputWarning, match="poor fit"):
        words = ctc.align(spoken(f"{before}DREW THEM"), "Drew them.")
    assert [word.start for word in words] == pytest.approx(0.04 * (len(before) + np.array([0, 5])))


def test_ctc_scores_get_a_fit():
    scores = spoken("THE CAT SAT ON TWO MATS")
    texts = {"good": "The cat sat on 2 mats.", "wrong": "Our big dog is up here"}
    ctc = decoder.CtcDecoder(LETTERS)
    found = ctc.align_all([(id, scores) for id in texts], {id: texts[id].split() for id in texts})
    assert [each.fit.is_poor for each in found] == [False, True]


@pytest.mark.slow
def test_wav2vec2_agrees_with_the_bundled_model(chapter):
    pytest.importorskip("transformers", reason="needs the extra neural")
    found = decoder.Aligner("hf:facebook/wav2vec2-base-960h").align(chapter.audio, chapter.text)
    assert found.fit.unspoken == chapter.aligned.fit.unspoken
    assert np.ravel(found.fit.unaligned) == pytest.approx(chapter.aligned.fit.unaligned[0], abs=0.3)
    starts = [word.start for word in chapter.aligned.words]
    assert [word.start for word in found.words] == pytest.approx(starts, abs=0.2)
