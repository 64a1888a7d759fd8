"""Stages of a long job, which survive an interruption.

A finished stage leaves a stamp with a hash of its inputs. It is made again if an input, a setting,
its own output or the release has changed. A file is known by its name, size and time, so checking
a stage reads none of its data.
"""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, StrPath
from ..io.files import sweep_drafts
from ..io.text import write_lines
from ..vocabulary import Vocabulary
from .progress import announce


@dataclass(frozen=True)
class Stage:
    """A finished stage, as `Stages.run` returns it. It can be an input of a later one."""

    path: Path
    """The file or folder that it made."""
    key: str
    """A hash of all that it was made from."""
    seconds: float
    """Processor time, on all cores together."""
    notes: Mapping[str, Any]
    """What the function that made it returned."""


@contextmanager
def claimed(folder: StrPath, name: StrPath | None = None) -> Iterator[None]:
    """Keep other runs out of a folder, inside a block. The claim ends if the process dies.

    Args:
        folder: The folder, which is made if it does not exist.
        name: What to call it in a message. By default, its path.

    Raises:
        InputError: If another run has claimed it.
    """
    import filelock

    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(Path(folder, ".lock"))
        lock.acquire(blocking=False)
    except filelock.Timeout:
        cause = "another run is writing here; wait for it, or choose another place"
        raise InputError(cause, name or folder) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", name or folder) from None
    try:
        yield
    finally:
        lock.release()


def key_of(*inputs: object) -> str:
    """A hash of a stage's inputs and of the release."""
    described = json.dumps([version("relattice"), inputs], default=_identity)
    return hashlib.sha256(described.encode()).hexdigest()


class Stages:
    """The steps of a job, each of which is skipped if its result is already there.

    Args:
        folder: Where the results and their stamps are kept.

    Example:
        >>> from pathlib import Path
        >>> from relattice import core
        >>> def count(path):
        ...     print("counting")
        ...     core.write_lines(path, [str(len(list(core.read_lines("dev.txt"))))])
        >>> for _ in range(2):
        ...     stage = core.Stages("work").run("count.txt", count, Path("dev.txt"))
        counting
    """

    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)

    def run(
        self, name: str, make: Callable[[Path], Mapping[str, Any] | None], *inputs: object
    ) -> Stage:
        """Make a file or folder, unless it was already made from the same inputs.

        Args:
            name: Its name in the stages' folder.
            make: Writes it, given its path. It may return notes to keep, as JSON values.
            inputs: All that the result depends on: paths, earlier stages, dataclasses, arrays and
                JSON values.

        Returns:
            The finished stage.
        """
        path = self.folder / name
        stamp = self.folder / f".{name}.done"
        key = key_of(name, *inputs)
        if finished := _finished_stage(path, stamp, key):
            announce(f"{name}: already made")
            return finished
        announce(f"{name}: making")
        stamp.unlink(missing_ok=True)
        sweep_drafts(path)
        started = time.process_time()
        # The notes pass through JSON, so that they equal those that a later run reads.
        notes = json.loads(json.dumps(make(path) or {}, default=asdict))
        seconds = time.process_time() - started
        record = {"key": key, "output": _identity(path), "seconds": seconds, "notes": notes}
        write_lines(stamp, [json.dumps(record)])
        return Stage(path, key, seconds, notes)


def _finished_stage(path: Path, stamp: Path, key: str) -> Stage | None:
    """The stage that a stamp records, or None if the stamp is missing, damaged or out of date."""
    try:
        record = json.loads(stamp.read_bytes())
        if record["key"] == key and record["output"] == _identity(path):
            return Stage(path, key, record["seconds"], record["notes"])
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return None


def _identity(value: object) -> object:
    """What stands for a value in a key."""
    if isinstance(value, Stage):
        return value.key
    if isinstance(value, Path):
        return _file_identity(value)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Vocabulary):
        return value.words
    raise TypeError(f"a stage cannot depend on a {type(value).__name__}")


def _file_identity(path: Path) -> object:
    """A file's name, size and time of change; for a folder, those of its files that are shown."""
    if path.is_dir():
        shown = (file for file in sorted(path.iterdir()) if not file.name.startswith("."))
        return [_file_identity(file) for file in shown if file.is_file()]
    if not path.exists():
        return None
    status = path.stat()
    return [path.name, status.st_size, status.st_mtime_ns]
