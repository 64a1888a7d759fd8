"""CTC decoding on made-up outputs of a network."""

import itertools
import json

import numpy as np
import pytest

from relattice import acoustic, core, lattices, lm
from relattice.core import InputError, InputWarning
from relattice.decoder import CtcDecoder

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")

LETTERS = ["<pad>", "<s>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]


def spoken(text, tokens=LETTERS, doubt=()):
    """Two frames for each token and a blank. `doubt` has places with a nearly as likely token."""
    said = [token for each in text for token in (each, each, tokens[0])]
    scores = np.full((len(said), len(tokens)), -12.0, np.float32)
    scores[range(len(said)), [tokens.index(token.replace(" ", "|")) for token in said]] = 0
    for place, token in doubt:
        scores[3 * place : 3 * place + 2, tokens.index(token)] = -0.5
    return scores


@pytest.fixture(scope="module")
def model():
    known = core.Vocabulary(["THE", "CAT", "COT", "SAT", "ON", "MAT", "A"])
    return lm.train_ngram(
        lm.Text.of(["THE CAT SAT ON THE MAT", "A DOG SAT", "THE CAT"] * 3, known), 3
    )


def test_the_model_mends_a_doubtful_letter_and_words_have_times(model):
    scores = spoken("THE COT SAT", doubt=[(5, "A")])
    decoding = CtcDecoder(LETTERS, model, frame_shift=0.04).decode(scores)
    assert (decoding.text, CtcDecoder(LETTERS).decode(scores).text) == (
        "THE CAT SAT",
        "THE COT SAT",
    )
    assert [path.words[1] for path in decoding.nbest(2)] == ["CAT", "COT"]
    assert [word[1:3] for word in decoding.words[:2]] == [(0, 0.36), (0.48, 0.36)]
    assert 0.5 < decoding.words[1].confidence < decoding.words[0].confidence <= 1


def test_logits_probabilities_and_batches_give_the_same(model):
    scores, decoder = spoken("THE COT SAT", doubt=[(5, "A")]), CtcDecoder(LETTERS, model)
    logs = scores - np.logaddexp.reduce(scores, axis=1, keepdims=True)
    forms = [
        logs,
        scores * 1.0 + np.arange(len(scores))[:, None] + 20,
        np.exp(logs),
        logs[None],
        logs.tolist(),
    ]
    *same, empty = decoder.decode_batch([*forms, logs[:0]])
    expected = decoder.decode(logs).lattice.best_path().cost
    assert [each.lattice.best_path().cost for each in same] == pytest.approx(
        [expected] * 5, abs=0.01
    )
    assert (empty.text, empty.words) == ("", ())


def test_unknown_words_come_out_stay_and_survive_rescoring(model, tmp_path):
    scores = spoken("THE ZEBRA SAT", doubt=[(8, "O")])
    decoding = CtcDecoder(LETTERS, model).decode(scores)
    assert decoding.text == "THE ZEBRA SAT" and "ZEBRO" in [
        path.words[1] for path in decoding.nbest(4)
    ]
    lattices.write(tmp_path / "a.lat", [decoding.lattice])
    (again,) = lattices.rescore(lattices.read(tmp_path / "a.lat"), model, quiet=True)
    assert again.best_path().words == ("THE", "ZEBRA", "SAT")
    assert again.best_path().cost == pytest.approx(decoding.lattice.best_path().cost, abs=0.01)
    closed = CtcDecoder(LETTERS, model, closed_vocabulary=True).decode(scores).text
    assert all(word in model.vocabulary for word in closed.split())


def test_known_words_are_not_glued_into_unknown_ones(model):
    scores = spoken("COT COT COT ZEBRA GNU", doubt=[(place, "<pad>") for place in (3, 7, 11, 17)])
    assert (
        CtcDecoder(LETTERS, model, lm_scale=1, unk_penalty=0).decode(scores).text
        == "COT COT COT ZEBRA GNU"
    )


def test_word_pieces_in_any_cut_and_in_the_tokens_case(model):
    tokens = ["<blk>", "▁", "▁the", "▁c", "▁s", "▁z", *"acthe", "at", "ebra", "▁mo", "n"]
    with pytest.warns(
        InputWarning, match="cannot spell 3 words of the language model: COT, ON, MAT"
    ):
        decoder = CtcDecoder(tokens, model)
    said = ["▁the", "▁z", "ebra", "▁", "c", "a", "t", "▁s", "at"]
    assert decoder.decode(spoken(said, tokens)).text == "the zebra cat sat"
    assert [word.start for word in decoder.align(spoken(said, tokens), "The zebra cat sat.")] == [
        0,
        0.06,
        0.18,
        0.42,
    ]


def test_pieces_of_bytes_give_their_characters():
    tokens = ["<pad>", "Ġcaf", "Ã©", "ĠÃł", "ĠÐ½Ð¾", "Ã"]
    assert CtcDecoder(tokens).decode(spoken(tokens[1:], tokens)).text == "café à но"


def test_tokens_with_nothing_between_words():
    tokens, chinese = (
        ["<blank>", *"我们是学生好"],
        lm.train_ngram(lm.Text.of(["我们 是 学生"] * 2, 3), 2),
    )
    assert (
        CtcDecoder(tokens, chinese).decode(spoken("我们是好学生", tokens)).text == "我们 是 好 学生"
    )


@pytest.mark.parametrize("has_lm", [True, False])
def test_hot_words_and_phrases(model, has_lm):
    scores, language = (
        spoken("THE ZEBRA CAT SAT", doubt=[(8, "O"), (11, "O")]),
        model if has_lm else None,
    )
    assert (
        CtcDecoder(LETTERS, language, hot_words=["zebro", "cot sat"]).decode(scores).text
        == "THE ZEBRO COT SAT"
    )
    assert (
        CtcDecoder(LETTERS, language, hot_words=["cot on"]).decode(scores).text
        == "THE ZEBRA CAT SAT"
    )


def test_a_grammar_closes_the_vocabulary():
    grammar = lm.synbi(lm.Templates.parse("public <s> = the (cot | dog) sat;"))
    assert CtcDecoder(LETTERS, grammar).decode(spoken("THE CAT SAT")).text == "THE COT SAT"


def test_alignment(model):
    decoder, scores = CtcDecoder(LETTERS), spoken("THE TWO CAT SAT")
    found = decoder.align(scores, ["the", "2", "COT", "sat,"])
    assert [(word.word, word.start) for word in found] == [
        ("the", 0),
        ("2", 0.24),
        ("COT", 0.48),
        ("sat,", 0.72),
    ]
    with pytest.raises(InputError, match="do not fit the transcript"):
        decoder.align(scores[:4], "THE CAT SAT")


def test_streaming_and_long_recordings(model):
    decoder, scores = CtcDecoder(LETTERS, model), spoken("THE ZEBRA SAT ON A MAT ")
    stream = decoder.stream()
    so_far = [stream.accept(chunk) for chunk in np.array_split(scores, 23)]
    assert ("THE", "ZEBRA", "SAT") in so_far and stream.finish().words == decoder.decode(
        scores
    ).words
    with pytest.raises(InputError, match="finished"):
        stream.accept(scores)
    hour = decoder.transcribe(np.tile(scores, (2700, 1)))
    assert hour.text == " ".join(["THE ZEBRA SAT ON A MAT"] * 2700)
    assert hour.words[-6].start == pytest.approx(2699 * len(scores) * 0.02)


TOKEN_FILES = {
    "plain": "\n".join(LETTERS),
    "with ids": "".join(
        f"{token} {id}\r\n" for id, token in reversed(list(enumerate([*LETTERS, "#0"])))
    ),
    "json": json.dumps({token: id for id, token in enumerate(LETTERS)}),
    "a space and an empty line": "\n".join(["", "<s>", " ", *LETTERS[3:]]) + "\n",
}


@pytest.mark.parametrize("kind", TOKEN_FILES)
@pytest.mark.parametrize("form", ["folder", "npz", "ark"])
def test_the_commands(model, tmp_path, run, kind, form):
    (tmp_path / "tokens").write_bytes(TOKEN_FILES[kind].encode("utf-8-sig"))
    lm.save(model, tmp_path / "lm.arpa")
    matrices, scores = (
        {"u1": spoken("THE GNU"), "u2": spoken("A")[:, 1:], "u3": spoken("A CAT")},
        tmp_path / f"s.{form}",
    )
    if form == "folder":
        scores.mkdir()
        for id, matrix in matrices.items():
            np.save(scores / id, matrix)
    else:
        np.savez(scores, **matrices) if form == "npz" else acoustic.write_table(
            scores, matrices.items()
        )
    given = scores, "--tokens", tmp_path / "tokens"
    done = run(
        "decode",
        *given,
        "--lm",
        tmp_path / "lm.arpa",
        "-o",
        tmp_path / "a.lat",
        "--hyp",
        tmp_path / "hyp",
    )
    assert done.status == 3 and "u2: expected scores of [frame, 30 tokens]" in done.err
    assert core.read_transcripts(tmp_path / "hyp") == {"u1": ("THE", "GNU"), "u3": ("A", "CAT")}
    assert (
        run("lattice", "best", tmp_path / "a.lat").out == run("decode", *given, "--lm", "none").out
    )
    assert "u3 1 0.12 0.18 CAT" in run("am", "align", *given, "--ref", tmp_path / "hyp").out
    (tmp_path / "speech.csv").write_text("audio,text\nu3.wav,A CAT\n")
    assert "u3 1 0.12 0.18 CAT" in run("am", "align", *given, "--ref", tmp_path / "speech.csv").out


def test_bad_input(model, tmp_path, run):
    scores = spoken("A")
    scores[1, 4] = np.nan
    with pytest.raises(InputError, match="frame 1 has a score that is NaN"):
        CtcDecoder(LETTERS).decode(scores)
    with pytest.raises(InputError, match="can spell no word"):
        CtcDecoder(["_", "|", "я"], model)
    np.save(tmp_path / "a.npy", np.array([{"a": 1}]))
    (tmp_path / "tokens").write_text("\n".join(LETTERS))
    assert (
        "a matrix of numbers"
        in run("decode", tmp_path / "a.npy", "--tokens", tmp_path / "tokens", "--lm", "none").err
    )
    assert (
        "--closed-vocabulary cannot be used"
        in run("decode", tmp_path / "a.npy", "--closed-vocabulary").err
    )


@pytest.mark.parametrize("padding", [0.0, -100.0])
def test_padding_is_silence(padding):
    decoder, scores = CtcDecoder(LETTERS), spoken("THE CAT")
    padded = decoder.decode(np.vstack([scores, np.full((300, len(LETTERS)), padding)]))
    assert (
        padded.text == "THE CAT"
        and padded.lattice.arc_count == decoder.decode(scores).lattice.arc_count
    )


def test_signs_among_the_tokens(model, tmp_path):
    tokens = ["<blk>", ",", ";", "|", *LETTERS[3:]]
    core.write_lines(tmp_path / "tokens.txt", (f"{token} {id}" for id, token in enumerate(tokens)))
    scores = spoken("THE COT, SAT;", tokens, doubt=[(5, "A")])
    texts = [
        CtcDecoder(tmp_path / "tokens.txt", each).decode(scores).text for each in (None, model)
    ]
    assert texts == ["THE COT, SAT;", "THE CAT SAT"]


@pytest.mark.parametrize("more", [["|"], ["▁"], ["▁THE", "S"]])
def test_chinese_beside_a_space_or_pieces(more):
    tokens, chinese = (
        ["<blank>", *more, *"我们门是学生"],
        lm.train_ngram(lm.Text.of(["我们 是 学生"] * 2), 2),
    )
    assert (
        CtcDecoder(tokens, chinese).decode(spoken("我门是学生", tokens, [(1, "们")])).text
        == "我们 是 学生"
    )


def test_a_grammar_is_met_outside_the_beam_or_said_not_to_be():
    decoder = CtcDecoder(
        LETTERS, lm.synbi(lm.Templates.parse("public <s> = call bob at (one | two);"))
    )
    assert decoder.decode(spoken("CALL BOB ONE")).text == "CALL BOB AT ONE"
    with pytest.warns(InputWarning, match="no whole sentence of the grammar"):
        decoder.decode(spoken("CAL"))


def test_a_number_ends_the_transcript():
    assert [
        word.word for word in CtcDecoder(LETTERS).align(spoken("THE CAT ONE"), "the cat 1")
    ] == ["the", "cat", "1"]


def test_hot_words_from_a_generator_and_a_stack_tuned_for_hmms(model):
    with pytest.warns(InputWarning, match="tuned for HMMs"):
        decoder = CtcDecoder(
            LETTERS, lm.Stack([model], [1], lm_scale=12), hot_words=iter(["zebro"])
        )
    assert decoder.decode(spoken("THE ZEBRA SAT", doubt=[(8, "O")])).text == "THE ZEBRO SAT"


def test_compounds_and_inflections_are_likelier_than_misspellings():
    stems = ["".join(each) for each in itertools.product("BCDFGHJKL", "AEIOU", "MNPRSTVWXYZ", "AO")]
    model = lm.train_ngram(
        lm.Text.of([*stems, *(f"{stem}S" for stem in stems[:100]), "LUZOT", "LUZOBAMI"]), 2
    )
    said = {"LUZOS": "T", "LUZOBAMA": "I", "LUZOQ": "T"}
    decoder = CtcDecoder(LETTERS, model, lm_scale=0.2, unk_penalty=0)
    heard = [
        decoder.decode(spoken(word, doubt=[(len(word) - 1, rival)])).text
        for word, rival in said.items()
    ]
    assert heard == ["LUZOS", "LUZOBAMA", "LUZOT"]
