import pytest

from relattice.core import InputError, Utterance, read_corpus
from relattice.core.corpus_formats import gather_audio, id_from_name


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
    write(tmp_path, chapter | {"SPEAKERS.TXT": ";ID |SEX\n7 | F | dev\n", "dev/7/21/._7-21-0.flac": ""})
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
        ({"wav.scp": "a sox a.wav -t wav - |\n"}, "wav.scp:1: .*Commands are not run"),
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
    write(tmp_path, {"a.wav": "", **{f"{folder}/{name}": lists[name] for folder in "xy" for name in lists}})
    monkeypatch.chdir(tmp_path)
    gathered = gather_audio(["x", "y", "a.wav", "x/a.wav"]).utterances
    assert len({each.id for each in gathered}) == 6
    assert gathered[0].audio == tmp_path / "x/a.wav"
    assert id_from_name("caf\udce9") == "caf_"
