"""The base class of language models that are made of other language models.

Rescoring and decoding ask a model how far back it looks, whether it reads its context and whether
it is slow. A wrapper that forgot to pass one of these on would be rescored wrongly or very slowly,
so they are all derived here. Each is computed once, on first use.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property

from .protocol import LanguageModel

_LONGEST_SUMMARY = 110


class CompositeModel(LanguageModel):
    """A model whose scorer calls the scorers of other models.

    A subclass sets `vocabulary`, and implements `_submodels` and `_with_submodels`. Where it adds
    something of its own, it overrides that one fact, in the class (`contextual = True`) or in its
    constructor (`self.history = None`).
    """

    @property
    @abstractmethod
    def _submodels(self) -> Sequence[LanguageModel]:
        """The models that it scores with."""

    @abstractmethod
    def _with_submodels(self, submodels: Sequence[LanguageModel]) -> LanguageModel:
        """The same kind of model, with the same parameters, over replacements for `_submodels`."""

    @cached_property
    def history(self) -> int | None:  # type: ignore[override]
        """The longest history of any part, or None if one of them has no bound."""
        bounded = [part.history for part in self._submodels if part.history is not None]
        return max(bounded) if len(bounded) == len(self._submodels) else None

    @cached_property
    def contextual(self) -> bool:  # type: ignore[override]
        """Whether any part reads its `Context`."""
        return any(part.contextual for part in self._submodels)

    @cached_property
    def is_costly(self) -> bool:  # type: ignore[override]
        """Whether any part is so slow that rescoring should prune first."""
        return any(part.is_costly for part in self._submodels)

    @cached_property
    def merges_exactly(self) -> bool:  # type: ignore[override]
        """Whether every part can be rescored exactly."""
        return all(part.merges_exactly or part.history is not None for part in self._submodels)

    @cached_property
    def normalised(self) -> bool:  # type: ignore[override]
        """Whether the probabilities of every part sum to 1."""
        return all(part.normalised for part in self._submodels)

    @cached_property
    def knows_all_words(self) -> bool:  # type: ignore[override]
        """Whether every part scores any spelling."""
        return all(part.knows_all_words for part in self._submodels)

    @cached_property
    def unknown_types(self) -> int:  # type: ignore[override]
        """The fewest words that `<unk>` stands for in any part."""
        return min(part.unknown_types for part in self._submodels)

    @property
    def guide(self) -> LanguageModel | None:
        """The same model and settings without its costly parts, or None if nothing is left."""
        if not self.is_costly:
            return self
        if self._cached_guide is None:
            return None
        return self._cached_guide.with_settings(**asdict(self.settings))

    @cached_property
    def _cached_guide(self) -> LanguageModel | None:
        return self._build_guide()

    def _build_guide(self) -> LanguageModel | None:
        """The model over its parts' guides. Override this if it can do without a part."""
        guides = [part.guide for part in self._submodels]
        remaining = [guide for guide in guides if guide is not None]
        return self._with_submodels(remaining) if len(remaining) == len(guides) else None


def weighted_summary(noun: str, weights: Sequence[float], parts: Sequence[LanguageModel]) -> str:
    """The `repr` of a model of weighted parts. Where they would fill a line, only their kinds show.

    `relattice lm info` lists the parts in full.
    """
    terms = [f"{weight:.3f} x {part!r}" for weight, part in zip(weights, parts, strict=True)]
    whole = f"<{noun} of {' + '.join(terms)}>"
    if len(whole) <= _LONGEST_SUMMARY:
        return whole
    kinds = [part.kind or type(part).__name__ for part in parts]
    terms = [f"{weight:.3f} x {kind}" for weight, kind in zip(weights, kinds, strict=True)]
    by_kind = f"<{noun} of {' + '.join(terms)}>"
    return by_kind if len(by_kind) <= _LONGEST_SUMMARY else f"<{noun} of {len(parts)} models>"
