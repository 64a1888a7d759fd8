"""Learning written forms from raw prose: an n-gram over its words and marks, and a network.

The text is held as one list of shared strings, which takes eight bytes for each token.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from ...core.errors import InputError, StrPath
from ...lm.ngram.model import NgramModel
from ...lm.ngram.pruning import prune
from ...lm.ngram.smoothing import train_ngram
from ...lm.text.text import Text
from ...lm.written import english, prose
from ...lm.written.documents import prose_blocks
from ...lm.written.prose import COMMA, MASK, SENTENCE_ENDS, STOP
from .classes import class_of, is_number
from .punctuation import MARKS, PunctuationNetwork

_ORDER = 4
_SENTENCES_IN_A_LINE = 8
"""The n-gram must see across the stops to learn where they go."""
_LEAST_COUNT = 2
_LEAST_COUNT_OF_A_NUMBER = 20
_LONGEST_TOKEN = 60
_FEWEST_TOKENS_FOR_A_NETWORK = 400_000
"""With fewer, the bundled network does better."""


class Learned(NamedTuple):
    """What training gives."""

    ngram: NgramModel
    rare_words: list[str]
    """Tokens that the n-gram knows only by their class."""
    network: PunctuationNetwork | None
    """None if the text is too short to train one."""


def learn(paths: Sequence[StrPath], size: int | None, jobs: int | None) -> Learned:
    """Train on some files. `size` is the most n-grams to keep."""
    tokens = [token for path in paths for token in written_tokens(path)]
    _undo_first_capitals(tokens)
    counts = Counter(tokens)
    if not counts[COMMA] and not any(token.istitle() and len(token) > 1 for token in counts):
        cause = "written forms are learned from prose with its capitals and punctuation; found none"
        raise InputError(cause, ", ".join(map(str, paths)) or None)

    symbols = {mark: mark for mark in MARKS}
    rare_words = []
    for token, count in counts.items():
        least = _LEAST_COUNT_OF_A_NUMBER if is_number(token) else _LEAST_COUNT
        is_own_symbol = count >= least and token != MASK
        symbols.setdefault(token, token if is_own_symbol else class_of(token))
        if symbols[token] != token and token != MASK and not is_number(token):
            rare_words.append(token)
    ngram = train_ngram(Text.of(_lines(tokens, symbols)), _ORDER, jobs=jobs)
    if size is not None:
        ngram = prune(ngram, size=size, jobs=jobs)
    is_long = len(tokens) >= _FEWEST_TOKENS_FOR_A_NETWORK
    network = PunctuationNetwork.train(tokens, jobs) if is_long else None
    return Learned(ngram, sorted(rare_words), network)


def written_tokens(path: StrPath) -> list[str]:
    """A file's tokens and marks. Lines may be wrapped, and a blank one ends a sentence."""
    tokens_of = cache(prose.tokens_of)
    tokens = [STOP]
    for block in prose_blocks(path):
        for line in prose.prepared(block.decode()).split("\n")[:-1]:
            if prose.is_shouted(line):
                continue
            chunks = line.split()
            if not chunks:
                _add_mark(tokens, STOP)
            for chunk in chunks:
                for text, mark in tokens_of(chunk if len(chunk) <= _LONGEST_TOKEN else MASK):
                    if text:
                        tokens.append(text)
                    if mark:
                        _add_mark(tokens, mark)
            if chunks and tokens[-1].endswith(".") and tokens[-1] not in english.TITLES:
                _add_mark(tokens, STOP)
    _add_mark(tokens, STOP)
    return tokens[1:]


def _add_mark(tokens: list[str], mark: str) -> None:
    """Of several marks in a row, the first that ends a sentence counts."""
    if tokens[-1] == COMMA:
        tokens[-1] = mark
    elif tokens[-1] not in SENTENCE_ENDS:
        tokens.append(mark)


def _undo_first_capitals(tokens: list[str]) -> None:
    """Give each sentence's first word the case that it mostly has inside sentences."""
    firsts = [0, *(place + 1 for place, token in enumerate(tokens) if token in SENTENCE_ENDS)][:-1]
    inside = Counter(tokens)
    inside.subtract(tokens[place] for place in firsts)
    for place in firsts:
        token = tokens[place]
        small = token[0].lower() + token[1:]
        if token[1:] == token[1:].lower() and inside[small] >= max(inside[token], 1):
            tokens[place] = small


def _lines(tokens: list[str], symbols: dict[str, str]) -> Iterator[str]:
    ends = [place + 1 for place, token in enumerate(tokens) if token in SENTENCE_ENDS]
    start = 0
    for end in [*ends[_SENTENCES_IN_A_LINE - 1 : -1 : _SENTENCES_IN_A_LINE], ends[-1]]:
        yield " ".join([symbols[token] for token in tokens[start:end]])
        start = end
