"""The one rule that keeps a command from replacing a file that it reads, or a recording.

A command declares its outputs before it starts, and every reader reports the files that it opens,
so a clash is found before the work is done, however the file was reached. Files are compared by
identity and not by name, so links and other spellings of a path are caught too. A report costs one
`stat`, and nothing at all unless some output exists already.
"""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, StrPath

AUDIO_SUFFIXES = frozenset({
    ".aac", ".aif", ".aifc", ".aiff", ".amr", ".au", ".caf", ".flac", ".m4a", ".m4b", ".mka",
    ".mkv", ".mov", ".mp3", ".mp4", ".nist", ".oga", ".ogg", ".opus", ".rf64", ".snd", ".sph",
    ".w64", ".wav", ".wave", ".webm", ".wma",
})  # fmt: skip

# How audio files start. Each pattern reaches far enough that no line of text matches it.
_AUDIO_SIGNATURES = (
    rb"(RIFF|RIFX|RF64)....WAVE",
    rb"riff\x2e\x91",  # Wave64
    rb"FORM....AIF",
    rb"fLaC[\x00\x80]",
    rb"OggS\x00",
    rb"ID3[\x02-\x04]",
    rb"\xff[\xe3\xf1\xf2\xf3\xf9\xfa\xfb]",  # a frame of MP3 or AAC
    rb"NIST_1A\n",
    rb"(\.snd|caff)\x00",
    rb"\x00\x00..ftyp",  # MP4
    rb"\x1aE\xdf\xa3",  # Matroska and WebM
)
_SIGNATURE_BYTES = 12

_Identity = tuple[int, int]


@dataclass
class _Command:
    """What is known of the running command's files."""

    outputs: set[Path] = field(default_factory=set)
    at_risk: dict[_Identity, StrPath] = field(default_factory=dict)
    """The outputs that exist already, and so could be inputs."""
    inputs: list[StrPath] = field(default_factory=list)
    _input_identities: set[_Identity | None] = field(default_factory=set)
    _identified: int = 0

    def reads(self, identity: _Identity) -> bool:
        """Each input is looked up once, since a corpus may have as many outputs as inputs."""
        self._input_identities.update(map(_identity, self.inputs[self._identified :]))
        self._identified = len(self.inputs)
        return identity in self._input_identities


# A list and not a context variable, because worker threads read files too.
_running: list[_Command] = []


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Apply the rule while a command runs. Outside it, only recordings are protected."""
    _running.append(_Command())
    try:
        yield
    finally:
        _running.pop()


def declare_outputs(paths: Iterable[StrPath]) -> None:
    """Say which files or folders the command will write, and refuse those that it must not."""
    command = _running[-1] if _running else _Command()
    for path in paths:
        if is_stream(Path(path)) and not Path(path).is_dir():
            continue
        check_output(path)
        if Path(path).resolve() in command.outputs:
            raise InputError("is named for two outputs", path)
        command.outputs.add(Path(path).resolve())
        if identity := _identity(path):
            command.at_risk[identity] = path


def declare_inputs(paths: Iterable[StrPath]) -> None:
    """Say which files or folders the user gave, perhaps through a corpus, a pattern or an index.

    No output may replace them, whether it was declared or not, and whether they are opened or not.
    """
    if not _running:
        return
    for path in paths:
        _running[-1].inputs.append(path)
        check_input(path)


def check_input(path: StrPath) -> None:
    """Refuse to go on if this file, which is about to be read, is a declared output."""
    if not _running or not _running[-1].at_risk:
        return
    identity = _identity(path)
    output = _running[-1].at_risk.get(identity) if identity else None
    # An output that has been written since is a new file, and its old identity may be reused.
    if output is not None and _identity(output) == identity:
        raise _also_an_input(output)


def check_output(path: StrPath) -> None:
    """Refuse a file that is about to be written if it is a declared input, or is audio."""
    identity = _identity(path)
    if identity and _running and _running[-1].reads(identity):
        raise _also_an_input(path)
    if Path(path).suffix.lower() in AUDIO_SUFFIXES:
        raise InputError("is the name of an audio file; choose another name for the output", path)
    if identity and _holds_audio(Path(path)):
        raise InputError("holds audio; choose another name for the output", path)


def is_stream(path: Path) -> bool:
    """Whether renaming would destroy it, as it would a device, a pipe or an open file by number."""
    if path.as_posix().startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True
    return path.exists() and not path.is_file()


def _also_an_input(output: StrPath) -> InputError:
    return InputError("is also an input; choose another name for the output", output)


def _identity(path: StrPath) -> _Identity | None:
    """The file's device and inode, or None if there is no such file."""
    try:
        status = os.stat(path)  # noqa: PTH116  making a Path costs more than the call
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _holds_audio(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    return any(re.match(signature, start, re.DOTALL) for signature in _AUDIO_SIGNATURES)
