"""An unused side of a call holds only zeros, which mean normalisation makes look like speech."""

import numpy as np
import soundfile

from relattice import cli


def test_decoding_digital_silence_gives_no_words(tmp_path, capsys):
    soundfile.write(tmp_path / "quiet.wav", np.zeros(17_500), 16_000)
    assert cli.main(["decode", str(tmp_path / "quiet.wav")]) == 0
    assert capsys.readouterr().out.split() == ["quiet"]
