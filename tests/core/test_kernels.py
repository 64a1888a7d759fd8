"""The traps of numba's cache, each in a process of its own."""

import os
import subprocess
import sys

import pytest

CALLEE = "from relattice.core.kernels import step\n@step\ndef change(x):\n    return x + {}\n"
CALLER = """
from relattice.core.kernels import kernel
from callee import change
@kernel
def twice(x):
    return change(change(x))
"""


@pytest.fixture
def twice(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "caller.py").write_text(CALLER)

    def run(expression="twice(0), len(twice.compiled.stats.cache_hits)", cache=tmp_path / "cache"):
        command = [sys.executable, "-B", "-c", f"import sys; from caller import twice; print({expression})"]
        environment = os.environ | {"RELATTICE_CACHE": str(cache)}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout.split()

    return run


def test_the_cache_serves_until_a_callee_in_another_file_changes(twice, tmp_path):
    assert [twice(), twice()] == [["2", "0"], ["2", "1"]]
    (tmp_path / "callee.py").write_text(CALLEE.format(5))
    assert twice() == ["10", "0"]


def test_an_emptied_index_costs_one_compilation(twice, tmp_path):
    twice()
    for index in (tmp_path / "cache").rglob("*.nbi"):
        index.write_bytes(b"")
    assert [twice(), twice()] == [["2", "0"], ["2", "1"]]


def test_kernels_run_where_nothing_can_be_cached(twice, tmp_path):
    assert twice(cache=tmp_path / "caller.py" / "no folder") == ["2", "0"]


def test_the_interpreted_form_needs_no_numba(twice):
    assert twice("twice.interpreted(0), 'numba' in sys.modules") == ["2", "False"]
