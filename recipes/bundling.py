"""How the models inside the package are made: python -m relattice.recipes.bundling DATA WORK

The package must stay small, so every model is pruned and stored in its compact form.
"""

import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from .. import acoustic, core, decoder, lm
from .common.bundled_lms import BOOKS_BIGRAM, PMI, SETTINGS, SharedParts
from .common.experiment import D2_B, D3_A, LOG_LINEAR, MIXED, NEWS


class _ClassNgram(NamedTuple):
    classes: int
    order: int
    ngrams: int


# The sizes to which the models are pruned.
SPELLER_NGRAMS = 530_000
TRIGRAM_NGRAMS = 2_500_000
FOURGRAM_NGRAMS = 400_000
DISTANT_PAIRS = 200_000
PMI_LEAST_COUNT = 30
CLASS_NGRAMS = (
    _ClassNgram(classes=100, order=5, ngrams=500_000),
    _ClassNgram(classes=500, order=4, ngrams=900_000),
)


def bundle_acoustic_model(data: Path, work: Path, folder: Path) -> None:
    """Train the acoustic model in `work`, and store it in `folder` with its G2P model."""
    corpus = core.read_corpus(data / "librispeech" / "train")
    model = acoustic.train(corpus, data / "lexicon.txt.xz", work, stage="net").model
    assert model.adapted is not None
    # Beside a network, one set of Gaussians will do.
    replace(model, mixtures=model.adapted).save(folder, compact=True)
    speller = acoustic.Speller.train(model.lexicon, size=SPELLER_NGRAMS)
    speller.save(folder / "speller.model.xz", compact=True)


def bundle_language_models(data: Path, folder: Path) -> None:
    """Store the models of the books, and the weights of the demo's other rows."""
    text = lm.read_text(data / "text" / "books-train.txt.xz", data / "text" / "vocab-40k.txt")
    dev = lm.read_text(data / "text" / "books-dev.txt.xz")
    lm.save(lm.train_ngram(text, 2, cutoffs=[0, 3]), folder / BOOKS_BIGRAM, compact=True)
    distant = lm.train_distant(text, 3, dev=dev, weights="B", cutoffs=[2, 4])
    lm.save(distant, folder / "distant.lm.xz", compact=True)
    lm.save(_small_stack(text, dev), folder / "stack.lm.xz", compact=True)
    bundle_demo_rows(data, text, dev, folder)


def bundle_demo_rows(data: Path, text: lm.Text, dev: lm.Text, folder: Path) -> None:
    """Store what the demo needs beside the models that are already in the package."""
    parts = SharedParts.load()
    ngrams = parts.of_kind(lm.NgramModel)
    _, association = lm.train_pmi(text, ngrams[0], least_count=PMI_LEAST_COUNT).parts
    lm.save(association, folder / PMI, compact=True)

    spoken = core.read_corpus(data / "librispeech" / "train").transcripts.values()
    held_out = core.read_corpus(data / "librispeech" / "dev").transcripts.values()
    counts = Counter[str]()
    for words in spoken:
        counts.update(word if word in text.vocabulary else "<unk>" for word in (*words, "</s>"))

    d2_weights = lm.train_distant(text, 2, dev=dev, cutoffs=[2]).weights.tolist()
    log_linear = lm.mix_log_linear(parts.log_linear(), dev)
    settings: dict[str, object] = {
        D2_B: [*d2_weights, 0],
        D3_A: parts.distant.refitted(dev, "A").weights.tolist(),
        LOG_LINEAR: {"weights": log_linear.weights, "offset": log_linear.offset},
        MIXED[4]: lm.mix(ngrams, lm.Text.of(held_out)).weights.tolist(),
    }
    for order, news in parts.news(counts).items():
        settings[NEWS[order]] = lm.mix(news, lm.Text.of(held_out)).weights.tolist()
    settings["in-domain counts"] = dict(sorted(counts.items()))
    core.write_lines(folder / SETTINGS, [json.dumps(settings)])


def _small_stack(text: lm.Text, dev: lm.Text) -> lm.Stack:
    """As much of the recommended stack as fits. Each part comes with its starting weight."""
    parts: list[tuple[lm.LanguageModel, float]] = [
        (lm.prune(lm.train_ngram(text, 3), size=TRIGRAM_NGRAMS), 0.4),
        (lm.prune(lm.train_ngram(text, 4, cutoffs=[0, 0, 1]), size=FOURGRAM_NGRAMS), 0.1),
    ]
    for size in CLASS_NGRAMS:
        model = lm.train_classes(text, size.classes, size.order, cutoffs=[0, 0, 0, 1])
        parts.append((replace(model, ngram=lm.prune(model.ngram, size=size.ngrams)), 0.25))
    for distance in (2, 3):
        skip = lm.train_skip(text, distance)
        parts.append((replace(skip, bigram=lm.prune(skip.bigram, size=DISTANT_PAIRS)), 0.1))
    association = lm.train_association(text, least_count=40).trimmed()
    parts.append((association, 0.2))
    parts.append((lm.train_documents(text, documents=0), 0.7))
    parts.append((lm.Unigram(text.vocabulary, association.unigram), -1.1))
    models, weights = zip(*parts, strict=True)
    return lm.fit_stack(lm.Stack(models, weights, duration_weight=0.4, mbr=True), dev)


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    with core.show_progress():
        bundle_language_models(data, decoder.bundled("acoustic"))
        bundle_acoustic_model(data, work, decoder.bundled("acoustic"))
