"""Kilian and Class's experiment on spelled names, on AN4.

Only 332 utterances spell a name, so every speaker is tested once, in one of five folds. A fold's acoustic model, scales
and letter confusions all come from the speakers of the other folds.
"""

import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from os import PathLike
from pathlib import Path

from .. import acoustic, core, decoder, eval, lattices, lm
from .common.experiment import slug
from .common.findings import Cell, Findings
from .common.trials import decoded
from .data.an4 import An4, with_noise

FOLDS, RANKS, SMALL_LIST, NOISE_DECIBELS = 5, 5, 1400, 10
NO_LM, TRIGRAM = "no_LM", "trigram (large list)"
_SYNBITRI = {"large": "SynBiTri (large list)", "small": "SynBiTri (small list)"}
_CONDITIONS, _DURATION_WEIGHTS = ("clean", "noisy"), (0.0, 0.4, 0.7, 1.0, 1.5, 2.0)
_KALDI_ON_AN4, _PAPERS_MATCH = 5.95, {"large": 88.0, "small": 97.6}
_FIRST_SCALE, _FIRST_PENALTY = 20.0, 20.0  # for the search; lattices are then tuned


def spelling(
    out: str | PathLike[str], data: str | PathLike[str], *, jobs: int | None = None
) -> Findings:
    """Run it in the folder `out`, on `an4` and the lists in `spelling` of the folder `data`."""
    out, findings = Path(out), Findings("Spelled names")
    with core.claimed(out):
        study = _Study(An4.read(Path(data), findings.skipped), out, findings, jobs)
        study.run()
        findings.save(out)
    return findings


