"""Grapheme-to-phoneme (G2P) conversion, for words that a lexicon lacks.

This is a joint-sequence model. A word with its pronunciation is a sentence of pairs (graphones),
each a letter and the phones that it stands for, and a Kneser-Ney model of such sentences says which
reading of a new word is likeliest. Words are read from their last letter to their first, which
makes slightly fewer errors in English. A word takes time linear in its letters.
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

_RECORD = "speller"
_VERSION = 1
_MAX_LENGTH = 100
"""The most letters or phones in an entry to learn from. Its work grows with their product."""
_RARE = 1e-3
"""A letter with a smaller share of all letters is rare."""
_BATCH = 256


@dataclass(frozen=True, eq=False, repr=False)
class Speller:
    """A G2P model, which guesses how words are said. Make one with `train` or `load`.

    Example:
        >>> from relattice import acoustic, decoder
        >>> speller = acoustic.AcousticModel.load(decoder.bundled("acoustic")).speller
        >>> speller.pronounce(["blick"])
        {'blick': [('B', 'L', 'IH', 'K')]}
    """

    phones: tuple[str, ...]
    """Those of the lexicon that it learned from, in the same order."""
    _letters: str
    _marks: str
    """The letters that are punctuation, and rare or mostly silent. They alone make no word."""
    _firsts: I64
    """Letter l has the pairs from _firsts[l] up to _firsts[l + 1], which are words of the model."""
    _runs: Rows
    """Each pair's phones."""
    _model: NgramModel

    @classmethod
    def train(
        cls, lexicon: Lexicon, *, order: int = 8, size: int | None = None, jobs: int | None = None
    ) -> "Speller":
        """Learn how words are said.

        Args:
            lexicon: The examples, in any script.
            order: That of the n-gram model over pairs of a letter and its phones.
            size: If given, the model is pruned to so many n-grams.
            jobs: How many cores to use; by default, all.
        """
        if order < 1:
            raise InputError(f"the order must be at least 1, not {order}")
        words, phones = _examples(lexicon)
        all_codes = np.array([ord(letter) for letter in "".join(words)])
        codes, letter_ids = np.unique(all_codes, return_inverse=True)
        letters = "".join(map(chr, codes.tolist()))
        spellings = Rows(offsets_of([len(word) for word in words]), letter_ids.astype(np.int32))

        alignment = align(spellings, phones, jobs)
        model = _train_model(alignment, spellings.offsets, order, jobs)
        if size is not None:
            model = prune(model, size=size, jobs=jobs)

        pair_counts = np.bincount(alignment.letters)
        firsts, runs = _tables(pair_counts, np.diff(alignment.runs.offsets), alignment.runs.items)
        marks = _marks(letters, letter_ids, alignment)
        return cls(lexicon.phones, letters, marks, firsts, runs, model)

    def pronounce(
        self, words: Iterable[str], best: int = 1, *, jobs: int | None = None
    ) -> dict[str, list[tuple[str, ...]]]:
        """Guess pronunciations from spellings.

        Case is ignored. A letter that the lexicon lacks is read as its base letter, or else passed
        over, as are unknown marks and digits.

        Args:
            words: The words, or one word.
            best: The most pronunciations to give for each.
            jobs: How many cores to use; by default, all.

        Returns:
            Each word's pronunciations, likeliest first. One with nothing left to say has none.
        """
        if best < 1:
            raise InputError(f"the number of pronunciations must be at least 1, not {best}")
        forms = self._in_known_letters([words] if isinstance(words, str) else words)
        by_length = defaultdict(list)
        for form in dict.fromkeys(forms.values()):
            if form.strip(self._marks):
                by_length[len(form)].append(form)
        batch_size = _BATCH // best + 1
        work = [batch for group in by_length.values() for batch in batches(group, batch_size)]
        results = parallel_map(lambda batch: list(self._pronounce_batch(batch, best)), work, jobs)
        found = dict(chain.from_iterable(track(results, "Pronouncing", len(work))))
        return {word: list(found.get(form, ())) for word, form in forms.items()}

    def _in_known_letters(self, words: Iterable[str]) -> dict[str, str]:
        forms = {word: letters_of(word) for word in words}
        letters = set("".join(forms.values()))
        stand_ins = {ord(letter): nearest(letter, self._letter_ids) for letter in letters}
        return {
            word: self._without_full_stop(form.translate(stand_ins)) for word, form in forms.items()
        }

    def _without_full_stop(self, form: str) -> str:
        """Drop a full stop that ends a sentence.

        A lexicon has full stops only in abbreviations, so the last letter would be spelled out.
        """
        bare = form.strip(".")
        return bare if "." in self._marks and "." not in bare else form

    def _pronounce_batch(
        self, forms: list[str], best: int
    ) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
        """Pronounce words of one length, all of whose letters are known."""
        letters = np.array([[self._letter_ids[letter] for letter in form[::-1]] for form in forms])
        scorer = self._model.scorer(self._model.vocabulary)
        offsets, paths = search(scorer, self._firsts, self._runs, letters, best)
        runs = self._runs.take(paths.ravel())
        phones = [self.phones[phone] for phone in runs.items.tolist()]
        path_bounds = runs.offsets[:: letters.shape[1]].tolist()
        readings = [tuple(phones[start:end][::-1]) for start, end in pairwise(path_bounds)]
        for form, (start, end) in zip(forms, pairwise(offsets.tolist()), strict=True):
            yield form, readings[start:end]

    @cached_property
    def _letter_ids(self) -> dict[str, int]:
        return {letter: number for number, letter in enumerate(self._letters)}

    def save(self, path: StrPath, compact: bool = False) -> None:
        """Write it as one file.

        Args:
            path: The file's name. It is compressed if that ends in .gz, .bz2 or .xz.
            compact: Whether to round costs to 8 bits.
        """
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
        """Read the file that `save` wrote at this `path`."""
        _, content = store.load(path, _RECORD, _VERSION, verify=True)
        with store.checking(path):
            phones = tuple(content["phones"])
            letters = content["letters"]
            marks = content["marks"]
            pair_counts = content["choices"].astype(np.int32)
            lengths = content["lengths"].astype(np.int32)
            runs = content["runs"].astype(np.int32)
            stored = NgramModel.from_content(content["model"])
            if not (
                all(isinstance(text, str) for text in (letters, marks, *phones))
                and pair_counts.ndim == lengths.ndim == runs.ndim == 1
                and len(pair_counts) == len(letters)
                and pair_counts.min() > 0
                and pair_counts.sum() == len(lengths) == len(stored.vocabulary) - len(MARKERS)
                and lengths.min() >= 0
                and lengths.sum() == len(runs)
                and 0 <= runs.min() <= runs.max() < len(phones)
            ):
                raise ValueError("the parts of the speller do not fit together")
            # A compact model is slower to search.
            unpacked = NgramModel(stored.vocabulary, stored.checked_trie)
            return cls(phones, letters, marks, *_tables(pair_counts, lengths, runs), unpacked)

    def __repr__(self) -> str:
        letters = counted(len(self._letters), "letter")
        return f"<Speller of {letters} and {sum(self._model.counts):,} n-grams>"


