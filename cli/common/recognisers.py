"""The options of the commands that recognise speech. `decoder/factory.py` acts on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from cyclopts import Parameter, Token

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM
from .options import Device, HotWordsPath


def _file_name(_: type, tokens: Sequence[Token]) -> str:
    """Allowing `-` lets a mistyped option through too, which must not be taken for a file."""
    name = tokens[0].value
    if name.startswith("-") and name != STANDARD_STREAM:
        raise InputError(f'unknown option "{name}"')
    return name


FILES_OR_STDIN = Parameter(allow_leading_hyphen=True, converter=_file_name)
_CTC = Parameter(group="CTC")

AnyModel = Annotated[
    str | None,
    Parameter(
        help="A folder from `am train`; or Whisper or a CTC network, as hf:NAME or a folder. "
        "By default, the bundled model."
    ),
]
AnyLexicon = Annotated[
    str | None,
    Parameter(
        help="A lexicon in place of the model's own, with the same phones; "
        "or one for a CTC network whose tokens are phones."
    ),
]
Channel = Annotated[
    str | None,
    Parameter(
        help="The channel to take: 1, 2, A, B, left or right; or `each`, to keep them apart. "
        "By default they are mixed."
    ),
]
TokensPath = Annotated[
    str | None,
    _CTC,
    Parameter(help="The tokens of a CTC network's scores: its folder, vocab.json or a list."),
]
Language = Annotated[
    str | None,
    Parameter(
        help="The language of a multilingual network or vocab.json, such as Whisper's de or "
        "MMS's tur. Whisper detects it by default. With HMMs, it is the language of --text."
    ),
]
Blank = Annotated[
    int | None,
    _CTC,
    Parameter(allow_leading_hyphen=True, help="The blank's column, if its name does not tell."),
]
FrameShift = Annotated[
    float | None, _CTC, Parameter(help="Seconds in a frame of those scores, if not 0.02.")
]


def given(options: Mapping[str, object]) -> dict[str, Any]:
    """The options that the user gave. A 0 is one of them."""
    return {
        name: value for name, value in options.items() if value is not None and value is not False
    }


@Parameter(name="*", group="The recogniser")
@dataclass
class Settings:
    """The options that describe a recogniser."""

    model: AnyModel = None
    lm: Annotated[
        str | None,
        Parameter(
            help="The first pass's language model, or a grammar; with CTC also `none`. "
            "By default, a bundled one for English."
        ),
    ] = None
    rescore_lm: Annotated[
        str | None, Parameter(help="A language model to rescore the lattices with.")
    ] = None
    text: Annotated[
        list[str] | None,
        Parameter(
            consume_multiple=True,
            help="Files of prose like that which is spoken, as people write it, in place of --lm.",
        ),
    ] = None
    reject: Annotated[
        bool, Parameter(help="With a grammar as --lm: give no words for speech outside it.")
    ] = False
    hot_words: HotWordsPath = None
    lexicon: AnyLexicon = None
    phrase_variants: Annotated[
        str | None, Parameter(help="A lexicon of more ways to say the phrases of --lm.")
    ] = None
    lm_scale: Annotated[
        float | None, Parameter(help="The LM's weight. By default, what suits the model.")
    ] = None
    word_penalty: Annotated[
        float | None, Parameter(help="The cost of a word. By default, a tuned LM's own, or 0.")
    ] = None
    beam: Annotated[
        float | None, Parameter(help="How far behind the best a path may be, in Kaldi's units.")
    ] = None
    lattice_beam: Annotated[
        float | None, Parameter(help="The same for the paths that stay in the lattice.")
    ] = None
    max_active: Annotated[int | None, Parameter(help="The most HMMs alive at one frame.")] = None
    no_adapt: Annotated[
        bool, Parameter(help="Decode only once, without adapting to the speaker.")
    ] = False
    device: Device = None
    tokens: TokensPath = None
    language: Language = None
    blank: Blank = None
    frame_shift: FrameShift = None
    closed_vocabulary: Annotated[
        bool, _CTC, Parameter(help="Write only the language model's words.")
    ] = False
    unk_penalty: Annotated[
        float | None, _CTC, Parameter(help="What an unknown word costs beyond <unk>: 10.")
    ] = None
