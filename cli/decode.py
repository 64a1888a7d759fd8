"""`relattice decode` and `relattice transcribe`."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ..core.errors import InputError
from ..core.io.files import is_stream, open_output, plain_suffix, refuse_overwriting
from .common.lattice_options import Hypotheses, Output, To
from .common.options import UNTIL_THE_END, Cluster, CorpusPath, Jobs, join, report_skipped
from .common.recognisers import Settings

if TYPE_CHECKING:
    from ..decoder import CtcDecoder, CtcRecogniser, Recogniser, Transcript


def decode(
    corpus: CorpusPath,
    /,
    *,
    output: Output = None,
    to: To = None,
    words: Annotated[
        str | None, Parameter(help="Kaldi's words.txt, to write its lattices.")
    ] = None,
    hyp: Hypotheses = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    settings: Settings | None = None,
) -> int:
    """Turn a corpus into word lattices, and write them, their best paths, or both.

    In place of a corpus it takes frame scores: .npy, .npz, a folder of .npy, or a Kaldi archive. With --tokens they
    are a CTC network's, and `--lm none` does without a language model; else they are log likelihoods of the model's
    densities. If the decoding of a corpus is interrupted, the same command goes on from its last whole recordings.

    Example: relattice decode LibriSpeech/dev-clean --model exp/am --lm bigram.arpa -o dev.lat --hyp dev.txt
    """
    from .. import acoustic, core, lattices
    from ..acoustic.score_files import holds_scores, score_files
    from ..decoder.resuming import resumable

    settings, hyp = settings or Settings(), hyp or (None if output else "-")
    skipped: list[core.Skipped] = []
    join(cluster)
    recogniser: Recogniser | CtcRecogniser | CtcDecoder
    if settings.tokens or holds_scores(corpus):
        refuse_overwriting([*score_files(corpus), words, *settings.inputs], [output, hyp])
        recogniser = settings.ctc_decoder() if settings.tokens else settings.hmm_recogniser()
        decoding = recogniser.decode_scores(
            acoustic.read_scores(corpus, skipped.append), jobs
        ).after(skipped)
    else:
        speech = core.read_corpus(corpus)
        refuse_overwriting([*speech.files, words, *settings.inputs], [output, hyp])
        recogniser = settings.recogniser()
        work = partial(recogniser.decode, jobs=jobs)
        if kept := next((Path(name) for name in (output, hyp) if name and _is_a_file(name)), None):
            decoding = UNTIL_THE_END.enter_context(
                resumable(work, speech, kept, *settings.identity())
            )
        else:
            decoding = work(speech)
    if output is None:
        lattices.write_hypotheses(hyp or "-", decoding.required(), mbr=recogniser.mbr)
    else:
        lattices.write(
            output, decoding.required(), to=to, words=words, hypotheses=hyp, mbr=recogniser.mbr
        )
    return report_skipped(decoding.skipped)


def _is_a_file(name: str) -> bool:
    """Whether an output is, or will be, a plain file: no pipe, device or folder, and no name in Kaldi's manner."""
    return name != "-" and not re.match(r"(ark|scp)[,:]", name) and not is_stream(Path(name))


Format = Literal["txt", "ctm", "srt", "vtt", "json"]


def transcribe(
    *audio: Annotated[
        str,
        Parameter(help="Audio files of any length, rate and channel count, or folders of them."),
    ],
    format: Annotated[
        Format | None, Parameter(help="By default it is told from the output's name, or else txt.")
    ] = None,
    output: Annotated[
        str,
        Parameter(
            name=("--output", "-o"), allow_leading_hyphen=True, help="By default, standard output."
        ),
    ] = "-",
    jobs: Jobs = None,
    cluster: Cluster = None,
    settings: Settings | None = None,
) -> int:
    """Write down what is said in audio files. With several, each line of txt starts with an id.

    json gives a line for each file. Without --lm, the lattices are rescored with the bundled stack.

    Example: relattice transcribe talk.mp3 -o talk.srt
    """
    from ..core.corpus.layouts import gather_audio

    settings, speech = settings or Settings(), gather_audio(audio)
    chosen = format or plain_suffix(output).lstrip(".")
    if chosen in ("srt", "vtt") and len(speech) > 1:
        raise InputError(f"subtitles are for one recording at a time; found {len(speech):,}")
    refuse_overwriting([*speech.files, *settings.inputs], [output])
    join(cluster)
    transcripts = settings.recogniser().transcribe_all(speech, jobs)
    with open_output(output) as file:
        for text in _formatted(transcripts.required(), chosen, with_ids=len(speech) > 1):
            file.write(text.encode())
            file.flush()
    return report_skipped(transcripts.skipped)


def _formatted(transcripts: "Iterable[Transcript]", format: str, with_ids: bool) -> Iterable[str]:
    import json

    for each in transcripts:
        if format in ("ctm", "srt", "vtt"):
            yield getattr(each, format)()
        elif format == "json":
            yield json.dumps(each.figures(), ensure_ascii=False) + "\n"
        else:
            yield (f"{each.id} {each.text}".rstrip() if with_ids else each.text) + "\n"
