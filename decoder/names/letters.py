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
    """Make a recogniser that hears any string of letters.

    Args:
        model: An acoustic model or its folder. By default, the bundled one.
        words: What may be said besides those letters from A to Z that the lexicon has, such as the
            `words` of a `NameList`.
        lexicon: Pronunciations in place of the model's own.

    Returns:
        A recogniser whose lattices `NameList.match` takes.
    """
    model = acoustic_model(model)
    lexicon = model.lexicon_with(lexicon)
    letters = [letter for letter in ascii_uppercase if lexicon.entries(letter)]
    loop = word_loop([*letters, *words])
    return Recogniser(model, loop, lexicon=lexicon, word_penalty=_LETTER_PENALTY * model.lm_scale)
