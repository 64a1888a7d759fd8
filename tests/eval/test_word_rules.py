"""What counts as the same word, and the figures for listed terms."""

import json
from random import Random

import pytest

from relattice import eval
from relattice.core import InputWarning
from relattice.eval.wer import compounds
from relattice.eval.wer.words import without_punctuation

pytestmark = pytest.mark.filterwarnings("error::relattice.core.InputWarning")


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "words", "errors"),
    [
        ("İstanbul Irmak KIZ", "istanbul ırmak kız", {}, 3, 0),
        ("sıra", "sira", {}, 1, 1),
        ("KIR KIR", "kır kir", {"characters": True}, 6, 0),
        ("Buße", "Busse", {}, 1, 1),
        ("BUSSE BUSSE Buße", "Buße Busse busse", {}, 3, 1),
        ("BUSSE", "buße", {"case_sensitive": True}, 1, 1),
        ("so [door slams twice] <foreign lang> {lip smack} no", "so no", {"normalise": True}, 2, 0),
        ("a < b and c > d", "a b and c d", {"normalise": True}, 7, 2),
        ("{ a / [two words] } b", "b", {"normalise": True}, 1, 0),
        ("你好[笑]世界。", "<|zh|>你 好 世 界", {"normalise": True, "mixed": True}, 4, 0),
        ("我用wifi看movie", "我 用 WiFi 看 move", {"mixed": True}, 5, 1),
        ("東京へ行く", "東京 に 行く", {"mixed": True}, 5, 1),
        ("กินข้าว", "กิน ค้าว", {"mixed": True}, 5, 1),
        ("กินข้าว", "กิน ค้าว", {"characters": True}, 7, 1),
        ("今天 天气 很好", "今天 天气 不好", {}, 3, 1),
        ("{ Mr. Gray / sir }, um, twenty-one", "mister grey 21", {"normaliser": "whisper"}, 3, 0),
    ],
)
def test_the_same_word(reference, hypothesis, options, words, errors):
    score = eval.score([reference], [hypothesis], **options)
    assert (score.words, score.errors) == (words, errors)


@pytest.mark.parametrize(
    ("reference", "hypothesis", "options", "hint"),
    [
        ("明天会下雨", "明 天 会 下 雨", {}, "use --cer"),
        ("明天会下雨", "明天会下雪", {}, "use --cer"),
        ("明天 下雨", "明 天 下 雨", {}, "use --cer"),
        ("วันนี้อากาศดีมากเลย", "วันนี้อากาศดีมาก", {}, "use --cer"),
        ("明天会下雨。", "明天会下雨", {"characters": True}, "try --normalise"),
    ],
)
def test_sides_that_cannot_match_get_a_hint(reference, hypothesis, options, hint):
    with pytest.warns(InputWarning, match=hint):
        eval.score([reference], [hypothesis], **options)


def test_the_mixed_error_rate_is_named(write, run):
    files = write("ref", "u1 打开app\n"), write("hyp", "u1 打 开 up\n")
    assert run("score", *files, "--mixed").out.startswith("MER 33.33%: 1 error in 3 mixed units")


def test_normalising_a_text_keeps_its_alternations():
    assert without_punctuation("Well, [a noise] { so-so / @ }!") == "Well { so so / @ }"


WRITTEN = (
    "Mr. Dr. won't it's colour color grey twenty one 21 $5.50 five dollars 10% percent um, (aside) "
    "[noise] well-known Café the. I'm 1,000 thousand and \u2019s"
)


@pytest.mark.parametrize("name", ["whisper", "basic"])
def test_normalised_counts_equal_jiwers(name):
    jiwer = pytest.importorskip("jiwer")
    from whisper_normalizer.basic import BasicTextNormalizer
    from whisper_normalizer.english import EnglishTextNormalizer

    random = Random(5)
    sides = [
        [" ".join(random.choices(WRITTEN.split(), k=random.randint(0, 12))) for _ in range(200)]
        for _ in range(2)
    ]
    normalise = EnglishTextNormalizer() if name == "whisper" else BasicTextNormalizer()
    theirs = jiwer.process_words(*([normalise(text) for text in side] for side in sides))
    ours = eval.score(*sides, normaliser=name, unit_costs=True)
    assert ours.errors == theirs.substitutions + theirs.deletions + theirs.insertions
    assert ours.words == theirs.hits + theirs.substitutions + theirs.deletions


def test_a_compound_counts_by_the_references_words_and_shows_all_its_parts():
    score = eval.score(["a White paper tonight"], ["whitepaper to night"], merge_compounds=True)
    assert score.alignment("1") == [
        ("D", "a", None),
        ("C", "White", "whitepaper"),
        ("C", "paper", None),
        ("C", "tonight", "to night"),
    ]
    assert (score.words, score.errors) == (4, 1)


def test_compounds_keep_alternations_optional_words_and_fragments():
    options = {"merge_compounds": True, "optional_words": True, "fragments": True}
    score = eval.score(["{ x / so } (uh) fr- some one"], ["so fruit someone"], **options)
    assert (score.words, score.errors) == (5, 0)


@pytest.mark.parametrize("interpreted", [True, False])
def test_merged_compounds_agree_with_kaldialign(interpreted, transcriber, monkeypatch):
    kaldialign = pytest.importorskip("kaldialign")
    monkeypatch.setattr(compounds, "is_better_interpreted", lambda cells: interpreted)
    random = transcriber(6)
    sides = [[random.sentence(12).lower() for _ in range(500)] for _ in range(2)]
    for unit_costs in True, False:
        score = eval.score(*sides, merge_compounds=True, unit_costs=unit_costs)
        by_utterance = score.by({id: id for id in score.ids}).values()
        for ours, reference, hypothesis in zip(by_utterance, *sides, strict=True):
            theirs = kaldialign.edit_distance(
                reference.split(), hypothesis.split(), not unit_costs, merge_compounds=True
            )
            expected = theirs["sub"], theirs["del"], theirs["ins"]
            found = ours.substitutions, ours.deletions, ours.insertions
            assert ours.words == theirs["ref_len"]
            assert (
                found == expected if unit_costs else sclite_cost(*found) == sclite_cost(*expected)
            )


