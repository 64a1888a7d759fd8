"""Finding and reading a network's tokens, in a file or in a model's folder, without its library.

Each toolkit saves its tokens under another name, and a folder often has several lists that number
them differently. The wrong one would shift the columns of the scores, so the files are tried in a
fixed order, and a choice between equals is left to the user. This module picks the file and its
format; its neighbours parse it.
"""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from ....core.errors import InputError, StrPath, some
from ....core.io.files import open_input, plain_suffix
from ....core.io.text import clean_blocks, read_text
from .json_files import has_languages, json_tokens, parse_json, with_transformers_files
from .sentencepiece_model import is_sentencepiece_model, parse_sentencepiece_model
from .text_files import parse_token_lines
from .token_list import TokenList, names_in_order
from .yaml_files import NEMO_CONFIG, parse_yaml_tokens, read_nemo_archive

TokenSource = Iterable[str] | Mapping[str, int] | StrPath

_TRANSFORMERS_VOCABULARIES = ("vocab.json", "tokenizer.json", "vocab.txt")
_TRANSFORMERS_SETTINGS = ("config.json", "tokenizer_config.json")
_CONFIGS = (NEMO_CONFIG, "config.yaml")
_TOKEN_FILES = (
    "vocab.json",
    "tokenizer.json",
    "tokens.txt",
    "units.txt",
    "tokens.json",
    "lang_char.txt",
    "dict.ltr.txt",
    "dict.*.txt",
    "label_encoder.txt",
    "alphabet.json",
    "alphabet.txt",
    "*.nemo",
    "*tokenizer.model",
    "bpe.model",
    "*.model",
    "*.vocab",
    "vocab.txt",
    "*-tokens.txt",
    "lang*/tokens.txt",
    "data/lang*/tokens.txt",
)
"""What to look for in a folder, in this order. A list of columns comes before a SentencePiece
model, since WeNet and fairseq number the same pieces in their own ways."""


class OneLanguage(InputError):
    """A language was named for tokens that are of only one."""


def read_tokens(source: TokenSource, language: str | None = None) -> TokenList:
    """The tokens in a list, a mapping to ids, a file or a model's folder.

    `language` chooses among the vocabularies of a multilingual model, such as MMS.
    """
    if not isinstance(source, str | os.PathLike):
        _refuse_language(language, None)
        return names_in_order(source, None)
    path = Path(source)
    if os.path.isdir(path):  # noqa: PTH112 (this one never raises)
        return _read_folder(path, language)
    if path.name in _TRANSFORMERS_SETTINGS and _holds_vocabulary(path.parent):
        return _read_folder(path.parent, language)
    if path.name == "vocab.txt" and path.with_name("tokenizer.model").is_file():
        # NeMo writes both, and leaves the unknown piece out of the list, which shifts every id.
        return _read_file(path.with_name("tokenizer.model"), language)
    return _read_file(source, language)


def _holds_vocabulary(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _TRANSFORMERS_VOCABULARIES)


def _read_folder(folder: Path, language: str | None) -> TokenList:
    if not _holds_vocabulary(folder) or (folder / NEMO_CONFIG).is_file():
        for config in filter(Path.is_file, map(folder.joinpath, _CONFIGS)):
            tokens = parse_yaml_tokens(read_text(config), config)
            if tokens is not None:
                _refuse_language(language, config)
                return tokens
    for pattern in _TOKEN_FILES:
        files = [file for file in sorted(folder.glob(pattern)) if not file.name.startswith(".")]
        if len(files) > 1:
            names = some(file.relative_to(folder).as_posix() for file in files)
            raise InputError(f"it has several lists of tokens, so name one: {names}", folder)
        if files:
            return _read_file(files[0], language)
    raise InputError(
        "found no list of tokens in this folder, such as vocab.json, tokenizer.json, tokens.txt, "
        f"units.txt, dict.ltr.txt, {NEMO_CONFIG} or a SentencePiece model",
        folder,
    )


def _read_file(path: StrPath, language: str | None) -> TokenList:
    if plain_suffix(path) in (".nemo", ".yaml", ".yml"):
        _refuse_language(language, path)
        return _read_configuration(path)
    with open_input(path) as file:
        data = file.read()
    if is_sentencepiece_model(data):
        _refuse_language(language, path)
        return parse_sentencepiece_model(data, path)

    text = b"".join(clean_blocks([data], path)).decode()
    if text.startswith("version https://git-lfs"):
        raise InputError("this is only a pointer of Git LFS; fetch it with git lfs pull", path)
    content = parse_json(text, path) if re.match(r'\s*[\[{]\s*"', text) else None
    multilingual = has_languages(content)
    if not multilingual:
        _refuse_language(language, path)
    if content is None:
        tokens = parse_token_lines(text, path)
    else:
        tokens = json_tokens(content, path, language)
    if Path(path).name in _TRANSFORMERS_VOCABULARIES:
        tokens = with_transformers_files(tokens, path, multilingual=multilingual)
    return tokens


def _read_configuration(path: StrPath) -> TokenList:
    if plain_suffix(path) == ".nemo":
        tokens = read_nemo_archive(path)
    else:
        tokens = parse_yaml_tokens(read_text(path), path)
    if tokens is None:
        raise InputError("it lists no tokens of a CTC network, as NeMo or ESPnet would", path)
    return tokens


def _refuse_language(language: str | None, path: StrPath | None) -> None:
    if language is not None:
        raise OneLanguage("--language has no effect, since the tokens are of one language", path)
