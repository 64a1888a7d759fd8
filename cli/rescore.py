"""`relattice rescore`."""

from typing import Annotated, Literal

from cyclopts import Parameter

from ..core.errors import InputError
from ..core.jobs import spare_the_collector
from .lattice_options import Hypotheses, Lattices, Output, Reading, To
from .options import Jobs


def rescore(
    *lattices: Lattices,
    lm: Annotated[str, Parameter(help="The new language model: ours or ARPA.")],
    old_lm: Annotated[
        str | None, Parameter(help="For Kaldi's lattices, the first pass's model: ARPA, ours or G.fst.")
    ] = None,
    exact_old_lm: Annotated[
        bool, Parameter(help="Subtract its true scores, not the cheapest back-off path: for lattices rescored before.")
    ] = False,
    graph_cost: Annotated[
        Literal["add", "replace"] | None,
        Parameter(help="Without the old model: add the new one to Kaldi's graph cost, or replace all of that."),
    ] = None,
    output: Output = None,
    to: To = None,
    hyp: Hypotheses = None,
    unk_penalty: Annotated[float, Parameter(help="What a word that the model lacks costs beyond <unk>.")] = 10.0,
    beam: Annotated[
        float | None,
        Parameter(help="Keep histories apart only on paths this near the best. By default none, or 10 for a cache."),
    ] = None,
    max_states: Annotated[
        int | None, Parameter(help="The most histories at one node. By default 1000, or 256 for a cache.")
    ] = None,
    jobs: Jobs = None,
    reading: Reading | None = None,
) -> int:
    """Put another language model's scores on lattices, and write them, their best paths, or both.

    Example: relattice rescore decode/ --words words.txt --old-lm G.fst --lm 4gram.arpa --lm-scale 15 --hyp test.txt
    """
    if to and not output:
        raise InputError("--to is the format of the rescored lattices; say where they go with --output")
    spare_the_collector()
    from .. import lattices as api
    from ..lm import load

    reading = reading or Reading()
    hyp = hyp or (None if output else "-")
    reading.protect(lattices, output, hyp, also=(lm, old_lm))
    given = reading.read(lattices, alignments=output is not None)
    old = None if old_lm is None else api.load_old_lm(old_lm, reading.words)
    rescored = api.rescore(
        given,
        load(lm),
        old_lm=old,
        exact_old_lm=exact_old_lm,
        graph_cost=graph_cost,
        unk_penalty=unk_penalty,
        beam=beam,
        max_states=max_states,
        jobs=jobs,
    )
    if output is None:
        api.write_hypotheses(hyp or "-", rescored)
    else:
        api.write(output, rescored, to=to, words=reading.words, hypotheses=hyp)
    return reading.status()