def sclite_cost(substitutions, deletions, insertions):
    return 4 * substitutions + 3 * (deletions + insertions)


def test_terms_are_counted_as_whole_phrases(write, run):
    reference = {"u1": "fly to New York with Ann", "u2": "new york is new", "u3": "call him"}
    hypothesis = {"u1": "fly to new work with ann", "u2": "new york is", "u3": "call him ann"}
    terms = write("terms", "New York 5\nAnn\nZanzibar\n")
    outcome = run("score", write("ref", reference), write("hyp", hypothesis), "--terms", terms)
    assert "hyp 3 2 1 66.67 66.67 66.67 40.00 14.29" in " ".join(outcome.out.split())
    assert eval.score(reference, hypothesis, terms=["new york", "ANN"]).terms == eval.TermScore(
        occurrences=3,
        hits=2,
        false_alarms=1,
        biased_words=5,
        biased_errors=2,
        unbiased_words=7,
        unbiased_errors=1,
    )


def test_biased_error_rates_follow_their_definition(transcriber):
    random = transcriber(7)
    references = {f"u{number}": random.sentence(10).lower() for number in range(200)}
    hypotheses = {id: random.garbled(text, 0.3).lower() for id, text in references.items()}
    lists = {id: random.sample(["a", "b", "c", "ab"], 2) for id in references}
    score = eval.score(references, hypotheses, terms=lists)
    listed = [
        step
        for id in score.ids
        for step in score.alignment(id)
        if (step.reference or step.hypothesis) in lists[id]
    ]
    errors = len([step for step in listed if step.kind != "C"])
    words = len([step for step in listed if step.kind != "I"])
    assert score.terms.b_wer == pytest.approx(100 * errors / words)
    assert score.terms.u_wer == pytest.approx(100 * (score.errors - errors) / (score.words - words))


@pytest.mark.parametrize(
    ("name", "manifest"),
    [
        (
            "m.jsonl",
            '{"audio": "u1.wav", "text": "ask Ann", "hot_words": ["Ann", "Bo Li"]}\n'
            '{"audio": "u2.wav", "text": "ask Ann"}\n',
        ),
        ("m.csv", 'audio,text,hot_words\nu1.wav,ask Ann,"Ann, Bo Li"\nu2.wav,ask Ann,\n'),
    ],
)
def test_a_manifest_gives_each_utterance_its_own_terms(name, manifest, write, run):
    hypothesis = write("hyp", "u1 ask ann bo li\nu2 ask anne\n")
    terms = json.loads(run("score", write(name, manifest), hypothesis, "--json").out)["terms"]
    assert [terms[key] for key in ("recall", "precision", "b_wer")] == [100, 50, 200]


def test_terms_are_found_among_punctuation_and_without_their_sounds():
    prose = ['In New York, "EBITDA" rose.']
    terms = eval.score(prose, prose, terms={"1": ["New York", "EBITDA = ee bit dah"]}).terms
    assert (terms.occurrences, terms.hits, terms.biased_words) == (2, 2, 3)


def test_a_manifest_of_only_headings_is_refused(write, run):
    outcome = run("score", write("m.csv", "id,text,hot_words\n"), write("hyp", "u1 a\n"))
    assert "has no utterances" in outcome.err


def test_curly_apostrophes_get_a_warning_under_whispers_normaliser():
    with pytest.warns(InputWarning, match="reference has curly apostrophes"):
        assert eval.score(["I didn\u2019t"], ["I didn't"], normaliser="whisper").errors == 2


def test_terms_are_read_as_the_texts_are():
    chinese = eval.score(["去 北京 大学"], ["去 北京 大雪"], terms=["北京大学"]).terms
    assert (chinese.occurrences, chinese.hits, chinese.biased_words) == (1, 0, 2)
    options = {"terms": ["Dr. Grey"], "normaliser": "whisper"}
    assert eval.score(["see Dr. Grey."], ["see doctor gray"], **options).terms.recall == 100
    with pytest.warns(InputWarning, match="no listed term"):
        eval.score(["a"], ["a"], terms=["b"])


@pytest.mark.parametrize(
    ("name", "reference", "flags"),
    [
        ("ref", "u1 Dr. Grey is 21.\n", ["--normaliser", "whisper"]),
        ("ref", "u1 { the / doctor } gray is { twenty one / 21 } { uh / @ }\n", []),
        ("ref", "u1 Doctor [a cough] Gray is twenty-one.\n", ["--normalise"]),
        ("ref.mlf", '#!MLF!#\n"*/u1.lab"\ndoctor\ngray\nis\ntwenty\none\n.\n', []),
        ("u1.srt", "1\n00:00:00,000 --> 00:00:02,000\ndoctor gray is twenty one\n", []),
    ],
)
def test_tuning_and_the_oracle_count_as_scoring_does(name, reference, flags, write, run):
    entries = ("doctor gray is twenty won", 1, 0.5), ("doctor gray is twenty one", 2, 0)
    rows = [{"id": "u1", "text": text, "acoustic": cost, "lm": lm} for text, cost, lm in entries]
    nbest = write("n.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
    arguments = nbest, "--ref", write(name, reference), *flags, "--json"
    assert json.loads(run("lattice", "oracle", *arguments).out)["errors"] == 0
    assert '"errors": 0' in run("tune", *arguments).out
