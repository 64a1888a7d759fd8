"""`relattice am`: acoustic models."""

from typing import Annotated, Literal

from cyclopts import App, Parameter

from ..core.errors import InputError, counted, some, warn
from .common.fit_report import Report, report_delimiter, write_report
from .common.options import (
    Cluster,
    CorpusPath,
    Device,
    Jobs,
    Json,
    LexiconPath,
    ModelPath,
    join,
    print_json,
    report_skipped,
)
from .common.recognisers import (
    AnyLexicon,
    AnyModel,
    Blank,
    Channel,
    FrameShift,
    Language,
    TokensPath,
    given,
)

app = App(name="am", help="Train acoustic models, and align speech with its transcripts.")
app.command(f"{__package__}.spell:confusions", name="confusions", sort_key=4)

Index = Annotated[
    str | None, Parameter(name="--scp", help="Where to write an index of the Kaldi archive.")
]
_OUTPUT = Parameter(name=("--output", "-o"), allow_leading_hyphen=True)


@app.command(sort_key=0)
def train(
    corpus: CorpusPath,
    /,
    *,
    out: Annotated[
        str, Parameter(alias="-o", help="The model's folder. The same command resumes there.")
    ],
    lexicon: Annotated[
        str | None, Parameter(help="Lines of `word phone...`. By default, the bundled CMUdict.")
    ] = None,
    stage: Annotated[
        Literal["mono", "tri", "lda", "sat", "net", "chain"] | None,
        Parameter(
            help="Monophones, triphones, LDA + MLLT, speaker-adaptive (the default), a network "
            "trained by cross-entropy, or one trained by lattice-free MMI, which is the best."
        ),
    ] = None,
    init: Annotated[
        str | None, Parameter(help="A chain model's folder, to adapt it to this speech.")
    ] = None,
    graphemes: Annotated[
        bool, Parameter(help="Use no lexicon: every word is said as it is spelled.")
    ] = False,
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
    epochs: Annotated[
        float | None,
        Parameter(help="Passes over the speech: 8 for net, 12 to 40 for chain, 10 with --init."),
    ] = None,
    channel: Channel = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    json: Json = False,
) -> int:
    """Train an acoustic model from a flat start, or adapt one.

    Example: relattice am train LibriSpeech/train-clean-5 --lexicon cmudict.dict --out exp/am
    """
    from .. import acoustic, core, lm
    from ..core.io.output_names import check_output_name
    from ..decoder.defaults import acoustic_model

    check_output_name(out, what="a model's folder")
    if phrase_variants and not phrases:
        raise InputError("--phrase-variants needs --phrases")
    if phrases and (graphemes or init):
        raise InputError("--phrases cannot go with --graphemes or --init")
    if epochs is not None and stage not in ("net", "chain") and not init:
        warn("--epochs has no effect without --stage net or --stage chain")
    if device and stage != "chain" and not init:
        warn("--device has no effect without --stage chain")
    if densities is not None and stage == "mono":
        warn("--densities has no effect with --stage mono, which ties no states")
    speech = core.read_corpus(corpus, channel=channel)
    words = acoustic.Lexicon.read(lexicon) if lexicon else None
    if not (lexicon or graphemes or init):
        words = acoustic_model(None).lexicon
    if phrases and words:
        units = lm.Phrases.read(phrases)
        speech = acoustic.corpus_with_phrases(speech, units)
        words = acoustic.lexicon_with_phrases(words, units, phrase_variants)
    join(cluster)
    training = acoustic.train(
        speech,
        words,
        out,
        stage=stage,
        hmm_order=hmm_order,
        densities=densities,
        gaussians=gaussians,
        epochs=epochs,
        graphemes=graphemes,
        init=init,
        device=device,
        jobs=jobs,
    )
    chain = training.model.chain
    figures = {
        "utterances": training.utterances,
        "skipped": len(training.skipped),
        "densities": (chain or training.model.hmms).densities,
        "gaussians": len(training.model.mixtures.weights),
        "seconds": training.seconds,
    }
    if json:
        print_json(figures)
    else:
        sizes = f"{figures['densities']:,} densities and {figures['gaussians']:,} Gaussians"
        if chain:
            sizes = f"a chain network of {chain.densities:,} densities"
        used = f"{counted(training.utterances, 'utterance')}, {figures['skipped']:,} skipped"
        print(f"{out}: {sizes} from {used}")
    return report_skipped(training.skipped)


