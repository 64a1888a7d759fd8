"""`relattice rover`."""

from typing import Annotated, Literal

from cyclopts import Parameter

from ..core.io.output_names import check_output_name
from .common.lattice_options import File


def rover(
    *hypotheses: Annotated[str, Parameter(help="Two or more ctm files, the best system's first.")],
    output: Annotated[
        File, Parameter(name=("--output", "-o"), help="By default, standard output.")
    ] = "-",
    alpha: Annotated[
        float, Parameter(help="The weight of a word's votes. Its confidence has the rest.")
    ] = 1.0,
    method: Annotated[
        Literal["meth1", "maxconf", "avgconf"],
        Parameter(
            help="That confidence is its voters' mean, their highest, or their share of all."
        ),
    ] = "meth1",
    null_confidence: Annotated[
        float, Parameter(help="The confidence of a vote for no word.")
    ] = 0.0,
) -> None:
    """Combine the ctm files of any recognisers by voting on each word, as SCTK's rover does.

    Example: relattice rover kaldi.ctm whisper.ctm ours.ctm -o voted.ctm
    """
    from .. import eval
    from ..core.io.text import write_lines
    from ..lattices.kaldi.ctm import ctm_line
    from ..lattices.kaldi.segments import Place

    check_output_name(output, [".ctm"], what="a ctm")
    voted = eval.rover(hypotheses, method=method, alpha=alpha, null_confidence=null_confidence)
    lines = (ctm_line(Place(*channel), word) for channel, words in voted.items() for word in words)
    write_lines(output, lines)
