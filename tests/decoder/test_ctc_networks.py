"""What is measured and checked of a pretrained CTC network, on tiny random ones."""

import json
import pickle

import numpy as np
import pytest
import soundfile

from relattice.acoustic.network.ctc import CtcNetwork
from relattice.core import InputError, InputWarning, read_corpus
from relattice.decoder import CtcDecoder, CtcRecogniser, recogniser_for

torch = pytest.importorskip("torch", reason="needs the extra neural")
transformers = pytest.importorskip("transformers", reason="needs the extra neural")

VOCABULARY = {"<pad>": 0, "<unk>": 1, "|": 2, "a": 3, "b": 4}
SIZES = {
    "vocab_size": len(VOCABULARY),
    "hidden_size": 8,
    "num_hidden_layers": 1,
    "num_attention_heads": 2,
    "intermediate_size": 8,
    "conv_dim": (4, 4),
    "conv_kernel": (20, 16),
    "conv_stride": (20, 16),
    "num_conv_pos_embeddings": 4,
    "num_conv_pos_embedding_groups": 2,
}


def save_tokeniser(folder, vocabulary=VOCABULARY, **options):
    (folder / "vocab.json").write_text(json.dumps(vocabulary))
    tokeniser = transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), **options)
    tokeniser.save_pretrained(folder)


def save_network(folder, kind="Wav2Vec2ForCTC", **changes):
    torch.manual_seed(0)
    network_class = getattr(transformers, kind)
    network = network_class(network_class.config_class(**SIZES | changes)).eval()
    network.save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    return network


def noise(seconds):
    return np.random.default_rng(0).normal(0, 0.1, int(16000 * seconds)).astype(np.float32)


def assert_no_speech_is_dropped(network):
    """Windows give as many frames as one pass over all the audio does."""
    samples = noise(12)
    windows = network.live()
    frames = sum(len(windows.accept(block)) for block in np.array_split(samples, 7))
    assert frames + len(windows.rest()) == len(network.window(samples))


@pytest.mark.parametrize(
    ("kind", "changes", "hop"),
    [
        ("Wav2Vec2ForCTC", {}, 320),
        ("Wav2Vec2ForCTC", {"add_adapter": True, "num_adapter_layers": 3}, 2560),
        ("WavLMForCTC", {"add_adapter": True, "num_adapter_layers": 1}, 640),
        (
            "Wav2Vec2ForCTC",
            {"add_adapter": True, "num_adapter_layers": 2, "adapter_stride": 3},
            2880,
        ),
        ("HubertForCTC", {"conv_stride": (20, 13)}, 260),
    ],
)
def test_the_frame_rate_is_measured(kind, changes, hop, tmp_path):
    save_network(tmp_path, kind, **changes)
    save_tokeniser(tmp_path)
    network = CtcNetwork(tmp_path)
    assert network.hop == hop
    assert_no_speech_is_dropped(network)


def test_the_frame_rate_of_a_network_over_mel_features(tmp_path):
    encoder = {
        "hidden_size": 8,
        "num_hidden_layers": 1,
        "num_attention_heads": 2,
        "intermediate_size": 8,
        "subsampling_conv_channels": 4,
    }
    config = transformers.LasrCTCConfig(vocab_size=len(VOCABULARY), encoder_config=encoder)
    transformers.LasrForCTC(config).save_pretrained(tmp_path)
    transformers.LasrFeatureExtractor().save_pretrained(tmp_path)
    save_tokeniser(tmp_path)
    network = CtcNetwork(tmp_path)
    assert network.hop == 640
    assert_no_speech_is_dropped(network)


@pytest.mark.parametrize("kind", ["Wav2Vec2ForPreTraining", "Wav2Vec2Model"])
def test_a_checkpoint_without_its_head_is_refused(kind, tmp_path):
    save_network(tmp_path, kind)
    save_tokeniser(tmp_path)
    with pytest.raises(InputError, match=r"not trained as a CTC network.*lm_head"):
        CtcNetwork(tmp_path)


