"""Whisper with your own text and hot words inside its search.

This module only assembles the parts: the network, the language model of the text, and a trie of the
hot words' tokens. `WindowDecoder` does the search. Another list of hot words needs only another
trie, so the list can change with each call and nothing is loaded again.
"""

import copy
import string
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

from ...acoustic.network.whisper import WhisperNetwork
from ...core import word_forms
from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, StrPath, warn
from ...core.results import Results
from ...lattices.lattice import Lattice
from ...lm.combination.hot_word_lists import without_signs, written_and_sounds
from ...lm.combination.hot_words import BOOST, HotWords, as_boosts
from ...lm.grammar.model import GrammarModel
from ...lm.protocol import LanguageModel
from ..defaults import optional_lm
from ..domain.word_pieces import refuse_pieces
from ..front_end import Piece
from ..plan import Plan, SearchTraits, plan_decoding
from ..transcriber import Transcriber, warning_of_empty_lattices
from ..written.sounds_like import SoundsLike
from .front_end import SampleFrames, WindowDecoder
from .label_search import SearchLimits
from .text_lm import text_lm
from .token_table import TokenTable
from .token_trie import TokenTrie

_TRAITS = SearchTraits(
    lm_scale=0.35,
    gives_true_lm_costs=True,
    max_tuned_scale=3.0,
    uses_all_of_its_lm=True,
    is_quiet=True,
)
_TOKEN_BONUS = 2.0
"""What each token of a hot word earns at the default boost."""


class WhisperRecogniser(Transcriber):
    """A Whisper checkpoint, searched with a model of your own text and a list of your own words.

    Its words keep Whisper's capitals and punctuation, and have times and confidences.

    Args:
        model: `hf:NAME`, such as "hf:openai/whisper-small", or a folder that transformers saved.
        text: A file, or several, of prose like that which is spoken, as people write it. A model of
            it is built on first use, and cached.
        lm: In place of `text`, a model that `lm train domain` saved, or any model of words.
        hot_words: Words and phrases to favour, as for `lm.with_hot_words`.
        language: A code such as "de". By default it is detected in each recording.
        lm_scale: The language model's weight. By default 0.35, or what was tuned for `rescore_lm`.
        word_penalty: The cost of a word in the lattices. By default 0, or what was tuned likewise.
        rescore_lm: A model of words, such as "hf:gpt2", that rescores the lattices. It needs
            weights that were tuned on such lattices.
        device: Where torch runs the network. By default, the CPU.
    """

    _frame_decoder: WindowDecoder

    def __init__(
        self,
        model: StrPath,
        *,
        text: StrPath | Sequence[StrPath] | None = None,
        lm: LanguageModel | StrPath | None = None,
        hot_words: HotWords | None = None,
        language: str | None = None,
        lm_scale: float | None = None,
        word_penalty: float | None = None,
        rescore_lm: LanguageModel | StrPath | None = None,
        device: str | None = None,
    ) -> None:
        if lm_scale is not None and not lm_scale > 0:
            raise InputError(f"the LM scale must be positive, not {lm_scale}")
        if text and lm is not None:
            raise InputError("give either text or a language model, and not both")
        network = WhisperNetwork(model, device)
        language = network.language_code(language)
        table = TokenTable(network.tokens)
        self._text_lm = text_lm(text) if text else None
        search_lm = self._text_lm or optional_lm(lm, device)
        self._plan = _plan(search_lm, optional_lm(rescore_lm, device), lm_scale, word_penalty)
        self._encoder = SampleFrames(network)
        self._frame_decoder = WindowDecoder(
            network=network,
            table=table,
            lm=self._plan.search_lm,
            hot_words=None,
            language=language,
            scales=self._plan.scales,
            limits=SearchLimits(most_tokens=network.most_tokens),
            frame_shift=network.frame_shift,
        )
        self._favour(hot_words)

    @property
    def mbr(self) -> bool:
        """Whether transcripts have the words of minimum Bayes risk, as `rescore_lm` may ask."""
        return self._plan.mbr

    @property
    def _transcription_plan(self) -> Plan:
        return self._plan

    def with_hot_words(self, hot_words: HotWords | None) -> Self:
        """The same recogniser with other `hot_words`, or none. Nothing is loaded again."""
        changed = copy.copy(self)
        changed._favour(hot_words)
        return changed

    def _favour(self, hot_words: HotWords | None) -> None:
        self._hot_words = as_boosts(hot_words)
        decoder = self._frame_decoder
        trie = _hot_word_trie(self._hot_words, decoder.network, decoder.table)
        self._frame_decoder = replace(decoder, hot_words=trie)
        self._plan = replace(self._plan, sounds_like=SoundsLike(self._hot_words))

    def _decode(self, corpus: Corpus, jobs: int | None) -> Results[Lattice]:
        utterances = {utterance.id: utterance for utterance in corpus.by_session()}
        audio = self._encoder.encode_all(utterances.values(), jobs)
        pieces = (_piece(utterances[id], frames) for id, frames in audio)
        lattices = self._frame_decoder.lattices(pieces, jobs)
        rescored = self._plan.rescore(lattices, jobs, corpus.recordings)
        return Results(warning_of_empty_lattices(rescored), audio.skipped)


