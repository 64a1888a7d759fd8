"""Public names that load on first use, so that importing a package starts neither numpy nor numba.

Each package lists its names once, as imports under `if TYPE_CHECKING:`. Type checkers and editors
read those imports as they stand. A running program reads them through this module, which costs one
parse of the package's `__init__.py`.
"""

import ast
import importlib
import sys
from collections.abc import Callable
from functools import cache


def lazy_names(package: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package whose names load on first use."""

    def load(name: str) -> object:
        if name not in _modules_by_name(package):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(_modules_by_name(package)[name], package)
        value = getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    def public_names() -> list[str]:
        return list(sys.modules[package].__all__)

    return load, public_names


@cache
def _modules_by_name(package: str) -> dict[str, str]:
    """For each name that the package imports from its own modules, the module's relative name."""
    source = sys.modules[package].__loader__.get_source(package)  # type: ignore[union-attr]
    return {
        alias.name: "." * node.level + (node.module or "")
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.ImportFrom) and node.level
        for alias in node.names
    }
