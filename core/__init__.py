"""What every part shares: errors, text and audio files, vocabularies, corpora, running jobs."""

from typing import TYPE_CHECKING

from .lazy import lazy_names

if TYPE_CHECKING:
    from .corpus.layouts import read_corpus
    from .corpus.utterances import Corpus, Utterance
    from .errors import InputError, InputWarning, Skipped
    from .io.audio import read_audio
    from .io.text import read_lines, write_lines
    from .io.transcripts import read_transcripts, write_transcripts
    from .results import Results
    from .runtime.cluster import use_cluster
    from .runtime.progress import announce, show_progress, track
    from .runtime.stages import Stage, Stages, claimed
    from .vocabulary import Vocabulary
else:
    __getattr__, __dir__ = lazy_names(__name__)

__all__ = [
    "Corpus",
    "InputError",
    "InputWarning",
    "Results",
    "Skipped",
    "Stage",
    "Stages",
    "Utterance",
    "Vocabulary",
    "announce",
    "claimed",
    "read_audio",
    "read_corpus",
    "read_lines",
    "read_transcripts",
    "show_progress",
    "track",
    "use_cluster",
    "write_lines",
    "write_transcripts",
]
