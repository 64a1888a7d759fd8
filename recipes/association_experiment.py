"""Zhang and Huang's experiment: n-grams and word association (WA).

As in the paper, the models turn pinyin into Chinese text. Here they also rescore English lattices.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from .. import core, decoder, eval, lm
from .common.findings import Cell, Findings
from .common.notebook import LazyModel, Notebook
from .common.text_sizes import running_words
from .common.trials import english_trial
from .data.material import needed_file

# The paper's five models, and then ours.
BIGRAM = "bigram"
TRIGRAM = "trigram"
IMPROVED = "improved trigram"
ALONE = "WA alone"
INTEGRATED = "integrated"
CORRECTED = "integrated, corrected"
KNESER_NEY = "Kneser-Ney trigram"
BOTH = "Kneser-Ney trigram + WA, corrected"


class _Claim(NamedTuple):
    text: str
    baseline: str
    system: str
    cut: float = 0.0
    """The share of the baseline's errors that the system is said to cut."""


_PAPER_ACCURACY = {BIGRAM: 85.30, TRIGRAM: 89.58, IMPROVED: 92.63, ALONE: 82.94, INTEGRATED: 95.43}
_CLAIMS = (
    _Claim("the trigram beats the bigram", BIGRAM, TRIGRAM),
    _Claim(
        "the improved trigram makes 30% fewer errors than the trigram", TRIGRAM, IMPROVED, 0.297
    ),
    _Claim("WA alone is worse than the bigram", ALONE, BIGRAM),
    _Claim(
        "the integrated model makes 56% fewer errors than the trigram", TRIGRAM, INTEGRATED, 0.56
    ),
    _Claim("adding WA helps the improved trigram", IMPROVED, INTEGRATED),
    _Claim("in the corrected form it does (our claim)", IMPROVED, CORRECTED),
    _Claim("in that form it helps a Kneser-Ney trigram too (our claim)", KNESER_NEY, BOTH),
)
_CHINESE_WORD = re.compile("[\u3400-\u9fff]+")
_OVERLAP = 12
"""A training sentence is dropped if it shares this many characters in a row with dev or test."""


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
    findings.notes.append("The bigram and the trigram are Jelinek-Mercer's, as in the paper.")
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
        IMPROVED: improved,
        ALONE: association,
        INTEGRATED: lambda: lm.integrate(improved(), association(), form="paper"),
        CORRECTED: lambda: lm.integrate(improved(), association(), dev, jobs=jobs),
        KNESER_NEY: kneser_ney,
        BOTH: lambda: lm.integrate(kneser_ney(), association(), dev, jobs=jobs),
    }


def _pinyin_to_text(
    folder: Path, out: Path, findings: Findings, tones: bool, jobs: int | None
) -> None:
    raw = [needed_file(folder, "wikipedia.txt"), needed_file(folder, "luxun.txt")]
    tagged = {part: needed_file(folder, f"tagged-{part}.txt") for part in ("train", "dev", "test")}
    notebook = Notebook(out / "notes", raw, list(tagged.values()))

    # The tagged text is segmented again, so that its words agree with those of the raw text.
    untagged = {part: out / "chinese" / f"{part}.txt" for part in tagged}
    for part, path in tagged.items():
        sentences = ("".join(word for word, _ in sentence) for sentence in _read_tagged(path))
        core.write_lines(untagged[part], (f"{sentence}\n" for sentence in sentences))
    dev = _chinese_sentences([untagged["dev"]])
    test = _chinese_sentences([untagged["test"]])
    held_out = {stretch for words in (*dev, *test) for stretch in _stretches(words)}

    @cache
    def train() -> lm.Text:
        sentences = _chinese_sentences([*raw, untagged["train"]])
        return lm.Text.of(words for words in sentences if held_out.isdisjoint(_stretches(words)))

    references = ["".join(words) for words in test]
    pinyin = [_pinyin(words, tones) for words in test]

    def convert(model: LazyModel) -> list[str]:
        return decoder.PinyinConverter(model()).convert(pinyin, jobs=jobs)

    scores = {}
    special = partial(_chinese_classes, tagged["train"])
    for name, model in _models(train, lm.Text.of(dev), special, jobs).items():
        hypotheses = notebook.value(f"characters {name}", partial(convert, model), tones)
        scores[name] = eval.score(references, hypotheses, characters=True)

    rows: list[list[Cell]] = []
    for name, score in scores.items():
        fewest_errors, most_errors = score.interval
        interval = f"{100 - most_errors:.2f} to {100 - fewest_errors:.2f}"
        rows.append([name, score.accuracy, interval, _PAPER_ACCURACY.get(name)])
    training_words = notebook.value("Chinese words", lambda: running_words(train()))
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


def _chinese_sentences(paths: list[Path]) -> list[list[str]]:
    """Raw text as sentences of words. Only Chinese words stay, since no others have pinyin."""
    text = lm.read_text(paths, split_sentences=True, characters="chinese-words")
    sentences = (list(filter(_CHINESE_WORD.fullmatch, sentence)) for sentence in text)
    return [words for words in sentences if words]


def _pinyin(words: list[str], tones: bool) -> str:
    return " ".join(syllable for word in words for syllable in decoder.to_pinyin(word, tones=tones))


def _read_tagged(path: Path) -> Iterator[list[tuple[str, str]]]:
    """Each line of `word/TAG` as pairs."""
    for _, line in core.read_lines(path):
        fields = (token.rpartition("/") for token in line.split())
        yield [(word, tag) for word, _, tag in fields]


def _stretches(words: list[str]) -> list[str]:
    """Every run of `_OVERLAP` characters in a sentence."""
    characters = "".join(words)
    return [characters[start : start + _OVERLAP] for start in range(len(characters) - _OVERLAP + 1)]


def _chinese_classes(path: Path) -> lm.SpecialClasses:
    """Names and numbers by their tags, and as measures the nouns that mostly follow a number."""
    tags = dict(lm.WordClasses.from_tagged(path))
    uses = Counter[str]()
    after_a_number = Counter[str]()
    for sentence in _read_tagged(path):
        uses.update(word for word, _ in sentence)
        for (_, tag_before), (word, _) in pairwise(sentence):
            if tag_before == "NUM":
                after_a_number[word] += 1
    for word, count in after_a_number.items():
        if tags.get(word) == "NOUN" and uses[word] > 2 and count > uses[word] / 2:
            tags[word] = "measure"
    return lm.SpecialClasses(tags, {"PROPN": "both", "NUM": "both", "measure": "left"})
