"""The n-gram toolkit beside KenLM.

The model is the unpruned 4-gram of books-train with vocab-40k, which has 50 million n-grams.
"""

import json
import lzma
import math
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from relattice import lm

from .harness import RELATTICE, Bench, Failed, Result

REPEATS = 700
"""Of the held-out text, so that KenLM needs about a minute."""

_SCORE = """
import sys, time
from relattice import lm
model = lm.load(sys.argv[1])
text = lm.read_text(sys.argv[2], model.vocabulary)
lm.word_costs(model, text.part(0, 1), jobs=1)  # starts numba
start = time.process_time()
queries = sum(len(lm.word_costs(model, text, jobs=1)) for _ in range(int(sys.argv[3])))
print(queries / (time.process_time() - start))
"""


def _words(bench: Bench) -> Path:
    return bench.shared / "data/text/vocab-40k.txt"


def _text(bench: Bench, name: str) -> Path:
    """Plain text with no blank lines, which KenLM would take for sentences."""

    def unpack(path: Path) -> None:
        with (
            lzma.open(bench.shared / f"data/text/{name}.txt.xz") as source,
            path.open("wb") as target,
        ):
            target.writelines(line for line in source if line.strip())

    return bench.prepared(f"{name}.txt", unpack)


def _train_ours(bench: Bench, text: Path, output: Path) -> tuple[str | Path, ...]:
    return (
        *RELATTICE,
        "lm",
        "train",
        "ngram",
        text,
        "--order",
        "4",
        "--vocab",
        _words(bench),
        "-o",
        output,
    )


def _ours(bench: Bench) -> Path:
    return bench.prepared(
        "4gram.lm", lambda path: bench.run(*_train_ours(bench, _text(bench, "books-train"), path))
    )


def _arpa(bench: Bench) -> Path:
    bench.peer("lmplz")
    script = shlex.join(map(str, [bench.shared / "peers/kenlm-train", 4, _words(bench)]))
    text = _text(bench, "books-train").name
    return bench.prepared(
        "4gram.arpa", lambda path: bench.shell(f"{script} < {text} > {shlex.quote(str(path))}")
    )


def _binary(bench: Bench, name: str, *options: str) -> Path:
    return bench.prepared(
        name, lambda path: bench.run(bench.peer("build_binary"), *options, _arpa(bench), path)
    )


def _warm(*paths: Path) -> None:
    """Bring files into the page cache."""
    for path in paths:
        with path.open("rb") as source, Path("/dev/null").open("wb") as nowhere:
            shutil.copyfileobj(source, nowhere, 1 << 24)


def _compile(bench: Bench) -> None:
    """Fill numba's cache, on a small model."""
    bench.run(*_train_ours(bench, _text(bench, "books-test"), Path("small.arpa")))
    bench.run(*RELATTICE, "lm", "convert", "small.arpa", "small.lm")


def _perplexity(bench: Bench, model: Path) -> float:
    return float(
        json.loads(
            bench.run(*RELATTICE, "lm", "ppl", model, _text(bench, "books-test"), "--json").output
        )["ppl"]
    )


def _kenlm_logs(bench: Bench, model: Path) -> np.ndarray:
    """KenLM's base-10 log probability of each held-out word."""
    text = _text(bench, "books-test").name
    output = bench.shell(f"{shlex.quote(bench.peer('query'))} -v word {model.name} < {text}").output
    return np.array(re.findall(r"=\d+ \d+ (\S+)\t", output), float)


def _percent_apart(ours: float, theirs: float) -> float:
    return 100 * abs(ours / theirs - 1)


