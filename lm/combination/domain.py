"""A mixture that brings its own bigram for the first pass, so that one file serves for both.

A search of HMMs is fastest with a bigram alone, and its lattices then get the full model. A model
of a user's text needs both, over the same words. The mixture's weights are tuned as any other's.
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ...core.io.store import Content
from ..lookahead import BigramTable
from ..protocol import LanguageModel
from .mixture import Mixture
from .stack import Stack


class DomainModel(Mixture):
    """A mixture, and the bigram that a search takes in its place.

    Args:
        parts: The models.
        weights: A weight for each.
        first_pass: A bigram over the words of all the parts, in the same order.
    """

    kind = "domain"

    def __init__(
        self, parts: Sequence[LanguageModel], weights: ArrayLike, first_pass: LanguageModel
    ) -> None:
        super().__init__(parts, weights)
        if not first_pass.is_bigram or first_pass.vocabulary != self.vocabulary:
            raise ValueError("the first pass needs a bigram over the mixture's words")
        self.first_pass = first_pass

    def reweighted(self, weights: ArrayLike) -> "DomainModel":
        model = DomainModel(self.parts, weights, self.first_pass)
        return model.with_settings(**self.settings.changed())

    def bigram_table(self) -> BigramTable:
        return self.first_pass.bigram_table()

    def content(self, compact: bool) -> Content:
        return {**super().content(compact), "first_pass": self.first_pass}

    @classmethod
    def from_content(cls, content: Content) -> "DomainModel":
        return cls(content["parts"], content["weights"], content["first_pass"])


def own_first_pass(model: LanguageModel) -> LanguageModel | None:
    """The bigram of a domain model, also where tuning has made that the first part of a stack."""
    leader = model.parts[0] if isinstance(model, Stack) else model
    return leader.first_pass if isinstance(leader, DomainModel) else None
