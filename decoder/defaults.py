"""The models inside the package, which serve wherever a user names none.

`bundled/README.md` says how they were made, and from what.
"""

from pathlib import Path
from typing import Literal

from ..acoustic.model import AcousticModel
from ..core.errors import InputError, StrPath, some
from ..lm.protocol import LanguageModel
from ..lm.storage import as_model, load

Bundled = Literal["acoustic", "bigram", "distant", "stack", "confusions"]

_FOLDER = Path(__file__).with_name("bundled")
_FILES = {
    "acoustic": "",
    "bigram": "bigram.lm.xz",
    "distant": "distant.lm.xz",
    "stack": "stack.lm.xz",
    "confusions": "confusions.tsv",
}


def bundled(name: Bundled) -> Path:
    """Find one of the models for American English that come with relattice.

    Args:
        name: "acoustic" for the acoustic model's folder, "confusions" for its confusions of spoken
            letters, or one of the language models "bigram", "distant" (a d-3-gram) and "stack".

    Returns:
        Its path.

    Example:
        >>> from relattice import decoder
        >>> decoder.bundled("bigram").name
        'bigram.lm.xz'
    """
    if name not in _FILES:
        raise InputError(f'no bundled model is called "{name}"; there are {some(_FILES)}')
    return _FOLDER / _FILES[name]


def searchable(model: LanguageModel) -> LanguageModel:
    """The model without its neural parts, which are too slow for a search.

    If nothing is left, the bundled bigram stands in.
    """
    if not model.is_costly:
        return model
    return model.guide or load(bundled("bigram"))


def acoustic_model(model: AcousticModel | StrPath | None) -> AcousticModel:
    """The model itself, the one in that folder, or else the bundled one."""
    if isinstance(model, AcousticModel):
        return model
    return AcousticModel.load(bundled("acoustic") if model is None else model)


def optional_lm(model: LanguageModel | StrPath | None, device: str | None) -> LanguageModel | None:
    """The model itself, the one in that file, or None."""
    return None if model is None else as_model(model, device)
