"""`relattice compile`, which fills the cache so that no later command waits for the compiler."""

import subprocess
import tempfile

from ..core.errors import InputError
from ..core.runtime.cache import cache_folder
from ..core.runtime.jobs import parallel_map
from ..core.runtime.progress import announce
from .common.compiling import rehearsing
from .common.options import Jobs

_TASKS = ("recognition", "rescoring", "scoring", "demo", "ctc")


def compile(*, jobs: Jobs = None) -> None:
    """Compile for this processor, and unpack the bundled models, ahead of time.

    This covers transcribing, aligning, rescoring, tuning, scoring and n-grams. The cache is the
    folder RELATTICE_CACHE, or else the user's cache folder, and may be read-only afterwards.

    Example: relattice compile
    """
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = f"the cache cannot be written ({error.strerror}); name another in RELATTICE_CACHE"
        raise InputError(cause, folder) from None
    for task in parallel_map(_rehearse, _TASKS, jobs):
        announce(f"compiled: {task}")
    print(folder)


def _rehearse(task: str) -> str:
    with rehearsing([task], subprocess.PIPE) as process:
        _, errors = process.communicate()
    if process.returncode:
        last_lines = errors.decode(errors="replace").strip().splitlines()[-2:]
        raise InputError(f"compiling for {task} failed: {' '.join(last_lines)}")
    return task
