"""Spoken words become prose, and hot words get their written forms."""

import json
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from relattice import core, decoder, lattices, lm
from relattice.core.io import store
from relattice.decoder.written.numbers import numbers_at
from relattice.decoder.written.punctuation import MARKS, PunctuationNetwork
from relattice.decoder.written.rewriting import rewriting
from relattice.lattices import TimedWord
from relattice.lm.combination.hot_word_lists import read_hot_words, written_and_sounds
from relattice.lm.written.prose import JOINER
from relattice.lm.written.readings import readings

pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")

PROSE = [
    "Sales rose 4.5% to $30 million in Q3.",
    "Well, the iPhone sold well in the U.S. in 2016.",
    "Did sales rise?",
    "Sales rose 2.1% to $12 million in Q3.",
]


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    core.write_lines(folder / "prose.txt", PROSE * 5)
    decoder.WrittenForms.train(folder / "prose.txt").save(folder / "prose.written")
    return folder / "prose.written"


@pytest.fixture(scope="module")
def bundled():
    return decoder.WrittenForms.load()


def timed(text, pause_after=None):
    words = []
    start = 0.5
    for index, word in enumerate(text.split()):
        words.append(TimedWord(word, start, 0.25, 0.9 - index / 100))
        start += 1.25 if word == pause_after else 0.25
    return words


def test_own_model_writes_numbers_that_it_never_saw(model_file):
    forms = decoder.WrittenForms.load(model_file)
    spoken = "SALES ROSE SEVEN POINT TWO PERCENT TO FORTY ONE MILLION DOLLARS IN Q THREE"
    assert forms.restore(spoken) == "Sales rose 7.2% to $41 million in Q3."
    spoken = "well the iphone sold well in the u s"
    assert forms.restore(spoken) == "Well, the iPhone sold well in the U.S."
    assert forms.restore("") == ""


def test_a_question(bundled):
    assert bundled.restore("did you see it yes i did") == "Did you see it? Yes, I did."


def test_written_words_keep_times_and_confidences(model_file):
    spoken = decoder.Transcript("a", tuple(timed("sales rose four point five percent")), 3.0)
    words = decoder.WrittenForms.load(model_file).restore(spoken).words
    assert words[0] == TimedWord("Sales", 0.5, 0.25, 0.9)
    assert words[2] == TimedWord("4.5%.", 1.0, 1.0, spoken.words[-1].confidence)


def test_a_pause_moves_the_punctuation(bundled):
    text = "we went home today we work"
    for word in "home", "today":
        written = [each.word for each in bundled.restore(timed(text, pause_after=word))]
        assert written[text.split().index(word)][-1] in ".,"


def test_no_word_is_lost(bundled):
    words = ["zorblax", "naïve", "3.5", "<x>", "中文", "doctor", "o'neil", "#word", "."]
    written = bundled.restore(" ".join(words)).lower().replace("dr.", "doctor").split()
    assert [word.rstrip(".,?") for word in written] == [word.rstrip(".") for word in words]


@pytest.mark.parametrize(
    ("spoken", "part"),
    [
        ("call five five five one two three four five six seven", " 555-123-4567."),
        ("my number is seven three one nine two six four eight", " 73192648."),
        ("ask doctor o'zorblax", " O'Zorblax"),
        ("we sell the zorBlax here", " zorBlax "),
    ],
)
def test_codes_and_new_names(bundled, spoken, part):
    assert part in bundled.restore(spoken)


def test_a_word_with_a_mark_gets_no_second(bundled):
    assert bundled.restore("well, is it so?") == "Well, is it so?"


def test_hot_words_in_mixed_case_are_written_as_listed(bundled):
    rewrite = rewriting(["TrueBlue", "SOLD"], bundled)
    assert [word.word for word in rewrite(timed("WE SOLD TRUEBLUE"))] == ["We", "sold", "TrueBlue."]


def test_the_network_learns_a_mark_that_no_ngram_could_see():
    """Each comma comes five words before "late", and the words between tell nothing."""
    chance = random.Random(0)
    tokens = []
    for _ in range(7_000):
        mark = chance.choice([[], [","]])
        tokens += ["so", *mark, *chance.choices("abc", k=4), "late" if mark else "soon", "."]
    networks = [PunctuationNetwork.train(tokens, jobs) for jobs in (1, 2)]
    words = ["so", "a", "b", "c", "a", "late", "so", "a", "b", "c", "a", "soon"]
    np.testing.assert_array_equal(*(network.costs(words) for network in networks))
    costs = PunctuationNetwork.from_content(networks[0].content()).costs(words)
    marks = {place: MARKS[row.argmin()] for place, row in enumerate(costs) if row.min() < 0}
    assert marks == {0: ",", 5: ".", 11: "."}


