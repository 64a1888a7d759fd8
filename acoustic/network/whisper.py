"""Whisper as a step function: tokens in, the next token's costs and the attention out.

The network and its weights are those of transformers. Only the decoder's loop is ours, because
`generate` copies the audio's keys and values for every hypothesis, and hides the attention. Here
all hypotheses share them, so a step costs little more than reading the decoder's weights once.

The same step also runs the decoder on no audio at all. That estimates Whisper's internal language
model, which the search discounts when it has a better one.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32, I64
from ...core.errors import InputError, StrPath
from ...core.extras import require
from ...core.pretrained import on_device, pretrained

_KIND = "a Whisper network"
_PROMPT_TOKENS = 4
_MULTILINGUAL_TOKENS = 51865
_LANGUAGE_TOKEN = re.compile(r"<\|[a-z]{2,3}\|>")
_FEATURES_PER_FRAME = 2  # the stride of the encoder's convolutions


class Step(NamedTuple):
    """What an attention decoder says of each hypothesis."""

    costs: F32
    """The negative log probability of every token: (hypotheses, tokens)."""
    internal_costs: F32 | None
    """The same without the audio, if it was asked for."""
    attention: F32
    """Where the next token is heard: (hypotheses, heads, frames)."""


class _Audio(NamedTuple):
    """What one layer's cross-attention reads."""

    keys: Any
    values: Any
    silence: Any
    """Its output for one frame of zeros, which is the same for every query."""


class WhisperNetwork:
    """A checkpoint of Whisper, with its tokeniser."""

    def __init__(self, name: StrPath, device: str | None = None) -> None:
        self.name = name
        self.device = device
        model = on_device(pretrained("AutoModelForSpeechSeq2Seq", name, _KIND), device)
        self.model = model.requires_grad_(False)
        if model.config.model_type != "whisper":
            raise InputError(f"is a {model.config.model_type} network, and not Whisper", name)
        self.tokeniser = pretrained("AutoTokenizer", name, _KIND)
        self._extractor = pretrained("AutoFeatureExtractor", name, _KIND)
        self.rate: int = self._extractor.sampling_rate
        self.frame_shift: float = _FEATURES_PER_FRAME * self._extractor.hop_length / self.rate
        self.window_seconds: float = self._extractor.n_samples / self.rate
        self.most_tokens: int = model.config.max_target_positions - _PROMPT_TOKENS
        self.ids: dict[str, int] = self.tokeniser.get_vocab()
        self.end = self.ids["<|endoftext|>"]
        """The tokens before it are text, and those after it are commands and timestamps."""
        generation = model.generation_config
        is_multilingual = getattr(generation, "is_multilingual", False)
        self.languages: dict[str, int] = {
            token[2:-2]: id for token, id in self.ids.items() if _LANGUAGE_TOKEN.fullmatch(token)
        }
        if model.config.vocab_size < _MULTILINGUAL_TOKENS and not is_multilingual:
            self.languages = {}  # an English checkpoint has the tokens, but never saw them
        self.suppressed = [id for id in generation.suppress_tokens or () if id < self.end]
        self.alignment_heads = _alignment_heads(model)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.device)

    @cached_property
    def tokens(self) -> list[str]:
        """The text tokens as the tokeniser spells them, with one character for each byte."""
        return list(self.tokeniser.convert_ids_to_tokens(list(range(self.end))))

    def language_code(self, language: str | None) -> str | None:
        """The code of a language given as "de", "de-AT" or "German". None stays None."""
        if language is None:
            return None
        codes = import_module("transformers.models.whisper.tokenization_whisper").TO_LANGUAGE_CODE
        name = language.strip().lower()
        code: str = codes.get(name) or re.split("[-_]", name)[0]
        known = sorted(self.languages) or ["en"]
        if code not in known:
            raise InputError(f'has no language "{language}"; it has {" ".join(known)}', self.name)
        return code

    def tokenise(self, texts: Sequence[str]) -> list[list[int]]:
        """The tokens of each text. One that spells a command, such as <|en|>, stays text."""
        backend = self.tokeniser.backend_tokenizer
        backend.encode_special_tokens = True
        encodings = backend.encode_batch_fast(list(texts), add_special_tokens=False)
        return [encoding.ids for encoding in encodings]

    def encode(self, samples: F32) -> Any:
        """The encoder's output for at most one window of audio, which is padded with silence."""
        torch = require("torch", "neural")
        features = self._extractor(samples, sampling_rate=self.rate, return_tensors="pt")
        inputs = features.input_features.to(self.model.device, self.model.dtype)
        with torch.inference_mode():
            return self.model.model.encoder(inputs).last_hidden_state[0]


