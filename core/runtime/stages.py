"""Stages of a long job. They survive an interruption, but not if an input, a setting or the release changes."""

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
    """A finished stage."""

    path: Path
    key: str
    """A hash of all that it was made from."""
    seconds: float
    """Processor time, on all cores together."""
    notes: Mapping[str, Any]


@contextmanager
def claimed(folder: StrPath, name: StrPath | None = None) -> Iterator[None]:
    """Keeps other runs out of a folder. The system lifts the claim if the process dies. `name` is for the message."""
    import filelock

    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        (lock := filelock.FileLock(Path(folder, ".lock"))).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            "another run is writing here; wait for it, or choose another place", name or folder
        ) from None
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", name or folder) from None
    try:
        yield
    finally:
        lock.release()


def key_of(*inputs: object) -> str:
    """A hash of a stage's inputs and of the release."""
    return hashlib.sha256(
        json.dumps([version("relattice"), inputs], default=_identity).encode()
    ).hexdigest()


class Stages:
    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)

    def run(
        self, name: str, make: Callable[[Path], Mapping[str, Any] | None], *inputs: object
    ) -> Stage:
        """Have `make` write the file or folder `name`, unless it was already made from the same inputs.

        Inputs are paths, earlier stages, dataclasses, arrays and JSON values.
        `make` may return notes to keep, as JSON values.
        """
        path, stamp = self.folder / name, self.folder / f".{name}.done"
        key = key_of(name, *inputs)
        try:
            record = json.loads(stamp.read_bytes())
            if (record["key"], record["output"]) == (key, _identity(path)):
                announce(f"{name}: already made")
                return Stage(path, key, record["seconds"], record["notes"])
        except (OSError, ValueError, LookupError, TypeError):
            pass
        announce(f"{name}: making")
        stamp.unlink(missing_ok=True)
        sweep_drafts(path)
        started = time.process_time()
        notes = json.loads(json.dumps(make(path) or {}, default=asdict))
        seconds = time.process_time() - started
        record = {"key": key, "output": _identity(path)}
        write_lines(stamp, [json.dumps(record | {"seconds": seconds, "notes": notes})])
        return Stage(path, key, seconds, notes)


def _identity(value: object) -> object:
    """What stands for a value in a key. A file is known by its name, its size and when it last changed."""
    if isinstance(value, Stage):
        return value.key
    if isinstance(value, Path):
        if value.is_dir():
            return [
                _identity(file)
                for file in sorted(value.iterdir())
                if file.is_file() and file.name[0] != "."
            ]
        return (
            [value.name, value.stat().st_size, value.stat().st_mtime_ns] if value.exists() else None
        )
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Vocabulary):
        return value.words
    raise TypeError(f"a stage cannot depend on a {type(value).__name__}")
