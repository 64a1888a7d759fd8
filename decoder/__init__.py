"""From speech to word lattices and words."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .confusions import Confusions
    from .ctc import CtcDecoder, CtcStream, Decoding
    from .ctc_recogniser import CtcRecogniser
    from .defaults import bundled
    from .first_pass import Beams
    from .letters import letter_recogniser
    from .name_list import Candidate, NameList
    from .pinyin import PinyinConverter, to_pinyin
    from .recogniser import Recogniser
    from .spelling import spellings
    from .streaming import Stream
    from .transcript import Transcript
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Beams",
    "Candidate",
    "Confusions",
    "CtcDecoder",
    "CtcRecogniser",
    "CtcStream",
    "Decoding",
    "NameList",
    "PinyinConverter",
    "Recogniser",
    "Stream",
    "Transcript",
    "bundled",
    "letter_recogniser",
    "spellings",
    "to_pinyin",
]
