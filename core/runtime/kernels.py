"""The decorators that turn a Python function into a cached numba kernel.

They differ from `numba.njit(cache=True)` in three ways. numba is imported on the first call, since
that takes most of a second. The cache is keyed on the source of every kernel that a kernel can
call, where numba's own goes stale when a callee in another file changes. And a kernel can also run
interpreted, for inputs too small to wait for numba.
"""

import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast, overload

_P = ParamSpec("_P")
_R = TypeVar("_R")
_lock = threading.RLock()


class Kernel(Generic[_P, _R]):
    """A function that numba compiles when it is first called.

    It releases the GIL and checks no bounds.
    """

    def __init__(self, function: Callable[_P, _R], **options: object) -> None:
        update_wrapper(self, function)
        self._function = cast(FunctionType, function)
        self._options = options
        self._compiled: Callable[_P, _R] | None = None

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            return (self._compiled or self.compiled)(*args, **kwargs)
        except SystemError as error:
            # numba runs Python to hand back arrays, and wraps whatever a signal handler raises
            # there, as for Ctrl-C.
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__:
                cause = cause.__cause__
            raise cause from None

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @property
    def compiled(self) -> Callable[_P, _R]:
        """numba's dispatcher."""
        with _lock:
            if self._compiled is None:
                from .compiler import compile_cached

                function = self._calling(lambda callee: callee.compiled)
                self._compiled = compile_cached(
                    function, _digest(function.__module__), self._options
                )
            return self._compiled

    @cached_property
    def interpreted(self) -> Callable[_P, _R]:
        """The same code, with the kernels that it calls, as plain Python."""
        return self._calling(lambda callee: callee.interpreted)

    def _calling(self, form: Callable[["Kernel[..., Any]"], object]) -> FunctionType:
        """A copy of the function that calls the given form of each kernel that it names."""
        original = self._function
        scope = dict(original.__globals__)
        for name in _names(original.__code__):
            if isinstance(scope.get(name), Kernel):
                scope[name] = form(scope[name])
        return FunctionType(original.__code__, scope, original.__name__, original.__defaults__)


class Intrinsic(Kernel[_P, _R]):
    """A step whose compiled form is the LLVM code of the same name in `compiler.py`."""

    @property
    def compiled(self) -> Callable[_P, _R]:
        from . import compiler

        return cast(Callable[_P, _R], getattr(compiler, self._function.__name__))


@overload
def kernel(function: Callable[_P, _R], /) -> Kernel[_P, _R]: ...
@overload
def kernel(
    *, allocates: bool = True, reorder_sums: bool = False
) -> Callable[[Callable[_P, _R]], Kernel[_P, _R]]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, reorder_sums: bool = False) -> Any:
    """Make a kernel. It cannot be recursive.

    Args:
        allocates: If false, the kernel counts no references, which can cost more than the work of
            a hot loop. It can then neither make nor return an array.
        reorder_sums: Let floating-point sums use vector instructions. Unlike numba's blanket
            `fastmath`, this keeps infinity, which means "no path" here.
    """
    fastmath = {"reassoc", "contract", "nsz"} if reorder_sums else False

    def decorate(function: Callable[_P, _R]) -> Kernel[_P, _R]:
        return Kernel(function, _nrt=allocates, fastmath=fastmath)

    return decorate(function) if function else decorate


def step(function: Callable[_P, _R]) -> Kernel[_P, _R]:
    """Make a named step of a kernel, which is inlined and free of reference counting.

    A step can neither make nor return an array, and Python cannot call it.
    """
    return Kernel(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


@Intrinsic
def prefetch(array: Any, index: Any) -> None:
    """In a kernel, start loading `array[index]` into the processor's cache. Any index is safe."""


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _digest(module: str) -> str:
    """A hash of what a module's machine code depends on: source, callees, constants and tuples."""
    scope = vars(sys.modules[module])
    digest = hashlib.sha256(Path(scope["__file__"]).read_bytes())
    if module == __name__:
        digest.update(Path(__file__).with_name("compiler.py").read_bytes())
        return digest.hexdigest()[:16]
    digest.update(_digest(__name__).encode())
    for name, value in sorted(scope.items()):
        if isinstance(value, Kernel) and value.__module__ != module:
            digest.update(_digest(value.__module__).encode())
        elif name.isupper() and isinstance(value, int | float):
            digest.update(repr(value).encode())
        elif isinstance(value, type) and issubclass(value, tuple):
            digest.update(repr(getattr(value, "_fields", ())).encode())
    return digest.hexdigest()[:16]
