"""Libraries that only some features need, and that are imported when one is first used."""

from importlib import import_module
from typing import Any

from .errors import InputError
from .runtime.worker_side import is_on_worker


def require(module: str, extra: str) -> Any:
    """Import a module, or say which of relattice's extras would install it."""
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        where = " on each worker of the cluster" if is_on_worker() else ""
        remedy = f'in the source folder, run: pip install ".[{extra}]"'
        raise InputError(f"this needs {name}{where}; {remedy}") from None
