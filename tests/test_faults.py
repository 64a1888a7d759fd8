"""Commands that are killed, interrupted, short of disk or run twice at once."""

import os
import signal
import subprocess
import sys
import time

import pytest

from relattice import core, lm
from relattice.decoder.hmm.front_end import HmmDecoder

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")


def start(*arguments, prelude=""):
    script = f"import sys\n{prelude}\nfrom relattice.cli import main\nsys.exit(main())"
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)], stderr=subprocess.PIPE, text=True
    )


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


def training(tones, out):
    return (
        "am",
        "train",
        tones.data / "LibriSpeech/train",
        "--lexicon",
        tones.data / "lexicon.txt",
        "--out",
        out,
    )


def test_killed_training_resumes_to_the_same_model_and_keeps_others_out(tones, tmp_path, run):
    tones.model("tri")
    command = *training(tones, tmp_path), "--stage", "tri"
    hanging = (
        "import time, relattice.acoustic.training.trainer as trainer; "
        "trainer.tie = lambda *_: time.sleep(999)"
    )
    with start(*command, prelude=hanging) as process:
        try:
            wait_for((tmp_path / "stages/.seed.done").exists, process)
            assert "another run is writing here" in run(*command).err
        finally:
            process.kill()
    assert not (tmp_path / "acoustic.model").exists()
    assert "seed: already made" in run(*command).err
    assert (tmp_path / "acoustic.model").read_bytes() == (
        tones.model("tri").folder / "acoustic.model"
    ).read_bytes()


def test_interrupted_decoding_resumes_unless_a_setting_changed(tones, tmp_path, run, monkeypatch):
    monkeypatch.setattr("relattice.decoder.resuming.UTTERANCES_IN_A_PART", 3)
    lm.save(tones.bigram, tmp_path / "2.lm")
    command = (
        "decode",
        tones.data / "LibriSpeech/train",
        "--model",
        tones.model("sat").folder,
        "--lm",
        tmp_path / "2.lm",
    )
    assert run(*command, "-o", tmp_path / "whole.lat").status == 0
    search = HmmDecoder._lattice

    def interrupted(self, speech):
        if speech.piece.id.startswith("4-"):
            raise KeyboardInterrupt
        return search(self, speech)

    def interrupt():
        with monkeypatch.context() as patch:
            patch.setattr(HmmDecoder, "_lattice", interrupted)
            assert run(*command, "-o", tmp_path / "again.lat").status == 130

    interrupt()
    assert not (tmp_path / "again.lat").exists()
    assert "Resuming after 28 of 84" in run(*command, "-o", tmp_path / "again.lat").err
    assert (tmp_path / "again.lat").read_bytes() == (tmp_path / "whole.lat").read_bytes()
    interrupt()
    max(tmp_path.glob(".again.lat.parts/*.lat")).write_bytes(b"")
    assert "Resuming after 14 of 84" in run(*command, "-o", tmp_path / "again.lat").err
    assert (tmp_path / "again.lat").read_bytes() == (tmp_path / "whole.lat").read_bytes()
    interrupt()
    assert "Resuming" not in run(*command, "-o", tmp_path / "again.lat", "--beam", 9).err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["2.lm", "again.lat", "whole.lat"]


@posix
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_a_kernel_that_never_would(tmp_path, sign):
    (tmp_path / "endless.py").write_text(
        "import numpy as np\n"
        "from relattice import core, lm\n"
        "from relattice.core.runtime.kernels import kernel\n"
        "@kernel\n"
        "def spin(x, until):\n"
        "    while x != until: x = np.sin(x) + 2\n"
        "def lines():\n"
        f"    spin(0.0, 0.0); open({str(tmp_path / 'spinning')!r}, 'w'); yield spin(0.0, 9.0)\n"
        "lm.save = lambda model, path, **_: core.write_lines(path, lines())\n"
    )
    (tmp_path / "text").write_text("a b\n")
    (tmp_path / "a.lm").write_text("earlier")
    prelude = (
        f"sys.path.append({str(tmp_path)!r}); import endless, signal; "
        "signal.signal(2, signal.default_int_handler)"
    )
    with start(
        "lm", "train", "ngram", tmp_path / "text", "-o", tmp_path / "a.lm", prelude=prelude
    ) as process:
        try:
            wait_for((tmp_path / "spinning").exists, process)
            time.sleep(0.1)
            process.send_signal(sign)
            assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()
        finally:
            process.kill()
    assert (tmp_path / "a.lm").read_text() == "earlier" and not list(tmp_path.glob(".*"))


@posix
def test_a_full_disk_leaves_earlier_results(tones, tmp_path, run):
    tones.model("tri")
    command = *training(tones, tmp_path), "--stage", "tri"
    (tmp_path / "acoustic.model").write_text("earlier")
    with start(
        *command, prelude="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))"
    ) as process:
        message = process.stderr.read()
    assert process.returncode == 2 and message.endswith("features: File too large\n")
    assert (tmp_path / "acoustic.model").read_text() == "earlier" and not list(
        (tmp_path / "stages").iterdir()
    )


def test_a_changed_input_or_a_damaged_stamp_makes_a_stage_again(tmp_path):
    stages, source = core.Stages(tmp_path / "out"), tmp_path / "source"

    def copy():
        return stages.run(
            "copy", lambda path: core.write_lines(path, [source.read_text()]), source
        ).path.read_text()

    source.write_text("a")
    assert copy() == "a\n"
    source.write_text("bb")
    assert copy() == "bb\n"
    (tmp_path / "out/.copy.done").write_text("[]")
    (tmp_path / "out/.copy.1234.partial").write_text("b")
    assert copy() == "bb\n" and not list(tmp_path.glob("out/.*.partial"))


def test_output_is_utf8_in_any_locale(tmp_path):
    (tmp_path / "text").write_bytes("u été\n".encode())
    command = [
        sys.executable,
        "-m",
        "relattice.cli",
        "score",
        tmp_path / "text",
        tmp_path / "hyp",
        "--alignments",
    ]
    (tmp_path / "hyp").write_bytes(b"u ete\n")
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True
    )
    assert done.returncode == 0 and "été" in done.stdout.decode().lower()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")  # noqa: PTH110
def test_one_output_that_fails_spares_the_other_and_a_stream_is_not_replaced(tmp_path, run):
    (tmp_path / "a.nbest").write_text('{"id": "u", "words": "a", "cost": 1}')
    lm.save(lm.word_loop("a"), tmp_path / "a.lm")
    (tmp_path / "out").write_text("earlier\n")
    command = "rescore", tmp_path / "a.nbest", "--lm", tmp_path / "a.lm"
    assert run(*command, "-o", tmp_path / "out", "--hyp", "/dev/full").status == 2
    with (tmp_path / "out").open("a") as log:
        assert run(*command, "--hyp", f"/dev/fd/{log.fileno()}").status == 0
    assert (tmp_path / "out").read_text() == "earlier\nu a\n"