def _train(bench: Bench) -> Iterator[Result]:
    text, known = _text(bench, "books-train"), set(_words(bench).read_text().split())

    def close(path: Path) -> None:
        """lmplz cannot limit its vocabulary in this way, so that is done for it, and not timed."""
        with text.open() as source, path.open("w") as target:
            target.writelines(
                " ".join(w if w in known else "<oov>" for w in line.split()) + "\n"
                for line in source
            )

    closed, scratch = (
        bench.prepared("closed.txt", close),
        [bench.work / f"timed.{end}" for end in ("lm", "arpa", "bin")],
    )
    _compile(bench)
    _warm(text, closed)
    ours = bench.run(*_train_ours(bench, text, scratch[0]))
    counting = bench.run(
        bench.peer("lmplz"), "-o", 4, "-S", "6G", "-T", ".", "--text", closed, "--arpa", scratch[1]
    )
    building = bench.run(bench.peer("build_binary"), *scratch[1:])
    perplexity = _perplexity(bench, scratch[0])
    for path in scratch:
        path.unlink()
    peer = "lmplz + build_binary"
    yield Result(
        "train the 4-gram",
        ours.clock,
        "s",
        peer,
        counting.clock + building.clock,
        recorded_ratio=9.5,
    )
    yield Result(
        "its peak memory",
        ours.memory,
        "MB",
        peer,
        max(counting.memory, building.memory),
        recorded=1865,
        recorded_ratio=1.1,
    )
    theirs = 10 ** -_kenlm_logs(bench, _binary(bench, "4gram.probing")).mean()
    yield Result(
        "its perplexity, off KenLM's", _percent_apart(perplexity, theirs), "%", required=0.1
    )


def _score(bench: Bench) -> Iterator[Result]:
    model, probing, text = _ours(bench), _binary(bench, "4gram.probing"), _text(bench, "books-test")
    peer = f"{shlex.quote(bench.peer('kenlm_benchmark'))} -m {probing.name}"
    bench.shell(f"{peer} -v < {text.name} > once.ids")
    ids = bench.prepared(
        "repeated.ids",
        lambda path: path.write_bytes((bench.work / "once.ids").read_bytes() * REPEATS),
    )
    logs = lm.word_costs(lm.load(model), text) / -math.log(10)
    _warm(ids, probing)
    ours = float(
        bench.run(sys.executable, "-c", _SCORE, model, text, REPEATS, one_core=True).output
    )
    report = bench.shell(f"{peer} -q -t 1 < {ids.name} 2>&1", one_core=True).output
    if not (rates := re.search(r"Queries per second excluding load, CPU: (\S+)", report)):
        raise Failed(f"kenlm_benchmark printed no rate: {report[-300:]}")
    theirs = float(rates[1])
    job, unit = "score held-out text, one core", "million words/s"
    yield Result(
        job,
        ours / 1e6,
        unit,
        "kenlm_benchmark, probing",
        theirs / 1e6,
        recorded_ratio=2.6,
        higher_is_better=True,
    )
    gap = float(np.abs(logs - _kenlm_logs(bench, probing)).max())
    yield Result("largest difference in a log probability", gap, "", required=1e-4)


def _load(bench: Bench) -> Iterator[Result]:
    arpa, scratch = _arpa(bench), [bench.work / "timed.lm", bench.work / "timed.bin"]
    _compile(bench)
    _warm(arpa)
    ours = bench.run(*RELATTICE, "lm", "convert", arpa, scratch[0])
    theirs = bench.run(bench.peer("build_binary"), arpa, scratch[1])
    logs = lm.word_costs(lm.load(scratch[0]), _text(bench, "books-test")) / -math.log(10)
    gap = float(np.abs(logs - _kenlm_logs(bench, scratch[1])).max())
    for path in scratch:
        path.unlink()
    yield Result(
        "ARPA file to binary", ours.clock, "s", "build_binary", theirs.clock, recorded_ratio=3.0
    )
    yield Result("its processor time", ours.processor, "s", "build_binary", theirs.processor)
    yield Result(
        "its peak memory",
        ours.memory,
        "MB",
        "build_binary",
        theirs.memory,
        recorded=2398,
        recorded_ratio=0.4,
    )
    yield Result("largest difference in a log probability", gap, "", required=1e-4)


def _compact(bench: Bench) -> Iterator[Result]:
    trie, compact = (
        _binary(bench, "4gram.trie", "-q", "8", "-b", "8", "trie"),
        bench.work / "compact.lm",
    )
    bench.run(*RELATTICE, "lm", "convert", _ours(bench), compact, "--compact")
    ours, theirs = (path.stat().st_size / 1e6 for path in (compact, trie))
    yield Result(
        "size of the compact form",
        ours,
        "MB",
        "build_binary -q 8 -b 8 trie",
        theirs,
        recorded=192,
        recorded_ratio=1.2,
    )
    change = _percent_apart(_perplexity(bench, compact), _perplexity(bench, _ours(bench)))
    yield Result("its perplexity, off the exact model's", change, "%", recorded=0.03)


ROWS = {"train": _train, "score": _score, "load": _load, "compact": _compact}
