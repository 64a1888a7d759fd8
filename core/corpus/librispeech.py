"""LibriSpeech's layout: a folder for each chapter, with its audio and one `*.trans.txt`."""

from collections.abc import Iterator
from pathlib import Path

from ..io.text import read_lines
from .listing import read_values
from .utterances import Utterance, id_from_name


def read_librispeech(root: Path, chapters: list[Path], audio: list[Path]) -> Iterator[Utterance]:
    """The utterances that have a transcript in `chapters`, a file in `audio`, or both."""
    sexes = _sexes(root)
    texts = {}
    for chapter in chapters:
        for id, text in read_values(chapter).items():
            texts[chapter.parent, id] = text
    # Of files that differ only in their suffix, the first counts.
    files = {(file.parent, id_from_name(file.stem)): file for file in reversed(audio)}
    for folder, id in texts | files:
        speaker = id.partition("-")[0]
        recording = id.rpartition("-")[0] or id
        words = tuple(texts[folder, id].split()) if (folder, id) in texts else None
        yield Utterance(id, files.get((folder, id)), speaker, recording, words, sexes.get(speaker))


def _sexes(root: Path) -> dict[str, str]:
    """Each speaker's sex, from a SPEAKERS.TXT in the folder or up to three levels above it."""
    for folder in (root, *root.resolve().parents[:3]):
        listing = folder / "SPEAKERS.TXT"
        if listing.is_file():
            rows = (line.split("|") for _, line in read_lines(listing) if not line.startswith(";"))
            return {row[0].strip(): row[1].strip().lower() for row in rows if len(row) > 1}
    return {}
