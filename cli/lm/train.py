"""`relattice lm train`: a command for each kind of model.

The commands for the papers' models and for grammars are in modules of their own.
"""

from pathlib import Path
from typing import Literal

from cyclopts import App

from ...core.errors import warn
from .options import CLUSTERED, Classes, Cutoffs, Texts, Training

app = App(name="train", help="Train a model on text, or compile a grammar.")
# These modules are imported only when one of their commands runs, which keeps start-up short.
app.command(f"{__package__}.distant:train_distant", name="distant")
app.command(f"{__package__}.distant:train_skip", name="skip")
app.command(f"{__package__}.distant:train_lma", name="lma")
app.command(f"{__package__}.distant:train_unk_class", name="unk-class")
app.command(f"{__package__}.association:train_wa", name="wa")
app.command(f"{__package__}.association:train_improved_trigram", name="improved-trigram")
app.command(f"{__package__}.broadcast:train_phrase", name="phrase")
app.command(f"{__package__}.broadcast:train_broadcast_news", name="broadcast-news")
app.command(f"{__package__}.grammars:train_synbi", name="synbi")
app.command(f"{__package__}.grammars:train_synbitri", name="synbitri")
app.command(f"{__package__}.grammars:train_lex_lm", name="lex-lm")
app.command(f"{__package__}.domain:train_domain", name="domain")
app.command(f"{__package__}.written:train_written", name="written")


@app.command
def ngram(
    text: Texts,
    /,
    *,
    training: Training,
    order: int = 3,
    cutoffs: Cutoffs = None,
    smoothing: Literal["kneser-ney", "witten-bell", "jelinek-mercer"] = "kneser-ney",
    dev: Path | None = None,
    memory: str | None = None,
) -> None:
    """Train a back-off n-gram.

    Example: relattice lm train ngram books.txt.gz --order 4 --vocab words.txt -o books.lm

    Parameters
    ----------
    order
        The length of the longest n-grams.
    cutoffs
        For each order from 1, drop n-grams seen no more often than this. The last serves the higher
        orders.
    smoothing
        Kneser-Ney is the modified, interpolated kind, as in KenLM.
    dev
        Text on which Jelinek-Mercer fits its weights.
    memory
        Keep tables that need more than this, such as 2G, in temporary files.
    """
    from ... import lm

    dev_text = training.begin(dev, is_backoff=True)
    model = lm.train_ngram(
        training.read(text, memory),
        order,
        cutoffs=cutoffs,
        smoothing=smoothing,
        dev=dev_text,
        memory=memory,
        jobs=training.jobs,
    )
    training.save(model)


@app.command
def stack(text: Texts, /, *, training: Training, dev: Path) -> None:
    """Train the recommended model for rescoring.

    It is a log-linear stack of a 4-gram, class n-grams, distant bigrams, word association and
    similar documents. It serves as it is, and `relattice tune -o` fits it to your lattices.

    Example: relattice lm train stack books.txt --dev dev.txt --vocab words.txt -o books.stack

    Parameters
    ----------
    dev
        Other text of the same kind, to fit the weights on.
    """
    from ... import lm

    training.begin()
    dev_text = training.reading.read(dev)
    training.save(lm.train_stack(training.read(text), dev_text, jobs=training.jobs))


@app.command(name="class")
def class_ngram(
    text: Texts,
    /,
    *,
    training: Training,
    classes: Classes = CLUSTERED,
    order: int = 3,
    cutoffs: Cutoffs = None,
) -> None:
    """Train an n-gram over word classes.

    It is made to be mixed or stacked with an n-gram over words.

    Example: relattice lm train class books.txt --classes 300 --order 4 -o classes.lm

    Parameters
    ----------
    order
        The length of the longest n-grams.
    cutoffs
        For each order from 1, drop n-grams seen no more often than this. The first must be 0.
    """
    from ... import lm

    training.begin()
    chosen = classes.chosen()
    words = training.read(text)
    training.save(lm.train_classes(words, chosen, order, cutoffs=cutoffs, jobs=training.jobs))


@app.command
def cache(
    text: Texts,
    /,
    *,
    training: Training,
    size: int | None = None,
    dev: Path | None = None,
    beside: Path | None = None,
) -> None:
    """Make a cache of a document's last words.

    It is made to be mixed with another model.

    Example: relattice lm train cache books.txt --dev dev.txt --beside books.lm -o cache.lm

    Parameters
    ----------
    size
        How many words it holds. By default the best number on --dev, or else 500.
    dev
        Text to fit the size on.
    beside
        The model that it will be mixed with, whose vocabulary it takes.
    """
    from ... import lm

    dev_text = training.begin(dev)
    if training.compact:
        warn("a cache has no n-grams, so --compact has no effect")
    other = lm.load(beside, jobs=training.jobs) if beside else None
    words = training.read(text)
    training.save(lm.train_cache(words, size, dev=dev_text, beside=other, jobs=training.jobs))


@app.command
def documents(text: Texts, /, *, training: Training, documents: int = 1000) -> None:
    """Train a topic model of the text's documents.

    It keeps each document's word frequencies, and favours those most like a recording. It is a part
    for a stack.

    Example: relattice lm train documents books.txt -o documents.lm

    Parameters
    ----------
    documents
        About how many to keep apart. Longer ones are cut, and shorter ones joined.
    """
    from ... import lm

    training.begin()
    training.save(lm.train_documents(training.read(text), documents=documents))
