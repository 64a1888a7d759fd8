"""The verdict on how well a text agrees with its speech, which every aligner gives."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

from ...core.errors import counted, some, warn

POOR_SCORE = 0.7


class Fit(NamedTuple):
    """How well the text of one utterance or recording agrees with its speech."""

    id: str
    score: float
    """From 0 to 1: about the share of the words, written or spoken, on which the two agree."""
    unspoken: tuple[str, ...]
    """The words of the text that were not heard."""
    unaligned: tuple[tuple[float, float], ...]
    """The start and the end, in seconds, of each stretch of speech that has no text."""

    @property
    def is_poor(self) -> bool:
        """Whether the score is below 0.7, so that the text is probably wrong or partial."""
        return self.score < POOR_SCORE


class _HasFit(Protocol):
    @property
    def fit(self) -> Fit: ...


_Aligned = TypeVar("_Aligned", bound=_HasFit)


def worst_first(fits: Iterable[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: fit.score)


def noting_fits(results: Iterable[_Aligned], fits: list[Fit]) -> Iterator[_Aligned]:
    """The same results, each after its fit has been added to `fits`."""
    for result in results:
        fits.append(result.fit)
        yield result


def warning_of_poor_fits(results: Iterable[_Aligned]) -> Iterator[_Aligned]:
    """The same results, and at the end one warning that names the worst."""
    fits: list[Fit] = []
    yield from noting_fits(results, fits)
    if poor := [fit for fit in fits if fit.is_poor]:
        worst = some(f"{fit.id} (score {fit.score:.2f})" for fit in worst_first(poor))
        warn(f"the text is a poor fit to the speech in {counted(len(poor), 'utterance')}: {worst}")
