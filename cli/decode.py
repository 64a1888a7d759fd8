"""`relattice decode` and `relattice transcribe`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ..core.errors import InputError
from ..core.files import open_output, plain_suffix, refuse_overwriting
from .lattice_options import Hypotheses, Output, To
from .options import CorpusPath, Jobs, LexiconPath, ModelPath, model_files, report_skipped

if TYPE_CHECKING:
    from ..decoder import Recogniser, Transcript


@Parameter(name="*", group="The recogniser")
@dataclass
class Settings:
    model: ModelPath = None
    lm: Annotated[str | None, Parameter(help="The first pass's language model. By default, the bundled bigram.")] = None
    rescore_lm: Annotated[str | None, Parameter(help="A language model to rescore the lattices with.")] = None
    lexicon: LexiconPath = None
    phrase_variants: Annotated[str | None, Parameter(help="A lexicon of more ways to say the phrases of --lm.")] = None
    lm_scale: Annotated[float | None, Parameter(help="The LM's weight. By default, what suits the model.")] = None
    word_penalty: Annotated[float, Parameter(help="Cost of a word.")] = 0.0
    beam: Annotated[float | None, Parameter(help="How far behind the best a path may be, in Kaldi's units.")] = None
    lattice_beam: Annotated[float | None, Parameter(help="The same for paths in the lattice.")] = None
    max_active: Annotated[int | None, Parameter(help="The most HMMs alive at one frame.")] = None
    no_adapt: Annotated[bool, Parameter(help="Decode once, without adapting to the speaker.")] = False

    def recogniser(self) -> "Recogniser":
        from ..decoder import Beams, Recogniser

        given = {name: vars(self)[name] for name in ("beam", "lattice_beam", "max_active")}
        return Recogniser(
            self.model,
            self.lm,
            rescore_lm=self.rescore_lm,
            lexicon=self.lexicon,
            phrase_variants=self.phrase_variants,
            lm_scale=self.lm_scale,
            word_penalty=self.word_penalty,
            beams=Beams(**{name: value for name, value in given.items() if value is not None}),
            adapt=not self.no_adapt,
        )

    @property
    def inputs(self) -> list[str | Path | None]:
        return [*model_files(self.model), self.lm, self.rescore_lm, self.lexicon, self.phrase_variants]


def decode(
    corpus: CorpusPath,
    /,
    *,
    output: Output = None,
    to: To = None,
    words: Annotated[str | None, Parameter(help="Kaldi's words.txt, to write its lattices.")] = None,
    hyp: Hypotheses = None,
    jobs: Jobs = None,
    settings: Settings | None = None,
) -> int:
    """Turn a corpus into word lattices, and write them, their best paths, or both.

    In place of a corpus it takes a Kaldi archive of log likelihoods (.ark, .scp, ark:... or scp:...), with a
    column for each density of the model.

    Example: relattice decode LibriSpeech/dev-clean --model exp/am --lm bigram.arpa -o dev.lat --hyp dev.txt
    """
    from .. import acoustic, core, lattices
    from ..acoustic.kaldi_tables import table_files

    settings, hyp = settings or Settings(), hyp or (None if output else "-")
    skipped: list[core.Skipped] = []
    if re.match(r"(ark|scp)(,\w+)*:", corpus) or plain_suffix(corpus) in (".ark", ".scp"):
        refuse_overwriting([*table_files(corpus), words, *settings.inputs], [output, hyp])
        decoding = (recogniser := settings.recogniser()).decode_scores(
            acoustic.read_table(corpus, skipped.append), jobs
        )
    else:
        speech = core.read_corpus(corpus)
        refuse_overwriting([*speech.files, words, *settings.inputs], [output, hyp])
        decoding = (recogniser := settings.recogniser()).decode(speech, jobs)
    if output is None:
        lattices.write_hypotheses(hyp or "-", decoding.required(), mbr=recogniser.mbr)
    else:
        lattices.write(output, decoding.required(), to=to, words=words, hypotheses=hyp, mbr=recogniser.mbr)
    return report_skipped(skipped + decoding.skipped)


Format = Literal["txt", "ctm", "srt", "vtt", "json"]


def transcribe(
    *audio: Annotated[str, Parameter(help="Audio files of any length, rate and channel count, or folders of them.")],
    format: Annotated[
        Format | None, Parameter(help="By default it is told from the output's name, or else txt.")
    ] = None,
    output: Annotated[
        str, Parameter(name=("--output", "-o"), allow_leading_hyphen=True, help="By default, standard output.")
    ] = "-",
    jobs: Jobs = None,
    settings: Settings | None = None,
) -> int:
    """Write down what is said in audio files. With several, each line of txt starts with an id.

    json gives a line for each file. Without --lm, the lattices are rescored with the bundled stack.

    Example: relattice transcribe talk.mp3 -o talk.srt
    """
    from ..core.corpus_formats import gather_audio

    settings, speech = settings or Settings(), gather_audio(audio)
    chosen = format or plain_suffix(output).lstrip(".")
    if chosen in ("srt", "vtt") and len(speech) > 1:
        raise InputError(f"subtitles are for one recording at a time; found {len(speech):,}")
    refuse_overwriting([*speech.files, *settings.inputs], [output])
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
