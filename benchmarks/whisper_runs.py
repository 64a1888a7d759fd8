"""The runs of Whisper that the rows of `whisper.py` share. Each is made once, and kept.

The earnings calls' audio has no licence, so it is not in the shared folder. Its `earnings/gather`
must first write it to `whisper/earnings` in the work folder.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from relattice import core, decoder, eval, lattices

from .harness import Bench, NotRun

TINY = "openai/whisper-tiny"
SMALL = "openai/whisper-small"
SCORING: Any = {"normaliser": "whisper", "unit_costs": True}
_BIASING_STRIDE = 10

Words = Mapping[str, Sequence[str]]


def calls(bench: Bench, part: str) -> core.Corpus:
    manifest = bench.work / f"earnings/{part}.csv"
    if not manifest.exists():
        raise NotRun(f"there is no {manifest}; write it with the shared folder's earnings/gather")
    return core.read_corpus(manifest)


def whole_calls(bench: Bench) -> core.Corpus:
    """Each call's test clips, joined in order into one recording."""

    def make(folder: Path) -> None:
        import soundfile

        folder.mkdir()
        by_call = defaultdict(list)
        for clip in calls(bench, "test"):
            by_call[clip.speaker].append(clip)
        for call, clips in by_call.items():
            samples = np.concatenate([core.read_audio(clip.audio) for clip in clips])
            soundfile.write(folder / f"{call}.flac", samples, 16000)
            said = " ".join(word for clip in clips for word in clip.words)
            core.write_lines(folder / f"{call}.txt", [said])

    return core.read_corpus(bench.prepared("whole-calls", make))


def biasing(bench: Bench) -> tuple[core.Corpus, dict[str, list[str]]]:
    """Every tenth utterance of Le et al.'s lists, each with its rare words and 100 distractors."""
    lines = core.read_lines(bench.shared / "data/biasing/test.tsv.xz")
    rows = [line.split("\t") for _, line in islice(lines, 0, None, _BIASING_STRIDE)]
    lists = {row[0]: json.loads(row[3]) for row in rows}
    return core.read_corpus(bench.shared / "data/librispeech/test").subset(lists), lists


def rare_words(bench: Bench) -> Path:
    return bench.shared / "data/biasing/rare-words.txt.xz"


def domain_text(bench: Bench) -> Path:
    return bench.shared / "data/earnings/text-train.txt.xz"


def first_words(bench: Bench, source: Path, name: str, count: int) -> Path:
    """A file of the first lines of a text, with about so many words."""

    def lines() -> Iterator[str]:
        words = 0
        for _, line in core.read_lines(source):
            words += len(line.split())
            if words > count:
                return
            yield line

    return bench.prepared(name, lambda path: core.write_lines(path, lines()))


def recogniser(bench: Bench, model: str = TINY, **options: Any) -> decoder.WhisperRecogniser:
    """One that keeps the encoder's output for each window, which all runs on that audio share."""
    import torch

    made = decoder.WhisperRecogniser(f"hf:{model}", language="en", **options)
    network = made._frame_decoder.network
    encode = network.encode
    (bench.work / "encoded").mkdir(exist_ok=True)

    def kept_encode(samples: np.ndarray) -> Any:
        digest = hashlib.sha256(model.encode() + samples.tobytes()).hexdigest()
        path = bench.prepared(f"encoded/{digest}.npy", lambda path: np.save(path, encode(samples)))
        return torch.from_numpy(np.load(path))

    network.encode = kept_encode
    return made


def decoded(
    bench: Bench, name: str, corpus: core.Corpus, model: str = TINY, **options: Any
) -> list[lattices.Lattice]:
    """The lattices of a corpus, kept under this name."""

    def make(path: Path) -> None:
        lattices.write(path, recogniser(bench, model, **options).decode(corpus, jobs=1))

    return list(lattices.read(bench.prepared(f"{name}.lat", make)))


def kept(bench: Bench, name: str, make: Callable[[], Any]) -> Any:
    """JSON values, kept under this name."""
    path = bench.prepared(f"{name}.json", lambda path: path.write_text(json.dumps(make())))
    return json.loads(path.read_text())


def errors(corpus: core.Corpus, found: Iterable[lattices.Lattice], mbr: bool = False) -> eval.Score:
    words = {lattice.id: lattices.chosen_words(lattice, mbr=mbr) for lattice in found}
    return eval.score(corpus, words, **SCORING)


@cache
def faster_whisper(bench: Bench) -> Callable[..., list[Any]]:
    """A function from samples to the segments of whisper-tiny in int8, on one thread."""
    from ctranslate2.converters import TransformersConverter
    from faster_whisper import WhisperModel

    converter = TransformersConverter(TINY, copy_files=["tokenizer.json"])
    folder = bench.prepared("ct2", lambda path: converter.convert(str(path), quantization="int8"))
    model = WhisperModel(str(folder), device="cpu", compute_type="int8", cpu_threads=1)

    def transcribe(samples: np.ndarray, **options: Any) -> list[Any]:
        return list(model.transcribe(samples, language="en", beam_size=5, **options)[0])

    return transcribe
