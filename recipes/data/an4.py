"""CMU's AN4 corpus and lists of places, as the spelling recipe takes them."""

import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile

from ... import acoustic, core, decoder
from .material import bundled_lexicon, needed_file

_SPELLED_ID = re.compile(r"cen[1245]-.*")  # surname, first name, street and city
_WORDS_FOR_SPELLING = ("DOUBLE", "HYPHEN", "DASH")
_RATE = 16000
_NOISE_CORNER_HZ = 200.0


@dataclass(frozen=True)
class An4:
    """The corpus in its parts, with what is needed to recognise its spelled names."""

    train: core.Corpus
    test: core.Corpus
    whole: core.Corpus
    spelled: core.Corpus
    """The utterances of train and test that spell a name."""
    names: dict[str, str]
    """What each of those utterances spells."""
    own_words: core.Vocabulary
    """The words of AN4's own lexicon."""
    lexicon: acoustic.Lexicon
    """AN4's, with the words for spelling that it lacks."""
    places: dict[str, str]
    """By their letters alone, so that no two differ only in spaces or signs."""
    sources: list[Path]
    """The lists of places."""

    @classmethod
    def read(cls, data: Path, skipped: list[core.Skipped]) -> "An4":
        """From `an4/` and `spelling/` in the folder `data`."""
        folder = data / "an4" / "etc"
        train = core.read_corpus(needed_file(folder, "an4_train.fileids")).transcribed(skipped)
        test = core.read_corpus(needed_file(folder, "an4_test.fileids")).transcribed(skipped)
        lexicon = acoustic.Lexicon.read(needed_file(folder, "an4.dic"))
        whole = core.Corpus((*train, *test))
        spelled = whole.subset(filter(_SPELLED_ID.fullmatch, whole.transcripts))
        lists = sorted(path for path in data.glob("spelling/[!.]*") if path.is_file())
        if not (lists and spelled):
            raise core.InputError(
                "the recipe needs spelled names in an4/ and lists of places in spelling/", data
            )
        return cls(
            train=train,
            test=test,
            whole=whole,
            spelled=spelled,
            names=_spelled_names(spelled),
            own_words=lexicon.vocabulary,
            lexicon=_with_words_for_spelling(lexicon),
            places=_read_places(lists),
            sources=lists,
        )


def _with_words_for_spelling(lexicon: acoustic.Lexicon) -> acoustic.Lexicon:
    """Take missing words from the bundled lexicon, where AN4 has their phones."""
    english = bundled_lexicon()
    added = []
    for word in _WORDS_FOR_SPELLING:
        for phones in english.pronunciations(word):
            if set(phones) <= set(lexicon.phones) and not lexicon.entries(word):
                added.append((word, phones))
    return lexicon.extended(added)


def _spelled_names(spelled: core.Corpus) -> dict[str, str]:
    """Join each transcript's letters. A word such as TWO stands for its sign."""
    signs = {words[0]: sign for sign in "0123456789'" for words in decoder.spellings(sign)}
    return {
        id: "".join(signs.get(word, word) for word in words)
        for id, words in spelled.transcripts.items()
    }


def _read_places(lists: list[Path]) -> dict[str, str]:
    places = {}
    for path in lists:
        for name in decoder.NameList(path).names:
            places[re.sub(r"[\W_]", "", name.upper())] = name
    return places


def with_noise(corpus: core.Corpus, decibels: float, stages: core.Stages) -> core.Corpus:
    """The corpus with synthetic noise like a car's, `decibels` below the speech.

    Its spectrum is flat up to 200 Hz, and falls by 6 dB an octave above.
    """

    def write(folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for utterance in corpus:
            samples = core.read_audio(utterance.audio or "", _RATE)
            generator = np.random.default_rng(zlib.crc32(utterance.id.encode()))
            white = generator.normal(size=len(samples))
            frequencies = np.fft.rfftfreq(len(samples), 1 / _RATE)
            attenuation = np.hypot(1, frequencies / _NOISE_CORNER_HZ)
            noise = np.fft.irfft(np.fft.rfft(white) / attenuation, len(samples))
            noise *= samples.std() / noise.std() * 10 ** (-decibels / 20)
            soundfile.write(folder / f"{utterance.id}.wav", samples + noise, _RATE, "FLOAT")

    folder = stages.run("noisy", write, corpus.utterances, decibels).path
    return core.Corpus(tuple(replace(each, audio=folder / f"{each.id}.wav") for each in corpus))