def test_a_folder_without_a_tokeniser_is_refused(tmp_path):
    save_network(tmp_path)
    with pytest.raises(InputError, match=r"no tokeniser.*save_pretrained"):
        CtcNetwork(tmp_path)


def test_the_folder_as_tokens_gives_the_words_of_transformers(tmp_path):
    vocabulary = {"a": 0, "b": 1, "_": 2, "[UNK]": 3, "[PAD]": 4}
    save_network(tmp_path, vocab_size=7, pad_token_id=4)
    names = {"word_delimiter_token": "_", "unk_token": "[UNK]", "pad_token": "[PAD]"}
    save_tokeniser(tmp_path, vocabulary, **names)
    best = np.random.default_rng(0).choice([0, 1, 2, 4], 60)
    decoded = transformers.AutoTokenizer.from_pretrained(tmp_path).decode(best)
    expected = decoded.replace("_", " ").split()  # some versions leave this delimiter in
    network = CtcNetwork(tmp_path)
    for decoder in (CtcDecoder(tmp_path), CtcDecoder(network.tokens, blank=network.blank)):
        assert decoder.decode(20 * np.eye(7)[best]).text.split() == expected


def test_choosing_the_language_of_mms(tmp_path):
    from safetensors.torch import save_file

    adapters = {"adapter_attn_dim": 4, "do_stable_layer_norm": True}
    finnish = {"ä": 0, "y": 1, "ö": 2, "|": 3, "<unk>": 4, "<pad>": 5}
    tuned = save_network(tmp_path / "other", vocab_size=6, **adapters)
    save_network(tmp_path, **adapters)
    weights = {name: each.detach() for name, each in tuned._get_adapters().items()}
    save_file(weights, tmp_path / "adapter.fin.safetensors")
    save_tokeniser(tmp_path, {"eng": VOCABULARY, "fin": finnish}, target_lang="eng")

    with pytest.warns(InputWarning, match='using the language "eng"'):
        assert CtcNetwork(tmp_path).tokens == list(VOCABULARY)
    network = pickle.loads(pickle.dumps(CtcNetwork(tmp_path, language="fin")))
    assert (network.tokens, network.blank) == (list(finnish), 5)
    assert torch.equal(network._network.lm_head.weight, tuned.lm_head.weight)
    with pytest.raises(InputError, match=r'no language "swe".*eng, fin'):
        CtcNetwork(tmp_path, language="swe")
    with pytest.raises(InputError, match='adapter for "eng" cannot be loaded'):
        CtcNetwork(tmp_path, language="eng")


def test_a_recogniser_pickles(tmp_path):
    save_network(tmp_path)
    save_tokeniser(tmp_path)
    recogniser = CtcRecogniser(tmp_path)
    transcript = recogniser.transcribe(noise(2))
    assert transcript.words
    assert pickle.loads(pickle.dumps(recogniser)).transcribe(noise(2)) == transcript


def test_each_utterance_of_a_manifest_gets_its_own_hot_words(tmp_path):
    save_network(tmp_path)
    save_tokeniser(tmp_path)
    soundfile.write(tmp_path / "a.wav", noise(0.4), 16000)
    (tmp_path / "a.csv").write_text("id,audio,hot_words\n1,a.wav,abba\n2,a.wav,\n3,a.wav,baab\n")
    corpus = read_corpus(tmp_path / "a.csv")
    recogniser = recogniser_for(tmp_path)
    expected = [recogniser.transcribe(each.audio, hot_words=each.hot_words).text for each in corpus]
    assert len(set(expected)) == 3
    assert [each.text for each in recogniser.transcribe_all(corpus)] == expected
    assert [" ".join(each.best_path().words) for each in recogniser.decode(corpus)] == expected


@pytest.mark.parametrize("level", [0, 0.001])
def test_digital_silence_gives_no_words_even_with_hot_words(level, tmp_path):
    save_network(tmp_path)
    save_tokeniser(tmp_path)
    recogniser = CtcRecogniser(tmp_path, hot_words=["a b"])
    with pytest.warns(InputWarning, match="no words were found"):
        assert recogniser.transcribe(np.full(16000, level, np.float32)).text == ""
