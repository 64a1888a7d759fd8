"""Training from a flat start, in stages that each begin from the alignments of the one before.

seed   context-independent phones, on the shortest utterances
mono   context-independent phones on all the speech, with mixtures grown in two steps; no later stage needs it
tri    cross-word triphones, tied by decision trees
lda    the same on spliced cepstra, projected by LDA and MLLT
sat    the same, trained on features that fMLLR has fitted to each speaker
net    a small network, trained on the alignments of those, in place of their Gaussians
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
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
from .network_training import train_network
from .trainer import Example, Trainer, examples_of, flat_start

StageName = Literal["mono", "tri", "lda", "sat", "net"]

_SEED_HOURS, _TRI_HOURS = 1.0, 5.0
_LDA_SIZE = 40
_FEATURES = "features", 1


@dataclass(frozen=True)
class Training:
    """What `train` made."""

    model: AcousticModel
    utterances: int
    """How many the model was trained on."""
    skipped: tuple[Skipped, ...]
    seconds: float
    """Processor time of all its stages, whenever they ran."""
    key: str
    """A hash of all that it was made from, for later stages to depend on."""


@dataclass(frozen=True)
class _Size:
    densities: int
    gaussians: int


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
    """Train up to `stage`, and save the model in the folder `out`. A second call resumes where the first stopped.

    By default the numbers of tied `densities` and of `gaussians` follow from the hours of speech. `epochs` is for
    the network.
    """
    if stage not in _LADDERS or hmm_order not in (1, 2):
        raise InputError(f"expected a stage of {some(_LADDERS)} and an HMM order of 1 or 2")
    if not all(number is None or 0 < number < np.inf for number in (densities, gaussians, epochs)):
        raise InputError("the numbers of densities, Gaussians and epochs must be positive")
    words = lexicon if isinstance(lexicon, Lexicon) else Lexicon.read(lexicon)
    words.check_covers(
        [word for said in corpus.transcripts.values() for word in said],
        "trained as <unk>",
        corpus.path,
    )
    with claimed(out):
        return _climb(
            corpus, words, Path(out), stage, hmm_order, (densities, gaussians), epochs, jobs
        )


def _climb(
    corpus: Corpus,
    words: Lexicon,
    out: Path,
    stage: StageName,
    hmm_order: int,
    wanted: tuple[int | None, int | None],
    epochs: float,
    jobs: int | None,
) -> Training:
    stages, checkpoint = Stages(Path(out, "stages")), Path(out, "stages", "net.checkpoint")
    done = [stages.run("features", partial(_store_features, corpus, jobs), corpus.utterances)]
    examples = cache(lambda: list(_load_examples(done[0].path, corpus, words)))

    def climb(rung: _Rung, size: _Size, before: Stage, path: Path) -> dict[str, Any]:
        with single_threaded_blas():
            if rung is _seed:
                trainer = flat_start(
                    words, hmm_order, delta_projection(), _shortest(examples(), _SEED_HOURS), jobs
                )
            else:
                trainer = Trainer(
                    replace(AcousticModel.load(before.path), lexicon=words), examples(), jobs
                )
            rung(trainer, size)
            trainer.refit_lexicon()
            trainer.fit_durations()
        trainer.model.save(path)
        return {"skipped": trainer.skipped, "utterances": len(trainer.aligned)}

    def add_network(trainer: Trainer, _: _Size) -> None:
        for _pass in range(2):
            trainer.align()
            trainer.adapt_to_speakers()
        trainer.model = replace(
            trainer.model, network=train_network(trainer, epochs, checkpoint, jobs)
        )

    for rung in _LADDERS[stage]:
        size = _usual_size(rung, done[0].notes["hours"])
        if rung is _LADDERS[stage][-1]:
            size = _Size(wanted[0] or size.densities, wanted[1] or size.gaussians)
        make = partial(climb, rung, size, done[-1])
        done.append(
            stages.run(rung.__name__.lstrip("_"), make, done[-1], words.content(), hmm_order, size)
        )
    if stage == "net":
        done.append(
            stages.run("net", partial(climb, add_network, size, done[-1]), done[-1], epochs)
        )
        checkpoint.unlink(missing_ok=True)
    speller = Stages(out).run(
        SPELLER_FILE, lambda path: Speller.train(words, jobs=jobs).save(path), words.content()
    )
    model = replace(AcousticModel.load(done[-1].path), folder=Path(out))
    model.save(out)
    skipped = tuple(
        Skipped(**entry) for entry in (*done[0].notes["skipped"], *done[-1].notes["skipped"])
    )
    return Training(
        model,
        done[-1].notes["utterances"],
        skipped,
        sum(each.seconds for each in (*done, speller)),
        done[-1].key,
    )


def _seed(trainer: Trainer, size: _Size) -> None:
    for _ in track(range(5), "flat start"):
        trainer.align()
        trainer.refit_mixtures(0)
    _grow(trainer, size, "seed", 16, {trainer.align: range(0, 16, 2)})


def _mono(trainer: Trainer, size: _Size) -> None:
    _grow(trainer, size, "mono", 12, {trainer.align: (0, 4, 9)})


def _large_mono(trainer: Trainer, size: _Size) -> None:
    """With no context to tell a phone's variants apart, its mixtures must hold them all."""
    _grow(trainer, size, "large mono", 10, {trainer.align: (0,)})


