"""Language models: training, mixing, files, and the protocol through which every model is used."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from ..core.vocabulary import Vocabulary
    from .adaptive import AdaptiveMixture
    from .annealing import Annealing, anneal
    from .association import AssociationModel, train_association
    from .broadcast import train_broadcast
    from .cache import CacheModel, train_cache
    from .class_ngram import ClassModel, train_classes
    from .custom import from_logprob
    from .distant import DistantModel, train_distant
    from .evaluation import Perplexity, perplexity, word_costs
    from .exchange import cluster_words
    from .grammar import Grammar
    from .improved_trigram import ImprovedTrigram, train_improved_trigram
    from .integrated import IntegratedModel, integrate
    from .lma import train_lma
    from .marginals import adapt
    from .merging import merge
    from .mixture import Mixture, mix
    from .ngram import NgramModel
    from .phrase_model import PhraseModel, train_phrase_model
    from .phrases import Phrases, find_phrases
    from .protocol import Context, LanguageModel, Scorer
    from .pruning import prune
    from .self_adapting import SelfAdaptingModel
    from .similarity import similar_words
    from .skip import SkipModel, train_skip
    from .smoothing import train_ngram
    from .storage import load, save
    from .syntactic import lex_lm, no_lm, synbi, train_synbitri
    from .text import Text, read_text
    from .unknown_class import with_unknown_class
    from .word_classes import WordClasses
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "AdaptiveMixture",
    "Annealing",
    "AssociationModel",
    "CacheModel",
    "ClassModel",
    "Context",
    "DistantModel",
    "Grammar",
    "ImprovedTrigram",
    "IntegratedModel",
    "LanguageModel",
    "Mixture",
    "NgramModel",
    "Perplexity",
    "PhraseModel",
    "Phrases",
    "Scorer",
    "SelfAdaptingModel",
    "SkipModel",
    "Text",
    "Vocabulary",
    "WordClasses",
    "adapt",
    "anneal",
    "cluster_words",
    "find_phrases",
    "from_logprob",
    "integrate",
    "lex_lm",
    "load",
    "merge",
    "mix",
    "no_lm",
    "perplexity",
    "prune",
    "read_text",
    "save",
    "similar_words",
    "synbi",
    "train_association",
    "train_broadcast",
    "train_cache",
    "train_classes",
    "train_distant",
    "train_improved_trigram",
    "train_lma",
    "train_ngram",
    "train_phrase_model",
    "train_skip",
    "train_synbitri",
    "with_unknown_class",
    "word_costs",
]
