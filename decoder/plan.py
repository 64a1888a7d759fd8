"""Which language model does what in decoding, decided in one place for every front end.

A user names up to two models, hot words and scales. A search cannot use all of that: it has no
time for a neural model, and knows nothing of the other utterances of a recording. `plan_decoding`
divides the work between the search and the rescoring of its lattices. It reads no audio and builds
no graph, so it costs next to nothing.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from ..core.errors import warn
from ..lattices.lattice import Lattice, Scales
from ..lattices.rescoring.api import rescore
from ..lm.combination.hot_words import with_hot_words
from ..lm.protocol import LanguageModel
from ..lm.unigram import ZeroCostModel
from ..lm.vocabulary_map import UNK_PENALTY
from .defaults import searchable
from .domain.word_pieces import refuse_pieces
from .written.sounds_like import SoundsLike


@dataclass(frozen=True, kw_only=True)
class SearchTraits:
    """What a plan must know of a front end's search."""

    lm_scale: float
    """The LM scale that suits its acoustic scores."""
    gives_true_lm_costs: bool
    """Whether its lattices hold the costs of its word LM. If not, that LM rescores them."""
    uses_all_of_its_lm: bool = False
    """Whether the search fuses its LM with the network's, in a way that rescoring would undo."""
    searches_at_tuned_scale: bool = False
    """Whether a scale that was tuned for the LM also serves in the search, or only in rescoring."""
    min_tuned_scale: float = 0.0
    """A smaller scale was set for a network, and is not used."""
    max_tuned_scale: float = math.inf
    """A larger scale was tuned for HMMs, whose frame scores are far sharper, and is not used."""
    is_token_lm: Callable[[LanguageModel], bool] | None = None
    """Whether a model is over the network's own tokens. None if the search knows only words."""
    is_quiet: bool = False
    """Whether words that the LM lacks are usual in its lattices, and so deserve no warning."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The models and scales of a search, and of the rescoring that follows it."""

    search_lm: LanguageModel | None
    """What guides the search. It has no costly parts, and over words it has the hot words."""
    scales: Scales
    """The search's scales."""
    over_tokens: bool
    """Whether the search is over a network's tokens: it has a model of those, or no model."""
    final_lm: LanguageModel | None
    """What rescores the search's lattices, with the hot words and the scales that were given."""
    adds_final_costs: bool = False
    """Whether the costs of `final_lm` are added to the search's LM costs, and replace none."""
    unk_penalty: float = UNK_PENALTY
    """What a word that `final_lm` lacks costs beyond `<unk>`."""
    is_quiet: bool = False
    """Whether rescoring gives no warnings."""
    sounds_like: SoundsLike = field(default_factory=SoundsLike)
    """What puts hot words' written forms in place of their sounds."""

    @property
    def mbr(self) -> bool:
        """Whether transcripts have the words of minimum Bayes risk, or else the best path's."""
        return self.final_lm is not None and self.final_lm.settings.mbr

    def rescore(
        self,
        lattices: Iterator[Lattice],
        jobs: int | None,
        recordings: Mapping[str, str] | None = None,
    ) -> Iterator[Lattice]:
        """The search's lattices with their final costs. `recordings` is as in rescoring."""
        if self.final_lm is None:
            return lattices
        return rescore(
            lattices,
            self.final_lm,
            graph_cost="add" if self.adds_final_costs else None,
            unk_penalty=self.unk_penalty,
            recordings=recordings,
            quiet=self.is_quiet,
            jobs=jobs,
        )


