"""CMU Sphinx's layout: lists in `etc/`, and audio in `wav/` with a folder for each speaker."""

from collections.abc import Iterator
from pathlib import Path

from ..errors import some, warn
from ..io.overwriting import AUDIO_SUFFIXES
from ..io.text import read_lines
from ..io.transcripts import read_transcripts
from ..word_forms import without_variant_mark
from .listing import files_under
from .utterances import Utterance, id_from_name

_MARKERS = ("<s>", "</s>", "<sil>")


def sphinx_lists(path: Path) -> list[Path]:
    """The .fileids lists that a path stands for; none if it is no Sphinx corpus."""
    if path.suffix in (".fileids", ".transcription"):
        return [path.with_suffix(".fileids")]
    listings = sorted(path.glob("etc/*.fileids"))
    if len(listings) > 1:
        warn(f"{path}: all its parts are read together; for one, name its list: {some(listings)}")
    return listings


def read_sphinx_part(listing: Path) -> Iterator[Utterance]:
    """The utterances of one .fileids list, and of the .transcription beside it."""
    transcripts = _transcripts(listing.with_suffix(".transcription"))
    root = listing.absolute().parent.parent / "wav"
    recordings = (file for file in files_under(root) if file.suffix.lower() in AUDIO_SUFFIXES)
    audio = {file.with_suffix(""): file for file in recordings}
    lines = (line.strip() for _, line in read_lines(listing))
    listed = [Path(line.replace("\\", "/")) for line in lines if line]
    unlisted = transcripts.keys() - {entry.name for entry in listed}
    for entry in [*listed, *map(Path, unlisted)]:
        id = id_from_name(entry.name)
        speaker = entry.parent.name or id
        yield Utterance(id, audio.get(root / entry), speaker, id, transcripts.get(entry.name))


def _transcripts(path: Path) -> dict[str, tuple[str, ...]]:
    transcripts = {}
    for id, tokens in read_transcripts(path).items() if path.exists() else ():
        words = (token for token in tokens if token.lower() not in _MARKERS)
        transcripts[Path(id).name] = tuple(map(without_variant_mark, words))
    return transcripts
