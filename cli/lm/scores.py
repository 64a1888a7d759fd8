"""The lines of `relattice lm ppl --by`.

They have no heading, so that `sort` and `awk` can select from them. Logarithms are to base 10, as
in ARPA files and in the output of KenLM and SRILM.
"""

import json
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Literal

from ...core.vocabulary import EOS, MARKERS

if TYPE_CHECKING:
    from ...lm import ScoredSentence

_Row = dict[str, float | str]
_DECIMALS = 4


def print_scores(
    sentences: Iterable["ScoredSentence"], by: Literal["sentence", "word"], as_json: bool
) -> None:
    """Print a line for each sentence or each word."""
    for number, sentence in enumerate(sentences, 1):
        rows = [_sentence_row(sentence)] if by == "sentence" else _word_rows(sentence, number)
        print("\n".join(map(_json_line if as_json else _tabbed_line, rows)))


def _sentence_row(sentence: "ScoredSentence") -> _Row:
    return {
        "ppl": round(sentence.ppl, _DECIMALS),
        "log10_prob": _log10(float(sentence.costs.sum(dtype=float))),
        "words": len(sentence.words),
        "oov": int(sentence.is_unknown.sum()),
        "text": " ".join(sentence.words),
    }


def _word_rows(sentence: "ScoredSentence", number: int) -> Iterator[_Row]:
    words = [*sentence.words, MARKERS[EOS]]
    figures = zip(words, sentence.costs.tolist(), sentence.is_unknown.tolist(), strict=True)
    for word, cost, is_unknown in figures:
        yield {"sentence": number, "log10_prob": _log10(cost), "oov": int(is_unknown), "word": word}


def _log10(cost: float) -> float:
    return round(0.0 - cost / math.log(10), _DECIMALS)


def _tabbed_line(row: _Row) -> str:
    return "\t".join(map(str, row.values()))


def _json_line(row: _Row) -> str:
    """JSON has no infinity."""
    finite = {
        name: None if value in (math.inf, -math.inf) else value for name, value in row.items()
    }
    return json.dumps(finite, ensure_ascii=False)
