"""A folder of audio, perhaps with a transcript beside each file, as for the Montreal aligner.

Such a folder has no list of its utterances, so an id is made from each file's path, and a
transcribed file's sub-folder names its speaker. A manifest at the top of the folder wins over the
transcripts beside the files. A TextGrid can cut one recording into many utterances.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, warn
from ..io.overwriting import declare_inputs
from ..io.text import read_lines
from .manifests import read_manifest
from .textgrids import read_tiers
from .utterances import Utterance, id_from_name, whole_file

# In order of preference. LibriTTS has the second.
_LABEL_SUFFIXES = (".lab", ".normalized.txt", ".txt", ".textgrid")
_MANIFEST_NAMES = ("metadata.csv", "metadata.jsonl")
# HTK's and TIMIT's labels start with two times, in units of 100 ns or in samples.
_TIMED_LABEL = re.compile(r"\d+\s+\d{4,}\s+(.+)")
_ALIGNED_TIER = re.compile(r"(?:.* - )?(words|phones)", re.IGNORECASE)


def read_audio_files(
    root: Path, recordings: list[Path], files: list[Path] | None
) -> Iterator[Utterance]:
    """An utterance for each recording, or for each interval of its TextGrid.

    Args:
        root: The folder, or the one recording.
        recordings: The audio files.
        files: All files in the folder, or None if no transcripts are wanted.
    """
    if recordings == [root]:
        # A .txt or .TextGrid beside a single file is as likely to be an earlier run's output.
        label = root.with_suffix(".lab")
        has_label = files is not None and label != root and label.is_file()
        yield replace(whole_file(root), words=_label_words(label) if has_label else None)
        return
    by_name = {(file.parent, file.name.lower()): file for file in files or ()}
    listed = _listed_in_metadata(root) if files is not None else {}
    for audio in recordings:
        id = id_from_name("-".join(audio.relative_to(root).with_suffix("").parts))
        utterance = Utterance(id, audio, speaker=id, recording=id)
        names = ((audio.parent, audio.stem.lower() + suffix) for suffix in _LABEL_SUFFIXES)
        labels = [by_name[name] for name in names if name in by_name]
        if audio in listed:
            yield replace(utterance, words=listed[audio].words, speaker=listed[audio].speaker)
        elif labels:
            speaker = id if audio.parent == root else id_from_name(audio.parent.name)
            yield from _labelled(replace(utterance, speaker=speaker), labels[0])
        else:
            yield utterance


def _listed_in_metadata(root: Path) -> dict[Path | None, Utterance]:
    """The whole files in the manifest that LJSpeech and Hugging Face's folders have at the top."""
    for name in _MANIFEST_NAMES:
        if not (root / name).is_file():
            continue
        try:
            utterances = read_manifest(root / name)
        except InputError as error:
            warn(f"no transcripts are taken from {error}")
            continue
        return {each.audio: each for each in utterances if not each.start and each.end is None}
    return {}


def _labelled(whole: Utterance, label: Path) -> Iterator[Utterance]:
    declare_inputs([label])
    if label.suffix.lower() != ".textgrid":
        yield replace(whole, words=_label_words(label))
        return
    tiers = read_tiers(label)
    aligned = [_ALIGNED_TIER.fullmatch(tier.name) for tier in tiers]
    if any(aligned):
        # An aligner's output has an interval for each word, and none for an utterance.
        word_tiers = (
            tier
            for tier, kind in zip(tiers, aligned, strict=True)
            if kind and kind[1].lower() == "words"
        )
        intervals = sorted(interval for tier in word_tiers for interval in tier.intervals)
        words = tuple(word for interval in intervals for word in interval.text.split())
        yield replace(whole, words=words or None)
        return
    spoken = [tier for tier in tiers if tier.intervals and tier.name.lower() != "notes"]
    if not spoken:
        yield whole
    for tier in spoken:
        speaker = id_from_name(tier.name) or whole.speaker
        for start, end, text in tier.intervals:
            id = f"{whole.id}-{speaker}-{round(start * 100):07}"
            words = tuple(text.split())
            yield replace(whole, id=id, speaker=speaker, words=words, start=start, end=end)


def _label_words(label: Path) -> tuple[str, ...]:
    lines = [line.strip() for _, line in read_lines(label) if line.strip()]
    timed = [match[1] for line in lines if (match := _TIMED_LABEL.fullmatch(line))]
    if len(timed) == len(lines) and (len(lines) != 1 or lines[0].startswith("0")):
        lines = timed
    return tuple(" ".join(lines).split())
