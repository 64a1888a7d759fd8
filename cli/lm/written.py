"""`relattice lm train written`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ...core.runtime.progress import announce
from ..common.options import Jobs
from .options import Compact, Files


def train_written(
    text: Annotated[Files, Parameter(help="English prose with its capitals and punctuation.")],
    /,
    *,
    output: Annotated[Path, Parameter(name=("--output", "-o"), help="The model.")],
    size: Annotated[int | None, Parameter(help="Keep at most this many n-grams.")] = None,
    compact: Compact = False,
    jobs: Jobs = None,
) -> None:
    """Learn case, punctuation and digits from prose.

    The model serves as --written-model of transcribe, decode and rescore.

    Example: relattice lm train written reports.txt -o reports.written
    """
    from ...decoder.written.forms import WrittenForms, check_model_name

    check_model_name(output)
    WrittenForms.train(text, size=size, jobs=jobs).save(output, compact=compact)
    announce(f"{output}: a model of written forms")
