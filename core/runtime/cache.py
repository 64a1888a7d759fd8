"""The user's cache folder, which holds compiled kernels and decompressed copies of models.

It is only a cache. It may be deleted, shared by processes, or read-only, and whatever it cannot
give is made again.
"""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from ..errors import InputError
from ..io.files import open_input, open_output

_Content = TypeVar("_Content")
_before_compiling: list[Callable[[], None]] = []


def cache_folder() -> Path:
    """`RELATTICE_CACHE`, or else the folder that is usual on this system."""
    import platformdirs

    return Path(os.environ.get("RELATTICE_CACHE") or platformdirs.user_cache_dir("relattice"))


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Inside this block, the first kernel that the cache lacks sets off the `action`."""
    _before_compiling.append(action)
    try:
        yield
    finally:
        _before_compiling.clear()


def report_missing_kernel() -> None:
    """numba's lock is held, so one thread at a time comes here."""
    while _before_compiling:
        _before_compiling.pop()()


def read_unpacked(read: Callable[[Path], _Content], packed: Path, *beside: Path) -> _Content:
    """Read a compressed file from a plain copy, which can be mapped into memory.

    Args:
        read: What reads the file, be it plain or compressed.
        packed: The file.
        beside: Other compressed files that `read` looks for in the same folder.
    """
    files = packed, *beside
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    folder = cache_folder() / "models" / digest[:16]
    try:
        for path in files:
            _unpack(path, folder / path.stem)
        return read(folder / packed.stem)
    except (InputError, OSError):  # the folder cannot be written, or a copy is damaged
        for path in files:
            with suppress(OSError):
                (folder / path.stem).unlink()
        return read(packed)


def _unpack(packed: Path, plain: Path) -> None:
    if not plain.is_file():
        with open_input(packed) as source, open_output(plain) as target:
            shutil.copyfileobj(source, target)
