"""Aligning recordings with texts as people write them, which need not be just what was said.

`texts.py` turns the written words into slots, a matcher from `acoustic/matching` finds those in the
speech, and the written words then get the times of their slots.
"""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby, islice

from ...acoustic.alignment import Interval
from ...acoustic.matching.fit import warning_of_poor_fits
from ...acoustic.matching.matcher import FoundSlot, Match
from ...acoustic.matching.text_graph import Slot
from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.arrays import F32
from ...core.corpus.layouts import gather_audio
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, Skipped, StrPath, counted, some, warn
from ...core.results import Results
from ...core.runtime.jobs import parallel_map
from ...core.runtime.progress import track
from .aligned_text import AlignedText
from .clips import find_clips
from .listeners import listener_for
from .texts import AlignedWord, Text, read_written, slots_of

_MOST_WORDS_QUOTED = 5


class Aligner:
    """Finds when each word of a text was said. Build it once for many recordings.

    The text may lack passages, have extra ones and hold wrong words. Words that were not spoken get
    no times, and speech that has no text is listed.

    Args:
        model: A model of HMMs or its folder, or a CTC network as `hf:NAME` or a folder. By default,
            the bundled model.
        lexicon: Pronunciations in place of the model's own, or for a CTC network of phones.
        language: The language of a multilingual network, such as "tur" for MMS.
        device: Where torch runs the network, such as "cuda".

    Example:
        >>> from relattice import decoder
        >>> aligned = decoder.Aligner().align("talk.wav", ["Nobody said these 5 words."])
        >>> aligned.words[3]
        AlignedWord(word='5', start=None, end=None, duration=None, confidence=0.0)
        >>> aligned.fit.is_poor
        True
    """

    def __init__(
        self,
        model: AcousticModel | StrPath | None = None,
        *,
        lexicon: Lexicon | StrPath | None = None,
        language: str | None = None,
        device: str | None = None,
    ) -> None:
        self._listener = listener_for(model, lexicon, language, device)

    def align(
        self,
        audio: StrPath,
        text: StrPath | Sequence[str],
        *,
        channel: int | str | None = None,
        jobs: int | None = None,
    ) -> AlignedText:
        """Align one recording of any length.

        Args:
            audio: An audio or video file.
            text: A file of prose, SRT or WebVTT; or a list of words or lines.
            channel: The one channel to take, as for `core.read_audio`. By default they are mixed.
            jobs: How many cores to use; by default, all.

        Returns:
            The written words with their times, and how well the text fits.
        """
        recording = one_recording(audio, channel)
        path = text if isinstance(text, str | os.PathLike) else None
        texts = {utterance.id: read_written(text) for utterance in recording}
        skipped: list[Skipped] = []
        found = list(self._aligned(recording, texts, path, skipped, jobs))
        if skipped:
            raise InputError(skipped[0].reason)
        _warn_of_differences(found[0])
        return found[0]

    def align_all(self, corpus: Corpus, jobs: int | None = None) -> Results[AlignedText]:
        """Align each utterance of a corpus with its transcript.

        Args:
            corpus: Utterances with transcripts, as from `core.read_corpus`.
            jobs: How many cores to use; by default, all.

        Returns:
            The alignments, by speaker, each made when it is asked for. Times count from the start
            of the utterance. One that lacks audio or a transcript is left out, and listed in
            `skipped`. Those with a poor `fit` are named in a warning at the end.
        """
        skipped: list[Skipped] = []
        corpus = corpus.transcribed(skipped)
        texts = {id: Text(words) for id, words in corpus.transcripts.items()}
        aligned = self._aligned(corpus, texts, corpus.path, skipped, jobs)
        aligned = track(aligned, "aligning", len(corpus))
        return Results(warning_of_poor_fits(_counting_differences(aligned)), skipped)

    def _aligned(
        self,
        corpus: Corpus,
        texts: Mapping[str, Text],
        texts_path: StrPath | None,
        skipped: list[Skipped],
        jobs: int | None,
    ) -> Iterator[AlignedText]:
        listener = self._listener
        slots = {id: slots_of(text.words, listener.language) for id, text in texts.items()}
        matcher = listener.matcher(_spoken_words(slots), texts_path)
        jobs_in_each, jobs_across = (jobs, 1) if len(corpus) == 1 else (1, jobs)

        def align(heard: tuple[Utterance, F32]) -> AlignedText:
            utterance, frames = heard
            text = texts[utterance.id]
            own = slots[utterance.id]
            match = matcher.match(frames, [slot for word in own for slot in word], jobs_in_each)
            words = tuple(_written_words(text.words, own, match))
            unspoken = [
                word.word for word, ways in zip(words, own, strict=True) if ways and not word.timed
            ]
            duration = round(len(frames) * matcher.frame_shift, 3)
            return AlignedText(
                utterance.id,
                duration,
                words,
                tuple(_phones(match, listener.phones)),
                match.fit(utterance.id, unspoken),
                utterance,
                text,
                find_clips(match, duration, matcher.shortest_pause),
            )

        return parallel_map(align, listener.frames(corpus, skipped, jobs), jobs_across, blas=True)


