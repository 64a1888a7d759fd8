"""Finding the sentences of running prose, by rules, in one pass over each paragraph."""

import re
from collections.abc import Iterable, Iterator

_LONGEST_PARAGRAPH = 1 << 22
_LONGEST_ABBREVIATION = 12
_PARAGRAPH_BREAK = re.compile(r"\n\s*\n")
_CLOSERS = r"\"'\u2019\u201d\u00bb)\]\u300d\u300f\uff09"
# These always end a sentence. They are the stops of Chinese and Japanese, Devanagari, Arabic and
# Urdu, Armenian, Ethiopic and Burmese.
_CERTAIN_END = re.compile(
    rf"[\u3002\uff01\uff1f\uff61\u0964\u0965\u061f\u06d4\u0589\u1362\u104b]+[{_CLOSERS}]*"
)
_POSSIBLE_END = re.compile(
    rf"(?P<stop>[.!?\u2026])[{_CLOSERS}]*(?: \u00bb)? (?=\W{{0,3}}(?P<next_letter>\w))"
)
_LAST_WORD = re.compile(r"[\w.]*$")
_TITLES = re.compile(
    "mr|mrs|ms|messrs|dr|prof|st|mt|gen|col|capt|lt|sgt|rev|hon|gov|sen|vs|cf|fig|vol|mm|mme|mlle|hr"
)


def with_a_sentence_on_each_line(blocks: Iterable[str]) -> Iterator[str]:
    """The same text in blocks of whole sentences. A blank line always ends a sentence."""
    return map(_split_paragraphs, _whole_paragraphs(blocks))


def _whole_paragraphs(blocks: Iterable[str]) -> Iterator[str]:
    rest = ""
    for block in blocks:
        whole, _, rest = (rest + block).rpartition("\n\n")
        if len(rest) > _LONGEST_PARAGRAPH:
            whole = f"{whole}\n\n{rest}"
            rest = ""
        yield whole
    yield rest


def _split_paragraphs(text: str) -> str:
    paragraphs = _PARAGRAPH_BREAK.split(text)
    return "".join(f"{sentence}\n" for each in paragraphs for sentence in sentences_of(each))


def sentences_of(paragraph: str) -> list[str]:
    """The sentences of one paragraph, with single spaces between their words."""
    flowing = _POSSIBLE_END.sub(_break_if_end, " ".join(paragraph.split()))
    sentences = _CERTAIN_END.sub("\\g<0>\n", flowing).split("\n")
    return list(filter(None, map(str.strip, sentences)))


def _break_if_end(found: re.Match[str]) -> str:
    """A stop ends no sentence before a small letter, or after an abbreviation."""
    if found["next_letter"].islower():
        return found[0]
    if found["stop"] == ".":
        start = max(found.start() - _LONGEST_ABBREVIATION, 0)
        last_word = _LAST_WORD.search(found.string, start, found.start())
        if last_word and _is_abbreviation(last_word[0]):
            return found[0]
    return found[0] + "\n"


def _is_abbreviation(word: str) -> bool:
    """Whether a word is an initial, a title or a form like "e.g."."""
    is_initial = word.isupper() and len(word) == 1 and word != "I"
    is_dotted = word[-2:-1] == "." and word[-1].isalpha()
    return is_initial or is_dotted or _TITLES.fullmatch(word.lower()) is not None
