"""Running work on other machines.

`distributed_map` is `parallel_map`, but on a Dask cluster while one is in use. Dask is imported
only then. Each item and result is pickled and passes through the scheduler, so an item should be
worth at least some tens of milliseconds of work.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ..corpus.utterances import Utterance
from ..errors import InputError
from ..extras import require
from ..io.files import STANDARD_STREAM
from .jobs import parallel_map
from .worker_side import is_on_worker

if TYPE_CHECKING:
    from .dask_transport import Transport

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_transports: "list[Transport]" = []


@contextmanager
def use_cluster(cluster: Any) -> Iterator[None]:
    """Run features, acoustic training, decoding, counting and rescoring on Dask, inside a block.

    Results that are made as they are asked for must be asked for inside the block. The scheduler
    and the workers need this version of relattice, and the workers the audio under the same path.

    Args:
        cluster: A `distributed.Client`, a cluster object or a scheduler's address. None keeps the
            work on this machine.
    """
    if cluster is None:
        yield
        return
    distributed = require("distributed", "cluster")
    from .dask_transport import Transport

    with ExitStack() as stack:
        client = cluster
        if not isinstance(cluster, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            except (OSError, TypeError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {cluster}: {error}") from None
        transport = stack.enter_context(Transport(client))
        _transports.append(transport)
        stack.callback(_transports.remove, transport)
        yield


def is_clustered() -> bool:
    """Whether `distributed_map` would send work to a cluster."""
    return bool(_transports) and not is_on_worker()


def located(utterance: Utterance) -> Utterance:
    """The utterance with a path that a cluster's workers can follow from any working folder."""
    if not utterance.audio or not is_clustered():
        return utterance
    if str(utterance.audio) == STANDARD_STREAM:
        raise InputError("a cluster's workers cannot read standard input; save the audio to a file")
    return replace(utterance, audio=utterance.audio.absolute())


def distributed_map(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    jobs: int | None = None,
    *,
    blas: bool = False,
) -> Iterator[_Result]:
    """`work(item)` for each item, in order. `jobs` and `blas` are as for `parallel_map`.

    The work may be done twice, so it must change nothing but its result.
    """
    if is_clustered():
        return _transports[-1].map(work, items)
    return parallel_map(work, items, jobs, blas=blas)
