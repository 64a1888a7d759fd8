"""Putting each reference beside its hypothesis: by id, by line, or by file, channel and time.

The two sides often come from different tools, which name and cut the same speech differently. If
the reference is stm, or both sides are ctm, they are joined by time; otherwise by id, allowing for
letter case and audio suffixes. What only one side has is listed in the result, so that the caller
can report it.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from ...core.errors import InputError, counted, some, warn
from ...core.word_forms import loose_key
from .contents import Source
from .matching import (
    channel_case_key,
    match_channels,
    match_names,
    side_key,
    without_audio_suffix,
    without_cut_number,
)
from .segmenting import at_common_pauses, by_segment
from .timed import IGNORED, Channel, CtmWord, Segment, with_empty_alternatives

_Name = TypeVar("_Name")
_Value = TypeVar("_Value")
_Words = str | list[CtmWord]

Resegment = Callable[[Sequence[Segment], Sequence[Segment]], list[str]]
"""Given both sides' segments of a channel, the hypothesis's text for each of the reference's."""


@dataclass
class Pairs:
    """Utterances in the order in which they are scored."""

    ids: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)
    hypotheses: list[str] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    """Where each utterance is, if the reference has times."""
    reference_ctm: list[CtmWord] = field(default_factory=list)
    """For a ctm file, the line behind each token of the texts."""
    hypothesis_ctm: list[CtmWord] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    """Utterances or channels that only the reference has."""
    extra: list[str] = field(default_factory=list)
    """Those that only the hypothesis has."""

    def add(self, id: str, reference: _Words, hypothesis: _Words) -> None:
        self.ids.append(id)
        self.references.append(_as_text(reference, self.reference_ctm))
        self.hypotheses.append(_as_text(hypothesis, self.hypothesis_ctm))


def pair(
    reference: Source, hypothesis: Source, keep_missing: bool, resegment: Resegment | None = None
) -> Pairs:
    """Each reference with its hypothesis.

    Args:
        reference: One side.
        hypothesis: The other.
        keep_missing: Pair a reference that has no hypothesis with an empty one, or leave it out.
        resegment: With this, a hypothesis may be cut otherwise than the reference, and may name its
            channels otherwise. Without it, each hypothesis is paired whole or not at all.
    """
    if reference.is_empty:
        raise InputError("has no utterances", reference.name)
    if (reference.format, hypothesis.format) == ("ctm", "stm"):
        cause = "against ctm, an stm file can only be the reference, which comes first"
        raise InputError(cause, hypothesis.name)
    if "lines" in (reference.format, hypothesis.format):
        _check_lines(reference, hypothesis)
    if resegment and reference.corpus:
        reference = _in_hypothesis_terms(reference, hypothesis)
    if reference.format == "stm" or reference.format == hypothesis.format == "ctm":
        return _by_time(reference, hypothesis, keep_missing, resegment)
    return _by_id(reference, hypothesis, keep_missing)


def warn_of_unpaired(pairs: Pairs, name: str, only_present: bool) -> None:
    """Say what only one side has. `name` is the hypothesis's."""
    noun = "channel" if pairs.segments else "utterance"
    if pairs.missing:
        missing = counted(len(pairs.missing), noun)
        fate = "left out, which may flatter the result" if only_present else "counted as deleted"
        warn(f"{name} lacks {missing} of the reference, {fate}: {some(pairs.missing)}")
    if pairs.extra:
        extra = counted(len(pairs.extra), noun)
        warn(f"{name} has {extra} that the reference lacks, not scored: {some(pairs.extra)}")


def _as_text(words: _Words, ctm_so_far: list[CtmWord]) -> str:
    """Words with times are also added to `ctm_so_far`."""
    if isinstance(words, str):
        return words
    words = list(with_empty_alternatives(words))
    ctm_so_far += words
    return " ".join([word.word for word in words])


def _check_lines(reference: Source, hypothesis: Source) -> None:
    if reference.format != hypothesis.format:
        raise InputError("only one side has ids: give ids for both, or lists for both")
    if len(reference.texts) != len(hypothesis.texts):
        found = counted(len(hypothesis.texts), "line")
        expected = counted(len(reference.texts), "line")
        raise InputError(f"has {found}, but {reference.name} has {expected}", hypothesis.name)


