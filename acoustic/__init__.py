"""The acoustic front end: features, lexicons, HMMs with Gaussian mixtures, training and forced alignment."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .features import mfcc
    from .ladder import Training, train
    from .lexicon import Lexicon
    from .model import AcousticModel
else:
    __getattr__ = lazy_names(__name__)

__all__ = ["AcousticModel", "Lexicon", "Training", "mfcc", "train"]
