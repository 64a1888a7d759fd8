"""`relattice lm train synbi`, `synbitri` and `lex-lm`: models from a grammar or a list."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ...core.errors import InputError, warn
from .options import File, check_model_output, save_model

if TYPE_CHECKING:
    from ...lm import Templates

_PRIOR = 100.0

Source = Annotated[File, Parameter(help="A JSGF grammar, or a list with a sentence on each line.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Compiling:
    """The options that the three commands share."""

    output: Annotated[Path, Parameter(name=("--output", "-o"), help="The model's file.")]
    rule: Annotated[
        str | None, Parameter(help="The grammar's rule to use. By default, all public ones.")
    ] = None
    spell: Annotated[
        bool, Parameter(help="The list has names, which are spelled letter by letter.")
    ] = False

    def read(self, path: Path) -> "Templates":
        """Check the options, and read the templates."""
        from ... import decoder, lm

        if self.rule and self.spell:
            raise InputError("--rule is for a grammar, and --spell for a list")
        check_model_output(self.output)
        if self.spell:
            return decoder.NameList(path).templates()
        return lm.Templates.read(path, self.rule)


def train_synbi(templates: Source, /, *, compiling: Compiling) -> None:
    """Compile a model that allows exactly a grammar's sentences.

    Example: relattice lm train synbi commands.jsgf -o commands.lm
    """
    from ... import lm

    save_model(lm.synbi(compiling.read(templates)), compiling.output)


def train_synbitri(
    templates: Source,
    /,
    *,
    compiling: Compiling,
    k: Annotated[
        int,
        Parameter(name=("--k", "-k"), help="How many first words follow the templates exactly."),
    ] = 2,
    refine: Annotated[
        list[Path] | None,
        Parameter(consume_multiple=True, help="Real utterances to add, one on each line."),
    ] = None,
    prior: Annotated[
        float, Parameter(help="How many real utterances the templates count as.")
    ] = _PRIOR,
) -> None:
    """Compile a model whose first words follow the templates, and the rest their trigrams.

    Example: relattice lm train synbitri cities.txt --spell -k 2 -o cities.lm
    """
    from ... import lm

    model = lm.synbitri(compiling.read(templates), k)
    if refine:
        model = model.refined(refine, prior)
    elif prior != _PRIOR:
        warn("--prior has no effect without --refine")
    save_model(model, compiling.output)


def train_lex_lm(templates: Source, /, *, compiling: Compiling) -> None:
    """Compile a whole list as a prefix tree.

    Example: relattice lm train lex-lm cities.txt --spell -o cities.lm
    """
    from ... import lm

    save_model(lm.lex_lm(compiling.read(templates)), compiling.output)
