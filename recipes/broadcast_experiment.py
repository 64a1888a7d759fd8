"""Klakow et al.'s nine tables on our corpora, and then the stack that is built on all five papers.

For perplexity, the target domain is the State of the Union speeches, whose latest twentieth stands for the paper's
acoustic transcripts. For word errors it is the books, with the training speech's own transcripts.
"""

import gc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial
from os import PathLike
from pathlib import Path

from .. import acoustic, core, decoder, eval, lm
from .common import phrase_tables
from .common.findings import Cell, Findings
from .common.notebook import Notebook
from .common.stack_tables import context_table, stack_table
from .common.trials import Trial, decoded_trial, kaldi_trial, speech_of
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
_FIRST_PASS_CUTOFFS, _SMALL_VOCABULARY = (0, 3), 5000
Papers = Mapping[str, tuple[float, float | None]]  # each model's perplexity and errors
_TABLE_5: Papers = {
    "M=2 remote": (395.2, 43.4),
    "M=2 remote, adapted": (313.4, 43.0),
    "M=2 target": (241.9, 42.0),
    "M=2 target + transcripts": (239.0, 41.8),
    "M=2 target + transcripts + remote, adapted": (224.3, 41.2),
}
_TABLE_6 = {
    "M=4": 0.179,
    "M=4 adapted": 0.184,
    "M=3": 0.102,
    "M=3 adapted": 0.414,
    "d=2 adapted": 0.040,
    "d=3 adapted": 0.081,
}
_TABLE_7 = (0.801, 0.150, 0.032, 0.017)
_TABLE_8: Papers = {
    "M=3 target + transcripts": (175.0, 39.4),
    "M=3 all": (152.5, 38.6),
    "M=4 target": (171.0, None),
    "M=4 all": (147.7, None),
}
_TABLE_9 = {
    "M=2 target": 215.7,
    "M=2 target + transcripts + remote, adapted": 195.9,
    "M=3 target": 149.9,
}
_TABLE_9 |= {
    "M=3 target + transcripts": 146.6,
    "M=3 all": 127.4,
    "M=4 target": 144.4,
    "M=4 all": 125.8,
}


def broadcast_news(
    out: str | PathLike[str], data: str | PathLike[str], *, jobs: int | None = None
) -> Findings:
    """Run it in the folder `out`, which also gets the tuned stacks. It trains two acoustic models."""
    out, data, findings = Path(out), Path(data), Findings("The Broadcast News models")
    findings.notes.append(
        "The paper's figures are on American broadcast news and newspapers, and were not measured here."
    )
    files = {name: needed_file(data / "text", f"{name}.txt") for name in _FILES}
    study = _Study(data, out, files, findings, Notebook(out / "notes", files), jobs)
    with core.claimed(out):
        plain = study.own_trial(None)
        study.phrase_tables(plain)
        study.corpus_tables(plain)
        study.stack_tables(plain)
        findings.save(out)
    return findings


