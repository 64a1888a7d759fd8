"""The Broadcast News paper's tables 1 to 4, on phrases. M is the order of an n-gram, as there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from ... import lm
from .findings import Cell, Findings
from .notebook import Notebook
from .text_figures import TextFigure, judge_on_text
from .text_sizes import MARKER_COUNT, running_words
from .trials import Trial

# The paper's figures. Tables 1 and 3 have, for each number of phrases, the perplexity of each order
# from 1 on. Table 2 has the word errors of orders 2 to 4, and table 4 each phrase's rank.
_PAPER_PERPLEXITIES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        0: (738.0, 113.0, 60.8, 52.6, 50.4),
        226: (562.6, 100.0, 56.4, 51.0, 50.3),
        3831: (382.0, 80.3, 55.8, 53.6, 53.2),
    },
    3: {0: (1026.4, 257.1, 180.0), 330: (841.2, 235.4, 172.7)},
}
_TABLE_2 = {0: {2: 8.2, 3: 7.0, 4: 6.9}, 226: {2: 7.7, 3: 6.1, 4: 6.0}}
_TABLE_4 = {
    "in the": 14,
    "of the": 17,
    "on the": 45,
    "to the": 46,
    "and the": 64,
    "you know": 70,
    "for the": 76,
    "to be": 79,
    "I think": 81,
    "that the": 88,
}
_PAPER_WORDS_IN_A_UNIT = {0: 1.0, 226: 1.13, 3831: 1.35, 330: 1.16}


def perplexity_per_word(
    model: lm.LanguageModel, phrases: lm.Phrases, text: lm.Text, jobs: int | None
) -> TextFigure:
    """The perplexity per word of a model of phrases. As in the paper, the text is cut one way."""
    return TextFigure.perplexity(model, text, jobs, units=phrases.segment(text, jobs=jobs))


@dataclass(frozen=True)
class PhraseTables:
    """Each method adds a table to the findings. Texts and phrases are made only if needed."""

    findings: Findings
    notebook: Notebook
    jobs: int | None

    def perplexity_table(
        self,
        number: int,
        corpus_name: str,
        train: Callable[[], lm.Text],
        test: lm.Text,
        all_phrases: Callable[[], lm.Phrases],
    ) -> None:
        """Table 1 or table 3: perplexity by order and by the number of phrases."""
        papers = _PAPER_PERPLEXITIES[number]
        orders = range(1, len(papers[0]) + 1)

        @lru_cache(maxsize=1)
        def units(count: int) -> lm.Text:
            return all_phrases().first(count).segment(train(), jobs=self.jobs)

        def perplexity(count: int, order: int) -> TextFigure:
            def measure() -> TextFigure:
                model = lm.train_ngram(units(count), order, jobs=self.jobs)
                phrases = all_phrases().first(count)
                return perplexity_per_word(model, phrases, test.over(train().vocabulary), self.jobs)

            return self.notebook.figure(f"table {number} {count} {order}", measure)

        def words_in_a_unit(count: int) -> Cell:
            def measure() -> float:
                return running_words(train()) / running_words(units(count))

            return float(self.notebook.value(f"unit length {number} {count}", measure))

        headings = [""]
        columns: list[list[Cell]] = [[*(f"M={order}" for order in orders), "words in a unit"]]
        for count in papers:
            headings += [f"{count:,} phrases", f"the paper's, {count:,}"]
            ours = [*(perplexity(count, order).value for order in orders), words_in_a_unit(count)]
            columns += [ours, [*papers[count], _PAPER_WORDS_IN_A_UNIT[count]]]
        title = f"Table {number}: perplexity of {corpus_name}, with phrases"
        self.findings.add_table(title, headings, list(zip(*columns, strict=True)))

        bigram = orders.index(2)
        for count in list(papers)[1:]:
            cut = 1 - papers[count][bigram] / papers[0][bigram]
            claim = f"{count:,} phrases cut the bigram's perplexity by {cut:.0%}"
            before = perplexity(0, 2)
            judge_on_text(self.findings, claim, "perplexity", before, perplexity(count, 2), cut)

    def error_table(
        self, trials: Mapping[int, Trial], train: Callable[[], lm.Text], phrases: lm.Phrases
    ) -> None:
        """Table 2. `trials` has the lattices of the systems by their number of phrases, 0 first."""

        def train_model(count: int, order: int) -> lm.LanguageModel:
            if count:
                return lm.train_phrase_model(train(), phrases, order, jobs=self.jobs)
            return lm.train_ngram(train(), order, jobs=self.jobs)

        orders = (2, 3, 4)
        scores = {}
        papers = {}
        for order in orders:
            for count, trial in trials.items():
                name = f"M={order} + phrases" if count else f"M={order}"
                model = partial(train_model, count, order)
                scores[name] = self.notebook.errors(f"table 2 {count} {order}", trial, model)
                papers[name] = _TABLE_2[count][order]
        title = (
            f"Table 2: word errors with {len(phrases):,} phrases in the lexicon, "
            "in acoustic training and in both passes"
        )
        self.findings.add_errors(title, scores, "M=2", papers)
        for order in orders:
            self.findings.judge_errors(
                f"Phrases cut the errors of M={order} by about 10%",
                scores[f"M={order}"]["test"],
                scores[f"M={order} + phrases"]["test"],
                cut=0.1,
            )

    def commonest_table(self, train: lm.Text, phrases: lm.Phrases) -> None:
        """Table 4: the commonest phrases, with their ranks among words and phrases together."""
        units = phrases.segment(train)
        by_count = MARKER_COUNT + np.argsort(-units.counts()[MARKER_COUNT:], kind="stable")
        ranked = [units.vocabulary[id] for id in by_count]
        ours = [
            (" ".join(phrases.units[name]), rank)
            for rank, name in enumerate(ranked, 1)
            if name in phrases.units
        ]
        rows: list[list[Cell]] = [
            [*own, *paper] for own, paper in zip(ours, _TABLE_4.items(), strict=False)
        ]
        longest = " ".join(max([(), *phrases.units.values()], key=lambda words: len(words)))
        self.findings.add_table(
            "Table 4: the commonest phrases of the speeches",
            ("phrase", "rank among all units", "the paper's phrase", "its rank"),
            rows,
            [f"The longest is: {longest}."],
        )
