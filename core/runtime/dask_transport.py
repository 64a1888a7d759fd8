"""Work on its way to a Dask cluster, and results on their way back.

Work is pickled here and not by Dask, so that an object whose `shipped_once` is true, such as a
model, travels apart from it and only once. It goes as worker plugins, which the scheduler also
hands to workers that join or restart later. Dask cannot send several gigabytes as one value, so
each plugin carries a piece.
"""

import pickle
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self

import distributed

from ..errors import InputError, warn
from .dask_tasks import Job, ModelPiece, installed_version, pickled, run_task, unpickled
from .progress import announce
from .worker_side import Resident

_PIECE_SIZE = 1 << 28
_TASKS_PER_THREAD = 3
_TASKS_BETWEEN_CHECKS = 16  # of how many workers there are
# Dask waits 30 s for a silent worker each time, and gives it up after five minutes.
_MAX_ATTEMPTS = 12
_SECONDS_BETWEEN_ATTEMPTS = 0.5
_PLUGIN_PREFIX = "relattice "


class _Pending(NamedTuple):
    future: Any
    item: Any
    """Held so that the models which it refers to stay on the workers until it is done."""


class Transport:
    """One client's traffic with a cluster. Leaving its block removes what it has sent."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._names_by_id: dict[int, str] = {}
        self._models = weakref.WeakValueDictionary[str, Any]()
        self._model_of_plugin: dict[str, str] = {}
        self._residents = weakref.WeakKeyDictionary[Resident[Any], Any]()
        self._checked_workers: set[str] = set()

    def __enter__(self) -> Self:
        with _explaining_failures():
            _check_installation("the cluster's scheduler", self._client.run_on_scheduler(_probe()))
            self._remove_abandoned_plugins()
        return self

    def __exit__(self, *_: object) -> None:
        self._models.clear()
        self._residents.clear()
        self._remove_unused_plugins()

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """`work(item)` for each item, in order, with only a few tasks a thread under way."""
        job = Job(work)
        pending = deque[_Pending]()
        max_pending = 0
        try:
            for number, item in enumerate(items):
                with _explaining_failures():
                    if number % _TASKS_BETWEEN_CHECKS == 0:
                        max_pending = _TASKS_PER_THREAD * self._thread_count()
                    pending.append(_Pending(self._submit(job, item), item))
                while len(pending) > max_pending:
                    yield self._result(pending[0].future)
                    pending.popleft()
            while pending:
                yield self._result(pending[0].future)
                pending.popleft()
        finally:
            pending.clear()  # Dask cancels a future that nothing refers to
            self._remove_unused_plugins()

    def _thread_count(self) -> int:
        """The threads of all workers. This waits for a first worker, and checks each new one."""
        while not (threads := self._client.nthreads()):
            announce("Waiting for a worker of the cluster")
            self._client.wait_for_workers(1)
        if new_workers := sorted(threads.keys() - self._checked_workers):
            self._checked_workers.update(new_workers)
            with suppress(OSError):  # a worker may be dying, and then its work goes elsewhere
                answers = self._client.run(_probe(), workers=new_workers, on_error="ignore")
                for address, answer in answers.items():
                    _check_installation(f"the worker at {address}", answer)
        return int(sum(threads.values()))

    def _submit(self, job: Job, item: Any) -> Any:
        residents: list[Resident[Any]] = []
        task = self._pickled((job, item), residents)
        futures = map(self._resident_future, residents)
        return self._client.submit(run_task, installed_version(), task, *futures, pure=False)

    def _result(self, future: Any) -> Any:
        with _explaining_failures():
            data = future.result()
        result, warnings = unpickled(data, self._models.__getitem__)
        for message in warnings:
            warn(message)
        return result

    def _pickled(self, value: Any, residents: list[Resident[Any]]) -> bytes:
        """A pickle that refers to models by name, and to `residents`, which it fills, by index."""

        def reference_to(part: Any) -> int | str | None:
            if isinstance(part, Resident):
                if part not in residents:
                    residents.append(part)
                return residents.index(part)
            if part is not value and getattr(part, "shipped_once", None) is True:
                return self._name_on_workers(part)
            return None

        return pickled(value, reference_to)

    def _name_on_workers(self, model: Any) -> str:
        """The name under which the workers have a model. It is sent if they do not."""
        name = self._names_by_id.get(id(model), "")
        if self._models.get(name) is model:
            return name
        name = f"{_PLUGIN_PREFIX}{self._client.id} {uuid.uuid4().hex}"
        data = self._pickled(model, [])
        for index, start in enumerate(range(0, len(data), _PIECE_SIZE)):
            piece = ModelPiece(name, index, data[start : start + _PIECE_SIZE])
            self._model_of_plugin[piece.name] = name  # the scheduler keeps even what fails
            self._send(piece)
        self._names_by_id[id(model)] = name
        self._models[name] = model
        return name

    def _send(self, piece: ModelPiece) -> None:
        """One dying worker fails the delivery to all, until the scheduler has noticed its death."""
        for _ in range(_MAX_ATTEMPTS):
            try:
                self._client.register_plugin(piece)
                return
            except OSError as error:
                cause = str(error)
                self._client.nthreads()  # which fails too if it is the scheduler that has gone
                time.sleep(_SECONDS_BETWEEN_ATTEMPTS)
        raise InputError(f"the cluster's scheduler cannot reach a worker: {cause}")

    def _resident_future(self, resident: Resident[Any]) -> Any:
        """A task's result and not scattered data, so that it is made again if a worker dies."""
        if resident not in self._residents:
            data = pickle.dumps(resident, pickle.HIGHEST_PROTOCOL)
            self._residents[resident] = self._client.submit(pickle.loads, data, pure=False)
        return self._residents[resident]

    def _remove_abandoned_plugins(self) -> None:
        """A plugin's name holds its client's, which tells those that a killed client has left."""
        plugins, clients = self._client.run_on_scheduler(
            lambda dask_scheduler: (
                list(dask_scheduler.worker_plugins),
                list(dask_scheduler.clients),
            )
        )
        for plugin in plugins:
            if plugin.startswith(_PLUGIN_PREFIX) and plugin.split()[1] not in clients:
                self._remove_plugin(plugin)

    def _remove_unused_plugins(self) -> None:
        """Have the workers drop the models that this process has dropped."""
        for plugin, model_name in list(self._model_of_plugin.items()):
            if model_name not in self._models:
                del self._model_of_plugin[plugin]
                self._remove_plugin(plugin)

    def _remove_plugin(self, plugin: str) -> None:
        with suppress(Exception):  # the cluster may have gone, and all that it held with it
            self._client.unregister_worker_plugin(plugin)


def _probe() -> Callable[[], tuple[str, str]]:
    """A function that gives a machine's version of relattice, and why it fails to import, if so.

    It is nested so that it is pickled by value, and so runs where relattice is missing.
    """
    module = run_task.__module__

    def probe() -> tuple[str, str]:
        import importlib

        try:
            return importlib.import_module(module).installed_version(), ""
        except ImportError as error:
            return "", str(error)

    return probe


def _check_installation(machine: str, answer: tuple[str, str]) -> None:
    version, failure = answer
    remedy = f"install relattice {installed_version()} there, with the extra cluster"
    if failure:
        raise InputError(f"{machine} cannot import relattice ({failure}); {remedy}")
    if version != installed_version():
        raise InputError(f"{machine} has relattice {version}; {remedy}")


@contextmanager
def _explaining_failures() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise InputError("one task killed several workers in turn; give them more memory") from None
    except ImportError as error:
        cause = f"a worker of the cluster lacks a module ({error}); install it on every worker"
        raise InputError(cause) from None
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        if getattr(error, "filename", None):
            raise
        raise InputError("the cluster's scheduler has gone, or has cancelled the work") from None
