"""The steps that every stage of training is made of, each one pass over the speech.

Sums are taken over fixed chunks of utterances, so that no result depends on the workers.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError, Skipped
from ...core.runtime.cluster import Resident, distributed_map
from ...core.runtime.jobs import batches
from ..frontend import transforms
from ..frontend.features import FRAME_SHIFT, splice
from ..hmm.durations import Durations, SaidWords
from ..hmm.gmm import Mixtures, accumulate, add_rows, expand, likeliest_gaussians
from ..hmm.topology import STATES, Hmms
from ..hmm.transcript_graph import NO_ENTRY, TranscriptGraph
from ..hmm.tree import tie
from ..hmm.viterbi import ForcedPath, force
from ..model import AcousticModel
from ..pronunciation.lexicon import Lexicon
from .gmm_fitting import refit, single_gaussians

_CHUNK, _ALIGNED_AT_ONCE = 128, 16
_MLLT_STRIDE = 8  # one frame in so many is plenty for one matrix
_Result = TypeVar("_Result")


@dataclass(eq=False)
class Example:
    id: str
    speaker: str
    bundle: Resident[list[tuple[F32, TranscriptGraph]]]
    place: int
    """Its cepstra and graph are at this place of the bundle."""
    path: ForcedPath | None = None
    """The newest alignment, if there was one."""

    @property
    def cepstra(self) -> F32:
        return self.bundle.value[self.place][0]

    @property
    def graph(self) -> TranscriptGraph:
        return self.bundle.value[self.place][1]

    @property
    def labels(self) -> I32:
        assert self.path is not None
        return self.path.labels


def examples_of(speech: Iterable[tuple[str, str, F32, TranscriptGraph]]) -> Iterator[Example]:
    """From each utterance's id, speaker, cepstra and graph."""
    for chunk in batches(speech, _CHUNK):
        bundle = Resident([(cepstra, graph) for _, _, cepstra, graph in chunk])
        yield from (
            Example(id, speaker, bundle, place) for place, (id, speaker, _, _) in enumerate(chunk)
        )


class _Snapshot(NamedTuple):
    """What the workers of one pass read."""

    model: AcousticModel
    transforms: dict[str, F32]

    def features(self, example: Example) -> F32:
        return transforms.adapt(
            self.model.features(example.cepstra), self.transforms.get(example.speaker)
        )

    def aligned(self, example: Example) -> ForcedPath | Skipped:
        mixtures = self.model.densities(self.transforms.get(example.speaker))
        try:
            return force(example.graph, self.features(example), self.model.hmms, mixtures)
        except InputError as error:
            return Skipped(example.id, str(error))


