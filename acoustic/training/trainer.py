"""The steps that every stage of training is made of. Each is one pass over the speech.

Statistics are summed over fixed chunks of utterances, in order, so that no result depends on the
number of workers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from ...core.arrays import F32, F64, I32
from ...core.errors import InputError, Skipped
from ...core.runtime.cluster import distributed_map
from ...core.runtime.jobs import batches
from ..frontend.features import FRAME_SHIFT, splice
from ..frontend.transforms import TransformSums, adapt, lda, mllt_sums, solve
from ..hmm.durations import Durations, SaidWords
from ..hmm.gmm import Mixtures, accumulate, add_rows, expand, likeliest_gaussians
from ..hmm.topology import STATES, Hmms
from ..hmm.transcript_graph import NO_ENTRY, TranscriptGraph
from ..hmm.tree import tie
from ..hmm.viterbi import ForcedPath, force
from ..model import AcousticModel
from ..pronunciation.lexicon import Lexicon
from .examples import BUNDLE_SIZE, Example
from .gmm_fitting import refit, single_gaussians

_ALIGNED_AT_ONCE = 16
_MLLT_STRIDE = 8  # one frame in so many is plenty for one matrix
_FEW_SECONDS = 60
_PAUSE_PRIOR_USES = 4  # the weight of the overall rate of pauses in each pronunciation's
_Result = TypeVar("_Result")


class _Snapshot(NamedTuple):
    """What the workers of one pass read."""

    model: AcousticModel
    transforms: dict[str, F32]

    def features(self, example: Example) -> F32:
        """The example's features, adapted to its speaker if there is a transform."""
        features = self.model.features(example.cepstra)
        return adapt(features, self.transforms.get(example.speaker))

    def align(self, examples: list[Example]) -> list[ForcedPath | Skipped]:
        return [self._align(example) for example in examples]

    def _align(self, example: Example) -> ForcedPath | Skipped:
        mixtures = self.model.densities(self.transforms.get(example.speaker))
        try:
            return force(example.graph, self.features(example), self.model.hmms, mixtures)
        except InputError as error:
            return Skipped(example.id, str(error))

    def mixture_statistics(self, examples: list[Example]) -> F64:
        """The count, sum and sum of squares of each Gaussian."""
        mixtures = self.model.adapted or self.model.mixtures
        moments = np.zeros(mixtures.linear.rows.shape)
        for example in examples:
            densities = self.model.hmms.densities_of(example.labels)
            accumulate(mixtures.linear, expand(self.features(example)), densities, moments)
        return moments

    def mllt_statistics(self, examples: list[Example]) -> TransformSums:
        mixtures = self.model.mixtures
        features = np.concatenate([self.features(each)[::_MLLT_STRIDE] for each in examples])
        labels = np.concatenate([each.labels[::_MLLT_STRIDE] for each in examples])
        densities = self.model.hmms.densities_of(labels)
        gaussians = likeliest_gaussians(mixtures.linear, expand(features), densities)
        return mllt_sums(features, gaussians, mixtures)

    def speaker_transform(self, examples: list[Example]) -> F32:
        """The fMLLR transform for the examples of one speaker."""
        aligned = ((example.cepstra, example.labels) for example in examples)
        return self.model.speaker_transform(aligned, self.transforms.get(examples[0].speaker))


