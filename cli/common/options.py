"""Options and endings that several commands share."""

import json
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from ...core.errors import Skipped, counted

if TYPE_CHECKING:
    from ...recipes import Findings

SOME_SKIPPED = 3
UNTIL_THE_END = ExitStack()
"""What an option opens stays open until its command ends."""

Jobs = Annotated[
    int | None,
    Parameter(
        name=("--jobs", "-j"), help="Workers. By default, all cores that the process may use."
    ),
]
Json = Annotated[bool, Parameter(name="--json", help="Print the figures as JSON.")]
Normalise = Annotated[
    bool, Parameter(alias="--normalize", help="Drop punctuation and tags like [noise].")
]
Normaliser = Annotated[
    Literal["whisper", "basic"] | None,
    Parameter(
        alias="--normalizer",
        help="Pass both sides through Whisper's normaliser for English, or its basic one.",
    ),
]
Cluster = Annotated[
    str | None, Parameter(help="Do the work on the Dask cluster whose scheduler has this address.")
]
Device = Annotated[
    str | None, Parameter(help="Where torch runs a neural model, such as cuda. By default, cpu.")
]
HotWordsPath = Annotated[
    str | None,
    Parameter(help="A file of words and phrases to favour, each perhaps with its boost after it."),
]
CorpusPath = Annotated[
    str, Parameter(help="A LibriSpeech, Kaldi or Sphinx corpus, a manifest or a folder of audio.")
]
ModelPath = Annotated[
    str | None, Parameter(help="A folder from `relattice am train`. By default, the bundled model.")
]
LexiconPath = Annotated[
    str | None, Parameter(help="A lexicon in place of the model's own, with the same phones.")
]


def join(cluster: str | None) -> None:
    """Send the rest of the command's work to the cluster at this address, if there is one."""
    from ...core.runtime.cluster import use_cluster

    UNTIL_THE_END.enter_context(use_cluster(cluster))


def print_json(figures: object) -> None:
    """Print figures for `--json`."""
    print(json.dumps(figures, indent=2, ensure_ascii=False))


def report_skipped(skipped: Sequence[Skipped]) -> int:
    """List the utterances that a run left out, and return its exit status."""
    if not skipped:
        return 0
    print(f"{counted(len(skipped), 'utterance')} skipped:", file=sys.stderr)
    for utterance in skipped:
        print(f"  {utterance.id}: {utterance.reason}", file=sys.stderr)
    return SOME_SKIPPED


def report_findings(findings: "Findings", json: bool) -> int:
    """Print what a recipe found, and return the exit status."""
    if json:
        print_json(findings.figures())
    else:
        print(findings)
    return report_skipped(findings.skipped)
