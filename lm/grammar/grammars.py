"""Kilian and Class's models for a dialogue step that has no training text: SynBi, SynBiTri, Lex_LM and the loop.

Each is a deterministic automaton. A search reads it as a bigram over numbered copies of words, where a copy is a word
together with the state that it leads to.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...core.arrays import F32, F64, I32, I64, frozen, offsets_of
from ...core.errors import InputError, StrPath
from ...core.io import store
from ...core.io.files import plain_suffix
from ...core.io.tables import listed_entries
from ...core.io.text import read_text
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN, Vocabulary
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..text.text import TextSource, as_text
from ..vocabulary_map import word_ids
from .automata import (
    END,
    MOST_STEPS,
    Deterministic,
    is_finite,
    normalised,
    prefix_tree,
    with_shared_endings,
)
from .detection import GRAMMAR_SUFFIXES, is_jsgf
from .jsgf import compile_jsgf

History = tuple[str, ...]
Counts = dict[History, dict[str, float]]
_START, _DEAD = BOS, 0


@dataclass(frozen=True, eq=False, repr=False)
class Templates:
    """The sentences that a dialogue step expects, with their probabilities."""

    _rows: Deterministic

    @classmethod
    def read(cls, path: StrPath, rule: str | None = None) -> "Templates":
        """From a JSGF file, or from a list with a sentence on each line. By default all public rules count."""
        text = read_text(path)
        if is_jsgf(text) or plain_suffix(path) in GRAMMAR_SUFFIXES:
            return cls(compile_jsgf(text, path, rule))
        if rule:
            raise InputError(f"this is a plain list, so it has no rule {rule}", path)
        return cls.of(row["name"] for _, row in listed_entries(text, path))

    @classmethod
    def parse(
        cls, jsgf: str, rule: str | None = None, *, path: StrPath | None = None
    ) -> "Templates":
        """From JSGF text. `path` is where it came from, for messages and for imports."""
        return cls(compile_jsgf(jsgf, path, rule))

    @classmethod
    def of(
        cls, sentences: Iterable[str | Sequence[str]], weights: Iterable[float] | None = None
    ) -> "Templates":
        """From lines or lists of words, by default all equally likely."""
        sentences = [sentences] if isinstance(sentences, str) else sentences
        said = [(each if isinstance(each, str) else " ".join(each)).split() for each in sentences]
        said = [[word for word in words if word.lower() not in MARKERS] for words in said]
        shares = [1.0] * len(said) if weights is None else list(weights)
        if len(shares) != len(said) or not all(0 < share < np.inf for share in shares):
            raise InputError("expected a positive weight for each sentence")
        return cls(prefix_tree(zip(said, shares, strict=True)))


TemplateSource = Templates | StrPath


class GrammarModel(LanguageModel):
    """It forbids all but its own sentences, and gives `<unk>` nothing. State 0 follows a forbidden word; 1 is first."""

    kind: ClassVar[str] = "grammar"
    is_bigram, history, merges_exactly = True, None, True

    def __init__(
        self, vocabulary: Vocabulary, offsets: I64, words: I32, weights: F64, targets: I32
    ) -> None:
        """The arcs of state s, sorted by word, are those from offsets[s] up to offsets[s + 1]."""
        self.vocabulary, self.offsets, self.words = vocabulary, offsets, words
        self.weights, self.targets = weights, targets
        self._sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        self._keys = self._sources * len(vocabulary) + words
        self._costs = np.log(np.bincount(self._sources, weights)[self._sources] / weights).astype(
            np.float32
        )

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        return _GrammarScorer(self, vocabulary)

    def bigram_table(self) -> BigramTable:
        return self._copies

    @cached_property
    def _copies(self) -> BigramTable:
        states, markers = len(self.offsets) - 1, np.arange(len(MARKERS))
        arcs = self.words.astype(np.int64) * states + np.where(
            self.words == EOS, _DEAD, self.targets
        )
        copies, units = np.unique(np.append(markers * states, arcs), return_inverse=True)
        never = np.full(len(copies), np.inf), np.full(states, np.inf)
        return BigramTable.of(
            *never, self.offsets, units[len(MARKERS) :], self._costs, *np.divmod(copies, states)
        )

    def describe(self) -> dict[str, object]:
        return super().describe() | {"states": len(self.offsets) - 2, "arcs": len(self.words)}

    def content(self, compact: bool) -> store.Content:
        arcs = {name: getattr(self, name) for name in ("offsets", "words", "weights", "targets")}
        return {"vocabulary": self.vocabulary.to_array(), **arcs}

    @classmethod
    def from_content(cls, content: store.Content) -> "GrammarModel":
        return cls(*_checked_arcs(content))

    def __repr__(self) -> str:
        return f"<{self.kind} of {len(self.offsets) - 2:,} states and {len(self.words):,} arcs>"


class SynBiTri(GrammarModel):
    """The first `k` words follow the templates exactly, and the rest an unsmoothed trigram of the later places."""

    kind = "synbitri"
    k: int
    _histories: Sequence[History]

    @classmethod
    def of(cls, counts: Counts, k: int) -> "SynBiTri":
        numbers = {history: number for number, history in enumerate(counts)}
        rows = [
            {
                word: (count, 0 if word == END else numbers[_after(history, word, k)])
                for word, count in row.items()
            }
            for history, row in counts.items()
        ]
        model = cls(*_arcs(rows))
        model.k, model._histories = k, list(counts)
        return model

    def refined(self, utterances: TextSource, prior: float = 100.0) -> "SynBiTri":
        """With the counts of real utterances added, whatever they say. All that it has seen counts as `prior` more."""
        if not 0 < prior < np.inf:
            raise InputError(f"the prior must be a positive number of utterances, not {prior}")
        scale = prior / self.weights[: self.offsets[_START + 1]].sum()
        counts: Counts = {history: {} for history in self._histories}
        for state, word, count in zip(
            self._sources.tolist(), self.words.tolist(), self.weights.tolist(), strict=True
        ):
            counts[self._histories[state - _START]][self.vocabulary[word]] = count * scale
        for sentence in as_text(utterances):
            history = self._histories[0]
            for word in (
                *(
                    self.vocabulary.spelled(word) or word
                    for word in sentence
                    if word != MARKERS[UNKNOWN]
                ),
                END,
            ):
                row = counts.setdefault(history, {})
                row[word], history = row.get(word, 0) + 1, _after(history, word, self.k)
        return SynBiTri.of(counts, self.k)

    def describe(self) -> dict[str, object]:
        return super().describe() | {"k": self.k}

    def content(self, compact: bool) -> store.Content:
        return {**super().content(compact), "k": self.k}

    @classmethod
    def from_content(cls, content: store.Content) -> "SynBiTri":
        model = cls(*_checked_arcs(content))
        model.k = int(content["k"])
        histories, waiting = {_START: _first_history(model.k)}, [_START]
        for state in waiting:
            for arc in range(*model.offsets[state : state + 2]):
                if model.words[arc] != EOS and (after := int(model.targets[arc])) not in histories:
                    histories[after] = _after(
                        histories[state], model.vocabulary[model.words[arc]], model.k
                    )
                    waiting.append(after)
        model._histories = [histories[state] for state in range(_START, len(model.offsets) - 1)]
        return model


def synbi(templates: TemplateSource) -> GrammarModel:
    """The model of exactly the templates' sentences."""
    return GrammarModel(*_arcs(with_shared_endings(_rows_of(templates))))


