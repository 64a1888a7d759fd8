"""Reading a corpus in the layouts that people have. The layout is told from the content."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, StrPath, some, warn
from ..io.files import plain_suffix
from ..io.overwriting import declare_inputs
from ..io.tables import read_list
from ..io.text import read_lines
from ..io.transcripts import read_transcripts
from .manifests import MANIFEST_SUFFIXES, read_manifest
from .utterances import Corpus, Utterance, id_from_name

_READABLE = "aif aifc aiff au caf flac mp3 nist oga ogg opus rf64 snd sph w64 wav wave"
_UNREADABLE = (
    "aac amr m4a m4b mka mp4 webm wma"  # listed all the same, so that the user hears of them
)
AUDIO_SUFFIXES = {f".{name}" for name in f"{_READABLE} {_UNREADABLE}".split()}
_COLUMNS = {
    "id": "id utterance utt utt_id",
    "value": "text sentence transcript speaker path audio recording",
    "start": "start",
    "end": "end",
}
_SPHINX_MARKS = ("<s>", "</s>", "<sil>")
# Commands in wav.scp that only decode a file, which we can read ourselves. No command is ever run.
_DECODING_PIPE = re.compile(
    r"(?:\S*/)?(?:flac(?: -[cds]+)+|sph2pipe(?: -f (?:wav|rif)| -p)+) (\S+) ?\|"
)


def read_corpus(path: StrPath) -> Corpus:
    """A corpus, in the order of its ids.

    It is a LibriSpeech tree, a Kaldi data folder, a Sphinx corpus or one of its .fileids lists, a manifest in JSON
    Lines, CSV or TSV, a folder of audio or one audio file.
    """
    path = Path(path)
    if not path.exists():
        raise InputError("no such file or folder", path)
    if (path / "wav.scp").is_file():
        utterances = list(_kaldi_folder(path))
    elif lists := _sphinx_lists(path):
        utterances = [utterance for listing in lists for utterance in _sphinx_part(listing)]
    elif not path.is_dir() and plain_suffix(path) in MANIFEST_SUFFIXES:
        utterances = list(read_manifest(path))
    else:
        files = _files_under(path) if path.is_dir() else [path]
        audio = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES or file == path]
        chapters = [file for file in files if file.name.lower().endswith(".trans.txt")]
        utterances = list(
            _librispeech(path, chapters, audio) if chapters else _loose_audio(path, audio)
        )
    if not utterances:
        raise InputError(
            "no utterances: expected a LibriSpeech, Kaldi or Sphinx corpus, a manifest or audio files",
            path,
        )
    if repeated := [
        id for id, count in Counter(utterance.id for utterance in utterances).items() if count > 1
    ]:
        raise InputError(f"more than one utterance has the id {some(repeated)}", path)
    corpus = Corpus(tuple(sorted(utterances, key=lambda utterance: utterance.id)), path)
    declare_inputs(corpus.files)
    return corpus


def gather_audio(paths: Sequence[StrPath]) -> Corpus:
    """Audio files and corpora in the order given. Ids that would clash are made from their paths."""
    if not paths:
        raise InputError("name the audio to transcribe")
    found = [
        (path, utterance)
        for path in dict.fromkeys(map(Path, paths))
        for utterance in (read_corpus(path) if path.exists() else _loose_audio(path, [path]))
    ]
    uses = Counter(each.id for _, each in found)
    utterances = (
        each
        if uses[each.id] == 1
        else replace(each, id=id_from_name(str(path / each.id if path.is_dir() else path)))
        for path, each in found
    )
    return Corpus(tuple(utterances))


def _files_under(folder: Path) -> list[Path]:
    files: list[Path] = []
    visited = set()
    for parent, children, names in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            children.clear()
            continue
        visited.add(real)
        children[:] = sorted(child for child in children if not child.startswith("."))
        files += (Path(parent, name) for name in sorted(names) if not name.startswith("."))
    return files


def _table(path: Path) -> dict[str, tuple[int, str]]:
    """The line number and the rest of each line, by the line's first field."""
    table: dict[str, tuple[int, str]] = {}
    for number, line in read_list(path, _COLUMNS) if path.exists() else ():
        if fields := line.split(maxsplit=1):
            if fields[0] in table:
                raise InputError(
                    f'the id "{fields[0]}" is already on line {table[fields[0]][0]}', path, number
                )
            table[fields[0]] = number, "".join(fields[1:]).strip()
    return table


def _values(path: Path) -> dict[str, str]:
    return {key: value for key, (_, value) in _table(path).items()}