class Trainer:
    """A model under training, the alignments of its examples and, in adaptive training, the speakers' transforms."""

    def __init__(self, model: AcousticModel, examples: Sequence[Example], jobs: int | None) -> None:
        self.model, self.examples, self._jobs = model, examples, jobs
        self.transforms: dict[str, F32] = {}
        self.skipped: list[Skipped] = []

    @property
    def now(self) -> _Snapshot:
        return _Snapshot(self.model, self.transforms)

    @property
    def aligned(self) -> list[Example]:
        return [example for example in self.examples if example.path]

    def align(self) -> None:
        now, self.skipped = self.now, []
        chunks = batches(
            (replace(example, path=None) for example in self.examples), _ALIGNED_AT_ONCE
        )
        found = distributed_map(
            lambda chunk: list(map(now.aligned, chunk)), chunks, self._jobs, blas=True
        )
        for outcome, example in zip(chain.from_iterable(found), self.examples, strict=True):
            example.path = None if isinstance(outcome, Skipped) else outcome
            self.skipped += [outcome] if isinstance(outcome, Skipped) else []
        if not self.aligned:
            first, seconds = (
                self.skipped[0],
                sum(len(each.cepstra) for each in self.examples) * FRAME_SHIFT,
            )
            advice = f". {seconds:.0f} s of speech may be too little to train on" * (seconds < 60)
            raise InputError(
                f"no utterance could be aligned; the first, {first.id}: {first.reason}{advice}"
            )
        self.refit_transitions()

    def refit_transitions(self) -> None:
        hmms = self.model.hmms
        durations = reduce(np.add, (hmms.durations(example.labels) for example in self.aligned))
        self.model = replace(self.model, hmms=hmms.refitted(durations))

    def refit_mixtures(self, gaussians: int) -> float:
        """One step of EM with splitting. Returns the mean cost of a frame before it."""
        now = self.now

        def moments_of(chunk: list[Example]) -> tuple[F64, float]:
            mixtures = now.model.adapted or now.model.mixtures
            moments = np.zeros(mixtures.linear.rows.shape)
            cost = 0.0
            for example in chunk:
                densities = now.model.hmms.densities_of(example.labels)
                cost += accumulate(
                    mixtures.linear, expand(now.features(example)), densities, moments
                )
            return moments, cost

        moments, cost = reduce(
            lambda a, b: (np.add(a[0], b[0], out=a[0]), a[1] + b[1]), self._each_chunk(moments_of)
        )
        fitted = refit(self.model.adapted or self.model.mixtures, moments, gaussians)
        self.model = (
            replace(self.model, adapted=fitted)
            if self.model.adapted
            else replace(self.model, mixtures=fitted)
        )
        return cost / float(moments[:, 0].sum())

    def restart_mixtures(self, densities: int | None = None) -> None:
        """Start again from one Gaussian for each density; given their number, tie triphone states anew first."""
        hmms, size = self.model.hmms, self.model.projection.shape[1]
        labels = np.unique(np.concatenate([np.unique(example.labels) for example in self.aligned]))
        by_label = np.zeros((len(labels), expand(np.zeros((0, size), np.float32)).shape[1]))
        for example in self.aligned:
            add_rows(
                expand(self.now.features(example)),
                np.searchsorted(labels, example.labels).astype(np.int32),
                by_label,
            )
        if densities is not None:
            hmms = replace(hmms, tying=tie(labels, by_label, hmms.label_shape, size, densities))
        by_density = np.zeros((hmms.densities, by_label.shape[1]))
        np.add.at(by_density, hmms.densities_of(labels), by_label)
        mixtures = single_gaussians(by_density, size)
        self.model = replace(
            self.model, hmms=hmms, mixtures=mixtures, adapted=mixtures if self.transforms else None
        )

    def project_by_lda(self, size: int) -> None:
        """Replace the projection. The mixtures must be restarted after this."""
        hmms, width = self.model.hmms, len(self.model.projection)

        def sums_of(chunk: list[Example]) -> tuple[F64, F64]:
            class_sums, scatter = np.zeros((hmms.densities, width)), np.zeros((width, width))
            for example in chunk:
                spliced = splice(example.cepstra)
                add_rows(spliced, hmms.densities_of(example.labels), class_sums)
                scatter += spliced.T @ spliced
            return class_sums, scatter

        class_sums, scatter = reduce(
            lambda a, b: (a[0] + b[0], a[1] + b[1]), self._each_chunk(sums_of)
        )
        self.model = replace(
            self.model, projection=transforms.lda(class_sums, self.occupancy(), scatter, size)
        )

    def occupancy(self) -> F64:
        """The frames of each density."""
        hmms = self.model.hmms
        counts = (
            np.bincount(hmms.densities_of(each.labels), minlength=hmms.densities)
            for each in self.aligned
        )
        return np.asarray(reduce(np.add, counts), np.float64)

    def rotate_by_mllt(self) -> None:
        """Turn the features so that diagonal Gaussians fit them better."""
        now, mixtures = self.now, self.model.mixtures

        def sums_of(chunk: list[Example]) -> transforms.TransformSums:
            features = np.concatenate([now.features(example)[::_MLLT_STRIDE] for example in chunk])
            labels = np.concatenate([example.labels[::_MLLT_STRIDE] for example in chunk])
            gaussians = likeliest_gaussians(
                mixtures.linear, expand(features), now.model.hmms.densities_of(labels)
            )
            return transforms.mllt_sums(features, gaussians, mixtures)

        turn = transforms.solve(reduce(transforms.TransformSums.plus, self._each_chunk(sums_of)))
        turned = replace(mixtures, means=mixtures.means @ turn)
        self.model = replace(self.model, projection=self.model.projection @ turn, mixtures=turned)

    def adapt_to_speakers(self) -> None:
        now, speakers = self.now, dict[str, list[Example]]()
        for example in self.aligned:
            speakers.setdefault(example.speaker, []).append(example)

        def transform(said: list[Example]) -> F32:
            aligned = ((example.cepstra, example.labels) for example in said)
            return now.model.speaker_transform(aligned, now.transforms.get(said[0].speaker))

        found = list(distributed_map(transform, speakers.values(), self._jobs, blas=True))
        self.transforms = dict(zip(speakers, found, strict=True))

    def fit_unadapted_mixtures(self, passes: int) -> None:
        """Give an adapted model the densities that its first pass needs, for speakers that it does not know yet."""
        adapted, kept = self.model.adapted, self.transforms
        assert adapted is not None
        self.model, self.transforms = replace(self.model, mixtures=adapted, adapted=None), {}
        for _ in range(passes):
            self.refit_mixtures(0)
        self.model, self.transforms = replace(self.model, adapted=adapted), kept

    def refit_lexicon(self) -> None:
        """How often each pronunciation is used, and how often silence follows it."""
        lexicon = self.model.lexicon
        uses, pauses = np.zeros((2, len(lexicon.words)))
        for example in self.aligned:
            assert example.path is not None
            entries, places = (
                example.graph.entries[example.path.arcs],
                example.graph.places[example.path.arcs],
            )
            ends = np.flatnonzero((np.diff(entries) != 0) | (np.diff(places) != 0))
            ends = ends[entries[ends] != NO_ENTRY]
            np.add.at(uses, entries[ends], 1)
            np.add.at(pauses, entries[ends], entries[ends + 1] == NO_ENTRY)
        most = np.zeros(len(lexicon.vocabulary))
        np.maximum.at(most, lexicon.words, uses)
        costs = np.where(
            most[lexicon.words] > 0, np.log((most[lexicon.words] + 1) / (uses + 1)), lexicon.costs
        )
        usual = (pauses.sum() + 1) / (uses.sum() + 2)
        smoothed = (pauses + 4 * usual) / (uses + 4)
        lexicon = replace(
            lexicon, costs=costs.astype(np.float32), pauses=smoothed.astype(np.float32)
        )
        self.model = replace(self.model, lexicon=lexicon)

    def fit_durations(self) -> None:
        said = (
            SaidWords.from_labels(example.labels, self.model.hmms.label_shape)
            for example in self.aligned
        )
        self.model = replace(self.model, durations=Durations.fit(said))

    def _each_chunk(self, work: Callable[[list[Example]], _Result]) -> Iterator[_Result]:
        return distributed_map(work, batches(self.aligned, _CHUNK), self._jobs, blas=True)


