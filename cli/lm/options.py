"""What the commands for language models share."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import CycloptsError, Parameter

from ...core.errors import InputError
from ...core.io.files import STANDARD_STREAM, plain_suffix, refuse_overwriting
from ...core.runtime.progress import announce
from ..common.options import Cluster, Jobs, join

if TYPE_CHECKING:
    from ...lm import LanguageModel, Text, WordClasses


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
        Make a word of each Chinese or Japanese character (cjk), or of every character (all); or cut Chinese into words.
    """

    split_sentences: bool = False
    normalise: Annotated[bool, Parameter(name=("--normalise", "--normalize"))] = False
    case: Literal["keep", "lower", "upper"] = "keep"
    characters: Literal["none", "cjk", "all", "chinese-words"] = "none"

    def read(
        self, paths: list[Path], vocabulary: Path | int | None = None, memory: str | None = None
    ) -> "Text":
        from ... import lm

        return lm.read_text(paths, vocabulary, memory=memory, **asdict(self))

    def read_dev(self, path: Path | None) -> "Text | None":
        return self.read([path]) if path else None


AS_IT_IS = Reading()


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Training:
    output: Output
    vocab: Annotated[
        Path | None,
        Parameter(help="A file of the words to know. By default, every word of the text."),
    ] = None
    vocab_size: Annotated[
        int | None, Parameter(help="Know only this many of the commonest words.")
    ] = None
    compact: Compact = False
    reading: Reading = AS_IT_IS
    jobs: Jobs = None
    cluster: Cluster = None

    @property
    def vocabulary(self) -> Path | int | None:
        if self.vocab and self.vocab_size is not None:
            raise InputError("give either --vocab or --vocab-size")
        return self.vocab or self.vocab_size

    def begin(
        self, text: Sequence[Path], dev: Path | None, *other_inputs: Path | None, arpa: bool = False
    ) -> "Text | None":
        """Refuse an output that names an input, and read the dev text, whose faults should not wait for the rest."""
        refuse_overwriting([*text, self.vocab, dev, *other_inputs], [self.output])
        if not arpa and (
            plain_suffix(self.output) == ".arpa" or str(self.output) == STANDARD_STREAM
        ):
            raise InputError(
                "only back-off n-grams can be written as ARPA; choose a name such as model.lm",
                self.output,
            )
        join(self.cluster)
        return self.reading.read_dev(dev)

    def read(self, text: list[Path], memory: str | None = None) -> "Text":
        return self.reading.read(text, self.vocabulary, memory)

    def save(self, model: "LanguageModel") -> None:
        save_model(model, self.output, self.compact, self.jobs)


@Parameter(name="*", group="Word classes")
@dataclass(frozen=True)
class Classes:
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

    @property
    def file(self) -> Path | None:
        return Path(self.classes) if self.classes and not self.classes.isdecimal() else self.tagged

    def chosen(self) -> "int | WordClasses":
        from ...lm import WordClasses

        if self.classes and self.tagged:
            raise InputError("give either --classes or --tagged")
        if self.file is None:
            return int(self.classes or 300)
        return WordClasses.from_tagged(self.file) if self.tagged else WordClasses.read(self.file)


CLUSTERED = Classes()


def save_model(
    model: "LanguageModel", output: Path, compact: bool = False, jobs: int | None = None
) -> None:
    from ... import lm

    lm.save(model, output, compact=compact, jobs=jobs)
    announce(f"{output}: {repr(model).strip('<>')}")
