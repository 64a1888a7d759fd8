import numpy as np
import pytest
from tone_speech import sentence

from relattice import acoustic, decoder, eval, lattices, lm
from relattice.acoustic.hmm.durations import Durations, SaidWords
from relattice.core import InputError

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")
PHRASES = lm.Phrases(
    [(["THE"], ["CAT"]), (["THE", "CAT"], ["SAT"]), (["A"], ["TEA"]), (["SEES"], ["KEYS"])]
)


def said(*words):
    """Each word is a list of (phone, frames), between silences."""
    phones, frames = np.array([pair for word in words for pair in word], np.int32).T.copy()
    return SaidWords(
        np.cumsum([0, *map(len, words)]), phones, frames, np.zeros((len(words), 2), np.int32)
    )


def test_durations_learn_how_long_each_phone_is_and_cost_nothing_on_average():
    rng = np.random.default_rng(0)
    training = said(*([(2, rng.integers(3, 6)), (3, rng.integers(12, 20))] for _ in range(500)))
    model = Durations.from_content(Durations.fit([training]).content())
    usual, swapped = model.costs(said([(2, 4), (3, 15)], [(2, 15), (3, 4)]))
    assert (
        abs(usual) < 1
        and swapped > 6
        and model.costs(training).mean() == pytest.approx(0, abs=1e-3)
    )


@pytest.mark.parametrize(("stage", "order"), [("mono", 2), ("tri", 1)])
def test_a_lattices_durations_are_those_of_a_forced_alignment(tones, stage, order):
    model, corpus = tones.model(stage, order), tones.corpus("test")
    compared = []
    for lattice, alignment in zip(
        decoder.Recogniser(model, tones.bigram).decode(corpus),
        acoustic.align(corpus, model),
        strict=True,
    ):
        path = lattice.best_path()
        if [word[:3] for word in path.timed_words] != [tuple(word) for word in alignment.words]:
            continue
        ids = [0, *(model.lexicon.phones.index(phone.label) for phone in alignment.phones), 0]
        for arc, word in zip(path.word_arcs, alignment.words, strict=True):
            inside = [
                n
                for n, phone in enumerate(alignment.phones)
                if word.start <= phone.start < word.start + word.duration - 1e-6
            ]
            own = said([(ids[n + 1], round(100 * alignment.phones[n].duration)) for n in inside])
            own = own._replace(
                neighbours=np.array([[ids[inside[0]], ids[inside[-1] + 2]]], np.int32)
            )
            compared.append(abs(lattice.durations[arc] - model.durations.costs(own)[0]) < 1e-4)
    assert (
        len(compared) > 10 and np.mean(compared) > 0.7
    )  # an arc that several words follow has only one context


def test_rescore_can_weigh_the_durations_beside_any_model(tones, tmp_path, run):
    lm.save(tones.bigram, tmp_path / "lm")
    lattices.write(
        tmp_path / "first",
        decoder.Recogniser(tones.model("tri"), tones.bigram).decode(tones.corpus("dev")),
    )
    run(
        "rescore",
        tmp_path / "first",
        "--lm",
        tmp_path / "lm",
        "--duration-weight",
        0.4,
        "-o",
        tmp_path / "second",
    )
    for lattice in lattices.read(tmp_path / "second"):
        path = lattice.best_path()
        language = lm.word_costs(tones.bigram, lm.Text.of([path.words])).sum()
        assert path.lm == pytest.approx(
            language + 0.4 * lattice.durations[path.arcs].sum(), abs=1e-3
        )


def test_phrases_join_the_lexicon_with_their_variants(tones, tmp_path):
    (tmp_path / "variants").write_text("the_cat DH K AE T\n")
    lexicon = acoustic.lexicon_with_phrases(
        acoustic.Lexicon.read(tones.data / "lexicon.txt"), PHRASES, tmp_path / "variants"
    )
    assert sorted(map(" ".join, lexicon.pronunciations("THE_CAT"))) == [
        "DH AH K AE T",
        "DH IY K AE T",
        "DH K AE T",
    ]
    (tmp_path / "variants").write_text("cat_the K AE T\n")
    with pytest.raises(InputError, match="of no phrase: cat_the"):
        acoustic.lexicon_with_phrases(lexicon, PHRASES, tmp_path / "variants")


def test_a_phrase_model_in_the_first_pass_gives_plain_words_with_times(tones, tmp_path, run):
    rng, corpus = np.random.default_rng(0), tones.corpus("train")
    text = lm.Text.of([*(sentence(rng) for _ in range(300)), *corpus.transcripts.values()])
    PHRASES.write(tmp_path / "phrases")
    lexicon = "--lexicon", tones.data / "lexicon.txt"
    done = run(
        "am",
        "train",
        corpus.path,
        *lexicon,
        "--phrases",
        tmp_path / "phrases",
        "--stage",
        "tri",
        "--out",
        tmp_path / "am",
    )
    assert done.status == 0 and acoustic.AcousticModel.load(tmp_path / "am").lexicon.pronunciations(
        "A_TEA"
    )
    found = list(
        decoder.Recogniser(tmp_path / "am", lm.train_phrase_model(text, PHRASES, 2)).decode(corpus)
    )
    assert eval.score(corpus, {each.id: each.best_path().words for each in found}).wer < 5
    assert any(
        (each.lm[each.best_path().word_arcs] == 0).any() for each in found
    )  # the later words of a phrase
    for lattice, alignment in zip(found, acoustic.align(corpus, tones.model("tri")), strict=True):
        timed = lattices.timed_words(lattice)
        if [word.word for word in timed] == [word.label for word in alignment.words]:
            assert [word.start for word in timed] == pytest.approx(
                [word.start for word in alignment.words], abs=0.2
            )


def test_a_stack_serves_in_either_pass(tones):
    corpus, stack = (
        tones.corpus("test"),
        lm.Stack([tones.bigram] * 2, [0.6, 0.4], duration_weight=0.2, lm_scale=11, mbr=True),
    )
    for options in ({"lm": stack}, {"lm": tones.bigram, "rescore_lm": stack}):
        recogniser = decoder.Recogniser(tones.model("tri"), **options)
        found = list(recogniser.decode(corpus))
        assert recogniser.mbr and {(each.scales.lm_scale, each.recording) for each in found} == {
            (11, "9-1"),
            (11, "10-1"),
        }
        assert (
            eval.score(
                corpus, {each.id: lattices.chosen_words(each, mbr=True) for each in found}
            ).wer
            < 10
        )
