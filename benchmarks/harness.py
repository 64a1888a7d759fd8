"""What all benchmarks share: timing whole processes, prepared inputs, and the table of results.

A benchmark is a module with `ROWS`, which maps each row's name to a function that yields results:

    def _large(bench: Bench) -> Iterator[Result]:
        text = bench.prepared("text", write_text)
        ours = bench.run(*RELATTICE, "score", text, text, repeat=2)
        theirs = bench.run(bench.peer("sclite"), ...)
        yield Result("a large set", ours.clock, "s", "sclite", theirs.clock, recorded_ratio=10)

    ROWS = {"large": _large}

A benchmark fails only if a result is wrong, or is worse than the figure that the manual records
by more than noise explains. A result with no recorded figure is printed and not judged.
"""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from pathlib import Path
from typing import Literal

from relattice.eval import Score, Table, compare

RELATTICE = (sys.executable, "-m", "relattice.cli")

# By what share of a recorded figure a result may be worse.
_TIME_ALLOWANCE = 0.25
_MEMORY_ALLOWANCE = 0.1
_ACCURACY_ALLOWANCE = 0.03

_MACHINE_UNITS = {"ns", "ms", "s", "min", "of real time", "million words/s"}
"""Figures in these units depend on the machine, so only their ratios are judged."""
TIME_RATIO = "times as long"
"""The unit of a figure that is itself one time divided by another."""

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
    """A row lacks a peer or an input. This is noted, and is no failure."""


class Failed(Exception):
    """A command failed, or its output is wrong."""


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
    """A figure of ours, with a peer's if there is one, and what it is judged by.

    Recorded figures are written with the manual's digits, since their rounding is allowed for.
    """

    job: str
    ours: float
    unit: str
    peer: str = ""
    theirs: float | None = None
    _: KW_ONLY
    recorded: float | None = None
    """Our figure in the manual."""
    recorded_ratio: float | None = None
    """The manual's ratio to the peer, which is above 1 if ours is better."""
    required: float | None = None
    """For a check of correctness: any worse figure is wrong, with no allowance."""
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
    def verdict(self) -> Literal["ok", "WORSE", "WRONG", ""]:
        """Empty if there is nothing to judge the result by."""
        if self.required is not None and not self._reaches(self.required):
            return "WRONG"
        checks = []
        if self.recorded is not None and self.unit not in _MACHINE_UNITS:
            checks.append(self._reaches(self._worst_allowed(self.recorded)))
        if self.recorded_ratio is not None:
            least = self.recorded_ratio * (1 - self._allowance) - _rounding(self.recorded_ratio)
            checks.append(self.ratio is not None and self.ratio >= least)
        if not all(checks):
            return "WORSE"
        return "ok" if checks or self.required is not None else ""

    @property
    def failed(self) -> bool:
        return self.verdict in ("WORSE", "WRONG")

    def cells(self) -> list[str]:
        expected = []
        if self.recorded is not None:
            expected.append(self._figure(self.recorded))
        if self.recorded_ratio is not None:
            expected.append(f"{self.recorded_ratio:.2f}x")
        if self.required is not None:
            bound = "at least" if self.higher_is_better else "at most"
            expected.append(f"must be {bound} {self._figure(self.required)}")
        ours = self._figure(self.ours)
        theirs = "" if self.theirs is None else self._figure(self.theirs)
        ratio = "" if self.ratio is None else f"{self.ratio:.2f}x"
        return [self.job, ours, self.peer, theirs, ratio, ", ".join(expected), self.verdict]

    @property
    def _allowance(self) -> float:
        if self.unit in _MACHINE_UNITS or self.unit == TIME_RATIO:
            return _TIME_ALLOWANCE
        return _MEMORY_ALLOWANCE if self.unit == "MB" else _ACCURACY_ALLOWANCE

    def _worst_allowed(self, recorded: float) -> float:
        if not self.higher_is_better:
            return recorded * (1 + self._allowance) + _rounding(recorded)
        # An accuracy of 98% has the allowance of its 2% of errors.
        base = 100 - recorded if self.unit == "%" else recorded
        return recorded - base * self._allowance - _rounding(recorded)

    def _reaches(self, bound: float) -> bool:
        return self.ours >= bound if self.higher_is_better else self.ours <= bound

    def _figure(self, value: float) -> str:
        digits = (
            f"{value:,.0f}"
            if abs(value) >= 100
            else f"{value:.4g}"
            if self.unit in ("%", "")
            else f"{value:.3g}"
        )
        return f"{digits}{'' if self.unit == '%' else ' '}{self.unit}".strip()


def _rounding(figure: float) -> float:
    """Half of the last digit: 0.5 for 48, and 0.05 for 1.4."""
    return 0.5 * 10.0 ** int(Decimal(str(figure)).as_tuple().exponent)


def interval(before: Score, after: Score) -> str:
    return "95% interval of the change {:+.2f} to {:+.2f}".format(*compare(before, after).interval)


@dataclass(frozen=True)
class Bench:
    shared: Path
    work: Path
    """This benchmark's own folder, in which commands run."""

    def text(self, name: str) -> Path:
        return self.shared / f"data/text/{name}.txt.xz"

    def beside(self, name: str) -> "Bench":
        """Another benchmark's folder, so that the inputs that it prepares are shared."""
        other = Bench(self.shared, self.work.with_name(name))
        other.work.mkdir(exist_ok=True)
        return other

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
        """Run the rows and print their table. Says whether none of them failed."""
        self.work.mkdir(parents=True, exist_ok=True)
        results = []
        notes = []
        passed = True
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
            except Failed as reason:
                notes.append(f"Row {name} FAILED: {reason}")
                passed = False
        columns = ["job", "relattice", "peer", "peer's", "times better", "recorded", "verdict"]
        table = Table(columns, [result.cells() for result in results], notes)
        print(f"## {title}\n\n{table.markdown()}\n", flush=True)
        return passed and not any(result.failed for result in results)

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
                raise Failed(
                    f"`{shlex.join(command)}` failed: {os.fsdecode(done.stderr[-1000:]).strip()}"
                )
            clock, processor, memory = map(float, report.read().split())
        return Run(clock, processor, memory, done.stdout.decode(errors="replace"))
