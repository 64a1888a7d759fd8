"""Training an acoustic model from a flat start, as a row of stages that a second run resumes.

The features are computed once and stored. The GMM stages are those of `schedules`, and the stage
"net" then trains a small network on their alignments, to take the place of their Gaussians. The
stage "chain" trains a network with HMMs of its own, and keeps the GMM to align with.
"""

from collections.abc import Callable, Mapping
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
from ...core.runtime.stages import Stage, Stages, claimed, key_of
from ..chain.speech import load_speech, store_speech, tie_biphones
from ..chain.torch_network import torch_device
from ..chain.training import default_densities, default_epochs, train_chain
from ..frontend.features import FRAME_SHIFT, delta_projection
from ..frontend.speakers import read_speaker_features
from ..hmm.transcript_graph import transcript_graph
from ..model import SPELLER_FILE, AcousticModel
from ..pronunciation.g2p import Speller
from ..pronunciation.graphemes import graphemic_lexicon
from ..pronunciation.lexicon import Lexicon
from ..pronunciation.typed_words import with_typed_words
from .examples import Example, examples_of
from .network_training import train_network
from .schedules import SCHEDULES, SEED, SEED_HOURS, ModelSize, Schedule, shortest
from .screening import misfits, warn_of_empty_transcripts
from .trainer import Trainer, flat_start

StageName = Literal["mono", "tri", "lda", "sat", "net", "chain"]

_FEATURES_KIND = "features"
_FEATURES_VERSION = 1
_NETWORK_EPOCHS = 8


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
    lexicon: Lexicon | StrPath | None,
    out: StrPath,
    *,
    stage: StageName | None = None,
    hmm_order: Literal[1, 2] = 1,
    densities: int | None = None,
    gaussians: int | None = None,
    epochs: float | None = None,
    graphemes: bool = False,
    init: AcousticModel | StrPath | None = None,
    device: str | None = None,
    jobs: int | None = None,
) -> Training:
    """Train an acoustic model from transcribed speech, and save it.

    Args:
        corpus: The speech, with its transcripts.
        lexicon: The pronunciations, or their file. Words that it lacks are trained as `<unk>`.
            It is None with `graphemes`. With `init` it is optional, and adds to the model's own.
        out: The model's folder. A second call resumes there where the first one stopped.
        stage: The last stage: monophones ("mono"), triphones ("tri"), with LDA and MLLT ("lda"),
            with speaker-adaptive training ("sat", the default), or a network on top of those. That
            is trained by cross-entropy ("net") or by lattice-free MMI ("chain"), which makes far
            fewer errors and needs torch.
        hmm_order: 2 gives second-order HMMs, whose transitions depend on the last two states.
        densities: The last stage's number of tied states. By default it follows from the hours.
        gaussians: The number of Gaussians in all. By default it follows from the hours too.
        epochs: How long the network is trained: by default 8 for "net", 10 with `init`, and for
            "chain" from 12 to 40, the more the less speech there is.
        graphemes: Whether words are said as they are spelled, so that no lexicon is needed.
        init: A chain model or its folder, to adapt to this speech in place of a flat start.
            Utterances whose transcripts it finds to be plainly wrong are skipped.
        device: Where torch trains a chain network, such as "cuda". By default, on the CPU.
        jobs: The number of workers. By default, all cores. Only a chain network depends on it, by
            rounding.

    Returns:
        The model, with the utterances that were skipped and the time that training took.
    """
    if stage is None:
        stage = "sat" if init is None else "chain"
    if stage not in SCHEDULES or hmm_order not in (1, 2):
        raise InputError(f"expected a stage of {some(SCHEDULES, 6)} and an HMM order of 1 or 2")
    if not all(number is None or 0 < number < np.inf for number in (densities, gaussians, epochs)):
        raise InputError("the numbers of densities, Gaussians and epochs must be positive")
    if stage == "chain":
        torch_device(device)  # to refuse before the work
    spoken = [word for words in corpus.transcripts.values() for word in words]

    start = None
    if init is not None:
        if stage != "chain" or hmm_order != 1 or densities or gaussians or graphemes:
            raise InputError(
                "--init keeps the model's own stage, phones and sizes, so it takes no other "
                "--stage, and no --hmm-order, --densities, --gaussians or --graphemes"
            )
        start = _model_to_adapt(init, out)
        lexicon = start.lexicon_with(_with_own_words(start, lexicon), covering=spoken)
    elif graphemes == (lexicon is not None):
        raise InputError("give either a lexicon or --graphemes")
    elif lexicon is None:
        lexicon = graphemic_lexicon(spoken, corpus.path)
    else:
        lexicon = lexicon if isinstance(lexicon, Lexicon) else Lexicon.read(lexicon)
        lexicon = with_typed_words(lexicon, spoken)
    lexicon.check_covers(spoken, "trained as <unk>", corpus.path)
    if start is None:
        warn_of_empty_transcripts(corpus)

    with claimed(out):
        run = _Run(corpus, lexicon, Path(out), hmm_order, jobs)
        if start:
            run.take_over(start)
        else:
            *earlier, last = SCHEDULES[stage]
            for schedule in earlier:
                run.train_mixtures(schedule, schedule.default_size(run.hours))
            default = last.default_size(run.hours)
            tied = densities if densities and stage != "chain" else default.densities
            run.train_mixtures(last, ModelSize(tied, gaussians or default.gaussians))
        if stage == "net":
            run.train_network(epochs or _NETWORK_EPOCHS)
        if stage == "chain":
            run.train_chain(densities, epochs, device)
        return run.finish(start, graphemes)


