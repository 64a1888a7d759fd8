"""Token lists in JSON, and the files that transformers saves beside one.

A list may be an array, a mapping from tokens to ids or the reverse, pyctcdecode's alphabet.json,
a tokenizer.json, or a vocab.json of MMS, which has a mapping for each language. transformers keeps
further facts elsewhere: tokens that were added later, the token between words, and in the network's
config.json the blank and the number of columns.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....core.errors import InputError, StrPath, counted, some, warn
from ....core.io.text import read_text
from .token_list import TokenList, names_by_id, names_in_order

_SPECIAL_ROLES = ("pad_token", "unk_token", "bos_token", "eos_token")
_UNUSED = "<none>"


class _JsonObject(dict[str, Any]):
    """It also keeps repeated keys. Two tokens can be the same once their accents are composed."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.pairs = pairs


def parse_json(text: str, path: StrPath) -> Any:
    """The content of a JSON file."""
    try:
        return json.loads(text, object_pairs_hook=_JsonObject)
    except (RecursionError, ValueError) as error:
        raise InputError(f"this is not valid JSON: {error}", path) from None


def json_tokens(content: Any, path: StrPath, language: str | None) -> TokenList:
    """The tokens in a JSON file's content. `language` chooses among those of an MMS model."""
    if isinstance(content, list):
        return names_in_order(content, path)
    if has_languages(content):
        return _mapping_tokens(content[_chosen_language(content, path, language)], path)
    if isinstance(content.get("labels"), list):
        return names_in_order(content["labels"], path)
    if isinstance(content.get("model"), dict):
        return _tokenizer_json_tokens(content, path)
    return _mapping_tokens(content, path)


def has_languages(content: Any) -> bool:
    """Whether it is a vocab.json with one vocabulary for each language."""
    if not isinstance(content, dict) or not content or "model" in content:
        return False
    return all(isinstance(value, dict) for value in content.values())


def _chosen_language(languages: dict[str, Any], path: StrPath, language: str | None) -> str:
    choice = f"{counted(len(languages), 'language')}: {some(languages, 10)}"
    if language is not None:
        if language not in languages:
            raise InputError(f'it has no tokens for "{language}", but for {choice}', path)
        return language
    if len(languages) == 1:
        return next(iter(languages))
    saved = _settings_beside(path, "tokenizer_config.json").get("target_lang")
    if not isinstance(saved, str) or saved not in languages:
        raise InputError(f"choose with --language; it has tokens for {choice}", path)
    warn(f'{path}: using the tokens of "{saved}"; --language chooses among {choice}')
    return saved


def _mapping_tokens(mapping: _JsonObject, path: StrPath) -> TokenList:
    is_by_id = all(key.isdecimal() and isinstance(name, str) for key, name in mapping.pairs)
    if is_by_id:
        return names_by_id([(name, int(key[:20])) for key, name in mapping.pairs], path)
    return names_by_id(mapping.pairs, path)


def _tokenizer_json_tokens(content: dict[str, Any], path: StrPath) -> TokenList:
    """A BPE or WordPiece model has a mapping, and a unigram model pairs of a piece and a score."""
    vocabulary = content["model"].get("vocab")
    if isinstance(vocabulary, _JsonObject):
        tokens = _mapping_tokens(vocabulary, path)
    elif isinstance(vocabulary, list) and all(isinstance(row, list) and row for row in vocabulary):
        tokens = names_in_order([row[0] for row in vocabulary], path)
    else:
        raise InputError("expected a tokeniser's vocabulary under model.vocab", path)
    added = content.get("added_tokens")
    entries = [each for each in added if isinstance(each, dict)] if isinstance(added, list) else []
    return _with_added(tokens, [(each.get("content"), each.get("id")) for each in entries])


def with_transformers_files(tokens: TokenList, path: StrPath, *, multilingual: bool) -> TokenList:
    """Apply what the files beside a vocabulary say.

    Of a `multilingual` model, they give the ids of only one language, so just names are taken.
    """
    settings = _settings_beside(path, "special_tokens_map.json")
    settings |= _settings_beside(path, "tokenizer_config.json")
    if not multilingual:
        tokens = _with_added(tokens, _added_tokens(path, settings))
        tokens = _fitted_to_network(tokens, _settings_beside(path, "config.json"))

    def column_of(role: str) -> int | None:
        name = _token_name(settings.get(role))
        return tokens.names.index(name) if name in tokens.names else None

    special = {_token_name(settings.get(role)) for role in _SPECIAL_ROLES}
    return replace(
        tokens,
        space=column_of("word_delimiter_token"),
        special=frozenset(name for name in special if name is not None),
    )


def _settings_beside(path: StrPath, name: str) -> dict[str, Any]:
    file = Path(path).with_name(name)
    if not file.is_file():
        return {}
    content = parse_json(read_text(file), file)
    if not isinstance(content, dict):
        raise InputError("expected a JSON object, as transformers saves it", file)
    return content


def _token_name(setting: object) -> str | None:
    """A setting gives a token as a string, or as a record with its `content`."""
    name = setting.get("content") if isinstance(setting, dict) else setting
    return name if isinstance(name, str) else None


def _added_tokens(path: StrPath, settings: dict[str, Any]) -> list[tuple[object, object]]:
    added: list[tuple[object, object]] = list(_settings_beside(path, "added_tokens.json").items())
    by_id = settings.get("added_tokens_decoder")
    if isinstance(by_id, dict):
        added += [(_token_name(entry), int(id)) for id, entry in by_id.items() if id.isdecimal()]
    return added


def _with_added(tokens: TokenList, added: list[tuple[object, object]]) -> TokenList:
    """Append the added tokens whose ids follow those of the vocabulary."""
    by_id = {id: name for name, id in added if isinstance(name, str) and isinstance(id, int)}
    names = list(tokens.names)
    while len(names) in by_id:
        names.append(by_id[len(names)])
    appended = len(names) - len(tokens.names)
    return replace(tokens, names=tuple(names), optional=tokens.optional + appended)


def _fitted_to_network(tokens: TokenList, config: dict[str, Any]) -> TokenList:
    """One name for each output of the network, whose CTC loss has `pad_token_id` as its blank."""
    size = config.get("vocab_size")
    required = len(tokens.names) - tokens.optional
    # A config of any other size is not that of the network which goes with these tokens.
    if not isinstance(size, int) or not required <= size <= 2 * len(tokens.names):
        return tokens
    names = (*tokens.names, *[_UNUSED] * (size - len(tokens.names)))[:size]
    blank = config.get("pad_token_id")
    is_column = isinstance(blank, int) and 0 <= blank < size
    return replace(
        tokens, names=names, optional=size - required, blank=blank if is_column else None
    )