def _loose_audio(root: Path, audio: list[Path]) -> Iterator[Utterance]:
    for file in audio:
        id = id_from_name(
            file.stem if file == root else "-".join(file.relative_to(root).with_suffix("").parts)
        )
        yield Utterance(id, file, speaker=id, recording=id)


def _librispeech(root: Path, chapters: list[Path], audio: list[Path]) -> Iterator[Utterance]:
    sexes = _librispeech_sexes(root)
    texts = {
        (chapter.parent, id): text for chapter in chapters for id, text in _values(chapter).items()
    }
    files = {(file.parent, id_from_name(file.stem)): file for file in reversed(audio)}
    for place in texts | files:
        id = place[1]
        speaker, recording = id.partition("-")[0], id.rpartition("-")[0] or id
        words = tuple(texts[place].split()) if place in texts else None
        yield Utterance(id, files.get(place), speaker, recording, words, sexes.get(speaker))


def _librispeech_sexes(root: Path) -> dict[str, str]:
    for folder in (root, *root.resolve().parents[:3]):
        if (listing := folder / "SPEAKERS.TXT").is_file():
            rows = (line.split("|") for _, line in read_lines(listing) if not line.startswith(";"))
            return {row[0].strip(): row[1].strip().lower() for row in rows if len(row) > 1}
    return {}


def _sphinx_lists(path: Path) -> list[Path]:
    if path.suffix in (".fileids", ".transcription"):
        return [path.with_suffix(".fileids")]
    lists = sorted(path.glob("etc/*.fileids"))
    if len(lists) > 1:
        warn(f"{path}: all its parts are read together; for one, name its list: {some(lists)}")
    return lists


def _sphinx_part(listing: Path) -> Iterator[Utterance]:
    """The audio is in wav/ beside the list's folder, with a folder for each speaker."""
    texts = (
        read_transcripts(file) if (file := listing.with_suffix(".transcription")).exists() else {}
    )
    texts = {Path(id).name: words for id, words in texts.items()}
    root = listing.absolute().parent.parent / "wav"
    audio = {
        file.with_suffix(""): file
        for file in _files_under(root)
        if file.suffix.lower() in AUDIO_SUFFIXES
    }
    listed = [
        Path(line.strip().replace("\\", "/")) for _, line in read_lines(listing) if line.strip()
    ]
    for name in [*listed, *map(Path, texts.keys() - {name.name for name in listed})]:
        id, said = id_from_name(name.name), texts.get(name.name)
        words = said and tuple(
            re.sub(r"\(\d+\)$", "", word) for word in said if word.lower() not in _SPHINX_MARKS
        )
        yield Utterance(id, audio.get(root / name), name.parent.name or id, id, words)


def _kaldi_folder(folder: Path) -> Iterator[Utterance]:
    audio = {
        id: _kaldi_audio(folder / "wav.scp", *entry)
        for id, entry in _table(folder / "wav.scp").items()
    }
    texts, speakers, sexes = (_values(folder / name) for name in ("text", "utt2spk", "spk2gender"))
    segments: dict[str, tuple[str, float, float | None]] = {id: (id, 0.0, None) for id in audio}
    if (folder / "segments").exists():
        segments = {
            id: _kaldi_segment(folder / "segments", *entry)
            for id, entry in _table(folder / "segments").items()
        }
    for id in segments | texts:
        recording, start, end = segments.get(id, (id, 0.0, None))
        speaker = speakers.get(id) or recording
        words = tuple(texts[id].split()) if id in texts else None
        file = audio.get(recording) if id in segments else None
        yield Utterance(
            id, file, speaker, recording, words, sexes.get(speaker, "").lower() or None, start, end
        )


def _kaldi_audio(listing: Path, line: int, entry: str) -> Path:
    if pipe := _DECODING_PIPE.fullmatch(" ".join(entry.split())):
        entry = pipe[1]
    elif entry.endswith("|") or not entry:
        cause = f'expected "id path", found "{entry}". Commands are not run: name the audio file, at any sample rate.'
        raise InputError(cause, listing, line)
    # Kaldi resolves a path from the working folder, which is usually the recipe's, two levels above data/train.
    candidates = [*(parent / entry for parent in listing.resolve().parents[:3]), Path(entry)]
    return next((file for file in candidates if file.exists()), candidates[-1])


def _kaldi_segment(listing: Path, line: int, entry: str) -> tuple[str, float, float | None]:
    try:
        recording, start, end = entry.split()[:3]
        if 0 <= float(start) < 1e9 and (float(start) < float(end) < 1e9 or float(end) == -1):
            return recording, float(start), None if float(end) == -1 else float(end)
    except ValueError:
        pass
    raise InputError(
        f'expected "id recording start end" with start before end, found "{entry}"', listing, line
    )