def _examples(lexicon: Lexicon) -> tuple[list[str], Rows]:
    """The letters and the phones of each entry, both backwards, but for silence and noise."""
    forms = [letters_of(word) for word in lexicon.vocabulary]
    lengths = np.array([len(form) for form in forms])[lexicon.words]
    is_speech = np.maximum.reduceat(lexicon.spellings, lexicon.offsets[:-1]) > GARBAGE
    is_too_long = np.maximum(lengths, np.diff(lexicon.offsets)) > _MAX_LENGTH
    if is_too_long.any():
        names = some(lexicon.vocabulary[id][:20] for id in lexicon.words[is_too_long].tolist())
        warn(
            "spelling-to-sound does not learn from words of more than "
            f"{_MAX_LENGTH} letters or phones: {names}"
        )
    entries = np.flatnonzero(is_speech & (lengths > 0) & ~is_too_long)
    if not len(entries):
        raise InputError("the lexicon has no words to learn spelling-to-sound from")
    words = [forms[id][::-1] for id in lexicon.words[entries].tolist()]
    # Reversing all phones at once also reverses the order of the entries.
    mirrored = Rows(lexicon.offsets[-1] - lexicon.offsets[::-1], lexicon.spellings[::-1])
    return words, mirrored.take(len(lengths) - 1 - entries)


def _marks(letters: str, letter_ids: I64, alignment: Alignment) -> str:
    """The punctuation among the letters that is rare or mostly silent."""
    is_silent = np.diff(alignment.runs.offsets)[alignment.pairs] == 0
    uses = np.bincount(letter_ids)
    silent_uses = np.bincount(letter_ids[is_silent], minlength=len(uses))
    is_minor = (2 * silent_uses > uses) | (uses < _RARE * len(letter_ids))
    return "".join(letter for letter in compress(letters, is_minor) if not letter.isalnum())


def _train_model(alignment: Alignment, offsets: I64, order: int, jobs: int | None) -> NgramModel:
    """An n-gram model of the aligned entries, each a sentence of pairs."""
    vocabulary = Vocabulary(map(str, range(len(alignment.letters))))
    bounds = offsets + 2 * np.arange(len(offsets))  # with room for <s> and </s>
    words = np.zeros(bounds[-1], np.int32)
    words[bounds[:-1]] = BOS
    words[bounds[1:] - 1] = EOS
    words[words == 0] = alignment.pairs + len(MARKERS)
    text = Text(vocabulary, frozen(words, np.int32), bounds, np.zeros(1, np.int64))
    # The fixed discounts that it would warn of serve a small lexicon well enough.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return train_ngram(text, min(order, int(np.diff(bounds).max())), jobs=jobs)


def _tables(pair_counts: I64, lengths: I64, phones: I32) -> tuple[I64, Rows]:
    """Each letter's first pair and each pair's phones, numbered after the model's markers."""
    runs = Rows(offsets_of(np.pad(lengths, (len(MARKERS), 0))), phones)
    return offsets_of(pair_counts) + len(MARKERS), runs
