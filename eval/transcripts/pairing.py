"""Putting each reference beside its hypothesis: by id, by line, or by file, channel and time."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ...core.errors import InputError, counted, some
from .segmenting import at_common_pauses, by_segment
from .sources import Source
from .timed import IGNORED, Channel, Mark, Segment, filled

_Value = TypeVar("_Value")


@dataclass
class Pairs:
    """Utterances in the order in which they are scored."""

    ids: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    hypotheses: list[str] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    """Where each utterance is, if the reference has times."""
    reference_marks: list[Mark] = field(default_factory=list)
    """For a ctm file, the mark of each token of the texts."""
    hypothesis_marks: list[Mark] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """Utterances or channels that only the reference has."""
    extra: list[str] = field(default_factory=list)
    """Those that only the hypothesis has."""

    def add(self, id: str, reference: str | list[Mark], hypothesis: str | list[Mark]) -> None:
        self.ids.append(id)
        for side, texts, marks in (
            (reference, self.references, self.reference_marks),
            (hypothesis, self.hypotheses, self.hypothesis_marks),
        ):
            own = [] if isinstance(side, str) else list(filled(side))
            texts.append(side if isinstance(side, str) else " ".join([mark.word for mark in own]))
            marks += own


def pair(reference: Source, hypothesis: Source, keep_missing: bool) -> Pairs:
    """A reference with no hypothesis is paired with an empty one, or else left out."""
    if not (reference.texts or reference.segments or reference.marks):
        raise InputError("has no utterances", reference.name)
    formats = {reference.format, hypothesis.format}
    if hypothesis.format == "stm":
        raise InputError(
            "an stm file can only be the reference, which comes first", hypothesis.name
        )
    if "lines" in formats:
        _check_lines(reference, hypothesis)
    if reference.format == "stm" and hypothesis.texts:
        raise InputError(
            f"has no times, so it cannot be scored against stm; use ctm for {reference.name}",
            hypothesis.name,
        )
    if reference.format == "stm" or formats == {"ctm"}:
        return _by_time(reference, hypothesis, keep_missing)
    return _by_id(reference, hypothesis, keep_missing)


def _check_lines(reference: Source, hypothesis: Source) -> None:
    if reference.format != hypothesis.format:
        raise InputError("only one side has ids: give ids for both, or lists for both")
    if len(reference.texts) != len(hypothesis.texts):
        lengths = counted(len(hypothesis.texts), "line"), counted(len(reference.texts), "line")
        raise InputError(
            f"has {lengths[0]}, but {reference.name} has {lengths[1]}", hypothesis.name
        )


def _by_id(reference: Source, hypothesis: Source, keep_missing: bool) -> Pairs:
    said = _utterances(reference)
    heard = _renamed(_utterances(hypothesis), said)
    pairs = Pairs(
        missing=[id for id in said if id not in heard], extra=[id for id in heard if id not in said]
    )
    _check_overlap(list(said), list(heard), pairs, reference, hypothesis)
    ids = [id for id in said if keep_missing or id in heard]
    if not (reference.marks or hypothesis.marks):
        references = [reference.texts[id] for id in ids]
        return replace(
            pairs, ids=ids, references=references, hypotheses=[str(heard.get(id, "")) for id in ids]
        )
    for id in ids:
        pairs.add(id, said[id], heard.get(id, ""))
    return pairs


def _utterances(source: Source) -> Mapping[str, str | list[Mark]]:
    """Against a reference without times, a ctm file's "file" is the utterance."""
    if twice := [
        file for file, count in Counter(file for file, _ in source.marks).items() if count > 1
    ]:
        raise InputError(
            f"{some(twice)} has more than one channel, which needs an stm reference", source.name
        )
    return source.texts or {file: marks for (file, _), marks in source.marks.items()}


def _renamed(heard: Mapping[str, _Value], ids: Collection[str]) -> Mapping[str, _Value]:
    """With the reference's ids in place of those that differ from them only in case."""
    strangers = [id for id in heard if id not in ids]
    if not strangers:
        return heard
    unmatched = {id.casefold(): id for id in ids if id not in heard}
    names = {id: unmatched.pop(id.casefold(), id) for id in strangers}
    return {names.get(id, id): value for id, value in heard.items()}


def _by_time(reference: Source, hypothesis: Source, keep_missing: bool) -> Pairs:
    said = {_name(channel): channel for channel in reference.segments or reference.marks}
    heard = _renamed({_name(channel): marks for channel, marks in hypothesis.marks.items()}, said)
    pairs = Pairs(
        missing=[id for id in said if id not in heard], extra=[id for id in heard if id not in said]
    )
    _check_overlap(list(said), list(heard), pairs, reference, hypothesis)
    numbers: Counter[str] = Counter()
    for name, channel in said.items():
        if not (keep_missing or name in heard):
            continue
        marks = heard.get(name, [])
        if segments := reference.segments.get(channel):
            for segment, share in zip(segments, by_segment(segments, marks), strict=True):
                if not IGNORED.search(segment.text):
                    pairs.add(
                        f"{segment.speaker}-{numbers[segment.speaker]:03d}", segment.text, share
                    )
                    pairs.segments.append(segment)
                    numbers[segment.speaker] += 1
        else:
            for number, piece in enumerate(at_common_pauses(reference.marks[channel], marks)):
                pairs.add(f"{'-'.join(channel)}-{number:04d}", *piece)
                pairs.segments.append(Segment(channel, "-".join(channel), 0.0, 0.0, "", ""))
    return pairs


def _name(channel: Channel) -> str:
    return " ".join(channel)


def _check_overlap(
    said: list[str], heard: list[str], pairs: Pairs, reference: Source, hypothesis: Source
) -> None:
    if heard and len(pairs.extra) == len(heard):
        cause = f"has no id in common with {reference.name}: it has {some(heard, 2)}, where that has {some(said, 2)}"
        hint = (
            ". If the files have no ids, use --lines"
            if reference.format == hypothesis.format == "text"
            else ""
        )
        raise InputError(cause + hint, hypothesis.name)
