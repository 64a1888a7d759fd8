"""`relattice rescore`."""

from dataclasses import replace
from typing import Annotated

from cyclopts import Parameter

from ..core.errors import InputError
from ..core.runtime.jobs import disable_cycle_collector
from .common.lattice_options import Hypotheses, Lattices, Mbr, Output, Reading, Rescoring, To
from .common.options import Cluster, Device, HotWordsPath, Jobs, join


def rescore(
    *lattices: Lattices,
    lm: Annotated[
        str, Parameter(help="The new language model: ours, a stack, ARPA, a grammar or hf:NAME.")
    ],
    output: Output = None,
    to: To = None,
    hyp: Hypotheses = None,
    mbr: Mbr = None,
    duration_weight: Annotated[
        float | None,
        Parameter(
            help="Weigh the phone durations in our own lattices, such as by 0.4. A stack has its own."
        ),
    ] = None,
    no_context: Annotated[
        bool, Parameter(help="Take each utterance on its own, whatever its recording.")
    ] = False,
    hot_words: HotWordsPath = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    rescoring: Rescoring | None = None,
    reading: Reading | None = None,
) -> int:
    """Put another language model's scores on lattices, and write them, their best words, or both.

    A stack brings its own LM scale and word penalty, unless you give them.

    Example: relattice rescore decode/ --words words.txt --old-lm G.fst --lm 4gram.arpa --lm-scale 15 --hyp test.txt
    """
    reading, rescoring = reading or Reading(), rescoring or Rescoring()
    if to and not output:
        raise InputError(
            "--to is the format of the rescored lattices; say where they go with --output"
        )
    if no_context and rescoring.recordings:
        raise InputError("give either --recordings or --no-context")
    disable_cycle_collector()
    from .. import lattices as api
    from ..lm import Stack, load, with_hot_words
    from ..lm.combination.stack import wants_mbr, with_scales

    hyp = hyp or (None if output else "-")
    reading.protect(lattices, output, hyp, also=(lm, hot_words, *rescoring.inputs))
    arguments = rescoring.arguments(reading)
    model = with_scales(load(lm, device=device), reading.lm_scale, reading.word_penalty)
    model = with_hot_words(model, hot_words) if hot_words else model
    read = reading.weighed if hyp and getattr(model, "lm_scale", None) is None else reading.read
    given = read(lattices, alignments=output is not None)
    join(cluster)
    if duration_weight is not None:
        model = replace(Stack.of(model), duration_weight=duration_weight)
    rescored = api.rescore(
        given, model, contexts={} if no_context else None, jobs=jobs, **arguments
    )
    mbr = wants_mbr(model) if mbr is None else mbr
    if output is None:
        api.write_hypotheses(hyp or "-", rescored, mbr=mbr)
    else:
        api.write(output, rescored, to=to, words=reading.words, hypotheses=hyp, mbr=mbr)
    return reading.status()
