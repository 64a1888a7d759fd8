"""The papers' recipes, from nothing, on tiny data in the layout of the real."""

import json
import random
import shutil

import numpy as np
import pytest
from plain_lm import sentences, write
from tone_speech import LEXICON, sentence

from relattice import eval, lm, recipes
from relattice.recipes.common.text_figures import TextFigure, document_beginnings, judge_on_text

CHINESE = [
    "我们/PRON 是/AUX 中国/PROPN 人/NOUN",
    "他/PRON 买/VERB 三/NUM 本/NOUN 书/NOUN",
    "她/PRON 有/VERB 事/NOUN",
]


@pytest.fixture(scope="module")
def data(tones, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    shutil.copytree(tones.data / "LibriSpeech", folder / "librispeech")
    shutil.copy(tones.data / "lexicon.txt", folder)
    (folder / "text").mkdir(), (folder / "chinese").mkdir()
    for name in (
        "books-train",
        "speeches-train",
        "news-train",
        "reports-train",
        "books-dev",
        "books-test",
        "speeches-dev",
        "speeches-test",
    ):
        write(
            folder / f"text/{name}.txt",
            (sentence(rng) for _ in range(300 if "train" in name else 40)),
        )
    for name in ("vocab-20k", "vocab-40k"):
        write(folder / f"text/{name}.txt", ([word] for word in LEXICON))
    write(folder / "text/tagged-masc.txt", [["the/DT", "Cat/NNP", "a/CD"]])
    for name in ("tagged-train", "tagged-dev", "tagged-test"):
        write(folder / f"chinese/{name}.txt", [line.split() for line in CHINESE * 3])
    for name in ("wikipedia", "luxun"):
        write(folder / f"chinese/{name}.txt", [["我们是中国人。他买三本书。她有事。"]] * 12)
    return folder


def results(run, *command):
    first, again = run(*command, "--json"), run(*command)
    assert first.status == again.status == 0, first.err
    assert (
        "making" in first.err and "making" not in again.err and "Claims, on our data" in again.out
    )
    found = json.loads(first.out)
    assert found == json.loads((command[command.index("--out") + 1] / "results.json").read_text())
    return found["tables"], {claim["claim"]: claim["verdict"] for claim in found["claims"]}


def test_distant_on_raw_prose(tmp_path, run):
    prose = " ".join(
        f"{' '.join(line).capitalize()}{random.Random(len(line)).choice('.!?')}"
        for line in sentences(600)
    )
    (tmp_path / "prose").write_text(prose)
    tables, claims = results(
        run, "recipe", "distant", "--text", tmp_path / "prose", "--out", tmp_path / "out"
    )
    assert sum(title.startswith("Shannon game") for title in tables) == 8
    rows = tables["Shannon game, weights B, with unknown words"]
    assert [(row["model"], row["words"]) for row in rows[4:6]] == [
        ("d-3-gram B", 60),
        ("    the paper's", 10_000),
    ]
    assert claims["Annealing beats the vote counts, which the sequel calls Baum-Welch"] == "holds"
    assert (tmp_path / "out/annealing-d-3-gram.svg").exists()


@pytest.mark.slow
def test_distant_with_speech(data, tmp_path, run):
    tables, _ = results(run, "recipe", "distant", "--data", data, "--out", tmp_path)
    assert (
        tables["Word errors on the bundled recogniser's lattices"][-1]["model"]
        == "d-3-gram annealed on errors"
    )


@pytest.mark.slow
def test_word_association(data, tmp_path, run):
    tables, claims = results(run, "recipe", "word-association", "--data", data, "--out", tmp_path)
    rows = {row["model"]: row for row in tables["Pinyin to text"]}
    assert (rows["trigram"]["character accuracy"], rows["integrated"]["the paper's"]) == (
        100,
        95.43,
    )
    assert claims["Chinese: the trigram beats the bigram"] == "does not hold"  # both are perfect


@pytest.mark.slow
def test_broadcast_news(data, tmp_path, run):
    tables, claims = results(run, "recipe", "broadcast-news", "--data", data, "--out", tmp_path)
    assert "On our speaker-adapted GMM's lattices, the stack beats the 4-gram (our claim)" in claims
    assert {title[:7] for title in tables} >= {f"Table {number}" for number in range(1, 10)}
    steps = tables["The stack on our speaker-adapted GMM's lattices, part by part"]
    assert [row["model"] for row in steps[-3:-1]] == ["+ phone durations", "+ MBR"] and steps[-2][
        "test"
    ] < 15
    assert (
        run(
            "rescore", tmp_path / "lattices-words/test.lat", "--lm", tmp_path / "own-lattices.stack"
        ).status
        == 0
    )


@pytest.mark.parametrize("name", ["distant", "word-association", "broadcast-news"])
def test_a_missing_file_is_named(tmp_path, run, name):
    done = run("recipe", name, "--data", tmp_path, "--out", tmp_path / "out")
    assert done.status == 2 and "the recipe needs" in done.err


def test_verdicts():
    def score(wrong):
        return eval.score(["a b"] * 400, ["a x"] * wrong + ["a b"] * (400 - wrong))

    findings = recipes.Findings("test")
    for wrong in (100, 190, 199, 230):
        findings.judge_errors("", score(200), score(wrong), 0.2 if wrong != 199 else 0)
    for after in (79, 95, 101):
        findings.judge_lower("", "perplexity", 100, after, 0.21)
    verdicts = [
        "holds",
        "holds in part",
        "not shown",
        "does not hold",
        "holds",
        "holds in part",
        "does not hold",
    ]
    assert [claim.verdict for claim in findings.claims] == verdicts


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ([-5, -7], "holds"),
        ([-0.3, -0.3], "holds in part"),
        ([-22, 18], "not shown"),
        ([-0.4, 0.5], "does not hold"),
        ([3, 4], "does not hold"),
    ],
)
def test_a_verdict_on_text_depends_on_how_the_documents_agree(changes, verdict):
    before = TextFigure([100] * 20, [1] * 20)
    after = TextFigure([100 + change for change in changes] * 10, [1] * 20)
    findings = recipes.Findings("test")
    judge_on_text(findings, "", "mean rank", before, after)
    assert findings.claims[0].verdict == verdict


@pytest.mark.filterwarnings("ignore:the text is too small")
def test_perplexity_by_document_agrees_with_each_document_alone():
    documents = [sentences(5 + seed, seed=seed) for seed in range(12)]
    text = lm.Text.of(line for document in documents for line in (*document, ()))
    model = lm.train_ngram(lm.Text.of(sentences()))
    figure = TextFigure.perplexity(model, text, jobs=1)
    alone = [lm.perplexity(model, lm.Text.of(document)).ppl for document in documents]
    assert np.exp(np.divide(figure.sums, figure.counts)) == pytest.approx(alone)
    assert figure.value == pytest.approx(lm.perplexity(model, text).ppl)
    assert document_beginnings(text, 24).documents.tolist() == list(range(0, 24, 2))
