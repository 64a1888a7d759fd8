"""Training an acoustic model from a flat start, as a row of stages that a second run resumes.

The features are computed once and stored. The GMM stages are those of `schedules`, and the stage
"net" then trains a small network on their alignments, to take the place of their Gaussians.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...core.arrays import offsets_of
from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, Skipped, StrPath, some
from ...core.io import store
from ...core.results import Results
from ...core.runtime.jobs import single_threaded_blas
from ...core.runtime.progress import track
from ...core.runtime.stages import Stage, Stages, claimed
from ..frontend.features import FRAME_SHIFT, delta_projection
from ..frontend.speakers import read_speaker_features
from ..hmm.transcript_graph import transcript_graph
from ..model import SPELLER_FILE, AcousticModel
from ..pronunciation.g2p import Speller
from ..pronunciation.lexicon import Lexicon
from .examples import Example, examples_of
from .network_training import train_network
from .schedules import SCHEDULES, SEED, SEED_HOURS, ModelSize, Schedule, shortest
from .trainer import Trainer, flat_start

StageName = Literal["mono", "tri", "lda", "sat", "net"]

_FEATURES_KIND = "features"
_FEATURES_VERSION = 1


@dataclass(frozen=True)
class Training:
    """What `train` made."""

    model: AcousticModel
    utterances: int
    """How many the model was trained on."""
    skipped: tuple[Skipped, ...]
    """The utterances that could not be read or aligned, each with the reason."""
    seconds: float
    """Processor time of all its stages, whenever they ran."""
    key: str
    """A hash of all that it was made from, for later stages to depend on."""


def train(
    corpus: Corpus,
    lexicon: Lexicon | StrPath,
    out: StrPath,
    *,
    stage: StageName = "sat",
    hmm_order: Literal[1, 2] = 1,
    densities: int | None = None,
    gaussians: int | None = None,
    epochs: float = 8,
    jobs: int | None = None,
) -> Training:
    """Train an acoustic model from transcribed speech, and save it.

    Args:
        corpus: The speech, with its transcripts.
        lexicon: The pronunciations, or their file. Words that it lacks are trained as `<unk>`.
        out: The model's folder. A second call resumes there where the first one stopped.
        stage: The last stage: monophones ("mono"), triphones ("tri"), with LDA and MLLT ("lda"),
            with speaker-adaptive training ("sat"), or a network trained on top of those ("net").
        hmm_order: 2 gives second-order HMMs, whose transitions depend on the last two states.
        densities: The number of tied states. By default it follows from the hours of speech.
        gaussians: The number of Gaussians in all. By default it follows from the hours too.
        epochs: How long the network is trained.
        jobs: The number of workers. By default, all cores. The model does not depend on it.

    Returns:
        The model, with the utterances that were skipped and the time that training took.
    """
    if stage not in SCHEDULES or hmm_order not in (1, 2):
        raise InputError(f"expected a stage of {some(SCHEDULES)} and an HMM order of 1 or 2")
    if not all(number is None or 0 < number < np.inf for number in (densities, gaussians, epochs)):
        raise InputError("the numbers of densities, Gaussians and epochs must be positive")
    if not isinstance(lexicon, Lexicon):
        lexicon = Lexicon.read(lexicon)
    spoken = [word for words in corpus.transcripts.values() for word in words]
    lexicon.check_covers(spoken, "trained as <unk>", corpus.path)

    with claimed(out):
        run = _Run(corpus, lexicon, Path(out), hmm_order, jobs)
        *earlier, last = SCHEDULES[stage]
        for schedule in earlier:
            run.train_mixtures(schedule, schedule.default_size(run.hours))
        default = last.default_size(run.hours)
        size = ModelSize(densities or default.densities, gaussians or default.gaussians)
        run.train_mixtures(last, size)
        if stage == "net":
            run.train_network(epochs)
        return run.finish()


class _Run:
    """The stages of one training. Each is made only if its folder does not hold it already."""

    def __init__(
        self, corpus: Corpus, lexicon: Lexicon, out: Path, hmm_order: int, jobs: int | None
    ) -> None:
        self._corpus = corpus
        self._lexicon = lexicon
        self._out = out
        self._hmm_order = hmm_order
        self._jobs = jobs
        self._stages = Stages(out / "stages")
        self._features = self._stages.run("features", self._store_features, corpus.utterances)
        self._done: list[Stage] = [self._features]
        self.hours: float = self._features.notes["hours"]

    def train_mixtures(self, schedule: Schedule, size: ModelSize) -> None:
        start = self._flat_start if schedule is SEED else self._from_last_stage
        make = partial(self._make, start, lambda trainer: schedule.run(trainer, size))
        inputs = (self._done[-1], self._lexicon.content(), self._hmm_order, size)
        self._done.append(self._stages.run(schedule.name, make, *inputs))

    def train_network(self, epochs: float) -> None:
        checkpoint = self._stages.folder / "net.checkpoint"

        def add_network(trainer: Trainer) -> None:
            for _ in range(2):
                trainer.align()
                trainer.adapt_to_speakers()
            network = train_network(trainer, epochs, checkpoint, self._jobs)
            trainer.model = replace(trainer.model, network=network)

        make = partial(self._make, self._from_last_stage, add_network)
        self._done.append(self._stages.run("net", make, self._done[-1], epochs))
        checkpoint.unlink(missing_ok=True)

    def finish(self) -> Training:
        """Save the last stage's model, with a model that pronounces new words."""
        g2p = Stages(self._out).run(SPELLER_FILE, self._train_g2p, self._lexicon.content())
        last = self._done[-1]
        model = replace(AcousticModel.load(last.path), folder=self._out)
        model.save(self._out)
        skipped = [*self._features.notes["skipped"], *last.notes["skipped"]]
        return Training(
            model=model,
            utterances=last.notes["utterances"],
            skipped=tuple(Skipped(**entry) for entry in skipped),
            seconds=sum(stage.seconds for stage in [*self._done, g2p]),
            key=last.key,
        )

    def _make(
        self, start: Callable[[], Trainer], work: Callable[[Trainer], None], path: Path
    ) -> dict[str, Any]:
        """Train one stage, save its model at `path`, and return the notes to keep with it."""
        with single_threaded_blas():
            trainer = start()
            work(trainer)
            trainer.refit_lexicon()
            trainer.fit_durations()
        trainer.model.save(path)
        return {"skipped": trainer.skipped, "utterances": len(trainer.aligned)}

    def _flat_start(self) -> Trainer:
        examples = shortest(self._examples, SEED_HOURS)
        return flat_start(self._lexicon, self._hmm_order, delta_projection(), examples, self._jobs)

    def _from_last_stage(self) -> Trainer:
        model = replace(AcousticModel.load(self._done[-1].path), lexicon=self._lexicon)
        return Trainer(model, self._examples, self._jobs)

    def _train_g2p(self, path: Path) -> None:
        Speller.train(self._lexicon, jobs=self._jobs).save(path)

    def _store_features(self, path: Path) -> dict[str, Any]:
        skipped: list[Skipped] = []
        corpus = self._corpus.transcribed(skipped)
        speakers = read_speaker_features(corpus, skipped, self._jobs)
        features = Results((each for speaker in speakers for each in speaker), skipped)
        utterances = list(track(features.required(), "features", len(corpus)))
        cepstra = np.concatenate([each.cepstra for each in utterances])
        content = {
            "ids": [each.utterance.id for each in utterances],
            "offsets": offsets_of([len(each.cepstra) for each in utterances]),
            "cepstra": cepstra,
        }
        store.save(path, _FEATURES_KIND, _FEATURES_VERSION, content)
        return {"skipped": skipped, "hours": len(cepstra) * FRAME_SHIFT / 3600}

    @cached_property
    def _examples(self) -> list[Example]:
        _, content = store.load(self._features.path, _FEATURES_KIND, _FEATURES_VERSION)
        by_id = {utterance.id: utterance for utterance in self._corpus}
        utterances = [by_id[id] for id in content["ids"]]
        cepstra = np.split(content["cepstra"], content["offsets"][1:-1])
        graphs = [transcript_graph(each.words or (), self._lexicon) for each in utterances]
        return examples_of(utterances, cepstra, graphs)
