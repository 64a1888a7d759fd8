"""ARPA files whose meaning is not the usual one, and ARPA files that Kaldi must read."""

import math
import subprocess
from collections import Counter
from pathlib import Path

import pytest
from plain_lm import costs, costs_by, interpolated, parse_arpa, write

from relattice import lm
from relattice.core import InputError, InputWarning, Vocabulary

BIGRAM = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99.999\t<s>\t-0.5
-1\t</s>
-2\t<unk>
-0.5\tten\t-0.125
-0.75\tmiles

\\2-grams:
-0.1\t<s> ten
-0.2\tten miles
-0.3\tmiles </s>

\\end\\
"""
LINES = [["ten", "miles"], ["miles", "ten", "stranger"]]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text):
    Path("model").write_text(text, encoding="utf-8")
    return lm.load("model")


def witten_bell_iarpa(lines):
    """As IRSTLM writes it: above the unigrams, only each n-gram's own share of its history."""
    counts = Counter()
    for line in lines:
        words = ("<s>", *line, "</s>")
        for order in (2, 3):
            counts.update(zip(*(words[start:] for start in range(order)), strict=False))
    totals = Counter()
    successors = Counter(ngram[:-1] for ngram in counts)
    for ngram, count in counts.items():
        totals[ngram[:-1]] += count + 1
    unigram = interpolated(lines, 1, "witten-bell")
    words = {"<s>", "</s>", "<unk>"}.union(*lines)
    shares = {(word,): unigram(word, ()) for word in words}
    shares |= {ngram: count / totals[ngram[:-1]] for ngram, count in counts.items()}
    header = []
    body = []
    for order in (1, 2, 3):
        ngrams = [ngram for ngram in shares if len(ngram) == order]
        header.append(f"ngram {order}=\t{len(ngrams)}")
        body.append(f"\\{order}-grams:")
        for ngram in ngrams:
            backoff = math.log10(successors[ngram] / totals[ngram]) if totals[ngram] else ""
            body.append(f"{math.log10(shares[ngram])}\t{' '.join(ngram)}\t{backoff}")
    return "\n".join(["iARPA", "", "\\data\\", *header, "", *body, "\\end\\", ""])


def test_irstlms_intermediate_form_is_interpolated(text, dev):
    lines = list(text)
    expected = costs_by(interpolated(lines, 3, "witten-bell"), list(dev))
    model = load(witten_bell_iarpa(lines))
    assert costs(model, list(dev)) == pytest.approx(expected, abs=1e-4)
    lm.save(model, "compiled.arpa")
    assert costs(lm.load("compiled.arpa"), list(dev)) == pytest.approx(expected, abs=1e-4)


def test_prose_that_mentions_iarpa_changes_nothing():
    model = load(f"iARPA was the source of this file.\n{BIGRAM}")
    assert list(costs(model, LINES)) == list(costs(load(BIGRAM), LINES))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("qARPA 2 256 256\n", "quantised"),
        ("blmt 2 5 3\n", "compile-lm --text"),
        ("Qblmt 2 5 3\n", "IRSTLM"),
        ("SRILM_BINARY_NGRAM_002\n", "ngram -write-lm"),
    ],
)
def test_other_toolkits_own_forms_are_refused_by_name(start, message):
    with pytest.raises(InputError, match=message):
        load(start + BIGRAM)


@pytest.mark.filterwarnings("error")
def test_htks_names_for_the_markers():
    htk = BIGRAM.replace("<s>", "!ENTER").replace("</s>", "!EXIT").replace("<unk>", "!!UNK")
    model = load(htk)
    assert model.vocabulary == Vocabulary(["ten", "miles"])
    assert list(costs(model, LINES)) == list(costs(load(BIGRAM), LINES))


def test_beside_the_usual_markers_htks_are_words():
    assert "!EXIT" in load(BIGRAM.replace("miles", "!EXIT")).vocabulary


def test_a_model_with_no_sentence_end_gets_a_warning():
    with pytest.warns(InputWarning, match="has no </s>"):
        load(BIGRAM.replace("</s>", "SENT-END"))


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2028", "\u0085"])
def test_only_ascii_spaces_separate_the_words_of_a_model(space):
    word = f"10{space}000"
    model = load(BIGRAM.replace("ten", word))
    write(Path("text"), [[word, "miles"]])
    expected = lm.perplexity(load(BIGRAM), lm.Text.of(["ten miles"]))
    assert lm.perplexity(model, "text") == expected
    for name in ("again.arpa", "again.lm"):
        lm.save(model, name)
        assert lm.perplexity(lm.load(name), "text") == expected


def symbol_table(words, unknown):
    symbols = ["<eps>", "!SIL", unknown, *words, "#0", "<s>", "</s>"]
    return write(Path("words.txt"), ([word, str(id)] for id, word in enumerate(symbols)))


STEPS = {
    "trained": ["train ngram text --vocab words.txt -o G.arpa"],
    "cut off": ["train ngram text --vocab words.txt --cutoffs 1 -o G.arpa"],
    "stored": ["train ngram text --vocab words.txt --compact -o a.lm", "convert a.lm G.arpa"],
    "pruned": ["train ngram text --vocab words.txt -o a.arpa", "prune a.arpa --size 90 -o G.arpa"],
    "adapted": ["train ngram text --vocab words.txt -o a.arpa", "adapt a.arpa text -o G.arpa"],
    "mixed": [
        "train ngram text --vocab-size 9 -o a.arpa",
        "train ngram text --vocab words.txt -o b.arpa",
        "mix a.arpa b.arpa --weights 1 1 -o G.arpa",
    ],
}


def build(run, text, steps, unknown):
    write(Path("text"), text)
    symbol_table([f"w{number}" for number in range(20)], unknown)
    for line in steps:
        assert run("lm", *line.split()).status == 0


@pytest.mark.parametrize("unknown", ["<UNK>", "<unk>"])
@pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
def test_a_model_over_kaldis_symbol_table_has_only_its_words(run, text, steps, unknown):
    build(run, text, steps, unknown)
    written = Path("G.arpa").read_text()
    words = {word for ngram in parse_arpa(written.replace(unknown, "?")) for word in ngram}
    symbols = set(Path("words.txt").read_text().split()[::2])
    assert "?" in words
    assert words - {"?"} <= symbols - {"#0", "<eps>", unknown}


@pytest.mark.parametrize("steps", STEPS.values(), ids=STEPS)
def test_kaldi_compiles_it_and_skips_nothing(peer, run, text, steps):
    build(run, text, steps, "<UNK>")
    options = ["--disambig-symbol=#0", "--read-symbol-table=words.txt"]
    done = subprocess.run(
        [peer("arpa2fst"), *options, "G.arpa", "G.fst"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "skipped" not in done.stderr


def test_a_text_keeps_its_spelling_of_the_unknown_word():
    lm.save(lm.train_ngram(lm.Text.of(["a <UNK> b", "b a"]), 2, 1), "model.arpa")
    assert "<unk>" not in Path("model.arpa").read_text()


def test_in_a_plain_list_a_hash_and_a_number_are_a_word():
    assert "#1" in Vocabulary.read(write(Path("words"), [["we"], ["are"], ["#1"]]))
