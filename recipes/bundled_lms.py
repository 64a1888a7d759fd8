"""The bundled language models, under the names of the MAUD table."""

import json

from .. import decoder, lm
from .experiment import D3_A, D3_B, FIRST_PASS, TRIGRAM


def bundled_lms() -> dict[str, lm.LanguageModel]:
    distant = lm.load(decoder.bundled("distant"))
    assert isinstance(distant, lm.DistantModel)
    weights = json.loads(decoder.bundled("distant").with_name("distant-weights.json").read_bytes())
    return {
        FIRST_PASS: lm.load(decoder.bundled("bigram")),
        D3_A: distant.refitted(None, weights["A"]),
        D3_B: distant.refitted(None, weights["B"]),
        TRIGRAM: lm.load(decoder.bundled("trigram")),
    }
