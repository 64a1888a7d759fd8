"""Writing ARPA files. Pieces of each order are formatted by a kernel on all cores.

An unpruned model has tens of millions of lines, which Python would be slow to format. The kernel
writes their bytes directly, in time linear in the n-grams, and turns our costs into base-10
logarithms. The text is written piece by piece, so the whole file is never in memory.
"""

import numpy as np

from ....core.arrays import F32, I32, I64, U8
from ....core.errors import StrPath
from ....core.io.files import open_output
from ....core.runtime.jobs import parallel_map
from ....core.runtime.kernels import kernel, step
from ....core.runtime.progress import track
from ....core.vocabulary import EPSILON, UNKNOWN
from ...text.word_table import NEWLINE, SPACE
from ..listing import Rows, list_ngrams
from ..model import NgramModel, spelled_words
from .arpa_lines import LN10, LOG_ZERO

_TAB, _MINUS, _POINT, _ZERO = b"\t-.0"
_DECIMALS = 7
_MAX_NUMBER_BYTES = 12


def write_arpa(model: NgramModel, path: StrPath, jobs: int | None = None) -> None:
    """Write a model with logarithms of up to seven decimals."""
    trie = model.checked_trie
    letters = np.append(spelled_words(model.vocabulary), np.uint8(NEWLINE))
    starts = np.append(0, np.flatnonzero(letters == NEWLINE) + 1)
    word_bytes = np.diff(starts)  # each with a separator
    unlisted = _unlisted_markers(model)
    counts = [len(model.vocabulary) - len(unlisted), *model.counts[1:]]

    def lines_of(rows: Rows) -> U8:
        order = rows.words.shape[1]
        if order == 1:
            rows = rows.take(~np.isin(rows.words[:, 0], unlisted))
        number_bytes = 2 * (_MAX_NUMBER_BYTES + 1) * len(rows.costs)
        text = np.empty(word_bytes[rows.words].sum() + number_bytes, np.uint8)
        length = _format_lines(*rows, order < model.order, letters, starts, text)
        return text[:length]

    with open_output(path) as file:
        file.write(b"\\data\\\n")
        for order, count in enumerate(counts, 1):
            file.write(b"ngram %d=%d\n" % (order, count))
        for order in range(1, model.order + 1):
            file.write(b"\n\\%d-grams:\n" % order)
            pieces = parallel_map(lines_of, list_ngrams(trie, order), jobs)
            for text in track(pieces, f"Writing {order}-grams"):
                file.write(text.data)
        file.write(b"\n\\end\\\n")


def _unlisted_markers(model: NgramModel) -> list[int]:
    """`<eps>`, and also `<unk>` if it has only the floor and ends no higher-order n-gram."""
    if model.has_unknown or np.count_nonzero(model.trie.ngrams["word"] == UNKNOWN) > 1:
        return [EPSILON]
    return [EPSILON, UNKNOWN]


@step
def _put_logarithm(cost: float, text: U8, place: int) -> int:
    """Write a cost as a base-10 logarithm with no trailing zeros, and return where it ends."""
    logarithm = min(max(-cost / LN10, LOG_ZERO), -LOG_ZERO)
    digits = np.uint32(abs(logarithm) * 10**_DECIMALS + 0.5)
    if digits and logarithm < 0:
        text[place] = _MINUS
        place += 1
    point = place + 2 if digits >= 10 ** (_DECIMALS + 1) else place + 1
    decimals = _DECIMALS
    while decimals and digits % np.uint32(10) == 0:
        digits = np.uint32(digits // np.uint32(10))
        decimals -= 1
    end = point + 1 + decimals if decimals else point
    for index in range(end - 1, place - 1, -1):
        if index == point:
            text[index] = _POINT
        else:
            text[index] = _ZERO + digits % np.uint32(10)
            digits = np.uint32(digits // np.uint32(10))
    return end


@kernel(allocates=False)
def _format_lines(
    words: I32, costs: F32, backoffs: F32, with_backoffs: bool, letters: U8, starts: I64, text: U8
) -> int:
    """Write a line for each row into `text`, and return the number of bytes."""
    place = 0
    for row in range(len(costs)):
        place = _put_logarithm(costs[row], text, place)
        for column in range(words.shape[1]):
            text[place] = SPACE if column else _TAB
            place += 1
            word = words[row, column]
            for letter in range(starts[word], starts[word + 1] - 1):
                text[place] = letters[letter]
                place += 1
        if with_backoffs:
            text[place] = _TAB
            place = _put_logarithm(backoffs[row], text, place + 1)
        text[place] = NEWLINE
        place += 1
    return place
