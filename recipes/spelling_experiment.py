"""Kilian and Class's experiment on spelled names, on AN4.

Only 332 utterances spell a name, so every speaker is tested once, in one of five folds. A fold's
acoustic model, scales and letter confusions all come from the speakers of the other folds.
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
from .common.notebook import LazyModel
from .common.trials import decoded
from .data.an4 import An4, with_noise

FOLDS = 5
RANKS = 5
SMALL_LIST = 1400
NOISE_DECIBELS = 10

NO_LM = "no_LM"
TRIGRAM = "trigram (large list)"
_SYNBITRI = {"large": "SynBiTri (large list)", "small": "SynBiTri (small list)"}
_CONDITIONS = ("clean", "noisy")
_DURATION_WEIGHTS = (0.0, 0.4, 0.7, 1.0, 1.5, 2.0)
_KALDI_ERRORS_ON_AN4 = 5.95
_PAPER_MATCH_RATES = {"large": 88.0, "small": 97.6}
# The search uses these. The lattices' word penalty is then tuned.
_SEARCH_LM_SCALE = 20.0
_SEARCH_WORD_PENALTY = 20.0

_Lattices = Mapping[str, lattices.Lattice]
"""The lattice of each utterance."""
_Systems = Mapping[tuple[str, str], _Lattices]
"""Those of each language model and condition."""


def spelling(
    out: str | PathLike[str], data: str | PathLike[str], *, jobs: int | None = None
) -> Findings:
    """Run the SynBiTri paper's experiment on spelled names.

    Args:
        out: The folder for models, lattices and results. Whatever an earlier run finished there is
            not done again.
        data: A folder with the corpus in `an4/` and lists of places in `spelling/`.
        jobs: The number of threads. By default, all cores.

    Returns:
        Tables of whole names, of list matching and of word errors, and a verdict on each claim.
    """
    out = Path(out)
    findings = Findings("Spelled names")
    with core.claimed(out):
        an4 = An4.read(Path(data), findings.skipped)
        study = _Study(an4, out, findings, jobs)
        study.train_folds()

        noisy = with_noise(an4.spelled, NOISE_DECIBELS, core.Stages(out))
        speech = {"clean": an4.spelled, "noisy": noisy}
        lists = _name_lists(an4)
        findings.notes.append(
            f"{len(an4.spelled)} utterances of {len(set(an4.names.values()))} distinct names; "
            f"lists of {len(lists['small']):,} and {len(lists['large']):,}. Noise is synthetic, "
            f"like a car's, {NOISE_DECIBELS} dB below the speech, and in no training. "
            "Figures are in percent."
        )

        systems = {}
        for name, model in _language_models(lists).items():
            for condition, corpus in speech.items():
                systems[name, condition] = study.decode_folds(f"{name} {condition}", corpus, model)
        study.whole_name_table(systems)
        study.match_table(systems, lists)
        study.word_error_table()
        findings.save(out)
    return findings


def _name_lists(an4: An4) -> dict[str, decoder.NameList]:
    """The spelled names, filled up with places. They are shuffled, since the earlier wins a tie."""
    spelled = list(dict.fromkeys(an4.names.values()))
    places = [name for letters, name in an4.places.items() if letters not in spelled]
    generator = random.Random(0)
    small = spelled + generator.sample(places, len(places))
    lists = {"large": spelled + places, "small": small[: max(SMALL_LIST, len(spelled))]}
    return {
        size: decoder.NameList(generator.sample(names, len(names)), an4.lexicon.entries)
        for size, names in lists.items()
    }


def _language_models(lists: Mapping[str, decoder.NameList]) -> dict[str, LazyModel]:
    def trigram() -> lm.LanguageModel:
        return lm.train_ngram(lm.Text.of(lists["large"].spellings()), 3, smoothing="witten-bell")

    def compiled(form: Callable[[lm.Templates], lm.LanguageModel], size: str) -> lm.LanguageModel:
        return form(lists[size].templates())

    models: dict[str, LazyModel] = {
        NO_LM: lambda: lm.word_loop(lists["large"].words),
        _SYNBITRI["large"]: partial(compiled, lm.synbitri, "large"),
        _SYNBITRI["small"]: partial(compiled, lm.synbitri, "small"),
        TRIGRAM: trigram,
        "Lex_LM (large list)": partial(compiled, lm.lex_lm, "large"),
        "Lex_LM (small list)": partial(compiled, lm.lex_lm, "small"),
    }
    return {name: cache(model) for name, model in models.items()}


@dataclass
class _Study:
    """The steps of the experiment, and the folds that they share."""

    an4: An4
    out: Path
    findings: Findings
    jobs: int | None
    fold_of: dict[str, int] = field(default_factory=dict)
    """Each utterance's fold."""
    trained: list[acoustic.Training] = field(default_factory=list)
    """Each fold's acoustic model."""

    def train_folds(self) -> None:
        """Deal the speakers into folds, and train each fold's model on all the others."""
        whole = self.an4.whole
        speakers = {name: number for number, name in enumerate(sorted(whole.by_speaker()))}
        self.fold_of = {each.id: speakers[each.speaker] % FOLDS for each in whole}
        for fold in range(FOLDS):
            others = whole.subset(id for id, own in self.fold_of.items() if own != fold)
            self.trained.append(self._train(f"fold-{fold}", others))

    def decode_folds(self, name: str, corpus: core.Corpus, model: LazyModel) -> _Lattices:
        """Decode each fold with its own model, at the scales that are best on the other folds."""
        found: list[lattices.Lattice] = []
        for fold, training in enumerate(self.trained):
            own = corpus.subset(each.id for each in corpus if self.fold_of[each.id] == fold)
            if own:
                found += self._decode(f"{name} {fold}", own, training, model)
        scales = []
        for fold in range(FOLDS):
            others = [each for each in found if self.fold_of[each.id] != fold]
            scales.append(self._tuned_scales(others))
        return {each.id: replace(each, scales=scales[self.fold_of[each.id]]) for each in found}

    def whole_name_table(self, systems: _Systems) -> None:
        """How often the best path is one of the ways to spell the name."""
        accepted = {
            id: {*decoder.spellings(name), self.an4.whole.transcripts[id]}
            for id, name in self.an4.names.items()
        }
        right = {}
        for system, found in systems.items():
            right[system] = [id for id in found if found[id].best_path().words in accepted[id]]

        rows: list[list[Cell]] = []
        for name in dict.fromkeys(name for name, _ in systems):
            by_condition = [right[name, condition] for condition in _CONDITIONS]
            of_utterances = [self._percent(ids) for ids in by_condition]
            of_names = [self._percent(ids, each_name_once=True) for ids in by_condition]
            rows.append([name, *of_utterances, *of_names])
        once = [f"{condition}, each name once" for condition in _CONDITIONS]
        self.findings.add_table("Whole names right", ["model", *_CONDITIONS, *once], rows)

    def match_table(self, systems: _Systems, lists: Mapping[str, decoder.NameList]) -> None:
        """How often list matching puts the right name at each rank or better."""
        ranks = {}
        rows: list[list[Cell]] = []
        for condition in _CONDITIONS:
            for size, names in lists.items():
                for name in (NO_LM, _SYNBITRI[size], TRIGRAM):
                    own = self._ranks(systems[name, condition], names)
                    ranks[name, condition, size] = own
                    rates = [self._percent(_within(own, rank)) for rank in range(1, RANKS + 1)]
                    once = self._percent(_within(own, 1), each_name_once=True)
                    rows.append([f"{condition}, {size} list, {name}", *rates, once])
        columns = [
            "speech, list and model",
            *(f"rank {rank}" for rank in range(1, RANKS + 1)),
            "rank 1, each name once",
        ]
        self.findings.add_table("The right name among the match's best", columns, rows)

        for size, papers in _PAPER_MATCH_RATES.items():
            ours = self._percent(_within(ranks[NO_LM, "clean", size], 1))
            claim = (
                f"no_LM and the match put {papers}% first on the {size} list (here on clean speech)"
            )
            self.findings.judge(claim, ours >= papers, f"{ours:.1f}%")
        for condition in _CONDITIONS:
            without_lm = self._name_errors(ranks[NO_LM, condition, "large"])
            for name in (_SYNBITRI["large"], TRIGRAM):
                with_lm = self._name_errors(ranks[name, condition, "large"])
                claim = f"On {condition} speech, the match is worse after {name}"
                self.findings.judge_errors(claim, with_lm, without_lm)

    def word_error_table(self) -> None:
        """AN4's own test set. All weights are tuned on the folds' lattices of its training set."""
        an4 = self.an4

        @cache
        def unigram() -> lm.LanguageModel:
            text = lm.Text.of(an4.train.transcripts.values(), an4.own_words)
            return lm.train_ngram(text, 1, smoothing="witten-bell")

        def rescored(found: list[lattices.Lattice], weight: float) -> Iterator[lattices.Lattice]:
            model = lm.Stack([unigram()], [1], duration_weight=weight)
            return lattices.rescore(found, model, jobs=self.jobs)

        held_out = list(self.decode_folds("unigram", an4.train, unigram).values())
        test = list(self._decode("unigram test", an4.test, self._train("an4", an4.train), unigram))
        tunings = {
            weight: eval.tune(rescored(held_out, weight), an4.train, smooth=True, jobs=self.jobs)
            for weight in _DURATION_WEIGHTS
        }
        best_weight = min(tunings, key=lambda weight: tunings[weight].score.errors)

        rows: list[list[Cell]] = []
        for weight in (0.0, best_weight):
            hypotheses: dict[str, Sequence[str]] = dict.fromkeys(an4.test.transcripts, ())
            for lattice in rescored(test, weight):
                hypotheses[lattice.id] = lattice.best_path(tunings[weight].scales).words
            score = eval.score(an4.test, hypotheses, unit_costs=True)
            rows.append([f"{weight:g}", tunings[weight].score.wer, score.wer])
        columns = ["weight of durations", "held out", "test"]
        note = (
            f"The test set has {score.words:,} words. "
            f"Kaldi's published figure on AN4's is {_KALDI_ERRORS_ON_AN4}%."
        )
        self.findings.add_table("Word errors on AN4, with a unigram", columns, rows, [note])

    def _train(self, name: str, corpus: core.Corpus) -> acoustic.Training:
        return acoustic.train(corpus, self.an4.lexicon, self.out / name, jobs=self.jobs)

    def _decode(
        self, name: str, corpus: core.Corpus, training: acoustic.Training, model: LazyModel
    ) -> Iterator[lattices.Lattice]:
        def recogniser() -> decoder.Recogniser:
            return decoder.Recogniser(
                training.model,
                model(),
                lm_scale=_SEARCH_LM_SCALE,
                word_penalty=_SEARCH_WORD_PENALTY,
            )

        file = f"{slug(name)}.lat"
        source = [training.key, self.an4.sources]
        stages = core.Stages(self.out / "lattices")
        stage = decoded(file, corpus, recogniser, source, stages, self.findings.skipped, self.jobs)
        return lattices.read(stage.path)

    def _tuned_scales(self, found: Sequence[lattices.Lattice]) -> lattices.Scales:
        """The LM scale stays, so that the posteriors of all models' lattices are equally sharp."""
        references = self.an4.whole.subset(each.id for each in found)
        lm_scales = [_SEARCH_LM_SCALE]
        return eval.tune(found, references, lm_scales=lm_scales, smooth=True, jobs=self.jobs).scales

    def _percent(self, ids: Sequence[str], *, each_name_once: bool = False) -> float:
        """The share of these utterances among all that spell a name.

        With `each_name_once`, the utterances of one name share a weight of 1.
        """
        uses = Counter(self.an4.names.values())
        weights = {
            id: 1 / uses[name] if each_name_once else 1 for id, name in self.an4.names.items()
        }
        return 100 * sum(weights[id] for id in ids) / sum(weights.values())

    def _ranks(self, found: _Lattices, names: decoder.NameList) -> dict[str, int]:
        """The rank of each utterance's name in the match, or one past the last that is counted."""
        pairs = {
            id: (self.an4.whole.transcripts[id], lattice.best_path().words)
            for id, lattice in found.items()
        }
        confusions = [
            decoder.Confusions.train(pair for id, pair in pairs.items() if self.fold_of[id] != fold)
            for fold in range(FOLDS)
        ]
        ranks = {}
        for id, lattice in found.items():
            candidates = names.match(lattice, RANKS, confusions=confusions[self.fold_of[id]])
            best = [candidate.name for candidate in candidates]
            name = self.an4.names[id]
            ranks[id] = best.index(name) + 1 if name in best else RANKS + 1
        return ranks

    def _name_errors(self, ranks: Mapping[str, int]) -> eval.Score:
        """Each name scored as one word, which is wrong unless it came first."""
        answers = {id: ["right" if ranks.get(id) == 1 else "wrong"] for id in self.an4.names}
        return eval.score({id: ["right"] for id in answers}, answers)


def _within(ranks: Mapping[str, int], worst: int) -> list[str]:
    """The utterances whose name has this rank or a better one."""
    return [id for id, rank in ranks.items() if rank <= worst]
