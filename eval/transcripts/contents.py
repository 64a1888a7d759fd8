"""What one side of a scoring holds, whichever format it came in.

Every reader of transcripts returns a `Source`, so pairing and scoring need not know how a file was
written. The many formats come down to three shapes: texts by id, segments with times as in stm, and
words with times as in ctm.
"""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError
from ...core.io.text import Lines
from .timed import IGNORED, Channel, CtmWord, Declaration, Segment, in_time_order

Role = Literal["reference", "hypothesis"]


@dataclass(frozen=True)
class Source:
    """One side of a scoring. It has texts, segments or timed words."""

    name: str
    format: str
    """One of these:

    - "trn", "text" and "recogs" have texts by id.
    - "lines" has texts numbered from 1, and "unsure" may be that or "text".
    - "recording" has the text of one whole recording, with its file's stem for an id.
    - "stm" has segments, and "ctm" timed words.
    """
    texts: dict[str, str] = field(default_factory=dict)
    segments: dict[Channel, list[Segment]] = field(default_factory=dict)
    ctm_words: dict[Channel, list[CtmWord]] = field(default_factory=dict)
    declarations: Sequence[Declaration] = ()
    unparsed: Lines = ()
    """The lines, while the format is unsure."""
    corpus: Corpus | None = None
    """Where the texts came from, with their speakers and times."""
    terms: Mapping[str, Sequence[str]] | None = None
    """Each utterance's hot words, if a manifest lists them."""
    holds_both_sides: bool = False
    """Whether the file has the other side too, as NeMo's output does."""

    @property
    def is_empty(self) -> bool:
        return not (self.texts or self.segments or self.ctm_words)

    def with_texts(self, rewrite: Callable[[str], str]) -> "Source":
        """With each text, and that of each segment, rewritten."""
        segments = {
            channel: [segment._replace(text=rewrite(segment.text)) for segment in own]
            for channel, own in self.segments.items()
        }
        texts = {id: rewrite(text) for id, text in self.texts.items()}
        return replace(self, texts=texts, segments=segments)

    def in_time_order(self) -> "Source":
        """With a ctm file's words sorted. As read, they may be up to a second out of order."""
        ctm_words = {channel: in_time_order(words) for channel, words in self.ctm_words.items()}
        return replace(self, ctm_words=ctm_words)

    def by_file(self) -> dict[str, str]:
        """The texts by id. Those of an stm or ctm file are joined, a file to an utterance."""
        texts = dict(self.texts)
        for channel, segments in self.segments.items():
            scored = [segment.text for segment in segments if not IGNORED.search(segment.text)]
            texts[self.id_of(channel)] = " ".join(scored)
        for channel, words in self.in_time_order().ctm_words.items():
            texts[self.id_of(channel)] = " ".join([word.word for word in words])
        return texts

    def id_of(self, channel: Channel) -> str:
        """A channel's id as an utterance: its file's name, with its own if the file has others."""
        return channel.file if channel.file not in self._two_sided else "-".join(channel)

    @cached_property
    def _two_sided(self) -> set[str]:
        files = Counter(channel.file for channel in self.segments or self.ctm_words)
        return {file for file, channels in files.items() if channels > 1}


def from_corpus(corpus: Corpus, name: str) -> Source:
    """`name` is for a corpus that has no path."""
    name = os.fspath(corpus.path or name)
    texts = {id: " ".join(words) for id, words in corpus.transcripts.items()}
    if not texts:
        raise InputError("the corpus has no transcripts", name)
    terms = {each.id: list(each.hot_words) for each in corpus if each.hot_words}
    return Source(name, "text", texts, corpus=corpus, terms=terms or None)


def numbered(texts: list[str], name: str) -> Source:
    """Texts that have no ids, and are paired by their positions."""
    return Source(name, "lines", {str(number): text for number, text in enumerate(texts, 1)})
