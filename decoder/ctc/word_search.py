"""CTC decoding with a language model over words, and with the words that it lacks.

The search has one HMM for all unknown words. It follows the greedy path, and only where that spells
no known word, so it costs little and cannot glue known words together. Afterwards each stretch that
it covered is spelled in the few likeliest ways, and each of those becomes a word of the lattice.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32, I32, I64, offsets_of, ragged
from ...core.errors import InputError, counted, some, warn
from ...core.vocabulary import MARKERS, UNKNOWN, Vocabulary
from ...core.word_forms import has_unspaced
from ...lattices.arcs import Arcs
from ...lattices.batch import Batch
from ...lattices.building import build
from ...lattices.lattice import Scales
from ...lm.protocol import LanguageModel
from ...lm.vocabulary_map import recasing
from ..search.first_pass import Beams, Found
from .ctc_pass import Gap, ctc_pass, with_more
from .derivations import Derivations
from .frames import GAP, UNKNOWN_FIRST, UNKNOWN_LATER
from .greedy import GreedyPath, greedy_path, likeliest_strings
from .tokens.spelling import LexiconSpeller, Speller, Spelling
from .tokens.token_set import Tokens

_SPELLING_BEAM = 5.0
_MOST_SPELLINGS = 4
_LEAST_UNSPACED_WORDS = 0.05
"""With this share of words in a script without spaces, no word needs a space after it."""
_MOST_TOKENS_IN_A_WORD = 24
_UNSETTLED_WORDS = 3
"""In a stream of unspaced text, later frames may still change where the last few words part."""


def gap_between(words: Sequence[str], tokens: Tokens, speller: Speller) -> Gap:
    """What a network puts between words such as these."""
    if tokens.space is None:
        return Gap.BLANKS
    if isinstance(speller, LexiconSpeller):
        return Gap.OPTIONAL_SPACE
    if not tokens.unspaced.any():
        return Gap.SPACE
    unspaced = [word for word in words if has_unspaced(word)]
    is_unspaced = len(unspaced) > _LEAST_UNSPACED_WORDS * len(words)
    return Gap.OPTIONAL_SPACE if is_unspaced else Gap.SPACE


class _JoinedArcs(NamedTuple):
    """The search's arcs for several utterances, with their nodes numbered through."""

    arcs: Arcs
    utterances: I64
    """Each arc's utterance."""
    first_nodes: I64
    """Each utterance's first node, and then the number of nodes."""
    frames: I32
    """Each node's frame, counting the margin."""
    leaves: I32
    """Each arc's leaf of the prefix tree."""


class _Spelled(NamedTuple):
    """One way to spell the frames of an unknown word."""

    text: str
    tokens: Spelling
    loss: float
    """How much more it costs than the greedy path."""


