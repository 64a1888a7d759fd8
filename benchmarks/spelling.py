"""The speed of list matching, of Lex_LM and of changing dialogue contexts.

The bundled model decodes AN4's spelled names.
"""

import random
import time
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from relattice import core, decoder, lm
from relattice.recipes.data.an4 import An4

from .harness import TIME_RATIO, Bench, Result

ENTRIES, UTTERANCES = 42_000, 100


@cache
def _an4(bench: Bench) -> An4:
    return An4.read(bench.shared / "data", [])


def _sample(bench: Bench) -> core.Corpus:
    return core.Corpus(_an4(bench).spelled.utterances[:UTTERANCES])


def _names(bench: Bench, size: int | None = None) -> decoder.NameList:
    """The spelled names and all places, filled up with places' starts joined to others' ends."""
    places, choice = list(_an4(bench).places.values()), random.Random(0)
    names = dict.fromkeys([*_an4(bench).names.values(), *places])
    while len(names) < (size or 0):
        one, other = choice.sample(places, 2)
        names[one[: len(one) // 2 + 1] + other[len(other) // 2 :]] = None
    return decoder.NameList(names, _an4(bench).lexicon.entries)


def _milliseconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return 1000 * (time.process_time() - started)


def _matching(bench: Bench) -> Iterator[Result]:
    heard, means = list(decoder.letter_recogniser().decode(_sample(bench))), []
    confusions = decoder.Confusions.read(decoder.bundled("confusions"))
    for size in (ENTRIES, 10 * ENTRIES):
        match = partial(_names(bench, size).match, confusions=confusions)
        match(heard[0])
        times = [_milliseconds(partial(match, each)) for each in heard]
        means.append(float(np.mean(times)))
        yield Result(f"a lattice against {size:,} names, for the best five: mean", means[-1], "ms")
        yield Result("the slowest", max(times), "ms")
    yield Result("ten times the names", means[1] / means[0], TIME_RATIO, recorded=9.6 / 2.2)


def _lex_lm(bench: Bench) -> Iterator[Result]:
    names, speech = _names(bench), _sample(bench)
    seconds = sum(len(core.read_audio(each.audio)) for each in speech) / 16000
    contexts = {"names": lm.lex_lm(names.templates()), "letters": lm.word_loop(names.words)}
    recogniser = decoder.Recogniser(contexts=contexts, lexicon=_an4(bench).lexicon)
    list(recogniser.context("letters").decode(core.Corpus(speech.utterances[:2])))
    taken = _milliseconds(lambda: list(recogniser.context("names").decode(speech, 1))) / 1000
    yield Result(f"Lex_LM over {len(names):,} names", taken / seconds, "of real time")

    def begin(name: str) -> None:
        recogniser.context(name).transcribe(np.zeros(1600), jobs=1)

    changing, staying = (
        float(np.median([_milliseconds(partial(begin, name)) for name in order]))
        for order in ([*contexts] * 20, sorted([*contexts] * 20))
    )
    job = "change the context, and transcribe 0.1 s of silence"
    yield Result(job, changing, "ms", "without the change", staying)


ROWS = {"matching": _matching, "lex-lm": _lex_lm}
