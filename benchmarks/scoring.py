"""Scoring beside sclite and jiwer. References are real prose; hypotheses have seeded errors."""

import json
import random
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

from relattice.core import write_transcripts
from relattice.core.io.text import read_lines

from .harness import RELATTICE, Bench, Failed, NotRun, Result

_JIWER = """
import sys, jiwer
references, hypotheses = ([line.rpartition("(")[0] for line in open(path)] for path in sys.argv[1:])
result = jiwer.process_words(references, hypotheses)
print(result.substitutions + result.deletions + result.insertions)
"""


def _transcripts(
    bench: Bench, utterances: int, length: int, error_rate: float = 0.2
) -> tuple[Path, Path]:
    """trn files whose utterances have length words on average, a hundred to a speaker."""

    def write(folder: Path) -> None:
        book = next((bench.shared / "data/text").glob("books-train*"))
        text = (word for _, line in read_lines(book) for word in line.split())
        chance = random.Random(0)
        spread = length * 4 // 5 if utterances > 1 else 0
        references = [
            list(islice(text, length + chance.randint(-spread, spread))) for _ in range(utterances)
        ]
        words = [word for reference in references for word in reference]

        def heard(word: str) -> list[str]:
            if chance.random() >= error_rate:
                return [word]
            other = chance.choice(words)
            return chance.choices([[other], [], [word, other]], [70, 15, 15])[0]

        ids = [f"s{number // 100}-{number}" for number in range(utterances)]
        hypotheses = (
            [part for word in reference for part in heard(word)] for reference in references
        )
        write_transcripts(folder / "ref.trn", zip(ids, references, strict=True))
        write_transcripts(folder / "hyp.trn", zip(ids, hypotheses, strict=True))

    folder = bench.prepared(f"{utterances}x{length}-{error_rate}", write)
    return folder / "ref.trn", folder / "hyp.trn"


def _sclite(bench: Bench) -> Iterator[Result]:
    reference, hypothesis = _transcripts(bench, 100_000, 25)
    for reports, recorded_ratio, recorded_memory in ("sum", 13, 408), ("all", 7.3, 576):
        flags = "-r", reference, "-h", hypothesis, "-i", "rm", "-o", reports, "stdout"
        ours, theirs = (
            bench.run(*RELATTICE, "sclite", *flags, repeat=3),
            bench.run(bench.peer("sclite"), *flags),
        )
        if ours.output != theirs.output:
            raise Failed(f"our -o {reports} differs from sclite's")
        job = f"100,000 utterances, sclite -o {reports}"
        yield Result(job, ours.clock, "s", "sclite", theirs.clock)
        yield Result(
            f"{job}, processor",
            ours.processor,
            "s",
            "sclite",
            theirs.processor,
            recorded_ratio=recorded_ratio,
        )
        yield Result(
            f"{job}, memory", ours.memory, "MB", "sclite", theirs.memory, recorded=recorded_memory
        )


def _jiwer(bench: Bench) -> Iterator[Result]:
    if not find_spec("jiwer"):
        raise NotRun("jiwer is not installed")
    files = _transcripts(bench, 100_000, 25)
    ours, theirs = (
        bench.run(*RELATTICE, "score", *files, repeat=3),
        bench.run(sys.executable, "-c", _JIWER, *files, repeat=3),
    )
    if json.loads(bench.run(*RELATTICE, "score", *files, "--kaldi", "--json").output)[
        "errors"
    ] != int(theirs.output):
        raise Failed("with unit costs, our count of errors differs from jiwer's")
    job = "100,000 utterances, score"
    yield Result(job, ours.clock, "s", "jiwer", theirs.clock)
    yield Result(
        f"{job}, processor", ours.processor, "s", "jiwer", theirs.processor, recorded_ratio=3.6
    )
    yield Result(f"{job}, memory", ours.memory, "MB", "jiwer", theirs.memory, recorded=411)


def _small(bench: Bench) -> Iterator[Result]:
    reference, hypothesis = _transcripts(bench, 100, 25)
    for command in (
        ("score", reference, hypothesis),
        ("sclite", "-r", reference, "-h", hypothesis, "-i", "rm"),
    ):
        run = bench.run(*RELATTICE, *command, repeat=5)
        yield Result(f"100 utterances, {command[0]}", run.clock, "s")
        yield Result(f"100 utterances, {command[0]}, processor", run.processor, "s")


def _long(bench: Bench) -> Iterator[Result]:
    for error_rate in 0.2, 1.0:
        run = bench.run(
            *RELATTICE, "score", *_transcripts(bench, 1, 50_000, error_rate), "--json", repeat=2
        )
        job = f"one pair of 50,000 words, {json.loads(run.output)['wer']:.0f}% errors"
        yield Result(job, run.clock, "s")
        yield Result(f"{job}, processor", run.processor, "s")
        yield Result(f"{job}, memory", run.memory, "MB", recorded=236)


def _report(bench: Bench) -> Iterator[Result]:
    reference, first = _transcripts(bench, 10_000, 25)
    second = _transcripts(bench, 10_000, 25, 0.15)[1]
    run = bench.run(
        *RELATTICE, "score", reference, first, second, "--html", "report.html", repeat=2
    )
    job = "HTML report on two systems and 10,000 utterances"
    yield Result(job, run.clock, "s")
    yield Result(f"{job}, processor", run.processor, "s")
    size = (bench.work / "report.html").stat().st_size / 1e6
    yield Result(f"{job}, size", size, "MB", recorded=2.6)


ROWS = {
    "sclite": _sclite,
    "jiwer": _jiwer,
    "hundred": _small,
    "long-pair": _long,
    "report": _report,
}
