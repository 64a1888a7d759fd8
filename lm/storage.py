"""Loading and saving language models of every kind."""

import io
import os
import re
from functools import partial
from importlib import import_module
from typing import Any

from ..core.errors import InputError, StrPath
from ..core.io import store
from ..core.io.files import STANDARD_STREAM, open_input, plain_suffix
from ..core.io.text import clean_blocks
from ..core.pretrained import is_network
from .protocol import LanguageModel

_RECORD, _VERSION = "language model", 1
GRAMMAR_SUFFIXES = (".jsgf", ".gram", ".jsg")
_KENLM_MAGIC = b"mmap lm http://"
_SPHINX = "Sphinx's binary models are not read; give the ARPA file, or make one with pocketsphinx_lm_convert"
_NOT_READ = {
    b"\0B<ConstArpaLm>": "Kaldi's .carpa form is not read; give the ARPA file that it was made from",
    b"\xd6\xfd\xb2\x7e": "an FST serves only as the old LM of a rescoring; give the ARPA file that it was made from",
    b"Trie Language Model": _SPHINX,
    b"\x11\0\0\0Darpa Trigram LM": _SPHINX,
    b"\0\0\0\x11Darpa Trigram LM": _SPHINX,
}

# Each model's `kind`, and where its class is. A module is imported only when a file needs it.
_KINDS = {
    "ngram": ("ngram.model", "NgramModel"),
    "distant": ("distant.distant", "DistantModel"),
    "mixture": ("combination.mixture", "Mixture"),
    "cache": ("distant.cache", "CacheModel"),
    "unigram": ("unigram", "Unigram"),
    "skip": ("distant.skip", "SkipModel"),
    "unknown class": ("combination.unknown_class", "UnknownClassModel"),
    "class": ("classes.class_ngram", "ClassModel"),
    "lma prime": ("classes.lma", "LmaPrime"),
    "association": ("association.association", "AssociationModel"),
    "improved trigram": ("association.improved_trigram", "ImprovedTrigram"),
    "phrase": ("broadcast.phrase_model", "PhraseModel"),
    "self-adapting": ("broadcast.fma_unsupervised", "SelfAdaptingModel"),
    "adaptive": ("broadcast.adaptive_mixture", "AdaptiveMixture"),
    "similar documents": ("broadcast.similar_documents", "SimilarDocuments"),
    "stack": ("combination.stack", "Stack"),
    "grammar": ("grammar.grammars", "GrammarModel"),
    "synbitri": ("grammar.grammars", "SynBiTri"),
    "hot words": ("combination.hot_words", "HotWordModel"),
    "neural": ("external.neural", "NeuralModel"),
}


def load(
    path: StrPath, *, verify: bool = False, device: str | None = None, jobs: int | None = None
) -> LanguageModel:
    """Open a model of ours, an ARPA file, a KenLM binary, a JSGF grammar, or a neural model: `hf:NAME` or its folder.

    Our own files are mapped into memory, so a large one opens at once. Its checksum is tested only with `verify`.
    `device` is torch's, for a neural model or part.
    """
    if is_network(path):
        from .external.neural import NeuralModel

        return NeuralModel(path, device=device)
    with open_input(path) as file:
        if plain_suffix(path) in GRAMMAR_SUFFIXES or re.match(
            rb"\W{0,9}#JSGF", file.peek(32).replace(b"\0", b"")
        ):
            from .grammar.grammars import Templates, synbi

            return synbi(
                Templates.parse(b"".join(clean_blocks([file.read()], path)).decode(), path=path)
            )
        return read_model(file, path, verify=verify, device=device, jobs=jobs)


def as_model(model: LanguageModel | StrPath, device: str | None = None) -> LanguageModel:
    return model if isinstance(model, LanguageModel) else load(model, device=device)


def read_model(
    file: io.BufferedReader,
    path: StrPath,
    *,
    verify: bool = False,
    device: str | None = None,
    jobs: int | None = None,
) -> LanguageModel:
    """`load` for a file that is already open, since a pipe cannot be opened twice."""
    if store.is_ours(file):
        _, content = store.read_record(file, path, _RECORD, _VERSION, mapped=True, verify=verify)
        with store.checking(path):
            model = _revived(content, device)
            if not isinstance(model, LanguageModel):
                raise ValueError("it holds no model")
            return model
    start = file.peek(32)
    for magic, advice in _NOT_READ.items():
        if start.startswith(magic):
            raise InputError(advice, path)
    if start.startswith(_KENLM_MAGIC):
        from .ngram.formats.kenlm_binary import KenlmModel

        return KenlmModel(path)
    from .ngram.formats.arpa_reader import read_arpa

    return read_arpa(clean_blocks(iter(partial(file.read, 1 << 21), b""), path), path, jobs)


def save(
    model: LanguageModel, path: StrPath, *, compact: bool = False, jobs: int | None = None
) -> None:
    """Write ARPA if the name is "-" or ends in .arpa, else our own format; compressed if .gz, .bz2 or .xz follows.

    `compact` stores n-grams in about a quarter of the room, with costs rounded to 8 bits.
    """
    if plain_suffix(path) != ".arpa" and os.fspath(path) != STANDARD_STREAM:
        store.save(path, _RECORD, _VERSION, _flattened(model, compact))
        return
    if compact:
        raise InputError("an ARPA file cannot be compact; choose a name such as model.lm", path)
    from .ngram.formats.arpa_writer import write_arpa
    from .ngram.merging import as_ngram

    try:
        ngram = as_ngram(model, jobs)
    except InputError as error:
        raise InputError(error.cause, path) from None
    write_arpa(ngram, path, jobs)


def _flattened(value: Any, compact: bool) -> Any:
    if isinstance(value, LanguageModel):
        content = value.content(compact)
        return {"$model": value.kind} | {
            name: _flattened(item, compact) for name, item in content.items()
        }
    return (
        [_flattened(item, compact) for item in value] if isinstance(value, list | tuple) else value
    )


def _revived(value: Any, device: str | None) -> Any:
    if isinstance(value, list):
        return [_revived(item, device) for item in value]
    if not isinstance(value, dict) or "$model" not in value:
        return value
    if value["$model"] not in _KINDS:
        raise InputError(
            f'this release has no model of the kind "{value["$model"]}"; upgrade relattice'
        )
    module, name = _KINDS[value["$model"]]
    content = {key: _revived(item, device) for key, item in value.items()}
    content |= {"device": device} if value["$model"] == "neural" else {}
    return getattr(import_module(f".{module}", __package__), name).from_content(content)
