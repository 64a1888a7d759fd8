"""CTC decoding with a language model over the tokens themselves, or with none.

Each token is a word to the search, which looks ahead with the model's bigram and scores each token
with the whole model as it ends. The lattice of tokens is pruned, and then joined into a lattice of
words by `joining.py`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...core.arrays import F32, I64
from ...core.errors import counted, some, warn
from ...core.vocabulary import Vocabulary
from ...core.word_forms import canonical, has_unspaced, join_words
from ...lattices.algorithms.pruning import prune
from ...lattices.batch import Batch
from ...lattices.lattice import Lattice, Scales
from ...lattices.rescoring.api import rescore
from ...lm.combination.hot_words import HotWordModel
from ...lm.protocol import LanguageModel
from ...lm.unigram import ZeroCostModel
from ..search.first_pass import FEWEST_PEAKED_FRAMES, Beams, Found
from .ctc_pass import Gap, ctc_pass
from .joining import join_tokens, word_lattice
from .tokens.spelling import LetterSpeller, Spelling
from .tokens.token_lms import TokenWords, token_words
from .tokens.token_set import Tokens

_BOOST_TO_NO_COST = 100.0


class TokenSearch:
    """A first pass whose words are the network's tokens."""

    def __init__(
        self,
        tokens: Tokens,
        model: LanguageModel | None,
        scales: Scales,
        beams: Beams,
        boosts: Mapping[Spelling, float],
    ) -> None:
        """`boosts` are for strings of tokens, wherever they stand in a word."""
        self._tokens = tokens
        self._model = model
        self._scales = scales
        known = TokenWords({}) if model is None else _checked_token_words(tokens, model)
        spoken = np.flatnonzero(~tokens.silent).tolist()
        names = {id: known.words.get(id, f"token-{id}") for id in spoken}
        skips_space = known.skips_space or (model is None and bool(boosts))
        skipped = [names[id] for id in spoken if skips_space and id == tokens.space]
        if boosts:
            phrases = {" ".join(map(names.__getitem__, ids)): boosts[ids] for ids in boosts}
            model = self._model = HotWordModel(model or ZeroCostModel(), phrases)

        # As hot words without a boost, the tokens that the model lacks join its vocabulary.
        added = dict.fromkeys(names.values(), 0.0) | dict.fromkeys(skipped, _BOOST_TO_NO_COST)
        search_lm = HotWordModel(model or ZeroCostModel(), added)
        self._vocabulary = search_lm.vocabulary
        self._skip_words = tuple(self._vocabulary.spelled(name) or name for name in skipped)

        spellings = defaultdict[int, dict[Spelling, float]](dict)
        self._token_of_word = np.full(len(self._vocabulary), tokens.blank)
        for id, name in reversed(names.items()):
            word = self._vocabulary.id(self._vocabulary.spelled(name) or name)
            spellings[word][id,] = 0.0
            self._token_of_word[word] = id
        self._shared_words = {
            word: [id for (id,) in own] for word, own in spellings.items() if len(own) > 1
        }
        """The tokens of each word that has several, such as a letter in either case."""
        without_penalty = Scales(scales.lm_scale)  # the penalty is for words, and not for tokens
        self.first_pass = ctc_pass(
            tokens,
            spellings,
            search_lm.bigram_table(),
            without_penalty,
            beams,
            gap=Gap.BLANKS,
            full_lm=None if skipped else _full_lm(model, search_lm),
        )
        self.gap = Gap.BLANKS
        """What lies between the words of its lattices."""
        if tokens.space is not None:
            self.gap = Gap.OPTIONAL_SPACE if tokens.unspaced.any() else Gap.SPACE

    def word_of(self, ids: Spelling) -> str:
        """The word that some tokens spell."""
        return self._tokens.text_of(ids)

    def prepare(self, costs: F32) -> int:
        """The added columns are not needed, so all frames are settled."""
        return len(costs)

    def batch(
        self, ids: Sequence[str], found: Sequence[Found], costs: Sequence[F32], **properties: Any
    ) -> Batch:
        """The word lattices of some utterances, with the tokens of each word."""
        of_tokens = list(map(self._token_lattice, ids, found, costs))
        if self._model is not None:
            of_tokens = list(rescore(of_tokens, self._model, quiet=True, jobs=1))
        beams = self.first_pass.beams
        joined = []
        for lattice, frame_costs in zip(of_tokens, costs, strict=True):
            density = beams.density * max(FEWEST_PEAKED_FRAMES / max(len(frame_costs) - 2, 1), 1)
            pruned = prune(lattice, beams.lattice_beam, density)
            joined.append(join_tokens(pruned, self._arc_tokens(pruned, frame_costs), self._tokens))
        vocabulary = Vocabulary(arc.word for arcs in joined for arc in arcs)
        of_words = [
            word_lattice(id, arcs, vocabulary, scales=self._scales, **properties)
            for id, arcs in zip(ids, joined, strict=True)
        ]
        return Batch.of(*of_words)

    def _arc_tokens(self, lattice: Lattice, costs: F32) -> I64:
        """Each arc's token. Where its word has several, it is the best in the arc's frames."""
        assert lattice.times is not None
        arc_tokens = self._token_of_word[lattice.words]
        for arc in np.flatnonzero(np.isin(lattice.words, list(self._shared_words))).tolist():
            candidates = self._shared_words[int(lattice.words[arc])]
            start = lattice.times[lattice.sources[arc]] + 1  # past the margin
            stop = max(lattice.times[lattice.targets[arc]], start) + 1
            arc_tokens[arc] = candidates[costs[start:stop, candidates].min(axis=0).argmin()]
        return arc_tokens

    def _token_lattice(self, id: str, found: Found, costs: F32) -> Lattice:
        links = found.links
        return Lattice.from_arcs(
            id,
            self._vocabulary,
            links.sources,
            links.targets,
            found.words,
            found.acoustic,
            found.lm,
            found.other,
            times=np.clip(links.ends["frame"] - 1, 0, len(costs) - 2),  # without the margins
            scales=self.first_pass.scales,
            skip_words=self._skip_words,
        )


