"""The papers' models and the stack: training, and rescoring beside Kaldi's 4-gram.

All are trained on books-train with vocab-40k.
"""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from relattice import lattices, lm
from relattice.recipes.common.trials import kaldi_trial

from . import rescoring
from .harness import RELATTICE, Bench, Result, Run


class _Recorded(NamedTuple):
    perplexity: float | None
    errors: float
    megabytes: float


_RECORDED = {
    "bigram": _Recorded(226, 19.07, 55.8),
    "trigram": _Recorded(163, 16.78, 326),
    "4-gram": _Recorded(153, 16.66, 901),
    "d-3-gram B": _Recorded(237, 19.96, 83),
    "trigram + distance-3 bigram": _Recorded(161, 16.79, 416),
    "trigram + distance-2 trigram": _Recorded(158, 16.66, 646),
    "4-gram + cache": _Recorded(140, 16.56, 902),
    "class trigram": _Recorded(205, 16.87, 51.3),
    "LMA": _Recorded(152, 15.59, 377),
    "LMA'": _Recorded(160, 16.50, 377),
    "WA alone": _Recorded(577, 25.52, 33.4),
    "4-gram + WA": _Recorded(151, 16.59, 914),
    "trigram with 330 phrases": _Recorded(158, 16.63, 395),
    "4-gram with unsupervised FMA": _Recorded(143, 16.52, 902),
    "the stack": _Recorded(None, 13.79, 951),
}


def _lm(bench: Bench, *arguments: str | int | Path) -> Run:
    """A command on the books, after the same on a small text has compiled its kernels."""
    for name in ("news-train", "books-train"):
        given = (bench.text(name) if each == "TEXT" else each for each in arguments)
        run = bench.run(
            *RELATTICE, "lm", *given, "--vocab", bench.text("vocab-40k").with_suffix("")
        )
    return run


def _made(bench: Bench, name: str, *arguments: str | int | Path) -> Path:
    if not (bench.work / name).exists():
        _lm(bench, *arguments, "-o", name)
    return bench.work / name


def stack_file(bench: Bench) -> Path:
    """The recommended stack, which other benchmarks share."""
    home = bench.beside("models")
    return _made(home, "books.stack", "train", "stack", "TEXT", "--dev", bench.text("books-dev"))


@cache
def stack(bench: Bench) -> lm.Stack:
    return lm.load(stack_file(bench))


def _training(bench: Bench) -> Iterator[Result]:
    dev = "--dev", bench.text("books-dev")
    run = _lm(bench, "train", "distant", "TEXT", "--order", 4, *dev, "-o", "d4.lm")
    yield Result("train a d-4-gram", run.clock, "s")
    run = _lm(bench, "train", "wa", "TEXT", *dev, "-o", "wa.lm")
    yield Result("train word association, with delta fitted", run.clock, "s")
    yield Result("its memory", run.memory, "MB", recorded=924)
    for count in (300, 1000):
        yield Result(
            f"find {count:,} classes", _lm(bench, "classes", "TEXT", "--count", count).clock, "s"
        )
    yield Result("find 3,831 phrases", _lm(bench, "phrases", "TEXT", "--count", 3831).clock, "s")


def _asking(bench: Bench) -> Iterator[Result]:
    trigram, dev = _made(bench, "trigram.lm", "train", "ngram", "TEXT"), bench.text("speeches-dev")
    distant = _made(bench, "d4.lm", "train", "distant", "TEXT", "--order", 4)
    for name, model in (("d-4-gram", distant), ("trigram", trigram)):
        run = bench.run(*RELATTICE, "lm", "shannon", model, bench.text("books-test"), repeat=2)
        yield Result(f"Shannon game of 10,000 sentences, {name}", run.clock, "s")
    command = "lm", "adapt", trigram, bench.text("speeches-train"), "--dev", dev, "-o", "adapted.lm"
    yield Result(
        "FMA of the unpruned trigram, with beta fitted",
        bench.run(*RELATTICE, *command, repeat=2).clock,
        "s",
    )


def _stack_training(bench: Bench) -> Iterator[Result]:
    run = _lm(
        bench, "train", "stack", "TEXT", "--dev", bench.text("books-dev"), "-o", "books.stack"
    )
    yield Result("train the stack", run.clock, "s")
    yield Result("its memory", run.memory, "MB")


