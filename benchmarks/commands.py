"""How much other speech a grammar of commands rejects, and how many true commands that costs.

Each utterance is transcribed alone, as a voice interface would. The threshold was chosen on the
tasks of "dev", whose speakers are not those of "test".
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from relattice import acoustic, core, decoder, lm

from .harness import Bench, Result

_WORDS = "YES | NO | GO | STOP | START | HELP | REPEAT"
_NUMBERS = (
    "OH ZERO ONE TWO THREE FOUR FIVE SIX SEVEN EIGHT NINE TEN ELEVEN TWELVE THIRTEEN FOURTEEN "
    "FIFTEEN SIXTEEN SEVENTEEN EIGHTEEN NINETEEN TWENTY THIRTY FORTY FIFTY SIXTY SEVENTY EIGHTY "
    "NINETY HUNDRED THOUSAND AND"
)
_WITH_ARGUMENTS = f"""
public <command> = {_WORDS} | ENTER <number>+ | (RUBOUT | ERASE) <letter>+ <number>+;
<number> = {" | ".join(_NUMBERS.split())};
<letter> = {" | ".join("ABCDEFGHIJKLMNOPQRSTUVWXYZ")};
"""
_MOST_OTHERS = 120
_ALIGNED_UTTERANCES = 250
_MOST_WORDS_IN_A_PHRASE = 4
_PAUSE_SECONDS = 0.15
_LONG_PAUSE_SECONDS = 0.4


class Recorded(NamedTuple):
    """The manual's shares of other speech rejected, and of commands lost."""

    rejected: float
    lost: float


# In the order of the tasks.
_RECORDED_FOR_HMMS = (
    Recorded(120 / 120, 0 / 51),
    Recorded(119 / 120, 0 / 161),
    Recorded(44 / 44, 1 / 44),
    Recorded(67 / 73, 5 / 78),
)
_RECORDED_FOR_CTC = (
    Recorded(120 / 120, 1 / 51),
    Recorded(44 / 44, 2 / 44),
    Recorded(72 / 73, 5 / 78),
)


class Task(NamedTuple):
    name: str
    grammar: lm.LanguageModel
    commands: list[core.Utterance]
    others: list[core.Utterance]
    pauses: Sequence[core.Utterance] = ()


def _shuffled(utterances: list[core.Utterance]) -> list[core.Utterance]:
    return sorted(utterances, key=lambda each: zlib.crc32(each.id.encode()))


def _task(name: str, templates: lm.Templates, speech: list[core.Utterance]) -> Task:
    """The speech, sorted by whether the grammar allows its transcript."""
    grammar = lm.synbi(templates)
    scored = lm.scored_sentences(grammar, lm.Text.of(each.words or () for each in speech))
    commands: list[core.Utterance] = []
    others: list[core.Utterance] = []
    for utterance, sentence in zip(speech, scored, strict=True):
        (commands if sentence.ppl < float("inf") else others).append(utterance)
    return Task(name, grammar, commands, _shuffled(others)[:_MOST_OTHERS])


def _an4_tasks(bench: Bench, part: str) -> Iterator[Task]:
    """AN4 has commands, spelled names, numbers and dates. Half of its speakers are for dev."""
    lists = bench.shared / "data/an4/etc"
    whole = [each for file in sorted(lists.glob("*.fileids")) for each in core.read_corpus(file)]
    speakers = sorted({each.speaker for each in whole})[part != "dev" :: 2]
    speech = [each for each in whole if each.speaker in speakers]
    yield _task("AN4, 7 words", lm.Templates.parse(f"public <word> = {_WORDS};"), speech)
    yield _task("AN4, with letters and numbers", lm.Templates.parse(_WITH_ARGUMENTS), speech)


