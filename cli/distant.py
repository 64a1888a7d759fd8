"""Commands for the distant models."""

from pathlib import Path
from typing import Literal

from ..core.files import refuse_overwriting
from .lm_train import (
    AS_IT_IS,
    Compact,
    Cutoffs,
    Output,
    Reading,
    Texts,
    Vocab,
    VocabSize,
    chosen_vocabulary,
    save_model,
)
from .options import Jobs


def train_distant(
    text: Texts,
    /,
    *,
    output: Output,
    vocab: Vocab = None,
    vocab_size: VocabSize = None,
    order: int = 3,
    dev: Path | None = None,
    weights: Literal["A", "B", "EM"] = "B",
    cutoffs: Cutoffs = None,
    compact: Compact = False,
    reading: Reading = AS_IT_IS,
    jobs: Jobs = None,
) -> None:
    """Train a d-n-gram: a mixture of one bigram for each distance.

    Example: relattice lm train distant books.txt --order 3 --dev dev.txt --weights EM -o books.d3

    Parameters
    ----------
    order
        One more than the longest distance.
    dev
        Text to fit the weights on. By default, the end of the training text.
    weights
        A: each distance that has seen a dev word's pair gets a vote. B: only the best one. EM: maximum likelihood.
    cutoffs
        For each distance from 1, drop pairs seen no more often than this. The last serves the longer distances.
    """
    from .. import lm

    refuse_overwriting([*text, vocab, dev], [output])
    held_out = reading.read_dev(dev)
    training = reading.read(text, chosen_vocabulary(vocab, vocab_size))
    save_model(lm.train_distant(training, order, None, held_out, weights, cutoffs, jobs=jobs), output, compact)
