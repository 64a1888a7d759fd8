"""Writing SLF, with words on links, in time linear in the arcs.

`other` becomes the pronunciation score, unless the LM's cost is hidden in it. Further columns
become SRILM's extra scores, at a scale of 0, and a comment of ours gives their names.
"""

from collections.abc import Iterable, Iterator

from ....core.arrays import F32
from ....core.errors import warn
from ...arcs import PATH_COLUMNS
from ...batch import Batch
from ...lattice import Lattice
from ..writing import Target, number_texts
from .scores import EXTRA_FIELDS
from .syntax import OUR_COMMENT, escaped


def write(target: Target, batches: Iterable[Batch]) -> None:
    for batch in batches:
        for lattice in batch:
            extras = _extra_fields(lattice)
            lines = [
                *_header(lattice, extras),
                *_node_lines(lattice),
                *_link_lines(lattice, extras),
            ]
            target.file.write(("\n".join(lines) + "\n").encode())


def _extra_fields(lattice: Lattice) -> dict[str, str]:
    """The name of the column that each extra field holds."""
    names = [name for name in lattice.columns if name not in PATH_COLUMNS]
    if len(names) > len(EXTRA_FIELDS):
        warn(f"SLF has room for {len(EXTRA_FIELDS)} further cost columns, so the rest are left out")
    return dict(zip(EXTRA_FIELDS, names, strict=False))


def _header(lattice: Lattice, extras: dict[str, str]) -> list[str]:
    ours = [
        f"lm_apart={lattice.lm_apart}",
        f"word_aligned={lattice.word_aligned}",
        f"frame_shift={lattice.frame_shift}",
    ]
    if lattice.start_time:
        ours.append(f"start_time={lattice.start_time}")
    ours += [f"{field}={escaped(name)}" for field, name in extras.items()]
    scales = [
        f"lmscale={lattice.scales.lm_scale}",
        f"wdpenalty={0.0 - lattice.scales.word_penalty}",
        f"prscale={lattice.scales.unit}",
        *(f"{field}scale=0" for field in extras),
    ]
    return [
        "VERSION=1.0",
        " ".join([OUR_COMMENT, *ours]),
        f"UTTERANCE={escaped(lattice.id)}",
        " ".join(scales),
        f"N={lattice.node_count} L={lattice.arc_count}",
    ]


def _node_lines(lattice: Lattice) -> Iterator[str]:
    if lattice.times is None:
        return (f"I={node}" for node in range(lattice.node_count))
    seconds = (round(frame * lattice.frame_shift, 6) for frame in lattice.times.tolist())
    return (f"I={node} t={time}" for node, time in enumerate(seconds))


def _link_lines(lattice: Lattice, extras: dict[str, str]) -> Iterator[str]:
    costs: dict[str, F32] = {"a": lattice.acoustic, "l": lattice.lm}
    if not lattice.lm_apart:
        costs["l"] = lattice.lm + lattice.other
    elif lattice.other.any():
        costs["r"] = lattice.other
    costs |= {field: lattice.columns[name] for field, name in extras.items()}
    ids = lattice.words.tolist()
    spellings = {id: escaped(lattice.vocabulary[id]) if id else "!NULL" for id in set(ids)}
    pattern = " ".join(f"{name}={{}}" for name in ("J", "S", "E", "W", *costs))
    return map(
        pattern.format,
        range(lattice.arc_count),
        lattice.sources.tolist(),
        lattice.targets.tolist(),
        [spellings[id] for id in ids],
        *(number_texts(-column) for column in costs.values()),
    )
