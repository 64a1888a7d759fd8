"""Keeping kernels' machine code on disk, in a folder that we choose.

numba's own cache lies beside the source, which may be read-only, and two processes that fill it at
once can corrupt it. The classes here extend numba's internals to avoid both. `compiler.py` does
without them if a release of numba changes those internals.
"""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys

from .cache import report_missing_kernel

# A damaged entry, a full disk, or a method of numba's that is gone or takes other arguments.
_CACHE_FAULTS = (EOFError, OSError, pickle.UnpicklingError, AttributeError, TypeError)


class _Entries(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A file for each signature, named after it, and no index.

    numba's own numbers its files, so two processes that compile different signatures at once can
    take one number.
    """

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name_of(key), (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = self._load_data(self._name_of(key))
        return data if saved_key == key else None

    def _name_of(self, key: Any) -> Any:
        digest = hashlib.sha256(f"{numba.__version__} {key}".encode()).digest()
        return self._data_name(int.from_bytes(digest[:8]))


def cache_in(folder: Path) -> Any:
    """A class like numba's `FunctionCache`, whose entries lie in `folder`."""

    class Locator(caching.UserWideCacheLocator):  # type: ignore[misc]
        def get_cache_path(self) -> str:
            return str(folder)

        def ensure_cache_path(self) -> None:
            """numba's own refuses a folder that it cannot write, which may still be read."""
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)

        def get_source_stamp(self) -> str:
            return folder.name

    class Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        """A damaged entry or a full disk costs a compilation, not the run."""

        _impl_class = Storage

        def __init__(self, function: FunctionType) -> None:
            super().__init__(function)
            self._cache_file = _Entries(str(folder), self._impl.filename_base, folder.name)

        def load_overload(self, signature: Any, context: Any) -> Any:
            """numba's own first imports its whole compiler, which takes a third of a second."""
            compiled = None
            with suppress(*_CACHE_FAULTS):
                rtsys.initialize(context)
                compiled = self._load_overload(signature, context)
            if compiled is None:
                report_missing_kernel()
            return compiled

        def save_overload(self, signature: Any, result: Any) -> None:
            with suppress(*_CACHE_FAULTS):
                super().save_overload(signature, result)

    return Cache
