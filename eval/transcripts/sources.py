"""What can be scored: files in the formats of the common toolkits, corpora, mappings and lists.

This is the one reader of references, for scoring, tuning, the oracle and alignment.
"""

import os
from collections.abc import Iterable, Mapping, Sequence

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath, warn
from ...core.io.transcripts import Transcripts
from ...core.word_forms import loose_key
from .contents import Role, Source, from_corpus, numbered
from .files import corpus_at, parse, read_path
from .matching import without_audio_suffix

__all__ = [
    "Scorable",
    "Source",
    "corpus_at",
    "groupings_of",
    "read_references",
    "read_source",
    "read_sources",
]

Sentence = str | Sequence[str]
Scorable = StrPath | Corpus | Mapping[str, Sentence] | Sequence[Sentence] | Source


def read_references(given: Scorable) -> Transcripts:
    """The words of each utterance by its id, from anything that `score` takes as a reference."""
    source = read_source(given, "the reference", by_line=False)
    return {id: tuple(text.split()) for id, text in source.by_file().items()}


def read_sources(
    reference: Scorable, hypothesis: Scorable, lines: bool | None
) -> tuple[Source, Source]:
    """Both sides, each read in the light of the other. `lines` is `read_source`'s `by_line`."""
    for side in reference, hypothesis:
        if isinstance(side, Sequence) and not isinstance(side, str):
            lines = True
    first = read_source(reference, "the reference", lines)
    second = read_source(hypothesis, "the hypothesis", lines, "hypothesis")
    if lines and "lines" not in (first.format, second.format):
        warn(f"--lines has no effect, since {first.name} and {second.name} name their utterances")
    if first.format != "ctm" or second.format != "ctm":
        first = first.in_time_order()
    elif first.in_time_order() != first:
        warn(f"{first.name} has words slightly out of order, which stay as written, as in sclite")
    second = second.in_time_order()
    return _settled(first, second), _settled(second, first)


def read_source(
    given: Scorable, name: str, by_line: bool | None, role: Role = "reference"
) -> Source:
    """One side of a scoring.

    Args:
        given: A file, folder or Kaldi specifier, or texts that are in memory.
        name: What messages call texts that are in memory.
        by_line: Whether a file's lines have no ids. If None, that is told from the content.
        role: The side to take from a file that holds both.
    """
    if isinstance(given, Source):
        return given
    if isinstance(given, Corpus):
        return from_corpus(given, name)
    if isinstance(given, Mapping):
        texts = _joined(given.values(), name)
        return Source(name, "text", dict(zip(map(str, given), texts, strict=True)))
    if isinstance(given, str | os.PathLike):
        return read_path(os.fspath(given), by_line, role)
    return numbered(_joined(given, name), name)


def groupings_of(corpus: Corpus) -> dict[str, dict[str, str]]:
    """The speaker of each utterance and, where it is known, the sex."""
    groupings = {
        "speaker": {utterance.id: utterance.speaker for utterance in corpus},
        "sex": {utterance.id: utterance.sex for utterance in corpus if utterance.sex},
    }
    return {name: groups for name, groups in groupings.items() if groups}


def _settled(source: Source, other: Source) -> Source:
    """A side whose lines may start with ids or with words, once the other side has decided."""
    is_one_recording = other.format == "recording" or len(other.ctm_words) == 1
    if is_one_recording and source.format in ("lines", "unsure"):
        [id] = other.by_file()
        first_fields = {loose_key(line.split(None, 1)[0]) for _, line in source.unparsed}
        if loose_key(without_audio_suffix(id)) not in first_fields:
            lines = source.texts.values() or [line for _, line in source.unparsed]
            if source.unparsed and len(lines) == 1:
                first_word = source.unparsed[0][1].split()[0][:40]
                warn(f'{source.name} is read without an id, so "{first_word}" counts as a word')
            return Source(source.name, "recording", {id: " ".join(lines)})
    if not source.unparsed:
        return source
    if other.is_empty:
        number, line = source.unparsed[0]
        raise InputError(
            f'cannot tell whether "{line.split()[0][:40]}" is an id or a word. Use --lines to pair '
            "the files line by line, or --ids if each line starts with its id",
            source.name,
            number,
        )
    return parse("text", source.unparsed, source.name)


def _joined(sentences: Iterable[Sentence], name: str) -> list[str]:
    texts: list[str] = []
    for number, sentence in enumerate(sentences, 1):
        try:
            texts.append(sentence if isinstance(sentence, str) else " ".join(sentence))
        except TypeError:
            cause = f"expected a string or a sequence of strings, found {sentence!r:.40}"
            raise InputError(cause, name, f"sentence {number}") from None
    if any("\0" in text for text in texts):
        raise InputError("expected text, found a NUL character", name)
    return texts
