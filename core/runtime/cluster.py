"""Running work on other machines. `distributed_map` is `parallel_map`, but on a Dask cluster while one is in use."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ..corpus.utterances import Utterance
from ..errors import InputError
from ..extras import require
from .jobs import parallel_map

if TYPE_CHECKING:
    from .dask_transport import Shipper

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_shippers: "list[Shipper]" = []


class Resident(Generic[_Item]):
    """A part of the data that many passes read. On a cluster it is sent once, and work on it goes to where it is."""

    def __init__(self, value: _Item) -> None:
        self.value = value


@contextmanager
def use_cluster(cluster: Any) -> Iterator[None]:
    """Inside this block, features, acoustic training, decoding, counting and rescoring run on a Dask cluster.

    Give a `distributed.Client`, a cluster object or a scheduler's address; None keeps the work here. Results that are
    made as they are asked for must be asked for inside the block.
    """
    if cluster is None:
        yield
        return
    distributed = require("distributed", "cluster")
    from .dask_transport import Shipper

    with ExitStack() as stack:
        if not isinstance(cluster, distributed.Client):
            try:
                cluster = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            except (OSError, TypeError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {cluster}: {error}") from None
        _shippers.append(shipper := stack.enter_context(Shipper(cluster)))
        stack.callback(_shippers.remove, shipper)
        yield


def is_clustered() -> bool:
    return bool(_shippers) and not _shippers[-1].is_working_here


def located(utterance: Utterance) -> Utterance:
    """With a path that a cluster's workers can follow, whatever their working folder."""
    return (
        replace(utterance, audio=utterance.audio.absolute())
        if utterance.audio and is_clustered()
        else utterance
    )


def distributed_map(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    jobs: int | None = None,
    *,
    blas: bool = False,
) -> Iterator[_Result]:
    """`work(item)` for each item, in order. The work may change nothing but its result, and may be done twice."""
    return (
        _shippers[-1].map(work, items)
        if is_clustered()
        else parallel_map(work, items, jobs, blas=blas)
    )
