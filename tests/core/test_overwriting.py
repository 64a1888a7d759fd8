"""No output replaces a file that its command reads, or a recording."""

import os
import stat

import numpy as np
import pytest
import soundfile

from relattice import core
from relattice.core.io.files import open_output

SLF = "VERSION=1.0\nN=2 L=1\nI=0 t=0\nI=1 t=1\nJ=0 S=0 E=1 W=yes a=-1 l=-1\n"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.wav", "b.wav"):
        soundfile.write(name, np.zeros(1600), 16000)
    soundfile.write("take.1", np.zeros(1600), 16000, format="FLAC")
    core.write_lines("data/text", ["a yes", "b no"])
    core.write_lines("data/wav.scp", ["a a.wav", "b b.wav"])
    core.write_lines("data/utt2spk", ["a ann", "b bob"])
    core.write_lines("hyp", ["a yes", "b yes"])
    core.write_lines("slf/a.slf", SLF.splitlines())
    (tmp_path / "link").symlink_to("hyp")
    os.link("hyp", "twin")
    return tmp_path


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("transcribe -o a.wav b.wav", "a.wav: is the name of an audio file"),
        ("transcribe -o new.MP3 b.wav", "new.MP3: is the name of an audio file"),
        ("transcribe -o take.1 b.wav", "take.1: holds audio"),
        ("score data hyp --csv data/text", "data/text: is also an input"),
        ("score data/text hyp --csv link", "link: is also an input"),
        ("score data/text hyp --csv twin", "twin: is also an input"),
        ("score data/text h?p --csv data/../hyp", "hyp: is also an input"),
        ("score data/text hyp --csv both --html both", "both: is named for two outputs"),
        ("decode data --hyp data/utt2spk", "data/utt2spk: is also an input"),
        ("lm train ngram hyp -o hyp", "hyp: is also an input"),
        ("lattice prune slf -o slf/a.slf --beam 1", "a.slf: is also an input"),
        ("lattice convert slf/*.slf slf --to slf", "slf: is also an input"),
        ("lattice convert slf ark,t:slf/a.slf", "a.slf: is also an input"),
    ],
)
def test_a_command_refuses_before_anything_is_lost(run, folder, command, message):
    before = contents(folder)
    outcome = run(*command.split())
    assert outcome.status == 2
    assert message in outcome.err
    assert contents(folder) == before


def test_an_earlier_output_is_replaced_and_keeps_its_mode(run, folder):
    core.write_lines("table.csv", ["ID3 RIFF FORM earlier"])
    (folder / "table.csv").chmod(0o600)
    assert run("score", "data/text", "hyp", "--csv", "table.csv").status == 0
    assert "earlier" not in (folder / "table.csv").read_text()
    assert stat.S_IMODE((folder / "table.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize("kind", ["WAV", "W64", "RF64", "AIFF", "AU", "CAF", "NIST", "OGG", "MP3"])
def test_python_writes_no_text_over_audio_of_any_name(tmp_path, kind):
    soundfile.write(tmp_path / "take", np.zeros(1600), 16000, format=kind)
    with pytest.raises(core.InputError, match="holds audio"):
        core.write_lines(tmp_path / "take", ["words"])


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_a_full_disk_is_blamed_on_the_output_that_met_it(tmp_path):
    with (
        pytest.raises(OSError) as raised,
        open_output("/dev/full") as full,
        open_output(tmp_path / "other"),
    ):
        full.write(bytes(1 << 20))
    assert raised.value.filename == "/dev/full"
    assert not list(tmp_path.iterdir())
