"""The speech and text that a recipe runs on, from whichever of them the user has."""

import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import acoustic, core, decoder, lm
from .openslr import download_mini_librispeech

VOCABULARY_SIZE, TEST_SENTENCES, DEV_SENTENCES = 20_000, 300, 600


@dataclass(frozen=True)
class Material:
    train: core.Corpus
    dev: core.Corpus
    test: core.Corpus
    lexicon: acoustic.Lexicon
    text: Path | None
    """None if the bundled language models are to serve."""
    vocabulary: Path | None
    dev_text: Path | lm.Text
    description: str
    skipped: list[core.Skipped]

    def read_text(self, path: Path) -> lm.Text:
        """The text over the given vocabulary; or else spelled as transcripts are, over its commonest known words."""
        if self.vocabulary:
            return lm.read_text(path, self.vocabulary)
        spoken = " ".join(word for words in self.dev.transcripts.values() for word in words)
        text = lm.read_text(path, normalise=True, case="upper" if spoken.isupper() else "lower")
        commonest = (text.vocabulary[id] for id in np.argsort(-text.counts(), kind="stable"))
        known = [word for word in commonest if self.lexicon.entries(word) and word != "<unk>"]
        if not known:
            raise core.InputError("no word of this text is in the lexicon", path)
        return text.over(core.Vocabulary(known[:VOCABULARY_SIZE]))


def find_material(data: Path | None, text: Path | None, out: Path) -> Material:
    """Whatever `data` holds of the layout in docs/recipes.md, with bundled or derived stand-ins for the rest."""
    for given in (data, text):
        if given is not None and not given.exists():
            raise core.InputError("no such file or folder", given)
    data = data or download_mini_librispeech(out / "download")
    skipped: list[core.Skipped] = []
    train, dev, test = (corpus.transcribed(skipped) for corpus in _speech(data))
    if listing := _file(data, "maud-300.txt"):
        test = test.subset(line.strip() for _, line in core.read_lines(listing) if line.strip())
    dev, test = _sample(dev, DEV_SENTENCES), test if listing else _sample(test, TEST_SENTENCES)

    lexicon = _file(data, "lexicon.txt")
    if text is None:
        text, vocabulary, dev_text = (
            _file(data / "text", name)
            for name in ("books-train.txt", "vocab-20k.txt", "books-dev.txt")
        )
    else:
        vocabulary = dev_text = None
    sources = f"language models {f'trained on {text.name}' if text else 'as bundled'}"
    sizes = f"Acoustic models trained on {len(train):,} utterances; {sources}; scales tuned on {len(dev):,} others."
    return Material(
        train,
        dev,
        test,
        acoustic.Lexicon.read(lexicon)
        if lexicon
        else acoustic.AcousticModel.load(decoder.bundled("acoustic")).lexicon,
        text,
        vocabulary,
        dev_text or lm.Text.of(dev.transcripts.values()),
        sizes,
        skipped,
    )


def needed_file(folder: Path, name: str) -> Path:
    """It may be compressed."""
    if path := _file(folder, name):
        return path
    raise core.InputError(
        f"the recipe needs {name} in this folder; docs/recipes.md gives the layout", folder
    )


def _file(folder: Path, name: str) -> Path | None:
    return next(
        (
            path
            for suffix in ("", ".xz", ".gz", ".bz2")
            if (path := folder / f"{name}{suffix}").is_file()
        ),
        None,
    )


def _speech(data: Path) -> tuple[core.Corpus, core.Corpus, core.Corpus]:
    """Train, dev and test, from the folders so named. One that is missing takes speakers from another."""
    root = next(
        (data / name for name in ("librispeech", "LibriSpeech") if (data / name).is_dir()), data
    )
    folders = [
        min((path for path in root.glob(f"{name}*") if path.is_dir()), default=None)
        for name in ("train", "dev", "test")
    ]
    train, dev, test = (None if folder is None else core.read_corpus(folder) for folder in folders)
    held_out = dev or test
    if train is None:
        train, held_out = _split(core.read_corpus(root), every=5)
    elif dev and test:
        return train, dev, test
    elif held_out is None:
        train, held_out = _split(train, every=5)
    return train, *_split(held_out, every=2)


def _split(corpus: core.Corpus, every: int) -> tuple[core.Corpus, core.Corpus]:
    """Most speakers, and one in `every` of them, spread over both sexes."""
    speakers = sorted(
        corpus.by_speaker().values(), key=lambda said: (said[0].sex or "", said[0].speaker)
    )
    taken = speakers[::every] if len(speakers) > every or every == 2 else speakers[:2]
    if len(taken) == len(speakers):
        raise core.InputError(
            "too few speakers to keep those of train, dev and test apart", corpus.path
        )
    ids = {utterance.id for said in taken for utterance in said}
    return corpus.subset(each.id for each in corpus if each.id not in ids), corpus.subset(ids)


def _sample(corpus: core.Corpus, size: int) -> core.Corpus:
    """A seeded choice, with as many by women as by men where the corpus allows."""
    shuffled = random.Random(0).sample(corpus.utterances, len(corpus))
    sexes = dict.fromkeys(each.sex for each in shuffled)
    ranks = {
        each.id: rank
        for sex in sexes
        for rank, each in enumerate(one for one in shuffled if one.sex == sex)
    }
    return corpus.subset(sorted(ranks, key=ranks.__getitem__)[:size])
