"""relattice lm: training, mixing, converting and evaluating language models."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

from cyclopts import App

from ...core.errors import InputError
from ..common.options import Device, Jobs, Json, print_json
from .options import (
    AS_IT_IS,
    STANDARD_OUTPUT,
    Compact,
    File,
    Output,
    Reading,
    TextOutput,
    Texts,
    Vocab,
    VocabSize,
    Weights,
    can_print_figures,
    check_model_output,
    chosen_vocabulary,
    load_models,
)
from .scores import print_scores

app = App(name="lm", help="Train, mix, convert and evaluate language models.")
# These modules are imported only when one of their commands runs, which keeps start-up short.
app.command(f"{__package__}.train:app", name="train")
app.command(f"{__package__}.distant:shannon", name="shannon")
app.command(f"{__package__}.distant:anneal", name="anneal")
app.command(f"{__package__}.broadcast:adapt", name="adapt")
app.command(f"{__package__}.broadcast:phrases", name="phrases")


@app.command
def mix(
    models: list[Path],
    /,
    *,
    output: Output,
    dev: Path | None = None,
    weights: Weights = None,
    merge: bool = False,
    adaptive: bool = False,
    log_linear: bool = False,
    compact: Compact = False,
    reading: Reading = AS_IT_IS,
    device: Device = None,
    json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Mix models, and print their weights.

    Their vocabularies may differ.

    Example: relattice lm mix books.arpa news.arpa --dev dev.txt -o mixed.arpa

    Parameters
    ----------
    models
        Our files, ARPA files or hf:NAME.
    dev
        Text to fit the weights on.
    weights
        A weight for each model, in place of --dev.
    merge
        Make one back-off model of n-gram models. An ARPA output always is.
    adaptive
        Let the weights follow the last words of the document or the recording.
    log_linear
        Add the models' log probabilities, and not their probabilities. Weights may then be
        negative, and the result is a score over the first model's vocabulary.
    """
    from ... import lm

    if merge + adaptive + log_linear > 1:
        raise InputError("give either --merge or --adaptive or --log-linear")
    check_model_output(output, compact, is_backoff=not (adaptive or log_linear))
    if dev is None:
        reading.warn_if_given()
    dev_text = reading.read_optional(dev)
    parts = load_models(models, jobs=jobs, device=device, output=output, compact=compact)
    result: lm.LanguageModel
    if log_linear:
        result = stack = lm.mix_log_linear(parts, dev_text, weights, jobs=jobs)
        weights = list(stack.weights)
    else:
        result = mixture = lm.mix(parts, dev_text, weights, jobs=jobs)
        weights = [float(weight) for weight in mixture.weights]
        if merge:
            result = lm.merge(mixture, jobs=jobs)
        if adaptive:
            result = lm.adaptive_mixture(mixture, dev=dev_text, jobs=jobs)
    lm.save(result, output, compact=compact, jobs=jobs)

    if not can_print_figures(output, json):
        return
    if json:
        print_json({"models": list(map(str, models)), "weights": weights})
    else:
        for weight, path in zip(weights, models, strict=True):
            print(f"{weight:.4f}  {path}")


@app.command
def ppl(
    model: File,
    text: Texts,
    /,
    *,
    by: Literal["sentence", "word"] | None = None,
    reading: Reading = AS_IT_IS,
    device: Device = None,
    json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Measure a model's perplexity on text.

    Example: relattice lm ppl books.lm test.txt

    Parameters
    ----------
    model
        Our file, an ARPA file, a KenLM binary, a grammar or hf:NAME.
    by
        Print a line of figures for each sentence or each word, between tabs or as JSON.
    """
    from ... import lm

    test_text = reading.read(text)
    (loaded,) = load_models([model], jobs=jobs, device=device)
    if by is not None:
        print_scores(lm.scored_sentences(loaded, test_text, jobs=jobs), by, json)
        return
    result = lm.perplexity(loaded, test_text, jobs=jobs)
    if json:
        figures = asdict(result).items()  # JSON has no infinity
        print_json({name: None if value == math.inf else value for name, value in figures})
        return
    print(f"perplexity             {result.ppl:,.2f}")
    print(f"without unknown words  {result.ppl_no_oov:,.2f}")
    print(f"sentences              {result.sentences:,}")
    print(f"words                  {result.words:,}")
    print(f"unknown words          {result.oov:,} ({result.oov / result.words:.2%})")


@app.command
def classes(
    text: Texts,
    /,
    *,
    output: TextOutput = STANDARD_OUTPUT,
    count: int = 300,
    vocab: Vocab = None,
    vocab_size: VocabSize = None,
    seed: int = 0,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Put a text's words in classes, by exchange clustering.

    It writes `word class` lines, for `lm train class` and `lm train lma`.

    Example: relattice lm classes books.txt --count 1000 -o classes.txt

    Parameters
    ----------
    count
        How many classes.
    seed
        The seed of the first, random assignment.
    """
    from ... import lm
    from ...lm.classes.word_classes import check_classes_name

    check_classes_name(output)
    words = reading.read(text, chosen_vocabulary(vocab, vocab_size))
    lm.cluster_words(words, count, seed=seed, jobs=jobs).write(output)


@app.command
def convert(
    source: File, /, output: Output, *, compact: Compact = False, jobs: Jobs = None
) -> None:
    """Turn an ARPA file into ours, which opens at once, or back.

    Example: relattice lm convert books.arpa.gz books.lm

    Parameters
    ----------
    source
        Our file or an ARPA file.
    """
    from ... import lm

    (model,) = load_models([source], jobs=jobs, verify=True, output=output, compact=compact)
    lm.save(model, output, compact=compact, jobs=jobs)


@app.command
def prune(
    model: File,
    /,
    *,
    output: Output,
    threshold: float | None = None,
    size: int | None = None,
    compact: Compact = False,
    jobs: Jobs = None,
) -> None:
    """Drop the n-grams that matter least, by relative entropy.

    Example: relattice lm prune books.lm --size 1000000 -o small.arpa

    Parameters
    ----------
    model
        A back-off model, or a mixture of them.
    threshold
        Drop an n-gram if that raises perplexity by a smaller fraction than this, such as 1e-8.
    size
        Keep at most this many n-grams.
    """
    from ... import lm

    check_model_output(output, compact, is_backoff=True)
    pruned = lm.prune(lm.load(model, jobs=jobs), threshold, size, jobs=jobs)
    lm.save(pruned, output, compact=compact, jobs=jobs)


@app.command
def info(model: File, /, *, verify: bool = False, json: Json = False, jobs: Jobs = None) -> None:
    """Say what a model is.

    Example: relattice lm info books.lm

    Parameters
    ----------
    model
        Our file, an ARPA file or a KenLM binary.
    verify
        Test the checksum even of a large file, which reads all of it.
    """
    from ... import lm

    facts = lm.load(model, verify=verify, jobs=jobs).describe()
    if json:
        print_json(facts)
    else:
        print(*_fact_lines(facts), sep="\n")


def _fact_lines(facts: Mapping[str, Any]) -> Iterator[str]:
    """A line for each fact, and an indented block for each part."""
    for name, value in facts.items():
        values = value if isinstance(value, list) else [value]
        if name == "parts":
            for number, part in enumerate(values, 1):
                yield f"part {number}"
                yield from (f"  {line}" for line in _fact_lines(part))
        else:
            yield f"{name:<11} " + "  ".join(map(_formatted, values))


def _formatted(value: object) -> str:
    if type(value) is int:
        return f"{value:,}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
