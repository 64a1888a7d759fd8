"""Klakow et al.'s nine tables on our corpora, and then the stack that is built on all five papers.

For perplexity, the target domain is the State of the Union speeches, whose latest twentieth stands
for the paper's acoustic transcripts. For word errors it is the books, with the training speech's
own transcripts. M is the order of an n-gram, as in the paper.
"""

import gc
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from .. import acoustic, core, decoder, eval, lm
from .common.findings import Cell, Findings
from .common.notebook import Notebook
from .common.phrase_tables import PhraseTables, perplexity_per_word
from .common.stack_tables import StackTables
from .common.text_figures import TextFigure, judge_on_text
from .common.text_sizes import running_words, vocabulary_size
from .common.trials import Trial, add_skipped, decoded_trial, kaldi_trial, speech_of
from .data.corpus_setting import Setting
from .data.material import VOCABULARY_SIZE, needed_file

_FILES = (
    "books-train",
    "books-dev",
    "books-test",
    "speeches-train",
    "speeches-dev",
    "speeches-test",
    "news-train",
    "reports-train",
    "vocab-40k",
)
_FIRST_PASS_CUTOFFS = (0, 3)
_SMALL_VOCABULARY = 5000


class _PaperRow(NamedTuple):
    perplexity: float
    errors: float | None = None


_TABLE_5 = {
    "M=2 remote": _PaperRow(395.2, 43.4),
    "M=2 remote, adapted": _PaperRow(313.4, 43.0),
    "M=2 target": _PaperRow(241.9, 42.0),
    "M=2 target + transcripts": _PaperRow(239.0, 41.8),
    "M=2 target + transcripts + remote, adapted": _PaperRow(224.3, 41.2),
}
_TABLE_6_WEIGHTS = {
    "M=4": 0.179,
    "M=4 adapted": 0.184,
    "M=3": 0.102,
    "M=3 adapted": 0.414,
    "d=2 adapted": 0.040,
    "d=3 adapted": 0.081,
}
_TABLE_7_WEIGHTS = (0.801, 0.150, 0.032, 0.017)
_TABLE_8 = {
    "M=3 target + transcripts": _PaperRow(175.0, 39.4),
    "M=3 all": _PaperRow(152.5, 38.6),
    "M=4 target": _PaperRow(171.0),
    "M=4 all": _PaperRow(147.7),
}
_TABLE_9_PERPLEXITIES = {
    "M=2 target": 215.7,
    "M=2 target + transcripts + remote, adapted": 195.9,
    "M=3 target": 149.9,
    "M=3 target + transcripts": 146.6,
    "M=3 all": 127.4,
    "M=4 target": 144.4,
    "M=4 all": 125.8,
}


def broadcast_news(
    out: str | PathLike[str], data: str | PathLike[str], *, jobs: int | None = None
) -> Findings:
    """Run the Broadcast News paper's experiments, which include training two acoustic models.

    Args:
        out: The folder for results, models and the tuned stacks. Whatever an earlier run finished
            there is not done again.
        data: A folder of speech and text, laid out as in docs/recipes.md.
        jobs: The number of threads. By default, all cores.

    Returns:
        The paper's nine tables and those of the stack, and a verdict on each claim.
    """
    out = Path(out)
    data = Path(data)
    findings = Findings("The Broadcast News models")
    findings.notes.append(
        "The paper's figures are on American broadcast news and newspapers, "
        "and were not measured here."
    )
    files = {name: needed_file(data / "text", f"{name}.txt") for name in _FILES}
    study = _Study(data, out, files, findings, Notebook(out / "notes", files), jobs)
    with core.claimed(out):
        trial = study.own_trial(phrases=None)
        study.phrase_tables(trial)
        study.corpus_tables(trial)
        study.stack_tables(trial)
        findings.save(out)
    return findings


