"""The models inside the package. `bundled/README.md` says how they were made, and from what."""

from pathlib import Path
from typing import Literal

from ..acoustic.model import AcousticModel
from ..core.errors import InputError, StrPath, some

Bundled = Literal["acoustic", "bigram", "distant", "stack"]

_FOLDER = Path(__file__).with_name("bundled")
_FILES = {"acoustic": "", "bigram": "bigram.lm.xz", "distant": "distant.lm.xz", "stack": "stack.lm.xz"}


def bundled(name: Bundled) -> Path:
    """Where a bundled model is: the acoustic model with its lexicon, or a language model ("distant": d-3-gram)."""
    if name not in _FILES:
        raise InputError(f'no bundled model is called "{name}"; there are {some(_FILES)}')
    return _FOLDER / _FILES[name]


def acoustic_model(model: AcousticModel | StrPath | None) -> AcousticModel:
    if isinstance(model, AcousticModel):
        return model
    return AcousticModel.load(bundled("acoustic") if model is None else model)