def _by_id(reference: Source, hypothesis: Source, keep_missing: bool) -> Pairs:
    references = _utterances(reference)
    hypotheses = _utterances(hypothesis)
    hypotheses = _renamed(hypotheses, _matching_ids(references, hypotheses, reference, hypothesis))
    pairs = _unpaired(references, hypotheses, reference, hypothesis)
    ids = [id for id in references if keep_missing or id in hypotheses]
    if reference.ctm_words or hypothesis.ctm_words:
        for id in ids:
            pairs.add(id, references[id], hypotheses.get(id, ""))
    else:
        pairs.ids = ids
        pairs.references = [str(references[id]) for id in ids]
        pairs.hypotheses = [str(hypotheses.get(id, "")) for id in ids]
    return pairs


def _utterances(source: Source) -> Mapping[str, _Words]:
    """Against a side without times, each file of a ctm or stm file is an utterance."""
    if source.ctm_words:
        channels = source.in_time_order().ctm_words
        return {source.id_of(channel): words for channel, words in channels.items()}
    return source.by_file() if source.segments else source.texts


def _matching_ids(
    ref_ids: Collection[str], hyp_ids: Collection[str], reference: Source, hypothesis: Source
) -> dict[str, str]:
    """The reference's id for each of the hypothesis's that is another form of it."""
    formats = {reference.format, hypothesis.format}
    if "recording" in formats and len(ref_ids) == len(hyp_ids) == 1:
        return dict(zip(hyp_ids, ref_ids, strict=True))
    rules: list[tuple[Callable[[str], object], Callable[[str], object]]] = [(loose_key, loose_key)]
    rules.append((without_audio_suffix, without_audio_suffix))
    if formats & {"ctm", "stm"}:
        rules.append((side_key, side_key))
    if hypothesis.format == "recogs":
        rules.append((str, without_cut_number))
    if reference.format == "recogs":
        rules.append((without_cut_number, str))
    return match_names(ref_ids, hyp_ids, rules)


def _renamed(
    values: Mapping[_Name, _Value], names: Mapping[_Name, _Name]
) -> Mapping[_Name, _Value]:
    if not names:
        return values
    return {names.get(name, name): value for name, value in values.items()}


def _unpaired(
    ref_ids: Collection[str], hyp_ids: Collection[str], reference: Source, hypothesis: Source
) -> Pairs:
    """No pairs yet, but the ids that only one side has. Sides that share none are refused."""
    missing = [id for id in ref_ids if id not in hyp_ids]
    extra = [id for id in hyp_ids if id not in ref_ids]
    if hyp_ids and len(extra) == len(hyp_ids):
        cause = (
            f"has no id in common with {reference.name}: "
            f"it has {some(hyp_ids, 2)}, where that has {some(ref_ids, 2)}"
        )
        if reference.format == hypothesis.format == "text":
            cause += ". If the files have no ids, use --lines"
        raise InputError(cause, hypothesis.name)
    return Pairs(missing=missing, extra=extra)


def _by_time(
    reference: Source, hypothesis: Source, keep_missing: bool, resegment: Resegment | None
) -> Pairs:
    channels = reference.segments or reference.ctm_words
    hypothesis = _on_reference_channels(hypothesis, reference, is_lenient=resegment is not None)
    hyp_channels = hypothesis.segments or hypothesis.ctm_words
    pairs = _unpaired(_names(channels), _names(hyp_channels), reference, hypothesis)
    utterances_by_speaker: Counter[str] = Counter()
    for channel in channels:
        if not (keep_missing or channel in hyp_channels):
            continue
        ctm_words = hypothesis.ctm_words.get(channel, [])
        if reference.format == "ctm":
            _add_pieces(pairs, channel, reference.ctm_words[channel], ctm_words)
            continue
        segments = reference.segments[channel]
        shares: Sequence[_Words]
        if resegment and channel in hypothesis.segments:
            shares = resegment(segments, hypothesis.segments[channel])
        else:
            shares = by_segment(segments, ctm_words)
        for place, segment in enumerate(segments):
            if IGNORED.search(segment.text):
                continue
            number = utterances_by_speaker[segment.speaker]
            utterances_by_speaker[segment.speaker] += 1
            pairs.add(segment.id or f"{segment.speaker}-{number:03d}", segment.text, shares[place])
            pairs.segments.append(segment)
    return pairs


