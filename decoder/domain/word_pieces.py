"""Noticing a language model over the tokens of another network than the one that is to use it.

`lm train domain` makes such models. Taken for one of words, it would know almost none, and the
transcripts would be poor with no sign of why.
"""

from ...core.errors import InputError, some
from ...core.vocabulary import Vocabulary
from ...lm.protocol import LanguageModel

_MARKS = ("\u0120", "\u2581")
"""What starts a word among the tokens of byte-level BPE, and of SentencePiece."""
_WORDS_SEEN = 2000
_LEAST_MARKED_SHARE = 0.1


def pieces_among(vocabulary: Vocabulary) -> list[str]:
    """Some of its words that are marked as word pieces, or none if few are."""
    words = vocabulary.words[:_WORDS_SEEN]
    pieces = [word for word in words if word.startswith(_MARKS)]
    return pieces if len(pieces) > _LEAST_MARKED_SHARE * len(words) else []


def refuse_pieces(model: LanguageModel | None) -> None:
    """Raise InputError for a model of word pieces, where one of words is needed."""
    if model is None or model.knows_all_words:
        return
    if pieces := pieces_among(model.vocabulary):
        raise InputError(
            f"the language model is over a network's tokens, such as {some(pieces[-3:])}, so it "
            "serves only as the --lm of that network; build one for this --model with "
            "`relattice lm train domain`"
        )
