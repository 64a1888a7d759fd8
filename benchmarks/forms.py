"""Each of the papers' models in our form, beside the paper's form and beside its own baseline.

A comparison changes one thing: both sides have the same text, vocabulary and tuning. Word errors
are on Kaldi's test lattices, with the scales from dev. Models and measurements are kept in the work
folder, so a second run goes on where the first stopped.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from relattice import core, eval, lattices, lm
from relattice.lm.association.similarity import read_groups
from relattice.recipes.common.experiment import slug
from relattice.recipes.common.notebook import LazyModel, Notebook
from relattice.recipes.common.text_figures import TextFigure
from relattice.recipes.common.trials import Trial, kaldi_trial
from relattice.recipes.data.material import VOCABULARY_SIZE
from relattice.recipes.data.pinyin_task import PinyinTask

from .harness import Bench, NotRun, Result, interval

_RECORDED_ERRORS = {
    "trigram with constant weights": {"dev": 13.54},
    "improved trigram": {"dev": 13.64, "test": 18.00},
    "Kneser-Ney bigram": {"dev": 14.50},
    "d-3-gram B": {"dev": 15.02, "test": 19.96},
    "log-linear d-3-gram": {"dev": 13.19, "test": 17.66},
    "Kneser-Ney trigram": {"dev": 12.65},
    "trigram + WA, corrected": {"dev": 12.54, "test": 16.72},
    "trigram + WA by PMI": {"dev": 12.21, "test": 16.17},
    "fourgram, the paper's form": {"test": 21.73},
    "fourgram, flat form": {"test": 21.49},
    "Kneser-Ney 4-gram": {"dev": 12.19},
    "the stack": {"dev": 10.30, "test": 13.79},
}
_RECORDED_PERPLEXITIES = {
    "by date, the paper's form": 161.7,
    "by date, flat form": 155.0,
    "all dates, the paper's form": 123.8,
    "all dates, flat form": 118.0,
}
_TIMED_RUNS = 2
_HELD_OUT_EVERY = 20


@cache
def _text(bench: Bench, name: str) -> lm.Text:
    return lm.read_text(bench.text(name))


def _vocabulary(bench: Bench) -> Path:
    return bench.text("vocab-40k").with_suffix("")


@cache
def _books(bench: Bench) -> lm.Text:
    return _text(bench, "books-train").over(_vocabulary(bench))


@cache
def _trial(bench: Bench) -> Trial:
    trial = kaldi_trial(bench.shared / "data", jobs=1)
    if trial is None:
        raise NotRun("peers/kaldi has no lattices")
    return trial


def _notebook(bench: Bench) -> Notebook:
    return Notebook(bench.work / "notes")


def _path(bench: Bench, name: str, train: LazyModel) -> Path:
    return bench.prepared(f"{slug(name)}.lm", lambda path: lm.save(train(), path))


def _kept(bench: Bench, name: str, train: LazyModel) -> lm.LanguageModel:
    return lm.load(_path(bench, name, train))


def _errors(bench: Bench, models: Mapping[str, LazyModel]) -> Iterator[Result]:
    """Each model's errors beside those of the first."""
    scores = {}
    for name, train in models.items():
        by_part = _notebook(bench).errors(name, _trial(bench), partial(_kept, bench, name, train))
        recorded = _RECORDED_ERRORS.get(name, {}).get("dev")
        yield Result(f"{name}: errors on dev", by_part["dev"].wer, "%", recorded=recorded)
        scores[name] = by_part["test"]
    baseline, *others = scores
    for name in others:
        yield Result(
            f"{name}: errors ({interval(scores[baseline], scores[name])})",
            scores[name].wer,
            "%",
            baseline,
            scores[baseline].wer,
            recorded=_RECORDED_ERRORS[name]["test"],
        )


