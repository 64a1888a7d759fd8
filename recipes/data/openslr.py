"""Downloading mini LibriSpeech: resumably, checked, and unpacked with nothing outside its folder."""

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
_ATTEMPTS, _TIMEOUT, _PIECE = 5, 60, 1 << 20


class Archive(NamedTuple):
    name: str
    size: int
    md5: str


MINI_LIBRISPEECH = (
    Archive("31/train-clean-5.tar.gz", 332_954_390, "5df7d4e78065366204ca6845bb08f490"),
    Archive("31/dev-clean-2.tar.gz", 126_046_265, "6d7ab67ac6a1d2c993d050e16d61080d"),
)


def download_mini_librispeech(folder: Path) -> Path:
    """Fill the folder and return it. RELATTICE_OPENSLR names another mirror's `resources` address."""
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
    while (had := draft.stat().st_size) < archive.size:
        core.announce(
            f"downloading {address}: {had / 1e6:.0f} of {archive.size / 1e6:.0f} MB are here"
        )
        cause = "the server sent too little"
        try:
            _append(address, draft, archive.size)
        except (
            urllib.error.URLError,
            http.client.HTTPException,
            ConnectionError,
            TimeoutError,
        ) as error:
            cause = str(getattr(error, "reason", error))
        failures += draft.stat().st_size <= had
        if failures == _ATTEMPTS:
            raise core.InputError(
                f"cannot be downloaded ({cause}). Run again to resume, or give --data.", address
            )
    with draft.open("rb") as stream:
        digest = hashlib.file_digest(
            stream, partial(hashlib.md5, usedforsecurity=False)
        ).hexdigest()
    if digest != archive.md5:
        draft.unlink()
        raise core.InputError(
            "the download's checksum is wrong, so it was removed; run again", address
        )
    draft.replace(file)


def _append(address: str, draft: Path, size: int) -> None:
    request = urllib.request.Request(address, headers={"Range": f"bytes={draft.stat().st_size}-"})
    with urllib.request.urlopen(request, timeout=_TIMEOUT) as response:
        resumes = response.status == http.HTTPStatus.PARTIAL_CONTENT
        with draft.open("ab" if resumes else "wb") as file:
            for _ in core.track(range(file.tell(), size, _PIECE), "megabytes"):
                if not file.write(response.read(min(_PIECE, size - file.tell()))):
                    return


def _unpack(file: Path, folder: Path) -> None:
    """Plain files only, since Python before 3.11.4 has no filter for links and paths that lead elsewhere."""
    core.announce(f"unpacking {file.name}")
    with tarfile.open(file, "r|gz") as archive:
        for member in archive:
            target = (folder / member.name).resolve()
            if not target.is_relative_to(folder.resolve()):
                raise core.InputError(f'"{member.name}" would be unpacked outside the folder', file)
            if member.isfile() and (content := archive.extractfile(member)):
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as copy:
                    shutil.copyfileobj(content, copy)
