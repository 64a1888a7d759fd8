"""relattice lm train: one command for each kind of model. The papers' models have modules of their own."""

from pathlib import Path
from typing import Literal

from cyclopts import App

from .options import CLUSTERED, Classes, Cutoffs, Texts, Training

app = App(name="train", help="Train a model on text.")
for _module, _kinds in {
    "distant": "distant skip lma unk-class",
    "association": "wa improved-trigram",
    "broadcast": "phrase broadcast-news",
    "grammars": "synbi synbitri lex-lm",
}.items():
    for _kind in _kinds.split():
        app.command(f"{__package__}.{_module}:train_{_kind.replace('-', '_')}", name=_kind)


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
        For each order from 1, drop n-grams seen no more often than this. The last serves the higher orders.
    smoothing
        Kneser-Ney is the modified, interpolated kind, as in KenLM.
    dev
        Text on which Jelinek-Mercer fits its weights.
    memory
        Keep tables that need more than this, such as 2G, in temporary files.
    """
    from ... import lm

    held_out, words = training.begin(text, dev, arpa=True), training.read(text, memory)
    training.save(
        lm.train_ngram(
            words,
            order,
            None,
            cutoffs,
            smoothing=smoothing,
            dev=held_out,
            memory=memory,
            jobs=training.jobs,
        )
    )


@app.command
def stack(text: Texts, /, *, training: Training, dev: Path) -> None:
    """Train the recommended model for rescoring: a 4-gram, class n-grams, distant bigrams, WA and similar documents.

    It serves as it is, and `relattice tune -o` fits it to your lattices.

    Example: relattice lm train stack books.txt --dev dev.txt --vocab words.txt -o books.stack

    Parameters
    ----------
    dev
        Other text of the same kind, to fit the weights on.
    """
    from ... import lm

    training.begin(text, None, dev)
    held_out = training.reading.read([dev])
    training.save(lm.train_stack(training.read(text), held_out, jobs=training.jobs))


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
    """Train an n-gram over word classes, to mix or to stack with one over words.

    Example: relattice lm train class books.txt --classes 300 --order 4 -o classes.lm

    Parameters
    ----------
    order
        The length of the longest n-grams.
    cutoffs
        For each order from 1, drop n-grams seen no more often than this. The first must be 0.
    """
    from ... import lm

    training.begin(text, None, classes.file)
    chosen = classes.chosen()
    training.save(
        lm.train_classes(training.read(text), chosen, order, None, cutoffs, jobs=training.jobs)
    )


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
    """Make a cache of a document's last words, to mix with another model.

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

    held_out, other = (
        training.begin(text, dev, beside),
        lm.load(beside, jobs=training.jobs) if beside else None,
    )
    training.save(
        lm.train_cache(training.read(text), size, None, held_out, beside=other, jobs=training.jobs)
    )


@app.command
def documents(text: Texts, /, *, training: Training, documents: int = 1000) -> None:
    """Keep each document's word frequencies, to favour those most like a recording. It is a part for a stack.

    Example: relattice lm train documents books.txt -o documents.lm

    Parameters
    ----------
    documents
        About how many to keep apart. Longer ones are cut, and shorter ones joined.
    """
    from ... import lm

    training.begin(text, None)
    training.save(lm.train_documents(training.read(text), documents=documents))
