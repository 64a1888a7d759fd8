"""Results of a run over a corpus that goes on past a bad utterance.

They are made one at a time, so a corpus of any size needs no more memory than a few of them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from .errors import InputError, Skipped, counted

_Result = TypeVar("_Result")


class Results(Generic[_Result]):
    """An iterator over a run's results, which are made as they are asked for.

    Args:
        results: One for each utterance that could be used.
        skipped: The list to which the run adds the others. It is the attribute of the same name,
            and is complete once all results have been taken.
    """

    def __init__(self, results: Iterable[_Result], skipped: list[Skipped]) -> None:
        self._results = iter(results)
        self.skipped = skipped

    @classmethod
    def sorting(
        cls, outcomes: Iterable[_Result | Skipped], skipped: list[Skipped]
    ) -> "Results[_Result]":
        """Results from a mix of results and skipped utterances.

        Args:
            outcomes: A result or a `Skipped` for each utterance.
            skipped: A list, to which each `Skipped` is added as it comes.
        """

        def results() -> Iterator[_Result]:
            for outcome in outcomes:
                if isinstance(outcome, Skipped):
                    skipped.append(outcome)
                else:
                    yield outcome

        return cls(results(), skipped)

    def after(self, earlier: Sequence[Skipped]) -> "Results[_Result]":
        """The same results, whose `skipped` will also list what an earlier step left out.

        Args:
            earlier: The `skipped` of the step that feeds this one, which may still be growing.
        """

        def results() -> Iterator[_Result]:
            yield from self
            self.skipped[:0] = earlier

        return Results(results(), self.skipped)

    def required(self) -> Iterator[_Result]:
        """The same results, but it is an error if every utterance was skipped."""
        found = False
        for result in self:
            found = True
            yield result
        if found:
            return
        reasons = "".join(f"\n  {each.id}: {each.reason}" for each in self.skipped[:10])
        if len(self.skipped) == 1:
            raise InputError(reasons.strip())
        raise InputError(f"none of {counted(len(self.skipped), 'utterance')} can be used{reasons}")

    def __iter__(self) -> Iterator[_Result]:
        return self

    def __next__(self) -> _Result:
        return next(self._results)