def test_a_damaged_network_is_refused(tmp_path, model_file):
    kind = "model of written forms"
    _, content = store.load(model_file, kind, 2)
    content["network"]["words"].pop()
    store.save(tmp_path / "a.written", kind, 2, content)
    with pytest.raises(core.InputError, match="damaged"):
        decoder.WrittenForms.load(tmp_path / "a.written")


def test_every_reading_of_a_number_leads_back_to_it():
    chance = random.Random(0)
    for _ in range(150):
        number = chance.randrange(1, 10 ** chance.randint(1, 7))
        small = f"{number % 1000}.{chance.randrange(1, 100):02}"
        for form in f"{number:,}", f"{small}%", f"${small}", f"${small}{JOINER}billion":
            for reading in readings(form):
                words = reading.split()
                assert (len(words), form) in [each[:2] for each in numbers_at(words, 0)], reading


def test_bad_text_and_files_are_refused(tmp_path):
    core.write_lines(tmp_path / "plain.txt", ["THE CAT SAT DOWN", "a dog ran"])
    with pytest.raises(core.InputError, match="capitals and punctuation"):
        decoder.WrittenForms.train(tmp_path / "plain.txt")
    with pytest.raises(core.InputError, match="language model"):
        decoder.WrittenForms.load(decoder.bundled("bigram"))


@pytest.mark.parametrize(
    "text",
    [
        "EBITDA = ee bit dah | e bit d a\t5",
        "EBITDA = ee-bit-dah, e bit d a 5",
        "word,boost,sounds like\nEBITDA,5,ee bit dah|e bit d a",
        json.dumps([{"word": "EBITDA", "boost": 5, "sounds_like": ["ee bit dah", "e bit d a"]}]),
    ],
)
def test_lists_of_sounds(tmp_path, text):
    core.write_lines(tmp_path / "hot.txt", [text])
    [(entry, boost)] = read_hot_words(tmp_path / "hot.txt", 8).items()
    assert (written_and_sounds(entry), boost) == (("EBITDA", ["ee bit dah", "e bit d a"]), 5)


def test_the_search_finds_the_sounds_and_the_transcript_has_the_written_form():
    tokens = ["<pad>", "|", *"EHMNRT"]
    scores = np.full((16, len(tokens)), -12.0, np.float32)
    for frame, token in enumerate("THRE_E|N|"):
        scores[frame, 0 if token == "_" else tokens.index(token)] = 0
    scores[7, tokens.index("M")] = -1
    scores[9:, 0] = 0
    assert decoder.CtcDecoder(tokens).transcribe(scores).text == "THREE N"
    assert decoder.CtcDecoder(tokens, hot_words=["3M"]).transcribe(scores).text == "3M"


def test_rescore_writes_prose_with_hot_words(tmp_path, model_file):
    words = ["ee", "bit", "dah", "rose", "two", "point", "one", "percent"]
    arcs = [f"{index} {index + 1} {word}" for index, word in enumerate(words)]
    core.write_lines(tmp_path / "a.fst", [*arcs, "2 3 day -2", "8"])
    core.write_lines(tmp_path / "hot.txt", ["eBITDA = ee bit dah"])
    lm.save(lm.train_ngram(lm.Text.of([[*words, "day"]]), 1), tmp_path / "a.lm")
    assert "day" in next(iter(lattices.read(tmp_path / "a.fst"))).best_path().words
    command = [sys.executable, "-m", "relattice.cli", "rescore", "a.fst", "--lm", "a.lm"]
    command += ["--graph-cost", "add", "--hot-words", "hot.txt", "--written-model", str(model_file)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "a eBITDA rose 2.1%.\n", done.stderr


def test_a_model_of_version_1_opens():
    forms = decoder.WrittenForms.load(Path(__file__).with_name("version-1.written.xz"))
    spoken = "SALES ROSE FOUR POINT FIVE PERCENT TO THIRTY MILLION DOLLARS IN Q THREE"
    assert forms.restore(spoken) == PROSE[0]
    spoken = "did sales rise well the iphone sold well in the u s"
    assert forms.restore(spoken) == "Did sales rise? Well, the iPhone sold well in the U.S."
