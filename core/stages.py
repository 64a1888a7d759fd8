"""Stages of a long job. They survive an interruption, but not if an input, a setting or the release changes."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from .errors import StrPath
from .progress import announce
from .text import write_lines
from .vocabulary import Vocabulary


@dataclass(frozen=True)
class Stage:
    """A finished stage."""

    path: Path
    key: str
    """A hash of all that it was made from."""
    seconds: float
    """Processor time, on all cores together."""
    notes: Mapping[str, Any]


class Stages:
    def __init__(self, folder: StrPath) -> None:
        self.folder = Path(folder)

    def run(self, name: str, make: Callable[[Path], Mapping[str, Any] | None], *inputs: object) -> Stage:
        """Have `make` write the file or folder `name`, unless it was already made from the same inputs.

        Inputs are paths, earlier stages, dataclasses, arrays and JSON values.
        `make` may return notes to keep, as JSON values.
        """
        path, stamp = self.folder / name, self.folder / f".{name}.done"
        key = hashlib.sha256(json.dumps([name, inputs], default=_identity).encode()).hexdigest()
        try:
            record = json.loads(stamp.read_bytes())
            if (record["key"], record["output"], record["release"]) == (key, _identity(path), version("relattice")):
                announce(f"{name}: already made")
                return Stage(path, key, record["seconds"], record["notes"])
        except (OSError, ValueError, LookupError):
            pass
        announce(f"{name}: making")
        started = time.process_time()
        notes = json.loads(json.dumps(make(path) or {}, default=asdict))
        seconds = time.process_time() - started
        record = {"key": key, "output": _identity(path), "release": version("relattice")}
        write_lines(stamp, [json.dumps(record | {"seconds": seconds, "notes": notes})])
        return Stage(path, key, seconds, notes)


def _identity(value: object) -> object:
    """What stands for a value in a key. A file is known by its name, its size and when it last changed."""
    if isinstance(value, Stage):
        return value.key
    if isinstance(value, Path):
        if value.is_dir():
            return [_identity(file) for file in sorted(value.iterdir()) if file.is_file()]
        return [value.name, value.stat().st_size, value.stat().st_mtime_ns] if value.exists() else None
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Vocabulary):
        return value.words
    raise TypeError(f"a stage cannot depend on a {type(value).__name__}")
