"""The speech and text that a recipe runs on, from whichever of them the user has."""

import random
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ... import acoustic, core, decoder, lm
from .openslr import download_mini_librispeech

VOCABULARY_SIZE = 20_000
TEST_SENTENCES = 300
DEV_SENTENCES = 600


@dataclass(frozen=True)
class Material:
    """What the MAUD experiment trains, tunes and tests on."""

    train: core.Corpus
    dev: core.Corpus
    test: core.Corpus
    """The sentences of the table."""
    whole_test: core.Corpus
    """The set that those were taken from, on which comparisons are judged."""
    lexicon: acoustic.Lexicon
    text: Path | None
    """None if the bundled language models are to serve."""
    vocabulary: Path | None
    dev_text: Path | lm.Text
    description: str
    skipped: list[core.Skipped]

    def read_text(self, path: Path) -> lm.Text:
        """The text over the given vocabulary.

        Without one, it is normalised to the transcripts' case, and the vocabulary is its commonest
        words that the lexicon has.
        """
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
    """Whatever `data` holds of the layout in docs/recipes.md, with stand-ins for the rest."""
    for given in (data, text):
        if given is not None and not given.exists():
            raise core.InputError("no such file or folder", given)
    data = data or download_mini_librispeech(out / "download")

    skipped: list[core.Skipped] = []
    train, dev, whole_test = (corpus.transcribed(skipped) for corpus in _find_speech(data))
    dev = _balanced_sample(dev, DEV_SENTENCES)
    test_ids = _find_file(data, "maud-300.txt")
    if test_ids:
        ids = (line.strip() for _, line in core.read_lines(test_ids))
        test = whole_test.subset(filter(None, ids))
    else:
        test = _balanced_sample(whole_test, TEST_SENTENCES)

    vocabulary = None
    dev_text = None
    if text is None:
        text = _find_file(data / "text", "books-train.txt")
        vocabulary = _find_file(data / "text", "vocab-20k.txt")
        dev_text = _find_file(data / "text", "books-dev.txt")

    lexicon = _find_file(data, "lexicon.txt")
    lm_source = f"trained on {text.name}" if text else "as bundled"
    return Material(
        train=train,
        dev=dev,
        test=test,
        whole_test=whole_test,
        lexicon=acoustic.Lexicon.read(lexicon) if lexicon else bundled_lexicon(),
        text=text,
        vocabulary=vocabulary,
        dev_text=dev_text or lm.Text.of(dev.transcripts.values()),
        description=(
            f"Acoustic models trained on {len(train):,} utterances; language models {lm_source}; "
            f"scales tuned on {len(dev):,} others."
        ),
        skipped=skipped,
    )


def bundled_lexicon() -> acoustic.Lexicon:
    """The English lexicon of the bundled acoustic model."""
    return acoustic.AcousticModel.load(decoder.bundled("acoustic")).lexicon


def needed_file(folder: Path, name: str) -> Path:
    """The file of this name, which may be compressed, or an error that says where it belongs."""
    path = _find_file(folder, name)
    if path is None:
        raise core.InputError(
            f"the recipe needs {name} in this folder; docs/recipes.md gives the layout", folder
        )
    return path


def _find_file(folder: Path, name: str) -> Path | None:
    for suffix in ("", ".xz", ".gz", ".bz2"):
        path = folder / f"{name}{suffix}"
        if path.is_file():
            return path
    return None


def _find_speech(data: Path) -> tuple[core.Corpus, core.Corpus, core.Corpus]:
    """Train, dev and test, from the folders so named. A missing one takes speakers from another."""
    roots = [data / "librispeech", data / "LibriSpeech"]
    root = next(filter(Path.is_dir, roots), data)

    def read_part(name: str) -> core.Corpus | None:
        folder = min(filter(Path.is_dir, root.glob(f"{name}*")), default=None)
        return None if folder is None else core.read_corpus(folder)

    train = read_part("train")
    dev = read_part("dev")
    test = read_part("test")
    held_out = dev or test
    if train is None:
        train, held_out = _split_speakers(core.read_corpus(root), every=5)
    elif dev and test:
        return train, dev, test
    elif held_out is None:
        train, held_out = _split_speakers(train, every=5)
    dev, test = _split_speakers(held_out, every=2)
    return train, dev, test


def _split_speakers(corpus: core.Corpus, every: int) -> tuple[core.Corpus, core.Corpus]:
    """Most speakers, and one in `every` of them, spread over both sexes."""
    speakers = sorted(
        corpus.by_speaker().values(),
        key=lambda utterances: (utterances[0].sex or "", utterances[0].speaker),
    )
    taken = speakers[::every]
    if every > 2 and len(speakers) <= every:
        taken = speakers[:2]  # they are to be split again, into dev and test
    if len(taken) == len(speakers):
        raise core.InputError(
            "too few speakers to keep those of train, dev and test apart", corpus.path
        )
    ids = {utterance.id for utterances in taken for utterance in utterances}
    return corpus.subset(each.id for each in corpus if each.id not in ids), corpus.subset(ids)


def _balanced_sample(corpus: core.Corpus, size: int) -> core.Corpus:
    """A seeded choice, with as many by women as by men where the corpus allows."""
    shuffled = random.Random(0).sample(corpus.utterances, len(corpus))
    ranks = {}
    for sex in dict.fromkeys(each.sex for each in shuffled):
        ids = [each.id for each in shuffled if each.sex == sex]
        ranks.update({id: rank for rank, id in enumerate(ids)})
    return corpus.subset(sorted(ranks, key=ranks.__getitem__)[:size])