class Trainer:
    """A model under training, with its examples' alignments and its speakers' transforms."""

    def __init__(self, model: AcousticModel, examples: Sequence[Example], jobs: int | None) -> None:
        self.model = model
        self.examples = examples
        self.transforms: dict[str, F32] = {}
        self.skipped: list[Skipped] = []
        self._jobs = jobs

    @property
    def aligned(self) -> list[Example]:
        """The examples that have an alignment."""
        return [example for example in self.examples if example.path]

    def align(self) -> None:
        """Align every example by Viterbi, and estimate the transitions from the alignments."""
        # The old alignments need not travel to a cluster's workers.
        unaligned = (replace(example, path=None) for example in self.examples)
        chunks = batches(unaligned, _ALIGNED_AT_ONCE)
        outcomes = distributed_map(self._snapshot().align, chunks, self._jobs, blas=True)
        self.skipped = []
        for outcome, example in zip(chain.from_iterable(outcomes), self.examples, strict=True):
            if isinstance(outcome, Skipped):
                example.path = None
                self.skipped.append(outcome)
            else:
                example.path = outcome
        if not self.aligned:
            raise InputError(self._why_nothing_aligned())
        hmms = self.model.hmms
        durations = reduce(np.add, (hmms.durations(example.labels) for example in self.aligned))
        self.model = replace(self.model, hmms=hmms.refitted(durations))

    def refit_mixtures(self, gaussians: int) -> None:
        """Make one step of EM, and split towards so many `gaussians`; 0 splits none."""
        statistics = self._each_chunk(self._snapshot().mixture_statistics)
        moments = next(statistics)
        for more in statistics:
            moments += more
        if self.model.adapted:
            self.model = replace(self.model, adapted=refit(self.model.adapted, moments, gaussians))
        else:
            mixtures = refit(self.model.mixtures, moments, gaussians)
            self.model = replace(self.model, mixtures=mixtures)

    def restart_mixtures(self, densities: int | None = None) -> None:
        """Start again from single Gaussians. Given a number of `densities`, tie the states anew."""
        hmms = self.model.hmms
        dimension = self.model.projection.shape[1]
        labels, by_label = self.moments_by_label([example.labels for example in self.aligned])
        if densities is not None:
            tying = tie(labels, by_label, hmms.label_shape, dimension, densities)
            hmms = replace(hmms, tying=tying)
        by_density = np.zeros((hmms.densities, by_label.shape[1]))
        np.add.at(by_density, hmms.densities_of(labels), by_label)
        mixtures = single_gaussians(by_density, dimension)
        adapted = mixtures if self.transforms else None
        self.model = replace(self.model, hmms=hmms, mixtures=mixtures, adapted=adapted)

    def moments_by_label(self, labels: Sequence[I32]) -> tuple[I32, F64]:
        """The distinct labels, and the count, sum and sum of squares of the frames with each.

        `labels` has one for each frame of each aligned example.
        """
        snapshot = self._snapshot()
        dimension = self.model.projection.shape[1]
        width = expand(np.zeros((0, dimension), np.float32)).shape[1]
        distinct = np.unique(np.concatenate([np.unique(each) for each in labels]))
        moments = np.zeros((len(distinct), width))
        for example, frame_labels in zip(self.aligned, labels, strict=True):
            rows = np.searchsorted(distinct, frame_labels).astype(np.int32)
            add_rows(expand(snapshot.features(example)), rows, moments)
        return distinct, moments

    def project_by_lda(self, dimension: int) -> None:
        """Replace the projection of the spliced cepstra. The mixtures must then be restarted."""
        hmms = self.model.hmms
        width = len(self.model.projection)

        def statistics(examples: list[Example]) -> tuple[F64, F64]:
            class_sums = np.zeros((hmms.densities, width))
            scatter = np.zeros((width, width))
            for example in examples:
                spliced = splice(example.cepstra)
                add_rows(spliced, hmms.densities_of(example.labels), class_sums)
                scatter += spliced.T @ spliced
            return class_sums, scatter

        class_sums, scatter = statistics([])
        for chunk_sums, chunk_scatter in self._each_chunk(statistics):
            class_sums += chunk_sums
            scatter += chunk_scatter
        projection = lda(class_sums, self.occupancy(), scatter, dimension)
        self.model = replace(self.model, projection=projection)

    def occupancy(self) -> F64:
        """The number of frames that are aligned to each density."""
        hmms = self.model.hmms
        counts = np.zeros(hmms.densities)
        for example in self.aligned:
            counts += np.bincount(hmms.densities_of(example.labels), minlength=hmms.densities)
        return counts

    def rotate_by_mllt(self) -> None:
        """Transform the features so that diagonal Gaussians fit them better."""
        statistics = self._each_chunk(self._snapshot().mllt_statistics)
        mllt = solve(reduce(TransformSums.plus, statistics))
        mixtures = replace(self.model.mixtures, means=self.model.mixtures.means @ mllt)
        self.model = replace(self.model, projection=self.model.projection @ mllt, mixtures=mixtures)

    def adapt_to_speakers(self) -> None:
        """Estimate each speaker's fMLLR transform."""
        speakers: dict[str, list[Example]] = {}
        for example in self.aligned:
            speakers.setdefault(example.speaker, []).append(example)
        estimate = self._snapshot().speaker_transform
        estimated = list(distributed_map(estimate, speakers.values(), self._jobs, blas=True))
        self.transforms = dict(zip(speakers, estimated, strict=True))

    def fit_unadapted_mixtures(self, passes: int) -> None:
        """Give an adapted model the densities of its first pass, which knows no speaker yet."""
        adapted = self.model.adapted
        assert adapted is not None
        unadapted = replace(self.model, mixtures=adapted, adapted=None)
        trainer = Trainer(unadapted, self.examples, self._jobs)
        for _ in range(passes):
            trainer.refit_mixtures(0)
        self.model = replace(trainer.model, adapted=adapted)

    def refit_lexicon(self) -> None:
        """Estimate how often each pronunciation is used, and how often silence follows it."""
        lexicon = self.model.lexicon
        uses, pauses = self._count_pronunciations()
        most_used = np.zeros(len(lexicon.vocabulary))
        np.maximum.at(most_used, lexicon.words, uses)
        most_of_word = most_used[lexicon.words]
        costs = np.where(most_of_word > 0, np.log((most_of_word + 1) / (uses + 1)), lexicon.costs)
        overall_rate = (pauses.sum() + 1) / (uses.sum() + 2)
        rates = (pauses + _PAUSE_PRIOR_USES * overall_rate) / (uses + _PAUSE_PRIOR_USES)
        lexicon = replace(lexicon, costs=costs.astype(np.float32), pauses=rates.astype(np.float32))
        self.model = replace(self.model, lexicon=lexicon)

    def fit_durations(self) -> None:
        """Estimate the model of words' and phones' durations."""
        shape = self.model.hmms.label_shape
        words = (SaidWords.from_labels(example.labels, shape) for example in self.aligned)
        self.model = replace(self.model, durations=Durations.fit(words))

    def _count_pronunciations(self) -> tuple[F64, F64]:
        """How often each entry of the lexicon was aligned, and how often before silence."""
        uses = np.zeros(len(self.model.lexicon.words))
        pauses = np.zeros_like(uses)
        for example in self.aligned:
            assert example.path is not None
            entries = example.graph.entries[example.path.arcs]
            positions = example.graph.places[example.path.arcs]
            last_frames = np.flatnonzero((np.diff(entries) != 0) | (np.diff(positions) != 0))
            word_ends = last_frames[entries[last_frames] != NO_ENTRY]
            np.add.at(uses, entries[word_ends], 1)
            np.add.at(pauses, entries[word_ends], entries[word_ends + 1] == NO_ENTRY)
        return uses, pauses

    def _why_nothing_aligned(self) -> str:
        first = self.skipped[0]
        message = f"no utterance could be aligned; the first, {first.id}: {first.reason}"
        seconds = sum(len(example.cepstra) for example in self.examples) * FRAME_SHIFT
        if seconds < _FEW_SECONDS:
            message += f". {seconds:.0f} s of speech may be too little to train on"
        return message

    def _snapshot(self) -> _Snapshot:
        return _Snapshot(self.model, self.transforms)

    def _each_chunk(self, work: Callable[[list[Example]], _Result]) -> Iterator[_Result]:
        return distributed_map(work, batches(self.aligned, BUNDLE_SIZE), self._jobs, blas=True)


