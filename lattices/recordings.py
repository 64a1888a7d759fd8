"""What the first pass heard in the rest of an utterance's recording. It is never the utterance's own words."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..core.errors import InputError, StrPath, counted, some, warn
from ..core.text import read_lines
from ..lm.protocol import Context
from .batch import Batch
from .confidence import best_words_with_confidences

_LIBRISPEECH_ID = re.compile(r"(\d+-\d+)-\d+")
_REACH = 100  # utterances on each side that count as heard


def read_recordings(path: StrPath) -> dict[str, str]:
    """Each utterance's recording, from `utterance recording` lines, Kaldi's segments or utt2spk, or a corpus."""
    if Path(path).is_dir():
        from ..core.corpus_formats import read_corpus

        return {utterance.id: utterance.recording for utterance in read_corpus(path)}
    recordings: dict[str, str] = {}
    for number, line in read_lines(path):
        if not (
            fields := [field for field in re.split(r"[\s,;]+" if len(line.split()) == 1 else r"\s+", line) if field]
        ):
            continue
        if len(fields) not in (2, 4):
            raise InputError(f'expected "utterance recording", found "{line[:60]}"', path, number)
        if recordings.setdefault(fields[0], fields[1]) != fields[1]:
            raise InputError(f'"{fields[0]}" is already in the recording "{recordings[fields[0]]}"', path, number)
    return recordings


@dataclass
class _Recording:
    ids: list[str] = field(default_factory=list)
    sentences: list[Sequence[str]] = field(default_factory=list)
    confidences: list[Sequence[float]] = field(default_factory=list)

    def contexts(self, ranks: Mapping[str, int]) -> Iterator[tuple[int, Context]]:
        """For each utterance by its place in `ids`. They are taken in the order of `ranks`, or else as they came."""
        order = sorted(range(len(self.ids)), key=lambda index: ranks.get(self.ids[index], 0))
        sentences, confidences = (
            [self.sentences[index] for index in order],
            [self.confidences[index] for index in order],
        )
        heard: dict[str, float] = {}

        def count(place: int, sign: int) -> None:
            for word, sure in zip(sentences[place], confidences[place], strict=True) if 0 <= place < len(order) else ():
                if (total := heard.pop(word, 0.0) + sign * sure) > 1e-6:
                    heard[word] = total

        for place in range(_REACH):
            count(place, 1)
        for place, index in enumerate(order):
            count(place + _REACH, 1)
            count(place - _REACH - 1, -1)
            count(place, -1)
            before = slice(max(place - 10 * _REACH, 0), place)
            yield index, Context(sentences[before], confidences[before], dict(heard))
            count(place, 1)


def with_contexts(
    batches: Iterable[tuple[Batch, Batch]], recordings: Mapping[str, str] | None
) -> Iterator[tuple[Batch, list[Context]]]:
    """From pairs of a batch and the same as the first pass scored it: each batch, in order, with its contexts.

    A batch waits until its recordings are whole: until all that `recordings` lists for them have come, or without such
    a list, until an utterance of another comes.
    """
    sizes, ranks = Counter((recordings or {}).values()), {id: rank for rank, id in enumerate(recordings or ())}
    waiting: deque[tuple[Batch, list[Context | None]]] = deque()
    open: defaultdict[str, _Recording] = defaultdict(_Recording)
    homes: defaultdict[str, list[tuple[list[Context | None], int]]] = defaultdict(list)

    unlisted: list[str] = []

    def close(name: str) -> None:
        places = homes.pop(name)
        for index, context in open.pop(name).contexts(ranks):
            places[index][0][places[index][1]] = context

    def ready() -> Iterator[tuple[Batch, list[Context]]]:
        while waiting and None not in waiting[0][1]:
            batch, contexts = waiting.popleft()
            yield batch, [context for context in contexts if context]

    for batch, first_pass in batches:
        contexts: list[Context | None] = [None] * len(batch)
        waiting.append((batch, contexts))
        for index, (id, (words, sure)) in enumerate(
            zip(batch.ids, best_words_with_confidences(first_pass), strict=True)
        ):
            name = recordings.get(id) if recordings is not None else batch.graph.recording or _named_in(id)
            for other in [other for other in open if other != name and recordings is None]:
                close(other)
            if name is None:
                unlisted += [id] * (recordings is not None)
                contexts[index] = Context()
                continue
            homes[name].append((contexts, index))
            for column, value in zip(vars(open[name]).values(), (id, words, sure), strict=True):
                column.append(value)
            if len(homes[name]) == sizes[name]:
                close(name)
        yield from ready()
    for name in list(open):
        close(name)
    yield from ready()
    if unlisted:
        warn(f"no recording is listed for {counted(len(unlisted), 'lattice')}: {some(unlisted)}; each stands alone")


def _named_in(id: str) -> str | None:
    found = _LIBRISPEECH_ID.fullmatch(id)
    return found and found[1]
