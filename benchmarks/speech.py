"""Speech for the decoding benchmarks: parts of the test set as WAV files, clean or degraded."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import soundfile
import soxr

from relattice import core
from relattice.acoustic.frontend.features import RATE
from relattice.core.arrays import F32

Degradation = Callable[[F32, np.random.Generator], F32]


def with_noise(samples: F32, random: np.random.Generator) -> F32:
    """Pink noise, 15 dB below the speech."""
    spectrum = np.fft.rfft(random.normal(size=len(samples)))
    hertz = np.fft.rfftfreq(len(samples), 1 / RATE)
    noise = np.fft.irfft(spectrum / np.sqrt(np.maximum(hertz, 50)), len(samples))
    return (samples + noise * samples.std() / noise.std() * 10 ** (-15 / 20)).astype(np.float32)


def with_echo(samples: F32, random: np.random.Generator) -> F32:
    """A synthetic room that falls by 60 dB in 0.5 s, with as much reverberant energy as direct."""
    response = random.normal(size=RATE // 2) * np.geomspace(1, 1e-3, RATE // 2)
    response /= np.linalg.norm(response)
    response[0] = 1
    size = len(samples) + len(response)
    echoed = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(response, size), size)[
        : len(samples)
    ]
    return (echoed * np.abs(samples).max() / np.abs(echoed).max()).astype(np.float32)


def at_8_khz(samples: F32, _: np.random.Generator) -> F32:
    return np.asarray(soxr.resample(soxr.resample(samples, RATE, 8000), 8000, RATE), np.float32)


def write_kaldi_folder(
    utterances: Iterable[core.Utterance], folder: Path, degrade: Degradation | None = None
) -> None:
    """A data folder that Kaldi, PocketSphinx and relattice all read from the folder above it."""
    folder.mkdir()
    corpus, random = core.Corpus(tuple(utterances)), np.random.default_rng(0)
    for utterance in corpus:
        assert utterance.audio is not None
        samples = core.read_audio(utterance.audio)
        samples = degrade(samples, random) if degrade else samples
        soundfile.write(folder / f"{utterance.id}.wav", samples.clip(-1, 1), RATE, "PCM_16")
    core.write_transcripts(folder / "text", corpus.transcripts)
    core.write_lines(
        folder / "wav.scp", (f"{each.id} {folder.name}/{each.id}.wav" for each in corpus)
    )
    core.write_lines(folder / "utt2spk", (f"{each.id} {each.speaker}" for each in corpus))
    speakers = corpus.by_speaker().items()
    core.write_transcripts(
        folder / "spk2utt", {speaker: [each.id for each in said] for speaker, said in speakers}
    )


def seconds_in(folder: Path) -> float:
    return float(sum(soundfile.info(file).duration for file in folder.glob("*.wav")))
