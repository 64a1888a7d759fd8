"""Spelling-to-sound, for words that a lexicon lacks.

This is a joint-sequence model: a word with its pronunciation is a sentence of pairs, each a letter and the phones
that it stands for, and a Kneser-Ney model of such sentences says which reading of a new word is likeliest.
Words are read from their last letter to their first, which makes slightly fewer errors in English.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress, pairwise

import numpy as np

from ...core.arrays import I32, I64, frozen, offsets_of
from ...core.errors import InputError, InputWarning, StrPath, counted, some, warn
from ...core.io import store
from ...core.runtime.jobs import batches, parallel_map
from ...core.runtime.progress import track
from ...core.vocabulary import BOS, EOS, MARKERS, Vocabulary
from ...lm.ngram.model import NgramModel
from ...lm.ngram.pruning import prune
from ...lm.ngram.smoothing import train_ngram
from ...lm.text.text import Text
from .g2p_alignment import Alignment, Rows, align
from .g2p_letters import letters_of, nearest
from .g2p_search import search
from .lexicon import GARBAGE, Lexicon

_RECORD, _VERSION = "speller", 1
_LONGEST = 100
"""The most letters or phones in an entry that is learned from. The work on one grows with their product."""
_RARE = 1e-3
_BATCH = 256


@dataclass(frozen=True, eq=False, repr=False)
class Speller:
    """Guesses how words are said. Make one with `train` or `load`."""

    phones: tuple[str, ...]
    """Those of the lexicon that it learned from, in the same order."""
    _letters: str
    _marks: str
    """The letters that are punctuation, and rare or mostly silent. They alone make no word."""
    _firsts: I64
    """Letter l has the pairs from _firsts[l] up to _firsts[l + 1]. A pair's number is its id in the model."""
    _runs: Rows
    """Each pair's phones."""
    _model: NgramModel

    @classmethod
    def train(
        cls, lexicon: Lexicon, *, order: int = 8, size: int | None = None, jobs: int | None = None
    ) -> "Speller":
        """Learn from a lexicon in any script. `size` prunes the model to that many n-grams."""
        if order < 1:
            raise InputError(f"the order must be at least 1, not {order}")
        words, phones = _examples(lexicon)
        codes, numbers = np.unique(
            np.array([ord(letter) for letter in "".join(words)]), return_inverse=True
        )
        spellings = Rows(offsets_of([len(word) for word in words]), numbers.astype(np.int32))
        alignment = align(spellings, phones, jobs)
        model = _train_model(alignment, spellings.offsets, order, jobs)
        if size is not None:
            model = prune(model, size=size, jobs=jobs)
        letters = "".join(map(chr, codes.tolist()))
        choices, lengths = np.bincount(alignment.letters), np.diff(alignment.runs.offsets)
        uses, silences = np.bincount(numbers), np.bincount(numbers, lengths[alignment.pairs] == 0)
        minor = (2 * silences > uses) | (uses < _RARE * len(numbers))
        marks = "".join(letter for letter in compress(letters, minor) if not letter.isalnum())
        return cls(
            lexicon.phones, letters, marks, *_tables(choices, lengths, alignment.runs.items), model
        )

    def pronounce(
        self, words: Iterable[str], best: int = 1, *, jobs: int | None = None
    ) -> dict[str, list[tuple[str, ...]]]:
        """Up to `best` pronunciations of each word, likeliest first.

        Case is ignored. A letter that the lexicon lacks is read as its base letter, or else passed over, as are
        unknown marks and digits. A word with nothing left to say gets an empty list.
        """
        if best < 1:
            raise InputError(f"the number of pronunciations must be at least 1, not {best}")
        forms = {word: letters_of(word) for word in ([words] if isinstance(words, str) else words)}
        stand_ins = {
            ord(letter): nearest(letter, self._numbers) for letter in set("".join(forms.values()))
        }
        forms = {
            word: self._without_full_stop(form.translate(stand_ins)) for word, form in forms.items()
        }
        by_length = defaultdict(list)
        for form in dict.fromkeys(forms.values()):
            if form.strip(self._marks):
                by_length[len(form)].append(form)
        work = [
            batch for group in by_length.values() for batch in batches(group, _BATCH // best + 1)
        ]
        results = parallel_map(lambda batch: list(self._read(batch, best)), work, jobs)
        said = dict(chain.from_iterable(track(results, "Pronouncing", len(work))))
        return {word: list(said.get(form, ())) for word, form in forms.items()}

    def _without_full_stop(self, form: str) -> str:
        """A lexicon has full stops in abbreviations, so one that ends a sentence would have the last letter spelled."""
        bare = form.strip(".")
        return bare if "." in self._marks and "." not in bare else form

    def _read(self, forms: list[str], best: int) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
        """Pronounce words of one length, all of whose letters are known."""
        letters = np.array([[self._numbers[letter] for letter in form[::-1]] for form in forms])
        offsets, paths = search(
            self._model.scorer(self._model.vocabulary), self._firsts, self._runs, letters, best
        )
        runs = self._runs.take(paths.ravel())
        phones = [self.phones[phone] for phone in runs.items.tolist()]
        ends = runs.offsets[:: letters.shape[1]].tolist()
        readings = [tuple(phones[start:end][::-1]) for start, end in pairwise(ends)]
        return zip(
            forms, (readings[start:end] for start, end in pairwise(offsets.tolist())), strict=True
        )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {letter: number for number, letter in enumerate(self._letters)}

    def save(self, path: StrPath, compact: bool = False) -> None:
        """Write one file, compressed if .gz, .bz2 or .xz ends its name. `compact` rounds costs to 8 bits."""
        content = {
            "phones": self.phones,
            "letters": self._letters,
            "marks": self._marks,
            "choices": np.diff(self._firsts).astype(np.uint32),
            "lengths": np.diff(self._runs.offsets)[len(MARKERS) :].astype(np.uint8),
            "runs": self._runs.items.astype(np.uint16),
            "model": self._model.content(compact),
        }
        store.save(path, _RECORD, _VERSION, content)

    @classmethod
    def load(cls, path: StrPath) -> "Speller":
        _, content = store.load(path, _RECORD, _VERSION, verify=True)
        with store.checking(path):
            phones, letters, marks = tuple(content["phones"]), content["letters"], content["marks"]
            choices, lengths, runs = (
                content[name].astype(np.int32) for name in ("choices", "lengths", "runs")
            )
            stored = NgramModel.from_content(content["model"])
            if not (
                all(isinstance(text, str) for text in (letters, marks, *phones))
                and choices.ndim == lengths.ndim == runs.ndim == 1
                and len(choices) == len(letters)
                and choices.min() > 0
                and choices.sum() == len(lengths) == len(stored.vocabulary) - len(MARKERS)
                and lengths.min() >= 0
                and lengths.sum() == len(runs)
                and 0 <= runs.min() <= runs.max() < len(phones)
            ):
                raise ValueError("the parts of the speller do not fit together")
            unpacked = NgramModel(
                stored.vocabulary, stored.checked_trie
            )  # a compact model is slower to search
            return cls(phones, letters, marks, *_tables(choices, lengths, runs), unpacked)

    def __repr__(self) -> str:
        return f"<Speller of {counted(len(self._letters), 'letter')} and {sum(self._model.counts):,} n-grams>"


def _examples(lexicon: Lexicon) -> tuple[list[str], Rows]:
    """The letters and the phones of each entry, both backwards. Entries for silence and noise are left out."""
    forms = [letters_of(word) for word in lexicon.vocabulary]
    lengths = np.array([len(form) for form in forms])[lexicon.words]
    usable = (np.maximum.reduceat(lexicon.spellings, lexicon.offsets[:-1]) > GARBAGE) & (
        lengths > 0
    )
    long = np.maximum(lengths, np.diff(lexicon.offsets)) > _LONGEST
    if long.any():
        names = some(lexicon.vocabulary[id][:20] for id in lexicon.words[long].tolist())
        warn(
            f"spelling-to-sound does not learn from words of more than {_LONGEST} letters or phones: {names}"
        )
    entries = np.flatnonzero(usable & ~long)
    if not len(entries):
        raise InputError("the lexicon has no words to learn spelling-to-sound from")
    mirrored = Rows(lexicon.offsets[-1] - lexicon.offsets[::-1], lexicon.spellings[::-1])
    return [forms[id][::-1] for id in lexicon.words[entries].tolist()], mirrored.take(
        len(usable) - 1 - entries
    )


def _train_model(alignment: Alignment, offsets: I64, order: int, jobs: int | None) -> NgramModel:
    vocabulary = Vocabulary(map(str, range(len(alignment.letters))))
    ends = offsets + 2 * np.arange(len(offsets))
    words = np.zeros(ends[-1], np.int32)
    words[ends[:-1]], words[ends[1:] - 1] = BOS, EOS
    words[words == 0] = alignment.pairs + len(MARKERS)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", InputWarning
        )  # fixed discounts serve a small lexicon well enough
        text = Text(vocabulary, frozen(words, np.int32), ends, np.zeros(1, np.int64))
        return train_ngram(text, min(order, int(np.diff(ends).max())), jobs=jobs)


def _tables(choices: I64, lengths: I64, phones: I32) -> tuple[I64, Rows]:
    """Each letter's first pair and each pair's phones, numbered as in the model, where the markers come first."""
    runs = Rows(offsets_of(np.pad(lengths, (len(MARKERS), 0))), phones)
    return offsets_of(choices) + len(MARKERS), runs
