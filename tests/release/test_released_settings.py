"""Settings and files that suited the bundled models of release 7614eff still suit today's."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from relattice import acoustic, core, decoder, eval, lattices, lm, recipes

DEMO = core.read_corpus(Path(recipes.__file__).with_name("demo_speech"))
RELEASED_SCALE = 9
RELEASED_BEAMS = decoder.Beams(beam=15, lattice_beam=7, max_active=6000)


@pytest.fixture(scope="module")
def without_chain():
    return replace(acoustic.AcousticModel.load(decoder.bundled("acoustic")), chain=None)


def errors(corpus, found, scales=None):
    return eval.score(corpus, {each.id: each.best_path(scales).words for each in found}).wer


@pytest.mark.slow
def test_the_released_scale_is_near_the_best_and_a_tuned_stack_still_helps(shared, without_chain):
    speech = core.Corpus(core.read_corpus(shared / "data/librispeech/dev").utterances[::8])
    settings = {
        "lm": decoder.bundled("bigram"),
        "lm_scale": RELEASED_SCALE,
        "beams": RELEASED_BEAMS,
    }
    old = list(decoder.Recogniser(without_chain, **settings).decode(speech))
    new = list(decoder.Recogniser(**settings).decode(speech))
    best = min(errors(speech, new, lattices.Scales(scale)) for scale in (5, 7, 11, 14))
    assert errors(speech, new) < min(1.1 * best, errors(speech, old))

    stack = eval.tune_stack(old, speech, [lm.load(decoder.bundled("stack"))])
    before, after = (errors(speech, lattices.rescore(each, stack)) for each in (old, new))
    assert after < min(before, errors(speech, new))


def test_frame_scores_are_those_of_the_released_model(without_chain, run, tmp_path):
    utterance = DEMO.utterances[0]
    cepstra = acoustic.mfcc(core.read_audio(utterance.audio))
    scores = -without_chain.frame_costs(cepstra - cepstra.mean(axis=0))
    acoustic.write_table(tmp_path / "scores.ark", [(utterance.id, scores)])
    done = run("decode", tmp_path / "scores.ark", "--hyp", tmp_path / "hyp.txt")
    assert done.status == 0
    assert eval.score(DEMO.subset([utterance.id]), tmp_path / "hyp.txt").wer < 20


def test_frame_alignments_are_those_of_the_released_model(without_chain):
    speech = core.Corpus(DEMO.utterances[:1])
    bundled = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
    (today,), (released,) = (acoustic.align(speech, each) for each in (bundled, without_chain))
    assert np.array_equal(today.densities, released.densities)
