"""Commands for the models and measures of Langlois and Smaïli's papers."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM, refuse_overwriting
from ..common import lattice_options
from ..common.options import Jobs, Json, print_json
from .options import (
    AS_IT_IS,
    CLUSTERED,
    Classes,
    Cutoffs,
    File,
    Files,
    Output,
    Reading,
    Texts,
    Training,
    save_model,
)


def train_distant(
    text: Texts,
    /,
    *,
    training: Training,
    order: int = 3,
    dev: Path | None = None,
    weights: Literal["A", "B", "EM", "annealing"] = "B",
    cutoffs: Cutoffs = None,
) -> None:
    """Train a d-n-gram: a mixture of one bigram for each distance.

    Example: relattice lm train distant books.txt --order 3 --dev dev.txt --weights EM -o books.d3

    Parameters
    ----------
    order
        One more than the longest distance.
    dev
        Text to fit the weights on. By default, the end of the training text.
    weights
        A: each distance that has seen a dev word's pair gets a vote. B: only the best one. Else, maximum likelihood.
    cutoffs
        For each distance from 1, drop pairs seen no more often than this. The last serves the longer distances.
    """
    from ... import lm

    held_out = training.begin(text, dev)
    training.save(
        lm.train_distant(
            training.read(text), order, None, held_out, weights, cutoffs, jobs=training.jobs
        )
    )


def train_skip(
    text: Texts,
    /,
    *,
    training: Training,
    distance: int = 2,
    order: Literal[2, 3] = 2,
    cutoff: int = 0,
) -> None:
    """Train a smoothed distant bigram or trigram, to mix or to stack with an n-gram.

    Example: relattice lm train skip books.txt --distance 3 -o distance-3.lm

    Parameters
    ----------
    distance
        How far back the history ends. 1 is the word before.
    order
        2 for a history of one word, 3 for two adjacent ones.
    cutoff
        Drop pairs seen no more often than this.
    """
    from ... import lm

    training.begin(text, None)
    training.save(
        lm.train_skip(training.read(text), distance, order, None, cutoff, jobs=training.jobs)
    )


def train_lma(
    text: Texts,
    /,
    *,
    training: Training,
    dev: Path,
    classes: Classes = CLUSTERED,
    prime: bool = False,
) -> None:
    """Train LMA, a trigram mixed with a class trigram.

    Example: relattice lm train lma books.txt --dev dev.txt --tagged tagged.txt -o lma.lm

    Parameters
    ----------
    dev
        Text to fit it on.
    prime
        Train LMA', in which the class trigram only picks the likely classes.
    """
    from ... import lm

    training.begin(text, None, dev, classes.file)
    held_out, chosen = training.reading.read([dev]), classes.chosen()
    training.save(
        lm.train_lma(training.read(text), held_out, chosen, prime=prime, jobs=training.jobs)
    )


def train_unk_class(
    text: Texts, /, *, base: Path, output: Output, reading: Reading = AS_IT_IS
) -> None:
    """Make <unk> a class: each unknown word gets its probability over the number of such words in the text.

    Example: relattice lm train unk-class books.txt --base books.d3 -o open.d3

    Parameters
    ----------
    base
        The model that was trained on this text.
    """
    from ... import lm

    refuse_overwriting([*text, base], [output])
    save_model(lm.with_unknown_class(lm.load(base), reading.read(text)), output)


def shannon(
    model: File,
    text: Files,
    /,
    *,
    sentences: int = 10_000,
    listed: int = 5000,
    seed: int = 0,
    reading: Reading = AS_IT_IS,
    json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Play the Shannon game: have a model guess the next word of sentences cut at random.

    Words that tie rank in the order of the vocabulary.

    Example: relattice lm shannon books.d3 test.txt

    Parameters
    ----------
    model
        Any language model.
    text
        A sentence on each line.
    sentences
        How many to cut.
    listed
        How many words the model may list.
    seed
        Of the choice of sentences and places.
    """
    from ... import eval, lm

    held_out = reading.read(text)
    game = eval.shannon(
        lm.load(model, jobs=jobs),
        held_out,
        sentences=sentences,
        listed=listed,
        seed=seed,
        jobs=jobs,
    )
    print_json(game.figures()) if json else print(game.table())


def anneal(
    model: File,
    /,
    *,
    output: Output,
    dev: Path | None = None,
    lattices: Annotated[tuple[str, ...], Parameter(consume_multiple=True)] = (),
    ref: Path | None = None,
    plot: Path | None = None,
    seed: int = 0,
    rescoring: lattice_options.Rescoring | None = None,
    lattice_reading: lattice_options.Reading | None = None,
    reading: Reading = AS_IT_IS,
    json: Json = False,
    jobs: Jobs = None,
) -> int:
    """Fit a model's linear weights by simulated annealing, on perplexity or on word errors.

    Example: relattice lm anneal books.d3 --lattices dev.lat --ref dev/text --plot course.svg -o annealed.d3

    Parameters
    ----------
    model
        A d-n-gram, a mixture or an improved trigram.
    dev
        Lower the perplexity of this text.
    lattices
        Lower the word errors of these lattices, at their scales.
    ref
        Their transcripts, or their corpus.
    plot
        Where to draw its course, as SVG.
    seed
        Of the random moves.
    """
    from ... import eval, lm
    from ...lm.combination.weights import LinearModel

    if bool(dev) == bool(lattices) or bool(lattices) != bool(ref):
        raise InputError("give either --dev, or --lattices and --ref")
    if plot and plot.suffix.lower() != ".svg":
        raise InputError("the plot is SVG, so its name must end in .svg", plot)
    source, rescoring = (
        lattice_reading or lattice_options.Reading(),
        rescoring or lattice_options.Rescoring(),
    )
    refuse_overwriting(
        [model, dev, ref, *lattices, source.words, *rescoring.inputs], [output, plot]
    )
    given = lm.load(model, jobs=jobs)
    if ref:
        found = eval.anneal_errors(
            source.read(lattices), ref, given, seed=seed, jobs=jobs, **rescoring.arguments(source)
        )
    else:
        found = lm.anneal_perplexity(
            given, reading.read([dev] if dev else []), seed=seed, jobs=jobs
        )
    assert isinstance(given, LinearModel)
    if plot:
        eval.plot_annealing(plot, found)
    save_model(given.reweighted(found.weights), output)
    first, moves = float(found.course[0, 1]), len(found.course) - 1
    if str(output) == STANDARD_STREAM:
        return source.status()
    if json:
        print_json(
            {
                "measure": found.measure,
                "first": first,
                "lowest": found.energy,
                "moves": moves,
                "weights": found.weights.tolist(),
            }
        )
    else:
        print(
            f"{found.measure}: {first:.2f} with equal weights, {found.energy:.2f} after {moves:,} moves"
        )
        print("weights:", *(f"{weight:.4f}" for weight in found.weights))
    return source.status()
