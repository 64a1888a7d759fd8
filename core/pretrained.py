"""Pretrained networks of Hugging Face's transformers, by `hf:NAME` or in a folder. Code in them is never run."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError, StrPath
from .extras import require
from .runtime.jobs import worker_count

_PREFIX = "hf:"


def is_network(name: object) -> bool:
    if not isinstance(name, str | os.PathLike):
        return False
    return os.fspath(name).startswith(_PREFIX) or os.path.isfile(Path(name, "config.json"))  # noqa: PTH113 (never raises)


def lasting_name(name: StrPath) -> str:
    """The same network from any working folder."""
    bare = os.fspath(name).removeprefix(_PREFIX)
    return _PREFIX + (
        str(Path(bare).resolve()) if Path(bare).is_dir() else bare.replace(os.sep, "/")
    )


def pretrained(loader: str, name: StrPath, kind: str) -> Any:
    """What one of transformers' Auto classes loads. `kind` says in a message what was expected."""
    require("torch", "neural")
    transformers = require("transformers", "neural")
    try:
        with _quiet(transformers.utils.logging):
            source = lasting_name(name).removeprefix(_PREFIX)
            return getattr(transformers, loader).from_pretrained(source, trust_remote_code=False)
    except Exception as error:  # transformers, the hub and each weight format raise their own
        reason = next(iter(str(error).strip().splitlines()), type(error).__name__)
        raise InputError(f"cannot be loaded as {kind}: {reason[:300]}", name) from None


def on_device(network: Any, device: str | None) -> Any:
    try:
        placed = network.to(device or "cpu").eval()
    except (AssertionError, ImportError, RuntimeError) as error:
        raise InputError(
            f'torch cannot use the device "{device}": {str(error).splitlines()[0][:200]}'
        ) from None
    return placed.float() if placed.device.type == "cpu" else placed


@contextmanager
def torch_threads(jobs: int | None) -> Iterator[None]:
    """A network runs on one of our workers at a time, so `jobs` is the number of torch's own threads."""
    if jobs is None or (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(worker_count(jobs))
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    verbosity, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
