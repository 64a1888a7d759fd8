"""A pretrained CTC network, such as wav2vec 2.0: from samples to each frame's scores for its tokens."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...core.arrays import F32
from ...core.errors import StrPath
from ...core.extras import require
from ...core.pretrained import lasting_name, on_device, pretrained

_SHORTEST = 0.2  # seconds; shorter audio is padded, since convolutions need some
_WHOLE, _LIVE = (
    (34.0, 3.0, 3.0),
    (2.0, 5.0, 1.0),
)  # seconds that a window adds, and its context before and after


class CtcNetwork:
    shipped_once = True

    def __init__(self, name: StrPath, device: str | None = None) -> None:
        self._name, self._device, kind = lasting_name(name), device, "a CTC network"
        self._network = on_device(pretrained("AutoModelForCTC", name, kind), device)
        self._features, tokeniser = (
            pretrained(each, name, kind) for each in ("AutoFeatureExtractor", "AutoTokenizer")
        )
        config, space = self._network.config, getattr(tokeniser, "word_delimiter_token", None)
        names = tokeniser.convert_ids_to_tokens(list(range(config.vocab_size)))
        self.tokens = ["|" if token == space else token or "<none>" for token in names]
        self.blank: int | None = config.pad_token_id
        self.rate: int = self._features.sampling_rate
        self.hop: int = getattr(config, "inputs_to_logits_ratio", None) or self._measured_hop()
        """Samples from one frame to the next."""

    def __reduce__(self) -> tuple[Any, ...]:
        return CtcNetwork, (self._name, self._device)

    def scores(self, blocks: Iterable[F32]) -> F32:
        """Logits of [frame, token] for audio of any length, which is heard in overlapping windows."""
        windows = Windows(self, _WHOLE)
        return np.concatenate([*map(windows.accept, blocks), windows.rest()])

    def live(self) -> "Windows":
        return Windows(self, _LIVE)

    def window(self, samples: F32) -> F32:
        padded = np.pad(samples, (0, max(int(_SHORTEST * self.rate) - len(samples), 0)))
        inputs = self._features(padded, sampling_rate=self.rate, return_tensors="pt")
        with require("torch", "neural").inference_mode():
            logits = self._network(**inputs.to(self._network.device, self._network.dtype)).logits[0]
        return np.asarray(logits.float().cpu().numpy(), np.float32)

    def _measured_hop(self) -> int:
        unit = round(0.96 * self.rate)  # a whole number of any usual frame
        short, long = (len(self.window(np.zeros(size * unit, np.float32))) for size in (1, 2))
        return round(unit / (long - short))


class Windows:
    """Gives each frame's scores once, as soon as enough audio has followed it."""

    def __init__(self, network: CtcNetwork, seconds: tuple[float, float, float]) -> None:
        self._network, self._samples, self._done = network, np.zeros(0, np.float32), 0
        self._step, self._before, self._after = (
            round(each * network.rate / network.hop) for each in seconds
        )

    def accept(self, samples: F32) -> F32:
        self._samples, hop = np.concatenate([self._samples, samples]), self._network.hop
        scores = [np.zeros((0, len(self._network.tokens)), np.float32)]
        while len(self._samples) >= ((end := self._done + self._step) + self._after) * hop:
            scores.append(
                self._network.window(self._samples[: (end + self._after) * hop])[self._done : end]
            )
            self._done = min(end, self._before)
            self._samples = self._samples[(end - self._done) * hop :]
        return np.concatenate(scores)

    def rest(self) -> F32:
        return self._network.window(self._samples)[
            self._done : -(-len(self._samples) // self._network.hop)
        ]
