"""Lattices that PocketSphinx writes here, with its own models."""

import pytest

from relattice import eval, lattices, lm
from relattice.core import read_audio, read_corpus


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the language model")
def test_rescoring_makes_fewer_errors_than_pocketsphinx(shared, tmp_path):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    utterances = [
        each for each in read_corpus(shared / "data/librispeech/dev") if 8 <= len(each.words) <= 20
    ][::9][:25]
    decoder, first_pass = pocketsphinx.Decoder(loglevel="FATAL"), {}
    for utterance in utterances:
        decoder.start_utt()
        decoder.process_raw(
            (read_audio(utterance.audio, 16000) * 32767).astype("<i2").tobytes(), full_utt=True
        )
        decoder.end_utt()
        first_pass[utterance.id] = decoder.hyp().hypstr
        decoder.get_lattice().write_htk(str(tmp_path / f"{utterance.id}.slf"))
    model = lm.train_ngram(
        shared / "data/text/books-train.txt.xz", 3, shared / "data/text/vocab-40k.txt"
    )
    rescored = {
        each.id: each.best_path().words for each in lattices.rescore(lattices.read(tmp_path), model)
    }
    references = {utterance.id: utterance.words for utterance in utterances}
    before, after = (eval.score(references, words) for words in (first_pass, rescored))
    print(
        f"{len(utterances)} utterances, {before.words} words: "
        f"{before.errors} errors, and {after.errors} rescored"
    )
    assert after.errors < before.errors
