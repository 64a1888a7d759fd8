"""Listings of what lattices hold, for other programs: confusion networks and arc posteriors.

Each lattice is worked out and written as it comes.
"""

import json
from collections.abc import Iterable, Iterator

from ...core.errors import StrPath
from ...core.io.files import plain_suffix
from ...core.io.output_names import check_output_name
from ...core.io.text import write_lines
from ..algorithms.forward_backward import posteriors
from ..algorithms.sausages import confusion_network
from ..lattice import Lattice
from .writing import one_field


def write_confusion_networks(path: StrPath, lattices: Iterable[Lattice]) -> None:
    """Write a JSON object for each lattice, with the words of each slot."""
    check_output_name(path, [".jsonl", ".json"], what="confusion networks")
    write_lines(path, json_lines(map(_network_record, lattices), path))


def write_posteriors(path: StrPath, lattices: Iterable[Lattice]) -> None:
    """Write a line for each arc with a word: id, first frame, frames, posterior and word."""
    check_output_name(path, [".txt"], what="posteriors")
    write_lines(path, (line for lattice in lattices for line in _posterior_lines(lattice)))


def json_lines(records: Iterable[dict[str, object]], path: StrPath) -> Iterator[str]:
    """A line for each record. For a file named `.json`, they form one array."""
    lines = (json.dumps(record, ensure_ascii=False) for record in records)
    if plain_suffix(path) != ".json":
        yield from lines
        return
    yield "["
    previous = next(lines, None)
    for line in lines:
        yield f"{previous},"
        previous = line
    if previous is not None:
        yield previous
    yield "]"


def _network_record(lattice: Lattice) -> dict[str, object]:
    network = confusion_network(lattice)
    return {
        "id": lattice.id,
        "lm_scale": lattice.scales.lm_scale,
        "expected_errors": network.expected_errors,
        "slots": [[word._asdict() for word in slot] for slot in network.slots],
    }


def _posterior_lines(lattice: Lattice) -> Iterator[str]:
    id = one_field(lattice.id)
    times = [0] * lattice.node_count if lattice.times is None else lattice.times.tolist()
    columns = (lattice.sources, lattice.targets, lattice.words, posteriors(lattice))
    for source, target, word, posterior in zip(*(each.tolist() for each in columns), strict=True):
        if word:
            frames = times[target] - times[source]
            yield f"{id} {times[source]} {frames} {posterior:.6g} {lattice.vocabulary[word]}"
