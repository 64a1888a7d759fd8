"""Corpora as other toolkits keep them, and the channels that they name."""

import gzip
import json

import numpy as np
import pytest
import soundfile

from relattice.core import InputError, InputWarning, Utterance, read_corpus
from relattice.core.corpus.layouts import gather_audio

pytestmark = pytest.mark.filterwarnings("error::relattice.core.InputWarning")


@pytest.fixture
def write(tmp_path):
    """Writes a text file beside `wavs/a.wav`, which is mono, and `call.wav`. Both are at 8 kHz."""
    (tmp_path / "wavs").mkdir()
    soundfile.write(tmp_path / "wavs/a.wav", np.zeros(80), 8000)
    soundfile.write(tmp_path / "call.wav", np.zeros((80, 2)), 8000)

    def write(name, text=""):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def summary(corpus, *fields):
    return [tuple(getattr(utterance, field) for field in fields) for utterance in corpus]


@pytest.mark.parametrize(
    ("command", "channel"),
    [
        ("cat call.wav | cat", None),
        ("/opt/sph2pipe_v2.5/sph2pipe -f wav -p -c 2 call.wav", 2),
        ("sph2pipe -c1 -f rif call.wav | sox -t wav - -r 16000 -t wav -", 1),
        ("flac -cds call.wav", None),
        ("sox call.wav -t wav -", None),
        ("sox -t wav 'call.wav' -r 16k -b 16 -e signed-integer -c 1 -twav - remix 2 rate -v 8k", 2),
        ("cat call.wav | sox - -t wav - remix 1 2>/dev/null", 1),
        ('ffmpeg -v 8 -i "call.wav" -f wav -ar 16000 -acodec pcm_s16le -ac 1 -', None),
        ("ffmpeg -nostdin -i call.wav -map_channel 0.0.1 -f wav pipe:1", 2),
        ('ffmpeg -i call.wav -af "pan=mono|c0=c0" -f wav -', 1),
    ],
)
def test_commands_that_only_decode_are_read(write, tmp_path, command, channel):
    write("data/wav.scp", f"u {command} |\n")
    found = summary(read_corpus(tmp_path / "data"), "audio", "channel")
    assert found == [(tmp_path / "call.wav", channel)]


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("sox call.wav -t wav - speed 0.9", 'the effect "speed"'),
        ("flac -cds call.wav | sox -t wav - -t wav - rate 8k tempo 1.1", 'the effect "tempo"'),
        ("sox --vol 1.3 call.wav -t wav -", 'the option "--vol"'),
        ("sox -m call.wav b.wav -t wav -", 'the option "-m"'),
        ("sox call.wav b.wav -t wav -", "a command with 2 inputs"),
        ("sox -t raw call.wav -t wav -", '"-t raw"'),
        ("sox call.wav -t gsm - | sox -t gsm - -t wav -", 'the conversion "-t gsm"'),
        ("ffmpeg -ss 3 -i call.wav -f wav -", 'the option "-ss"'),
        ("ffmpeg -i call.wav -af atempo=2 -f wav -", 'the effect "atempo=2"'),
        ("sph2pipe -t 1:2 call.wav", 'the option "-t"'),
        ("cat call.wav | wav-reverberate - -", 'the program "wav-reverberate"'),
        ("sox", "an incomplete command"),
    ],
)
def test_other_commands_are_refused_by_name_unless_no_audio_is_needed(write, command, named):
    folder = write("data/wav.scp", f"u {command} |\n").parent
    write("data/text", "u good day\n")
    with pytest.raises(InputError, match=f"wav.scp:1: .*{named}.*Commands are not run"):
        read_corpus(folder)
    assert read_corpus(folder, audio=False).transcripts == {"u": ("good", "day")}


def test_a_kaldi_folder_without_audio_needs_only_its_text(write):
    write("data/utt2spk", "u ann\n")
    corpus = read_corpus(write("data/text", "u yes\n").parent, audio=False)
    assert summary(corpus, "id", "speaker", "words") == [("u", "ann", ("yes",))]


