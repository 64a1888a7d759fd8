"""Downloading mini LibriSpeech, 459 MB, for a recipe that is given no data.

A download resumes after a broken connection, is checked against its published MD5 sum, and is
unpacked with nothing outside its folder.
"""

import hashlib
import http.client
import os
import shutil
import tarfile
import urllib.error
import urllib.request
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ... import core

MIRROR = "https://www.openslr.org/resources"
_ATTEMPTS = 5
_TIMEOUT_SECONDS = 60
_MEGABYTE = 1 << 20
_NETWORK_ERRORS = (urllib.error.URLError, http.client.HTTPException, ConnectionError, TimeoutError)


class Archive(NamedTuple):
    """A file of OpenSLR, with its published size and checksum."""

    name: str
    size: int
    md5: str


MINI_LIBRISPEECH = (
    Archive("31/train-clean-5.tar.gz", 332_954_390, "5df7d4e78065366204ca6845bb08f490"),
    Archive("31/dev-clean-2.tar.gz", 126_046_265, "6d7ab67ac6a1d2c993d050e16d61080d"),
)


def download_mini_librispeech(folder: Path) -> Path:
    """Fill the folder and return it. RELATTICE_OPENSLR may name a mirror's `resources` address."""
    mirror = os.environ.get("RELATTICE_OPENSLR", MIRROR).rstrip("/")
    for archive in MINI_LIBRISPEECH:
        file = folder / PurePosixPath(archive.name).name
        unpacked = folder / f".{file.name}.unpacked"
        if not unpacked.exists():
            _download(f"{mirror}/{archive.name}", archive, file)
            _unpack(file, folder)
            unpacked.touch()
    return folder


def _download(address: str, archive: Archive, file: Path) -> None:
    draft = file if file.exists() else file.with_name(f"{file.name}.partial")
    file.parent.mkdir(parents=True, exist_ok=True)
    draft.touch()
    failures = 0
    while draft.stat().st_size < archive.size:
        size_before = draft.stat().st_size
        progress = f"{size_before / 1e6:.0f} of {archive.size / 1e6:.0f} MB"
        core.announce(f"downloading {address}: {progress} are here")
        cause = "the server sent too little"
        try:
            _append(address, draft, archive.size)
        except _NETWORK_ERRORS as error:
            cause = str(getattr(error, "reason", error))
        if draft.stat().st_size <= size_before:
            failures += 1
        if failures == _ATTEMPTS:
            raise core.InputError(
                f"cannot be downloaded ({cause}). Run again to resume, or give --data.", address
            )
    if _md5(draft) != archive.md5:
        draft.unlink()
        raise core.InputError(
            "the download's checksum is wrong, so it was removed; run again", address
        )
    draft.replace(file)


def _md5(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, partial(hashlib.md5, usedforsecurity=False)).hexdigest()


def _append(address: str, draft: Path, size: int) -> None:
    """Fetch the rest of the file, or all of it again if the server cannot resume."""
    request = urllib.request.Request(address, headers={"Range": f"bytes={draft.stat().st_size}-"})
    with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
        resumes = response.status == http.HTTPStatus.PARTIAL_CONTENT
        with draft.open("ab" if resumes else "wb") as file:
            for _ in core.track(range(file.tell(), size, _MEGABYTE), "megabytes"):
                if not file.write(response.read(min(_MEGABYTE, size - file.tell()))):
                    return


def _unpack(file: Path, folder: Path) -> None:
    """Unpack only plain files, since Python before 3.11.4 has no filter for links and the like."""
    core.announce(f"unpacking {file.name}")
    with tarfile.open(file, "r|gz") as archive:
        for member in archive:
            target = (folder / member.name).resolve()
            if not target.is_relative_to(folder.resolve()):
                raise core.InputError(f'"{member.name}" would be unpacked outside the folder', file)
            content = archive.extractfile(member) if member.isfile() else None
            if content:
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as copy:
                    shutil.copyfileobj(content, copy)
