"""Every kind of model, from the command line to a file and back."""

import json
from pathlib import Path

import pytest
from plain_lm import costs, sentences, write

from relattice import lm

STORED = Path(__file__).parent / "stored"
COMMANDS = {
    "train distant text --dev dev --weights annealing": "distant",
    "train distant text --form log-linear --order 4": "stack",
    "train skip text --distance 3 --order 3": "skip",
    "train class text --classes 5 --order 4 --cutoffs 0 1": "class",
    "train class text --tagged tagged": "class",
    "train lma text --dev dev --classes classes": "mixture",
    "train lma text --dev dev --classes 4 --prime": "lma prime",
    "train unk-class text --base base": "unknown class",
    "train wa text --dev dev --least-count 2": "association",
    "train wa text --dev dev --base base": "stack",
    "train wa text --base base --form paper --delta 0.1": "stack",
    "train wa text --dev dev --base base --form pmi": "stack",
    "train improved-trigram text --dev dev --special special --similar 3": "improved trigram",
    "train improved-trigram text --weights 1 2 3 --similar classes --special special "
    "--uniform --divided": "improved trigram",
    "train phrase text --phrases 9 --by count": "phrase",
    "train phrase text --phrases phrases --order 2": "phrase",
    "train broadcast-news text dev --in-domain dev --dev dev --order 3 --vocab-size 25": "adaptive",
    "train broadcast-news text --in-domain dev --dev dev --form flat --phrases phrases": "adaptive",
    "train documents text --documents 3": "similar documents",
    "train stack text --dev dev": "stack",
    "adapt base dev --dev dev --background text": "ngram",
    "adapt base --unsupervised": "self-adapting",
    "mix base base --dev dev --adaptive": "adaptive",
    "mix base base --dev dev --log-linear": "stack",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, text, dev, run):
    monkeypatch.chdir(tmp_path)
    write(Path("text"), text)
    write(Path("dev"), dev)
    write(Path("special"), [["x", "both", "w1", "w2"]])
    write(Path("tagged"), ([f"{word}/{len(word)}" for word in line] for line in text))
    lm.save(lm.train_ngram(text, 2, 28), "base")
    assert run("lm", "classes", "text", "--count", 4, "-o", "classes").status == 0
    assert run("lm", "phrases", "text", "--count", 5, "-o", "phrases").status == 0


@pytest.mark.parametrize("command", COMMANDS)
def test_each_kind_trains_mixes_and_plays_the_shannon_game(run, command):
    done = run("lm", *command.split(), "-o", "model", "--compact")
    assert done.status == 0, done.err
    assert json.loads(run("lm", "info", "model", "--json").out)["kind"] == COMMANDS[command]
    assert COMMANDS[command] in run("lm", "info", "model").out
    assert run("lm", "mix", "model", "base", "--dev", "dev", "-o", "mixed").status == 0
    assert json.loads(run("lm", "ppl", "mixed", "dev", "--json").out)["ppl"] < 25
    game = json.loads(run("lm", "shannon", "model", "dev", "--listed", 10, "--json").out)[
        "with_unknown"
    ]
    assert game["words"] == 80 > game["in_list"] > game["first_five"] > max(game["first"], 15)


@pytest.mark.parametrize("command", COMMANDS)
def test_no_output_replaces_an_input(run, command):
    for name in set(command.split()[2:]) & {path.name for path in Path().iterdir()}:
        before = Path(name).read_bytes()
        assert (
            run("lm", *command.split(), "-o", name).status == 2
            and Path(name).read_bytes() == before
        )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train class text --classes 0", "number of classes"),
        ("train class text --classes absent", "absent"),
        ("train class text --tagged text", "expected word/TAG"),
        ("train skip text --distance 0", "distance from 1"),
        ("train wa text --delta 2", "delta must be"),
        ("train wa text --gain 1", "--base"),
        ("train wa text --base base --form pmi --least-count 0", "at least 1"),
        ("train wa text --base base --form pmi --gain nan", "finite"),
        ("train distant text --form log-linear --order 1", "order must be"),
        ("train broadcast-news text --in-domain dev --dev dev --phrases 5", "--form flat"),
        ("mix base base --dev dev --log-linear --merge", "give either"),
        ("mix base base --log-linear --weights 1", "a finite weight for each"),
        ("train improved-trigram text", "--dev or --weights"),
        ("train phrase text --cutoffs 1", "first cut-off"),
        ("adapt base", "in-domain text"),
        ("adapt base dev --beta 9", "beta must be"),
        ("anneal base --dev dev", "no weights"),
        ("classes text --seed=-1", "seed"),
        ("train cache text --size 99999999999999999999", "at most"),
        ("train improved-trigram text --dev dev --similar tagged", "none of the similar words"),
    ],
)
def test_bad_options_are_named(run, command, message):
    done = run("lm", *command.split(), "-o", "model")
    assert done.status == 2 and message in done.err and not Path("model").exists()


