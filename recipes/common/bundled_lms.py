"""The bundled language models, under the names of the rows of the MAUD table.

The package has room for only one copy of each n-gram, so the rows that share them are put together
here, from the bundled stack's parts and a file of weights.
"""

import json
import lzma
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from ... import decoder, lm
from .experiment import (
    D2_B,
    D3_A,
    D3_B,
    FIRST_PASS,
    LOG_LINEAR,
    MIXED,
    NEWS,
    STACK,
    TRIGRAM,
    WITH_PMI,
    WITH_WA,
)

SETTINGS = "settings.json.xz"
PMI = "pmi.lm.xz"
BOOKS_BIGRAM = "books-bigram.lm.xz"
"""It has the text and the vocabulary of the other rows, as the bundled bigram has not."""

_Model = TypeVar("_Model", bound=lm.LanguageModel)


class SharedParts(NamedTuple):
    """The bundled models that several rows are made of."""

    bigram: lm.LanguageModel
    distant: lm.DistantModel
    stack: lm.Stack

    @classmethod
    def load(cls) -> "SharedParts":
        distant = lm.load(decoder.bundled("distant"))
        stack = lm.load(decoder.bundled("stack"))
        assert isinstance(distant, lm.DistantModel) and isinstance(stack, lm.Stack)
        return cls(lm.load(decoder.bundled("acoustic") / BOOKS_BIGRAM), distant, stack)

    def log_linear(self) -> list[lm.LanguageModel]:
        """The bigrams at distances 1 and 2, and the unigram."""
        distance_2, _ = self.of_kind(lm.SkipModel)
        return [self.bigram, distance_2, *self.of_kind(lm.Unigram)]

    def news(self, counts: Mapping[str, Any]) -> dict[int, Sequence[lm.LanguageModel]]:
        """For each order, the parts of the books' Broadcast News model, adapted to word counts."""
        trigram, fourgram = self.of_kind(lm.NgramModel)
        distance_2, distance_3 = self.of_kind(lm.SkipModel)
        trigram_parts = [trigram, lm.adapt(trigram, counts), lm.adapt(distance_2, counts)]
        return {
            3: trigram_parts,
            4: [fourgram, lm.adapt(fourgram, counts), *trigram_parts, lm.adapt(distance_3, counts)],
        }

    def of_kind(self, kind: type[_Model]) -> list[_Model]:
        return [part for part in self.stack.parts if isinstance(part, kind)]


def bundled_lms() -> dict[str, lm.LanguageModel]:
    """The model of each row, in the table's order."""
    parts = SharedParts.load()
    folder = decoder.bundled("acoustic")
    settings = json.loads(lzma.decompress((folder / SETTINGS).read_bytes()))
    ngrams = parts.of_kind(lm.NgramModel)
    trigram = ngrams[0]
    (association,) = parts.of_kind(lm.AssociationModel)
    news = parts.news(settings["in-domain counts"])
    return {
        FIRST_PASS: parts.bigram,
        D2_B: parts.distant.reweighted(settings[D2_B]),
        D3_A: parts.distant.reweighted(settings[D3_A]),
        D3_B: parts.distant,
        LOG_LINEAR: lm.Stack(parts.log_linear(), **settings[LOG_LINEAR]),
        TRIGRAM: trigram,
        WITH_WA: lm.integrate(trigram, association),
        WITH_PMI: lm.Stack([trigram, lm.load(folder / PMI)], [1, 1]),
        NEWS[3]: lm.AdaptiveMixture(lm.Mixture(news[3], settings[NEWS[3]])),
        MIXED[4]: lm.Mixture(ngrams, settings[MIXED[4]]),
        NEWS[4]: lm.AdaptiveMixture(lm.Mixture(news[4], settings[NEWS[4]])),
        STACK: parts.stack,
    }
