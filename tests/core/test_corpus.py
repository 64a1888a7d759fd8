import pytest

from relattice import core
from relattice.core import InputError, Utterance, read_corpus
from relattice.core.corpus.layouts import gather_audio
from relattice.core.corpus.utterances import id_from_name


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_a_librispeech_tree(tmp_path):
    chapter = {
        "dev/7/21/7-21.trans.txt": "7-21-0 A B\n7-21-1 C\n",
        "dev/7/21/7-21-0.flac": "",
        "dev/7/21/7-21-2.wav": "",
    }
    write(
        tmp_path,
        chapter | {"SPEAKERS.TXT": ";ID |SEX\n7 | F | dev\n", "dev/7/21/._7-21-0.flac": ""},
    )
    assert read_corpus(tmp_path / "dev").utterances == (
        Utterance("7-21-0", tmp_path / "dev/7/21/7-21-0.flac", "7", "7-21", ("A", "B"), "f"),
        Utterance("7-21-1", None, "7", "7-21", ("C",), "f"),
        Utterance("7-21-2", tmp_path / "dev/7/21/7-21-2.wav", "7", "7-21", None, "f"),
    )


def test_a_kaldi_folder_with_segments_and_decoding_pipes(tmp_path):
    lists = {
        "wav.scp": "r1 flac -c -d -s audio/r1.flac |\nr2 my audio.wav\n",
        "segments": "u1 r1 0.5 2\nu2 r2 1 -1\n",
        "text": "u1 a b\nu2\nu3 c\n",
        "utt2spk": "u1 ann\n",
        "spk2gender": "ann f\n",
        "my audio.wav": "",
    }
    write(tmp_path, {"audio/r1.flac": ""})
    folder = write(tmp_path / "data" / "dev", lists)
    assert read_corpus(folder).utterances == (
        Utterance("u1", tmp_path / "audio/r1.flac", "ann", "r1", ("a", "b"), "f", 0.5, 2.0),
        Utterance("u2", folder / "my audio.wav", "r2", "r2", (), None, 1.0, None),
        Utterance("u3", None, "u3", "u3", ("c",)),
    )


def test_a_folder_of_audio(tmp_path):
    write(tmp_path, {"day 1/talk (2).MP3": "", "b.w64": "", "c.mp4": "", "notes.txt": ""})
    assert [utterance.id for utterance in read_corpus(tmp_path)] == ["b", "c", "day_1-talk_2_"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"notes.txt": ""}, "no utterances"),
        ({"wav.scp": "a my-decoder a.wav |\n"}, "wav.scp:1: .*Commands are not run"),
        ({"wav.scp": "a a.wav\n\na b.wav\n"}, "wav.scp:3: .*already on line 1"),
        ({"wav.scp": "a a.wav\n", "segments": "u a 2 1\n"}, "segments:1: .*start before end"),
        ({"a.wav": "", "a.flac": ""}, "more than one utterance has the id a"),
    ],
)
def test_faults_are_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_corpus(write(tmp_path, files))


def test_ids_can_be_written_and_never_clash(tmp_path, monkeypatch):
    lists = {"wav.scp": "r a.wav\n", "segments": "u r 0 1\nv r 1 2\n", "a.wav": ""}
    write(
        tmp_path,
        {"a.wav": "", **{f"{folder}/{name}": lists[name] for folder in "xy" for name in lists}},
    )
    monkeypatch.chdir(tmp_path)
    gathered = gather_audio(["x", "y", "a.wav", "x/a.wav"]).utterances
    assert len({each.id for each in gathered}) == 6
    assert gathered[0].audio == tmp_path / "x/a.wav"
    assert id_from_name("caf\udce9") == "caf_"


def test_a_sphinx_corpus(tmp_path):
    for name, text in {
        "etc/a_train.fileids": "set/ann/u1\r\nset/bob/u2\r\n",
        "etc/a_train.transcription": "<s> A(2) <sil> B </s> (u1)\n<s> </s> (u2)\nC (u4)\n",
        "etc/a_test.fileids": "set/cy/u3\n",
        "wav/set/ann/u1.sph": "",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    train = core.read_corpus(tmp_path / "etc/a_train.fileids")
    assert train.transcripts == {"u1": ("A", "B"), "u2": (), "u4": ("C",)}
    assert [(each.speaker, each.audio) for each in train][:2] == [
        ("ann", tmp_path / "wav/set/ann/u1.sph"),
        ("bob", None),
    ]
    with pytest.warns(core.InputWarning, match="all its parts are read together"):
        assert len(core.read_corpus(tmp_path)) == 4


MANIFEST = 'audio,text,speaker\nmy clips/é.wav,"well, yes",ann\nb.wav,no,bob\n'


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("m.csv", MANIFEST.encode()),
        (
            "m.csv",
            ("Our recordings\n\n" + MANIFEST.title()[:18] + MANIFEST[18:] + ",,\n").encode(
                "utf-16"
            ),
        ),
        (
            "m.csv",
            "Speaker;File name;Transcript\r\nann;my clips\\é.wav;well, yes\r\nbob;b.wav;no".encode(
                "latin-1"
            ),
        ),
        (
            "m.tsv",
            "client_id\tpath\tsentence\nann\tmy clips/e\u0301.wav\twell, yes\n".encode()
            + b"bob\tb.wav\tno\n",
        ),
        (
            "m.jsonl",
            b'\xef\xbb\xbf{"audio_filepath": "my clips/\\u00e9.wav", "text": "well, yes",'
            b' "speaker": "ann"}'
            b'\n\n{"audio": "b.wav", "duration": 2, "text": "no", "speaker": "bob"}\n',
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_manifests_as_people_save_them(tmp_path, name, saved):
    (tmp_path / "my clips").mkdir()
    (tmp_path / "my clips/é.wav").touch()
    (tmp_path / name).write_bytes(saved)
    assert core.read_corpus(tmp_path / name).utterances == (
        core.Utterance("b", tmp_path / "b.wav", "bob", "b", ("no",)),
        core.Utterance("é", tmp_path / "my clips/é.wav", "ann", "é", ("well,", "yes")),
    )


def test_a_manifest_of_segments_and_its_faults(tmp_path):
    (path := tmp_path / "m.csv").write_text("audio;offset;duration\na.wav;1,5;2\n")
    assert [(each.id, each.recording, each.start, each.end) for each in core.read_corpus(path)] == [
        ("a-0000150", "a", 1.5, 3.5)
    ]
    for text, message in [
        ("audio,text\na.wav,well, yes\n", "m.csv:2: 3 cells are under 2 headings"),
        ('audio,text\na.wav,"well\nb.wav,no\n', "m.csv:2: a cell's quotation marks"),
        ("audio,start,end\na.wav,2,1\n", "m.csv:2: expected a start and an end"),
        ("a.wav,yes\n", "expected a manifest"),
        ('{"text": "yes"}', "m.csv:1: no audio file is named"),
    ]:
        path.write_text(text)
        with pytest.raises(core.InputError, match=message):
            core.read_corpus(path)
