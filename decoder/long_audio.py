"""Transcribing recordings of any length, with any front end.

A search's memory and a lattice's size grow with the audio, and language models expect sentences.
So a recording is cut into pieces, which are decoded in parallel and rescored as each other's
context. Their words then get their times in the recording back. Only the frames of the recordings
that are being worked on are in memory.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..core.arrays import F32
from ..lattices.lattice import TimedWord
from .front_end import FrameDecoder, Piece
from .plan import Plan
from .transcript import Transcript, final_words


@dataclass
class _OpenRecording:
    """A recording whose pieces have gone to the search, and have not all come back."""

    id: str
    duration: float
    start_times: deque[float]
    """When each piece that is still to come begins, in seconds."""
    words: list[TimedWord] = field(default_factory=list)


def transcribe_frames(
    decoder: FrameDecoder, plan: Plan, recordings: Iterable[tuple[str, F32]], jobs: int | None
) -> Iterator[Transcript]:
    """A transcript for each id and matrix of frames, in order. Each has a speaker of its own."""
    open_recordings: deque[_OpenRecording] = deque()

    def pieces() -> Iterator[Piece]:
        for number, (id, frames) in enumerate(recordings):
            segments = decoder.split(frames)
            duration = round(len(frames) * decoder.frame_shift, 3)
            start_times = [segment.start * decoder.frame_shift for segment in segments]
            open_recordings.append(_OpenRecording(id, duration, deque(start_times)))
            recording = str(number) if len(segments) > 1 else ""
            for place, segment in enumerate(segments):
                piece_id = f"{id} {place}" if place else id
                yield Piece(piece_id, segment.normalised(), number, recording, start_times[place])

    rescored = plan.rescore(decoder.lattices(pieces(), jobs), jobs)
    for lattice in decoder.as_written(rescored):
        current = open_recordings[0]
        current.words += final_words(lattice, plan.mbr, current.start_times.popleft())
        if not current.start_times:
            open_recordings.popleft()
            words = plan.sounds_like(current.words)
            yield decoder.transcript_type(current.id, words, current.duration)
