"""From one set of options to the recogniser that suits the model or the input.

The commands take the same options for every front end. This is the one place that knows which front
end a model needs, which options belong to which, and what the commands' defaults are. An option
that a front end cannot take is an error, and one that would have no effect gets a warning.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.corpus.utterances import Utterance
from ..core.errors import InputError, StrPath, some, warn
from ..core.pretrained import is_network, pretrained
from ..lattices.formats.hypotheses import Rewrite, Rewrites
from ..lm.protocol import LanguageModel
from .attention.recogniser import WhisperRecogniser
from .ctc.decoder import CTC_BEAMS, CtcDecoder, DefaultLm
from .ctc.recogniser import CtcRecogniser
from .defaults import bundled
from .hmm.frame_scorer import frame_scorer
from .hmm.recogniser import Recogniser
from .plan import Plan
from .search.first_pass import Beams
from .written.rewriting import rewriting
from .written.sounds_like import SoundsLike

if TYPE_CHECKING:
    from .written.forms import WrittenForms

Options = Mapping[str, Any]
"""The options that were given, by their names in Python. `lm` may be NO_LM."""

NO_LM = "none"

_FILES = ("model", "lm", "rescore_lm", "hot_words", "lexicon", "phrase_variants", "tokens")
_BEAMS = ("beam", "lattice_beam", "max_active")
_ONLY_FOR_HMMS = ("phrase_variants", "no_adapt")
_ONLY_FOR_CTC_SCORES = ("tokens", "blank", "frame_shift")
_ONLY_FOR_CTC = ("closed_vocabulary", "unk_penalty", *_ONLY_FOR_CTC_SCORES)
_FOR_A_MODEL_OF_WORDS = ("closed_vocabulary", "unk_penalty", "lm_scale", "rescore_lm")
_MODELS = ("model", "text", "lm", "rescore_lm", "hot_words")
_FOR_WHISPER = (*_MODELS, "language", "lm_scale", "word_penalty", "device")
_ENGLISH = ("en", "eng")


def recogniser_for(
    model: StrPath | None = None, **arguments: Any
) -> Recogniser | CtcRecogniser | WhisperRecogniser:
    """Make the kind of recogniser that a model needs.

    Args:
        model: Whisper or a CTC network, as `hf:NAME` or a folder; or a folder from `am train`. By
            default, the bundled HMMs.
        arguments: Those of that kind. All take `text`, `lm`, `hot_words`, `language`, `lm_scale`,
            `word_penalty`, `rescore_lm` and `device`.

    Returns:
        A `WhisperRecogniser`, a `CtcRecogniser` or a `Recogniser`.
    """
    if model is None or not is_network(model):
        return Recogniser(model, **arguments)
    if _is_whisper(model):
        return WhisperRecogniser(model, **arguments)
    return CtcRecogniser(model, **arguments)


def train_domain(
    text: StrPath | Sequence[StrPath], model: StrPath | None = None, **arguments: Any
) -> LanguageModel:
    """Build the language model that a recogniser makes of `text`, to save or to tune it.

    Args:
        text: A file, or several, of prose like that which is spoken, as people write it.
        model: The acoustic model that is to use it, as for `recogniser_for`.
        arguments: The recogniser's `language` or `lexicon`; or in place of `model`, the `tokens`
            and `blank` of a `CtcDecoder`.

    Returns:
        A model with its weights. As that recogniser's `lm`, it does just what `text` does.
    """
    options = {"text": text, **arguments}
    if model is not None:
        options["model"] = model
    make = decoder_for_scores if "tokens" in options else recogniser_for_audio
    built = make(options)._text_lm
    if built is None:
        raise InputError("name at least one file of text")
    return built


def names_network(options: Options) -> bool:
    """Whether the option `model` is a pretrained network, and no model of HMMs."""
    return "model" in options and is_network(options["model"])


def recogniser_for_audio(options: Options) -> Recogniser | CtcRecogniser | WhisperRecogniser:
    """A recogniser with the front end that the option `model` needs."""
    if not names_network(options):
        return _hmm_recogniser(options)
    if _is_whisper(options["model"]):
        return _whisper_recogniser(options)
    refuse(options, (*_ONLY_FOR_HMMS, *_ONLY_FOR_CTC_SCORES), "a pretrained network")
    return CtcRecogniser(**_ctc_arguments(options))


def decoder_for_scores(options: Options) -> Recogniser | CtcDecoder:
    """A decoder of a CTC network's scores if there are `tokens`, and else of an HMM's."""
    if "tokens" not in options:
        warn_of_no_effect(options, ["no_adapt"], "frame scores, which are never adapted")
        return _hmm_recogniser({name: options[name] for name in options.keys() - {"no_adapt"}})
    refuse(options, ("model", *_ONLY_FOR_HMMS), "a CTC network's scores")
    decoder = CtcDecoder(**_ctc_arguments(options))
    _check_device(options, decoder._plan)
    return decoder


def rewrite_for(
    recogniser: Recogniser | CtcRecogniser | CtcDecoder | WhisperRecogniser,
    forms: "WrittenForms | None",
    corpus: Iterable[Utterance] = (),
) -> Rewrites | None:
    """What gives the best words of a recogniser's lattices their written forms, if anything.

    The sounds of an utterance's own hot words are rewritten in that utterance alone.
    """
    if forms is not None:
        refuse_written_forms(recogniser)

    @cache
    def rewrite_with(entries: tuple[str, ...]) -> Rewrite | None:
        return rewriting([*entries, *recogniser._hot_words], forms)

    lists = {utterance.id: utterance.hot_words for utterance in corpus}
    if not any(map(SoundsLike, lists.values())):
        return rewrite_with(())
    return {id: own for id, entries in lists.items() if (own := rewrite_with(entries))}


def refuse_written_forms(recogniser: object) -> None:
    """Raise InputError if the recogniser's words are in written form already."""
    if isinstance(recogniser, WhisperRecogniser):
        raise InputError("--written cannot be used with Whisper, which writes prose by itself")


