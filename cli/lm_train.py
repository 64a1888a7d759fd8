"""relattice lm train: one command for each kind of model."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from ..core.errors import InputError
from ..core.files import refuse_overwriting
from ..core.progress import announce
from .options import Jobs

if TYPE_CHECKING:
    from ..lm import LanguageModel, Text

app = App(name="train", help="Train a model on text.")

Output = Annotated[
    Path,
    Parameter(
        name=("--output", "-o"),
        allow_leading_hyphen=True,
        help="ARPA if named .arpa, else our format; compressed if .gz, .bz2 or .xz follows.",
    ),
]
Compact = Annotated[bool, Parameter(help="Write the small form, in which n-grams' costs are rounded to 8 bits.")]
Texts = Annotated[
    list[Path], Parameter(help="A sentence on each line, and a blank line between documents; plain or compressed.")
]
Cutoffs = Annotated[list[int] | None, Parameter(name=("--cutoffs", "--prune"), consume_multiple=True)]


@Parameter(name="*", group="Reading text")
@dataclass(frozen=True)
class Reading:
    """How the text is read.

    Parameters
    ----------
    vocab
        A file of the words to know. Others become <unk>. By default, every word of the text.
    vocab_size
        Know only this many of the commonest words.
    split_sentences
        The text is running prose: find its sentences. A blank line ends a paragraph.
    normalise
        Drop punctuation and symbols, and write quotes, ligatures and wide letters in one way.
    case
        Change every word to this case.
    characters
        Make a model of characters. With "cjk", split only scripts that put no spaces between words.
    """

    vocab: Path | None = None
    vocab_size: int | None = None
    split_sentences: bool = False
    normalise: Annotated[bool, Parameter(name=("--normalise", "--normalize"))] = False
    case: Literal["keep", "lower", "upper"] = "keep"
    characters: Literal["none", "cjk", "all"] = "none"

    def read(self, paths: list[Path], memory: str | None = None) -> "Text":
        if self.vocab and self.vocab_size is not None:
            raise InputError("give either --vocab or --vocab-size")
        return self._read(paths, self.vocab or self.vocab_size, memory)

    def read_dev(self, path: Path | None) -> "Text | None":
        return self._read([path], None, None) if path else None

    def _read(self, paths: list[Path], vocabulary: Path | int | None, memory: str | None) -> "Text":
        from .. import lm

        return lm.read_text(
            paths,
            vocabulary,
            split_sentences=self.split_sentences,
            normalise=self.normalise,
            case=self.case,
            characters=self.characters,
            memory=memory,
        )


_AS_IT_IS = Reading()


@app.command
def ngram(
    text: Texts,
    /,
    *,
    output: Output,
    order: int = 3,
    cutoffs: Cutoffs = None,
    smoothing: Literal["kneser-ney", "witten-bell", "jelinek-mercer"] = "kneser-ney",
    dev: Path | None = None,
    memory: str | None = None,
    compact: Compact = False,
    reading: Reading = _AS_IT_IS,
    jobs: Jobs = None,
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
    from .. import lm

    refuse_overwriting([*text, reading.vocab, dev], [output])
    held_out = reading.read_dev(dev)
    model = lm.train_ngram(
        reading.read(text, memory), order, None, cutoffs, smoothing=smoothing, dev=held_out, memory=memory, jobs=jobs
    )
    _save(model, output, compact, jobs)


@app.command
def distant(
    text: Texts,
    /,
    *,
    output: Output,
    order: int = 3,
    dev: Path | None = None,
    weights: Literal["A", "B", "EM"] = "B",
    cutoffs: Cutoffs = None,
    compact: Compact = False,
    reading: Reading = _AS_IT_IS,
    jobs: Jobs = None,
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
        A: each distance that has seen a dev word's pair gets a vote. B: only the best one. EM: maximum likelihood.
    cutoffs
        For each distance from 1, drop pairs seen no more often than this. The last serves the longer distances.
    """
    from .. import lm

    refuse_overwriting([*text, reading.vocab, dev], [output])
    held_out = reading.read_dev(dev)
    _save(lm.train_distant(reading.read(text), order, None, held_out, weights, cutoffs, jobs=jobs), output, compact)


@app.command
def cache(
    text: Texts,
    /,
    *,
    output: Output,
    size: int | None = None,
    dev: Path | None = None,
    beside: Path | None = None,
    reading: Reading = _AS_IT_IS,
    jobs: Jobs = None,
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
    from .. import lm

    refuse_overwriting([*text, reading.vocab, dev, beside], [output])
    held_out, other = reading.read_dev(dev), lm.load(beside, jobs=jobs) if beside else None
    _save(lm.train_cache(reading.read(text), size, None, held_out, beside=other, jobs=jobs), output)


def _save(model: "LanguageModel", output: Path, compact: bool = False, jobs: int | None = None) -> None:
    from .. import lm

    lm.save(model, output, compact=compact, jobs=jobs)
    announce(f"{output}: {repr(model).strip('<>')}")
