"""relattice lm train: one command for each kind of model."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, CycloptsError, Parameter

from ..core.errors import InputError
from ..core.files import STANDARD_STREAM, refuse_overwriting
from ..core.progress import announce
from .options import Jobs

if TYPE_CHECKING:
    from ..lm import LanguageModel, Text

app = App(name="train", help="Train a model on text.")
for _module, _kinds in {
    "distant": "distant",
}.items():
    for _kind in _kinds.split():
        app.command(f"{__package__}.{_module}:train_{_kind.replace('-', '_')}", name=_kind)


def _no_option(_: type, paths: Path | list[Path]) -> None:
    """Letting "-" through would let a mistyped option through too."""
    for name in map(str, paths if isinstance(paths, list) else [paths]):
        if name.startswith("-") and name != STANDARD_STREAM and not Path(name).exists():
            raise CycloptsError(msg=f"{name}: no such option")


_OR_A_PIPE = Parameter(allow_leading_hyphen=True, validator=_no_option)
File = Annotated[Path, _OR_A_PIPE]
Files = Annotated[list[Path], _OR_A_PIPE]
Output = Annotated[
    File,
    Parameter(
        name=("--output", "-o"),
        help="ARPA if named .arpa, else our format; compressed if .gz, .bz2 or .xz follows.",
    ),
]
Compact = Annotated[bool, Parameter(help="Write the small form, in which n-grams' costs are rounded to 8 bits.")]
Texts = Annotated[
    Files, Parameter(help="A sentence on each line, and a blank line between documents; plain or compressed.")
]
Vocab = Annotated[Path | None, Parameter(help="A file of the words to know. By default, every word of the text.")]
VocabSize = Annotated[int | None, Parameter(help="Know only this many of the commonest words.")]
Cutoffs = Annotated[list[int] | None, Parameter(name=("--cutoffs", "--prune"), consume_multiple=True)]


@Parameter(name="*", group="Reading text")
@dataclass(frozen=True)
class Reading:
    """How text is read.

    Parameters
    ----------
    split_sentences
        The text is running prose: find its sentences. A blank line ends a paragraph.
    normalise
        Drop punctuation and symbols, and write quotes, ligatures and wide letters in one way.
    case
        Change every word to this case.
    characters
        Make a word of each Chinese or Japanese character (cjk), or of every character (all).
    """

    split_sentences: bool = False
    normalise: Annotated[bool, Parameter(name=("--normalise", "--normalize"))] = False
    case: Literal["keep", "lower", "upper"] = "keep"
    characters: Literal["none", "cjk", "all"] = "none"

    def read(self, paths: list[Path], vocabulary: Path | int | None = None, memory: str | None = None) -> "Text":
        from .. import lm

        return lm.read_text(paths, vocabulary, memory=memory, **asdict(self))

    def read_dev(self, path: Path | None) -> "Text | None":
        return self.read([path]) if path else None


def chosen_vocabulary(path: Path | None, size: int | None) -> Path | int | None:
    if path and size is not None:
        raise InputError("give either --vocab or --vocab-size")
    return path or size


AS_IT_IS = Reading()


@app.command
def ngram(
    text: Texts,
    /,
    *,
    output: Output,
    vocab: Vocab = None,
    vocab_size: VocabSize = None,
    order: int = 3,
    cutoffs: Cutoffs = None,
    smoothing: Literal["kneser-ney", "witten-bell", "jelinek-mercer"] = "kneser-ney",
    dev: Path | None = None,
    memory: str | None = None,
    compact: Compact = False,
    reading: Reading = AS_IT_IS,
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

    refuse_overwriting([*text, vocab, dev], [output])
    held_out = reading.read_dev(dev)
    training = reading.read(text, chosen_vocabulary(vocab, vocab_size), memory)
    model = lm.train_ngram(training, order, None, cutoffs, smoothing=smoothing, dev=held_out, memory=memory, jobs=jobs)
    save_model(model, output, compact, jobs)


@app.command
def cache(
    text: Texts,
    /,
    *,
    output: Output,
    vocab: Vocab = None,
    vocab_size: VocabSize = None,
    size: int | None = None,
    dev: Path | None = None,
    beside: Path | None = None,
    reading: Reading = AS_IT_IS,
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

    refuse_overwriting([*text, vocab, dev, beside], [output])
    held_out, other = reading.read_dev(dev), lm.load(beside, jobs=jobs) if beside else None
    training = reading.read(text, chosen_vocabulary(vocab, vocab_size))
    save_model(lm.train_cache(training, size, None, held_out, beside=other, jobs=jobs), output)


def save_model(model: "LanguageModel", output: Path, compact: bool = False, jobs: int | None = None) -> None:
    from .. import lm

    lm.save(model, output, compact=compact, jobs=jobs)
    announce(f"{output}: {repr(model).strip('<>')}")
