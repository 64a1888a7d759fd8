"""Spoken and written forms, on earnings calls and on MASC.

The rows on audio need the folder that `data/earnings/gather` writes, named in RELATTICE_EARNINGS.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from whisper_normalizer.english import EnglishTextNormalizer

from relattice import core, decoder, eval, lattices, lm
from relattice.lm.written import prose
from relattice.lm.written.spoken import Speaker
from relattice.recipes.data.open_prose import masc_sentences

from .harness import RELATTICE, Bench, NotRun, Result

NETWORK = "hf:facebook/wav2vec2-base-960h"
_SENTENCES_IN_A_PASSAGE = 10
_RECORDED_ROUND_TRIPS = {
    "words that come back": (99.0, 99.2, 98.7),
    "case right": (97.02, 96.94, 91.6),
    "the same for words that start no sentence": (99.4, 98.9, 95.5),
    "numbers as written": (96.1, 94.7, 67.3),
    "F1 of stops": (72.7, 71.6, 47.6),
    "F1 of commas": (57.6, 63.4, 42.3),
}
_RECORDED_COLUMNS = ("earnings, tuning half", "earnings, other half", "MASC, bundled")

_Texts = Mapping[str, Sequence[str]]


def _earnings(bench: Bench, part: str) -> Path:
    return bench.shared / f"data/earnings/text-{part}.txt.xz"


def _spoken(bench: Bench) -> Iterator[Result]:
    script = "import sys; from relattice import lm; lm.read_text(sys.argv[1], spoken=True)"
    run = bench.run(RELATTICE[0], "-c", script, _earnings(bench, "train"))
    yield Result("spoken forms of 7.5M words, processor time", run.processor, "s")
    yield Result("the same, memory", run.memory, "MB", recorded=383)


def _calls(bench: Bench) -> core.Corpus:
    folder = os.environ.get("RELATTICE_EARNINGS", "")
    if not Path(folder, "dev.csv").exists():
        raise NotRun("RELATTICE_EARNINGS names no folder with a dev.csv")
    return core.read_corpus(Path(folder, "dev.csv"))


def _decoded_calls(bench: Bench) -> list[lattices.Lattice]:
    def run_network(path: Path) -> None:
        np.savez(path, **dict(decoder.CtcRecogniser(NETWORK).scores(_calls(bench))))

    def decode(path: Path) -> None:
        text = lm.read_text(_earnings(bench, "train"), spoken=True, case="upper")
        search = decoder.CtcRecogniser(NETWORK, lm.train_ngram(text, 4), lm_scale=1).decoder
        scores = np.load(bench.prepared("dev.npz", run_network))
        lattices.write(path, search.decode_scores(scores.items()))

    return list(lattices.read(bench.prepared("dev.lat", decode)))


def _recognition(bench: Bench) -> Iterator[Result]:
    if not find_spec("jiwer"):
        raise NotRun("jiwer is not installed")
    said = _calls(bench).transcripts
    heard = {lattice.id: lattices.timed_words(lattice) for lattice in _decoded_calls(bench)}
    spoken = {id: [word.word for word in words] for id, words in heard.items()}
    score = eval.score(said, spoken, unit_costs=True, normaliser="whisper")
    yield Result("wav2vec2 with a 4-gram of the raw text, dev", score.wer, "%", recorded=15.47)
    yield _against_jiwer(said, spoken, score.errors)

    forms = _earnings_forms(bench)
    written = {id: [word.word for word in forms.restore(words)] for id, words in heard.items()}
    score = eval.score(said, written, unit_costs=True, normaliser="whisper")
    yield Result("the same in written form", score.wer, "%", recorded=15.35)
    without_times = {id: forms.restore(" ".join(words)).split() for id, words in spoken.items()}
    for name, texts, recorded in ("with pauses", written, 56.7), ("without", without_times, 46.9):
        counts = Counter[str]()
        for id, words in texts.items():
            counts += _agreement(_tokens(said[id]), _tokens(words))
        f1 = _f1(counts, prose.COMMA)
        yield Result(f"F1 of commas, {name}", f1, "%", recorded=recorded, higher_is_better=True)


def _against_jiwer(said: _Texts, heard: _Texts, our_errors: int) -> Result:
    import jiwer

    normalise = EnglishTextNormalizer()
    sides = ([normalise(" ".join(texts[id])) for id in said] for texts in (said, heard))
    counts = jiwer.process_words(*sides)
    errors = counts.substitutions + counts.deletions + counts.insertions
    return Result("our errors there, less jiwer's", abs(our_errors - errors), "errors", required=0)


def _earnings_forms(bench: Bench) -> decoder.WrittenForms:
    def train(path: Path) -> None:
        decoder.WrittenForms.train(_earnings(bench, "train")).save(path)

    return decoder.WrittenForms.load(bench.prepared("earnings.written", train))


def _tokens(words: Iterable[str]) -> list[prose.Token]:
    """Each written token with its mark. An abbreviation's own stop is none."""
    tokens: list[prose.Token] = []
    for chunk in prose.prepared(" ".join(words)).split():
        for token in prose.tokens_of(chunk):
            if token.text:
                tokens.append(token)
            elif tokens and not tokens[-1].mark:
                tokens[-1] = tokens[-1]._replace(mark=token.mark)
    return tokens


