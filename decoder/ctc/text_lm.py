"""The language model with which a CTC network uses a user's own prose, and its default weight.

An English network of letters knows little of the language, so it gets a model of words that is
mixed with general English. Any other gets an n-gram over its own tokens, in which no word is
unknown. The network has learned how common each token is, so a part of that is taken out again.
Text of the wrong domain then does little harm.
"""

import numpy as np

from ...core.arrays import frozen, offsets_of, ragged
from ...core.errors import InputError, collected_warnings, some, warn
from ...core.vocabulary import BOS, EOS, MARKERS, UNKNOWN, Vocabulary
from ...core.word_forms import without_punctuation
from ...lm.combination.stack import Stack
from ...lm.ngram.smoothing import train_ngram
from ...lm.protocol import LanguageModel
from ...lm.text.text import Text, read_text
from ...lm.unigram import Unigram
from ..defaults import is_english
from ..domain.cache import TextFiles, cached, listed
from ..domain.mixing import mixed_lm
from ..domain.prose import read_spoken, spoken_lm
from .tokens.segmenting import Segmenter
from .tokens.spelling import LexiconSpeller
from .tokens.token_lms import vocabulary_of
from .tokens.token_set import Tokens, is_byte_piece

_WORD_SETTINGS = {"lm_scale": 1.2, "word_penalty": 1.0, "mbr": False}
_ORDER = 6
_UNIGRAM_WEIGHT = -0.5
_TEXT_SIZES = (1e4, 1e7)
_PIECE_SCALES = (0.15, 0.4)
"""The LM scales for texts of so many words. Between them, it grows with the logarithm."""
_LETTER_SCALES = (0.4, 0.6)
_LEAST_SPELLED_SHARE = 0.5
_TWO_LETTER_CODES = {
    "ara": "ar", "ces": "cs", "cmn": "zh", "dan": "da", "deu": "de", "ell": "el", "eng": "en",
    "fas": "fa", "fin": "fi", "fra": "fr", "heb": "he", "hin": "hi", "hun": "hu", "ind": "id",
    "ita": "it", "jpn": "ja", "kor": "ko", "nld": "nl", "pol": "pl", "por": "pt", "ron": "ro",
    "rus": "ru", "spa": "es", "swe": "sv", "tha": "th", "tur": "tr", "ukr": "uk", "vie": "vi",
}  # fmt: skip
"""For the names that MMS gives its languages, those under which numbers can be read aloud."""


def text_lm(
    text: TextFiles, tokens: Tokens, phones: LexiconSpeller | None, language: str | None
) -> LanguageModel:
    """The model of some files for these tokens, from the cache if it is there."""
    if language is None and not _seems_english(tokens, phones):
        warn(
            "the network may not be English, but the text's numbers are read in English; "
            "name its language with --language"
        )
    elif (language is None or _is_english(language)) and (phones or _are_letters(tokens)):
        return mixed_lm(text).with_settings(**_WORD_SETTINGS)
    code = _TWO_LETTER_CODES.get(language or "eng", language or "en")
    if phones is not None:
        return spoken_lm(text, language=code)

    def build() -> LanguageModel:
        with collected_warnings() as messages:
            prose = _read_for(text, tokens, code)
        for message in messages:
            if "no spaces between" not in message:  # a model over tokens needs none
                warn(message)
        return _token_lm(prose, tokens, text)

    return cached(text, build, tokens.names, tokens.silent, code)


def _is_english(language: str) -> bool:
    return language == "eng" or language.lower().replace("_", "-").partition("-")[0] == "en"


def _seems_english(tokens: Tokens, phones: LexiconSpeller | None) -> bool:
    if phones is not None:
        return is_english(phones.vocabulary)
    letters = [letter for letter in _alphabet(tokens) if letter.isalpha()]
    return tokens.has_loose_bytes or "".join(letters).isascii()


def _are_letters(tokens: Tokens) -> bool:
    return tokens.mark is None and tokens.space is not None


def _alphabet(tokens: Tokens) -> str:
    """The tokens' texts, without the bytes that SentencePiece lists whatever it was trained on."""
    named = zip(tokens.names, tokens.texts, strict=True)
    return "".join(text for name, text in named if not is_byte_piece(name))


def _read_for(text: TextFiles, tokens: Tokens, language: str) -> Text:
    """A network with both cases writes prose, with its capitals and stops. Others write speech."""
    alphabet = _alphabet(tokens)
    if alphabet != alphabet.lower() and alphabet != alphabet.upper():
        return read_text(text)
    return read_spoken(text, case="lower", language=language)


def _token_lm(text: Text, tokens: Tokens, files: TextFiles) -> LanguageModel:
    vocabulary = vocabulary_of(tokens)
    spellings = _spellings(text, tokens, vocabulary)
    _check_spelled(text, spellings, files)
    _, places = ragged(offsets_of(list(map(len, spellings))), text.words)
    ids = frozen(np.concatenate(spellings)[places], np.int32)
    starts = frozen(np.append(np.flatnonzero(ids == BOS), len(ids)), np.int64)
    in_tokens = Text(vocabulary, ids, starts, text.documents)

    parts = train_ngram(in_tokens, _ORDER), Unigram(vocabulary, in_tokens.frequencies())
    size = len(text.words) - 2 * len(text)
    if tokens.unspaced.any():  # a word is then a whole clause
        size = max(size, len(ids) // 2)
    scales = _LETTER_SCALES if _are_letters(tokens) else _PIECE_SCALES
    scale = np.interp(np.log(size), np.log(_TEXT_SIZES), scales)
    return Stack(parts, [1, _UNIGRAM_WEIGHT], lm_scale=round(float(scale), 2))


def _spellings(text: Text, tokens: Tokens, vocabulary: Vocabulary) -> list[list[int]]:
    """For each word id of the text, ids in the tokens' vocabulary, with any space after them."""
    ids = vocabulary.ids(tokens.names).tolist()
    space = [] if tokens.space is None else [ids[tokens.space]]
    segmenter = Segmenter(tokens)
    spellings = [[], [BOS], [EOS], [UNKNOWN, *space]]
    for word in text.vocabulary.words[len(MARKERS) :]:
        pieces = segmenter.pieces(word) or segmenter.pieces(without_punctuation(word).strip())
        spellings.append(([ids[id] for id in pieces] or [UNKNOWN]) + space)
    return spellings


def _check_spelled(text: Text, spellings: list[list[int]], files: TextFiles) -> None:
    counts = text.counts()[len(MARKERS) :]
    is_lost = np.array([spelling[0] == UNKNOWN for spelling in spellings[len(MARKERS) :]], bool)
    if counts[~is_lost].sum() <= _LEAST_SPELLED_SHARE * counts.sum():
        lost = [text.vocabulary[id + len(MARKERS)] for id in np.flatnonzero(is_lost).tolist()]
        cause = f"the network's tokens cannot spell most of the text, such as {some(lost)}"
        raise InputError(cause if lost else "the text has no words", listed(files)[0])
