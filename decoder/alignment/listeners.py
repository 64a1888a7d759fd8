"""What the aligner needs of each kind of model: its language, its frames and its matcher.

HMMs and CTC networks differ in what they compute from audio, and in which words they can say. A
`Listener` hides that, so the aligner is written once for both. A word that the model cannot say is
matched with any speech, and a text is refused if most of its words are such.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from string import ascii_lowercase

from ...acoustic.frontend.speakers import read_sessions
from ...acoustic.matching.hmm_matcher import HmmMatcher, prepared
from ...acoustic.matching.matcher import Matcher
from ...acoustic.model import AcousticModel
from ...acoustic.pronunciation.lexicon import Lexicon
from ...core.arrays import F32
from ...core.corpus.utterances import Corpus, Utterance
from ...core.errors import InputError, Skipped, StrPath, counted, some, warn
from ...core.pretrained import is_network, pretrained
from ...core.word_forms import segment, split_units
from ..ctc.recogniser import CtcRecogniser
from ..defaults import acoustic_model, is_english
from .texts import Language


class Listener(ABC):
    """A model, as the aligner uses it."""

    language: Language
    phones: Sequence[str] = ()
    """The names of the matcher's units, if they are phones whose times are known."""

    @abstractmethod
    def frames(
        self, corpus: Corpus, skipped: list[Skipped], jobs: int | None
    ) -> Iterator[tuple[Utterance, F32]]:
        """Each utterance's frames. Those whose audio cannot be used are added to `skipped`."""

    @abstractmethod
    def matcher(self, spoken: Sequence[str], path: StrPath | None) -> Matcher:
        """A matcher for these words of the texts at `path`. It must be able to say most."""


def listener_for(
    model: AcousticModel | StrPath | None,
    lexicon: Lexicon | StrPath | None,
    language: str | None,
    device: str | None,
) -> Listener:
    """The listener for the arguments of an `Aligner`."""
    if not isinstance(model, AcousticModel | None) and is_network(model):
        if pretrained("AutoConfig", model, "a CTC network").model_type == "whisper":
            raise InputError("Whisper cannot align a text; name a CTC network", model)
        return _CtcListener(model, lexicon, language, device)
    if language is not None:
        raise InputError("--language cannot be used with a model of HMMs")
    if device is not None:
        warn("--device has no effect with a model of HMMs")
    return _HmmListener(acoustic_model(model), lexicon)


class _HmmListener(Listener):
    def __init__(self, model: AcousticModel, lexicon: Lexicon | StrPath | None) -> None:
        self._model = model
        self._lexicon = model.lexicon_with(lexicon)
        self.phones = self._lexicon.phones
        words = self._lexicon.vocabulary
        self.language = Language(
            is_english=is_english(words) or is_english(model.lexicon.vocabulary),
            knows=lambda word: bool(self._lexicon.entries(word)),
            cut=partial(segment, known=words),
        )

    def frames(
        self, corpus: Corpus, skipped: list[Skipped], jobs: int | None
    ) -> Iterator[tuple[Utterance, F32]]:
        for session in read_sessions(corpus, skipped, jobs):
            utterances = [each.utterance for each in session]
            yield from zip(utterances, prepared([each.cepstra for each in session]), strict=True)

    def matcher(self, spoken: Sequence[str], path: StrPath | None) -> Matcher:
        covering = self._model.lexicon_with(self._lexicon, covering=spoken)
        covering.check_covers(spoken, "matched with any speech", path)
        return HmmMatcher(self._model, covering)


class _CtcListener(Listener):
    def __init__(
        self,
        model: StrPath,
        lexicon: Lexicon | StrPath | None,
        language: str | None,
        device: str | None,
    ) -> None:
        self._recogniser = CtcRecogniser(model, lexicon=lexicon, language=language, device=device)
        self._matcher = self._recogniser.decoder._aligner.matcher
        phones = self._matcher.phones
        if phones is not None:
            self.language = Language(
                is_english(phones.vocabulary),
                self._matcher.can_spell,
                cut=partial(segment, known=phones.vocabulary),
            )
            return
        letters = set(filter(str.isalpha, "".join(self._matcher.tokens.texts).lower()))
        has_english_letters = letters == set(ascii_lowercase)
        english = language in ("en", "eng") if language else has_english_letters
        self.language = Language(english, self._matcher.can_spell, cut=split_units)

    def frames(
        self, corpus: Corpus, skipped: list[Skipped], jobs: int | None
    ) -> Iterator[tuple[Utterance, F32]]:
        utterances = {utterance.id: utterance for utterance in corpus}
        scores = self._recogniser.scores(corpus.by_session(), jobs)
        for id, frames in scores:
            yield utterances[id], frames
        skipped += scores.skipped

    def matcher(self, spoken: Sequence[str], path: StrPath | None) -> Matcher:
        unknown = list(filter(self._matcher.is_unknown, spoken))
        names = some(dict.fromkeys(unknown))
        if 2 * len(unknown) > len(spoken):
            raise InputError(f"the network's tokens cannot spell most of the words: {names}", path)
        if unknown:
            count = counted(len(set(unknown)), "word")
            warn(f"the network's tokens cannot spell {count}, matched with any speech: {names}")
        return self._matcher
