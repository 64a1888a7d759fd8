"""CTC decoding beside pyctcdecode and flashlight-text.

All decode the same outputs of wav2vec2-base-960h with the same 4-gram. All settings are tuned on
dev. Times are processor time on one thread, without loading.
"""

import json
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relattice import acoustic, core, decoder, eval, lattices, lm
from relattice.acoustic.network.ctc import CtcNetwork

from .harness import Bench, Result, interval
from .models import stack

NETWORK, HOT_WORDS = "hf:facebook/wav2vec2-base-960h", 1000
PARTS = ("test", "test-other")
_RECORDED_WITHOUT_LM = {"test": 3.72, "test-other": 9.38}
_RECORDED = {
    "the 4-gram": {"test": 3.31, "test-other": 7.95},
    "the stack": {"test": 3.26, "test-other": 7.60},
}
_THEIR_DEFAULTS = {"alpha": 0.5, "beta": 1.5, "unk_score_offset": -10.0}
_THEIR_GRID = [
    dict(zip(_THEIR_DEFAULTS, each, strict=True))
    for each in product((0.15, 0.3, 0.5, 0.7), (0.0, 1.5), (-4.0, -10.0))
]


class _Heard(NamedTuple):
    words: Mapping[str, Sequence[str]]
    seconds: float


@cache
def _said(bench: Bench, part: str) -> dict[str, tuple[str, ...]]:
    return core.read_corpus(bench.shared / "data/librispeech" / part).transcripts


@cache
def _tokens(bench: Bench) -> list[str]:
    path = bench.prepared(
        "tokens.json", lambda path: path.write_text(json.dumps(CtcNetwork(NETWORK).tokens))
    )
    return json.loads(path.read_bytes())


def _outputs(bench: Bench, part: str) -> Path:
    def compute(path: Path) -> None:
        logits = decoder.CtcRecogniser(NETWORK).scores(
            core.read_corpus(bench.shared / "data/librispeech" / part)
        )
        np.savez(
            path,
            **{id: each - np.logaddexp.reduce(each, axis=1, keepdims=True) for id, each in logits},
        )

    return bench.prepared(f"{part}.npz", compute)


@cache
def _fourgram(bench: Bench) -> lm.LanguageModel:
    return stack(bench).parts[0]


def _errors(bench: Bench, part: str, heard: _Heard) -> eval.Score:
    return eval.score(_said(bench, part), heard.words, unit_costs=True)


def _unknown_right(bench: Bench, part: str, heard: _Heard) -> int:
    known = _fourgram(bench).vocabulary
    unknown = {
        id: Counter(word for word in words if word not in known)
        for id, words in _said(bench, part).items()
    }
    return sum((words & Counter(heard.words[id])).total() for id, words in unknown.items())


def _theirs(bench: Bench, peer: str, part: str, *settings: Mapping[str, Any]) -> list[_Heard]:
    def install(path: Path) -> None:
        bench.run(
            sys.executable,
            "-m",
            "pip",
            "install",
            "-q",
            "--target",
            path,
            "pyctcdecode",
            "kenlm",
            "flashlight-text",
        )

    def binary(path: Path) -> None:
        lm.save(_fourgram(bench), arpa := path.with_suffix(".arpa"))
        bench.run(bench.peer("build_binary"), arpa, path)

    files = {
        "lm": bench.prepared("4gram.kenlm", binary),
        "words": bench.shared / "data/text/vocab-40k.txt",
        "scores": _outputs(bench, part),
    }
    job = {"peer": peer, "tokens": _tokens(bench), "settings": settings, **files}
    (bench.work / "job.json").write_text(json.dumps(job, default=str))
    python = "env", f"PYTHONPATH={bench.prepared('peers', install)}", sys.executable, "-S", "-P"
    run = bench.run(*python, Path(__file__).with_name("ctc_peers.py"), "job.json")
    return [_Heard(**each) for each in json.loads(run.output)]


@cache
def _their_weights(bench: Bench) -> dict[str, float]:
    errors = [
        _errors(bench, "dev", each).errors
        for each in _theirs(bench, "pyctcdecode", "dev", *_THEIR_GRID)
    ]
    print(
        "pyctcdecode on dev:",
        min(errors),
        "errors with",
        best := _THEIR_GRID[np.argmin(errors)],
        file=sys.stderr,
    )
    return best


@cache
def _pyctcdecode(bench: Bench, part: str) -> _Heard:
    """Tuned or at its default weights, whichever is better on this part."""
    both = _theirs(bench, "pyctcdecode", part, _their_weights(bench), _THEIR_DEFAULTS)
    return min(both, key=lambda each: _errors(bench, part, each).errors)


def _ours(bench: Bench, part: str, model: lm.LanguageModel | None, **settings: Any) -> _Heard:
    """A new decoder, whose kernels another has loaded."""
    scores = list(acoustic.read_scores(_outputs(bench, part)))
    list(decoder.CtcDecoder(_tokens(bench), model, **settings).decode_scores(scores, 1))
    ctc, started = decoder.CtcDecoder(_tokens(bench), model, **settings), time.process_time()
    words = {
        each.id: lattices.chosen_words(each, mbr=ctc.mbr) for each in ctc.decode_scores(scores, 1)
    }
    return _Heard(words, time.process_time() - started)