def one_recording(audio: StrPath, channel: int | str | None) -> Corpus:
    """The audio that a text is for."""
    corpus = gather_audio([audio], channel=channel)
    if len(corpus) > 1:
        cause = f"a text is for one recording or channel, and here are {len(corpus):,}"
        raise InputError(cause, audio)
    return corpus


def _spoken_words(slots: Mapping[str, list[list[Slot]]]) -> list[str]:
    every_slot = (slot for text in slots.values() for word in text for slot in word)
    return [word for slot in every_slot for reading in slot for word in reading]


def _written_words(
    words: Sequence[str], slots: Sequence[Sequence[Slot]], match: Match
) -> Iterator[AlignedWord]:
    remaining = iter(match.slots)
    for word, own in zip(words, slots, strict=True):
        found: list[FoundSlot] = list(filter(None, islice(remaining, len(own))))
        if not found:
            yield AlignedWord(word, None, None, None, 0.0)
            continue
        start, _ = match.seconds(found[0].span)
        _, end = match.seconds(found[-1].span)
        confidence = sum(slot.confidence for slot in found) / len(own)
        yield AlignedWord(word, start, end, round(end - start, 3), round(confidence, 3))


def _phones(match: Match, names: Sequence[str]) -> Iterator[Interval]:
    for slot in filter(None, match.slots if names else ()):
        for phone, span in slot.units:
            start, end = match.seconds(span)
            yield Interval(names[phone], start, round(end - start, 3))


def _warn_of_differences(aligned: AlignedText) -> None:
    """Name the longest passages of text and of speech that have no match."""
    fit = aligned.fit
    if fit.unspoken:
        runs = groupby(aligned.words, key=lambda word: word.start is None)
        passages = [[word.word for word in run] for is_unspoken, run in runs if is_unspoken]
        unspoken = set(fit.unspoken)  # a dash has no times either, but is not among these
        passages = [words for words in passages if not unspoken.isdisjoint(words)]
        longest = some(map(_quoted, sorted(passages, key=len, reverse=True)))
        warn(f"{fit.id}: no speech was found for {counted(len(fit.unspoken), 'word')}: {longest}")
    if fit.unaligned:
        seconds = sum(end - start for start, end in fit.unaligned)
        spans = sorted(fit.unaligned, key=lambda span: span[0] - span[1])
        longest = some(f"{start:.1f} to {end:.1f}" for start, end in spans)
        warn(f"{fit.id}: {seconds:,.1f} s of speech have no text: {longest}")
    if fit.is_poor:
        warn(f"{fit.id}: the text is a poor fit to the speech, with a score of {fit.score:.2f}")


def _quoted(words: Sequence[str]) -> str:
    more = " ..." if len(words) > _MOST_WORDS_QUOTED else ""
    return f'"{" ".join(words[:_MOST_WORDS_QUOTED])}{more}"'


def _counting_differences(alignments: Iterable[AlignedText]) -> Iterator[AlignedText]:
    """The same alignments, and at the end a warning of how much has no match."""
    words = 0
    seconds = 0.0
    for aligned in alignments:
        words += len(aligned.fit.unspoken)
        seconds += sum(end - start for start, end in aligned.fit.unaligned)
        yield aligned
    differences = []
    if words:
        differences.append(f"no speech was found for {counted(words, 'word')}")
    if seconds:
        differences.append(f"{seconds:,.1f} s of speech have no text")
    if differences:
        warn(f"{', and '.join(differences)}; --report lists them")
