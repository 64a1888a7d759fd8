"""General English for HMMs: the bundled stack of older books, and a trigram of present-day prose.

They are mixed as a user's text would be, so each sentence leans to the one that suits it. The stack
stays a file of its own, since programs load it by name.
"""

from ...lm.combination.domain import DomainModel
from ...lm.protocol import LanguageModel
from ..defaults import bundled, language_model

PARTS = bundled("acoustic") / "present-day.lm.xz", bundled("stack")

PRESENT_DAY_SHARES = 0.7, 0.3
"""The weights of the parts in present-day speech."""
BOOKISH_SHARES = 0.02, 0.98


def general_lm(bigram: LanguageModel) -> LanguageModel:
    """The mixture, given the bundled bigram, which has the words of both parts."""
    present_day, stack = map(language_model, PARTS)
    model = DomainModel([present_day, stack], PRESENT_DAY_SHARES, bigram, BOOKISH_SHARES)
    return model.with_settings(**stack.settings.changed())
