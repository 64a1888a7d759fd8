"""Language models: training, mixing, files, and the protocol through which every model is used."""

from typing import TYPE_CHECKING

from ..core.lazy import lazy_names

if TYPE_CHECKING:
    from .association.association import AssociationModel, train_association
    from .association.binding import SpecialClasses
    from .association.improved_trigram import train_improved_trigram
    from .association.integrated import integrate
    from .association.pmi import train_pmi
    from .association.similarity import similar_words
    from .broadcast.adaptive_mixture import AdaptiveMixture, adaptive_mixture
    from .broadcast.broadcast import train_broadcast, train_corpus_model
    from .broadcast.fma import adapt
    from .broadcast.fma_unsupervised import self_adapting
    from .broadcast.phrase_model import PhraseModel, train_phrase_model
    from .broadcast.phrases import Phrases, find_phrases
    from .broadcast.similar_documents import SimilarDocuments, train_documents
    from .classes.class_ngram import ClassModel, train_classes
    from .classes.exchange import cluster_words
    from .classes.lma import LmaPrime, train_lma
    from .classes.word_classes import WordClasses
    from .combination.annealing import Annealing, anneal, anneal_perplexity
    from .combination.hot_words import with_hot_words
    from .combination.log_linear import fit_stack, mix_log_linear
    from .combination.mixture import Mixture, mix
    from .combination.stack import Stack
    from .combination.stack_training import train_stack
    from .combination.unknown_class import with_unknown_class
    from .distant.cache import train_cache
    from .distant.distant import DistantModel, train_distant
    from .distant.log_linear import train_log_linear_distant
    from .distant.skip import SkipModel, train_skip
    from .evaluation import Perplexity, ScoredSentence, perplexity, scored_sentences, word_costs
    from .external.custom import from_logprob
    from .external.neural import NeuralModel
    from .grammar.grammars import Templates, lex_lm, synbi, word_loop
    from .grammar.model import GrammarModel
    from .grammar.synbitri import SynBiTri, synbitri
    from .ngram.merging import merge
    from .ngram.model import NgramModel
    from .ngram.pruning import prune
    from .ngram.smoothing import train_ngram
    from .protocol import Context, LanguageModel, Scorer
    from .storage import load, save
    from .text.text import Text, read_text
    from .unigram import Unigram
else:
    __getattr__, __dir__ = lazy_names(__name__)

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
    "ScoredSentence",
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
    "mix_log_linear",
    "perplexity",
    "prune",
    "read_text",
    "save",
    "scored_sentences",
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
    "train_log_linear_distant",
    "train_ngram",
    "train_phrase_model",
    "train_pmi",
    "train_skip",
    "train_stack",
    "with_hot_words",
    "with_unknown_class",
    "word_costs",
    "word_loop",
]
