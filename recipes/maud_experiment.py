"""Langlois and Smaïli's MAUD experiment.

Context-independent HMM2 phones and a bigram make word lattices; a d-3-gram rescores them; sclite's
alignment counts the errors. The paper blames its result on those phones and on keeping the d-3-gram
out of the search, so further rows remove each limit. Scales are tuned on dev, and test is only
reported on. The table has 300 sentences, as the paper's has. They are too few to tell most models
apart, so comparisons are judged on the whole test set.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Literal

from .. import acoustic, core, decoder, eval, lattices, lm
from .common.bundled_lms import bundled_lms
from .common.experiment import (
    BOUND,
    D2_B,
    D3_A,
    D3_B,
    FIRST_PASS,
    FLAT_NEWS,
    LOG_LINEAR,
    MIXED,
    NEWS,
    TRIGRAM,
    WITH_PMI,
    WITH_WA,
    Experiment,
    baselines_among,
    rescored,
    slug,
    verdict,
)
from .common.notebook import LazyModel
from .common.trials import decoded
from .data.material import Material, find_material

IN_SEARCH = "d-3-gram B in the first pass"


def maud(
    out: str | PathLike[str],
    data: str | PathLike[str] | None = None,
    *,
    text: str | PathLike[str] | None = None,
    front_end: Literal["tri", "lda", "sat", "net", "chain"] | None = "sat",
    jobs: int | None = None,
) -> Experiment:
    """Run the MAUD experiment: train, decode, rescore with each language model, and score.

    Args:
        out: The folder for models, lattices and results. Whatever an earlier run finished there is
            not done again.
        data: A LibriSpeech folder, or one laid out as in docs/recipes.md. By default, mini
            LibriSpeech is downloaded.
        text: Text to train the language models on, in place of the books in `data` or the bundled
            models.
        front_end: The stage to which a second, stronger acoustic model is trained, or None to have
            only the paper's.
        jobs: The number of threads. By default, all cores.

    Returns:
        The experiment, whose `table()` has a row for each system.
    """
    out = Path(out)
    data_folder = None if data is None else Path(data)
    text_file = None if text is None else Path(text)
    with core.claimed(out):
        material = find_material(data_folder, text_file, out)
        experiment = Experiment(
            "The MAUD experiment",
            material.test,
            notes=[material.description],
            skipped=material.skipped,
        )
        models = _language_models(material, core.Stages(out / "lm"), jobs)
        run = _Run(material, experiment, core.Stages(out / "lattices"), jobs)

        # The paper's system, and then its d-3-gram inside the search.
        run.train(out / "am-mono", "mono", hmm_order=2)
        run.rescore_with(models)
        run.judge_on_whole_test(models)
        run.search_with(IN_SEARCH, models[D3_B], experiment[D3_B].tuning)
        experiment.notes.append(f"On the table's sentences, {experiment.verdict(IN_SEARCH, D3_B)}")

        # The same language models over context-dependent phones.
        if front_end:
            run.train(out / f"am-{front_end}", front_end, hmm_order=1)
            del models[D3_A]
            run.rescore_with(models, f"{front_end}: ")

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
    """The model of each row: trained on the material's text, or else the bundled one."""
    text_file = material.text
    if text_file is None:
        bundle = decoder.bundled("acoustic")
        return {name: _Model(model, [name, bundle]) for name, model in bundled_lms().items()}

    dev_text = material.dev_text
    text = cache(lambda: material.read_text(text_file))
    distant = cache(lambda: lm.train_distant(text(), 3, dev=dev_text, weights="B", jobs=jobs))
    trigram = cache(lambda: lm.train_ngram(text(), 3, jobs=jobs))

    # For Broadcast News the text is remote, and the training speech's transcripts are the domain.
    domain = cache(lambda: lm.Text.of(material.train.transcripts.values(), text().vocabulary))
    spoken_dev = lm.Text.of(material.dev.transcripts.values())

    def log_linear() -> lm.LanguageModel:
        return lm.train_log_linear_distant(text(), 3, dev=dev_text, jobs=jobs)

    def with_association() -> lm.LanguageModel:
        return lm.integrate(trigram(), lm.train_association(text(), jobs=jobs), dev_text, jobs=jobs)

    def mixed(order: int) -> lm.LanguageModel:
        parts = [lm.train_ngram(each, order, jobs=jobs) for each in (domain(), text())]
        return lm.mix(parts, spoken_dev, jobs=jobs)

    def news(order: Literal[3, 4], form: Literal["paper", "flat"] = "paper") -> lm.LanguageModel:
        words = text().vocabulary
        return lm.train_broadcast(
            [text()], domain(), spoken_dev, order, words, form=form, jobs=jobs
        )

    def stored(file: str, train: LazyModel) -> _Model:
        stage = stages.run(
            file,
            lambda path: lm.save(train(), path),
            text_file,
            material.vocabulary or material.lexicon,
            dev_text,
            material.train.transcripts,
            material.dev.transcripts,
        )
        return _Model(lm.load(stage.path), stage)

    return {
        FIRST_PASS: stored("bigram.lm", lambda: lm.train_ngram(text(), 2, jobs=jobs)),
        D2_B: stored("d-2-gram-b.lm", lambda: lm.train_distant(text(), 2, dev=dev_text, jobs=jobs)),
        D3_A: stored("d-3-gram-a.lm", lambda: distant().refitted(dev_text, "A")),
        D3_B: stored("d-3-gram-b.lm", distant),
        LOG_LINEAR: stored("d-3-gram-log-linear.lm", log_linear),
        TRIGRAM: stored("trigram.lm", trigram),
        WITH_WA: stored("trigram-wa.lm", with_association),
        WITH_PMI: stored("trigram-pmi.lm", lambda: lm.train_pmi(text(), trigram(), jobs=jobs)),
        MIXED[3]: stored("mixed-trigram.lm", partial(mixed, 3)),
        NEWS[3]: stored("news-trigram.lm", partial(news, 3)),
        FLAT_NEWS: stored("news-trigram-flat.lm", partial(news, 3, "flat")),
        MIXED[4]: stored("mixed-fourgram.lm", partial(mixed, 4)),
        NEWS[4]: stored("news-fourgram.lm", partial(news, 4)),
    }


