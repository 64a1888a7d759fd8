"""Whisper as a front end: from audio of any length to word lattices.

Whisper's encoder takes one window of 30 s, wherever that is cut. So a frame here is just 20 ms of
samples, and the encoder runs when a window is searched. The samples wait in a temporary file, which
keeps a recording of hours out of memory.
"""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from ...acoustic.network.whisper import WhisperNetwork
from ...core.arrays import F32, Bools, offsets_of
from ...core.pretrained import torch_threads
from ...core.runtime.cluster import distributed_map
from ...core.word_forms import join_words
from ...lattices.lattice import Lattice, Scales
from ...lm.protocol import LanguageModel
from ..front_end import Encoder, FrameDecoder, Piece, Segment
from ..transcript import Transcript
from .fusion import Fusion
from .label_search import SearchLimits, search
from .token_graph import TokenArc, TokenGraph
from .token_table import TokenTable
from .token_times import focus
from .token_trie import TokenTrie
from .windows import cut_into_windows, frame_levels, quietest_frame, speech_frames
from .word_lattice import LatticeBuilder

_LEAST_SPEECH = 5  # frames, like the other lengths
_LONGEST_GAP = 150
_SHORTEST_RETRY = 25
_LONGEST_TO_DROP = 500
_DOUBT_OF_SPEECH = 0.3  # Whisper's probability of no speech
_LEAST_FOCUS = 0.3


class SampleFrames(Encoder):
    """Cuts audio into rows of samples, one for each frame of the network."""

    def __init__(self, network: WhisperNetwork) -> None:
        self.rate = network.rate
        self._width = round(network.frame_shift * network.rate)

    def encode(self, blocks: Iterable[F32], jobs: int | None) -> F32:
        with tempfile.TemporaryFile() as file:
            samples = 0
            for block in blocks:
                file.write(block.astype(np.float32).tobytes())
                samples += len(block)
            frames = max(1, -(-samples // self._width))
            file.write(np.zeros(frames * self._width - samples, np.float32).tobytes())
            file.flush()
            return np.asarray(np.memmap(file, np.float32, "r", shape=(frames, self._width)))


class _WrittenTranscript(Transcript):
    """Its words may be single Chinese or Japanese characters, between which nobody puts spaces."""

    @property
    def text(self) -> str:
        return join_words(word.word for word in self.words)


@dataclass(frozen=True, kw_only=True)
class WindowDecoder(FrameDecoder):
    """Searches windows independently, each on one core."""

    network: WhisperNetwork
    table: TokenTable
    lm: LanguageModel | None
    hot_words: TokenTrie | None
    language: str | None
    scales: Scales
    limits: SearchLimits
    frame_shift: float

    shipped_once = True
    transcript_type = _WrittenTranscript

    def split(self, frames: F32) -> list[Segment]:
        longest = round(self.network.window_seconds / self.frame_shift)
        windows = cut_into_windows(frame_levels(frames), longest)
        return [Segment(window.start, frames[window]) for window in windows]

    def lattices(self, pieces: Iterable[Piece], jobs: int | None) -> Iterator[Lattice]:
        return distributed_map(self._lattice, self._with_languages(pieces), jobs)

    def as_written(self, lattices: Iterator[Lattice]) -> Iterator[Lattice]:
        """Fold the LM scale into the costs, so that confidences take Whisper's as they are."""
        for lattice in lattices:
            scale = lattice.scales.lm_scale
            scaled = lattice.with_columns(
                {"lm": lattice.lm * scale, "other": lattice.other * scale}
            )
            yield replace(scaled, scales=replace(lattice.scales, lm_scale=1.0))

    def _with_languages(self, pieces: Iterable[Piece]) -> Iterator[tuple[Piece, str | None]]:
        """Each piece with its recording's language, or None to leave it to the piece's search.

        The first speech of a recording decides for all its pieces, some of which may be too short.
        """
        for _, group in groupby(pieces, key=lambda piece: (piece.speaker, piece.recording)):
            language = self.language
            for piece in group:
                if language is None and piece.recording and self.network.languages:
                    language = self._detect_language(self.split(piece.frames)[0].frames)
                yield piece, language

    def _detect_language(self, frames: F32) -> str | None:
        with torch_threads(1):
            decoder = self.network.listen(frames.ravel(), language=None)
        return decoder.language if decoder.no_speech < _DOUBT_OF_SPEECH else None

    def _lattice(self, job: tuple[Piece, str | None]) -> Lattice:
        piece, language = job
        builder = LatticeBuilder(self.table)
        with torch_threads(1):
            for window in self.split(piece.frames):
                self._add_window(builder, window, language)
        return builder.finish(
            piece.id,
            len(piece.frames),
            frame_shift=self.frame_shift,
            scales=self.scales,
            recording=piece.recording,
            start_time=piece.start_time,
        )

    def _add_window(self, builder: LatticeBuilder, window: Segment, language: str | None) -> None:
        """Search a window. If its best path passes over speech, search its two parts instead."""
        levels = frame_levels(window.frames)
        is_speech = speech_frames(levels)
        if np.count_nonzero(is_speech) < _LEAST_SPEECH:
            return
        has_lm = self.lm is not None
        decoder = self.network.listen(window.frames.ravel(), language=language, internal_lm=has_lm)
        fusion = Fusion(self.table, self.lm, self.hot_words, self.scales.lm_scale)
        graph = search(decoder, self.table, fusion, is_speech, self.limits)
        _, path = graph.balance
        if self._is_made_up(graph, path, decoder.no_speech):
            # A little speech among much music may still be heard in a shorter window.
            third = len(levels) // 3
            retry = range(third, 2 * third) if len(levels) > _LONGEST_TO_DROP else None
        elif (retry := _first_gap(path, is_speech)) is None:
            builder.add_window(graph, window.start, is_speech)
        if retry is not None:
            cut = quietest_frame(levels, retry.start, retry.stop)
            self._add_window(builder, Segment(window.start, window.frames[:cut]), language)
            self._add_window(builder, Segment(window.start + cut, window.frames[cut:]), language)

    def _is_made_up(self, graph: TokenGraph, path: Sequence[TokenArc], no_speech: float) -> bool:
        """Whether a path has no words, or words that Whisper doubts and hears nowhere."""
        spoken = [arc for arc in path if self.table.is_spoken[arc.token]]
        if not spoken:
            return True
        mean_focus = np.mean([focus(graph.attention[arc.source]) for arc in spoken])
        return bool(no_speech > _DOUBT_OF_SPEECH and mean_focus < _LEAST_FOCUS)


def _first_gap(path: Sequence[TokenArc], is_speech: Bools) -> range | None:
    """Where to cut a window whose path passes over much speech, so that the rest starts anew."""
    speech_before = offsets_of(is_speech)
    reached = np.maximum.accumulate([0, *(arc.frame for arc in path)]).tolist()
    for before, after in pairwise(reached):
        if speech_before[after] - speech_before[before] <= _LONGEST_GAP:
            continue
        if before >= _SHORTEST_RETRY:
            return range(before, before + 2 * _SHORTEST_RETRY)
        if after <= len(is_speech) - _SHORTEST_RETRY:
            return range(after - 2 * _SHORTEST_RETRY, after)
    return None
