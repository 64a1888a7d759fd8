"""What the readers of all layouts share: finding files, and lists with an id on each line."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..io.tables import read_list

MAX_SECONDS = 1e9
"""No time in a corpus is as late as this."""

_COLUMNS = {
    "id": "id utterance utt utt_id",
    "value": "text sentence transcript speaker path audio recording",
    "start": "start",
    "end": "end",
}


class Entry(NamedTuple):
    """What follows the id on a line of a list."""

    line: int
    value: str


def read_entries(path: Path) -> dict[str, Entry]:
    """A list's entries by their ids. A list that does not exist is empty."""
    entries: dict[str, Entry] = {}
    for number, line in read_list(path, _COLUMNS) if path.exists() else ():
        fields = line.split(maxsplit=1)
        if not fields:
            continue
        id = fields[0]
        if id in entries:
            raise InputError(f'the id "{id}" is already on line {entries[id].line}', path, number)
        entries[id] = Entry(number, "".join(fields[1:]).strip())
    return entries


def read_values(path: Path) -> dict[str, str]:
    """`read_entries` without the line numbers."""
    return {id: entry.value for id, entry in read_entries(path).items()}


def files_under(folder: Path) -> list[Path]:
    """All files that are not hidden, in the order of their names. Links are followed once."""
    files: list[Path] = []
    visited = set()
    for parent, children, names in os.walk(folder, followlinks=True):
        real_parent = Path(parent).resolve()
        if real_parent in visited:
            children.clear()
            continue
        visited.add(real_parent)
        children[:] = sorted(child for child in children if not child.startswith("."))
        files += (Path(parent, name) for name in sorted(names) if not name.startswith("."))
    return files


def find_file(name: str, folders: Iterable[Path]) -> Path | None:
    """The file in the first folder that has it. Its name may have Windows' backslashes."""
    spellings = dict.fromkeys((name, name.replace("\\", "/")))
    for folder in folders:
        for spelling in spellings:
            # Making a Path costs more than the look-up, and it raises for too long a name.
            if os.path.isfile(os.path.join(folder, spelling)):  # noqa: PTH113, PTH118
                return folder / spelling
    return None


class AudioFinder:
    """Finds the audio that a manifest names, unless `enabled` is false."""

    def __init__(self, manifest: Path, enabled: bool) -> None:
        self.enabled = enabled
        folder = manifest.parent
        # Recipes name files from their own folder, which is up to two levels above the manifest's.
        self._folders = [folder, folder / "clips", Path(), folder / "wavs"]
        self._folders += manifest.resolve().parents[1:3]

    def __call__(self, name: str) -> Path:
        """The file, or else where it was expected, so that reading it reports that."""
        found = find_file(name, self._folders) if self.enabled else None
        return found or self._folders[0] / name


def sex_of(name: str | None) -> str | None:
    """ "f" or "m" from a word such as "Female"; None from any other."""
    initial = (name or "")[:1].lower()
    return initial if initial in ("f", "m") else None
