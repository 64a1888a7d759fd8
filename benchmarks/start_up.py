"""How long a command takes on one short input, with an empty cache and with a full one."""

from collections.abc import Iterator
from pathlib import Path

from relattice import decoder, recipes

from .harness import RELATTICE, Bench, Result

_CLIP = Path(recipes.__file__).with_name("demo_speech") / "john-1.opus"


def _first_and_later(bench: Bench, job: str, *arguments: str | Path) -> Iterator[Result]:
    bench.shell("rm -rf cache")
    command = "env", "RELATTICE_CACHE=cache", *RELATTICE, *arguments
    yield Result(f"{job}, first run", bench.run(*command).clock, "s")
    yield Result(f"{job}, later", bench.run(*command, repeat=3).clock, "s")


def _transcribe(bench: Bench) -> Iterator[Result]:
    yield from _first_and_later(bench, "transcribe a clip", "transcribe", _CLIP)


def _rescore(bench: Bench) -> Iterator[Result]:
    def decode(path: Path) -> None:
        bench.run(*RELATTICE, "decode", _CLIP, "-o", path)

    arguments = bench.prepared("clip.lat", decode), "--lm", decoder.bundled("bigram")
    yield from _first_and_later(bench, "rescore its lattice", "rescore", *arguments)


def _demo(bench: Bench) -> Iterator[Result]:
    yield from _first_and_later(bench, "demo", "demo")


ROWS = {"transcribe": _transcribe, "rescore": _rescore, "demo": _demo}
