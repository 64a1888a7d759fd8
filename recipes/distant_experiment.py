"""Langlois and Smaïli's experiments on text.

Their first paper plays the Shannon game with the d-n-gram, against their earlier models LMA and
LMA'. Its sequel adds simulated annealing, a cache, and distant bigrams beside a trigram.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache, cached_property, partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

from .. import core, eval, lm
from .common.findings import Cell, Findings
from .common.notebook import LazyModel, Notebook
from .common.text_figures import TextFigure, document_beginnings, judge_on_text
from .common.text_sizes import running_words, vocabulary_size
from .common.trials import Trial, english_trial
from .data.material import VOCABULARY_SIZE, needed_file

_Method = Literal["A", "B", "EM", "annealing"]
_METHODS: tuple[_Method, ...] = ("A", "B", "EM", "annealing")
_EARLIER_MODELS = ("LMA", "LMA'")
_LOG_LINEAR = "log-linear d-3-gram"
_PERPLEXITY_SENTENCES = 3000
_FEWEST_SENTENCES = 100
_GAME_COLUMNS = (
    "words",
    "in list",
    "mean rank",
    "rank 1",
    "ranks 1 to 5",
    "Shannon perplexity",
    "perplexity",
)
_PAPER: dict[tuple[str, bool], tuple[Cell, ...]] = {  # by model, and whether unknown words count
    ("LMA", True): (10_000, 8100, 238.0, 1650, 3446, None, 437.0),
    ("LMA", False): (9382, 7483, 258.0, 1290, 2875, None, None),
    ("LMA'", True): (10_000, 9649, 160.0, 2105, 4346, 119.0, 98.0),
    ("LMA'", False): (8697, 8346, 186.0, 1258, 3095, 179.74, 142.99),
    ("d-3-gram A", True): (10_000, 9840, 196.61, 1569, 3534, 161.07, 133.52),
    ("d-3-gram A", False): (8697, 8537, 226.38, 705, 2243, 252.63, 202.18),
    ("d-4-gram A", True): (10_000, 9842, 211.61, 1613, 3420, 170.59, 144.59),
    ("d-4-gram A", False): (8697, 8539, 243.69, 608, 2127, 268.61, 220.82),
    ("d-3-gram B", True): (10_000, 9835, 183.91, 1540, 3575, 145.91, 120.92),
    ("d-3-gram B", False): (8697, 8532, 211.74, 740, 2288, 225.68, 180.61),
    ("d-4-gram B", True): (10_000, 9847, 188.12, 1534, 3567, 145.97, 121.48),
    ("d-4-gram B", False): (8697, 8544, 216.57, 719, 2275, 225.63, 181.52),
}


def distant(
    out: str | PathLike[str],
    data: str | PathLike[str] | None = None,
    *,
    text: str | PathLike[str] | None = None,
    jobs: int | None = None,
) -> Findings:
    """Run the experiments of the two papers on distant language models.

    Args:
        out: The folder for results and plots. Whatever an earlier run finished there is not done
            again.
        data: A folder of books and speech, laid out as in docs/recipes.md.
        text: Raw prose in any language, in place of `data`. No word errors are then counted.
        jobs: The number of threads. By default, all cores.

    Returns:
        The papers' tables, and a verdict on each of their claims.
    """
    out = Path(out)
    if text is not None:
        texts = _split_prose(Path(text))
    elif data is not None:
        texts = _read_books(Path(data, "text"))
    else:
        raise core.InputError("give a folder of data, or a text")

    findings = Findings("Distant language models")
    findings.notes.append(
        f"Trained on {running_words(texts.train):,} words of {texts.sources[0].name}, with a "
        f"vocabulary of {vocabulary_size(texts.train.vocabulary):,}. The papers' figures are on "
        "Le Monde, and were not measured here."
    )
    with core.claimed(out):
        notebook = Notebook(out / "notes", texts.sources)
        study = _Study(texts.train, texts.dev, texts.test, findings, notebook, out, jobs)
        study.shannon_tables()
        study.judge_shannon_claims()
        study.annealing_table()
        study.parameter_table()
        study.cache_table()
        study.trigram_table()
        if text is None and data is not None:
            study.error_table(english_trial(Path(data), out, findings.skipped, jobs))
        findings.save(out)
    return findings


class _Texts(NamedTuple):
    train: lm.Text
    dev: lm.Text
    test: lm.Text
    sources: list[Path]


def _split_prose(path: Path) -> _Texts:
    """The last tenth is the test set, and the tenth before it is dev."""
    whole = lm.read_text(path, split_sentences=True, normalise=True, case="lower")
    if len(whole) < _FEWEST_SENTENCES:
        needed = f"the recipe needs at least {_FEWEST_SENTENCES}"
        raise core.InputError(f"the text has {len(whole)} sentences, and {needed}", path)
    test_start = len(whole) - len(whole) // 10
    dev_start = test_start - len(whole) // 10
    train = whole.part(0, dev_start).over(VOCABULARY_SIZE)
    dev = whole.part(dev_start, test_start)
    return _Texts(train, dev, whole.part(test_start, len(whole)), [path])


def _read_books(folder: Path) -> _Texts:
    names = ("books-train.txt", "books-dev.txt", "books-test.txt", "vocab-20k.txt")
    sources = [needed_file(folder, name) for name in names]
    train, dev, test, vocabulary = sources
    return _Texts(lm.read_text(train, vocabulary), lm.read_text(dev), lm.read_text(test), sources)


@dataclass
class _Study:
    """The tables in the papers' order, and then the models and measurements that they share."""

    train: lm.Text
    dev: lm.Text
    test: lm.Text
    findings: Findings
    notebook: Notebook
    out: Path
    jobs: int | None

    def shannon_tables(self) -> None:
        for unk_class, method, unknown in product((False, True), "AB", (True, False)):
            rows: list[list[Cell]] = []
            for name in (*_EARLIER_MODELS, f"d-3-gram {method}", f"d-4-gram {method}"):
                rows.append(self._game_row(name, unknown=unknown, unk_class=unk_class))
                if not unk_class:
                    rows.append(["    the paper's", *_PAPER[name, unknown]])
            title = f"Shannon game, weights {method}, "
            title += "with unknown words" if unknown else "without unknown words"
            if unk_class:
                title += ", UNK as a class"
            self.findings.add_table(title, ("model", *_GAME_COLUMNS), rows)
        self.findings.notes.append(
            f"Plain perplexity is on {len(self._sample):,} sentences from the beginnings of the "
            "test documents. Words that tie in the Shannon game rank in the order of the "
            "vocabulary. Intervals of figures on text are by a bootstrap over documents."
        )

    def judge_shannon_claims(self) -> None:
        def judge_missed(claim: str, worse: str, better: str) -> None:
            before = self._missed(worse)
            judge_on_text(self.findings, claim, "percent missed", before, self._missed(better))

        def judge_rank(claim: str, worse: TextFigure, better: TextFigure) -> None:
            judge_on_text(self.findings, claim, "mean rank", worse, better)

        d3 = "d-3-gram B"
        d4 = "d-4-gram B"
        for earlier in _EARLIER_MODELS:
            judge_missed(f"The d-3-gram lists more of the true words than {earlier}", earlier, d3)
        judge_rank("The d-3-gram has a lower mean rank than LMA", self._rank("LMA"), self._rank(d3))
        self._judge_perplexity("The d-3-gram has a lower perplexity than LMA", "LMA", d3)
        self._judge_perplexity("Weights B give a lower perplexity than A", "d-3-gram A", d3)
        judge_missed("The d-4-gram lists more of the true words than the d-3-gram", d3, d4)
        judge_rank("The d-3-gram ranks them higher all the same", self._rank(d4), self._rank(d3))
        judge_rank(
            "With UNK as a class, known words rank higher",
            self._rank(d3, unknown=False),
            self._rank(d3, unknown=False, unk_class=True),
        )

    def annealing_table(self) -> None:
        names = [f"d-{order}-gram {method}" for order, method in product((3, 4), _METHODS)]
        note = (
            "Weights are the zerogram's, the unigram's and each distance's. "
            "The sequel's own figures are illegible."
        )
        self.findings.add_table(
            "Annealing beside the other ways to fit weights",
            ("model", *_GAME_COLUMNS, "weights"),
            [[*self._game_row(name), self._weights(name)] for name in names],
            [note],
        )
        self._judge_perplexity(
            "Annealing beats the vote counts, which the sequel calls Baum-Welch",
            worse="d-4-gram B",
            better="d-4-gram annealing",
        )
        self._judge_perplexity(
            "With annealing, the d-4-gram beats the d-3-gram",
            worse="d-3-gram annealing",
            better="d-4-gram annealing",
        )

    def parameter_table(self) -> None:
        def count() -> list[list[int]]:
            trigram = self._model("trigram")
            distant = self._model("d-3-gram B")
            assert isinstance(trigram, lm.NgramModel) and isinstance(distant, lm.DistantModel)
            unigrams = trigram.counts[0]
            return [trigram.counts, [unigrams, *(len(table.counts) for table in distant.pairs)]]

        trigram, distant = self.notebook.value("parameters", count)
        self.findings.add_table(
            "Parameters",
            ("model", "unigrams", "bigrams", "trigrams or distant bigrams", "all", "the paper's"),
            [
                ["trigram", *trigram, sum(trigram), 10_879_399],
                ["d-3-gram", *distant, sum(distant), 5_156_054],
            ],
        )
        claim = "The d-3-gram has about half a trigram's parameters"
        self.findings.judge_lower(claim, "parameters", sum(trigram), sum(distant), cut=0.526)

    def cache_table(self) -> None:
        papers = {
            "d-2-gram EM": 98.5,
            "d-3-gram EM": None,
            "d-4-gram EM": None,
            "d-2-gram + cache": None,
            "d-3-gram + cache": None,
            "d-4-gram + cache": 92.4,
        }
        self._perplexity_table("The cache", papers)
        claim = "Distant bigrams and a cache cut the bigram's perplexity by 6%"
        self._judge_perplexity(claim, "d-2-gram EM", "d-4-gram + cache", cut=0.062)

    def trigram_table(self) -> None:
        with_bigram = "trigram + distance-3 bigram"
        with_trigrams = "trigram + distant trigrams"
        papers = {
            "bigram": None,
            "smoothed d-4-gram": None,
            _LOG_LINEAR: None,
            "trigram": 71.61,
            with_bigram: 70.73,
            with_trigrams: None,
            "4-gram": None,
        }
        self._perplexity_table("Kneser-Ney n-grams with smoothed distant ones", papers)
        claim = "The log-linear d-3-gram has a lower perplexity than the bigram (our claim)"
        self._judge_perplexity(claim, "bigram", _LOG_LINEAR)
        claim = "A distance-3 bigram cuts the trigram's perplexity by 1%"
        self._judge_perplexity(claim, "trigram", with_bigram, cut=0.012)
        claim = "Distant trigrams do better than the distant bigram"
        self._judge_perplexity(claim, with_bigram, with_trigrams)

    def error_table(self, trial: Trial) -> None:
        def annealed() -> lm.LanguageModel:
            model = self._model("d-3-gram B")
            assert isinstance(model, lm.DistantModel)
            course = eval.anneal_errors(
                trial.found["dev"], trial.corpora["dev"], model, jobs=self.jobs
            )
            eval.plot_annealing(self.out / "annealing-errors.svg", course)
            return model.reweighted(course.weights)

        names = (
            "bigram",
            _LOG_LINEAR,
            "d-2-gram B",
            "d-3-gram A",
            "d-3-gram B",
            "d-3-gram EM",
            "trigram",
            "trigram + distance-3 bigram",
            "LMA",
        )
        models = {name: self._models[name] for name in names}
        models["d-3-gram annealed on errors"] = annealed
        scores = {name: self.notebook.errors(name, trial, model) for name, model in models.items()}
        self.findings.add_errors(f"Word errors on {trial.description}", scores, "bigram")

        def judge(claim: str, baseline: str, system: str) -> None:
            self.findings.judge_errors(claim, scores[baseline]["test"], scores[system]["test"])

        judge("The d-3-gram makes fewer errors than the d-2-gram", "d-2-gram B", "d-3-gram B")
        judge("The log-linear one makes fewer than the bigram (our claim)", "bigram", _LOG_LINEAR)
        judge("Annealing on errors beats weights B", "d-3-gram B", "d-3-gram annealed on errors")
        judge("A distance-3 bigram helps the trigram", "trigram", "trigram + distance-3 bigram")

    @cached_property
    def _models(self) -> dict[str, LazyModel]:
        """Each is trained when it is first needed."""
        train = self.train
        dev = self.dev
        jobs = self.jobs
        distant = cache(lambda order: lm.train_distant(train, order, dev=dev, jobs=jobs))
        ngram = cache(lambda order: lm.train_ngram(train, order, jobs=jobs))
        skip = cache(lambda distance, order=2: lm.train_skip(train, distance, order, jobs=jobs))
        classes = cache(lambda: lm.train_classes(train, 300, 3, jobs=jobs))
        word_cache = cache(lambda: lm.train_cache(train, dev=dev, beside=distant(3), jobs=jobs))

        def mixed(*parts: lm.LanguageModel) -> lm.Mixture:
            return lm.mix(parts, dev, jobs=jobs)

        def weighted(order: int, method: _Method) -> lm.LanguageModel:
            if method != "annealing":
                return distant(order).refitted(dev, method)
            course = lm.anneal_perplexity(distant(order), dev, jobs=jobs)
            eval.plot_annealing(self.out / f"annealing-d-{order}-gram.svg", course)
            return distant(order).reweighted(course.weights)

        def with_cache(order: int) -> lm.LanguageModel:
            return mixed(weighted(order, "EM"), word_cache())

        trainers: dict[str, LazyModel] = {
            "LMA": lambda: mixed(ngram(3), classes()),
            "LMA'": lambda: lm.LmaPrime.fit(ngram(3), classes(), dev, jobs),
            "bigram": lambda: ngram(2),
            "smoothed d-4-gram": lambda: mixed(ngram(2), skip(2), skip(3)),
            _LOG_LINEAR: lambda: lm.train_log_linear_distant(train, 3, dev=dev, jobs=jobs),
            "trigram": lambda: ngram(3),
            "trigram + distance-3 bigram": lambda: mixed(ngram(3), skip(3)),
            "trigram + distant trigrams": lambda: mixed(ngram(3), skip(2, 3), skip(3, 3)),
            "4-gram": lambda: ngram(4),
        }
        for order in (2, 3, 4):
            trainers[f"d-{order}-gram + cache"] = partial(with_cache, order)
            for method in _METHODS:
                trainers[f"d-{order}-gram {method}"] = partial(weighted, order, method)
        return {name: cache(trainer) for name, trainer in trainers.items()}

    def _model(self, name: str, unk_class: bool = False) -> lm.LanguageModel:
        model = self._models[name]()
        return lm.with_unknown_class(model, self.train) if unk_class else model

    @cached_property
    def _sample(self) -> lm.Text:
        """The sentences on which perplexity is measured."""
        return document_beginnings(self.test, _PERPLEXITY_SENTENCES)

    def _perplexity(self, name: str, unk_class: bool = False) -> lm.Perplexity:
        model = partial(self._model, name, unk_class)
        key = f"of the sample {name} {unk_class}"
        return self.notebook.perplexity(key, model, self._sample, self.jobs)

    def _perplexity_by_document(self, name: str) -> TextFigure:
        return self.notebook.figure(
            name, lambda: TextFigure.perplexity(self._model(name), self._sample, self.jobs)
        )

    def _played(self, name: str, unk_class: bool) -> Any:
        """The Shannon game as JSON values."""

        def play() -> object:
            return asdict(eval.shannon(self._model(name, unk_class), self.test, jobs=self.jobs))

        return self.notebook.value(f"guesses {name} {unk_class}", play)

    def _game(self, name: str, *, unknown: bool, unk_class: bool) -> eval.Guesses:
        game = self._played(name, unk_class)
        return eval.Guesses(**game["with_unknown" if unknown else "without_unknown"])

    def _missed(self, name: str) -> TextFigure:
        """The percentage of true words that are not in the model's list."""
        sentences, ranks, _ = zip(*self._played(name, False)["each"], strict=True)
        return TextFigure.mean(self.test, sentences, [100 * (rank is None) for rank in ranks])

    def _rank(self, name: str, *, unknown: bool = True, unk_class: bool = False) -> TextFigure:
        """The mean rank of the true words that are in the list."""
        ranks = {
            sentence: rank
            for sentence, rank, is_known in self._played(name, unk_class)["each"]
            if rank and (unknown or is_known)
        }
        return TextFigure.mean(self.test, list(ranks), list(ranks.values()))

    def _game_row(self, name: str, *, unknown: bool = True, unk_class: bool = False) -> list[Cell]:
        """The game's figures. Its plain perplexity, of one word in a sentence, is replaced."""
        whole_sentences = self._perplexity(name, unk_class)
        game = self._game(name, unknown=unknown, unk_class=unk_class)
        *figures, _ = asdict(game).values()
        return [name, *figures, whole_sentences.ppl if unknown else whole_sentences.ppl_no_oov]

    def _weights(self, name: str) -> str:
        weights = self.notebook.value(
            f"weights {name}", lambda: self._model(name).describe().get("weights", [])
        )
        return " ".join(f"{weight:.3f}" for weight in weights)

    def _perplexity_table(self, title: str, papers: Mapping[str, float | None]) -> None:
        rows: list[list[Cell]] = [
            [name, self._weights(name), self._perplexity_by_document(name).value, paper]
            for name, paper in papers.items()
        ]
        self.findings.add_table(title, ("model", "weights", "perplexity", "the paper's"), rows)

    def _judge_perplexity(self, claim: str, worse: str, better: str, cut: float = 0.0) -> None:
        before = self._perplexity_by_document(worse)
        after = self._perplexity_by_document(better)
        judge_on_text(self.findings, claim, "perplexity", before, after, cut)
