"""A scheduler and workers on loopback give what one machine does, even if a worker is killed."""

import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass

import numpy as np
import pytest

from relattice import core
from relattice.core.errors import warn
from relattice.core.extras import require
from relattice.core.runtime.cluster import distributed_map

dask, distributed = map(pytest.importorskip, ("dask", "distributed"))
pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set(
            {"distributed.deploy.lost-worker-timeout": "1h"}
        ),  # or a worker killed twice may stay away
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def await_restart(client, victim):
    deadline, nannies = time.monotonic() + 120, client.cluster.workers.values()
    while any(nanny.pid == victim or nanny.process.status.name != "running" for nanny in nannies):
        assert time.monotonic() < deadline, "the worker did not die, or did not come back"
        time.sleep(0.05)


@pytest.mark.slow
def test_every_step_gives_the_same_files(tones, client, tmp_path, run, monkeypatch):
    monkeypatch.chdir(tones.data)  # which is not the workers' folder

    def steps(out, *cluster):
        lexicon, speech = ("--lexicon", "lexicon.txt"), "LibriSpeech/test"
        for command in [
            ("am", "features", speech, "-o", out / "feats.ark"),
            ("am", "train", "LibriSpeech/train", *lexicon, "--out", out),
            ("am", "align", speech, "--model", out, "-o", out / "test.ctm"),
            ("lm", "train", "ngram", "text.txt", "--order", 3, "-o", out / "3.lm"),
            ("decode", speech, "--model", out, "--lm", out / "3.lm", "-o", out / "first.lat"),
            ("rescore", out / "first.lat", "--lm", out / "3.lm", "-o", out / "second.lat"),
        ]:
            assert (done := run(*command, *cluster)).status == 0, done.err
        return {
            file.name: file.read_bytes()
            for file in out.iterdir()
            if file.is_file() and file.name[0] != "."
        }

    def kill_a_worker_in_training():
        while not (tmp_path / "there/stages/.seed.done").exists() and not over.wait(0.05):
            pass
        os.kill(victim, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    here, over, victim = (
        steps(tmp_path / "here"),
        threading.Event(),
        min(client.run(os.getpid).values()),
    )
    (killer := threading.Thread(target=kill_a_worker_in_training)).start()
    try:
        there = steps(tmp_path / "there", "--cluster", client.scheduler.address)
    finally:
        over.set()
        killer.join()
    await_restart(client, victim)
    assert len(here) == 7 and [name for name in here if here[name] != there[name]] == []


@pytest.mark.parametrize("message", ["plugin-add", "plugin-remove"])
def test_a_worker_may_die_while_a_model_comes_or_goes(client, message):
    def doom(dask_worker):
        dask_worker.handlers[message] = lambda **_: os._exit(1)
        return os.getpid()

    (victim,) = client.run(doom, workers=[min(client.nthreads())]).values()
    with core.use_cluster(client):
        assert list(distributed_map(lambda item: item * item, range(9))) == [
            item * item for item in range(9)
        ]
    await_restart(client, victim)


def test_a_worker_that_never_takes_a_model_is_not_blamed_on_the_scheduler(client, monkeypatch):
    def refuse(*_, **__):
        raise OSError("Timed out trying to connect to tcp://127.0.0.1:9")

    monkeypatch.setattr(client, "register_plugin", refuse)
    monkeypatch.setattr("relattice.core.runtime.dask_transport._SECONDS_BETWEEN_ATTEMPTS", 0)
    with (
        core.use_cluster(client),
        pytest.raises(core.InputError, match=r"cannot reach a worker: .*127\.0\.0\.1:9"),
    ):
        list(distributed_map(abs, [1]))


def test_a_model_reaches_each_worker_once_and_leaves_it(client, tmp_path):
    @dataclass
    class Model:
        shipped_once = True

        def __setstate__(self, state):
            with (tmp_path / "arrivals").open("a") as file:
                print(os.getpid(), file=file)

        def __getstate__(self):
            return "weights"

    model = Model()
    with core.use_cluster(client):
        for _ in range(3):
            assert all(back is model for back in distributed_map(lambda _: model, range(20)))
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert 0 < len(arrivals) == len(set(arrivals)) and str(os.getpid()) not in arrivals
    plugins = client.run(
        lambda dask_worker: [name for name in dask_worker.plugins if "relattice" in name]
    )
    assert not any(plugins.values())


def test_warnings_and_errors_come_back(client):
    def work(item):
        warn(f"about {item}")
        if item:
            raise core.InputError("bad", "a.txt", 3)

    with core.use_cluster(client), pytest.warns(core.InputWarning, match="about 0"):
        results = distributed_map(work, range(2))
        next(results)
        with pytest.raises(core.InputError, match=r"a\.txt:3: bad"):
            next(results)


def test_an_address_that_is_none(run, tones, tmp_path):
    done = run(
        "lm",
        "train",
        "ngram",
        tones.data / "text.txt",
        "-o",
        tmp_path / "a.lm",
        "--cluster",
        "no://where",
    )
    assert done.status == 2 and "no Dask scheduler answers at no://where" in done.err


def test_what_a_killed_client_left_is_dropped_by_the_next(client):
    def parcels():
        return client.run_on_scheduler(
            lambda dask_scheduler: [n for n in dask_scheduler.worker_plugins if " " in n]
        )

    client.register_plugin(distributed.WorkerPlugin(), name="relattice Client-gone 1")
    assert parcels()
    with core.use_cluster(client):
        assert not parcels()


def test_a_large_model_travels_in_pieces(client, monkeypatch):
    class Model:
        shipped_once = True

        def __init__(self):
            self.weights = np.random.default_rng(0).integers(0, 1000, 5000)

    def plugin_sizes(dask_scheduler):
        plugins = dask_scheduler.worker_plugins.items()
        return [len(data) for name, data in plugins if name.startswith("relattice")]

    monkeypatch.setattr("relattice.core.runtime.dask_transport._PIECE_SIZE", 4096)
    model = Model()
    with core.use_cluster(client):
        parts = distributed_map(lambda part: model.weights[part::8].tolist(), range(8))
        assert list(parts) == [model.weights[part::8].tolist() for part in range(8)]
        sizes = client.run_on_scheduler(plugin_sizes)
        assert len(sizes) >= 10 and max(sizes) < 5000
    assert not client.run_on_scheduler(plugin_sizes)


def test_a_worker_without_relattice_is_named(client):
    module = "relattice.core.runtime.dask_tasks"

    def hide(dask_worker):
        dask_worker.hidden = sys.modules.get(module)
        sys.modules[module] = None

    def restore(dask_worker):
        del sys.modules[module]
        if dask_worker.hidden:
            sys.modules[module] = dask_worker.hidden

    worker = max(client.nthreads())
    client.run(hide, workers=[worker])
    try:
        message = f"the worker at {worker} cannot import relattice"
        with core.use_cluster(client), pytest.raises(core.InputError, match=message):
            list(distributed_map(abs, [1]))
    finally:
        client.run(restore, workers=[worker])


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (__import__, "a worker of the cluster lacks a module .*absent_thing"),
        (lambda name: require(name, "neural"), "needs absent_thing on each worker"),
        (lambda name: core.read_audio(name), "no such file or folder on a worker"),
    ],
    ids=["module", "extra", "audio"],
)
def test_what_else_a_worker_lacks_is_named(client, work, message):
    with core.use_cluster(client), pytest.raises(core.InputError, match=message):
        list(distributed_map(work, ["absent_thing"]))


BARE_SCHEDULER = """
import asyncio, sys, distributed
sys.modules["relattice"] = None
async def serve():
    loopback = {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(**loopback) as scheduler:
        print(scheduler.address, flush=True)
        await asyncio.to_thread(sys.stdin.read)
asyncio.run(serve())
"""


def test_a_scheduler_without_relattice_is_named():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", BARE_SCHEDULER], text=True, **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        message = "the cluster's scheduler cannot import relattice .*install relattice"
        with pytest.raises(core.InputError, match=message), core.use_cluster(address):
            pass
