"""Language models: training, mixing, files, and the protocol through which every model is used."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .adaptive import AdaptiveMixture, adaptive_mixture
    from .annealing import Annealing, anneal, anneal_perplexity
    from .association import AssociationModel, train_association
    from .binding import SpecialClasses
    from .broadcast import train_broadcast, train_corpus_model
    from .cache import train_cache
    from .class_ngram import ClassModel, train_classes
    from .custom import from_logprob
    from .distant import DistantModel, train_distant
    from .evaluation import Perplexity, perplexity, word_costs
    from .exchange import cluster_words
    from .grammars import GrammarModel, SynBiTri, Templates, lex_lm, synbi, synbitri, word_loop
    from .hot_words import with_hot_words
    from .improved_trigram import train_improved_trigram
    from .integrated import integrate
    from .lma import LmaPrime, train_lma
    from .marginals import adapt
    from .merging import merge
    from .mixture import Mixture, mix
    from .neural import NeuralModel
    from .ngram import NgramModel
    from .phrase_model import PhraseModel, train_phrase_model
    from .phrases import Phrases, find_phrases
    from .protocol import Context, LanguageModel, Scorer
    from .pruning import prune
    from .similarity import similar_words
    from .skip import SkipModel, train_skip
    from .smoothing import train_ngram
    from .stack import Stack
    from .stack_training import fit_stack, train_stack
    from .storage import load, save
    from .text import Text, read_text
    from .topics import SimilarDocuments, train_documents
    from .unigram import Unigram
    from .unknown_class import with_unknown_class
    from .unsupervised import self_adapting
    from .word_classes import WordClasses
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "AdaptiveMixture",
    "Annealing",
    "AssociationModel",
    "ClassModel",
    "Context",
    "DistantModel",
    "GrammarModel",
    "LanguageModel",
    "LmaPrime",
    "Mixture",
    "NeuralModel",
    "NgramModel",
    "Perplexity",
    "PhraseModel",
    "Phrases",
    "Scorer",
    "SimilarDocuments",
    "SkipModel",
    "SpecialClasses",
    "Stack",
    "SynBiTri",
    "Templates",
    "Text",
    "Unigram",
    "WordClasses",
    "adapt",
    "adaptive_mixture",
    "anneal",
    "anneal_perplexity",
    "cluster_words",
    "find_phrases",
    "fit_stack",
    "from_logprob",
    "integrate",
    "lex_lm",
    "load",
    "merge",
    "mix",
    "perplexity",
    "prune",
    "read_text",
    "save",
    "self_adapting",
    "similar_words",
    "synbi",
    "synbitri",
    "train_association",
    "train_broadcast",
    "train_cache",
    "train_classes",
    "train_corpus_model",
    "train_distant",
    "train_documents",
    "train_improved_trigram",
    "train_lma",
    "train_ngram",
    "train_phrase_model",
    "train_skip",
    "train_stack",
    "with_hot_words",
    "with_unknown_class",
    "word_costs",
    "word_loop",
]
