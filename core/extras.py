"""Libraries that only some features need."""

from importlib import import_module
from typing import Any

from .errors import InputError


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(
            f'this needs {name}; in the source folder, run: pip install ".[{extra}]"'
        ) from None
