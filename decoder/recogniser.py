"""The recogniser: features, the first pass, speaker adaptation and rescoring, tied together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

from ..acoustic.adaptation import adapt_to
from ..acoustic.features import FRAME_SHIFT
from ..acoustic.lexicon import Lexicon
from ..acoustic.model import AcousticModel
from ..acoustic.speakers import hear_speakers
from ..core.arrays import F32
from ..core.corpus import Corpus
from ..core.errors import Skipped, StrPath
from ..core.jobs import parallel_map
from ..core.progress import track
from ..lattices.lattice import Lattice, Scales
from ..lattices.rescoring import rescore
from ..lm.protocol import LanguageModel
from ..lm.storage import load
from . import defaults
from .first_pass import Beams, FirstPass

_FRAMES_AT_ONCE = 2048
_QUICK_BEAMS = Beams(beam=11.0, lattice_beam=0.0, max_active=2000)  # for the pass that only serves to adapt


class Speech(NamedTuple):
    id: str
    speaker: str
    cepstra: F32
    """Less the speaker's mean."""
    transform: F32 | None = None


@dataclass(eq=False)
class Decoding:
    """Lattices, made as they are asked for. Once they have all been, `skipped` is complete."""

    _lattices: Iterator[Lattice]
    skipped: list[Skipped] = field(default_factory=list)

    def __iter__(self) -> Iterator[Lattice]:
        return self._lattices


class Recogniser:
    """Turns speech into lattices and words. Without a `model` or an `lm`, the bundled ones serve.

    `lm` guides the search, and `rescore_lm` is then put on its lattices. A model from speaker-adaptive training
    decodes twice, the second time adapted to each speaker, unless `adapt` is off.
    """

    def __init__(
        self,
        model: AcousticModel | StrPath | None = None,
        lm: LanguageModel | StrPath | None = None,
        *,
        rescore_lm: LanguageModel | StrPath | None = None,
        lexicon: Lexicon | StrPath | None = None,
        lm_scale: float | None = None,
        word_penalty: float = 0.0,
        beams: Beams | None = None,
        adapt: bool = True,
    ) -> None:
        self.model = defaults.acoustic_model(model)
        self.lexicon = self.model.lexicon_with(lexicon)
        self.rescore_lm = None if rescore_lm is None else _opened(rescore_lm)
        scales = Scales(self.model.lm_scale if lm_scale is None else lm_scale, word_penalty)
        language = _opened(defaults.bundled("bigram") if lm is None else lm)
        self.first_pass = FirstPass(self.model.hmms.topology, self.lexicon, language, scales, beams)
        self._adapts = adapt and self.model.adapted is not None

    def decode(self, corpus: Corpus, jobs: int | None = None) -> Decoding:
        """A lattice for each utterance, speaker by speaker. One whose audio cannot be used is skipped."""
        skipped: list[Skipped] = []
        speech = (
            Speech(utterance.id, utterance.speaker, cepstra)
            for speaker in hear_speakers(corpus, skipped, jobs)
            for utterance, cepstra in speaker
        )
        return Decoding(track(self.lattices(speech, jobs), "decoding", len(corpus)), skipped)

    def lattices(self, speech: Iterable[Speech], jobs: int | None = None) -> Iterator[Lattice]:
        """A lattice for each stretch of speech. A speaker's must be adjacent."""
        if self._adapts:
            speech = self._adapted(speech, jobs)
        lattices = parallel_map(lambda each: self._search(self.first_pass, each), speech, jobs, blas=True)
        return lattices if self.rescore_lm is None else rescore(lattices, self.rescore_lm, jobs=jobs)

    def _search(self, first_pass: FirstPass, speech: Speech) -> Lattice:
        search = first_pass.own_search()
        for start in range(0, len(speech.cepstra), _FRAMES_AT_ONCE):
            search.advance(self.model.frame_costs(speech.cepstra, speech.transform, start, start + _FRAMES_AT_ONCE))
        return first_pass.lattice(search, speech.id, FRAME_SHIFT)

    @cached_property
    def _quick_pass(self) -> FirstPass:
        return self.first_pass.with_beams(
            replace(_QUICK_BEAMS, beam=min(_QUICK_BEAMS.beam, self.first_pass.beams.beam))
        )

    def _adapted(self, speech: Iterable[Speech], jobs: int | None) -> Iterator[Speech]:
        quick_pass = self._quick_pass

        def guess(each: Speech) -> tuple[Speech, list[str]]:
            lattice = self._search(quick_pass, each)
            return each, [lattice.vocabulary[id] for id in lattice.words[lattice.best_path().arcs] if id]

        def adapt(guesses: list[tuple[Speech, list[str]]]) -> list[Speech]:
            transform = adapt_to(self.model, self.lexicon, ((each.cepstra, words) for each, words in guesses))
            return [each._replace(transform=transform) for each, _ in guesses]

        guesses = parallel_map(guess, speech, jobs, blas=True)
        speakers = (list(group) for _, group in groupby(guesses, key=lambda pair: pair[0].speaker))
        for speaker in parallel_map(adapt, speakers, jobs, blas=True):
            yield from speaker


def _opened(model: LanguageModel | StrPath) -> LanguageModel:
    return model if isinstance(model, LanguageModel) else load(model)
