"""The models inside the package, which serve wherever a user names none.

`bundled/README.md` says how they were made, and from what.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase
from typing import Literal

from ..acoustic.model import AcousticModel
from ..acoustic.pronunciation.lexicon import Lexicon
from ..core.errors import InputError, StrPath, some, warn
from ..core.runtime.cache import read_unpacked
from ..core.vocabulary import Vocabulary
from ..lm.protocol import LanguageModel
from ..lm.storage import as_model, load

Bundled = Literal["acoustic", "bigram", "distant", "stack", "confusions", "written"]

_FOLDER = Path(__file__).with_name("bundled")
_FILES = {
    "acoustic": "",
    "bigram": "bigram.lm.xz",
    "distant": "distant.lm.xz",
    "stack": "stack.lm.xz",
    "confusions": "confusions.tsv",
    "written": "written.model.xz",
}
_COMMON_ENGLISH = ("THE", "AND", "OF", "THAT", "WITH", "WHICH", "WOULD", "THEY")
_NOT_ENGLISH = "the bundled language model is English, but the lexicon lacks common English words"


def bundled(name: Bundled) -> Path:
    """Find one of the models for American English that come with relattice.

    Args:
        name: "acoustic" for the acoustic model's folder, "confusions" for its confusions of spoken
            letters, "written" for the model of written forms, or one of the language models
            "bigram" (the one that HMMs search with), "distant" (a d-3-gram) and "stack".

    Returns:
        Its path.

    Example:
        >>> from relattice import decoder
        >>> decoder.bundled("bigram").name
        'bigram.lm.xz'
    """
    if name not in _FILES:
        raise InputError(
            f'no bundled model is called "{name}"; there are {some(_FILES, len(_FILES))}'
        )
    return _FOLDER / _FILES[name]


def searchable(model: LanguageModel) -> LanguageModel:
    """The model without its neural parts, which are too slow for a search.

    If nothing is left, the bundled bigram stands in.
    """
    if not model.is_costly:
        return model
    return model.guide or language_model(bundled("bigram"))


def is_bundled_lm(lm: LanguageModel | StrPath | None) -> bool:
    """Whether this is the file of one of the bundled language models, which are English."""
    return not isinstance(lm, LanguageModel | None) and Path(lm).parent == _FOLDER


def suited_to_tokens(
    lm: LanguageModel | StrPath | None, tokens: Iterable[str]
) -> LanguageModel | StrPath | None:
    """The same LM, unless it is a bundled one and the tokens' texts cannot write English.

    Where they can, but also have other letters, the network may be for any language. That gets a
    warning, since an LM of the wrong language pulls the words toward its own.
    """
    if not is_bundled_lm(lm):
        return lm
    letters = {letter for letter in "".join(tokens).lower() if letter.isalpha()}
    if len(letters & set(ascii_lowercase)) < len(letters) / 2:
        warn(
            "the tokens are of another script than the bundled language model, which is English, "
            "so none is used; name one for their language with --lm"
        )
        return None
    if foreign := sorted(letters - set(ascii_lowercase)):
        warn(
            f"the bundled language model is English, but the tokens have {some(foreign)}; "
            "for another language, name a model with --lm, or give --lm none"
        )
    return lm


def suited_to_lexicon(
    lm: LanguageModel | StrPath | None, words: Vocabulary
) -> LanguageModel | StrPath | None:
    """The same LM, unless it is a bundled one and the words of a CTC lexicon are not English."""
    if not is_bundled_lm(lm) or is_english(words):
        return lm
    warn(f"{_NOT_ENGLISH}, so none is used; name one for its words with --lm")
    return None


def check_suits_lexicon(lm: LanguageModel | StrPath, lexicon: Lexicon) -> None:
    """Warn if the LM is a bundled one and the lexicon of some HMMs is not English."""
    if is_bundled_lm(lm) and not is_english(lexicon.vocabulary):
        warn(f"{_NOT_ENGLISH}; name a model for its words with --lm")


def is_english(words: Vocabulary) -> bool:
    """Whether a lexicon's words are English."""
    return all(words.spelled(word) for word in _COMMON_ENGLISH)


def acoustic_model(model: AcousticModel | StrPath | None) -> AcousticModel:
    """The model itself, the one in that folder, or else the bundled one."""
    if isinstance(model, AcousticModel):
        return model
    if model is not None:
        return AcousticModel.load(model)
    files = _FOLDER / "acoustic.model.xz", _FOLDER / "chain.model.xz"
    return replace(read_unpacked(AcousticModel.load, *files), folder=_FOLDER)


def language_model(model: LanguageModel | StrPath, device: str | None = None) -> LanguageModel:
    """The model itself, or the one in that file. A bundled one is decompressed only once."""
    if isinstance(model, LanguageModel) or not is_bundled_lm(model):
        return as_model(model, device)
    return read_unpacked(load, Path(model))


def optional_lm(model: LanguageModel | StrPath | None, device: str | None) -> LanguageModel | None:
    """The model itself, the one in that file, or None."""
    return None if model is None else language_model(model, device)
