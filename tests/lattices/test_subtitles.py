"""Subtitles keep every word and the rules of the trade, whatever the words and their times."""

import io
import random
from itertools import pairwise

import pytest

from relattice.core.word_forms import display_width
from relattice.lattices import TimedWord
from relattice.lattices.formats import subtitles

LEXICONS = {
    "english": "a I the we went there, and then it rained. Really? R&D <b> --> unquestionably",
    "chinese": "我 们 今天 天气 很好 \uff0c 。 wifi 中华人民共和国 " + "长" * 60,
    "thai": "วันนี้ อากาศ ดี มาก " + "เมื่อวานนี้ฝนตก" * 6,
}


def spoken(text, seconds=0.3):
    """Words at an even pace. A `_` is a second of silence."""
    words = []
    clock = 0.0
    for word in text.split():
        if word != "_":
            words.append(TimedWord(word, clock, seconds))
        clock += 1.0 if word == "_" else seconds
    return words


def texts(words):
    return ["|".join(cue.lines) for cue in subtitles.cues(words)]


def random_words(seed, lexicon, *, orderly):
    chance = random.Random(seed)
    words = []
    clock = 0.0
    for _ in range(chance.randrange(80)):
        length = chance.uniform(0.15, 0.7) if orderly else chance.choice([0, 0, 0.01, 0.4, 30])
        words.append(TimedWord(chance.choice(lexicon.split()), clock, length))
        clock += length + chance.choice([0, 0, 0, 0, 0.1, 0.4, 2] if orderly else [-0.5, 0, 0, 1])
    return words


@pytest.mark.parametrize("orderly", [True, False])
@pytest.mark.parametrize("language", LEXICONS)
def test_any_words_give_cues_within_the_limits(language, orderly):
    for seed in range(25):
        words = random_words(seed, LEXICONS[language], orderly=orderly)
        cues = subtitles.cues(words)
        lines = [line for cue in cues for line in cue.lines]
        assert "".join(lines).replace(" ", "") == "".join(word.word for word in words)
        assert all(len(cue.lines) <= 2 and 0 < cue.end - cue.start <= 7000 for cue in cues)
        assert all(line == line.strip() and 0 < display_width(line) <= 42 for line in lines)
        assert all(0 <= one.end <= other.start for one, other in pairwise(cues))


def test_each_word_is_on_screen_while_it_is_said_and_for_long_enough():
    for seed in range(40):
        words = random_words(seed, LEXICONS["english"], orderly=True)
        waiting = iter(words)
        for cue in subtitles.cues(words):
            own = [next(waiting) for _ in " ".join(cue.lines).split()]
            assert cue.start == round(1000 * own[0].start)
            assert cue.end >= 1000 * (own[-1].start + own[-1].duration) - 1
            assert cue.end - cue.start >= 800


def test_cues_break_at_sentence_ends_and_pauses():
    words = spoken("Dr. J. Smith came at 5 p.m. on Monday. He left again _ and so did we")
    assert texts(words) == [
        "Dr. J. Smith came at 5 p.m. on Monday.",
        "He left again",
        "and so did we",
    ]


def test_a_sentence_too_brief_to_read_joins_its_neighbour():
    assert texts(spoken("Yes. We shall go.")) == ["Yes. We shall go."]


def test_lines_and_cues_break_after_clauses():
    assert texts(spoken("When the rain had stopped at last, we all went home")) == [
        "When the rain had stopped at last,|we all went home"
    ]
    first = "If you follow the river for about three miles to the north,"
    second = "you will come to a small wooden bridge beside the old mill."
    assert [text.replace("|", " ") for text in texts(spoken(f"{first} {second}"))] == [
        first,
        second,
    ]


@pytest.mark.parametrize("phrase", ["to the", "Dr. Lee", "$30 million"])
def test_a_line_does_not_end_inside_a_phrase(phrase):
    [text] = texts(spoken(f"yesterday evening somebody {phrase} something else entirely new"))
    assert phrase in text


def test_unspaced_scripts_are_written_without_spaces():
    words = spoken("今天 天气 很 好 。 我们 用 wifi 上网 。")
    assert texts(words) == ["今天天气很好。", "我们用 wifi 上网。"]


def test_no_cue_outlasts_the_recording():
    assert subtitles.cues(spoken("hello"), 0.5) == [(0, 500, ("hello",))]


def test_only_vtt_is_escaped():
    words = [TimedWord("R&D", 3599.5, 1.0)]
    assert subtitles.srt(words) == "1\n00:59:59,500 --> 01:00:00,500\nR&D\n\n"
    assert subtitles.vtt(words) == "WEBVTT\n\n00:59:59.500 --> 01:00:00.500\nR&amp;D\n\n"
    assert (subtitles.srt([]), subtitles.vtt([])) == ("", "WEBVTT\n\n")


@pytest.mark.parametrize(("write", "demuxer"), [(subtitles.srt, "srt"), (subtitles.vtt, "webvtt")])
def test_ffmpeg_finds_the_same_cues(write, demuxer):
    av = pytest.importorskip("av")
    words = random_words(5, LEXICONS["chinese"], orderly=True)
    with av.open(io.BytesIO(write(words).encode()), format=demuxer) as container:
        found = [
            (packet.pts, packet.pts + packet.duration, tuple(bytes(packet).decode().split("\n")))
            for packet in container.demux()
            if packet.size
        ]
    assert found
    assert found == subtitles.cues(words)
