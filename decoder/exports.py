"""Alignments and features of a corpus as files for other tools, from HMMs or from a CTC network.

Each function takes the options of `factory.py`, checks them and the output's name before it works,
and returns the utterances that it had to skip. An aligner adds each utterance's fit to `fits`.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from ..acoustic.alignment import align
from ..acoustic.extraction import extract
from ..acoustic.kaldi_tables import is_table, table_output, write_table
from ..acoustic.matching.fit import Fit, noting_fits
from ..acoustic.score_files import read_scores
from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, Skipped, StrPath, warn
from ..core.io.output_names import check_output_name
from ..core.io.text import write_lines
from ..core.results import Results
from .ctc.alignment import ForcedTranscript
from .ctc.decoder import CtcDecoder
from .ctc.recogniser import CtcRecogniser
from .defaults import acoustic_model
from .factory import Options, names_network, refuse, warn_of_no_effect
from .transcript import Transcript

FeatureKind = Literal["mfcc", "projected", "loglikes"]


def write_alignments(
    output: StrPath,
    corpus: Corpus,
    options: Options,
    *,
    index: StrPath | None,
    phones: bool,
    fits: list[Fit],
    jobs: int | None,
) -> list[Skipped]:
    """Align a corpus, and write a ctm file of words or `phones`, or an archive of densities."""
    if options.keys() & {"blank", "frame_shift"}:
        raise InputError("--blank and --frame-shift describe scores, which need --tokens and --ref")
    if names_network(options):
        _check_words_only(output, index, phones)
        return _write_ctm(output, CtcRecogniser(**options).align(corpus, jobs), fits)

    refuse(options, ["language"], "a model of HMMs")
    warn_of_no_effect(options, ["device"], "a model of HMMs")
    if is_table(output):
        table_output(output, index)
        if phones:
            warn("--phones has no effect with an archive, which holds densities")
    elif index:
        raise InputError("--scp indexes a Kaldi archive, so name the output .ark")
    else:
        _check_name(output, [".ctm", ".ark"])

    model = acoustic_model(options.get("model"))
    alignments = align(corpus, model, lexicon=options.get("lexicon"), jobs=jobs)
    found = noting_fits(alignments.required(), fits)
    if is_table(output):
        write_table(output, ((each.id, each.densities) for each in found), index)
    else:
        write_lines(output, (line for each in found for line in each.ctm(phones=phones)))
    return alignments.skipped


def write_alignments_of_scores(
    output: StrPath,
    scores: StrPath,
    transcripts: Mapping[str, Sequence[str]],
    options: Options,
    *,
    index: StrPath | None,
    phones: bool,
    fits: list[Fit],
) -> list[Skipped]:
    """Align a CTC network's stored scores with their transcripts, and write a ctm file."""
    refuse(options, ["model"], "a CTC network's scores")
    warn_of_no_effect(options, ["device"], "a CTC network's scores")
    _check_words_only(output, index, phones)
    unreadable: list[Skipped] = []
    aligned = CtcDecoder(**options).align_all(read_scores(scores, unreadable.append), transcripts)
    return _write_ctm(output, aligned.after(unreadable), fits)


def write_features(
    output: StrPath,
    corpus: Corpus,
    options: Options,
    *,
    kind: FeatureKind,
    index: StrPath | None,
    jobs: int | None,
) -> list[Skipped]:
    """Write an archive of a corpus's features or frame scores. A CTC network gives its logits."""
    table_output(output, index)
    if names_network(options):
        if kind == "projected":
            warn("--kind has no effect with a CTC network, which gives its logits")
        matrices = CtcRecogniser(**options).scores(corpus, jobs)
    else:
        refuse(options, ["language"], "a model of HMMs")
        warn_of_no_effect(options, ["device"], "a model of HMMs")
        if kind == "mfcc":
            warn_of_no_effect(options, ["model"], "--kind mfcc, which is the default")
        model = None if kind == "mfcc" else acoustic_model(options.get("model"))
        matrices = extract(corpus, model, scores=kind == "loglikes", jobs=jobs)
    write_table(output, matrices.required(), index)
    return matrices.skipped


def _check_words_only(output: StrPath, index: StrPath | None, phones: bool) -> None:
    if index or phones or is_table(output):
        raise InputError("a CTC network aligns words only, and they are written as a ctm file")
    _check_name(output, [".ctm"])


def _check_name(output: StrPath, suffixes: list[str]) -> None:
    try:
        check_output_name(output, suffixes, what="a forced alignment")
    except InputError as error:
        others = "`relattice align` writes TextGrid, subtitles and JSON"
        raise InputError(f"{error.cause}. {others}", output) from None


def _write_ctm(
    output: StrPath, aligned: Results[ForcedTranscript], fits: list[Fit]
) -> list[Skipped]:
    write_lines(output, _ctm_lines(noting_fits(aligned.required(), fits)))
    return aligned.skipped


def _ctm_lines(transcripts: Iterable[Transcript]) -> Iterable[str]:
    for transcript in transcripts:
        yield from transcript.ctm().splitlines()
