"""k2's text, as `k2.to_str` writes it: one lattice to a file, which is read as a whole.

It looks like OpenFst's, but its weights are scores, of which higher is better, and its start state
is 0 whatever line comes first. It is told by the label -1, which the arcs into the one final state
have. An arc is `source target label [words] [score]`, where the words are one auxiliary label or a
list of them in brackets. Without them, the label is the word.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ....core.errors import InputError, StrPath
from ..reading import Draft, Source, id_of, locating_errors, without_comments
from . import text

_FINAL_LABEL = "-1"
_ANY_ARC = re.compile(r"\d+\s+\d+\s+-?\d+(\s.*)?")
_FINAL_ARC = re.compile(r"\s*\d+\s+\d+\s+-1(\s.*)?")
_ARC = re.compile(r"(\d+) (\d+) (-?\d+)(?: (-?\d+)(?= )| \[([-\d ]*)\])?(?: (\S+))?", re.ASCII)


class _Arc(NamedTuple):
    source: int
    target: int
    is_final: bool
    labels: list[str]
    score: float


def matches(source: Source) -> bool:
    if not _ANY_ARC.fullmatch(source.first_line):
        return False
    lines = [line.strip() for _, line in without_comments(source.peek_lines())]
    has_words = any(len(line.split()) > 2 and not _ANY_ARC.fullmatch(line) for line in lines)
    return not has_words and any(_FINAL_ARC.fullmatch(line) for line in lines)


def read(source: Source) -> Iterator[Draft]:
    path = source.path
    *arc_rows, last_row = (row for row in text.rows_of(without_comments(source.lines())) if row[1])
    if len(last_row[1]) != 1 or not last_row[1][0].isdecimal():
        cause = "k2's text ends with its final state alone on a line; is the file truncated?"
        raise InputError(cause, path, last_row[0])
    # Scores may be left out, and then the last arc of a transducer is "source target -1 -1".
    has_scores = not any(fields[2:] == [_FINAL_LABEL] * 2 for _, fields in arc_rows)
    arcs = [_arc(row, has_scores, path) for row in arc_rows]
    _check_sign(arcs, path)
    final_state = int(last_row[1][0][:18])
    for (number, _), arc in zip(arc_rows, arcs, strict=True):
        if arc.is_final != (arc.target == final_state):
            cause = "in k2's text, the arcs into the final state and no others have the label -1"
            raise InputError(cause, path, number)
    draft = _draft(id_of(path), path, arcs, final_state)
    with locating_errors(path):
        draft.words = text.words_of_labels(draft.words, source.options.symbols)
    yield draft


def _arc(row: text.Row, has_scores: bool, path: StrPath) -> _Arc:
    number, fields = row
    match = _ARC.fullmatch(" ".join(fields if has_scores else [*fields, "0"]))
    if not match and len(fields) > 5:
        cause = "of an arc's several attributes, k2's text does not say which holds the words"
        raise InputError(f"{cause}; keep only aux_labels before k2.to_str", path, number)
    if not match:
        raise text.bad_row(row, path)
    source, target, label, aux_label, aux_list, score = match.groups()
    labels = [aux_label or label] if aux_list is None else aux_list.split()
    words = [each for each in labels if each != _FINAL_LABEL]
    try:
        return _Arc(int(source), int(target), label == _FINAL_LABEL, words, float(score or 0))
    except ValueError:
        raise text.bad_row(row, path) from None


def _check_sign(arcs: list[_Arc], path: StrPath) -> None:
    scores = [arc.score for arc in arcs]
    if min(scores) >= 0 and max(scores) > 0:
        raise InputError(
            "this is k2's text, but no weight is negative, so they may be scores or the costs of "
            "k2.to_str(fsa, openfst=True); write log probabilities with k2.to_str(fsa)",
            path,
        )


def _draft(id: str, path: StrPath, arcs: list[_Arc], final_state: int) -> Draft:
    """An arc with several words becomes a chain. As in OpenFst's text, a weight is a graph cost."""
    states = sorted({0, final_state, *(state for arc in arcs for state in arc[:2])})
    nodes = {state: node for node, state in enumerate(states)}
    draft = Draft(id, path, nodes[0], nodes[final_state], properties={"lm_apart": False})
    new_node = len(nodes)
    for arc in arcs:
        *earlier_labels, last_label = arc.labels or ["0"]
        node = nodes[arc.source]
        for label in earlier_labels:
            draft.add_arc(node, new_node, label)
            node = new_node
            new_node += 1
        draft.add_arc(node, nodes[arc.target], last_label, other=0.0 - arc.score)
    return draft