def flat_start(
    lexicon: Lexicon, order: int, projection: F32, examples: Sequence[Example], jobs: int | None
) -> Trainer:
    """Context-independent Gaussians, from alignments that give every state the same time."""
    hmms = Hmms.untied(len(lexicon.phones), order)
    for example in examples:
        example.path = _equal_alignment(example.graph, len(example.cepstra), hmms)
    empty = np.zeros((0, 0), np.float32)
    untrained = Mixtures(np.zeros(1, np.int64), empty, empty, empty)
    trainer = Trainer(AcousticModel(lexicon, hmms, projection, untrained), examples, jobs)
    trainer.restart_mixtures()
    return trainer


def _equal_alignment(graph: TranscriptGraph, frames: int, hmms: Hmms) -> ForcedPath:
    """Spread the frames evenly over silence, the words without pauses, and silence."""
    # The last arc out of a junction never leads to a pause.
    last_arc_from = {source: arc for arc, source in enumerate(graph.sources.tolist())}
    arcs = [0]
    while (junction := int(graph.targets[arcs[-1]])) in last_arc_from:
        arcs.append(last_arc_from[junction])
    states_along_path = np.arange(frames) * (len(arcs) * STATES) // frames
    phones_along_path, states = np.divmod(states_along_path, STATES)
    frame_arcs = np.array(arcs, np.int32)[phones_along_path]
    labels = np.ravel_multi_index((*graph.contexts[frame_arcs].T, states), hmms.label_shape)
    return ForcedPath(frame_arcs, labels.astype(np.int32), np.inf)
