"""OpenFst's text, as fstprint writes it and fstcompile reads it: one lattice to a file.

A weight is an arc's whole cost divided by the LM scale. Labels are numbers if there is a word list,
and else words. Several lattices in one file are written as a Kaldi archive of FSTs.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from ...algorithms.forward_backward import unit_costs
from ...batch import Batch
from ...lattice import Lattice
from ..reading import Draft, Source, id_of, without_comments
from ..writing import Target, number_texts
from . import archive, text


def matches(source: Source) -> bool:
    line = source.first_line
    is_scp_entry = re.fullmatch(r"\S+\s+\S+:\d+", line)
    return len(line.split()) > 1 and not is_scp_entry and bool(text.ARC_OR_STATE.fullmatch(line))


def read(source: Source) -> Iterator[Draft]:
    rows = [row for row in text.rows_of(without_comments(source.lines())) if row[1]]
    yield text.parsed(id_of(source.path), rows, source.path, source.options.symbols)


def write(target: Target, batches: Iterable[Batch]) -> None:
    batches = iter(batches)
    first = list(islice(batches, 2))
    if sum(map(len, first)) == 1 and not target.is_for_kaldi:
        lattice = next(chain.from_iterable(first))
        target.file.write(_text_of(lattice, target).encode())
        return

    def entries(batch: Batch) -> Iterator[list[bytes]]:
        for lattice in batch:
            yield [f"\n{_text_of(lattice, target)}\n".encode()]

    archive.write_archive(target, chain(first, batches), entries)


def _text_of(lattice: Lattice, target: Target) -> str:
    if target.labeller.symbols or target.is_for_kaldi:
        names = target.labeller(lattice).tolist()
    else:
        names = [lattice.vocabulary[id] for id in lattice.words.tolist()]
    labels = [f"{name}\t{name}" for name in names]
    weights = number_texts(unit_costs(lattice))
    return text.formatted(lattice, labels, weights, [True] * lattice.arc_count)