@dataclass
class _Study:
    """The steps of the experiment, and the texts that they share, which are read on first use."""

    data: Path
    out: Path
    files: Mapping[str, Path]
    findings: Findings
    notebook: Notebook
    jobs: int | None

    def __post_init__(self) -> None:
        self.text: Callable[[str], lm.Text] = cache(lambda name: lm.read_text(self.files[name]))
        self.books: Callable[[], lm.Text] = cache(
            lambda: self.text("books-train").over(self.files["vocab-40k"])
        )
        self.test_parts = ["test"]
        if (self.data / "librispeech/test-other").is_dir():
            self.test_parts.append("test-other")
        self.speech = speech_of(self.data, self.findings.skipped, "train", "dev", *self.test_parts)

    def own_trial(self, phrases: lm.Phrases | None) -> Trial:
        """Train a speaker-adapted GMM, with or without phrases, and decode with a bigram."""
        name = "phrases" if phrases else "words"
        train = self.speech["train"]
        lexicon = acoustic.Lexicon.read(needed_file(self.data, "lexicon.txt"))
        if phrases:
            train = acoustic.corpus_with_phrases(train, phrases)
            lexicon = acoustic.lexicon_with_phrases(lexicon, phrases)
        training = acoustic.train(train, lexicon, self.out / f"am-{name}", jobs=self.jobs)
        add_skipped(self.findings.skipped, training.skipped)

        def bigram() -> lm.LanguageModel:
            books = self.books()
            cutoffs = _FIRST_PASS_CUTOFFS
            if phrases:
                return lm.train_phrase_model(books, phrases, 2, None, cutoffs, jobs=self.jobs)
            return lm.train_ngram(books, 2, None, cutoffs, jobs=self.jobs)

        return decoded_trial(
            "our speaker-adapted GMM's lattices",
            {part: self.speech[part] for part in ("dev", *self.test_parts)},
            lambda: decoder.Recogniser(training.model, bigram()),
            [training.key, self.files["books-train"], self.files["vocab-40k"]],
            core.Stages(self.out / f"lattices-{name}"),
            self.findings.skipped,
            self.jobs,
        )

    def phrase_tables(self, without_phrases: Trial) -> None:
        """Tables 1 to 4, with the paper's numbers of phrases."""
        tables = PhraseTables(self.findings, self.notebook, self.jobs)
        small_books = cache(lambda: self.books().over(_SMALL_VOCABULARY))
        book_phrases = partial(self._phrases, "books-5k", small_books, 3831)
        tables.perplexity_table(
            1, "the books over 5,000 words", small_books, self.text("books-test"), book_phrases
        )

        commonest = book_phrases().first(226)
        trials = {0: without_phrases, 226: self.own_trial(commonest)}
        tables.error_table(trials, self.books, commonest)

        test = self.text("speeches-test")
        tables.perplexity_table(
            3, "the speeches", lambda: self.speeches.target, test, self._speech_phrases
        )
        tables.commonest_table(self.speeches.target, self._speech_phrases())

    def corpus_tables(self, trial: Trial) -> None:
        """Tables 5 to 9, on adaptation and on combining corpora."""
        errors = self._perplexity_and_errors("Table 5: adaptation of bigrams", _TABLE_5, trial)
        self._weight_tables()
        errors |= self._perplexity_and_errors("Table 8: all corpora together", _TABLE_8, trial)
        self._table_9()
        self._unknown_word_table()

        def judge_perplexity(claim: str, baseline: str, system: str, cut: float) -> None:
            before = self._perplexity(baseline)
            judge_on_text(self.findings, claim, "perplexity", before, self._perplexity(system), cut)

        def judge_errors(claim: str, baseline: str, system: str, cut: float) -> None:
            self.findings.judge_errors(claim, errors[baseline], errors[system], cut)

        bigrams = ("M=2 remote", "M=2 remote, adapted")
        judge_perplexity("FMA cuts a remote bigram's perplexity by 21%", *bigrams, 0.21)
        judge_errors("FMA cuts its errors by 1%", *bigrams, 0.009)
        trigrams = ("M=3 target + transcripts", "M=3 all")
        judge_perplexity("All corpora cut the trigram's perplexity by 13%", *trigrams, 0.13)
        judge_errors("All corpora cut the trigram's errors by 2%", *trigrams, 0.02)

    def stack_tables(self, own: Trial) -> None:
        """The recommended stack part by part, on Kaldi's lattices if they are at hand, and ours."""
        del self.speeches, self.read_speech  # their models take gigabytes
        gc.collect()

        def train(path: Path) -> None:
            lm.save(lm.train_stack(self.books(), self.text("books-dev"), jobs=self.jobs), path)

        trained = core.Stages(self.out).run("books.stack", train, self.files)
        fourgram = cache(lambda: lm.train_ngram(self.books(), 4, jobs=self.jobs))
        dev_text = self.text("books-dev")
        tables = StackTables(trained, fourgram, dev_text, self.findings, self.notebook)
        kaldi = kaldi_trial(self.data, self.jobs)
        if kaldi:
            tables.part_table(kaldi, self.out / "kaldi-lattices.stack")
        tables.part_table(own, self.out / "own-lattices.stack")
        tables.context_table(kaldi or own, self.books)

    @cached_property
    def speeches(self) -> Setting:
        """The corpora for perplexity."""
        whole = self.text("speeches-train")
        cut = len(whole) - len(whole) // 20
        target = whole.part(0, cut).over(VOCABULARY_SIZE)
        words = target.vocabulary
        return Setting(
            target=target,
            transcripts=whole.part(cut, len(whole)).over(words),
            remote=self._remote_texts(["books", "reports", "news"], words),
            dev=self.text("speeches-dev").over(words),
            jobs=self.jobs,
        )

    @cached_property
    def read_speech(self) -> Setting:
        """The corpora for word errors."""
        words = self.books().vocabulary
        return Setting(
            target=self.books(),
            transcripts=self._transcripts("train").over(words),
            remote=self._remote_texts(["speeches", "reports", "news"], words),
            dev=self._transcripts("dev").over(words),
            jobs=self.jobs,
        )

    def _remote_texts(self, names: Sequence[str], words: core.Vocabulary) -> dict[str, lm.Text]:
        return {name: self.text(f"{name}-train").over(words) for name in names}

    def _transcripts(self, part: str) -> lm.Text:
        return lm.Text.of(self.speech[part].transcripts.values())

    def _phrases(self, name: str, text: Callable[[], lm.Text], count: int) -> lm.Phrases:
        def find(path: Path) -> None:
            lm.find_phrases(text(), count, jobs=self.jobs).write(path)

        stage = core.Stages(self.out / "phrases").run(f"{name}.txt", find, self.files, count)
        return lm.Phrases.read(stage.path)

    def _speech_phrases(self) -> lm.Phrases:
        return self._phrases("speeches", lambda: self.speeches.target, 330)

    def _perplexity(self, name: str) -> TextFigure:
        def measure() -> TextFigure:
            model = self.speeches.models[name]()
            return TextFigure.perplexity(model, self.text("speeches-test"), self.jobs)

        return self.notebook.figure(name, measure)

    def _perplexity_and_errors(
        self, title: str, papers: Mapping[str, _PaperRow], trial: Trial
    ) -> dict[str, eval.Score]:
        """Add a table of these models, and return their scores on the test set."""
        scores = {
            name: self.notebook.errors(name, trial, self.read_speech.models[name])
            for name in papers
        }
        rows: list[list[Cell]] = []
        for name, paper in papers.items():
            errors = [score.wer for score in scores[name].values()]
            perplexity = self._perplexity(name).value
            rows.append([name, perplexity, paper.perplexity, *errors, paper.errors])
        columns = (
            "model",
            "perplexity",
            "the paper's perplexity",
            *(f"errors, {part}" for part in trial.found),
            "the paper's errors",
        )
        note = (
            "For perplexity the target is the speeches and the books are remote; "
            "for errors, the reverse."
        )
        self.findings.add_table(title, columns, rows, [note])
        return {name: by_part["test"] for name, by_part in scores.items()}

    def _weight_tables(self) -> None:
        def add_table(
            title: str, names: Iterable[str], ours: Iterable[float], papers: Iterable[float]
        ) -> None:
            rows = [
                [name, f"{weight:.3f}", f"{paper:.3f}"]
                for name, weight, paper in zip(names, ours, papers, strict=True)
            ]
            self.findings.add_table(title, ("part", "weight", "the paper's"), rows)

        whole = self.notebook.value("weights", lambda: self.speeches.models["M=4 all"]().describe())
        books = whole["parts"][1]
        add_table(
            "Table 6: weights inside the model of the books",
            _TABLE_6_WEIGHTS,
            books["weights"],
            _TABLE_6_WEIGHTS.values(),
        )
        add_table(
            "Table 7: weights of the corpora, for the speeches",
            ["speeches", *self.speeches.remote],
            whole["weights"],
            _TABLE_7_WEIGHTS,
        )

    def _table_9(self) -> None:
        phrases = self._speech_phrases()
        with_phrases = cache(lambda: self.speeches.with_phrases(phrases))

        def measure(name: str) -> TextFigure:
            test = self.text("speeches-test").over(self.speeches.target.vocabulary)
            return perplexity_per_word(with_phrases().models[name](), phrases, test, self.jobs)

        rows: list[list[Cell]] = [
            ["M=2 target, without phrases", self._perplexity("M=2 target").value, 236.3]
        ]
        for name, paper in _TABLE_9_PERPLEXITIES.items():
            ours = self.notebook.figure(f"table 9 {name}", partial(measure, name)).value
            rows.append([name, ours, paper])
        title = "Table 9: perplexity of the speeches, with phrases"
        self.findings.add_table(title, ("model", "perplexity", "the paper's"), rows)

    def _unknown_word_table(self) -> None:
        def row(
            name: str, text: lm.Text, known: core.Vocabulary, paper: float | None = None
        ) -> list[Cell]:
            unknown = float(text.over(known).counts()[known.id("<unk>")])
            return [name, vocabulary_size(known), 100 * unknown / running_words(text), paper]

        test = self.text("speeches-test")
        words = self.speeches.target.vocabulary
        whole = self.text("speeches-train")
        latest = whole.part(len(self.speeches.target), len(whole))
        more_words = core.Vocabulary([*words, *(word for sentence in latest for word in sentence)])
        rows = [
            row("speeches", test, words, 0.49),
            row("speeches, with the transcripts' words added", test, more_words, 0.48),
        ]
        for part in self.test_parts:
            rows.append(row(f"speech, {part}", self._transcripts(part), self.books().vocabulary))
        columns = ("test set", "vocabulary", "percent", "the paper's")
        self.findings.add_table("Words outside the vocabulary", columns, rows)
