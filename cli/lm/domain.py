"""`relattice lm train domain`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..common.recognisers import AnyLexicon, AnyModel, Blank, TokensPath, given
from .options import Compact, Files, check_model_output, save_model


def train_domain(
    text: Annotated[Files, Parameter(help="Prose like that which is spoken, as people write it.")],
    /,
    *,
    output: Annotated[Path, Parameter(name=("--output", "-o"), help="The model, in our format.")],
    model: AnyModel = None,
    language: Annotated[
        str | None, Parameter(help="The language, as for transcribe. By default, English.")
    ] = None,
    lexicon: AnyLexicon = None,
    tokens: TokensPath = None,
    blank: Blank = None,
    compact: Compact = False,
) -> None:
    """Save the model that --text builds for a recogniser.

    As --lm beside the same --model, it does just what --text does.

    Example: relattice lm train domain prose.txt --model hf:openai/whisper-small -o prose.lm
    """
    from ... import decoder

    check_model_output(output, compact)
    arguments = given({"language": language, "lexicon": lexicon, "tokens": tokens, "blank": blank})
    save_model(decoder.train_domain(text, model, **arguments), output, compact)
