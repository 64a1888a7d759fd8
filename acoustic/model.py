"""An acoustic model: all that turns speech into frame scores, with its lexicon.

It is stored as one file in a folder, beside which its chain model and its G2P model may lie. The
G2P model is loaded only if a word needs a guess.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import F32, I32
from ..core.errors import InputError, StrPath, counted, some, warn
from ..core.io import store
from ..core.io.store import Content
from ..core.pretrained import is_network
from .chain.model import Chain
from .frontend import transforms
from .frontend.features import CEPSTRA, CONTEXT, splice
from .hmm.durations import Durations
from .hmm.gmm import Mixtures, expand, likeliest_gaussians
from .hmm.topology import Hmms
from .network.convolutional import Network
from .pronunciation.g2p import Speller
from .pronunciation.graphemes import letters_of
from .pronunciation.lexicon import GARBAGE, TAG, Lexicon
from .pronunciation.typed_words import with_typed_words

SPELLER_FILE = "speller.model"
_FILE = "acoustic.model"
_KIND = "acoustic model"
_VERSION = 1
_CHAIN_FILE = "chain.model"
_CHAIN_KIND = "chain model"
_CHAIN_VERSION = 1

_NETWORK_LM_SCALE = 9.0
_TRIPHONE_LM_SCALE = 15.0
_MONOPHONE_LM_SCALE = 8.0


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """HMMs of phones with their densities and a lexicon. `train` makes one, and `load` reads one.

    Example:
        >>> from relattice import acoustic, decoder
        >>> model = acoustic.AcousticModel.load(decoder.bundled("acoustic"))
        >>> model.lexicon.pronunciations("lattice")
        [('L', 'AE', 'T', 'AH', 'S')]
    """

    lexicon: Lexicon
    hmms: Hmms
    projection: F32
    """From spliced cepstra to features: deltas, or LDA and MLLT."""
    mixtures: Mixtures
    """The densities for any speaker."""
    adapted: Mixtures | None = None
    """The densities for features after fMLLR, if the model had speaker-adaptive training."""
    network: Network | None = None
    """If there is one, it gives the frame costs, and the Gaussians only align and adapt."""
    durations: Durations | None = None
    """If there are any, lattices carry their cost, which a stack of language models can weigh."""
    folder: Path | None = None
    """Where it was loaded from."""
    chain: Chain | None = None
    """If there is one, it decodes audio. Frame scores and alignments stay those of `hmms`."""
    graphemes: bool = False
    """Whether its phones are letters, so that every word is said as it is spelled."""

    shipped_once = True

    @property
    def lm_scale(self) -> float:
        """The LM scale that such a model usually needs. `relattice tune` finds the best."""
        if self.network:
            return _NETWORK_LM_SCALE
        has_triphones = self.hmms.tying.shape[2] > 1
        return _TRIPHONE_LM_SCALE if has_triphones else _MONOPHONE_LM_SCALE

    @property
    def reach(self) -> int:
        """How many frames on each side a frame's costs depend on."""
        return CONTEXT + (self.network.reach if self.network else 0)

    def lexicon_with(
        self, lexicon: Lexicon | StrPath | None = None, covering: Iterable[str] = ()
    ) -> Lexicon:
        """A lexicon in the model's phones, with guesses for missing words.

        Args:
            lexicon: A lexicon or its file. By default, the model's own.
            covering: Words that should have a pronunciation. One with punctuation or digits is said
                as the words that it stands for. Others that lack one get a guess from their
                spelling, and are named in a warning. A model of graphemes just spells them.
        """
        if lexicon is None:
            known = self.lexicon
        elif isinstance(lexicon, Lexicon):
            known = lexicon.with_phones(self.lexicon.phones)
        else:
            with store.checking(lexicon):
                known = Lexicon.read(lexicon).with_phones(self.lexicon.phones)
        words = list(covering)
        _, counts = known._entry_ranges(words)
        lacking = dict.fromkeys(words[place] for place in np.flatnonzero(counts == 0).tolist())
        missing = [word for word in lacking if not TAG.fullmatch(word)]
        if self.graphemes:
            alphabet = set(self.lexicon.phones)
            spelled = [(word, letters_of(word)) for word in missing]
            sayable = [each for each in spelled if each[1] and alphabet.issuperset(each[1])]
            return known.extended(sayable) if sayable else known
        known = with_typed_words(known, missing)
        missing = [word for word in missing if not known.entries(word)]
        guesses = self.speller.pronounce(missing) if missing else {}
        entries = [(word, phones) for word, ways in guesses.items() for phones in ways if phones]
        if not entries:
            return known
        count = counted(len(entries), "word")
        names = some(f"{word} ({' '.join(phones)})" for word, phones in entries)
        warn(f"no pronunciation for {count}, so guessed from the spelling: {names}")
        return known.extended(entries)

    @cached_property
    def speller(self) -> Speller:
        """The G2P model that is stored beside it, or else one trained on its lexicon."""
        stored = _find(self.folder, SPELLER_FILE) if self.folder else None
        return Speller.load(stored) if stored else Speller.train(self.lexicon)

    def features(self, cepstra: F32) -> F32:
        """What the densities see of `cepstra` less their speaker's mean, a row for each frame."""
        return splice(cepstra) @ self.projection

    def frame_costs(
        self, cepstra: F32, transform: F32 | None = None, start: int = 0, end: int | None = None
    ) -> F32:
        """Score frames against all densities.

        Args:
            cepstra: Rows from `mfcc`, less their speaker's mean.
            transform: The speaker's transform, if any.
            start: The first frame to score. Those before it serve as context.
            end: The frame to stop before, likewise. By default it goes to the last.

        Returns:
            The negative log likelihood of [frame, density].
        """
        end = len(cepstra) if end is None else end
        first = max(0, start - self.reach)
        features = transforms.adapt(self.features(cepstra[first : end + self.reach]), transform)
        scorer = self.network or self.densities(transform)
        return scorer.costs(features)[start - first : end - first]

    def densities(self, transform: F32 | None) -> Mixtures:
        """The mixtures that suit features with this `transform`, or without one."""
        return self.mixtures if transform is None or self.adapted is None else self.adapted

    def speaker_transform(
        self, aligned: Iterable[tuple[F32, I32]], start: F32 | None = None
    ) -> F32:
        """Estimate one speaker's fMLLR transform.

        Args:
            aligned: The cepstra of each of their utterances, with each frame's label.
            start: An earlier estimate, with which the frames choose their Gaussians.

        Returns:
            A matrix to multiply features by, with one more row that is added.
        """
        mixtures = self.adapted or self.mixtures
        sums = self._fmllr_prior
        for cepstra, labels in aligned:
            phones, *_ = np.unravel_index(labels, self.hmms.label_shape)
            is_speech = phones > GARBAGE
            features = self.features(cepstra)[is_speech]
            frames = expand(transforms.adapt(features, start))
            densities = self.hmms.densities_of(labels[is_speech])
            gaussians = likeliest_gaussians(mixtures.linear, frames, densities)
            sums = sums.plus(transforms.fmllr_sums(features, gaussians, mixtures))
        return transforms.solve(sums)

    @cached_property
    def _fmllr_prior(self) -> transforms.TransformSums:
        return transforms.fmllr_prior(self.adapted or self.mixtures)

    def save(self, folder: StrPath, *, compact: bool = False) -> None:
        """Write the model.

        Args:
            folder: Where its file goes.
            compact: Whether to compress the file, and round the Gaussians and the network to two
                significant digits.
        """
        content: dict[str, object] = {
            "lexicon": self.lexicon.content(),
            "hmms": self.hmms.content(),
            "projection": self.projection,
        }
        if self.graphemes:
            content["graphemes"] = True
        parameters = self._parameters()
        content |= _rounded(parameters) if compact else parameters
        plain = Path(folder, _FILE)
        compressed = Path(folder, f"{_FILE}.xz")
        store.save(compressed if compact else plain, _KIND, _VERSION, content)
        (plain if compact else compressed).unlink(missing_ok=True)
        self._save_chain(folder, compact)

    def _save_chain(self, folder: StrPath, compact: bool) -> None:
        """Write the chain model, and remove one that an earlier model left in the folder."""
        plain = Path(folder, _CHAIN_FILE)
        compressed = Path(folder, f"{_CHAIN_FILE}.xz")
        stale = {plain, compressed}
        if self.chain:
            weights = self.chain.weights._asdict()
            content = {
                "weights": _rounded(weights) if compact else weights,
                "tying": self.chain.tying,
                "pairs": self.chain.pairs,
            }
            path = compressed if compact else plain
            store.save(path, _CHAIN_KIND, _CHAIN_VERSION, content)
            stale.remove(path)
        for path in stale:
            path.unlink(missing_ok=True)

    def _parameters(self) -> Content:
        """The parts that may be rounded. `adapted` is True where it is the same as `mixtures`."""
        adapted: Content | bool | None = None
        if self.adapted is not None:
            adapted = True if self.adapted is self.mixtures else self.adapted.content()
        return {
            "mixtures": self.mixtures.content(),
            "adapted": adapted,
            "network": self.network.content() if self.network else None,
            "durations": self.durations.content() if self.durations else None,
        }

    @classmethod
    def load(cls, folder: StrPath) -> "AcousticModel":
        """Read the model that `save` or `relattice am train` wrote to a `folder`."""
        if is_network(folder):
            cause = "this is a pretrained network and no model of HMMs; `CtcRecogniser` takes those"
            raise InputError(cause, folder)
        path = _find(folder, _FILE) or Path(folder)
        if path.is_dir():
            cause = f"no {_FILE} is in this folder; `relattice am train` makes one"
            raise InputError(cause, folder)
        _, content = store.load(path, _KIND, _VERSION)
        with store.checking(path):
            model = cls._from_content(content, path.parent)
        chain_path = _find(path.parent, _CHAIN_FILE)
        if chain_path is None:
            return model
        _, content = store.load(chain_path, _CHAIN_KIND, _CHAIN_VERSION)
        with store.checking(chain_path):
            return replace(model, chain=Chain.from_content(content, len(model.lexicon.phones)))

    @classmethod
    def _from_content(cls, content: Content, folder: Path) -> "AcousticModel":
        mixtures = Mixtures.from_content(content["mixtures"])
        adapted = None
        if content["adapted"] is True:
            adapted = mixtures
        elif content["adapted"]:
            adapted = Mixtures.from_content(content["adapted"])
        durations = content.get("durations")
        model = cls(
            Lexicon.from_content(content["lexicon"]),
            Hmms.from_content(content["hmms"]),
            content["projection"].astype(np.float32),
            mixtures,
            adapted,
            durations=Durations.from_content(durations) if durations else None,
            folder=folder,
            graphemes=bool(content.get("graphemes")),
        )
        model._check()
        if not content.get("network"):
            return model
        feature_size = model.projection.shape[1]
        network = Network.from_content(content["network"], feature_size, model.hmms.densities)
        return replace(model, network=network)

    def _check(self) -> None:
        spliced_size = (2 * CONTEXT + 1) * CEPSTRA
        for mixtures in (self.mixtures, self.adapted or self.mixtures):
            if not (
                len(self.lexicon.phones) == len(self.hmms.tying)
                and len(mixtures) == self.hmms.densities
                and self.projection.shape == (spliced_size, mixtures.means.shape[1])
                and np.isfinite(self.projection).all()
            ):
                raise ValueError("the parts of the acoustic model do not fit together")


def _find(folder: StrPath, name: str) -> Path | None:
    """The file of this name in a folder, plain or compressed."""
    for path in (Path(folder, name), Path(folder, f"{name}.xz")):
        if path.is_file():
            return path
    return None


def _rounded(value: Any) -> Any:
    """The content with matrices as half floats of six bits after the point, which compress well."""
    if isinstance(value, dict):
        return {name: _rounded(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if not isinstance(value, np.ndarray) or value.ndim < 2:
        return value
    bits = value.astype(np.float16).view(np.uint16)
    return ((bits + 8) & 0xFFF0).view(np.float16)
