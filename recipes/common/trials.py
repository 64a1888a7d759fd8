"""Lattices of dev and test speech, on which a recipe counts the word errors of language models."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from ... import core, decoder, eval, lattices, lm

Hypotheses = Mapping[str, Mapping[str, Sequence[str]]]
"""The words of each utterance of each part."""


@dataclass(frozen=True)
class Trial:
    description: str
    corpora: Mapping[str, core.Corpus]
    """By part: "dev", "test", and any others."""
    found: Mapping[str, list[lattices.Lattice]]
    """The same parts' lattices, with the first pass's LM cost apart."""
    source: object
    """What stands for them among a stage's inputs."""
    jobs: int | None = None

    def rescored(self, model: lm.LanguageModel, part: str) -> Iterable[lattices.Lattice]:
        return lattices.rescore(self.found[part], model, jobs=self.jobs)

    def hypotheses(self, model: lm.LanguageModel) -> Hypotheses:
        """At the scales that are best on dev, unless the model is a stack that has its own."""
        stack = model if isinstance(model, lm.Stack) else None
        dev, scales = list(self.rescored(model, "dev")), None
        if stack is None or stack.lm_scale is None:
            scales = eval.tune(dev, self.corpora["dev"], only_present=True, jobs=self.jobs).scales
        return {
            part: {
                each.id: lattices.chosen_words(
                    replace(each, scales=scales or each.scales), mbr=bool(stack and stack.mbr)
                )
                for each in (dev if part == "dev" else self.rescored(model, part))
            }
            for part in self.found
        }

    def scores(self, hypotheses: Hypotheses) -> dict[str, eval.Score]:
        """With unit costs, as Kaldi counts. An utterance with no hypothesis is deleted."""
        return {
            part: eval.score(
                corpus,
                {id: hypotheses[part].get(id, ()) for id in corpus.transcripts},
                unit_costs=True,
            )
            for part, corpus in self.corpora.items()
        }


def kaldi_trial(data: Path, jobs: int | None = None) -> Trial | None:
    """Kaldi's lattices, if `peers/kaldi` lies beside the data."""
    folder = data.resolve().parent / "peers" / "kaldi"
    if not (folder / "test.ark.xz").exists():
        return None
    bigram, parts = lm.load(folder / "bigram.arpa.xz", jobs=jobs), ("dev", "test")
    found = {}
    for part in parts:
        theirs = lattices.read(
            folder / f"{part}.ark.xz", words=folder / "words.txt", lm_scale=15, alignments=False
        )
        found[part] = list(lattices.rescore(theirs, bigram, old_lm=bigram, jobs=jobs))
    corpora = {part: core.read_corpus(data / "librispeech" / part) for part in parts}
    return Trial("the bigram lattices of Kaldi's speaker-adapted GMM", corpora, found, folder, jobs)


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
    skipped += (
        new for entry in stage.notes["skipped"] if (new := core.Skipped(**entry)) not in skipped
    )
    return stage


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
    once = cache(recogniser)
    done = {
        part: decoded(f"{part}.lat", each, once, source, stages, skipped, jobs)
        for part, each in corpora.items()
    }
    return Trial(
        description,
        corpora,
        {part: list(lattices.read(each.path)) for part, each in done.items()},
        done,
        jobs,
    )


def speech_of(data: Path, skipped: list[core.Skipped], *parts: str) -> dict[str, core.Corpus]:
    return {
        part: core.read_corpus(data / "librispeech" / part).transcribed(skipped) for part in parts
    }


def english_trial(
    data: Path, out: Path, skipped: list[core.Skipped], jobs: int | None = None
) -> Trial:
    """Kaldi's lattices where they are at hand, and else the bundled recogniser's."""
    if trial := kaldi_trial(data, jobs):
        return trial
    corpora, stages = speech_of(data, skipped, "dev", "test"), core.Stages(out / "lattices")
    source = decoder.bundled("acoustic")
    return decoded_trial(
        "the bundled recogniser's lattices",
        corpora,
        decoder.Recogniser,
        source,
        stages,
        skipped,
        jobs,
    )