def _write_phrases(corpus: core.Corpus, path: Path) -> None:
    """The few words between two pauses, and the long pauses, by forced alignment."""
    model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
    some = core.Corpus(_shuffled(list(corpus))[:_ALIGNED_UTTERANCES])
    phrases = []
    for alignment in acoustic.align(some, model):
        runs: list[list[tuple[str, float, float]]] = []
        for word, start, duration in alignment.words:
            if not runs or start - runs[-1][-1][2] >= _PAUSE_SECONDS:
                runs.append([])
            runs[-1].append((word, start, start + duration))
        for run in runs:
            words = [word for word, _, _ in run]
            if len(words) <= _MOST_WORDS_IN_A_PHRASE and all(map(model.lexicon.entries, words)):
                start = max(0, run[0][1] - _PAUSE_SECONDS)
                phrases.append((alignment.id, words, start, run[-1][2] + _PAUSE_SECONDS))
        for before, after in pairwise(runs):
            start = before[-1][2] + _PAUSE_SECONDS
            end = after[0][1] - _PAUSE_SECONDS
            if end - start >= _LONG_PAUSE_SECONDS:
                phrases.append((alignment.id, [], start, end))
    path.write_text(json.dumps(phrases))


def _librispeech_task(bench: Bench, part: str) -> Task:
    """Half of some short phrases are the commands. The pauses hold breaths and clicks."""
    corpus = core.read_corpus(bench.shared / "data/librispeech" / part)
    whole = {each.id: each for each in corpus}
    path = bench.prepared(f"{part}.json", partial(_write_phrases, corpus))
    stretches = [
        replace(whole[id], id=f"{id}-{start:.2f}", words=tuple(words), start=start, end=end)
        for id, words, start, end in json.loads(path.read_text())
    ]
    phrases = [each for each in stretches if each.words]
    commands = lm.Templates.of(each.words or () for each in _shuffled(phrases)[::2])
    pauses = [each for each in stretches if not each.words]
    return _task(f"phrases of LibriSpeech {part}", commands, phrases)._replace(pauses=pauses)


def _rejected(
    recogniser: decoder.Recogniser | decoder.CtcRecogniser, speech: Sequence[core.Utterance]
) -> float:
    return 100 * sum(not each.words for each in recogniser.transcribe_all(speech)) / len(speech)


def _results(task: Task, model: str | None, recorded: Recorded) -> Iterator[Result]:
    recogniser: decoder.Recogniser | decoder.CtcRecogniser
    if model is None:
        recogniser = decoder.Recogniser(lm=task.grammar, reject=True)
    else:
        recogniser = decoder.CtcRecogniser(model, task.grammar, reject=True)
    name = f"{task.name}: rejected of {len(task.others)} others"
    rejected = _rejected(recogniser, task.others)
    yield Result(name, rejected, "%", recorded=100 * recorded.rejected, higher_is_better=True)
    name = f"lost of {len(task.commands)} commands"
    yield Result(name, _rejected(recogniser, task.commands), "%", recorded=100 * recorded.lost)
    if task.pauses:
        name = f"rejected of {len(task.pauses)} pauses"
        yield Result(
            name, _rejected(recogniser, task.pauses), "%", recorded=100, higher_is_better=True
        )


def _hmms(bench: Bench) -> Iterator[Result]:
    tasks = *_an4_tasks(bench, "test"), *_librispeech_tests(bench)
    for task, recorded in zip(tasks, _RECORDED_FOR_HMMS, strict=True):
        yield from _results(task, None, recorded)


def _ctc(bench: Bench) -> Iterator[Result]:
    """A network of letters has never learned how their names are written, so none are spelled."""
    tasks = next(_an4_tasks(bench, "test")), *_librispeech_tests(bench)
    for task, recorded in zip(tasks, _RECORDED_FOR_CTC, strict=True):
        yield from _results(task, "hf:facebook/wav2vec2-base-960h", recorded)


def _librispeech_tests(bench: Bench) -> list[Task]:
    return [_librispeech_task(bench, part) for part in ("test", "test-other")]


ROWS = {"reject": _hmms, "reject-ctc": _ctc}
