"""The manual's examples run, its links lead somewhere, and it lists every name and command."""

import importlib
import json
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from relattice import core, decoder, lattices, lm
from relattice.cli.app import _COMMANDS

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
BLOCK = re.compile(r"(<!-- not run: .+ -->\n)?```(\w+)\n((?s:.*?))```")
pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


def examples(page):
    """Python blocks and relattice's commands. Recipes take long, and have tests of their own."""
    for not_run, language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python" and not not_run:
            yield code
        elif language == "sh" and not not_run:
            commands = (
                shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()
            )
            yield from (
                each[1:] for each in commands if each[:1] == ["relattice"] and each[1] != "recipe"
            )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A little of everything that the examples name."""
    folder, demo = tmp_path_factory.mktemp("manual"), core.read_corpus(ROOT / "recipes/demo_speech")
    two, sentences = (
        core.Corpus(demo.utterances[3:5]),
        [" ".join(words) for words in demo.transcripts.values()],
    )
    words, recogniser = sorted(set(" ".join(sentences).split())), decoder.Recogniser()
    for name in ("talk.wav", "talk.mp3"):
        soundfile.write(folder / name, core.read_audio(two.utterances[1].audio)[:32000], 16000)
    soundfile.write(folder / "chapter.mp3", core.read_audio(two.utterances[1].audio), 16000)
    core.write_lines(folder / "chapter.txt", [" ".join(two.utterances[1].words).capitalize()])
    side = core.read_audio(two.utterances[1].audio)[:32000]
    soundfile.write(folder / "call.wav", np.stack([side, side[::-1]], axis=1), 16000)
    to_train = dict.fromkeys(["data/train", "LibriSpeech/train-clean-5", "CORPUS"], demo)
    others = [
        "data/dev",
        "dev",
        "test",
        "corpus/test",
        "LibriSpeech/dev-clean",
        "LibriSpeech/dev-clean-2",
    ]
    for name, corpus in (to_train | dict.fromkeys(others, two)).items():
        core.write_lines(folder / name / "wav.scp", (f"{each.id} {each.audio}" for each in corpus))
        core.write_transcripts(folder / name / "text", corpus.transcripts)
    texts = [
        "books.txt",
        "books.txt.gz",
        "dev.txt",
        "test.txt",
        "news.txt",
        "own.txt",
        "speeches.txt",
    ]
    lexicon = [
        f"{word} {' '.join(said)}"
        for word in words
        for said in recogniser.model.lexicon.pronunciations(word)
    ]
    grammar = next(code for _, _, code in BLOCK.findall(PAGES["dialogue.md"].read_text("utf-8")))
    tokens = ["<pad>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
    for name, lines in {
        **dict.fromkeys(texts, sentences * 3),
        **dict.fromkeys(["lexicon.txt", "cmudict.dict"], lexicon),
        "words.txt": words,
        "prose.txt": [f"{sentence.capitalize()}." for sentence in sentences],
        "speech.csv": ["audio,text", *(f"{each.audio},{' '.join(each.words)}" for each in two)],
        "names.txt": ["Weaver", "Miller"],
        "places.csv": ["name,state,area code", "Aalen,Bayern,07361"],
        "heard.txt": ["call cy"],
        "calls.jsgf": [grammar],
        "vocab.json": [json.dumps({token: id for id, token in enumerate(tokens)})],
    }.items():
        core.write_lines(folder / name, lines)
    (folder / "logits").mkdir()
    np.save(
        folder / "logits/one",
        9 * np.eye(len(tokens))[[tokens.index(each) for each in "THE|OLD|GNU|"]],
    )
    for name in (
        "books.lm",
        "books.4gram",
        "4gram.lm",
        "trigram.lm",
        "books.arpa",
        "news.arpa",
        "bigram.arpa",
    ):
        lm.save(
            lm.train_ngram(folder / "books.txt", 2 if name == "bigram.arpa" else 3), folder / name
        )
    lm.save(lm.train_distant(folder / "books.txt", dev=folder / "dev.txt"), folder / "books.d3")
    found = list(recogniser.decode(two))
    for name in ("dev", "test", "first", "rescored"):
        lattices.write(folder / f"{name}.lat", found, hypotheses=folder / f"{name}.trn")
    for name in ("first-pass.trn", "hyp.trn", "ref.trn"):
        shutil.copy(folder / "dev.trn", folder / name)
    shutil.copy(folder / "dev/text", folder / "reference.txt")
    shutil.copytree(
        decoder.bundled("acoustic"), folder / "exp/am", ignore=shutil.ignore_patterns("*.lm.xz")
    )
    return folder


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if any(examples(page))])
def test_examples_run(name, files, tmp_path, monkeypatch, run):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    scope = {"microphone": [np.zeros(4800)]}
    for example in examples(PAGES[name]):
        if isinstance(example, str):
            exec(compile(example, name, "exec"), scope)
        else:
            done = run(*example)
            assert done.status == 0, f"{example}: {done.err}"


def test_the_model_in_twenty_lines_rescores():
    (code,) = (each for each in examples(PAGES["language-models.md"]) if "from_logprob" in each)
    exec(code, scope := {})
    words = core.Vocabulary(["no", "yes"])
    lattice = lattices.Lattice.from_arcs(
        "u", words, [0, 1, 1], [1, 2, 2], words.ids(["no", "no", "yes"]), [0, 1, 0]
    )
    assert next(lattices.rescore([lattice], scope["model"])).best_path().words == ("no", "no")
    assert len(list(filter(None, code.splitlines()))) <= 20


def test_the_dialogue_example(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["dialogue.py"])
    runpy.run_path(str(ROOT / "docs/examples/dialogue.py"))
    answers = [line.partition("? ")[2] for line in capsys.readouterr().out.splitlines()]
    assert answers == ["my name is margaret miller", "i live in boston", "four one two seven nine"]


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    prose = BLOCK.sub("", PAGES[name].read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = PAGES[name].parent / (file or name)
        assert target.exists(), file
        headings = (
            re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        )
        assert anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ], (file, anchor)


def test_every_public_name_and_command_is_listed():
    for section in PAGES["python.md"].read_text("utf-8").split("\n## ")[1:]:
        public = importlib.import_module(f"relattice.{section.split()[0]}").__all__
        assert sorted(re.findall(r"`(\w+)`", section)) == sorted(public)
    listed = PAGES["commands.md"].read_text("utf-8")
    assert [name for name, _, _ in _COMMANDS if not re.search(rf"`{name}\b", listed)] == []
