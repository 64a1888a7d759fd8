"""Lattice pictures and audio for the report. They are large, so only the most telling utterances get them."""

import base64
import gzip
import io
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import frozen
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, counted, some, warn
from ...core.runtime.jobs import parallel_map
from ..wer.scoring import Score

if TYPE_CHECKING:
    from ...lattices import Lattice, Scales

_ARCS_FOR_A_WORD = 4
_RATE = 16000
_LONGEST_CLIP = 120.0
_PLAYABLE = {".opus": "audio/ogg", ".ogg": "audio/ogg", ".mp3": "audio/mpeg"}
_MOST_BYTES_A_SECOND = 8000


def media_of(
    systems: Mapping[str, Score],
    lattices: "Mapping[str, Iterable[Lattice]]",
    scales: "Mapping[str, Scales]",
    corpus: Corpus | None,
    limit: int,
) -> dict[str, dict[str, str]]:
    """By id: "lattice", named SVG pictures as gzipped JSON in base 64, or "audio", a data address, or both."""
    first = next(iter(systems.values()))
    names = [name for name in systems if name in lattices] or list(
        systems
    )  # an upper bound has no lattices
    errors = np.array([systems[name].utterance_errors for name in names])
    chosen = {
        first.ids[place] for place in np.lexsort((-errors[0], -np.ptp(errors, axis=0)))[:limit]
    }
    media: dict[str, dict[str, str]] = {}
    versions = {
        name: {one.id: one for one in given if one.id in chosen} for name, given in lattices.items()
    }
    if chosen and (absent := [name for name, by_id in versions.items() if not by_id]):
        warn(
            f"the report lacks the lattices of {some(absent)}: none has an id such as {some(sorted(chosen), 2)}"
        )
    for id in next(iter(versions.values()), {}):
        words = [step.reference for step in first.alignment(id) if step.reference]
        found = {name: by_id[id] for name, by_id in versions.items() if id in by_id}
        media[id] = {"lattice": _pictures(found, scales, words if first.unit == "word" else None)}
    spoken = [utterance for utterance in corpus or () if utterance.id in chosen and utterance.audio]
    faults = []
    for utterance, clip in zip(spoken, parallel_map(_clip, spoken), strict=True):
        if isinstance(clip, InputError):
            faults.append(clip)
        else:
            media.setdefault(utterance.id, {})["audio"] = clip
    if faults:
        warn(
            f"the report lacks the audio of {counted(len(faults), 'utterance')}: {some(faults, 2)}"
        )
    return media


def _pictures(
    versions: "Mapping[str, Lattice]", scales: "Mapping[str, Scales]", reference: list[str] | None
) -> str:
    """Each system's lattice with its best path on top, then the first pass's with the oracle path on top."""
    from ...lattices import draw

    baseline, first_pass = next(iter(versions.items()))
    shown = [(name, lattice, scales.get(name)) for name, lattice in versions.items()]
    if reference is not None:
        with suppress(InputError):  # too large for the oracle
            shown.append(
                (
                    "oracle",
                    _favouring_oracle(first_pass, reference, scales.get(baseline)),
                    scales.get(baseline),
                )
            )
    arcs = _ARCS_FOR_A_WORD * (len(first_pass.best_path(scales.get(baseline)).words) + 2)
    pictures = [(name, draw(lattice, at, arcs)) for name, lattice, at in shown]
    return base64.b64encode(gzip.compress(json.dumps(pictures).encode(), mtime=0)).decode()


def _favouring_oracle(
    lattice: "Lattice", reference: list[str], scales: "Scales | None"
) -> "Lattice":
    """Any other path misses an arc of the oracle's, so a large enough discount on each makes that the best."""
    from ...lattices import oracle

    closest, acoustic = oracle(lattice, reference, scales), lattice.acoustic.copy()
    acoustic[closest.arcs] -= closest.cost - lattice.best_path(scales).cost + 1
    return replace(lattice, acoustic=frozen(acoustic, np.float32))


def _clip(utterance: Utterance) -> str | InputError:
    """A small compressed file as it is, and anything else as MP3, which every browser plays."""
    import soundfile

    from ...core.io.audio import read_audio

    assert utterance.audio
    try:
        samples = read_audio(
            utterance.audio, _RATE, utterance.start, utterance.end, channel=utterance.channel
        )
    except InputError as fault:
        return fault
    seconds = len(samples) / _RATE
    kind = _PLAYABLE.get(utterance.audio.suffix.lower())
    is_whole = not utterance.start and utterance.end is None and seconds <= _LONGEST_CLIP
    if (
        kind
        and is_whole
        and not utterance.channel
        and utterance.audio.stat().st_size <= seconds * _MOST_BYTES_A_SECOND
    ):
        content = utterance.audio.read_bytes()
    else:
        format, kind = (
            ("MP3", "audio/mpeg")
            if "MP3" in soundfile.available_formats()
            else ("FLAC", "audio/flac")
        )
        file = io.BytesIO()
        soundfile.write(
            file, samples[: int(_LONGEST_CLIP * _RATE)], _RATE, format=format, compression_level=0.7
        )
        content = file.getvalue()
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
