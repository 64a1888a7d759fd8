"""Lattices of dev and test speech, on which a recipe counts the word errors of language models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from ... import core, decoder, eval, lattices, lm

Hypotheses = Mapping[str, Mapping[str, Sequence[str]]]
"""The words of each utterance of each part."""

_KALDI_LM_SCALE = 15


@dataclass(frozen=True)
class Trial:
    """First-pass lattices with their references."""

    description: str
    corpora: Mapping[str, core.Corpus]
    """By part: "dev", "test", and any others."""
    found: Mapping[str, list[lattices.Lattice]]
    """The same parts' lattices, with the first pass's LM cost apart."""
    source: object
    """What stands for them among a stage's inputs."""
    jobs: int | None = None
    smooth: bool = True
    """Whether to tune on smoothed errors, since another run may decode a little differently."""

    def rescored(self, model: lm.LanguageModel, part: str) -> Iterable[lattices.Lattice]:
        """One part's lattices with the model's costs."""
        return lattices.rescore(self.found[part], model, jobs=self.jobs)

    def hypotheses(self, model: lm.LanguageModel) -> Hypotheses:
        """The words after rescoring, at the model's own scales or else at the best ones on dev."""
        dev = list(self.rescored(model, "dev"))
        scales = None
        if model.settings.lm_scale is None:
            scales = eval.tune(
                dev, self.corpora["dev"], only_present=True, smooth=self.smooth, jobs=self.jobs
            ).scales

        def words_of(lattice: lattices.Lattice) -> Sequence[str]:
            scaled = replace(lattice, scales=scales or lattice.scales)
            return lattices.chosen_words(scaled, mbr=model.settings.mbr)

        hypotheses = {}
        for part in self.found:
            rescored = dev if part == "dev" else self.rescored(model, part)
            hypotheses[part] = {lattice.id: words_of(lattice) for lattice in rescored}
        return hypotheses

    def scores(self, hypotheses: Hypotheses) -> dict[str, eval.Score]:
        """Each part's errors, with unit costs as in Kaldi. A missing hypothesis is all deleted."""
        scores = {}
        for part, corpus in self.corpora.items():
            every_id = {id: hypotheses[part].get(id, ()) for id in corpus.transcripts}
            scores[part] = eval.score(corpus, every_id, unit_costs=True)
        return scores


def kaldi_trial(data: Path, jobs: int | None = None) -> Trial | None:
    """Kaldi's lattices, if `peers/kaldi` lies beside the data."""
    folder = data.resolve().parent / "peers" / "kaldi"
    if not (folder / "test.ark.xz").exists():
        return None
    bigram = lm.load(folder / "bigram.arpa.xz", jobs=jobs)
    corpora = {}
    found = {}
    for part in ("dev", "test"):
        corpora[part] = core.read_corpus(data / "librispeech" / part)
        kaldi_lattices = lattices.read(
            folder / f"{part}.ark.xz",
            words=folder / "words.txt",
            lm_scale=_KALDI_LM_SCALE,
            alignments=False,
        )
        # Rescoring with the same bigram splits Kaldi's graph cost into the LM's and the rest.
        found[part] = list(lattices.rescore(kaldi_lattices, bigram, old_lm=bigram, jobs=jobs))
    description = "the bigram lattices of Kaldi's speaker-adapted GMM"
    # These lattices never change, and Kaldi's own figures are at the single best point.
    return Trial(description, corpora, found, folder, jobs, smooth=False)


def decoded(
    name: str,
    corpus: core.Corpus,
    recogniser: Callable[[], decoder.Recogniser],
    source: object,
    stages: core.Stages,
    skipped: list[core.Skipped],
    jobs: int | None,
) -> core.Stage:
    """A corpus's lattices as a stage. `source` stands for the recogniser among its inputs."""

    def decode(path: Path) -> dict[str, object]:
        decoding = recogniser().decode(corpus, jobs)
        lattices.write(path, decoding.required())
        return {"skipped": decoding.skipped}

    stage = stages.run(name, decode, source, corpus.utterances, decoder.Beams())
    add_skipped(skipped, [core.Skipped(**entry) for entry in stage.notes["skipped"]])
    return stage


def add_skipped(skipped: list[core.Skipped], more: Iterable[core.Skipped]) -> None:
    """Add to a list of skipped utterances those that it lacks."""
    for each in more:
        if each not in skipped:
            skipped.append(each)


def decoded_trial(
    description: str,
    corpora: Mapping[str, core.Corpus],
    recogniser: Callable[[], decoder.Recogniser],
    source: object,
    stages: core.Stages,
    skipped: list[core.Skipped],
    jobs: int | None = None,
) -> Trial:
    """Our own decoder's lattices, kept in `stages`."""
    built_once = cache(recogniser)
    done = {
        part: decoded(f"{part}.lat", corpus, built_once, source, stages, skipped, jobs)
        for part, corpus in corpora.items()
    }
    found = {part: list(lattices.read(stage.path)) for part, stage in done.items()}
    return Trial(description, corpora, found, done, jobs)


def speech_of(data: Path, skipped: list[core.Skipped], *parts: str) -> dict[str, core.Corpus]:
    """The transcribed utterances of these parts of LibriSpeech."""
    return {
        part: core.read_corpus(data / "librispeech" / part).transcribed(skipped) for part in parts
    }


def english_trial(
    data: Path, out: Path, skipped: list[core.Skipped], jobs: int | None = None
) -> Trial:
    """Kaldi's lattices where they are at hand, and else the bundled recogniser's."""
    return kaldi_trial(data, jobs) or decoded_trial(
        "the bundled recogniser's lattices",
        speech_of(data, skipped, "dev", "test"),
        decoder.Recogniser,
        decoder.bundled("acoustic"),
        core.Stages(out / "lattices"),
        skipped,
        jobs,
    )
