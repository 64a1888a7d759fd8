"""Loading and saving language models of every kind.

An input's format is told from its content, and an output's from its name. Our own files are mapped
into memory, so opening one takes a time that hardly depends on its size. A model's module is
imported only when a file needs it.
"""

import io
import os
from dataclasses import asdict
from functools import partial
from importlib import import_module
from typing import Any

from ..core.errors import InputError, StrPath, some, warn
from ..core.io import store
from ..core.io.files import STANDARD_STREAM, open_input, plain_suffix
from ..core.io.output_names import check_output_name
from ..core.io.text import clean_blocks
from ..core.pretrained import is_network
from .grammar.detection import GRAMMAR_SUFFIXES, has_jsgf_header
from .protocol import LanguageModel
from .settings import DecodingSettings

_RECORD = "language model"
_VERSION = 1
_MAGIC_LENGTH = 32
_ARPA_BLOCK = 1 << 21
_KENLM_MAGIC = b"mmap lm http://"
_SPHINX = (
    "Sphinx's binary models are not read; "
    "give the ARPA file, or make one with pocketsphinx_lm_convert"
)
_GIVE_ARPA = "give the ARPA file that it was made from"
_IRSTLM = "IRSTLM's binary models are not read; make an ARPA file with `compile-lm --text=yes`"
_NOT_READ = {
    b"blmt": _IRSTLM,
    b"Qblmt": f"IRSTLM's quantised models are not read; {_GIVE_ARPA}",
    b"SRILM_BINARY_NGRAM": "SRILM's binary models are not read; make ARPA with `ngram -write-lm`",
    b"\0B<ConstArpaLm>": f"Kaldi's .carpa form is not read; {_GIVE_ARPA}",
    b"\xd6\xfd\xb2\x7e": f"an FST serves only as the old LM of a rescoring; {_GIVE_ARPA}",
    b"Trie Language Model": _SPHINX,
    b"\x11\0\0\0Darpa Trigram LM": _SPHINX,
    b"\0\0\0\x11Darpa Trigram LM": _SPHINX,
}

# Each model's `kind`, and the module and name of its class.
_KINDS = {
    "ngram": ("ngram.model", "NgramModel"),
    "distant": ("distant.distant", "DistantModel"),
    "mixture": ("combination.mixture", "Mixture"),
    "domain": ("combination.domain", "DomainModel"),
    "cache": ("distant.cache", "CacheModel"),
    "unigram": ("unigram", "Unigram"),
    "skip": ("distant.skip", "SkipModel"),
    "unknown class": ("combination.unknown_class", "UnknownClassModel"),
    "class": ("classes.class_ngram", "ClassModel"),
    "lma prime": ("classes.lma", "LmaPrime"),
    "association": ("association.association", "AssociationModel"),
    "pmi": ("association.pmi", "PmiModel"),
    "improved trigram": ("association.improved_trigram", "ImprovedTrigram"),
    "phrase": ("broadcast.phrase_model", "PhraseModel"),
    "self-adapting": ("broadcast.fma_unsupervised", "SelfAdaptingModel"),
    "adaptive": ("broadcast.adaptive_mixture", "AdaptiveMixture"),
    "similar documents": ("broadcast.similar_documents", "SimilarDocuments"),
    "stack": ("combination.stack", "Stack"),
    "grammar": ("grammar.model", "GrammarModel"),
    "synbitri": ("grammar.synbitri", "SynBiTri"),
    "hot words": ("combination.hot_words", "HotWordModel"),
    "neural": ("external.neural", "NeuralModel"),
}


def load(
    path: StrPath, *, verify: bool = False, device: str | None = None, jobs: int | None = None
) -> LanguageModel:
    """Open a language model of any kind.

    Args:
        path: A file of ours, an ARPA file, a KenLM binary, a JSGF grammar, or a neural model as
            `hf:NAME` or its folder. Files may be compressed, and "-" is standard input.
        verify: Test the checksum of a file of ours even if it is large, which reads all of it.
        device: torch's device, for a neural model or part. By default, the CPU.
        jobs: The number of threads that parse an ARPA file. By default, one for each core.

    Returns:
        The model. A file of ours is mapped into memory, so even a large one opens at once.

    Example:
        >>> from relattice import lm
        >>> lm.save(lm.train_ngram("books.txt", 3), "books.arpa")
        >>> lm.load("books.arpa").order
        3
    """
    if is_network(path):
        from .external.neural import NeuralModel

        return NeuralModel(path, device=device)
    with open_input(path) as file:
        if plain_suffix(path) in GRAMMAR_SUFFIXES or has_jsgf_header(file.peek(_MAGIC_LENGTH)):
            from .grammar.grammars import Templates, synbi

            text = b"".join(clean_blocks([file.read()], path)).decode()
            return synbi(Templates.parse(text, path=path))
        return read_model(file, path, verify=verify, device=device, jobs=jobs)


