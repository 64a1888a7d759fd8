"""A pretrained CTC network, such as wav2vec 2.0: from samples to each frame's scores for tokens.

Attention takes time and memory with the square of the length, so audio is cut into overlapping
windows, and only the middle of each window's output is kept. That needs the exact frame rate, which
a configuration does not always give, so it is measured on a little silence.
"""

from bisect import bisect_left
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import F32
from ...core.errors import InputError, StrPath, counted, some, warn
from ...core.extras import require
from ...core.pretrained import (
    first_line,
    lasting_name,
    on_device,
    pretrained,
    quiet_transformers,
    tokeniser_settings,
)

_KIND = "a CTC network"
_SHORTEST_SECONDS = 0.2  # shorter audio is padded, since convolutions need some
_QUICK_PROBE_SECONDS = 0.32
_PROBE_SECONDS = 0.96  # a whole number of any usual frame


class WindowSeconds(NamedTuple):
    """The audio for which a window gives new frames, and its context on each side."""

    step: float
    before: float
    after: float


_OFFLINE = WindowSeconds(step=34.0, before=3.0, after=3.0)
_LIVE = WindowSeconds(step=2.0, before=5.0, after=1.0)


class CtcNetwork:
    """A network of transformers with its feature extractor and the names of its tokens."""

    shipped_once = True

    def __init__(
        self,
        name: StrPath,
        device: str | None = None,
        language: str | None = None,
        *,
        language_is_optional: bool = False,
    ) -> None:
        """`language` chooses the adapter and the tokens of a multilingual network, such as MMS.

        Any other network refuses a language, unless `language_is_optional`.
        """
        network = pretrained("AutoModelForCTC", name, _KIND)
        self._features = pretrained("AutoFeatureExtractor", name, _KIND)
        tokeniser = pretrained("AutoTokenizer", name, _KIND)
        if language_is_optional and not _languages(tokeniser):
            language = None
        self._arguments = lasting_name(name), device, language
        self.blank: int | None = network.config.pad_token_id
        if language is not None:
            _switch_language(network, tokeniser, language, name)
            self.blank = tokeniser.pad_token_id
        elif len(_languages(tokeniser)) > 1:
            choice = _choice_of(_languages(tokeniser))
            warn(f'{name}: using the language "{tokeniser.target_lang}"; {choice}')
        self._network = on_device(network, device)
        self.tokens = _token_names(tokeniser, network.config.vocab_size, name)
        self.rate: int = self._features.sampling_rate
        self.hop = self._measured_hop()
        """Samples from one frame to the next."""

    def __reduce__(self) -> tuple[Any, ...]:
        return CtcNetwork, self._arguments

    def scores(self, blocks: Iterable[F32]) -> F32:
        """Logits of [frame, token] for audio of any length."""
        windows = Windows(self, _OFFLINE)
        return np.concatenate([*map(windows.accept, blocks), windows.rest()])

    def live(self) -> "Windows":
        """Short windows, for audio that is still being recorded."""
        return Windows(self, _LIVE)

    def window(self, samples: F32) -> F32:
        """The logits of one forward pass.

        A network is unsure of digital silence, in which a search would then find words. So that
        gets equal scores for all tokens, which count as the blank.
        """
        padding = max(int(_SHORTEST_SECONDS * self.rate) - len(samples), 0)
        padded = np.pad(samples, (0, padding))
        inputs = self._features(padded, sampling_rate=self.rate, return_tensors="pt")
        with require("torch", "neural").inference_mode():
            logits = self._network(**inputs.to(self._network.device, self._network.dtype)).logits[0]
        scores = np.asarray(logits.float().cpu().numpy(), np.float32)
        is_silent = (samples == samples[:1]).all()
        return np.zeros_like(scores) if is_silent else scores

    def _measured_hop(self) -> int:
        """The hop, by the cheapest measurement that settles it."""
        shortest = int(_SHORTEST_SECONDS * self.rate)

        @cache
        def frame_count(samples: int) -> int:
            return len(self.window(np.zeros(samples, np.float32)))

        def added_frames(samples: int) -> int:
            return frame_count(shortest + samples) - frame_count(shortest)

        # The configuration leaves out adapter layers, or counts in frames of features.
        claimed = getattr(self._network.config, "inputs_to_logits_ratio", None)
        quick = round(_QUICK_PROBE_SECONDS * self.rate)
        if claimed and claimed * added_frames(quick) == quick:
            return int(claimed)

        probe = round(_PROBE_SECONDS * self.rate)
        frames = added_frames(probe)
        if not frames:
            raise InputError("its output does not grow with the audio", self._arguments[0])
        if probe % frames == 0 and added_frames(8 * probe) == 8 * frames:
            return probe // frames

        # An unusual hop is the distance between the lengths at which two successive frames appear.
        lengths = range(3 * probe // frames + 1)
        return bisect_left(lengths, 2, key=added_frames) - bisect_left(lengths, 1, key=added_frames)


def _languages(tokeniser: Any) -> list[str]:
    """Those of a tokeniser that has a vocabulary for each, as MMS's has."""
    vocabularies = getattr(tokeniser, "vocab", None)
    if getattr(tokeniser, "target_lang", None) is None or not isinstance(vocabularies, dict):
        return []
    return [name for name, vocabulary in vocabularies.items() if isinstance(vocabulary, dict)]


def _choice_of(languages: list[str]) -> str:
    return f"--language chooses among {counted(len(languages), 'language')}: {some(languages, 10)}"


def _switch_language(network: Any, tokeniser: Any, language: str, name: StrPath) -> None:
    """Load that language's adapter and head, and have the tokeniser use its vocabulary."""
    languages = _languages(tokeniser)
    if not languages:
        raise InputError("--language has no effect, since this network has only one", name)
    if language not in languages:
        raise InputError(f'it has no language "{language}"; {_choice_of(languages)}', name)
    if languages == [language] and getattr(network.config, "adapter_attn_dim", None) is None:
        return
    try:
        with quiet_transformers():
            tokeniser.set_target_lang(language)
            network.load_adapter(language)
    except Exception as error:  # transformers, the hub and each weight format raise their own
        cause = f'the adapter for "{language}" cannot be loaded: {first_line(error)}'
        raise InputError(cause, name) from None


def _token_names(tokeniser: Any, count: int, name: StrPath) -> list[str]:
    """A name for each output, in the conventions that a list of tokens has by itself."""
    # A loaded tokeniser can have "|" as its delimiter though it was saved with another.
    delimiter = tokeniser_settings(name).get("word_delimiter_token")
    if not isinstance(delimiter, str):
        delimiter = getattr(tokeniser, "word_delimiter_token", None)
    renamed = {
        getattr(tokeniser, "unk_token", None): "<unk>",
        delimiter: "|",
        None: "<none>",
    }
    names = tokeniser.convert_ids_to_tokens(list(range(count)))
    return [renamed.get(token, token) for token in names]


class Windows:
    """Gives each frame's scores once, as soon as enough audio has followed it."""

    def __init__(self, network: CtcNetwork, seconds: WindowSeconds) -> None:
        self._network = network
        frames_per_second = network.rate / network.hop
        self._step = round(seconds.step * frames_per_second)
        self._before = round(seconds.before * frames_per_second)
        self._after = round(seconds.after * frames_per_second)
        self._samples = np.zeros(0, np.float32)
        self._context = 0
        """How many frames at the start of the samples were given already."""

    def accept(self, samples: F32) -> F32:
        """The scores of the frames that these further samples settle."""
        hop = self._network.hop
        self._samples = np.concatenate([self._samples, samples])
        scores = [np.zeros((0, len(self._network.tokens)), np.float32)]
        while True:
            end = self._context + self._step
            needed = (end + self._after) * hop
            if len(self._samples) < needed:
                return np.concatenate(scores)
            scores.append(self._network.window(self._samples[:needed])[self._context : end])
            self._context = min(end, self._before)
            self._samples = self._samples[(end - self._context) * hop :]

    def rest(self) -> F32:
        """The scores of all remaining frames, once the audio has ended."""
        frames = -(-len(self._samples) // self._network.hop)  # rounded up
        return self._network.window(self._samples)[self._context : frames]
