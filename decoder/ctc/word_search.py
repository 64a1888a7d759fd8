"""CTC decoding with a language model over words, and with the words that it lacks.

The search has one model for all unknown words. Afterwards each stretch that it covered is spelled in the few likeliest
ways. Each becomes a word of the lattice's own vocabulary.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from ...core.arrays import F32, I32, offsets_of, ragged
from ...core.errors import InputError, counted, some, warn
from ...core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ...lattices.batch import Batch
from ...lattices.building import Arcs, build
from ...lattices.lattice import Scales
from ...lm.protocol import LanguageModel
from ...lm.vocabulary_map import recasing
from ..search.first_pass import Beams, Found
from .ctc_pass import ctc_pass
from .derivations import Derivations
from .frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER, greedy_words, likeliest_strings
from .tokens import Tokens

_SPELLING_BEAM, _MOST_SPELLINGS = 5.0, 4


class WordSearch:
    def __init__(
        self,
        tokens: Tokens,
        model: LanguageModel,
        scales: Scales,
        beams: Beams,
        unk_penalty: float | None,
    ) -> None:
        """Without a penalty for unknown words, the vocabulary is closed."""
        self._tokens, self._vocabulary, self._scales = tokens, model.vocabulary, scales
        bigram, words = model.bigram_table(), model.vocabulary.words
        self._is_open = unk_penalty is not None and bigram.unigram[UNKNOWN] < np.inf
        spellings = {id: tokens.spellings(words[id]) for id in range(len(MARKERS), len(words))}
        missing = [words[id] for id, found in spellings.items() if not found]
        if len(missing) == len(spellings):
            raise InputError(f"the tokens can spell no word of the language model: {some(missing)}")
        if missing:
            warn(
                f"the tokens cannot spell {counted(len(missing), 'word')} of the language model: {some(missing)}"
            )
        spaced, cost = tokens.space is not None, unk_penalty if self._is_open else None
        self.first_pass = ctc_pass(
            tokens, spellings, bigram, scales, beams, spaced=spaced, unknown_cost=cost
        )
        self._unk_penalty, self._recase = unk_penalty or 0, recasing(words[len(MARKERS) :]) or str
        self._derivations = Derivations(model.vocabulary)
        self._listed = set(chain.from_iterable(spellings.values())) if self._is_open else set()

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

    def batch(
        self, ids: Sequence[str], found: Sequence[Found], costs: Sequence[F32], **properties: Any
    ) -> Batch:
        """The lattices of some utterances, with a vocabulary of just their words."""
        starts, sizes = (
            offsets_of([len(each.links.ends) for each in found]),
            [len(each.words) for each in found],
        )
        owners = np.repeat(np.arange(len(found)), sizes)
        sources = np.concatenate([each.links.sources for each in found]) + starts[owners]
        targets = np.concatenate([each.links.targets for each in found]) + starts[owners]
        frames = np.concatenate([each.links.ends["frame"] for each in found])
        words, acoustic, lm, other = (
            np.concatenate(column) for column in list(zip(*found, strict=True))[1:]
        )

        unknown = np.flatnonzero(words == UNKNOWN)
        spans: dict[tuple[int, int, int], int] = {}
        columns = (
            column.tolist()
            for column in (owners[unknown], frames[sources[unknown]], frames[targets[unknown]])
        )
        which = np.array(
            [spans.setdefault(span, len(spans)) for span in zip(*columns, strict=True)], np.int64
        )
        spelled = [self._spell(costs[owner][start:stop]) for owner, start, stop in spans]
        texts = [text for each in spelled for text in each]
        copies, choices = ragged(offsets_of(list(map(len, spelled))), which)

        known = np.flatnonzero(words != UNKNOWN)
        present, numbers = np.unique(words[known], return_inverse=True)
        names = [self._vocabulary[id] for id in present.tolist()]
        vocabulary, arcs = Vocabulary([*names, *texts]), np.append(known, unknown[copies])
        words = np.append(vocabulary.ids(names)[numbers], vocabulary.ids(texts)[choices])
        acoustic, lm, other = acoustic[arcs], lm[arcs], other[arcs]
        acoustic[len(known) :] += np.array([extra for each in spelled for extra in each.values()])[
            choices
        ]
        lm[len(known) :] += self._unk_penalty
        other[len(known) :] = np.array(list(map(self._derivations.penalty, texts)))[choices]
        times = np.clip(
            frames - 1, 0, np.repeat([len(each) - 2 for each in costs], np.diff(starts))
        ).astype(np.int32)
        joined = Arcs(
            sources[arcs].astype(np.int32),
            targets[arcs].astype(np.int32),
            words,
            acoustic,
            lm,
            other,
        )
        entries: I32 = starts.astype(np.int32)
        return build(
            ids,
            vocabulary,
            entries,
            entries[:-1],
            joined,
            times,
            None,
            scales=self._scales,
            **properties,
        )

    def _spell(self, costs: F32) -> dict[str, float]:
        """The likeliest words for some frames, and how much more each costs than the likeliest tokens."""
        tokens, words = self._tokens, dict[str, float]()
        rows, lengths, extras = likeliest_strings(
            costs[:, :GAP].copy(), tokens.letters, tokens.blank, _SPELLING_BEAM
        )
        for row, length, extra in zip(
            rows.tolist(), lengths.tolist(), extras.tolist(), strict=True
        ):
            said = tuple(row[:length])
            if not words or (
                said and said not in self._listed and all(tokens.continues[id] for id in said[1:])
            ):
                text = tokens.text_of(said)
                words.setdefault(
                    self._vocabulary.spelled(text) or self._recase(text) or MARKERS[UNKNOWN], extra
                )
            if len(words) == _MOST_SPELLINGS:
                break
        return words
