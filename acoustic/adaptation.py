"""A speaker's fMLLR transform, from what a first pass heard them say."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from ..core.arrays import F32, I32
from ..core.errors import InputError
from .hmm.transcript_graph import transcript_graph
from .hmm.viterbi import force
from .model import AcousticModel
from .pronunciation.lexicon import Lexicon


def adapt_to(
    model: AcousticModel, lexicon: Lexicon, speech: Iterable[tuple[F32, Sequence[str]]]
) -> F32:
    """The transform for cepstra with these words. It is estimated twice, as it changes which Gaussians fit."""
    aligned = list(_aligned(model, lexicon, speech))
    return model.speaker_transform(aligned, model.speaker_transform(aligned))


def _aligned(
    model: AcousticModel, lexicon: Lexicon, speech: Iterable[tuple[F32, Sequence[str]]]
) -> Iterator[tuple[F32, I32]]:
    for cepstra, words in speech:
        with suppress(InputError):  # an utterance that does not align just adds nothing
            path = force(
                transcript_graph(words, lexicon),
                model.features(cepstra),
                model.hmms,
                model.mixtures,
            )
            yield cepstra, path.labels
