"""From speech to word lattices and words."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .defaults import bundled
    from .first_pass import Beams
    from .pinyin import PinyinConverter, to_pinyin
    from .recogniser import Recogniser
    from .streaming import Stream
    from .transcript import Transcript
else:
    __getattr__ = lazy_names(__name__)

__all__ = ["Beams", "PinyinConverter", "Recogniser", "Stream", "Transcript", "bundled", "to_pinyin"]
