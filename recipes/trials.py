"""Lattices of dev and test speech, on which a recipe counts the word errors of language models."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from .. import core, decoder, eval, lattices, lm


@dataclass(frozen=True)
class Trial:
    description: str
    corpora: Mapping[str, core.Corpus]
    """By part: "dev", "test", and any others."""
    found: Mapping[str, list[lattices.Lattice]]
    """The same parts' lattices, with the first pass's LM cost apart."""
    jobs: int | None = None

    def rescored(self, model: lm.LanguageModel, part: str) -> Iterable[lattices.Lattice]:
        return lattices.rescore(self.found[part], model, jobs=self.jobs)

    def errors(self, model: lm.LanguageModel | None) -> dict[str, eval.Score]:
        """Each part's errors with the model, or with the first pass's own, at the scales that are best on dev."""
        dev = list(self.rescored(model, "dev")) if model else self.found["dev"]
        scales = eval.tune(dev, self.corpora["dev"], only_present=True, jobs=self.jobs).scales
        scores = {}
        for part in self.found:
            rescored = dev if part == "dev" else self.rescored(model, part) if model else self.found[part]
            paths = {each.id: replace(each, scales=scales).best_path().words for each in rescored}
            scores[part] = self.score(part, paths)
        return scores

    def score(self, part: str, hypotheses: Mapping[str, Iterable[str]]) -> eval.Score:
        """With unit costs and without `<unk>`, as Kaldi counts. An utterance with no hypothesis is deleted."""
        corpus = self.corpora[part]
        heard = {id: [word for word in hypotheses.get(id, ()) if word != "<unk>"] for id in corpus.transcripts}
        return eval.score(corpus, heard, unit_costs=True)


def kaldi_trial(data: Path, jobs: int | None = None) -> Trial | None:
    """Kaldi's lattices, if `peers/kaldi` lies beside the data."""
    folder = data.resolve().parent / "peers" / "kaldi"
    if not (folder / "test.ark.xz").exists():
        return None
    bigram, parts = lm.load(folder / "bigram.arpa.xz", jobs=jobs), ("dev", "test")
    found = {}
    for part in parts:
        theirs = lattices.read(folder / f"{part}.ark.xz", words=folder / "words.txt", lm_scale=15)
        found[part] = list(lattices.rescore(theirs, bigram, old_lm=bigram, jobs=jobs))
    corpora = {part: core.read_corpus(data / "librispeech" / part) for part in parts}
    return Trial("the bigram lattices of Kaldi's speaker-adapted GMM", corpora, found, jobs)


def decoded_trial(
    description: str,
    corpora: Mapping[str, core.Corpus],
    recogniser: Callable[[], decoder.Recogniser],
    source: object,
    stages: core.Stages,
    skipped: list[core.Skipped],
    jobs: int | None = None,
) -> Trial:
    """Our own decoder's lattices, kept in `stages`. `source` stands for the recogniser among a stage's inputs."""
    found = {}
    for part, corpus in corpora.items():

        def decode(path: Path, corpus: core.Corpus = corpus) -> dict[str, object]:
            decoding = recogniser().decode(corpus, jobs)
            lattices.write(path, decoding.required())
            return {"skipped": decoding.skipped}

        stage = stages.run(f"{part}.lat", decode, source, corpus.utterances, decoder.Beams())
        skipped += (core.Skipped(**entry) for entry in stage.notes["skipped"])
        found[part] = list(lattices.read(stage.path))
    return Trial(description, corpora, found, jobs)


def english_trial(data: Path, out: Path, skipped: list[core.Skipped], jobs: int | None = None) -> Trial:
    """Kaldi's lattices where they are at hand, and else the bundled recogniser's."""
    if trial := kaldi_trial(data, jobs):
        return trial
    corpora = {part: core.read_corpus(data / "librispeech" / part).transcribed(skipped) for part in ("dev", "test")}
    source, stages = decoder.bundled("acoustic"), core.Stages(out / "lattices")
    return decoded_trial(
        "the bundled recogniser's lattices", corpora, decoder.Recogniser, source, stages, skipped, jobs
    )
