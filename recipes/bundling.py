"""How the models inside the package are made: python -m relattice.recipes.bundling DATA WORK"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from .. import acoustic, core, decoder, lm

SPELLER_NGRAMS, TRIGRAM_NGRAMS = 530_000, 5_200_000


def bundle_acoustic_model(data: Path, work: Path, folder: Path) -> None:
    corpus = core.read_corpus(data / "librispeech" / "train")
    model = acoustic.train(corpus, data / "lexicon.txt.xz", work, stage="net").model
    assert model.adapted is not None
    replace(model, mixtures=model.adapted).save(folder, compact=True)  # beside a network, one set of Gaussians will do
    acoustic.Speller.train(model.lexicon, size=SPELLER_NGRAMS).save(folder / "speller.model.xz", compact=True)


def bundle_language_models(data: Path, folder: Path) -> None:
    text = lm.read_text(data / "text" / "books-train.txt.xz", data / "text" / "vocab-40k.txt")
    dev = lm.read_text(data / "text" / "books-dev.txt.xz")
    lm.save(lm.train_ngram(text, 2, cutoffs=[0, 3]), folder / "bigram.lm.xz", compact=True)
    lm.save(lm.prune(lm.train_ngram(text, 3), size=TRIGRAM_NGRAMS), folder / "trigram.lm.xz", compact=True)
    distant = lm.train_distant(text, 3, dev=dev, weights="B", cutoffs=[2, 4])
    lm.save(distant, folder / "distant.lm.xz", compact=True)
    weights = {"A": distant.refitted(dev, "A").weights.tolist(), "B": distant.weights.tolist()}
    core.write_lines(folder / "distant-weights.json", [json.dumps(weights)])


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    with core.show_progress():
        bundle_language_models(data, decoder.bundled("acoustic"))
        bundle_acoustic_model(data, work, decoder.bundled("acoustic"))
