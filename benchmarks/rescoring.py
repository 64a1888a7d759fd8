"""Rescoring beside Kaldi: its bigram lattices, and the unpruned 4-gram of books-train."""

import compileall
import lzma
import math
import shlex
import shutil
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

from relattice import lattices, lm

from .harness import RELATTICE, TIME_RATIO, Bench, Failed, Result, Run

LM_SCALE = 15
PEER_SECONDS = 60
"""The lattices are repeated until Kaldi needs this long."""
_LEAST_AGREEMENT = 99.9
"""The percentage of utterances in which our best path must be Kaldi's."""


def words(bench: Bench) -> Path:
    return bench.shared / "peers/kaldi/words.txt"


def _vocabulary(bench: Bench) -> Path:
    return bench.shared / "data/text/vocab-40k.txt"


def _quoted(*parts: object) -> str:
    return shlex.join(map(str, parts))


def _unpacked(bench: Bench, name: str) -> Path:
    packed = bench.shared / f"peers/kaldi/{name}.xz"
    return bench.prepared(name, lambda path: path.write_bytes(lzma.decompress(packed.read_bytes())))


def copies(bench: Bench, count: int) -> Path:
    once = _unpacked(bench, "test.ark")
    return bench.prepared(
        f"test-{count}.ark", lambda path: path.write_bytes(once.read_bytes() * count)
    )


def _arpa(bench: Bench, name: str) -> Path:
    def train(path: Path) -> None:
        bench.peer("lmplz")
        script = _quoted("bash", bench.shared / "peers/kenlm-train", 4, _vocabulary(bench))
        bench.shell(f"xz -dc {_quoted(bench.text('books-train'))} | {script} > {_quoted(path)}")

    return (
        _unpacked(bench, "bigram.arpa") if name == "bigram" else bench.prepared("4gram.arpa", train)
    )


def _theirs(bench: Bench, name: str) -> Path:
    def convert(path: Path) -> None:
        script = _quoted("bash", bench.shared / "peers/const-arpa", words(bench), path)
        bench.shell(f"{script} < {_quoted(_arpa(bench, name))}")

    bench.peer("lattice-lmrescore-const-arpa")
    return _cached(bench.prepared(f"{name}.carpa", convert))


def our_model(bench: Bench, name: str) -> Path:
    """The n-grams come from the same ARPA files as Kaldi's."""

    def make(path: Path) -> None:
        if name == "d3":
            model = lm.train_distant(
                bench.text("books-train"), 3, _vocabulary(bench), bench.text("books-dev")
            )
        elif name == "mixture":
            speeches = lm.train_ngram(bench.text("speeches-train"), 3, _vocabulary(bench))
            parts = [lm.load(our_model(bench, "4gram")), lm.load(our_model(bench, "d3")), speeches]
            model = lm.mix(parts, dev=bench.text("books-dev"))
        else:
            model = lm.load(_arpa(bench, name))
        lm.save(model, path)

    return _cached(bench.prepared(f"{name}.lm", make))


def _cached(path: Path) -> Path:
    """The file, brought into the page cache."""
    with path.open("rb") as source, Path("/dev/null").open("wb") as nowhere:
        shutil.copyfileobj(source, nowhere)
    return path


@cache
def _compile_sources() -> None:
    """An install does this, but a checkout may have no bytecode."""
    for folder in ("cli", "core", "lattices", "lm"):
        compileall.compile_dir(Path(lm.__file__).parents[1] / folder, quiet=2)


def command(bench: Bench, files: list[Path], model: str | Path) -> list[str | Path]:
    """The arguments that write the best words. A `model` that is no path is one of `our_model`."""
    _compile_sources()
    new_lm = _cached(model) if isinstance(model, Path) else our_model(bench, model)
    models = "--old-lm", our_model(bench, "bigram"), "--lm", new_lm, "--lm-scale", str(LM_SCALE)
    return [*RELATTICE, "rescore", *files, "--words", words(bench), *models]


def rescore(
    bench: Bench,
    files: list[Path],
    model: str | Path,
    *more: object,
    one_core: bool = True,
    repeat: int = 3,
) -> Run:
    arguments = *command(bench, files, model), *map(str, more)
    return bench.run(*arguments, one_core=one_core, repeat=repeat)


def kaldi_best_paths(bench: Bench, archive: Path) -> Run:
    script, models = (
        bench.shared / "peers/kaldi-rescore",
        (_theirs(bench, "bigram"), _theirs(bench, "4gram")),
    )
    return bench.run("bash", script, archive, *models, LM_SCALE, one_core=True)


@cache
def _a_minute_of_kaldi(bench: Bench) -> tuple[int, Run]:
    """How many copies of the lattices it takes, and that run."""
    count = 1
    while (run := kaldi_best_paths(bench, copies(bench, count))).processor < PEER_SECONDS:
        count = math.ceil(1.15 * count * PEER_SECONDS / run.processor)
    return count, run


