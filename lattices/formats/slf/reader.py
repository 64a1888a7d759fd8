"""Reading SLF and its dialects, one lattice at a time, in time linear in its lines.

Where words sit on nodes, the tools disagree on what a node means:

    HTK            its time is the word's end, and the links that enter it score the word
    Sphinx4        its time is the word's start, and the links that enter it score the word
    PocketSphinx   its time is the word's start, and the links that leave it score the word
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from ....core.errors import InputError, warn
from ....core.word_forms import split_fields
from ..reading import NO_WORD, Dialect, Draft, Source, id_of, locating_errors
from .scores import link_costs
from .syntax import Fields, SlfText, lattice_texts, number_in, unquoted

POCKETSPHINX_LM_SCALE = 9.5
"""Its default for searching lattices, which it does not write into them."""

_NULL_WORDS = {"", "!NULL", "!ENTER", "!EXIT", "!SENT_START", "!SENT_END"}
_MAX_FRAME = 2**30


class _Nodes(NamedTuple):
    indices: dict[float, int]
    """Our number for each of the file's."""
    words: list[str]
    frames: list[int] | None


def matches(source: Source) -> bool:
    return re.match(r"[A-Za-z]+=", source.first_line) is not None


def read(source: Source) -> Iterator[Draft]:
    for text in lattice_texts(source.lines(), source.path):
        id = " ".join(unquoted(text.header.get("U", "")).split()) or id_of(source.path)
        with locating_errors(source.path, f"utterance {id}"):
            draft = _draft(id, text, source)
        yield draft


def _draft(id: str, text: SlfText, source: Source) -> Draft:
    _check_supported(text)
    _check_sizes(text)
    dialect = source.options.slf_dialect or _dialect(text)
    properties = _properties(text.our_fields(), source.options.frame_shift)
    nodes = _nodes(text, number_in(text.header, "tscale", 1.0) / properties["frame_shift"])
    sources = _linked_nodes(text, "S", nodes)
    targets = _linked_nodes(text, "E", nodes)
    word_nodes = sources if dialect == "pocketsphinx" else targets
    words = [
        _word(fields["W"]) if "W" in fields else nodes.words[node]
        for fields, node in zip(text.links.fields, word_nodes, strict=True)
    ]
    default_lm_scale = POCKETSPHINX_LM_SCALE if dialect == "pocketsphinx" else 1.0
    costs = link_costs(text, sources, word_nodes, default_lm_scale)
    if nodes.frames and dialect == "sphinx4" and any(word != NO_WORD for word in nodes.words):
        nodes = nodes._replace(frames=_end_frames(nodes.frames, sources, targets))
    if nodes.frames and _goes_backward(nodes.frames, sources, targets):
        warn("an SLF lattice has links that end before they start, so its words' times are unsure")
    first_nodes = _terminal_nodes(text.header, "start", nodes, set(targets))
    last_nodes = _terminal_nodes(text.header, "end", nodes, set(sources))
    draft = Draft(
        id,
        source.path,
        start=first_nodes[0],
        end=last_nodes[0],
        sources=sources,
        targets=targets,
        words=words,
        acoustic=costs.acoustic.tolist(),
        lm=costs.lm.tolist(),
        other=costs.other.tolist(),
        properties=properties | {"scales": costs.scales},
    )
    _add_terminals(draft, nodes, first_nodes, last_nodes, dialect)
    added_arcs = [0.0] * (len(draft.words) - len(text.links))
    for name, column in costs.extra_columns.items():
        draft.extra_columns[name] = column.tolist() + added_arcs
    return draft


def _check_supported(text: SlfText) -> None:
    if "S" in text.header or "L" in text.nodes.names():
        raise InputError("sub-lattices are not read; expand them first, with HTK's HBuild -x")
    if text.header.get("dir", "f").startswith("b"):
        raise InputError("backward lattices, with dir=b, are not read")


def _check_sizes(text: SlfText) -> None:
    """The lines of the nodes may be left out, but not some of them."""
    for name, noun, found in (("N", "nodes", len(text.nodes)), ("L", "links", len(text.links))):
        promised = number_in(text.header, name, found)
        if promised != found and (found or name == "L"):
            cause = "the file is truncated" if promised > found else "the file is damaged"
            sizes = f"its header promises {promised:,.0f} {noun}, but there are {found:,}"
            raise InputError(f"{cause}: {sizes}")
    if not (text.nodes or text.links):
        raise InputError("the lattice has no nodes and no links; is the file truncated?")


def _dialect(text: SlfText) -> Dialect:
    """Who wrote the file, as far as its comments, header and first link tell."""
    first_link = text.links.fields[0] if text.links else {}
    if "W" in first_link:
        return "htk"
    names_start = "start" in text.header
    if any("pocketsphinx" in comment.lower() for comment in text.comments):
        return "pocketsphinx"
    if names_start and first_link.keys() == {"J", "S", "E", "a", "p"}:
        return "pocketsphinx"
    if names_start and text.header.get("base") == "1.0001":
        return "sphinx4"
    return "htk"


