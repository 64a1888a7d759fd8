"""Keeping the models that are built from a user's text, so that only the first run waits for them.

A model's name is a hash of the files' bytes, of its settings, and of the code that reads prose and
builds it. So a changed text or a changed method never finds an old model, and a look-up costs one
pass of SHA-256 over the files. A model appears whole or not at all, and processes may share the
folder. It is only a cache: where it cannot be read or written, the model is built again.
"""

import hashlib
import inspect
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from ...core.errors import InputError, StrPath
from ...core.io.files import STANDARD_STREAM
from ...core.io.overwriting import check_input
from ...core.runtime.cache import cache_folder
from ...core.runtime.progress import announce
from ...core.runtime.stages import key_of
from ...lm.protocol import LanguageModel
from ...lm.storage import load, save

TextFiles = StrPath | Sequence[StrPath]
"""A file of prose, or several."""

_MAX_BYTES = 4 << 30
"""Beyond this size of the folder, the models that were used longest ago are deleted."""
_READERS_OF_PROSE = ("lm/text/*.py", "lm/written/*.py", "core/word_forms.py", "core/io/text.py")


def listed(text: TextFiles) -> list[StrPath]:
    """The files as a list."""
    return [text] if isinstance(text, str | os.PathLike) else list(text)


def is_plain_file(path: StrPath) -> bool:
    """Whether it can be read twice, as a pipe cannot."""
    return os.fspath(path) != STANDARD_STREAM and Path(path).is_file()


def cached(text: TextFiles, build: Callable[[], LanguageModel], *settings: object) -> LanguageModel:
    """The model that `build` makes of these files, from the cache if it was made before.

    Args:
        text: The files that `build` reads.
        build: A function that makes the model. The source of its module is a part of the key.
        settings: All else that the model depends on, as for the inputs of a stage.
    """
    digests = _digests(text)
    if digests is None:
        return build()
    key = key_of(digests, _code_digests(build), *settings)
    path = cache_folder() / "text-models" / f"{key[:32]}.lm"
    with suppress(InputError, OSError):  # it is missing, or damaged
        model = load(path)
        _mark_as_used(path)
        return model
    announce("Building a language model of the text, which is kept for the next run")
    model = build()
    if _digests(text) == digests:  # the text may have been edited meanwhile
        with suppress(InputError, OSError):
            save(model, path)
            _make_room(path)
    return model


def _digests(text: TextFiles) -> list[str] | None:
    """A hash of each file, or None if one is a pipe, or has a fault that its reader will name."""
    paths = listed(text)
    if not all(map(is_plain_file, paths)):
        return None
    for path in paths:
        check_input(path)
    try:
        return [_digest(Path(path)) for path in paths]
    except OSError:
        return None


def _code_digests(build: Callable[[], LanguageModel]) -> list[str]:
    package = Path(__file__).parents[2]
    sources = [source for pattern in _READERS_OF_PROSE for source in sorted(package.glob(pattern))]
    sources += [Path(__file__).with_name("prose.py"), Path(inspect.getfile(build))]
    return [_digest(source) for source in sources if source.is_file()]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _mark_as_used(path: Path) -> None:
    with suppress(OSError):  # a shared cache may be read-only
        os.utime(path)


def _make_room(newest: Path) -> None:
    others = [path for path in newest.parent.glob("*.lm") if path != newest]
    size = newest.stat().st_size
    for path in sorted(others, key=lambda path: -path.stat().st_mtime):
        size += path.stat().st_size
        if size > _MAX_BYTES:
            path.unlink()
