"""Public names that load on first use, so that importing a package starts neither numpy nor numba."""

import ast
import importlib
import sys
from collections.abc import Callable
from functools import cache


def lazy_names(package: str) -> Callable[[str], object]:
    """A module `__getattr__` that carries out the package's `if TYPE_CHECKING:` imports one by one.

    Type checkers, editors and the running program thus read one and the same list.
    """

    def load(name: str) -> object:
        if name not in _homes(package):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(_homes(package)[name], package), name)
        setattr(sys.modules[package], name, value)
        return value

    return load


@cache
def _homes(package: str) -> dict[str, str]:
    source = sys.modules[package].__loader__.get_source(package)  # type: ignore[union-attr]
    return {
        alias.name: "." * node.level + (node.module or "")
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    }
