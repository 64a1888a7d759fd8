"""From speech to word lattices and words."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .alignment.aligned_text import AlignedText
    from .alignment.aligner import Aligner
    from .attention.recogniser import WhisperRecogniser
    from .ctc.decoder import CtcDecoder, CtcStream, Decoding
    from .ctc.recogniser import CtcRecogniser
    from .defaults import bundled
    from .factory import recogniser_for, train_domain
    from .hmm.kaldi_durations import with_kaldi_durations
    from .hmm.recogniser import Recogniser
    from .hmm.streaming import Stream
    from .names.confusions import Confusions
    from .names.letters import letter_recogniser
    from .names.name_list import Candidate, NameList
    from .names.spelling import spellings
    from .pinyin import PinyinConverter, to_pinyin
    from .search.first_pass import Beams
    from .transcript import Transcript
    from .written.forms import WrittenForms
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "AlignedText",
    "Aligner",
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
    "WhisperRecogniser",
    "WrittenForms",
    "bundled",
    "letter_recogniser",
    "recogniser_for",
    "spellings",
    "to_pinyin",
    "train_domain",
    "with_kaldi_durations",
]
