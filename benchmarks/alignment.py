"""Alignment with damaged texts, of a corpus with swapped transcripts, and of an hour in one file.

A chapter is 25 utterances of one of LibriSpeech's speakers, joined. Its text loses a tenth of its
words, and gains as many from other books.
"""

import json
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from relattice import core
from relattice.acoustic.frontend.features import RATE
from relattice.cli.common.options import SOME_SKIPPED

from .harness import RELATTICE, Bench, Result

FOREIGN = -1
"""Stands for a word's place in the true text, if it has none."""
DAMAGES = {"sentences": None, "runs of 3 to 8 words": (3, 8), "single words": (1, 1)}
"""What is lost and gained at a time, with its fewest and most words."""
_RECORDED_WITH_TIMES = {"test": 99.95}
_RECORDED_IN_PLACE_AND_MARKED = {
    ("test", "sentences"): (99.9, 98.3),
    ("test", "runs of 3 to 8 words"): (99.8, 97.7),
    ("test", "single words"): (98.1, 78.3),
    ("test-other", "sentences"): (99.8, 98.8),
}
_CHAPTER_LENGTH = 25
_SHARE_DAMAGED = 0.1
_TOLERANCE = 0.1 + 1e-6


class Damaged(NamedTuple):
    words: list[str]
    places: list[int]
    """Where each word is in the true text, or FOREIGN."""


def chapters_of(corpus: core.Corpus) -> dict[str, list[core.Utterance]]:
    """The first utterances of each speaker."""
    return {speaker: said[:_CHAPTER_LENGTH] for speaker, said in corpus.by_speaker().items()}


def damaged(
    sentences: Sequence[Sequence[str]],
    others: Sequence[Sequence[str]],
    lengths: tuple[int, int] | None,
    random: np.random.Generator,
) -> Damaged:
    """Half of the foreign pieces stand in place of a lost one, which is the harder case."""

    def pieces(text: Sequence[Sequence[str]]) -> Iterator[Sequence[str]]:
        if lengths is None:
            yield from text
            return
        words = [word for sentence in text for word in sentence]
        while words:
            length = random.integers(lengths[0], lengths[1] + 1)
            yield words[:length]
            del words[:length]

    foreign = list(pieces(others))
    result = Damaged([], [])
    place = 0
    for piece in pieces(sentences):
        is_lost = random.random() < _SHARE_DAMAGED
        if random.random() < (0.5 if is_lost else _SHARE_DAMAGED / 2 / (1 - _SHARE_DAMAGED)):
            gained = foreign[random.integers(len(foreign))]
            result.words.extend(gained)
            result.places.extend([FOREIGN] * len(gained))
        if not is_lost:
            result.words.extend(piece)
            result.places.extend(range(place, place + len(piece)))
        place += len(piece)
    return result


def _corpus(bench: Bench, name: str) -> core.Corpus:
    return core.read_corpus(bench.shared / "data/librispeech" / name)


def _join(utterances: Sequence[core.Utterance], path: Path) -> None:
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for utterance in utterances:
            assert utterance.audio is not None
            file.write(core.read_audio(utterance.audio).clip(-1, 1))


def _aligned(bench: Bench, audio: dict[str, Path], texts: dict[str, list[str]]) -> dict[str, Any]:
    """The JSON `words` of each chapter."""
    rows = [{"id": id, "audio": str(audio[id]), "text": " ".join(texts[id])} for id in audio]
    core.write_lines(bench.work / "chapters.jsonl", map(json.dumps, rows))
    lines = bench.run(*RELATTICE, "align", "chapters.jsonl", "--format", "json").output.splitlines()
    return {each["id"]: each["words"] for each in map(json.loads, lines)}


def _is_near(word: dict[str, Any], true: dict[str, Any]) -> bool:
    """A word that lacks times, under either text, is not."""
    if word["start"] is None or true["start"] is None:
        return False
    return all(abs(word[edge] - true[edge]) <= _TOLERANCE for edge in ("start", "end"))


