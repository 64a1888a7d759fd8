"""Commands for the models and measures of Langlois and Smaïli's papers."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ...core.errors import InputError, warn
from ..common import lattice_options
from ..common.options import Device, Jobs, Json, print_json
from .options import (
    AS_IT_IS,
    CLUSTERED,
    Classes,
    Compact,
    Cutoffs,
    File,
    Output,
    Reading,
    Texts,
    Training,
    can_print_figures,
    check_model_output,
    load_models,
    save_model,
)

if TYPE_CHECKING:
    from ...lm import Annealing


def train_distant(
    text: Texts,
    /,
    *,
    training: Training,
    order: int = 3,
    dev: Path | None = None,
    weights: Literal["A", "B", "EM", "annealing"] = "B",
    cutoffs: Cutoffs = None,
    form: Literal["paper", "log-linear"] = "paper",
) -> None:
    """Train a d-n-gram: a mixture of distant bigrams.

    Example: relattice lm train distant books.txt --form log-linear --dev dev.txt -o books.d3

    Parameters
    ----------
    order
        One more than the longest distance.
    dev
        Text to fit the weights on. By default, the end of the training text.
    weights
        With A, each distance that has seen a dev word's pair gets a vote. With B, only the best one
        does. The others maximise the likelihood.
    cutoffs
        For each distance from 1, drop pairs seen no more often than this. The last serves the
        longer distances.
    form
        The paper adds the bigrams' probabilities. The log-linear form smooths them and adds their
        logs, which gives fewer word errors.
    """
    from ... import lm

    if form == "log-linear" and weights != "B":
        warn("the log-linear form always maximises the likelihood, so --weights has no effect")
    dev_text = training.begin(dev)
    words = training.read(text)
    jobs = training.jobs
    model: lm.LanguageModel
    if form == "log-linear":
        model = lm.train_log_linear_distant(words, order, dev=dev_text, cutoffs=cutoffs, jobs=jobs)
    else:
        model = lm.train_distant(
            words, order, dev=dev_text, weights=weights, cutoffs=cutoffs, jobs=jobs
        )
    training.save(model)


def train_skip(
    text: Texts,
    /,
    *,
    training: Training,
    distance: int = 2,
    order: Literal[2, 3] = 2,
    cutoff: Annotated[int, Parameter(alias=("--cutoffs", "--prune"))] = 0,
) -> None:
    """Train a smoothed distant bigram or trigram.

    It is made to be mixed or stacked with an n-gram.

    Example: relattice lm train skip books.txt --distance 3 -o distance-3.lm

    Parameters
    ----------
    distance
        How far back the history ends. 1 is the word before.
    order
        2 for a history of one word, 3 for two adjacent ones.
    cutoff
        Drop pairs seen no more often than this one number.
    """
    from ... import lm

    training.begin()
    words = training.read(text)
    training.save(lm.train_skip(words, distance, order, cutoff=cutoff, jobs=training.jobs))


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

    training.begin()
    dev_text = training.reading.read(dev)
    chosen = classes.chosen()
    words = training.read(text)
    training.save(lm.train_lma(words, dev_text, chosen, prime=prime, jobs=training.jobs))


def train_unk_class(
    text: Texts,
    /,
    *,
    base: Path,
    output: Output,
    compact: Compact = False,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Make a model's <unk> a class of many words.

    Each unknown word gets the probability of <unk>, divided by the number of distinct words of the
    text that the model lacks.

    Example: relattice lm train unk-class books.txt --base books.d3 -o open.d3

    Parameters
    ----------
    base
        The model that was trained on this text.
    """
    from ... import lm

    check_model_output(output, compact)
    model = lm.with_unknown_class(lm.load(base, jobs=jobs), reading.read(text))
    save_model(model, output, compact, jobs)


def shannon(
    model: File,
    text: Texts,
    /,
    *,
    sentences: int = 10_000,
    listed: int = 5000,
    seed: int = 0,
    reading: Reading = AS_IT_IS,
    device: Device = None,
    json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Play the Shannon game: have a model guess the next word.

    Sentences are cut at random places. Words that tie rank in the order of the vocabulary.

    Example: relattice lm shannon books.d3 test.txt

    Parameters
    ----------
    model
        Any language model.
    sentences
        How many to cut.
    listed
        How many words the model may list.
    seed
        The seed of the choice of sentences and places.
    """
    from ... import eval

    test_text = reading.read(text)
    (player,) = load_models([model], jobs=jobs, device=device)
    game = eval.shannon(player, test_text, sentences=sentences, listed=listed, seed=seed, jobs=jobs)
    if json:
        print_json(game.figures())
    else:
        print(game.table())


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
    compact: Compact = False,
    rescoring: lattice_options.Rescoring | None = None,
    lattice_reading: lattice_options.Reading | None = None,
    reading: Reading = AS_IT_IS,
    device: Device = None,
    json: Json = False,
    jobs: Jobs = None,
) -> int:
    """Fit a model's linear weights by simulated annealing.

    It lowers either the perplexity of a text or the word errors of lattices.

    Example: relattice lm anneal books.d3 --lattices dev.lat --ref dev/text -o annealed.d3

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
        The seed of the random moves.
    """
    from ... import eval, lm
    from ...lm.combination.weights import LinearModel

    if bool(dev) == bool(lattices) or bool(lattices) != bool(ref):
        raise InputError("give either --dev, or --lattices and --ref")
    if plot and plot.suffix.lower() != ".svg":
        raise InputError("the plot is SVG, so its name must end in .svg", plot)
    if dev and (rescoring or lattice_reading):
        warn("no lattices are read, so the options for reading and rescoring them have no effect")
    source = lattice_reading or lattice_options.Reading()
    (given,) = load_models([model], jobs=jobs, device=device, output=output, compact=compact)
    if dev:
        found = lm.anneal_perplexity(given, reading.read(dev), seed=seed, jobs=jobs)
    else:
        assert ref
        reading.warn_if_given()
        arguments = (rescoring or lattice_options.Rescoring()).arguments(source)
        found = eval.anneal_errors(
            source.read(lattices), ref, given, seed=seed, jobs=jobs, **arguments
        )
    assert isinstance(given, LinearModel)  # annealing refuses any other
    if plot:
        eval.plot_annealing(plot, found)
    save_model(given.reweighted(found.weights), output, compact, jobs)
    if can_print_figures(output, json):
        _print_annealing(found, json)
    return source.status()


def _print_annealing(found: "Annealing", json: bool) -> None:
    first = float(found.course[0, 1])
    moves = len(found.course) - 1
    if json:
        figures = {
            "measure": found.measure,
            "first": first,
            "lowest": found.energy,
            "moves": moves,
            "weights": found.weights.tolist(),
        }
        print_json(figures)
        return
    print(
        f"{found.measure}: {first:.2f} with equal weights, {found.energy:.2f} after {moves:,} moves"
    )
    print("weights:", *(f"{weight:.4f}" for weight in found.weights))
