"""One rule for every output: its name decides its format, or it is refused before any work.

A file named `G.fst` or `talk.srt` is handed on to programs that trust its name. So a writer says
which suffixes it can honour, and any other suffix that promises a well-known format is an error.
A name with no suffix, or with one that promises nothing (`.txt`, `.out`, `.4gram`), gets the
writer's default. Only the name is looked at, and no file is opened.
"""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from ..errors import InputError, StrPath
from .files import plain_suffix
from .specifiers import is_specifier

_Format = TypeVar("_Format")

_SUFFIXES_OF_FORMAT = {
    "sclite's trn": ".trn",
    "a ctm file": ".ctm",
    "an stm file": ".stm",
    "an RTTM file": ".rttm",
    "an HTK label file": ".mlf",
    "subtitles": ".srt .vtt .ass .ssa .sbv .ttml .lrc",
    "a Praat TextGrid": ".textgrid",
    "an ELAN file": ".eaf",
    "JSON": ".json .jsonl .ndjson",
    "YAML": ".yaml .yml",
    "XML": ".xml",
    "a table": ".csv .tsv",
    "a spreadsheet": ".xls .xlsx .ods",
    "a web page": ".html .htm",
    "a document": ".pdf .doc .docx .odt .rtf .pptx .tex .md",
    "an image": ".png .jpg .jpeg .gif .bmp .tif .tiff .webp .svg .eps .ps",
    "a Graphviz graph": ".dot .gv",
    "audio or video": ".wav .flac .mp3 .ogg .opus .m4a .aac .aif .aiff .sph .wma .mp4 .webm .mkv",
    "a Kaldi archive": ".ark",
    "a Kaldi scp file": ".scp",
    "a Kaldi model": ".mdl",
    "an OpenFst automaton": ".fst .far",
    "lattices": ".lat .slf .htk",
    "an N-best list": ".nbest",
    "an ARPA language model": ".arpa",
    "Kaldi's const ARPA": ".carpa",
    "a KenLM binary": ".klm .kenlm .binary",
    "a Sphinx binary language model": ".dmp",
    "a JSGF grammar": ".jsgf .gram",
    "NumPy arrays": ".npy .npz",
    "a file of arrays": ".h5 .hdf5 .mat .parquet",
    "a network's weights": ".pt .pth .onnx .safetensors .nemo",
    "a pickle": ".pkl .pickle",
    "a packed file other than .gz, .bz2 or .xz": ".zip .tar .tgz .7z .rar .zst .lz4",
}
_PROMISED = {
    suffix: description
    for description, suffixes in _SUFFIXES_OF_FORMAT.items()
    for suffix in suffixes.split()
}


def output_format(
    path: StrPath, formats: Mapping[str, _Format], default: _Format, *, what: str
) -> _Format:
    """The format that an output's name asks for.

    A caller whose user has named a format, as with `--to`, does not ask.

    Args:
        path: The output's name. Case is ignored, and so is a last `.gz`, `.bz2` or `.xz`.
        formats: The writer's format for each suffix that it honours, in lower case with the dot.
        default: The format for a name that promises none, such as "-".
        what: What is written, for the message: "transcripts", "a drawing".

    Raises:
        InputError: The name promises a format that is not in `formats`.
    """
    check_output_name(path, formats, what=what)
    return formats.get(plain_suffix(path), default)


def check_output_name(path: StrPath, suffixes: Iterable[str] = (), *, what: str) -> None:
    """The same rule for a writer of one format, which goes by any of `suffixes`.

    A Kaldi specifier such as `ark:x` is refused too, so a writer that takes them passes the file.
    """
    suffixes = list(suffixes)
    suffix = plain_suffix(path)
    if is_specifier(path):
        promised = "a Kaldi table"
    elif suffix in _PROMISED and suffix not in suffixes:
        promised = _PROMISED[suffix]
    else:
        return
    remedy = f"end it in {_alternatives(suffixes)}" if suffixes else "choose another"
    raise InputError(
        f"this name promises {promised}, and {what} cannot be written as that; {remedy}", path
    )


def _alternatives(suffixes: list[str]) -> str:
    *others, last = suffixes
    return f"{', '.join(others)} or {last}" if others else last
