"""The models inside the package. `bundled/README.md` says how they were made, and from what."""

from pathlib import Path
from typing import Literal

from ..acoustic.model import AcousticModel
from ..core.errors import InputError, StrPath, some
from ..lm.protocol import LanguageModel
from ..lm.storage import load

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
    """Where a bundled model is: the acoustic model, its letter confusions, or an LM ("distant": d-3-gram)."""
    if name not in _FILES:
        raise InputError(f'no bundled model is called "{name}"; there are {some(_FILES)}')
    return _FOLDER / _FILES[name]


def searchable(model: LanguageModel) -> LanguageModel:
    """The model without its neural parts, which are too slow for a search; if nothing is left, the bundled bigram."""
    return (model.guide or load(bundled("bigram"))) if model.is_costly else model


def acoustic_model(model: AcousticModel | StrPath | None) -> AcousticModel:
    if isinstance(model, AcousticModel):
        return model
    return AcousticModel.load(bundled("acoustic") if model is None else model)
