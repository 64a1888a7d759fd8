"""Acoustic models: features, lexicons, HMMs, training and forced alignment."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .alignment import Alignment, align
    from .extraction import extract
    from .frontend.features import mfcc
    from .kaldi_tables import read_table, write_table
    from .model import AcousticModel
    from .pronunciation.g2p import Speller
    from .pronunciation.lexicon import Lexicon
    from .pronunciation.phrase_lexicon import corpus_with_phrases, lexicon_with_phrases
    from .score_files import read_scores
    from .training.stages import StageName, Training, train
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "AcousticModel",
    "Alignment",
    "Lexicon",
    "Speller",
    "StageName",
    "Training",
    "align",
    "corpus_with_phrases",
    "extract",
    "lexicon_with_phrases",
    "mfcc",
    "read_scores",
    "read_table",
    "train",
    "write_table",
]
