"""Where the words of a text end, when that is not at a plain space.

A no-break space may be a part of a word, as it is for KenLM, and Chinese, Japanese and Thai have no
spaces at all. A text is first cut without regard to any model. Words that a model then lacks are
cut again into its own. Apart from one search of each block that is not ASCII, the work is on the
distinct words.
"""

import re
from functools import lru_cache

import numpy as np

from ...core import word_forms
from ...core.arrays import I64
from ...core.errors import counted, warn
from ...core.vocabulary import UNKNOWN, Vocabulary

_OTHER_SPACE = (
    rb"\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80"
)
"""What `str.split` takes for a space beyond ASCII, in UTF-8."""
_OTHER_SPACES = re.compile(b"(?:%b)(?:%b)*" % (_OTHER_SPACE, _OTHER_SPACE))  # quicker than with +
_SPACE_INSIDE = re.compile(r"\s")
# On average, words have fewer characters than this, and unspaced clauses have more.
_MEAN_CJK_WORD = 4
_MEAN_OTHER_WORD = 8
_LEAST_UNSPACED_SHARE = 0.1


def with_plain_spaces(block: bytes) -> bytes:
    """The block with an ASCII space wherever `split_words` would cut.

    If the text has no plain space at all, its no-break spaces must be what separates its words.
    """
    if block.isascii():
        return block
    return _OTHER_SPACES.sub(_unless_inside_a_word if b" " in block else b" ", block)


def _unless_inside_a_word(spaces: re.Match[bytes]) -> bytes:
    """A block ends with a newline, so there is always a byte before and after the spaces."""
    before = spaces.string[spaces.start() - 1]
    after = spaces.string[spaces.end()]
    is_inside = min(before, after) > ord(" ") and _join_words(spaces[0])
    return spaces[0] if is_inside else b" "


@lru_cache(maxsize=64)
def _join_words(spaces: bytes) -> bool:
    return len(word_forms.split_words(f"a{spaces.decode()}b")) == 1


def may_need_cutting(words: Vocabulary) -> bool:
    """Whether any word has a space inside, or is of a script without spaces."""
    text = "".join(words.words)
    if text.isascii():
        return False
    return word_forms.has_unspaced(text) or _SPACE_INSIDE.search(text) is not None


def cuts_into_known(words: Vocabulary, counts: I64, known: Vocabulary) -> dict[int, list[str]]:
    """For the ids of the words that `known` lacks and that are really several, those words.

    Unspaced words are cut only if most of them are unknown, and known words cover most of those. In
    text that has been cut into words already, an unknown word stays one `<unk>`.
    """
    unspaced = _unspaced_ids(words, counts)
    unknown = [id for id in unspaced if words[id] not in known]
    cuts = {
        words.id(word): word.split() for word in _with_spaces_inside(words) if word not in known
    }
    if 2 * counts[unknown].sum() > counts[unspaced].sum():
        segmented = {id: word_forms.segment(words[id], known) for id in unknown}
        pieces = [piece for each in segmented.values() for piece in each]
        covered = sum(len(piece) for piece in pieces if piece in known)
        if 2 * covered > sum(map(len, pieces)):
            warn("the text has no spaces between its words, so it is cut into the known words")
            cuts |= segmented
    return cuts


def warn_of_uncut_words(words: Vocabulary, counts: I64, name: str) -> None:
    """Say so if a text's words are probably not the words that its owner means."""
    spaced = _with_spaces_inside(words)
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


def _with_spaces_inside(words: Vocabulary) -> list[str]:
    # Python counts every space beyond ASCII as not printable, which is quick to test.
    return [word for word in words if not word.isprintable() and _SPACE_INSIDE.search(word)]


def _unspaced_ids(words: Vocabulary, counts: I64) -> list[int]:
    """The text's words in scripts without spaces. A few quoted in another language do not count."""
    if not word_forms.has_unspaced("".join(words.words)):
        return []
    ids = [id for id in np.flatnonzero(counts).tolist() if word_forms.has_unspaced(words[id])]
    return ids if counts[ids].sum() > _LEAST_UNSPACED_SHARE * counts[UNKNOWN:].sum() else []


def _longest_mean(word: str) -> int:
    return _MEAN_CJK_WORD if word_forms.has_cjk(word) else _MEAN_OTHER_WORD
