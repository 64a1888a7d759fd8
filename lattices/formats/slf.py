"""HTK's Standard Lattice Format, and its dialects.

Where words sit on nodes, the tools disagree on what a node means:

    HTK            its time is the word's end, and the links that enter it score the word
    Sphinx4        its time is the word's start, and the links that enter it score the word
    PocketSphinx   its time is the word's start, and the links that leave it score the word
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ...core.errors import InputError, StrPath
from ..lattice import Lattice, Scales
from .fst.text import numbers
from .reading import Dialect, Draft, Lines, Reading, id_of, naming

POCKETSPHINX_LM_SCALE = 9.5
"""Its default for searching lattices, which it does not write into them."""

_FIELD = re.compile(
    r"""(?<![^\s=])([^\s=]++)=("(?:\\.|[^"\\])*+"(?!\S)|'(?:\\.|[^'\\\s]|\s++(?!\w++=))*+'(?!\S)|(?:\\.|\S)*+)"""
)
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)")
_NO_WORDS = {"", "!NULL", "!ENTER", "!EXIT", "!SENT_START", "!SENT_END"}
_HEADER_NAMES = {"NODES": "N", "LINKS": "L", "UTTERANCE": "U", "SUBLAT": "S", "VERSION": "V"}
_NAMES = {
    "NODE": "I",
    "LINK": "J",
    "time": "t",
    "WORD": "W",
    "START": "S",
    "END": "E",
    "acoustic": "a",
    "language": "l",
}
_OURS = "# relattice:"


@dataclass
class _Text:
    """The lines of one lattice, each with its number and its fields."""

    comments: str = ""
    header: dict[str, str] = field(default_factory=dict)
    nodes: list[tuple[int, dict[str, str]]] = field(default_factory=list)
    links: list[tuple[int, dict[str, str]]] = field(default_factory=list)


def read(lines: Lines, path: StrPath, reading: Reading) -> Iterator[Draft]:
    """The lattice of a file, or the several that were joined in it."""
    text, comments = _Text(), ""
    for number, line in lines:
        if not (line := line.strip()) or line.startswith("#"):
            comments += line[:200] if len(comments) < 4000 else ""
            continue
        if not (pairs := _FIELD.findall(line)):
            raise InputError(
                f'expected SLF fields such as "J=0 S=0 E=1", found "{line[:60]}"', path, number
            )
        fields = {_NAMES.get(name, name): value for name, value in pairs}
        if "J" in fields or "I" in fields:
            (text.links if "J" in fields else text.nodes).append((number, fields))
        else:
            fields = {_HEADER_NAMES.get(name, name): value for name, value in pairs}
            if (text.links or text.nodes) and fields.keys() & {"V", "U", "N"}:
                yield _draft(text, path, reading)
                text = _Text()
            text.header |= fields
        text.comments, comments = (
            text.comments + comments if len(text.comments) < 4000 else text.comments,
            "",
        )
    yield _draft(text, path, reading)


def _draft(text: _Text, path: StrPath, reading: Reading) -> Draft:
    id = " ".join(_unquoted(text.header.get("U", "")).split()) or id_of(path)
    with naming(path, f"utterance {id}"):
        _check_sizes(text)
        ours = dict(_FIELD.findall(text.comments.partition(_OURS)[2].partition("#")[0]))
        frame_shift = reading.frame_shift or _number(ours, "frame_shift", 0.01) or 0.01
        dialect = reading.slf_dialect or _dialect(text)
        base, scales, factors = _scaling(text.header, dialect)
        numbering, words, times = _nodes(text, _number(text.header, "tscale", 1.0) / frame_shift)
        arcs = [
            _arc(number, fields, numbering, words, dialect, base, factors)
            for number, fields in text.links
        ]
        if times and dialect == "sphinx4" and any(word != "<eps>" for word in words):
            times = _end_times(times, arcs)
        firsts, lasts = (
            _terminals(text.header, side, numbering, times, arcs) for side in ("start", "end")
        )
    start, end, leaves = len(words), len(words) + 1, dialect == "pocketsphinx"
    if len(firsts) == 1 and (leaves or words[firsts[0]] == "<eps>"):
        start, end = firsts[0], start
    else:
        arcs += [
            (start, node, "<eps>" if leaves else words[node], 0.0, 0.0, 0.0) for node in firsts
        ]
        times = times and [*times, 0]
    if len(lasts) == 1 and not (leaves and words[lasts[0]] != "<eps>"):
        end = lasts[0]
    else:
        arcs += [(node, end, words[node] if leaves else "<eps>", 0.0, 0.0, 0.0) for node in lasts]
        times = times and [*times, max(times)]
    flags = {name: ours.get(name) != "False" for name in ("word_aligned", "lm_apart")}
    return Draft(
        id,
        path,
        arcs,
        start,
        end,
        times,
        properties={"frame_shift": frame_shift, "scales": scales, **flags},
    )


