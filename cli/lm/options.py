"""The options that the commands for language models share, and how they load and save a model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import CycloptsError, Parameter

from ...core.errors import InputError, warn
from ...core.io.files import STANDARD_STREAM
from ...core.runtime.progress import announce
from ..common.options import Cluster, Jobs, join

if TYPE_CHECKING:
    from ...lm import LanguageModel, Text, WordClasses

_DEFAULT_CLASSES = 300


def _refuse_options(_: type, paths: Path | list[Path]) -> None:
    """Letting "-" through as a file would let a mistyped option through too."""
    for name in map(str, paths if isinstance(paths, list) else [paths]):
        if name.startswith("-") and name != STANDARD_STREAM and not Path(name).exists():
            raise CycloptsError(msg=f"{name}: no such option")


_OR_A_PIPE = Parameter(allow_leading_hyphen=True, validator=_refuse_options)
File = Annotated[Path, _OR_A_PIPE]
Files = Annotated[list[Path], _OR_A_PIPE]
Output = Annotated[
    File,
    Parameter(
        name=("--output", "-o"),
        help="The model, in our format, or for back-off n-grams as ARPA if named .arpa. It is "
        "compressed if .gz, .bz2 or .xz follows.",
    ),
]
TextOutput = Annotated[
    File, Parameter(name=("--output", "-o"), help="The file to write, or - for standard output.")
]
STANDARD_OUTPUT = Path(STANDARD_STREAM)
Compact = Annotated[
    bool, Parameter(help="Write the small form, in which n-grams' costs are rounded to 8 bits.")
]
Texts = Annotated[
    Files,
    Parameter(
        help="A sentence on each line, and a blank line between documents; plain or compressed."
    ),
]
Cutoffs = Annotated[
    list[int] | None, Parameter(name=("--cutoffs", "--prune"), consume_multiple=True)
]
Weights = Annotated[list[float] | None, Parameter(consume_multiple=True)]
Vocab = Annotated[
    Path | None,
    Parameter(
        help="A file of the words to know, or Kaldi's words.txt. By default, all of the text's."
    ),
]
VocabSize = Annotated[int | None, Parameter(help="Know only this many of the commonest words.")]


def chosen_vocabulary(vocab: Path | None, vocab_size: int | None) -> Path | int | None:
    """The library's one argument for the two options."""
    if vocab and vocab_size is not None:
        raise InputError("give either --vocab or --vocab-size")
    return vocab or vocab_size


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
        Make a word of each Chinese or Japanese character (cjk), or of every character (all); or cut
        Chinese into words.
    spoken
        Turn prose into what is said: spell out numbers, money, dates, units and abbreviations, and
        drop punctuation and markup.
    language
        The language of --spoken, such as de. Beyond English, only numbers are spelled out.
    """

    split_sentences: bool = False
    normalise: Annotated[bool, Parameter(name=("--normalise", "--normalize"))] = False
    case: Literal["keep", "lower", "upper"] = "keep"
    characters: Literal["none", "cjk", "all", "chinese-words"] = "none"
    spoken: bool = False
    language: str = "en"

    def read(
        self,
        paths: Path | list[Path],
        vocabulary: Path | int | None = None,
        memory: str | None = None,
    ) -> "Text":
        """The text of one file or of several."""
        from ... import lm

        return lm.read_text(paths, vocabulary, memory=memory, **asdict(self))

    def read_optional(self, path: Path | None) -> "Text | None":
        """The text of an option such as --dev, if it was given."""
        return self.read(path) if path else None

    def warn_if_given(self) -> None:
        """For a run that reads no text."""
        given = [name for name, value in vars(self).items() if value != getattr(AS_IT_IS, name)]
        for name in given:
            warn(f"no text is read, so --{name.replace('_', '-')} has no effect")


AS_IT_IS = Reading()


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Training:
    """The options of every command that trains on text."""

    output: Output
    vocab: Vocab = None
    vocab_size: VocabSize = None
    compact: Compact = False
    reading: Reading = AS_IT_IS
    jobs: Jobs = None
    cluster: Cluster = None

    @property
    def vocabulary(self) -> Path | int | None:
        """The `vocabulary` argument of the library's trainers."""
        return chosen_vocabulary(self.vocab, self.vocab_size)

    def begin(self, dev: Path | None = None, *, is_backoff: bool = False) -> "Text | None":
        """Check the output's name, join the cluster, and read the dev text.

        A fault in any of them should not wait until the training text has been read.
        """
        check_model_output(self.output, self.compact, is_backoff=is_backoff)
        join(self.cluster)
        return self.reading.read_optional(dev)

    def read(self, text: list[Path], memory: str | None = None) -> "Text":
        """The training text, over the chosen vocabulary."""
        return self.reading.read(text, self.vocabulary, memory)

    def save(self, model: "LanguageModel") -> None:
        """Write the model to the output."""
        save_model(model, self.output, self.compact, self.jobs)


@Parameter(name="*", group="Word classes")
@dataclass(frozen=True)
class Classes:
    """Where a class model's classes come from."""

    classes: Annotated[
        str | None,
        Parameter(
            help="How many to find by exchange clustering (300), or a file of `word class` lines."
        ),
    ] = None
    tagged: Annotated[
        Path | None,
        Parameter(help="Text written as word/TAG: a word's class is its commonest tag."),
    ] = None

    def chosen(self) -> "int | WordClasses":
        """The `classes` argument of the library's trainers."""
        from ...lm import WordClasses

        if self.classes and self.tagged:
            raise InputError("give either --classes or --tagged")
        if self.tagged:
            return WordClasses.from_tagged(self.tagged)
        if not self.classes:
            return _DEFAULT_CLASSES
        return int(self.classes) if self.classes.isdecimal() else WordClasses.read(self.classes)


CLUSTERED = Classes()


def check_model_output(output: Path, compact: bool = False, *, is_backoff: bool = False) -> None:
    """Refuse, before the work, a name under which `lm.save` would refuse the result."""
    from ...lm.storage import names_arpa

    if not names_arpa(output):
        return
    remedy = "choose a name such as model.lm"
    if not is_backoff:
        raise InputError(f"only back-off n-grams can be written as ARPA; {remedy}", output)
    if compact:
        raise InputError(f"an ARPA file cannot be compact; {remedy}", output)


def load_models(
    paths: Sequence[Path],
    *,
    jobs: int | None,
    device: str | None = None,
    verify: bool = False,
    output: Path | None = None,
    compact: bool = False,
) -> list["LanguageModel"]:
    """Open a command's models. `output` is for a model of the same kind, or a mixture of them."""
    from ... import lm

    if output:
        check_model_output(output, compact, is_backoff=True)
    models = [lm.load(path, verify=verify, device=device, jobs=jobs) for path in paths]
    if device and not any(model.is_costly for model in models):
        warn("no model is neural, so --device has no effect")
    if output:
        from ...lm.ngram.merging import is_backoff_model

        check_model_output(output, compact, is_backoff=all(map(is_backoff_model, models)))
    return models


def save_model(
    model: "LanguageModel", output: Path, compact: bool = False, jobs: int | None = None
) -> None:
    """Write a model, and say on standard error what it is."""
    from ... import lm
    from ...lm.protocol import summary

    lm.save(model, output, compact=compact, jobs=jobs)
    announce(f"{output}: {summary(model)}")


def can_print_figures(output: Path, json: bool) -> bool:
    """Whether standard output is free, which it is not if the model goes there."""
    if output == STANDARD_OUTPUT and json:
        warn("the model goes to standard output, so --json has no effect")
    return output != STANDARD_OUTPUT
