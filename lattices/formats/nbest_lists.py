"""N-best lists as JSON Lines: an object for each hypothesis, with those of one utterance together."""

import json
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from ...core.errors import InputError, StrPath
from ..algorithms.nbest import nbest
from ..lattice import Lattice, Scales
from .reading import Draft, Lines, naming

_END = 1


def read(lines: Lines, path: StrPath) -> Iterator[Draft]:
    """Each list as a tree of prefixes, with a hypothesis's costs on its last arc."""
    rows = (_row(line, path, number) for number, line in lines if line.strip())
    seen: set[str] = set()
    for id, group in groupby(rows, lambda row: row[0]):
        if id in seen:
            raise InputError(
                "its hypotheses are not together; sort the lines by id", path, f"utterance {id}"
            )
        seen.add(id)
        draft = Draft(id, path, [], 0, _END)
        children: dict[tuple[int, str], int] = {}
        for _, words, costs, draft.properties in group:
            node = 0
            for word in words:
                if (node, word) not in children:
                    children[node, word] = len(children) + 2
                    draft.arcs.append((node, children[node, word], word, 0.0, 0.0, 0.0))
                node = children[node, word]
            draft.arcs.append((node, _END, "<eps>", *costs))
        yield draft


def _row(
    line: str, path: StrPath, number: int
) -> tuple[str, list[str], tuple[float, float, float], dict[str, Any]]:
    with naming(path, number):
        try:
            row = json.loads(line)
            words = row["words"] if "words" in row else row["text"]
            acoustic = (
                row["acoustic"]
                if "acoustic" in row
                else row["cost"]
                if "cost" in row
                else -row["score"]
            )
            costs = float(acoustic), float(row.get("lm", 0)), float(row.get("other", 0))
            scales = Scales(float(row.get("lm_scale", 1)), float(row.get("word_penalty", 0)))
            properties = {"scales": scales, "lm_apart": bool(row.get("lm_apart", True))}
            words = _fields(words if isinstance(words, str) else " ".join(words))
            if not (id := " ".join(_fields(str(row["id"])))):
                raise ValueError("its id is empty")
            return id, words, costs, properties
        except (
            ArithmeticError,
            AttributeError,
            KeyError,
            RecursionError,
            TypeError,
            ValueError,
        ) as error:
            example = '{"id": "a-1", "words": "good day", "acoustic": 71.5}'
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"expected a hypothesis such as {example}, but {cause}") from None


def _fields(text: str) -> list[str]:
    """JSON's escapes can hide decomposed accents, and halves of characters, which cannot be encoded."""
    return unicodedata.normalize("NFC", text.encode().decode()).split()


def text_of(lattice: Lattice, count: int) -> str:
    common = {"lm_scale": lattice.scales.lm_scale, "word_penalty": lattice.scales.word_penalty}
    lines = []
    for rank, path in enumerate(nbest(lattice, count), 1):
        costs = {
            name: round(getattr(path, name), 4) for name in ("cost", "acoustic", "lm", "other")
        }
        row = {"id": lattice.id, "rank": rank, "words": " ".join(path.words), **costs, **common}
        lines.append(json.dumps(row | {"lm_apart": lattice.lm_apart}, ensure_ascii=False) + "\n")
    return "".join(lines)
