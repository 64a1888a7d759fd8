"""Writing ARPA files. Lines are formatted on all cores."""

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
from ..model import NgramModel
from .arpa_reader import IMPOSSIBLE, LN10

_TAB, _MINUS, _POINT, _ZERO = b"\t-.0"
_DECIMALS = 7
_LONGEST_NUMBER = 12


def write_arpa(model: NgramModel, path: StrPath, jobs: int | None = None) -> None:
    trie, counts = model.checked_trie, model.counts
    letters = np.append(model.vocabulary.to_array(), np.uint8(NEWLINE))
    starts = np.append(0, np.flatnonzero(letters == NEWLINE) + 1)
    lengths = np.diff(starts)
    unlisted = (
        [EPSILON]
        if model.has_unknown or (trie.ngrams["word"] == UNKNOWN).sum() > 1
        else [EPSILON, UNKNOWN]
    )
    counts[0] = len(model.vocabulary) - len(unlisted)

    def format(rows: Rows) -> U8:
        order = rows.words.shape[1]
        if order == 1:
            rows = Rows._make(np.delete(column, unlisted, axis=0) for column in rows)
        text = np.empty(
            lengths[rows.words].sum() + 2 * (_LONGEST_NUMBER + 1) * len(rows.costs), np.uint8
        )
        return text[: _format(*rows, order < model.order, letters, starts, text)]

    with open_output(path) as file:
        file.write(
            b"\\data\\\n" + b"".join(b"ngram %d=%d\n" % pair for pair in enumerate(counts, 1))
        )
        for order in range(1, model.order + 1):
            file.write(b"\n\\%d-grams:\n" % order)
            for text in track(
                parallel_map(format, list_ngrams(trie, order), jobs), f"Writing {order}-grams"
            ):
                file.write(text.data)
        file.write(b"\n\\end\\\n")


@step
def _put_logarithm(cost: float, text: U8, place: int) -> int:
    logarithm = min(max(-cost / LN10, IMPOSSIBLE), -IMPOSSIBLE)
    digits, decimals = np.uint32(abs(logarithm) * 10**_DECIMALS + 0.5), _DECIMALS
    if digits and logarithm < 0:
        text[place] = _MINUS
        place += 1
    end = place + 1 + int(digits >= 10 ** (_DECIMALS + 1))
    while decimals and digits % np.uint32(10) == 0:
        digits, decimals = np.uint32(digits // np.uint32(10)), decimals - 1
    point = end
    end += decimals + int(decimals > 0)
    for index in range(end - 1, place - 1, -1):
        if index == point:
            text[index] = _POINT
        else:
            text[index], digits = _ZERO + digits % np.uint32(10), np.uint32(digits // np.uint32(10))
    return end


@kernel(allocates=False)
def _format(
    words: I32, costs: F32, backoffs: F32, with_backoffs: bool, letters: U8, starts: I64, text: U8
) -> int:
    place = 0
    for row in range(len(costs)):
        place = _put_logarithm(costs[row], text, place)
        for column in range(words.shape[1]):
            text[place] = SPACE if column else _TAB
            place += 1
            for letter in range(starts[words[row, column]], starts[words[row, column] + 1] - 1):
                text[place] = letters[letter]
                place += 1
        if with_backoffs:
            text[place] = _TAB
            place = _put_logarithm(backoffs[row], text, place + 1)
        text[place] = NEWLINE
        place += 1
    return place
