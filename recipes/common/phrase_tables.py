"""The Broadcast News paper's tables 1 to 4, on phrases."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ... import lm
from .findings import Cell, Findings
from .notebook import Notebook
from .trials import Trial

_TABLE_1 = {
    0: (738.0, 113.0, 60.8, 52.6, 50.4),
    226: (562.6, 100.0, 56.4, 51.0, 50.3),
    3831: (382.0, 80.3, 55.8, 53.6, 53.2),
}
_TABLE_2 = {0: (8.2, 7.0, 6.9), 226: (7.7, 6.1, 6.0)}
_TABLE_3 = {0: (1026.4, 257.1, 180.0), 330: (841.2, 235.4, 172.7)}
_TABLE_4 = {
    "in the": 14,
    "of the": 17,
    "on the": 45,
    "to the": 46,
    "and the": 64,
    "you know": 70,
    "for the": 76,
}
_TABLE_4 |= {"to be": 79, "I think": 81, "that the": 88}
_MEAN_LENGTHS = {0: 1.0, 226: 1.13, 3831: 1.35, 330: 1.16}
Phrases = Callable[[], lm.Phrases]


def per_word(
    model: lm.LanguageModel, phrases: lm.Phrases, text: lm.Text, jobs: int | None
) -> float:
    """A model of units' perplexity for each word, as in the paper: on the one way that the joins cut the text."""
    costs = lm.word_costs(model, phrases.segment(text, jobs=jobs), jobs=jobs)
    return math.exp(costs.sum(dtype=np.float64) / (len(text.words) - len(text)))


def perplexity_table(
    number: int,
    name: str,
    train: Callable[[], lm.Text],
    test: lm.Text,
    found: Phrases,
    findings: Findings,
    notebook: Notebook,
    jobs: int | None,
) -> None:
    """Table 1 or table 3."""
    papers = _TABLE_1 if number == 1 else _TABLE_3

    def measure(count: int) -> list[float]:
        phrases = found().first(count)
        units, known = phrases.segment(train(), jobs=jobs), test.over(train().vocabulary)
        length = (len(train().words) - 2 * len(units)) / (len(units.words) - 2 * len(units))
        orders = range(1, len(papers[0]) + 1)
        return [
            *(
                per_word(lm.train_ngram(units, order, jobs=jobs), phrases, known, jobs)
                for order in orders
            ),
            length,
        ]

    ours = {
        count: notebook.value(f"table {number} {count}", partial(measure, count))
        for count in papers
    }
    labels = [*(f"M={order}" for order in range(1, len(papers[0]) + 1)), "words in a unit"]
    rows: list[list[Cell]] = [
        [
            label,
            *(
                each
                for count in papers
                for each in (ours[count][row], (*papers[count], _MEAN_LENGTHS[count])[row])
            ),
        ]
        for row, label in enumerate(labels)
    ]
    columns = [
        "",
        *(each for count in papers for each in (f"{count:,} phrases", f"the paper's, {count:,}")),
    ]
    findings.add_table(f"Table {number}: perplexity of {name}, with phrases", columns, rows)
    for count in list(papers)[1:]:
        cut = 1 - papers[count][1] / papers[0][1]
        claim = f"{count:,} phrases cut the bigram's perplexity by {cut:.0%}"
        findings.judge_lower(claim, "perplexity", ours[0][1], ours[count][1], cut)


def error_table(
    trials: dict[int, Trial],
    train: Callable[[], lm.Text],
    phrases: lm.Phrases,
    findings: Findings,
    notebook: Notebook,
    jobs: int | None,
) -> None:
    """Table 2. `trials` has the lattices of the system without phrases, and of the one trained with them."""

    def model(count: int, order: int) -> lm.LanguageModel:
        return (
            lm.train_phrase_model(train(), phrases, order, jobs=jobs)
            if count
            else lm.train_ngram(train(), order, jobs=jobs)
        )

    scores = {
        (count, order): notebook.errors(
            f"table 2 {count} {order}", trial, partial(model, count, order)
        )
        for order in (2, 3, 4)
        for count, trial in trials.items()
    }
    named = {
        f"M={order}{' + phrases' * bool(count)}": found for (count, order), found in scores.items()
    }
    papers = dict(zip(named, (_TABLE_2[count][order - 2] for count, order in scores), strict=True))
    title = f"Table 2: word errors with {len(phrases):,} phrases in the lexicon, in acoustic training and in both passes"
    findings.add_errors(title, named, "M=2", papers)
    for order in (2, 3, 4):
        before, after = (scores[count, order]["test"] for count in trials)
        findings.judge_errors(
            f"Phrases cut the errors of M={order} by about 10%", before, after, 0.1
        )


def commonest_table(train: lm.Text, phrases: lm.Phrases, findings: Findings) -> None:
    units = phrases.segment(train)
    counts = units.counts()
    ranked = [units.vocabulary[id] for id in 4 + np.argsort(-counts[4:], kind="stable")]
    ours = [
        (" ".join(phrases.units[name]), rank)
        for rank, name in enumerate(ranked, 1)
        if name in phrases.units
    ]
    rows: list[list[Cell]] = [
        [*own, *paper] for own, paper in zip(ours, _TABLE_4.items(), strict=False)
    ]
    longest = " ".join(max([(), *phrases.units.values()], key=lambda words: len(words)))
    columns = "phrase", "rank among all units", "the paper's phrase", "its rank"
    findings.add_table(
        "Table 4: the commonest phrases of the speeches",
        columns,
        rows,
        [f"The longest is: {longest}."],
    )
