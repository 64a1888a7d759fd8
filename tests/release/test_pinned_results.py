"""Small real runs give what release 7614eff gave, and the files that it stored still mean the same.

`pinned.json` holds that release's results. A result that is changed on purpose is pinned again with
`RELATTICE_PIN=1 pytest tests/release -k NAME`, and the commit says why it changed.
"""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from plain_lm import costs, sentences

from relattice import acoustic, core, decoder, eval, lattices, lm, recipes

HERE = Path(__file__).parent
PINNED = HERE / "pinned.json"
STORED_MODELS = sorted((HERE.parent / "lm" / "stored").glob("version-1*.lm.xz"))
DEMO = core.read_corpus(Path(recipes.__file__).with_name("demo_speech"))
RELEASED_BIGRAM = decoder.bundled("acoustic") / "books-bigram.lm.xz"
TRAINERS = {
    "4-gram": lambda text, dev: lm.train_ngram(text, 4),
    "pruned trigram": lambda text, dev: lm.prune(lm.train_ngram(text, 3), threshold=1e-5),
    "d-3-gram": lambda text, dev: lm.train_distant(text, dev=dev),
    "skip": lambda text, dev: lm.train_skip(text),
    "classes": lambda text, dev: lm.train_classes(text, 20),
    "phrases": lambda text, dev: lm.train_phrase_model(text, 50, 2),
    "mixture": lambda text, dev: lm.mix([lm.train_ngram(text, 3), lm.train_documents(text)], dev),
    "adapted": lambda text, dev: lm.adapt(lm.train_ngram(text, 3), dev),
}
pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


@pytest.fixture
def pinned(request):
    """pinned(words=..., figures=...) compares strings exactly, and numbers within rounding."""

    def check(words=(), figures=(), tolerance=1e-3):
        results = json.loads(PINNED.read_text("utf-8"))
        found = {"words": list(words), "figures": [round(float(figure), 4) for figure in figures]}
        if os.environ.get("RELATTICE_PIN"):
            results[request.node.name] = found
            rows = (f"{json.dumps(name)}: {json.dumps(results[name])}" for name in sorted(results))
            PINNED.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
        expected = results[request.node.name]
        assert found["words"] == expected["words"]
        assert found["figures"] == pytest.approx(expected["figures"], rel=tolerance, abs=tolerance)

    return check


def best_paths(found):
    """The words of each lattice's best path, and those paths' costs."""
    paths = [lattice.best_path() for lattice in found]
    words = [" ".join(path.words) for path in paths]
    figures = [cost for path in paths for cost in (path.cost, path.acoustic, path.lm)]
    return words, figures


def released_recogniser(rescores=True, **arguments):
    """The models that the release took by default. They are all still bundled."""
    model = replace(acoustic.AcousticModel.load(decoder.bundled("acoustic")), chain=None)
    stack = decoder.bundled("stack") if rescores else None
    return decoder.Recogniser(model, RELEASED_BIGRAM, rescore_lm=stack, **arguments)


def test_the_first_pass_on_synthetic_speech(pinned):
    recogniser = released_recogniser(rescores=False)
    pinned(*best_paths(recogniser.decode(core.Corpus(DEMO.utterances[:4]))))


def test_transcribing_with_hot_words(pinned):
    transcript = released_recogniser(hot_words=["river"]).transcribe(DEMO.utterances[7].audio)
    pinned([transcript.text], [word.start for word in transcript.words], tolerance=0.02)


def test_transcribing_read_speech(shared, pinned):
    corpus = core.read_corpus(shared / "data/librispeech/dev")
    pinned(
        transcript.text
        for transcript in released_recogniser().transcribe_all(corpus.utterances[:300:100])
    )


@pytest.mark.parametrize("name", ["first pass", "distant", "stack"])
def test_stored_lattices(name, pinned):
    found = list(lattices.read(HERE / "version-1-decoded.lat.xz"))
    assert all(lattice.durations is not None and lattice.recording for lattice in found)
    if name != "first pass":
        found = list(lattices.rescore(found, lm.load(decoder.bundled(name))))
    words, figures = best_paths(found)
    score = eval.score(
        DEMO.subset(lattice.id for lattice in found),
        dict(zip((x.id for x in found), words, strict=True)),
    )
    of_least_risk = [" ".join(lattices.confusion_network(lattice).words) for lattice in found]
    confidences = [word.confidence for word in lattices.timed_words(found[0])]
    pinned(words + of_least_risk, [*figures, *confidences, score.wer])


@pytest.mark.parametrize("with_lm", [False, True])
def test_ctc_decoding(with_lm, pinned):
    tokens = ["<pad>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
    spelled = "|".join(DEMO.utterances[0].words)
    frames = [frame for letter in spelled for frame in (tokens.index(letter), 0)]
    noise = np.random.RandomState(0).normal(0, 1.6, (len(frames), len(tokens)))
    scores = 7 * np.eye(len(tokens))[frames] + noise
    model = lm.load(RELEASED_BIGRAM) if with_lm else None
    pinned(*best_paths([decoder.CtcDecoder(tokens, model).decode(scores).lattice]))


@pytest.mark.parametrize("path", STORED_MODELS, ids=lambda path: path.name)
def test_stored_language_models(path, pinned):
    pinned(figures=costs(lm.load(path), sentences(4, 6, seed=1)))


def test_the_stored_speller(pinned):
    speller = acoustic.Speller.load(decoder.bundled("acoustic") / "speller.model.xz")
    pinned(str(speller.pronounce([word])) for word in ("RELATTICE", "KALDI", "ZYGOMORPHIC"))


@pytest.mark.parametrize("name", TRAINERS)
@pytest.mark.slow
def test_perplexities_on_real_text(name, shared, pinned):
    (text,), (dev,) = (shared.glob(f"data/text/speeches-{part}*") for part in ("dev", "test"))
    pinned(figures=[lm.perplexity(TRAINERS[name](text, dev), dev).ppl])