def _model_to_adapt(init: AcousticModel | StrPath, out: StrPath) -> AcousticModel:
    if not isinstance(init, AcousticModel) and Path(init).is_file():
        raise InputError("--init takes a model's folder, and not one of its files", init)
    model = init if isinstance(init, AcousticModel) else AcousticModel.load(init)
    if model.chain is None:
        cause = "--init adapts a chain model, and this is none; `--stage chain` trains one"
        raise InputError(cause, model.folder)
    if model.folder and model.folder.resolve() == Path(out).resolve():
        raise InputError("the adapted model would replace the one of --init; choose another", out)
    return model


def _with_own_words(model: AcousticModel, lexicon: Lexicon | StrPath | None) -> Lexicon:
    """The user's lexicon, and the model's pronunciations of all other words."""
    if lexicon is None:
        return model.lexicon
    own = model.lexicon_with(lexicon)
    others = [word for word in model.lexicon.vocabulary if not own.entries(word)]
    entries = [(word, phones) for word in others for phones in model.lexicon.pronunciations(word)]
    return own.extended(entries) if entries else own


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
        self._misfits: list[Skipped] = []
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

    def take_over(self, start: AcousticModel) -> None:
        """Make a trained model the last stage, in place of all those of a flat start."""
        model = replace(start, lexicon=self._lexicon)

        def save_and_screen(path: Path) -> dict[str, Any]:
            model.save(path)
            return {"skipped": misfits(self._corpus, model, self._jobs)}

        inputs = (self._features, self._lexicon.content(), start.chain)
        self._done.append(self._stages.run("init", save_and_screen, *inputs))
        self._misfits = [Skipped(**entry) for entry in self._done[-1].notes["skipped"]]

    def train_chain(self, densities: int | None, epochs: float | None, device: str | None) -> None:
        """Add a chain network to the last stage's model, or adapt the one that it has."""
        model = AcousticModel.load(self._done[-1].path)
        densities = densities or default_densities(self.hours)
        passes = float(epochs or default_epochs(self.hours, adapting=model.chain is not None))
        checkpoint = self._stages.folder / "chain.checkpoint"

        def align(path: Path) -> dict[str, Any]:
            with single_threaded_blas():
                trainer = self._from_last_stage()
                trainer.align()
                trainer.adapt_to_speakers()
                trainer.align()
                tying = model.chain.tying if model.chain else tie_biphones(trainer, densities)
            by_id = {utterance.id: utterance for utterance in self._corpus}
            utterances = [by_id[example.id] for example in trainer.aligned]
            store_speech(path, trainer, utterances, tying, self._jobs)
            return {"skipped": trainer.skipped, "utterances": len(utterances)}

        speech = self._stages.run("chain_speech", align, self._done[-1], densities)

        def add_chain(path: Path) -> Mapping[str, Any]:
            chain = train_chain(
                *load_speech(speech.path),
                model.chain,
                epochs=passes,
                checkpoint=checkpoint,
                job=key_of(speech, passes),
                device=device,
                jobs=self._jobs,
            )
            replace(model, chain=chain).save(path)
            return speech.notes

        self._done += [speech, self._stages.run("chain", add_chain, speech, passes)]
        checkpoint.unlink(missing_ok=True)

    def finish(self, start: AcousticModel | None, graphemes: bool) -> Training:
        """Save the last stage's model, with a model that pronounces new words if it needs one."""
        last = self._done[-1]
        model = replace(AcousticModel.load(last.path), folder=self._out)
        stages = list(self._done)
        if graphemes or model.graphemes:
            model = replace(model, graphemes=True)
            (self._out / SPELLER_FILE).unlink(missing_ok=True)
        else:
            make = start.speller.save if start else self._train_g2p
            stages.append(Stages(self._out).run(SPELLER_FILE, make, self._lexicon.content()))
        model.save(self._out)
        skipped = [*self._features.notes["skipped"], *last.notes["skipped"]]
        return Training(
            model=model,
            utterances=last.notes["utterances"],
            skipped=(*(Skipped(**entry) for entry in skipped), *self._misfits),
            seconds=sum(stage.seconds for stage in stages),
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
        wrong = {each.id for each in self._misfits}
        return Trainer(model, [each for each in self._examples if each.id not in wrong], self._jobs)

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
