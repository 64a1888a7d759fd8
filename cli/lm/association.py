"""Commands for the models of Zhang and Huang's paper."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM, refuse_overwriting
from ..common.options import Jobs
from .options import File, Texts, Training


def train_wa(
    text: Texts,
    /,
    *,
    training: Training,
    dev: Path | None = None,
    base: Path | None = None,
    form: Literal["corrected", "paper"] | None = None,
    gain: float | None = None,
    delta: float | None = None,
    least_count: int = 10,
) -> None:
    """Train word association, alone or integrated with another model.

    Example: relattice lm train wa books.txt --dev dev.txt --base trigram.lm -o integrated.lm

    Parameters
    ----------
    dev
        Text to fit delta and the gain on.
    base
        The model to integrate it with, whose vocabulary it takes.
    form
        The paper adds the two models' logs. The corrected form, the default, first takes off the word's frequency.
    gain
        The weight of the association in the corrected form. By default the best on --dev, or else 0.2.
    delta
        The weakest association that counts. By default the best on --dev, or else 0.001.
    least_count
        Drop pairs seen less often than this.
    """
    from ... import lm
    from ...lm.evaluation import text_for

    if base is None and (form or gain is not None):
        raise InputError(
            "--form and --gain are for the integrated model; name the other part with --base"
        )
    held_out, other = (
        training.begin(text, dev, base),
        lm.load(base, jobs=training.jobs) if base else None,
    )
    words = training.read(text)
    together = (
        other is not None and form != "paper" and gain is None
    )  # then delta is fitted with the gain
    words = text_for(other, words) if other and training.vocabulary is None else words
    model = lm.train_association(
        words,
        None,
        None if together else held_out,
        least_count=least_count,
        delta=delta,
        jobs=training.jobs,
    )
    if other is None:
        return training.save(model)
    deltas = None if delta is None else [delta]
    return training.save(
        lm.integrate(
            other,
            model,
            held_out,
            form=form or "corrected",
            gain=gain,
            deltas=deltas,
            jobs=training.jobs,
        )
    )


def train_improved_trigram(
    text: Texts,
    /,
    *,
    training: Training,
    dev: Path | None = None,
    weights: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    similar: str = "8",
    special: Path | None = None,
    uniform: bool = False,
    divided: bool = False,
) -> None:
    """Train the improved trigram, which smooths over similar words and treats some words as their classes.

    Example: relattice lm train improved-trigram books.txt --dev dev.txt --special special.txt -o improved.lm

    Parameters
    ----------
    dev
        Text to fit the weights on.
    weights
        Of the unigram, the bigram and the trigram, in place of --dev.
    similar
        A file with a group of similar words on each line, or the size of the groups to find in the text; 1 for none.
    special
        A file with a class on each line: its name, then left, right or both for where it binds, then its words.
    uniform
        The words of a special class share it equally, and not by frequency.
    divided
        Divide P(word | class before) by the size of that class, as the paper does.
    """
    from ... import lm
    from ...lm.association.similarity import read_groups

    listing = None if similar.isdecimal() else Path(similar)
    held_out, groups = (
        training.begin(text, dev, listing, special),
        read_groups(listing) if listing else [],
    )
    if (dev is None) == (weights is None):
        raise InputError("give either --dev or --weights")
    classes = replace(
        lm.SpecialClasses.read(special) if special else lm.SpecialClasses(),
        uniform=uniform,
        divided=divided,
    )
    words, jobs = training.read(text), training.jobs
    if listing is None and int(similar) != 1:
        groups = lm.similar_words(words, int(similar), jobs=jobs)
    training.save(
        lm.train_improved_trigram(
            words, held_out, similar=groups, special=classes, weights=weights, jobs=jobs
        )
    )


def pinyin(
    text: Annotated[
        File,
        Parameter(help="Lines of syllables, with or without tones. By default, standard input."),
    ] = Path(STANDARD_STREAM),
    /,
    *,
    lm: Annotated[
        Path,
        Parameter(
            help="A model of Chinese words, as from `lm train ... --characters chinese-words`."
        ),
    ],
    output: Annotated[
        File, Parameter(name=("--output", "-o"), help="By default, standard output.")
    ] = Path(STANDARD_STREAM),
    jobs: Jobs = None,
) -> None:
    """Turn pinyin into Chinese text, line by line. What is not pinyin stays as it is.

    Example: echo "wo men shi zhong guo ren" | relattice pinyin --lm chinese.lm
    """
    from ... import core, decoder
    from ...lm import load

    refuse_overwriting([text, lm], [output])
    converter = decoder.PinyinConverter(load(lm, jobs=jobs))
    core.write_lines(
        output, converter.convert((line for _, line in core.read_lines(text)), jobs=jobs)
    )
