"""How the models inside the package are made: python -m relattice.recipes.bundling DATA WORK"""

import json
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

from .. import acoustic, core, decoder, lm
from .common.bundled_lms import SETTINGS, news_parts
from .common.experiment import D3_A, NEWS

SPELLER_NGRAMS, TRIGRAM_NGRAMS, FOURGRAM_NGRAMS, DISTANT_PAIRS = (
    530_000,
    2_500_000,
    400_000,
    200_000,
)
CLASS_NGRAMS = {
    100: (5, 500_000),
    500: (4, 900_000),
}  # for each number of classes, the order and the size


def bundle_acoustic_model(data: Path, work: Path, folder: Path) -> None:
    corpus = core.read_corpus(data / "librispeech" / "train")
    model = acoustic.train(corpus, data / "lexicon.txt.xz", work, stage="net").model
    assert model.adapted is not None
    replace(model, mixtures=model.adapted).save(
        folder, compact=True
    )  # beside a network, one set of Gaussians will do
    acoustic.Speller.train(model.lexicon, size=SPELLER_NGRAMS).save(
        folder / "speller.model.xz", compact=True
    )


def bundle_language_models(data: Path, folder: Path) -> None:
    text = lm.read_text(data / "text" / "books-train.txt.xz", data / "text" / "vocab-40k.txt")
    dev = lm.read_text(data / "text" / "books-dev.txt.xz")
    lm.save(lm.train_ngram(text, 2, cutoffs=[0, 3]), folder / "bigram.lm.xz", compact=True)
    distant, stack = (
        lm.train_distant(text, 3, dev=dev, weights="B", cutoffs=[2, 4]),
        _small_stack(text, dev),
    )
    lm.save(distant, folder / "distant.lm.xz", compact=True)
    lm.save(stack, folder / "stack.lm.xz", compact=True)

    spoken, held_out = (
        core.read_corpus(data / "librispeech" / part).transcripts.values()
        for part in ("train", "dev")
    )
    counts = Counter(
        word if word in text.vocabulary else "<unk>"
        for words in spoken
        for word in (*words, "</s>")
    )
    news = {
        NEWS[order]: lm.mix(parts, lm.Text.of(held_out))
        for order, parts in news_parts(stack, counts).items()
    }
    weights = {
        name: model.weights.tolist()
        for name, model in {D3_A: distant.refitted(dev, "A"), **news}.items()
    }
    core.write_lines(
        folder / SETTINGS,
        [json.dumps(weights | {"in-domain counts": dict(sorted(counts.items()))})],
    )


def _small_stack(text: lm.Text, dev: lm.Text) -> lm.Stack:
    """What fits of the recommended one."""
    parts: list[tuple[lm.LanguageModel, float]] = [
        (lm.prune(lm.train_ngram(text, 3), size=TRIGRAM_NGRAMS), 0.4),
        (lm.prune(lm.train_ngram(text, 4, cutoffs=[0, 0, 1]), size=FOURGRAM_NGRAMS), 0.1),
    ]
    for classes, (order, size) in CLASS_NGRAMS.items():
        model = lm.train_classes(text, classes, order, cutoffs=[0, 0, 0, 1])
        parts.append((replace(model, ngram=lm.prune(model.ngram, size=size)), 0.25))
    for distance in (2, 3):
        skip = lm.train_skip(text, distance)
        parts.append((replace(skip, bigram=lm.prune(skip.bigram, size=DISTANT_PAIRS)), 0.1))
    association = lm.train_association(text, least_count=40).trimmed()
    parts += [(association, 0.2), (lm.train_documents(text, documents=0), 0.7)]
    parts.append((lm.Unigram(text.vocabulary, association.unigram), -1.1))
    models, weights = zip(*parts, strict=True)
    return lm.fit_stack(lm.Stack(models, weights, duration_weight=0.4, mbr=True), dev)


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    with core.show_progress():
        bundle_language_models(data, decoder.bundled("acoustic"))
        bundle_acoustic_model(data, work, decoder.bundled("acoustic"))
