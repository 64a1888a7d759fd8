"""Other toolkits' transcripts: each gives the counts of the same words in a plain file."""

import contextlib
import gzip
import json
import warnings

import pytest

from relattice import eval
from relattice.core import InputError, InputWarning
from relattice.eval.transcripts.sources import read_references

pytestmark = pytest.mark.filterwarnings("error::relattice.core.InputWarning")

REFERENCE = {"a1": "the cat sat down", "a2": "on the mat"}
HYPOTHESIS = {"a1": "the hat sat", "a2": "on the mat too"}
COUNTS = (5, 1, 1, 1)


def counts(score):
    return score.correct, score.substitutions, score.deletions, score.insertions


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def both_sides(reference="text", hypothesis="pred_text", key="audio_filepath", name="x/{}.wav"):
    return [
        {key: name.format(id), reference: REFERENCE[id], hypothesis: HYPOTHESIS[id]}
        for id in REFERENCE
    ]


def table(rows, separator):
    return "".join(separator.join(cells) + "\n" for cells in [rows[0], *map(dict.values, rows)])


def recogs(suffix=""):
    return "".join(
        f"{id}{suffix}:\tref={REFERENCE[id].split()}\n{id}{suffix}:\thyp={HYPOTHESIS[id].split()}\n"
        f"{id}{suffix}:\ttimestamp_hyp=[0.1, 0.4]\n"
        for id in REFERENCE
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("nemo.json", json_lines(both_sides())),
        ("nemo", json_lines(both_sides())),
        ("indented.json", json.dumps(both_sides("reference", "prediction", "id", "{}"), indent=1)),
        ("text-is-hypothesis.jsonl", json_lines(both_sides("ref", "text", "key", "{}"))),
        ("results.csv", table(both_sides("Reference", "Hypothesis", "id", "{}"), ",")),
        ("manifest.tsv", table(both_sides("sentence", "prediction", "path"), "\t")),
        ("recogs-test.txt", recogs()),
        ("recogs-cuts.txt", recogs("-17")),
    ],
)
def test_a_file_with_both_sides_gives_each_its_own(name, text, write, run):
    path = write(name, text)
    assert counts(eval.score(REFERENCE, path)) == COUNTS
    assert counts(eval.score(path, HYPOTHESIS)) == COUNTS
    assert "3 errors in 7 words" in run("score", path).out


def test_our_own_table_can_be_scored_again(write, run, tmp_path):
    for name in "rows.csv", "rows.tsv":
        run("score", write("ref", REFERENCE), write("hyp", HYPOTHESIS), "--csv", tmp_path / name)
        assert counts(eval.score(tmp_path / name, tmp_path / name)) == COUNTS
    assert (tmp_path / "rows.tsv").read_text().startswith("system\tid\t")


def test_a_table_without_ids_is_paired_by_row_even_if_a_cell_is_empty(write):
    path = write("pairs.tsv", "reference\tprediction\n\tuh\na b\t\n")
    assert counts(eval.score(path, path)) == (0, 0, 2, 1)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(HYPOTHESIS),
        json_lines({"id": id, "text": text, "words": []} for id, text in HYPOTHESIS.items()),
        '#!MLF!#\n"*/a1.rec"\n0 10 SENT-START -1.5\n10 20 the -2.5\n20 30 hat -3\n30 40 sat 0.5\n'
        '///\nother\n.\n"/data/a2.rec"\n<s>\non\nthe\nmat\ntoo\n</s>\n.\n',
    ],
)
def test_other_shapes_of_hypothesis(text, write):
    assert counts(eval.score(REFERENCE, write("hyp", text))) == COUNTS


def test_mlf_alignments_escapes_and_repeated_stems(write):
    aligned = '#!MLF!#\n"a/s.rec"\n0 1 g -1.0 GO\n1 2 ow -1.0\n2 3 f -1.0 4\n.\n"b/s.rec"\n.\n'
    assert read_references(write("aligned", aligned)) == {"a-s": ("GO", "4"), "b-s": ()}
    escaped = '#!MLF!#\n"*/u.lab"\n\\344\\275\\240\n\\\'em\n"\'tis"\n7\n8 -2.5\n.\n'
    assert read_references(write("escaped", escaped)) == {"u": ("你", "'em", "'tis", "7", "8")}


SRT = """\
1
00:00:00,000 --> 00:00:02,000
{\\an8}- <i>the hat</i>
- sat

2
00:00:04,000 --> 00:00:06,000
on the <font color="red">mat</font> too
"""
VTT = """\
WEBVTT Kind: captions

NOTE not spoken

first
00:00.000 --> 00:02.000 align:start
<v Ann>the&nbsp;hat <00:01.000><c>sat</c>

NOTE nor this

00:04.000 --> 00:06.000
&gt;&gt; on the mat too
"""