def _check_sizes(text: _Text) -> None:
    if "S" in text.header or any("L" in fields for _, fields in text.nodes):
        raise InputError("sub-lattices are not read; expand them first, with HTK's HBuild -x")
    for name, noun, found in (("N", "nodes", len(text.nodes)), ("L", "links", len(text.links))):
        promised = _number(text.header, name, found)
        if promised != found and (found or name == "L"):
            cause = "the file is truncated" if promised > found else "the file is damaged"
            raise InputError(
                f"{cause}: its header promises {promised:,.0f} {noun}, but there are {found:,}"
            )
    if not (text.nodes or text.links):
        raise InputError("the lattice has no nodes and no links; is the file truncated?")


def _dialect(text: _Text) -> Dialect:
    if any("W" in fields for _, fields in text.links[:1]):
        return "htk"
    comments, first_link = text.comments.lower(), text.links[0][1] if text.links else {}
    if "pocketsphinx" in comments or (
        first_link.keys() == {"J", "S", "E", "a", "p"} and "start" in text.header
    ):
        return "pocketsphinx"
    return "sphinx4" if text.header.get("base") == "1.0001" and "start" in text.header else "htk"


def _scaling(header: dict[str, str], dialect: Dialect) -> tuple[float, Scales, dict[str, float]]:
    """The log base, the scales, and what each kind of score is multiplied by to fit those."""
    base = _number(header, "base", math.e)
    if base < 0 or base == 1:
        raise InputError(f"base={base:g} is no base for logarithms")
    lm_scale = _number(
        header, "lmscale", POCKETSPHINX_LM_SCALE if dialect == "pocketsphinx" else 1.0
    )
    scales = Scales(lm_scale, 0.0 - _number(header, "wdpenalty", 0.0) * math.log(base or math.e))
    return (
        base,
        scales,
        {
            "a": _number(header, "acscale", 1.0),
            "l": 1.0,
            "r": _number(header, "prscale", 1.0) / scales.unit,
        },
    )


def _nodes(
    text: _Text, frames_per_unit: float
) -> tuple[dict[float, int], list[str], list[int] | None]:
    """Our number for each of the file's nodes, and their words and frames."""
    numbering: dict[float, int] = {}
    if not text.nodes:  # their lines may be left out
        for number, fields in text.links:
            for side in "SE":
                numbering.setdefault(_number(fields, side, None, number), len(numbering))
        return numbering, ["<eps>"] * len(numbering), None
    for index, (number, fields) in enumerate(text.nodes):
        if numbering.setdefault(_number(fields, "I", None, number), index) != index:
            raise InputError(f"node {fields['I']} is defined twice", place=number)
    words = [_word(fields.get("W", "")) for _, fields in text.nodes]
    if not all("t" in fields for _, fields in text.nodes):
        return numbering, words, None
    frames = [_number(fields, "t", None, number) * frames_per_unit for number, fields in text.nodes]
    if not max(map(abs, frames)) < 2**30:
        raise InputError("a node's time is out of range")
    return numbering, words, list(map(round, frames))


def _arc(
    number: int,
    fields: dict[str, str],
    numbering: dict[float, int],
    words: list[str],
    dialect: Dialect,
    base: float,
    factors: dict[str, float],
) -> tuple[int, int, str, float, float, float]:
    try:
        source, target = (
            numbering[_number(fields, "S", None, number)],
            numbering[_number(fields, "E", None, number)],
        )
    except KeyError as error:
        raise InputError(
            f"the link names node {error.args[0]:g}, which is not defined", place=number
        ) from None
    word = (
        _word(fields["W"])
        if "W" in fields
        else words[source if dialect == "pocketsphinx" else target]
    )
    costs = []
    for name, factor in factors.items():
        if name not in fields:
            costs.append(0.0)
            continue
        score = _number(fields, name, None, number, finite=False)
        log = score * math.log(base) if base else math.log(score) if score > 0 else -math.inf
        costs.append(-log * factor if factor else 0.0)
    return source, target, word, costs[0], costs[1], costs[2]


