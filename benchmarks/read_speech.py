"""LibriSpeech, the LMs that Kaldi had for it, and counting the errors of a front end on it."""

from collections.abc import Iterable
from pathlib import Path

from relattice import core, eval, lattices, lm

from .harness import Bench
from .speech import Degradation, write_kaldi_folder


def librispeech(bench: Bench, name: str) -> core.Corpus:
    return core.read_corpus(bench.shared / "data/librispeech" / name)


def maud_300(bench: Bench) -> tuple[core.Utterance, ...]:
    return (
        librispeech(bench, "test")
        .subset((bench.shared / "data/maud-300.txt").read_text().split())
        .utterances
    )


def wav_folder(
    bench: Bench,
    name: str,
    utterances: tuple[core.Utterance, ...],
    degrade: Degradation | None = None,
) -> Path:
    return bench.prepared(name, lambda path: write_kaldi_folder(utterances, path, degrade))


def bigram_file(bench: Bench) -> Path:
    return bench.prepared(
        "bigram.lm",
        lambda path: lm.save(lm.load(bench.shared / "peers/kaldi/bigram.arpa.xz"), path),
    )


def fourgram_file(bench: Bench) -> Path:
    def train(path: Path) -> None:
        vocabulary = bench.shared / "data/text/vocab-40k.txt"
        lm.save(lm.train_ngram(bench.text("books-train"), 4, vocabulary), path)

    return bench.prepared("4gram.lm", train)


def best_path_errors(reference: core.Corpus | Path, found: Iterable[lattices.Lattice]) -> float:
    reference = reference / "text" if isinstance(reference, Path) else reference
    return eval.score(
        reference, {each.id: each.best_path().words for each in found}, unit_costs=True
    ).wer


def transcribed(bench: Bench, speech: Path, *command: str | Path) -> tuple[float, float]:
    """The errors and the processor time of a command that prints Kaldi text."""
    run = bench.run(*command, one_core=True)
    heard = {id: words for id, *words in map(str.split, run.output.splitlines())}
    return eval.score(speech / "text", heard).wer, run.processor
