"""All that is done to a lattice's best words before they are written out."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ...lattices.formats.hypotheses import Rewrite
from ...lattices.lattice import TimedWord
from .sounds_like import SoundsLike

if TYPE_CHECKING:
    from .forms import WrittenForms


def rewriting(hot_words: Iterable[str], forms: "WrittenForms | None") -> Rewrite | None:
    """Hot words' written forms and then those of the model, or None if nothing would change."""
    sounds_like = SoundsLike(hot_words, keep_case=forms is not None)
    if forms is None:
        return sounds_like or None

    def rewrite(words: Sequence[TimedWord]) -> Sequence[TimedWord]:
        return forms.restore(sounds_like(words))

    return rewrite
