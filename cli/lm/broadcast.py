"""Commands for the models of Klakow et al.'s Broadcast News paper."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError
from ...core.io.files import refuse_overwriting
from ..common.options import Jobs
from .options import (
    AS_IT_IS,
    Compact,
    Cutoffs,
    File,
    Files,
    Output,
    Reading,
    Texts,
    Training,
    save_model,
)

By = Annotated[
    Literal["likelihood", "count"],
    Parameter(help="Join the pairs that raise the unigram likelihood most, or the commonest."),
]


def phrases(
    text: Texts,
    /,
    *,
    output: Annotated[
        File, Parameter(name=("--output", "-o"), help="By default, standard output.")
    ] = Path("-"),
    count: Annotated[int, Parameter(help="How many to find.")] = 330,
    by: By = "likelihood",
    vocab: Annotated[Path | None, Parameter(help="A file of the words that may join.")] = None,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Find phrases, and list the joins that make them, for `lm train phrase` and `am train`.

    Example: relattice lm phrases books.txt --count 226 -o phrases.txt
    """
    from ... import lm

    refuse_overwriting([*text, vocab], [output])
    lm.find_phrases(reading.read(text, vocab), count, by, jobs=jobs).write(output)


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
    """Train an n-gram over words and phrases. It serves in the first pass, and on lattices of plain words.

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

    training.begin(text, None, None if phrases.isdecimal() else Path(phrases))
    chosen = int(phrases) if phrases.isdecimal() else lm.Phrases.read(phrases)
    training.save(
        lm.train_phrase_model(
            training.read(text), chosen, order, None, cutoffs, by=by, jobs=training.jobs
        )
    )


def train_broadcast_news(
    corpora: Files,
    /,
    *,
    training: Training,
    in_domain: Path,
    dev: Path,
    order: Literal[3, 4] = 4,
    window: int | None = None,
) -> None:
    """Train a Broadcast News model: each corpus adapted to a little text of your domain, and all mixed adaptively.

    Example: relattice lm train broadcast-news books.txt news.txt --in-domain own.txt --dev dev.txt -o all.lm

    Parameters
    ----------
    corpora
        The remote corpora, one in each file.
    in_domain
        Text of the target domain.
    dev
        Other text of that domain, to fit on.
    order
        3 for the trigram model, 4 for the fourgram one.
    window
        How many of the last words the weights follow. By default, the best number on --dev.
    """
    from ... import lm

    training.begin(corpora, None, in_domain, dev)
    held_out, own, *remote = (training.reading.read([path]) for path in (dev, in_domain, *corpora))
    training.save(
        lm.train_broadcast(
            remote, own, held_out, order, training.vocabulary, window=window, jobs=training.jobs
        )
    )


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
    """Move a model towards the word frequencies of another domain, by fast marginal adaptation.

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
        The text that the model was trained on. Without it, its word frequencies are derived from the model.
    unsupervised
        With no in-domain text: make a model that adapts to the first pass's words for each recording.
    """
    from ... import lm

    if unsupervised == bool(in_domain) or (unsupervised and dev):
        raise InputError("give either in-domain text, or --unsupervised without --dev")
    refuse_overwriting([model, in_domain, dev, background], [output])
    own, held_out, usual = map(reading.read_dev, (in_domain, dev, background))
    given = lm.load(model, jobs=jobs)
    if own is None:
        return save_model(
            lm.self_adapting(given, usual, beta=0.5 if beta is None else beta),
            output,
            compact,
            jobs,
        )
    return save_model(
        lm.adapt(given, own, held_out, beta=beta, background=usual, jobs=jobs),
        output,
        compact,
        jobs,
    )
