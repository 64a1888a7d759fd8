"""Decoding utterances that bring hot words of their own, as those of a manifest may.

Neighbours with the same list form a run, which gets a recogniser of its own. So an utterance never
hears of another's list, and a corpus without lists is one run with the recogniser as it is.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Generic, TypeVar

from ...core.errors import collected_warnings, counted, warn
from ...core.runtime.cluster import is_clustered
from ...core.runtime.jobs import batches, parallel_map, worker_count

Entries = tuple[str, ...]
"""An utterance's own hot words."""

_Recogniser = TypeVar("_Recogniser")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_RUNS_FOR_EACH_WORKER = 8
_MOST_WARNINGS = 3


class Runs(Generic[_Recogniser]):
    """Gives each run of utterances to the recogniser with its list.

    Args:
        recogniser_with: Makes the recogniser for a list, which may be empty.
        jobs: How many cores to use; by default, all.
        is_multithreaded: Whether the front end spreads one utterance over the cores by itself.
    """

    def __init__(
        self,
        recogniser_with: Callable[[Entries], _Recogniser],
        jobs: int | None,
        is_multithreaded: bool,
    ) -> None:
        self._recogniser_with = recogniser_with
        self._jobs = jobs
        self._workers = 1 if is_multithreaded or is_clustered() else worker_count(jobs)
        self._warnings: set[str] = set()

    def map(
        self,
        work: Callable[[_Recogniser, Iterable[_Item], int | None], Iterable[_Result]],
        items: Iterable[_Item],
        entries_of: Callable[[_Item], Entries],
    ) -> Iterator[_Result]:
        """The results of `work(recogniser, run, jobs)` for each run of the items, in order."""

        def results_of(run: list[_Item], jobs: int | None) -> Iterable[_Result]:
            return work(self._recogniser_for(entries_of(run[0])), run, jobs)

        for has_lists, stretch in groupby(items, lambda item: bool(entries_of(item))):
            if has_lists:
                runs = (list(run) for _, run in groupby(stretch, entries_of))
                for results in self._on_all_cores(results_of, runs):
                    yield from results
            else:
                yield from work(self._recogniser_with(()), stretch, self._jobs)
        self._warn()

    def _on_all_cores(
        self,
        results_of: Callable[[list[_Item], int | None], Iterable[_Result]],
        runs: Iterable[list[_Item]],
    ) -> Iterator[Iterable[_Result]]:
        """Many short runs get a core each. A few long ones get all cores in turn."""
        for batch in batches(runs, _RUNS_FOR_EACH_WORKER * self._workers):
            longest = max(map(len, batch))
            if longest < self._workers <= len(batch):
                yield from parallel_map(lambda run: list(results_of(run, 1)), batch, self._jobs)
            else:
                yield from (results_of(run, self._jobs) for run in batch)

    def _recogniser_for(self, entries: Entries) -> _Recogniser:
        with collected_warnings() as messages:
            recogniser = self._recogniser_with(entries)
        self._warnings.update(messages)
        return recogniser

    def _warn(self) -> None:
        """Each list may have a warning, such as of guessed pronunciations, so few are shown."""
        messages = sorted(self._warnings)
        for message in messages[:_MOST_WARNINGS]:
            warn(message)
        if others := messages[_MOST_WARNINGS:]:
            warn(f"the utterances' own hot words gave {counted(len(others), 'more warning')}")
