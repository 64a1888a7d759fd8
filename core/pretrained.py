"""Loading pretrained networks of Hugging Face's transformers, by `hf:NAME` or from a folder.

transformers fills whatever a checkpoint lacks with random weights, and makes an empty tokeniser
where a folder has none. Either gives wrong words in silence, so both are refused here. Code that
comes with a model is never run. Importing torch and transformers takes seconds, so it is done on
use.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError, StrPath, some
from .extras import require
from .io.overwriting import declare_inputs
from .runtime.jobs import worker_count

_PREFIX = "hf:"
_MODEL_FILES = ("*.json", "*.safetensors", "*.bin", "*.model", "vocab.txt", "merges.txt")
_TRAINING_ONLY_WEIGHTS = ("masked_spec_embed",)
"""SpecAugment's mask, which fine-tuned checkpoints often leave out."""


def is_network(name: object) -> bool:
    """Whether a model's name is `hf:NAME`, or a folder that transformers saved."""
    if not isinstance(name, str | os.PathLike):
        return False
    if os.fspath(name).startswith(_PREFIX):
        return True
    return os.path.isfile(Path(name, "config.json"))  # noqa: PTH113 (this one never raises)


def lasting_name(name: StrPath) -> str:
    """A name for the same network from any working folder."""
    bare = os.fspath(name).removeprefix(_PREFIX)
    if Path(bare).is_dir():
        return _PREFIX + str(Path(bare).resolve())
    return _PREFIX + bare.replace(os.sep, "/")


def pretrained(loader: str, name: StrPath, kind: str, **options: Any) -> Any:
    """Load a network, a tokeniser or a feature extractor.

    Args:
        loader: The name of a class of transformers, such as "AutoModelForCTC".
        name: `hf:NAME` or a folder.
        kind: What a message should say was expected, such as "a CTC network".
        options: Passed on to `from_pretrained`.

    Raises:
        InputError: If it cannot be loaded, if a network's checkpoint lacks weights, or if a
            tokeniser has no vocabulary.
    """
    if loader.startswith("AutoModel"):
        network, report = _load(loader, name, kind, output_loading_info=True, **options)
        _refuse_untrained(network, report["missing_keys"], name, kind)
        return network
    if loader == "AutoTokenizer":
        return _load_tokeniser(name, kind, **options)
    return _load(loader, name, kind, **options)


def _load(loader: str, name: StrPath, kind: str, **options: Any) -> Any:
    require("torch", "neural")
    transformers = require("transformers", "neural")
    source = lasting_name(name).removeprefix(_PREFIX)
    declare_inputs(file for pattern in _MODEL_FILES for file in Path(source).glob(pattern))
    try:
        with quiet_transformers():
            from_pretrained = getattr(transformers, loader).from_pretrained
            return from_pretrained(source, trust_remote_code=False, **options)
    except Exception as error:  # transformers, the hub and each weight format raise their own
        raise InputError(f"cannot be loaded as {kind}: {first_line(error)}", name) from None


def first_line(error: Exception) -> str:
    """The start of another library's error, for a message of ours."""
    lines = str(error).strip().splitlines()
    return lines[0][:300] if lines else type(error).__name__


def _refuse_untrained(network: Any, missing_keys: list[str], name: StrPath, kind: str) -> None:
    parameters = dict(network.named_parameters())
    untrained = [
        key
        for key in sorted(missing_keys)
        if key in parameters and not key.endswith(_TRAINING_ONLY_WEIGHTS)
    ]
    if untrained:
        raise InputError(
            f"this checkpoint is not trained as {kind}: it has no weights for "
            f"{some(untrained, 3)}. Use one that was fine-tuned, and saved with its head.",
            name,
        )


def _load_tokeniser(name: StrPath, kind: str, **options: Any) -> Any:
    advice = "save the model's tokeniser beside it, with save_pretrained"
    try:
        tokeniser = _load("AutoTokenizer", name, kind, **options)
    except InputError as error:
        reason = error.cause.partition(": ")[2]
        raise InputError(f"no tokeniser can be loaded ({reason}); {advice}", name) from None
    if set(tokeniser.get_vocab()) <= set(tokeniser.all_special_tokens):
        raise InputError(f"it has no tokeniser; {advice}", name)
    return tokeniser


def tokeniser_settings(name: StrPath) -> dict[str, Any]:
    """What is saved in the tokenizer_config.json of a network whose tokeniser can be loaded."""
    tokenisers = require("transformers", "neural").models.auto.tokenization_auto
    with quiet_transformers():
        return dict(tokenisers.get_tokenizer_config(lasting_name(name).removeprefix(_PREFIX)))


def on_device(network: Any, device: str | None) -> Any:
    """The network on a device of torch, ready for inference. On the CPU it computes in float32."""
    try:
        placed = network.to(device or "cpu").eval()
    except (AssertionError, ImportError, RuntimeError) as error:
        raise InputError(f'torch cannot use the device "{device}": {first_line(error)}') from None
    return placed.float() if placed.device.type == "cpu" else placed


@contextmanager
def torch_threads(jobs: int | None) -> Iterator[None]:
    """Give torch `jobs` threads of its own, since a network runs on one of our workers at once."""
    torch = sys.modules.get("torch")
    if jobs is None or torch is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(worker_count(jobs))
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def quiet_transformers() -> Iterator[None]:
    """Keep transformers' warnings and progress bars off the terminal."""
    logging = require("transformers", "neural").utils.logging
    verbosity = logging.get_verbosity()
    had_bars = logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
