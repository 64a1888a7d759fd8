"""The options of the commands that recognise speech, and the recogniser that they describe."""

from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from ...core.errors import InputError, some
from ...core.pretrained import is_network
from .options import Device, HotWordsPath, LexiconPath, model_files

if TYPE_CHECKING:
    from ...decoder import Beams, CtcDecoder, CtcRecogniser, Recogniser

NO_MODEL = "none"
_FOR_HMMS = ("lexicon", "phrase_variants", "no_adapt")
_FOR_SCORES = ("tokens", "blank", "frame_shift")
_FOR_CTC = ("closed_vocabulary", "unk_penalty", *_FOR_SCORES)

AnyModel = Annotated[
    str | None,
    Parameter(
        help="A folder from `am train`, or a CTC network as hf:NAME or a folder. By default, the bundled model."
    ),
]
_CTC = Parameter(group="CTC")
TokensPath = Annotated[
    str | None, _CTC, Parameter(help="The tokens of a CTC network's scores: a list, or vocab.json.")
]
Blank = Annotated[
    int | None,
    _CTC,
    Parameter(allow_leading_hyphen=True, help="The blank's column, if its name does not tell."),
]
FrameShift = Annotated[
    float | None, _CTC, Parameter(help="Seconds in a frame of those scores, if not 0.02.")
]


@Parameter(name="*", group="The recogniser")
@dataclass
class Settings:
    model: AnyModel = None
    lm: Annotated[
        str | None,
        Parameter(help="The first pass's language model, or a grammar. By default a bundled one."),
    ] = None
    rescore_lm: Annotated[
        str | None, Parameter(help="A language model to rescore the lattices with.")
    ] = None
    hot_words: HotWordsPath = None
    lexicon: LexiconPath = None
    phrase_variants: Annotated[
        str | None, Parameter(help="A lexicon of more ways to say the phrases of --lm.")
    ] = None
    lm_scale: Annotated[
        float | None, Parameter(help="The LM's weight. By default, what suits the model.")
    ] = None
    word_penalty: Annotated[float | None, Parameter(help="Cost of a word. By default 0.")] = None
    beam: Annotated[
        float | None, Parameter(help="How far behind the best a path may be, in Kaldi's units.")
    ] = None
    lattice_beam: Annotated[float | None, Parameter(help="The same for paths in the lattice.")] = (
        None
    )
    max_active: Annotated[int | None, Parameter(help="The most HMMs alive at one frame.")] = None
    no_adapt: Annotated[bool, Parameter(help="Decode once, without adapting to the speaker.")] = (
        False
    )
    device: Device = None
    tokens: TokensPath = None
    blank: Blank = None
    frame_shift: FrameShift = None
    closed_vocabulary: Annotated[
        bool, _CTC, Parameter(help="Write only the language model's words.")
    ] = False
    unk_penalty: Annotated[
        float | None, _CTC, Parameter(help="What an unknown word costs beyond <unk>: 10.")
    ] = None

    def recogniser(self) -> "Recogniser | CtcRecogniser":
        from ... import decoder

        if not (self.model and is_network(self.model)):
            return self.hmm_recogniser()
        self._refuse(_FOR_HMMS + _FOR_SCORES, "a pretrained network")
        return decoder.CtcRecogniser(self.model, **self._for_ctc())

    def hmm_recogniser(self) -> "Recogniser":
        from ... import decoder

        self._refuse(_FOR_CTC, "a model of HMMs")
        if self.lm == NO_MODEL:
            raise InputError("only a CTC network can do without a language model")
        given = self._given(
            "rescore_lm",
            "hot_words",
            "lexicon",
            "phrase_variants",
            "lm_scale",
            "word_penalty",
            "device",
        )
        beams = self._beams(decoder.Beams())
        return decoder.Recogniser(
            self.model, self.lm, beams=beams, adapt=not self.no_adapt, **given
        )

    def ctc_decoder(self) -> "CtcDecoder":
        from ... import decoder

        if self.tokens is None:
            raise InputError("these are frame scores; name the CTC network's tokens with --tokens")
        self._refuse(("model", *_FOR_HMMS), "a CTC network's scores")
        return decoder.CtcDecoder(
            self.tokens, **self._given("blank", "frame_shift"), **self._for_ctc()
        )

    @property
    def inputs(self) -> list[str | Path | None]:
        files = (
            self.lm,
            self.rescore_lm,
            self.hot_words,
            self.lexicon,
            self.phrase_variants,
            self.tokens,
        )
        return [*model_files(self.model), *files]

    def identity(self) -> list[object]:
        """What stands for the recogniser among a stage's inputs."""
        return [asdict(self), *(Path(name) for name in self.inputs if name)]

    def _for_ctc(self) -> dict[str, Any]:
        from ...decoder import bundled
        from ...decoder.ctc.decoder import CTC_BEAMS

        lm = None if self.lm == NO_MODEL else self.lm or bundled("stack")
        given = self._given(
            "rescore_lm",
            "hot_words",
            "lm_scale",
            "word_penalty",
            "unk_penalty",
            "closed_vocabulary",
        )
        return {"lm": lm, "beams": self._beams(CTC_BEAMS), "device": self.device, **given}

    def _beams(self, usual: "Beams") -> "Beams":
        return replace(usual, **self._given("beam", "lattice_beam", "max_active"))

    def _given(self, *names: str) -> dict[str, Any]:
        usual = {field.name: field.default for field in fields(self)}
        return {
            name: getattr(self, name) for name in names if getattr(self, name) is not usual[name]
        }

    def _refuse(self, names: tuple[str, ...], kind: str) -> None:
        if given := self._given(*names):
            raise InputError(
                f"{some('--' + name.replace('_', '-') for name in given)} cannot be used with {kind}"
            )
