"""The plan that every front end shares, and the shared path for long audio."""

import pickle

import numpy as np
import pytest

from relattice import core, decoder, lattices, lm
from relattice.decoder.front_end import FrameDecoder, Segment
from relattice.decoder.long_audio import transcribe_frames
from relattice.decoder.plan import SearchTraits, plan_decoding

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

HMM = SearchTraits(lm_scale=15, gives_true_lm_costs=True)
CTC = SearchTraits(
    lm_scale=0.5,
    gives_true_lm_costs=False,
    searches_at_tuned_scale=True,
    max_tuned_scale=3,
    is_token_lm=lambda model: "|" in model.vocabulary,
)


@pytest.fixture(scope="module")
def words():
    return lm.train_ngram(lm.Text.of(["a b", "b c a"]), 2)


def test_a_model_rescores_only_where_the_search_cannot_use_all_of_it(words):
    assert plan_decoding(HMM, words).final_lm is None
    assert plan_decoding(CTC, words).final_lm is words
    assert plan_decoding(HMM, words.with_settings(mbr=True)).mbr


@pytest.mark.parametrize("traits", [HMM, CTC])
def test_given_scales_win_over_tuned_ones_in_both_passes(words, traits):
    tuned = words.with_settings(lm_scale=2.0, word_penalty=7.0)
    kept = plan_decoding(traits, tuned).final_lm.settings
    assert (kept.lm_scale, kept.word_penalty) == (2, 7)
    plan = plan_decoding(traits, tuned, rescore_lm=tuned, lm_scale=1.5, word_penalty=0)
    assert plan.scales == lattices.Scales(1.5, 0)
    for model in (plan.search_lm, plan.final_lm):
        assert (model.settings.lm_scale, model.settings.word_penalty) == (1.5, 0)


def test_a_scale_for_hmms_is_dropped_for_ctc(words):
    with pytest.warns(core.InputWarning, match="12.0 was tuned for HMMs"):
        plan = plan_decoding(CTC, words.with_settings(lm_scale=12.0))
    assert (plan.scales.lm_scale, plan.final_lm.settings.lm_scale) == (0.5, None)


def test_over_tokens_hot_words_are_added_when_the_lattice_is_rescored():
    letters = lm.train_ngram(lm.Text.of(["a | b"]), 2)
    plan = plan_decoding(CTC, letters, hot_words={"ab": 3.0})
    assert plan.over_tokens and plan.adds_final_costs
    assert plan.search_lm is letters and "ab" in plan.final_lm.vocabulary


class OneWordForEachRun(FrameDecoder):
    """A third front end. A frame holds a word's id, and 0 is a pause at which it cuts."""

    frame_shift = 0.5
    vocabulary = core.Vocabulary("abc")

    def split(self, frames):
        edges = np.flatnonzero(np.diff(frames[:, 0] > 0, prepend=False, append=False))
        return [Segment(start, frames[start:end]) for start, end in edges.reshape(-1, 2).tolist()]

    def lattices(self, pieces, jobs):
        for piece in pieces:
            length = len(piece.frames)
            arcs = [0, 1], [1, 2], [int(piece.frames[0, 0]), 0], 0.0
            yield lattices.Lattice.from_arcs(
                piece.id, self.vocabulary, *arcs, times=[0, length, length], frame_shift=0.5
            )


def test_any_front_end_gets_its_words_back_in_their_recordings_time(words):
    recordings = {"x": [0, 4, 4, 0, 0, 6], "y": [5, 0]}
    frames = [(id, np.array(ids, np.float32)[:, None]) for id, ids in recordings.items()]
    plan = plan_decoding(CTC, words)
    found = [
        (each.id, each.duration, [word[:3] for word in each.words])
        for each in transcribe_frames(OneWordForEachRun(), plan, frames, 2)
    ]
    assert found == [("x", 3, [("a", 0.5, 1), ("c", 2.5, 0.5)]), ("y", 1, [("b", 0, 0.5)])]


def test_a_word_penalty_of_0_wins_over_a_stacks(tones):
    stack = lm.Stack([tones.bigram], [1], word_penalty=500.0)
    corpus = tones.corpus("dev")

    def penalty(**given):
        recogniser = decoder.Recogniser(tones.model("lda"), tones.bigram, rescore_lm=stack, **given)
        return next(recogniser.decode(corpus)).scales.word_penalty

    assert (penalty(), penalty(word_penalty=0), penalty(word_penalty=2)) == (500, 0, 2)


def test_a_recogniser_pickles_before_and_after_use(tones):
    audio = tones.corpus("test").utterances[0].audio
    recogniser = decoder.Recogniser(
        tones.model("sat"), tones.bigram, hot_words=["TEA"], contexts={"one": tones.bigram}
    )
    unused = pickle.loads(pickle.dumps(recogniser))
    transcript = recogniser.transcribe(audio)
    used = pickle.loads(pickle.dumps(recogniser))
    assert transcript.words
    assert unused.transcribe(audio) == used.transcribe(audio) == transcript
    assert used.context("one").transcribe(audio).text == transcript.text
