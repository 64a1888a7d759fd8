"""Reading lattices of any format, which is told from the content.

Files stream a batch at a time, so memory does not grow with their length. The formats are listed
in `table.py`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import Any

from ...core.errors import InputError, Skipped, StrPath, warn
from ...core.io.files import open_input
from ...core.runtime.jobs import parallel_map, worker_count
from ..batch import Batch, Stream, batches_of
from ..kaldi.model import KaldiModel
from ..lattice import Lattice
from ..topsort import OnSkip
from . import lookalikes, places, table
from .fst.alignments import with_times
from .fst.symbols import Symbols
from .reading import Dialect, Draft, Part, ReadOptions, Source, Unparsed, finished

_MOST_PARSERS = 6
"""Each thread that parses holds blocks in memory, and parsing is a small part of any job."""


class Reader(Stream):
    """The iterator of lattices that `read` gives."""

    formats: set[table.Format]
    """Those of the files that have been opened so far."""


def read(
    path: StrPath | Iterable[StrPath],
    *,
    words: StrPath | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    frame_shift: float | None = None,
    word_aligned: bool | None = None,
    skip_words: Iterable[str] | None = None,
    slf_dialect: Dialect | None = None,
    alignments: bool = True,
    on_skip: OnSkip | None = None,
    kaldi_model: KaldiModel | StrPath | None = None,
    jobs: int | None = None,
) -> Reader:
    """Read lattices: ours, Kaldi's, HTK's SLF, OpenFst's or k2's text, or N-best lists in JSON.

    The format and any compression are told from the content.

    Args:
        path: One or more files, folders, patterns or Kaldi specifiers such as `scp:lat.scp`.
            "-" is standard input.
        words: Kaldi's words.txt. Without it, words that are stored as numbers stay numbers.
        lm_scale: The LM scale, in place of the files' own. Kaldi's store none, which means 1.
        word_penalty: The cost of a word, in place of the files' own.
        frame_shift: The seconds from one frame to the next, if not as stored or 0.01.
        word_aligned: Whether each arc spans exactly its word, which Kaldi's files do not say.
        skip_words: The fillers. By default they are words like `!SIL` and `[noise]`.
        slf_dialect: Whose SLF this is, should the guess be wrong: "htk", "pocketsphinx" or
            "sphinx4". They differ in what the word on a node means.
        alignments: Whether to keep Kaldi's transition ids. It is faster to do without.
        on_skip: Is given a `Skipped` for each lattice that is left out since it has no path. By
            default there is a warning.
        kaldi_model: The model that made Kaldi's lattices, or its `final.mdl`. Their words are then
            aligned, and they get its frame shift and keep their transition ids.
        jobs: The most threads that parse Kaldi's binary archives. By default, one for each core.

    Returns:
        The lattices in the order of the files, read a few at a time as they are asked for.

    Raises:
        InputError: A file is missing, damaged or not lattices. A fault is found when it is reached.

    Example:
        >>> from relattice import core, lattices
        >>> core.write_lines("a-1.fst", ["0 1 good 0.5", "0 1 could 2.0", "1 2 day", "2"])
        >>> [(each.id, each.best_path().words) for each in lattices.read("a-1.fst")]
        [('a-1', ('good', 'day'))]
    """
    if frame_shift is not None and not 0 < frame_shift < math.inf:
        raise InputError(f"the frame shift must be a positive number of seconds, not {frame_shift}")
    symbols = None if words is None else Symbols(words)
    if kaldi_model is not None and not isinstance(kaldi_model, KaldiModel):
        kaldi_model = KaldiModel(kaldi_model, words=words)
    alignments = alignments or kaldi_model is not None
    options = ReadOptions(symbols, on_skip or _warn_of, alignments, frame_shift, slf_dialect)
    scales = _given(lm_scale=lm_scale, word_penalty=word_penalty)
    fields = _given(
        frame_shift=frame_shift,
        word_aligned=word_aligned,
        skip_words=None if skip_words is None else tuple(skip_words),
    )
    formats: set[table.Format] = set()
    batches = _batched(_parts(places.input_files(path), options, formats.add), options, jobs)
    if kaldi_model is not None and frame_shift is None:
        batches = kaldi_model._with_frame_shift(batches)
    batches = _overridden(batches, scales, fields)
    if kaldi_model is not None:
        batches = batches_of(kaldi_model.align_words(Stream(batches)))
    reader = Reader(batches)
    reader.formats = formats
    return reader


def warning_of_missing_scale(lattices: Iterable[Lattice]) -> Iterator[Lattice]:
    """The same lattices, for work that depends on an LM scale which the user has not given."""

    def checked(batches: Iterator[Batch]) -> Iterator[Batch]:
        has_warned = False
        for batch in batches:
            graph = batch.graph
            lacks_scale = not graph.lm_apart and graph.scales.lm_scale == 1
            if lacks_scale and not has_warned and graph.acoustic.any():
                has_warned = True
                warn(
                    "Kaldi's lattices store no LM scale, so it is 1; "
                    "give --lm-scale, which is usually 7 to 17"
                )
            yield batch

    return Stream(checked(batches_of(lattices)))


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _warn_of(utterance: Skipped) -> None:
    warn(f"utterance {utterance.id} is left out: {utterance.reason}")


def _parts(
    paths: list[str], options: ReadOptions, on_format: Callable[[table.Format], object]
) -> Iterator[Part]:
    has_slf = False
    for path in paths:
        with open_input(path) as file:
            if len(paths) > 1 and not file.peek(1):  # as Kaldi leaves a job that decoded nothing
                options.on_skip(Skipped(path, "the file is empty"))
                continue
            source = Source(path, file, options)
            format = _format_of(source)
            on_format(format)
            has_slf = has_slf or format.name == "slf"
            yield from format.module.read(source)
    if options.slf_dialect and not has_slf:
        warn("--slf-dialect has no effect, since none of the lattices is in SLF")


def _format_of(source: Source) -> table.Format:
    for format in table.FORMATS:
        if format.module.matches(source):
            return format
    raise lookalikes.refusal(source)


def _batched(parts: Iterable[Any], options: ReadOptions, jobs: int | None) -> Iterator[Batch]:
    for kind, run in groupby(parts, type):
        if kind is Batch:
            yield from run
        elif kind is Unparsed:
            yield from _parsed(run, options.on_skip, jobs)
        elif kind is Draft:
            for batch in batches_of(finished(run, options.on_skip)):
                yield with_times(batch, keep_alignments=options.alignments)
        else:
            yield from batches_of(run)


def _parsed(blocks: Iterable[Unparsed], on_skip: OnSkip, jobs: int | None) -> Iterator[Batch]:
    """The lattices of the blocks, which are parsed on threads. Faults are raised in their turn."""

    def parse(block: Unparsed) -> list[Batch | Skipped | InputError]:
        found: list[Batch | Skipped | InputError] = []
        try:
            found.extend(block.contents)
        except InputError as error:
            found.append(error)
        return found

    read_errors: list[InputError] = []

    def readable_blocks() -> Iterator[Unparsed]:
        try:
            yield from blocks
        except InputError as error:
            read_errors.append(error)

    threads = min(worker_count(jobs), _MOST_PARSERS)
    parsed = chain.from_iterable(parallel_map(parse, readable_blocks(), threads))
    for found in chain(parsed, read_errors):
        if isinstance(found, InputError):
            raise found
        if isinstance(found, Skipped):
            on_skip(found)
        else:
            yield found


def _overridden(
    batches: Iterable[Batch], scales: dict[str, Any], fields: dict[str, Any]
) -> Iterator[Batch]:
    """The batches, with the caller's scales and fields in place of their own."""
    have_times = set()
    for batch in batches:
        have_times.add(batch.graph.times is not None)
        yield batch.with_fields(scales=replace(batch.graph.scales, **scales), **fields)
    if "frame_shift" in fields and have_times == {False}:
        warn("--frame-shift has no effect, since none of the lattices has times")
