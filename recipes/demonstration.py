"""The MAUD experiment in small: the bundled models on a minute of synthetic speech, or on any corpus."""

import time
from os import PathLike
from pathlib import Path

from .. import core, decoder, lattices
from .common.bundled_lms import bundled_lms
from .common.experiment import BOUND, D3_B, FIRST_PASS, Experiment, rescored


def demo(
    data: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
) -> Experiment:
    """Decode `data` with the bundled models, rescore and score it, and write the results into `out` if given."""
    corpus = core.read_corpus(Path(__file__).with_name("demo_speech") if data is None else data)
    speech = "synthetic speech from two Piper voices" if data is None else str(data)
    skipped: list[core.Skipped] = []
    experiment = Experiment(
        f"The bundled models on {speech}", corpus.transcribed(skipped), skipped=skipped
    )

    models = bundled_lms()
    recogniser = decoder.Recogniser(lm=models[FIRST_PASS])
    core.announce("Decoding. The first run also compiles the kernels, which takes about a minute.")
    started = time.process_time()
    decoding = recogniser.decode(experiment.test, jobs)
    first_pass = list(decoding.required())
    experiment.add(
        FIRST_PASS, models.pop(FIRST_PASS), first_pass, seconds=time.process_time() - started
    )
    skipped += decoding.skipped

    for name, model in models.items():
        experiment.add(name, model, rescored(first_pass, name, model, jobs))
    experiment.add_bound(BOUND, first_pass)
    experiment.notes.append(experiment.verdict(D3_B, FIRST_PASS))

    if out is not None:
        lattices.write(Path(out, "first-pass.lat"), first_pass)
        experiment.save(Path(out))
    return experiment