def of_every_kind():
    text = lm.Text.of(sentences(20, 6))
    ngram, classes = lm.train_ngram(text, 2), {f"w{number}": str(number % 2) for number in range(6)}
    parts = [
        lm.with_unknown_class(lm.train_skip(text, 2, 3), text),
        lm.LmaPrime(ngram, lm.train_classes(text, classes, 2), 0.7, 0.2),
        lm.integrate(ngram, lm.train_association(text, least_count=2)),
        lm.train_improved_trigram(
            text, weights=[1, 2, 3], special=lm.SpecialClasses(classes, {"1": "both"})
        ),
        lm.train_phrase_model(text, 3, 2),
        lm.AdaptiveMixture(lm.Mixture([lm.self_adapting(ngram), lm.train_documents(text)], [1, 2])),
    ]
    return lm.Stack(parts, [0.2] * len(parts), 0.1, 0.9, 0.3, 12, 1, True)


def test_a_stored_file_of_every_kind_still_opens():
    stored, lines = lm.load(STORED / "version-1-kinds.lm.xz"), sentences(5, 6, seed=1)
    assert (stored.lm_scale, stored.duration_weight, stored.mbr) == (12, 0.3, True)
    assert costs(stored, lines) == pytest.approx(costs(of_every_kind(), lines), abs=1e-5)


@pytest.mark.parametrize(
    "command",
    [
        "adapt base dev --background @text",
        "adapt base --unsupervised --background @text",
        "train wa @text --base base --gain 0.5 --least-count 2",
        "train wa @text --base base --form pmi --dev @dev",
        "train unk-class @text --base base",
        "train cache @text --beside base --dev @dev",
        "train phrase text --phrases @phrases",
        "train class text --classes @classes",
        "train improved-trigram text --weights 1 1 1 --similar @similar --special @special",
    ],
)
def test_an_input_in_another_case_gives_the_same_model(run, command, held_out):
    write(Path("similar"), [["w1", "w5"]])
    for name in ("text", "dev", "phrases", "classes", "similar", "special"):
        lines = Path(name).read_text().upper()
        Path(f"@{name}").write_text(
            lines
            if name in ("text", "dev", "phrases")
            else lines.replace(" ", ", " * (name != "classes") or ";")
        )
    for arguments, output in ((command, "shouted"), (command.replace("@", ""), "plain")):
        assert run("lm", *arguments.split(), "-o", output).status == 0
    assert costs(lm.load("shouted"), held_out) == pytest.approx(costs(lm.load("plain"), held_out))


@pytest.mark.filterwarnings("ignore:the language model has")
def test_a_stacks_parts_may_differ_in_case_and_a_stack_keeps_its_settings_as_a_base(text, held_out):
    base, shouted = lm.train_ngram(text), lm.Text.of(" ".join(line).upper() for line in text)
    one, other = (
        lm.Stack([base, lm.train_skip(each)], [0.5, 0.5], lm_scale=9, mbr=True)
        for each in (text, shouted)
    )
    assert costs(one, held_out) == pytest.approx(costs(other, held_out))
    longer = lm.integrate(one, lm.train_association(text))
    assert (len(longer.parts), longer.lm_scale, longer.mbr) == (4, 9, True)


def test_a_mixture_of_scores_is_fitted_on_its_own_perplexity(text, dev):
    parts = (
        lm.integrate(lm.train_ngram(text), lm.train_association(text), form="paper"),
        lm.train_ngram(text, 1),
    )
    grid = [
        lm.perplexity(lm.Mixture(parts, [share, 1 - share]), dev).ppl
        for share in (0.1, 0.5, 0.9, 0.99)
    ]
    assert lm.perplexity(lm.mix(parts, dev), dev).ppl <= min(grid) + 1e-3


@pytest.mark.parametrize(
    "command", ["train cache text", "train improved-trigram text --weights 0 0 1 --similar 1"]
)
def test_a_game_with_impossible_words_is_still_json(run, command):
    run("lm", *command.split(), "-o", "model")
    game = json.loads(run("lm", "shannon", "model", "dev", "--json").out)["with_unknown"]
    assert game["ppl"] is None and game["in_list"] < 80