class WordSearch:
    """A first pass whose words are those of a language model."""

    def __init__(
        self,
        tokens: Tokens,
        speller: Speller,
        model: LanguageModel,
        scales: Scales,
        beams: Beams,
        unk_penalty: float | None,
    ) -> None:
        """Without a penalty for unknown words, the vocabulary is closed."""
        self._tokens = tokens
        self._vocabulary = model.vocabulary
        self._scales = scales
        self._unk_penalty = unk_penalty or 0
        words = model.vocabulary.words[len(MARKERS) :]
        spellings = _spell_vocabulary(words, speller)
        bigram = model.bigram_table()
        self._is_open = unk_penalty is not None and bigram.unigram[UNKNOWN] < np.inf
        self.gap = gap_between(words, tokens, speller)
        unknown_cost = unk_penalty if self._is_open else None
        self.first_pass = ctc_pass(
            tokens, spellings, bigram, scales, beams, gap=self.gap, unknown_cost=unknown_cost
        )
        self._recase = recasing(words) or str
        self._derivations = Derivations(model.vocabulary)
        self._known = set(chain.from_iterable(spellings.values())) if self._is_open else set()
        self._has_unspaced_runs = self.gap is not Gap.SPACE and bool(tokens.unspaced.any())

    def prepare(self, costs: F32) -> int:
        """Open the columns of the unknown word, wherever the greedy path spells no known word.

        Returns how many frames are settled, whatever comes after them.
        """
        if not self._is_open:
            return len(costs)
        needs_space = self.gap is Gap.SPACE
        path = greedy_path(costs, self._tokens, until_space=needs_space)
        best = path.best
        letters = tuple(best[path.onsets].tolist())
        words = path.words.tolist()
        if self._has_unspaced_runs:
            words = list(self._cut_unspaced_runs(path, letters))
        for first, last, stop in words:
            if letters[first:last] not in self._known:
                later = np.arange(path.onsets[first] + 1, stop)
                costs[later, UNKNOWN_LATER] = costs[later, best[later]]
                # Where a space must come before it, the word can start at any of the letters.
                starts = path.onsets[first : last if needs_space else first + 1]
                costs[starts, UNKNOWN_FIRST] = costs[starts, best[starts]]

        if not words or (needs_space and words[-1][2] < len(costs)):
            return len(costs)
        unsettled = words[-_UNSETTLED_WORDS:] if self._has_unspaced_runs else words[-1:]
        return int(path.onsets[unsettled[0][0]])

    def _cut_unspaced_runs(self, path: GreedyPath, letters: Spelling) -> Iterator[list[int]]:
        """The greedy words, with each run of an unspaced script cut into known words and the rest.

        Otherwise a whole sentence of Thai would count as one unknown word, which is far cheaper.
        """
        is_unspaced = self._tokens.unspaced[list(letters)].tolist()
        for first, last, stop in path.words.tolist():
            if last - first == 1 or not any(is_unspaced[first:last]):
                yield [first, last, stop]
                continue
            for start, end in _cover(letters[first:last], self._known):
                end_frame = stop if first + end == last else int(path.onsets[first + end])
                yield [first + start, first + end, end_frame]

    def batch(
        self, ids: Sequence[str], found: Sequence[Found], costs: Sequence[F32], **properties: Any
    ) -> Batch:
        """The lattices of some utterances, with just their words, and those words' tokens."""
        joined = _joined(found)
        arcs = joined.arcs
        known = np.flatnonzero(arcs.words != UNKNOWN)
        unknown = np.flatnonzero(arcs.words == UNKNOWN)

        # Each arc of an unknown word is copied once for each spelling of its frames.
        spelled, stretch_numbers = self._spell_unknown_arcs(joined, unknown, costs)
        ways = list(chain.from_iterable(spelled))
        texts = [way.text for way in ways]
        losses = np.array([way.loss for way in ways])
        penalties = np.array([self._derivations.penalty(text) for text in texts])
        copies, choices = ragged(offsets_of(list(map(len, spelled))), stretch_numbers)

        present, numbers = np.unique(arcs.words[known], return_inverse=True)
        names = [self._vocabulary[id] for id in present.tolist()]
        vocabulary = Vocabulary([*names, *texts])
        kept = np.append(known, unknown[copies])
        known_tokens = self.first_pass.spellings.taken(joined.leaves[known])
        spelled_arcs = Arcs(
            arcs.sources[kept],
            arcs.targets[kept],
            np.append(vocabulary.ids(names)[numbers], vocabulary.ids(texts)[choices]),
            arcs.acoustic[kept],
            arcs.lm[kept],
            arcs.other[kept],
            with_more(known_tokens, [ways[choice].tokens for choice in choices.tolist()]),
        )
        spelled_arcs.acoustic[len(known) :] += losses[choices]
        spelled_arcs.lm[len(known) :] += self._unk_penalty
        spelled_arcs.other[len(known) :] = penalties[choices]

        lengths = np.repeat([len(each) - 2 for each in costs], np.diff(joined.first_nodes))
        times = np.clip(joined.frames - 1, 0, lengths).astype(np.int32)  # without the margins
        starts = joined.first_nodes.astype(np.int32)
        properties["scales"] = self._scales
        return build(ids, vocabulary, starts, starts[:-1], spelled_arcs, times, **properties)

    def _spell_unknown_arcs(
        self, joined: _JoinedArcs, unknown: I64, costs: Sequence[F32]
    ) -> tuple[list[list[_Spelled]], I64]:
        """The spellings of each distinct stretch of frames, and the number of each arc's."""
        utterances = joined.utterances[unknown].tolist()
        starts = joined.frames[joined.arcs.sources[unknown]].tolist()
        stops = joined.frames[joined.arcs.targets[unknown]].tolist()
        stretches: dict[tuple[int, int, int], int] = {}
        numbers = [
            stretches.setdefault(stretch, len(stretches))
            for stretch in zip(utterances, starts, stops, strict=True)
        ]
        spelled = [self._spell(costs[number][start:stop]) for number, start, stop in stretches]
        return spelled, np.array(numbers, np.int64)

    def _spell(self, costs: F32) -> list[_Spelled]:
        """The likeliest words for some frames, from the greedy one on."""
        tokens = self._tokens
        strings, lengths, losses = likeliest_strings(
            costs[:, :GAP].copy(), tokens.letters, tokens.blank, _SPELLING_BEAM
        )
        words: dict[str, _Spelled] = {}
        rows = zip(strings.tolist(), lengths.tolist(), losses.tolist(), strict=True)
        for string, length, loss in rows:
            ids = tuple(string[:length])
            is_greedy = not words
            if is_greedy or (ids and ids not in self._known and tokens.is_one_word(ids)):
                word = self.word_of(ids)
                words.setdefault(word, _Spelled(word, ids, loss))
            if len(words) == _MOST_SPELLINGS:
                break
        return list(words.values())

    def word_of(self, ids: Spelling) -> str:
        """The word that some tokens spell, in the language model's letter case."""
        text = self._tokens.text_of(ids)
        return self._vocabulary.spelled(text) or self._recase(text) or MARKERS[UNKNOWN]


