"""The acoustic front end and the first pass, beside Kaldi's GMM recipe and PocketSphinx.

Kaldi's error rates on whole sets are those of the shared folder's peers/README.md, from the same
speech, lexicon and LMs. Its decoder, and PocketSphinx, run live on parts of the test set.
"""

import json
import shlex
import sys
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from relattice import acoustic, core, decoder, eval, lattices, lm, recipes

from .harness import RELATTICE, TIME_RATIO, Bench, NotRun, Result
from .read_speech import (
    best_path_errors,
    bigram_file,
    fourgram_file,
    librispeech,
    maud_300,
    transcribed,
    wav_folder,
)
from .speech import Degradation, at_8_khz, seconds_in, with_echo, with_noise

_LIVE_STRIDE, _POCKETSPHINX_STRIDE = 12, 15  # the peers decode one utterance in so many
_KALDI_TRAINING_SHARE = 0.23  # of the time that its decoder would need for the training speech
_KALDI_DEV_DEPTH, _DURATION_WEIGHT = 8.1, 0.4
_KALDI_ERRORS = {
    ("lda", "test", "bigram"): 24.00,
    ("sat", "test", "bigram"): 19.79,
    ("sat", "test", "4-gram"): 16.66,
    ("sat", "test-other", "bigram"): 44.71,
    ("sat", "test-other", "4-gram"): 40.19,
}
_RECORDED_ERRORS = {
    ("lda", "bigram"): {"test": 24.99, "test-other": 51.02},
    ("lda", "bigram and durations"): {"test": 24.15, "test-other": 51.04},
    ("lda", "4-gram"): {"test": 21.12, "test-other": 47.08},
    ("lda", "4-gram and durations"): {"test": 20.50, "test-other": 45.47},
    ("sat", "bigram"): {"test": 20.22, "test-other": 44.55},
    ("sat", "bigram and durations"): {"test": 19.49, "test-other": 44.82},
    ("sat", "4-gram"): {"test": 16.68, "test-other": 39.76},
    ("sat", "4-gram and durations"): {"test": 16.21, "test-other": 39.12},
    ("net", "bigram"): {"test": 17.76, "test-other": 37.26},
    ("net", "bigram and durations"): {"test": 17.59, "test-other": 36.42},
    ("net", "4-gram"): {"test": 14.64, "test-other": 32.11},
    ("net", "4-gram and durations"): {"test": 14.34, "test-other": 31.71},
}
_RECORDED_BY_CONDITION = {"clean": 9.6, "noise": 12.9, "echo": 16.3, "8-khz": 10.7}
_POCKETSPHINX = """
import pathlib, sys, wave, pocketsphinx
decoder = pocketsphinx.Decoder(loglevel="FATAL")
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.wav")):
    decoder.start_utt()
    decoder.process_raw(wave.open(str(path)).readframes(1 << 30), full_utt=True)
    decoder.end_utt()
    print(path.stem, decoder.hyp().hypstr if decoder.hyp() else "")
"""


def _maud(bench: Bench) -> Iterator[Result]:
    """The recipe's own front end and models, on its 300 sentences."""
    out = bench.work / "maud"
    if not (out / "results.json").exists():
        recipes.maud(out, bench.shared / "data", front_end=None)
    speech = wav_folder(bench, "maud-300", maud_300(bench))
    options = "--model", out / "am-mono", "--lm", out / "lm/bigram.lm"
    _warm_up(bench, *options)
    decoding = bench.run(*RELATTICE, "decode", speech, *options, "-o", "maud.lat", one_core=True)
    rescore = "rescore", "maud.lat", "--lm", out / "lm/d-3-gram-b.lm"
    rescoring = bench.run(*RELATTICE, *rescore, one_core=True, repeat=2)
    yield Result(
        "HMM2 monophones: decoding",
        decoding.processor / seconds_in(speech),
        "of real time",
    )
    yield Result(
        "d-3-gram rescoring's time over decoding's",
        rescoring.processor / decoding.processor,
        TIME_RATIO,
    )