def _tri(trainer: Trainer, size: _Size) -> None:
    trainer.align()
    trainer.restart_mixtures(size.densities)
    _grow(trainer, size, "tri", 14, {trainer.align: (4, 9)})


def _quick_tri(trainer: Trainer, size: _Size) -> None:
    """Triphones that serve only to align for the next stage."""
    trainer.examples = _shortest(trainer.examples, _TRI_HOURS)
    _tri(trainer, size)


def _lda(trainer: Trainer, size: _Size) -> None:
    trainer.align()
    trainer.project_by_lda(_LDA_SIZE)
    trainer.restart_mixtures(size.densities)
    _grow(trainer, size, "lda", 20, {trainer.rotate_by_mllt: (1, 3, 5, 9), trainer.align: (7, 14)})


def _sat(trainer: Trainer, size: _Size) -> None:
    trainer.align()
    trainer.adapt_to_speakers()
    trainer.restart_mixtures(size.densities)
    _grow(trainer, size, "sat", 20, {trainer.adapt_to_speakers: (2, 5, 10), trainer.align: (7, 14)})
    trainer.fit_unadapted_mixtures(passes=3)


_Rung = Callable[[Trainer, _Size], None]
_LADDERS: dict[str, tuple[_Rung, ...]] = {
    "mono": (_seed, _mono, _large_mono),
    "tri": (_seed, _tri),
    "lda": (_seed, _quick_tri, _lda),
    "sat": (_seed, _quick_tri, _lda, _sat),
    "net": (_seed, _quick_tri, _lda, _sat),
}


def _grow(
    trainer: Trainer,
    size: _Size,
    label: str,
    passes: int,
    steps: dict[Callable[[], None], Sequence[int]],
) -> None:
    """Passes of EM, with each of `steps` before the passes listed for it. The last quarter splits no Gaussians."""
    targets = np.geomspace(
        len(trainer.model.mixtures.weights), size.gaussians, passes * 3 // 4 + 1
    )[1:]
    for number in track(range(passes), label):
        for step, when in steps.items():
            if number in when:
                step()
        trainer.refit_mixtures(round(targets[number]) if number < len(targets) else 0)


def _usual_size(rung: _Rung, hours: float) -> _Size:
    if rung is _seed:
        return _Size(0, round(1000 * min(hours / _SEED_HOURS, 1) ** 0.5))
    if rung in (_mono, _large_mono):
        return _Size(0, round((2000 if rung is _mono else 5000) * hours**0.5))
    if rung is _quick_tri:
        hours = min(hours, _TRI_HOURS) / 2
    return _Size(round(680 * hours**0.5), round(4800 * hours**0.7))


def _shortest(examples: Sequence[Example], hours: float) -> list[Example]:
    ordered = sorted(examples, key=lambda example: len(example.cepstra))
    ends = np.cumsum([len(example.cepstra) for example in ordered]) * FRAME_SHIFT / 3600
    return ordered[: np.searchsorted(ends, hours) + 1]


def _store_features(corpus: Corpus, jobs: int | None, path: Path) -> dict[str, Any]:
    skipped: list[Skipped] = []
    corpus = corpus.transcribed(skipped)
    speech = (
        heard for speaker in read_speaker_features(corpus, skipped, jobs) for heard in speaker
    )
    heard = list(track(Results(speech, skipped).required(), "features", len(corpus)))
    offsets = offsets_of([len(each.cepstra) for each in heard])
    cepstra = np.concatenate([each.cepstra for each in heard])
    store.save(
        path,
        *_FEATURES,
        {"ids": [each.utterance.id for each in heard], "offsets": offsets, "cepstra": cepstra},
    )
    return {"skipped": skipped, "hours": len(cepstra) * FRAME_SHIFT / 3600}


def _load_examples(path: Path, corpus: Corpus, lexicon: Lexicon) -> Iterator[Example]:
    _, content = store.load(path, *_FEATURES)
    utterances = {utterance.id: utterance for utterance in corpus}
    return examples_of(
        (id, utterances[id].session, cepstra, transcript_graph(utterances[id].words or (), lexicon))
        for id, cepstra in zip(
            content["ids"], np.split(content["cepstra"], content["offsets"][1:-1]), strict=True
        )
    )