def _add_pieces(
    pairs: Pairs, channel: Channel, reference: list[CtmWord], hypothesis: list[CtmWord]
) -> None:
    """A channel of a ctm reference has no segments, and counts as a speaker."""
    speaker = "-".join(channel)
    for number, piece in enumerate(at_common_pauses(reference, hypothesis)):
        pairs.add(f"{speaker}-{number:04d}", *piece)
        pairs.segments.append(Segment(channel, speaker, start=0.0, end=0.0, labels="", text=""))


def _names(channels: Collection[Channel]) -> Collection[str]:
    return dict.fromkeys(" ".join(channel).strip() for channel in channels)


def _on_reference_channels(hypothesis: Source, reference: Source, is_lenient: bool) -> Source:
    """The hypothesis with the reference's names for its channels, and its texts as segments."""
    channels = reference.segments or reference.ctm_words
    segments = hypothesis.segments or _whole_recordings(hypothesis, channels)
    own_channels = segments or hypothesis.ctm_words
    if is_lenient:
        names = match_channels(channels, own_channels)
    else:
        names = match_names(channels, own_channels, [(channel_case_key, channel_case_key)])
    if hypothesis.texts:
        if not is_lenient or not (names or channels.keys() & segments.keys()):
            cause = (
                "has no times, so it cannot be scored against stm; "
                f"use ctm for {reference.name}, or a text for each of its files"
            )
            raise InputError(cause, hypothesis.name)
        _warn_of_ignored_segments(reference, hypothesis)
    return replace(
        hypothesis,
        texts={},
        segments=dict(_renamed(segments, names)),
        ctm_words=dict(_renamed(hypothesis.ctm_words, names)),
    )


def _whole_recordings(
    source: Source, channels: Collection[Channel]
) -> dict[Channel, list[Segment]]:
    """Each text as the only segment of a file that its id names, or of the only channel."""
    recordings = {}
    for id, text in source.texts.items():
        is_only_one = source.format == "recording" and len(channels) == 1
        channel = next(iter(channels)) if is_only_one else Channel(id, "")
        recordings[channel] = [Segment(channel, "", 0.0, math.inf, labels="", text=text)]
    return recordings


def _warn_of_ignored_segments(reference: Source, hypothesis: Source) -> None:
    segments = (segment for own in reference.segments.values() for segment in own)
    if any(IGNORED.search(segment.text) for segment in segments):
        warn(
            f"{hypothesis.name} is scored without times, so its words in the segments that "
            f"{reference.name} ignores count as insertions"
        )


def _in_hypothesis_terms(reference: Source, hypothesis: Source) -> Source:
    """A corpus as an stm file, if the hypothesis is of its recordings and not of its utterances."""
    utterances = [each for each in reference.corpus or () if each.id in reference.texts]
    hyp_channels = hypothesis.segments or hypothesis.ctm_words
    hyp_names = [channel.file for channel in hyp_channels] or hypothesis.texts
    if any(name in reference.texts for name in hyp_names):
        return reference
    segments: dict[Channel, list[Segment]] = {}
    for each in sorted(utterances, key=lambda utterance: utterance.start):
        if each.end is None:
            return reference
        channel = Channel(each.recording, str(each.channel or 1))
        text = reference.texts[each.id]
        segment = Segment(channel, each.speaker, each.start, each.end, "", text, each.id)
        segments.setdefault(channel, []).append(segment)
    hyp_channels = hyp_channels or _whole_recordings(hypothesis, segments)
    if not (segments.keys() & hyp_channels.keys() or match_channels(segments, hyp_channels)):
        return reference
    return replace(reference, format="stm", texts={}, segments=segments)
