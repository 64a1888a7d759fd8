"""`relattice am`: acoustic models."""

from typing import Annotated, Literal

from cyclopts import App, Parameter

from ..core.errors import InputError, counted, some, warn
from ..core.io.files import plain_suffix, refuse_overwriting
from ..core.pretrained import is_network
from .common.options import (
    Cluster,
    CorpusPath,
    Device,
    Jobs,
    Json,
    LexiconPath,
    ModelPath,
    join,
    model_files,
    print_json,
    report_skipped,
)
from .common.recognisers import AnyModel, Blank, FrameShift, TokensPath

app = App(name="am", help="Train acoustic models, and align speech with its transcripts.")
app.command(f"{__package__}.spell:confusions", name="confusions", sort_key=4)

Index = Annotated[
    str | None, Parameter(name="--scp", help="Where to write an index of the Kaldi archive.")
]


@app.command(sort_key=0)
def train(
    corpus: CorpusPath,
    /,
    *,
    out: Annotated[str, Parameter(help="The model's folder. The same command resumes there.")],
    lexicon: Annotated[
        str | None, Parameter(help="Lines of `word phone...`. By default, the bundled CMUdict.")
    ] = None,
    stage: Annotated[
        Literal["mono", "tri", "lda", "sat", "net"],
        Parameter(
            help="Context-independent phones, triphones, LDA + MLLT, speaker-adaptive, or a network."
        ),
    ] = "sat",
    hmm_order: Annotated[Literal[1, 2], Parameter(help="2 is MAUD's HMM2.")] = 1,
    densities: Annotated[
        int | None, Parameter(help="Tied states. By default, as the hours of speech suggest.")
    ] = None,
    gaussians: Annotated[
        int | None, Parameter(help="Gaussians in all. By default, likewise.")
    ] = None,
    phrases: Annotated[
        str | None, Parameter(help="Train with these as words: a list from `lm phrases`.")
    ] = None,
    phrase_variants: Annotated[
        str | None, Parameter(help="A lexicon of more ways to say them, as GOING_TO.")
    ] = None,
    epochs: Annotated[float, Parameter(help="Passes over the speech for the network.")] = 8,
    jobs: Jobs = None,
    cluster: Cluster = None,
    json: Json = False,
) -> int:
    """Train an acoustic model from a flat start.

    Example: relattice am train LibriSpeech/train-clean-5 --lexicon cmudict.dict --out exp/am
    """
    from .. import acoustic, core, decoder, lm

    if phrase_variants and not phrases:
        raise InputError("--phrase-variants needs --phrases")
    refuse_overwriting([corpus, lexicon, phrases, phrase_variants], [out])
    speech = core.read_corpus(corpus)
    words = (
        acoustic.Lexicon.read(lexicon)
        if lexicon
        else acoustic.AcousticModel.load(decoder.bundled("acoustic")).lexicon
    )
    if phrases:
        units = lm.Phrases.read(phrases)
        speech, words = (
            acoustic.corpus_with_phrases(speech, units),
            acoustic.lexicon_with_phrases(words, units, phrase_variants),
        )
    join(cluster)
    done = acoustic.train(
        speech,
        words,
        out,
        stage=stage,
        hmm_order=hmm_order,
        densities=densities,
        gaussians=gaussians,
        epochs=epochs,
        jobs=jobs,
    )
    sizes = {"densities": done.model.hmms.densities, "gaussians": len(done.model.mixtures.weights)}
    if json:
        print_json(
            {
                "utterances": done.utterances,
                "skipped": len(done.skipped),
                **sizes,
                "seconds": done.seconds,
            }
        )
    else:
        used = f"{counted(done.utterances, 'utterance')}, {len(done.skipped):,} skipped"
        print(
            f"{out}: {sizes['densities']:,} densities and {sizes['gaussians']:,} Gaussians from {used}"
        )
    return report_skipped(done.skipped)


