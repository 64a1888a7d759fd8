"""Commands for the models of Zhang and Huang's paper."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError, warn
from ...core.io.files import STANDARD_STREAM
from ...core.io.output_names import check_output_name
from ..common.options import Jobs
from .options import STANDARD_OUTPUT, File, TextOutput, Texts, Training, Weights


def train_wa(
    text: Texts,
    /,
    *,
    training: Training,
    dev: Path | None = None,
    base: Path | None = None,
    form: Literal["corrected", "paper", "pmi"] | None = None,
    gain: float | None = None,
    delta: float | None = None,
    least_count: int | None = None,
) -> None:
    """Train word association, alone or with another model.

    Example: relattice lm train wa books.txt --form pmi --base trigram.lm -o integrated.lm

    Parameters
    ----------
    dev
        Text to fit delta and the gain on.
    base
        The model to integrate it with. Its vocabulary is the default.
    form
        The paper adds the two models' logs. The corrected form, the default, first takes off the
        word's frequency. The pmi form uses mutual information, and gives the fewest errors.
    gain
        The weight of the association. By default the best on --dev, or else 0.2 in the corrected
        form and 1 in the pmi form.
    delta
        The weakest association that counts. By default the best on --dev, or else 0.001.
    least_count
        Drop pairs seen less often than this. By default 10; in the pmi form 3, or 1 in a text of
        under five million words.
    """
    from ... import lm
    from ...lm.association.association import DEFAULT_LEAST_COUNT
    from ...lm.association.integrated import train_integrated

    if base is None and (form or gain is not None):
        raise InputError(
            "--form and --gain are for the integrated model; name the other part with --base"
        )
    if form == "pmi" and delta is not None:
        warn("the pmi form counts every association, so --delta has no effect")
    dev_text = training.begin(dev)
    jobs = training.jobs
    base_model = None if base is None else lm.load(base, jobs=jobs)
    words = training.read(text)
    vocabulary = None if training.vocabulary is None else words.vocabulary
    least = DEFAULT_LEAST_COUNT if least_count is None else least_count
    model: lm.LanguageModel
    if base_model is None:
        model = lm.train_association(words, dev=dev_text, least_count=least, delta=delta, jobs=jobs)
    elif form == "pmi":
        model = lm.train_pmi(
            words, base_model, dev_text, vocabulary, gain=gain, least_count=least_count, jobs=jobs
        )
    else:
        model = train_integrated(
            base_model,
            words,
            vocabulary,
            dev_text,
            form=form or "corrected",
            gain=gain,
            delta=delta,
            least_count=least,
            jobs=jobs,
        )
    training.save(model)


def train_improved_trigram(
    text: Texts,
    /,
    *,
    training: Training,
    dev: Path | None = None,
    weights: Weights = None,
    similar: str = "8",
    special: Path | None = None,
    uniform: bool = False,
    divided: bool = False,
) -> None:
    """Train a trigram that is smoothed over similar words.

    This is Zhang and Huang's improved trigram. Its bigram treats some words as their classes.

    Example: relattice lm train improved-trigram books.txt --dev dev.txt -o improved.lm

    Parameters
    ----------
    dev
        Text to fit the weights on.
    weights
        The weights of the unigram, the bigram and the trigram, in place of --dev.
    similar
        A file with a group of similar words on each line, or the size of the groups to find in the
        text; 1 for none.
    special
        A file with a class on each line: its name, then left, right or both for where it binds,
        then its words.
    uniform
        The words of a special class share it equally, and not by frequency.
    divided
        Divide P(word | class before) by the size of that class, as the paper does.
    """
    from ... import lm
    from ...lm.association.similarity import read_groups

    dev_text = training.begin(dev)
    groups = [] if similar.isdecimal() else read_groups(similar)
    if (dev is None) == (weights is None):
        raise InputError("give either --dev or --weights")
    classes = lm.SpecialClasses.read(special) if special else lm.SpecialClasses()
    classes = replace(classes, uniform=uniform, divided=divided)
    words = training.read(text)
    if similar.isdecimal() and int(similar) != 1:
        groups = lm.similar_words(words, int(similar), jobs=training.jobs)
    model = lm.train_improved_trigram(
        words, dev_text, similar=groups, special=classes, weights=weights, jobs=training.jobs
    )
    training.save(model)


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
    output: TextOutput = STANDARD_OUTPUT,
    jobs: Jobs = None,
) -> None:
    """Turn pinyin into Chinese text, line by line. What is not pinyin stays as it is.

    Example: echo "wo men shi zhong guo ren" | relattice pinyin --lm chinese.lm
    """
    from ... import core, decoder
    from ...lm import load

    check_output_name(output, what="plain text")
    converter = decoder.PinyinConverter(load(lm, jobs=jobs))
    lines = (line for _, line in core.read_lines(text))
    core.write_lines(output, converter.convert(lines, jobs=jobs))
