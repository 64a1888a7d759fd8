"""The bundled language models, under the names of the rows of the MAUD table.

The package has room for only one copy of each n-gram, so the rows that share them are put together
here, from the bundled stack's parts and a file of weights.
"""

import json
import lzma
from collections.abc import Mapping, Sequence
from typing import Any

from ... import decoder, lm
from .experiment import D3_A, D3_B, FIRST_PASS, NEWS, STACK, TRIGRAM, WITH_WA

SETTINGS = "settings.json.xz"


def bundled_lms() -> dict[str, lm.LanguageModel]:
    """The model of each row, in the table's order."""
    distant = lm.load(decoder.bundled("distant"))
    stack = lm.load(decoder.bundled("stack"))
    assert isinstance(distant, lm.DistantModel) and isinstance(stack, lm.Stack)
    settings = json.loads(lzma.decompress((decoder.bundled("acoustic") / SETTINGS).read_bytes()))
    trigram = stack.parts[0]
    association = next(part for part in stack.parts if isinstance(part, lm.AssociationModel))

    models: dict[str, lm.LanguageModel] = {
        FIRST_PASS: lm.load(decoder.bundled("bigram")),
        D3_A: distant.reweighted(settings[D3_A]),
        D3_B: distant,
        TRIGRAM: trigram,
        WITH_WA: lm.integrate(trigram, association),
    }
    news = news_parts(stack, settings["in-domain counts"])
    for order, name in NEWS.items():
        models[name] = lm.AdaptiveMixture(lm.Mixture(news[order], settings[name]))
    models[STACK] = stack
    return models


def news_parts(stack: lm.Stack, counts: Mapping[str, Any]) -> dict[int, Sequence[lm.LanguageModel]]:
    """For each order, the parts of the books' Broadcast News model, adapted to the word counts."""
    trigram, fourgram, distance_2, distance_3 = (
        part for part in stack.parts if isinstance(part, lm.NgramModel | lm.SkipModel)
    )
    trigram_parts = [trigram, lm.adapt(trigram, counts), lm.adapt(distance_2, counts)]
    return {
        3: trigram_parts,
        4: [fourgram, lm.adapt(fourgram, counts), *trigram_parts, lm.adapt(distance_3, counts)],
    }
