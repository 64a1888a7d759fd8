"""Kilian and Class's models for a step of a dialogue that has no training text.

Templates say what the step expects. From them come SynBi, which allows exactly their sentences, and
Lex_LM, which is the same for a finite list. The loop allows any words. `synbitri.py` has the model
in between. Making one takes time in proportion to its arcs.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError, StrPath
from ...core.io.files import plain_suffix
from ...core.io.tables import listed_entries
from ...core.io.text import read_text
from ...core.vocabulary import MARKERS, Vocabulary
from ...core.word_forms import canonical
from ..text.other_formats import refuse_other_formats
from .automata import END, Deterministic, is_finite, normalised, prefix_tree, with_shared_endings
from .detection import GRAMMAR_SUFFIXES, is_jsgf
from .jsgf import compile_jsgf
from .model import GrammarModel, arcs_of


@dataclass(frozen=True, eq=False, repr=False)
class Templates:
    """The sentences that a step of a dialogue expects, with their probabilities.

    `read`, `parse` and `of` make them, and `synbi`, `synbitri` and `lex_lm` make models of them.
    """

    _rows: Deterministic

    @classmethod
    def read(cls, path: StrPath, rule: str | None = None) -> "Templates":
        """Read templates from a file.

        Args:
            path: A JSGF grammar, or a list with a sentence on each line.
            rule: The grammar's rule to use. By default, all public rules count.
        """
        text = read_text(path)
        if is_jsgf(text) or plain_suffix(path) in GRAMMAR_SUFFIXES:
            return cls(compile_jsgf(text, path, rule))
        refuse_other_formats(text, path, "a JSGF grammar or a list of sentences")
        if rule:
            raise InputError(f"this is a plain list, so it has no rule {rule}", path)
        return cls.of(row["name"] for _, row in listed_entries(text, path))

    @classmethod
    def parse(
        cls, jsgf: str, rule: str | None = None, *, path: StrPath | None = None
    ) -> "Templates":
        """Make templates from the text of a grammar.

        Args:
            jsgf: The text.
            rule: The rule to use. By default, all public rules count.
            path: Where the text came from, for messages and for finding imports.
        """
        return cls(compile_jsgf(jsgf, path, rule))

    @classmethod
    def of(
        cls, sentences: Iterable[str | Sequence[str]], weights: Iterable[float] | None = None
    ) -> "Templates":
        """Make templates from sentences in memory.

        Args:
            sentences: Lines or lists of words.
            weights: A positive weight for each. By default, all are equally likely.
        """
        if isinstance(sentences, str):
            sentences = [sentences]
        word_lists = [_words_of(sentence) for sentence in sentences]
        shares = [1.0] * len(word_lists) if weights is None else list(weights)
        if len(shares) != len(word_lists) or not all(0 < share < np.inf for share in shares):
            raise InputError("expected a positive weight for each sentence")
        return cls(prefix_tree(zip(word_lists, shares, strict=True)))


TemplateSource = Templates | StrPath


def _words_of(sentence: str | Sequence[str]) -> list[str]:
    line = sentence if isinstance(sentence, str) else " ".join(sentence)
    return [word for word in canonical(line).split() if word.lower() not in MARKERS]


def automaton_of(templates: TemplateSource) -> Deterministic:
    """The automaton of some templates, which are read first if they are a path."""
    if isinstance(templates, str | os.PathLike):
        templates = Templates.read(templates)
    return templates._rows


def synbi(templates: TemplateSource) -> GrammarModel:
    """Make the model that allows exactly some sentences.

    Args:
        templates: `Templates`, or a file that holds a JSGF grammar or a list of sentences.

    Returns:
        A model for a search or for rescoring.

    Example:
        >>> from relattice import lm
        >>> model = lm.synbi(lm.Templates.parse("public <call> = call (ann | bob);"))
        >>> round(lm.perplexity(model, lm.Text.of(["call ann"])).ppl, 2)
        1.26
        >>> lm.perplexity(model, lm.Text.of(["ann call"])).ppl
        inf
    """
    return GrammarModel(*arcs_of(with_shared_endings(automaton_of(templates))))


def lex_lm(templates: TemplateSource) -> GrammarModel:
    """Make the model of a whole list: a prefix tree in which equal endings are shared.

    Args:
        templates: As for `synbi`, but they must have finitely many sentences.
    """
    rows = automaton_of(templates)
    if not is_finite(rows):
        raise InputError(
            "a grammar with repeats has endlessly many sentences, so it is no list; make a SynBi",
            None if isinstance(templates, Templates) else templates,
        )
    return synbi(Templates(rows))


def word_loop(words: Iterable[str]) -> GrammarModel:
    """Make the model that allows any string of `words`: the paper's no_LM.

    At every step, each word and the end of the sentence are equally likely.
    """
    listed = Vocabulary(map(canonical, words)).words[len(MARKERS) :]
    if not listed:
        raise InputError("a loop needs at least one word")
    row = dict.fromkeys((*listed, END), (1.0, 0))
    return GrammarModel(*arcs_of([normalised(row)]))