@app.command(sort_key=1)
def align(
    corpus: CorpusPath,
    /,
    *,
    model: AnyModel = None,
    lexicon: AnyLexicon = None,
    output: Annotated[
        str,
        _OUTPUT,
        Parameter(help="A ctm file, or if named .ark, a Kaldi archive of each frame's density."),
    ] = "-",
    index: Index = None,
    phones: Annotated[bool, Parameter(help="Give the ctm phones in place of words.")] = False,
    report: Report = None,
    channel: Channel = None,
    tokens: TokensPath = None,
    ref: Annotated[
        str | None, Parameter(group="CTC", help="The transcripts of those scores.")
    ] = None,
    language: Language = None,
    blank: Blank = None,
    frame_shift: FrameShift = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> int:
    """Force each word of the transcripts onto the speech, and warn of those that fit poorly.

    For prose, or a text that is not just what was said, use `relattice align`.

    With --tokens and --ref, it takes a CTC network's scores in place of a corpus.

    Example: relattice am align data/dev --model exp/am -o dev.ctm
    """
    from .. import core
    from ..acoustic.matching.fit import Fit
    from ..decoder import exports
    from ..eval.transcripts.sources import read_references

    options = given(
        {
            "model": model,
            "lexicon": lexicon,
            "tokens": tokens,
            "language": language,
            "blank": blank,
            "frame_shift": frame_shift,
            "device": device,
        }
    )
    report_delimiter(report)  # to refuse a wrong name before the work
    fits: list[Fit] = []
    join(cluster)
    if not (tokens or ref):
        speech = core.read_corpus(corpus, channel=channel)
        skipped = exports.write_alignments(
            output, speech, options, index=index, phones=phones, fits=fits, jobs=jobs
        )
    elif tokens and ref and not (model or channel):
        skipped = exports.write_alignments_of_scores(
            output, corpus, read_references(ref), options, index=index, phones=phones, fits=fits
        )
    else:
        cause = "a CTC network's scores need --tokens and --ref, and no --model or --channel"
        raise InputError(cause)
    if report:
        write_report(report, fits, skipped)
    return report_skipped(skipped)


@app.command(sort_key=2)
def features(
    corpus: CorpusPath,
    /,
    *,
    output: Annotated[
        str, _OUTPUT, Parameter(help="A Kaldi archive: a name, or a specifier such as ark,t:-.")
    ],
    index: Index = None,
    kind: Annotated[
        Literal["mfcc", "projected", "loglikes"],
        Parameter(help="Cepstra less their mean, the model's features, or its log likelihoods."),
    ] = "mfcc",
    model: AnyModel = None,
    channel: Channel = None,
    language: Language = None,
    device: Device = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> int:
    """Write a corpus's features or frame scores for other tools.

    A CTC network gives its logits, whatever the kind.

    Example: relattice am features data/dev -o feats.ark --scp feats.scp
    """
    from .. import core
    from ..decoder.exports import write_features

    speech = core.read_corpus(corpus, channel=channel)
    options = given({"model": model, "language": language, "device": device})
    join(cluster)
    skipped = write_features(output, speech, options, kind=kind, index=index, jobs=jobs)
    return report_skipped(skipped)


@app.command(sort_key=3)
def pronounce(
    *words: Annotated[str, Parameter(help="Words to look up.")],
    vocab: Annotated[str | None, Parameter(help="A file of more words, one on each line.")] = None,
    model: ModelPath = None,
    lexicon: LexiconPath = None,
) -> None:
    """Print a lexicon for some words.

    Where the model has no pronunciation, one is guessed from the spelling.

    Example: relattice am pronounce relattice Nancy
    """
    from ..core.vocabulary import MARKERS, Vocabulary
    from ..decoder.defaults import acoustic_model

    listed = Vocabulary.read(vocab).words[len(MARKERS) :] if vocab else ()
    wanted = [*words, *listed]
    if not wanted:
        raise InputError("name some words, or a file of them with --vocab")
    known = acoustic_model(model).lexicon_with(lexicon, covering=wanted)
    if silent := [word for word in wanted if not known.entries(word)]:
        warn(f"nothing in the spelling can be pronounced: {some(silent)}")
    for word in wanted:
        for phones in known.pronunciations(word):
            print(word, *phones)