def _speed(bench: Bench, models: Mapping[str, LazyModel], recorded_ratio: float) -> Result:
    """The time to rescore with the last model, beside that with the one before it."""

    def seconds(name: str) -> float:
        model = _kept(bench, name, models[name])
        times = []
        for _ in range(_TIMED_RUNS):
            started = time.process_time()
            rescored = _trial(bench).rescored(model, "test")
            lattices.write_hypotheses(bench.work / "words.txt", rescored)
            times.append(time.process_time() - started)
        return min(times)

    *_, theirs, ours = models
    job = f"{ours}: processor time to rescore"
    return Result(job, seconds(ours), "s", theirs, seconds(theirs), recorded_ratio=recorded_ratio)


def _improved_trigram(bench: Bench) -> Iterator[Result]:
    dev = _text(bench, "books-dev")

    def find_groups(path: Path) -> None:
        core.write_lines(path, map(" ".join, lm.similar_words(_books(bench))))

    def improved() -> lm.LanguageModel:
        tags = lm.WordClasses.from_tagged(bench.text("tagged-masc"))
        special = lm.SpecialClasses(tags, {"NNP": "both", "CD": "both"})
        groups = read_groups(bench.prepared("similar.txt", find_groups))
        return lm.train_improved_trigram(_books(bench), dev, similar=groups, special=special)

    models: dict[str, LazyModel] = {
        "trigram with constant weights": lambda: lm.train_improved_trigram(_books(bench), dev),
        "improved trigram": improved,
    }
    yield from _errors(bench, models)


def _distant(bench: Bench) -> Iterator[Result]:
    dev = _text(bench, "books-dev")
    models: dict[str, LazyModel] = {
        "Kneser-Ney bigram": lambda: lm.train_ngram(_books(bench), 2),
        "d-3-gram B": lambda: lm.train_distant(_books(bench), 3, dev=dev),
        "log-linear d-3-gram": lambda: lm.train_log_linear_distant(_books(bench), 3, dev=dev),
    }
    yield from _errors(bench, models)
    yield _speed(bench, models, recorded_ratio=0.15 / 0.15)


def _association(bench: Bench) -> Iterator[Result]:
    def train_trigram() -> lm.LanguageModel:
        return lm.train_ngram(_books(bench), 3)

    trigram = partial(_kept, bench, "Kneser-Ney trigram", train_trigram)

    def corrected() -> lm.LanguageModel:
        association = lm.train_association(_books(bench))
        return lm.integrate(trigram(), association, _text(bench, "books-dev"))

    models: dict[str, LazyModel] = {
        "Kneser-Ney trigram": train_trigram,
        "trigram + WA, corrected": corrected,
        "trigram + WA by PMI": lambda: lm.train_pmi(_books(bench), trigram()),
    }
    yield from _errors(bench, models)
    yield _speed(bench, models, recorded_ratio=1.08 / 0.66)


def _pinyin(bench: Bench) -> Iterator[Result]:
    task = PinyinTask(bench.shared / "data/chinese", bench.work / "chinese")
    trigram = cache(lambda: lm.train_ngram(task.train, 3))

    def score(name: str, model: LazyModel) -> eval.Score:
        return task.score(_notebook(bench).value(name, lambda: task.converted(model(), None)))

    before = score("pinyin trigram", trigram)
    after = score("pinyin PMI", lambda: lm.train_pmi(task.train, trigram()))
    yield Result(
        f"trigram + WA by PMI: character accuracy (in errors, {interval(before, after)})",
        after.accuracy,
        "%",
        "Kneser-Ney trigram",
        before.accuracy,
        recorded=84.26,
        higher_is_better=True,
    )


class _Domain(NamedTuple):
    """The arguments of `lm.train_broadcast`, over one vocabulary."""

    remote: Sequence[lm.Text]
    in_domain: lm.Text
    dev: lm.Text


def _news_models(domain: Callable[[], _Domain], order: int, label: str) -> dict[str, LazyModel]:
    def plain() -> lm.LanguageModel:
        remote, in_domain, dev = domain()
        return lm.mix([lm.train_ngram(text, order) for text in (in_domain, *remote)], dev)

    def broadcast(form: str) -> lm.LanguageModel:
        return lm.train_broadcast(*domain(), order, domain().in_domain.vocabulary, form=form)

    return {
        f"{label}, plain mixture": plain,
        f"{label}, the paper's form": partial(broadcast, "paper"),
        f"{label}, flat form": partial(broadcast, "flat"),
    }


