"""A speaker's fMLLR transform, from the words that they said or that a first pass found.

It costs a forced alignment of the speech and two passes over its frames.
"""

from collections.abc import Iterable, Iterator, Sequence

from ..core.arrays import F32, I32
from ..core.errors import InputError
from .hmm.transcript_graph import transcript_graph
from .hmm.viterbi import force
from .model import AcousticModel
from .pronunciation.lexicon import Lexicon


def adapt_to(
    model: AcousticModel, lexicon: Lexicon, speech: Iterable[tuple[F32, Sequence[str]]]
) -> F32:
    """The transform for one speaker's cepstra, each with its words.

    It is estimated twice, since the first estimate changes which Gaussians fit.
    """
    aligned = list(_aligned(model, lexicon, speech))
    first_estimate = model.speaker_transform(aligned)
    return model.speaker_transform(aligned, first_estimate)


def _aligned(
    model: AcousticModel, lexicon: Lexicon, speech: Iterable[tuple[F32, Sequence[str]]]
) -> Iterator[tuple[F32, I32]]:
    """Cepstra with their labels. An utterance that does not align adds nothing."""
    for cepstra, words in speech:
        graph = transcript_graph(words, lexicon)
        try:
            path = force(graph, model.features(cepstra), model.hmms, model.mixtures)
        except InputError:
            continue
        yield cepstra, path.labels
