"""The MAUD experiment in small: the bundled models on a minute of speech, or on any corpus."""

import time
from os import PathLike
from pathlib import Path

from .. import core, decoder, lattices
from .common.bundled_lms import bundled_lms
from .common.experiment import BOUND, FIRST_PASS, Experiment, baselines_among, rescored


def demo(
    data: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    *,
    jobs: int | None = None,
) -> Experiment:
    """Decode speech with the bundled models, rescore it with each bundled LM, and score it.

    Args:
        data: A corpus with transcripts. By default, a minute of bundled synthetic speech.
        out: A folder for the transcripts, the lattices and an HTML report. By default nothing is
            written.
        jobs: The number of threads. By default, all cores.

    Returns:
        The experiment, whose `table()` has a row for each language model.
    """
    corpus = core.read_corpus(Path(__file__).with_name("demo_speech") if data is None else data)
    speech = "synthetic speech from two Piper voices" if data is None else str(data)
    skipped: list[core.Skipped] = []
    test = corpus.transcribed(skipped)
    experiment = Experiment(f"The bundled models on {speech}", test, skipped=skipped)

    models = bundled_lms()
    bigram = models.pop(FIRST_PASS)
    recogniser = decoder.Recogniser(lm=bigram)
    core.announce("Decoding")
    started = time.process_time()
    decoding = recogniser.decode(test, jobs)
    first_pass = list(decoding.required())
    experiment.add(FIRST_PASS, bigram, first_pass, seconds=time.process_time() - started)
    skipped += decoding.skipped

    for name, model in models.items():
        experiment.add(name, model, rescored(first_pass, name, model, jobs))
    experiment.add_bound(BOUND, first_pass)
    if data is None:
        experiment.notes.append("These few sentences show the models at work, and rank none.")
    else:
        for name, baseline in baselines_among([FIRST_PASS, *models]).items():
            experiment.notes.append(experiment.verdict(name, baseline))

    if out is not None:
        lattices.write(Path(out, "first-pass.lat"), first_pass)
        experiment.save(Path(out))
    return experiment