def _plan(
    lm: LanguageModel | None,
    rescore_lm: LanguageModel | None,
    lm_scale: float | None,
    word_penalty: float | None,
) -> Plan:
    """The plan for the user's models, with a warning where their weights cannot suit it."""
    if isinstance(lm, GrammarModel):
        raise InputError("Whisper cannot be held to a grammar; use HMMs or a CTC network")
    refuse_pieces(lm)
    refuse_pieces(rescore_lm)
    if lm is not None and lm.is_costly:
        rescore_lm = rescore_lm or lm
        lm = lm.guide
    elif lm is not None and lm.settings.lm_scale is not None and lm_scale is None:
        warn(
            f"the language model's scale of {lm.settings.lm_scale:.2g} is for rescoring or for "
            "another kind of recogniser, so Whisper's search does not use it. Give a model that "
            "was tuned on Whisper's lattices as --rescore-lm, or name this --model in "
            "`relattice lm train domain`"
        )
    if lm is not None:
        lm = lm.with_settings(lm_scale=None, word_penalty=None)
    plan = plan_decoding(
        _TRAITS, lm, rescore_lm=rescore_lm, lm_scale=lm_scale, word_penalty=word_penalty
    )
    if plan.final_lm is not None and plan.final_lm.settings.lm_scale is None and lm_scale is None:
        warn(
            "rescoring Whisper's lattices with a model that was not tuned on them is apt to drop "
            "words; tune it with `relattice tune LATTICES --ref REF --lm MODEL -o TUNED`"
        )
    return plan


def _piece(utterance: Utterance, frames: F32) -> Piece:
    recording = "" if utterance.recording == utterance.id else utterance.recording
    return Piece(utterance.id, frames, utterance.session, recording, utterance.start)


def _hot_word_trie(
    boosts: Mapping[str, float], network: WhisperNetwork, table: TokenTable
) -> TokenTrie | None:
    bonuses: dict[str, float] = {}
    for entry, boost in boosts.items():
        written, sounds = written_and_sounds(entry)
        for form in [written, *sounds]:
            bonuses |= dict.fromkeys(_spellings(form), _TOKEN_BONUS * boost / BOOST)
    if not bonuses:
        return None
    entries = zip(network.tokenise(list(bonuses)), bonuses.values(), strict=True)
    return TokenTrie(entries, table.continues_word)


def _spellings(entry: str) -> set[str]:
    """An entry as Whisper might write it: as given, and with a capital where it has none.

    An entry in capitals alone does not tell its case, so it is also taken in small letters. A stop
    at its end may belong to it, as in "Inc.", or not.
    """
    entry = " ".join(word_forms.canonical(entry).split())
    plain = without_signs(entry)
    if not plain:
        return set()
    forms = {plain, f"{plain}."} if entry.endswith(".") else {plain}
    if entry.isupper():
        forms |= set(map(word_forms.to_lower, forms))
    forms |= {form[0].upper() + form[1:] for form in forms}
    forms |= {string.capwords(form) for form in forms if form.islower()}
    spaced = {f" {form}" for form in forms}
    return spaced | forms if word_forms.has_unspaced(plain[0]) else spaced
