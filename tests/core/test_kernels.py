"""The traps of numba's cache, each in a process of its own."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

CALLEE = (
    "from relattice.core.runtime.kernels import step\n@step\ndef change(x):\n    return x + {}\n"
)
CALLER = """
from relattice.core.runtime.kernels import kernel
from callee import change
@kernel
def twice(x):
    return change(change(x))
"""


@pytest.fixture
def twice(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "caller.py").write_text(CALLER)

    def run(
        expression="twice(0), len(twice.compiled.stats.cache_hits)",
        cache=tmp_path / "cache",
        **settings,
    ):
        command = [
            sys.executable,
            "-B",
            "-c",
            f"import sys; from caller import twice; print({expression})",
        ]
        environment = os.environ | {"RELATTICE_CACHE": str(cache)} | settings
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout.split()

    return run


def test_the_cache_serves_until_a_callee_in_another_file_changes(twice, tmp_path):
    assert [twice(), twice()] == [["2", "0"], ["2", "1"]]
    (tmp_path / "callee.py").write_text(CALLEE.format(5))
    assert twice() == ["10", "0"]


def test_an_emptied_entry_costs_one_compilation(twice, tmp_path):
    twice()
    for entry in (tmp_path / "cache").rglob("*.nb?"):
        entry.write_bytes(b"")
    assert [twice(), twice()] == [["2", "0"], ["2", "1"]]


def test_kernels_run_without_a_home_and_write_nothing_beside_their_source(twice, tmp_path):
    nowhere = str(tmp_path / "caller.py" / "no folder")
    assert twice(cache="", HOME=nowhere, XDG_CACHE_HOME=nowhere) == ["2", "0"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["callee.py", "caller.py"]


def test_a_read_only_cache_serves_what_it_has(twice):
    """Root may write anywhere, so a hook refuses in the file system's place."""
    twice()
    refusing = (
        "sys.addaudithook(lambda event, details: event == 'open' and details[2] & 3 "
        "and exec('raise PermissionError'))"
    )
    found = twice(f"{refusing} or twice(0), twice(0.5), len(twice.compiled.stats.cache_hits)")
    assert found == ["2", "2.5", "1"]


def test_code_for_another_processor_is_not_run(twice):
    twice()
    assert twice(NUMBA_CPU_NAME="generic") == ["2", "0"]
    assert [twice(NUMBA_CPU_NAME="generic"), twice()] == [["2", "1"], ["2", "1"]]


def test_processes_that_start_at_once_on_a_cold_cache_keep_each_others_code(twice):
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(twice, ["twice(0)", "twice(0.5)", "twice(0)"])) == [
            ["2"],
            ["2.5"],
            ["2"],
        ]
    assert twice("twice(0), twice(0.5), len(twice.compiled.stats.cache_hits)") == ["2", "2.5", "2"]


@pytest.mark.parametrize(
    "change",
    [
        "del caching.UserWideCacheLocator",
        "del caching.Cache._load_overload",
        "del caching.IndexDataCacheFile._data_name",
        "del cpu.CPUTargetOptions",
    ],
)
def test_changed_internals_of_numba_cost_only_the_cache(twice, change):
    changed = f"exec('import numba; from numba.core import caching, cpu; {change}')"
    assert twice(f"{changed} or twice(0)") == ["2"]


def test_the_interpreted_form_needs_no_numba(twice):
    assert twice("twice.interpreted(0), 'numba' in sys.modules") == ["2", "False"]


def test_ctrl_c_stays_itself_when_a_kernel_returns_arrays(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import _thread, signal, threading, time\n"
        "import numpy as np\n"
        "from relattice.core.runtime.kernels import kernel\n"
        "@kernel\n"
        "def slow(started, steps):\n"
        "    started[0] = x = 1.0\n"
        "    for _ in range(steps): x = np.sin(x) + started[0]\n"
        "    return np.full(2, x), np.full(3, x)\n"
        "def interrupt(started):\n"
        "    while not started[0]: time.sleep(0.001)\n"
        "    _thread.interrupt_main()\n"
        # A job in the background starts with Ctrl-C ignored.
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "slow(np.zeros(1), 1)\n"
        "threading.Thread(target=interrupt, args=(started := np.zeros(1),)).start()\n"
        "try: slow(started, 20_000_000); time.sleep(30)\n"
        "except KeyboardInterrupt: print('interrupted')\n"
    )
    environment = os.environ | {"RELATTICE_CACHE": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, tmp_path / "slow.py"], env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("interrupted\n", "")
