"""The text form of an FST: a line for each arc and each final state.

Kaldi's text archives put a key before each lattice and a blank line after it, and have weights of the form
`graph,acoustic` or `graph,acoustic,alignment`. OpenFst's weight is one number, which is read as a graph cost.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from ....core.arrays import F32, F64, offsets_of
from ....core.errors import InputError, StrPath
from ...algorithms.forward_backward import unit_costs
from ...batch import Batch
from ...lattice import Alignments, Lattice
from ..reading import Draft, Lines, Reading, id_of, naming
from . import kaldi
from .symbols import Labeller

_Row = tuple[int, list[str]]
_NO_WORD = "<eps>"
_PAIR_OF_COSTS = re.compile(r"(?:[-.\d][^,]*+|nan|inf|infinity),", re.IGNORECASE)
_EXPECTED = 'expected an arc, "source target word weight", or a final state, "state weight"'


def read(lines: Lines, path: StrPath, reading: Reading) -> Iterator[Draft]:
    """The lattices of an archive, or the one of a file with no key."""
    rows = ((number, line.split()) for number, line in lines)
    first = next(rows)
    if len(first[1]) > 1:
        yield _draft(id_of(path), [row for row in chain([first], rows) if row[1]], path, reading)
        return
    for number, fields in chain([first], rows):
        if len(fields) > 1:
            raise InputError(
                "expected the id of a lattice; a blank line ends the one before", path, number
            )
        if fields:
            yield _draft(fields[0], _body(rows, path), path, reading)


def _body(rows: Iterator[_Row], path: StrPath) -> list[_Row]:
    """The rows up to a blank line. That may be missing at the end of the file, if no state is."""
    body: list[_Row] = []
    for row in rows:
        if not row[1]:
            return body
        body.append(row)
    if {fields[1] for _, fields in body if len(fields) > 2} - {fields[0] for _, fields in body}:
        raise InputError("the file is truncated: its last lattice lacks states", path, body[-1][0])
    return body


def _draft(id: str, rows: list[_Row], path: StrPath, reading: Reading) -> Draft:
    labels_per_arc = _labels_per_arc(rows)
    nodes: dict[int, int] = {}
    arcs, strings = [], []
    for number, fields in rows:
        try:
            source = nodes.setdefault(int(fields[0]), len(nodes))
            if len(fields) <= 2:
                target, labels, weight = -1, [_NO_WORD], fields[1:]
            else:
                target = nodes.setdefault(int(fields[1]), len(nodes))
                labels, weight = fields[2 : 2 + labels_per_arc], fields[2 + labels_per_arc :]
            graph, acoustic, string = _weight(weight, labels)
        except ValueError:
            raise InputError(
                f'{_EXPECTED}; found "{" ".join(fields)[:80]}"', path, number
            ) from None
        arcs.append((source, target, labels[-1], acoustic, 0.0, graph))
        strings.append(string)
    if rows and all(len(fields) > 2 for _, fields in rows):
        raise InputError(
            "the lattice has no final state; is the file truncated?", path, rows[-1][0]
        )
    end = len(nodes) or 1
    with naming(path, f"utterance {id}"):
        words = _words({arc[2] for arc in arcs}, reading)
        alignments = _alignments(strings) if any("," in fields[-1] for _, fields in rows) else None
    arcs = [
        (source, end if target < 0 else target, words[label], a, b, c)
        for source, target, label, a, b, c in arcs
    ]
    return Draft(id, path, arcs, 0, end, alignments=alignments, properties={"lm_apart": False})


def _labels_per_arc(rows: list[_Row]) -> int:
    """1 for an acceptor, such as a compact lattice, and 2 for a transducer."""
    for _, fields in rows:
        if len(fields) == 5:
            return 2
        if len(fields) == 3 or (len(fields) == 4 and _PAIR_OF_COSTS.match(fields[3])):
            return 1
    fourth = [fields[3] for _, fields in rows if len(fields) == 4]
    weights = all(map(_is_number, fourth)) and not all(
        field.isdecimal() or field.isalpha() for field in fourth
    )
    return 1 if weights else 2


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
        raise ValueError
    aligned = labels[0] if len(labels) == 2 and labels[0] != "0" else ""
    return (
        float(parts[0]),
        float(parts[1]) if len(parts) > 1 else 0.0,
        parts[2] if len(parts) == 3 else aligned,
    )


def _words(labels: set[str], reading: Reading) -> dict[str, str]:
    """The word that each label stands for. Unless all are numbers, they are words already."""
    if not all(label.isdecimal() and len(label) < 10 for label in labels - {_NO_WORD}):
        return {label: label for label in labels}
    if reading.symbols is None:
        return {label: _NO_WORD if label == "0" else label for label in labels}
    labels = labels - {_NO_WORD}
    ids = reading.symbols.ids(np.array([int(label) for label in labels], np.int32))
    words = map(reading.symbols.vocabulary.__getitem__, ids.tolist())
    return dict(zip(labels, words, strict=True)) | {_NO_WORD: _NO_WORD}


def _alignments(strings: list[str]) -> Alignments | None:
    lengths = np.array([string.count("_") + 1 if string else 0 for string in strings], np.int32)
    if not lengths.any():
        return None
    try:
        labels = np.array("_".join(filter(None, strings)).split("_"), np.int32)
    except (OverflowError, ValueError):
        raise InputError("an alignment is not whole numbers joined by underscores") from None
    return Alignments(offsets_of(lengths)[:-1].astype(np.int32), lengths, labels)


def kaldi_entries(batch: Batch, labeller: Labeller, *, compact: bool) -> Iterator[tuple[str, str]]:
    """Each lattice's id, and what follows it in a text archive."""
    for lattice in batch:
        shaped, arcs = kaldi.stored(Batch.of(lattice), labeller, compact=compact)
        frames, labels = (
            list(map(str, arcs.alignment.tolist())),
            list(map(str, arcs.labels.tolist())),
        )
        spans = zip(arcs.begins.tolist(), (arcs.begins + arcs.lengths).tolist(), strict=True)
        strings = ["_".join(frames[begin:end]) for begin, end in spans]
        weights = [
            f"{graph},{acoustic}"
            for graph, acoustic in zip(numbers(arcs.graph), numbers(arcs.acoustic), strict=True)
        ]
        if compact:
            weights = [
                f"{weight},{string}" for weight, string in zip(weights, strings, strict=True)
            ]
        else:
            labels = [
                f"{string or 0}\t{label}" for string, label in zip(strings, labels, strict=True)
            ]
        can_be_final = [compact or not string for string in strings]
        yield lattice.id, "\n" + "".join(_lines(shaped.graph, labels, weights, can_be_final)) + "\n"


