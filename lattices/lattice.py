"""The word lattice, its scales and its paths.

A lattice is a few flat arrays with one entry for each arc, so that every algorithm is a kernel over
them. Costs are kept in named columns and unscaled, so that any of them can be replaced or weighed
anew without another search.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import F32, F64, I32, frozen
from ..core.errors import InputError
from ..core.vocabulary import EPSILON, Vocabulary
from .arcs import DURATIONS, PATH_COLUMNS, Alignments, Arcs, checked_column, frozen_alignments
from .fillers import written
from .topsort import SortedGraphs, sort_one
from .viterbi import viterbi

_COLUMNS_WITH_FIELDS = (*PATH_COLUMNS, DURATIONS)


@dataclass(frozen=True)
class Scales:
    """How a path's costs are weighed: acoustic + lm_scale x (lm + other) + word_penalty x words."""

    lm_scale: float = 1.0
    """Kaldi's LM weight, or one over its acoustic scale."""
    word_penalty: float = 0.0
    """The cost of each word. It is not multiplied by the LM scale."""

    def __post_init__(self) -> None:
        if not (0 <= self.lm_scale < math.inf and math.isfinite(self.word_penalty)):
            cause = "the LM scale must be finite and not negative, and the word penalty finite"
            raise InputError(f"{cause}; found {self.lm_scale} and {self.word_penalty}")

    @property
    def unit(self) -> float:
        """The unit in which beams and posteriors measure costs: the LM scale, unless that is 0."""
        return self.lm_scale or 1.0

    def combine(self, lattice: "Lattice") -> F64:
        """The whole cost of each arc of `lattice` at these scales."""
        costs = np.add(lattice.lm, lattice.other, dtype=np.float64)
        costs *= self.lm_scale
        costs += lattice.acoustic
        if self.word_penalty:
            costs += np.where(lattice.words == EPSILON, 0.0, self.word_penalty)
        return costs


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """An acyclic graph of words, with one path for each hypothesis of an utterance.

    Node 0 is the start and the last node is the end. Arcs lead forward, are sorted by source, and
    each lies on a path from start to end. Costs are unscaled negative natural logs. Word 0 is
    epsilon, and `<s>` and `</s>` are on no arc: the cost of `</s>` lies on the arcs into the end
    node, which are all epsilon. `from_arcs` checks its input and sees to all this; the constructor
    does not.

    Example:
        >>> from relattice.core import Vocabulary
        >>> from relattice.lattices import Lattice
        >>> words = Vocabulary(["good", "could", "day"])
        >>> ids = words.ids(["good", "could", "day"])
        >>> lattice = Lattice.from_arcs("a-1", words, [0, 0, 1], [1, 1, 2], ids, [1.0, 2.0, 0.5])
        >>> lattice.best_path().words
        ('good', 'day')
        >>> list(lattice.with_columns({"prosody": [0.5, 0.25, 0, 0]}).columns)
        ['acoustic', 'lm', 'other', 'prosody']
    """

    id: str
    vocabulary: Vocabulary
    offsets: I32
    """The arcs that leave node n are those from offsets[n] up to offsets[n + 1]."""
    targets: I32
    """The node that each arc enters."""
    words: I32
    """Each arc's word, as an id in `vocabulary`."""
    acoustic: F32
    lm: F32
    other: F32
    """Pronunciation and silence costs, and whatever else is scaled with the language model."""
    times: I32 | None = None
    """Each node's frame, counted from the start of the utterance."""
    frame_shift: float = 0.01
    """The seconds from one frame to the next."""
    scales: Scales = Scales()
    """These serve wherever no others are given."""
    word_aligned: bool = False
    """Whether each arc spans exactly its word."""
    lm_apart: bool = True
    """Whether `lm`, and nothing else, holds the LM's cost. Kaldi's graph cost is in `other`."""
    alignments: Alignments | None = None
    skip_words: tuple[str, ...] | None = None
    """The fillers, which LMs and transcripts pass over. None means those like `!SIL`, `[noise]`."""
    durations: F32 | None = None
    """How unusual the lengths of each arc's phones are. It counts only once a stack weighs it."""
    recording: str | None = None
    """The recording whose other utterances some models take as context, or "" for none."""
    _: KW_ONLY
    start_time: float = 0.0
    """The seconds from the start of the recording to frame 0."""
    extra_columns: Mapping[str, F32] = field(default_factory=dict)
    """Further costs by name, which are carried along but are no part of a path's cost."""

    def __post_init__(self) -> None:
        fields = vars(self)
        for name in ("offsets", "targets", "words"):
            fields[name] = frozen(fields[name], np.int32)
        for name in _COLUMNS_WITH_FIELDS:
            if fields[name] is not None:
                fields[name] = frozen(fields[name], np.float32)
        if self.extra_columns:
            fields["extra_columns"] = _frozen_extras(self.extra_columns)
        if self.times is not None:
            fields["times"] = frozen(self.times, np.int32)
        if self.alignments is not None:
            fields["alignments"] = frozen_alignments(self.alignments)
        if not math.isfinite(self.start_time):
            raise InputError("the start time must be finite", place=f"utterance {self.id}")

    @staticmethod
    def from_arcs(
        id: str,
        vocabulary: Vocabulary,
        sources: ArrayLike,
        targets: ArrayLike,
        words: ArrayLike,
        acoustic: ArrayLike,
        lm: ArrayLike = 0.0,
        other: ArrayLike = 0.0,
        *,
        times: ArrayLike | None = None,
        alignments: Alignments | None = None,
        durations: ArrayLike | None = None,
        extra_columns: Mapping[str, ArrayLike] | None = None,
        **properties: Any,
    ) -> "Lattice":
        """Check, sort and trim any acyclic graph from node 0 to its highest node.

        Args:
            id: The utterance's id.
            vocabulary: What the word ids stand for.
            sources: The node that each arc leaves. Arcs may come in any order.
            targets: The node that each arc enters.
            words: Each arc's word id, or 0 for none.
            acoustic: Each arc's acoustic cost. One number stands for a whole column of costs.
            lm: Each arc's language model cost.
            other: Each arc's other costs that are scaled with the language model.
            times: Each node's frame.
            alignments: Each arc's labels, one for each frame.
            durations: Each arc's cost for the durations of its phones.
            extra_columns: Any further costs of each arc, by name.
            properties: The remaining fields of a lattice, such as `scales` or `start_time`.

        Returns:
            The lattice. Its nodes and arcs may be renumbered, and it may have one more of each.

        Raises:
            InputError: If the graph has a cycle, or no path reaches the end.
        """
        extras = dict(extra_columns or {})
        if durations is not None:
            extras[DURATIONS] = durations
        arcs = Arcs.checked(sources, targets, words, acoustic, lm, other, alignments, extras)
        return assembled(id, vocabulary, sort_one(id, vocabulary, arcs, times), properties)

    @staticmethod
    def from_networkx(graph: Any) -> "Lattice":
        """The lattice of a directed acyclic `graph` with the attributes that `to_networkx` gives.

        An edge that has a `weight` and no separate costs gets the weight as its acoustic cost.
        """
        from .formats.graphs import read_graph

        found = read_graph(graph)
        arrays = sort_one(found.id, found.vocabulary, found.arcs, found.times, *found.start_and_end)
        return assembled(found.id, found.vocabulary, arrays, found.properties)

    def to_networkx(self) -> Any:
        """The lattice as a networkx MultiDiGraph.

        An edge has its `word`, each cost column by name, and its whole cost as `weight`. A node has
        its `frame`, if the lattice has times.
        """
        from .formats.graphs import PROPERTIES, make_graph

        extras = {name: costs for name, costs in self.columns.items() if name not in PATH_COLUMNS}
        costs = (self.acoustic, self.lm, self.other)
        arcs = Arcs(self.sources, self.targets, self.words, *costs, self.alignments, extras)
        properties = {name: getattr(self, name) for name in ("id", *PROPERTIES)}
        return make_graph(self.vocabulary, arcs, self.scales.combine(self), self.times, properties)

    @property
    def columns(self) -> dict[str, F32]:
        """Every cost column by name: `acoustic`, `lm`, `other`, any `durations`, and the extras."""
        columns = {"acoustic": self.acoustic, "lm": self.lm, "other": self.other}
        if self.durations is not None:
            columns[DURATIONS] = self.durations
        columns.update(self.extra_columns)
        return columns

    def with_columns(self, columns: Mapping[str, ArrayLike | None]) -> "Lattice":
        """A lattice like this one, with some cost columns added, replaced or removed.

        Args:
            columns: For each name, a finite cost for each arc, or one number for all arcs, or None
                to remove the column. `acoustic`, `lm` and `other` cannot be removed.
        """
        changed = self.columns
        for name, costs in columns.items():
            if costs is not None:
                changed[name] = checked_column(name, costs, self.arc_count)
            elif name in PATH_COLUMNS:
                raise InputError(f'every lattice has a column "{name}"; set it to 0 instead')
            else:
                changed.pop(name, None)
        return replace(self, **column_fields(changed))

    @property
    def node_count(self) -> int:
        """The number of nodes, with the start and the end."""
        return len(self.offsets) - 1

    @property
    def arc_count(self) -> int:
        """The number of arcs, with those that have no word."""
        return len(self.targets)

    @property
    def frames(self) -> int | None:
        """How many frames the utterance lasts, or None if the lattice has no times."""
        return None if self.times is None else int(self.times[-1] - self.times[0])

    @cached_property
    def sources(self) -> I32:
        """The node that each arc leaves."""
        nodes = np.arange(self.node_count, dtype=np.int32)
        return frozen(np.repeat(nodes, np.diff(self.offsets)), np.int32)

    def best_path(self, scales: Scales | None = None) -> "Path":
        """The cheapest path at `scales`, by default the lattice's own, in linear time."""
        scales = scales or self.scales
        starts = frozen([0, self.node_count], np.int32)
        grid = np.array([[scales.lm_scale, scales.word_penalty]], np.float64)
        costs = (self.acoustic, self.lm, self.other)
        arcs, _ = viterbi(starts, self.offsets, self.targets, self.words, *costs, grid)
        return Path.along(self, arcs, scales)

    def __repr__(self) -> str:
        return f"<Lattice {self.id}: {self.node_count:,} nodes, {self.arc_count:,} arcs>"