def _properties(ours: Fields, frame_shift: float | None) -> dict[str, Any]:
    """The fields of the lattice that only our own comment can give."""
    stored_shift = number_in(ours, "frame_shift", 0.0)
    return {
        "frame_shift": frame_shift or (stored_shift if stored_shift > 0 else 0.01),
        "word_aligned": ours.get("word_aligned") != "False",
        "lm_apart": ours.get("lm_apart") != "False",
        "start_time": number_in(ours, "start_time", 0.0),
    }


def _nodes(text: SlfText, frames_per_unit: float) -> _Nodes:
    if not text.nodes:
        ends = zip(text.links.numbers("S"), text.links.numbers("E"), strict=True)
        names = dict.fromkeys(name for pair in ends for name in pair)
        numbering = {name: index for index, name in enumerate(names)}
        return _Nodes(numbering, [NO_WORD] * len(names), None)
    indices: dict[float, int] = {}
    for index, name in enumerate(text.nodes.numbers("I")):
        if indices.setdefault(name, index) != index:
            cause = f"node {text.nodes.fields[index]['I']} is defined twice"
            raise InputError(cause, place=text.nodes.line_numbers[index])
    words = [_word(fields.get("W", "")) for fields in text.nodes.fields]
    if not all("t" in fields for fields in text.nodes.fields):
        return _Nodes(indices, words, None)
    frames = [time * frames_per_unit for time in text.nodes.numbers("t")]
    if not all(abs(frame) < _MAX_FRAME for frame in frames):
        raise InputError("a node's time is out of range")
    return _Nodes(indices, words, [round(frame) for frame in frames])


def _linked_nodes(text: SlfText, side: Literal["S", "E"], nodes: _Nodes) -> list[int]:
    names = text.links.numbers(side)
    try:
        return [nodes.indices[name] for name in names]
    except KeyError as error:
        name = error.args[0]
        line = text.links.line_numbers[names.index(name)]
        raise InputError(
            f"the link names node {name:g}, which is not defined", None, line
        ) from None


@lru_cache(maxsize=1 << 12)
def _word(value: str) -> str:
    word = "_".join(split_fields(unquoted(value)))
    return NO_WORD if word in _NULL_WORDS else word


def _end_frames(starts: list[int], sources: list[int], targets: list[int]) -> list[int]:
    """A word ends when the first of the words after it starts."""
    ends: dict[int, int] = {}
    for source, target in zip(sources, targets, strict=True):
        ends[source] = min(ends.get(source, starts[target]), starts[target])
    return [max(ends.get(node, start), start) for node, start in enumerate(starts)]


def _goes_backward(frames: list[int], sources: list[int], targets: list[int]) -> bool:
    links = zip(sources, targets, strict=True)
    return any(frames[target] < frames[source] for source, target in links)


def _terminal_nodes(
    header: Fields, side: Literal["start", "end"], nodes: _Nodes, linked: set[int]
) -> list[int]:
    """As the header says, or else the earliest or latest nodes that have no link on that side."""
    if side in header:
        name = number_in(header, side, None)
        if name not in nodes.indices:
            raise InputError(f"the {side} node, {header[side]}, is not defined")
        return [nodes.indices[name]]
    unlinked = [node for node in nodes.indices.values() if node not in linked]
    if not unlinked:
        raise InputError("the lattice has a cycle")
    if not nodes.frames:
        return unlinked
    frames = [nodes.frames[node] for node in unlinked]
    outermost = min(frames) if side == "start" else max(frames)
    return [node for node in unlinked if nodes.frames[node] == outermost]


def _add_terminals(
    draft: Draft, nodes: _Nodes, first_nodes: list[int], last_nodes: list[int], dialect: Dialect
) -> None:
    """Add a start or an end node where there are several, or where no link carries their word."""
    nothing = [NO_WORD] * len(nodes.words)
    entering_words = nothing if dialect == "pocketsphinx" else nodes.words
    leaving_words = nodes.words if dialect == "pocketsphinx" else nothing
    new_node = len(nodes.words)
    frames = nodes.frames
    if len(first_nodes) > 1 or entering_words[draft.start] != NO_WORD:
        draft.start = new_node
        new_node += 1
        for node in first_nodes:
            draft.add_arc(draft.start, node, entering_words[node])
        frames = frames and [*frames, 0]
    if len(last_nodes) > 1 or leaving_words[draft.end] != NO_WORD:
        draft.end = new_node
        for node in last_nodes:
            draft.add_arc(node, draft.end, leaving_words[node])
        frames = frames and [*frames, max(frames)]
    draft.times = frames
