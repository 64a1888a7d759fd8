"""Compiling on all cores, when a command finds the cache empty.

numba compiles one kernel at a time in a process. So while the command compiles its first steps,
other processes rehearse its later ones on tiny inputs, and leave their machine code in the cache.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...core.runtime.cache import before_compiling, cache_folder
from ...core.runtime.jobs import worker_count
from ...core.runtime.progress import announce

_LATER_STEPS = {
    "transcribe": ("general-english", "confidences", "sorting"),
    "demo": ("general-english", "confidences", "sorting"),
    "decode": ("best-paths", "sorting"),
    "rescore": ("n-gram-search", "expansion", "confidences", "look-ups"),
    "tune": ("expansion", "best-paths", "look-ups"),
}


@contextmanager
def compiling_ahead(command: str, jobs: int | None) -> Iterator[None]:
    """Inside this block, the first compilation is announced, and idle cores help with the rest."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start_helpers() -> None:
        announce("Compiling for this processor. Later runs start sooner.")
        steps = _LATER_STEPS.get(command, ())
        count = min(len(steps), worker_count(jobs) - 1)
        for first in range(count):
            helpers.append(rehearsing(steps[first::count], subprocess.DEVNULL))

    try:
        with before_compiling(start_helpers):
            yield
    finally:
        for helper in helpers:
            helper.terminate()
            helper.wait()


def rehearsing(names: Sequence[str], errors: int) -> "subprocess.Popen[bytes]":
    """A process that runs these `REHEARSALS`, with its standard error sent to `errors`."""
    command = [sys.executable, "-P", "-m", f"{__package__}.rehearsals", *names]
    nowhere = subprocess.DEVNULL
    # A rehearsal works in a folder of its own, where a relative path would name another cache.
    environment = {**os.environ, "RELATTICE_CACHE": str(cache_folder().absolute())}
    return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=errors, env=environment)
