"""Zhang and Huang's experiment: n-grams and word association (WA).

As in the paper, the models turn pinyin into Chinese text. Here they also rescore English lattices.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from .. import core, eval, lm
from .common.findings import Cell, Findings
from .common.notebook import LazyModel, Notebook
from .common.text_sizes import running_words
from .common.trials import english_trial
from .data.material import needed_file
from .data.pinyin_task import PinyinTask

# The paper's models, and then ours.
BIGRAM = "bigram"
TRIGRAM = "trigram"
CONSTANT = "trigram with constant weights"
IMPROVED = "improved trigram"
ALONE = "WA alone"
INTEGRATED = "integrated"
CORRECTED = "integrated, corrected"
KNESER_NEY = "Kneser-Ney trigram"
BOTH = "Kneser-Ney trigram + WA, corrected"
WITH_PMI = "Kneser-Ney trigram + WA by PMI"


class _Claim(NamedTuple):
    text: str
    baseline: str
    system: str
    cut: float = 0.0
    """The share of the baseline's errors that the system is said to cut."""


_PAPER_ACCURACY = {BIGRAM: 85.30, CONSTANT: 89.58, IMPROVED: 92.63, ALONE: 82.94, INTEGRATED: 95.43}
_CLAIMS = (
    _Claim("the trigram beats the bigram", BIGRAM, TRIGRAM),
    _Claim(
        "the improved trigram makes 30% fewer errors than its baseline", CONSTANT, IMPROVED, 0.297
    ),
    _Claim("WA alone is worse than the bigram", ALONE, BIGRAM),
    _Claim(
        "the integrated model makes 56% fewer errors than that baseline", CONSTANT, INTEGRATED, 0.56
    ),
    _Claim("adding WA helps the improved trigram", IMPROVED, INTEGRATED),
    _Claim("in the corrected form it does (our claim)", IMPROVED, CORRECTED),
    _Claim("in that form it helps a Kneser-Ney trigram too (our claim)", KNESER_NEY, BOTH),
    _Claim("by mutual information it helps that trigram (our claim)", KNESER_NEY, WITH_PMI),
)


def word_association(
    out: str | PathLike[str],
    data: str | PathLike[str],
    *,
    tones: bool = False,
    jobs: int | None = None,
) -> Findings:
    """Run the word-association paper's experiment. It needs the extra `chinese`.

    Args:
        out: The folder for results. Whatever an earlier run finished there is not done again.
        data: A folder with Chinese text, books and speech, laid out as in docs/recipes.md.
        tones: Whether the pinyin has its tones.
        jobs: The number of threads. By default, all cores.

    Returns:
        Tables of character accuracy and of word errors, and a verdict on each claim.
    """
    out = Path(out)
    data = Path(data)
    findings = Findings("N-grams and word association")
    findings.notes.append(
        "The bigram and the trigram are Jelinek-Mercer's. The trigram with constant weights is the "
        "paper's baseline: the improved trigram without similar words and special classes."
    )
    with core.claimed(out):
        _pinyin_to_text(data / "chinese", out, findings, tones, jobs)
        _english_lattices(data, out, findings, jobs)
        findings.save(out)
    return findings


def _models(
    train: Callable[[], lm.Text],
    dev: lm.Text,
    special: Callable[[], lm.SpecialClasses],
    jobs: int | None,
) -> Mapping[str, LazyModel]:
    """The models that are compared, in either language."""

    def interpolated(order: int) -> lm.LanguageModel:
        return lm.train_ngram(train(), order, smoothing="jelinek-mercer", dev=dev, jobs=jobs)

    @cache
    def improved() -> lm.LanguageModel:
        similar = lm.similar_words(train(), jobs=jobs)
        return lm.train_improved_trigram(
            train(), dev, similar=similar, special=special(), jobs=jobs
        )

    association = cache(lambda: lm.train_association(train(), dev=dev, jobs=jobs))
    kneser_ney = cache(lambda: lm.train_ngram(train(), 3, jobs=jobs))
    return {
        BIGRAM: partial(interpolated, 2),
        TRIGRAM: partial(interpolated, 3),
        CONSTANT: lambda: lm.train_improved_trigram(train(), dev, jobs=jobs),
        IMPROVED: improved,
        ALONE: association,
        INTEGRATED: lambda: lm.integrate(improved(), association(), form="paper"),
        CORRECTED: lambda: lm.integrate(improved(), association(), dev, jobs=jobs),
        KNESER_NEY: kneser_ney,
        BOTH: lambda: lm.integrate(kneser_ney(), association(), dev, jobs=jobs),
        WITH_PMI: lambda: lm.train_pmi(train(), kneser_ney(), jobs=jobs),
    }


def _pinyin_to_text(
    folder: Path, out: Path, findings: Findings, tones: bool, jobs: int | None
) -> None:
    task = PinyinTask(folder, out / "chinese", tones)
    notebook = Notebook(out / "notes", task.raw, list(task.tagged.values()))

    def convert(model: LazyModel) -> list[str]:
        return task.converted(model(), jobs)

    scores = {}
    for name, model in _models(lambda: task.train, task.dev, task.special_classes, jobs).items():
        hypotheses = notebook.value(f"characters {name}", partial(convert, model), tones)
        scores[name] = task.score(hypotheses)

    rows: list[list[Cell]] = []
    for name, score in scores.items():
        fewest_errors, most_errors = score.interval
        interval = f"{100 - most_errors:.2f} to {100 - fewest_errors:.2f}"
        rows.append([name, score.accuracy, interval, _PAPER_ACCURACY.get(name)])
    training_words = notebook.value("Chinese words", lambda: running_words(task.train))
    note = (
        f"{'Toned' if tones else 'Toneless'} pinyin for {scores[BIGRAM].words:,} characters; "
        f"trained on {training_words:,} words. The paper's figures, from 30 million characters of "
        "the People's Daily, were not measured here."
    )
    columns = ("model", "character accuracy", "95% interval", "the paper's")
    findings.add_table("Pinyin to text", columns, rows, [note])
    _judge_claims("Chinese", scores, findings)


def _english_lattices(data: Path, out: Path, findings: Findings, jobs: int | None) -> None:
    books = needed_file(data / "text", "books-train.txt")
    vocabulary = needed_file(data / "text", "vocab-40k.txt")
    dev = needed_file(data / "text", "books-dev.txt")
    tagged = needed_file(data / "text", "tagged-masc.txt")
    notebook = Notebook(out / "notes", [books, vocabulary, dev, tagged])
    trial = english_trial(data, out, findings.skipped, jobs)

    def special() -> lm.SpecialClasses:
        return lm.SpecialClasses(lm.WordClasses.from_tagged(tagged), {"NNP": "both", "CD": "both"})

    train = cache(lambda: lm.read_text(books, vocabulary))
    models = _models(train, lm.read_text(dev), special, jobs)
    scores = {name: notebook.errors(name, trial, model) for name, model in models.items()}
    findings.add_errors(f"Word errors on {trial.description}", scores, TRIGRAM)
    _judge_claims("English", {name: by_part["test"] for name, by_part in scores.items()}, findings)


def _judge_claims(language: str, scores: Mapping[str, eval.Score], findings: Findings) -> None:
    for claim in _CLAIMS:
        text = f"{language}: {claim.text}"
        findings.judge_errors(text, scores[claim.baseline], scores[claim.system], claim.cut)
