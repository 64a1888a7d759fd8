"""The chain front end, trained on the same 13.7 hours as Kaldi's GMM and the small network.

Training takes about an hour of one core, and resumes in the work folder. Scales are tuned on dev.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from relattice import acoustic, core, decoder, eval, lattices, lm

from .harness import Bench, Result, interval
from .read_speech import (
    bigram_file,
    fourgram_file,
    librispeech,
    maud_300,
)

_KALDI_ERRORS = {
    ("bigram", "test"): 19.79,
    ("bigram", "test-other"): 44.71,
    ("4-gram", "test"): 16.66,
    ("4-gram", "test-other"): 40.19,
}
_RECORDED_ERRORS = {
    ("bigram", "test"): 14.96,
    ("bigram", "test-other"): 32.46,
    ("4-gram", "test"): 12.43,
    ("4-gram", "test-other"): 26.93,
    ("stack", "test"): 10.46,
    ("stack", "test-other"): 25.68,
}
_ADAPTING_UTTERANCES = 700
"""So many of AN4's utterances make half an hour."""


def _accuracy(bench: Bench) -> Iterator[Result]:
    training = trained(bench)
    yield Result("training, processor time of all stages", training.seconds / 60, "min")
    models = {"bigram": lm.load(bigram_file(bench)), "4-gram": lm.load(fourgram_file(bench))}
    yield from _errors_after(bench, models)


def _stack(bench: Bench) -> Iterator[Result]:
    def train(path: Path) -> None:
        vocabulary = bench.shared / "data/text/vocab-40k.txt"
        books = lm.read_text(bench.text("books-train")).over(vocabulary)
        lm.save(lm.train_stack(books, bench.text("books-dev")), path)

    models = {"stack": lm.load(bench.prepared("books.stack", train))}
    yield from _errors_after(bench, models)


def _graphemes(bench: Bench) -> Iterator[Result]:
    """The stage `lda` without a lexicon and with one, on 300 sentences at the default scales."""
    train = librispeech(bench, "train")
    test = core.Corpus(maud_300(bench))
    lexicon = bench.shared / "data/lexicon.txt.xz"
    of_phones = acoustic.train(train, lexicon, bench.work / "phones", stage="lda").model
    of_letters = acoustic.train(
        train, None, bench.work / "letters", stage="lda", graphemes=True
    ).model

    def score(model: acoustic.AcousticModel) -> eval.Score:
        recogniser = decoder.Recogniser(model, bigram_file(bench), rescore_lm=fourgram_file(bench))
        return eval.score(
            test, {each.id: each.best_path().words for each in recogniser.decode(test)}
        )

    with_lexicon, without = score(of_phones), score(of_letters)
    job = f"errors with graphemes; {interval(with_lexicon, without)}"
    yield Result(job, without.wer, "%", "a lexicon", with_lexicon.wer, recorded=28.1)


def _init(bench: Bench) -> Iterator[Result]:
    """AN4 has another microphone and style, and its test speakers are not among the others."""
    train = core.read_corpus(bench.shared / "data/an4/etc/an4_train.fileids")
    test = core.read_corpus(bench.shared / "data/an4/etc/an4_test.fileids")
    bigram = lm.train_ngram(lm.Text.of(train.transcripts.values()), 2)
    own = core.Corpus(train.utterances[:_ADAPTING_UTTERANCES])
    start = trained(bench).model
    adapted = acoustic.train(own, None, bench.work / "adapted", init=start)

    def score(model: acoustic.AcousticModel) -> eval.Score:
        found = decoder.Recogniser(model, bigram).decode(test)
        return eval.score(test, {each.id: each.best_path().words for each in found})

    before, after = score(start), score(adapted.model)
    job = f"errors on AN4's test set after --init; {interval(before, after)}"
    yield Result(job, after.wer, "%", "before", before.wer, recorded=3.4)
    yield Result("adapting, processor time", adapted.seconds / 60, "min")


def trained(bench: Bench) -> acoustic.Training:
    lexicon = bench.shared / "data/lexicon.txt.xz"
    return acoustic.train(librispeech(bench, "train"), lexicon, bench.work / "am", stage="chain")


def _errors_after(bench: Bench, lms: dict[str, lm.LanguageModel]) -> Iterator[Result]:
    """The errors of the chain model's bigram lattices after each LM, beside Kaldi's GMM."""

    def decoded(part: str) -> list[lattices.Lattice]:
        def decode(path: Path) -> None:
            recogniser = decoder.Recogniser(trained(bench).model, bigram_file(bench))
            lattices.write(path, recogniser.decode(librispeech(bench, part)))

        return list(lattices.read(bench.prepared(f"{part}.lat", decode)))

    for lm_name, rescorer in lms.items():
        tuning = eval.tune(lattices.rescore(decoded("dev"), rescorer), librispeech(bench, "dev"))
        for part in ("dev", "test", "test-other"):
            rescored = lattices.rescore(decoded(part), rescorer)
            found = (replace(each, scales=tuning.scales) for each in rescored)
            mbr = rescorer.settings.mbr
            heard = {each.id: lattices.chosen_words(each, mbr=mbr) for each in found}
            errors = eval.score(librispeech(bench, part), heard, unit_costs=True).wer
            theirs = _KALDI_ERRORS.get((lm_name, part))
            job = f"{lm_name} at a scale of {tuning.scales.lm_scale:g}: errors on {part}"
            peer = "Kaldi's GMM" if theirs else ""
            recorded = _RECORDED_ERRORS.get((lm_name, part))
            yield Result(job, errors, "%", peer, theirs, recorded=recorded)


ROWS = {
    "accuracy": _accuracy,
    "stack": _stack,
    "init": _init,
    "graphemes": _graphemes,
}