class TimedWord(NamedTuple):
    """A word with its place in the audio."""

    word: str
    start: float
    """In seconds, like the duration."""
    duration: float
    confidence: float | None = None
    """The probability that the word is right, if it is known."""


@dataclass(frozen=True, eq=False)
class Path:
    """One way from the start of a lattice to its end."""

    words: tuple[str, ...]
    """The words of the transcript, without fillers and `<unk>`."""
    cost: float
    """The whole cost, at the scales with which the path was found."""
    acoustic: float
    """The unscaled sum over the path, like `lm` and `other`."""
    lm: float
    other: float
    lattice: Lattice = field(repr=False)
    arcs: I32 = field(repr=False)
    """The numbers of its arcs, in order. They index any column of the lattice."""

    @classmethod
    def along(cls, lattice: Lattice, arcs: I32, scales: Scales, **more: int) -> Self:
        """The path over the `arcs` of `lattice` at `scales`. A subclass gets `more` fields."""
        acoustic = float(lattice.acoustic[arcs].sum(dtype=np.float64))
        lm = float(lattice.lm[arcs].sum(dtype=np.float64))
        other = float(lattice.other[arcs].sum(dtype=np.float64))
        ids = lattice.words[arcs]
        penalty = scales.word_penalty * int(np.count_nonzero(ids))
        cost = acoustic + scales.lm_scale * (lm + other) + penalty
        spellings = lattice.vocabulary.words
        words = tuple([spellings[id] for id in ids[written(lattice)[ids]].tolist()])
        return cls(words, cost, acoustic, lm, other, lattice, arcs, **more)

    @property
    def word_arcs(self) -> I32:
        """The arc of each of `words`."""
        ids = self.lattice.words[self.arcs]
        return self.arcs[written(self.lattice)[ids]]

    @property
    def timed_words(self) -> list[TimedWord]:
        """The words with their times in the utterance. `lattices.timed_words` adds confidences."""
        lattice = self.lattice
        arcs = self.word_arcs
        times = times_of(lattice)
        first_frames = times[lattice.sources[arcs]]
        lengths = times[lattice.targets[arcs]] - first_frames
        starts = (first_frames * lattice.frame_shift).round(6).tolist()
        durations = (lengths * lattice.frame_shift).round(6).tolist()
        return list(map(TimedWord, self.words, starts, durations))


