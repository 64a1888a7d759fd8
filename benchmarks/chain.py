"""The chain front end, trained on the same 13.7 hours as Kaldi's GMM and the bundled network.

Training takes over an hour of one core, and resumes in the work folder. Scales are tuned on dev.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from relattice import acoustic, core, decoder, eval, lattices, lm

from .harness import RELATTICE, Bench, Result, interval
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

_KALDI_ERRORS = {
    ("bigram", "test"): 19.79,
    ("bigram", "test-other"): 44.71,
    ("4-gram", "test"): 16.66,
    ("4-gram", "test-other"): 40.19,
}
_DEGRADED_STRIDE = 5
_ADAPTING_UTTERANCES = 700
"""So many of AN4's utterances make half an hour."""


def _accuracy(bench: Bench) -> Iterator[Result]:
    training = _trained(bench)
    yield Result("training, processor time of all stages", training.seconds / 60, "min")
    models = {"bigram": lm.load(bigram_file(bench)), "4-gram": lm.load(fourgram_file(bench))}
    yield from _errors_after(bench, training.model, "chain", models)


def _stack(bench: Bench) -> Iterator[Result]:
    def train(path: Path) -> None:
        vocabulary = bench.shared / "data/text/vocab-40k.txt"
        books = lm.read_text(bench.text("books-train")).over(vocabulary)
        lm.save(lm.train_stack(books, bench.text("books-dev")), path)

    models = {"stack": lm.load(bench.prepared("books.stack", train))}
    yield from _errors_after(bench, _trained(bench).model, "chain", models)


def _graphemes(bench: Bench) -> Iterator[Result]:
    """The adapted GMM without a lexicon. `decoding --rows sat` has the same with one."""
    train = librispeech(bench, "train")
    model = acoustic.train(train, None, bench.work / "graphemes", graphemes=True).model
    yield from _errors_after(bench, model, "graphemes", {"4-gram": lm.load(fourgram_file(bench))})


def _transcribe(bench: Bench) -> Iterator[Result]:
    """With the bundled LMs and nothing tuned, beside the bundled network."""
    ours = *RELATTICE, "transcribe", "--model", _trained(bench).model.folder or ""
    bundled = *RELATTICE, "transcribe"
    sentences = maud_300(bench)
    speech = wav_folder(bench, "maud-300", sentences)
    for command in (ours, bundled):
        bench.run(*command, next(speech.glob("*.wav")))
    errors, seconds = transcribed(bench, speech, *ours, speech)
    their_errors, their_seconds = transcribed(bench, speech, *bundled, speech)
    yield Result("errors on maud-300", errors, "%", "bundled", their_errors, times_better=1)
    shares = seconds / seconds_in(speech), their_seconds / seconds_in(speech)
    yield Result("share of real time, one core", shares[0], "", "bundled", shares[1], 1)

    conditions: dict[str, Degradation] = {"noise": with_noise, "echo": with_echo, "8-khz": at_8_khz}
    for name, degrade in conditions.items():
        part = wav_folder(bench, name, sentences[::_DEGRADED_STRIDE], degrade)
        errors, _ = transcribed(bench, part, *ours, part)
        their_errors, _ = transcribed(bench, part, *bundled, part)
        yield Result(f"errors on 60 of them, {name}", errors, "%", "bundled", their_errors, 1)


def _init(bench: Bench) -> Iterator[Result]:
    """AN4 has another microphone and style, and its test speakers are not among the others."""
    train = core.read_corpus(bench.shared / "data/an4/etc/an4_train.fileids")
    test = core.read_corpus(bench.shared / "data/an4/etc/an4_test.fileids")
    bigram = lm.train_ngram(lm.Text.of(train.transcripts.values()), 2)
    own = core.Corpus(train.utterances[:_ADAPTING_UTTERANCES])
    start = _trained(bench).model
    adapted = acoustic.train(own, None, bench.work / "adapted", init=start)

    def score(model: acoustic.AcousticModel) -> eval.Score:
        found = decoder.Recogniser(model, bigram).decode(test)
        return eval.score(test, {each.id: each.best_path().words for each in found})

    before, after = score(start), score(adapted.model)
    job = f"errors on AN4's test set after --init; {interval(before, after)}"
    yield Result(job, after.wer, "%", "before", before.wer, times_better=1)
    yield Result("adapting, processor time", adapted.seconds / 60, "min")


def _trained(bench: Bench) -> acoustic.Training:
    lexicon = bench.shared / "data/lexicon.txt.xz"
    return acoustic.train(librispeech(bench, "train"), lexicon, bench.work / "am", stage="chain")


def _errors_after(
    bench: Bench, model: acoustic.AcousticModel, name: str, lms: dict[str, lm.LanguageModel]
) -> Iterator[Result]:
    """The errors of an acoustic model's bigram lattices after each LM, beside Kaldi's GMM."""

    def decoded(part: str) -> list[lattices.Lattice]:
        def decode(path: Path) -> None:
            recogniser = decoder.Recogniser(model, bigram_file(bench))
            lattices.write(path, recogniser.decode(librispeech(bench, part)))

        return list(lattices.read(bench.prepared(f"{name}-{part}.lat", decode)))

    for lm_name, rescorer in lms.items():
        tuning = eval.tune(lattices.rescore(decoded("dev"), rescorer), librispeech(bench, "dev"))
        for part in ("dev", "test", "test-other"):
            rescored = lattices.rescore(decoded(part), rescorer)
            found = (replace(each, scales=tuning.scales) for each in rescored)
            errors = best_path_errors(librispeech(bench, part), found)
            theirs = _KALDI_ERRORS.get((lm_name, part))
            job = f"{name}, {lm_name} at a scale of {tuning.scales.lm_scale:g}: errors on {part}"
            yield Result(job, errors, "%", "Kaldi's GMM" if theirs else "", theirs)


ROWS = {
    "accuracy": _accuracy,
    "stack": _stack,
    "transcribe": _transcribe,
    "init": _init,
    "graphemes": _graphemes,
}
