"""CTC networks on the earnings calls, with the domain's text, other texts and new hot words.

All weights are the defaults, which were chosen on dev. Errors are counted after Whisper's
normaliser, with unit costs. The networks' scores are computed once, and kept. The calls' audio has
no licence, so the shared folder's `earnings/gather` must first write it to `ctc_text/earnings` in
the work folder.
"""

import json
import random
import time
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from relattice import core, decoder, eval
from relattice.acoustic.network.ctc import CtcNetwork

from .harness import Bench, Result, interval
from .whisper_runs import SCORING, calls, domain_text, first_words, rare_words

NETWORKS = {"parakeet": "hf:nvidia/parakeet-ctc-0.6b", "wav2vec2": "hf:facebook/wav2vec2-base-960h"}
_FRAME_SHIFTS = {"parakeet": 0.08, "wav2vec2": 0.02}
_RECORDED_ERRORS = {
    "10k": {"parakeet": 9.46, "wav2vec2": 21.64},
    "100k": {"parakeet": 9.11, "wav2vec2": 20.13},
    "1m": {"parakeet": 8.72, "wav2vec2": 18.70},
    "domain": {"parakeet": 8.66, "wav2vec2": 17.50},
    "distractors": {"parakeet": 8.64, "wav2vec2": 17.57},
    "books": {"parakeet": 9.71, "wav2vec2": 22.52},
    "bundled": {"wav2vec2": 24.59},
    "joined": {"wav2vec2": 17.17},
}
_AMOUNTS = {"10k": 10_000, "100k": 100_000, "1m": 1_000_000}
_WORDS_OF_BOOKS = 7_500_000
_HOT_WORDS = 1000


@cache
def _scores(bench: Bench, network: str) -> dict[str, np.ndarray]:
    def compute(path: Path) -> None:
        scores = decoder.CtcRecogniser(NETWORKS[network]).scores(calls(bench, "test"))
        np.savez(path, **dict(scores))

    return dict(np.load(bench.prepared(f"{network}.npz", compute)))


def _decoder(bench: Bench, network: str, **options: Any) -> decoder.CtcDecoder:
    def write_tokens(path: Path) -> None:
        path.write_text(json.dumps(CtcNetwork(NETWORKS[network]).tokens))

    tokens = bench.prepared(f"{network}.json", write_tokens)
    return decoder.CtcDecoder(tokens, frame_shift=_FRAME_SHIFTS[network], **options)


def _errors(bench: Bench, network: str, ctc: decoder.CtcDecoder) -> eval.Score:
    scores = _scores(bench, network)
    texts = [each.text.split() for each in ctc.decode_batch(scores.values(), 1)]
    return eval.score(calls(bench, "test"), dict(zip(scores, texts, strict=True)), **SCORING)


@cache
def _alone(bench: Bench, network: str) -> eval.Score:
    return _errors(bench, network, _decoder(bench, network))


def _with(bench: Bench, network: str, job: str, case: str, **options: Any) -> Result:
    alone = _alone(bench, network)
    found = _errors(bench, network, _decoder(bench, network, **options))
    job = f"{network}, {job}; {interval(alone, found)}"
    return Result(job, found.wer, "%", "no LM", alone.wer, recorded=_RECORDED_ERRORS[case][network])


def _domain(network: str, bench: Bench) -> Iterator[Result]:
    yield _with(bench, network, "the domain's text", "domain", text=domain_text(bench))


def _books(network: str, bench: Bench) -> Iterator[Result]:
    books = first_words(bench, bench.text("books-train"), "books.txt", _WORDS_OF_BOOKS)
    yield _with(bench, network, "the books", "books", text=books)


def _amounts(network: str, bench: Bench) -> Iterator[Result]:
    for name, count in _AMOUNTS.items():
        text = first_words(bench, domain_text(bench), f"{name}.txt", count)
        yield _with(bench, network, f"{count:,} words of the domain", name, text=text)


def _default(bench: Bench) -> Iterator[Result]:
    """Parakeet's default is no model."""
    yield _with(bench, "wav2vec2", "the bundled stack", "bundled", lm=decoder.bundled("stack"))


def _joined(network: str, bench: Bench) -> Iterator[Result]:
    """Each call's scores as one matrix, which the decoder must cut into sentences by itself."""
    clips = defaultdict(list)
    for clip in calls(bench, "test"):
        clips[clip.speaker].append(clip)
    said = {call: [word for clip in clips[call] for word in clip.words] for call in clips}

    def errors(ctc: decoder.CtcDecoder) -> eval.Score:
        scores = _scores(bench, network)
        matrices = {call: np.vstack([scores[clip.id] for clip in clips[call]]) for call in clips}
        words = {call: ctc.transcribe(each, 1).text.split() for call, each in matrices.items()}
        return eval.score(said, words, **SCORING)

    alone = errors(_decoder(bench, network))
    found = errors(_decoder(bench, network, text=domain_text(bench)))
    job = f"{network}, each call's scores joined, the domain's text"
    recorded = _RECORDED_ERRORS["joined"].get(network)
    yield Result(job, found.wer, "%", "no LM", alone.wer, recorded=recorded)


def _new_list(network: str, bench: Bench) -> Iterator[Result]:
    """Processor time, as the median of five lists, and the errors that such a list adds."""
    rare = [line for _, line in core.read_lines(rare_words(bench))]
    ctc = _decoder(bench, network, text=domain_text(bench))
    seconds = []
    for seed in range(5):
        words = random.Random(seed).sample(rare, _HOT_WORDS)
        started = time.process_time()
        favouring = ctc.with_hot_words(words)
        seconds.append(time.process_time() - started)
    job = f"{network} with text, a new list of {_HOT_WORDS:,} hot words"
    yield Result(job, 1000 * float(np.median(seconds)), "ms")
    errors = _errors(bench, network, favouring).wer
    recorded = _RECORDED_ERRORS["distractors"][network]
    yield Result("errors with those distractors", errors, "%", recorded=recorded)


_FOR_EACH_NETWORK = {
    "domain": _domain,
    "books": _books,
    "amounts": _amounts,
    "whole-calls": _joined,
    "new-list": _new_list,
}
ROWS = {
    f"{network}-{name}": partial(row, network)
    for network in NETWORKS
    for name, row in _FOR_EACH_NETWORK.items()
} | {"wav2vec2-default": _default}