def times_of(lattice: Lattice) -> I32:
    """Each node's frame. Raises InputError if the lattice has no times."""
    if lattice.times is None:
        cause = "the lattice has no times, and neither have its words"
        raise InputError(cause, place=f"utterance {lattice.id}")
    return lattice.times


def column_fields(columns: Mapping[str, F32]) -> dict[str, Any]:
    """The arguments for `Lattice` or `dataclasses.replace` that give it exactly these columns."""
    extras = dict(columns)
    fields: dict[str, Any] = {name: extras.pop(name, None) for name in _COLUMNS_WITH_FIELDS}
    fields["extra_columns"] = extras
    return fields


def assembled(
    id: str, vocabulary: Vocabulary, arrays: SortedGraphs, properties: Mapping[str, Any]
) -> Lattice:
    """The lattice that holds these sorted arrays. `properties` are its remaining fields."""
    return Lattice(
        id,
        vocabulary,
        arrays.offsets,
        arrays.targets,
        arrays.words,
        times=arrays.times,
        alignments=arrays.alignments,
        **column_fields(arrays.columns),
        **properties,
    )


def _frozen_extras(columns: Mapping[str, F32]) -> dict[str, F32]:
    for name in _COLUMNS_WITH_FIELDS:
        if name in columns:
            raise InputError(f'"{name}" is a field of a lattice, and not an extra column')
    return {name: frozen(costs, np.float32) for name, costs in columns.items()}