def test_a_segment_may_name_its_channel(write):
    write("data/segments", "u r 0 1 0\nv r 0 1 1\n")
    corpus = read_corpus(write("data/wav.scp", "r call.wav\n"))
    assert summary(corpus, "channel", "speaker") == [(1, "r-1"), (2, "r-2")]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("metadata.csv", 'a|"Good 1|"Good one\n'),
        ("metadata.csv", 'a|"Good one\n'),
        ("metadata.csv", 'a|"Good one|\n'),
        ("metadata.csv", '"a"|"x y"|"""Good one"|\n|||\n'),
        ("train.txt", 'wavs/a.wav|7|"Good one\n'),
        ("data.list", '{"key": "a", "wav": "wavs/a.wav", "txt": "\\"Good one"}\n'),
        ("m.json", '{\n "a": {\n  "wav": "{data_root}/wavs/a.wav",\n "words": "\\"Good one"}\n}'),
        ("m.json", '[\n{"audio": {"path": "wavs/a.wav"}, "sentence": "\\"Good one"}\n]'),
        ("m.csv", 'ID,duration,wav,wrd\na,2,$data_root/wavs/a.wav,"""Good one"\n'),
    ],
)
def test_manifests_of_whole_files(write, tmp_path, name, text):
    found = summary(read_corpus(write(name, text)), "id", "audio", "words", "end")
    assert found == [("a", tmp_path / "wavs/a.wav", ('"Good', "one"), None)]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("2,4000,20000", (0.5, 2.5)),
        ("9,0,8000", (0, 1)),
        ("2,1,3", (1, 3)),
        ("1800,0,1800", (0, 1800)),
    ],
)
def test_speechbrain_counts_in_the_samples_of_the_file(write, times, expected):
    path = write("m.csv", f"ID,wav,duration,start,stop\na,wavs/a.wav,{times}\n")
    assert summary(read_corpus(path), "start", "end") == [expected]


def test_speechbrain_may_give_the_times_as_options(write):
    path = write("m.csv", "ID, wav, wav_opts\na, {data_folder}/wavs/a.wav, start:8000 stop:20000\n")
    assert summary(read_corpus(path), "start", "end") == [(1, 2.5)]


@pytest.mark.parametrize("names", [("0", "1"), ("1", "2"), ("A", "B"), ("left", "right")])
def test_a_manifest_keeps_the_sides_of_a_call_apart(write, names):
    path = write("m.csv", "audio,channel\n" + "".join(f"call.wav,{name}\n" for name in names))
    found = summary(read_corpus(path), "id", "speaker", "channel")
    assert found == [("call-1", "call-1", 1), ("call-2", "call-2", 2)]


@pytest.mark.parametrize(
    ("row", "channel", "warning"),
    [
        ("call.wav,1", 1, "taken to be the first"),
        ("call.wav,Evening News", None, "is ignored, and channels are mixed"),
        ("wavs/a.wav,B", None, "ignored for 1 file with only one"),
    ],
)
def test_a_doubtful_channel_gets_a_warning(write, row, channel, warning):
    with pytest.warns(InputWarning, match=warning):
        corpus = read_corpus(write("m.csv", f"audio,channel\n{row}\n"))
    assert summary(corpus, "channel") == [(channel,)]


def test_nemo_counts_channels_from_zero(write):
    path = write("m.json", '{"audio_filepath": "call.wav", "channel_selector": 1}')
    assert summary(read_corpus(path), "channel") == [(2,)]


def test_one_channel_of_a_corpus_or_each(write, tmp_path):
    assert summary(read_corpus(tmp_path, channel="B"), "channel") == [(2,), (2,)]
    found = summary(read_corpus(tmp_path, channel="each"), "id", "recording", "channel")
    assert found == [("call-1", "call-1", 1), ("call-2", "call-2", 2), ("wavs-a", "wavs-a", None)]


RECORDING = {"id": "r", "sources": [{"type": "file", "channels": [0, 1], "source": "call.wav"}]}
SUPERVISION = {"id": "u", "recording_id": "r", "start": 0.5, "duration": 2, "channel": 1}
SUPERVISION |= {"text": "good day", "speaker": "ann", "gender": "female"}
CUT = {"id": "c", "start": 10, "duration": 3, "channel": 1, "type": "MonoCut"}
CUT |= {"supervisions": [SUPERVISION], "recording": RECORDING}