def openfst_text(lattice: Lattice, labeller: Labeller) -> str:
    """A transducer whose weights are whole costs over the LM scale. Labels are numbers if there is a word list."""
    names = (
        labeller(lattice).tolist()
        if labeller.symbols
        else [lattice.vocabulary[id] for id in lattice.words.tolist()]
    )
    labels = [f"{name}\t{name}" for name in names]
    return "".join(
        _lines(lattice, labels, numbers(unit_costs(lattice)), [True] * lattice.arc_count)
    )


def numbers(costs: F32 | F64) -> list[str]:
    """The shortest text that gives each 32-bit cost back."""
    return (costs + 0).astype(np.float32).astype(str).tolist()  # type: ignore[no-any-return]


def _lines(
    lattice: Lattice, labels: list[str], weights: list[str], can_be_final: Iterable[bool]
) -> Iterator[str]:
    end, finals, end_is_state = lattice.node_count - 1, {}, False
    columns = lattice.sources.tolist(), lattice.targets.tolist(), labels, weights, can_be_final
    for source, target, label, weight, is_fit in zip(*columns, strict=True):
        if target == end and is_fit and source not in finals:
            finals[source] = weight
        else:
            end_is_state |= target == end
            yield f"{source}\t{target}\t{label}\t{weight}\n"
    yield from (f"{state}\t{weight}\n" for state, weight in finals.items())
    if end_is_state:
        yield f"{end}\n"
