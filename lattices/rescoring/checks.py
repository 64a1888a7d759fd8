"""Warnings about options that a user chose, and that do not suit the model or the lattices.

`rescore` does not give them itself, since a tuned model or a decoder passes such options unasked.
"""

from collections.abc import Iterable, Iterator, Sequence

from ...core.errors import warn
from ...lm.protocol import LanguageModel
from ..arcs import DURATIONS
from ..batch import Batch, Stream, batches_of
from ..lattice import Lattice

_LARGEST_SCALE_OF_A_NETWORK = 3.0


def warn_of_idle_options(
    models: Sequence[LanguageModel],
    *,
    recordings: str | None,
    no_context: bool = False,
    device: str | None = None,
) -> None:
    """Warn if an option about context or a device was given, and none of the models uses it."""
    if device and not any(model.is_costly for model in models):
        warn("no model is neural, so --device has no effect")
    if (recordings or no_context) and not any(model.contextual for model in models):
        option = "--recordings" if recordings else "--no-context"
        warn(f"{option} has no effect, since the language model looks only at the utterance itself")


def expecting_durations(lattices: Iterable[Lattice]) -> Iterator[Lattice]:
    """The same lattices, with one warning if some have no durations for a given weight to weigh."""

    def checked() -> Iterator[Batch]:
        has_warned = False
        for batch in batches_of(lattices):
            if DURATIONS not in batch.graph.columns and not has_warned:
                has_warned = True
                warn(
                    f"the duration weight has no effect on lattices such as {batch.ids[0]}: only "
                    "those of our HMMs without a chain model have phone durations, and only our "
                    "archive keeps them. For Kaldi's, give --kaldi-alignments"
                )
            yield batch

    return Stream(checked())


def expecting_scale(lattices: Iterable[Lattice], model: LanguageModel) -> Iterator[Lattice]:
    """The same lattices, with one warning if they are a network's and the model's scale is not."""
    tuned = model.settings.lm_scale or 0.0

    def checked() -> Iterator[Batch]:
        is_suspect = tuned > _LARGEST_SCALE_OF_A_NETWORK
        for batch in batches_of(lattices):
            own = batch.graph.scales.lm_scale
            if is_suspect and 0 < own < 1:
                is_suspect = False
                warn(
                    f"the model's LM scale of {tuned:.1f} was tuned for HMMs, but these lattices "
                    f"have {own:.2g}, as a network's do; tune on them, or give --lm-scale and "
                    "--word-penalty"
                )
            yield batch

    return Stream(checked())
