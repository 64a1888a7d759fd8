"""What all benchmarks share: timing whole processes, prepared inputs, and the table of results.

A benchmark is a module with `ROWS`, which maps each row's name to a function that yields results:

    def _large(bench: Bench) -> Iterator[Result]:
        text = bench.prepared("text", write_text)
        ours = bench.run(*RELATTICE, "score", text, text, repeat=2)
        theirs = bench.run(bench.peer("sclite"), ...)
        yield Result("100,000 utterances", ours.clock, "s", "sclite", theirs.clock, times_better=10)

    ROWS = {"large": _large}
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from relattice.eval import Score, Table, compare

RELATTICE = (sys.executable, "-m", "relattice.cli")

# A process starts with its parent's peak memory, so a small Python of its own stands between us
# and the command.
_TIMER = """
import os, sys, time
report, one_core, *command = sys.argv[1:]
if one_core:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
with open(report, "w") as file:
    print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak / 1e6, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class NotRun(Exception):
    """A row could not be measured."""


@dataclass(frozen=True)
class Run:
    clock: float
    """Seconds from start to exit."""
    processor: float
    """Seconds of user and system time, with those of child processes."""
    memory: float
    """The peak of the largest process, in MB."""
    output: str


@dataclass(frozen=True)
class Result:
    """A figure of ours, with a peer's if there is one, and with a target if it has one."""

    job: str
    ours: float
    unit: str
    peer: str = ""
    theirs: float | None = None
    times_better: float | None = None
    """The least ratio to the peer. 1 is "as good as", and 0.5 "at most twice as bad"."""
    limit: float | None = None
    """The worst that our figure may be."""
    higher_is_better: bool = False

    @property
    def ratio(self) -> float | None:
        """Above 1 if ours is better."""
        if self.theirs is None:
            return None
        better, worse = (
            (self.ours, self.theirs) if self.higher_is_better else (self.theirs, self.ours)
        )
        return better / worse if worse else float("inf") if better else 1.0

    @property
    def met(self) -> bool:
        within = self.limit is None or (
            self.ours >= self.limit if self.higher_is_better else self.ours <= self.limit
        )
        return within and (self.times_better is None or (self.ratio or 0) >= self.times_better)

    def cells(self) -> list[str]:
        targets = [] if self.times_better is None else [f"{self.times_better:.3g}x"]
        if self.limit is not None:
            targets.append(
                f"at {'least' if self.higher_is_better else 'most'} {self._figure(self.limit)}"
            )
        theirs = (
            ["", ""] if self.theirs is None else [self._figure(self.theirs), f"{self.ratio:.2f}x"]
        )
        verdict = ("yes" if self.met else "NO") if targets else ""
        return [self.job, self._figure(self.ours), self.peer, *theirs, ", ".join(targets), verdict]

    def _figure(self, value: float) -> str:
        digits = (
            f"{value:,.0f}"
            if abs(value) >= 100
            else f"{value:.4g}"
            if self.unit in ("%", "")
            else f"{value:.3g}"
        )
        return f"{digits}{'' if self.unit == '%' else ' '}{self.unit}".strip()


def interval(before: Score, after: Score) -> str:
    return "95% interval of the change {:+.2f} to {:+.2f}".format(*compare(before, after).interval)


@dataclass(frozen=True)
class Bench:
    shared: Path
    work: Path
    """This benchmark's own folder, in which commands run."""

    def text(self, name: str) -> Path:
        return self.shared / f"data/text/{name}.txt.xz"

    def peer(self, name: str) -> str:
        if path := shutil.which(name):
            return path
        raise NotRun(f"{name} is not on PATH")

    def prepared(self, name: str, make: Callable[[Path], object]) -> Path:
        """The file or folder `name` in the work folder. If it is missing, `make` writes it."""
        path = self.work / name
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=self.work) as folder:
                make(Path(folder, path.name))
                Path(folder, path.name).rename(path)
        return path

    def run(self, *command: str | float | Path, one_core: bool = False, repeat: int = 1) -> Run:
        """Time a whole process. The fastest run counts, so a repeat leaves out compilation."""
        runs = (self._run_once([str(part) for part in command], one_core) for _ in range(repeat))
        return min(runs, key=lambda run: run.clock)

    def shell(self, script: str, *, one_core: bool = False, repeat: int = 1) -> Run:
        """`run` for a pipeline, or a command with redirections."""
        return self.run("bash", "-euo", "pipefail", "-c", script, one_core=one_core, repeat=repeat)

    def report(self, title: str, rows: Mapping[str, Callable[["Bench"], Iterable[Result]]]) -> bool:
        """Run the rows and print their table. Says whether all ran and met their targets."""
        self.work.mkdir(parents=True, exist_ok=True)
        results, notes = [], []
        for name, row in rows.items():
            try:
                for result in row(self):
                    print(
                        f"{title} {name}:",
                        *filter(None, result.cells()),
                        sep="  ",
                        file=sys.stderr,
                        flush=True,
                    )
                    results.append(result)
            except NotRun as reason:
                notes.append(f"Row {name} was not run to its end: {reason}")
        columns = ["job", "relattice", "peer", "peer's", "times better", "target", "met"]
        table = Table(columns, [result.cells() for result in results], notes)
        print(
            f"## {title}\n\n{table.markdown()}\n",
            flush=True,
        )
        return not notes and all(result.met for result in results)

    def _run_once(self, command: list[str], one_core: bool) -> Run:
        with tempfile.NamedTemporaryFile("r") as report:
            timed = [
                sys.executable,
                "-S",
                "-c",
                _TIMER,
                report.name,
                "yes" if one_core else "",
                *command,
            ]
            done = subprocess.run(
                timed, cwd=self.work, stdin=subprocess.DEVNULL, capture_output=True
            )
            if done.returncode:
                raise NotRun(
                    f"`{shlex.join(command)}` failed: {os.fsdecode(done.stderr[-1000:]).strip()}"
                )
            clock, processor, memory = map(float, report.read().split())
        return Run(clock, processor, memory, done.stdout.decode(errors="replace"))