@dataclass
class _Study:
    an4: An4
    out: Path
    findings: Findings
    jobs: int | None
    fold_of: dict[str, int] = field(init=False)
    trained: list[acoustic.Training] = field(init=False)

    def run(self) -> None:
        an4, speakers = (
            self.an4,
            {name: n % FOLDS for n, name in enumerate(sorted(self.an4.whole.by_speaker()))},
        )
        self.fold_of = {each.id: speakers[each.speaker] for each in an4.whole}
        self.trained = [
            self.train(f"fold-{fold}", self.others(an4.whole, fold)) for fold in range(FOLDS)
        ]
        noisy = with_noise(an4.spelled, NOISE_DECIBELS, core.Stages(self.out))
        speech, lists = {"clean": an4.spelled, "noisy": noisy}, self.lists()
        found = {
            (name, condition): self.heard(f"{name} {condition}", corpus, model)
            for name, model in _models(lists).items()
            for condition, corpus in speech.items()
        }
        self.findings.notes.append(
            f"{len(an4.spelled)} utterances of {len(set(an4.names.values()))} distinct names; lists of "
            f"{len(lists['small']):,} and {len(lists['large']):,}. Noise is synthetic, like a car's, "
            f"{NOISE_DECIBELS} dB below the speech, and in no training. Figures are in percent."
        )
        self.whole_names(found)
        self.matches(found, lists)
        self.own_test_set()

    def others(self, corpus: core.Corpus, fold: int) -> core.Corpus:
        return corpus.subset(each.id for each in corpus if self.fold_of[each.id] != fold)

    def train(self, name: str, corpus: core.Corpus) -> acoustic.Training:
        return acoustic.train(corpus, self.an4.lexicon, self.out / name, jobs=self.jobs)

    def lists(self) -> dict[str, decoder.NameList]:
        """The spelled names, and then places; shuffled, since of equally good names the earlier wins."""
        spelled = list(dict.fromkeys(self.an4.names.values()))
        places = [name for letters, name in self.an4.places.items() if letters not in spelled]
        choice = random.Random(0)
        lists = {"large": spelled + places, "small": spelled + choice.sample(places, len(places))}
        lists["small"] = lists["small"][: max(SMALL_LIST, len(spelled))]
        can_say = self.an4.lexicon.entries
        return {
            size: decoder.NameList(choice.sample(names, len(names)), can_say)
            for size, names in lists.items()
        }

    def heard(
        self, name: str, corpus: core.Corpus, model: Callable[[], lm.LanguageModel]
    ) -> dict[str, lattices.Lattice]:
        """Each utterance's lattice from its own fold's model, with the scales that are best on the other folds."""
        found: list[lattices.Lattice] = []
        for fold, training in enumerate(self.trained):
            if own := corpus.subset(each.id for each in corpus if self.fold_of[each.id] == fold):
                found += self.decode(f"{name} {fold}", own, training, model)
        scales = [
            self.tuned([each for each in found if self.fold_of[each.id] != fold])
            for fold in range(FOLDS)
        ]
        return {each.id: replace(each, scales=scales[self.fold_of[each.id]]) for each in found}

    def decode(
        self,
        name: str,
        corpus: core.Corpus,
        training: acoustic.Training,
        model: Callable[[], lm.LanguageModel],
    ) -> Iterator[lattices.Lattice]:
        def recogniser() -> decoder.Recogniser:
            return decoder.Recogniser(
                training.model, model(), lm_scale=_FIRST_SCALE, word_penalty=_FIRST_PENALTY
            )

        stages, source = core.Stages(self.out / "lattices"), [training.key, self.an4.sources]
        stage = decoded(
            f"{slug(name)}.lat",
            corpus,
            recogniser,
            source,
            stages,
            self.findings.skipped,
            self.jobs,
        )
        return lattices.read(stage.path)

    def tuned(self, found: Sequence[lattices.Lattice]) -> lattices.Scales:
        """The LM scale stays, so that all models' lattices are equally sure of themselves in the match."""
        said = self.an4.whole.subset(each.id for each in found)
        return eval.tune(found, said, lm_scales=[_FIRST_SCALE], jobs=self.jobs).scales

    def share(self, right: Mapping[str, bool], once: bool = False) -> float:
        """Of all spelled utterances; or with each distinct name counting `once`, shared between its utterances."""
        uses = Counter(self.an4.names.values())
        weights = {id: 1 / uses[name] if once else 1 for id, name in self.an4.names.items()}
        return (
            100
            * sum(weights[id] for id, is_right in right.items() if is_right)
            / sum(weights.values())
        )

    def whole_names(self, found: Mapping[tuple[str, str], Mapping[str, lattices.Lattice]]) -> None:
        ways = {
            id: {*decoder.spellings(name), self.an4.whole.transcripts[id]}
            for id, name in self.an4.names.items()
        }
        right = {
            system: {id: each.best_path().words in ways[id] for id, each in heard.items()}
            for system, heard in found.items()
        }
        rows: list[list[Cell]] = [
            [
                name,
                *(
                    self.share(right[name, condition], once)
                    for once in (False, True)
                    for condition in _CONDITIONS
                ),
            ]
            for name in dict.fromkeys(name for name, _ in found)
        ]
        columns = [
            "model",
            *_CONDITIONS,
            *(f"{condition}, each name once" for condition in _CONDITIONS),
        ]
        self.findings.add_table("Whole names right", columns, rows)

    def matches(
        self,
        found: Mapping[tuple[str, str], Mapping[str, lattices.Lattice]],
        lists: Mapping[str, decoder.NameList],
    ) -> None:
        ranks = {
            (name, condition, size): self.ranks(found[name, condition], names)
            for condition in _CONDITIONS
            for size, names in lists.items()
            for name in (NO_LM, _SYNBITRI[size], TRIGRAM)
        }
        rows: list[list[Cell]] = [
            [
                f"{condition}, {size} list, {name}",
                *(
                    self.share({id: rank <= most for id, rank in own.items()})
                    for most in range(1, RANKS + 1)
                ),
                self.share({id: rank == 1 for id, rank in own.items()}, once=True),
            ]
            for (name, condition, size), own in ranks.items()
        ]
        columns = [
            "speech, list and model",
            *(f"rank {rank}" for rank in range(1, RANKS + 1)),
            "rank 1, each name once",
        ]
        self.findings.add_table("The right name among the match's best", columns, rows)
        for size, papers in _PAPERS_MATCH.items():
            ours = self.share({id: rank == 1 for id, rank in ranks[NO_LM, "clean", size].items()})
            claim = (
                f"no_LM and the match put {papers}% first on the {size} list (here on clean speech)"
            )
            self.findings.judge(claim, ours >= papers, f"{ours:.1f}%")
        for condition in _CONDITIONS:
            for name in (_SYNBITRI["large"], TRIGRAM):
                without, with_lm = (
                    self.misses(ranks[each, condition, "large"]) for each in (NO_LM, name)
                )
                self.findings.judge_errors(
                    f"On {condition} speech, the match is worse after {name}", with_lm, without
                )

    def ranks(
        self, heard: Mapping[str, lattices.Lattice], names: decoder.NameList
    ) -> dict[str, int]:
        pairs = {
            id: (self.an4.whole.transcripts[id], each.best_path().words)
            for id, each in heard.items()
        }
        confusions = [
            decoder.Confusions.train(pair for id, pair in pairs.items() if self.fold_of[id] != fold)
            for fold in range(FOLDS)
        ]
        ranks = {}
        for id, lattice in heard.items():
            best = [
                each.name
                for each in names.match(lattice, RANKS, confusions=confusions[self.fold_of[id]])
            ]
            ranks[id] = [*best, *[""] * (RANKS - len(best)), self.an4.names[id]].index(
                self.an4.names[id]
            ) + 1
        return ranks

    def misses(self, ranks: Mapping[str, int]) -> eval.Score:
        """Each name as one word, which is wrong unless it came first."""
        answers = {id: ["right" if ranks.get(id) == 1 else "wrong"] for id in self.an4.names}
        return eval.score({id: ["right"] for id in answers}, answers)

    def own_test_set(self) -> None:
        """Trained on AN4's training set, with all weights tuned on the folds' lattices of that."""
        an4, words = self.an4, self.an4.own_words
        unigram = cache(
            lambda: lm.train_ngram(
                lm.Text.of(an4.train.transcripts.values(), words), 1, smoothing="witten-bell"
            )
        )
        held_out = list(self.heard("unigram", an4.train, unigram).values())
        test = list(self.decode("unigram test", an4.test, self.train("an4", an4.train), unigram))

        def timed(found: list[lattices.Lattice], weight: float) -> Iterator[lattices.Lattice]:
            return lattices.rescore(
                found, lm.Stack([unigram()], [1], duration_weight=weight), jobs=self.jobs
            )

        tunings = {
            weight: eval.tune(timed(held_out, weight), an4.train, jobs=self.jobs)
            for weight in _DURATION_WEIGHTS
        }
        rows: list[list[Cell]] = []
        for weight in (0.0, min(tunings, key=lambda weight: tunings[weight].score.errors)):
            best = {
                each.id: each.best_path(tunings[weight].scales).words
                for each in timed(test, weight)
            }
            score = eval.score(
                an4.test, {id: best.get(id, ()) for id in an4.test.transcripts}, unit_costs=True
            )
            rows.append([f"{weight:g}", tunings[weight].score.wer, score.wer])
        self.findings.add_table(
            "Word errors on AN4, with a unigram", ["weight of durations", "held out", "test"], rows
        )
        claim = f"Our aim on AN4's own test set: no more errors than Kaldi's {_KALDI_ON_AN4}%"
        self.findings.judge(claim, round(score.wer, 2) <= _KALDI_ON_AN4, str(score))


def _models(lists: Mapping[str, decoder.NameList]) -> dict[str, Callable[[], lm.LanguageModel]]:
    def trigram() -> lm.LanguageModel:
        return lm.train_ngram(lm.Text.of(lists["large"].spellings()), 3, smoothing="witten-bell")

    def compiled(form: Callable[[lm.Templates], lm.LanguageModel], size: str) -> lm.LanguageModel:
        return form(lists[size].templates())

    models: dict[str, Callable[[], lm.LanguageModel]] = {
        NO_LM: lambda: lm.word_loop(lists["large"].words)
    }
    models |= {name: partial(compiled, lm.synbitri, size) for size, name in _SYNBITRI.items()}
    models[TRIGRAM] = trigram
    models |= {f"Lex_LM ({size} list)": partial(compiled, lm.lex_lm, size) for size in lists}
    return {name: cache(model) for name, model in models.items()}