@cache
def _tuned(bench: Bench, model: lm.LanguageModel) -> dict[str, float]:
    found = list(
        decoder.CtcDecoder(_tokens(bench), model).decode_scores(
            acoustic.read_scores(_outputs(bench, "dev"))
        )
    )
    tuning = eval.tune(found, _said(bench, "dev"))
    print(model, "on dev:", tuning.score, "with", tuning.scales, file=sys.stderr)
    return vars(tuning.scales)


def _beside(bench: Bench, job: str, part: str, ours: _Heard, theirs: _Heard) -> Result:
    scores = _errors(bench, part, theirs), _errors(bench, part, ours)
    job = f"{job}, {part} ({interval(*scores)})"
    return Result(job, scores[1].wer, "%", "pyctcdecode", scores[0].wer)


def _accuracy(bench: Bench) -> Iterator[Result]:
    for part in PARTS:
        theirs, greedy = _pyctcdecode(bench, part), _ours(bench, part, None)
        errors = _errors(bench, part, greedy).wer
        yield Result(f"errors with no LM, {part}", errors, "%", recorded=_RECORDED_WITHOUT_LM[part])
        for name, model in (("the 4-gram", _fourgram(bench)), ("the stack", stack(bench))):
            ours = _ours(bench, part, model, **_tuned(bench, model))
            errors_beside = _beside(bench, f"errors with {name}", part, ours, theirs)
            yield replace(errors_beside, recorded=_RECORDED[name][part])
            right, greedily = (_unknown_right(bench, part, each) for each in (ours, greedy))
            yield Result(
                "its unknown words right", right, "", "no LM", greedily, higher_is_better=True
            )
            yield _beside(
                bench, "the same at the default scale", part, _ours(bench, part, model), theirs
            )
        yield Result("pyctcdecode's unknown words right", _unknown_right(bench, part, theirs), "")
        closed = _ours(
            bench, part, _fourgram(bench), closed_vocabulary=True, **_tuned(bench, _fourgram(bench))
        )
        yield Result(
            f"errors with the 4-gram and a closed vocabulary, {part}",
            _errors(bench, part, closed).wer,
            "%",
        )


def _speed(bench: Bench) -> Iterator[Result]:
    ours = _ours(bench, "test", _fourgram(bench), **_tuned(bench, _fourgram(bench)))
    (theirs,) = _theirs(bench, "pyctcdecode", "test", _THEIR_DEFAULTS)
    yield Result(
        "test outputs to lattices and words",
        ours.seconds,
        "s",
        "pyctcdecode",
        theirs.seconds,
        recorded_ratio=5.5,
    )
    (theirs,) = _theirs(bench, "flashlight", "test", {"lm_weight": 2.0})
    yield Result(
        "the same", ours.seconds, "s", "flashlight-text", theirs.seconds, recorded_ratio=17
    )
    yield Result("flashlight-text's errors", _errors(bench, "test", theirs).wer, "%")
    yield Result("the same with the stack", _ours(bench, "test", stack(bench)).seconds, "s")


def _hot_words(bench: Bench) -> Iterator[Result]:
    """A part's unknown words, and rare known ones. pyctcdecode keeps its default weight."""
    model, weights = _fourgram(bench), _tuned(bench, _fourgram(bench))

    def listed(part: str) -> list[str]:
        unknown = sorted(
            {word for words in _said(bench, part).values() for word in words}
            - set(model.vocabulary)
        )
        return unknown + random.Random(0).sample(
            model.vocabulary.words[-20_000:], HOT_WORDS - len(unknown)
        )

    def boosted(part: str, boost: float) -> _Heard:
        return _ours(bench, part, model, hot_words=dict.fromkeys(listed(part), boost), **weights)

    boost = min(
        (20, 16, 12, 8), key=lambda boost: _errors(bench, "dev", boosted("dev", boost)).errors
    )
    for part in PARTS:
        ours, plain = boosted(part, boost), _ours(bench, part, model, **weights)
        (theirs,) = _theirs(
            bench, "pyctcdecode", part, _their_weights(bench) | {"hotwords": listed(part)}
        )
        yield _beside(
            bench, f"errors with {HOT_WORDS:,} hot words, boosted by {boost}", part, ours, theirs
        )
        right = (_unknown_right(bench, part, each) for each in (ours, theirs))
        yield Result(
            "unknown words right",
            next(right),
            "",
            "pyctcdecode",
            next(right),
            higher_is_better=True,
        )
        yield Result("time", ours.seconds, "s", "ours without", plain.seconds)
        yield Result("time", ours.seconds, "s", "pyctcdecode", theirs.seconds)


ROWS = {"ctc-accuracy": _accuracy, "ctc-speed": _speed, "hot-words": _hot_words}