def _full_lm(model: LanguageModel | None, with_all_tokens: LanguageModel) -> LanguageModel | None:
    """What scores each token in the search, if the bigram is not all that there is."""
    if model is None or model.is_bigram:
        return None
    return model if model.vocabulary == with_all_tokens.vocabulary else with_all_tokens


def split_hot_words(
    tokens: Tokens, hot_words: Mapping[str, float]
) -> tuple[dict[str, float], dict[Spelling, float]]:
    """The hot words that can be found among joined words, and the spellings of the others.

    Without a vocabulary a sentence of Thai is one word, so its hot words are found in the tokens.
    """
    among_words = dict(hot_words)
    among_tokens: dict[Spelling, float] = {}
    is_in_runs = tokens.unspaced & ~tokens.closes_word
    if not (hot_words and is_in_runs.any()):
        return among_words, among_tokens
    speller = LetterSpeller(tokens, caseless=True)
    for phrase, boost in hot_words.items():
        written = join_words(canonical(phrase).split())
        spellings = speller.spellings(written) if has_unspaced(written) else {}
        if any(is_in_runs[list(ids)].any() for ids in spellings):
            among_tokens |= dict.fromkeys(spellings, boost)
            del among_words[phrase]
    return among_words, among_tokens


def _checked_token_words(tokens: Tokens, model: LanguageModel) -> TokenWords:
    """The model's words for the tokens, with warnings of what it lacks."""
    known = token_words(tokens, model) or TokenWords({})
    expected = tokens.letters if known.skips_space else ~tokens.silent
    ids = np.flatnonzero(expected).tolist()
    missing = [tokens.names[id] for id in ids if id not in known.words]
    if known.skips_space:
        warn(
            "the language model's words are all single letters, so it is taken as a model of "
            "letters; it has no space, which therefore costs nothing"
        )
    if missing:
        warn(f"the language model lacks {counted(len(missing), 'token')}: {some(missing)}")
    return known
