"""Language models: training, mixing, files, and the protocol through which every model is used."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from ..core.vocabulary import Vocabulary
    from .cache import CacheModel, train_cache
    from .custom import from_logprob
    from .distant import DistantModel, train_distant
    from .evaluation import Perplexity, perplexity, word_costs
    from .merging import merge
    from .mixture import Mixture, mix
    from .ngram import NgramModel
    from .protocol import Context, LanguageModel, Scorer
    from .pruning import prune
    from .smoothing import train_ngram
    from .storage import load, save
    from .text import Text, read_text
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "CacheModel",
    "Context",
    "DistantModel",
    "LanguageModel",
    "Mixture",
    "NgramModel",
    "Perplexity",
    "Scorer",
    "Text",
    "Vocabulary",
    "from_logprob",
    "load",
    "merge",
    "mix",
    "perplexity",
    "prune",
    "read_text",
    "save",
    "train_cache",
    "train_distant",
    "train_ngram",
    "word_costs",
]