def flat_start(
    lexicon: Lexicon, order: int, projection: F32, examples: Sequence[Example], jobs: int | None
) -> Trainer:
    """Context-independent Gaussians from alignments that give each phone of an utterance the same time."""
    hmms = Hmms.untied(len(lexicon.phones), order)
    for example in examples:
        example.path = _even_path(example.graph, len(example.cepstra), hmms)
    nothing = np.zeros((0, 0), np.float32)
    untrained = Mixtures(np.zeros(1, np.int64), nothing, nothing, nothing)
    trainer = Trainer(AcousticModel(lexicon, hmms, projection, untrained), examples, jobs)
    trainer.restart_mixtures()
    return trainer


def _even_path(graph: TranscriptGraph, frames: int, hmms: Hmms) -> ForcedPath:
    """Through silence, the words without pauses, and silence. The last arc out of a junction never leads to a pause."""
    last_arc_from = dict(zip(graph.sources.tolist(), range(len(graph.sources)), strict=True))
    arcs = [0]
    while (junction := int(graph.targets[arcs[-1]])) in last_arc_from:
        arcs.append(last_arc_from[junction])
    places, states = np.divmod(np.arange(frames) * (len(arcs) * STATES) // frames, STATES)
    chosen = np.array(arcs, np.int32)[places]
    labels = np.ravel_multi_index((*graph.contexts[chosen].T, states), hmms.label_shape)
    return ForcedPath(chosen, labels.astype(np.int32), np.inf)
