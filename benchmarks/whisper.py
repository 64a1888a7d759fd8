"""whisper-tiny in our search: with the domain's text, with the wrong text, and with hot words.

The earnings calls' audio has no licence, so it is not in the shared folder. Its `earnings/gather`
must first write it to `whisper/earnings` in the work folder. Errors are counted after Whisper's
normaliser, with unit costs. Settings were chosen on dev. faster-whisper's figures are those of the
shared folder's peers/README.md. Times are processor time, without loading.
"""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

from relattice import core, decoder, eval

from .harness import Bench, NotRun, Result, interval

MODEL = "hf:openai/whisper-tiny"
FASTER_WHISPER = {"dev": 9.19, "test": 11.43}
_BIASING_STRIDE = 10


def _kept(
    bench: Bench, name: str, transcribe: Callable[[], Iterable[decoder.Transcript]]
) -> tuple[dict[str, list[str]], float]:
    """The words of each utterance, and the processor time for each second of speech."""

    def make(path: Path) -> None:
        transcripts = transcribe()
        started = time.process_time()
        transcripts = list(transcripts)
        seconds = time.process_time() - started
        words = {each.id: each.text.split() for each in transcripts}
        path.write_text(json.dumps([words, seconds / sum(each.duration for each in transcripts)]))

    words, real_time = json.loads(bench.prepared(f"{name}.json", make).read_text())
    return words, real_time


def _calls(bench: Bench, part: str, text: Path | None = None) -> tuple[eval.Score, float]:
    manifest = bench.work / f"earnings/{part}.csv"
    if not manifest.exists():
        raise NotRun(f"there is no {manifest}; write it with the shared folder's earnings/gather")
    corpus = core.read_corpus(manifest)

    def transcribe() -> Iterable[decoder.Transcript]:
        recogniser = decoder.WhisperRecogniser(MODEL, text=text, language="en")
        return recogniser.transcribe_all(corpus, jobs=1)

    words, real_time = _kept(bench, f"{part}-{text.name if text else 'alone'}", transcribe)
    return eval.score(corpus, words, normaliser="whisper", unit_costs=True), real_time


def _first_words(bench: Bench, source: Path, name: str, count: int) -> Path:
    """A file of the first lines of a text, with about so many words."""

    def lines() -> Iterator[str]:
        words = 0
        for _, line in core.read_lines(source):
            words += len(line.split())
            if words > count:
                return
            yield line

    return bench.prepared(name, lambda path: core.write_lines(path, lines()))


def _domain_text(bench: Bench) -> Path:
    return bench.shared / "data/earnings/text-train.txt.xz"


def _text(bench: Bench) -> Iterator[Result]:
    alone, time_alone = _calls(bench, "test")
    yield Result("test, no text", alone.wer, "%", "faster-whisper", FASTER_WHISPER["test"], 1)
    fused, time_fused = _calls(bench, "test", _domain_text(bench))
    job = f"test, the domain's text; {interval(alone, fused)}"
    yield Result(job, fused.wer, "%", "no text", alone.wer, times_better=1 / 0.8)
    yield Result("time, no text", time_alone, "of real time")
    yield Result("time, the domain's text", time_fused, "of real time", limit=0.15)


def _other_texts(bench: Bench) -> Iterator[Result]:
    alone, _ = _calls(bench, "dev")
    yield Result("dev, no text", alone.wer, "%", "faster-whisper", FASTER_WHISPER["dev"])
    books = _first_words(bench, bench.text("books-train"), "books", 7_500_000)
    wrong, _ = _calls(bench, "dev", books)
    yield Result("dev, books", wrong.wer, "%", "no text", alone.wer, times_better=1 / 1.02)
    for count in (10_000, 1_000_000):
        some, _ = _calls(bench, "dev", _first_words(bench, _domain_text(bench), str(count), count))
        yield Result(f"dev, {count:,} words of the domain", some.wer, "%", "no text", alone.wer)


def _hot_words(bench: Bench) -> Iterator[Result]:
    """Every tenth utterance of Le et al.'s lists: its rare words among 100 distractors."""
    lines = islice(
        core.read_lines(bench.shared / "data/biasing/test.tsv.xz"), 0, None, _BIASING_STRIDE
    )
    lists = {line.split("\t")[0]: json.loads(line.split("\t")[3]) for _, line in lines}
    corpus = core.read_corpus(bench.shared / "data/librispeech/test").subset(lists)
    recogniser = decoder.WhisperRecogniser(MODEL, language="en")

    def with_lists() -> Iterator[decoder.Transcript]:
        for utterance in corpus:
            biased = recogniser.with_hot_words(lists[utterance.id])
            yield from biased.transcribe_all([utterance], jobs=1)

    plain, _ = _kept(bench, "unbiased", lambda: recogniser.transcribe_all(corpus, jobs=1))
    biased, _ = _kept(bench, "biased", with_lists)
    before, after = (
        eval.score(corpus, words, normaliser="whisper", unit_costs=True, terms=lists).terms
        for words in (plain, biased)
    )
    yield Result("B-WER", after.b_wer, "%", "no list", before.b_wer, 1 / 0.35)
    yield Result("U-WER", after.u_wer, "%", "no list", before.u_wer, 1)
    yield Result("false alarms", after.false_alarms, "", "no list", before.false_alarms)

    rare_words = core.read_lines(bench.shared / "data/biasing/rare-words.txt.xz")
    thousand = [word for _, word in islice(rare_words, 0, 100_000, 100)]
    started = time.process_time()
    recogniser.with_hot_words(thousand)
    yield Result("1,000 new hot words", 1000 * (time.process_time() - started), "ms", limit=50)


ROWS = {"text": _text, "other-texts": _other_texts, "hot-words": _hot_words}