@app.command(sort_key=1)
def align(
    corpus: CorpusPath,
    /,
    *,
    model: AnyModel = None,
    lexicon: LexiconPath = None,
    output: Annotated[
        str,
        Parameter(
            name=("--output", "-o"),
            allow_leading_hyphen=True,
            help="A ctm file, or if named .ark, a Kaldi archive of each frame's density.",
        ),
    ] = "-",
    index: Index = None,
    phones: Annotated[bool, Parameter(help="Give the ctm phones in place of words.")] = False,
    tokens: TokensPath = None,
    ref: Annotated[
        str | None, Parameter(group="CTC", help="The transcripts of those scores.")
    ] = None,
    blank: Blank = None,
    frame_shift: FrameShift = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> int:
    """Find when each word of the transcripts was said.

    With --tokens and --ref, it takes a CTC network's scores in place of a corpus.

    Example: relattice am align data/dev --model exp/am -o dev.ctm
    """
    from .. import acoustic, core, decoder
    from ..acoustic.score_files import score_files
    from ..core.io.text import write_lines
    from ..decoder.defaults import acoustic_model
    from ..eval.transcripts.sources import corpus_at

    join(cluster)
    if bool(tokens) != bool(ref) or (model if tokens else (blank, frame_shift) != (None, None)):
        raise InputError("a CTC network's scores need --tokens and --ref, and no --model")
    if tokens or is_network(model):
        if lexicon or index or phones or plain_suffix(output) == ".ark":
            raise InputError("a CTC network aligns words only, and needs no lexicon")
        unread: list[core.Skipped] = []
        if tokens and ref:
            listed = corpus_at(ref)
            refuse_overwriting(
                [*score_files(corpus), tokens, ref, *(listed.files if listed else ())], [output]
            )
            said = core.read_transcripts(ref) if listed is None else listed.transcripts
            ctc = decoder.CtcDecoder(
                tokens, blank=blank, frame_shift=0.02 if frame_shift is None else frame_shift
            )
            timed = ctc.align_all(acoustic.read_scores(corpus, unread.append), said).after(unread)
        else:
            refuse_overwriting(
                [*(speech := core.read_corpus(corpus)).files, *model_files(model)], [output]
            )
            timed = decoder.CtcRecogniser(model or "", device=device).align(speech, jobs)
        write_lines(output, (line for each in timed.required() for line in each.ctm().splitlines()))
        return report_skipped(timed.skipped)
    speech = core.read_corpus(corpus)
    refuse_overwriting([*speech.files, *model_files(model), lexicon], [output, index])
    if index and plain_suffix(output) != ".ark":
        raise InputError("--scp indexes a Kaldi archive, so name the output .ark")
    alignments = acoustic.align(speech, acoustic_model(model), lexicon=lexicon, jobs=jobs)
    if plain_suffix(output) == ".ark":
        acoustic.write_table(
            output, ((each.id, each.densities) for each in alignments.required()), index
        )
    else:
        write_lines(
            output, (line for each in alignments.required() for line in each.ctm(phones=phones))
        )
    return report_skipped(alignments.skipped)


@app.command(sort_key=2)
def features(
    corpus: CorpusPath,
    /,
    *,
    output: Annotated[
        str, Parameter(name=("--output", "-o"), allow_leading_hyphen=True, help="A Kaldi archive.")
    ],
    index: Index = None,
    kind: Annotated[
        Literal["mfcc", "projected", "loglikes"],
        Parameter(
            help="Cepstra less the speaker's mean, what the model makes of them, or its log likelihoods."
        ),
    ] = "mfcc",
    model: AnyModel = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> int:
    """Write a corpus's features or frame scores for other tools. A CTC network gives its logits, whatever the kind.

    Example: relattice am features data/dev -o feats.ark --scp feats.scp
    """
    from .. import acoustic, core, decoder
    from ..decoder.defaults import acoustic_model

    speech = core.read_corpus(corpus)
    refuse_overwriting([*speech.files, *model_files(model)], [output, index])
    join(cluster)
    if model and is_network(model):
        matrices = decoder.CtcRecogniser(model, device=device).scores(speech, jobs)
    else:
        hmms = None if kind == "mfcc" else acoustic_model(model)
        matrices = acoustic.extract(speech, hmms, scores=kind == "loglikes", jobs=jobs)
    acoustic.write_table(output, matrices.required(), index)
    return report_skipped(matrices.skipped)


@app.command(sort_key=3)
def pronounce(
    *words: Annotated[str, Parameter(help="Words to look up.")],
    vocab: Annotated[str | None, Parameter(help="A file of more words, one on each line.")] = None,
    model: ModelPath = None,
    lexicon: LexiconPath = None,
) -> None:
    """Print a lexicon for some words, with pronunciations guessed from the spelling where the model has none.

    Example: relattice am pronounce relattice Nancy
    """
    from ..core.vocabulary import MARKERS, Vocabulary
    from ..decoder.defaults import acoustic_model

    wanted = [*words, *(Vocabulary.read(vocab).words[len(MARKERS) :] if vocab else ())]
    if not wanted:
        raise InputError("name some words, or a file of them with --vocab")
    known = acoustic_model(model).lexicon_with(lexicon, covering=wanted)
    if silent := [word for word in wanted if not known.entries(word)]:
        warn(f"nothing in the spelling can be pronounced: {some(silent)}")
    for word in wanted:
        for phones in known.pronunciations(word):
            print(word, *phones)
