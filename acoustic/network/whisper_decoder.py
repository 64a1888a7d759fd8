"""Whisper's decoder as a step function: tokens in, the next token's costs and the attention out.

The loop is ours because `generate` of transformers copies the audio's keys and values for every
hypothesis, and hides the attention. Here all hypotheses share them, so a step costs little more
than reading the decoder's weights once.

The same step also runs the decoder on no audio at all. That estimates Whisper's internal language
model, which the search discounts when it has a better one.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32, I64
from ...core.extras import require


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


class _Layer:
    """One layer of the decoder, with its linear maps made ready for a few rows at a time."""

    def __init__(self, module: Any, alignment_heads: list[int]) -> None:
        self.module = module
        self.alignment_heads = alignment_heads
        past = module.self_attn
        audio = module.encoder_attn
        self.past_queries = _for_few_rows(past.q_proj)
        self.past_keys = _for_few_rows(past.k_proj)
        self.past_values = _for_few_rows(past.v_proj)
        self.from_past = _for_few_rows(past.out_proj)
        self.audio_queries = _for_few_rows(audio.q_proj)
        self.from_audio = _for_few_rows(audio.out_proj)
        self.widen = _for_few_rows(module.fc1)
        self.narrow = _for_few_rows(module.fc2)
        self.from_silence = audio.out_proj(audio.v_proj.bias)
        """What cross-attention makes of one frame of zeros, which is the same for every query."""


class DecoderWeights:
    """What the decoding of all windows shares.

    Args:
        model: The network, as transformers loaded it.
        ids: The id of each token.
        languages: The id of each language's token, by its code.
    """

    def __init__(self, model: Any, ids: Mapping[str, int], languages: Mapping[str, int]) -> None:
        self.module = model.model.decoder
        self.device = model.device
        self.heads: int = model.config.decoder_attention_heads
        self.ids = ids
        self.languages = languages
        self.end = ids["<|endoftext|>"]
        suppressed = model.generation_config.suppress_tokens or ()
        self.suppressed = [id for id in suppressed if id < self.end]
        alignment_heads = _alignment_heads(model)
        self.layers = [
            _Layer(layer, alignment_heads.get(number, []))
            for number, layer in enumerate(self.module.layers)
        ]
        self.logits = _for_few_rows(model.proj_out)


class WhisperDecoder:
    """The decoder at work on one window, for a set of hypotheses that grow by a token a step.

    Args:
        weights: The checkpoint's decoder.
        encoded: The encoder's output for the window.
        frames: How many of the encoder's frames hold audio, and not padding.
        language: A code among the checkpoint's languages, or None to detect it.
        internal_lm: Whether each step should also give the costs without the audio.
    """

    def __init__(
        self,
        weights: DecoderWeights,
        encoded: Any,
        frames: int,
        language: str | None,
        internal_lm: bool,
    ) -> None:
        self._torch = torch = require("torch", "neural")
        self._weights = weights
        self._frames = frames
        self._copies = 2 if internal_lm else 1  # of each hypothesis: with audio, and without
        self._length = 0
        self._past: dict[_Layer, tuple[Any, Any]] = {}
        with torch.inference_mode():
            self._audio = {layer: self._audio_of(layer, encoded) for layer in weights.layers}
            hidden, _ = self._feed([weights.ids["<|startoftranscript|>"]])
            probabilities = weights.logits(hidden)[0].float().softmax(-1).cpu().numpy()
        no_speech = weights.ids.get("<|nospeech|>") or weights.ids["<|nocaptions|>"]
        self.no_speech = float(probabilities[no_speech])
        """Whisper's probability that the window holds no speech."""
        if language is None and weights.languages:
            ids = weights.languages
            language = max(ids, key=lambda code: probabilities[ids[code]])
        self.language = language

    def start(self) -> Step:
        """The costs of the first token, for one empty hypothesis."""
        weights = self._weights
        with self._torch.inference_mode():
            if weights.languages and self.language:
                self._feed([weights.languages[self.language]])
                self._feed([weights.ids["<|transcribe|>"]])
            return self._step([weights.ids["<|notimestamps|>"]])

    def advance(self, parents: I64, tokens: I64) -> Step:
        """Extend hypothesis `parents[i]` of the last step by `tokens[i]`, and drop all others."""
        with self._torch.inference_mode():
            rows = self._torch.as_tensor(parents, device=self._weights.device)
            self._past = {
                layer: (keys.index_select(1, rows), values.index_select(1, rows))
                for layer, (keys, values) in self._past.items()
            }
            return self._step(tokens.tolist())

    def _step(self, tokens: list[int]) -> Step:
        hidden, attention = self._feed(tokens)
        logits = self._weights.logits(hidden)[:, : self._weights.end + 1].float()
        logits[:, self._weights.suppressed] = -np.inf
        costs = logits.log_softmax(-1).neg_().cpu().numpy()
        internal_costs = costs[len(tokens) :] if self._copies == 2 else None
        return Step(costs[: len(tokens)], internal_costs, attention.float().cpu().numpy())

    def _feed(self, tokens: list[int]) -> tuple[Any, Any]:
        """Run the layers on one more token of each hypothesis.

        Returns the last hidden states, those with audio first, and the alignment heads' attention.
        """
        decoder = self._weights.module
        position = decoder.embed_positions.weight[self._length]
        embedded = decoder.embed_tokens.weight[tokens] + position
        hidden = embedded.repeat(self._copies, 1, 1)
        self._length += 1
        alignments = []
        for layer in self._weights.layers:
            module = layer.module
            hidden += self._attend_to_past(layer, module.self_attn_layer_norm(hidden))
            with_audio = module.encoder_attn_layer_norm(hidden[0])
            heard, attention = self._attend_to_audio(layer, with_audio)
            hidden[0] += heard
            hidden[1:] += layer.from_silence
            wide = layer.widen(module.final_layer_norm(hidden))
            hidden += layer.narrow(module.activation_fn(wide))
            if layer.alignment_heads:
                alignments.append(attention[layer.alignment_heads, :, : self._frames])
        return decoder.layer_norm(hidden).flatten(0, 1), self._torch.cat(alignments).transpose(0, 1)

    def _attend_to_past(self, layer: _Layer, hidden: Any) -> Any:
        torch = self._torch
        heads = self._weights.heads
        shape = (*hidden.shape[:2], heads, 1, -1)  # copies, hypotheses, heads, tokens, size
        queries = layer.past_queries(hidden).view(shape) * layer.module.self_attn.scaling
        keys = layer.past_keys(hidden).view(shape)
        values = layer.past_values(hidden).view(shape)
        if layer in self._past:
            past_keys, past_values = self._past[layer]
            keys = torch.cat([past_keys, keys], dim=3)
            values = torch.cat([past_values, values], dim=3)
        self._past[layer] = (keys, values)
        weights = (queries @ keys.transpose(3, 4)).softmax(-1)
        return layer.from_past((weights @ values).view(hidden.shape))

    def _attend_to_audio(self, layer: _Layer, hidden: Any) -> tuple[Any, Any]:
        audio = self._audio[layer]
        queries = self._by_head(layer.audio_queries(hidden) * layer.module.encoder_attn.scaling)
        weights = (queries @ audio.keys).softmax(-1)
        heard = (weights @ audio.values).transpose(0, 1).reshape(hidden.shape)
        return layer.from_audio(heard), weights

    def _audio_of(self, layer: _Layer, encoded: Any) -> _Audio:
        attention = layer.module.encoder_attn
        keys = attention.k_proj.weight @ encoded.T  # Whisper's keys have no bias
        values = self._by_head(attention.v_proj(encoded)).contiguous()
        return _Audio(keys.view(self._weights.heads, -1, len(encoded)), values)

    def _by_head(self, rows: Any) -> Any:
        """(rows, size) as (heads, rows, size of a head)."""
        return rows.view(len(rows), self._weights.heads, -1).transpose(0, 1)


def _for_few_rows(linear: Any) -> Callable[[Any], Any]:
    """A linear layer in the form that is fastest for a beam's few rows.

    Their time is that of reading the weights. On an x86 processor torch can keep those packed in
    float16, in which Whisper was published, and still compute in float32.
    """
    torch = require("torch", "neural")
    is_on_x86 = linear.weight.is_cpu and torch.backends.quantized.engine in ("x86", "fbgemm")
    if not is_on_x86 or linear.weight.dtype != torch.float32:
        return linear.forward  # type: ignore[no-any-return]
    packed = torch.ops.quantized.linear_prepack_fp16(linear.weight, linear.bias)
    return lambda rows: torch.ops.quantized.linear_dynamic_fp16(rows, packed)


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