@dataclass
class _Study:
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
        parts = [
            "train",
            "dev",
            "test",
            *(["test-other"] if (self.data / "librispeech/test-other").is_dir() else []),
        ]
        self.speech = speech_of(self.data, self.findings.skipped, *parts)

    @cached_property
    def speeches(self) -> Setting:
        whole = self.text("speeches-train")
        cut = len(whole) - len(whole) // 20
        target = whole.part(0, cut).over(VOCABULARY_SIZE)
        remote = {
            name: self.text(f"{name}-train").over(target.vocabulary)
            for name in ("books", "reports", "news")
        }
        latest, dev = (
            text.over(target.vocabulary)
            for text in (whole.part(cut, len(whole)), self.text("speeches-dev"))
        )
        return Setting(target, latest, remote, dev, self.jobs)

    @cached_property
    def read_speech(self) -> Setting:
        words = self.books().vocabulary
        remote = {
            name: self.text(f"{name}-train").over(words) for name in ("speeches", "reports", "news")
        }
        return Setting(
            self.books(),
            self.transcripts("train").over(words),
            remote,
            self.transcripts("dev").over(words),
            self.jobs,
        )

    def transcripts(self, part: str) -> lm.Text:
        return lm.Text.of(self.speech[part].transcripts.values())

    def phrases(self, name: str, text: Callable[[], lm.Text], count: int) -> lm.Phrases:
        def find(path: Path) -> None:
            lm.find_phrases(text(), count, jobs=self.jobs).write(path)

        return lm.Phrases.read(
            core.Stages(self.out / "phrases").run(f"{name}.txt", find, self.files, count).path
        )

    def own_trial(self, phrases: lm.Phrases | None) -> Trial:
        """Train a speaker-adapted GMM, with or without phrases in its lexicon, and decode with a bigram."""
        name, train = "phrases" if phrases else "words", self.speech["train"]
        lexicon = acoustic.Lexicon.read(needed_file(self.data, "lexicon.txt"))
        if phrases:
            train, lexicon = (
                acoustic.corpus_with_phrases(train, phrases),
                acoustic.lexicon_with_phrases(lexicon, phrases),
            )
        training = acoustic.train(train, lexicon, self.out / f"am-{name}", jobs=self.jobs)
        self.findings.skipped += (
            each for each in training.skipped if each not in self.findings.skipped
        )

        @cache
        def recogniser() -> decoder.Recogniser:
            if phrases:
                return decoder.Recogniser(
                    training.model,
                    lm.train_phrase_model(
                        self.books(), phrases, 2, None, _FIRST_PASS_CUTOFFS, jobs=self.jobs
                    ),
                )
            return decoder.Recogniser(
                training.model,
                lm.train_ngram(self.books(), 2, None, _FIRST_PASS_CUTOFFS, jobs=self.jobs),
            )

        parts = {part: corpus for part, corpus in self.speech.items() if part != "train"}
        source, stages = (
            [training.key, self.files["books-train"], self.files["vocab-40k"]],
            core.Stages(self.out / f"lattices-{name}"),
        )
        return decoded_trial(
            "our speaker-adapted GMM's lattices",
            parts,
            recogniser,
            source,
            stages,
            self.findings.skipped,
            self.jobs,
        )

    def phrase_tables(self, plain: Trial) -> None:
        shared, small = (
            (self.findings, self.notebook, self.jobs),
            cache(lambda: self.books().over(_SMALL_VOCABULARY)),
        )
        many = partial(self.phrases, "books-5k", small, 3831)
        phrase_tables.perplexity_table(
            1, "the books over 5,000 words", small, self.text("books-test"), many, *shared
        )
        few = many().first(226)
        phrase_tables.error_table({0: plain, 226: self.own_trial(few)}, self.books, few, *shared)
        phrase_tables.perplexity_table(
            3,
            "the speeches",
            lambda: self.speeches.target,
            self.text("speeches-test"),
            self.speech_phrases,
            *shared,
        )
        phrase_tables.commonest_table(self.speeches.target, self.speech_phrases(), self.findings)

    def speech_phrases(self) -> lm.Phrases:
        return self.phrases("speeches", lambda: self.speeches.target, 330)

    def perplexity(self, name: str) -> float:
        return self.notebook.perplexity(
            name, self.speeches.models[name], self.text("speeches-test"), self.jobs
        ).ppl

    def corpus_tables(self, trial: Trial) -> None:
        findings, lower = self.findings, self.findings.judge_lower
        errors = self._perplexity_and_errors("Table 5: adaptation of bigrams", _TABLE_5, trial)
        self._weight_tables()
        errors |= self._perplexity_and_errors("Table 8: all corpora together", _TABLE_8, trial)
        self._final_table()
        (remote, adapted, *_), (near, everything, *_) = _TABLE_5, _TABLE_8
        lower(
            "FMA cuts a remote bigram's perplexity by 21%",
            "perplexity",
            self.perplexity(remote),
            self.perplexity(adapted),
            0.21,
        )
        findings.judge_errors("FMA cuts its errors by 1%", errors[remote], errors[adapted], 0.009)
        lower(
            "All corpora cut the trigram's perplexity by 13%",
            "perplexity",
            self.perplexity(near),
            self.perplexity(everything),
            0.13,
        )
        findings.judge_errors(
            "All corpora cut the trigram's errors by 2%", errors[near], errors[everything], 0.02
        )

    def _perplexity_and_errors(
        self, title: str, papers: Papers, trial: Trial
    ) -> dict[str, eval.Score]:
        scores = {
            name: self.notebook.errors(name, trial, self.read_speech.models[name])
            for name in papers
        }
        rows: list[list[Cell]] = [
            [
                name,
                self.perplexity(name),
                papers[name][0],
                *(score.wer for score in scores[name].values()),
                papers[name][1],
            ]
            for name in papers
        ]
        columns = (
            "model",
            "perplexity",
            "the paper's perplexity",
            *(f"errors, {part}" for part in trial.found),
            "the paper's errors",
        )
        note = "For perplexity the target is the speeches and the books are remote; for errors, the reverse."
        self.findings.add_table(title, columns, rows, [note])
        return {name: found["test"] for name, found in scores.items()}

    def _weight_tables(self) -> None:
        whole = self.notebook.value("weights", lambda: self.speeches.models["M=4 all"]().describe())
        for title, names, weights, papers in (
            (
                "Table 6: weights inside the model of the books",
                _TABLE_6,
                whole["parts"][1]["weights"],
                _TABLE_6.values(),
            ),
            (
                "Table 7: weights of the corpora, for the speeches",
                ["speeches", *self.speeches.remote],
                whole["weights"],
                _TABLE_7,
            ),
        ):
            rows = [
                [name, f"{weight:.3f}", f"{paper:.3f}"]
                for name, weight, paper in zip(names, weights, papers, strict=True)
            ]
            self.findings.add_table(title, ("part", "weight", "the paper's"), rows)

    def _final_table(self) -> None:
        phrases, test = self.speech_phrases(), self.text("speeches-test")
        setting, words = (
            cache(lambda: self.speeches.with_phrases(phrases)),
            self.speeches.target.vocabulary,
        )

        def measure(name: str) -> float:
            return phrase_tables.per_word(
                setting().models[name](), phrases, test.over(words), self.jobs
            )

        rows: list[list[Cell]] = [
            ["M=2 target, without phrases", self.perplexity("M=2 target"), 236.3]
        ]
        rows += (
            [name, self.notebook.value(f"table 9 {name}", partial(measure, name)), paper]
            for name, paper in _TABLE_9.items()
        )
        self.findings.add_table(
            "Table 9: perplexity of the speeches, with phrases",
            ("model", "perplexity", "the paper's"),
            rows,
        )

        whole = self.text("speeches-train")
        latest = whole.part(len(self.speeches.target), len(whole))
        cases: list[tuple[str, lm.Text, core.Vocabulary, float | None]] = [
            ("speeches", test, words, 0.49),
            (
                "speeches, with the transcripts' words added",
                test,
                core.Vocabulary([*words, *(word for each in latest for word in each)]),
                0.48,
            ),
            *(
                (f"speech, {part}", self.transcripts(part), self.books().vocabulary, None)
                for part in list(self.speech)[2:]
            ),
        ]
        rows = [
            [
                name,
                len(known) - 4,
                100
                * float(text.over(known).counts()[known.id("<unk>")])
                / (len(text.words) - 2 * len(text)),
                paper,
            ]
            for name, text, known, paper in cases
        ]
        self.findings.add_table(
            "Words outside the vocabulary",
            ("test set", "vocabulary", "percent", "the paper's"),
            rows,
        )

    def stack_tables(self, own: Trial) -> None:
        def train(path: Path) -> None:
            lm.save(lm.train_stack(self.books(), self.text("books-dev"), jobs=self.jobs), path)

        del self.speeches, self.read_speech  # their models take gigabytes
        gc.collect()
        trained, kaldis = (
            core.Stages(self.out).run("books.stack", train, self.files),
            kaldi_trial(self.data, self.jobs),
        )
        if kaldis:
            stack_table(
                kaldis,
                trained,
                self.text("books-dev"),
                self.out / "kaldi-lattices.stack",
                (0.18, 0.13),
                self.findings,
                self.notebook,
            )
        stack_table(
            own,
            trained,
            self.text("books-dev"),
            self.out / "own-lattices.stack",
            (0.2, None),
            self.findings,
            self.notebook,
        )
        context_table(
            kaldis or own, trained, self.books, self.text("books-dev"), self.findings, self.notebook
        )