class WhisperDecoder:
    """The decoder at work on one window, for a set of hypotheses that grow by a token a step.

    Args:
        network: The checkpoint.
        encoded: What `network.encode` gave for the window.
        frames: How many of the encoder's frames hold audio, and not padding.
        language: A code among `network.languages`, or None to detect it.
        internal_lm: Whether each step should also give the costs without the audio.
    """

    def __init__(
        self,
        network: WhisperNetwork,
        encoded: Any,
        frames: int,
        language: str | None,
        internal_lm: bool,
    ) -> None:
        self._torch = torch = require("torch", "neural")
        self._network = network
        self._decoder = network.model.model.decoder
        self._heads = network.model.config.decoder_attention_heads
        self._frames = frames
        self._copies = 2 if internal_lm else 1  # of each hypothesis: with audio, and without
        self._length = 0
        self._past: dict[int, tuple[Any, Any]] = {}
        self.end = network.end
        with torch.inference_mode():
            layers = self._decoder.layers
            self._audio = [self._audio_of(layer.encoder_attn, encoded) for layer in layers]
            hidden, _ = self._feed([network.ids["<|startoftranscript|>"]])
            probabilities = network.model.proj_out(hidden[0]).float().softmax(-1).cpu().numpy()
        no_speech = network.ids.get("<|nospeech|>") or network.ids["<|nocaptions|>"]
        self.no_speech = float(probabilities[no_speech])
        """Whisper's probability that the window holds no speech."""
        if language is None and network.languages:
            ids = network.languages
            language = max(ids, key=lambda code: probabilities[ids[code]])
        self.language = language

    def start(self) -> Step:
        """The costs of the first token, for one empty hypothesis."""
        ids = self._network.ids
        with self._torch.inference_mode():
            if self._network.languages and self.language:
                self._feed([self._network.languages[self.language]])
                self._feed([ids["<|transcribe|>"]])
            return self._step([ids["<|notimestamps|>"]])

    def advance(self, parents: I64, tokens: I64) -> Step:
        """Extend hypothesis `parents[i]` of the last step by `tokens[i]`, and drop all others."""
        with self._torch.inference_mode():
            rows = self._torch.as_tensor(parents, device=self._network.model.device)
            self._past = {
                layer: (keys[:, rows], values[:, rows])
                for layer, (keys, values) in self._past.items()
            }
            return self._step(tokens.tolist())

    def _step(self, tokens: list[int]) -> Step:
        hidden, attention = self._feed(tokens)
        weights = self._network.model.proj_out.weight[: self.end + 1]
        # With so few rows, this order of the product is up to three times faster on a CPU.
        logits = (weights @ hidden.T).T.float().contiguous()
        logits[:, self._network.suppressed] = -np.inf
        costs = logits.log_softmax(-1).neg_().cpu().numpy()
        internal_costs = costs[len(tokens) :] if self._copies == 2 else None
        return Step(costs[: len(tokens)], internal_costs, attention.float().cpu().numpy())

    def _feed(self, tokens: list[int]) -> tuple[Any, Any]:
        """Run the layers on one more token of each hypothesis.

        Returns the last hidden states, those with audio first, and the alignment heads' attention.
        """
        torch = self._torch
        decoder = self._decoder
        position = decoder.embed_positions.weight[self._length]
        embedded = decoder.embed_tokens.weight[tokens] + position
        hidden = embedded.expand(self._copies, -1, -1)
        self._length += 1
        alignments = []
        for number, layer in enumerate(decoder.layers):
            hidden = hidden + self._attend_to_past(number, layer.self_attn_layer_norm(hidden))
            with_audio = layer.encoder_attn_layer_norm(hidden[0])
            heard, attention = self._attend_to_audio(number, with_audio)
            hidden[0] += heard
            hidden[1:] += self._audio[number].silence
            hidden += layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(hidden))))
            if heads := self._network.alignment_heads.get(number):
                alignments.append(attention[heads, :, : self._frames])
        return decoder.layer_norm(hidden).flatten(0, 1), torch.cat(alignments).transpose(0, 1)

    def _attend_to_past(self, number: int, hidden: Any) -> Any:
        torch = self._torch
        attention = self._decoder.layers[number].self_attn
        shape = (*hidden.shape[:2], self._heads, 1, -1)  # copies, hypotheses, heads, tokens, size
        queries = attention.q_proj(hidden).view(shape) * attention.scaling
        keys = attention.k_proj(hidden).view(shape)
        values = attention.v_proj(hidden).view(shape)
        if number in self._past:
            past_keys, past_values = self._past[number]
            keys = torch.cat([past_keys, keys], dim=3)
            values = torch.cat([past_values, values], dim=3)
        self._past[number] = (keys, values)
        weights = (queries @ keys.transpose(3, 4)).softmax(-1)
        return attention.out_proj((weights @ values).view(hidden.shape))

    def _attend_to_audio(self, number: int, hidden: Any) -> tuple[Any, Any]:
        attention = self._decoder.layers[number].encoder_attn
        audio = self._audio[number]
        queries = self._by_head(attention.q_proj(hidden) * attention.scaling)
        weights = (queries @ audio.keys).softmax(-1)
        heard = (weights @ audio.values).transpose(0, 1).reshape(hidden.shape)
        return attention.out_proj(heard), weights

    def _audio_of(self, attention: Any, encoded: Any) -> _Audio:
        keys = self._by_head(attention.k_proj(encoded)).transpose(1, 2).contiguous()
        values = self._by_head(attention.v_proj(encoded)).contiguous()
        silence = attention.out_proj(attention.v_proj(encoded.new_zeros(encoded.shape[1])))
        return _Audio(keys, values, silence)

    def _by_head(self, rows: Any) -> Any:
        """(rows, size) as (heads, rows, size of a head)."""
        return rows.view(len(rows), self._heads, -1).transpose(0, 1)


def _alignment_heads(model: Any) -> dict[int, list[int]]:
    """For each layer, the heads whose attention follows the speech.

    A checkpoint that names none, or names those of a deeper teacher, gets its upper layers'.
    """
    layers = model.config.decoder_layers
    named = getattr(model.generation_config, "alignment_heads", None)
    if not named or any(layer >= layers for layer, _ in named):
        every_head = list(range(model.config.decoder_attention_heads))
        return dict.fromkeys(range(layers // 2, layers), every_head)
    heads: dict[int, list[int]] = {}
    for layer, head in named:
        heads.setdefault(layer, []).append(head)
    return heads
