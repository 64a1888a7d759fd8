"""relattice lm: training, mixing, converting and evaluating language models."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM, refuse_overwriting
from ..common.options import Device, Jobs, Json, print_json
from .options import AS_IT_IS, Compact, File, Files, Output, Reading
from .train import app as train

app = App(name="lm", help="Train, mix, convert and evaluate language models.")
app.command(train)
for _place in ("distant:shannon", "distant:anneal", "broadcast:adapt", "broadcast:phrases"):
    app.command(f"{__package__}.{_place}", name=_place.partition(":")[2])


@app.command
def mix(
    models: list[Path],
    /,
    *,
    output: Output,
    dev: Path | None = None,
    weights: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    merge: bool = False,
    adaptive: bool = False,
    compact: Compact = False,
    reading: Reading = AS_IT_IS,
    json: Json = False,
    jobs: Jobs = None,
) -> None:
    """Mix models linearly, and print their weights. Their vocabularies may differ.

    Example: relattice lm mix books.arpa news.arpa --dev dev.txt -o mixed.arpa

    Parameters
    ----------
    models
        Our files or ARPA files.
    dev
        Text to fit the weights on.
    weights
        A weight for each model, in place of --dev.
    merge
        Make one back-off model of n-gram models. An ARPA output always is.
    adaptive
        Let the weights follow the last words of the document or the recording.
    """
    from ... import lm

    if merge and adaptive:
        raise InputError("give either --merge or --adaptive")
    refuse_overwriting([*models, dev], [output])
    held_out = reading.read_dev(dev)
    mixture = lm.mix([lm.load(path, jobs=jobs) for path in models], held_out, weights, jobs=jobs)
    final = lm.adaptive_mixture(mixture, dev=held_out, jobs=jobs) if adaptive else mixture
    lm.save(lm.merge(mixture, jobs=jobs) if merge else final, output, compact=compact, jobs=jobs)
    if str(output) == STANDARD_STREAM:
        return
    if json:
        print_json({"models": list(map(str, models)), "weights": mixture.weights.tolist()})
    else:
        for weight, path in zip(mixture.weights, models, strict=True):
            print(f"{weight:.4f}  {path}")


@app.command
def ppl(
    model: File,
    text: Files,
    /,
    *,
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
    text
        A sentence on each line, and a blank line between documents.
    """
    from ... import lm

    held_out = reading.read(text)
    result = lm.perplexity(lm.load(model, device=device, jobs=jobs), held_out, jobs=jobs)
    if json:
        print_json(
            {
                name: None if value == float("inf") else value
                for name, value in asdict(result).items()
            }
        )
        return
    print(f"perplexity             {result.ppl:,.2f}")
    print(f"without unknown words  {result.ppl_no_oov:,.2f}")
    print(f"sentences              {result.sentences:,}")
    print(f"words                  {result.words:,}")
    print(f"unknown words          {result.oov:,} ({result.oov / result.words:.2%})")


@app.command
def classes(
    text: Files,
    /,
    *,
    output: Annotated[File, Parameter(name=("--output", "-o"))] = Path(STANDARD_STREAM),
    count: int = 300,
    vocab: Path | None = None,
    seed: int = 0,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Put the words of a text in classes by exchange clustering, and write `word class` lines.

    Example: relattice lm classes books.txt --count 1000 -o classes.txt

    Parameters
    ----------
    text
        A sentence on each line.
    output
        By default, standard output.
    count
        How many classes.
    vocab
        A file of the words to class. By default, every word of the text.
    seed
        Of the first assignment.
    """
    from ... import lm

    refuse_overwriting([*text, vocab], [output])
    lm.cluster_words(reading.read(text, vocab), count, seed=seed, jobs=jobs).write(output)


@app.command
def convert(source: File, output: File, /, *, compact: Compact = False, jobs: Jobs = None) -> None:
    """Turn an ARPA file into ours, which opens at once, or back.

    Example: relattice lm convert books.arpa.gz books.lm

    Parameters
    ----------
    source
        Our file or an ARPA file.
    output
        ARPA if named .arpa, else ours; compressed if .gz, .bz2 or .xz follows.
    """
    from ... import lm

    refuse_overwriting([source], [output])
    lm.save(lm.load(source, verify=True, jobs=jobs), output, compact=compact, jobs=jobs)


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

    refuse_overwriting([model], [output])
    lm.save(
        lm.prune(lm.load(model, jobs=jobs), threshold, size, jobs=jobs),
        output,
        compact=compact,
        jobs=jobs,
    )


@app.command
def info(model: File, /, *, verify: bool = False, json: Json = False) -> None:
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

    facts = lm.load(model, verify=verify).describe()
    if json:
        print_json(facts)
    else:
        print(*_lines(facts), sep="\n")


def _lines(facts: Mapping[str, Any]) -> Iterator[str]:
    for name, value in facts.items():
        values = value if isinstance(value, list) else [value]
        if name == "parts":
            for number, part in enumerate(values, 1):
                yield f"part {number}"
                yield from (f"  {line}" for line in _lines(part))
        else:
            formats = {int: ",", float: ".4g"}
            yield f"{name:<11} " + "  ".join(
                format(item, formats.get(type(item), "")) for item in values
            )
