"""A recogniser for spelled names: the paper's no_LM, whose lattices `NameList.match` takes."""

from collections.abc import Iterable
from string import ascii_uppercase

from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.errors import StrPath
from ...lm.grammar.grammars import word_loop
from ..defaults import acoustic_model
from ..hmm.recogniser import Recogniser

_LETTER_PENALTY = 1.0  # times the LM scale


def letter_recogniser(
    model: AcousticModel | StrPath | None = None,
    words: Iterable[str] = (),
    *,
    lexicon: Lexicon | StrPath | None = None,
) -> Recogniser:
    """A loop over `words`, such as a list's, and over all letters from A to Z that the lexicon has."""
    hmms = acoustic_model(model)
    known = hmms.lexicon_with(lexicon)
    loop = word_loop([*filter(known.entries, ascii_uppercase), *words])
    return Recogniser(hmms, loop, lexicon=known, word_penalty=_LETTER_PENALTY * hmms.lm_scale)
