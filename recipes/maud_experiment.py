"""Langlois and Smaïli's MAUD experiment.

Context-independent HMM2 phones and a bigram make word lattices; a d-3-gram rescores them; sclite's alignment
counts the errors. The paper blames its result on those phones and on keeping the d-3-gram out of the search, so
further rows remove each limit. Scales are tuned on dev, and test is only reported on.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Literal

from .. import acoustic, core, decoder, eval, lattices, lm
from .common.bundled_lms import bundled_lms
from .common.experiment import (
    BOUND,
    D3_A,
    D3_B,
    FIRST_PASS,
    NEWS,
    TRIGRAM,
    WITH_WA,
    Experiment,
    rescored,
    slug,
)
from .common.trials import decoded
from .data.material import Material, find_material

IN_SEARCH = "d-3-gram B in the first pass"


def maud(
    out: str | PathLike[str],
    data: str | PathLike[str] | None = None,
    *,
    text: str | PathLike[str] | None = None,
    front_end: Literal["tri", "lda", "sat", "net"] | None = "sat",
    jobs: int | None = None,
) -> Experiment:
    """Run the experiment in the folder `out`, resuming whatever an earlier run finished there."""
    out = Path(out)
    with core.claimed(out):
        material = find_material(
            None if data is None else Path(data), None if text is None else Path(text), out
        )
        experiment = Experiment(
            "The MAUD experiment",
            material.test,
            notes=[material.description],
            skipped=material.skipped,
        )
        models = _language_models(material, core.Stages(out / "lm"), jobs)
        run = _Run(material, experiment, core.Stages(out / "lattices"), jobs)

        run.train(out / "am-mono", "mono", hmm_order=2)
        run.rescore_with(models)
        run.search_with(IN_SEARCH, models[D3_B], experiment[D3_B].tuning)
        experiment.notes += [
            experiment.verdict(D3_B, FIRST_PASS),
            experiment.verdict(IN_SEARCH, D3_B),
        ]
        experiment.notes += [
            experiment.verdict(name, TRIGRAM) for name in (WITH_WA, *NEWS.values())
        ]

        if front_end:
            run.train(out / f"am-{front_end}", front_end, hmm_order=1)
            run.rescore_with(
                {name: model for name, model in models.items() if name != D3_A},
                prefix=f"{front_end}: ",
            )
            experiment.notes.append(
                experiment.verdict(f"{front_end}: {D3_B}", f"{front_end}: {FIRST_PASS}")
            )

        experiment.save(out)
    return experiment


@dataclass(frozen=True)
class _Model:
    model: lm.LanguageModel
    source: object
    """What stands for the model among a stage's inputs."""


def _language_models(
    material: Material, stages: core.Stages, jobs: int | None
) -> dict[str, _Model]:
    if (path := material.text) is None:
        return {
            name: _Model(model, [name, decoder.bundled("acoustic")])
            for name, model in bundled_lms().items()
        }
    text = cache(lambda: material.read_text(path))
    distant = cache(
        lambda: lm.train_distant(text(), 3, dev=material.dev_text, weights="B", jobs=jobs)
    )
    trigram = cache(lambda: lm.train_ngram(text(), 3, jobs=jobs))

    def with_association() -> lm.LanguageModel:
        return lm.integrate(
            trigram(), lm.train_association(text(), jobs=jobs), material.dev_text, jobs=jobs
        )

    def news(order: Literal[3, 4]) -> lm.LanguageModel:
        """The text is the remote corpus, and the training speech's transcripts are the domain."""
        own, dev = (
            lm.Text.of(corpus.transcripts.values()) for corpus in (material.train, material.dev)
        )
        return lm.train_broadcast([text()], own, dev, order, text().vocabulary, jobs=jobs)

    trainers = {
        FIRST_PASS: ("bigram.lm", lambda: lm.train_ngram(text(), 2, jobs=jobs)),
        D3_A: ("d-3-gram-a.lm", lambda: distant().refitted(material.dev_text, "A")),
        D3_B: ("d-3-gram-b.lm", distant),
        TRIGRAM: ("trigram.lm", trigram),
        WITH_WA: ("trigram-wa.lm", with_association),
        NEWS[3]: ("news-trigram.lm", lambda: news(3)),
        NEWS[4]: ("news-fourgram.lm", lambda: news(4)),
    }
    models = {}
    for name, (file, train) in trainers.items():
        inputs = (
            path,
            material.vocabulary or material.lexicon,
            material.dev_text,
            material.train.transcripts,
            material.dev.transcripts,
        )
        stage = stages.run(file, lambda path, train=train: lm.save(train(), path), *inputs)  # type: ignore[misc]
        models[name] = _Model(lm.load(stage.path), stage)
    return models


@dataclass
class _Run:
    material: Material
    experiment: Experiment
    stages: core.Stages
    jobs: int | None

    def train(self, folder: Path, stage: acoustic.StageName, hmm_order: Literal[1, 2]) -> None:
        """Train the acoustic model that the next rows use."""
        self.training = acoustic.train(
            self.material.train,
            self.material.lexicon,
            folder,
            stage=stage,
            hmm_order=hmm_order,
            jobs=self.jobs,
        )
        self._note_skipped(self.training.skipped)
        self.experiment.facts[f"{stage}_training"] = {
            "utterances": self.training.utterances,
            "seconds": self.training.seconds,
        }

    def rescore_with(self, models: Mapping[str, _Model], prefix: str = "") -> None:
        """Rows for the first pass, for each other model on its lattices, and for their upper bound."""
        dev, _ = self._decode(f"{prefix}dev", self.material.dev, models[FIRST_PASS])
        tunings = {}
        for name, each in models.items():
            core.announce(f"tuning on dev: {prefix}{name}")
            found = rescored(dev, name, each.model, self.jobs)
            tunings[name] = eval.tune(found, self.material.dev, only_present=True, jobs=self.jobs)

        test, seconds = self._decode(f"{prefix}test", self.material.test, models[FIRST_PASS])
        self.experiment.add(
            prefix + FIRST_PASS, models[FIRST_PASS].model, test, tunings[FIRST_PASS], seconds
        )
        for name, each in models.items():
            if name != FIRST_PASS:
                self.experiment.add(
                    prefix + name,
                    each.model,
                    rescored(test, name, each.model, self.jobs),
                    tunings[name],
                )
        self.experiment.add_bound(prefix + BOUND, test)

    def search_with(self, name: str, model: _Model, tuning: eval.Tuning | None) -> None:
        """A row for a model inside the first pass."""
        found, seconds = self._decode(f"test {name}", self.material.test, model)
        self.experiment.add(name, model.model, found, tuning, seconds)

    def _decode(
        self, name: str, corpus: core.Corpus, model: _Model
    ) -> tuple[list[lattices.Lattice], float]:
        """The search keeps the model's usual scales, on which its beams depend. Tuned ones apply to its lattices."""
        recogniser, skipped = (
            partial(decoder.Recogniser, self.training.model, model.model),
            list[core.Skipped](),
        )
        source = self.training.key, model.source
        stage = decoded(
            f"{slug(name)}.lat", corpus, recogniser, source, self.stages, skipped, self.jobs
        )
        self._note_skipped(skipped)
        return list(lattices.read(stage.path)), stage.seconds

    def _note_skipped(self, skipped: list[core.Skipped] | tuple[core.Skipped, ...]) -> None:
        known = {each.id for each in self.experiment.skipped}
        self.experiment.skipped += (each for each in skipped if each.id not in known)