def _spell_vocabulary(words: Sequence[str], speller: Speller) -> dict[int, dict[Spelling, float]]:
    """The spellings of each word by its id, with a warning or an error for those without any."""
    spellings = {id: speller.spellings(word) for id, word in enumerate(words, len(MARKERS))}
    missing = [word for word, found in zip(words, spellings.values(), strict=True) if not found]
    if not missing and words:
        return spellings
    of_the_model = f"of the language model: {some(missing)}"
    if isinstance(speller, LexiconSpeller):
        if len(missing) == len(words):
            raise InputError(f"the lexicon has a pronunciation for no word {of_the_model}")
        warn(f"the lexicon has no pronunciation for {counted(len(missing), 'word')} {of_the_model}")
        return spellings
    advice = "; if they are phones, give a --lexicon" if 2 * len(missing) > len(words) else ""
    if len(missing) == len(words):
        raise InputError(f"the tokens can spell no word {of_the_model}{advice}")
    warn(f"the tokens cannot spell {counted(len(missing), 'word')} {of_the_model}{advice}")
    return spellings


def _cover(letters: Spelling, known: set[Spelling]) -> list[tuple[int, int]]:
    """Cut letters into known words and the stretches between them, leaving the fewest uncovered.

    Returns the start and the end of each part.
    """
    size = len(letters)
    uncovered_cost = size + 1  # more than any number of words
    costs = [0] * (size + 1)
    word_ends: list[int | None] = [None] * size
    for start in reversed(range(size)):
        costs[start] = costs[start + 1] + uncovered_cost
        for end in range(start + 1, min(start + _MOST_TOKENS_IN_A_WORD, size) + 1):
            if costs[end] + 1 <= costs[start] and letters[start:end] in known:
                costs[start] = costs[end] + 1
                word_ends[start] = end

    parts = []
    start = 0
    while start < size:
        next_words = (place for place in range(start + 1, size) if word_ends[place])
        end = word_ends[start] or next(next_words, size)
        parts.append((start, end))
        start = end
    return parts


def _joined(found: Sequence[Found]) -> _JoinedArcs:
    first_nodes = offsets_of([len(each.links.ends) for each in found])
    utterances = np.repeat(np.arange(len(found)), [len(each.words) for each in found])
    shifts = first_nodes[utterances]
    arcs = Arcs(
        (np.concatenate([each.links.sources for each in found]) + shifts).astype(np.int32),
        (np.concatenate([each.links.targets for each in found]) + shifts).astype(np.int32),
        np.concatenate([each.words for each in found]),
        np.concatenate([each.acoustic for each in found]),
        np.concatenate([each.lm for each in found]),
        np.concatenate([each.other for each in found]),
    )
    frames = np.concatenate([each.links.ends["frame"] for each in found])
    leaves = np.concatenate([each.links.ends["leaf"][each.links.targets] for each in found])
    return _JoinedArcs(arcs, utterances, first_nodes, frames, leaves)
