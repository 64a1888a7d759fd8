"""Which utterances of the report get lattice pictures and audio, and the audio itself.

Each takes tens of kilobytes, so only those get them that a reader is likeliest to look for: the
worst of each system, and those on which the systems differ most.
"""

import base64
import io
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, counted, some, warn
from ...core.runtime.jobs import parallel_map
from .ranking import Ranking

if TYPE_CHECKING:
    from ...lattices import Lattice, Scales

_SAMPLE_RATE = 16000
_LONGEST_CLIP = 120
"""In seconds."""
_PLAYABLE_TYPES = {".opus": "audio/ogg", ".ogg": "audio/ogg", ".mp3": "audio/mpeg"}
_MOST_BYTES_A_SECOND = 8000


class Media(TypedDict, total=False):
    """What the page has of one utterance."""

    lattice: str
    """The result of `packed_pictures`."""
    audio: str
    """A data address."""
    cut: int
    """The seconds after which the audio was cut off, if it was."""


def media_of(
    ranking: Ranking,
    lattices: "Mapping[str, Iterable[Lattice]]",
    scales: "Mapping[str, Scales]",
    corpus: Corpus | None,
    limit: int,
) -> dict[str, Media]:
    """By id, the media of at most `limit` utterances."""
    chosen = _chosen_ids(ranking, limit)
    media: dict[str, Media] = {}
    if lattices:
        from .pictures import packed_pictures

        for id, versions in _chosen_lattices(lattices, chosen).items():
            media[id] = {"lattice": packed_pictures(versions, ranking, scales)}
    spoken = [utterance for utterance in corpus or () if utterance.id in chosen and utterance.audio]
    faults = []
    for utterance, clip in zip(spoken, parallel_map(_clip, spoken), strict=True):
        if isinstance(clip, InputError):
            faults.append(clip)
        else:
            media.setdefault(utterance.id, {}).update(clip)
    if faults:
        utterances = counted(len(faults), "utterance")
        warn(f"the report lacks the audio of {utterances}: {some(faults, 2)}")
    return media


def _chosen_ids(ranking: Ranking, limit: int) -> set[str]:
    """Take turns between the worst utterances and those with the largest differences.

    The worst are, in turn, those at the top of each order in which the page can put them.
    """
    scores = [ranking.real[ranking.featured]]
    scores += [score for name, score in ranking.real.items() if name != ranking.featured]
    errors = np.array([score.utterance_errors for score in scores])
    lengths = np.array([score._alignments.counts[:, :3].sum(axis=1) for score in scores])
    rates = errors / np.maximum(lengths, 0.5)
    orders = np.argsort(-np.concatenate([errors, rates]), axis=1, kind="stable")[:, :limit]
    worst = list(dict.fromkeys(orders.T.ravel().tolist()))[:limit]
    spreads = np.ptp(errors, axis=0)
    differing = np.lexsort((-errors[0], -spreads))[: min(limit, np.count_nonzero(spreads))].tolist()
    in_turn = []
    for turn, place in enumerate(worst):
        in_turn += [place, *differing[turn : turn + 1]]
    return {scores[0].ids[place] for place in islice(dict.fromkeys(in_turn), limit)}


def _chosen_lattices(
    lattices: "Mapping[str, Iterable[Lattice]]", chosen: set[str]
) -> "dict[str, dict[str, Lattice]]":
    """For each chosen id that has any, its lattices by system."""
    by_id: dict[str, dict[str, Lattice]] = {}
    for name, given in lattices.items():
        for lattice in given:
            if lattice.id in chosen:
                by_id.setdefault(lattice.id, {})[name] = lattice
    present = {name for versions in by_id.values() for name in versions}
    absent = [name for name in lattices if name not in present]
    if chosen and absent:
        ids = some(sorted(chosen), 2)
        warn(f"the report lacks the lattices of {some(absent)}: none has an id such as {ids}")
    return by_id


def _clip(utterance: Utterance) -> Media | InputError:
    """A small compressed file as it is, and anything else as MP3, which every browser plays."""
    import soundfile

    from ...core.io.audio import read_audio

    path = utterance.audio
    assert path
    try:
        samples = read_audio(
            path, _SAMPLE_RATE, utterance.start, utterance.end, channel=utterance.channel
        )
    except InputError as fault:
        return fault
    seconds = len(samples) / _SAMPLE_RATE
    media_type = _PLAYABLE_TYPES.get(path.suffix.lower())
    is_whole_file = not utterance.start and utterance.end is None and not utterance.channel
    is_small = seconds <= _LONGEST_CLIP and path.stat().st_size <= seconds * _MOST_BYTES_A_SECOND
    if media_type and is_whole_file and is_small:
        return {"audio": _data_address(media_type, path.read_bytes())}
    encoded = io.BytesIO()
    kept = samples[: _LONGEST_CLIP * _SAMPLE_RATE]
    soundfile.write(encoded, kept, _SAMPLE_RATE, format="MP3", compression_level=0.7)
    clip: Media = {"audio": _data_address("audio/mpeg", encoded.getvalue())}
    if seconds > _LONGEST_CLIP:
        clip["cut"] = _LONGEST_CLIP
    return clip


def _data_address(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
