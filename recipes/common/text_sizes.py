"""Sizes of texts and vocabularies as the papers give them, without markers such as `<s>`."""

from ... import core, lm

MARKER_COUNT = len(core.Vocabulary())
"""Every vocabulary starts with this many markers."""


def running_words(text: lm.Text) -> int:
    """The number of words, without each sentence's `<s>` and `</s>`."""
    return len(text.words) - 2 * len(text)


def vocabulary_size(vocabulary: core.Vocabulary) -> int:
    """The number of words, without the markers."""
    return len(vocabulary) - MARKER_COUNT
