"""Token files and model folders, as each toolkit saves them."""

import io
import json
import struct
import tarfile

import numpy as np
import pytest

from relattice.core import InputError, InputWarning
from relattice.decoder import CtcDecoder

PIECES = ["<unk>", "▁on", "▁no", "▁sh", "ore", "s"]
LETTERS = ["|", "e", "n", "o", "w"]


def scores_of(columns, width, blank):
    """Logits in which each column is the best for a frame, with a blank after it."""
    return 12 * np.eye(width)[[each for column in columns for each in (column, blank)]]


def write(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def ids_of(names):
    return {name: id for id, name in enumerate(names)}


def numbered(names):
    return "".join(f"{name} {id}\n" for id, name in enumerate(names))


def sentencepiece_model(pieces):
    def field(number, content):
        return bytes([number * 8 + 2, len(content)]) + content

    def piece(text):
        type_field = b"\x18\x02" if text == "<unk>" else b""
        return field(1, field(1, text.encode()) + b"\x15" + struct.pack("<f", -1.5) + type_field)

    return b"".join(map(piece, pieces)) + field(2, b"\x18\x01")


def nemo_config(names):
    listed = "".join(f"  - {name}\n" for name in names)
    return f"sample_rate: 16000\ndecoder:\n  num_classes: {len(names)}\n  vocabulary:\n{listed}"


def nemo_archive(names):
    content = nemo_config(names).encode()
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        member = tarfile.TarInfo("./model_config.yaml")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


# For each toolkit: its files, the first of which lists the tokens, and the network's columns.
BLANK = "the blank"
FOLDERS = {
    "transformers with added tokens": (
        {
            "vocab.json": ids_of([*LETTERS, "[UNK]", "[PAD]"]),
            "added_tokens.json": {"<s>": 7, "</s>": 8},
        },
        [*LETTERS, "", BLANK, "", ""],
    ),
    "transformers whose network lacks the added tokens": (
        {
            "vocab.json": ids_of([*LETTERS, "[UNK]", "[PAD]"]),
            "added_tokens.json": {"<s>": 7, "</s>": 8},
        },
        [*LETTERS, "", BLANK],
    ),
    "transformers with an added letter": (
        {
            "vocab.json": ids_of(["<pad>", *LETTERS[:-1]]),
            "tokenizer_config.json": {"added_tokens_decoder": {"5": {"content": "w"}}},
        },
        [BLANK, *LETTERS],
    ),
    "transformers with its own names and unused outputs": (
        {
            "vocab.json": ids_of(["/", *LETTERS[1:], "PAD", "UNK"]),
            "tokenizer_config.json": {"word_delimiter_token": "/", "unk_token": {"content": "UNK"}},
            "config.json": {"vocab_size": 9, "pad_token_id": 5},
        },
        [*LETTERS, BLANK, "", "", ""],
    ),
    "tokenizer.json": (
        {
            "tokenizer.json": {
                "added_tokens": [{"id": 6, "content": "<pad>"}],
                "model": {"type": "BPE", "vocab": ids_of(PIECES)},
            }
        },
        [*PIECES, BLANK],
    ),
    "tokenizer.json of a unigram model": (
        {"tokenizer.json": {"model": {"vocab": [[piece, -2.0] for piece in PIECES]}}},
        [*PIECES, BLANK],
    ),
    "MMS": ({"vocab.json": {"eng": ids_of(["<pad>", *LETTERS])}}, [BLANK, *LETTERS]),
    "ids as keys": ({"vocab.json": dict(enumerate(["<pad>", *LETTERS]))}, [BLANK, *LETTERS]),
    "pyctcdecode": (
        {"alphabet.json": {"labels": ["▁⁇▁", *PIECES[1:], "", "<s>", "</s>"], "is_bpe": True}},
        [*PIECES, BLANK],
    ),
    "icefall": (
        {
            "data/lang_bpe_6/tokens.txt": numbered(["<blk>", *PIECES, "#0", "#1"]),
            "data/lang_bpe_6/words.txt": "<eps> 0\n",
        },
        [BLANK, *PIECES],
    ),
    "WeNet, which sorts the pieces anew": (
        {
            "units.txt": numbered(["<blank>", *sorted(PIECES), "<sos/eos>"]),
            "bpe.model": sentencepiece_model(PIECES),
        },
        [BLANK, *sorted(PIECES), ""],
    ),
    "fairseq": (
        {"dict.ltr.txt": "| 94\ne 51\nn 30\no 30\nw 7\nmadeupword0000 0\n"},
        [BLANK, "", "", "", *LETTERS, ""],
    ),
    "DeepSpeech": (
        {"alphabet.txt": "# Lines that start with # are comments.\n \ne\nn\no\nw\n\\#\n#\n# end\n"},
        [*LETTERS, "#", BLANK],
    ),
    "SpeechBrain": (
        {
            "label_encoder.txt": "'e' => 2\n' ' => 1\n'n' => 3\n'o' => 4\n'w' => 5\n'b' => 0\n"
            "================\n'starting_index' => 0\n'blank_label' => 'b'\n"
        },
        [BLANK, *LETTERS],
    ),
    "SentencePiece": ({"spm.model": sentencepiece_model(PIECES)}, [*PIECES, BLANK]),
    "SentencePiece's list": (
        {"spm.vocab": "".join(f"{piece}\t{-id}\n" for id, piece in enumerate(PIECES))},
        [*PIECES, BLANK],
    ),
    "NeMo's tokeniser": (
        {
            "vocab.txt": "on\nno\nsh\n##ore\n##s\n",
            "tokenizer.model": sentencepiece_model(PIECES),
        },
        [*PIECES, BLANK],
    ),
    "NeMo's letters": ({"model_config.yaml": nemo_config(["' '", *"enow"])}, [*LETTERS, BLANK]),
    "NeMo's archive": ({"stt.nemo": nemo_archive(PIECES)}, [*PIECES, BLANK]),
    "NeMo with a padding token": ({"vocab.json": ["<pad>", *PIECES]}, ["", *PIECES, BLANK]),
    "ESPnet": (
        {"config.yaml": "token_list:\n- <blank>\n- <space>\n- e\n- n\n- o\n- w\n- <sos/eos>\n"},
        [BLANK, *LETTERS, ""],
    ),
}


@pytest.mark.parametrize("toolkit", FOLDERS)
def test_a_folder_or_its_list_serves_as_tokens(toolkit, tmp_path):
    files, columns = FOLDERS[toolkit]
    if "|" in columns:
        said, text = [*"new|noon"], "new noon"
    else:
        said, text = ["▁on", "<unk>", "▁no", "▁sh", "ore", "s"], "on no shores"
    scores = scores_of(map(columns.index, said), len(columns), columns.index(BLANK))
    write(tmp_path, files)
    for tokens in (tmp_path, tmp_path / next(iter(files))):
        assert CtcDecoder(tokens).decode(scores).text == text


def test_the_command_takes_a_folder_and_does_not_overwrite_its_files(tmp_path, run):
    model = write(tmp_path / "model", FOLDERS["transformers with added tokens"][0])
    np.save(tmp_path / "a.npy", scores_of([3, 2, 1], 9, 6))
    command = "decode", tmp_path / "a.npy", "--tokens", model, "--lm", "none"
    assert run(*command).out == "a one\n"
    assert run(*command, "--hyp", model / "added_tokens.json").status == 2
    assert json.loads((model / "added_tokens.json").read_text()) == {"<s>": 7, "</s>": 8}


def test_choosing_a_language(tmp_path):
    languages = {"deu": ids_of(["<pad>", "|", *"ja"]), "fin": ids_of(["<pad>", "|", *"ei"])}
    write(tmp_path, {"vocab.json": languages})
    scores = scores_of([2, 3], 4, 0)
    assert CtcDecoder(tmp_path, language="fin").decode(scores).text == "ei"
    with pytest.raises(InputError, match=r"--language.*2 languages: deu, fin"):
        CtcDecoder(tmp_path)
    with pytest.raises(InputError, match='no tokens for "swe"'):
        CtcDecoder(tmp_path, language="swe")
    with pytest.raises(InputError, match="--language has no effect"):
        CtcDecoder(LETTERS, language="fin")
    write(tmp_path, {"tokenizer_config.json": {"target_lang": "deu"}})
    with pytest.warns(InputWarning, match='using the tokens of "deu"'):
        assert CtcDecoder(tmp_path).decode(scores).text == "ja"


def test_two_tokens_that_differ_only_in_unicode_form_keep_their_columns(tmp_path):
    names = ["<pad>", "|", "\u00e9", "e\u0301", "t"]
    write(tmp_path, {"vocab.json": json.dumps(ids_of(names), ensure_ascii=False)})
    assert CtcDecoder(tmp_path).decode(scores_of([2, 4, 3], 5, 0)).text == "\u00e9t\u00e9"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"weights.bin": "0"}, "found no list of tokens"),
        ({"dict.ltr.txt.md": "", "a.model": "", "b.model": ""}, "several lists.*a.model, b.model"),
        ({"tokens.txt": "<unk> 1\na 2\nb 3\n"}, "none has the id 0"),
        ({"tokens.txt": "<blk> 0\na 1\nb\nc 3\n"}, 'tokens.txt:3: .* found "b"'),
        ({"bpe.model": sentencepiece_model(PIECES)[:-9]}, "truncated"),
        ({"bpe.model": "version https://git-lfs.github.com/spec/v1\nsize 12\n"}, "Git LFS"),
        ({"a.nemo": "no archive"}, r"no \.nemo archive"),
        ({"model_config.yaml": "labels: [a, b"}, "not valid YAML"),
    ],
)
def test_a_folder_that_cannot_serve_is_named_with_the_cause(files, message, tmp_path):
    with pytest.raises(InputError, match=message):
        CtcDecoder(write(tmp_path, files))


def test_an_extra_column_is_no_blank_if_the_padding_token_acts_as_one():
    with pytest.raises(InputError, match="--blank 6"):
        CtcDecoder(["<pad>", *LETTERS]).decode(scores_of([2, 3], 7, 0))


def test_a_blank_that_seems_to_be_first_is_pointed_out():
    with pytest.warns(InputWarning, match="put a token <blank> at the start"):
        CtcDecoder(LETTERS).decode(scores_of([2, 3, 4] * 5, 6, 0))


def test_scores_of_another_shape_say_what_is_wrong():
    decoder = CtcDecoder(["<pad>", *LETTERS])
    scores = scores_of([4, 3, 2, 1, 3, 4], 6, 0)
    assert decoder.decode(scores[:, None]).text == "one no"
    with pytest.raises(InputError, match="transposed"):
        decoder.decode(scores.T)
    with pytest.raises(InputError, match="a batch"):
        decoder.decode(np.stack([scores, scores]))
