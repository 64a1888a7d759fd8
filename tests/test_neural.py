"""Neural models. Tiny random networks check the sums, and slow tests run the real ones."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from relattice import core, decoder, eval, lattices, lm
from relattice.core import InputError
from relattice.lm.external import token_tree

torch, transformers = (
    pytest.importorskip(name, reason="needs the extra neural") for name in ("torch", "transformers")
)
pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")
GPT2, WAV2VEC2 = "hf:openai-community/gpt2", "hf:facebook/wav2vec2-base-960h"
SIZES = {
    "vocab_size": 32,
    "hidden_size": 16,
    "num_hidden_layers": 2,
    "bos_token_id": 0,
    "eos_token_id": 0,
}
ATTENTION = {"num_attention_heads": 2, "max_position_embeddings": 64, "initializer_range": 0.5}
KINDS = {
    "gpt2": ATTENTION,
    "llama": ATTENTION | {"num_key_value_heads": 1, "intermediate_size": 16},
    "mamba": {"initializer_range": 0.5},
    "gpt_neo": ATTENTION
    | {"num_layers": 2, "attention_types": [[["global", "local"], 1]], "window_size": 20},
    "mistral": ATTENTION | {"num_key_value_heads": 1, "intermediate_size": 16, "sliding_window": 9},
    "bert": {"num_attention_heads": 2, "intermediate_size": 16},
    "bart": {"encoder_layers": 1, "decoder_layers": 1, "encoder_ffn_dim": 8, "decoder_ffn_dim": 8},
}
SIGNS = ["<e>", *" .?!,;abcdeABCDE我们好。"]


def tiny(kind, folder, *, head="AutoModelForCausalLM", signs=SIGNS, marker="<e>", **settings):
    """Saves a random network, and returns its own cost of a text that follows token 0."""
    from tokenizers import Tokenizer, models

    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, **SIZES | KINDS[kind] | settings)
    network = getattr(transformers, head).from_config(config).eval()
    network.save_pretrained(folder)
    letters = Tokenizer(models.BPE({sign: id for id, sign in enumerate(signs)}, []))
    if signs:
        tokeniser = transformers.PreTrainedTokenizerFast(tokenizer_object=letters, eos_token=marker)
        tokeniser.save_pretrained(folder)

    def cost(text):
        ids = torch.tensor([[0, *letters.encode(text).ids]])
        with torch.no_grad():
            logs = network(ids).logits[0, :-1].log_softmax(-1)
        return -logs.gather(1, ids[0, 1:, None]).sum().item()

    return cost


def choices(*slots):
    vocabulary = core.Vocabulary(word for slot in slots for word in slot)
    arcs = [
        (at, at + 1, vocabulary.id(word), 0.0) for at, slot in enumerate(slots) for word in slot
    ]
    return lattices.Lattice.from_arcs("u", vocabulary, *zip(*arcs, strict=True))


@pytest.mark.parametrize(
    ("kind", "pool"),
    [("gpt2", 48), *((kind, 6144) for kind in ("gpt2", "llama", "mamba", "gpt_neo", "mistral"))],
)
def test_every_path_costs_what_the_network_says_of_its_text(tmp_path, monkeypatch, kind, pool):
    monkeypatch.setattr(token_tree, "_POOL", pool)
    monkeypatch.setattr(token_tree, "_SEEN_AT_ONCE", pool // 4)
    cost, model = tiny(kind, tmp_path), lm.load(tmp_path)
    assert isinstance(model._new_tree(), token_tree.SharingTree) == (kind != "mamba")
    lattice = choices(
        ["Ab", "aB", "Abc"], ["Be", "Bed", "[noise]"], ["Dab,", "Dad"], ["Ed.", "Ace?"]
    )
    paths = lattices.nbest(next(lattices.rescore([lattice], model, merge=False)), 100)
    assert len(paths) == 36
    assert [path.lm for path in paths] == pytest.approx(
        [cost(" ".join(path.words)) for path in paths], rel=1e-4
    )


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("bert", {"head": "AutoModelForMaskedLM"}, "is not causal"),
        ("bart", {"head": "AutoModelForSeq2SeqLM"}, "needs an input for its encoder"),
        ("llama", {"head": "AutoModel", "tie_word_embeddings": False}, "no weights for lm_head"),
        ("gpt2", {"signs": []}, "no tokeniser"),
        ("gpt2", {"signs": "abc", "marker": None}, "no token to start a text"),
        ("gpt2", {"vocab_size": 12}, "does not belong to this network"),
    ],
)
def test_a_network_that_cannot_score_text_is_refused(tmp_path, kind, settings, message):
    tiny(kind, tmp_path, **settings)
    with pytest.raises(InputError, match=message):
        lm.load(tmp_path)


@pytest.mark.parametrize("start", ["\n", "."])
def test_without_markers_a_text_starts_after_a_line(tmp_path, start):
    cost = tiny("gpt2", tmp_path, signs=[start, *" ?abAB"], marker=None)
    costs = lm.word_costs(lm.load(tmp_path), lm.Text.of(["Ab Ba?"]))
    assert costs.sum() == pytest.approx(cost("Ab Ba?"), rel=1e-4)


def test_chinese_is_shown_to_the_network_without_spaces(tmp_path):
    cost = tiny("gpt2", tmp_path)
    costs = lm.word_costs(lm.load(tmp_path), lm.Text.of(["我们 好 Ab 好 好。"]))
    assert costs.sum() == pytest.approx(cost("我们好 Ab 好好。"), rel=1e-4)


def test_a_network_keeps_its_settings_in_a_pickle(tmp_path):
    tiny("gpt2", tmp_path)
    model = lm.load(tmp_path).with_settings(lm_scale=0.3)
    assert pickle.loads(pickle.dumps(model)).settings.lm_scale == 0.3


def test_case_context_and_long_sentences(tmp_path):
    cost, model = tiny("gpt2", tmp_path), lm.load(f"hf:{tmp_path}")

    def lm_cost(words, context=()):
        given = {"u": lm.Context(context)}
        return (
            next(lattices.rescore([choices(*zip(words.split()))], model, contexts=given))
            .best_path()
            .lm
        )

    either = -np.logaddexp(-cost("Ab bad."), -cost("Ab Bad."))
    assert lm_cost("AB BAD.") == lm_cost("ab bad.") == pytest.approx(either, rel=1e-4)
    assert lm_cost("Ab.", [["DAD", "BED"]]) == pytest.approx(
        cost(" Dad bed. Ab.") - cost(" Dad bed."), rel=1e-4
    )
    assert 100 < lm_cost("Ab cab " * 100) < np.inf


def test_a_stack_with_a_neural_part_is_tuned_saved_and_used(tmp_path, run):
    tiny("gpt2", tmp_path / "net")
    lm.save(lm.train_ngram(lm.Text.of(["a bed", "a cab"] * 2 + ["a bed"]), 4), tmp_path / "4.lm")
    lattices.write(tmp_path / "a.lat", [choices(["a", "ab"], ["cab", "bed", "dab"])])
    (tmp_path / "text").write_text("u a bed\n")
    models = "--lm", tmp_path / "4.lm", tmp_path / "net"
    assert (
        run(
            "tune", tmp_path / "a.lat", "--ref", tmp_path / "text", *models, "-o", tmp_path / "s.lm"
        ).status
        == 0
    )
    assert (
        run("rescore", tmp_path / "a.lat", "--lm", tmp_path / "s.lm", "--device", "cpu").out
        == "u a bed\n"
    )
    assert (
        'the device "abacus"'
        in run("rescore", tmp_path / "a.lat", "--lm", tmp_path / "s.lm", "--device", "abacus").err
    )
    (tmp_path / "net/model.safetensors").write_text("cut short")
    assert "cannot be loaded as a causal language model" in run("lm", "info", tmp_path / "s.lm").err


@pytest.fixture
def speech(shared):
    return core.Corpus(core.read_corpus(shared / "data/librispeech/dev").utterances[:4])


@pytest.mark.slow
def test_wav2vec2_in_every_command(speech, tmp_path, run):
    rows = (f"{each.audio}\t{' '.join(each.words)}" for each in speech)
    core.write_lines(corpus := tmp_path / "speech.tsv", ["audio\ttext", *rows])
    (tmp_path / "hot.txt").write_text("Ernest Dowson 25\n")
    hot = "--hot-words", tmp_path / "hot.txt"
    assert (
        run(
            "decode",
            corpus,
            "--model",
            WAV2VEC2,
            *hot,
            "--rescore-lm",
            GPT2,
            "--hyp",
            tmp_path / "hyp",
        ).status
        == 0
    )
    assert (
        eval.score(speech, tmp_path / "hyp").wer < 5
        and "ERNEST DOWSON" in (tmp_path / "hyp").read_text()
    )
    ctc, hmm = (
        run("am", "align", corpus, *model).out.splitlines() for model in (["--model", WAV2VEC2], [])
    )
    assert [line.split()[4] for line in ctc] == [line.split()[4] for line in hmm]
    for column in (2, 3):
        gaps = [
            abs(float(one.split()[column]) - float(other.split()[column]))
            for one, other in zip(ctc, hmm, strict=True)
        ]
        assert np.median(gaps) < 0.1
    assert (
        "-->"
        in run("transcribe", speech.utterances[1].audio, "--model", WAV2VEC2, "--format", "srt").out
    )


@pytest.mark.slow
def test_wav2vec2_on_long_and_streamed_audio(speech, tmp_path):
    recogniser, clips = (
        decoder.CtcRecogniser(WAV2VEC2),
        [core.read_audio(each.audio, 22050) for each in speech],
    )
    soundfile.write(tmp_path / "long.wav", np.concatenate(clips * 2), 22050)
    heard, said = (
        recogniser.transcribe(tmp_path / "long.wav"),
        [word for each in speech for word in each.words],
    )
    assert (
        heard.duration == pytest.approx(2 * sum(map(len, clips)) / 22050, abs=0.05)
        and heard.duration > 40
    )
    apart = " ".join(recogniser.transcribe(clip, 22050).text for clip in clips)
    assert (
        eval.score([said * 2], [heard.text]).errors
        <= 2 * eval.score([said], [apart]).errors + 2
        < 20
    )
    stream = recogniser.stream(22050)
    so_far = [stream.accept(chunk) for chunk in np.array_split(clips[0], 20)]
    assert so_far[10][:9] == speech.utterances[0].words[:9]
    assert stream.finish() == recogniser.transcribe(clips[0], 22050)


@pytest.mark.slow
def test_gpt2_on_kaldis_lattices(shared, speech):
    folder, bigram = shared / "peers/kaldi", lm.load(shared / "peers/kaldi/bigram.arpa.xz")
    found = list(lattices.read(folder / "dev.ark.xz", words=folder / "words.txt", lm_scale=15))[:12]
    reference = core.read_corpus(shared / "data/librispeech/dev").subset(each.id for each in found)
    before, after = (
        eval.score(
            reference,
            {
                each.id: each.best_path().words
                for each in lattices.rescore(found, model, old_lm=bigram)
            },
        )
        for model in (bigram, lm.Stack([bigram, lm.load(GPT2)], [0.5, 0.5]))
    )
    assert after.errors < before.errors


@pytest.mark.slow
def test_the_example_with_whisper(speech, tmp_path, run):
    script = Path(__file__).parents[1] / "docs/examples/whisper_nbest.py"
    subprocess.run(
        [sys.executable, script, tmp_path / "a.nbest", *(each.audio for each in speech)], check=True
    )
    assert all(len(lattices.nbest(each, 5)) > 1 for each in lattices.read(tmp_path / "a.nbest"))
    assert (
        run(
            "rescore",
            tmp_path / "a.nbest",
            "--lm",
            GPT2,
            "--lm-scale",
            0.3,
            "--hyp",
            tmp_path / "hyp",
        ).status
        == 0
    )
    assert eval.score(speech, tmp_path / "hyp", normalise=True).wer < 20
