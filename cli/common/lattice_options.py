"""The options of every command that reads lattices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter, Token

from ...core.errors import InputError, Skipped, warn
from ...core.io.files import plain_suffix, refuse_overwriting
from .options import report_skipped

if TYPE_CHECKING:
    from ...lattices import Lattice


def _named_file(_: type, tokens: Sequence[Token]) -> str:
    """Kaldi's users write `ark,t:FILE` for any output."""
    from ...lattices.formats import places

    place = places.output(tokens[-1].value)
    if place.scp:
        raise InputError("an scp file is written only for lattices")
    return place.path


File = Annotated[
    str,
    Parameter(
        name=("--output", "-o"),
        converter=_named_file,
        allow_leading_hyphen=True,
        help="The file to write.",
    ),
]
Lattices = Annotated[
    str,
    Parameter(
        allow_leading_hyphen=True,
        help="Ours, Kaldi's, SLF, OpenFst text or N-best lists: a file, a folder, ark:..., scp:... or - for a pipe.",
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
        converter=_named_file,
        allow_leading_hyphen=True,
        help="Where to write the words: trn if named .trn, ctm if .ctm, else Kaldi text. By default, standard output.",
    ),
]
To = Annotated[
    Literal[
        "native", "kaldi", "kaldi-text", "kaldi-plain", "kaldi-plain-text", "slf", "fst", "nbest"
    ]
    | None,
    Parameter(
        help="The format to write. By default it is told from the name: .ark, .txt, .slf, .fst, .nbest, or ours."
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

    def read(self, names: str | Sequence[str], *, alignments: bool = False) -> Iterator["Lattice"]:
        from ...core.runtime.progress import track
        from ...lattices import read
        from ...lattices.batch import Stream, batches_of

        if not names:
            raise InputError("name the lattices to read")
        lattices = read(
            names,
            words=self.words,
            lm_scale=self.lm_scale,
            word_penalty=self.word_penalty,
            frame_shift=self.frame_shift,
            word_aligned=self.word_aligned or None,
            skip_words=None
            if self.skip_words is None
            else self.skip_words.replace(",", " ").split(),
            slf_dialect=self.slf_dialect,
            alignments=alignments,
            on_skip=self.skipped.append,
        )
        return Stream(track(batches_of(lattices), "Batches of lattices"))

    def weighed(
        self, names: str | Sequence[str], *, alignments: bool = False
    ) -> Iterator["Lattice"]:
        """`read` for a command whose result depends on the LM scale, which Kaldi's lattices do not store."""
        from ...lattices.batch import Batch, Stream, batches_of

        def checked(batches: Iterator[Batch]) -> Iterator[Batch]:
            settled = self.lm_scale is not None
            for batch in batches:
                graph = batch.graph
                if (
                    not (settled or graph.lm_apart)
                    and graph.scales.lm_scale == 1
                    and graph.acoustic.any()
                ):
                    settled = True
                    warn(
                        "Kaldi's lattices store no LM scale, so it is 1; give --lm-scale, which is usually 7 to 17"
                    )
                yield batch

        return Stream(checked(batches_of(self.read(names, alignments=alignments))))

    def protect(
        self, names: str | Sequence[str], *outputs: str | None, also: Sequence[str | None] = ()
    ) -> None:
        """Refuse outputs that name an input or each other."""
        from ...lattices.formats import places

        places_written = [places.output(name) for name in outputs if name is not None]
        files = [file for place in places_written for file in (place.path, place.scp)]
        if files.count("-") > 1:
            raise InputError("only one output can go to standard output")
        given = [names] if isinstance(names, str) else names
        inputs = places.every_input(names)
        refuse_overwriting([*given, *inputs, self.words, *also], files)
        refuse_overwriting(
            {Path(name).parent for name in inputs if plain_suffix(name) in (".slf", ".fst")}, files
        )

    def status(self) -> int:
        return report_skipped(self.skipped)


Mbr = Annotated[
    bool | None,
    Parameter(
        negative="--no-mbr",
        help="Take the words of least expected errors. By default, only a stack does.",
    ),
]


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
            help="Subtract its true scores, not the cheapest back-off path: for lattices rescored before."
        ),
    ] = False
    graph_cost: Annotated[
        Literal["add", "replace"] | None,
        Parameter(
            help="Without the old model: add the new one to Kaldi's graph cost, or replace all of that."
        ),
    ] = None
    recordings: Annotated[
        str | None,
        Parameter(
            help="For models that look beyond the utterance: `utterance recording` lines in the order spoken, Kaldi's "
            "segments, or a corpus folder. Our own lattices know theirs, and so do LibriSpeech's ids."
        ),
    ] = None
    unk_penalty: Annotated[
        float, Parameter(help="What a word that the model lacks costs beyond <unk>.")
    ] = 10.0
    beam: Annotated[
        float | None,
        Parameter(
            help="Keep histories apart only on paths this near the best. By default none, or 7 if unbounded."
        ),
    ] = None
    max_states: Annotated[
        int | None,
        Parameter(
            help="The most histories at one node. By default 1000, or 512 if they are unbounded."
        ),
    ] = None

    @property
    def inputs(self) -> tuple[str | None, ...]:
        return self.old_lm, self.recordings

    def arguments(self, reading: Reading) -> dict[str, Any]:
        """For `lattices.rescore`."""
        from ... import lattices

        old_lm = None if self.old_lm is None else lattices.load_old_lm(self.old_lm, reading.words)
        recordings = None if self.recordings is None else lattices.read_recordings(self.recordings)
        return vars(self) | {"old_lm": old_lm, "recordings": recordings}
