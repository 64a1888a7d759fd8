"""An acoustic model: all that turns speech into frame scores, with the lexicon that it was trained with."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import F32, I32
from ..core.errors import InputError, StrPath, counted, some, warn
from ..core.io import store
from ..core.pretrained import is_network
from .frontend import transforms
from .frontend.features import CEPSTRA, CONTEXT, splice
from .hmm.durations import Durations
from .hmm.gmm import Mixtures, expand, likeliest_gaussians
from .hmm.topology import Hmms
from .network.convolutional import Network
from .pronunciation.g2p import Speller
from .pronunciation.lexicon import GARBAGE, Lexicon

_KIND, _VERSION = "acoustic model", 1
_FILE, SPELLER_FILE = "acoustic.model", "speller.model"
_TAG = re.compile(
    r"<.*>|\[.*\]|![A-Za-z_]+|#\d+"
)  # markers and fillers, which are not said as they are spelled


@dataclass(frozen=True, eq=False)
class AcousticModel:
    lexicon: Lexicon
    hmms: Hmms
    projection: F32
    """From spliced cepstra to features: deltas, or LDA and MLLT."""
    mixtures: Mixtures
    """The densities for any speaker."""
    adapted: Mixtures | None = None
    """The densities for features that fMLLR has fitted to them, if the model had speaker-adaptive training."""
    network: Network | None = None
    """If there is one, it gives the frame costs, and the Gaussians only align and adapt."""
    durations: Durations | None = None
    """If there are any, lattices carry their cost, which a stack of language models can weigh."""
    folder: Path | None = None
    """Where it was loaded from."""

    shipped_once = True

    @property
    def lm_scale(self) -> float:
        """What such a model usually needs. `relattice tune` finds the best for given speech and a given LM."""
        return 9.0 if self.network else 15.0 if self.hmms.tying.shape[2] > 1 else 8.0

    @property
    def reach(self) -> int:
        """How many frames on each side a frame's costs depend on."""
        return CONTEXT + (self.network.reach if self.network else 0)

    def lexicon_with(
        self, lexicon: Lexicon | StrPath | None = None, covering: Iterable[str] = ()
    ) -> Lexicon:
        """The model's lexicon, or one given in its place, with guesses for the words of `covering` that it lacks."""
        if lexicon is None:
            known = self.lexicon
        elif isinstance(lexicon, Lexicon):
            known = lexicon.with_phones(self.lexicon.phones)
        else:
            with store.checking(lexicon):
                known = Lexicon.read(lexicon).with_phones(self.lexicon.phones)
        missing = [
            word
            for word in dict.fromkeys(covering)
            if not known.entries(word) and not _TAG.fullmatch(word)
        ]
        guesses = self.speller.pronounce(missing) if missing else {}
        entries = [(word, phones) for word, said in guesses.items() for phones in said if phones]
        if not entries:
            return known
        names = some(f"{word} ({' '.join(phones)})" for word, phones in entries)
        warn(
            f"no pronunciation for {counted(len(entries), 'word')}, so guessed from the spelling: {names}"
        )
        return known.extended(entries)

    @cached_property
    def speller(self) -> Speller:
        """Spelling-to-sound: the one stored beside the model, or else one trained now on its lexicon."""
        if self.folder and (stored := _find(self.folder, SPELLER_FILE)):
            return Speller.load(stored)
        return Speller.train(self.lexicon)

    def features(self, cepstra: F32) -> F32:
        """From cepstra less their speaker's mean."""
        return splice(cepstra) @ self.projection

    def frame_costs(
        self, cepstra: F32, transform: F32 | None = None, start: int = 0, end: int | None = None
    ) -> F32:
        """The cost of [frame, density], from cepstra less their speaker's mean, and the speaker's transform if any.

        With `start` and `end` it gives only those frames, for which the rest are context.
        """
        end = len(cepstra) if end is None else end
        first = max(0, start - self.reach)
        features = transforms.adapt(self.features(cepstra[first : end + self.reach]), transform)
        return (self.network or self.densities(transform)).costs(features)[
            start - first : end - first
        ]

    def densities(self, transform: F32 | None) -> Mixtures:
        """The mixtures that suit features with this transform, or without one."""
        return self.mixtures if transform is None or self.adapted is None else self.adapted

    def speaker_transform(
        self, aligned: Iterable[tuple[F32, I32]], start: F32 | None = None
    ) -> F32:
        """fMLLR from one speaker's cepstra and their labels, which `start` was an earlier estimate of."""
        mixtures = self.adapted or self.mixtures

        def sums(cepstra: F32, labels: I32) -> transforms.TransformSums:
            speech = np.unravel_index(labels, self.hmms.label_shape)[0] > GARBAGE
            features = self.features(cepstra)[speech]
            frames = expand(transforms.adapt(features, start))
            gaussians = likeliest_gaussians(
                mixtures.linear, frames, self.hmms.densities_of(labels[speech])
            )
            return transforms.fmllr_sums(features, gaussians, mixtures)

        return transforms.solve(
            reduce(transforms.TransformSums.plus, (sums(*pair) for pair in aligned), self._prior)
        )

    @cached_property
    def _prior(self) -> transforms.TransformSums:
        return transforms.fmllr_prior(self.adapted or self.mixtures)

    def save(self, folder: StrPath, *, compact: bool = False) -> None:
        """`compact` compresses the file, and rounds the Gaussians and the network to two significant digits."""
        densities = {
            "mixtures": self.mixtures.content(),
            "adapted": self.adapted and (self.adapted is self.mixtures or self.adapted.content()),
            "network": self.network and self.network.content(),
            "durations": self.durations and self.durations.content(),
        }
        content = {
            "lexicon": self.lexicon.content(),
            "hmms": self.hmms.content(),
            "projection": self.projection,
        }
        names = Path(folder, _FILE), Path(folder, f"{_FILE}.xz")
        store.save(
            names[compact],
            _KIND,
            _VERSION,
            content | (_rounded(densities) if compact else densities),
        )
        names[not compact].unlink(missing_ok=True)

    @classmethod
    def load(cls, folder: StrPath) -> "AcousticModel":
        if is_network(folder):
            raise InputError(
                "this is a pretrained network and no model of HMMs; `CtcRecogniser` takes those",
                folder,
            )
        path = _find(folder, _FILE) or Path(folder)
        if path.is_dir():
            raise InputError(
                f"no {_FILE} is in this folder; `relattice am train` makes one", folder
            )
        _, content = store.load(path, _KIND, _VERSION)
        with store.checking(path):
            mixtures, adapted = Mixtures.from_content(content["mixtures"]), content["adapted"]
            model = cls(
                Lexicon.from_content(content["lexicon"]),
                Hmms.from_content(content["hmms"]),
                content["projection"].astype(np.float32),
                mixtures,
                mixtures if adapted is True else adapted and Mixtures.from_content(adapted),
                durations=Durations.from_content(content["durations"])
                if content.get("durations")
                else None,
                folder=path.parent,
            )
            model._check()
            if content.get("network"):
                network = Network.from_content(
                    content["network"], model.projection.shape[1], model.hmms.densities
                )
                model = replace(model, network=network)
        return model

    def _check(self) -> None:
        for mixtures in (self.mixtures, self.adapted or self.mixtures):
            if not (
                len(self.lexicon.phones) == len(self.hmms.tying)
                and len(mixtures) == self.hmms.densities
                and self.projection.shape == ((2 * CONTEXT + 1) * CEPSTRA, mixtures.means.shape[1])
                and np.isfinite(self.projection).all()
            ):
                raise ValueError("the parts of the acoustic model do not fit together")


def _find(folder: StrPath, name: str) -> Path | None:
    return next(
        (path for path in (Path(folder, name), Path(folder, f"{name}.xz")) if path.is_file()), None
    )


def _rounded(value: Any) -> Any:
    """Matrices as half floats with six bits after the point, which compress well."""
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if not isinstance(value, np.ndarray) or value.ndim < 2:
        return value
    return ((value.astype(np.float16).view(np.uint16) + 8) & 0xFFF0).view(np.float16)
