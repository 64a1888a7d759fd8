"""The code that runs on a Dask worker: taking in models, and running one task.

A model arrives as a pickle, in pieces, and is unpickled once, when a task first refers to it. For
that moment the worker holds it twice.
"""

import io
import pickle
import threading
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from itertools import count
from typing import Any

import cloudpickle
import distributed

from ..errors import InputError, collected_warnings
from .jobs import single_threaded_blas
from .worker_side import Resident, running_a_task

_lock = threading.RLock()
_pieces: dict[tuple[str, int], bytes] = {}
_models: dict[str, Any] = {}


class ModelPiece(distributed.WorkerPlugin):  # type: ignore[misc]
    """A piece of a pickled model. The scheduler also hands a plugin to workers that join later."""

    def __init__(self, model_name: str, index: int, data: bytes) -> None:
        self.name = f"{model_name} {index}"
        self._model_name = model_name
        self._index = index
        self._data = data

    def setup(self, worker: Any) -> None:
        _pieces[self._model_name, self._index] = self._data
        self._data = b""

    def teardown(self, worker: Any) -> None:
        _pieces.pop((self._model_name, self._index), None)
        _models.pop(self._model_name, None)


class Job:
    """The function of a map. It travels once, as a model does, and not with every item."""

    shipped_once = True

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self.work = work


@cache
def installed_version() -> str:
    return version("relattice")


def run_task(client_version: str, task: bytes, *residents: Resident[Any]) -> bytes:
    """From a pickled job and item to the pickled result and its warnings."""
    if client_version != installed_version():
        theirs = f"a worker of the cluster has relattice {installed_version()}"
        raise InputError(f"{theirs}, and this is {client_version}")

    def find(reference: int | str) -> Any:
        return residents[reference] if isinstance(reference, int) else _model(reference)

    with running_a_task(), collected_warnings() as warnings, single_threaded_blas():
        job, item = unpickled(task, find)
        result = job.work(item)
    names = {id(model): name for name, model in list(_models.items())}
    return pickled((result, warnings), lambda part: names.get(id(part)))


def pickled(value: Any, reference_to: Callable[[Any], object]) -> bytes:
    """A pickle in which each part that has a reference is replaced by it."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        persistent_id = staticmethod(reference_to)

    file = io.BytesIO()
    # The newest protocol keeps arrays read-only, so that kernels need no second signature.
    Pickler(file, pickle.HIGHEST_PROTOCOL).dump(value)
    return file.getvalue()


def unpickled(data: bytes, find: Callable[[Any], Any]) -> Any:
    """The reverse of `pickled`, where `find` gives the part that a reference stands for."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, reference: Any) -> Any:
            return find(reference)

    return Unpickler(io.BytesIO(data)).load()


def _model(name: str) -> Any:
    with _lock:
        if name not in _models:
            _join_pieces(name)
            _models[name] = unpickled(_pieces[name, 0], _model)
            del _pieces[name, 0]
        return _models[name]


def _join_pieces(name: str) -> None:
    """Make the first piece the whole pickle, which stays there if it cannot be unpickled."""
    if (name, 1) not in _pieces:
        return
    whole = io.BytesIO()
    for index in count():
        if (name, index) not in _pieces:
            break
        whole.write(_pieces.pop((name, index)))
    _pieces[name, 0] = whole.getvalue()
