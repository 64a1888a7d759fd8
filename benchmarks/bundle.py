"""The bundled recogniser on speech that it was not trained on, and what each of its parts gives.

The work folder must hold `bundle/earnings`, as `whisper_runs` describes it, and in
`bundle/common-voice` the table `cv-valid-dev.csv` of Common Voice 1 with its clips.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from relattice import acoustic, core, decoder, eval, lm
from relattice.recipes.common.bundled_lms import BOOKS_BIGRAM
from relattice.recipes.data.open_speech import common_voice

from .chain import trained
from .harness import Bench, NotRun, Result, interval
from .read_speech import best_path_errors, librispeech, maud_300
from .whisper_runs import SCORING, calls, domain_text, first_words

_BASELINE = "the small network with the books' LMs"
_RECORDED_ERRORS = {
    "maud-300": (15.18, 11.76, 10.91, 10.91),
    "Common Voice": (39.62, 31.55, 23.90, 22.27),
    "calls": (58.85, 56.50, 53.67, 42.34, 29.14),
}
"""In the order of the recognisers."""


@cache
def _recognisers(bench: Bench) -> dict[str, decoder.Recogniser]:
    """Each differs from the one before in one part. The first is the default of release 7614eff."""
    model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
    of_books = trained(replace(bench, work=bench.work.parent / "chain")).model.chain
    bigram = lm.load(decoder.bundled("acoustic") / BOOKS_BIGRAM)
    stack = lm.load(decoder.bundled("stack"))
    with_books = partial(decoder.Recogniser, lm=bigram, rescore_lm=stack)
    return {
        _BASELINE: with_books(replace(model, chain=None)),
        "a chain model of LibriSpeech alone": with_books(replace(model, chain=of_books)),
        "the bundled chain model": with_books(model),
        "with present-day text, as bundled": decoder.Recogniser(),
    }


def _compared(
    name: str, corpus: core.Corpus, recognisers: dict[str, decoder.Recogniser], **scoring: object
) -> Iterator[Result]:
    """Each clip is transcribed alone, on one core, with nothing tuned."""
    scores = {}
    for (system, recogniser), recorded in zip(
        recognisers.items(), _RECORDED_ERRORS[name], strict=True
    ):
        list(recogniser.transcribe_all(corpus.utterances[:1]))
        started = time.process_time()
        transcripts = list(recogniser.transcribe_all(corpus, 1))
        share = (time.process_time() - started) / sum(each.duration for each in transcripts)
        heard = {each.id: each.text for each in transcripts}
        scores[system] = score = eval.score(corpus, heard, **scoring)
        job = f"{name}, {system}, at {share:.3f} of real time; {interval(scores[_BASELINE], score)}"
        yield Result(job, score.wer, "%", "the baseline", scores[_BASELINE].wer, recorded=recorded)


def _read_books(bench: Bench) -> Iterator[Result]:
    yield from _compared("maud-300", core.Corpus(maud_300(bench)), _recognisers(bench))


def _home_recordings(bench: Bench) -> Iterator[Result]:
    table = bench.work / "common-voice/cv-valid-dev.csv"
    if not table.exists():
        raise NotRun(f"there is no {table}")
    yield from _compared("Common Voice", common_voice(table, "test"), _recognisers(bench))


def _calls(bench: Bench) -> Iterator[Result]:
    with_text = {"with the calls' text": decoder.Recogniser(text=domain_text(bench))}
    yield from _compared("calls", calls(bench, "test"), _recognisers(bench) | with_text, **SCORING)


def _own_text(bench: Bench) -> Iterator[Result]:
    """Less of the calls' text, and all of it on speech that it does not suit."""

    def score(corpus: core.Corpus, text: Path | None) -> eval.Score:
        transcripts = decoder.Recogniser(text=text).transcribe_all(corpus)
        return eval.score(corpus, {each.id: each.text for each in transcripts}, **SCORING)

    def gain(job: str, before: eval.Score, after: eval.Score, recorded: float) -> Result:
        job = f"{job}; {interval(before, after)}"
        return Result(job, after.wer, "%", "no text", before.wer, recorded=recorded)

    test = calls(bench, "test")
    without = score(test, None)
    for words, recorded in ((10_000, 41.2), (100_000, 36.5)):
        text = first_words(bench, domain_text(bench), f"{words}.txt", words)
        yield gain(f"calls, with {words:,} words of text", without, score(test, text), recorded)
    books = librispeech(bench, "test-other")
    yield gain(
        "test-other, with the calls' text",
        score(books, None),
        score(books, domain_text(bench)),
        24.8,
    )


def _first_pass(bench: Bench) -> Iterator[Result]:
    test = librispeech(bench, "test")
    errors = best_path_errors(test, decoder.Recogniser().decode(test))
    yield Result("the bigram's first pass on test", errors, "%", recorded=14.07)


ROWS = {
    "read-books": _read_books,
    "home-recordings": _home_recordings,
    "calls": _calls,
    "own-text": _own_text,
    "first-pass": _first_pass,
}