def _rescoring(bench: Bench) -> Iterator[Result]:
    """One copy of Kaldi's test lattices, so our start-up counts in full."""
    dev = "--dev", bench.text("books-dev")
    beside = bench.beside("rescoring")
    archive = rescoring.copies(beside, 1)
    theirs = min(rescoring.kaldi_best_paths(beside, archive).clock for _ in range(2))

    def integrate(path: Path) -> None:
        association = lm.load(_made(bench, "wa.lm", "train", "wa", "TEXT", *dev))
        lm.save(
            lm.integrate(lm.load(rescoring.our_model(beside, "4gram")), association, dev[1]), path
        )

    for job, model, recorded_ratio in (
        ("4-gram + WA", bench.prepared("4gram-wa.lm", integrate), 11.0 / 1.9),
        (
            "the stack, with context and MBR",
            _made(bench, "books.stack", "train", "stack", "TEXT", *dev),
            None,
        ),
    ):
        ours = rescoring.rescore(beside, [archive], model)
        yield Result(
            f"rescore with {job}, one core",
            ours.clock,
            "s",
            "Kaldi, 4-gram",
            theirs,
            recorded_ratio=recorded_ratio,
        )


def _catalogue(bench: Bench) -> Iterator[Result]:
    """One model of each kind, on Kaldi's test lattices, with the scales tuned on dev."""
    books = lm.read_text(bench.text("books-train"), bench.text("vocab-40k").with_suffix(""))
    dev, test = lm.read_text(bench.text("books-dev")), lm.read_text(bench.text("books-test"))
    test = lm.Text.of(
        each for start in test.documents.tolist() for each in (*test.part(start, start + 50), "")
    )
    trial = kaldi_trial(bench.shared / "data", jobs=1)
    assert trial
    ngram, classes = (
        cache(partial(lm.train_ngram, books)),
        cache(partial(lm.train_classes, books, 300)),
    )
    models: dict[str, Callable[[], lm.LanguageModel]] = {
        "bigram": partial(ngram, 2),
        "trigram": partial(ngram, 3),
        "4-gram": partial(ngram, 4),
        "d-3-gram B": lambda: lm.train_distant(books, 3, dev=dev),
        "trigram + distance-3 bigram": lambda: lm.mix([ngram(3), lm.train_skip(books, 3)], dev),
        "trigram + distance-2 trigram": lambda: lm.mix([ngram(3), lm.train_skip(books, 2, 3)], dev),
        "4-gram + cache": lambda: lm.mix([ngram(4), lm.train_cache(books, 1000)], dev),
        "class trigram": partial(classes, 3),
        "LMA": lambda: lm.mix([ngram(3), classes(3)], dev),
        "LMA'": lambda: lm.LmaPrime.fit(ngram(3), classes(3), dev),
        "WA alone": lambda: lm.train_association(books, dev=dev),
        "4-gram + WA": lambda: lm.integrate(ngram(4), lm.train_association(books), dev),
        "trigram with 330 phrases": lambda: lm.train_phrase_model(books),
        "4-gram with unsupervised FMA": lambda: lm.self_adapting(ngram(4), books),
        "the stack": partial(stack, bench),
    }
    for name, train in models.items():
        lm.save(model := train(), bench.work / "model.lm")
        recorded = _RECORDED[name]
        size = (bench.work / "model.lm").stat().st_size / 1e6
        yield Result(f"{name}: size", size, "MB", recorded=recorded.megabytes)
        perplexity = lm.perplexity(model, test).ppl
        yield Result(f"{name}: perplexity", perplexity, "", recorded=recorded.perplexity)
        errors = trial.scores(trial.hypotheses(model))["test"].wer
        yield Result(f"{name}: errors", errors, "%", recorded=recorded.errors)
        started = time.process_time()
        lattices.write_hypotheses(bench.work / "words.txt", trial.rescored(model, "test"))
        yield Result(f"{name}: processor time to rescore", time.process_time() - started, "s")


ROWS = {
    "catalogue": _catalogue,
    "training": _training,
    "asking": _asking,
    "stack-training": _stack_training,
    "stack-rescoring": _rescoring,
}
