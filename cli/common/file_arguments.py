"""Which of a command's arguments are outputs and which are inputs, told from their names.

This feeds the rule against overwriting, so a command needs no check of its own. A new output only
has to take one of the names in `_OUTPUTS`. Every other argument that names a file is an input.
"""

import dataclasses
import glob
import os
from collections.abc import Iterator, Mapping
from inspect import BoundArguments
from pathlib import Path

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM
from ...core.io.overwriting import declare_inputs, declare_outputs
from ...core.io.specifiers import output_specifier

_OUTPUTS = {"output", "out", "target", "hyp", "index", "csv", "html", "plot", "report", "split"}
# Their values may be words that happen to name a file. One that is opened is checked then.
_NOT_FILES = {
    "arguments", "by", "case", "channel", "cluster", "device", "format", "id", "language",
    "letters", "method", "region", "rule", "skip_words", "stage", "to",
}  # fmt: skip
# Lists of files that have no order or grouping of their own. Readers of lattices expand patterns
# themselves, because there a pattern may stand for one system.
_FILE_LISTS = {"audio", "corpora", "text", "hypotheses", "models"}


def expand_patterns(arguments: BoundArguments) -> None:
    """Replace `*.wav` by the files that it matches, which Windows' shells leave to the program."""
    for name in _FILE_LISTS & arguments.arguments.keys():
        values = arguments.arguments[name]
        if isinstance(values, tuple | list):
            arguments.arguments[name] = tuple(file for value in values for file in _matches(value))


def _matches(name: str | Path) -> list[str | Path]:
    if os.path.lexists(name):
        return [name]
    matches = sorted(glob.glob(os.fspath(name)))  # noqa: PTH207  Path.glob takes no absolute pattern
    return [type(name)(match) for match in matches] or [name]


def declare_files(arguments: BoundArguments) -> None:
    """Declare a command's outputs and inputs, and refuse it if they clash."""
    outputs: list[str] = []
    inputs: list[str] = []
    for name, value in _named_values(arguments.arguments):
        if name in _OUTPUTS:
            outputs += _files_written(value)
        elif name not in _NOT_FILES and value != STANDARD_STREAM:
            inputs.append(value)
    if outputs.count(STANDARD_STREAM) > 1:
        raise InputError("only one output can go to standard output")
    declare_inputs(inputs)
    declare_outputs(output for output in outputs if output != STANDARD_STREAM)


def _named_values(arguments: Mapping[str, object]) -> Iterator[tuple[str, str]]:
    """Each string or path with its argument's name, also from lists and groups of options."""
    for name, given in arguments.items():
        for value in given if isinstance(given, tuple | list) else [given]:
            if isinstance(value, str | Path) and value:
                yield name, os.fspath(value)
            elif dataclasses.is_dataclass(value):
                yield from _named_values(vars(value))


def _files_written(name: str) -> list[str]:
    """The file itself, or those of a Kaldi specifier such as `ark,scp:lat.ark,lat.scp`."""
    output = output_specifier(name)
    return [output.path, output.scp] if output.scp else [output.path]
