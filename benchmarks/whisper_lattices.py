"""What can be done with whisper-tiny's lattices of the earnings calls, after its search."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from relattice import eval, lattices, lm
from relattice.eval.wer.lattice_oracle import oracle_score

from . import whisper_runs as runs
from .harness import Bench, Result, interval

_LM_SCALES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6)
_WORD_PENALTIES = (-3, -2, -1.5, -1, -0.5, 0, 0.5)
_RECORDED_ERRORS = {
    "MBR": 11.24,
    "trigram": 10.64,
    "d-3-gram": 11.22,
    "trigram + WA": 10.70,
    "Broadcast News trigram": 10.64,
    "Broadcast News fourgram": 10.66,
    "GPT-2": 9.77,
    "the text inside the search": 9.73,
    "that, tuned": 9.79,
    "that, with MBR": 9.75,
    "that, combined with the trigram's lattices": 10.21,
}


def _decoded(bench: Bench, part: str, *, with_text: bool) -> list[lattices.Lattice]:
    if with_text:
        text = runs.domain_text(bench)
        return runs.decoded(bench, f"{part}-text", runs.calls(bench, part), text=text)
    return runs.decoded(bench, f"{part}-alone", runs.calls(bench, part))


def oracle(bench: Bench) -> Iterator[Result]:
    corpus = runs.calls(bench, "test")
    found = _decoded(bench, "test", with_text=False)
    whole = oracle_score(found, corpus.transcripts, "test", normaliser="whisper")
    five_best = 0
    for lattice in found:
        reference = {"clip": corpus.transcripts[lattice.id]}
        paths = lattices.nbest(lattice, 5)
        scores = (eval.score(reference, {"clip": path.words}, **runs.SCORING) for path in paths)
        five_best += min(score.errors for score in scores)
    ours, theirs = (100 * errors / whole.words for errors in (whole.errors, five_best))
    yield Result("oracle of the lattices", ours, "%", "of their five best", theirs, recorded=5.66)


def rescoring(bench: Bench) -> Iterator[Result]:
    """Each model rescores the lattices that were made with no text, at scales tuned on dev."""
    dev, test = (runs.calls(bench, part) for part in ("dev", "test"))
    plain = {part: _decoded(bench, part, with_text=False) for part in ("dev", "test")}
    baseline = runs.errors(test, plain["test"])

    def result(job: str, found: list[lattices.Lattice], mbr: bool = False) -> Result:
        score = runs.errors(test, found, mbr)
        recorded = _RECORDED_ERRORS[job]
        job = f"{job}; {interval(baseline, score)}"
        return Result(job, score.wer, "%", "none", baseline.wer, recorded=recorded)

    def tuned(found: dict[str, list[lattices.Lattice]]) -> list[lattices.Lattice]:
        grid = {"lm_scales": _LM_SCALES, "word_penalties": _WORD_PENALTIES}
        scales = eval.tune(found["dev"], dev, scoring=runs.SCORING, jobs=1, **grid).scales
        return [replace(lattice, scales=scales) for lattice in found["test"]]

    yield result("MBR", plain["test"], mbr=True)
    rescored = {}
    for name, train in _models(bench).items():
        found = {part: _rescored(bench, f"{part}-{name}", plain[part], train) for part in plain}
        rescored[name] = tuned(found)
        yield result(name, rescored[name])

    fused = {part: _decoded(bench, part, with_text=True) for part in plain}
    yield result("the text inside the search", fused["test"])
    yield result("that, tuned", tuned(fused))
    yield result("that, with MBR", fused["test"], mbr=True)
    combined = list(lattices.combine([fused["test"], rescored["trigram"]]))
    yield result("that, combined with the trigram's lattices", combined, mbr=True)


def _rescored(
    bench: Bench, name: str, found: list[lattices.Lattice], train: Callable[[], lm.LanguageModel]
) -> list[lattices.Lattice]:
    def rescored() -> Iterator[lattices.Lattice]:
        return lattices.rescore(found, train(), quiet=True, jobs=1)

    path = bench.prepared(f"{name}.lat", lambda path: lattices.write(path, rescored()))
    return list(lattices.read(path))


def _models(bench: Bench) -> dict[str, Callable[[], lm.LanguageModel]]:
    """All but GPT-2 are trained on the domain's text in spoken form."""
    spoken = partial(lm.read_text, spoken=True, case="upper")
    text = cache(partial(spoken, runs.domain_text(bench)))
    dev = cache(partial(spoken, bench.shared / "data/earnings/text-dev.txt.xz"))
    trigram = cache(lambda: lm.train_ngram(text(), 3))
    remote = [bench.text(name) for name in ("news-train", "reports-train")]
    return {
        "trigram": trigram,
        "d-3-gram": cache(lambda: lm.train_distant(text(), 3, dev=dev())),
        "trigram + WA": cache(lambda: lm.integrate(trigram(), lm.train_association(text()), dev())),
        "Broadcast News trigram": cache(lambda: lm.train_broadcast(remote, text(), dev(), 3)),
        "Broadcast News fourgram": cache(lambda: lm.train_broadcast(remote, text(), dev(), 4)),
        "GPT-2": cache(lambda: lm.NeuralModel("hf:openai-community/gpt2", context=0)),
    }
