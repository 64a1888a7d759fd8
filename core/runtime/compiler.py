"""Everything that touches numba's insides. Only `kernels.py` imports this, and only when a kernel runs."""

import hashlib
import os
import pickle
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import platformdirs
from llvmlite import ir
from numba.core import caching, cgutils
from numba.core.runtime import rtsys
from numba.extending import intrinsic


def cache_folder() -> Path:
    chosen = os.environ.get("RELATTICE_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("relattice")) / "kernels"


def compile_cached(function: FunctionType, digest: str, options: Mapping[str, object]) -> Any:
    """A dispatcher whose machine code is kept under `digest`, if there is anywhere to keep it."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if not numba.config.DISABLE_JIT:
        checked = "-checked" if numba.config.BOUNDSCHECK else ""
        folder = cache_folder() / f"{function.__module__}-{digest}{checked}"
        with suppress(RuntimeError):  # no folder can be written: compile on each run
            dispatcher._cache = _cache_in(folder)(function)
    return dispatcher


class _Entries(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A file for each signature, named after it, and no index.

    numba's own numbers its files, so two processes that compile different signatures at once can take one number.
    """

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name_of(key), (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = self._load_data(self._name_of(key))
        return data if saved_key == key else None

    def _name_of(self, key: Any) -> Any:
        return self._data_name(
            int.from_bytes(hashlib.sha256(f"{numba.__version__} {key}".encode()).digest()[:8])
        )


def _cache_in(folder: Path) -> Any:
    class Locator(caching.UserWideCacheLocator):  # type: ignore[misc]
        def get_cache_path(self) -> str:
            return str(folder)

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
            """numba's own would first import all that it needs to compile, which takes a third of a second."""
            rtsys.initialize(context)
            try:
                return self._load_overload(signature, context)
            except (EOFError, OSError, pickle.UnpicklingError):
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with suppress(EOFError, OSError, pickle.UnpicklingError):
                super().save_overload(signature, result)

    return Cache


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.intp)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, in_all_levels, as_data = word(0), word(3), word(1)
        builder.call(function, [address, for_reading, in_all_levels, as_data])
        return context.get_dummy_value()

    return numba.void(array, index), generate
