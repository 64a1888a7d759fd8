"""What your own text and hot words do for a recogniser, on your own speech.

Each row adds one thing to the row above: the text, scales that are tuned on dev, and hot words.
Every row transcribes the test set twice, as clips and as whole recordings, just as `transcribe`
would.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from .. import core, decoder, eval
from .common.experiment import slug
from .common.findings import Cell, Findings
from .common.notebook import Notebook
from .data.whole_recordings import in_stretches, joined

NO_TEXT = "no text"
TEXT = "text"
TUNED = "text, tuned"
CLIPS = "Clips"
WHOLE = "Whole recordings"

_StrPath = str | os.PathLike[str]
_COLUMNS = ("system", "errors", "sub", "del", "ins", "change (%)", "95% interval", "p")
_TERM_COLUMNS = ("B-WER", "U-WER", "false alarms")
_FEWEST_TO_RESAMPLE = 10
_TOO_LITTLE_SPEECH = "With so little speech the intervals are too narrow, so there is no verdict."


@dataclass(frozen=True)
class _System:
    """A row of the tables."""

    name: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """Those of its recogniser."""
    uses_own_lists: bool = False
    """Whether each utterance gets the hot words that the corpus lists for it."""


def domain(
    out: _StrPath,
    test: _StrPath,
    text: _StrPath | Sequence[_StrPath],
    *,
    dev: _StrPath | None = None,
    model: _StrPath | None = None,
    hot_words: _StrPath | None = None,
    language: str | None = None,
    device: str | None = None,
    jobs: int | None = None,
) -> Findings:
    """Measure a recogniser without and with your text and hot words.

    Args:
        out: The folder for transcripts and results. Whatever an earlier run finished there is not
            done again.
        test: A corpus with transcripts, to report on. Its own `hot_words` are measured too.
        text: A file, or several, of prose like that which is spoken.
        dev: Another corpus with transcripts. The LM scale and word penalty are tuned on it.
        model: The acoustic model, as for `decoder.recogniser_for`.
        hot_words: A file of words and phrases to favour.
        language: That of the speech and the text. In any but English, errors are counted after
            Whisper's basic normaliser, and by characters in scripts without spaces.
        device: Where torch runs a network.
        jobs: The number of threads. By default, all cores.

    Returns:
        A table of errors on the clips, one on whole recordings, and a verdict on each step.
    """
    files = [text] if isinstance(text, str | os.PathLike) else text
    with_text = {"text": [Path(file) for file in files]}
    findings = Findings(f"Your own text with {model or 'the bundled model'}")
    clips = core.read_corpus(test).transcribed(findings.skipped)
    dev_clips = None if dev is None else core.read_corpus(dev).transcribed(findings.skipped)
    _check_files(with_text["text"], hot_words)
    if dev_clips is not None:
        _check_apart(dev_clips, clips)

    with core.claimed(out):
        study = _Study(Path(out), findings, model, hot_words, language, device, jobs)
        systems = [_System(NO_TEXT), _System(TEXT, with_text)]
        if dev_clips is not None:
            systems.append(_System(TUNED, with_text | study.tuned_scales(systems[-1], dev_clips)))
        if hot_words or any(clip.hot_words for clip in clips):
            last = systems[-1]
            arguments = {**last.arguments, "hot_words": hot_words and Path(hot_words)}
            systems.append(_System(f"{last.name}, hot words", arguments, uses_own_lists=True))

        study.compare(CLIPS, systems, clips)
        if len({clip.group for clip in clips}) < len(clips):
            study.compare(WHOLE, systems, joined(clips, core.Stages(out)))
        findings.save(Path(out))
    return findings


def _check_files(text: Sequence[Path], hot_words: _StrPath | None) -> None:
    """A mistyped name should not wait until a row has been decoded."""
    if not text:
        raise core.InputError("name at least one file of text")
    for path in [*text, *([Path(hot_words)] if hot_words else [])]:
        if not path.is_file():
            raise core.InputError("expected a file, since several rows read it", path)


def _check_apart(dev: core.Corpus, test: core.Corpus) -> None:
    def speech_of(clip: core.Utterance) -> object:
        return clip.audio and (clip.audio.resolve(), clip.start, clip.channel)

    tested = {speech_of(clip) for clip in test if clip.audio}
    if shared := [clip.id for clip in dev if speech_of(clip) in tested]:
        cause = f'"{shared[0]}" is also in the test set; tune on other speech, or leave out --dev'
        raise core.InputError(cause, dev.path)


@dataclass
class _Study:
    """The steps of the experiment, and the settings that they share."""

    out: Path
    findings: Findings
    model: _StrPath | None
    hot_words: _StrPath | None
    language: str | None
    device: str | None
    jobs: int | None

    def __post_init__(self) -> None:
        model_files = self.model and [os.fspath(self.model), Path(self.model)]
        self._notebook = Notebook(self.out / "measurements", model_files, self.language)
        is_english = (self.language or "en").lower().startswith("en")
        self._scoring: dict[str, Any] = {
            "normaliser": "whisper" if is_english else "basic",
            "mixed": not is_english,
            "unit_costs": True,
        }

    def tuned_scales(self, system: _System, dev: core.Corpus) -> dict[str, Any]:
        """The LM scale and word penalty with the fewest errors on the system's lattices of dev."""

        def measure() -> object:
            results = self._recogniser(system).decode(_without_lists(dev), self.jobs)
            found = list(results.required())
            tuning = eval.tune(found, dev, only_present=True, scoring=self._scoring, jobs=self.jobs)
            return {"scales": tuning.scales, "errors": tuning.score.wer, "skipped": results.skipped}

        tuned = self._notebook.value("tuning", measure, system, dev.utterances)
        self.findings.skipped += [core.Skipped(**each) for each in tuned["skipped"]]
        scales: dict[str, Any] = tuned["scales"]
        self.findings.notes.append(
            f"Tuned on {len(dev):,} utterances of dev: --lm-scale {scales['lm_scale']:g} "
            f"--word-penalty {scales['word_penalty']:g}, with {tuned['errors']:.2f}% errors there."
        )
        return scales

    def compare(self, title: str, systems: Sequence[_System], test: core.Corpus) -> None:
        """Add a table of the systems' errors, and judge each against the one before it."""
        core.write_transcripts(self._transcripts(title, "reference"), test.transcripts)
        scores = {system.name: self._score(title, system, test) for system in systems}
        to_compare = {
            name: in_stretches(score) if title == WHOLE else score for name, score in scores.items()
        }
        baseline = to_compare[NO_TEXT]
        rows = [
            [name, *_errors(score), *_change(baseline, to_compare[name]), *_term_figures(score)]
            for name, score in scores.items()
        ]
        columns = _COLUMNS + (_TERM_COLUMNS if scores[NO_TEXT].terms else ())
        note = (
            f"Utterances: {len(test):,}; {scores[NO_TEXT].unit}s: {baseline.words:,}. Errors are "
            f'in percent, after Whisper\'s normaliser. The change is relative to "{NO_TEXT}"; the '
            "interval is of that change in points, and p is the matched-pairs test's."
        )
        if len(baseline.ids) < _FEWEST_TO_RESAMPLE:
            self.findings.add_table(title, columns, rows, [note, _TOO_LITTLE_SPEECH])
            return
        self.findings.add_table(title, columns, rows, [note])
        for (before, first), (after, second) in pairwise(to_compare.items()):
            self.findings.judge_errors(f'{title}: "{after}" beats "{before}"', first, second)

    def _score(self, title: str, system: _System, test: core.Corpus) -> eval.Score:
        heard = test if system.uses_own_lists else _without_lists(test)
        measure = partial(self._transcribed, system, heard)
        result = self._notebook.value(f"{title} {system.name}", measure, system, heard.utterances)
        skipped = [core.Skipped(**each) for each in result["skipped"]]
        self.findings.skipped += [each for each in skipped if each not in self.findings.skipped]

        hypotheses = {id: result["words"].get(id, []) for id in test.transcripts}
        core.write_transcripts(self._transcripts(title, system.name), hypotheses)
        return eval.score(test, hypotheses, terms=self.hot_words, jobs=self.jobs, **self._scoring)

    def _transcribed(self, system: _System, corpus: core.Corpus) -> object:
        results = self._recogniser(system).transcribe_all(corpus, self.jobs)
        words = {each.id: each.text.split() for each in results.required()}
        return {"words": words, "skipped": results.skipped}

    def _recogniser(
        self, system: _System
    ) -> "decoder.Recogniser | decoder.CtcRecogniser | decoder.WhisperRecogniser":
        arguments = {"language": self.language, "device": self.device, **system.arguments}
        return decoder.recogniser_for(self.model, **arguments)

    def _transcripts(self, title: str, name: str) -> Path:
        return self.out / slug(title) / f"{slug(name)}.txt"


def _without_lists(corpus: core.Corpus) -> core.Corpus:
    return replace(corpus, utterances=tuple(replace(each, hot_words=()) for each in corpus))


def _errors(score: eval.Score) -> list[Cell]:
    return [score.wer, score.substitutions, score.deletions, score.insertions]


def _change(baseline: eval.Score, score: eval.Score) -> list[Cell]:
    if score is baseline:
        return [None, None, None]
    comparison = eval.compare(baseline, score)
    low, high = comparison.interval
    relative = 100 * comparison.difference / baseline.wer if baseline.wer else None
    return [relative, f"{low:+.2f} to {high:+.2f}", f"{comparison.matched_pairs_p:.3f}"]


def _term_figures(score: eval.Score) -> list[Cell]:
    terms = score.terms
    return [terms.b_wer, terms.u_wer, terms.false_alarms] if terms else []
