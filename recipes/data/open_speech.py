"""Read speech under open licences, beside LibriSpeech: home recordings, and learners of English."""

import csv
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ... import core

Part = Literal["train", "dev", "test"]

_PROFILE = ("age", "gender", "accent")
_LARGEST_HELD_OUT_GROUP = 20
_LEAST_AGE = 18


def common_voice(table: Path, part: Part) -> core.Corpus:
    """A part of the clips that a table of Common Voice 1 lists, such as `cv-valid-dev.csv`.

    That release names no speakers, but many gave their age, sex and accent. Clips that agree in all
    three stay in one part, so dev and test have other speakers than train, unless someone recorded
    both with a profile and without.
    """
    with table.open(encoding="utf-8", newline="") as file:
        groups: dict[tuple[str, ...], list[dict[str, str]]] = {}
        for row in csv.DictReader(file):
            groups.setdefault(tuple(row[name] for name in _PROFILE), []).append(row)
    utterances = []
    for profile, rows in groups.items():
        if _part_of(profile, len(rows)) != part:
            continue
        for row in rows:
            audio = table.parent / row["filename"]
            id = audio.stem
            utterances.append(core.Utterance(id, audio, id, id, tuple(row["text"].upper().split())))
    return core.Corpus(tuple(utterances))


def _part_of(profile: tuple[str, ...], clips: int) -> Part:
    """Small groups are held out, since they have the most speakers for their size."""
    if not all(profile) or clips > _LARGEST_HELD_OUT_GROUP:
        return "train"
    parts: tuple[Part, ...] = "dev", "test", "test", "train"
    return parts[zlib.crc32(" ".join(profile).encode()) % len(parts)]


def speechocean(folder: Path) -> core.Corpus:
    """The adults of speechocean762. The other half of its speakers are children."""
    utterances = []
    for part in (folder / "train", folder / "test"):
        ages = core.read_transcripts(part / "spk2age")
        for each in core.read_corpus(part):
            if int(ages[each.speaker][0]) >= _LEAST_AGE:
                utterances.append(replace(each, speaker=f"learner-{each.speaker}"))
    return core.Corpus(tuple(utterances))
