"""Spelling-to-sound on words of CMUdict that it did not learn from.

A seeded shuffle of the words gives 10,000 to test and 5,000 to dev, and the rest train. Settings
are chosen on dev. A word is right if it matches any of its pronunciations, and its phone errors
are counted against the nearest one.
"""

import random
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from relattice.acoustic.pronunciation.g2p import Speller
from relattice.acoustic.pronunciation.lexicon import Lexicon
from relattice.core.vocabulary import MARKERS
from relattice.eval import score

from .harness import Bench, Result

COMPACT_SIZE = 530_000
_TEST, _DEV = 10_000, 5_000
_Pronunciations = Mapping[str, Sequence[tuple[str, ...]]]


class Recorded(NamedTuple):
    """The manual's figures, with the errors on test."""

    phone_errors: float
    word_errors: float
    megabytes: float


class Split(NamedTuple):
    train: Lexicon
    dev: _Pronunciations
    test: _Pronunciations


@cache
def split(path: Path) -> Split:
    lexicon = Lexicon.read(path)
    words = sorted(lexicon.vocabulary.words[len(MARKERS) :])
    random.Random(0).shuffle(words)
    test, dev, train = (
        {word: lexicon.pronunciations(word) for word in part}
        for part in (words[:_TEST], words[_TEST : _TEST + _DEV], words[_TEST + _DEV :])
    )
    return Split(Lexicon.of((word, phones) for word in train for phones in train[word]), dev, test)


def error_rates(truth: _Pronunciations, guesses: _Pronunciations) -> tuple[float, float]:
    """The phone and the word error rate of the first guesses, in percent."""
    cases = [(word, phones) for word in truth for phones in truth[word]]
    references = {str(id): phones for id, (_, phones) in enumerate(cases)}
    hypotheses = {str(id): (*guesses[word], ())[0] for id, (word, _) in enumerate(cases)}
    scored = score(references, hypotheses, case_sensitive=True, unit_costs=True)
    nearest: dict[str, tuple[int, int]] = {}
    for id, errors in zip(scored.ids, scored.utterance_errors.tolist(), strict=True):
        word, phones = cases[int(id)]
        nearest[word] = min(nearest.get(word, (errors, len(phones))), (errors, len(phones)))
    wrong, lengths = zip(*nearest.values(), strict=True)
    return 100 * sum(wrong) / sum(lengths), 100 * sum(map(bool, wrong)) / len(wrong)


def _measure(name: str, size: int | None, recorded: Recorded, bench: Bench) -> Iterator[Result]:
    train, dev, test = split(bench.shared / "data" / "lexicon.txt.xz")
    compact = size is not None
    path = bench.work / ("compact.xz" if compact else "full")
    Speller.train(Lexicon.of((word, dev[word][0]) for word in dev), size=size and 5000).pronounce(
        "compiled"
    )

    start = time.perf_counter()
    speller = Speller.train(train, size=size)
    words = len(train.vocabulary) - len(MARKERS)
    yield Result(f"{name}: train on {words:,} words", time.perf_counter() - start, "s")
    speller.save(path, compact)
    yield Result(f"{name}: file", path.stat().st_size / 1e6, "MB", recorded=recorded.megabytes)

    start = time.perf_counter()
    speller = Speller.load(path)
    guesses = speller.pronounce(test)
    yield Result(
        f"{name}: load, and pronounce {len(test):,} words",
        time.perf_counter() - start,
        "s",
    )
    phone_errors, word_errors = error_rates(dev, speller.pronounce(dev))
    yield Result(f"{name}: phone errors, dev", phone_errors, "%")
    yield Result(f"{name}: word errors, dev", word_errors, "%")
    phone_errors, word_errors = error_rates(test, guesses)
    yield Result(f"{name}: phone errors, test", phone_errors, "%", recorded=recorded.phone_errors)
    yield Result(f"{name}: word errors, test", word_errors, "%", recorded=recorded.word_errors)


ROWS = {
    "speller-full": partial(_measure, "full model", None, Recorded(6.32, 26.24, 29.8)),
    "speller-compact": partial(_measure, "compact model", COMPACT_SIZE, Recorded(6.41, 26.68, 1.1)),
}