def _news_errors(bench: Bench) -> Iterator[Result]:
    """The target is read speech, of which there are only the training speech's transcripts."""

    @cache
    def domain() -> _Domain:
        words = core.Vocabulary.read(_vocabulary(bench))
        remote = [
            _text(bench, f"{name}-train").over(words) for name in ("speeches", "reports", "news")
        ]
        train = core.read_corpus(bench.shared / "data/librispeech/train")
        in_domain = lm.Text.of(train.transcripts.values(), words)
        return _Domain(remote, in_domain, _text(bench, "books-dev").part(0, 3000))

    models = _news_models(domain, 4, "fourgram")
    yield from _errors(bench, models)
    yield _speed(bench, models, recorded_ratio=1.32 / 1.65)


def _speeches_by_date(bench: Bench) -> tuple[lm.Text, lm.Text, lm.Text, lm.Text]:
    """The older speeches, the latest twentieth of the training text, dev and test."""
    train = _text(bench, "speeches-train")
    cut = len(train) - len(train) // _HELD_OUT_EVERY
    held_out = _text(bench, "speeches-dev"), _text(bench, "speeches-test")
    return train.part(0, cut), train.part(cut, len(train)), *held_out


def _speeches_of_all_dates(bench: Bench) -> tuple[lm.Text, lm.Text, lm.Text, lm.Text]:
    """The same four texts, of which the last three each have every twentieth speech."""
    whole = lm.read_text([bench.text(f"speeches-{part}") for part in ("train", "dev", "test")])
    roles = {5: 1, 10: 2, 15: 3}
    texts: list[list[Sequence[str]]] = [[], [], [], []]
    for number, (start, stop) in enumerate(pairwise([*whole.documents.tolist(), len(whole)])):
        texts[roles.get(number % _HELD_OUT_EVERY, 0)] += [*whole.part(start, stop), ()]
    rest, nearest, dev, test = map(lm.Text.of, texts)
    return rest, nearest, dev, test


def _news_perplexity(
    label: str, split: Callable[[Bench], Sequence[lm.Text]], bench: Bench
) -> Iterator[Result]:
    speeches, nearest, dev, test = split(bench)
    words = speeches.over(VOCABULARY_SIZE).vocabulary

    @cache
    def domain() -> _Domain:
        others = [_text(bench, f"{name}-train") for name in ("books", "reports", "news")]
        return _Domain([text.over(words) for text in (speeches, *others)], nearest.over(words), dev)

    def measure(model: LazyModel) -> TextFigure:
        return TextFigure.perplexity(model(), test, jobs=None)

    figures = {
        name: _notebook(bench).figure(name, partial(measure, model))
        for name, model in _news_models(domain, 3, label).items()
    }
    baseline, *others = figures
    for name in others:
        low, high = figures[baseline].change_interval(figures[name])
        yield Result(
            f"{name}: perplexity (95% interval of the change {low:+.1%} to {high:+.1%})",
            figures[name].value,
            "",
            baseline,
            figures[baseline].value,
            recorded=_RECORDED_PERPLEXITIES[name],
        )


def _stack(bench: Bench) -> Iterator[Result]:
    def train() -> lm.LanguageModel:
        return lm.train_stack(_books(bench), _text(bench, "books-dev"))

    models: dict[str, LazyModel] = {
        "Kneser-Ney 4-gram": lambda: lm.train_ngram(_books(bench), 4),
        "the stack": train,
    }
    yield from _errors(bench, models)
    size = _path(bench, "the stack", train).stat().st_size
    yield Result("the stack: size", size / 1e6, "MB", recorded=951)


ROWS = {
    "improved-trigram": _improved_trigram,
    "log-linear": _distant,
    "pmi": _association,
    "pmi-pinyin": _pinyin,
    "news-by-date": partial(_news_perplexity, "by date", _speeches_by_date),
    "news-all-dates": partial(_news_perplexity, "all dates", _speeches_of_all_dates),
    "news-errors": _news_errors,
    "small-stack": _stack,
}
