"""Work on its way to a Dask cluster, and results on their way back.

Work is pickled here and not by Dask, so that an object whose `shipped_once` is true, such as a model, travels apart
from it and only once. It goes as a worker plugin, which the scheduler also hands to workers that join or restart later.
"""

import io
import pickle
import threading
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from typing import Any, Self

import cloudpickle
import distributed

from ..errors import InputError, collected_warnings, warn
from .cluster import Resident
from .jobs import single_threaded_blas
from .progress import announce

_AHEAD = 3  # tasks for each thread of the cluster
_OFFERS, _PAUSE = (
    12,
    0.5,
)  # Dask waits 30 s for a silent worker each time, and gives it up after five minutes
_lock, _here = threading.RLock(), threading.local()
_parcels: dict[str, bytes] = {}
_opened: dict[str, Any] = {}


class _Parcel(distributed.WorkerPlugin):  # type: ignore[misc]
    def __init__(self, name: str, data: bytes) -> None:
        self.name, self._data = name, data

    def setup(self, worker: Any) -> None:
        _parcels[self.name], self._data = self._data, b""

    def teardown(self, worker: Any) -> None:
        _parcels.pop(self.name, None)
        _opened.pop(self.name, None)


class Shipper:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._names: dict[int, str] = {}
        self._sent = weakref.WeakValueDictionary[str, Any]()
        self._registered: set[str] = set()
        self._residents = weakref.WeakKeyDictionary[Resident[Any], Any]()

    def __enter__(self) -> Self:
        """Parcels bear their client's name, so those of a client that was killed can be told, and are dropped."""
        plugins, clients = self._client.run_on_scheduler(
            lambda dask_scheduler: (
                list(dask_scheduler.worker_plugins),
                list(dask_scheduler.clients),
            )
        )
        self._registered = {
            name
            for name in plugins
            if name.startswith("relattice ") and name.split()[1] not in clients
        }
        self._recall()
        return self

    def __exit__(self, *_: object) -> None:
        self._sent.clear()
        self._residents.clear()
        self._recall()

    @property
    def is_working_here(self) -> bool:
        """Whether this thread is a worker's, which happens if the cluster runs in our process."""
        return getattr(_here, "working", False)

    def map(self, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        job, pending, ahead = _Job(work), deque[tuple[Any, Any]](), 0
        try:
            for number, item in enumerate(items):
                with _reporting():
                    ahead = ahead if number % 16 else _AHEAD * self._threads()
                    residents: list[Resident[Any]] = []
                    task = self._packed((job, item), None, residents)
                    future = self._client.submit(
                        _work, _release(), task, *map(self._resident, residents), pure=False
                    )
                pending.append((future, item))  # what the item refers to must live until it is done
                while len(pending) > ahead:
                    yield self._result(pending[0][0])
                    pending.popleft()
            while pending:
                yield self._result(pending[0][0])
                pending.popleft()
        finally:
            pending.clear()  # which cancels them
            self._recall()

    def _threads(self) -> int:
        while not (threads := int(sum(self._client.nthreads().values()))):
            announce("Waiting for a worker of the cluster")
            self._client.wait_for_workers(1)
        return threads

    def _result(self, future: Any) -> Any:
        with _reporting():
            result, warnings = _unpacked(future.result(), self._sent.__getitem__)
        for message in warnings:
            warn(message)
        return result

    def _packed(self, value: Any, whole: Any, residents: list[Resident[Any]]) -> bytes:
        def name_of(part: Any) -> object:
            if isinstance(part, Resident):
                residents.extend([part] * (part not in residents))
                return residents.index(part)
            return (
                self._name(part)
                if part is not whole and getattr(part, "shipped_once", None) is True
                else None
            )

        return _pickled(value, name_of)

    def _name(self, value: Any) -> str:
        if self._sent.get(name := self._names.get(id(value), "")) is not value:
            name = self._names[id(value)] = f"relattice {self._client.id} {uuid.uuid4().hex}"
            try:
                self._deliver(_Parcel(name, self._packed(value, value, [])))
                self._sent[name] = value
            finally:
                self._registered.add(name)  # the scheduler keeps even what it could not deliver
        return name

    def _deliver(self, parcel: _Parcel) -> None:
        """One dying worker fails the delivery to all, until the scheduler has noticed its death."""
        for _ in range(_OFFERS):
            try:
                self._client.register_plugin(parcel)
                return
            except OSError as error:
                cause = str(error)
                self._client.nthreads()  # which fails too if it is the scheduler that has gone
                time.sleep(_PAUSE)
        raise InputError(f"the cluster's scheduler cannot reach a worker: {cause}")

    def _resident(self, resident: Resident[Any]) -> Any:
        """The result of a task, and not scattered data, so that the scheduler can make it again if a worker dies."""
        if resident not in self._residents:
            data = pickle.dumps(resident, pickle.HIGHEST_PROTOCOL)
            self._residents[resident] = self._client.submit(pickle.loads, data, pure=False)
        return self._residents[resident]

    def _recall(self) -> None:
        """Have the workers drop what no longer lives here."""
        for name in self._registered - set(self._sent):
            self._registered.remove(name)
            with suppress(Exception):  # the cluster may have gone, and all that it held with it
                self._client.unregister_worker_plugin(name)


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise InputError("one task killed several workers in turn; give them more memory") from None
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        if getattr(error, "filename", None):
            raise
        raise InputError("the cluster's scheduler has gone, or has cancelled the work") from None


@cache
def _release() -> str:
    return version("relattice")


class _Job:
    shipped_once = True

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self.work = work


def _work(release: str, task: bytes, *residents: Resident[Any]) -> bytes:
    if release != _release():
        raise InputError(
            f"a worker of the cluster has relattice {_release()}, and this is {release}"
        )
    _here.working = True
    try:
        with collected_warnings() as warnings, single_threaded_blas():
            job, item = _unpacked(
                task, lambda name: residents[name] if isinstance(name, int) else _open(name)
            )
            result = job.work(item)
    finally:
        _here.working = False
    names = {id(value): name for name, value in list(_opened.items())}
    return _pickled((result, warnings), lambda part: names.get(id(part)))


def _open(name: str) -> Any:
    with _lock:
        if name not in _opened:
            _opened[name] = _unpacked(_parcels[name], _open)
            del _parcels[name]
        return _opened[name]


def _pickled(value: Any, name_of: Callable[[Any], object]) -> bytes:
    """The newest protocol keeps arrays read-only, so that kernels need no second signature."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        persistent_id = staticmethod(name_of)

    Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue()


def _unpacked(data: bytes, find: Callable[[Any], Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Any:
            return find(name)

    return Unpickler(io.BytesIO(data)).load()
