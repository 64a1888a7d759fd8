"""A model of a user's text and a general one, mixed so that a text off the topic does little harm.

A fixed mixture must choose: a large text needs nearly all the weight to help in full, and then
spoils speech on any other topic. So each sentence starts with even odds of being on the text's
topic or off it, and each word moves those odds by Bayes' rule. They are rounded to fit a state.

The model also brings a bigram. A search of HMMs is fastest with that alone, and its lattices then
get the full model, so one file serves for both.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import F32, I32, I64
from ...core.io.store import Content
from ...core.vocabulary import UNKNOWN, Vocabulary
from ..lookahead import BigramTable
from ..protocol import Context, LanguageModel, Scorer
from ..states import JointScorer, joint_keys
from ..vocabulary_map import word_ids
from .mixture import Mixture, either
from .stack import Stack
from .weights import checked_weights

_LEAST_UNKNOWN_WORDS = 10_000
_STEP = 0.25
"""The log odds of being on the topic are a whole number of these."""
_MOST_STEPS = 20
"""The odds are bounded, so that a sentence can change its topic."""


class OpenMixture(Mixture):
    """A mixture in which a part's `<unk>` stands for many words, however few the others add.

    If a short text brought two new words, a plain mixture would give each a third of the general
    model's `<unk>`. They would be as common as "was", and be heard where nobody said them.
    """

    @cached_property
    def sharing_costs(self) -> F32:
        """Each word that a part lacks gets a small share of its `<unk>`, which keeps the rest."""
        costs = super().sharing_costs
        for row in costs:
            lacking = int(np.count_nonzero(row[UNKNOWN + 1 :]))
            shares = max(lacking + 1, _LEAST_UNKNOWN_WORDS)
            row[row > 0] = math.log(shares)
            row[UNKNOWN] = -math.log1p(-lacking / shares)
        return costs


class DomainModel(OpenMixture):
    """A mixture, and the bigram that a search takes in its place.

    Args:
        parts: The models.
        weights: A weight for each, in speech on the text's topic.
        first_pass: A bigram over the words of all the parts, in the same order.
        off_topic: The weights in other speech. With None, all speech is on the topic.
    """

    kind = "domain"

    def __init__(
        self,
        parts: Sequence[LanguageModel],
        weights: ArrayLike,
        first_pass: LanguageModel,
        off_topic: ArrayLike | None = None,
    ) -> None:
        super().__init__(parts, weights)
        if not first_pass.is_bigram or first_pass.vocabulary != self.vocabulary:
            raise ValueError("the first pass needs a bigram over the mixture's words")
        self.first_pass = first_pass
        self.off_topic = None if off_topic is None else checked_weights(off_topic, len(parts))
        if self.off_topic is not None:
            self.history = None
            self.merges_exactly = False

    def reweighted(self, weights: ArrayLike) -> "DomainModel":
        """Weights that were fitted on the user's speech are fixed, since its topic is known."""
        model = DomainModel(self.parts, weights, self.first_pass)
        return model.with_settings(**self.settings.changed())

    def scorer(self, vocabulary: Vocabulary) -> Scorer:
        if self.off_topic is None:
            return super().scorer(vocabulary)
        return _TopicScorer(self, np.array([self.weights, self.off_topic]), vocabulary)

    def bigram_table(self) -> BigramTable:
        return self.first_pass.bigram_table()

    def content(self, compact: bool) -> Content:
        off_topic = None if self.off_topic is None else self.off_topic.tolist()
        return {**super().content(compact), "first_pass": self.first_pass, "off_topic": off_topic}

    @classmethod
    def from_content(cls, content: Content) -> "DomainModel":
        parts = content["parts"]
        return cls(parts, content["weights"], content["first_pass"], content["off_topic"])


def own_first_pass(model: LanguageModel) -> LanguageModel | None:
    """The bigram of a domain model, also where tuning has made that the first part of a stack."""
    leader = model.parts[0] if isinstance(model, Stack) else model
    return leader.first_pass if isinstance(leader, DomainModel) else None


class _Odds(Scorer):
    """A state is the log odds of being on the topic, in steps. `_TopicScorer` moves them."""

    def start(self, contexts: Sequence[Context]) -> I64:
        return np.zeros(len(contexts), np.int64)

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        return np.zeros(len(words), np.float32), states


class _TopicScorer(JointScorer):
    """`weights` has a row for speech on the topic, and one for speech off it."""

    def __init__(self, model: Mixture, weights: ArrayLike, vocabulary: Vocabulary) -> None:
        super().__init__([_Odds(), *(part.scorer(vocabulary) for part in model.parts)])
        self.vocabulary = vocabulary
        self._ids = word_ids(model.vocabulary, vocabulary)
        self._sharing_costs = model.sharing_costs
        with np.errstate(divide="ignore"):
            self._weight_costs = -np.log(weights).astype(np.float32)[:, :, None]

    def advance(self, states: I64, words: I32) -> tuple[F32, I64]:
        (_, steps), *parts = self.parts(states)
        part_costs, after = zip(*(scorer.advance(own, words) for scorer, own in parts), strict=True)
        costs, steps = self._mixed(steps, part_costs, words)
        return costs, self._table.add(np.column_stack([steps, *after]))

    def peek(self, states: I64, words: I32) -> F32:
        (_, steps), *parts = self.parts(states)
        return self._mixed(steps, [scorer.peek(own, words) for scorer, own in parts], words)[0]

    def merge_keys(self, states: I64) -> I64:
        """Paths that differ only in their odds may merge."""
        _, *parts = self.parts(states)
        return joint_keys((scorer.merge_keys(own) for scorer, own in parts), len(states))

    def _mixed(self, steps: I64, part_costs: Sequence[F32], words: I32) -> tuple[F32, I64]:
        """The words' costs, and the odds after them."""
        shared = np.array(part_costs) + self._sharing_costs.take(self._ids.take(words), axis=1)
        on_topic, off_topic = (either(shared + weights) for weights in self._weight_costs)
        log_odds = (steps * _STEP).astype(np.float32)
        on_topic += np.logaddexp(0, -log_odds)
        off_topic += np.logaddexp(0, log_odds)
        with np.errstate(invalid="ignore"):  # a word may be impossible in both
            new_steps = np.nan_to_num((off_topic - on_topic) / _STEP)
        bounded = np.rint(new_steps).clip(-_MOST_STEPS, _MOST_STEPS).astype(np.int64)
        return either(np.array([on_topic, off_topic])), bounded
