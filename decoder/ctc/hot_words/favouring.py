"""From a decoding without hot words to one with them, in a few milliseconds for each hundred.

The search stays as it is. A spotter adds the words to its lattices, and the model that rescores
those gets the boosts.
"""

from collections.abc import Mapping
from dataclasses import replace

from ....core.errors import counted, some, warn
from ....core.word_forms import has_unspaced, without_punctuation
from ....lm.combination.hot_word_lists import written_and_sounds
from ....lm.combination.hot_words import HotWordModel, with_hot_words
from ....lm.combination.stack import Stack
from ....lm.unigram import ZeroCostModel
from ...plan import Plan
from ...written.sounds_like import SoundsLike
from ..frame_decoder import CtcFrameDecoder
from ..tokens.token_set import Tokens
from .spotting import Spotter
from .word_trie import can_spell


def favouring(
    boosts: Mapping[str, float], plan: Plan, frame_decoder: CtcFrameDecoder
) -> tuple[Plan, CtcFrameDecoder]:
    """A plan and a frame decoder like those given, which also favour these entries."""
    if not boosts:
        return plan, frame_decoder
    tokens = frame_decoder.tokens
    final_lm = with_hot_words(plan.final_lm or ZeroCostModel(), _as_spelled(boosts, tokens))
    plan = replace(plan, final_lm=final_lm, sounds_like=SoundsLike(boosts))
    if frame_decoder.verifier:  # a grammar allows no further words
        return plan, frame_decoder

    boosted = Stack.of(final_lm).parts[0]
    assert isinstance(boosted, HotWordModel)
    words: dict[str, float] = {}
    for phrase, boost in boosted.boosts.items():
        for word in phrase:
            # Without a model of words, an unspaced script is cut into characters, and not words.
            if boost > words.get(word, 0) and not (plan.over_tokens and has_unspaced(word)):
                words[word] = boost
    return plan, replace(frame_decoder, spotter=Spotter(tokens, frame_decoder.search, words))


def _as_spelled(boosts: Mapping[str, float], tokens: Tokens) -> dict[str, float]:
    """The entries, and without their punctuation those that the tokens cannot spell with it."""
    spelled = dict(boosts)
    impossible = []
    for entry, boost in boosts.items():
        if can_spell(tokens, entry):
            continue
        written, sounds = written_and_sounds(entry)
        plain = " ".join(without_punctuation(written.replace("-", " ")).split())
        if plain and can_spell(tokens, plain):
            spelled.setdefault(plain, boost)
        elif not any(can_spell(tokens, sound) for sound in sounds):
            impossible.append(written)
    if impossible:
        warn(
            f"the tokens cannot spell {counted(len(impossible), 'hot word')}: {some(impossible)}; "
            'say how one sounds with "written form = how it sounds"'
        )
    return spelled
