import random
import subprocess
from pathlib import Path

import pytest

from relattice import core, eval


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_systems(*texts, channels="111"):
    """A word every half second. In "b:0.9", the number is a confidence."""
    names = [f"{number}.ctm" for number in range(len(texts))]
    for name, text, channel in zip(names, texts, channels, strict=False):
        words = (word.replace(":", " ") for word in text.split())
        core.write_lines(name, [f"r {channel} {n / 2} 0.5 {word}" for n, word in enumerate(words)])
    return names


def voted(*texts, **options):
    (words,) = eval.rover(write_systems(*texts), **options).values()
    return " ".join(word.word for word in words)


def test_the_majority_mends_each_systems_error():
    assert voted("a x c d", "a b c", "a b y c d") == "a b c d"


def test_the_earlier_word_wins_a_tie():
    assert voted("a b", "a c") == "a b"
    assert voted("a", "a c") == "a c"


def test_confidences_can_outvote_the_majority():
    systems = "a:0.2", "a:0.3", "b:0.9"
    assert voted(*systems) == "a"
    assert voted(*systems, alpha=0.3) == "b"
    assert voted("a:1 b:0.4", "a:1 b:0.4", "a:1", alpha=0.3, null_confidence=0.7) == "a"


def test_recognisers_may_differ_in_case_punctuation_and_the_names_of_channels(run):
    done = run("rover", *write_systems("THE GOAT", "The boat,", "a boat", channels="A1a"))
    assert done.out == "r A 0.000 0.500 THE 0.667\nr A 0.500 0.500 BOAT, 0.667\n"


def test_markers_fillers_and_lone_marks_are_no_words():
    sphinx = "<s> the(2) <sil> boat(2) [SPEECH] </s>"
    assert voted(sphinx, "The boat , <unk> .") == "the boat"
    assert voted("a noise 5", "a [noise] 5 %", "a !SIL 5 %") == "a 5 %"
    assert voted("a red", "a read(2)", "a read") == "a read"


def test_a_recording_that_one_system_lacks_is_kept(run):
    names = write_systems("a", "a", "a")
    for name in names[1:]:
        Path(name).write_text("s 1 0 1 b\n" + Path(name).read_text())
    done = run("rover", *names)
    assert done.out.splitlines()[1] == "s 1 0.000 1.000 b 0.667"
    assert "0.ctm has no words in 1 recording" in done.err


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("r-001 1 0 1 a", [], "1.ctm: has no file and channel in common"),
        ("r 1 0 1 a", ["--alpha", 0.5], "1.ctm: needs a confidence"),
        ("r a b", [], '1.ctm:1: expected "file channel'),
        ("r 1 0 1 a", ["-o", "0.ctm"], "also an input"),
    ],
)
def test_refusals(run, line, options, message):
    names = write_systems("a:1", "a:1")
    core.write_lines(names[1], [line])
    done = run("rover", *names, *options)
    assert done.status == 2 and message in done.err


def write_noisy_systems(count, seed):
    """The same speech with some pauses, of which each system gets a quarter wrong."""
    choice = random.Random(seed)
    vocabulary = [f"w{number}" for number in range(30)]
    said = [(n + 3 * (n // 17), choice.choice(vocabulary)) for n in range(600)]
    for system in range(count):
        lines = []
        for start, word in said:
            other = choice.choice(vocabulary)
            (heard,) = choice.choices([[word], [other], [], [word, other]], [15, 3, 1, 1])
            lines += [
                f"r 1 {start + n / 2 + choice.random() / 20:.2f} 0.45 {each} {choice.random():.4f}"
                for n, each in enumerate(heard)
            ]
        core.write_lines(f"{system}.ctm", lines)
    return [f"{system}.ctm" for system in range(count)]


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize(
    ("method", "alpha", "null_confidence"),
    [("meth1", 1, 0), ("meth1", 0.4, 0.6), ("maxconf", 0.6, 0.7), ("avgconf", 0.3, 0.5)],
)
def test_sctk_elects_the_same_words(peer, count, method, alpha, null_confidence):
    names = write_noisy_systems(count, seed=count)
    inputs = [part for name in names for part in ("-h", name, "ctm")]
    options = f"-o theirs -m {method} -a {alpha} -c {null_confidence}".split()
    subprocess.run([peer("rover"), *inputs, *options], check=True, capture_output=True)
    theirs = [line.split() for line in Path("theirs").read_text().splitlines()]
    ours = eval.rover(names, method=method, alpha=alpha, null_confidence=null_confidence)["r", "1"]
    assert [word.word for word in ours] == [row[4] for row in theirs]
    pairs = zip(ours, theirs, strict=True)
    differing = sum(abs(word.confidence - float(row[5])) > 1e-5 for word, row in pairs)
    # A fourth system meets alignments that are equally good, which give a word other voters.
    assert differing <= (len(ours) // 100 if count > 3 else 0)
