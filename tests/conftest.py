"""Fixtures for all tests. With RELATTICE_NO_SKIPS set, as in .ci/full, a skip is a failure."""

import os
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings
from tone_speech import write_data

from relattice import acoustic, core, lm
from relattice.cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=50,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RELATTICE_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"may not skip: {report.longrepr}"
    return report


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes long, so it runs only with RELATTICE_SLOW set")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("RELATTICE_SLOW"):
        pytest.skip("slow: set RELATTICE_SLOW=1, or run .ci/full")


@pytest.fixture(scope="session")
def shared():
    """The folder of real speech, text and other tools' files, which is outside the repository."""
    folder = Path(os.environ.get("RELATTICE_SHARED") or Path(__file__).parents[2] / "shared")
    if not (folder / "data").is_dir():
        pytest.skip("needs the shared data: set RELATTICE_SHARED")
    return folder


@pytest.fixture(scope="session")
def peer():
    """peer("sclite") is the path of that program."""
    return lambda name: shutil.which(name) or pytest.skip(f"needs {name} on PATH")


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capfd):
    """run("score", ref, hyp) runs a command in this process."""

    def run(*arguments):
        capfd.readouterr()
        return Outcome(main([str(argument) for argument in arguments]), *capfd.readouterr())

    return run


@dataclass
class Tones:
    """The data of `tone_speech`, and models trained on it."""

    data: Path
    times: dict
    folder: Path

    def corpus(self, name):
        return core.read_corpus(self.data / "LibriSpeech" / name)

    def model(self, stage, order=1):
        folder = self.folder / f"order-{order}"
        with patch.multiple(
            "relattice.acoustic.training.network_training", _BLOCKS=2, _WIDTH=32, _EXCERPTS=4
        ):
            corpus, lexicon = self.corpus("train"), self.data / "lexicon.txt"
            return acoustic.train(
                corpus, lexicon, folder, stage=stage, hmm_order=order, epochs=60
            ).model

    @property
    def bigram(self):
        with warnings.catch_warnings(action="ignore", category=core.InputWarning):
            return lm.train_ngram(self.data / "text.txt", 2)


@pytest.fixture(scope="session")
def tones(tmp_path_factory):
    data = tmp_path_factory.mktemp("tone speech")
    return Tones(data, write_data(data), tmp_path_factory.mktemp("models"))
