"""Zhang and Huang's experiment: n-grams and word association on pinyin to text, and here on English lattices too."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from itertools import pairwise
from os import PathLike
from pathlib import Path

from .. import core, decoder, eval, lm
from .common.findings import Cell, Findings
from .common.notebook import Notebook
from .common.trials import english_trial
from .data.material import needed_file

BIGRAM, TRIGRAM, IMPROVED, ALONE, INTEGRATED = (
    "bigram",
    "trigram",
    "improved trigram",
    "WA alone",
    "integrated",
)
CORRECTED, KNESER_NEY, BOTH = (
    "integrated, corrected",
    "Kneser-Ney trigram",
    "Kneser-Ney trigram + WA, corrected",
)
_PAPER = {BIGRAM: 85.30, TRIGRAM: 89.58, IMPROVED: 92.63, ALONE: 82.94, INTEGRATED: 95.43}
_CLAIMS = (
    ("the trigram beats the bigram", BIGRAM, TRIGRAM, 0.0),
    ("the improved trigram makes 30% fewer errors than the trigram", TRIGRAM, IMPROVED, 0.297),
    ("WA alone is worse than the bigram", ALONE, BIGRAM, 0.0),
    ("the integrated model makes 56% fewer errors than the trigram", TRIGRAM, INTEGRATED, 0.56),
    ("adding WA helps the improved trigram", IMPROVED, INTEGRATED, 0.0),
    ("in the corrected form it does (our claim)", IMPROVED, CORRECTED, 0.0),
    ("in that form it helps a Kneser-Ney trigram too (our claim)", KNESER_NEY, BOTH, 0.0),
)
_HAN, _OVERLAP = (
    re.compile("[\u3400-\u9fff]+"),
    12,
)  # a training sentence may not share so many characters with a test
Models = Mapping[str, Callable[[], lm.LanguageModel]]


def word_association(
    out: str | PathLike[str],
    data: str | PathLike[str],
    *,
    tones: bool = False,
    jobs: int | None = None,
) -> Findings:
    """Run it on the Chinese text, the books and the speech in `data`."""
    out, data, findings = Path(out), Path(data), Findings("N-grams and word association")
    findings.notes.append("The bigram and the trigram are Jelinek-Mercer's, as in the paper.")
    with core.claimed(out):
        _chinese(data / "chinese", out, findings, tones, jobs)
        _english(data, out, findings, jobs)
        findings.save(out)
    return findings


def _models(
    train: Callable[[], lm.Text],
    dev: lm.Text,
    special: Callable[[], lm.SpecialClasses],
    jobs: int | None,
) -> Models:
    @cache
    def improved() -> lm.LanguageModel:
        similar = lm.similar_words(train(), jobs=jobs)
        return lm.train_improved_trigram(
            train(), dev, similar=similar, special=special(), jobs=jobs
        )

    def interpolated(order: int) -> lm.LanguageModel:
        return lm.train_ngram(train(), order, smoothing="jelinek-mercer", dev=dev, jobs=jobs)

    association = cache(lambda: lm.train_association(train(), dev=dev, jobs=jobs))
    kneser_ney = cache(lambda: lm.train_ngram(train(), 3, jobs=jobs))
    return {
        BIGRAM: partial(interpolated, 2),
        TRIGRAM: partial(interpolated, 3),
        IMPROVED: improved,
        ALONE: association,
        INTEGRATED: lambda: lm.integrate(improved(), association(), form="paper"),
        CORRECTED: lambda: lm.integrate(improved(), association(), dev, jobs=jobs),
        KNESER_NEY: kneser_ney,
        BOTH: lambda: lm.integrate(kneser_ney(), association(), dev, jobs=jobs),
    }


def _chinese(folder: Path, out: Path, findings: Findings, tones: bool, jobs: int | None) -> None:
    raw = [needed_file(folder, f"{name}.txt") for name in ("wikipedia", "luxun")]
    tagged = [needed_file(folder, f"tagged-{name}.txt") for name in ("train", "dev", "test")]
    notebook = Notebook(out / "notes", raw, tagged)

    def sentences(paths: list[Path]) -> list[list[str]]:
        """Only the Chinese words, since nothing else has pinyin."""
        text = lm.read_text(paths, split_sentences=True, characters="chinese-words")
        return [words for sentence in text if (words := list(filter(_HAN.fullmatch, sentence)))]

    for path, name in zip(tagged, ("train", "dev", "test"), strict=True):
        untagged = ("".join(word for word, _ in sentence) for sentence in _tagged(path))
        core.write_lines(
            out / "chinese" / f"{name}.txt", (f"{sentence}\n" for sentence in untagged)
        )
    dev, test = (sentences([out / "chinese" / f"{name}.txt"]) for name in ("dev", "test"))
    held_out = {stretch for words in (*dev, *test) for stretch in _stretches(words)}

    @cache
    def train() -> lm.Text:
        return lm.Text.of(
            each
            for each in sentences([*raw, out / "chinese/train.txt"])
            if held_out.isdisjoint(_stretches(each))
        )

    references = ["".join(words) for words in test]
    syllables = [
        " ".join(each for word in words for each in decoder.to_pinyin(word, tones=tones))
        for words in test
    ]

    def convert(model: Callable[[], lm.LanguageModel]) -> list[str]:
        return decoder.PinyinConverter(model()).convert(syllables, jobs=jobs)

    scores = {
        name: eval.score(
            references,
            notebook.value(f"characters {name}", partial(convert, model), tones),
            characters=True,
        )
        for name, model in _models(
            train, lm.Text.of(dev), partial(_chinese_classes, tagged[0]), jobs
        ).items()
    }
    rows: list[list[Cell]] = [
        [
            name,
            score.accuracy,
            f"{100 - score.interval[1]:.2f} to {100 - score.interval[0]:.2f}",
            _PAPER.get(name),
        ]
        for name, score in scores.items()
    ]
    words = notebook.value("Chinese words", lambda: len(train().words) - 2 * len(train()))
    note = (
        f"{'Toned' if tones else 'Toneless'} pinyin for {scores[BIGRAM].words:,} characters; trained on {words:,} "
        "words. The paper's figures, from 30 million characters of the People's Daily, were not measured here."
    )
    findings.add_table(
        "Pinyin to text",
        ("model", "character accuracy", "95% interval", "the paper's"),
        rows,
        [note],
    )
    for claim, baseline, system, cut in _CLAIMS:
        findings.judge_errors(f"Chinese: {claim}", scores[baseline], scores[system], cut)


def _english(data: Path, out: Path, findings: Findings, jobs: int | None) -> None:
    names = "books-train.txt", "vocab-40k.txt", "books-dev.txt", "tagged-masc.txt"
    books, vocabulary, dev, tagged = sources = [needed_file(data / "text", name) for name in names]
    notebook, trial = (
        Notebook(out / "notes", sources),
        english_trial(data, out, findings.skipped, jobs),
    )

    def special() -> lm.SpecialClasses:
        return lm.SpecialClasses(lm.WordClasses.from_tagged(tagged), {"NNP": "both", "CD": "both"})

    models = _models(
        cache(lambda: lm.read_text(books, vocabulary)), lm.read_text(dev), special, jobs
    )
    scores = {name: notebook.errors(name, trial, model) for name, model in models.items()}
    findings.add_errors(f"Word errors on {trial.description}", scores, TRIGRAM)
    for claim, baseline, system, cut in _CLAIMS:
        findings.judge_errors(
            f"English: {claim}", scores[baseline]["test"], scores[system]["test"], cut
        )


def _tagged(path: Path) -> Iterator[list[tuple[str, str]]]:
    for _, line in core.read_lines(path):
        yield [(word, tag) for word, _, tag in (token.rpartition("/") for token in line.split())]


def _stretches(words: list[str]) -> list[str]:
    characters = "".join(words)
    return [characters[start : start + _OVERLAP] for start in range(len(characters) - _OVERLAP + 1)]


def _chinese_classes(path: Path) -> lm.SpecialClasses:
    """Names and numbers by their tags, and as measures the nouns that mostly follow a number."""
    tags, sentences = dict(lm.WordClasses.from_tagged(path)), list(_tagged(path))
    uses = Counter(word for sentence in sentences for word, _ in sentence)
    counted = Counter(
        word
        for sentence in sentences
        for (_, before), (word, _) in pairwise(sentence)
        if before == "NUM"
    )
    measures = {
        word: "measure"
        for word in counted
        if tags.get(word) == "NOUN" and 2 * counted[word] > uses[word] > 2
    }
    return lm.SpecialClasses(tags | measures, {"PROPN": "both", "NUM": "both", "measure": "left"})
