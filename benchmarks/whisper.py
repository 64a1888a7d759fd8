"""Whisper in our search, with the domain's text, other texts and hot words, beside its peers.

Errors are counted after Whisper's normaliser, with unit costs. Settings were chosen on dev. Times
are processor time on one thread, without loading.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from difflib import SequenceMatcher
from itertools import islice
from typing import Any

import numpy as np

from relattice import core, decoder, eval
from relattice.core.pretrained import torch_threads
from relattice.core.word_forms import scoring_words

from . import whisper_lattices
from . import whisper_runs as runs
from .harness import Bench, Result, interval

_SMALL_STRIDE = 3
_TIMED_STRIDE = 15
_ALIGNED_STRIDE = 3


def _errors(
    bench: Bench, name: str, corpus: core.Corpus, model: str = runs.TINY, **options: Any
) -> eval.Score:
    return runs.errors(corpus, runs.decoded(bench, name, corpus, model, **options))


def _peer_words(
    bench: Bench, name: str, corpus: core.Corpus, options_of: Callable[[str], dict[str, str]]
) -> runs.Words:
    def words_of(utterance: core.Utterance) -> list[str]:
        samples = core.read_audio(utterance.audio)
        segments = runs.faster_whisper(bench)(samples, **options_of(utterance.id))
        return "".join(segment.text for segment in segments).split()

    return runs.kept(bench, name, lambda: {each.id: words_of(each) for each in corpus})


def _gain(job: str, alone: eval.Score, fused: eval.Score, recorded: float) -> Result:
    job = _with_interval(job, alone, fused)
    return Result(job, fused.wer, "%", "no text", alone.wer, recorded=recorded)


def _with_interval(job: str, before: eval.Score, after: eval.Score) -> str:
    """Two whole calls are too few to resample."""
    return f"{job}; {interval(before, after)}" if len(before.ids) > 2 else job


def _with_and_without_text(
    bench: Bench, name: str, corpus: core.Corpus, recorded_alone: float, recorded_fused: float
) -> Iterator[Result]:
    alone = _errors(bench, f"{name}-alone", corpus)
    fused = _errors(bench, f"{name}-text", corpus, text=runs.domain_text(bench))
    yield _gain(f"{name}, the domain's text", alone, fused, recorded_fused)
    words = _peer_words(bench, f"{name}-peer", corpus, lambda _: {})
    peer = eval.score(corpus, words, **runs.SCORING)
    job = _with_interval(f"{name}, no text", peer, alone)
    yield Result(job, alone.wer, "%", "faster-whisper", peer.wer, recorded=recorded_alone)


def _clips(bench: Bench) -> Iterator[Result]:
    return _with_and_without_text(
        bench, "test", runs.calls(bench, "test"), recorded_alone=11.34, recorded_fused=9.73
    )


def _whole_calls(bench: Bench) -> Iterator[Result]:
    return _with_and_without_text(
        bench, "whole", runs.whole_calls(bench), recorded_alone=10.09, recorded_fused=8.56
    )


def _small(bench: Bench) -> Iterator[Result]:
    corpus = core.Corpus(runs.calls(bench, "test").utterances[::_SMALL_STRIDE])
    alone = _errors(bench, "small-alone", corpus, runs.SMALL)
    fused = _errors(bench, "small-text", corpus, runs.SMALL, text=runs.domain_text(bench))
    yield _gain("whisper-small, every third test clip", alone, fused, recorded=7.12)


def _amounts(bench: Bench) -> Iterator[Result]:
    corpus = runs.calls(bench, "dev")
    alone = _errors(bench, "dev-alone", corpus)
    for count, recorded in ((10_000, 8.78), (100_000, 8.72), (1_000_000, 7.91)):
        text = runs.first_words(bench, runs.domain_text(bench), f"{count}.txt", count)
        fused = _errors(bench, f"dev-{count}", corpus, text=text)
        yield _gain(f"dev, {count:,} words", alone, fused, recorded)
    fused = _errors(bench, "dev-text", corpus, text=runs.domain_text(bench))
    yield _gain("dev, all the text", alone, fused, recorded=7.56)


def _wrong_domain(bench: Bench) -> Iterator[Result]:
    corpus = runs.calls(bench, "test")
    books = runs.first_words(bench, bench.text("books-train"), "books", 7_500_000)
    fused = _errors(bench, "test-books", corpus, text=books)
    yield _gain("test, books", _errors(bench, "test-alone", corpus), fused, recorded=11.59)


def _hot_words(bench: Bench) -> Iterator[Result]:
    corpus, lists = runs.biasing(bench)
    rare_words = [word for _, word in core.read_lines(runs.rare_words(bench))]
    random = np.random.default_rng(0)
    more = {id: [rare_words[row] for row in random.choice(len(rare_words), 900)] for id in lists}

    def terms(words: runs.Words, listed: runs.Words) -> Any:
        return eval.score(corpus, words, terms=listed, **runs.SCORING).terms

    def biased(listed: runs.Words) -> runs.Words:
        recogniser = runs.recogniser(bench)
        return {
            each.id: recogniser.transcribe(each.audio, jobs=1, hot_words=listed[each.id]).text
            for each in corpus
        }

    plain = {each.id: each.best_path().words for each in runs.decoded(bench, "unbiased", corpus)}
    longer = {id: lists[id] + more[id] for id in lists}
    found = {}
    for count, listed, recorded_b_wer in ((100, lists, 5.9), (1000, longer, 6.2)):
        before = terms(plain, listed)
        words = runs.kept(bench, f"biased-{count}", lambda listed=listed: biased(listed))
        found[count] = after = terms(words, listed)
        job = f"{count:,} distractors"
        yield Result(
            f"B-WER, {job}", after.b_wer, "%", "no list", before.b_wer, recorded=recorded_b_wer
        )
        yield Result(f"U-WER, {job}", after.u_wer, "%", "no list", before.u_wer, recorded=5.6)
        yield Result(
            f"false alarms, {job}",
            after.false_alarms,
            "",
            "no list",
            before.false_alarms,
            recorded=0,
        )

    for option in ("hotwords", "initial_prompt"):
        words = _peer_words(
            bench, option, corpus, lambda id, key=option: {key: " ".join(lists[id])}
        )
        theirs = terms(words, lists)
        peer = f"faster-whisper's {option}"
        yield Result("B-WER, 100 distractors", found[100].b_wer, "%", peer, theirs.b_wer)
        yield Result("U-WER, 100 distractors", found[100].u_wer, "%", peer, theirs.u_wer)


def _word_times(bench: Bench) -> Iterator[Result]:
    """Both sides' words that the reference has too, against wav2vec2's forced alignment."""
    corpus = core.Corpus(runs.biasing(bench)[0].utterances[::_ALIGNED_STRIDE])

    def spans(transcripts: Iterator[decoder.Transcript]) -> list[Any]:
        return [
            [(word.word, word.start, word.start + word.duration) for word in each.words]
            for each in transcripts
        ]

    def aligned() -> list[Any]:
        recogniser = decoder.CtcRecogniser("hf:facebook/wav2vec2-base-960h")
        return spans(recogniser.align(corpus, jobs=1))

    def peer_spans(utterance: core.Utterance) -> list[Any]:
        samples = core.read_audio(utterance.audio)
        segments = runs.faster_whisper(bench)(samples, word_timestamps=True)
        return [(word.word, word.start, word.end) for each in segments for word in each.words]

    true = runs.kept(bench, "times-true", aligned)
    ours = runs.kept(
        bench, "times", lambda: spans(runs.recogniser(bench).transcribe_all(corpus, 1))
    )
    theirs = runs.kept(bench, "times-peer", lambda: list(map(peer_spans, corpus)))
    means = [1000 * _time_errors(true, found).mean(axis=0) for found in (ours, theirs)]
    for edge, recorded, mine, peers in zip(("starts", "ends"), (68, 123), *means, strict=True):
        job = f"mean error of words' {edge}"
        # Plain "ms" would be taken for a time that depends on the machine.
        yield Result(job, mine, "ms off", "faster-whisper", peers, recorded=recorded)


def _time_errors(true: Sequence[Any], found: Sequence[Any]) -> np.ndarray:
    """A row for each word that was found right, with how far off its start and its end are."""
    rows = []
    for pair in zip(true, found, strict=True):
        keys = [["".join(scoring_words(span[0])).lower() for span in spans] for spans in pair]
        for first, second, size in SequenceMatcher(None, *keys, False).get_matching_blocks():
            matches = zip(pair[0][first:][:size], pair[1][second:], strict=False)
            rows += [np.subtract(one[1:], other[1:]) for one, other in matches]
    return np.abs(rows)


def _time(bench: Bench) -> Iterator[Result]:
    """Each clip goes to all three in turn, so that they share the machine's moods."""
    import transformers

    rare_words = core.read_lines(runs.rare_words(bench))
    thousand = [word for _, word in islice(rare_words, 0, 100_000, 100)]
    text = runs.domain_text(bench)
    plain = decoder.WhisperRecogniser(f"hf:{runs.TINY}", text=text, language="en")
    ours = plain.with_hot_words(thousand)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(runs.TINY)
    extractor = transformers.AutoFeatureExtractor.from_pretrained(runs.TINY)

    def generate(samples: np.ndarray) -> None:
        features = extractor(samples, sampling_rate=16000, return_tensors="pt").input_features
        network.generate(features, num_beams=5, language="en")

    systems = [
        lambda samples: ours.transcribe(samples, jobs=1),
        runs.faster_whisper(bench),
        generate,
    ]
    utterances = runs.calls(bench, "test").utterances[::_TIMED_STRIDE]
    warm_up, *clips = (core.read_audio(each.audio) for each in utterances)
    with torch_threads(1):
        for system in systems:
            system(warm_up)
        seconds = np.sum([[_seconds(each, clip) for each in systems] for clip in clips], axis=0)
    mine, faster, generated = seconds / (sum(map(len, clips)) / 16000)
    job = "time with text and 1,000 hot words"
    yield Result(job, mine, "of real time", "faster-whisper", faster, recorded_ratio=0.12 / 0.17)
    yield Result(job, mine, "of real time", "generate", generated, recorded_ratio=0.35 / 0.17)
    ready = np.median([_seconds(plain.with_hot_words, thousand) for _ in range(5)])
    yield Result("1,000 new hot words", 1000 * ready, "ms")


def _seconds(work: Callable[[Any], object], argument: object) -> float:
    started = time.process_time()
    work(argument)
    return time.process_time() - started


ROWS = {
    "clips": _clips,
    "whole-calls": _whole_calls,
    "small": _small,
    "amounts": _amounts,
    "wrong-domain": _wrong_domain,
    "hot-words": _hot_words,
    "word-times": _word_times,
    "time": _time,
    "oracle": whisper_lattices.oracle,
    "rescoring": whisper_lattices.rescoring,
}