def test_lhotse_cuts_and_supervisions(write, tmp_path):
    def spoken(start):
        known = ("u", tmp_path / "call.wav", "ann", "r", ("good", "day"), "f")
        return (Utterance(*known, start, start + 2, channel=2),)

    (tmp_path / "cuts.jsonl.gz").write_bytes(gzip.compress(json.dumps(CUT).encode()))
    assert read_corpus(tmp_path / "cuts.jsonl.gz").utterances == spoken(10.5)

    supervisions = write("x_supervisions_dev.jsonl", json.dumps(SUPERVISION))
    assert read_corpus(supervisions, audio=False).transcripts == {"u": ("good", "day")}
    with pytest.raises(InputError, match="put the recordings beside"):
        read_corpus(supervisions)
    recordings = write("x_recordings_dev.jsonl", json.dumps(RECORDING))
    assert read_corpus(supervisions).utterances == spoken(0.5)
    assert summary(read_corpus(recordings), "id", "channel", "words") == [("r", None, None)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"recording": RECORDING | {"transforms": [{"name": "Speed"}]}}, 'the effect "Speed"'),
        ({"type": "MixedCut"}, "a MixedCut cannot be read"),
        ({"start": "soon"}, "expected one of lhotse's objects"),
    ],
)
def test_cuts_that_cannot_be_read(write, change, cause):
    with pytest.raises(InputError, match=f"cuts.jsonl:1: {cause}"):
        read_corpus(write("cuts.jsonl", json.dumps(CUT | change)))


def test_transcripts_beside_the_audio(write, tmp_path):
    labels = {"ann/1.lab": "good\nday", "ann/2.TXT": "0 46797 She had", "3.txt": "1984 2001 came"}
    for name, text in labels.items():
        write(f"corpus/{name}", text).with_suffix(".wav").touch()
    write("corpus/4.wav")
    assert summary(read_corpus(tmp_path / "corpus"), "id", "speaker", "words") == [
        ("3", "3", ("1984", "2001", "came")),
        ("4", "4", None),
        ("ann-1", "ann", ("good", "day")),
        ("ann-2", "ann", ("She", "had")),
    ]
    assert read_corpus(tmp_path / "corpus/ann/1.wav").transcripts == {"1": ("good", "day")}
    assert not gather_audio([tmp_path / "corpus"]).transcripts


def test_a_folder_takes_its_words_from_its_metadata(write, tmp_path):
    write("metadata.csv", "a|1 day|one day\n")
    assert read_corpus(tmp_path).transcripts == {"wavs-a": ("one", "day")}


LONG_TEXTGRID = '''File type = "ooTextFile"
Object class = "TextGrid"
xmin = 0
xmax = 4
tiers? <exists>
size = 2
item []:
    item [1]:
        class = "TextTier"
        name = "bell"
        xmin = 0
        xmax = 4
        points: size = 1
        points [1]:
            number = 0.9
            mark = "ding"
    item [2]:
        class = "IntervalTier"
        name = "Ann B"
        xmin = 0
        xmax = 4
        intervals: size = 2
        intervals [1]:
            xmin = 0
            xmax = 1.5
            text = ""
        intervals [2]:
            xmin = 1.5
            xmax = 4
            text = "say 2 ""yes"""
'''
SHORT_TEXTGRID = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n4\n<exists>\n1\n'
    '"IntervalTier"\n"Ann B"\n0\n4\n2\n0\n1.5\n""\n1.5\n4\n"say 2 ""yes"""\n'
)


@pytest.mark.parametrize("text", [LONG_TEXTGRID, SHORT_TEXTGRID], ids=["long", "short"])
def test_a_textgrid_has_a_tier_for_each_speaker(write, text):
    folder = write("wavs/a.TextGrid", text).parent
    words = ("say", "2", '"yes"')
    found = summary(read_corpus(folder), "id", "speaker", "start", "end", "words")
    assert found == [("a-Ann_B-0000150", "Ann_B", 1.5, 4, words)]
    write("wavs/a.TextGrid", text.replace("Ann B", "words"))
    assert summary(read_corpus(folder), "id", "end", "words") == [("a", None, words)]
    write("wavs/a.TextGrid", text[:-30])
    with pytest.raises(InputError, match=r"a\.TextGrid: .*cut short"):
        read_corpus(folder)