def identity(options: Options) -> list[object]:
    """What stands for a recogniser among a stage's inputs: its options, and the files they name."""
    files = [options[name] for name in _FILES if name in options]
    return [dict(options), *map(Path, [*files, *options.get("text", ())])]


def _is_whisper(network: StrPath) -> bool:
    config = pretrained("AutoConfig", network, "a CTC network or Whisper")
    return bool(config.model_type == "whisper")


def _whisper_recogniser(options: Options) -> WhisperRecogniser:
    arguments = dict(options)
    if arguments.get("lm") == NO_LM:
        del arguments["lm"]
    refuse(arguments, sorted(arguments.keys() - set(_FOR_WHISPER)), "Whisper")
    if not arguments.keys() & {"text", "lm", "rescore_lm"}:
        warn_of_no_effect(options, ["lm_scale"], "no language model")
    return WhisperRecogniser(**arguments)


def _hmm_recogniser(options: Options) -> Recogniser:
    refuse(options, _ONLY_FOR_CTC, "a model of HMMs")
    if options.get("lm") == NO_LM:
        raise InputError("only a CTC network can do without a language model")
    arguments = _with_beams(options, Beams())
    adapt = not arguments.pop("no_adapt", False)
    recogniser = Recogniser(**arguments, adapt=adapt)
    if not frame_scorer(recogniser.model).can_adapt:
        warn_of_no_effect(options, ["no_adapt"], "a model that does not adapt")
    _check_device(options, recogniser._plan)
    return recogniser


def _ctc_arguments(options: Options) -> dict[str, Any]:
    arguments = _with_beams(options, CTC_BEAMS)
    language = options.get("language", _ENGLISH[0])
    names_lm = "lm" in options or "text" in options
    if options.get("lm") == NO_LM:
        arguments["lm"] = None
    elif not names_lm and language in _ENGLISH:
        expects_lm = options.keys() & set(_FOR_A_MODEL_OF_WORDS)
        arguments["lm"] = bundled("stack") if expects_lm else DefaultLm()
    elif not names_lm:
        warn(
            "the bundled language model is English, so none is used; "
            f'name one for "{language}" with --lm'
        )
    if arguments.get("lm") is None and not options.keys() & {"text", "rescore_lm"}:
        warn_of_no_effect(options, ["unk_penalty"], "no language model")
    elif "closed_vocabulary" in options and "rescore_lm" not in options:
        warn_of_no_effect(options, ["unk_penalty"], "--closed-vocabulary")
    return arguments


def _with_beams(options: Options, usual: Beams) -> dict[str, Any]:
    """The options with those for the search's width gathered as `beams`."""
    arguments = dict(options)
    widths = {name: arguments.pop(name) for name in _BEAMS if name in arguments}
    return arguments | {"beams": replace(usual, **widths)}


def _check_device(options: Options, plan: Plan) -> None:
    """Where no network makes the scores, only a neural LM can use a device."""
    if plan.final_lm is None or not plan.final_lm.is_costly:
        warn_of_no_effect(options, ["device"], "no neural model")


def refuse(options: Options, names: Iterable[str], kind: str) -> None:
    """Raise InputError if any of the named options was given."""
    if flags := _flags(options, names):
        raise InputError(f"{flags} cannot be used with {kind}")


def warn_of_no_effect(options: Options, names: Iterable[str], reason: str) -> None:
    """Warn if any of the named options was given."""
    if flags := _flags(options, names):
        warn(f"{flags} has no effect with {reason}")


def _flags(options: Options, names: Iterable[str]) -> str:
    """Those of the named options that were given, as a command has them."""
    return some("--" + name.replace("_", "-") for name in names if name in options)
