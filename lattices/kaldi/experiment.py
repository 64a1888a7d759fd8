"""Where Kaldi's recipes keep the files that belong to a decode folder.

data/lang/phones/word_boundary.int
exp/tri3/final.mdl, phones.txt, ali.1.gz, and for a chain model frame_subsampling_factor
exp/tri3/graph/words.txt, phones/word_boundary.int
exp/tri3/decode_test/lat.1.gz
"""

import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...core.errors import InputError, StrPath
from ...core.io.files import STANDARD_STREAM
from ...core.io.text import read_text

MODEL = "final.mdl"
_USUAL_FRAME_SHIFT = 0.01
_LEVELS_BELOW_RECIPE = 4
"""A model lies at most this deep in its recipe's folder, as in exp/chain/tdnn/final.mdl."""


def model_of(lattice_files: Iterable[str]) -> Path | None:
    """The model in the folder of these lattices or the one above, if all have the same."""
    models = {_model_near(file) for file in lattice_files}
    return models.pop() if len(models) == 1 else None


def word_boundary_of(model: Path, words: StrPath | None) -> Path | None:
    """The file that says where words end. One beside the word list is preferred."""
    names = ("phones/word_boundary.int", "phones/align_lexicon.int")
    return _first_file(folder / name for folder in _lang_folders(model, words) for name in names)


def phone_list_of(model: Path, word_boundary: StrPath | None) -> Path | None:
    """The file with the phones' names."""
    folders = [model.parent]
    if word_boundary is not None:
        folders += _absolute(word_boundary).parents[:2]
    return _first_file(folder / "phones.txt" for folder in folders)


def alignment_files(folder: Path) -> list[Path]:
    """The archives of a folder of alignments."""
    return sorted(folder.glob("ali.*.gz"))


def frame_shift_of(model: Path) -> float | None:
    """The seconds in a frame of this model's lattices, if its folder says."""
    for name, unit in (("frame_shift", 1), ("frame_subsampling_factor", _USUAL_FRAME_SHIFT)):
        file = model.parent / name
        if file.is_file():
            return round(_positive_number(file) * unit, 9)
    return None


def _model_near(lattice_file: str) -> Path | None:
    if lattice_file == STANDARD_STREAM:
        return None
    return _first_file(folder / MODEL for folder in _absolute(lattice_file).parents[:2])


def _lang_folders(model: Path, words: StrPath | None) -> Iterator[Path]:
    if words is not None:
        yield Path(words).parent
    yield from sorted(model.parent.glob("graph*"))
    for recipe in _absolute(model).parents[:_LEVELS_BELOW_RECIPE]:
        yield recipe / "data/lang"


def _absolute(path: StrPath) -> Path:
    """Links are not followed, since recipes link models and folders from elsewhere."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def _first_file(candidates: Iterable[Path]) -> Path | None:
    return next(filter(os.path.isfile, candidates), None)


def _positive_number(file: Path) -> float:
    text = read_text(file).strip()
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f'expected one positive number, found "{text[:60]}"', file)
