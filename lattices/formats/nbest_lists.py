"""N-best lists in JSON, read as lattices so that any recogniser's list can be rescored.

We write JSON Lines, with an object for each hypothesis. That form streams. Indented JSON, an array,
and lists that are grouped by utterance are read too, but as a whole. A list becomes a tree of
prefixes, with the costs of each hypothesis on its last arc.
"""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

from ...core.errors import InputError, StrPath
from ...core.word_forms import canonical, split_words
from ..algorithms.nbest import nbest
from ..arcs import PATH_COLUMNS
from ..batch import Batch
from ..lattice import Lattice, Scales
from .listings import json_lines
from .reading import NO_WORD, Draft, Lines, Source, locating_errors, without_comments
from .writing import Target

_START = 0
_END = 1
_EXAMPLE = '{"id": "a-1", "words": "good day", "acoustic": 71.5}'
# Where a record has one of the first two, its "text" is the reference.
_TEXT_KEYS = ("pred_text", "rec_text", "words", "text")
_LIST_KEYS = ("nbest", "hypotheses", "hyps", "alternatives")
_NOT_SPACE = re.compile(r"\S")
_BAD_RECORD = (ArithmeticError, AttributeError, KeyError, RecursionError, TypeError, ValueError)


class _Hypothesis(NamedTuple):
    id: str
    words: list[str]
    costs: tuple[float, float, float]
    """Acoustic, LM and other."""
    extra_costs: dict[str, float]
    properties: dict[str, Any]


def matches(source: Source) -> bool:
    return re.match(r"\{|\[\s*(\{|$)", source.first_line) is not None


def read(source: Source) -> Iterator[Draft]:
    hypotheses = _hypotheses(without_comments(source.lines()), source.path)
    seen: set[str] = set()
    for id, group in groupby(hypotheses, lambda hypothesis: hypothesis.id):
        if id in seen:
            cause = "its hypotheses are not together; sort the lines by id"
            raise InputError(cause, source.path, f"utterance {id}")
        seen.add(id)
        yield _prefix_tree(id, list(group), source.path)
    if not seen:
        raise InputError("the file holds no hypotheses", source.path)


def write(target: Target, batches: Iterable[Batch]) -> None:
    lattices = chain.from_iterable(batches)
    records = chain.from_iterable(_records(lattice, target.nbest_size) for lattice in lattices)
    target.file.writelines(f"{line}\n".encode() for line in json_lines(records, target.path))


def _prefix_tree(id: str, hypotheses: list[_Hypothesis], path: StrPath) -> Draft:
    draft = Draft(id, path, _START, _END, properties=hypotheses[-1].properties)
    children: dict[tuple[int, str], int] = {}
    last_arcs = []
    for hypothesis in hypotheses:
        node = _START
        for word in hypothesis.words:
            if (node, word) not in children:
                children[node, word] = _END + 1 + len(children)
                draft.add_arc(node, children[node, word], word)
            node = children[node, word]
        last_arcs.append(len(draft.words))
        draft.add_arc(node, _END, NO_WORD, *hypothesis.costs)
    for arc, hypothesis in zip(last_arcs, hypotheses, strict=True):
        for name, cost in hypothesis.extra_costs.items():
            if name not in draft.extra_columns:
                draft.extra_columns[name] = [0.0] * len(draft.words)
            draft.extra_columns[name][arc] = cost
    return draft


def _hypotheses(lines: Lines, path: StrPath) -> Iterator[_Hypothesis]:
    for number, value in _json_values(lines, path):
        with locating_errors(path, number):
            yield from _checked_hypotheses(value)


def _json_values(lines: Lines, path: StrPath) -> Iterator[tuple[int, Any]]:
    """Each value with the number of its first line. One that spans lines ends the streaming."""
    for number, line in lines:
        if not line.strip():
            continue
        try:
            value = json.loads(line)
        except (RecursionError, ValueError):
            rest = "\n".join([line, *(later for _, later in lines)])
            yield from _values_in_text(rest, number, path)
        else:
            yield number, value


def _values_in_text(text: str, first_number: int, path: StrPath) -> Iterator[tuple[int, Any]]:
    decoder = json.JSONDecoder()
    number = first_number
    previous_start = end = 0
    while found := _NOT_SPACE.search(text, end):
        number += text.count("\n", previous_start, found.start())
        previous_start = found.start()
        try:
            value, end = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            is_cut = error.pos >= len(text.rstrip())
            cause = "the file is truncated" if is_cut else f"this is not valid JSON: {error.msg}"
            raise InputError(cause, path, first_number + error.lineno - 1) from None
        except (RecursionError, ValueError) as error:
            raise InputError(f"this JSON cannot be read: {error}", path, number) from None
        yield number, value


