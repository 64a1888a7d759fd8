"""Every public name has a docstring that covers its arguments, and the docstrings' examples run.

An example runs in a folder that holds `talk.wav`, `speech.csv` (two utterances of synthetic speech
with their words), `books.txt` and `dev.txt`. It imports what it needs.
"""

import dataclasses
import doctest
import functools
import importlib
import inspect
import re
from pathlib import Path

import pytest
import soundfile

from relattice import core

ROOT = Path(__file__).parents[1]
PACKAGES = ["core", "lm", "acoustic", "lattices", "decoder", "eval", "recipes"]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def public_callables(package):
    """Each public function and class with its name, and our own public methods and properties."""
    module = importlib.import_module(f"relattice.{package}")
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value) or inspect.isclass(value):
            yield name, value
        if not inspect.isclass(value):
            continue
        ours = [base for base in value.__mro__ if base.__module__.startswith("relattice")]
        for member in {member for base in ours for member in vars(base) if member[0] != "_"}:
            found = getattr(value, member, None)
            if inspect.isroutine(found) or isinstance(found, property | functools.cached_property):
                yield f"{name}.{member}", found


def undocumented_arguments(value, docstring):
    """The fields of a record may be described where they are declared."""
    if inspect.isclass(value):
        if dataclasses.is_dataclass(value) or issubclass(value, tuple):
            return []
        value = value.__init__
        docstring += value.__doc__ or ""
    if not (inspect.isfunction(value) or inspect.ismethod(value)):
        return []
    names = set(inspect.signature(value).parameters) - {"self"}
    return sorted(name for name in names if not re.search(rf"\b{name}\b", docstring))


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_have_docstrings_that_cover_their_arguments(package):
    faults = []
    for name, value in public_callables(package):
        docstring = value.__doc__ if inspect.isclass(value) else inspect.getdoc(value)
        if not docstring or docstring.startswith(f"{name}("):
            faults.append(f"{name} has no docstring")
        elif missing := undocumented_arguments(value, docstring):
            faults.append(f"{name} does not explain {', '.join(missing)}")
    assert not faults, "\n".join(faults)


@pytest.fixture
def example_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = core.read_corpus(ROOT / "recipes/demo_speech")
    two = demo.utterances[3:5]
    soundfile.write("talk.wav", core.read_audio(two[1].audio), 16000)
    rows = [f"{each.id},{each.audio},{' '.join(each.words)}" for each in two]
    core.write_lines("speech.csv", ["id,audio,text", *rows])
    sentences = [" ".join(words) for words in demo.transcripts.values()]
    core.write_lines("books.txt", sentences * 3)
    core.write_lines("dev.txt", sentences[:4])


@pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_give_what_they_show(module, example_folder):
    results = doctest.testmod(importlib.import_module(f"relattice.{module}"), verbose=False)
    assert results.attempted and not results.failed
