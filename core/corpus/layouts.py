"""Reading a corpus in whichever layout it has. The layout is told from the content.

Only lists and transcripts are read, and the headers of audio files where times or channels depend
on them.
"""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import InputError, StrPath, some
from ..io.files import plain_suffix
from ..io.overwriting import AUDIO_SUFFIXES, declare_inputs
from .audio_folders import read_audio_files
from .kaldi import is_kaldi_data, read_kaldi_data
from .librispeech import read_librispeech
from .listing import files_under
from .manifests import MANIFEST_SUFFIXES, read_manifest
from .sides import on_channel
from .sphinx import read_sphinx_part, sphinx_lists
from .utterances import Corpus, Utterance, id_from_name, whole_file


def read_corpus(path: StrPath, *, channel: int | str | None = None, audio: bool = True) -> Corpus:
    """Read the list of a corpus's utterances, with their transcripts and speakers.

    Args:
        path: A LibriSpeech tree, a Kaldi data folder, a Sphinx corpus or one of its .fileids lists,
            a manifest, a folder of audio with or without a transcript beside each file, or one
            audio file.
        channel: The channel to read of each recording, as for `read_audio`. With "each", every
            channel is an utterance of its own. By default the channels are mixed, unless the corpus
            names one.
        audio: If false, the audio is not looked for, so it may be missing or named by any command.
            Use this to get only the words and speakers.

    Returns:
        The utterances, in the order of their ids.

    Example:
        >>> from relattice import core
        >>> corpus = core.read_corpus("speech.csv")
        >>> len(corpus), len(corpus.transcripts)
        (2, 2)
    """
    corpus = _read(Path(path), find_audio=audio, find_labels=True)
    return on_channel(corpus, channel)


def gather_audio(paths: Sequence[StrPath], *, channel: int | str | None = None) -> Corpus:
    """Audio files and corpora to transcribe, in the order given.

    Ids that would clash are made from their paths. "-" is standard input, and has the id "stdin".
    `channel` is as for `read_corpus`.
    """
    if not paths:
        raise InputError("name the audio to transcribe")
    found: list[tuple[Path, Utterance]] = []
    for path in dict.fromkeys(map(Path, paths)):
        if os.path.exists(path):  # noqa: PTH110  Path.exists raises for a name that is too long
            found += ((path, each) for each in _read(path, find_audio=True, find_labels=False))
        else:
            found.append((path, whole_file(path)))  # a missing file is skipped when it is read
    uses = Counter(utterance.id for _, utterance in found)
    utterances = []
    for path, utterance in found:
        if uses[utterance.id] > 1:
            unique_name = path / utterance.id if path.is_dir() else path
            utterance = replace(utterance, id=id_from_name(str(unique_name)))
        utterances.append(utterance)
    return on_channel(Corpus(tuple(utterances)), channel)


def _read(path: Path, *, find_audio: bool, find_labels: bool) -> Corpus:
    if not path.exists():
        raise InputError("no such file or folder", path)
    utterances = _utterances(path, find_audio, find_labels)
    if not utterances:
        expected = "a LibriSpeech, Kaldi or Sphinx corpus, a manifest or audio files"
        raise InputError(f"no utterances: expected {expected}", path)
    uses = Counter(utterance.id for utterance in utterances)
    if repeated := [id for id, count in uses.items() if count > 1]:
        raise InputError(f"more than one utterance has the id {some(repeated)}", path)
    corpus = Corpus(tuple(sorted(utterances, key=lambda utterance: utterance.id)), path)
    declare_inputs(corpus.files)
    return corpus


def _utterances(path: Path, find_audio: bool, find_labels: bool) -> list[Utterance]:
    if is_kaldi_data(path, find_audio):
        return list(read_kaldi_data(path, find_audio))
    if listings := sphinx_lists(path):
        return [utterance for listing in listings for utterance in read_sphinx_part(listing)]
    if not path.is_dir() and plain_suffix(path) in MANIFEST_SUFFIXES:
        return read_manifest(path, find_audio)
    files = files_under(path) if path.is_dir() else [path]
    recordings = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES or file == path]
    if chapters := [file for file in files if file.name.lower().endswith(".trans.txt")]:
        return list(read_librispeech(path, chapters, recordings))
    return list(read_audio_files(path, recordings, files if find_labels else None))
