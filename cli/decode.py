"""`relattice decode` and `relattice transcribe`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from cyclopts import Parameter

from ..core.errors import InputError, warn
from .common.lattice_options import Hypotheses, Output, To
from .common.options import UNTIL_THE_END, Cluster, Jobs, join, report_skipped
from .common.recognisers import FILES_OR_STDIN, Channel, Settings, given
from .common.writing import AS_SPOKEN, Writing


def decode(
    *corpora: Annotated[
        str,
        FILES_OR_STDIN,
        Parameter(help="A corpus, a manifest, audio files or a folder of them; or frame scores."),
    ],
    output: Output = None,
    to: To = None,
    words: Annotated[
        str | None, Parameter(help="Kaldi's words.txt, to write its lattices.")
    ] = None,
    hyp: Hypotheses = None,
    channel: Channel = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    settings: Settings | None = None,
    writing: Writing = AS_SPOKEN,
) -> int:
    """Turn a corpus into word lattices, and write them, their best paths, or both.

    In place of a corpus it takes frame scores: .npy, .npz, a folder of .npy, or a Kaldi archive.
    With --tokens they are a CTC network's, and `--lm none` does without a language model. Else they
    are log likelihoods of the model's densities.

    If the decoding of a corpus is interrupted, the same command goes on from its last whole
    recordings.

    Example: relattice decode data/dev --model exp/am --lm bigram.arpa -o dev.lat --hyp dev.txt
    """
    from .. import lattices
    from ..decoder import factory, inputs
    from ..decoder.resuming import resumable
    from ..lattices.formats.output import format_to_write

    options = given(vars(settings or Settings()))
    if output is not None:
        format_to_write(output, to)  # to refuse a wrong name before the models are loaded
    elif to or words:
        warn("--to and --words have no effect without -o, which names the file for the lattices")
    forms = writing.load(has_words=output is None or hyp is not None)
    join(cluster)
    if "tokens" in options or inputs.are_scores(corpora):
        if channel is not None:
            raise InputError("--channel cannot be used with frame scores")
        scores = inputs.read_all_scores(corpora)
        decoder = factory.decoder_for_scores(options)
        decoding = decoder.decode_scores(scores, jobs).after(scores.skipped)
        mbr = decoder.mbr
        rewrite = factory.rewrite_for(decoder, forms)
    else:
        speech = inputs.read_speech(corpora, channel)
        recogniser = factory.recogniser_for_audio(options)
        mbr = recogniser.mbr
        rewrite = factory.rewrite_for(recogniser, forms, speech)
        work = partial(recogniser.decode, jobs=jobs)
        resumed = resumable(work, speech, [output, hyp], *factory.identity(options))
        decoding = UNTIL_THE_END.enter_context(resumed)
    if output is None:
        lattices.write_hypotheses(hyp or "-", decoding.required(), mbr=mbr, rewrite=rewrite)
    else:
        lattices.write(
            output,
            decoding.required(),
            to=to,
            words=words,
            hypotheses=hyp,
            mbr=mbr,
            rewrite=rewrite,
        )
    return report_skipped(decoding.skipped)


def transcribe(
    *audio: Annotated[
        str,
        FILES_OR_STDIN,
        Parameter(help="Audio or video files of any length, folders of them, or - for a pipe."),
    ],
    format: Annotated[
        Literal["txt", "trn", "ctm", "srt", "vtt", "json"] | None,
        Parameter(help="By default it is told from the output's name, or else txt."),
    ] = None,
    output: Annotated[
        str,
        Parameter(
            name=("--output", "-o"), allow_leading_hyphen=True, help="By default, standard output."
        ),
    ] = "-",
    channel: Channel = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    settings: Settings | None = None,
    writing: Writing = AS_SPOKEN,
) -> int:
    """Write down what is said in audio files.

    With several files, each line of txt starts with an id, and json gives a line for each. Without
    --lm, HMMs and CTC networks of letters use bundled English models, and other networks none.

    Example: relattice transcribe talk.mp3 -o talk.srt
    """
    from ..core.corpus.layouts import gather_audio
    from ..decoder.factory import recogniser_for_audio, refuse_written_forms
    from ..decoder.transcript import TranscriptWriter
    from ..decoder.written.rewriting import rewriting

    speech = gather_audio(audio, channel=channel)
    writer = TranscriptWriter.of(output, len(speech), format)
    forms = writing.load()
    join(cluster)
    recogniser = recogniser_for_audio(given(vars(settings or Settings())))
    if forms:
        refuse_written_forms(recogniser)
    transcripts = recogniser.transcribe_all(speech, jobs)
    done = transcripts.required()
    if forms and (rewrite := rewriting(recogniser._hot_words, forms)):
        done = (replace(each, words=tuple(rewrite(each.words))) for each in done)
    writer.write(done)
    return report_skipped(transcripts.skipped)
