"""From speech to word lattices and words."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .confusions import LetterConfusions
    from .defaults import bundled
    from .dialogue import Dialogue
    from .first_pass import Beams
    from .name_list import NameList
    from .pinyin import PinyinConverter
    from .recogniser import Recogniser
    from .streaming import Stream
    from .transcript import Transcript
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Beams",
    "Dialogue",
    "LetterConfusions",
    "NameList",
    "PinyinConverter",
    "Recogniser",
    "Stream",
    "Transcript",
    "bundled",
]
