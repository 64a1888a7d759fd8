"""The tokens in a model's YAML configuration: NeMo's, also inside a `.nemo` archive, or ESPnet's.

NeMo does not list the blank, which is the last column. Of an archive, only the configuration is
unpacked, and into memory.
"""

import tarfile
from pathlib import PurePosixPath
from typing import Any

from ....core.errors import InputError, StrPath
from ....core.io.files import open_input
from .token_list import TokenList, names_in_order

NEMO_CONFIG = "model_config.yaml"
_NEMO_KEYS = (
    "aux_ctc.decoder.vocabulary",  # the CTC head of a hybrid model
    "decoder.vocabulary",
    "decoder.params.vocabulary",
    "labels",
    "model.labels",
)
_ESPNET_KEY = "token_list"


def parse_yaml_tokens(text: str | bytes, path: StrPath) -> TokenList | None:
    """The tokens, or None if the configuration lists none."""
    import yaml

    try:
        # This loader gives only strings, so the token `on` does not become True.
        config = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"this is not valid YAML: {reason}", path) from None
    for key in _NEMO_KEYS:
        names = _list_at(config, key)
        if names:
            return TokenList(names_in_order(names, path).names, blank=len(names))
    names = _list_at(config, _ESPNET_KEY)
    return names_in_order(names, path) if names else None


def read_nemo_archive(path: StrPath) -> TokenList | None:
    """The tokens in the configuration inside a `.nemo` file, or None if it lists none."""
    try:
        with open_input(path) as file, tarfile.open(fileobj=file, mode="r|*") as archive:
            for member in archive:
                is_config = member.isfile() and PurePosixPath(member.name).name == NEMO_CONFIG
                config = archive.extractfile(member) if is_config else None
                if config:
                    return parse_yaml_tokens(config.read(), path)
    except tarfile.TarError as error:
        raise InputError(f"this is no .nemo archive, or it is damaged ({error})", path) from None
    return None


def _list_at(config: Any, key: str) -> list[Any]:
    for name in key.split("."):
        config = config.get(name) if isinstance(config, dict) else None
    return config if isinstance(config, list) else []
