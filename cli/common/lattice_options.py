"""The options of every command that reads, rescores or writes lattices."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter, Token

from ...core.errors import InputError, Skipped, warn
from ...lattices.formats import table
from .options import report_skipped

if TYPE_CHECKING:
    from ...lattices import KaldiModel, Lattice
    from ...lattices.formats.input import Reader

    FormatName = str
else:
    FormatName = Literal[tuple(table.writable_formats())]

NO_KALDI_MODEL = "no final.mdl lies in the lattices' folder or above it; name it with --kaldi-model"


def shows_times(hyp: str | None = None, output: str | None = None, to: str | None = None) -> bool:
    """Whether a file of words, or one of lattices in the format `to`, has the times of words."""
    from ...lattices.formats.output import format_to_write
    from ...lattices.formats.places import hypothesis_format

    is_ctm = hyp is not None and hypothesis_format(hyp) == "ctm"
    return is_ctm or (output is not None and format_to_write(output, to).name == "slf")


def _text_file(_: type, tokens: Sequence[Token]) -> str:
    from ...lattices.formats import places

    return places.text_output(tokens[-1].value)


def _transcript_file(hint: type, tokens: Sequence[Token]) -> str:
    """A new file's name is checked here, so that a refusal does not wait for the models to load.

    A file that exists may be an input, which matters more. Its name is checked by the writer.
    """
    from ...lattices.formats import places

    path = _text_file(hint, tokens)
    if not os.path.lexists(path):
        places.hypothesis_format(path)
    return path


File = Annotated[
    str,
    Parameter(
        name=("--output", "-o"),
        converter=_text_file,
        allow_leading_hyphen=True,
        help="The file to write.",
    ),
]
Lattices = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help=f"Lattices ({table.readable_formats()}): a file, a folder, ark:..., scp:... or - for "
        "a pipe.",
    ),
]
Output = Annotated[
    str | None,
    Parameter(
        name=("--output", "-o"), allow_leading_hyphen=True, help="Where to write the lattices."
    ),
]
Hypotheses = Annotated[
    str | None,
    Parameter(
        name="--hyp",
        converter=_transcript_file,
        allow_leading_hyphen=True,
        help="Where to write the words: trn if named .trn, ctm if .ctm, else Kaldi text. By "
        "default, standard output.",
    ),
]
To = Annotated[
    FormatName | None,
    Parameter(
        help="The format to write. By default it is told from the name "
        f"({', '.join(table.formats_by_suffix())}), or else it is ours."
    ),
]
Segments = Annotated[
    str | None,
    Parameter(
        help="Kaldi's segments file or data folder, for a ctm in the recordings' times. A "
        "reco2file_and_channel there gives their files and channels."
    ),
]
Mbr = Annotated[
    bool | None,
    Parameter(
        negative="--no-mbr",
        help="Take the words of least expected errors. By default, only a stack does.",
    ),
]


@Parameter(name="*", group="Reading lattices")
@dataclass
class Reading:
    words: Annotated[
        str | None, Parameter(help="Kaldi's words.txt, to read or write its lattices.")
    ] = None
    lm_scale: Annotated[
        float | None, Parameter(help="Kaldi's LM weight. By default the lattices' own, or 1.")
    ] = None
    word_penalty: Annotated[
        float | None, Parameter(help="Cost of a word. By default the lattices' own, or 0.")
    ] = None
    frame_shift: Annotated[float | None, Parameter(help="Seconds in a frame, if not 0.01.")] = None
    word_aligned: Annotated[bool, Parameter(help="Each arc spans exactly its word.")] = False
    kaldi_model: Annotated[
        str | None,
        Parameter(
            help="Kaldi's final.mdl, to align words as lattice-align-words does. For output with "
            "times, it is looked for in the lattices' folder and the one above."
        ),
    ] = None
    word_boundary: Annotated[
        str | None,
        Parameter(
            help="Its word_boundary.int or align_lexicon.int, if not in the experiment's usual "
            "places."
        ),
    ] = None
    kaldi_alignments: Annotated[
        str | None,
        Parameter(help="A folder of its ali.*.gz, to learn phone durations for rescoring from."),
    ] = None
    skip_words: Annotated[
        str | None,
        Parameter(
            help="Fillers, separated by commas. By default, words like !SIL, <sil> and [noise]."
        ),
    ] = None
    slf_dialect: Annotated[
        Literal["htk", "pocketsphinx", "sphinx4"] | None,
        Parameter(help="Whose SLF this is, if not as it looks."),
    ] = None
    skipped: Annotated[list[Skipped], Parameter(parse=False)] = field(
        default_factory=list, init=False
    )

    def __post_init__(self) -> None:
        self._readers: list[Reader] = []

    def read(
        self,
        names: str | Sequence[str],
        *,
        alignments: bool = False,
        times: bool = False,
        jobs: int | None = None,
    ) -> Iterator["Lattice"]:
        """The lattices, with a bar of progress. Those that are left out go into `skipped`.

        `alignments` and `times` say whether the result needs transition ids, and words' times.
        """
        from ...core.runtime.progress import track
        from ...lattices import read
        from ...lattices.batch import Stream

        if not names:
            raise InputError("name the lattices to read")
        fillers = None if self.skip_words is None else self.skip_words.replace(",", " ").split()
        model = self.model_of(names, times=times)
        reader = read(
            names,
            words=self.words,
            lm_scale=self.lm_scale,
            word_penalty=self.word_penalty,
            frame_shift=self.frame_shift,
            word_aligned=self.word_aligned or None,
            skip_words=fillers,
            slf_dialect=self.slf_dialect,
            alignments=alignments,
            on_skip=self.skipped.append,
            kaldi_model=model,
            jobs=jobs,
        )
        self._readers.append(reader)
        lattices = Stream(track(reader.batches(), "Batches of lattices"))
        if model is None or self.kaldi_alignments is None:
            return lattices
        from ...decoder import with_kaldi_durations

        return with_kaldi_durations(lattices, model, self.kaldi_alignments)

    def model_of(self, names: str | Sequence[str], *, times: bool) -> "KaldiModel | None":
        """The Kaldi model that was named. If `times` or an option needs one, it is looked for."""
        from ...lattices import KaldiModel

        if self.kaldi_model is not None:
            return KaldiModel(self.kaldi_model, self.word_boundary, words=self.words)
        is_needed = self.word_boundary is not None or self.kaldi_alignments is not None
        if not (times or is_needed):
            return None
        model = KaldiModel.find(names, self.word_boundary, words=self.words)
        if model is None and is_needed:
            raise InputError(NO_KALDI_MODEL)
        return model

    def find_alignments(self, names: Sequence[str]) -> None:
        """Take those in the folder of the lattices' Kaldi model, if there are any."""
        from ...lattices.kaldi.experiment import alignment_files

        model = self.model_of(names, times=True)
        if model is not None and alignment_files(model.path.parent):
            self.kaldi_alignments = os.fspath(model.path.parent)

    def weighed(
        self,
        names: str | Sequence[str],
        *,
        alignments: bool = False,
        times: bool = False,
        jobs: int | None = None,
    ) -> Iterator["Lattice"]:
        """`read` for a result that depends on the LM scale, which Kaldi's lattices do not store."""
        from ...lattices.formats.input import warning_of_missing_scale

        lattices = self.read(names, alignments=alignments, times=times, jobs=jobs)
        return warning_of_missing_scale(lattices) if self.lm_scale is None else lattices

    def warn_of_unused_words(self, *written: table.Format) -> None:
        """Call this at the end of a command that takes `--words` only for its lattices."""
        formats = [*written, *(format for reader in self._readers for format in reader.formats)]
        if self.words and not any(format.numbers_words for format in formats):
            warn("--words has no effect, since these formats hold words and not numbers")

    def status(self) -> int:
        """List the utterances that were left out, and return the exit status."""
        return report_skipped(self.skipped)


