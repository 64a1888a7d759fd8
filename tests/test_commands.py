import re

import pytest

from relattice.cli.app import _COMMANDS


def helps(run, *command):
    """The help of a command, or of each command under it."""
    done = run(*command, "--help")
    assert done.status == 0
    listed = re.findall(
        r"^│ ([a-z]+) ", done.out.partition("─ Commands")[2].partition("╰")[0], re.MULTILINE
    )
    return [text for name in listed for text in helps(run, *command, name)] or [done.out]


@pytest.mark.parametrize("name", [name for name, _, _ in _COMMANDS])
def test_every_command_has_help_with_an_example(run, name):
    for text in helps(run, name):
        assert f"relattice {name}" in text.partition("Example")[2]


def test_an_unknown_command_is_bad_input(run):
    done = run("transcrib")
    assert done.status == 2 and "transcribe" in done.err
