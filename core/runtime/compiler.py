"""Compiling kernels with numba. Only `kernels.py` imports this, and only when a kernel first runs.

Three things here lean on numba's internals: the cache, the options that make small steps cheap, and
the prefetch instruction. Each is left out if a release of numba lacks what it needs, which costs
speed and changes no result.
"""

from collections.abc import Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
from numba.extending import intrinsic

from .cache import cache_folder

_CHANGED_INTERNALS = (ImportError, AttributeError, TypeError)


def compile_cached(function: FunctionType, digest: str, options: Mapping[str, object]) -> Any:
    """A dispatcher whose machine code is kept under `digest`, if there is anywhere to keep it."""
    tuning = _known_options({"no_cfunc_wrapper": True, **options})
    dispatcher = numba.njit(nogil=True, error_model="numpy", **tuning)(function)
    if not numba.config.DISABLE_JIT:
        checked = "-checked" if numba.config.BOUNDSCHECK else ""
        folder = cache_folder() / "kernels" / f"{function.__module__}-{digest}{checked}"
        with suppress(*_CHANGED_INTERNALS):
            from .kernel_cache import cache_in

            dispatcher._cache = cache_in(folder)(function)
    return dispatcher


def _known_options(options: Mapping[str, object]) -> dict[str, object]:
    """Those that this release of numba takes. It raises an error for any other."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """The compiled form of `kernels.prefetch`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with suppress(*_CHANGED_INTERNALS):
            data = context.make_array(array)(context, builder, arguments[0]).data
            offset = context.cast(builder, arguments[1], index, numba.intp)
            _emit_prefetch(builder, builder.gep(data, [offset]))
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _emit_prefetch(builder: Any, address: Any) -> None:
    from llvmlite import ir
    from numba.core import cgutils

    int32 = ir.IntType(32)
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    for_reading = int32(0)
    in_all_levels = int32(3)
    as_data = int32(1)
    pointer = builder.bitcast(address, cgutils.voidptr_t)
    builder.call(function, [pointer, for_reading, in_all_levels, as_data])
