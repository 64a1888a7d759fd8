"""CTC decoding with a language model over the tokens themselves, or with none. Tokens are then joined into words."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32
from ...core.errors import counted, some, warn
from ...core.vocabulary import EPSILON, MARKERS, Vocabulary
from ...lattices.algorithms.forward_backward import reduced_costs
from ...lattices.algorithms.pruning import prune
from ...lattices.batch import Batch
from ...lattices.lattice import Lattice, Scales
from ...lattices.rescoring.api import rescore
from ...lm.combination.hot_words import HotWordModel
from ...lm.protocol import LanguageModel
from ...lm.unigram import ZeroCostModel
from ..search.first_pass import Beams, Found
from .ctc_pass import ctc_pass
from .tokens import Spelling, Tokens

_MOST_OPEN = 24  # unfinished words at one node
_AFTER_WORD, _BEFORE_WORD, _BETWEEN_WORDS = range(3)
_Place = tuple[int, int, int]
"""A node of the words' lattice: a node of the tokens', one of those three kinds, and a frame."""


class TokenSearch:
    """Each token is a word to the search."""

    def __init__(
        self, tokens: Tokens, model: LanguageModel | None, scales: Scales, beams: Beams
    ) -> None:
        self._tokens, self._model, self._scales = tokens, model, scales
        spoken = np.flatnonzero(~tokens.silent).tolist()
        known = {} if model is None else tokens.as_words_of(model.vocabulary) or {}
        if model is not None and (
            missing := [tokens.names[id] for id in spoken if id not in known]
        ):
            warn(f"the language model lacks {counted(len(missing), 'token')}: {some(missing)}")
        names = {id: known.get(id, f"token-{id}") for id in spoken}
        guide = HotWordModel(
            model or ZeroCostModel(), dict.fromkeys(names.values(), 0.0)
        )  # which adds what it lacks
        self._vocabulary, spellings = guide.vocabulary, defaultdict[int, list[Spelling]](list)
        self._token_of = np.full(len(guide.vocabulary), tokens.blank)
        for id, name in reversed(names.items()):
            word = guide.vocabulary.id(guide.vocabulary.spelled(name) or name)
            spellings[word], self._token_of[word] = [*spellings[word], (id,)], id
        bigram = guide.bigram_table()
        self.first_pass = ctc_pass(
            tokens, spellings, bigram, Scales(scales.lm_scale), beams, spaced=False
        )

    def prepare(self, costs: F32) -> int:
        """The added columns are not needed, so all frames are settled."""
        return len(costs)

    def batch(
        self, ids: Sequence[str], found: Sequence[Found], costs: Sequence[F32], **properties: Any
    ) -> Batch:
        """The word lattices of some utterances."""
        lattices = [self._lattice(*each) for each in zip(ids, found, map(len, costs), strict=True)]
        if self._model is not None:
            lattices = list(rescore(lattices, self._model, quiet=True, jobs=1))
        beams = self.first_pass.beams
        joined = [self._joined(prune(each, beams.lattice_beam, beams.density)) for each in lattices]
        vocabulary, lattices = Vocabulary(arc[2] for arcs in joined for arc in arcs), []
        for id, arcs in zip(ids, joined, strict=True):
            sources, targets, words, acoustic, lm = zip(*arcs, strict=True)
            places = {place: number for number, place in enumerate(sorted({*sources, *targets}))}
            shape = (
                [places[at] for at in sources],
                [places[at] for at in targets],
                vocabulary.ids(words),
                acoustic,
                lm,
            )
            times = [frame for _, _, frame in places]
            lattices.append(
                Lattice.from_arcs(
                    id, vocabulary, *shape, times=times, scales=self._scales, **properties
                )
            )
        return Batch.of(*lattices)

    def _lattice(self, id: str, found: Found, frames: int) -> Lattice:
        links, *columns = found
        times = np.clip(links.ends["frame"] - 1, 0, frames - 2)
        shape = links.sources, links.targets, *columns
        return Lattice.from_arcs(
            id, self._vocabulary, *shape, times=times, scales=self.first_pass.scales, skip_words=()
        )

    def _joined(self, lattice: Lattice) -> list[tuple[_Place, _Place, str, float, float]]:
        """Arcs of words, by carrying the likeliest unfinished words from node to node."""
        assert lattice.times is not None
        tokens, ids, nothing = (
            self._tokens,
            self._token_of[lattice.words].tolist(),
            MARKERS[EPSILON],
        )
        times, losses, last = (
            lattice.times.tolist(),
            reduced_costs(lattice).tolist(),
            lattice.node_count - 1,
        )
        columns = list(
            zip(
                lattice.targets.tolist(),
                lattice.acoustic.tolist(),
                lattice.lm.tolist(),
                strict=True,
            )
        )
        arcs: list[tuple[_Place, _Place, str, float, float]] = []
        unfinished: list[list[_Unfinished]] = [[] for _ in times]
        between = {0: 0.0}  # the least loss with which a node is reached outside a word

        for node in range(last):
            words = list(
                {
                    (each.start, each.text): each for each in sorted(unfinished[node], reverse=True)
                }.values()
            )
            words, leaving = sorted(words)[:_MOST_OPEN], range(*lattice.offsets[node : node + 2])
            free, boundary = (node, _BETWEEN_WORDS, times[node]), (node, _BEFORE_WORD, times[node])
            starts = [(between[node], free)] if node in between else []
            parting = [
                ids[arc] == tokens.space or columns[arc][0] == last or tokens.parts[ids[arc]]
                for arc in leaving
            ]
            for word in words if any(parting) else ():
                arcs.append(
                    (
                        word.start,
                        (node, _AFTER_WORD, word.end),
                        word.text or nothing,
                        word.acoustic,
                        word.lm,
                    )
                )
            for end in {word.end for word in words if any(parting)}:
                arcs.append(((node, _AFTER_WORD, end), boundary, nothing, 0.0, 0.0))
            for arc, parts in zip(leaving, parting, strict=True):
                (target, acoustic, lm), text, end = (
                    columns[arc],
                    tokens.texts[ids[arc]],
                    times[columns[arc][0]],
                )
                for loss, start in starts + [(word.loss, boundary) for word in words[:1] if parts]:
                    if tokens.letters[ids[arc]]:
                        unfinished[target].append(
                            _Unfinished(loss + losses[arc], start, text, end, acoustic, lm)
                        )
                    else:
                        between[target] = min(between.get(target, np.inf), loss + losses[arc])
                        arcs.append((start, (target, _BETWEEN_WORDS, end), nothing, acoustic, lm))
                for word in () if parts else words:
                    longer = (
                        word.text + text,
                        end if text else word.end,
                        word.acoustic + acoustic,
                        word.lm + lm,
                    )
                    unfinished[target].append(
                        _Unfinished(word.loss + losses[arc], word.start, *longer)
                    )
        return arcs


class _Unfinished(NamedTuple):
    loss: float
    """Of the best path through it, against the best of all."""
    start: _Place
    text: str
    end: int
    acoustic: float
    lm: float
