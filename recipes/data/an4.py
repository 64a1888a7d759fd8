"""CMU's AN4 corpus and lists of places, as the spelling recipe takes them."""

import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile

from ... import acoustic, core, decoder
from .material import needed_file

_SPELLED = re.compile(r"cen[1245]-.*")  # surname, first name, street and city
_WORDS_FOR_SPELLING = ("DOUBLE", "HYPHEN", "DASH")
_RATE, _RUMBLE = 16000, 200.0


@dataclass(frozen=True)
class An4:
    train: core.Corpus
    test: core.Corpus
    whole: core.Corpus
    spelled: core.Corpus
    names: dict[str, str]
    """What each of those utterances spells."""
    own_words: core.Vocabulary
    lexicon: acoustic.Lexicon
    """AN4's, with the words for spelling that it lacks."""
    places: dict[str, str]
    """By their letters alone, so that no two differ only in spaces or signs."""
    sources: list[Path]

    @classmethod
    def read(cls, data: Path, skipped: list[core.Skipped]) -> "An4":
        folder, lists = (
            data / "an4" / "etc",
            sorted(path for path in data.glob("spelling/[!.]*") if path.is_file()),
        )
        train, test = (
            core.read_corpus(needed_file(folder, f"an4_{part}.fileids")).transcribed(skipped)
            for part in ("train", "test")
        )
        whole, own = (
            core.Corpus((*train, *test)),
            acoustic.Lexicon.read(needed_file(folder, "an4.dic")),
        )
        spelled = whole.subset(filter(_SPELLED.fullmatch, whole.transcripts))
        if not (lists and spelled):
            raise core.InputError(
                "the recipe needs spelled names in an4/ and lists of places in spelling/", data
            )
        english = acoustic.AcousticModel.load(decoder.bundled("acoustic")).lexicon
        more = [
            (word, said) for word in _WORDS_FOR_SPELLING for said in english.pronunciations(word)
        ]
        more = [
            (word, said)
            for word, said in more
            if set(said) <= set(own.phones) and not own.entries(word)
        ]
        signs = {said[0]: sign for sign in "0123456789'" for said in decoder.spellings(sign)}
        names = {
            id: "".join(signs.get(word, word) for word in words)
            for id, words in spelled.transcripts.items()
        }
        places = {_letters(name): name for path in lists for name in decoder.NameList(path).names}
        return cls(
            train, test, whole, spelled, names, own.vocabulary, own.extended(more), places, lists
        )


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper())


def with_noise(corpus: core.Corpus, decibels: float, stages: core.Stages) -> core.Corpus:
    """With synthetic noise like a car's: flat up to 200 Hz, and falling by 6 dB an octave above."""

    def write(folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for utterance in corpus:
            samples = core.read_audio(utterance.audio or "", _RATE)
            white = np.random.default_rng(zlib.crc32(utterance.id.encode())).normal(
                size=len(samples)
            )
            slope = np.hypot(1, np.fft.rfftfreq(len(samples), 1 / _RATE) / _RUMBLE)
            noise = np.fft.irfft(np.fft.rfft(white) / slope, len(samples))
            noise *= samples.std() / noise.std() * 10 ** (-decibels / 20)
            soundfile.write(folder / f"{utterance.id}.wav", samples + noise, _RATE, "FLOAT")

    folder = stages.run("noisy", write, corpus.utterances, decibels).path
    return core.Corpus(tuple(replace(each, audio=folder / f"{each.id}.wav") for each in corpus))
