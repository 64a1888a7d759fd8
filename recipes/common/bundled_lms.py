"""The bundled language models, under the names of the MAUD table."""

import json
import lzma
from collections.abc import Mapping, Sequence
from typing import Any

from ... import decoder, lm
from .experiment import D3_A, D3_B, FIRST_PASS, NEWS, STACK, TRIGRAM, WITH_WA

SETTINGS = "settings.json.xz"


def bundled_lms() -> dict[str, lm.LanguageModel]:
    """There is room for only one copy of each n-gram, so the rows that share them are put together here."""
    distant, stack = lm.load(decoder.bundled("distant")), lm.load(decoder.bundled("stack"))
    assert isinstance(distant, lm.DistantModel) and isinstance(stack, lm.Stack)
    settings = json.loads(lzma.decompress((decoder.bundled("acoustic") / SETTINGS).read_bytes()))
    trigram, association = (
        stack.parts[0],
        next(part for part in stack.parts if isinstance(part, lm.AssociationModel)),
    )
    news = news_parts(stack, settings["in-domain counts"])
    return {
        FIRST_PASS: lm.load(decoder.bundled("bigram")),
        D3_A: distant.reweighted(settings[D3_A]),
        D3_B: distant,
        TRIGRAM: trigram,
        WITH_WA: lm.integrate(trigram, association),
        **{
            name: lm.AdaptiveMixture(lm.Mixture(news[order], settings[name]))
            for order, name in NEWS.items()
        },
        STACK: stack,
    }


def news_parts(stack: lm.Stack, counts: Mapping[str, Any]) -> dict[int, Sequence[lm.LanguageModel]]:
    """For each order, the parts of the books' Broadcast News model, adapted to the training speech's words."""
    trigram, fourgram, *distant = (
        part for part in stack.parts if isinstance(part, lm.NgramModel | lm.SkipModel)
    )
    three, four, two_back, three_back = (
        lm.adapt(part, counts) for part in (trigram, fourgram, *distant)
    )
    return {
        3: [trigram, three, two_back],
        4: [fourgram, four, trigram, three, two_back, three_back],
    }
