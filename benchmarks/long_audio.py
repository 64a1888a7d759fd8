"""Recordings and streams of an hour or more, with the bundled models."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import soundfile

from relattice import core, decoder, eval

from .harness import RELATTICE, Bench, Result
from .read_speech import librispeech

_RATE = 16000
_CHUNKS_IN_A_MINUTE = 120
_CTC_TOKENS = ["<pad>", "|", *ascii_uppercase, "'"]
_CTC_FRAMES_IN_A_MINUTE = 3000


def recording(bench: Bench, hours: int) -> Path:
    """The test set's utterances, joined and repeated as needed, in a folder with their text."""

    def join(folder: Path) -> None:
        folder.mkdir()
        words: list[str] = []
        utterances = cycle(librispeech(bench, "test"))
        with soundfile.SoundFile(folder / "all.wav", "w", _RATE, 1) as file:
            while file.tell() < hours * 3600 * _RATE:
                utterance = next(utterances)
                file.write(core.read_audio(utterance.audio))
                words += utterance.words or ()
        core.write_transcripts(folder / "text", {"all": words})

    return bench.prepared(f"{hours}-hours", join)


def _transcribe(
    bench: Bench, hours: int, recorded_errors: float, recorded_memory: float
) -> Iterator[Result]:
    folder = recording(bench, hours)
    run = bench.run(*RELATTICE, "transcribe", folder / "all.wav")
    errors = eval.score(folder / "text", {"all": run.output}).wer
    yield Result(f"{hours} h in one file: errors", errors, "%", recorded=recorded_errors)
    yield Result("its processor time", run.processor, "s")
    yield Result("its memory", run.memory, "MB", recorded=recorded_memory)


def _an_hour_of(
    name: str, accept: Callable[[np.ndarray], object], minute: np.ndarray, recorded_ratio: float
) -> Result:
    """The same minute is repeated, so only the stream's age differs. The first warms it up."""
    chunks: Sequence[np.ndarray] = np.array_split(minute, _CHUNKS_IN_A_MINUTE)
    seconds = []
    for _ in range(60):
        started = time.process_time()
        for chunk in chunks:
            accept(chunk)
        seconds.append(time.process_time() - started)
    job = f"a stream of {name}: its last minute"
    return Result(job, seconds[-1], "s", "its second", seconds[1], recorded_ratio=recorded_ratio)


def _streams(bench: Bench) -> Iterator[Result]:
    folder = recording(bench, 1)
    samples, _ = soundfile.read(folder / "all.wav", 60 * _RATE, dtype="float32")
    yield _an_hour_of(
        "audio", decoder.Recogniser().stream().accept, samples, recorded_ratio=1.00 / 0.96
    )

    letters = "|".join(core.read_transcripts(folder / "text")["all"])
    frames = [token for letter in letters for token in (_CTC_TOKENS.index(letter), 0, 0)]
    scores = 10 * np.eye(len(_CTC_TOKENS), dtype=np.float32)[frames[:_CTC_FRAMES_IN_A_MINUTE]]
    stream = decoder.CtcDecoder(_CTC_TOKENS, decoder.bundled("bigram")).stream()
    yield _an_hour_of("made-up CTC scores", stream.accept, scores, recorded_ratio=0.08 / 0.09)


ROWS = {
    "hour": partial(_transcribe, hours=1, recorded_errors=12.0, recorded_memory=724),
    "five-hours": partial(_transcribe, hours=5, recorded_errors=13.2, recorded_memory=993),
    "streams": _streams,
}