def plan_decoding(
    traits: SearchTraits,
    lm: LanguageModel | None,
    *,
    rescore_lm: LanguageModel | None = None,
    hot_words: Mapping[str, float] | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    unk_penalty: float = UNK_PENALTY,
) -> Plan:
    """Decide the search's LM and scales, the final LM, and which of them get the hot words.

    Args:
        traits: What the front end's search can do.
        lm: The model that the user gave for the search, if any.
        rescore_lm: The model for the lattices. By default it is `lm`, where the search cannot
            make full use of that.
        hot_words: The boost of each word or phrase to favour.
        lm_scale: A scale that wins over any that was tuned for a model.
        word_penalty: A penalty that wins likewise, also if it is 0.
        unk_penalty: What a word that the final LM lacks costs beyond `<unk>`.
    """

    def with_scales(model: LanguageModel) -> LanguageModel:
        if lm_scale is None:
            model = _without_unsuitable_scales(model, traits)
        return _with_given_scales(model, lm_scale, word_penalty)

    def boosted(model: LanguageModel) -> LanguageModel:
        return with_hot_words(model, hot_words) if hot_words else model

    lm = None if lm is None else with_scales(lm)
    search_lm = None if lm is None else searchable(lm)
    over_tokens = search_lm is None or (
        traits.is_token_lm is not None and traits.is_token_lm(search_lm)
    )
    if traits.is_token_lm is not None:
        refuse_pieces(None if over_tokens else search_lm)
        refuse_pieces(rescore_lm)

    if rescore_lm is not None:
        final_lm = with_scales(rescore_lm)
    elif lm is not None and _needs_rescoring(lm, traits, over_tokens):
        final_lm = lm
    else:
        final_lm = None

    # A search over tokens sees no words, so hot words come in when its lattices are rescored.
    adds_final_costs = over_tokens and final_lm is None
    if adds_final_costs and hot_words:
        final_lm = ZeroCostModel()

    scales = Scales(_search_scale(search_lm, traits, lm_scale), word_penalty or 0.0)
    if search_lm is not None and not over_tokens:
        search_lm = boosted(search_lm)
    return Plan(
        search_lm=search_lm,
        scales=scales,
        over_tokens=over_tokens,
        final_lm=None if final_lm is None else boosted(final_lm),
        adds_final_costs=adds_final_costs,
        unk_penalty=unk_penalty,
        is_quiet=traits.is_quiet,
        sounds_like=SoundsLike(hot_words or ()),
    )


def _needs_rescoring(lm: LanguageModel, traits: SearchTraits, over_tokens: bool) -> bool:
    """Whether a search leaves out something of its own LM."""
    if lm.is_costly:
        return True
    if over_tokens or traits.uses_all_of_its_lm:
        return False
    return not traits.gives_true_lm_costs or lm.contextual or bool(lm.settings.changed())


def _search_scale(lm: LanguageModel | None, traits: SearchTraits, given: float | None) -> float:
    if given is not None:
        return given
    if traits.searches_at_tuned_scale and lm is not None and lm.settings.lm_scale:
        return lm.settings.lm_scale
    return traits.lm_scale


def _without_unsuitable_scales(model: LanguageModel, traits: SearchTraits) -> LanguageModel:
    tuned = model.settings.lm_scale
    if tuned is None or traits.min_tuned_scale <= tuned <= traits.max_tuned_scale:
        return model
    if tuned < traits.min_tuned_scale:
        warn(
            f"the language model's scale of {tuned:.2g} suits a CTC network or Whisper, so it is "
            "not used; build or tune the model for the HMMs"
        )
    else:
        warn(
            f"the stack's LM scale of {tuned:.1f} was tuned for HMMs, so it is not used; "
            "tune on the network's own lattices"
        )
    return model.with_settings(lm_scale=None, word_penalty=None)


def _with_given_scales(
    model: LanguageModel, lm_scale: float | None, word_penalty: float | None
) -> LanguageModel:
    """The model with the user's scales in place of its tuned ones.

    Where it has none, rescoring keeps those of the search, which are the user's already.
    """
    changes = {}
    if lm_scale is not None and model.settings.lm_scale is not None:
        changes["lm_scale"] = lm_scale
    if word_penalty is not None and model.settings.word_penalty is not None:
        changes["word_penalty"] = word_penalty
    return model.with_settings(**changes) if changes else model
