"""GPT-2 in the stack, on Kaldi's lattices: beside the 4-gram, and beside 100-best rescoring."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from relattice import core, eval, lattices, lm
from relattice.recipes.common.trials import Trial, kaldi_trial

from .harness import RELATTICE, Bench, Result, Run, interval
from .models import stack

NETWORK = "hf:openai-community/gpt2"
SAMPLE = 6
"""Lists take so long that only one recording in so many is compared."""


@cache
def _trial(bench: Bench) -> Trial:
    trial = kaldi_trial(bench.shared / "data")
    assert trial
    return trial


def _tuned(bench: Bench) -> Path:
    def tune(path: Path) -> None:
        trial = _trial(bench)
        tuned = eval.tune_stack(
            trial.found["dev"], trial.corpora["dev"], [stack(bench), lm.load(NETWORK)]
        )
        lm.save(tuned, path, compact=True)

    return bench.prepared("tuned.stack", tune)


def _rescored(bench: Bench, found: Path, *options: str | float) -> tuple[Run, eval.Score]:
    words = found.with_suffix(".txt")
    run = bench.run(
        *RELATTICE, "rescore", found, "--lm", _tuned(bench), "--hyp", words, "-j", 1, *options
    )
    return run, eval.score(
        _trial(bench).corpora["test"].subset(core.read_transcripts(words)), words, unit_costs=True
    )


def _whole(bench: Bench) -> Iterator[Result]:
    trial = _trial(bench)
    run, ours = _rescored(
        bench, bench.prepared("test.lat", lambda path: lattices.write(path, trial.found["test"]))
    )
    for name, model in (("the 4-gram", stack(bench).parts[0]), ("the stack", stack(bench))):
        plain = trial.scores(trial.hypotheses(model))["test"]
        job = f"errors with GPT-2 ({interval(plain, ours)})"
        yield Result(job, ours.wer, "%", name, plain.wer, recorded=11.63)
    yield Result("its processor time", run.processor, "s")
    yield Result("its memory, with the pages of the compact stack", run.memory, "MB")


def _lists(bench: Bench) -> Iterator[Result]:
    """The lists are drawn after the count-based stack, and share prefixes as the lattices do."""
    trial = _trial(bench)
    recordings = trial.corpora["test"].recordings
    chosen = set(sorted(set(recordings.values()))[::SAMPLE])
    sample = [each for each in trial.found["test"] if recordings[each.id] in chosen]

    def draw(path: Path) -> None:
        lattices.write(path, lattices.rescore(sample, lm.load(_tuned(bench)).guide), n=100)

    ours_run, ours = _rescored(
        bench, bench.prepared("sample.lat", lambda path: lattices.write(path, sample))
    )
    run, listed = _rescored(bench, bench.prepared("lists.nbest", draw), "--beam", "inf")
    job = f"errors on {len(sample)} lattices ({interval(listed, ours)})"
    yield Result(job, ours.wer, "%", "100-best lists", listed.wer)
    yield Result(
        "their processor time",
        ours_run.processor,
        "s",
        "100-best lists",
        run.processor,
    )


ROWS = {"gpt2": _whole, "gpt2-lists": _lists}