def cues(*texts):
    return "".join(
        f"00:00:0{second}.000 --> 00:00:0{second + 1}.000\n{text}\n\n"
        for second, text in enumerate(texts)
    )


SCROLLING = "WEBVTT\n\n" + cues(
    " \nthe hat", "the hat\n ", "the hat\nsat on", "sat on\n ", "sat on\nthe mat too"
)
HIGHLIGHTED = cues("<u>the</u> hat sat", "the <u>hat</u> sat", "the hat sat", "on the mat too")
WHISPER = json.dumps({"text": " the hat sat on the mat too", "segments": [{"id": 0}]})
NLP = "token|speaker|ts\n" + "".join(
    f"{word}|1|\n" for word in " ".join(HYPOTHESIS.values()).split()
)
STM = "talk 1 ann 0 3 the cat sat down\ntalk 1 bob 3 6 on the mat\n"


@pytest.mark.parametrize("subtitles", [SRT, VTT, SCROLLING, HIGHLIGHTED, WHISPER, NLP])
@pytest.mark.parametrize(
    "reference",
    [
        "the cat sat down\non the mat\n",
        "talk the cat sat down on the mat\n",
        "the cat sat down on the mat (other-1)\n",
        cues("the cat", "sat down on the mat"),
        STM,
    ],
)
def test_a_whole_recording_is_scored_by_its_words(subtitles, reference, write):
    assert counts(eval.score(write("ref", reference), write("talk.out", subtitles))) == COUNTS


def test_words_that_are_really_repeated_or_are_numbers_stay(write):
    path = write("a.wav.srt", cues("no", "no", "no", "42", "<unk> R&D"))
    assert read_references(path) == {"a": ("no", "no", "no", "42", "<unk>", "R&D")}


def test_plain_text_serves_for_the_one_recording_of_a_ctm_file(write):
    hypothesis = write("hyp.ctm", "talk.wav 1 0 1 good\ntalk.wav 1 1 1 day\n")
    for text in "good\nday\n", "talk good day\n":
        assert counts(eval.score(write("ref", text), hypothesis)) == (2, 0, 0, 0)
    with pytest.warns(InputWarning, match='"good" counts as a word'):
        assert eval.score(write("ref", "good day\n"), hypothesis).errors == 0


def test_a_folder_has_a_file_for_each_recording(write, tmp_path):
    (tmp_path / "out").mkdir()
    for id, text in HYPOTHESIS.items():
        write(f"out/{id}.srt", cues(text))
    assert counts(eval.score(REFERENCE, tmp_path / "out")) == COUNTS


@pytest.mark.parametrize(
    "hypothesis",
    [
        "talk 1 x 3 6 on the mat too\ntalk 1 x 0 3 the hat sat\n",
        "talk A x 0.2 1 the hat\ntalk A y 1 5.5 sat on the mat too\n",
        "talk the hat sat on the mat too\n",
        "talk.wav 1 x 0 6.0 the hat sat on the mat too\n",
        json.dumps(
            [
                {"session_id": "talk", "start_time": 3, "end_time": 6, "words": "on the mat too"},
                {
                    "session_id": "talk",
                    "start_time": "0:00:00",
                    "end_time": "3",
                    "words": "the hat sat",
                },
            ]
        ),
    ],
)
def test_a_hypothesis_is_cut_where_the_reference_is(hypothesis, write):
    score = eval.score(write("ref", STM), write("hyp", hypothesis))
    assert [counts(each) for each in score.by("speaker").values()] == [(2, 1, 1, 0), (3, 0, 0, 1)]


def test_cutting_adds_no_errors(transcriber, write):
    def stm(texts, seconds):
        times = (f"{place * seconds} {(place + 1) * seconds}" for place in range(len(texts)))
        return "".join(map("f 1 s {} {}\n".format, times, texts))

    random = transcriber(4)
    for _ in range(20):
        sides = [[random.sentence(6) for _ in range(count)] for count in (5, 3)]
        reference = write("ref.stm", stm(sides[0], 1))
        hypothesis = write("hyp.stm", stm(sides[1], 1.7))
        whole = eval.score(*([" ".join(texts)] for texts in sides), unit_costs=True)
        assert eval.score(reference, hypothesis, unit_costs=True).errors == whole.errors


def test_overlapping_speakers_and_ignored_segments(write):
    ignored = "m 1 gap 6 9 IGNORE_TIME_SEGMENT_IN_SCORING\n"
    reference = write("ref.stm", "m 1 ann 0 4 a b\nm 1 bob 1 5 c d\n" + ignored)
    hypothesis = "m 1 bob 0.9 5 c d\nm 1 ann 1 4 a b\nm 1 bob 7 8 cough\n"
    assert counts(eval.score(reference, write("hyp.stm", hypothesis))) == (4, 0, 0, 0)
    with pytest.warns(InputWarning, match="speakers overlap"):
        eval.score(reference, write("hyp.stm", hypothesis.replace("bob", "s2")))