def lex_lm(templates: TemplateSource) -> GrammarModel:
    """The whole list as a prefix tree, with equal endings shared. That is the SynBi of finitely many sentences."""
    if not is_finite(rows := _rows_of(templates)):
        path = None if isinstance(templates, Templates) else templates
        raise InputError(
            "a grammar with repeats has endlessly many sentences, so it is no list; make a SynBi",
            path,
        )
    return synbi(Templates(rows))


def synbitri(templates: TemplateSource, k: int = 2) -> SynBiTri:
    """From the counts that the templates' sentences give on average."""
    if k < 0:
        raise InputError(f"k is a number of words, and cannot be {k}")
    rows, steps = _rows_of(templates), 0
    counts: Counts = defaultdict(lambda: defaultdict(float))
    front, seen = {(0, _first_history(k)): 1.0}, set[tuple[int, History]]()
    while front:
        following: defaultdict[tuple[int, History], float] = defaultdict(float)
        for (state, history), mass in front.items():
            if mass > 1e-9 or (state, history) not in seen:
                seen.add((state, history))
                for word, (share, after) in rows[state].items():
                    counts[history][word] += max(mass * share, 1e-30)
                    if word != END:
                        following[after, _after(history, word, k)] += mass * share
                if (
                    steps := steps + len(rows[state]) * (1 + len(history) // 8)
                ) > MOST_STEPS or len(following) > 3e6:
                    raise InputError(
                        "the templates have too many beginnings or trigrams; lower k, or make a SynBi"
                    )
        front = following
    return SynBiTri.of(counts, k)


def word_loop(words: Iterable[str]) -> GrammarModel:
    """Any of the words, or the end, with equal chances at every step: the paper's no_LM."""
    listed = Vocabulary(words).words[len(MARKERS) :]
    if not listed:
        raise InputError("a loop needs at least one word")
    return GrammarModel(*_arcs([normalised(dict.fromkeys((*listed, END), (1.0, 0)))]))


def _rows_of(templates: TemplateSource) -> Deterministic:
    return (
        Templates.read(templates) if isinstance(templates, str | os.PathLike) else templates
    )._rows


def _first_history(k: int) -> History:
    return ("", MARKERS[BOS]) if k else (MARKERS[BOS],)


def _after(history: History, word: str, k: int) -> History:
    """Before the kth word a history is "" and the whole sentence so far; from then on, the last two words."""
    return (*history, word) if not history[0] and len(history) <= k else (history[-1], word)


def _arcs(rows: Deterministic) -> tuple[Vocabulary, I64, I32, F64, I32]:
    vocabulary, lengths = (
        Vocabulary(sorted({word for row in rows for word in row})),
        [0, *map(len, rows)],
    )
    words = vocabulary.ids(word for row in rows for word in row)
    order = np.lexsort((words, np.repeat(np.arange(len(lengths)), lengths)))
    weights, targets = np.array([arc for row in rows for arc in row.values()])[order].T
    weights, targets = (
        frozen(np.maximum(weights, 1e-30), np.float64),
        frozen(targets + _START, np.int32),
    )
    return vocabulary, offsets_of(lengths), words[order], weights, targets


def _checked_arcs(content: store.Content) -> tuple[Vocabulary, I64, I32, F64, I32]:
    vocabulary, offsets = (
        Vocabulary.from_array(content["vocabulary"]),
        frozen(content["offsets"], np.int64),
    )
    words, targets = (
        frozen(content[name], np.int32).reshape(offsets[-1]) for name in ("words", "targets")
    )
    weights, lengths = frozen(content["weights"], np.float64).reshape(offsets[-1]), np.diff(offsets)
    if not (
        not offsets[: _START + 1].any()
        and lengths[_START:].min() > 0
        and ((words == EOS) | ((words > UNKNOWN) & (words < len(vocabulary)))).all()
        and _START <= targets.min() <= targets.max() < len(lengths)
        and 0 < weights.min() <= weights.max() < np.inf
        and (
            np.diff(np.repeat(np.arange(len(lengths)), lengths) * len(vocabulary) + words) > 0
        ).all()
    ):
        raise ValueError("an arc of the grammar is out of place")
    return vocabulary, offsets, words, weights, targets


class _GrammarScorer(Scorer):
    def __init__(self, model: GrammarModel, vocabulary: Vocabulary) -> None:
        self.vocabulary, self._model, self._ids = (
            vocabulary,
            model,
            word_ids(model.vocabulary, vocabulary),
        )

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.full(len(contexts), _START, np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        model = self._model
        keys = states * len(model.vocabulary) + self._ids[words]
        arcs = np.minimum(np.searchsorted(model._keys, keys), len(model._keys) - 1)
        allowed = model._keys[arcs] == keys
        return np.where(allowed, model._costs[arcs], np.inf), np.where(
            allowed, model.targets[arcs], np.int64(_DEAD)
        )
