"""Synthetic "speech" in which each phone is a chord, so that tests know what was said when."""

import numpy as np
import soundfile

RATE = 16000
LEXICON = {
    "THE": ["DH AH", "DH IY"],
    "CAT": ["K AE T"],
    "SAT": ["S AE T"],
    "SEES": ["S IY Z"],
    "A": ["AH"],
    "TEA": ["T IY"],
    "KEYS": ["K IY Z"],
}
PHONES = sorted({phone for said in LEXICON.values() for phones in said for phone in phones.split()})


def speak(words, random, pitch=1.0):
    """The samples, and each word's start and end in seconds."""
    pieces, times = [np.zeros(3200)], []
    for word in words:
        start = sum(map(len, pieces))
        for phone in random.choice(LEXICON[word]).split():
            clock, index = np.arange(random.integers(1100, 2200)) / RATE, PHONES.index(phone)
            tones = 300 * 1.25**index * pitch, 6000 / 1.13 ** (3 * index % len(PHONES)) * pitch
            pieces.append(
                np.hanning(len(clock)) ** 0.3
                * sum(0.2 * np.sin(2 * np.pi * tone * clock) for tone in tones)
            )
        times.append((start / RATE, sum(map(len, pieces)) / RATE))
        pieces.append(np.zeros(2400 * (random.random() < 0.3)))
    samples = np.concatenate([*pieces, np.zeros(3200)])
    return samples + random.normal(0, 0.003, len(samples)), times


def sentence(random):
    return [str(word) for word in random.choice(list(LEXICON), random.integers(3, 7))]


def write_speech(root, speakers, utterances):
    """A LibriSpeech tree. Returns the times of each utterance's words."""
    times = {}
    for speaker in speakers:
        random, folder = np.random.default_rng(speaker), root / str(speaker) / "1"
        folder.mkdir(parents=True)
        pitch, lines = random.uniform(0.98, 1.02), []
        for number in range(utterances):
            id, words = f"{speaker}-1-{number:04}", sentence(random)
            samples, times[id] = speak(words, random, pitch)
            soundfile.write(folder / f"{id}.flac", samples, RATE)
            lines.append(f"{id} {' '.join(words)}\n")
        (folder / f"{speaker}-1.trans.txt").write_text("".join(lines))
    return times


def write_data(folder):
    """All that a recipe takes. Returns the times of the test set's words."""
    root = folder / "LibriSpeech"
    write_speech(root / "train", range(1, 7), 14)
    write_speech(root / "dev", (7, 8), 3)
    times = write_speech(root / "test", (9, 10), 4)
    (root / "SPEAKERS.TXT").write_text(
        "".join(f"{speaker} | {'FM'[speaker % 2]} | all\n" for speaker in range(11))
    )
    (folder / "lexicon.txt").write_text(
        "".join(f"{word} {said}\n" for word in LEXICON for said in LEXICON[word])
    )
    random = np.random.default_rng(0)
    (folder / "text.txt").write_text("".join(" ".join(sentence(random)) + "\n" for _ in range(300)))
    return times
