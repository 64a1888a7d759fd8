"""`relattice rescore`, which puts a new language model's costs on lattices."""

from typing import Annotated

from cyclopts import Parameter

from ..core.errors import InputError, warn
from ..core.runtime.jobs import disable_cycle_collector
from .common.lattice_options import (
    Hypotheses,
    Lattices,
    Mbr,
    Output,
    Reading,
    Rescoring,
    Segments,
    To,
    shows_times,
)
from .common.options import Cluster, Device, HotWordsPath, Jobs, join
from .common.writing import AS_SPOKEN, Writing

_Model = Annotated[
    str, Parameter(help="The new language model: ours, a stack, ARPA, a grammar or hf:NAME.")
]
_DurationWeight = Annotated[
    float | None,
    Parameter(help="Weigh the phone durations, such as by 0.4. A stack has its own."),
]
_NoContext = Annotated[
    bool, Parameter(help="Take each utterance on its own, whatever its recording.")
]


def rescore(
    *lattices: Lattices,
    lm: _Model,
    output: Output = None,
    to: To = None,
    hyp: Hypotheses = None,
    mbr: Mbr = None,
    segments: Segments = None,
    duration_weight: _DurationWeight = None,
    no_context: _NoContext = False,
    hot_words: HotWordsPath = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    rescoring: Rescoring | None = None,
    reading: Reading | None = None,
    writing: Writing = AS_SPOKEN,
) -> int:
    """Put another language model's scores on lattices, and write them, their best words, or both.

    A stack brings its own LM scale and word penalty, unless you give them.

    Example: relattice rescore decode/ --words words.txt --old-lm G.fst --lm 4gram.arpa
    --lm-scale 15 --hyp test.txt
    """
    reading = reading or Reading()
    rescoring = rescoring or Rescoring()
    if output is None:
        hyp = hyp or "-"
    if to and not output:
        raise InputError("--to is the format of the rescored lattices; name them with --output")
    if no_context and rescoring.recordings:
        raise InputError("give either --recordings or --no-context")
    if mbr is not None and hyp is None:
        warn("--mbr and --no-mbr have no effect on lattices; ask for the words with --hyp")
    disable_cycle_collector()
    from .. import lattices as api
    from ..lattices.rescoring.checks import (
        expecting_durations,
        expecting_scale,
        warn_of_idle_options,
    )
    from ..lm import load, with_hot_words

    arguments = rescoring.arguments(reading)
    given = {
        "lm_scale": reading.lm_scale,
        "word_penalty": reading.word_penalty,
        "duration_weight": duration_weight,
    }
    model = load(lm, device=device)
    model = model.with_settings(**{key: value for key, value in given.items() if value is not None})
    forms = writing.load(has_words=hyp is not None)
    rewrite = None
    if hot_words or forms:
        from ..decoder.written.rewriting import rewriting
        from ..lm.combination.hot_words import as_boosts

        boosts = as_boosts(hot_words or None)
        model = with_hot_words(model, boosts) if boosts else model
        rewrite = rewriting(boosts, forms)
    warn_of_idle_options(
        [model], recordings=rescoring.recordings, no_context=no_context, device=device
    )

    read = reading.weighed if hyp and model.settings.lm_scale is None else reading.read
    if duration_weight and reading.kaldi_alignments is None:
        reading.find_alignments(lattices)
    times = forms is not None or shows_times(hyp, output, to)
    first_pass = read(lattices, alignments=output is not None, times=times, jobs=jobs)
    if duration_weight:
        first_pass = expecting_durations(first_pass)
    first_pass = expecting_scale(first_pass, model)
    join(cluster)
    if no_context:
        arguments["contexts"] = {}
    rescored = api.rescore(first_pass, model, jobs=jobs, **arguments)
    mbr = model.settings.mbr if mbr is None else mbr
    if output is None:
        api.write_hypotheses(hyp or "-", rescored, mbr=mbr, rewrite=rewrite, segments=segments)
    else:
        api.write(
            output,
            rescored,
            to=to,
            words=reading.words,
            hypotheses=hyp,
            mbr=mbr,
            rewrite=rewrite,
            segments=segments,
            jobs_of=lattices,
        )
    return reading.status()
