"""Giving each segment of a reference its share of a hypothesis whose words have no times.

The two sides seldom cut a recording at the same places. So a whole channel is aligned at once, and
the hypothesis is cut where that alignment passes from one segment to the next. The utterances are
then the reference's, whatever the system, and systems can be compared. Time is that of one long
alignment.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...core.edit_distance import ABSENT
from ...core.errors import warn
from ...core.word_forms import split_units
from ..wer.alignment import Costs, align_texts
from ..wer.word_networks import mark_alternations
from ..wer.words import Reading
from .timed import IGNORED, Segment


def resegmented(
    reference: Sequence[Segment], hypothesis: Sequence[Segment], reading: Reading, costs: Costs
) -> list[str]:
    """The hypothesis's text for each segment of the reference. Both are of one channel."""
    ignored = [segment for segment in reference if IGNORED.search(segment.text)]
    hypothesis = [segment for segment in hypothesis if not _is_ignored(segment, ignored)]
    if (texts := _by_equal_times(reference, hypothesis)) is not None:
        return texts
    texts = [""] * len(reference)
    for places, segments in _streams(reference, hypothesis):
        references = [reference[place].text for place in places]
        whole = " ".join([segment.text for segment in segments])
        for place, text in zip(places, _cut(references, whole, reading, costs), strict=True):
            texts[place] = text
    return texts


def _is_ignored(segment: Segment, ignored: list[Segment]) -> bool:
    midpoint = (segment.start + segment.end) / 2
    is_inside = any(other.start <= midpoint < other.end for other in ignored)
    return is_inside or IGNORED.search(segment.text) is not None


def _by_equal_times(
    reference: Sequence[Segment], hypothesis: Sequence[Segment]
) -> list[str] | None:
    """The texts, if each segment of the hypothesis has the times of one of the reference."""
    free: dict[tuple[float, float], list[int]] = {}
    for place, segment in enumerate(reference):
        free.setdefault(_times(segment), []).append(place)
    texts = [""] * len(reference)
    for segment in hypothesis:
        places = free.get(_times(segment))
        if not places:
            return None
        of_speaker = [place for place in places if reference[place].speaker == segment.speaker]
        place = (of_speaker or places)[0]
        places.remove(place)
        texts[place] = segment.text
    return texts


def _times(segment: Segment) -> tuple[float, float]:
    return round(segment.start, 2), round(segment.end, 2)


def _streams(
    reference: Sequence[Segment], hypothesis: Sequence[Segment]
) -> list[tuple[list[int], Sequence[Segment]]]:
    """Runs of the reference's segments, by their places, each with its part of the hypothesis.

    There is one run, unless speakers overlap and both sides give them the same names.
    """
    places = [place for place, segment in enumerate(reference) if not IGNORED.search(segment.text)]
    scored = [reference[place] for place in places]
    neighbours = pairwise(scored)
    if not any(one.speaker != other.speaker and other.start < one.end for one, other in neighbours):
        return [(places, hypothesis)] if places else []
    speakers = dict.fromkeys(segment.speaker for segment in scored)
    if not all(segment.speaker in speakers for segment in hypothesis):
        warn(
            f"speakers overlap in {scored[0].channel.file}, and the hypothesis has neither their "
            "names nor their segments, so the order of their words may count as errors"
        )
        return [(places, hypothesis)]
    streams: list[tuple[list[int], Sequence[Segment]]] = []
    for speaker in speakers:
        own_places = [place for place in places if reference[place].speaker == speaker]
        streams.append((own_places, [each for each in hypothesis if each.speaker == speaker]))
    return streams


def _cut(references: list[str], hypothesis: str, reading: Reading, costs: Costs) -> list[str]:
    """The hypothesis in a piece for each reference. An inserted word stays with the one before."""
    marked = [mark_alternations(text) for text in references]
    counts_characters = reading.characters or reading.mixed
    tokens = split_units(hypothesis) if counts_characters else hypothesis.split()
    alignments = align_texts([" ".join(marked)], [" ".join(tokens)], reading, costs)
    token_counts = [len(text.split()) for text in marked]
    segment_of_token = np.repeat(np.arange(len(marked)), token_counts)

    edits = alignments.edits
    is_paired = (edits.reference != ABSENT) & (edits.hypothesis != ABSENT)
    ref_tokens = alignments.origins(alignments.reference)[edits.reference[is_paired]]
    hyp_tokens = alignments.origins(alignments.hypothesis)[edits.hypothesis[is_paired]]
    segments = np.zeros(len(tokens), np.int64)
    segments[hyp_tokens] = segment_of_token[ref_tokens]
    bounds = np.searchsorted(np.maximum.accumulate(segments), np.arange(len(marked) + 1))
    return [" ".join(tokens[start:end]) for start, end in pairwise(bounds.tolist())]
