"""Written forms: case, punctuation and digits for a recogniser's words.

This is also called inverse text normalisation, truecasing and punctuation restoration. All three
are one search: the lattice of `candidates.py`, rescored with an n-gram of written text. Pauses and
a small network weigh in on the punctuation.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import overload

import numpy as np

from ...core import word_forms
from ...core.errors import InputError, StrPath
from ...core.io import store
from ...core.io.output_names import check_output_name
from ...core.vocabulary import EPSILON
from ...lattices.lattice import TimedWord
from ...lattices.rescoring.api import rescore
from ...lm.ngram.model import NgramModel
from ...lm.written.prose import JOINER, SENTENCE_ENDS, STOP
from ..defaults import bundled
from ..transcript import Transcript
from .candidates import CANDIDATE, Candidate, Candidates
from .marks import mark_costs
from .punctuation import PunctuationNetwork
from .sounds_like import Verbatim, in_place_of
from .training import learn

_RECORD = "model of written forms"
_VERSION = 2


class WrittenForms:
    """A model that gives spoken English its case, punctuation and digits.

    `load` and `train` make one.

    Args:
        ngram: An n-gram over written tokens, their classes and punctuation.
        rare_words: Further tokens, which the n-gram knows only by their class.
        network: Helps the n-gram to place the punctuation.

    Example:
        >>> from relattice import decoder
        >>> forms = decoder.WrittenForms.load()
        >>> forms.restore("IT COST THIRTY MILLION DOLLARS IN NINETEEN NINETY FIVE")
        'It cost $30 million in 1995.'
    """

    def __init__(
        self,
        ngram: NgramModel,
        rare_words: Sequence[str] = (),
        network: PunctuationNetwork | None = None,
    ) -> None:
        self._network = network
        self._ngram = ngram
        self._rare_words = rare_words
        self._candidates = Candidates(ngram.vocabulary, rare_words)

    @classmethod
    def train(
        cls, text: StrPath | Sequence[StrPath], *, size: int | None = None, jobs: int | None = None
    ) -> "WrittenForms":
        """Learn from prose that is written as the transcripts should be.

        Args:
            text: A file or several, perhaps compressed. Lines may be wrapped. With under about
                350,000 words, the bundled model's network places the punctuation.
            size: Prune the n-gram to at most this many entries.
            jobs: How many cores to use; by default, all.
        """
        paths = [text] if isinstance(text, str | os.PathLike) else text
        ngram, rare_words, network = learn(paths, size, jobs)
        return cls(ngram, rare_words, network or cls.load()._network)

    @classmethod
    def load(cls, path: StrPath | None = None) -> "WrittenForms":
        """Open the model that was saved at `path`, or by default the bundled one."""
        path = bundled("written") if path is None else path
        _, content = store.load(path, _RECORD, _VERSION)
        with store.checking(path):
            ngram = NgramModel.from_content(content["ngram"])
            if STOP not in ngram.vocabulary:
                raise ValueError("it has no full stop")
            rare_words = content["rare words"].tobytes().decode().split()
            if "network" not in content:
                return cls(ngram, rare_words)
            return cls(ngram, rare_words, PunctuationNetwork.from_content(content["network"]))

    def save(self, path: StrPath, *, compact: bool = False) -> None:
        """Write the model to `path`. With `compact`, its costs are rounded to 8 bits."""
        check_model_name(path)
        rare_words = np.frombuffer("\n".join(self._rare_words).encode(), np.uint8)
        content = {"ngram": self._ngram.content(compact), "rare words": rare_words}
        if self._network:
            content["network"] = self._network.content()
        store.save(path, _RECORD, _VERSION, content)

    @overload
    def restore(self, spoken: str) -> str: ...

    @overload
    def restore(self, spoken: Transcript) -> Transcript: ...

    @overload
    def restore(self, spoken: Sequence[TimedWord]) -> tuple[TimedWord, ...]: ...

    def restore(
        self, spoken: str | Transcript | Sequence[TimedWord]
    ) -> str | Transcript | tuple[TimedWord, ...]:
        """Write spoken words as prose, which starts and ends with a whole sentence.

        Args:
            spoken: Words in any case: a string, a transcript, or words with their times. Where
                there are times, pauses help to place the punctuation.

        Returns:
            The same kind of thing. A written word has its punctuation attached, and spans the
            words that it came from, with the least of their confidences.
        """
        if isinstance(spoken, Transcript):
            return replace(spoken, words=self.restore(spoken.words))
        if isinstance(spoken, str):
            words = [TimedWord(word, 0.0, 0.0) for word in word_forms.split_words(spoken)]
            return " ".join(word.word for word in self.restore(words))
        if not all(isinstance(word, TimedWord) for word in spoken):
            raise InputError("expected a string, a transcript, or a list of TimedWord")
        return tuple(_written_words(spoken, self._best(spoken))) if spoken else ()

    def _best(self, words: Sequence[TimedWord]) -> list[Candidate]:
        costs = mark_costs(words, self._network)
        lattice, candidates = self._candidates.lattice([word.word for word in words], costs)
        (rescored,) = rescore([lattice], self._ngram, unk_penalty=0.0, quiet=True, jobs=1)
        arcs = rescored.best_path().arcs
        indices = rescored.columns[CANDIDATE][arcs[rescored.words[arcs] != EPSILON]]
        return [candidates[int(index)] for index in indices]


def check_model_name(path: StrPath) -> None:
    """Refuse a name that promises another format."""
    check_output_name(path, what="a model of written forms")


def _written_words(spoken: Sequence[TimedWord], path: Sequence[Candidate]) -> Iterator[TimedWord]:
    starts_sentence = True
    for token, following in pairwise(path):
        if token.start == token.end:
            continue
        text = token.text
        if starts_sentence and text.islower() and not isinstance(text, Verbatim):
            text = text[0].upper() + text[1:]
        mark = following.text if following.start == following.end else ""
        if text.endswith(tuple(",?!;:")):  # it came with a mark of its own
            mark = text[-1]
        starts_sentence = mark in (*SENTENCE_ENDS, "!")
        if not text.endswith(mark):
            text += mark
        yield from in_place_of(spoken[token.start : token.end], text.split(JOINER))
