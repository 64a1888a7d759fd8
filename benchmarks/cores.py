"""What a second core gains, beside two separate processes, and how much cannot go in parallel."""

import os
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import starmap
from pathlib import Path

import numpy as np
import soundfile

from relattice import lattices, lm
from relattice.core.arrays import F32, I32, I64
from relattice.core.vocabulary import Vocabulary
from relattice.lm.protocol import DelegatingScorer

from . import long_audio, models, rescoring
from .harness import RELATTICE, TIME_RATIO, Bench, Failed, NotRun, Result

_SAMPLES_PER_SECOND = 200
_MANY_CORES = 16

Command = Callable[[int], Sequence[str | Path]]
"""The arguments for so many copies of an input."""


def _two_cores(
    bench: Bench, job: str, command: Command, copies: int, recorded_ratio: float
) -> Iterator[Result]:
    """The two processes take half of the input each."""
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        raise NotRun("there is only one core")

    def pinned(count: int, *own: int) -> str:
        return shlex.join(["taskset", "-c", ",".join(map(str, own)), *map(str, command(count))])

    halves = [f"{pinned(copies // 2, core)} >/dev/null &" for core in cores]
    one = bench.shell(pinned(copies, cores[0]), repeat=2)
    two = bench.shell(pinned(copies, *cores), repeat=2)
    apart = bench.shell(f"{' '.join(halves)} wait", repeat=2)
    if one.output != two.output:
        raise Failed("the words depend on the number of cores")
    yield Result(f"{job}, on one core", one.clock, "s")
    yield Result(
        "the gain from a second core",
        one.clock / two.clock,
        TIME_RATIO,
        "two processes",
        one.clock / apart.clock,
        recorded_ratio=recorded_ratio,
        higher_is_better=True,
    )


def _serial_share(bench: Bench, command: Command, copies: int) -> Iterator[Result]:
    """The time in which Python's lock is held, in a long run less that in a short one."""

    def locked_and_total(count: int) -> tuple[float, float]:
        sampling = "record", "--gil", "--nonblocking", "--rate", _SAMPLES_PER_SECOND
        output = "--format", "raw", "--output", "stacks.txt"
        bench.run(bench.peer("py-spy"), *sampling, *output, "--", *command(count), "-j", 1)
        stacks = (bench.work / "stacks.txt").read_text().splitlines()
        samples = sum(int(line.rpartition(" ")[2]) for line in stacks)
        return samples / _SAMPLES_PER_SECOND, bench.run(*command(count), "-j", 1).clock

    locked, total = np.subtract(locked_and_total(copies), locked_and_total(max(copies // 100, 1)))
    share = locked / total
    yield Result("the share that holds Python's lock, without start-up", 100 * share, "%")
    gain = 1 / (share + (1 - share) / _MANY_CORES)
    yield Result(f"the gain on {_MANY_CORES} cores by Amdahl's law", gain, "")


def _rescoring(bench: Bench, model: Path, count: int) -> list[str | Path]:
    home = bench.beside("rescoring")
    return [*rescoring.command(home, [rescoring.copies(home, 1)] * count, model)]


def _ngram(bench: Bench) -> Iterator[Result]:
    command = partial(_rescoring, bench, rescoring.our_model(bench.beside("rescoring"), "4gram"))
    yield from _two_cores(bench, "the 4-gram, 100 copies", command, 100, recorded_ratio=0.99)
    yield from _serial_share(bench, command, 400)


def _stack(bench: Bench) -> Iterator[Result]:
    command = partial(_rescoring, bench, models.stack_file(bench))
    yield from _two_cores(bench, "the stack, 20 copies", command, 20, recorded_ratio=0.93)
    yield from _serial_share(bench, command, 20)


def _decoding(bench: Bench) -> Iterator[Result]:
    def command(count: int) -> list[str | Path]:
        recording = bench.prepared(f"{count}.wav", partial(_write_speech, bench, count))
        return [*RELATTICE, "transcribe", recording]

    yield from _two_cores(bench, "transcribing an hour", command, 60, recorded_ratio=0.81)
    yield from _serial_share(bench, command, 60)


def _write_speech(bench: Bench, minutes: int, path: Path) -> None:
    samples, rate = soundfile.read(long_audio.recording(bench, 1) / "all.wav", minutes * 60 * 16000)
    soundfile.write(path, samples, rate)


class _Recorded(lm.NgramModel):
    """An n-gram model that keeps each batch of queries."""

    def __init__(self, model: lm.NgramModel) -> None:
        super().__init__(model.vocabulary, model.trie)
        self.queries: list[tuple[I64, I32]] = []

    def scorer(self, vocabulary: Vocabulary) -> lm.Scorer:
        queries = self.queries
        ids = self.vocabulary.ids(vocabulary)

        class Recording(DelegatingScorer):
            def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
                queries.append((states.copy(), ids[words]))
                return super().advance(states, words)

        return Recording(super().scorer(vocabulary))


def _queries(bench: Bench) -> Iterator[Result]:
    """The queries of one copy of the lattices. Other reads empty the processor's cache before."""
    home = bench.beside("rescoring")
    model = _Recorded(lm.load(rescoring.our_model(home, "4gram")))
    first_pass = lattices.read(rescoring.copies(home, 1), words=rescoring.words(home))
    list(lattices.rescore(first_pass, model, graph_cost="replace", jobs=1))
    table = model.trie.ngrams.view(np.uint32)
    table.max()  # every page is now mapped

    def seconds_each(work: Callable[[], object], count: int) -> float:
        started = time.process_time()
        work()
        return (time.process_time() - started) / count

    count = sum(len(words) for _, words in model.queries)
    reads = []
    queries = []
    for seed in range(5):
        places = np.random.default_rng(seed).integers(len(table), size=10 * count)
        reads.append(seconds_each(partial(table.take, places), len(places)))
        queries.append(
            seconds_each(lambda: list(starmap(model.trie.advance, model.queries)), count)
        )
    job = f"each of {count:,} queries to the 4-gram"
    yield Result(job, 1e9 * min(queries), "ns", "a random read of its table", 1e9 * min(reads))


ROWS = {"4-gram": _ngram, "stack": _stack, "decoding": _decoding, "queries": _queries}
