"""Whisper as a front end: a tiny random network against transformers, and whisper-tiny."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from relattice import core, decoder, eval, lattices, lm
from relattice.acoustic.network.whisper import WhisperNetwork
from relattice.decoder.attention.recogniser import _spellings

TINY = "hf:openai/whisper-tiny"
DEMO = Path(__file__).parents[2] / "recipes/demo_speech"
COMMANDS = "endoftext startoftranscript en de translate transcribe nocaptions notimestamps"
pytestmark = pytest.mark.filterwarnings("ignore::relattice.core.InputWarning")


@pytest.fixture(autouse=True)
def own_text_cache(tmp_path, monkeypatch):
    module = "relattice.decoder.domain.cache"
    monkeypatch.setattr(f"{module}.cache_folder", lambda: tmp_path / "cache")


@pytest.fixture(scope="module")
def random_whisper(tmp_path_factory):
    torch = pytest.importorskip("torch", reason="needs the extra neural")
    import transformers
    from tokenizers.pre_tokenizers import ByteLevel

    folder = tmp_path_factory.mktemp("whisper")
    commands = [f"<|{name}|>" for name in COMMANDS.split()]
    ids = {token: id for id, token in enumerate([*sorted(ByteLevel.alphabet()), *commands])}
    tokeniser = transformers.WhisperTokenizer(vocab=ids, merges=[])
    tokeniser.add_special_tokens({"additional_special_tokens": commands})
    sizes = {"layers": 2, "attention_heads": 2, "ffn_dim": 32}
    config = transformers.WhisperConfig(
        vocab_size=len(ids),
        d_model=16,
        init_std=0.3,
        max_target_positions=24,
        pad_token_id=256,
        bos_token_id=256,
        eos_token_id=256,
        decoder_start_token_id=257,
        **{f"{half}_{name}": sizes[name] for half in ("encoder", "decoder") for name in sizes},
    )
    torch.manual_seed(0)
    model = transformers.WhisperForConditionalGeneration(config)
    for name, values in model.named_parameters():
        if name.endswith("bias"):
            torch.nn.init.normal_(values, std=0.1)
    model.half().float()  # as Whisper was published
    model.generation_config.is_multilingual = True
    model.generation_config._from_model_config = False
    for part in (model, tokeniser, transformers.WhisperFeatureExtractor()):
        part.save_pretrained(folder)
    return folder


@pytest.fixture(scope="module")
def speech():
    return core.read_corpus(DEMO)


def test_steps_agree_with_transformers_with_audio_and_without(random_whisper, speech):
    import torch

    network = WhisperNetwork(random_whisper)
    samples = core.read_audio(speech.utterances[0].audio)
    encoded = network.encode(samples)
    steps = network.listen(samples, language="de", internal_lm=True)
    steps.start()
    steps.advance(np.array([0, 0, 0]), np.array([5, 6, 7]))
    step = steps.advance(np.array([2, 0]), np.array([8, 9]))

    names = ["startoftranscript", "de", "transcribe", "notimestamps"]
    prompt = [network.ids[f"<|{name}|>"] for name in names]
    tokens = torch.tensor([[*prompt, 7, 8], [*prompt, 5, 9]])
    for audio, costs in [(encoded, step.costs), (torch.zeros(1, 16), step.internal_costs)]:
        with torch.inference_mode():
            outputs = (audio.expand(2, -1, -1),)
            logits = network.model(encoder_outputs=outputs, decoder_input_ids=tokens).logits
        expected = -logits[:, -1, : network.end + 1].log_softmax(-1)
        assert costs == pytest.approx(expected.numpy(), abs=1e-4)


def test_a_network_that_never_ends_still_gives_sound_lattices(random_whisper, speech, tmp_path):
    core.write_lines(tmp_path / "prose.txt", ["Some prose, as people write it."])
    recogniser = decoder.WhisperRecogniser(
        random_whisper, text=tmp_path / "prose.txt", hot_words=["Zoë"]
    )
    two = core.Corpus(speech.utterances[3:5])
    lattices.write(tmp_path / "one.lat", recogniser.decode(two, jobs=1))
    lattices.write(tmp_path / "two.lat", pickle.loads(pickle.dumps(recogniser)).decode(two, jobs=2))
    assert (tmp_path / "one.lat").read_bytes() == (tmp_path / "two.lat").read_bytes()
    for lattice, utterance in zip(lattices.read(tmp_path / "one.lat"), two, strict=True):
        seconds = len(core.read_audio(utterance.audio)) / 16000
        assert lattice.frames * lattice.frame_shift == pytest.approx(seconds, abs=0.021)
    assert any(lattice.best_path().words for lattice in lattices.read(tmp_path / "one.lat"))


def test_transcripts_have_written_forms_inside_their_punctuation(random_whisper):
    recogniser = decoder.WhisperRecogniser(random_whisper, hot_words=["3M = three em"])

    def text(heard):
        words = [lattices.TimedWord(word, 0.0, 0.1, 1.0) for word in heard.split()]
        rewritten = recogniser._transcription_plan.sounds_like(words)
        return recogniser._frame_decoder.transcript_type("talk", rewritten, 1.0).text

    assert text('At "Three Em," we and three em.') == 'At "3M," we and 3M.'
    assert text("我 们\u3002 你 好 OK") == "我们\u3002你好 OK"


@pytest.mark.parametrize(
    ("entry", "spellings"),
    [
        ("\u201cO\u2019Neil\u201d", {" O'Neil"}),
        ("Acme Inc.", {" Acme Inc", " Acme Inc."}),
        ("EMEA", {" EMEA", " Emea", " emea"}),
        ("...", set()),
    ],
)
def test_a_hot_word_is_spelled_as_whisper_would(entry, spellings):
    assert _spellings(entry) == spellings


def test_models_that_were_meant_for_other_work(random_whisper, recwarn):
    words = lm.train_ngram(lm.Text.of(["some prose"]), 2)
    tuned = words.with_settings(lm_scale=0.8, word_penalty=-2)

    def plan(**models):
        recwarn.clear()
        return decoder.WhisperRecogniser(random_whisper, **models)._transcription_plan

    assert plan(lm=tuned).scales == plan(lm=words).scales
    with pytest.warns(core.InputWarning, match="0.8 is for rescoring"):
        plan(lm=tuned)
    with pytest.warns(core.InputWarning, match="apt to drop words"):
        plan(rescore_lm=words)
    assert plan(lm=words, rescore_lm=tuned).final_lm.settings == tuned.settings
    assert not [each for each in recwarn if each.category is core.InputWarning]
    with pytest.raises(core.InputError, match="over a network's tokens"):
        plan(lm=lm.train_ngram(lm.Text.of(["\u2581the \u2581c at"]), 2))


def test_an_unknown_language_is_refused(random_whisper):
    assert WhisperNetwork(random_whisper).language_code("German") == "de"
    with pytest.raises(core.InputError, match='no language "fr"; it has de en'):
        decoder.WhisperRecogniser(random_whisper, language="fr")


@pytest.fixture(scope="module")
def tiny():
    pytest.importorskip("torch", reason="needs the extra neural")
    return decoder.WhisperRecogniser(TINY)


@pytest.mark.slow
def test_a_long_recording_keeps_its_words_and_their_times(tiny, speech):
    pause = np.zeros(8000, np.float32)
    clips = [np.concatenate([core.read_audio(each.audio), pause]) for each in speech]
    whole = tiny.transcribe(np.concatenate(clips))
    said = [word for each in speech for word in each.words]
    errors = eval.score({"u": said}, {"u": whole.text.split()}, normalise=True)
    assert whole.duration > 45
    assert errors.wer < 8
    joins = np.cumsum([len(clip) / 16000 for clip in clips]) - 0.25
    middles = [word.start + word.duration / 2 for word in whole.words]
    counts = np.bincount(np.searchsorted(joins, middles))
    assert counts == pytest.approx([len(each.words) for each in speech], abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("language", [None, "en"])
def test_silence_noise_and_music_give_no_words(language):
    recogniser = decoder.WhisperRecogniser(TINY, language=language)
    random = np.random.default_rng(1)
    seconds = np.arange(8000) / 16000
    pitches = 262 * 2 ** (random.choice([0, 2, 4, 7, 9], 20) / 12)
    notes = [np.exp(-6 * seconds) * np.sin(2 * np.pi * pitch * seconds) for pitch in pitches]
    noise = random.normal(0, 0.05, 160_000)
    waves = noise * (1.1 + np.sin(np.arange(160_000) / 5000))
    for sound in (np.zeros(32000), noise, waves, 0.3 * np.concatenate(notes)):
        assert recogniser.transcribe(sound.astype(np.float32)).text == ""


def test_the_commands_take_whisper_and_refuse_what_it_cannot_use(
    random_whisper, speech, tmp_path, run
):
    talk, prose = speech.utterances[3].audio, tmp_path / "prose.txt"
    core.write_lines(prose, ["Some prose."])
    whisper = ("--model", random_whisper)
    done = run("transcribe", talk, *whisper, "--text", prose, prose, "-o", tmp_path / "talk.srt")
    assert done.status == 0, done.err
    assert " --> " in (tmp_path / "talk.srt").read_text()
    assert len(list((tmp_path / "cache/text-models").iterdir())) == 1
    for options, message in [
        ((*whisper, "--beam", 3), "--beam cannot be used with Whisper"),
        ((*whisper, "--text", prose, "--lm", decoder.bundled("bigram")), "not both"),
        ((*whisper, "--text", prose, "--hyp", prose), "is also an input"),
    ]:
        refused = run("decode", talk, *options)
        assert refused.status == 2
        assert message in refused.err