def _end_times(starts: list[int], arcs: list[Any]) -> list[int]:
    """A word ends when the first of the words after it starts."""
    ends: dict[int, int] = {}
    for source, target, *_ in arcs:
        ends[source] = min(ends.get(source, starts[target]), starts[target])
    return [max(ends.get(node, start), start) for node, start in enumerate(starts)]


def _terminals(
    header: dict[str, str],
    side: str,
    numbering: dict[float, int],
    times: list[int] | None,
    arcs: list[Any],
) -> list[int]:
    """The start or end nodes: as the header says, or else the earliest or latest with no link on that side."""
    if side in header:
        if (name := _number(header, side, None)) not in numbering:
            raise InputError(f"the {side} node, {header[side]}, is not defined")
        return [numbering[name]]
    linked = {arc[1 if side == "start" else 0] for arc in arcs}
    if not (loose := [node for node in numbering.values() if node not in linked]):
        raise InputError("the lattice has a cycle")
    extreme = (min if side == "start" else max)(times[node] for node in loose) if times else None
    return [node for node in loose if not times or times[node] == extreme]


def _number(
    fields: dict[str, str],
    name: str,
    default: float | None,
    line: int | None = None,
    *,
    finite: bool = True,
) -> float:
    if name not in fields:
        if default is None:
            raise InputError(f"the field {name}= is missing", place=line)
        return default
    try:
        value = float(fields[name].strip("\"'"))
    except ValueError:
        value = math.nan
    if math.isnan(value) or (finite and math.isinf(value)):
        raise InputError(f'expected a number for {name}=, found "{fields[name][:30]}"', place=line)
    return value


def _word(value: str) -> str:
    word = "_".join(_unquoted(value).split())
    return "<eps>" if word in _NO_WORDS else word


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] in "\"'" and value[0] == value[-1]:
        value = value[1:-1]
    if "\\" not in value:
        return value
    raw = _ESCAPE.sub(
        lambda match: bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1], value.encode()
    )
    try:
        return unicodedata.normalize("NFC", raw.decode())
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def text_of(lattice: Lattice) -> str:
    """With words on links. `other` is the pronunciation score, unless the LM's cost is hidden in it."""
    scales, times = lattice.scales, lattice.times
    lm, other = (
        (lattice.lm, lattice.other)
        if lattice.lm_apart
        else (lattice.lm + lattice.other, 0 * lattice.other)
    )
    lines = [
        "VERSION=1.0",
        f"{_OURS} lm_apart={lattice.lm_apart} word_aligned={lattice.word_aligned} frame_shift={lattice.frame_shift}",
        f"UTTERANCE={_escaped(lattice.id)}",
        f"lmscale={scales.lm_scale} wdpenalty={0.0 - scales.word_penalty} prscale={scales.unit}",
        f"N={lattice.node_count} L={lattice.arc_count}",
    ]
    for node in range(lattice.node_count):
        lines.append(
            f"I={node}"
            if times is None
            else f"I={node} t={round(int(times[node]) * lattice.frame_shift, 6)}"
        )
    words = [_escaped(lattice.vocabulary[id]) if id else "!NULL" for id in lattice.words.tolist()]
    columns = (
        lattice.sources.tolist(),
        lattice.targets.tolist(),
        words,
        *(numbers(-c) for c in (lattice.acoustic, lm, other)),
    )
    form = "J={} S={} E={} W={} a={} l={}" + " r={}" * bool(other.any())
    lines += (form.format(arc, *row) for arc, row in enumerate(zip(*columns, strict=True)))
    return "\n".join(lines) + "\n"


def _escaped(value: str) -> str:
    value = re.sub(r"""^['"]|\\""", r"\\\g<0>", value)
    return re.sub(
        r"\s", lambda space: "".join(f"\\{byte:03o}" for byte in space[0].encode()), value
    )