def _agreement(bench: Bench, ours: str, theirs: str) -> float:
    """The percentage of utterances with the same words, from our words and Kaldi's word ids."""
    names = {number: word for word, number in map(str.split, words(bench).read_text().splitlines())}
    expected = [
        [id, *(names[number] for number in numbers if names[number] != "<unk>")]
        for id, *numbers in map(str.split, theirs.splitlines())
    ]
    found = [line.split() for line in ours.splitlines()]
    if len(found) != len(expected):
        raise Failed(f"we wrote {len(found)} utterances and Kaldi {len(expected)}")
    return (
        100 * sum(one == other for one, other in zip(found, expected, strict=True)) / len(expected)
    )


def _best_paths(bench: Bench) -> Iterator[Result]:
    count, theirs = _a_minute_of_kaldi(bench)
    ours = rescore(bench, [copies(bench, count)], "4gram")
    yield Result(
        f"4-gram, best paths, {count} copies",
        ours.clock,
        "s",
        "Kaldi",
        theirs.clock,
        recorded_ratio=60,
    )
    yield Result("the same, processor time", ours.processor, "s", "Kaldi", theirs.processor)
    yield Result(
        "utterances with Kaldi's words",
        _agreement(bench, ours.output, theirs.output),
        "%",
        required=_LEAST_AGREEMENT,
        higher_is_better=True,
    )


def _lattices(bench: Bench) -> Iterator[Result]:
    count, program = _a_minute_of_kaldi(bench)[0], bench.peer("lattice-lmrescore-const-arpa")
    archive, outputs = (
        copies(bench, count),
        [bench.work / name for name in ("ours.ark", "theirs.ark")],
    )
    remove = _quoted(program, "--lm-scale=-1", f"ark:{archive}", _theirs(bench, "bigram"), "ark:-")
    add = _quoted(program, "--lm-scale=1", "ark:-", _theirs(bench, "4gram"), f"ark:{outputs[1]}")
    theirs, ours = (
        bench.shell(f"{remove} | {add}", one_core=True),
        rescore(bench, [archive], "4gram", "-o", outputs[0]),
    )
    job = f"4-gram, lattices written with alignments, {count} copies"
    yield Result(job, ours.clock, "s", "Kaldi", theirs.clock, recorded_ratio=30)
    yield Result(
        "size of those lattices",
        outputs[0].stat().st_size / 1e6,
        "MB",
        "Kaldi",
        outputs[1].stat().st_size / 1e6,
    )
    best_path = bench.peer("lattice-best-path"), f"--lm-scale={LM_SCALE}"
    found, expected = (
        bench.run(*best_path, f"ark:{path}", "ark:/dev/null", "ark,t:-").output for path in outputs
    )
    same = [
        one == other for one, other in zip(found.splitlines(), expected.splitlines(), strict=True)
    ]
    yield Result(
        "in which Kaldi finds the same best alignment",
        100 * sum(same) / len(same),
        "%",
        required=_LEAST_AGREEMENT,
        higher_is_better=True,
    )
    for path in outputs:
        path.unlink()


def _other_models(bench: Bench) -> Iterator[Result]:
    count, theirs = _a_minute_of_kaldi(bench)
    for model, name, ratio in (
        ("d3", "d-3-gram", 41),
        ("mixture", "4-gram + d-3-gram + trigram", 28),
    ):
        ours = rescore(bench, [copies(bench, count)], model)
        job = f"{name}, best paths, {count} copies"
        yield Result(job, ours.clock, "s", "Kaldi, 4-gram", theirs.clock, recorded_ratio=ratio)


def _scaling(bench: Bench) -> Iterator[Result]:
    once = _unpacked(bench, "test.ark")
    ten, hundred = (rescore(bench, [once] * count, "4gram", repeat=2) for count in (10, 100))
    if hundred.output != ten.output * 10:
        raise Failed("the words depend on the number of copies")
    count, theirs = _a_minute_of_kaldi(bench)
    scaled = theirs.clock * 100 / count
    peer = f"Kaldi, scaled from {count} copies"
    yield Result(
        "4-gram, best paths, 100 copies", hundred.clock, "s", peer, scaled, recorded_ratio=130
    )
    yield Result(
        "time for 100 copies over time for 10", hundred.clock / ten.clock, TIME_RATIO, recorded=5.0
    )
    yield Result(
        "memory for 100 copies",
        hundred.memory,
        "MB",
        "ours for 10",
        ten.memory,
        recorded=1099,
        recorded_ratio=1.0,
    )


def _start_up(bench: Bench) -> Iterator[Result]:
    def first(path: Path) -> None:
        lattices.write(path, islice(lattices.read(_unpacked(bench, "test.ark")), 1))

    one = rescore(bench, [bench.prepared("one.ark", first)], "4gram", one_core=False)
    yield Result("relattice --help", bench.run(*RELATTICE, "--help", repeat=5).clock, "s")
    yield Result("rescore one lattice with the 4-gram", one.clock, "s")


ROWS = {
    "best-paths": _best_paths,
    "lattices": _lattices,
    "other-models": _other_models,
    "scaling": _scaling,
    "start-up": _start_up,
}