def _first_pass(bench: Bench) -> Iterator[Result]:
    """Audio to lattices with the speaker-independent model, and what that says of training."""
    bench.peer("gmm-latgen-faster")
    test = librispeech(bench, "test")
    speech, one = (
        wav_folder(bench, "part", test.utterances[::_LIVE_STRIDE]),
        wav_folder(bench, "one", _shortest(test)),
    )

    def kaldi(folder: Path) -> str:
        listing = f"sed -i 's| {folder.name}/| {folder}/|' {folder.name}/wav.scp"
        script = shlex.quote(str(bench.shared / "peers/kaldi-decode"))
        return f"{listing}; bash {script} {folder.name} kaldi"

    def build_graph(record: Path) -> None:
        record.write_text(str(bench.shell(f"rm -rf kaldi; {kaldi(one)}", one_core=True).processor))

    graph = float(bench.prepared("kaldi-graph-seconds", build_graph).read_text())
    theirs = bench.shell(kaldi(speech), one_core=True)
    words = bench.shared / "peers/kaldi/words.txt"
    their_errors = best_path_errors(
        speech, lattices.read(bench.work / "kaldi/lat.ark", words=words, lm_scale=12)
    )

    model = "--model", _trained(bench, "lda")[0]
    _warm_up(bench, *model, "--lm", bigram_file(bench))
    ready = bench.run(
        *RELATTICE,
        "decode",
        one,
        *model,
        "--lm",
        bench.shared / "peers/kaldi/bigram.arpa.xz",
        one_core=True,
        repeat=2,
    )
    ours = bench.run(
        *RELATTICE,
        "decode",
        speech,
        *model,
        "--lm",
        bigram_file(bench),
        "-o",
        "part.lat",
        one_core=True,
    )
    job = f"audio to lattices, one core, {seconds_in(speech):.0f} s of speech"
    yield Result(job, ours.processor, "s", "Kaldi", theirs.processor, recorded_ratio=196 / 38.2)
    yield Result(
        "its errors",
        best_path_errors(speech, lattices.read(bench.work / "part.lat")),
        "%",
        "Kaldi",
        their_errors,
        recorded=25.7,
    )
    yield Result("its memory", ours.memory, "MB", "Kaldi", theirs.memory, recorded=616)
    yield Result(
        "ARPA bigram to the first utterance decoded",
        ready.processor,
        "s",
        "Kaldi",
        graph,
        recorded_ratio=33,
    )

    hours = json.loads((bench.work / "am/stages/.features.done").read_text())["notes"]["hours"]
    estimate = _KALDI_TRAINING_SHARE * hours * 60 * theirs.processor / seconds_in(speech)
    minutes = _trained(bench, "sat")[1] / 60
    yield Result(
        "training to the adapted GMM, processor time",
        minutes,
        "min",
        "Kaldi, estimated",
        estimate,
    )


def _accuracy(bench: Bench, stage: acoustic.StageName) -> Iterator[Result]:
    """Scales are tuned on dev for each LM. Errors are counted with unit costs, as Kaldi's were."""
    fourgram = fourgram_file(bench)
    models = {"bigram": lm.load(bigram_file(bench)), "4-gram": lm.load(fourgram)}
    for name in list(models):
        models[f"{name} and durations"] = lm.Stack(
            [models[name]], [1], duration_weight=_DURATION_WEIGHT
        )
    dev = _lattices(bench, stage, "dev")
    scales = {
        name: eval.tune(lattices.rescore(dev, model), librispeech(bench, "dev")).scales
        for name, model in models.items()
    }
    for part in ("test", "test-other"):
        found, corpus = _lattices(bench, stage, part), librispeech(bench, part)
        for name, model in models.items():
            errors = best_path_errors(
                corpus,
                (replace(each, scales=scales[name]) for each in lattices.rescore(found, model)),
            )
            theirs = _KALDI_ERRORS.get(("sat" if stage == "net" else stage, part, name.split()[0]))
            job = f"{stage}, {name}: errors on {part}"
            yield Result(
                job,
                errors,
                "%",
                "Kaldi" if theirs else "",
                theirs,
                recorded=_RECORDED_ERRORS[stage, name][part],
            )
        if (stage, part) == ("lda", "test"):
            yield from _richness(dev, found, corpus)