def test_a_ctm_hypothesis_is_sorted_however_little_it_is_out_of_order(write):
    hypothesis = write("hyp.ctm", "f 1 0.4 0.1 day\nf 1 0.2 0.1 good\n")
    in_order = write("ref.ctm", "f 1 0.2 0.1 good\nf 1 0.4 0.1 day\n")
    for reference in write("ref.stm", "f 1 s 0 2 good day\n"), {"f": "good day"}, in_order:
        assert eval.score(reference, hypothesis).errors == 0
    assert read_references(hypothesis) == {"f": ("good", "day")}


@pytest.mark.parametrize("reference", [("c A", "c B"), ("c 0", "c 1"), ("c_A 1", "c_B 1")])
@pytest.mark.parametrize("hypothesis", [("c a", "c b"), ("c-1 1", "c-2 1")])
def test_the_sides_of_a_call_go_by_any_usual_name(reference, hypothesis, write):
    stm = write("ref.stm", "{} ann 0 2 hello\n{} bob 0 2 bye\n".format(*reference))
    ctm = write("hyp.ctm", "{} 0.5 0.2 hello\n{} 0.5 0.2 bye\n".format(*hypothesis))
    assert counts(eval.score(stm, ctm)) == (2, 0, 0, 0)
    assert counts(eval.score(stm, {"c-2": "bye", "c-1": "hello"})) == (2, 0, 0, 0)
    assert counts(eval.score({"c-A": "hello", "c-B": "bye"}, ctm)) == (2, 0, 0, 0)


def test_the_only_side_is_scored_whatever_its_number(write):
    files = write("ref.stm", "c B bob 0 2 bye\n"), write("hyp.ctm", "c 1 0.5 0.2 bye\n")
    with pytest.warns(InputWarning, match="against channel B"):
        assert eval.score(*files).errors == 0


@pytest.fixture
def kaldi_data(write, tmp_path):
    (tmp_path / "data").mkdir()
    write("data/wav.scp", "talk some-program --speed 1.1 /nowhere.sph |\n")
    write("data/segments", "a1 talk 0 3\na2 talk 3 6\n")
    write("data/utt2spk", "a1 ann\na2 bob\n")
    write("data/text", "".join(f"{id} {text}\n" for id, text in REFERENCE.items()))
    return tmp_path / "data"


def test_a_corpus_needs_no_audio_and_serves_for_whole_recordings(kaldi_data, write):
    words = "0 the", "1 hat", "2 sat", "3 on", "4 the", "5 mat", "5.5 too"
    ctm = "".join("talk 1 {} 0.3 {}\n".format(*word.split()) for word in words)
    for hypothesis in HYPOTHESIS, write("hyp.ctm", ctm), write("talk.srt", SRT):
        score = eval.score(kaldi_data, hypothesis)
        assert (score.ids, counts(score.by("speaker")["bob"])) == (("a1", "a2"), (3, 0, 0, 1))


def test_a_report_does_without_audio_that_cannot_be_read(kaldi_data, write, run, tmp_path):
    outcome = run("score", kaldi_data, write("hyp", HYPOTHESIS), "--html", tmp_path / "r.html")
    assert (outcome.status, "the report has no audio" in outcome.err) == (0, True)


def test_kaldi_specifiers_and_word_numbers(kaldi_data, write, run):
    words = ["<eps>", "the", "hat", "sat", "on", "mat", "too"]
    word_list = write("words.txt", "".join(f"{word} {id}\n" for id, word in enumerate(words)))
    numbers = write("10.tra.gz", gzip.compress(b"a1 1 2 0 3\na2 4 1 5 6\n"))
    for hypothesis in numbers, f"ark,t:{numbers}", f"ark:gunzip -c {numbers} |":
        outcome = run("score", f"ark:{kaldi_data / 'text'}", hypothesis, "--words", word_list)
        assert ("3 errors in 7 words" in outcome.out, outcome.err) == (True, "")
    assert "give its words.txt with --words" in run("score", kaldi_data, numbers).err
    with pytest.raises(InputError, match="word number 9 is not in"):
        eval.score(kaldi_data, {"a1": "9", "a2": ""}, words=word_list)