def _damaged_chapters(bench: Bench, name: str) -> Iterator[Result]:
    chapters = chapters_of(_corpus(bench, name))
    audio = {id: bench.prepared(f"{id}.wav", partial(_join, chapters[id])) for id in chapters}
    sentences = {id: [each.words or () for each in said] for id, said in chapters.items()}
    whole = {id: [word for words in text for word in words] for id, text in sentences.items()}
    truth = _aligned(bench, audio, whole)
    timed = [word["start"] is not None for words in truth.values() for word in words]
    yield _share(f"{name}, true text: words with times", timed, _RECORDED_WITH_TIMES.get(name))

    others = list(_corpus(bench, "dev").transcripts.values())
    random = np.random.default_rng(0)
    for kind, lengths in DAMAGES.items():
        texts = {id: damaged(text, others, lengths, random) for id, text in sentences.items()}
        found = _aligned(bench, audio, {id: text.words for id, text in texts.items()})
        near = []
        marked = []
        for id, text in texts.items():
            for word, place in zip(found[id], text.places, strict=True):
                if place == FOREIGN:
                    marked.append(word["start"] is None)
                else:
                    near.append(_is_near(word, truth[id][place]))
        recorded = _RECORDED_IN_PLACE_AND_MARKED.get((name, kind), (None, None))
        yield _share(f"{name}, {kind}: spoken within 0.1 s", near, recorded[0])
        yield _share(f"{name}, {kind}: unspoken marked", marked, recorded[1])


def _share(job: str, outcomes: Sequence[bool], recorded: float | None) -> Result:
    percent = 100 * float(np.mean(outcomes))
    return Result(
        f"{job}, of {len(outcomes):,}", percent, "%", recorded=recorded, higher_is_better=True
    )


def _swapped(bench: Bench) -> Iterator[Result]:
    """In a fifth of the utterances, neighbours in length trade their transcripts."""
    corpus = [
        utterance
        for name in ("test", "test-other")
        for said in chapters_of(_corpus(bench, name)).values()
        for utterance in said
    ]
    corpus.sort(key=lambda utterance: len(" ".join(utterance.words or ())))
    swapped = set()
    for index in range(0, len(corpus) - 1, 10):
        first, second = corpus[index : index + 2]
        corpus[index] = replace(first, words=second.words)
        corpus[index + 1] = replace(second, words=first.words)
        swapped |= {first.id, second.id}
    rows = (
        {
            "id": each.id,
            "audio": str(each.audio),
            "speaker": each.speaker,
            "text": " ".join(each.words or ()),
        }
        for each in corpus
    )
    core.write_lines(bench.work / "swapped.jsonl", map(json.dumps, rows))
    for command in (["align"], ["am", "align"]):
        words = [*RELATTICE, *command, "swapped.jsonl", "-o", "swapped.ctm", "--report", "fits.tsv"]
        bench.shell(f"{shlex.join(words)} || test $? = {SOME_SKIPPED}")
        _, *report = (line.split("\t") for _, line in core.read_lines(bench.work / "fits.tsv"))
        poor = {id for id, _, verdict, *_ in report if verdict != "good"}
        name = " ".join(command)
        yield _share(f"{name}: swapped ones flagged", [id in poor for id in swapped], 100)
        good = [each.id in poor for each in corpus if each.id not in swapped]
        job = f"{name}: good ones flagged, of {len(good):,}"
        yield Result(job, 100 * float(np.mean(good)), "%", recorded=0)


def _one_file(bench: Bench, minutes: int, recorded_memory: float | None = None) -> Iterator[Result]:
    utterances = []
    seconds = 0.0
    for utterance in _corpus(bench, "test"):
        if seconds < 60 * minutes:
            utterances.append(utterance)
            seconds += soundfile.info(utterance.audio).duration
    audio = bench.prepared(f"{minutes}-minutes.wav", partial(_join, utterances))
    core.write_lines(bench.work / "text.txt", (" ".join(each.words or ()) for each in utterances))
    start = bench.prepared("start.wav", partial(_join, utterances[:1]))

    job = f"{minutes} minutes in one file"
    bench.run(*RELATTICE, "align", start, "text.txt")  # to compile the kernels
    ours = bench.run(*RELATTICE, "align", audio, "text.txt", "-o", "aligned.srt")
    yield Result(f"{job}, memory", ours.memory, "MB", recorded=recorded_memory)
    yield Result(f"{job}, processor", ours.processor, "s")
    bench.run(*RELATTICE, "transcribe", start)
    theirs = bench.run(*RELATTICE, "transcribe", audio, "-o", "heard.srt")
    yield Result(f"{job}, processor", ours.processor, "s", "transcribe", theirs.processor)


ROWS = {
    "damaged": lambda bench: _damaged_chapters(bench, "test"),
    "damaged-other": lambda bench: _damaged_chapters(bench, "test-other"),
    "swapped": _swapped,
    "five-minutes": partial(_one_file, minutes=5),
    "hour": partial(_one_file, minutes=60, recorded_memory=453),
}