@Parameter(name="*", group="Rescoring")
@dataclass
class Rescoring:
    old_lm: Annotated[
        str | None,
        Parameter(help="For Kaldi's lattices, the first pass's model: ARPA, ours or G.fst."),
    ] = None
    exact_old_lm: Annotated[
        bool,
        Parameter(
            help="Subtract its true scores, not the cheapest back-off path: for lattices rescored "
            "before."
        ),
    ] = False
    graph_cost: Annotated[
        Literal["add", "replace"] | None,
        Parameter(
            help="Without the old model: add the new one to Kaldi's graph cost, or replace all of "
            "that."
        ),
    ] = None
    recordings: Annotated[
        str | None,
        Parameter(
            help="For models that look beyond the utterance: `utterance recording` lines in the "
            "order spoken, Kaldi's segments, or a corpus folder. Our own lattices know theirs, and "
            "so do LibriSpeech's ids."
        ),
    ] = None
    unk_penalty: Annotated[
        float, Parameter(help="What a word that the model lacks costs beyond <unk>.")
    ] = 10.0
    beam: Annotated[
        float | None,
        Parameter(
            help="Keep histories apart only on paths this near the best. By default none, or 7 if "
            "unbounded."
        ),
    ] = None
    max_states: Annotated[
        int | None,
        Parameter(
            help="The most histories at one node. By default 1000, or 512 if they are unbounded."
        ),
    ] = None

    def arguments(self, reading: Reading) -> dict[str, Any]:
        """The keyword arguments for `lattices.rescore`, with the files that they name loaded."""
        from ... import lattices

        old_lm = None if self.old_lm is None else lattices.load_old_lm(self.old_lm, reading.words)
        recordings = None if self.recordings is None else lattices.read_recordings(self.recordings)
        return vars(self) | {"old_lm": old_lm, "recordings": recordings}