def as_model(model: LanguageModel | StrPath, device: str | None = None) -> LanguageModel:
    """The model itself, or the one that a path names."""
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
            model = _from_stored(content, device)
            if not isinstance(model, LanguageModel):
                raise ValueError("it holds no model")
            return model
    start = file.peek(_MAGIC_LENGTH)
    for magic, advice in _NOT_READ.items():
        if start.startswith(magic):
            raise InputError(advice, path)
    if start.startswith(_KENLM_MAGIC):
        from .ngram.formats.kenlm_binary import KenlmModel

        return KenlmModel(path)
    from .ngram.formats.arpa_reader import read_arpa

    chunks = iter(partial(file.read, _ARPA_BLOCK), b"")
    return read_arpa(clean_blocks(chunks, path), path, jobs)


def names_arpa(path: StrPath) -> bool:
    """Whether `save` writes ARPA under this name. One that promises a third format is refused."""
    check_output_name(path, [".lm", ".arpa"], what="a language model")
    return plain_suffix(path) == ".arpa" or os.fspath(path) == STANDARD_STREAM


def save(
    model: LanguageModel, path: StrPath, *, compact: bool = False, jobs: int | None = None
) -> None:
    """Write a model to a file, which appears whole or not at all.

    Args:
        model: The model. Only back-off n-grams and their mixtures can be written as ARPA.
        path: A name that ends in `.arpa` gives ARPA, and so does "-". One that promises a format
            that we do not write, such as `G.fst`, is refused. Any other gives our own format. The
            file is compressed if `.gz`, `.bz2` or `.xz` follows.
        compact: Store n-grams in about a quarter of the room, with costs rounded to 8 bits.
        jobs: The number of threads that write ARPA. By default, one for each core.
    """
    if not names_arpa(path):
        store.save(path, _RECORD, _VERSION, _to_stored(model, compact))
        return
    if compact:
        raise InputError("an ARPA file cannot be compact; choose a name such as model.lm", path)
    from .ngram.formats.arpa_writer import write_arpa
    from .ngram.merging import as_ngram

    try:
        ngram = as_ngram(model, jobs)
    except InputError as error:
        raise InputError(error.cause, path) from None
    if settings := model.settings.changed():
        warn(f"{path}: an ARPA file cannot hold the model's {some(settings)}")
    write_arpa(ngram, path, jobs)


def _to_stored(value: Any, compact: bool) -> Any:
    """The value with each model in it replaced by its content, under the key `$model`."""
    if isinstance(value, list | tuple):
        return [_to_stored(item, compact) for item in value]
    if not isinstance(value, LanguageModel):
        return value
    stored: dict[str, Any] = {"$model": value.kind}
    for name, item in value.content(compact).items():
        stored[name] = _to_stored(item, compact)
    if value.kind != "stack" and value.settings.changed():  # a stack's content has them
        stored["$settings"] = value.settings.changed()
    return stored


def _from_stored(value: Any, device: str | None) -> Any:
    """The reverse of `_to_stored`."""
    if isinstance(value, list):
        return [_from_stored(item, device) for item in value]
    if not isinstance(value, dict) or "$model" not in value:
        return value
    kind = value["$model"]
    if kind not in _KINDS:
        raise InputError(f'this release has no model of the kind "{kind}"; upgrade relattice')
    content = {name: _from_stored(item, device) for name, item in value.items()}
    if kind == "neural":
        content["device"] = device
    module, name = _KINDS[kind]
    model = getattr(import_module(f".{module}", __package__), name).from_content(content)
    if kind == "stack":
        return model
    return model.with_settings(**asdict(DecodingSettings(**value.get("$settings", {}))))
