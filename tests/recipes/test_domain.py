"""`recipe domain`, on the tones' speech."""

import json
from pathlib import Path

import pytest

from relattice import core, eval, lm
from relattice.decoder import defaults
from relattice.decoder.domain import cache, general
from relattice.recipes.data.whole_recordings import in_stretches

pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


@pytest.fixture
def options(tones, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.chdir(tmp_path)
    tones.model("lda").save(Path("am"))
    lm.save(tones.bigram, "general.lm")  # the tones' speller would need a minute for English
    monkeypatch.setattr(defaults, "bundled", lambda name: Path("general.lm"))
    monkeypatch.setattr(general, "general_lm", lambda bigram: bigram)
    rows = [
        {"audio": str(each.audio), "speaker": each.speaker, "text": " ".join(each.words)}
        for each in tones.corpus("test")
    ]
    rows[0]["hot_words"] = ["tea", "keys"]
    rows.append({"audio": "absent.wav", "speaker": rows[0]["speaker"], "text": "A CAT"})
    core.write_lines("test.jsonl", map(json.dumps, rows))
    text = tones.data / "text.txt"
    return "recipe", "domain", "--test", "test.jsonl", "--text", text, "--out", "exp"


def test_every_row_is_scored_from_its_transcripts_and_a_second_run_resumes(run, tones, options):
    options = (*options, "--model", "am", "--dev", tones.corpus("dev").path, "--json")
    done = run(*options)
    assert done.status == 3, done.err
    figures = json.loads(done.out)
    assert [each["id"] for each in figures["skipped"]] == ["absent"]
    for title, folder in {"Clips": "clips", "Whole recordings": "whole-recordings"}.items():
        rows = {row["system"]: row for row in figures["tables"][title]}
        assert list(rows) == ["no text", "text", "text, tuned", "text, tuned, hot words"]
        score = eval.score(f"exp/{folder}/reference.txt", f"exp/{folder}/text.txt")
        assert rows["text"]["errors"] == pytest.approx(score.wer)
        assert 0 < score.wer < 20
        assert rows["no text"]["false alarms"] is not None

    assert not figures["claims"], "nine utterances are too few for a verdict"

    again = run(*options)
    assert again.out == done.out
    assert "making" not in again.err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (("--dev", "test.jsonl"), "is also in the test set"),
        (("--hot-words", "absent.txt"), "absent.txt: expected a file"),
    ],
)
def test_a_mistake_is_refused_before_any_decoding(run, options, more, message):
    done = run(*options, *more)
    assert done.status == 2
    assert message in done.err
    assert not Path("exp").exists()


def test_stretches_keep_the_errors_and_pair_up_between_systems():
    reference = [f"w{number}" for number in range(120)]
    first = eval.score([reference], [["x", *reference[:48], *reference[53:], "y"]])
    second = eval.score([reference], [[]])
    stretches = [in_stretches(first), in_stretches(second)]
    assert stretches[0].utterance_errors.tolist() == [3, 3, 1]
    assert eval.compare(*stretches).difference == pytest.approx(second.wer - first.wer)
