"""Langlois and Smaïli's experiments on text: the d-n-gram in the Shannon game, and the sequel's tables."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache, cached_property, partial
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Literal

from .. import core, eval, lm
from .common.findings import Cell, Findings
from .common.notebook import Notebook
from .common.trials import Trial, english_trial
from .data.material import VOCABULARY_SIZE, needed_file

_Method = Literal["A", "B", "EM", "annealing"]
_METHODS: tuple[_Method, ...] = ("A", "B", "EM", "annealing")
_RIVALS, _PERPLEXITY_SENTENCES = ("LMA", "LMA'"), 3000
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
    """Run them on the books in `data`, with word errors on its speech; or on the raw prose in `text`."""
    out, findings = Path(out), Findings("Distant language models")
    if text is not None:
        sources = [Path(text)]
        whole = lm.read_text(text, split_sentences=True, normalise=True, case="lower")
        if (held := len(whole) // 10) < 10:
            raise core.InputError(
                f"the text has {len(whole)} sentences, and the recipe needs at least 100", text
            )
        train = whole.part(0, len(whole) - 2 * held).over(VOCABULARY_SIZE)
        dev, test = (
            whole.part(len(whole) - end * held, len(whole) - (end - 1) * held) for end in (2, 1)
        )
    elif data is not None:
        names = "books-train.txt", "books-dev.txt", "books-test.txt", "vocab-20k.txt"
        sources = [needed_file(Path(data, "text"), name) for name in names]
        train, dev, test = (
            lm.read_text(sources[0], sources[3]),
            lm.read_text(sources[1]),
            lm.read_text(sources[2]),
        )
    else:
        raise core.InputError("give a folder of data, or a text")
    with core.claimed(out):
        findings.notes.append(
            f"Trained on {len(train.words) - 2 * len(train):,} words of {sources[0].name}, with a vocabulary of "
            f"{len(train.vocabulary) - 4:,}. The papers' figures are on Le Monde, and were not measured here."
        )
        study = _Study(train, dev, test, findings, Notebook(out / "notes", sources), out, jobs)
        study.shannon_tables()
        study.annealing_table()
        study.parameter_table()
        study.cache_table()
        study.trigram_table()
        if text is None and data is not None:
            study.error_table(english_trial(Path(data), out, findings.skipped, jobs))
        findings.save(out)
    return findings


@dataclass
class _Study:
    train: lm.Text
    dev: lm.Text
    test: lm.Text
    findings: Findings
    notebook: Notebook
    out: Path
    jobs: int | None

    @cached_property
    def models(self) -> dict[str, Callable[[], lm.LanguageModel]]:
        """Each is trained when it is first needed."""
        train, dev, jobs = self.train, self.dev, self.jobs
        counted = cache(lambda order: lm.train_distant(train, order, dev=dev, jobs=jobs))
        ngram = cache(lambda order: lm.train_ngram(train, order, jobs=jobs))
        skip = cache(lambda distance, order=2: lm.train_skip(train, distance, order, jobs=jobs))
        classes = cache(lambda: lm.train_classes(train, 300, 3, jobs=jobs))
        recent = cache(lambda: lm.train_cache(train, dev=dev, beside=counted(3), jobs=jobs))

        def mixed(*parts: lm.LanguageModel) -> lm.Mixture:
            return lm.mix(parts, dev, jobs=jobs)

        def weighted(order: int, method: _Method) -> lm.LanguageModel:
            if method != "annealing":
                return counted(order).refitted(dev, method)
            course = lm.anneal_perplexity(counted(order), dev, jobs=jobs)
            eval.plot_annealing(self.out / f"annealing-d-{order}-gram.svg", course)
            return counted(order).reweighted(course.weights)

        def with_cache(order: int) -> lm.LanguageModel:
            return mixed(weighted(order, "EM"), recent())

        trainers: dict[str, Callable[[], lm.LanguageModel]] = {
            **{
                f"d-{order}-gram {method}": partial(weighted, order, method)
                for order, method in product((2, 3, 4), _METHODS)
            },
            **{f"d-{order}-gram + cache": partial(with_cache, order) for order in (2, 3, 4)},
            "LMA": lambda: mixed(ngram(3), classes()),
            "LMA'": lambda: lm.LmaPrime.fit(ngram(3), classes(), dev, jobs),
            "bigram": lambda: ngram(2),
            "smoothed d-4-gram": lambda: mixed(ngram(2), skip(2), skip(3)),
            "trigram": lambda: ngram(3),
            "trigram + distance-3 bigram": lambda: mixed(ngram(3), skip(3)),
            "trigram + distant trigrams": lambda: mixed(ngram(3), skip(2, 3), skip(3, 3)),
            "4-gram": lambda: ngram(4),
        }
        return {name: cache(trainer) for name, trainer in trainers.items()}

    def model(self, name: str, unk_class: bool = False) -> lm.LanguageModel:
        return (
            lm.with_unknown_class(self.models[name](), self.train)
            if unk_class
            else self.models[name]()
        )

    def perplexity(self, name: str, unk_class: bool = False) -> lm.Perplexity:
        sample = self.test.part(0, _PERPLEXITY_SENTENCES)
        return self.notebook.perplexity(
            f"{name} {unk_class}", partial(self.model, name, unk_class), sample, self.jobs
        )

    def game(self, name: str, unknown: bool = True, unk_class: bool = False) -> eval.Guesses:
        def play() -> object:
            return asdict(eval.shannon(self.model(name, unk_class), self.test, jobs=self.jobs))

        game = self.notebook.value(f"Shannon game {name} {unk_class}", play)
        return eval.Guesses(**game["with_unknown" if unknown else "without_unknown"])

    def game_row(self, name: str, unknown: bool = True, unk_class: bool = False) -> list[Cell]:
        plain = self.perplexity(name, unk_class)
        return [
            name,
            *list(asdict(self.game(name, unknown, unk_class)).values())[:-1],
            plain.ppl if unknown else plain.ppl_no_oov,
        ]

    def weights(self, name: str) -> str:
        weights = self.notebook.value(
            f"weights {name}", lambda: self.model(name).describe().get("weights", [])
        )
        return " ".join(f"{weight:.3f}" for weight in weights)

    def shannon_tables(self) -> None:
        for unk_class, method, unknown in product((False, True), "AB", (True, False)):
            rows: list[list[Cell]] = []
            for name in (*_RIVALS, f"d-3-gram {method}", f"d-4-gram {method}"):
                rows.append(self.game_row(name, unknown, unk_class))
                rows += [] if unk_class else [["    the paper's", *_PAPER[name, unknown]]]
            title = (
                f"Shannon game, weights {method}, {'with' if unknown else 'without'} unknown words"
            )
            self.findings.add_table(
                title + ", UNK as a class" * unk_class, ("model", *_GAME_COLUMNS), rows
            )
        self.findings.notes.append(
            f"Plain perplexity is on the first {_PERPLEXITY_SENTENCES:,} test sentences. Words that tie in the Shannon "
            "game rank in the order of the vocabulary."
        )
        lower, d3, d4, d3_a = self.findings.judge_lower, "d-3-gram B", "d-4-gram B", "d-3-gram A"

        def missed(name: str) -> int:
            return self.game(name).words - self.game(name).in_list

        def rank(name: str) -> float | None:
            return self.game(name).mean_rank

        for rival in _RIVALS:
            lower(
                f"The d-3-gram lists more of the true words than {rival}",
                "missed",
                missed(rival),
                missed(d3),
            )
        lower("The d-3-gram has a lower mean rank than LMA", "mean rank", rank("LMA"), rank(d3))
        self._judge("The d-3-gram has a lower perplexity than LMA", "LMA", d3)
        self._judge("Weights B give a lower perplexity than A", d3_a, d3)
        lower(
            "The d-4-gram lists more of the true words than the d-3-gram",
            "missed",
            missed(d3),
            missed(d4),
        )
        lower("The d-3-gram ranks them higher all the same", "mean rank", rank(d4), rank(d3))
        plain, with_class = (
            self.game(d3, False, unk_class).mean_rank for unk_class in (False, True)
        )
        lower("With UNK as a class, known words rank higher", "mean rank", plain, with_class)

    def _judge(self, claim: str, worse: str, better: str, cut: float = 0.0) -> None:
        self.findings.judge_lower(
            claim, "perplexity", self.perplexity(worse).ppl, self.perplexity(better).ppl, cut
        )

    def annealing_table(self) -> None:
        names = [f"d-{order}-gram {method}" for order, method in product((3, 4), _METHODS)]
        rows = [[*self.game_row(name), self.weights(name)] for name in names]
        notes = [
            "Weights are the zerogram's, the unigram's and each distance's. The sequel's own figures are illegible."
        ]
        self.findings.add_table(
            "Annealing beside the other ways to fit weights",
            ("model", *_GAME_COLUMNS, "weights"),
            rows,
            notes,
        )
        for claim, worse, better in (
            (
                "Annealing beats the vote counts, which the sequel calls Baum-Welch",
                "d-4-gram B",
                "d-4-gram annealing",
            ),
            (
                "With annealing, the d-4-gram beats the d-3-gram",
                "d-3-gram annealing",
                "d-4-gram annealing",
            ),
        ):
            self._judge(claim, worse, better)

    def parameter_table(self) -> None:
        def count() -> list[list[int]]:
            trigram, pairs = self.model("trigram"), self.model("d-3-gram B")
            assert isinstance(trigram, lm.NgramModel) and isinstance(pairs, lm.DistantModel)
            return [
                trigram.counts,
                [trigram.counts[0], *(len(table.counts) for table in pairs.pairs)],
            ]

        trigram, pairs = self.notebook.value("parameters", count)
        rows = [
            ["trigram", *trigram, sum(trigram), 10_879_399],
            ["d-3-gram", *pairs, sum(pairs), 5_156_054],
        ]
        columns = (
            "model",
            "unigrams",
            "bigrams",
            "trigrams or distant bigrams",
            "all",
            "the paper's",
        )
        self.findings.add_table("Parameters", columns, rows)
        self.findings.judge_lower(
            "The d-3-gram has about half a trigram's parameters",
            "parameters",
            sum(trigram),
            sum(pairs),
            0.526,
        )

    def cache_table(self) -> None:
        papers = {"d-2-gram EM": 98.5, "d-4-gram + cache": 92.4}
        names = [f"d-{order}-gram {kind}" for kind, order in product(("EM", "+ cache"), (2, 3, 4))]
        self._perplexity_table("The cache", {name: papers.get(name) for name in names})
        self._judge(
            "Distant bigrams and a cache cut the bigram's perplexity by 6%",
            names[0],
            names[-1],
            0.062,
        )

    def trigram_table(self) -> None:
        near, far = "trigram + distance-3 bigram", "trigram + distant trigrams"
        papers = {
            "bigram": None,
            "smoothed d-4-gram": None,
            "trigram": 71.61,
            near: 70.73,
            far: None,
            "4-gram": None,
        }
        self._perplexity_table("Kneser-Ney n-grams with smoothed distant ones", papers)
        self._judge(
            "A distance-3 bigram cuts the trigram's perplexity by 1%", "trigram", near, 0.012
        )
        self._judge("Distant trigrams do better than the distant bigram", near, far)

    def _perplexity_table(self, title: str, papers: dict[str, float | None]) -> None:
        rows: list[list[Cell]] = [
            [name, self.weights(name), self.perplexity(name).ppl, paper]
            for name, paper in papers.items()
        ]
        self.findings.add_table(title, ("model", "weights", "perplexity", "the paper's"), rows)

    def error_table(self, trial: Trial) -> None:
        def annealed() -> lm.LanguageModel:
            model = self.model("d-3-gram B")
            course = eval.anneal_errors(
                trial.found["dev"], trial.corpora["dev"], model, jobs=self.jobs
            )
            eval.plot_annealing(self.out / "annealing-errors.svg", course)
            assert isinstance(model, lm.DistantModel)
            return model.reweighted(course.weights)

        names = (
            "bigram",
            "d-3-gram A",
            "d-3-gram B",
            "d-3-gram EM",
            "trigram",
            "trigram + distance-3 bigram",
            "LMA",
        )
        models = {name: self.models[name] for name in names} | {
            "d-3-gram annealed on errors": annealed
        }
        scores = {name: self.notebook.errors(name, trial, model) for name, model in models.items()}
        self.findings.add_errors(f"Word errors on {trial.description}", scores, "bigram")
        for claim, baseline, system in (
            ("The d-3-gram makes fewer errors than a bigram", "bigram", "d-3-gram B"),
            ("Annealing on errors beats weights B", "d-3-gram B", "d-3-gram annealed on errors"),
            ("A distance-3 bigram helps the trigram", "trigram", "trigram + distance-3 bigram"),
        ):
            self.findings.judge_errors(claim, scores[baseline]["test"], scores[system]["test"])
