"""Results of a run over a corpus that goes on past a bad utterance."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from .errors import InputError, Skipped, counted

_Result = TypeVar("_Result")


class Results(Generic[_Result]):
    """An iterator whose results are made as they are asked for. Once they all have been, `skipped` is complete."""

    def __init__(self, results: Iterable[_Result], skipped: list[Skipped]) -> None:
        self._results, self.skipped = iter(results), skipped

    @classmethod
    def sorting(
        cls, outcomes: Iterable[_Result | Skipped], skipped: list[Skipped]
    ) -> "Results[_Result]":
        """The outcomes that are results. The others are added to `skipped`."""

        def results() -> Iterator[_Result]:
            for outcome in outcomes:
                if isinstance(outcome, Skipped):
                    skipped.append(outcome)
                else:
                    yield outcome

        return cls(results(), skipped)

    def after(self, earlier: Sequence[Skipped]) -> "Results[_Result]":
        """The same results, whose `skipped` will begin with what the step that feeds them has skipped."""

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
        if not found:
            reasons = "".join(f"\n  {each.id}: {each.reason}" for each in self.skipped[:10])
            if len(self.skipped) == 1:
                raise InputError(reasons.strip())
            raise InputError(
                f"none of {counted(len(self.skipped), 'utterance')} can be used{reasons}"
            )

    def __iter__(self) -> Iterator[_Result]:
        return self

    def __next__(self) -> _Result:
        return next(self._results)
