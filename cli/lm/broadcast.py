"""Commands for the models of Klakow et al.'s Broadcast News paper."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError
from ..common.options import Jobs
from .options import (
    AS_IT_IS,
    STANDARD_OUTPUT,
    Compact,
    Cutoffs,
    File,
    Files,
    Output,
    Reading,
    TextOutput,
    Texts,
    Training,
    Vocab,
    VocabSize,
    check_model_output,
    chosen_vocabulary,
    load_models,
    save_model,
)

if TYPE_CHECKING:
    from ...lm import Phrases

By = Annotated[
    Literal["likelihood", "count"],
    Parameter(help="Join the pairs that raise the unigram likelihood most, or the commonest."),
]


def phrases(
    text: Texts,
    /,
    *,
    output: TextOutput = STANDARD_OUTPUT,
    count: int = 330,
    by: By = "likelihood",
    vocab: Vocab = None,
    vocab_size: VocabSize = None,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Find a text's phrases, such as "going to".

    It lists the joins that make them, for `lm train phrase` and `am train`.

    Example: relattice lm phrases books.txt --count 226 -o phrases.txt

    Parameters
    ----------
    count
        How many to find.
    """
    from ... import lm
    from ...lm.broadcast.phrases import check_phrases_name

    check_phrases_name(output)
    words = reading.read(text, chosen_vocabulary(vocab, vocab_size))
    lm.find_phrases(words, count, by, jobs=jobs).write(output)


def train_phrase(
    text: Texts,
    /,
    *,
    training: Training,
    phrases: str = "330",
    by: By = "likelihood",
    order: int = 3,
    cutoffs: Cutoffs = None,
) -> None:
    """Train an n-gram over words and phrases.

    It serves in the first pass, and on lattices of plain words.

    Example: relattice lm train phrase books.txt --phrases phrases.txt --order 2 -o phrases.lm

    Parameters
    ----------
    phrases
        How many to find, or a file with one on each line.
    order
        The length of the longest n-grams, in words and phrases.
    cutoffs
        For each order from 1, drop n-grams seen no more often than this. The first must be 0.
    """
    from ... import lm

    training.begin()
    chosen = _count_or_list(phrases)
    words = training.read(text)
    model = lm.train_phrase_model(words, chosen, order, cutoffs=cutoffs, by=by, jobs=training.jobs)
    training.save(model)


def train_broadcast_news(
    corpora: Files,
    /,
    *,
    training: Training,
    in_domain: Path,
    dev: Path,
    order: Literal[3, 4] = 4,
    window: int | None = None,
    form: Literal["paper", "flat"] = "paper",
    phrases: str | None = None,
) -> None:
    """Adapt several corpora to your domain, and mix them.

    This is the Broadcast News model: each corpus is adapted to a little text of the domain, and the
    weights of the mixture follow the recording.

    Example: relattice lm train broadcast-news a.txt b.txt --in-domain own.txt --dev dev.txt -o x.lm

    Parameters
    ----------
    corpora
        The remote corpora, one in each file.
    in_domain
        The text nearest your target.
    dev
        Other text of that domain, to fit on.
    order
        3 for the trigram model, 4 for the fourgram one.
    window
        How many of the last words the weights follow. By default, the best number on --dev.
    form
        The paper weighs each corpus's parts, and then the corpora. The flat form weighs all parts
        together and adds phrases, which gives a lower perplexity.
    phrases
        In the flat form, how many to find in the in-domain text (330), or a file of them.
    """
    from ... import lm

    if phrases is not None and form != "flat":
        raise InputError("--phrases needs --form flat")
    training.begin()
    chosen = None if phrases is None else _count_or_list(phrases)
    vocabulary = training.vocabulary
    dev_text = training.reading.read(dev)
    target = training.reading.read(in_domain)
    remote = [training.reading.read(path) for path in corpora]
    model = lm.train_broadcast(
        remote,
        target,
        dev_text,
        order,
        vocabulary,
        window=window,
        form=form,
        phrases=chosen,
        jobs=training.jobs,
    )
    training.save(model)


def _count_or_list(phrases: str) -> "int | Phrases":
    from ... import lm

    return int(phrases) if phrases.isdecimal() else lm.Phrases.read(phrases)


def adapt(
    model: File,
    in_domain: File | None = None,
    /,
    *,
    output: Output,
    dev: Path | None = None,
    beta: float | None = None,
    background: Path | None = None,
    unsupervised: bool = False,
    compact: Compact = False,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Move a model towards the word frequencies of another domain.

    The method is fast marginal adaptation (FMA).

    Example: relattice lm adapt books.arpa speeches.txt --dev dev.txt -o adapted.arpa

    Parameters
    ----------
    model
        An n-gram, a distant bigram or a mixture of them.
    in_domain
        Text of the target domain.
    dev
        Other text of that domain, to fit beta on.
    beta
        How far to go, from 0 to about 1. By default the best on --dev, or else 0.5.
    background
        The text that the model was trained on. Without it, its word frequencies are derived from
        the model.
    unsupervised
        With no in-domain text: make a model that adapts to the first pass's words for each
        recording.
    """
    from ... import lm
    from ...lm.broadcast.fma import DEFAULT_BETA

    if unsupervised == bool(in_domain) or (unsupervised and dev):
        raise InputError("give either in-domain text, or --unsupervised without --dev")
    check_model_output(output, compact, is_backoff=not unsupervised)
    if unsupervised and not background:
        reading.warn_if_given()
    target = reading.read_optional(in_domain)
    dev_text = reading.read_optional(dev)
    background_text = reading.read_optional(background)
    (given,) = load_models([model], jobs=jobs, output=output, compact=compact)
    adapted: lm.LanguageModel
    if target is None:
        beta = DEFAULT_BETA if beta is None else beta
        adapted = lm.self_adapting(given, background_text, beta=beta)
    else:
        adapted = lm.adapt(
            given, target, dev_text, beta=beta, background=background_text, jobs=jobs
        )
    save_model(adapted, output, compact, jobs)
