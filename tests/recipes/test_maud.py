import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from relattice import recipes
from relattice.recipes.common.experiment import slug
from relattice.recipes.data.material import find_material

ROWS = [
    "bigram first pass",
    "d-2-gram B",
    "d-3-gram A",
    "d-3-gram B",
    "log-linear d-3-gram",
    "trigram",
    "trigram + WA",
    "trigram + WA by PMI",
    "plain trigram mixture",
    "Broadcast News trigram",
    "Broadcast News trigram, flat",
    "plain fourgram mixture",
    "Broadcast News fourgram",
]
NEED_TEXT = ["plain trigram mixture", "Broadcast News trigram, flat"]


def sclite_counts(sclite, folder, name):
    files = "-r", "reference.trn", "trn", "-h", f"{slug(name)}.trn", "trn"
    command = [sclite, *files, "-i", "rm", "-o", "rsum", "stdout"]
    report = subprocess.run(
        command, cwd=folder / "transcripts", capture_output=True, text=True, check=True
    ).stdout
    return [int(number) for number in re.findall(r"\d+", re.search(r"\| Sum .*", report)[0])[1:6]]


def assert_counts_equal_sclites(sclite, folder):
    for system in json.loads((folder / "results.json").read_text())["systems"]:
        ours = [system[key] for key in ("words", "correct", "sub", "del", "ins")]
        assert ours == sclite_counts(sclite, folder, system["name"])


@pytest.mark.slow
def test_the_recipe_runs_from_nothing_and_then_resumes(tones, tmp_path, run):
    data = shutil.copytree(tones.data, tmp_path / "data")
    in_table = sorted(tones.corpus("test").transcripts)[:-2]
    (data / "maud-300.txt").write_text("\n".join(in_table))
    prose = (f"{line.capitalize()}.\n" for line in (data / "text.txt").read_text().splitlines())
    (data / "text.txt").write_text("".join(prose))
    (data / "LibriSpeech/test/9/1/9-1-0000.flac").write_bytes(b"")
    command = (
        "recipe",
        "maud",
        "--data",
        data,
        "--text",
        data / "text.txt",
        "--out",
        tmp_path / "out",
        "--front-end",
        "tri",
    )
    first = run(*command, "--json")
    results = json.loads(first.out)
    systems = {system["name"]: system for system in results["systems"]}
    assert (first.status, [each["id"] for each in results["skipped"]]) == (3, ["9-1-0000"])
    assert results == json.loads((tmp_path / "out/results.json").read_text())
    assert (
        list(systems)[: len(ROWS) + 1] == [*ROWS, "lattice upper bound"]
        and "tri: trigram" in systems
    )
    assert all(
        (system["perplexity"] or 0) < 9 for system in systems.values()
    )  # seven words, all as likely
    lost = len(tones.corpus("test").transcripts["9-1-0000"])
    assert all(lost <= system["errors"] <= lost + 3 for system in systems.values())
    assert systems["d-3-gram B"]["accuracy_women"] > systems["d-3-gram B"]["accuracy_men"]
    assert "| 55.4 |" in re.sub(" +", " ", (tmp_path / "out/results.md").read_text())
    assert f"On the whole test set, of {len(in_table) + 2} utterances:" in results["notes"]
    # The lost utterance's words weigh less among more words.
    assert results["whole_test_accuracy"]["trigram"] > systems["trigram"]["accuracy"]

    again = run(*command)
    assert "making" in first.err and "making" not in again.err
    assert "Utterances skipped: 1." in again.out


@pytest.mark.parametrize(
    "folders", [["train"], ["train", "dev"], ["train", "dev", "test"], ["other"]]
)
def test_any_librispeech_folder_gives_three_sets_of_different_speakers(tones, tmp_path, folders):
    for name in folders:
        shutil.copytree(
            tones.data / "LibriSpeech" / name.replace("other", "train"), tmp_path / f"{name}-clean"
        )
    material = find_material(tmp_path, None, tmp_path / "out")
    speakers = [
        set(corpus.by_speaker()) for corpus in (material.train, material.dev, material.test)
    ]
    assert all(speakers) and len(set.union(*speakers)) == sum(map(len, speakers))
    assert material.text is None and material.lexicon.pronunciations("cat") == [("K", "AE", "T")]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return recipes.demo(out=folder), folder


def test_the_demo_decodes_rescores_and_scores(demo):
    experiment, folder = demo
    accuracies = {system.name: system.score.accuracy for system in experiment.systems}
    rows = [row for row in ROWS if row not in NEED_TEXT]
    assert list(accuracies) == [*rows, "bundled stack", "lattice upper bound"]
    assert "synthetic" in experiment.title
    assert not any("against" in note for note in experiment.notes)
    assert (
        75
        < accuracies["bigram first pass"]
        < accuracies["lattice upper bound"]
        == max(accuracies.values())
    )
    assert experiment["trigram"].perplexity < experiment["bigram first pass"].perplexity
    assert (folder / "report.html").stat().st_size > 10_000


def test_the_demos_counts_equal_sclites(demo, peer):
    assert_counts_equal_sclites(peer("sclite"), demo[1])


@pytest.mark.slow
def test_the_recipes_counts_equal_sclites_on_real_speech(shared, peer, tmp_path):
    """With the bundled lexicon and LMs, on a plain LibriSpeech folder of a few chapters."""
    for name, chapters in (("train", 14), ("dev", 1), ("test", 1)):
        listings = sorted((shared / "data/librispeech" / name).rglob("*.trans.txt"))
        for listing in listings[:chapters]:
            shutil.copytree(
                listing.parent,
                Path(tmp_path, "data", name, listing.parent.name),
                copy_function=shutil.copyfile,
            )
    experiment = recipes.maud(tmp_path / "out", tmp_path / "data", front_end=None)
    assert (
        20
        < experiment["d-3-gram B"].score.accuracy
        < experiment["lattice upper bound"].score.accuracy
    )
    assert_counts_equal_sclites(peer("sclite"), tmp_path / "out")
