"""CTC decoding with a language model over words, and with the words that it lacks.

The search has one model for all unknown words. Afterwards each stretch that it covered is spelled in the few likeliest
ways, which a letter n-gram of the known words helps to choose. Each becomes a word of the lattice's own vocabulary.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from ..core.arrays import F32, I32, offsets_of, ragged
from ..core.errors import InputError, collected_warnings, counted, some, warn
from ..core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ..lattices.batch import Batch
from ..lattices.building import Arcs, build
from ..lattices.lattice import Scales
from ..lm.coverage import recasing
from ..lm.evaluation import word_costs
from ..lm.protocol import LanguageModel
from ..lm.smoothing import train_ngram
from ..lm.text import Text
from .ctc_frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER, greedy_words
from .ctc_pass import ctc_pass
from .first_pass import Beams, Found
from .tokens import Spelling, Tokens

SPELLING_WEIGHT, USUAL_SPELLING_COST = 0.5, 18.0
_SPELLING_BEAM, _MOST_SPELLINGS, _LETTER_ORDER = 5.0, 4, 5
_FEWEST_WORDS = 1000  # for a letter n-gram to be worth asking


class WordSearch:
    def __init__(
        self, tokens: Tokens, model: LanguageModel, scales: Scales, beams: Beams, unk_penalty: float | None
    ) -> None:
        """Without a penalty for unknown words, the vocabulary is closed."""
        self._tokens, self._vocabulary, self._scales = tokens, model.vocabulary, scales
        bigram, words = model.bigram_table(), model.vocabulary.words
        self.is_closed = bigram.is_closed
        self._is_open = unk_penalty is not None and bigram.unigram[UNKNOWN] < np.inf
        spellings = {id: tokens.spellings(words[id]) for id in range(len(MARKERS), len(words))}
        if missing := [words[id] for id, found in spellings.items() if not found]:
            if len(missing) == len(spellings):
                raise InputError(f"the tokens can spell no word of the language model: {some(missing)}")
            warn(f"the tokens cannot spell {counted(len(missing), 'word')} of the language model: {some(missing)}")
        spaced, cost = tokens.space is not None, unk_penalty if self._is_open else None
        self.first_pass = ctc_pass(tokens, spellings, bigram, scales, beams, spaced=spaced, unknown_cost=cost)
        self._unk_penalty, self._recase = unk_penalty or 0, recasing(words[len(MARKERS) :]) or str
        self._listed = set(chain.from_iterable(spellings.values())) if self._is_open else set()
        self._letters = None
        if self._is_open and len(words) > _FEWEST_WORDS:
            with collected_warnings():
                self._letters = train_ngram(_letters_of(words[len(MARKERS) :]), _LETTER_ORDER, jobs=1)

    def prepare(self, costs: F32) -> int:
        """Open the columns of the unknown word, wherever the likeliest tokens do not spell a known one.

        Returns how many frames are settled, whatever comes after them.
        """
        if not self._is_open:
            return len(costs)
        tokens, best = self._tokens, costs[:, :GAP].argmin(axis=1).astype(np.int32)
        (onsets, words), is_spaced = greedy_words(best, tokens), tokens.space is not None
        said = tuple(best[onsets].tolist())
        for first, last, stop in words.tolist():
            if said[first:last] not in self._listed:
                frames = np.arange(onsets[first], stop)
                costs[frames[1:], UNKNOWN_LATER] = costs[frames[1:], best[frames[1:]]]
                starts = onsets[first : last if is_spaced else first + 1]
                costs[starts, UNKNOWN_FIRST] = costs[starts, best[starts]]
        is_over = not len(words) or (is_spaced and words[-1, 2] < len(costs))
        return len(costs) if is_over else int(onsets[words[-1, 0]])

    def batch(self, ids: Sequence[str], found: Sequence[Found], costs: Sequence[F32], **properties: Any) -> Batch:
        """The lattices of some utterances, with a vocabulary of just their words."""
        starts, sizes = offsets_of([len(each.links.ends) for each in found]), [len(each.words) for each in found]
        owners = np.repeat(np.arange(len(found)), sizes)
        sources = np.concatenate([each.links.sources for each in found]) + starts[owners]
        targets = np.concatenate([each.links.targets for each in found]) + starts[owners]
        frames = np.concatenate([each.links.ends["frame"] for each in found])
        words, acoustic, lm, other = (np.concatenate(column) for column in list(zip(*found, strict=True))[1:])

        unknown = np.flatnonzero(words == UNKNOWN)
        spans: dict[tuple[int, int, int], int] = {}
        columns = (column.tolist() for column in (owners[unknown], frames[sources[unknown]], frames[targets[unknown]]))
        which = np.array([spans.setdefault(span, len(spans)) for span in zip(*columns, strict=True)], np.int64)
        spelled = [self._spell(costs[owner][start:stop]) for owner, start, stop in spans]
        texts = [text for each in spelled for text in each]
        copies, choices = ragged(offsets_of(list(map(len, spelled))), which)

        known = np.flatnonzero(words != UNKNOWN)
        present, numbers = np.unique(words[known], return_inverse=True)
        names = [self._vocabulary[id] for id in present.tolist()]
        vocabulary, arcs = Vocabulary([*names, *texts]), np.append(known, unknown[copies])
        words = np.append(vocabulary.ids(names)[numbers], vocabulary.ids(texts)[choices])
        acoustic, lm, other = acoustic[arcs], lm[arcs], other[arcs]
        acoustic[len(known) :] += np.array([extra for each in spelled for extra in each.values()])[choices]
        lm[len(known) :] += self._unk_penalty
        other[len(known) :] = self._spelling_costs(texts)[choices]
        times = np.clip(frames - 1, 0, np.repeat([len(each) - 2 for each in costs], np.diff(starts))).astype(np.int32)
        joined = Arcs(sources[arcs].astype(np.int32), targets[arcs].astype(np.int32), words, acoustic, lm, other)
        entries: I32 = starts.astype(np.int32)
        return build(ids, vocabulary, entries, entries[:-1], joined, times, None, scales=self._scales, **properties)

    def _spell(self, costs: F32) -> dict[str, float]:
        """The likeliest words for some frames, and how much more each costs than the likeliest tokens."""
        tokens, extras = self._tokens, costs[:, :GAP] - costs[:, :GAP].min(axis=1, keepdims=True)
        frames, ids = np.nonzero((extras < _SPELLING_BEAM) & (tokens.letters | tokens.silent) | (extras == 0))
        options: list[list[tuple[int, float]]] = [[] for _ in costs]
        for frame, id, extra in zip(frames.tolist(), ids.tolist(), extras[frames, ids].tolist(), strict=True):
            options[frame].append((id, extra))
        paths: dict[tuple[Spelling, int], float] = {((), tokens.blank): 0.0}
        for choices in options:
            before, paths = paths, {}
            for (said, last), cost in before.items():
                for id, extra in choices:
                    key = said if id in (last, tokens.blank) else (*said, id), id
                    if cost + extra < paths.get(key, _SPELLING_BEAM):
                        paths[key] = cost + extra
            if len(paths) > 4 * _MOST_SPELLINGS:
                paths = {key: paths[key] for key in sorted(paths, key=paths.__getitem__)[: 4 * _MOST_SPELLINGS]}
        words: dict[str, float] = {}
        for (said, _), cost in sorted(paths.items(), key=lambda path: path[1]):
            if not words or (said and said not in self._listed and tokens.continues[list(said[1:])].all()):
                text = tokens.text_of(said)
                words.setdefault(self._vocabulary.spelled(text) or self._recase(text) or MARKERS[UNKNOWN], cost)
            if len(words) == _MOST_SPELLINGS:
                break
        return words

    def _spelling_costs(self, words: Sequence[str]) -> F32:
        """How much stranger than usual each unknown word's letters are."""
        if self._letters is None or not words:
            return np.zeros(len(words), np.float32)
        letters = _letters_of(words)
        costs = np.add.reduceat(
            word_costs(self._letters, letters, jobs=1), letters.offsets[:-1] - np.arange(len(words))
        )
        is_unknown = self._vocabulary.ids(words) == UNKNOWN
        return np.asarray(SPELLING_WEIGHT * (costs - USUAL_SPELLING_COST) * is_unknown, np.float32)


def _letters_of(words: Sequence[str]) -> Text:
    return Text.of(" ".join(word.lower()) for word in words)
