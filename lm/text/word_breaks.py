"""Where the words of a text end, when that is not at a plain space.

A no-break space may be a part of a word, as it is for KenLM, and Chinese, Japanese and Thai have no
spaces at all. A text is first cut without regard to any model. Words that a model then lacks are
cut again into its own. Apart from one search of each block that is not ASCII, the work is on the
distinct words.
"""

import re

import numpy as np

from ...core import word_forms
from ...core.arrays import I64
from ...core.errors import counted, warn
from ...core.vocabulary import Vocabulary

_OTHER_SPACES = re.compile(
    rb"(?:\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80)"
)
"""What `str.split` takes for a space beyond ASCII, in UTF-8."""
_SPACE_INSIDE = re.compile(r"[^\S\n]")
# On average, words have fewer characters than this, and unspaced clauses have more.
_MEAN_CJK_WORD = 4
_MEAN_OTHER_WORD = 8


def with_plain_spaces(block: bytes) -> bytes:
    """The block with an ASCII space wherever `split_words` would cut.

    If the text has no plain space at all, its no-break spaces must be what separates its words.
    """
    if block.isascii() or not _OTHER_SPACES.search(block):
        return block
    if b" " not in block:
        return _OTHER_SPACES.sub(b" ", block)
    lines = block.split(b"\n")
    for index, line in enumerate(lines):
        if _OTHER_SPACES.search(line):
            lines[index] = " ".join(word_forms.split_words(line.decode())).encode()
    return b"\n".join(lines)


def may_need_cutting(words: Vocabulary) -> bool:
    """Whether any word has a space inside, or is of a script without spaces."""
    text = "\n".join(words.words)
    return not text.isascii() and (word_forms.has_unspaced(text) or _has_space(text))


def cuts_into_known(words: Vocabulary, counts: I64, known: Vocabulary) -> dict[int, list[str]]:
    """For the ids of the words that `known` lacks and that are really several, those words.

    Unspaced words are cut only if most of them are unknown. In text that has been cut into words
    already, an unknown word stays one `<unk>`.
    """
    unspaced = _unspaced_ids(words, counts)
    unknown = [id for id in unspaced if words[id] not in known]
    cuts = {
        id: word.split() for id, word in enumerate(words) if _has_space(word) and word not in known
    }
    if 2 * counts[unknown].sum() > counts[unspaced].sum():
        segmented = {id: word_forms.segment(words[id], known) for id in unknown}
        if any(piece in known for pieces in segmented.values() for piece in pieces):
            warn("the text has no spaces between its words, so it is cut into the known words")
            cuts |= segmented
    return cuts


def warn_of_uncut_words(words: Vocabulary, counts: I64, name: str) -> None:
    """Say so if a text's words are probably not the words that its owner means."""
    spaced = [word for word in words if _has_space(word)]
    if spaced:
        example = _SPACE_INSIDE.sub(lambda space: f"<U+{ord(space[0]):04X}>", spaced[0][:40])
        warn(
            f"{name}: a no-break space or the like is inside {counted(len(spaced), 'word')}, such "
            f'as "{example}". As in KenLM it is a part of the word; --normalise cuts there'
        )
    unspaced = _unspaced_ids(words, counts)
    if not unspaced:
        return
    lengths = [len(words[id]) / _longest_mean(words[id]) for id in unspaced]
    if np.average(lengths, weights=counts[unspaced]) > 1:
        example = max((words[id] for id in unspaced[:20]), key=len)[:40]
        warn(
            f'{name}: the text seems to have no spaces between its words, so "{example}" is one '
            "word. To train on it, cut it with --characters, or into the words of --vocab"
        )


def _has_space(text: str) -> bool:
    return _SPACE_INSIDE.search(text) is not None


def _unspaced_ids(words: Vocabulary, counts: I64) -> list[int]:
    return [id for id in np.flatnonzero(counts).tolist() if word_forms.has_unspaced(words[id])]


def _longest_mean(word: str) -> int:
    return _MEAN_CJK_WORD if word_forms.has_cjk(word) else _MEAN_OTHER_WORD
