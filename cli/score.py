"""`relattice score`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from .options import SOME_SKIPPED, Jobs, Json, print_json


def score(
    reference: Annotated[Path, Parameter(name="REF", help="Transcripts (trn, Kaldi text, stm or ctm), or a corpus.")],
    hypothesis: Annotated[Path, Parameter(name="HYP", help="A recogniser's words: trn, Kaldi text or ctm.")],
    /,
    *,
    json: Json = False,
    jobs: Jobs = None,
) -> int:
    """Count word errors against a reference, with sclite's alignment.

    Example: relattice score test/text test.trn
    """
    from .. import eval

    result = eval.score(reference, hypothesis, jobs=jobs)
    if json:
        print_json(result.figures())
    else:
        print(result.table(), result, sep="\n\n")
    return SOME_SKIPPED if result.extra else 0