def _richness(
    dev: list[lattices.Lattice], found: list[lattices.Lattice], corpus: core.Corpus
) -> Iterator[Result]:
    """Kaldi's lattices are determinised, so ours lose their duplicates too.

    Our beam is the one that gives Kaldi's depth on dev.
    """

    def thinned(some: list[lattices.Lattice], beam: float) -> list[lattices.Lattice]:
        return [
            lattices.prune(lattices.deduplicate(each, beam, split=False), beam) for each in some
        ]

    beams = (tenths / 10 for tenths in range(62, 0, -2))
    beam = next(
        beam
        for beam in beams
        if (lattices.statistics(thinned(dev, beam)).depth or 0) <= _KALDI_DEV_DEPTH
    )
    distinct, references = thinned(found, beam), corpus.transcripts
    nearest = {each.id: lattices.oracle(each, references[each.id]).words for each in distinct}
    yield Result(
        "lda: oracle errors on test",
        eval.score(corpus, nearest, unit_costs=True).wer,
        "%",
        "Kaldi",
        6.85,
        recorded=7.19,
    )
    yield Result(
        f"lda: arcs that cross a frame, at a beam of {beam}",
        lattices.statistics(distinct).depth or 0,
        "",
        "Kaldi",
        11.1,
        recorded=10.8,
    )


def _bundled(bench: Bench) -> Iterator[Result]:
    """`transcribe` with no options, so that each file is a speaker of its own."""
    if not find_spec("pocketsphinx"):
        raise NotRun("pocketsphinx is not installed")
    speech = wav_folder(bench, "maud-300", maud_300(bench))
    bench.run(*RELATTICE, "transcribe", next(speech.glob("*.wav")))
    errors, ours = transcribed(bench, speech, *RELATTICE, "transcribe", speech)
    yield Result(
        "bundled model: errors on maud-300", errors, "%", "PocketSphinx", 33.6, recorded=10.9
    )

    conditions: dict[str, Degradation | None] = {
        "clean": None,
        "noise": with_noise,
        "echo": with_echo,
        "8-khz": at_8_khz,
    }
    for name, degrade in conditions.items():
        part = wav_folder(bench, name, maud_300(bench)[::_POCKETSPHINX_STRIDE], degrade)
        their_errors, theirs = transcribed(bench, part, sys.executable, "-c", _POCKETSPHINX, part)
        if degrade is None:
            shares = ours / seconds_in(speech), theirs / seconds_in(part)
            yield Result(
                "bundled model: time on one core",
                shares[0],
                "of real time",
                "PocketSphinx",
                shares[1],
                recorded_ratio=0.34 / 0.006,
            )
        errors, _ = transcribed(bench, part, *RELATTICE, "transcribe", part)
        yield Result(
            f"errors on 20 of those sentences, {name}",
            errors,
            "%",
            "PocketSphinx",
            their_errors,
            recorded=_RECORDED_BY_CONDITION[name],
        )


def _shortest(corpus: core.Corpus) -> tuple[core.Utterance, ...]:
    return (min(corpus, key=lambda utterance: len(utterance.words or ())),)


def _warm_up(bench: Bench, *options: str | Path) -> None:
    bench.run(
        *RELATTICE,
        "decode",
        wav_folder(bench, "one", _shortest(librispeech(bench, "test"))),
        *options,
        "-o",
        "one.lat",
    )


def _trained(bench: Bench, stage: acoustic.StageName) -> tuple[Path, float]:
    """The model's folder, and the processor time of all its stages."""
    training = acoustic.train(
        librispeech(bench, "train"),
        bench.shared / "data/lexicon.txt.xz",
        bench.work / "am",
        stage=stage,
    )
    return bench.work / "am/stages" / stage, training.seconds


def _lattices(bench: Bench, stage: acoustic.StageName, part: str) -> list[lattices.Lattice]:
    def decode(path: Path) -> None:
        if stage == "net":  # it takes an hour to train, and lies beneath the bundled chain model
            model = replace(acoustic.AcousticModel.load(decoder.bundled("acoustic")), chain=None)
        else:
            model = acoustic.AcousticModel.load(_trained(bench, stage)[0])
        lattices.write(
            path, decoder.Recogniser(model, bigram_file(bench)).decode(librispeech(bench, part))
        )

    return list(lattices.read(bench.prepared(f"{stage}-{part}.lat", decode)))


ROWS = {
    "maud": _maud,
    "first-pass": _first_pass,
    "lda": lambda bench: _accuracy(bench, "lda"),
    "sat": lambda bench: _accuracy(bench, "sat"),
    "net": lambda bench: _accuracy(bench, "net"),
    "bundled": _bundled,
}
