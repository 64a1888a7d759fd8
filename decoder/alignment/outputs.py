"""Where the alignments of a command go: into one file, or into a file each in a folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath
from ...core.io.files import STANDARD_STREAM, open_output, plain_suffix
from .aligned_text import AlignedText, AlignmentFormat, format_named_by
from .clips import file_name

_FOR_ONE_RECORDING = ("srt", "vtt", "textgrid")


@dataclass(frozen=True)
class AlignmentWriter:
    """Writes alignments as they come. It is made before the work, to refuse a wrong name early."""

    path: StrPath
    format: AlignmentFormat
    is_folder: bool

    @classmethod
    def of(cls, path: StrPath, count: int, format: AlignmentFormat | None) -> "AlignmentWriter":
        """A writer of `count` alignments, in the given format or the one that the name tells."""
        is_folder = Path(path).is_dir() or os.fspath(path).endswith(("/", os.sep))
        chosen = format or ("textgrid" if is_folder else format_named_by(path))
        if count > 1 and chosen in _FOR_ONE_RECORDING and not is_folder:
            if path == STANDARD_STREAM or plain_suffix(path) or Path(path).exists():
                raise InputError(
                    f"such a file is for one utterance, and there are {count:,}; "
                    f"name a folder, as in -o aligned/ --format {chosen}",
                    path,
                )
            is_folder = True
        return cls(path, chosen, is_folder)

    def files(self, corpus: Corpus) -> list[Path]:
        """Those that it will write in a folder."""
        return [self._file_of(utterance.id) for utterance in corpus if self.is_folder]

    def write(self, alignments: Iterable[AlignedText]) -> None:
        if self.is_folder:
            for aligned in alignments:
                self._write(self._file_of(aligned.id), [aligned])
        else:
            self._write(self.path, alignments)

    def _write(self, path: StrPath, alignments: Iterable[AlignedText]) -> None:
        with open_output(path) as file:
            for aligned in alignments:
                file.write(aligned._formatted(self.format).encode())

    def _file_of(self, id: str) -> Path:
        suffix = "TextGrid" if self.format == "textgrid" else self.format
        return Path(self.path, f"{file_name(id)}.{suffix}")
