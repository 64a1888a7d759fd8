"""What every part shares: errors, text and audio files, vocabularies, corpora, running jobs."""

from typing import TYPE_CHECKING

from .lazy import lazy_names

if TYPE_CHECKING:
    from .audio import read_audio
    from .corpus import Corpus, Utterance
    from .corpus_formats import read_corpus
    from .errors import InputError, InputWarning, Skipped
    from .progress import show_progress
    from .stages import Stage, Stages
    from .transcripts import read_transcripts, write_transcripts
    from .vocabulary import Vocabulary
else:
    __getattr__ = lazy_names(__name__)

__all__ = [
    "Corpus",
    "InputError",
    "InputWarning",
    "Skipped",
    "Stage",
    "Stages",
    "Utterance",
    "Vocabulary",
    "read_audio",
    "read_corpus",
    "read_transcripts",
    "show_progress",
    "write_transcripts",
]
