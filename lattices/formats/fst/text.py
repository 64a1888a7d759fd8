"""The text form of an FST, which Kaldi and OpenFst share: a line for each arc and final state.

An arc is `source target label [output label] [weight]`, and a final state `state [weight]`. The
first line starts at the start state. Kaldi's weight is `graph,acoustic`, with a third part for the
alignment in a compact lattice. OpenFst's is one number, which is read as a graph cost. Python
handles each line, so this is far slower than the binary form.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from ....core.arrays import offsets_of
from ....core.errors import InputError, StrPath
from ....core.word_forms import split_fields
from ...arcs import Alignments
from ...lattice import Lattice
from ..reading import NO_WORD, Draft, Lines, locating_errors
from .symbols import Symbols

Row = tuple[int, list[str]]
"""A line's number and its fields."""

ARC_OR_STATE = re.compile(r"\d+(\s+[-+.\dI]\S*(\s.*)?)?")
_PAIR_OF_COSTS = re.compile(r"(?:[-.\d][^,]*+|nan|inf|infinity),", re.IGNORECASE)
_EPSILONS = {NO_WORD, "<epsilon>", "\u03b5"}
_EXPECTED = 'expected an arc, "source target word weight", or a final state, "state weight"'
_END = -1  # stands for the end node until the states are counted


def rows_of(lines: Lines) -> Iterator[Row]:
    return ((number, split_fields(line)) for number, line in lines)


def parsed(id: str, rows: list[Row], path: StrPath, symbols: Symbols | None) -> Draft:
    """The lattice of rows that are not blank. A final weight becomes an arc into one more node."""
    label_count = _labels_per_arc(rows)
    draft = Draft(id, path, start=0, end=_END, properties={"lm_apart": False})
    nodes: dict[int, int] = {}
    alignments = []
    for row in rows:
        fields = row[1]
        try:
            source = nodes.setdefault(int(fields[0]), len(nodes))
            if len(fields) <= 2:
                target = _END
                labels = [NO_WORD]
                weight = fields[1:]
            else:
                target = nodes.setdefault(int(fields[1]), len(nodes))
                labels = fields[2 : 2 + label_count]
                weight = fields[2 + label_count :]
            graph, acoustic, alignment = _weight(weight, labels)
        except ValueError:
            raise bad_row(row, path) from None
        draft.add_arc(source, target, labels[-1], acoustic, 0.0, graph)
        alignments.append(alignment)
    if rows and _END not in draft.targets:
        cause = "the lattice has no final state; is the file truncated?"
        raise InputError(cause, path, rows[-1][0])
    draft.end = len(nodes) or 1
    draft.targets = [draft.end if target == _END else target for target in draft.targets]
    with locating_errors(path, f"utterance {id}"):
        draft.words = words_of_labels(draft.words, symbols)
        has_kaldis_weights = any("," in fields[-1] for _, fields in rows)
        if has_kaldis_weights:
            draft.alignments = _alignments(alignments)
    return draft


def bad_row(row: Row, path: StrPath) -> InputError:
    number, fields = row
    return InputError(f'{_EXPECTED}; found "{" ".join(fields)[:80]}"', path, number)


def words_of_labels(labels: list[str], symbols: Symbols | None) -> list[str]:
    """The word that each label stands for. Unless all are numbers, they are words already."""
    distinct = list(set(labels) - _EPSILONS)
    if not all(label.isdecimal() and len(label) < 10 for label in distinct):
        if "-1" in distinct and all(label.lstrip("-").isdecimal() for label in distinct):
            raise InputError(
                "the label -1 is k2's, whose lattices are read one to a file, with no id"
            )
        words = distinct
    elif symbols is None:
        words = [NO_WORD if label == "0" else label for label in distinct]
    else:
        ids = symbols.ids(np.array([int(label) for label in distinct], np.int32))
        words = [symbols.vocabulary[id] for id in ids.tolist()]
    word_of_label = dict(zip(distinct, words, strict=True)) | dict.fromkeys(_EPSILONS, NO_WORD)
    return [word_of_label[label] for label in labels]


def _labels_per_arc(rows: list[Row]) -> int:
    """1 for an acceptor, such as a compact lattice, and 2 for a transducer."""
    for _, fields in rows:
        if len(fields) == 5:
            return 2
        if len(fields) == 3 or (len(fields) == 4 and _PAIR_OF_COSTS.match(fields[3])):
            return 1
    # Every arc has four fields, so the last is either a weight or an output label.
    arcs = [fields for _, fields in rows if len(fields) == 4]
    lasts = [fields[3] for fields in arcs]
    if not all(map(_is_number, lasts)) or all(last.isalpha() for last in lasts):
        return 2
    if not all(last.isdecimal() or last.isalpha() for last in lasts):
        return 1
    # Whole numbers are labels beside numbers, and weights beside words.
    return 2 if all(fields[2].isdecimal() or fields[2] == fields[3] for fields in arcs) else 1


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _weight(fields: list[str], labels: list[str]) -> tuple[float, float, str]:
    """The graph cost, the acoustic cost, and the alignment's labels joined by underscores."""
    parts = fields[0].split(",") if fields else ["0"]
    if len(fields) > 1 or len(parts) > 3:
        raise ValueError("too many fields")
    acoustic = float(parts[1]) if len(parts) > 1 else 0.0
    alignment = ""
    if len(parts) == 3:
        alignment = parts[2]
    elif len(labels) == 2 and labels[0] != "0":
        alignment = labels[0]
    return float(parts[0]), acoustic, alignment


def _alignments(strings: list[str]) -> Alignments | None:
    lengths = np.array([string.count("_") + 1 if string else 0 for string in strings], np.int32)
    if not lengths.any():
        return None
    try:
        labels = np.array("_".join(filter(None, strings)).split("_"), np.int32)
    except (OverflowError, ValueError):
        raise InputError("an alignment is not whole numbers joined by underscores") from None
    return Alignments(offsets_of(lengths)[:-1].astype(np.int32), lengths, labels)


def formatted(
    lattice: Lattice, labels: list[str], weights: list[str], can_be_final: Iterable[bool]
) -> str:
    """The lines of a lattice, given the text of each arc's labels and weight.

    A node's first arc into the end becomes its final weight, if `can_be_final` allows. The end is
    a state only if other arcs enter it.
    """
    end = lattice.node_count - 1
    lines = []
    final_weights: dict[int, str] = {}
    end_is_state = False
    columns = (lattice.sources.tolist(), lattice.targets.tolist(), labels, weights, can_be_final)
    for source, target, label, weight, is_allowed in zip(*columns, strict=True):
        if target == end and is_allowed and source not in final_weights:
            final_weights[source] = weight
            continue
        lines.append(f"{source}\t{target}\t{label}\t{weight}\n")
        if target == end:
            end_is_state = True
    lines += [f"{state}\t{weight}\n" for state, weight in final_weights.items()]
    if end_is_state:
        lines.append(f"{end}\n")
    return "".join(lines)