def test_digits_that_are_words_are_not_taken_for_their_numbers(write):
    word_list = write("words.txt", "<eps> 0\n0 1\n1 2\n2 3\n")
    hypothesis = write("1.tra", "u1 2 3\n")
    assert eval.score({"u1": "1 2"}, hypothesis, words=word_list).errors == 0


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        (json_lines(both_sides("text", "asr_output")), '"text" or "asr_output"'),
        (json_lines(both_sides("sentence", "transcription")), "rename its column"),
        (json_lines([*both_sides(), {"audio_filepath": "b.wav", "text": "a"}]), "hyp:3: expected"),
        (json_lines([{"id": "a1", "text": "a"}] * 2), 'hyp:2: the id "a1" is already'),
        (json_lines([{"text": "a"}] * 2), 'has no column "id"'),
        (json_lines([{"id": "a1", "text": "我们", "asr": "我 门"}]), '"text" or "asr"'),
        ('File type = "ooTextFile"\nObject class = "TextGrid"\n', "is a Praat TextGrid"),
        ("\\data\\\nngram 1=3\n", "is an ARPA language model"),
        ("SPEAKER a1 1 0 1 <NA> <NA> ann <NA> <NA>\n", "is an RTTM file"),
        ('#!MLF!#\n"*/a1.rec"\nthe\n', "cut short"),
        ('#!MLF!#\n"*/a1.rec"\nthe\n"*/a2.rec"\non\n.\n', 'hyp:4: expected a line with only "."'),
        ('#!MLF!#\n"*/a1.rec"\nthe cat\n.\n', "hyp:3: expected one label"),
        ('#!MLF!#\n"*" -> labels\n', "points to other label files"),
        ("a1:\tref=['a']\n", "cut short"),
        ("a1:\tref=['a']\na1:\thyp=['a', 'b\n", "hyp:2: expected a list of words"),
        (SRT.replace("04,000 -->", "04,000 ->"), "hyp:7: expected times"),
    ],
)
def test_a_file_that_is_damaged_or_in_doubt_is_refused(hypothesis, message, write, run):
    outcome = run("score", write("ref", REFERENCE), write("hyp", hypothesis))
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("ref", 2, "holds no hypothesis"),
        ("ref hyp --csv out.xlsx", 2, "end it in .csv or .tsv"),
        ("ref hyp --html out.pdf", 2, "end it in .html"),
        ("ref hyp --csv - --alignments", 2, "prints nothing else"),
        ("ref hyp --cer --mixed", 2, "either --cer or --mixed"),
        ("ref hyp --words words", 0, "words has no effect"),
        ("ref hyp --corpus other.csv", 0, "none of the scored utterances"),
        ("ref hyp --cer --merge-compounds", 0, "has no effect"),
        ("ref hyp --normaliser basic --case-sensitive", 0, "has no effect"),
        ("words words --lines --only-present", 0, "has no effect"),
        ("other.csv other.csv --lines", 0, "has no effect"),
    ],
)
def test_an_option_that_cannot_work_says_so(flags, status, message, write, run, monkeypatch):
    monkeypatch.chdir(write("ref", REFERENCE).parent)
    write("hyp", HYPOTHESIS)
    write("words", "the 1\n")
    write("other.csv", "audio,text\nb.wav,hello\n")
    outcome = run("score", *flags.split())
    assert (outcome.status, message in outcome.err) == (status, True)


@pytest.mark.parametrize(
    "text",
    [
        json_lines([row | {"hot_words": ["cat"]} for row in both_sides()]),
        json.dumps([{"session_id": "talk", "start_time": 0, "end_time": "3", "words": "a"}]),
        table(both_sides("ref", "hyp", "id", "{}"), ","),
        '#!MLF!#\n"*/a1.rec"\n0 10 \\344\\275\\240 -1.5\n///\n.\n',
        recogs(),
        VTT,
        NLP,
        STM,
    ],
)
def test_damage_gives_a_score_or_a_message(text, transcriber, write):
    random = transcriber(8)
    for _ in range(60):
        start = random.randrange(len(text))
        inserted = random.choice(["", "\n", '"', "{", "[", "]", "\\", ",", " ", "0", "null", "/"])
        path = write("damaged", text[:start] + inserted + text[start + random.randrange(8) :])
        for reference in path, write("ref.stm", STM):
            with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
                score = eval.score(reference, path)
                assert score.utterances == len(score.ids)


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl"])
def test_a_column_named_after_its_system_is_pointed_out(tmp_path, name):
    def write(others):
        rows = [{"id": id, "text": text, "large": others[id]} for id, text in REFERENCE.items()]
        table = "id,text,large\n" + "".join(",".join(row.values()) + "\n" for row in rows)
        (tmp_path / name).write_text(table if name.endswith(".csv") else json_lines(rows))
        return tmp_path / name

    with pytest.warns(InputWarning, match='read from "text", but "large" has another version'):
        eval.score(REFERENCE, write(HYPOTHESIS))
    assert eval.score(REFERENCE, write({"a1": "The cat sat down.", "a2": "New York"})).errors == 0