def _agreement(reference: Sequence[prose.Token], ours: Sequence[prose.Token]) -> Counter[str]:
    """Counts over the tokens that are equal but for case. The passage's last mark is left out."""
    counts = Counter[str]()
    keys = [[token.text.lower() for token in tokens] for tokens in (reference, ours)]
    blocks = SequenceMatcher(None, *keys, autojunk=False).get_matching_blocks()
    for token in reference:
        counts["numbers" if _has_digit(token) else "words"] += 1
    counts.update(f"wanted {token.mark}" for token in reference[:-1])
    counts.update(f"given {token.mark}" for token in ours[:-1])
    for first, our_first, length in blocks:
        for place in range(first, first + length):
            wanted = reference[place]
            given = ours[our_first + place - first]
            if _has_digit(wanted):
                counts["numbers right"] += wanted.text == given.text
            else:
                counts["words matched"] += 1
                counts["case right"] += wanted.text == given.text
                marks_before = {reference[place - 1].mark, ours[our_first + place - first - 1].mark}
                if marks_before.isdisjoint(prose.SENTENCE_ENDS):
                    counts["inner words"] += 1
                    counts["inner case right"] += wanted.text == given.text
            if wanted.mark == given.mark and place < len(reference) - 1:
                counts[f"right {wanted.mark}"] += 1
    return counts


def _has_digit(token: prose.Token) -> bool:
    return any(map(str.isdigit, token.text))


def _f1(counts: Counter[str], mark: str) -> float:
    return 200 * counts[f"right {mark}"] / (counts[f"wanted {mark}"] + counts[f"given {mark}"])


def _round_trip(forms: decoder.WrittenForms, sentences: Sequence[str]) -> Counter[str]:
    """Read passages of several sentences aloud, and write them again without any pauses."""
    speaker = Speaker()
    counts = Counter[str]()
    usable = [line for line in sentences if line.strip() and "<UNK>" not in line]
    for start in range(0, len(usable), _SENTENCES_IN_A_PASSAGE):
        passage = " ".join(usable[start : start + _SENTENCES_IN_A_PASSAGE])
        written = forms.restore(speaker.lines(f"{passage}\n"))
        counts += _agreement(_tokens([passage]), _tokens([written]))
    return counts


def _round_trips(
    name: str, forms: decoder.WrittenForms, sentences: Sequence[str]
) -> Iterator[Result]:
    counts = _round_trip(forms, sentences)

    def percent(part: str, whole: str) -> float:
        return 100 * counts[part] / counts[whole]

    figures = {
        "words that come back": percent("words matched", "words"),
        "case right": percent("case right", "words matched"),
        "the same for words that start no sentence": percent("inner case right", "inner words"),
        "numbers as written": percent("numbers right", "numbers"),
        "F1 of stops": _f1(counts, prose.STOP),
        "F1 of commas": _f1(counts, prose.COMMA),
    }
    for job, figure in figures.items():
        recorded = _RECORDED_ROUND_TRIPS[job][_RECORDED_COLUMNS.index(name)]
        yield Result(f"{name}: {job}", figure, "%", recorded=recorded, higher_is_better=True)


def _own_model(bench: Bench) -> Iterator[Result]:
    sentences = [line for _, line in core.read_lines(_earnings(bench, "dev"))]
    forms = _earnings_forms(bench)
    middle = len(sentences) // 2
    yield from _round_trips("earnings, tuning half", forms, sentences[:middle])
    yield from _round_trips("earnings, other half", forms, sentences[middle:])


def _bundled_model(bench: Bench) -> Iterator[Result]:
    sentences = list(masc_sentences(bench.shared / "data", held_out=True))
    yield from _round_trips("MASC, bundled", decoder.WrittenForms.load(), sentences)


ROWS = {
    "spoken": _spoken,
    "calls": _recognition,
    "round-trip": _own_model,
    "round-trip-bundled": _bundled_model,
}