def _checked_hypotheses(value: Any) -> list[_Hypothesis]:
    try:
        return [_hypothesis(record) for record in _flattened(value)]
    except InputError:
        raise
    except _BAD_RECORD as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"expected a hypothesis such as {_EXAMPLE}, but {cause}") from None


def _flattened(value: Any) -> Iterator[dict[str, Any]]:
    """The record of each hypothesis, with its utterance's id, however they are grouped."""
    if isinstance(value, list):
        for item in value:
            yield from _flattened(item)
    elif not isinstance(value, dict):
        raise TypeError(f"found {json.dumps(value)[:60]}")
    elif "id" in value:
        key = next((key for key in _LIST_KEYS if isinstance(value.get(key), list)), None)
        yield from _group(value["id"], value[key]) if key else [value]
    elif value and all(isinstance(group, list | dict) for group in value.values()):
        for id, group in value.items():
            yield from _group(id, group)
    else:
        raise KeyError("id")


def _group(id: object, group: list[Any] | dict[str, Any]) -> Iterator[dict[str, Any]]:
    """One utterance's hypotheses: a list, or "hyp_1", "hyp_2", ... as mlm-scoring has them."""
    records = group
    if isinstance(group, dict):
        records = [record for key, record in group.items() if key.startswith("hyp_")]
    if not records:
        raise ValueError(f'"{id}" has no list of hypotheses')
    for record in records:
        if not isinstance(record, dict):
            raise TypeError(f"found {json.dumps(record)[:60]}, which has no score")
        # Under a key such as "results", records keep their own ids. A number there is a rank.
        has_own_id = isinstance(record.get("id"), str)
        yield record if has_own_id else record | {"id": id}


def _hypothesis(record: dict[str, Any]) -> _Hypothesis:
    text = record[next((key for key in _TEXT_KEYS if key in record), "text")]
    words = _words(text if isinstance(text, str) else " ".join(text))
    id = " ".join(_words(str(record["id"])))
    if not id:
        raise ValueError("its id is empty")
    scales = Scales(float(record.get("lm_scale", 1)), float(record.get("word_penalty", 0)))
    properties = {"scales": scales, "lm_apart": bool(record.get("lm_apart", True))}
    if "start_time" in record:
        properties["start_time"] = float(record["start_time"])
    extra_costs = {name: float(cost) for name, cost in record.get("columns", {}).items()}
    return _Hypothesis(id, words, _costs(record, scales, len(words)), extra_costs, properties)


def _costs(record: dict[str, Any], scales: Scales, word_count: int) -> tuple[float, float, float]:
    lm = float(record.get("lm", 0))
    other = float(record.get("other", 0))
    if lm < 0 and "lm_apart" not in record:  # in our own lists, hot words can make it negative
        raise ValueError(
            'its "lm" is negative, like a log probability; give costs, which negate it'
        )
    if "acoustic" in record:
        return float(record["acoustic"]), lm, other
    if "cost" in record:
        rest = scales.lm_scale * (lm + other) + scales.word_penalty * word_count
        return float(record["cost"]) - rest, lm, other
    return -float(record["score"]), lm, other


def _words(text: str) -> list[str]:
    """JSON's escapes can hide decomposed accents, and halves of characters, which are refused."""
    return split_words(canonical(text.encode().decode()))


def _records(lattice: Lattice, count: int) -> Iterator[dict[str, object]]:
    extras = {name: costs for name, costs in lattice.columns.items() if name not in PATH_COLUMNS}
    for rank, path in enumerate(nbest(lattice, count), 1):
        record: dict[str, object] = {
            "id": lattice.id,
            "rank": rank,
            "words": " ".join(path.words),
            "cost": round(path.cost, 4),
            "acoustic": round(path.acoustic, 4),
            "lm": round(path.lm, 4),
            "other": round(path.other, 4),
            "lm_scale": lattice.scales.lm_scale,
            "word_penalty": lattice.scales.word_penalty,
            "lm_apart": lattice.lm_apart,
        }
        if extras:
            sums = {name: float(costs[path.arcs].sum()) for name, costs in extras.items()}
            record["columns"] = {name: round(total, 4) for name, total in sums.items()}
        if lattice.start_time:
            record["start_time"] = lattice.start_time
        yield record
