"""The options that ask for written forms."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ...core.errors import warn

if TYPE_CHECKING:
    from ...decoder import WrittenForms


@Parameter(name="*", group="Written text")
@dataclass(frozen=True)
class Writing:
    """Whether the words are written as prose, and by which model."""

    written: Annotated[
        bool, Parameter(help="Give English words their case, punctuation and digits.")
    ] = False
    written_model: Annotated[
        str | None, Parameter(help="The same with a model from `lm train written`.")
    ] = None

    def load(self, *, has_words: bool = True) -> "WrittenForms | None":
        """The model that was asked for, if any. `has_words` is false if only lattices go out."""
        if not self.written and self.written_model is None:
            return None
        if not has_words:
            warn("written forms have no effect on lattices; ask for the words with --hyp")
            return None
        from ...decoder import WrittenForms

        return WrittenForms.load(self.written_model)


AS_SPOKEN = Writing()
