"""Best paths as transcripts: trn, ctm or Kaldi text.

Plain words are chosen for a whole batch at once. The confidences of a ctm, and rewritten words, are
worked out for one lattice at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from typing import IO

from ...core.errors import StrPath, warn
from ...core.io.files import open_output
from ..algorithms.confidence import timed_words
from ..algorithms.sausages import confusion_network, mbr_words
from ..batch import Batch, batches_of
from ..kaldi.ctm import CtmWriter
from ..lattice import Lattice, TimedWord, times_of
from ..transcripts import DeferredStream, Transcripts, transcripts_of
from .places import HypothesisFormat, hypothesis_format, text_output
from .writing import one_field

Rewrite = Callable[[Sequence[TimedWord]], Sequence[TimedWord]]
Rewrites = Rewrite | Mapping[str, Rewrite]
"""One for all lattices, or one for each id that has any."""


def write_hypotheses(
    path: StrPath,
    lattices: Iterable[Lattice],
    *,
    mbr: bool = False,
    ctm: bool = False,
    rewrite: Rewrites | None = None,
    segments: StrPath | None = None,
) -> None:
    """Write the best words of each lattice, without fillers and `<unk>`.

    Args:
        path: The file, or "-" for standard output. It is sclite's trn if it is named `.trn`, ctm
            if `.ctm`, and else Kaldi text, with the id first on each line.
        lattices: They are taken as they come, so a stream need not fit in memory.
        mbr: Take the words of least expected errors, and not those of the best path.
        ctm: Write ctm, with times and confidences, whatever the name.
        rewrite: Changes each lattice's timed words before they are written, as
            `decoder.WrittenForms.restore` does. A mapping gives one such function for each id.
        segments: Kaldi's `segments` file or data folder. A ctm then has the recordings' names and
            times, in order. A `reco2file_and_channel` beside it gives their files and channels.

    Raises:
        InputError: The name promises another format, such as `.json`, or a ctm is asked of a
            lattice without times.

    Example:
        >>> from relattice import core, lattices
        >>> core.write_lines("a-1.fst", ["0 1 good 0.5", "0 1 could 2.0", "1 2 day", "2"])
        >>> lattices.write_hypotheses("best.trn", lattices.read("a-1.fst"))
        >>> list(core.read_lines("best.trn"))
        [(1, 'good day (a-1)')]
    """
    path = text_output(path)
    format = "ctm" if ctm else hypothesis_format(path)
    is_plain = format != "ctm" and rewrite is None and segments is None
    with open_output(path) as file:
        if is_plain and isinstance(lattices, DeferredStream):
            file.writelines(_lines(each, format) for each in lattices.transcripts(mbr))
            return
        for _ in transcribing(file, format, batches_of(lattices), mbr, rewrite, segments):
            pass


def chosen_words(lattice: Lattice, *, mbr: bool = False) -> tuple[str, ...]:
    """The transcript of one lattice.

    Args:
        lattice: It is weighed at its own scales.
        mbr: Take the words of least expected errors, and not those of the best path.

    Returns:
        The words, without fillers and `<unk>`.
    """
    return mbr_words(lattice) if mbr else lattice.best_path().words


def text_line(id: str, text: str, format: HypothesisFormat) -> str:
    """One utterance's line of trn or of Kaldi text, with its ending."""
    line = f"{text} ({id})" if format == "trn" else f"{one_field(id)} {text}"
    return line.strip(" ") + "\n"


def transcribing(
    file: IO[bytes],
    format: HypothesisFormat,
    batches: Iterable[Batch],
    mbr: bool = False,
    rewrite: Rewrites | None = None,
    segments: StrPath | None = None,
) -> Iterator[Batch]:
    """The batches, each passed on once its transcripts are written."""
    if segments is not None and format != "ctm":
        warn("--segments has no effect, since no ctm is written")
    ctm = CtmWriter(file, segments if format == "ctm" else None)
    has_warned = False
    for batch in batches:
        if format == "ctm":
            timed = [_ctm_words(lattice, mbr, rewrite) for lattice in batch]
            if not batch.graph.word_aligned and not has_warned:
                has_warned = True
                warn(
                    "these lattices are not known to be word-aligned, so the ctm's times may be "
                    "off. Give Kaldi's final.mdl with --kaldi-model, or --word-aligned if they are"
                )
            for id, words in zip(batch.ids, timed, strict=True):
                ctm.add(id, words)
        else:
            file.write(_lines(_transcripts(batch, mbr, rewrite), format))
        yield batch
    ctm.finish()
    file.flush()  # a full disk must show before any output of this run replaces an earlier one


def _rewritten(
    id: str, words: Sequence[TimedWord], rewrite: Rewrites | None
) -> Sequence[TimedWord]:
    own = rewrite.get(id) if isinstance(rewrite, Mapping) else rewrite
    return words if own is None else own(words)


def _transcripts(batch: Batch, mbr: bool, rewrite: Rewrites | None) -> Transcripts:
    if rewrite is None:
        return transcripts_of(batch, mbr)
    rewritten = (_rewritten(each.id, _words_with_any_times(each, mbr), rewrite) for each in batch)
    return Transcripts(batch.ids, [" ".join(word.word for word in words) for words in rewritten])


def _lines(transcripts: Transcripts, format: HypothesisFormat) -> bytes:
    """`text_line` for each, without a call for each unless an id needs care."""
    ids = list(transcripts.ids)
    if format == "trn" or " ".join(ids).split() != ids:
        return "".join(map(text_line, *transcripts, repeat(format))).encode()
    lines = "\n".join(map(" ".join, zip(*transcripts, strict=True))) + "\n"
    return lines.replace(" \n", "\n").encode()


def _words_with_any_times(lattice: Lattice, mbr: bool) -> Sequence[TimedWord]:
    """Times that are not those of the words would show false pauses, so they are all 0."""
    if lattice.times is None or not lattice.word_aligned:
        return [TimedWord(word, 0.0, 0.0) for word in chosen_words(lattice, mbr=mbr)]
    return confusion_network(lattice).timed_words if mbr else lattice.best_path().timed_words


def _ctm_words(lattice: Lattice, mbr: bool, rewrite: Rewrites | None) -> Sequence[TimedWord]:
    times_of(lattice)  # a confusion network would take missing times as 0
    words = confusion_network(lattice).timed_words if mbr else timed_words(lattice)
    return _rewritten(lattice.id, words, rewrite)
