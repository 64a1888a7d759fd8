import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from relattice import acoustic, decoder, eval
from relattice.acoustic.training import network_training, schedules
from relattice.acoustic.training.optimiser import Optimiser
from relattice.core import InputError


def stored(model, folder):
    model.save(folder)
    return (folder / "acoustic.model").read_bytes()


@pytest.mark.parametrize(
    ("stage", "order"), [("mono", 1), ("mono", 2), ("tri", 2), ("lda", 1), ("sat", 1), ("net", 1)]
)
def test_each_stage_recognises_new_speakers(tones, stage, order):
    test = tones.corpus("test")
    found = decoder.Recogniser(tones.model(stage, order), tones.bigram).decode(test)
    assert eval.score(test, {lattice.id: lattice.best_path().words for lattice in found}).wer < 6


@pytest.mark.parametrize(("stage", "order"), [("mono", 2), ("sat", 1)])
def test_forced_alignment_finds_the_true_times(tones, stage, order):
    test = tones.corpus("test")
    alignments = list(acoustic.align(test, tones.model(stage, order)))
    assert {
        each.id: tuple(word.label for word in each.words) for each in alignments
    } == test.transcripts
    found = np.array(
        [(start, start + duration) for each in alignments for _, start, duration in each.words]
    )
    assert (
        np.abs(found - np.concatenate([tones.times[each.id] for each in alignments])).mean() < 0.03
    )


def test_second_order_models_learn_what_first_order_ones_cannot(tones):
    first, second = (tones.model("mono", order).hmms.stay for order in (1, 2))
    np.testing.assert_array_equal(first[..., 0], first[..., 1])
    assert np.abs(second[..., 0] - second[..., 1]).max() > 0.2


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_model_with_any_workers(
    tones, tmp_path, monkeypatch
):
    def train(folder, jobs):
        return acoustic.train(
            tones.corpus("train"),
            tones.data / "lexicon.txt",
            folder,
            stage="net",
            epochs=4,
            jobs=jobs,
        )

    def interrupt_at_the_third(*arguments):
        if arguments[2] == 3:
            raise KeyboardInterrupt
        update(*arguments)

    monkeypatch.setattr(network_training, "_WIDTH", 32)
    whole = train(tmp_path / "whole", 1)
    update = Optimiser.step
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(network_training, "_UPDATES_PER_CHECKPOINT", 2)
        patch.setattr(Optimiser, "step", interrupt_at_the_third)
        train(tmp_path / "pieces", 3)
    assert not (tmp_path / "pieces" / "acoustic.model").exists()
    monkeypatch.setattr(schedules, "_grow", None)  # no earlier stage may run again
    assert stored(train(tmp_path / "pieces", 2).model, tmp_path / "a") == stored(
        whole.model, tmp_path / "b"
    )


def test_bad_utterances_are_counted_and_the_rest_is_trained_on(tones, tmp_path, run):
    corpus = shutil.copytree(tones.data / "LibriSpeech" / "train", tmp_path / "train")
    files = sorted(corpus.glob("1/1/*.flac"))
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes()[:9000])
    files[2].write_text("not audio")
    files[3].unlink()
    soundfile.write(files[4], np.full(800, 0.1), 16000)
    shutil.copy(files[5], files[5].with_name("1-1-0099.flac"))
    listing = corpus / "2" / "1" / "2-1.trans.txt"
    listing.write_text(listing.read_text().replace(" CAT", " KATZE", 1))

    done = run(
        "am",
        "train",
        corpus,
        "--lexicon",
        tones.data / "lexicon.txt",
        "--out",
        tmp_path / "am",
        "--stage",
        "mono",
    )
    assert done.status == 3
    assert "79 utterances, 6 skipped" in done.out
    assert "no pronunciation for 1 word" in done.err and "KATZE" in done.err
    causes = [
        "empty",
        "truncated",
        "not an audio file",
        "transcript but no audio",
        "does not fit its transcript",
    ]
    for number, cause in [*enumerate(causes), (99, "audio but no transcript")]:
        assert any(f"1-1-{number:04}" in line and cause in line for line in done.err.splitlines())


def test_a_lexicon_for_other_speech_is_refused(tones, tmp_path):
    with pytest.raises(InputError, match="most words of the transcripts have no pronunciation"):
        acoustic.train(
            tones.corpus("train"), acoustic.Lexicon.of([("CHAT", ["SH", "A"])]), tmp_path
        )


def test_a_compact_model_scores_nearly_the_same(tones, tmp_path):
    model = tones.model("net")
    model.save(tmp_path, compact=True)
    (_, scores), *_ = acoustic.extract(tones.corpus("dev"), model, scores=True)
    (_, rounded), *_ = acoustic.extract(
        tones.corpus("dev"), acoustic.AcousticModel.load(tmp_path), scores=True
    )
    assert 0 < np.abs(scores - rounded).mean() < 0.1


def test_a_model_of_format_1_still_opens(tones):
    model = acoustic.AcousticModel.load(Path(__file__).with_name("model-1"))
    assert model.lexicon.pronunciations("the") == [("DH", "AH"), ("DH", "IY")]
    assert model.adapted and model.network
    test = tones.corpus("test")
    found = decoder.Recogniser(model, tones.bigram).decode(test)
    assert eval.score(test, {lattice.id: lattice.best_path().words for lattice in found}).wer < 10


def test_a_model_whose_parts_do_not_fit_is_refused(tones, tmp_path):
    replace(tones.model("mono"), mixtures=tones.model("lda").mixtures).save(tmp_path)
    with pytest.raises(InputError, match=r"acoustic.model: the file is damaged"):
        acoustic.AcousticModel.load(tmp_path)
    with pytest.raises(InputError, match="relattice am train"):
        acoustic.AcousticModel.load(tones.data)