@dataclass
class _Run:
    """The steps of the experiment, which add their rows to it."""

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
        """Add rows for the first pass, for each other model on its lattices, and for the oracle."""
        bigram = models[FIRST_PASS]
        dev, _ = self._decode(f"{prefix}dev", self.material.dev, bigram)
        tunings = {}
        for name, each in models.items():
            core.announce(f"tuning on dev: {prefix}{name}")
            found = rescored(dev, name, each.model, self.jobs)
            tunings[name] = eval.tune(
                found, self.material.dev, only_present=True, smooth=True, jobs=self.jobs
            )

        test, seconds = self._decode(f"{prefix}test", self.material.test, bigram)
        self.experiment.add(prefix + FIRST_PASS, bigram.model, test, tunings[FIRST_PASS], seconds)
        for name, each in models.items():
            if name != FIRST_PASS:
                found = rescored(test, name, each.model, self.jobs)
                self.experiment.add(prefix + name, each.model, found, tunings[name])
        self.experiment.add_bound(prefix + BOUND, test)

    def judge_on_whole_test(self, models: Mapping[str, _Model]) -> None:
        """Add a verdict on each model against its baseline, at the scales of their rows."""
        whole = self.material.whole_test
        in_table = self.material.test.transcripts
        other_ids = [each.id for each in whole if each.id not in in_table]
        others: list[lattices.Lattice] = []
        if other_ids:
            others, _ = self._decode("rest of test", whole.subset(other_ids), models[FIRST_PASS])

        @cache
        def score(name: str) -> eval.Score:
            core.announce(f"scoring the whole test set: {name}")
            system = self.experiment[name]
            assert system.tuning
            hypotheses = dict.fromkeys(whole.transcripts, ()) | dict(system.hypotheses)
            for lattice in rescored(others, name, models[name].model, self.jobs):
                hypotheses[lattice.id] = lattice.best_path(system.tuning.scales).words
            return eval.score(whole, hypotheses)

        notes = self.experiment.notes
        notes.append(f"On the whole test set, of {len(whole):,} utterances:")
        accuracies: dict[str, float] = {}
        for name, baseline in baselines_among(models).items():
            notes.append(verdict(name, score(name), baseline, score(baseline)))
            accuracies |= {each: score(each).accuracy for each in (baseline, name)}
        self.experiment.facts["whole_test_accuracy"] = accuracies

    def search_with(self, name: str, model: _Model, tuning: eval.Tuning | None) -> None:
        """Add a row for a model inside the first pass."""
        found, seconds = self._decode(f"test {name}", self.material.test, model)
        self.experiment.add(name, model.model, found, tuning, seconds)

    def _decode(
        self, name: str, corpus: core.Corpus, model: _Model
    ) -> tuple[list[lattices.Lattice], float]:
        """The lattices of a corpus, and the processor time that they took.

        The search keeps the default scales, on which its beams depend. Tuned scales are applied to
        its lattices afterwards.
        """
        recogniser = partial(decoder.Recogniser, self.training.model, model.model)
        source = [self.training.key, model.source]
        skipped: list[core.Skipped] = []
        file = f"{slug(name)}.lat"
        stage = decoded(file, corpus, recogniser, source, self.stages, skipped, self.jobs)
        self._note_skipped(skipped)
        return list(lattices.read(stage.path)), stage.seconds

    def _note_skipped(self, skipped: Iterable[core.Skipped]) -> None:
        known = {each.id for each in self.experiment.skipped}
        self.experiment.skipped += [each for each in skipped if each.id not in known]
