"""A checkpoint of Whisper: its tokens, its languages and its encoder.

The network and its weights are those of transformers. The encoder takes one window of 30 s, and
costs the same however little of that is speech. `whisper_decoder.py` runs the decoder.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

from ...core.arrays import F32
from ...core.errors import InputError, StrPath
from ...core.extras import require
from ...core.pretrained import on_device, pretrained
from .whisper_decoder import DecoderWeights, WhisperDecoder

_KIND = "a Whisper network"
_PROMPT_TOKENS = 4
_MULTILINGUAL_TOKENS = 51865
_LANGUAGE_TOKEN = re.compile(r"<\|[a-z]{2,3}\|>")
_FEATURES_PER_FRAME = 2  # the stride of the encoder's convolutions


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
        self._decoder = DecoderWeights(model, self.ids, self.languages)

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

    def listen(
        self, samples: F32, *, language: str | None, internal_lm: bool = False
    ) -> WhisperDecoder:
        """Start decoding at most one window of audio.

        Args:
            samples: The audio, at `rate`.
            language: A code among `languages`, or None to detect it.
            internal_lm: Whether each step should also give the costs without the audio.
        """
        frames = round(len(samples) / self.rate / self.frame_shift)
        return WhisperDecoder(self._decoder, self.encode(samples), frames, language, internal_lm)
