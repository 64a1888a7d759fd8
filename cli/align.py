"""`relattice align`."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ..core.errors import InputError, Skipped, counted, warn
from ..core.io.files import STANDARD_STREAM, plain_suffix
from ..core.io.overwriting import AUDIO_SUFFIXES, declare_outputs
from ..core.runtime.progress import announce
from .common.fit_report import Report, report_delimiter, write_report
from .common.options import Device, Jobs, report_skipped
from .common.recognisers import FILES_OR_STDIN, AnyLexicon, Channel

if TYPE_CHECKING:
    from ..acoustic.matching.fit import Fit
    from ..core import Corpus
    from ..decoder import AlignedText


def align(
    audio: Annotated[
        str,
        FILES_OR_STDIN,
        Parameter(help="An audio or video file of any length, or a corpus with transcripts."),
    ],
    text: Annotated[
        str | None, FILES_OR_STDIN, Parameter(help="The recording's text: prose, SRT or WebVTT.")
    ] = None,
    /,
    *,
    output: Annotated[
        str | None,
        Parameter(
            name=("--output", "-o"),
            allow_leading_hyphen=True,
            help="A .ctm, .srt, .vtt, .TextGrid or .json file, or a folder for a file each. "
            "By default, standard output, unless --split or --report is given.",
        ),
    ] = None,
    format: Annotated[
        Literal["ctm", "srt", "vtt", "textgrid", "json"] | None,
        Parameter(help="By default the output's name tells, or else ctm; in a folder, textgrid."),
    ] = None,
    split: Annotated[
        str | None,
        Parameter(help="Cut the well-matched stretches into this folder, as a corpus to train on."),
    ] = None,
    report: Report = None,
    model: Annotated[
        str | None,
        Parameter(
            help="A folder from `am train`, or a CTC network as hf:NAME or a folder. "
            "By default, the bundled model."
        ),
    ] = None,
    lexicon: AnyLexicon = None,
    language: Annotated[
        str | None, Parameter(help="The language of a multilingual network, such as MMS's tur.")
    ] = None,
    channel: Channel = None,
    device: Device = None,
    jobs: Jobs = None,
) -> int:
    """Find when each word of a text was said.

    The text may lack passages, have extra ones and hold wrong words. Words that were not spoken get
    no times, and speech that has no text is listed.

    Example: relattice align chapter.mp3 chapter.txt -o chapter.srt
    """
    from ..acoustic.matching.fit import noting_fits
    from ..decoder import Aligner
    from ..decoder.alignment.clips import check_room
    from ..decoder.alignment.outputs import AlignmentWriter

    corpus = _speech(audio, text, channel)
    writer = AlignmentWriter.of(output or STANDARD_STREAM, len(corpus), format)
    declare_outputs(writer.files(corpus))
    report_delimiter(report)  # to refuse a wrong name before the work
    if split:
        check_room(split, corpus)

    aligner = Aligner(model, lexicon=lexicon, language=language, device=device)
    skipped: list[Skipped] = []
    alignments: Iterable[AlignedText]
    if text is None:
        results = aligner.align_all(corpus, jobs)
        alignments = results.required()
        skipped = results.skipped
    else:
        alignments = [aligner.align(audio, text, channel=channel, jobs=jobs)]
    if split:
        alignments = _splitting(alignments, split)

    fits: list[Fit] = []
    if output or format or not (split or report):
        writer.write(noting_fits(alignments, fits))
    else:
        fits += (aligned.fit for aligned in alignments)
    if report:
        write_report(report, fits, skipped)
    return report_skipped(skipped)


def _speech(audio: str, text: str | None, channel: str | None) -> "Corpus":
    from .. import core
    from ..decoder.alignment.aligner import one_recording

    if text is None:
        if plain_suffix(audio) in AUDIO_SUFFIXES and not core.read_corpus(audio).transcripts:
            raise InputError("it has no transcript; name the file of its text after it", audio)
        return core.read_corpus(audio, channel=channel)
    if plain_suffix(text) in AUDIO_SUFFIXES:
        raise InputError(
            "expected a text, found audio; name the recording, and then its text", text
        )
    if audio == text == STANDARD_STREAM:
        raise InputError("only one of the audio and the text can come from standard input")
    return one_recording(audio, channel)


def _splitting(alignments: Iterable["AlignedText"], folder: str) -> Iterator["AlignedText"]:
    """The same alignments, each after its clips are written."""
    lengths: list[float] = []
    duration = 0.0
    for aligned in alignments:
        lengths += aligned.split(folder).values()
        duration += aligned.duration
        yield aligned
    if lengths:
        clips = counted(len(lengths), "clip")
        announce(f"{folder}: {clips} with {sum(lengths):,.0f} of the {duration:,.0f} seconds")
    else:
        warn(f"{folder}: no stretch fits its text well enough for a clip")
